"""Numbers as they stand in a sentence: with the digits that their intervals support."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from kronsep_core.text import p_equals

PICKED = "allowing for the picking"
_MOST_DECIMALS = 9
_EXTRA_DECIMALS = (0, 1, -1, 2)  # in the order in which they are tried
_FEWEST_STEPS = 30  # of the last digit across an interval, for that digit to be spared


class Estimate(NamedTuple):
    """A mean or a difference with its 95% interval, on the scale of the analysis."""

    value: float
    lower: float
    upper: float

    @property
    def width(self) -> float:
        return self.upper - self.lower

    @property
    def is_clear(self) -> bool:
        return self.lower > 0 or self.upper < 0

    def negated(self) -> Estimate:
        return Estimate(-self.value, -self.upper, -self.lower)

    def midway_to(self, other: Estimate) -> Estimate:
        """The average of two means. Their average limits hold however they are correlated."""
        return Estimate(*((own + its) / 2 for own, its in zip(self, other, strict=True)))


def decimals_for(width: float) -> int:
    """Enough to show the width of an interval with two digits."""
    return max(0, 1 - math.floor(math.log10(width))) if 0 < width < math.inf else 2


def number(value: float, width: float, sign: str = "", extra: int = 0) -> str:
    """`value`, with the digits that an interval of this `width` supports, and `extra` decimals."""
    if math.isinf(value):
        return "infinity" if value > 0 else "−infinity"
    decimals = max(0, decimals_for(width) + extra)
    text = f"{value:{sign}z,.{decimals}f}"
    if value and (decimals > _MOST_DECIMALS or abs(value) >= 1e12):
        smallest = math.floor(math.log10(width)) if 0 < width < math.inf else 0
        digits = math.floor(math.log10(abs(value))) + 1 - smallest + extra
        text = f"{value:{sign}.{min(max(digits, 1), 15)}e}"
    return text.replace("-", "−")


def printed(value: float, width: float, extra: int = 0) -> float:
    """`value` as the reader of `number` sees it."""
    if not math.isfinite(value):
        return value
    return float(number(value, width, extra=extra).replace("−", "-").replace(",", ""))


def limit(value: float, width: float, sign: str = "", extra: int = 0) -> str:
    """As `number`, but a limit near zero gets a digit of its own: its side of zero matters."""
    if value and not printed(value, width, extra):
        return number(value, 10 * abs(value), sign)
    return number(value, width, sign, extra)


def extra_decimals(adds_up: Callable[[int], bool], width: float) -> int | None:
    """How many decimals more or fewer make printed numbers add up; None if a few do not.

    Rounding each number alone can give "14.9 to 7.4, a fall of 7.4". No number is changed to
    mend that: all get another number of decimals, which settles three cases in four each time.
    """
    can_spare = width * 10 ** decimals_for(width) >= _FEWEST_STEPS
    allowed = (extra for extra in _EXTRA_DECIMALS if extra >= 0 or can_spare)
    return next(filter(adds_up, allowed), None)


def subtracts(first: float, second: float, width: float, extra: int) -> bool:
    """Whether two printed numbers differ by their printed difference."""
    seen = printed(second, width, extra) - printed(first, width, extra)
    return printed(seen, width, extra) == printed(second - first, width, extra)


def divides(first: float, second: float, width: float, extra: int, percent: Amount) -> bool:
    """Whether two printed numbers differ by the printed `percent`."""
    start, end = printed(first, width, extra), printed(second, width, extra)
    return start > 0 and percent.like(100 * (end / start - 1)) == percent.like(percent.estimate)


def with_unit(text: str, unit: str) -> str:
    return text + ("" if unit in ("", "%", "°") else " ") + unit


@dataclass(frozen=True)
class Amount:
    """A difference with its 95% interval, in the user's `unit` or in percent.

    A `picked` one is the largest of several, and its interval allows for that. It is printed with
    `extra` decimals, so as to add up with the numbers beside it, or after "about" if that is None.
    One that is `converted` back from a power says so.
    """

    estimate: float
    lower: float
    upper: float
    unit: str
    picked: bool = False
    converted: bool = False
    extra: int | None = 0

    @property
    def is_clear(self) -> bool:
        return self.lower > 0 or self.upper < 0

    @property
    def width(self) -> float:
        return self.upper - self.lower

    @property
    def remarks(self) -> str:
        """How the interval was made, after a comma; empty for an ordinary one."""
        applying = {"converted back": self.converted, PICKED: self.picked}
        return "".join(f", {remark}" for remark, applies in applying.items() if applies)

    def like(self, value: float, sign: str = "") -> str:
        """Another value, with this one's digits and unit."""
        return with_unit(number(value, self.width, sign, self.extra or 0), self.unit)

    def way(self, up: str, down: str) -> str:
        return up if self.estimate >= 0 else down

    @property
    def size(self) -> str:
        """ "7.5 °C", whichever way it goes."""
        size = self.like(abs(self.estimate))
        return f"about {size}" if self.extra is None else size

    def interval(self, p: float | None = None) -> str:
        """ "(95% CI 5.7 to 9.2; p < 0.001)", for `size`."""
        ends = (self.lower, self.upper) if self.estimate >= 0 else (-self.upper, -self.lower)
        low, high = (with_unit(self._limit(x), "%" if self.unit == "%" else "") for x in ends)
        test = "" if p is None else f"; {p_equals(p)}"
        return f"(95% CI {low} to {high}{self.remarks}{test})"

    def signed(self) -> str:
        """ "−1.6 to +0.3 °C"."""
        lower, upper = (self._limit(x, "+") for x in (self.lower, self.upper))
        return f"{lower} to {with_unit(upper, self.unit)}"

    def allowed(self) -> str:
        """The sizes left open by an unclear effect: "from 0.5 °C lower to 4.6 °C higher"."""
        low, high = (
            f"{with_unit(self._limit(abs(x)), self.unit)} {'higher' if x >= 0 else 'lower'}"
            for x in (self.lower, self.upper)
        )
        return f"from {low} to {high}"

    def _limit(self, value: float, sign: str = "") -> str:
        return limit(value, self.width, sign, self.extra or 0)
