"""The limits on a design's factors, and the scale that a repeated factor lies on."""

import math
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from kronsep_core.data.names import UNSCALED
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_CELLS, MAX_FACTORS, MAX_GROUPS
from kronsep_core.text import listing


class NothingRepeatedError(KronsepError):
    """A design without a repeated factor."""


class OneLevelError(KronsepError):
    """A `factor` that has a single level."""

    factor = ""


class _Grid(Protocol):
    """What `scale_of` needs of `RepeatedMeasures`, whose module imports this one."""

    @property
    def within(self) -> Mapping[str, Sequence[str]]: ...

    def positions(self, factor: str) -> NDArray[np.float64] | None: ...


def scale_of(data: _Grid, factor: str) -> NDArray[np.float64] | None:
    """The levels of a repeated factor as numbers, if a line can be drawn through them; else None.

    Depths and years lie on a scale. Stations 200, 210 and 220 are numbers too, but only names.
    """
    if factor in data.within and not UNSCALED.fullmatch(factor):
        return data.positions(factor)
    return None


def check_size(within: Mapping[str, Sequence[str]], between: Mapping[str, Sequence[str]]) -> None:
    """Refuse a design past the limits on factors, cells and groups."""
    if not within:
        raise NothingRepeatedError(
            "Nothing seems to be repeated. Choose at least one repeated factor, such as year or "
            "depth. If each tree or cast has its own file, open the files together."
        )
    for factors, kind, noun, most in (
        (within, "repeated", "cells a unit", MAX_CELLS),
        (between, "grouping", "groups", MAX_GROUPS),
    ):
        if len(factors) > MAX_FACTORS:
            raise LimitError(
                f"There are {len(factors)} {kind} factors; the limit is {MAX_FACTORS}. "
                "Combine some, or analyse one level at a time."
            )
        total = math.prod(map(len, factors.values()))
        if total > most:
            sizes = " × ".join(f"“{name}” ({len(levels):,})" for name, levels in factors.items())
            raise LimitError(
                f"The levels of {sizes} make {total:,} {noun}; the limit is {most:,}. Check that "
                "no id or measurement is chosen as a factor, or keep fewer levels."
            )


def check_design(within: Mapping[str, Sequence[str]], between: Mapping[str, Sequence[str]]) -> None:
    """Refuse a design past the limits, or with a factor that does not vary."""
    check_size(within, between)
    for name, levels in (*within.items(), *between.items()):
        if name in within and name in between:
            raise KronsepError(f"“{name}” is both a repeated and a grouping factor. Rename one.")
        if len(levels) < 2:
            error = OneLevelError(
                f"The factor “{name}” has only one level (“{listing(levels)}”), so there is "
                "nothing to compare. Leave it out of the factors, or include more of its levels."
            )
            error.factor = name
            raise error
