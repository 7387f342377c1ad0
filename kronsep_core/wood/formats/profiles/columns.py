"""Find the rows of data in a grid of profiles, and what its columns are called.

Unlike a table's, a profile's rows are places: a gap must keep its row, and a column may start
with hundreds of gaps or end long before the others.
"""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data.cells import as_arrow, is_missing
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.io.grid import Grid
from kronsep_core.limits import MAX_PROFILES
from kronsep_core.text import count, listing

_UNIT = re.compile(
    r"(?i)[(\[]?\s*([uµμcm]m|micron?s?|in|inch(es)?|lbs?\s*/.{1,6}|pcf|k?g\s*/?\s*c?m.{0,3}|hu|-)?\s*[)\]]?"
)
_MOST_TITLES = 100


@dataclass(frozen=True, eq=False)
class ProfileColumns:
    """The used columns' cells, their names ("" where none), and which of them hold numbers."""

    cells: pd.DataFrame
    names: dict[int, str]
    numeric: list[int]
    titles: str
    notes: list[str]

    def label(self, j: int) -> str:
        return self.names[j] or f"column {j + 1}"


def downwards(grid: Grid) -> Grid:
    """The grid, turned if it is so much wider than long that its profiles run along the rows."""
    n_rows, n_columns = np.count_nonzero(~grid.blank), grid.cells.shape[1]
    if n_columns < 50 or (n_rows >= 50 and n_columns < 5 * n_rows) or n_rows > MAX_PROFILES:
        return grid
    cells = pd.DataFrame(grid.cells.to_numpy(object).T, range(1, n_columns + 1), dtype="str")
    note = "Each row was read as a profile, so a line in a message is a column of the file."
    widths = np.full(n_columns, cells.shape[1])
    return replace(grid, cells=cells, widths=widths, notes=(*grid.notes, note))


def find_columns(grid: Grid) -> ProfileColumns:
    """The rows and columns of data, without the titles above them and the text below."""
    cells = grid.cells
    if cells.shape[1] > 2 * MAX_PROFILES:
        raise LimitError(
            f"{grid.name} has {cells.shape[1]:,} columns. A profile runs down a column, and a "
            f"file holds at most {MAX_PROFILES:,}."
        )
    number = np.column_stack([grid.is_number(cells[j]) for j in cells])
    word = ~number & ~np.column_stack([is_missing(as_arrow(cells[j])) for j in cells])
    filled = (cells != "").to_numpy()
    numeric = (number.sum(axis=0) >= word.sum(axis=0)) & number.any(axis=0)
    # A number in a title makes no column.
    numeric &= number.sum(axis=0) > min(2, number.sum(axis=0).max() / 2)
    if not numeric.any():
        raise KronsepError(f"{grid.name} holds no column of numbers, so it is no density profile.")
    wordy = word[:, numeric].sum(axis=1) > 0
    data = filled[:, numeric].any(axis=1) & ~wordy
    top = int(np.argmax(data))
    if numeric.sum() > 1 and (cells.iloc[top][numeric] == "-").all():
        data[top] = False  # A row of units that says there are none.
    if not data.any():
        grid.numbers(cells[int(np.argmax(numeric & word[-1]))])
        raise KronsepError(f"{grid.name} has no row of numbers alone, so it is no density profile.")
    start, stop = (
        _first_row(data, word[:, numeric], number[:, numeric]),
        np.flatnonzero(data)[-1] + 1,
    )
    used = np.flatnonzero(filled[start:stop].any(axis=0))
    names, n_titles = _names(grid, start, used)
    rows, notes = _rows(grid, start, stop, lone=len(used) == 1)
    if n_titles:
        notes.append(f"{count(n_titles, 'line')} above the data passed over as titles.")
    below = list(cells.index[stop:][~grid.blank[stop:]])
    if below:
        notes.append(f"Text below the data was passed over: line {listing(below)}.")
    titles = " ".join(cells.iloc[:start].to_numpy(object).ravel()[:10_000])
    body = cells.iloc[rows, used]
    if any(names.values()):
        body = body[
            ~(body == cells.iloc[np.flatnonzero(~grid.blank[:start])[-1], used]).all(axis=1)
        ]
    return ProfileColumns(body, names, [j for j in used.tolist() if numeric[j]], titles, notes)


def _first_row(data: NDArray[np.bool_], word: NDArray[np.bool_], number: NDArray[np.bool_]) -> int:
    """The first row of data. A title with a number in it can come before a header of words."""
    first = int(np.argmax(data))
    headers = np.flatnonzero(word[:_MOST_TITLES].mean(axis=1) > 0.5)
    for header in headers[headers > first]:
        if data[:header].sum() < 3 and data[header:].any() and word.shape[1] > 1:
            first = int(header + np.argmax(data[header:]))
    # Right below a header, a row with some numbers is data with a mistake, and no title.
    mistaken = first - 2 in headers and number[first - 1].mean() >= 0.5
    return first - 1 if mistaken else first


def _names(grid: Grid, start: int, used: NDArray[np.intp]) -> tuple[dict[int, str], int]:
    """The columns' names, with a row of units joined on, and the number of title lines."""
    above = np.flatnonzero(~grid.blank[:start])
    names, n_rows = dict.fromkeys(used.tolist(), ""), 0
    for row in above[::-1][:4]:
        line = grid.cells.iloc[row].tolist()
        if grid.delimiter == " " and line[0] == "#":
            line = [*line[1:], ""]
        elif grid.widths[row] == grid.widths[start] - 1 and grid.cells.iat[start, 0] == "1":
            line = ["", *line[:-1]]  # R leaves its row names without a header.
        cells = [line[j].lstrip("# ") for j in used]
        units = all(_UNIT.fullmatch(name) for name in names.values())
        n_filled = sum(map(bool, cells))
        # A row of names covers half the columns. Over two, a first cell alone is a title.
        needed = 2 if len(used) == 2 and cells[0] else (len(used) + 1) // 2
        # Above a row of names, only a full row adds to them.
        adds = units or (len(used) > 1 and n_filled == len(used))
        if n_filled < needed or not adds:
            break
        names = {
            j: f"{cell} {names[j]}".removesuffix(" -").strip()
            for j, cell in zip(names, cells, strict=True)
        }
        n_rows += 1
    return names, len(above) - n_rows


def _rows(grid: Grid, start: int, stop: int, *, lone: bool) -> tuple[NDArray[np.intp], list[str]]:
    """The rows of data. In a lone column an empty line is a gap, unless it is double spacing."""
    blank = grid.blank[start:stop]
    spaced = (blank[1:] | blank[:-1]).all()
    if not lone or spaced:
        return start + np.flatnonzero(~blank), []
    leading = start - (np.flatnonzero(~grid.blank[:start]).max(initial=-1) + 1)
    rows = np.arange(start - (leading if leading > 2 else 0), stop)
    empty = list(grid.cells.index[rows][grid.blank[rows]])
    return rows, [f"Empty lines were read as gaps: line {listing(empty, 4)}."] if empty else []
