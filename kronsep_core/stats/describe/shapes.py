"""The shape of a row of means along an ordered factor, as the manual's page on verdicts has it."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from kronsep_core.stats.numeric.tensors import Array

_WOBBLE = 0.25  # of the range: the largest step against the way of a hump's side
_NEARLY = 0.8  # of the range: what the ends must span for a rise or fall overall


class Shape(NamedTuple):
    """The `places` at which a shape starts, turns and ends; if irregular, the lowest and highest.

    A "steady" one never steps back, and an "overall" one goes from end to end with some wobble.
    """

    kind: Literal["steady", "overall", "hump", "dip", "irregular"]
    places: tuple[int, ...]


def shape_of(means: Array, differ: Callable[[int, int], bool]) -> Shape:
    """`means` are in the factor's order, and `differ` says whether two of them clearly do."""
    last, steps, spread = len(means) - 1, np.diff(means), np.ptp(means)
    if (steps >= 0).all() or (steps <= 0).all():
        return Shape("steady", (0, last))
    for upright in (True, False):
        heights = means if upright else -means
        top = int(heights.argmax())
        sides = heights[: top + 1], heights[top:][::-1]
        regular = max(map(_largest_setback, sides)) <= _WOBBLE * spread
        if 0 < top < last and regular and differ(0, top) and differ(top, last):
            return Shape("hump" if upright else "dip", (0, top, last))
    in_order = abs(np.corrcoef(np.arange(len(means)), means)[0, 1]) >= _NEARLY
    if in_order and abs(means[last] - means[0]) >= _NEARLY * spread:
        return Shape("overall", (0, last))
    return Shape("irregular", (int(means.argmin()), int(means.argmax())))


def _largest_setback(rising: Array) -> float:
    """How far a row that should rise ever lies under an earlier value."""
    return float((np.maximum.accumulate(rising) - rising).max())
