"""Amounts and levels as a person would say them: "by 7.5 °C (95% CI 5.7 to 9.2) at 15 m"."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from kronsep_core.analysis.cycles import MONTHS
from kronsep_core.analysis.scale import Scale
from kronsep_core.data.cells import looks_like_date
from kronsep_core.report.parts.amounts import (
    Amount,
    Estimate,
    decimals_to_subtract,
    fewest_extra_decimals,
    number,
    printed,
    with_unit,
)
from kronsep_core.text import p_equals

if TYPE_CHECKING:
    from kronsep_core.analysis.analysis import Analysis
    from kronsep_core.analysis.names import Name, Names

_NUMBER = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?")
_WORDS = re.compile(r"[^\W\d_]{3}|[\d.]+ [^\W\d]|[\d.]+(c?m|mm|%)")
_COMPASS = re.compile(r"(north|south)?[ -]?(east|west)?|cent(re|er)|middle", re.I)
_IN = re.compile(r"region|stand|lake|plot|area|zone|basin|layer|month|season|year|ring|week", re.I)
_AT = re.compile(r"height|depth|site|station|position|location|age\b|time|dose|distance", re.I)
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

    After a square root or Box-Cox the difference has no interval of its own in the user's units.
    Then `start` and `end` carry their own intervals, and `amount` only gives the size.
    """

    start: str
    end: str
    amount: Amount
    has_interval: bool

    def size(self, p: float | None = None) -> str:
        """ "7.5 °C (95% CI 5.7 to 9.2; p < 0.001)"."""
        if self.has_interval:
            return f"{self.amount.size} {self.amount.interval(p)}"
        return self.amount.size if p is None else f"{self.amount.size} ({p_equals(p)})"


@dataclass(frozen=True)
class Wording:
    """How to speak of one response: in its own unit, whatever the `scale` of the analysis."""

    names: Names
    response: Name
    scale: Scale
    between: tuple[str, ...]

    @classmethod
    def of(cls, analysis: Analysis) -> Wording:
        raw, names = analysis.raw, analysis.names
        return cls(names, names[raw.value_name], Scale.of(analysis), tuple(raw.between))

    @property
    def logged(self) -> bool:
        return self.scale.kind == "log"

    def amount(
        self,
        estimate: float,
        lower: float,
        upper: float,
        *,
        picked: bool = False,
        about: float | None = None,
    ) -> Amount:
        """A difference or a slope of the analysed values, converted by `Scale.change`."""
        estimate, lower, upper = (self.scale.change(x, about) for x in (estimate, lower, upper))
        return Amount(estimate, lower, upper, "%" if self.logged else self.response.unit, picked)

    def mean(self, value: float, width: float, *, unit: bool = True) -> str:
        """A mean, converted back, whose interval on the analysed scale has this `width`."""
        text = number(self.scale.back(value), self.width_at(value, width))
        return with_unit(text, self.response.unit if unit else "")

    def width_at(self, value: float, width: float) -> float:
        """The width of an interval about `value` once it is converted back."""
        if self.scale.kind == "none":
            return width
        return 2 * (self.scale.back(value) - self.scale.back(value - width / 2))

    def change(
        self, start: Estimate, end: Estimate, difference: Estimate, *, picked: bool = False
    ) -> Change:
        """From one mean to another. `difference` is `end` less `start`."""
        first, second = self.scale.back(start.value), self.scale.back(end.value)
        amount = self.amount(*difference, picked=picked, about=(start.value + end.value) / 2)
        if self.logged:
            width = self.width_at(min(start.value, end.value), difference.width)
            extra = _decimals_to_divide(first, second, width, amount)
            amount = replace(amount, extra=None if extra is None else 0)
        else:
            width = amount.width
            extra = decimals_to_subtract(first, second, width)
            amount = replace(amount, extra=extra)

        def digits(value: float) -> str:
            return number(self.scale.back(value), width, extra=extra or 0)

        def told(mean: Estimate) -> str:
            text = with_unit(digits(mean.value), self.response.unit)
            if self.scale.is_power:
                return f"{text} [95% CI {digits(mean.lower)} to {digits(mean.upper)}]"
            return text

        return Change(told(start), told(end), amount, not self.scale.is_power)

    def scale_note(self) -> str:
        """How the sentences relate to a transformed response; empty if it is not."""
        if self.logged:
            return "The sentences give geometric means and percentages, the tables logarithms."
        if not self.scale.is_power:
            return ""
        return (
            f"The tests are made on the {self.scale.name} scale. The sentences give means and "
            "their limits converted back, which lie near medians. A slope or a range of possible "
            f"differences holds for {self.response.noun} near its mean, as it grows or shrinks "
            "with the level."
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


def _decimals_to_divide(first: float, second: float, width: float, percent: Amount) -> int | None:
    """The extra decimals with which two printed means give the printed percentage."""

    def adds_up(extra: int) -> bool:
        start, end = printed(first, width, extra), printed(second, width, extra)
        if not start:
            return False
        return percent.like(100 * (end / start - 1)) == percent.like(percent.estimate)

    return fewest_extra_decimals(adds_up)
