"""Read the Tucson decadal formats: ring widths (.rwl) and chronologies (.crn)."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from kronsep_core.errors import KronsepError
from kronsep_core.text import listing
from kronsep_core.wood.base.width_series import WidthSeries

_PER_MM = {999: 100, -9999: 1000}  # the mark that closes a series also gives its unit
_NO_INDEX = 9990
_FIXED = re.compile(
    r"(.{7}(?=-\d{4})|.{8})( *-?\d+)(?<=^.{12})((?:[ \d-]{5}\d){1,11})(\s+[^\W\d].*)?"
)
_SPACED = re.compile(r"\s*(\S+)\s+(-?\d{1,5})((?:\s+-?\d{1,6}){1,11})(\s+[^\W\d].*)?")
_JOINED = re.compile(r"(\S{7}(?=-\d{4})|\S{8})(-?\d{3,4})((?:\s+-?\d{1,6}){1,11})(\s+[^\W\d].*)?")
_INDICES = re.compile(r"(.{6})([ \d-]{3}\d)((?:[ \d]{3}\d[ \d]{2}\d){1,10})(\s.*|[^\W\d].*)?")
_HEADER = re.compile(r".{6,8} ?[123] +\S.*|\S+\s+[123]\s+.*[^\W\d].*|\s*#.*")
_NOT_WIDTH = re.compile(r"DENSITY_\w+|WIDTH_(EARLY|LATE)\w*|LATEWOOD_PERCENT")


class _Row(NamedTuple):
    name: str
    year: int
    values: list[int]
    line: int

    def leads_to(self, other: "_Row") -> bool:
        return (self.name, self.year + len(self.values)) == (other.name, other.year)


@dataclass
class _Stretch:
    """Rows that follow on from each other."""

    name: str
    year: int
    line: int
    values: list[int] = field(default_factory=list)
    per_mm: int | None = None


def is_tucson(lines: list[str]) -> bool:
    """Whether these first lines of a file step from one decade to the next."""
    for rows in (_width_rows(lines), _index_rows(lines)):
        steps = [a.leads_to(b) and b.year % 10 == 0 for a, b in itertools.pairwise(rows)]
        marked = any(len(row.values) == 10 or row.values[-1] in _PER_MM for row in rows)
        if any(steps) and marked and 3 * sum(steps) >= len(rows):
            return True
    return False


def read_tucson(name: str, lines: list[str]) -> list[WidthSeries]:
    rows, indices = _width_rows(lines), _index_rows(lines)
    if _steps(indices) > _steps(rows):
        return list(_chronologies(indices))
    if not rows:
        raise KronsepError(
            f"{name} holds no ring widths. In a Tucson file each line has a series' name, a year "
            "and up to ten widths."
        )
    _check_other_lines(name, lines, rows)
    series = _floating(_joined(name, _runs(name, rows)))
    if other := _NOT_WIDTH.search(" ".join(lines[: rows[0].line - 1])):
        note = f"The header of {name} says {other[0]}, yet its values were read as ring widths."
        return [replace(s, notes=(*s.notes, note)) for s in series]
    return series


def _steps(rows: list[_Row]) -> int:
    return sum(a.leads_to(b) for a, b in itertools.pairwise(rows))


def _width_rows(lines: list[str]) -> list[_Row]:
    """By the standard's columns, or by spaces if more rows then follow on from each other."""
    fixed = list(_rows(lines, _FIXED, _SPACED, _JOINED))
    if _steps(fixed) > 0.6 * sum(map(bool, lines)):
        return fixed
    others = (list(_rows(lines, *order, _FIXED)) for order in ([_SPACED], [_JOINED, _SPACED]))
    return max(fixed, *others, key=_steps)


def _rows(lines: list[str], *layouts: re.Pattern[str]) -> Iterator[_Row]:
    for number, line in enumerate(lines, 1):
        for layout in layouts if len(line) < 200 and not line.startswith("#") else ():
            if found := layout.fullmatch(line):
                cells = re.findall(".{6}", found[3]) if layout is _FIXED else found[3].split()
                try:
                    yield _Row(found[1].strip(), int(found[2]), list(map(int, cells)), number)
                except ValueError:
                    continue
                break


def _check_other_lines(name: str, lines: list[str], rows: list[_Row]) -> None:
    """Titles and headers may stand anywhere. A line of a series must be read."""
    read, names = {row.line for row in rows}, tuple({row.name for row in rows} - {""})
    for number, line in enumerate(lines, 1):
        if number in read or not line.startswith(names) or _HEADER.fullmatch(line[:200]):
            continue
        if len(re.findall(r"\s-?\d+(?!\S)", line)) >= 2:
            raise KronsepError(
                f"Line {number} of {name} is not a name, a year and up to ten whole numbers: "
                f"“{' '.join(line.split())[:80]}”. Mend that line."
            )


