"""Read ring limits that are known, to calibrate the fraction on."""

import re

import numpy as np
from numpy.typing import NDArray

from kronsep_core.errors import KronsepError
from kronsep_core.io.grid import read_grid
from kronsep_core.text import listing
from kronsep_core.wood.base.density_units import MM_PER
from kronsep_core.wood.base.labels import folded, guess_labels, strip_suffix
from kronsep_core.wood.formats.distances import named_unit
from kronsep_core.wood.formats.profiles.columns import ProfileColumns, find_columns
from kronsep_core.wood.workspace.radius_rings import RingSeries
from kronsep_core.wood.workspace.samples import Samples

_LIMIT = re.compile(r"(?i)end|limit|bound|border|pos")
_NAME = re.compile(r"(?i)radius|sample|series|core|profile|name")


def add_known_limits(work: Samples, content: bytes, name: str) -> list[str]:
    """Give the open scans the limits in a file, and return notes on the reading.

    The file is a table with a column of radii and one of limits, such as Kronsep's ring table,
    or a lone column in a file named after its radius. Whole numbers that reach past the end of
    the radius are sample numbers, counted from 1.
    """
    series = [s for s in work.measure()[0] if not s.imported]
    grid = read_grid(content, name)
    columns = find_columns(grid)
    j = _limit_column(columns, name)
    values, unit = grid.numbers(columns.cells[j]), named_unit(columns.names[j])
    words = [k for k in columns.names if k not in columns.numeric]
    named = [k for k, label in columns.names.items() if k != j and _NAME.search(label)] or words
    labels = columns.cells[named[0]].to_numpy(str) if named else np.full(len(values), name)
    radii, strangers, notes = dict.fromkeys(labels.tolist()), [], []
    for label in radii:
        own = values[(labels == label) & ~np.isnan(values)]
        radius = _match(label, series)
        if radius is None:
            strangers.append(label)
        elif unit is None and _are_samples(own, radius):
            # Sample k, counted from 1, has index k - 1, and the limit lies half a step before it.
            distances = radius.rings.to_mm(own - 1.5).tolist()
            work.set_known_limits(radius.name, distances, given_in_mm=False)
            notes.append(f"The limits in {name} were read as each ring's first sample, from 1.")
        else:
            work.set_known_limits(radius.name, (own * MM_PER[unit or "mm"]).tolist())
    if len(strangers) == len(radii):
        raise KronsepError(
            f"{name} names no open radius: it has {listing(strangers, 3)}, and those open are "
            f"{listing((s.name for s in series), 3)}. Use the same names."
        )
    if strangers:
        notes.append(f"{name} also has limits for {listing(strangers)}, which are not open.")
    return list(dict.fromkeys(notes))


def _limit_column(columns: ProfileColumns, name: str) -> int:
    def rank(j: int) -> tuple[bool, bool]:
        return bool(_LIMIT.search(columns.names[j])), bool(named_unit(columns.names[j]))

    best = max(columns.numeric, key=rank)
    is_unclear = len(columns.numeric) > 1 and not any(rank(best))
    if is_unclear or columns.names[best].lower() in ("ring", "year"):
        raise KronsepError(f"{name} needs a column of numbers called limit_mm.")
    return best


def _match(label: str, series: list[RingSeries]) -> RingSeries | None:
    """The radius of this name, or the only one whose name starts with the same whole words."""
    wanted = folded(strip_suffix(label))
    for s in series:
        if folded(s.name) in (wanted, folded(label)):
            return s
    names = [folded(s.name) for s in series]
    shared = [_shared_length(wanted, name) for name in names]
    close = [
        s
        for s, name, n in zip(series, names, shared, strict=True)
        if n == max(shared) >= len(guess_labels([name])[0].tree)
        and not (wanted[n - 1 : n + 1].isalnum() and n < len(wanted))
    ]
    return close[0] if len(close) == 1 else None


def _shared_length(a: str, b: str) -> int:
    differences = (i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y)
    return next(differences, min(len(a), len(b)))


def _are_samples(limits: NDArray[np.float64], series: RingSeries) -> bool:
    end = series.rings.to_mm(series.radius.density.size)
    return bool(limits.size and not (limits % 1).any() and limits.max() > end + 1)
