"""The limits on a design's factors."""

import math
from collections.abc import Mapping, Sequence

from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_CELLS, MAX_FACTORS, MAX_GROUPS
from kronsep_core.text import listing


def check_size(within: Mapping[str, Sequence[str]], between: Mapping[str, Sequence[str]]) -> None:
    """Refuse a design past the limits on factors, cells and groups."""
    if not within:
        raise KronsepError(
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
            raise KronsepError(
                f"The factor “{name}” has only one level (“{listing(levels)}”), so there is "
                "nothing to compare. Leave it out of the factors, or include more of its levels."
            )
