"""Stack the sessions of an instrument's export, each of which has its own row of column names.

A sonde starts a new session whenever it is switched on, with a block of means and serial numbers
and a header that lists the sensors then fitted.
"""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from kronsep_core.data.cells import MISSING_MARKS, as_arrow, is_missing, parse_numbers
from kronsep_core.data.physical_units import is_unit
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.io.delimited import check_shape
from kronsep_core.io.grid import Grid, cell_frame
from kronsep_core.io.headers import Cells, header_positions
from kronsep_core.io.passed_over import lines_above
from kronsep_core.text import count, listing

MAX_SESSIONS = 5_000
_MOST_SENSORS = 200
_MOST_LINES_ABOVE = 30  # of a session's block of settings

# A column's name, and how often that name has come before it in the same header.
_Key = tuple[str, int]


@dataclass
class _Session:
    """Positions in the grid: the header, the records, the settings below them, rows of units."""

    header: int
    names: list[str]
    records: NDArray[np.intp]
    settings: NDArray[np.intp]
    unit_rows: list[int] = field(default_factory=list)
    units: list[str] = field(default_factory=list)


def stack_sessions(grid: Grid) -> Grid:
    """The grid with one header over the records of all its sessions; unchanged if it has one."""
    headers = _headers(grid)
    if len(headers) < 2:
        return grid
    rows = np.flatnonzero(~grid.blank & (np.arange(len(grid.cells)) >= headers[0]))
    parts = np.split(rows, np.searchsorted(rows, headers[1:]))
    sessions = _sessions(grid, parts)
    settings = grid.cells.index[np.concatenate([s.settings for s in sessions])]
    n_settings = len(settings)
    same = all(s.names == sessions[0].names and not s.unit_rows for s in sessions)
    if same and not n_settings:
        return grid  # The header only comes again, as on the pages of a printed table.
    stacked, lacking = _stacked(grid, sessions)
    lines = grid.cells.index[headers]
    notes = [
        f"{count(len(sessions), 'session')}, with their headers on line {listing(lines)}, were "
        "stacked by the names of their columns."
    ]
    if lacking:
        notes.append(f"Only some sessions have {listing(lacking, 12)}.")
    if n_settings:
        notes.append(f"Passed over between them as titles or settings: line {listing(settings)}.")
    above = lines_above(grid, headers[0])
    set_aside = Counter(grid.set_aside) + above.set_aside
    set_aside["units"] += len(sessions[0].unit_rows[1:])
    set_aside["settings"] += n_settings
    set_aside["repeated headers"] += sum(1 + len(s.unit_rows) for s in sessions[1:])
    return replace(
        grid,
        cells=stacked,
        widths=np.full(len(stacked), stacked.shape[1]),
        options=replace(grid.options, header_line=int(lines[0])),
        notes=(*grid.notes, *above.notes, *notes),
        doubts=(*grid.doubts, *above.doubts),
        set_aside=dict(+set_aside),
        uncomputed=(),
    )


def _headers(grid: Grid) -> list[int]:
    """The rows that start as the header does, hold no number, and share most of its names."""
    found = None if grid.is_dataset or grid.options.header_rows else _one_header(grid)
    if found is None:
        return []
    header = grid.block(np.array([found]))[0]
    first = int(np.argmax(header != ""))
    lower = pc.utf8_lower(grid.columns[first])
    starts_alike = pc.equal(lower, lower[found]).to_numpy(zero_copy_only=False)
    rows = np.flatnonzero(starts_alike & (grid.cells.index >= (grid.options.header_line or 0)))
    names = set(map(_plain, header)) - {""}
    if len(rows) < 2 or len(names) < 2:
        return []
    cells = grid.block(rows[: MAX_SESSIONS + 1])
    headers = [
        int(row)
        for row, own, has_number in zip(rows, cells, _has_number(cells), strict=False)
        if not has_number
        and len(names & set(map(_plain, own))) >= max(2, min(len(names), sum(own != "")) / 2)
    ]
    if len(rows) > MAX_SESSIONS and len(headers) > 1:
        if (cells == header).all() and not grid.blank[found:].any():
            return []  # The header only comes again, which needs no limit.
        raise LimitError(f"{grid.name} has over {MAX_SESSIONS:,} sessions. Export fewer at once.")
    return headers


def _one_header(grid: Grid) -> int | None:
    """The position of a row of names. In sessions of a few records, settings can pass for one."""
    guess = header_positions(grid)
    cells = grid.block(guess) if len(guess) else None
    if cells is not None and not _has_number(cells).any() and not _label(cells[0]).endswith(":"):
        return int(guess[0]) if len(guess) == 1 else None
    if grid.options.header_line or grid.cells.shape[1] > _MOST_SENSORS:
        return None
    rows = np.flatnonzero(~grid.blank)[:300]
    cells = grid.block(rows)
    has_number = _has_number(cells)
    for i in np.flatnonzero(~has_number[:-2] & (cells[:-2, 0] != "")):
        names = [cell for cell in cells[i] if cell]
        distinct = len(set(names) - MISSING_MARKS) > max(2, len(names) / 2)
        comes_again = (cells[i + 1 :, 0] == cells[i, 0])[~has_number[i + 1 :]].any()
        is_setting = any(name.endswith(":") for name in names)
        if distinct and comes_again and not is_setting and has_number[i + 1 : i + 3].any():
            return int(rows[i])
    return None


