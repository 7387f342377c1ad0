"""Find a table with one row a year and one column a series, or the reverse, in a grid of cells."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data.cells import as_arrow, matches, parse_numbers
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.io.grid import Grid
from kronsep_core.io.headers import MOST_HEADER_ROWS, Cells
from kronsep_core.text import listing
from kronsep_core.wood.base.width_series import MAX_RINGS

MAX_WIDTH_CELLS = 5_000_000

# R puts an X before a year that is the name of a column.
_WHOLE = r"^(-?\d{1,5}([.,]0+)?|X\d{4})$"
_GROUPED = re.compile(r"(\d)[\s.,'’](\d{3})")
_NOAA_VARIABLE = re.compile(r"##\s*([^\s,]+)[\s,]+([^,]*),[^,]*,[^,]*,\s*([^,]*)")
_YEAR = re.compile(
    r"(?i)(cal\w*\W?)?(years?|yrs?|jahre?|ann[eé]es?|a[nñ]os?|anno|[aå]r|rok|vuosi)"
    r"([\W_]*(ce|ad)\W*)?|age[\W_]*(ce|ad)\W*"
)
_NO_NAME = re.compile(r"(?i)|row name|index|x|unnamed: 0")
_LABEL = re.compile(r"(?i)scan|file|sample|tree|core|radius|series|direction|height|group|site")
# The short words may also be the code of a site, with a tree's number after it.
_NOT_A_WIDTH = re.compile(
    r"(?i)(?<![a-z])((densit\w*|dens|dichte|mxd|distance|position|limits?|temp|temperature|rain"
    r"|rainfall|precip\w*|january)(?![a-z])|(ct|hu|dist|pos|ring|age|jan)(?![a-z])(?![\W_]*(\d|w)))"
)
UNIT = re.compile(
    r"(?i)(?:^|[\s_(\[]+)(?:(?:1/(?P<part>10{1,3})|(?P<times>0[.,]0{0,2}1)) ?)?"
    r"(?P<unit>mm|cm|[µμu]m|(?:milli|centi|micro)met(?:er|re)s?|microns?)[)\]]?$"
)
WIDEST_USUAL_MM = 30  # Few trees add more in most years, so larger numbers are in another unit.


@dataclass(frozen=True, eq=False)
class YearTable:
    """The cells of a table by year, with one row for each of `years` and one column a name.

    `lines` holds the line of each row, `units` the cells of a row of units, and `above` the lines
    over the header.
    """

    file: str
    years: NDArray[np.intp]
    lines: NDArray[np.intp]
    names: list[str]
    units: list[str]
    cells: Cells
    above: list[str]
    notes: list[str]

    def described(self) -> list[tuple[str, str]]:
        """Each column's quantity ("" if none is stated), and the text that may end in its unit.

        NOAA gives both in lines like "## A1_raw  total ring width,,,millimeter", with "_" for any
        space in the name.
        """
        lines = filter(None, map(_NOAA_VARIABLE.match, self.above))
        stated = {line[1].casefold(): (line[2].strip().lower(), line[3].strip()) for line in lines}
        return [
            stated.get(name.casefold().replace(" ", "_"), ("", unit or name))
            for name, unit in zip(self.names, self.units, strict=True)
        ]


def find(grid: Grid) -> YearTable | None:
    """The table by year in a grid; None if it holds something else, such as a density profile."""
    if len(grid.cells) > MAX_RINGS + 1000:
        return None
    rows = np.flatnonzero(~grid.blank)
    lines = grid.cells.index.to_numpy()[rows]
    # The years are in a column named so, or else in the first or after one that counts the rows.
    title = f"^(?:{_YEAR.pattern})$"
    named = [j for j, column in enumerate(grid.columns) if matches(column[:200], title).any()]
    candidates = [j for j in named[:3] or (0, 1) if j < len(grid.columns)]
    down = any(_count_years(grid.columns[j].to_pylist()) for j in candidates)
    if not down and not any(_count_years(row.tolist()) for row in grid.block(rows[:5])):
        return None
    if grid.cells.size > MAX_WIDTH_CELLS:
        raise LimitError(f"{grid.name} has over {MAX_WIDTH_CELLS:,} cells of widths. Split it.")
    cells = grid.block(rows)
    if not down:
        top = next(i for i, row in enumerate(cells) if _count_years(row.tolist()))
        cells, lines = cells[top:].T.copy(), np.arange(1, cells.shape[1] + 1)
        candidates = [0]
        # The corner names the series, and not the years.
        cells[0, 0] = "year" if _is_calendar(_year_rows(cells[:, 0].tolist())[1]) else ""
    elif grid.widths[rows[0]] == grid.widths[rows[1]] - 1 and not _YEAR.fullmatch(cells[0, 0]):
        cells[0] = np.roll(cells[0], 1)  # R leaves its row names without a header.
    tables = (_table(grid, cells, j, lines, "line" if down else "column") for j in candidates)
    found = next((table for table in tables if table and _holds_widths(table)), None)
    if found and any(map(_YEAR.fullmatch, found.names)):
        raise KronsepError(
            f"{grid.name} has several columns of years. Put all its series beside one such column, "
            "or save each part as a file of its own."
        )
    return found


def _year_rows(cells: list[str]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The positions of the whole numbers among some cells, and those numbers."""
    if any(map(_YEAR.fullmatch, cells[:200])):
        # Under the name "year", 1,941 and 1.941 can only be the year 1941.
        grouped = [_GROUPED.fullmatch(cell) for cell in cells]
        if any(found and found[2] != "000" for found in grouped):
            cells = [g[1] + g[2] if g else cell for g, cell in zip(grouped, cells, strict=True)]
    rows = np.flatnonzero(matches(as_arrow(cells), _WHOLE))
    years = [int(re.split("[.,]", cells[i].lstrip("X"))[0]) for i in rows]
    return rows, np.array(years, np.intp)


