"""Recognise and read files of ring widths: Tucson, Heidelberg and CooRecorder."""

import itertools
import os
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import PurePosixPath
from typing import IO

import numpy as np
import pandas as pd

from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.io.decoding import to_utf8
from kronsep_core.io.sources import load
from kronsep_core.limits import MAX_GRID_VALUES
from kronsep_core.text import count, listing
from kronsep_core.wood.base.width_series import WidthSeries
from kronsep_core.wood.formats.widths.coorecorder import is_coorecorder, read_coorecorder
from kronsep_core.wood.formats.widths.heidelberg import is_heidelberg, read_heidelberg
from kronsep_core.wood.formats.widths.tucson import is_tucson, read_tucson

__all__ = ["WidthSeries", "guess_trees", "is_ring_widths", "read_ring_widths", "read_widths"]

MAX_WIDTH_BYTES = 20 * 2**20
_HEAD = 2**14
_Reader = Callable[[str, list[str]], list[WidthSeries]]
_FORMATS: list[tuple[Callable[[list[str]], bool], _Reader, tuple[str, ...]]] = [
    (is_heidelberg, read_heidelberg, (".fh",)),
    (is_coorecorder, read_coorecorder, (".pos", ".wid")),
    (is_tucson, read_tucson, (".rwl", ".crn", ".tuc", ".dec")),
]


def is_ring_widths(name: str, content: bytes) -> bool:
    """Whether a file is in one of the formats, by its first lines or else by its suffix."""
    return _reader(name, content) is not None


def read_widths(name: str, content: bytes) -> list[WidthSeries]:
    """Every series of a file, each under a name of its own and with its tree."""
    read = _reader(name, content)
    if read is None:
        raise KronsepError(
            f"{name} is no file of ring widths. Export them as Tucson (.rwl or .crn), "
            "Heidelberg (.fh) or CooRecorder (.pos)."
        )
    if len(content) > MAX_WIDTH_BYTES:
        raise LimitError(f"{name} has over {MAX_WIDTH_BYTES // 2**20} MB of ring widths. Split it.")
    series = [_trimmed(s) for s in _renamed(read(name, _lines(name, content)))]
    if not series:
        raise KronsepError(f"{name} holds no ring widths. Export it again.")
    guesses = zip(series, guess_trees([s.name for s in series]), strict=True)
    return [s if s.tree else replace(s, tree=tree, core=core) for s, (tree, core) in guesses]


def read_ring_widths(path_or_file: str | os.PathLike[str] | IO[bytes] | IO[str]) -> pd.DataFrame:
    """Read ring widths from a Tucson, Heidelberg or CooRecorder file.

    The format and the unit are taken from the file.

    Parameters
    ----------
    path_or_file : path or open file
        Tucson widths (.rwl) or chronology (.crn), Heidelberg (.fh), CooRecorder points (.pos)
        or CDendro widths (.wid).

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
    series = read_widths(name, content)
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


def guess_trees(names: Sequence[str]) -> list[tuple[str, str]]:
    """The tree and the core in names like "OAK01A", or in a whole set like "CAM011", "CAM012"."""
    numbered = [re.fullmatch(r"(.*\d\d|.*\d[_.-])([1-4])", name) for name in names]
    firsts = sum(found[2] == "1" for found in numbered if found)
    stems = {found[1] for found in numbered if found}
    # Trees numbered 101, 102, 103 have the same shape, but all share one stem.
    if all(numbered) and 1 < len(stems) < min(len(names), 2 * firsts):
        return [(found[1].rstrip("_.-"), found[2]) for found in numbered if found]
    lettered = (re.fullmatch(r"(.*\d)[ _.-]?([A-Za-z])", name) for name in names)
    return [(x[1], x[2]) if x else (name, "") for name, x in zip(names, lettered, strict=True)]


def _lines(name: str, content: bytes) -> list[str]:
    text = to_utf8(content, name, None)[0].decode().replace("\xa0", " ").replace("\x1a", "")
    lines = text.split("\n")
    if b"\r\r\n" in content[:_HEAD]:  # One line end, converted twice.
        lines = lines[::2] if not any(lines[1::2]) else lines
    return [line.rstrip().removeprefix("\ufeff") for line in lines]


def _reader(name: str, content: bytes) -> _Reader | None:
    try:
        head = _lines(name, content[:_HEAD])[:200]
    except KronsepError:
        head = []
    suffix = PurePosixPath(name).suffix.lower()
    by_content = (read for recognises, read, _ in _FORMATS if recognises(head))
    by_name = (read for _, read, suffixes in _FORMATS if suffix in suffixes)
    return next(itertools.chain(by_content, by_name), None)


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
    note = f"{s.name} has no width for {count(lost.size, 'ring')}: {listing(lost)}."
    return replace(s, notes=(*s.notes, note)) if lost.size else s
