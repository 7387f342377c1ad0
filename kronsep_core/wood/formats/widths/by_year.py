"""Read ring widths from a table with one row a year and one column a series, or the reverse.

That is how spreadsheets, dplR's R objects and the templates of NOAA's tree-ring archive hold them.
"""

import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from kronsep_core.data.cells import as_arrow, matches, parse_numbers
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.io.grid import Grid
from kronsep_core.text import listing
from kronsep_core.wood.base.width_series import MAX_RINGS, WidthSeries
from kronsep_core.wood.formats.widths.collection import Collection

MAX_WIDTH_CELLS = 5_000_000
WIDTH_UNITS = {"1/100 mm": 0.01, "1/1000 mm": 0.001, "1/10 mm": 0.1, "mm": 1.0}

_WHOLE = r"^-?\d{1,5}(\.0+)?$"
_YEAR_CELL = r"(?i)^(years?|yrs?|age[\W_]*(ce|ad))$"
_YEAR = re.compile(
    r"(?i)(cal\w*\W?)?(years?|yrs?|jahre?|ann[eé]es?|a[nñ]os?|anno|[aå]r|rok|vuosi)"
    r"([\W_]*(ce|ad)\W*)?|age[\W_]*(ce|ad)\W*"
)
_NO_NAME = re.compile(r"(?i)|row name|index|x|unnamed: 0")
_LABEL = re.compile(r"(?i)scan|file|sample|tree|core|radius|series|direction|height|group|site")
_SAMPLE_DEPTH = re.compile(r"(?i)(samp(le)?[\W_]*)?depth|n|num\W*samp\w*|sample[\W_]*size|count")
_INDEX = re.compile(
    r"(?i)(.*[\W_])?(standard|residual|arstan|std|res|ars|trsgi|rwi)|\w+std|\w{3}res"
)
# The short words may also be the code of a site, with a tree's number after it.
_NOT_A_WIDTH = re.compile(
    r"(?i)(?<![a-z])((densit\w*|dens|dichte|mxd|distance|position|limits?|temp|temperature|rain"
    r"|rainfall|precip\w*|january)(?![a-z])|(ct|hu|dist|pos|ring|age|jan)(?![a-z])(?![\W_]*(\d|w)))"
)
_UNIT = re.compile(
    r"(?i)(?:^|[\s_(\[]+)(?:(?:1/(?P<part>10{1,3})|(?P<times>0[.,]0{0,2}1)) ?)?"
    r"(?P<unit>mm|cm|[µμu]m|(?:milli|centi|micro)met(?:er|re)s?|microns?)[)\]]?$"
)
_WIDEST_USUAL_MM = 30  # Few trees add more in most years, so larger numbers are in another unit.

Cells = NDArray[np.object_]


class WidthUnitError(KronsepError):
    """A table of widths that does not show its unit, so the user has to say.

    Attributes
    ----------
    question : str
        What to ask.
    choices : dict
        Each answer in words, with the length of its unit in mm.
    """

    def __init__(self, file: str, usual: float) -> None:
        self.question = f"{file} holds ring widths such as {usual:g}. In what unit are they?"
        self.choices = {
            f"{unit} ({usual:g} is {usual * mm:g} mm)": mm for unit, mm in WIDTH_UNITS.items()
        }
        super().__init__(
            f"{self.question} Give --width-unit 0.01 (unit_mm=0.01) for hundredths of a "
            "millimetre, 0.001 for thousandths, or 1 for millimetres."
        )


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


def find(grid: Grid) -> YearTable | None:
    """The table by year in a grid; None if it holds something else, such as a density profile."""
    if len(grid.cells) > MAX_RINGS + 1000:
        return None
    rows = np.flatnonzero(~grid.blank)
    lines = grid.cells.index.to_numpy()[rows]
    # The years are in a column named so, or else in the first or after one that counts the rows.
    named = [j for j, column in enumerate(grid.columns) if matches(column[:200], _YEAR_CELL).any()]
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
        cells[0, 0] = ""  # The corner names the series, and not the years.
    elif grid.widths[rows[0]] == grid.widths[rows[1]] - 1 and not _YEAR.fullmatch(cells[0, 0]):
        cells[0] = np.roll(cells[0], 1)  # R leaves its row names without a header.
    tables = (_table(grid, cells, j, lines) for j in candidates)
    return next((table for table in tables if table and _holds_widths(table)), None)