def _has_number(cells: Cells) -> NDArray[np.bool_]:
    values = parse_numbers(as_arrow(cells.ravel().tolist())).values
    return np.asarray(~np.isnan(values).reshape(cells.shape).all(axis=1))


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _label(row: Cells) -> str:
    """A line's first cell, with any digits masked so that "Cast 1" and "Cast 2" are alike."""
    return re.sub(r"\d+", "0", next(filter(None, row)))


def _sessions(grid: Grid, parts: list[NDArray[np.intp]]) -> list[_Session]:
    """Each part runs from a header to the next, so it ends with the next session's settings."""
    above = np.flatnonzero(~grid.blank[: parts[0][0]])[-10 * _MOST_LINES_ABOVE :]
    titles = Counter[tuple[str, bool]]()
    if len(above):
        block = grid.block(above)
        titles.update(zip(map(_label, block), _has_number(block).tolist(), strict=True))
    # One pass over the grid fetches the ends of all the parts.
    ends = np.unique(
        np.concatenate([[*p[:3], *p[-_MOST_LINES_ABOVE - len(above) :]] for p in parts])
    )
    block = grid.block(ends)
    cells = dict(zip(ends.tolist(), block, strict=True))
    has_number = dict(zip(ends.tolist(), _has_number(block).tolist(), strict=True))

    def without_settings(part: NDArray[np.intp]) -> int:
        """How many rows are left. A setting is like a line above the first header, is named
        like "MEAN VALUE:", or is a title in a single cell."""
        unused, stop = titles.copy(), len(part)
        while stop > 1 and part[stop - 1] in cells:
            row = cells[part[stop - 1]]
            kind = (_label(row), has_number[part[stop - 1]])
            like_title = unused[kind] > 0 and re.search(r"[^\W\d]", kind[0])
            alone = sum(row != "") == 1 and sum(cells[part[0]] != "") > 2 and not kind[1]
            if not (like_title or alone or kind[0].endswith(":")):
                break
            unused[kind] -= 1
            stop -= 1
        return stop

    sessions = []
    spellings: dict[str, str] = {}
    for part in parts:
        header, start = int(part[0]), 1
        stop = len(part) if part is parts[-1] else without_settings(part)
        while start < min(stop, 3) and not has_number[part[start]]:
            if not any(is_unit(cell.strip("()[]")) for cell in cells[part[start]] if cell):
                break
            start += 1
        unit_rows = part[1:start].tolist()
        units = [" ".join(own).strip() for own in zip(*map(cells.get, unit_rows), strict=True)]
        names = [spellings.setdefault(_plain(name), name) for name in cells[header]]
        # Names that differ only in case within one header are different columns.
        names = names if len(set(names)) == len(set(cells[header])) else cells[header].tolist()
        sessions.append(_Session(header, names, part[start:stop], part[stop:], unit_rows, units))
    return sessions


def _keys(session: _Session, units: dict[_Key, str]) -> dict[_Key, int]:
    """Each column's position. One whose unit differs from an earlier session's is another."""
    keys, uses = {}, Counter[str]()
    for j, name in enumerate(session.names):
        key, unit = (name, uses[name]), session.units[j] if session.units else ""
        uses[name] += 1
        if unit and units.setdefault(key, unit) != unit:
            key = (f"{name} ({unit})", key[1])
            units[key] = unit
        keys[key] = j
    return keys


def _stacked(grid: Grid, sessions: list[_Session]) -> tuple[pd.DataFrame, list[str]]:
    """The titles, one header and all the records; and the columns that some session lacks."""
    units: dict[_Key, str] = {}
    # Sessions with the same columns are taken out of the grid together.
    alike: dict[tuple[_Key, ...], list[NDArray[np.intp]]] = {}
    for session in sessions:
        alike.setdefault(tuple(_keys(session, units)), []).append(session.records)
    layouts = {keys: np.concatenate(records) for keys, records in alike.items()}
    for keys, records in layouts.items():
        if len(layouts) > 1:
            _check_named(grid, keys, records)
    all_keys = dict.fromkeys(key for keys in layouts for key in keys)
    named = [key for key in all_keys if key[0] or len(layouts) == 1]
    top = [sessions[0].header, *sessions[0].unit_rows[:1]]
    rows = np.concatenate([top, *layouts.values()])
    check_shape(grid.name, len(rows), len(named))
    order = np.argsort(rows)
    columns = []
    for key in named:
        pieces = [pa.array([key[0], units.get(key, "")][: len(top)], pa.large_string())]
        for keys, records in layouts.items():
            own = grid.columns[keys.index(key)].take(records) if key in keys else None
            pieces.append(own or pa.repeat(pa.scalar("", pa.large_string()), len(records)))
        columns.append(pa.concat_arrays(pieces).take(order))
    lacking = [f"“{key[0]}”" for key in named if any(key not in keys for keys in layouts)]
    return cell_frame(columns, grid.cells.index.to_numpy()[rows[order]]), lacking


def _check_named(grid: Grid, keys: tuple[_Key, ...], records: NDArray[np.intp]) -> None:
    """A value under no name could not be placed in the stack."""
    for j in [j for j, (name, _) in enumerate(keys) if not name]:
        filled = ~is_missing(grid.columns[j].take(records))
        if filled.any():
            raise KronsepError(
                f"{grid.name}, line {grid.cells.index[records[filled.argmax()]]} has a value in "
                f"column {j + 1}, which its header does not name. Give every column a name."
            )
