"""Recognise the format of a file of ring widths, and read its series."""

import os
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import PurePosixPath
from typing import IO

import numpy as np
import pandas as pd

from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.io.compression import unpack
from kronsep_core.io.decoding import to_utf8
from kronsep_core.io.grid import Grid, ReadOptions, read_grid
from kronsep_core.io.sources import load
from kronsep_core.limits import MAX_GRID_VALUES
from kronsep_core.text import count, listing
from kronsep_core.wood.base.width_series import WidthSeries
from kronsep_core.wood.formats.widths import (
    by_year,
    coorecorder,
    heidelberg,
    tucson,
    windendro,
    year_tables,
)
from kronsep_core.wood.formats.widths.collection import Collection
from kronsep_core.wood.formats.widths.names import guess_trees

__all__ = ["WidthSeries", "guess_trees", "is_ring_widths", "read_ring_widths", "read_widths"]

MAX_WIDTH_BYTES = 20 * 2**20
_HEAD = 2**16
_MOST_NAMED = 20  # series that were left out, each with its reason
_ODD_RATIO = 7  # Trees of one site differ by less, so a series beyond it may be in another unit.
_Reader = Callable[[str, list[str]], Collection]
# The formats that are read line by line: how to know one, its reader, and its usual suffixes.
_FORMATS: list[tuple[Callable[[list[str]], bool], _Reader, tuple[str, ...]]] = [
    (heidelberg.recognises, heidelberg.read, (".fh",)),
    (coorecorder.recognises, coorecorder.read, (".pos", ".wid")),
    (windendro.recognises, windendro.read, ()),
    (tucson.recognises, tucson.read, (".rwl", ".crn", ".tuc", ".dec")),
]


def is_ring_widths(name: str, content: bytes) -> bool:
    """Whether a file is in a format made for widths. For other tables, see `widths_in_grid`."""
    return bool(_reader_by_content(name, content) or _reader_by_suffix(name))


def read_widths(
    name: str, content: bytes, unit_mm: float | None = None, sheet: str | None = None
) -> list[WidthSeries]:
    """Every series of a file, each under a name of its own and with its tree.

    What concerns the whole file, such as a series that was left out, is in the notes of the first.
    `unit_mm` answers the `WidthUnitError` of a table by year.
    """
    content = unpack(content, name)
    read = _reader_by_content(name, content)
    if read is None:
        read = _reader_by_suffix(name)
        try:
            grid = read_grid(content, name, ReadOptions(sheet=sheet))
        except KronsepError:
            if read is None:
                raise
        else:
            series = widths_in_grid(grid, unit_mm)
            if series:
                return series
    if read is None:
        raise KronsepError(
            f"{name} is no file of ring widths. Export them as Tucson (.rwl or .crn), Heidelberg "
            "(.fh), CooRecorder (.pos) or WinDENDRO, or as a table with a column “year” and one "
            "column for each series."
        )
    if len(content) > MAX_WIDTH_BYTES:
        raise LimitError(f"{name} has over {MAX_WIDTH_BYTES // 2**20} MB of ring widths. Split it.")
    return _finished(name, read(name, _lines(name, content)))


def widths_in_grid(grid: Grid, unit_mm: float | None = None) -> list[WidthSeries]:
    """The series of a table by year or of a WinDENDRO sheet; none for any other table."""
    if grid.cells.iat[0, 0].upper() == "WINDENDRO":
        return _finished(grid.name, windendro.read_rows(grid.name, grid.cells.to_numpy().tolist()))
    table = year_tables.find(grid)
    return _finished(grid.name, by_year.read(table, unit_mm)) if table else []


def _finished(file: str, found: Collection) -> list[WidthSeries]:
    if not found.series:
        if found.left_out:
            raise found.left_out[0][1]
        raise KronsepError(" ".join([f"{file} holds no ring widths.", *found.notes[-1:]]))
    notes = [f"{name} was left out. {error}" for name, error in found.left_out[:_MOST_NAMED]]
    if len(found.left_out) > _MOST_NAMED:
        names = listing((name for name, _ in found.left_out[_MOST_NAMED:]), 200)
        notes.append(f"Also left out for a fault: {names}.")
    series = _with_scale_notes([_trimmed(s) for s in _renamed(found.series)])
    series[0] = replace(series[0], notes=(*notes, *found.notes, *series[0].notes))
    guesses = zip(series, guess_trees([s.name for s in series]), strict=True)
    return [s if s.tree else replace(s, tree=t, core=core or s.core) for s, (t, core) in guesses]


