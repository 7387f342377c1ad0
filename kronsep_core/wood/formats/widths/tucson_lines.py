"""The lines of a Tucson file of widths, each a name, a year and a decade's values.

The standard gives the name 8 columns, the year 4 and each value 6. Real files also have longer
names, tabs, shifted columns and slips of typing.
"""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

END_MARKS = {999: 100, -9999: 1000}  # The mark that closes a series gives its units per mm.
NO_INDEX = 9990  # fills the lines of a chronology, and those of some files of widths
UNMEASURED = -999
LONGEST_GAP = 1000  # in years, between two parts of one series

_LONGEST_LINE = 200
_REMARK = r"(\s+[^\W\d].*)?"
# A year before -999 takes the last column of the name.
_FIXED = re.compile(
    r"(.{7}(?=-\d{4})|.{8})( *-?\d+)(?<=^.{12})((?:[ \d-]{5}\d| {6}){1,11}(?<=\d))" + _REMARK
)
_VALUES = r"((?:\s+-?\d{1,6}){1,11})" + _REMARK
_SPACED = re.compile(r"\s*(\S+)\s+(-?\d{1,5})" + _VALUES)
_JOINED = re.compile(r"(\S{7}(?=-\d{4})|\S{8})(-?\d{3,4})" + _VALUES)
_AFTER_NAME = re.compile(r"\s*(-?\d{1,5})" + _VALUES)
# The three lines that describe a site are numbered 1 to 3, after the site's code.
_HEADER = re.compile(r".{6,8} ?[123] +\S.*|\S+\s+[123]\s+.*[^\W\d].*|\s*#.*")
_NUMBER = re.compile(r"\s-?\d+(?!\S)")


class DecadeLine(NamedTuple):
    """One line: `year` is that of its first value, and `number` its place in the file."""

    name: str
    year: int
    values: list[int]
    number: int

    @property
    def next_year(self) -> int:
        return self.year + len(self.values)

    @property
    def has_end_mark(self) -> bool:
        return any(value in END_MARKS for value in self.values)

    def leads_to(self, other: "DecadeLine") -> bool:
        return (self.name, self.next_year) == (other.name, other.year)


def count_steps(rows: list[DecadeLine]) -> int:
    """How many lines follow on from the one before."""
    return sum(a.leads_to(b) for a, b in itertools.pairwise(rows))


def width_lines(lines: list[str]) -> list[DecadeLine]:
    """By the standard's columns, or by spaces if more lines then follow on from each other."""
    rows = list(_parsed(lines, _FIXED, _SPACED, _JOINED))
    if count_steps(rows) <= 0.6 * sum(map(bool, lines)):
        others = (list(_parsed(lines, *order, _FIXED)) for order in ([_SPACED], [_JOINED, _SPACED]))
        rows = max(rows, *others, key=count_steps)
    return _without_headers(lines, _with_shifted_lines(lines, rows))


def _parsed(lines: list[str], *layouts: re.Pattern[str]) -> Iterator[DecadeLine]:
    """Each line in the first of the layouts that fits it."""
    for number, line in enumerate(lines, 1):
        if len(line) >= _LONGEST_LINE or line.startswith("#"):
            continue
        for layout in layouts:
            found = layout.fullmatch(line)
            if not found:
                continue
            cells = re.findall(".{6}", found[3]) if layout is _FIXED else found[3].split()
            try:
                values = [int(cell) if cell.strip() else UNMEASURED for cell in cells]
            except ValueError:
                continue
            yield DecadeLine(found[1].strip(), int(found[2]), values, number)
            break


def owner(line: str, names: set[str]) -> str:
    """The longest of `names` that the line starts with; "" if there is none."""
    ends = [found.start() for found in re.finditer(r"\s", line[:40])]
    # A name that fills its columns touches the year.
    starts = (line[:end].strip() for end in sorted([*ends, 7, 8], reverse=True))
    return next((start for start in starts if start in names), "")


def _with_shifted_lines(lines: list[str], rows: list[DecadeLine]) -> list[DecadeLine]:
    """Read again the lines that fit no series, if they start with the name of one.

    A name with a space in it is only found by its columns, which fails on a line that is shifted.
    """
    names = {a.name for a, b in itertools.pairwise(rows) if a.leads_to(b)}
    by_number = {row.number: row for row in rows}
    for number, line in enumerate(lines, 1):
        row = by_number.get(number)
        if (row and (row.name in names or " " not in line[:8].strip())) or not line:
            continue
        name = owner(line, names)
        found = _AFTER_NAME.fullmatch(line.lstrip()[len(name) : _LONGEST_LINE]) if name else None
        if found:
            values = list(map(int, found[2].split()))
            by_number[number] = DecadeLine(name, int(found[1]), values, number)
    return [by_number[number] for number in sorted(by_number)]


def _without_headers(lines: list[str], rows: list[DecadeLine]) -> list[DecadeLine]:
    """A header such as "SITE   1 27 Oak Lane" reads like a width of 27 in the year 1."""
    kept = []
    for row, following in itertools.zip_longest(rows, rows[1:]):
        goes_on = following and row.leads_to(following) and following.year > 3
        is_header = 1 <= row.year <= 3 and _HEADER.fullmatch(lines[row.number - 1])
        if not is_header or goes_on or row.has_end_mark:
            kept.append(row)
    return kept


def unread_lines(lines: list[str], rows: list[DecadeLine]) -> Iterator[tuple[int, str]]:
    """The lines with several numbers that were not read, and are no header."""
    read = {row.number for row in rows}
    for number, line in enumerate(lines, 1):
        start = line[:_LONGEST_LINE]
        if number not in read and len(_NUMBER.findall(start)) > 1 and not _HEADER.fullmatch(start):
            yield number, start


def mended(rows: list[DecadeLine]) -> tuple[list[DecadeLine], dict[str, list[str]]]:
    """The lines without the slips that their neighbours settle, and each series' notes on them."""
    kept: list[DecadeLine] = []
    notes: dict[str, list[str]] = {}
    for row, after in itertools.zip_longest(rows, rows[1:]):
        before = kept[-1] if kept and not kept[-1].has_end_mark else None
        if before and row[:3] == before[:3]:
            note = f"Line {row.number} repeats the line of {row.name} before it, and was read once."
            notes.setdefault(row.name, []).append(note)
            continue
        if before and after and before.name == after.name and not row.has_end_mark:
            # The line fills the space between its neighbours, but its name or its year differs.
            expected = row._replace(name=before.name, year=before.next_year)
            one_slip = (row.name != expected.name) != (row.year != expected.year)
            if one_slip and expected.leads_to(after):
                notes.setdefault(before.name, []).append(
                    f"Line {row.number} says {row.name} {row.year}, and was read as "
                    f"{expected.name} {expected.year} to fit the lines around it. Check that line."
                )
                row = expected
        if after and after.name == row.name and row.year < after.year < row.next_year:
            row = _without_filling(row, after.year - row.year)
        kept.append(row)
    return kept, notes


def _without_filling(row: DecadeLine, n_years: int) -> DecadeLine:
    """Some programs fill a first line up to ten values, after its `n_years` widths or before."""

    def is_filling(values: list[int]) -> bool:
        return all(value <= 0 or value in (999, NO_INDEX) for value in values)

    if is_filling(row.values[n_years:]):
        return row._replace(values=row.values[:n_years])
    if is_filling(row.values[:-n_years]):
        return row._replace(values=row.values[-n_years:])
    return row
