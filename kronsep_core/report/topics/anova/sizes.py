"""One effect in words: which way, by how much and how sure."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

from kronsep_core.analysis.effects import Effect
from kronsep_core.analysis.question_series import time_columns
from kronsep_core.report.parts.amounts import Amount, Estimate, extra_decimals, subtracts
from kronsep_core.report.parts.courses import Course
from kronsep_core.report.parts.wording import Wording, level_name
from kronsep_core.report.topics.anova.means import Cell, Means
from kronsep_core.stats.anova.sizes import Size
from kronsep_core.text import listing, p_equals

Pair = tuple[str, tuple[str, str]]  # a factor, and the two of its levels that are compared


class Clause(NamedTuple):
    """A finding without its capital and full stop, and a sentence on the raw means or nothing."""

    text: str
    raw: str = ""


@dataclass(frozen=True)
class EffectClauses:
    """The ways to tell one effect that has a size."""

    means: Means
    effect: Effect
    size: Size

    @property
    def words(self) -> Wording:
        return self.means.words

    @cached_property
    def amount(self) -> Amount:
        size = self.size
        if self.level:
            self.means.difference(*self._pairs[0], {}, size.picked_from)  # recorded for the script
        return self.words.amount(*self._estimate, picked=size.picked_from > 1, about=self.level)

    @property
    def level(self) -> Estimate | None:
        """After a power, the level at which a factor's main effect is converted back; else None."""
        if len(self.effect.names) > 1 or self.size.covariate or not self.words.scale.is_power:
            return None
        return self.means.midway(*self._pairs[0], {})

    def clear(self) -> Clause:
        if self.size.covariate:
            return Clause(self._slope(self.size.covariate, self.effect.p))
        if len(self._pairs) == 1:
            return self._main()
        return self._two_way() if len(self._pairs) == 2 else Clause(self._higher())

    def on_average(self) -> Clause:
        """A main effect that an interaction reverses: a plain difference, with no shape."""
        if self.size.covariate:
            return self.clear()
        course = self._course()
        if self.effect.df > 1 and not self.size.steady:
            return Clause(course.extremes(self.effect.p), self._raw_means(course, last_first=True))
        (change,) = course.changes
        higher = change.amount.way("higher", "lower")
        return Clause(
            f"{self._subject} is {higher} {course.at(1)} ({change.end}) than {course.at(0)} "
            f"({change.start}), by {change.size(self.effect.p)}",
            self._raw_means(course, last_first=True),
        )

    def unclear(self, *, averaged: str = "") -> str:
        """An effect that is not clear, with the sizes that the data still allow.

        `averaged` names the factors with which it interacts, and over which it is an average.
        """
        amount, covariate = self.amount, self.size.covariate
        name, p = self.words.names.crossed(self.effect.names), p_equals(self.effect.p)
        if len(self.effect.names) > 1:
            return f"there is no clear {name} interaction ({p}){self._unclear_changes()}"
        start = f"{name} has no clear effect ({p})"
        if averaged:
            start = f"averaged over {averaged}, {name} makes no clear difference ({p})"
        if covariate:
            where = self.words.per(covariate) + self.words.at_typical
        else:
            where = self._than(self._pairs[0])
        if amount.is_clear:  # an interval and an overall test can disagree
            told = f"{amount.size} {amount.way('higher', 'lower')} {where} {amount.interval()}"
            return f"{start}, though {self._subject} is {told}"
        return f"{start}: {self._subject} could be {amount.allowed()} {where}{amount.remarks}"

    @cached_property
    def crossing(self) -> list[Pair] | None:
        """For two factors, the pair whose difference clearly changes sign, and then the other."""
        if len(self._pairs) != 2 or self.size.covariate:
            return None
        orders = [self._pairs, self._pairs[::-1]]
        groups_first = sorted(orders, key=lambda pairs: pairs[0][0] not in self.words.between)
        return next((pairs for pairs in groups_first if self._crosses(*pairs)), None)

    def exact(self) -> str:
        """An effect that is the same in every unit, so that there is no error to test it by."""
        size, name = self.size, self.words.names.crossed(self.effect.names)
        if len(self.effect.names) > 1:
            return f"there is a {name} interaction"
        width = abs(size.estimate) / 10
        amount = self.words.amount(
            size.estimate, size.estimate - width, size.estimate + width, about=self.level
        )
        if size.covariate:
            where = self.words.per(size.covariate)
        elif size.steady:
            where = self._from_to(self._pairs[0])
        else:
            higher = amount.way("higher", "lower")
            return f"{self._subject} is {amount.size} {higher} {self._than(self._pairs[0])}"
        return f"{self._subject} {amount.way('rises', 'falls')} by {amount.size} {where}"

    def compared(self) -> str:
        """What the estimate is of: "(15 m − 0.5 m) × (south − north)"."""
        words, covariate = self.words, self.size.covariate
        steps = [
            " − ".join(level_name(words.names[factor], level) for level in pair[::-1])
            for factor, pair in self._pairs
        ]
        told = " × ".join(f"({step})" for step in steps) if len(steps) > 1 else "".join(steps)
        return ", ".join(filter(None, [covariate and words.per(covariate), told]))

    @property
    def _subject(self) -> str:
        return self.words.response.noun

    @property
    def _pairs(self) -> list[Pair]:
        return list(self.size.pairs.items())

    @property
    def _estimate(self) -> Estimate:
        return Estimate(self.size.estimate, self.size.lower, self.size.upper)

    def _at(self, pair: Pair) -> list[str]:
        factor, levels = pair
        return [self.words.at(factor, level) for level in levels]

    def _than(self, pair: Pair) -> str:
        first, second = self._at(pair)
        return f"{second} than {first}"

    def _from_to(self, pair: Pair) -> str:
        factor, (first, second) = pair
        return f"from {self.words.level(factor, first)} to {self.words.level(factor, second)}"

    def _course(self) -> Course:
        ((factor, levels),) = self._pairs
        means = [self.means.at({factor: level}) for level in levels]
        return Course(self.words, factor, levels, means, [self._estimate], self.amount.picked)

    def _main(self) -> Clause:
        ((factor, _),), p = self._pairs, self.effect.p
        if self.effect.df == 1:
            return self.on_average()
        shape = self.means.shape(factor, {})
        if shape and shape.kind in ("hump", "dip"):
            course = self.means.course(factor, shape, {})
            return Clause(course.rises_and_falls(p), self._raw_means(course))
        course = self._course()
        if not (shape and self.size.steady):
            return Clause(course.extremes(p), self._raw_means(course, last_first=True))
        (change,), noun = course.changes, self.words.names[factor].noun
        verb, name = change.amount.way("rises", "falls"), change.amount.way("rise", "fall")
        how = f"with {noun}"
        if factor in time_columns(self.means.analysis.data):
            how = "over this period"  # whether that is a lasting trend is another test
        elif course.levels[0].startswith("-"):
            how = "at every step"  # from −10 m up to −1 m is not "with depth"
        if shape.kind != "steady":
            how = "overall, though not at every step"
        return Clause(
            f"{self._subject} {verb} {how}, from {change.start} {course.at(0)} to {change.end} "
            f"{course.at(1)}, a {name} of {change.size(p)}",
            self._raw_means(course),
        )

    def _raw_means(self, course: Course, *, last_first: bool = False) -> str:
        """The plain means of the measured values, where they read differently from those told."""
        like = course.changes[0].like
        raw = [like(self.means.raw({course.factor: level})) for level in course.levels]
        if raw == [like(mean.value) for mean in course.means]:
            return ""
        kind = "geometric means" if self.words.logged else "means"
        converted = ", converted back," if self.words.scale.is_power else ""
        told = [f"{mean} {course.at(i)}" for i, mean in enumerate(raw)]
        return f"The raw {kind}{converted} are {listing(told[::-1] if last_first else told)}."

    def _two_way(self) -> Clause:
        """One factor's difference at two levels of the other; where it changes sign, if it does."""
        compared, at = self.crossing or self._pairs
        changes = self._changes(compared, at, lambda cell: self.means.at(cell).value)
        (small, less), (large, more) = sorted(changes.items(), key=lambda item: abs(item[1]))
        amount, ending = self._gap(less, more, self.effect.p)
        told_more, told_less = (
            f"{amount.like(abs(x))} {'higher' if x >= 0 else 'lower'}" for x in (more, less)
        )
        if amount.like(abs(less)) == amount.like(0):
            told_less = "about the same"
        elif less * more > 0 and told_less != told_more:
            told_less = f"only {told_less}"
        text = f"{large}, {self._subject} is {told_more} {self._than(compared)}"
        text += f", but {small} it is {told_less}{ending}"
        if self.crossing:
            text = f"the effect of {self.words.names[compared[0]].noun} crosses over: {text}"
        raw = self._changes(compared, at, self.means.raw)
        alike = all(amount.like(raw[where]) == amount.like(x) for where, x in changes.items())
        if alike or any(map(math.isnan, raw.values())):
            return Clause(text)
        told = listing(f"{amount.like(raw[where], '+')} {where}" for where in (large, small))
        return Clause(text, f"The raw means differ by {told}.")

    def _unclear_changes(self) -> str:
        """For an unclear interaction of two, the two changes themselves, after a colon."""
        covariate, pairs = self.size.covariate, self._pairs
        if len(self.effect.names) > 2:
            return ""
        if covariate:
            return f": {self._slope(covariate, None)}"
        changes = self._changes(pairs[0], pairs[1], lambda cell: self.means.at(cell).value)
        one, other = changes.values()
        amount, ending = self._gap(one, other, None)
        first, second = (f"by {amount.like(x, '+')} {where}" for where, x in changes.items())
        return f": {self._from_to(pairs[0])}, {self._subject} changes {first} and {second}{ending}"

    def _changes(self, compared: Pair, at: Pair, mean: Callable[[Cell], float]) -> dict[str, float]:
        """The change between the `compared` levels, in the user's units, at each level in `at`."""
        (factor, levels), (other, places), found = compared, at, {}
        for place in places:
            first, second = (mean({other: place, factor: level}) for level in levels)
            change = self.words.scale.change(second - first, about=(first + second) / 2)
            found[self.words.at(other, place)] = change
        return found

    def _crosses(self, compared: Pair, at: Pair) -> bool:
        """Whether a difference is clearly positive at one level and clearly negative at another."""
        first, second = (
            self.means.difference(*compared, {at[0]: level}, self.size.picked_from, told=False)
            for level in at[1]
        )
        return first.is_clear and second.is_clear and first.value * second.value < 0

    def _gap(self, first: float, second: float, p: float | None) -> tuple[Amount, str]:
        """The digits for two changes, and the end of their sentence: how far apart they are.

        After a transformation the two are told alone, as their difference is not what is tested.
        """
        scale = self.words.scale
        if scale.kind != "none":
            half = self._estimate.width / 2
            where = f", on the {scale.name} scale" if scale.is_power else ""
            ending = "" if p is None else f" ({p_equals(p)}{where})"
            return self.words.amount(0, -half, half), ending
        extra = extra_decimals(
            partial(subtracts, first, second, self.amount.width), self.amount.width
        )
        amount = replace(self.amount, extra=extra)
        return amount, f", a difference of {amount.size} {amount.interval(p)}"

    def _higher(self) -> str:
        first, *others = self._pairs
        names = listing(self.words.names[name].noun for name, _ in others)
        start = f"the change in {self._subject} {self._from_to(first)} depends on {names} together"
        if len(others) > 2 or self.words.scale.kind != "none":
            return f"{start} ({p_equals(self.effect.p)})"
        (small, large), (at_small, at_large) = self.size.parts, self._at(others[1])
        self.means.note_table(list(self.size.pairs))
        amount, ending = self._gap(small, large, self.effect.p)
        return (
            f"{start}: it shifts {self._from_to(others[0])} by {amount.like(large, '+')} "
            f"{at_large} but by {amount.like(small, '+')} {at_small}{ending}"
        )

    def _slope(self, covariate: str, p: float | None) -> str:
        per, amount = self.words.per(covariate), self.amount
        if not self._pairs:
            verb = amount.way("rises", "falls")
            slope = f"{amount.size} {per}{self.words.at_typical}"
            return f"{self._subject} {verb} by {slope} {amount.interval(p)}"
        if len(self._pairs) > 1:
            factors = listing(self.words.names[name].noun for name in self.size.pairs)
            test = p_equals(self.effect.p)
            return f"the change in {self._subject} {per} depends on {factors} together ({test})"
        ((factor, levels),) = self._pairs
        first, second = (self.means.slope(covariate, {factor: level}) for level in levels)
        amount, ending = self._gap(first, second, p)
        at_first, at_second = self._at(self._pairs[0])
        return (
            f"{self._subject} changes by {amount.like(second, '+')} {per} {at_second} and by "
            f"{amount.like(first, '+')} {at_first}{ending}"
        )
