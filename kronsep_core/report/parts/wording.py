"""Amounts and levels as a person would say them: "by 7.5 °C (95% CI 5.7 to 9.2) at 15 m"."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from kronsep_core.analysis.cycles import MONTHS
from kronsep_core.analysis.scale import Scale
from kronsep_core.data.cells import looks_like_date
from kronsep_core.report.parts.amounts import (
    Amount,
    Estimate,
    decimals_for,
    divides,
    extra_decimals,
    number,
    subtracts,
    with_unit,
)
from kronsep_core.text import listing

if TYPE_CHECKING:
    from kronsep_core.analysis.analysis import Analysis
    from kronsep_core.analysis.names import Name, Names

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")
_WORDS = re.compile(r"[^\W\d_]{3}|[\d.]+ [^\W\d]|[\d.]+(c?m|mm|%)")
_COMPASS = re.compile(r"(north|south)?[ -]?(east|west)?|cent(re|er)|middle", re.I)
_IN = re.compile(r"region|stand|lake|plot|area|zone|basin|layer|month|season|year|ring|week", re.I)
_AT = re.compile(
    r"height|depth|site|station|position|location|age\b|time|dose|distance|direction", re.I
)
_YEARLY = re.compile(r"year|ring|yr", re.I)


def sentence(text: str) -> str:
    """`text` with a full stop, and a capital unless its first word is a symbol such as pH."""
    first = text.split(" ")[0].rstrip(",")
    ordinary = first.isalpha() and first.islower() and len(first) > 1
    return (text[0].upper() + text[1:] if ordinary else text) + "."


def level_name(name: Name, level: str) -> str:
    """A level that speaks for itself: "15 m", "1990", "north", "age 14" or "layer E"."""
    if _NUMBER.fullmatch(level):
        if name.unit and not _YEARLY.match(name.unit):
            return with_unit(level, name.unit)
        if name.text.lower() == "month" and level.isdigit() and 1 <= int(level) <= 12:
            return MONTHS[int(level) - 1].title()
        if _YEARLY.search(name.text) and re.fullmatch(r"(1\d|20)\d\d", level):
            return level
    elif looks_like_date(level) or _WORDS.match(level):
        return level
    return f"{name.noun} {level}"


def group_name(names: Names, between: Collection[str], label: str) -> str:
    """A group's label, with its factor's name where it is a mere number or code."""
    return level_name(names[next(iter(between))], label) if len(between) == 1 else label


def cell_names(
    names: Names, levels: Mapping[str, Sequence[str]], factors: Sequence[str]
) -> list[str]:
    """Each combination of the levels of `factors`, the last fastest."""
    named = ([level_name(names[factor], x) for x in levels[factor]] for factor in factors)
    return [", ".join(cell) for cell in itertools.product(*named)]


class Change(NamedTuple):
    """Two means and the difference between them, with digits that add up as printed.

    After a square root or Box-Cox, `start` and `end` carry their own intervals too.
    """

    start: str
    end: str
    amount: Amount
    like: Callable[[float], str]  # another mean of the analysed values, with the same digits

    def size(self, p: float | None = None) -> str:
        """ "7.5 °C (95% CI 5.7 to 9.2; p < 0.001)"."""
        return f"{self.amount.size} {self.amount.interval(p)}"


@dataclass(frozen=True)
class Wording:
    """How to speak of one response: in its own unit, whatever the `scale` of the analysis."""

    names: Names
    response: Name
    scale: Scale
    between: tuple[str, ...]
    adjusted_to: str = ""  # the covariates' means: "age 45.2 and DBH 23 cm"

    @classmethod
    def of(cls, analysis: Analysis) -> Wording:
        raw, names = analysis.raw, analysis.names
        adjusted_to = listing(
            f"{names[name].noun} {covariate_value(names[name], x.mean(), x.std())}"
            for name, x in raw.covariates.items()
        )
        scale = Scale.of(analysis)
        return cls(names, names[raw.value_name], scale, tuple(raw.between), adjusted_to)

    @property
    def logged(self) -> bool:
        return self.scale.kind == "log"

    @property
    def change_unit(self) -> str:
        """The unit of a difference. From 40% to 60% is a rise of 20 points, and not of 20%."""
        if self.logged:
            return "%"
        return "percentage points" if self.response.unit == "%" else self.response.unit

    @property
    def at_typical(self) -> str:
        """After a power, where a slope holds: " at a level of 31 mg/L". Else it is empty."""
        if not self.scale.is_power:
            return ""
        level = self.scale.back(self.scale.typical)
        return f" at a level of {with_unit(number(level, level), self.response.unit)}"

    def amount(
        self,
        estimate: float,
        lower: float,
        upper: float,
        *,
        picked: bool = False,
        about: Estimate | None = None,
    ) -> Amount:
        """A difference or a slope of the analysed values, in the user's units.

        After a power, it is converted at the level `about`, or else at the typical one.
        """
        scale = self.scale
        level = about or Estimate(scale.typical, scale.typical, scale.typical)
        size = scale.change(estimate, level.value)
        lower, upper = scale.limits(lower, upper, (level.lower, level.upper))
        converted = scale.is_power and about is not None
        return Amount(size, lower, upper, self.change_unit, picked, converted)

    def mean_with_limits(self, value: float, lower: float, upper: float) -> list[str]:
        """A mean and its limits, converted back, with the same decimals and no unit."""
        width = self.width_at(value, upper - lower)
        return [number(self.scale.back(x), width) for x in (value, lower, upper)]

    def width_at(self, value: float, width: float) -> float:
        """The width of an interval about `value` once it is converted back."""
        if self.scale.kind == "none":
            return width
        return 2 * (self.scale.back(value) - self.scale.back(value - width / 2))

    def changes(
        self, means: Sequence[Estimate], differences: Sequence[Estimate], *, picked: bool = False
    ) -> list[Change]:
        """From each of `means` to the next, all with the same decimals."""
        steps = list(itertools.pairwise(self.scale.back(mean.value) for mean in means))
        amounts = [
            self.amount(*difference, picked=picked, about=start.midway_to(end))
            for (start, end), difference in zip(itertools.pairwise(means), differences, strict=True)
        ]
        width = min(amount.width for amount in amounts)
        if self.logged:
            lowest = min(mean.value for mean in means)
            width = self.width_at(lowest, min(difference.width for difference in differences))

        def adds_up(extra: int) -> bool:
            if self.logged:
                pairs = zip(steps, amounts, strict=True)
                return all(divides(*step, width, extra, percent) for step, percent in pairs)
            return all(subtracts(*step, width, extra) for step in steps)

        extra = extra_decimals(adds_up, width)

        def digits(value: float) -> str:
            return number(self.scale.back(value), width, extra=extra or 0)

        def like(value: float) -> str:
            return with_unit(digits(value), self.response.unit)

        def told(mean: Estimate) -> str:
            if self.scale.is_power:
                return f"{like(mean.value)} [95% CI {digits(mean.lower)} to {digits(mean.upper)}]"
            return like(mean.value)

        def matching(amount: Amount) -> Amount:
            if extra is None:
                return replace(amount, extra=None)
            if self.logged:
                return amount
            return replace(amount, extra=extra + decimals_for(width) - decimals_for(amount.width))

        return [
            Change(told(start), told(end), matching(amount), like)
            for (start, end), amount in zip(itertools.pairwise(means), amounts, strict=True)
        ]

    def adjusted_sentence(self, clause: str) -> str:
        """`clause` as a sentence, which first says to what the means are adjusted, if at all."""
        return sentence(f"adjusted to {self.adjusted_to}, {clause}" if self.adjusted_to else clause)

    def scale_note(self) -> str:
        """How the sentences relate to a transformed response; empty if it is not."""
        if self.logged:
            return (
                "The tests are made on logarithms, so the means are geometric means and the "
                "differences are percentages."
            )
        if not self.scale.is_power:
            return ""
        return (
            f"The tests are made on the {self.scale.name} scale. Means and their limits are "
            "converted back, and lie near medians. A difference grows or shrinks with the level of "
            f"{self.response.noun}, so its interval allows for the uncertainty of that level too, "
            "and errs on the wide side. A slope holds at the level for which it is told."
        )

    def level(self, factor: str, level: str) -> str:
        """A level inside a sentence."""
        article = "the " if _COMPASS.fullmatch(level) else ""
        return article + level_name(self.names[factor], level)

    def at(self, factor: str, level: str) -> str:
        """`level` with its preposition: "at 15 m", "in 1990", "for spruce"."""
        name = self.names[factor]
        if looks_like_date(level):
            word = "on"
        elif _COMPASS.fullmatch(level) or _IN.search(name.text):
            word = "in"
        else:
            measured = _NUMBER.fullmatch(level) and (name.unit or factor not in self.between)
            word = "at" if _AT.search(name.text) or measured else "for"
        return f"{word} {self.level(factor, level)}"

    def at_all(self, levels: Mapping[str, str]) -> str:
        """ "at 15 m in 1990"."""
        return " ".join(self.at(factor, level) for factor, level in levels.items())

    def group(self, label: str, *, at: bool = False) -> str:
        """One of the data's groups, with its preposition if `at`."""
        if len(self.between) == 1:
            return (self.at if at else self.level)(self.between[0], label)
        return f"for the group “{label}”" if at else f"the group “{label}”"

    def per(self, column: str) -> str:
        """ "per cm of DBH"."""
        name = self.names[column]
        unit = {"": "unit", "years": "year", "days": "day"}.get(name.unit, name.unit)
        return f"per {unit} of {name.noun}"


def covariate_value(name: Name, value: float, spread: float) -> str:
    """ "45.2" or "23 cm", for a covariate whose values have this `spread`."""
    return with_unit(re.sub(r"\.0+$", "", number(value, spread / 4)), name.unit)
