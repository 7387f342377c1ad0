"""Each effect in words: which way, by how much and how sure."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

from kronsep_core.analysis.effects import Effect
from kronsep_core.report.parts.amounts import Amount
from kronsep_core.report.parts.wording import Wording, level_name
from kronsep_core.stats.describe.effects import Size
from kronsep_core.text import listing, p_equals


@dataclass(frozen=True)
class Telling:
    """One effect that has a size. Each method gives a clause, without a capital or a stop."""

    words: Wording
    effect: Effect
    size: Size

    @cached_property
    def amount(self) -> Amount:
        return self.words.amount(self.size.estimate, self.size.lower, self.size.upper)

    def in_full(self, after: Telling | None = None) -> str:
        """A clear effect. An interaction can lean on the main effect told just before it."""
        pairs = list(self.size.pairs.items())
        if self.size.covariate:
            return self._slope()
        if len(pairs) == 1:
            return self._main()
        if len(pairs) > 2:
            return self._higher()
        if after and not after.size.covariate and list(after.size.pairs.items()) == pairs[:1]:
            return self._continued(after) or self._two_way()
        return self._two_way()

    def in_brief(self, p: float | None = None) -> str:
        """A clear main effect, after its subject: "falls by 2.1 °C from 1990 to 2009 (…)"."""
        amount = self.amount
        end = amount.interval(p)
        if self.size.covariate:
            per = self.words.per(self.size.covariate)
            return f"{amount.way('rises', 'falls')} by {amount.size} {per} {end}"
        if self.size.steady:
            return f"{amount.way('rises', 'falls')} by {amount.size} {self._from_to(0)} {end}"
        return f"is {amount.size} {amount.way('higher', 'lower')} {self._than(0)} {end}"

    def left_open(self, *, brief: bool = False) -> str:
        """An effect that is not clear, with the sizes that the data still allow."""
        amount, pairs, covariate = self.amount, self.size.pairs, self.size.covariate
        name, p = self.words.names.crossed(self.effect.names), p_equals(self.effect.p)
        if len(self.effect.names) == 1:
            where = self.words.per(covariate) if covariate else self._than(0)
            if brief:
                return f"{name} has no clear effect ({amount.allowed()} {where})"
            allowed = f"{self._subject} could be {amount.allowed()} {where}"
            return f"{name} has no clear effect ({p}): {allowed}"
        start = f"there is no clear {name} interaction ({p})"
        what = f"the change {self.words.per(covariate) if covariate else self._from_to(0)}"
        if len(self.effect.names) == 2:
            return f"{start}: {what} could be {amount.allowed()} {self._than(len(pairs) - 1)}"
        most = amount.like(max(abs(amount.lower), abs(amount.upper)))
        return f"{start}, though it could shift {what} by up to {most}"

    def compared(self) -> str:
        """What the estimate is of: "(15 m − 0.5 m) × (south − north)"."""
        words, covariate = self.words, self.size.covariate
        steps = [
            " − ".join(level_name(words.names[factor], level) for level in pair[::-1])
            for factor, pair in self.size.pairs.items()
        ]
        told = " × ".join(f"({step})" for step in steps) if len(steps) > 1 else "".join(steps)
        return ", ".join(filter(None, [covariate and words.per(covariate), told]))

    @property
    def _subject(self) -> str:
        return self.words.response.noun

    def _at(self, i: int) -> tuple[str, str]:
        factor, (a, b) = list(self.size.pairs.items())[i]
        return self.words.at(factor, a), self.words.at(factor, b)

    def _than(self, i: int) -> str:
        a, b = self._at(i)
        return f"{b} than {a}"

    def _from_to(self, i: int) -> str:
        factor, (a, b) = list(self.size.pairs.items())[i]
        return f"from {self.words.level(factor, a)} to {self.words.level(factor, b)}"

    def _main(self) -> str:
        amount, (factor,), (at_a, at_b) = self.amount, self.size.pairs, self._at(0)
        a, b = (self.words.mean(x, self.size.upper - self.size.lower) for x in self.size.parts)
        end = f"{amount.size} {amount.interval(self.effect.p)}"
        if self.size.steady:
            verb, noun = amount.way("rises", "falls"), amount.way("rise", "fall")
            return (
                f"{self._subject} {verb} with {self.words.names[factor].noun}, from {a} {at_a} "
                f"to {b} {at_b}, a {noun} of {end}"
            )
        if self.effect.df == 1:
            return f"{self._subject} is higher {at_b} ({b}) than {at_a} ({a}), by {end}"
        extremes = f"highest {at_b} ({b}) and lowest {at_a} ({a})"
        return f"{self._subject} is {extremes}, a difference of {end}"

    @cached_property
    def _parts(self) -> tuple[float, float]:
        return self.words.scale.change(self.size.parts[0]), self.words.scale.change(
            self.size.parts[1]
        )

    @cached_property
    def _gap(self) -> Amount:
        """Between two changes. Two percentages are compared by their ratio."""
        size = self.size
        if not self.words.logged:
            return self.amount
        ends = size.estimate, size.lower, size.upper
        ends = ends if size.estimate >= 0 else (-size.estimate, -size.upper, -size.lower)
        estimate, lower, upper = (math.exp(min(x, 700)) for x in ends)
        return Amount(estimate, lower, upper, "")

    def _gap_told(self) -> str:
        word = "ratio" if self.words.logged else "difference"
        return f"a {word} of {self._gap_size}"

    @property
    def _gap_size(self) -> str:
        return f"{self._gap.size} {self._gap.interval(self.effect.p)}"

    def _continued(self, main: Telling) -> str:
        (small, large), (at_small, at_large) = self._parts, self._at(1)
        if min(small * main.size.estimate, large * main.size.estimate) <= 0:
            return ""
        gap = self._gap_told() if self.words.logged else f"by {self._gap_size}"
        noun = main.amount.way("rise", "fall") if main.size.steady else "difference"
        return (
            f"the {noun} is larger {at_large} ({self.amount.like(abs(large))}) than {at_small} "
            f"({self.amount.like(abs(small))}), {gap}"
        )

    def _two_way(self) -> str:
        (small, large), (at_small, at_large) = self._parts, self._at(1)
        less, more = (
            f"{self.amount.like(abs(x))} {'higher' if x >= 0 else 'lower'}" for x in (small, large)
        )
        less = f"only {less}" if small * large > 0 else less
        less = "the same" if self.amount.like(small) == self.amount.like(0) else less
        return (
            f"{at_large}, {self._subject} is {more} {self._than(0)}, but {at_small} it is "
            f"{less}, {self._gap_told()}"
        )

    def _higher(self) -> str:
        _, *others = (self.words.names[name].noun for name in self.size.pairs)
        start = f"the change in {self._subject} {self._from_to(0)} depends on {listing(others)}"
        if len(others) > 2 or self.words.logged:
            return f"{start} together, with {self._gap_told()} for {self.compared()}"
        (small, large), (at_small, at_large) = self._parts, self._at(2)
        return (
            f"{start} together: it shifts {self._from_to(1)} by {self.amount.like(large, '+')} "
            f"{at_large} but by {self.amount.like(small, '+')} {at_small}, {self._gap_told()}"
        )

    def _slope(self) -> str:
        assert self.size.covariate
        if not self.size.pairs:
            return f"{self._subject} {self.in_brief(self.effect.p)}"
        per = self.words.per(self.size.covariate)
        if len(self.size.pairs) > 1:
            factors = listing(self.words.names[name].noun for name in self.size.pairs)
            return (
                f"the change in {self._subject} {per} depends on {factors} together, with "
                f"{self._gap_told()}"
            )
        (a, b), (at_a, at_b) = (self.amount.like(x, "+") for x in self._parts), self._at(0)
        return f"{self._subject} changes by {b} {per} {at_b} but by {a} {at_a}, {self._gap_told()}"