def read_ring_widths(
    path_or_file: str | os.PathLike[str] | IO[bytes] | IO[str],
    *,
    unit_mm: float | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read ring widths as laboratories and archives keep them.

    The format and the unit are taken from the file. A series that cannot be read is left out, and
    named in the notes.

    Parameters
    ----------
    path_or_file : path or open file
        Tucson widths (.rwl) or chronologies (.crn), Heidelberg (.fh), CooRecorder points (.pos),
        CDendro widths (.wid), a WinDENDRO file, or a table with one row a year: text, a workbook,
        a NOAA template or one of dplR's R objects.
    unit_mm : float, optional
        For a table of whole numbers, their unit in mm: 0.01 for hundredths of a millimetre.
    sheet : str or int, optional
        A workbook's sheet, by its name or its number from 1, or a data frame of an .RData file.

    Returns
    -------
    DataFrame
        Widths in mm, with the year as its index and one column a series. A ring that the tree
        did not form is 0. ``attrs["undated"]`` lists the series without a date, which start in
        year 1, and ``attrs["notes"]`` says what was assumed.

    Raises
    ------
    KronsepError
        Naming the line or the series, and the remedy.

    Examples
    --------
    >>> import io
    >>> ks.read_ring_widths(io.StringIO(
    ...     "OAK01A  1998   152   131\\n"
    ...     "OAK01A  2000    98   999\\n"
    ... ))  # doctest: +NORMALIZE_WHITESPACE
          OAK01A
    year
    1998    1.52
    1999    1.31
    2000    0.98
    """
    content, name = load(path_or_file)
    series = read_widths(name, content, unit_mm, None if sheet is None else str(sheet))
    first, last = min(s.years[0] for s in series), max(s.years[-1] for s in series)
    if (last - first) * len(series) > MAX_GRID_VALUES:
        raise LimitError(f"{name} has {len(series):,} series from {first} to {last}. Split it.")
    grid = np.full((last - first + 1, len(series)), np.nan)
    for j, s in enumerate(series):
        grid[s.years - first, j] = s.widths
    years = pd.Index(np.arange(first, last + 1), name="year")
    table = pd.DataFrame(grid, years, [s.name for s in series])
    table.attrs = {
        "undated": [s.name for s in series if s.last_year is None],
        "notes": list(dict.fromkeys(note for s in series for note in s.notes)),
    }
    return table


def _lines(name: str, content: bytes) -> list[str]:
    text = to_utf8(content, name, None)[0].decode().replace("\xa0", " ").replace("\x1a", "")
    lines = text.split("\n")
    if b"\r\r\n" in content[:_HEAD]:  # One line end, converted twice.
        lines = lines[::2] if not any(lines[1::2]) else lines
    return [line.rstrip().removeprefix("\ufeff") for line in lines]


def _reader_by_content(name: str, content: bytes) -> _Reader | None:
    try:
        lines = _lines(name, content[:_HEAD])
    except KronsepError:
        return None
    # NOAA puts hundreds of lines of comment above some Tucson files.
    head = lines[: 200 + sum(line.startswith("#") for line in lines)]
    return next((read for recognises, read, _ in _FORMATS if recognises(head)), None)


def _reader_by_suffix(name: str) -> _Reader | None:
    suffix = PurePosixPath(name).suffix.lower()
    return next((read for _, read, suffixes in _FORMATS if suffix in suffixes), None)


def _with_scale_notes(series: list[WidthSeries]) -> list[WidthSeries]:
    """A note on each series that is so much narrower or wider that its unit may be wrong."""
    sizes = {s.name: float(np.median(s.widths[s.widths > 0])) for s in series if not s.chronology}
    if len(sizes) < 3:
        return series
    usual = float(np.median(list(sizes.values())))
    noted = []
    for s in series:
        ratio = sizes.get(s.name, usual) / usual
        if not 1 / _ODD_RATIO < ratio < _ODD_RATIO:
            if ratio > 1:
                how = f"{ratio:.0f} times"
            else:
                how = "a tenth" if ratio > 1 / 15 else f"1/{1 / ratio:.0f}"
            note = (
                f"{s.name} is about {how} as wide as the other series ({sizes[s.name]:.2g} mm "
                f"against {usual:.2g} mm). Check its unit, or its end mark in a Tucson file."
            )
            s = replace(s, notes=(*s.notes, note))
        noted.append(s)
    return noted


def _renamed(series: list[WidthSeries]) -> list[WidthSeries]:
    seen: Counter[str] = Counter()
    renamed = []
    for s in series:
        seen[s.name] += 1
        if seen[s.name] > 1:
            name = f"{s.name} ({seen[s.name]})"
            note = f"Several series are called {s.name}. This one was named {name}."
            s = replace(s, name=name, notes=(*s.notes, note))
        renamed.append(s)
    return renamed


def _trimmed(s: WidthSeries) -> WidthSeries:
    """Without unmeasured rings at its ends, and with a note on those within."""
    known = np.flatnonzero(~np.isnan(s.widths))
    kept = slice(known[0], known[-1] + 1)
    s = replace(
        s,
        widths=s.widths[kept],
        earlywood=None if s.earlywood is None else s.earlywood[kept],
        latewood=None if s.latewood is None else s.latewood[kept],
        last_year=None if s.last_year is None else int(s.years[known[-1]]),
    )
    lost = s.years[np.isnan(s.widths)]
    if not lost.size:
        return s
    gaps = np.split(lost, np.flatnonzero(np.diff(lost) > 1) + 1)
    years = [y for gap in gaps for y in (gap if gap.size < 3 else [f"{gap[0]} to {gap[-1]}"])]
    note = f"{s.name} has no width for {count(lost.size, 'ring')}: {listing(years)}."
    return replace(s, notes=(*s.notes, note))
