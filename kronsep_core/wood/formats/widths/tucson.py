"""The Tucson decadal formats: read widths (.rwl) and chronologies (.crn), and write widths."""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from kronsep_core.errors import KronsepError
from kronsep_core.text import listing
from kronsep_core.wood.base.width_series import WidthSeries
from kronsep_core.wood.formats.widths import crn
from kronsep_core.wood.formats.widths.collection import Collection
from kronsep_core.wood.formats.widths.names import short_names
from kronsep_core.wood.formats.widths.tucson_lines import (
    END_MARKS,
    LONGEST_GAP,
    NO_INDEX,
    UNMEASURED,
    DecadeLine,
    count_steps,
    mended,
    owner,
    unread_lines,
    width_lines,
)


@dataclass
class _Part:
    """Values under one name that run up to an end mark. `per_mm` is None where there is none."""

    name: str
    year: int
    line: int
    values: list[int] = field(default_factory=list)
    per_mm: int | None = None


def recognises(lines: list[str]) -> bool:
    """Whether these first lines of a file step from one decade to the next."""
    for rows in (width_lines(lines), crn.index_lines(lines)):
        steps = [a.leads_to(b) and b.year % 10 == 0 for a, b in itertools.pairwise(rows)]
        marked = any(len(row.values) == 10 or row.values[-1] in END_MARKS for row in rows)
        if any(steps) and marked and 3 * sum(steps) >= len(rows):
            return True
    return False


def read(file: str, lines: list[str]) -> Collection:
    """The series of a .rwl file, or the chronologies of a .crn file."""
    rows, indices = width_lines(lines), crn.index_lines(lines)
    if count_steps(indices) > count_steps(rows):
        return crn.read(file, lines, indices)
    if not rows:
        raise KronsepError(
            f"{file} holds no ring widths. In a Tucson file each line has a series' name, a year "
            "and up to ten widths."
        )
    found = Collection()
    faults = _faulty_lines(file, lines, rows, found)
    rows, repairs = mended(rows)
    by_name: dict[str, list[DecadeLine]] = {}
    for row in rows:
        by_name.setdefault(row.name, []).append(row)
    parts: dict[str, list[_Part]] = {}
    for name, own in by_name.items():
        with found.reading(name):
            if name in faults:
                raise faults[name]
            parts[name] = _parts(file, own)
    units = {part.per_mm for own in parts.values() for part in own if part.per_mm}
    usual_unit = units.pop() if len(units) == 1 else None
    for name, own_parts in parts.items():
        with found.reading(name):
            found.series += _joined(file, own_parts, usual_unit, repairs.get(name, []))
    found.series = _with_undated(found.series)
    found.note_other_quantity(file, lines[: rows[0].number - 1])
    return found


def _faulty_lines(
    file: str, lines: list[str], rows: list[DecadeLine], found: Collection
) -> dict[str, KronsepError]:
    """An error for each series with a line that cannot be read. Other such lines get a note."""
    names, faults, strays = {row.name for row in rows} - {""}, {}, []
    for number, line in unread_lines(lines, rows):
        name = owner(line, names)
        if name and name not in faults:
            faults[name] = KronsepError(
                f"Line {number} of {file} is not a name, a year and up to ten whole numbers: "
                f"“{' '.join(line.split())[:80]}”. Mend that line."
            )
        elif not name and (number > rows[0].number or line.endswith((" 999", " -9999"))):
            strays.append(f"line {number} (“{line.split()[0][:20]}”)")
    if strays:
        found.notes.append(f"Passed over in {file}, as no line of a series: {listing(strays)}.")
    return faults


def _parts(file: str, rows: list[DecadeLine]) -> list[_Part]:
    """The lines under one name, cut after each end mark."""
    parts: list[_Part] = []
    for i, row in enumerate(rows):
        before = rows[i - 1]
        if (
            not parts
            or -9999 in before.values
            or (before.has_end_mark and not before.leads_to(row))
        ):
            parts.append(_Part(row.name, row.year, row.number))
        elif not before.leads_to(row):
            if not _lacks_whole_lines(rows, i):
                raise KronsepError(
                    f"Line {row.number} of {file} goes on with {row.name} in {row.year}, but the "
                    f"line before it ends in {before.next_year - 1}. A width or a line is lost or "
                    "doubled there. Mend it."
                )
            parts[-1].values += [UNMEASURED] * (row.year - before.next_year)
        parts[-1].values += row.values
    for part in parts:
        end = len(part.values)
        while end > 1 and part.values[end - 1] in (0, NO_INDEX, UNMEASURED):  # after the mark
            end -= 1
        if -9999 in part.values:
            part.values, part.per_mm = part.values[: part.values.index(-9999)], END_MARKS[-9999]
        elif part.values[end - 1] == 999:
            while end > 0 and part.values[end - 1] == 999:
                end -= 1
            part.values, part.per_mm = part.values[:end], END_MARKS[999]
    return parts