def _is_calendar(years: NDArray[np.intp]) -> bool:
    """Whether numbers without a name are years. Those from 0 or 1 count a profile's samples."""
    return bool(years.min() not in (0, 1) and 1000 < years.max() < 2100)


def _count_years(cells: list[str]) -> bool:
    """Whether most of the whole numbers among the cells count up, or down, by one."""
    steps = np.diff(_year_rows(cells)[1])
    return len(steps) > 1 and max(np.mean(steps == 1), np.mean(steps == -1)) > 0.75


def _table(
    grid: Grid, cells: Cells, column: int, lines: NDArray[np.intp], line_word: str
) -> YearTable | None:
    """The table whose years are in this column of `cells`. `line_word` is what `lines` count."""
    rows, years = _year_rows(cells[:, column].tolist())
    if not _count_years(cells[:, column].tolist()) or rows[0] == 0:
        return None
    header, units = _header(cells[: rows[0]], column)
    title = cells[header, column].lstrip("# ")
    if not (_YEAR.fullmatch(title) or (_is_calendar(years) and _NO_NAME.fullmatch(title))):
        return None
    # A column that only repeats the years is no series.
    used = [
        j
        for j in range(cells.shape[1])
        if any(cells[rows, j]) and (cells[rows, j] != cells[rows, column]).any()
    ]
    if used[:1] == [0] and _NO_NAME.fullmatch(cells[header, 0]) and _count_years([*cells[rows, 0]]):
        used = used[1:]  # It only counts the rows.
    notes = list(grid.notes)
    empty = [name for j, name in enumerate(cells[header]) if name and not any(cells[rows, j])]
    if empty:
        notes.append(f"{grid.name} has no widths for {listing(empty)}.")
    others = np.setdiff1d(np.arange(header + (2 if any(units) else 1), len(cells)), rows)
    if len(others):
        notes.append(
            f"Passed over in {grid.name} for having no year: {line_word} {listing(lines[others])}."
        )
    return YearTable(
        grid.name,
        years,
        lines[rows],
        _names(cells[: rows[0]], header, used),
        [units[j] for j in used],
        cells[rows][:, used],
        [",".join(row).rstrip(",") for row in cells[:header, :12]],
        notes,
    )


def _header(top: Cells, column: int) -> tuple[int, list[str]]:
    """Among the rows above the years, the position of the names; and the units under them."""
    last, no_units = len(top) - 1, [""] * top.shape[1]
    corner = top[last, column].lstrip("# ")
    filled = [cell for cell in np.delete(top[last], column) if cell]
    if last and filled and all(map(UNIT.fullmatch, filled)):
        return last - 1, top[last].tolist()
    nearest = range(last - 1, max(last - MOST_HEADER_ROWS, -1), -1)
    named = next((i for i in nearest if _YEAR.fullmatch(top[i, column])), None)
    if named is None or _YEAR.fullmatch(corner):
        return last, no_units
    if re.search(r"\w", corner) and not _YEAR.fullmatch(corner.strip("()")):
        return named, no_units  # Rows such as "species" or "diameter" describe the trees.
    if named == last - 1 and len(set(filled)) < 3:
        return named, top[last].tolist()
    return last, no_units


def _names(top: Cells, header: int, used: list[int]) -> list[str]:
    """The names of these columns. They may take two rows, as a tree's over those of its cores."""
    names = top[header, used].tolist()
    if len(set(names) - {""}) < len(names) and len(top) > 1:
        upper = min(header, len(top) - 2)
        trees = pd.Series(top[upper, used]).replace("", None).ffill().fillna("")
        both = [f"{a} {b}".strip() for a, b in zip(trees, top[upper + 1, used], strict=True)]
        if len(set(both) - {""}) == len(both):
            return both
    return [name or f"column {j + 1}" for name, j in zip(names, used, strict=True)]


def _holds_widths(table: YearTable) -> bool:
    """Tables of climate, of ring limits and of a core's densities also have one row a year."""
    if any("width" in quantity for quantity, _ in table.described()):
        return True
    if not table.names or any(map(_NOT_A_WIDTH.search, table.names)):
        return False
    if any(_LABEL.fullmatch(name) for name in table.names):
        return False  # A list of scans may happen to have a year for each.
    values = as_numbers(table.cells[:, :20])[0]
    columns = [column[~np.isnan(column)] for column in values.T]
    varying = [len(column) < 6 or not (np.diff(column) > 0).all() for column in columns]
    return any(len(column) and varies for column, varies in zip(columns, varying, strict=True))


def as_numbers(cells: Cells) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The cells as numbers, and which of them are neither a number nor missing."""
    numbers = parse_numbers(as_arrow(cells.ravel().tolist()))
    values = numbers.values
    for mark, doubtful in numbers.doubtful.items():
        # 1,234 is a decimal among widths like 0,987, and groups thousands among those like 987.
        plain = np.delete(numbers.values, doubtful)
        if mark not in numbers.marks and (plain > WIDEST_USUAL_MM).sum() > (plain > 0).sum() / 2:
            values = numbers.with_decimal("." if mark == "," else ",")
    return values.reshape(cells.shape), numbers.bad.reshape(cells.shape)
