"""Finding a table in a grid: titles above it, one or several header rows, and totals below."""

import math
import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data.cells import (
    CENSORED,
    as_arrow,
    is_missing,
    looks_like_date,
    matches,
    parse_numbers,
)
from kronsep_core.data.names import FACTOR_WORDS
from kronsep_core.data.physical_units import is_unit
from kronsep_core.errors import KronsepError
from kronsep_core.io.grid import Grid
from kronsep_core.io.passed_over import PassedOver, lines_above
from kronsep_core.text import count, listing

# Joins the parts of a name that comes from several header rows.
JOINER = " | "

TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average|median|sd|std|stdev):?", re.IGNORECASE)
_REMARK = re.compile(r"(source|note|remark|comment)s?:|[#*]+ ", re.IGNORECASE)
MOST_HEADER_ROWS = 7

Cells = NDArray[np.object_]


@dataclass
class HeaderLayout:
    """Where the data are, and what the columns are called ("" where they have no name).

    `row_names` holds what each of several header rows stands for, where the file says, and `units`
    the unit under each column's name, by the column's position.
    """

    names: list[str]
    rows: NDArray[np.intp]
    passed_over: PassedOver
    row_names: list[str] = field(default_factory=list)
    units: dict[int, str] = field(default_factory=dict)