def _runs(name: str, rows: list[_Row]) -> list[_Stretch]:
    runs: list[_Stretch] = []
    for before, row in zip([None, *rows], rows, strict=False):
        if before is None or -9999 in before.values or not before.leads_to(row):
            if before and before.name == row.name and not set(before.values) & set(_PER_MM):
                raise KronsepError(
                    f"Line {row.line} of {name} goes on with {row.name} in {row.year}, but the "
                    f"line before it ends in {before.year + len(before.values) - 1}. A width or a "
                    "line is lost or doubled there. Mend it."
                )
            runs.append(_Stretch(row.name, row.year, row.line))
        runs[-1].values += row.values
    for run in runs:
        end = len(run.values)
        while end > 1 and run.values[end - 1] in (0, _NO_INDEX, -999):  # filling after the mark
            end -= 1
        if -9999 in run.values:
            run.values, run.per_mm = run.values[: run.values.index(-9999)], 1000
        elif run.values[end - 1] == 999:
            while end > 0 and run.values[end - 1] == 999:
                end -= 1
            run.values, run.per_mm = run.values[:end], 100
    return runs


def _joined(name: str, runs: list[_Stretch]) -> list[WidthSeries]:
    """Parts under one name are one series with a gap, unless they share years."""
    units = {run.per_mm for run in runs} - {None}
    series: list[WidthSeries] = []
    latest: dict[str, int] = {}
    for run in runs:
        if run.per_mm is None and len(units) != 1:
            raise KronsepError(
                f"Series {run.name} of {name} (from line {run.line}) has no end mark, so its unit "
                "is unknown and it may be cut short. After its last width put 999 for 0.01 mm, "
                "or -9999 for 0.001 mm."
            )
        if max(run.values, default=0) <= 0:
            continue
        part = _series(run, run.per_mm or next(iter(units)) or 100)
        earlier = series[latest[run.name]] if run.name in latest else None
        if earlier is not None and 0 <= (gap := run.year - earlier.years[-1] - 1) < 1000:
            widths = np.concatenate([earlier.widths, np.full(gap, np.nan), part.widths])
            notes = (*earlier.notes, *part.notes)
            series[latest[run.name]] = replace(part, widths=widths, notes=notes)
        else:
            latest[run.name] = len(series)
            series.append(part)
    return series


def _series(run: _Stretch, per_mm: int) -> WidthSeries:
    values, notes = np.array(run.values, dtype=float), []
    if run.per_mm is None:
        notes.append(
            f"{run.name} has no end mark, and may be cut short. It was read in "
            f"{1 / per_mm:g} mm like the other series."
        )
    # Some laboratories put the end mark for a ring that they could not measure.
    lost = (values < 0) | ((values == 999) & (per_mm == 100) & (np.median(values) < 333))
    values[lost] = np.nan
    return WidthSeries(run.name, values / per_mm, run.year + values.size - 1, notes=tuple(notes))


def _floating(series: list[WidthSeries]) -> list[WidthSeries]:
    """By custom an undated series starts in year 1. Among dated ones of that age it is dated."""
    dated = [s.years for s in series if s.years[0] != 1]
    if any(years[0] < 300 and years[-1] > 0 for years in dated):
        return series
    return [replace(s, last_year=None) if s.years[0] == 1 else s for s in series]


def _index_rows(lines: list[str]) -> list[_Row]:
    """Each value has its number of trees beside it, and a line is filled to its whole decade."""
    rows = []
    for number, line in enumerate(lines, 1):
        if found := _INDICES.fullmatch(line[:200]):
            try:
                year, values = int(found[2]), [int(v[:4]) for v in re.findall(".{7}", found[3])]
            except ValueError:
                continue
            name = " ".join([found[1].strip(), *(found[4] or "").split()[:1]])
            rows.append(_Row(name, year - year % 10 if len(values) == 10 else year, values, number))
    return rows


def _chronologies(rows: list[_Row]) -> Iterator[WidthSeries]:
    """The first chronology of each site: the others are versions of it."""
    starts = [0, *(i + 1 for i, (a, b) in enumerate(itertools.pairwise(rows)) if not a.leads_to(b))]
    blocks = [rows[a:b] for a, b in itertools.pairwise([*starts, len(rows)]) if b - a > 1]
    for _, versions in itertools.groupby(blocks, lambda block: block[0].name[:5]):
        block, *others = versions
        values = np.array([value for row in block for value in row.values], dtype=float)
        values[values == _NO_INDEX] = np.nan
        notes = [f"{block[0].name} is a chronology: its values are indices, not mm."]
        if others:
            notes.append(f"Its other versions were not read: {listing(b[0].name for b in others)}.")
        last = block[0].year + values.size - 1
        yield WidthSeries(block[0].name, values / 1000, last, chronology=True, notes=tuple(notes))