def _lacks_whole_lines(rows: list[DecadeLine], i: int) -> bool:
    """Whether decades were left out before line `i`, with the years on both sides to be trusted.

    A gap of several decades may be a mistyped year, unless a second line on each side agrees.
    """
    before, row = rows[i - 1], rows[i]
    gap = row.year - before.next_year
    if row.year % 10 or gap % 10 or not 0 < gap < LONGEST_GAP:
        return False
    confirmed_before = i > 1 and rows[i - 2].leads_to(before)
    confirmed_after = i + 1 < len(rows) and row.leads_to(rows[i + 1])
    return gap == 10 or (confirmed_before and confirmed_after)


def _joined(
    file: str, parts: list[_Part], usual_unit: int | None, repairs: list[str]
) -> list[WidthSeries]:
    """Parts under one name are one series with a gap, unless they share years."""
    series: list[WidthSeries] = []
    for part in parts:
        per_mm = part.per_mm or usual_unit
        if per_mm is None:
            raise KronsepError(
                f"Series {part.name} of {file} (from line {part.line}) has no end mark, so its "
                "unit is unknown and it may be cut short. After its last width put 999 for "
                "0.01 mm, or -9999 for 0.001 mm."
            )
        if max(part.values, default=0) <= 0:
            continue
        new = _series(part, per_mm)
        gap = part.year - series[-1].years[-1] - 1 if series else -1
        if 0 <= gap < LONGEST_GAP:
            widths = np.concatenate([series[-1].widths, np.full(gap, np.nan), new.widths])
            series[-1] = replace(new, widths=widths, notes=(*series[-1].notes, *new.notes))
        else:
            series.append(replace(new, notes=(*repairs, *new.notes)))
    if not series:
        raise KronsepError(f"Series {parts[0].name} of {file} holds no ring widths.")
    return series


def _series(part: _Part, per_mm: int) -> WidthSeries:
    values, notes = np.array(part.values, dtype=float), []
    if part.per_mm is None:
        notes.append(
            f"{part.name} has no end mark, and may be cut short. It was read in "
            f"{1 / per_mm:g} mm like the other series."
        )
    lost = values < 0
    # Some laboratories put the end mark for a ring that they could not measure. It is taken for
    # a width of 9.99 mm only where that is at most three times the usual one.
    if per_mm == 100 and np.median(values) < 333:
        lost |= values == 999
    values[lost] = np.nan
    last = part.year + values.size - 1
    if lost[-1]:
        notes.append(f"{part.name} has no widths for its last years, up to its end mark in {last}.")
    return WidthSeries(part.name, values / per_mm, last, notes=tuple(notes))


def _with_undated(series: list[WidthSeries]) -> list[WidthSeries]:
    """By custom an undated series starts in year 1. Among dated ones of that age it is dated."""
    dated = [s.years for s in series if s.years[0] != 1]
    if any(years[0] < 300 and years[-1] > 0 for years in dated):
        return series
    return [replace(s, last_year=None) if s.years[0] == 1 else s for s in series]


def series_ids(table: pd.DataFrame) -> dict[str, str]:
    """The name that `write` gives each radius of a ring table."""
    radii = table.drop_duplicates("radius")
    names = radii["radius"].astype(str).tolist()
    trees = None
    if "tree" in radii:
        trees = [str(tree or name) for tree, name in zip(radii["tree"], names, strict=True)]
    return dict(zip(names, short_names(names, trees), strict=True))


def write(table: pd.DataFrame) -> bytes:
    """A ring table's widths as a .rwl file, in thousandths of a millimetre.

    A ring that the tree did not form is 0, one that was not measured is -999, and an undated
    radius starts in year 1.
    """
    ids, lines = series_ids(table), []
    for name, rings in table.groupby("radius", sort=False):
        first = int(rings["year"].fillna(rings["ring"]).iloc[0])
        widths = [*(rings["width_mm"] * 1000).round().fillna(UNMEASURED).astype(int), -9999]
        if first < -999 or first + len(widths) > 10_000 or max(widths) > 999_999:
            raise KronsepError(
                f"{name} does not fit the Tucson format, which holds the years -999 to 9998 and "
                "widths under 1,000 mm. Check its last year and its step."
            )
        for _, decade in itertools.groupby(enumerate(widths, first), key=lambda p: p[0] // 10):
            years, values = zip(*decade, strict=True)
            lines.append(f"{ids[str(name)]:<8}{years[0]:>4}" + "".join(f"{v:>6}" for v in values))
    return "".join(f"{line}\r\n" for line in lines).encode("ascii")