class _Top:
    """The first rows of a grid that are not blank, and what kind of cell each holds.

    `filled`, `number` and `word` describe each cell; a mark for a missing value is no word. `used`
    and `numeric` describe each column by the lower half of these rows, which is taken for data.
    """

    def __init__(self, grid: Grid, rows: NDArray[np.intp]) -> None:
        rows = rows[: max(12, min(300, 200_000 // grid.cells.shape[1]))]
        self.lines, self.widths = grid.cells.index[rows], grid.widths[rows]
        self.cells: Cells = grid.block(rows)
        text = as_arrow(self.cells.ravel().tolist())
        self.filled = self.cells != ""
        self.number = ~np.isnan(parse_numbers(text).values).reshape(self.cells.shape)
        self.word = ~self.number & ~is_missing(text).reshape(self.cells.shape)
        body = slice(len(rows) // 2, None)
        self.used = self.filled[body].mean(axis=0) > 0.5
        self.numeric = self.number[body].sum(axis=0) > self.word[body].sum(axis=0)

    def first_full_row(self) -> int:
        """The first row with a cell over nearly every column, the corner aside."""
        over = self.filled[:, self.used]
        full = (over.sum(axis=1) > 0.75 * over.shape[1]) | (
            over[:, 1:].all(axis=1) & (over.shape[1] > 1)
        )
        comment = np.array([row[0].startswith("# ") for row in self.cells])
        i = int(np.argmax(full & ~comment if (full & ~comment).any() else full))
        if self.numbers_columns(i):
            return i + 1
        # NumPy and many loggers write the header as a comment.
        named_above = (
            i and full[i - 1] and self.is_words(i - 1) and self.widths[i - 1] == self.widths[i]
        )
        return i - 1 if named_above and not self.word[i, self.numeric].any() else i

    def numbers_columns(self, i: int) -> bool:
        """Whether the row only counts the columns 1, 2, 3, ..., above a full row of names."""
        cells = self.cells[i, self.filled[i]].tolist()
        positions = np.flatnonzero(self.filled[i])
        counts = len(cells) > 2 and cells == [str(j - positions[0] + 1) for j in positions]
        if not counts or i + 2 >= len(self.cells):
            return False
        names = self.cells[i + 1, self.filled[i]]
        return bool(self.word[i + 1, self.filled[i]].all()) and len(set(names)) > len(names) / 2

    def header_under_block(self, start: int) -> int:
        """The row of names under an instrument's block of settings, means and serial numbers.

        That is the last row of words above the data, if it is apart from the row `start` and the
        rows above it do not look like the data. Otherwise 0.
        """
        words = self.word[:, self.used].all(axis=1) & self.numeric.any()
        rows = [i for i in np.flatnonzero(words[:-2]).tolist() if self._names_columns(i, start)]
        i = max(rows, default=0)
        if i - 1 in rows and any(is_unit(cell.strip("()[]"), sure=True) for cell in self.cells[i]):
            i -= 1
        distance = self.lines[i] - self.lines[start]
        if i <= start or distance <= (2 if words[start] else 1):
            return 0
        unbroken = distance == i - start and distance < MOST_HEADER_ROWS
        if unbroken and self.filled[start:i, self.numeric].mean() > 0.4 and self.used.sum() > 2:
            return 0  # one header of several rows
        dated = [looks_like_date(cell) for cell in self.cells[-1]]
        like_data = [
            k
            for k in range(i)
            if self.filled[k, self.used].all() and not self.word[k, self.numeric].any()
            if all(map(looks_like_date, self.cells[k, dated]))
        ]
        few = len(like_data) < min(8, (len(words) - i) / 2) and not any(map(self.recurs, like_data))
        parted = self.lines[i] - self.lines[i - 1] > 1 or len(like_data) < i / 2
        return i if not like_data or (few and parted) else 0

    def header_under_means(self, start: int) -> int:
        """The row of names under a sonde's row like ",,MEAN VALUE:,8.5". Otherwise 0."""
        label = next(filter(None, self.cells[start]))
        if self.filled[start, 0] or not label.endswith(":") or not self.number[start].any():
            return 0
        n_columns = np.flatnonzero(self.filled[start])[-1] + 1
        for i in range(start + 1, min(start + MOST_HEADER_ROWS, len(self.cells) - 1)):
            if self.word[i, :n_columns].all() and not self.cells[i, 0].endswith(":"):
                return i
        return 0

    def _names_columns(self, i: int, start: int) -> bool:
        """Whether a row of words is neither the row `start` again, nor a record."""
        again = i > start and (self.cells[i] == self.cells[start]).all()
        data = any(looks_like_date(cell) or cell[0] in "<>" for cell in self.cells[i, self.used])
        return not (again or data or self.recurs(i))

    def overruns(self, i: int) -> bool:
        """Whether the row has more cells than any row below it."""
        return bool(self.widths[i] > self.widths[i + 1 :].max())

    def recurs(self, i: int) -> bool:
        """Whether a label in this row comes again below it, as the labels of data do."""
        labels = self.word[i] & ~self.numeric
        same = self.cells[i + 1 :, labels] == self.cells[i, labels]
        repeated_header = (self.cells[i + 1 :] == self.cells[i]).all(axis=1)
        return bool(same[~repeated_header].any())

    def is_data(self, i: int) -> bool:
        """Whether the first full row is data already. Numbers can be names in a wide table."""
        if not self.numeric.any() or self.word[i, self.numeric].any():
            return False
        return bool(self.filled[i, self.used].all() and (self.recurs(i) or not self.word[i].any()))

    def is_words(self, i: int) -> bool:
        """Whether the row has words, and no numbers, over the columns of numbers."""
        over = self.numeric
        return self.word[i, over].any() and not self.number[i, over].any() and not self.recurs(i)

    def is_units(self, i: int) -> bool:
        """Whether a row under the header holds units of measurement, or only dashes."""
        if any(re.match(CENSORED, cell) for cell in self.cells[i]):
            return False  # "<0.1" is a word here, but a measurement all the same.
        return self.is_words(i) or not (self.word[i] | self.number[i]).any()

    def subdivides(self, start: int, i: int) -> bool:
        """Whether row `i` repeats one set of labels under each name of the rows above it."""
        above = list(zip(*_spread(self.cells[start : i + 1])[:-1], strict=True))
        under: dict[tuple[str, ...], list[str]] = {}
        for name, cell in zip(above, self.cells[i], strict=True):
            if cell and any(name):
                under.setdefault(name, []).append(cell)
        sets = [tuple(cells) for cells in under.values() if len(cells) > 1]
        return len(sets) > 1 and len(set(sets)) == 1 and len(set(sets[0])) > 1


def _rows_from_header_line(grid: Grid) -> NDArray[np.intp]:
    rows = np.flatnonzero(~grid.blank & (grid.cells.index >= (grid.options.header_line or 0)))
    if not len(rows):
        raise KronsepError(f"{grid.name} has nothing from line {grid.options.header_line} on.")
    return rows


def header_positions(grid: Grid) -> NDArray[np.intp]:
    """The positions in the grid of the rows that `find_layout` would take for the header."""
    rows = _rows_from_header_line(grid)
    start, stop, _ = _header_span(_Top(grid, rows), grid.options.header_line, None)
    return rows[start:stop]


def find_layout(grid: Grid) -> HeaderLayout:
    """Find the header and the rows of data, and account for every line that is passed over."""
    rows = _rows_from_header_line(grid)
    top = _Top(grid, rows)
    start, stop, first_data = _header_span(top, grid.options.header_line, grid.options.header_rows)
    passed_over = lines_above(grid, int(rows[start]))
    layout = HeaderLayout([""] * grid.cells.shape[1], rows[first_data:], passed_over)
    passed_over.set_aside["header"] = stop - start
    if stop > start:
        layout.names, layout.row_names = _names(top.cells[start:stop], top.numeric)
    else:
        passed_over.notes.append("The table has no header, so its columns were numbered.")
    for i in range(stop, first_data):
        cells = listing(top.cells[i, top.filled[i]], 4)
        passed_over.add("units", 1, f"Line {top.lines[i]} ({cells}) was taken for units, not data.")
        for j in np.flatnonzero(top.word[i]).tolist():
            unit = top.cells[i, j].strip("()[]")
            # Of two rows, one may hold remarks or the names of sensors.
            if j not in layout.units or is_unit(unit):
                layout.units[j] = unit
    _drop_footer(grid, layout, top)
    if stop > start:
        _drop_repeated_headers(grid, layout, top.cells[stop - 1])
        _drop_comments(grid, layout)
        _check_widths(grid, layout, int(grid.widths[rows[start:stop]].max()))
    if not len(layout.rows):
        remedy = "Choose another sheet" if len(grid.sheets) > 1 else "Export it again"
        raise KronsepError(f"{grid.name} has a header but no rows of data. {remedy}.")
    return layout


def _header_span(top: _Top, line: int | None, n_rows: int | None) -> tuple[int, int, int]:
    """The header's first row, the row after its last, and the first row of data."""
    last = len(top.cells) - 1
    start = 0 if line else top.first_full_row()
    under_block = 0 if line else top.header_under_means(start) or top.header_under_block(start)
    if under_block:
        start, line = under_block, int(top.lines[under_block])
    # A logger's line about itself is full too, but runs on past the columns.
    if not line and start < last and top.overruns(start) and top.is_words(start + 1):
        start += 1 if top.filled[start + 1, top.used].all() else 0
    if n_rows is None and not line and top.is_data(start):
        # A header that names only some of the columns is not full.
        if not (start and top.is_words(start - 1) and top.filled[start - 1].sum() > 1):
            return start, start, start
        start -= 1
    # Go down while the names are not yet distinct, or while the next row names more columns.
    stop = start + 1
    while stop < min(last, start + MOST_HEADER_ROWS):
        unique = _is_unique(top.cells[start:stop], top.numeric)
        if not unique and (top.is_words(stop) or top.subdivides(start, stop)):
            stop += 1
        elif not line and top.is_words(stop) and top.filled[stop].sum() > top.filled[start].sum():
            start, stop = stop, stop + 1
        else:
            break
    # Go up over rows of merged cells, for as long as the names are still not distinct.
    while not line and start and top.filled[start - 1].sum() > 1:
        if _is_unique(top.cells[start:stop], top.numeric):
            break
        if top.lines[start] - top.lines[start - 1] > 1:
            break
        start -= 1
    if n_rows is not None:
        return start, min(start + n_rows, last + 1), min(start + n_rows, last + 1)
    # Under a header of several rows, pandas writes the names of the label columns on a row alone.
    if stop - start > 1 and stop < last and not top.filled[stop, top.numeric][1:].any():
        stop += 1
    first_data = stop
    while first_data < min(last, stop + 2) and top.is_units(first_data):
        first_data += 1
    return start, stop, first_data


def _spread(header: Cells) -> list[list[str]]:
    """Carry each name in the upper rows to the right, over the cells merged with it."""
    upper = pd.DataFrame(header[:-1].T).replace("", None).ffill().fillna("")
    return [*upper.to_numpy().T.tolist(), header[-1].tolist()]


def _is_unique(header: Cells, numeric: NDArray[np.bool_]) -> bool:
    """Whether these rows give distinct names to over three quarters of the columns of numbers."""
    columns = zip(*_spread(header), strict=True)
    names = [name for name, wanted in zip(columns, numeric, strict=True) if wanted]
    return len(set(names)) > math.floor(0.75 * len(names)) or len(names) < 2


def _names(header: Cells, numeric: NDArray[np.bool_]) -> tuple[list[str], list[str]]:
    """The columns' names, and what each of several header rows stands for if its corner says."""
    if len(header) == 1:
        names = [" ".join(cell.split()) for cell in header[0]]
        return [re.sub(r"^# ?(?=[^\W\d])", "", names[0]), *names[1:]], []
    stubs = np.full(header.shape[1], "", object)
    if not (header[-1, numeric][1:] != "").any():
        header, stubs = header[:-1], header[-1]
    columns = list(zip(*_spread(header), strict=True))
    spans = Counter(column[0] for column in columns)
    names = []
    for j, column in enumerate(columns):
        parts = [" ".join(part.split()) for part in column if part]
        alone = not numeric[j] or (spans[column[0]] == 1 and (j == 0 or len(set(parts)) == 1))
        if not any(header[:, j]):
            parts = []
        names.append(stubs[j] or JOINER.join(parts[-1:] if alone else parts))
    corner = [cell for cell in columns[0] if cell]
    if len(set(corner)) != len(header) or not (
        stubs[0] or all(map(FACTOR_WORDS.fullmatch, corner))
    ):
        return names, []
    return [stubs[0] or "unit", *names[1:]], corner


def _drop_footer(grid: Grid, layout: HeaderLayout, top: _Top) -> None:
    """Leave out totals, and remarks in a single cell, at the end of the table."""
    dropped = []
    tail = layout.rows[1:][-20:][::-1]
    for at, row in zip(tail, grid.block(tail), strict=True):
        cells = [cell for cell in row if cell]
        remark = len(cells) == 1 and top.used.sum() > 2 and not cells[0].isalnum()
        if not (remark or _REMARK.match(cells[0]) or TOTAL.fullmatch(cells[0])):
            break
        if (grid.cells[list(row).index(cells[0])].iloc[layout.rows[0] : at] == cells[0]).any():
            break
        dropped.append(f"line {grid.cells.index[at]} (“{cells[0][:40]}”)")
    if dropped:
        layout.rows = layout.rows[: -len(dropped)]
        note = f"Passed over below the table: {listing(reversed(dropped), 20)}."
        layout.passed_over.add("totals and remarks", len(dropped), note)


def _drop_repeated_headers(grid: Grid, layout: HeaderLayout, header: Cells) -> None:
    rows = layout.rows
    for j, name in enumerate(header):
        if len(rows):
            rows = rows[(grid.cells[j] == name).to_numpy()[rows]]
    if len(rows):
        layout.rows = np.setdiff1d(layout.rows, rows, assume_unique=True)
        lines = listing(grid.cells.index[rows])
        note = f"The header comes again on line {lines}, and was passed over there."
        layout.passed_over.add("repeated headers", len(rows), note)


def _drop_comments(grid: Grid, layout: HeaderLayout) -> None:
    """Leave out lines among the data that start with "# " and a word, unless most do."""
    comment = matches(grid.columns[0], r"^# +\pL")[layout.rows]
    if 0 < comment.sum() < len(comment) / 2:
        lines = listing(grid.cells.index[layout.rows[comment]])
        layout.rows = layout.rows[~comment]
        note = f"Passed over as comments: line {lines}."
        layout.passed_over.add("comments", int(comment.sum()), note)


def _check_widths(grid: Grid, layout: HeaderLayout, n_names: int) -> None:
    """Refuse lines whose cells would land under the wrong names."""
    widths = grid.widths[layout.rows]
    if len(widths) and (widths == n_names + 1).all():
        first, last = (grid.cells[j].iloc[layout.rows] for j in (0, n_names))
        counted = first.str.fullmatch(r"\d+").all() or grid.delimiter == " "
        if counted and first.is_unique and (last != "").all():
            layout.names = ["row", *layout.names[:-1]]
            note = "The first column has no name, and was taken for R's row names."
            layout.passed_over.notes.append(note)
            return
    wrong = (widths < n_names) & (grid.delimiter == " ")
    for j in range(n_names, grid.cells.shape[1]):
        wrong |= (grid.cells[j] != "").to_numpy()[layout.rows]
    if wrong.any():
        at = int(wrong.argmax())
        raise KronsepError(
            f"{grid.name}, line {grid.cells.index[layout.rows[at]]} has "
            f"{count(widths[at], 'cell')}, but the header has {n_names}. Give every column a name, "
            "put quotation marks around a cell that holds the separator (such as a decimal "
            "comma), and write NA for a missing value."
        )