def _year_rows(cells: list[str]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The positions of the whole numbers among some cells, and those numbers."""
    rows = np.flatnonzero(matches(as_arrow(cells), _WHOLE))
    return rows, np.array([int(float(cells[i])) for i in rows], np.intp)


def _count_years(cells: list[str]) -> bool:
    """Whether most of the whole numbers among the cells count up, or down, by one."""
    steps = np.diff(_year_rows(cells)[1])
    return len(steps) > 1 and max(np.mean(steps == 1), np.mean(steps == -1)) > 0.75


def _table(grid: Grid, cells: Cells, column: int, lines: NDArray[np.intp]) -> YearTable | None:
    """The table whose years are in this column of `cells`."""
    rows, years = _year_rows(cells[:, column].tolist())
    if not _count_years(cells[:, column].tolist()) or rows[0] == 0:
        return None
    header, units = rows[0] - 1, [""] * cells.shape[1]
    filled = [cell for cell in np.delete(cells[header], column) if cell]
    under_names = _YEAR.fullmatch(cells[header - 1, column]) and len(set(filled)) < 3
    if header and (under_names or (filled and all(map(_UNIT.fullmatch, filled)))):
        header, units = header - 1, cells[header].tolist()
    title = cells[header, column].lstrip("# ")
    # Without a name, numbers from 0 or 1 count the samples of a profile.
    calendar = years.min() not in (0, 1) and 1000 < years.max() < 2100
    if not (_YEAR.fullmatch(title) or (calendar and _NO_NAME.fullmatch(title))):
        return None
    used = [j for j in range(cells.shape[1]) if j != column and any(cells[rows, j])]
    if used[:1] == [0] and _NO_NAME.fullmatch(cells[header, 0]) and _count_years([*cells[rows, 0]]):
        used = used[1:]  # It only counts the rows.
    notes = list(grid.notes)
    empty = [name for j, name in enumerate(cells[header]) if name and not any(cells[rows, j])]
    if empty:
        notes.append(f"{grid.name} has no widths for {listing(empty)}.")
    others = np.setdiff1d(np.arange(rows[0], len(cells)), rows)
    if len(others):
        notes.append(
            f"Passed over in {grid.name} for having no year: line {listing(lines[others])}."
        )
    return YearTable(
        grid.name,
        years,
        lines[rows],
        [cells[header, j] or f"column {j + 1}" for j in used],
        [units[j] for j in used],
        cells[rows][:, used],
        [",".join(row).rstrip(",") for row in cells[:header, :12]],
        notes,
    )


def _holds_widths(table: YearTable) -> bool:
    """Tables of climate, of ring limits and of a core's densities also have one row a year."""
    if not table.names or any(map(_NOT_A_WIDTH.search, table.names)):
        return False
    if any(_LABEL.fullmatch(name) for name in table.names):
        return False  # A list of scans may happen to have a year for each.
    values = _numbers(table.cells[:, :20])[0]
    columns = [column[~np.isnan(column)] for column in values.T]
    varying = [len(column) < 6 or not (np.diff(column) > 0).all() for column in columns]
    return any(len(column) and varies for column, varies in zip(columns, varying, strict=True))


def _numbers(cells: Cells) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The cells as numbers, and which of them are neither a number nor missing."""
    numbers = parse_numbers(as_arrow(cells.ravel().tolist()))
    values = numbers.values
    for mark, doubtful in numbers.doubtful.items():
        # 1,234 is a decimal among widths like 0,987, and groups thousands among those like 987.
        plain = np.delete(numbers.values, doubtful)
        if mark not in numbers.marks and (plain > _WIDEST_USUAL_MM).sum() > (plain > 0).sum() / 2:
            values = numbers.with_decimal("." if mark == "," else ",")
    return values.reshape(cells.shape), numbers.bad.reshape(cells.shape)


def read(table: YearTable, unit_mm: float | None) -> Collection:
    """The series of a table. `unit_mm` is for a table that neither states nor shows its unit."""
    _check_years(table)
    values, bad = _numbers(table.cells)
    values = np.where((values < 0) | (values == _stated_missing(table.above)), np.nan, values)
    found, described = Collection(notes=list(table.notes)), _noaa_variables(table.above)
    without_unit, others = [], []
    for j, title in enumerate(table.names):
        quantity, unit = described.get(title.casefold(), ("", table.units[j] or title))
        is_index = bool(_INDEX.fullmatch(title)) or "index" in quantity
        if _SAMPLE_DEPTH.fullmatch(title) or (
            quantity and not is_index and "width" not in quantity
        ):
            others.append(title)
            continue
        name = re.sub("(?i)[ _]raw$", "", _UNIT.sub("", title)) or title
        with found.reading(name):
            if bad[:, j].any():
                i = int(bad[:, j].argmax())
                raise KronsepError(
                    f"{table.file} has “{table.cells[i, j][:20]}” for its width in "
                    f"{table.years[i]}. Correct it, or leave the cell empty."
                )
            series = _series(name, table.years, values[:, j])
            mm = _stated_unit(unit)
            if is_index:
                note = f"{name} is a chronology: its values are indices, not mm."
                series = replace(series, chronology=True, notes=(note,))
            elif mm is None:
                without_unit.append(len(found.series))
            if "wood" in quantity:
                note = f"{table.file} gives {quantity}, which was read as ring width."
                series = replace(series, notes=(*series.notes, note))
            found.series.append(_scaled(series, mm or 1.0))
    if without_unit:
        _settle_unit(table.file, found, without_unit, unit_mm)
    if others:
        found.notes.append(f"Passed over in {table.file} as no ring widths: {listing(others)}.")
    if sum(s.chronology for s in found.series) > 1:
        found.series = [
            replace(s, version_of=table.file) if s.chronology else s for s in found.series
        ]
    return found


def _check_years(table: YearTable) -> None:
    steps = np.diff(table.years)
    backward = np.flatnonzero(steps * np.sign(np.median(steps)) <= 0)
    if len(backward):
        i = backward[0] + 1
        raise KronsepError(
            f"Line {table.lines[i]} of {table.file} has the year {table.years[i]} after "
            f"{table.years[i - 1]}. Give each year one row, in order."
        )


def _noaa_variables(above: list[str]) -> dict[str, tuple[str, str]]:
    """Each column's quantity and unit, from lines like "## A1_raw  total ring width,,,meter"."""
    lines = (re.match(r"##\s*([^\s,]+)[\s,]+([^,]*),[^,]*,[^,]*,\s*([^,]*)", x) for x in above)
    return {
        found[1].casefold(): (found[2].strip().lower(), found[3].strip())
        for found in lines
        if found
    }


def _stated_missing(above: list[str]) -> float:
    found = re.search(r"(?im)^#\W*missing[_ ]values?:[\s,]*(\d+\.?\d*)$", "\n".join(above))
    return float(found[1]) if found else np.nan


def _stated_unit(text: str) -> float | None:
    """The length in mm of the unit that `text` ends with, as in "OAK1 (1/100 mm)"."""
    found = _UNIT.search(text)
    if not found:
        return None
    unit = found["unit"].lower()
    mm = 1.0 if unit.startswith(("mm", "mil")) else 10.0 if unit.startswith("c") else 0.001
    return mm * float((found["times"] or "1").replace(",", ".")) / int(found["part"] or 1)


def _series(name: str, years: NDArray[np.intp], values: NDArray[np.float64]) -> WidthSeries:
    """One column, without the zeros that spreadsheets put before and after a series."""
    measured = years[values > 0]
    if not len(measured):
        raise KronsepError(f"Series {name} holds no ring widths.")
    first, last = int(measured.min()), int(measured.max())
    inside = (first <= years) & (years <= last)
    widths = np.full(last - first + 1, np.nan)
    widths[years[inside] - first] = values[inside]
    notes = []
    if (values[~inside] == 0).any():
        notes.append(f"The zeros of {name} outside {first} to {last} were read as empty cells.")
    # A table that was made from a Tucson file may have kept its end marks.
    if widths[-1] == 999 and np.nanmedian(widths) < 333:
        widths[-1] = np.nan
        notes.append(f"The last value of {name}, 999, was read as an end mark.")
    # By custom, undated series count their rings from 1.
    undated = years.min() == 1 and years.max() < 1000
    return WidthSeries(name, widths, None if undated else last, notes=tuple(notes))


def _scaled(series: WidthSeries, mm: float) -> WidthSeries:
    return series if mm == 1 else replace(series, widths=np.round(series.widths * mm, 9))


def _settle_unit(file: str, found: Collection, unsettled: list[int], unit_mm: float | None) -> None:
    """Small numbers with decimals are mm. For any others the user has to give the unit."""
    values = np.concatenate([found.series[i].widths for i in unsettled])
    values = np.sort(values[values > 0])
    usual = float(values[len(values) // 2])
    if (values % 1 != 0).any() and usual <= _WIDEST_USUAL_MM:
        unused = "" if unit_mm in (None, 1) else " The unit that was given is for whole numbers."
        found.notes.append(f"{file} gives no unit, and its widths were read as mm.{unused}")
        return
    if unit_mm is None:
        raise WidthUnitError(file, usual)
    if not 0 < unit_mm < np.inf:
        raise KronsepError(
            f"The unit of the widths is a length in mm, such as 0.01, not {unit_mm}."
        )
    for i in unsettled:
        found.series[i] = _scaled(found.series[i], unit_mm)
    found.notes.append(f"The widths of {file} were read in units of {unit_mm:g} mm.")
