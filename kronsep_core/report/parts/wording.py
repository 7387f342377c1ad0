"""Amounts and levels as a person would say them: "by 7.5 °C (95% CI 5.7 to 9.2) at 15 m"."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from kronsep_core.analysis.cycles import MONTHS
from kronsep_core.data.cells import looks_like_date
from kronsep_core.text import p_equals

if TYPE_CHECKING:
    from kronsep_core.analysis.analysis import Analysis
    from kronsep_core.analysis.names import Name, Names

_MOST_DECIMALS = 9
_NUMBER = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?")
_WORDS = re.compile(r"[^\W\d_]{3}|[\d.]+ [^\W\d]|[\d.]+(c?m|mm|%)")
_COMPASS = re.compile(r"(north|south)?[ -]?(east|west)?|cent(re|er)|middle", re.I)
_IN = re.compile(r"region|stand|lake|plot|area|zone|basin|layer|month|season|year|ring|week", re.I)
_AT = re.compile(r"height|depth|site|station|position|location|age\b|time|dose|distance", re.I)
_YEARLY = re.compile(r"year|ring|yr", re.I)


def decimals_for(width: float) -> int:
    """Enough to show the width of an interval with two digits."""
    return max(0, 1 - math.floor(math.log10(width))) if 0 < width < math.inf else 2


def number(value: float, width: float, sign: str = "") -> str:
    """`value`, with the digits that an interval of this `width` supports."""
    decimals = decimals_for(width)
    text = f"{value:{sign}z,.{decimals}f}"
    if value and (decimals > _MOST_DECIMALS or abs(value) >= 1e12):
        digits = math.floor(math.log10(abs(value))) + 1 - math.floor(math.log10(width or 1))
        text = f"{value:{sign}.{min(max(digits, 1), 15)}e}"
    return text.replace("-", "−")


def with_unit(text: str, unit: str) -> str:
    return text + ("" if unit in ("", "%", "°") else " ") + unit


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


@dataclass(frozen=True)
class Amount:
    """A difference with its 95% interval. That of logarithms is told as a percentage."""

    estimate: float
    lower: float
    upper: float
    unit: str

    @property
    def is_clear(self) -> bool:
        return self.lower > 0 or self.upper < 0

    def like(self, value: float, sign: str = "") -> str:
        """Another value, with this one's digits and unit."""
        return with_unit(number(value, self.upper - self.lower, sign), self.unit)

    def way(self, up: str, down: str) -> str:
        return up if self.estimate >= 0 else down

    @property
    def size(self) -> str:
        """ "7.5 °C", whichever way it goes."""
        return self.like(abs(self.estimate))

    def interval(self, p: float | None = None) -> str:
        """ "(95% CI 5.7 to 9.2; p < 0.001)", for `size`."""
        ends = (self.lower, self.upper) if self.estimate >= 0 else (-self.upper, -self.lower)
        low, high = (number(x, self.upper - self.lower) + "%" * (self.unit == "%") for x in ends)
        return f"(95% CI {low} to {high}{'' if p is None else f'; {p_equals(p)}'})"

    def signed(self) -> str:
        """ "−1.6 to +0.3 °C"."""
        return f"{number(self.lower, self.upper - self.lower, '+')} to {self.like(self.upper, '+')}"

    def allowed(self) -> str:
        """The sizes left open by an unclear effect: "from 0.5 °C lower to 4.6 °C higher"."""
        low, high = (
            f"{self.like(abs(x))} {'higher' if x >= 0 else 'lower'}"
            for x in (self.lower, self.upper)
        )
        if self.lower < 0 < self.upper:
            return f"from {low} to {high}"
        return f"anything up to {self.way(high, low)}"


@dataclass(frozen=True)
class Wording:
    """How to speak of one response. Results for its logarithm are told in its own unit."""

    names: Names
    response: Name
    logged: bool
    between: tuple[str, ...]

    @classmethod
    def of(cls, analysis: Analysis) -> Wording:
        logged = analysis.options.transformation == "log"
        data = analysis.raw if logged else analysis.data
        return cls(analysis.names, analysis.names[data.value_name], logged, tuple(data.between))

    def amount(self, estimate: float, lower: float, upper: float) -> Amount:
        estimate, lower, upper = map(self.change, (estimate, lower, upper))
        return Amount(estimate, lower, upper, "%" if self.logged else self.response.unit)

    def change(self, difference: float) -> float:
        return 100 * math.expm1(min(difference, 700)) if self.logged else difference

    def mean(self, value: float, width: float, *, unit: bool = True) -> str:
        """A mean, or a geometric mean, whose interval on the analysed scale has this `width`."""
        if self.logged:
            value = math.exp(min(value, 700))
            width *= value
        return with_unit(number(value, width), self.response.unit if unit else "")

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
        return f"{'for ' * at}the group “{label}”"

    def per(self, column: str) -> str:
        """ "per cm of DBH"."""
        name = self.names[column]
        unit = {"": "unit", "years": "year", "days": "day"}.get(name.unit, name.unit)
        return f"per {unit} of {name.noun}"
