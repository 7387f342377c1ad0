"""How means run along a factor, in the same words for the ANOVA and for the growth curves."""

from collections.abc import Sequence
from dataclasses import dataclass

from kronsep_core.report.parts.amounts import Estimate
from kronsep_core.report.parts.wording import Change, Wording


@dataclass(frozen=True)
class Course:
    """The `means` at some `levels` of a factor, and the `differences` from each to the next.

    If the data `picked` the levels, the intervals of the differences allow for that. The methods
    give clauses, without a capital or a full stop.
    """

    words: Wording
    factor: str
    levels: Sequence[str]
    means: Sequence[Estimate]
    differences: Sequence[Estimate]
    picked: bool

    @property
    def changes(self) -> list[Change]:
        return self.words.changes(self.means, self.differences, picked=self.picked)

    def at(self, i: int) -> str:
        return self.words.at(self.factor, self.levels[i])

    def from_to(self, i: int = 0) -> str:
        """ "from 1 m to 8 m", for the `i`th difference."""
        first, last = (self.words.level(self.factor, level) for level in self.levels[i : i + 2])
        return f"from {first} to {last}"

    def unclear(self, i: int = 0) -> str:
        """ "(95% CI −1.6 to +0.3 °C)"."""
        about = self.means[i].midway_to(self.means[i + 1])
        amount = self.words.amount(*self.differences[i], picked=self.picked, about=about)
        return f"(95% CI {amount.signed()}{amount.remarks})"

    def rises_and_falls(self, p: float | None = None) -> str:
        """ "oxygen rises from 7 at 1 m to a peak of 14 at 8 m, by 7 (…), then falls to …"."""
        clear, clauses = [difference.is_clear for difference in self.differences], []
        for i, change in enumerate(self.changes):
            if not clear[i]:
                clauses.append(f"shows no clear change {self.from_to(i)} {self.unclear(i)}")
                continue
            is_last = i == len(clear) - 1
            start = "" if i > 0 and clear[i - 1] else f" from {change.start} {self.at(i)}"
            end = f"{change.end} {self.at(i + 1)}"
            if not is_last and clear[i + 1]:
                end = f"a {change.amount.way('peak', 'low')} of {end}"
            verb = change.amount.way("rises", "falls")
            clauses.append(f"{verb}{start} to {end}, by {change.size(p if is_last else None)}")
        return f"{self.words.response.noun} {', then '.join(clauses)}"

    def extremes(self, p: float | None = None) -> str:
        """For the lowest and the highest mean: "oxygen is highest in May (9) and lowest in …"."""
        (change,) = self.changes
        by = "so higher by" if self.words.logged else "a difference of"
        return (
            f"{self.words.response.noun} is highest {self.at(1)} ({change.end}) and lowest "
            f"{self.at(0)} ({change.start}), {by} {change.size(p)}"
        )

    def no_pattern(self) -> str:
        """For the lowest and the highest mean, where even they do not clearly differ."""
        return (
            f"{self.words.response.noun} shows no clear pattern along "
            f"{self.words.names[self.factor].noun}: its largest rise is {self.from_to()} "
            f"{self.unclear()}"
        )
