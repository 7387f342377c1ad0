"""Read and write chronologies in the Tucson format (.crn) of the International Tree-Ring Data Bank.

A line holds a decade: six characters of name, the year, and ten pairs of an index in thousandths
(four digits) and its number of series (three). A year without an index is 9990, with no series.
"""

import re
import unicodedata
from dataclasses import replace

import numpy as np
import pandas as pd

from kronsep_core.errors import KronsepError
from kronsep_core.text import listing
from kronsep_core.wood.base.width_series import WidthSeries
from kronsep_core.wood.formats.widths.collection import Collection
from kronsep_core.wood.formats.widths.tucson_lines import LONGEST_GAP, NO_INDEX, DecadeLine

# A code, a year, up to ten indices with their numbers of trees, and a version such as "std".
# A year before -999 takes the last column of the code.
_LINE = re.compile(
    r"(.{5}(?=-\d{4})|.{6})(-?[ \d-]{3}\d)(?<=^.{10})"
    r"((?:[ \d-]{3}\d[ \d]{2}\d|9990   ){1,10})(\s.*|[^\W\d].*)?"
)
_MOST_SERIES = 999


def index_lines(lines: list[str]) -> list[DecadeLine]:
    """Each index has its number of trees beside it, and a line is filled to its whole decade."""
    rows = []
    for number, line in enumerate(lines, 1):
        # A filled cell may lack its number of trees, and then has lost its spaces at the end.
        found = _LINE.fullmatch(line[:200] + ("   " if line.endswith(str(NO_INDEX)) else ""))
        if not found:
            continue
        try:
            year, values = int(found[2]), [int(v[:4]) for v in re.findall(".{7}", found[3])]
        except ValueError:
            continue
        rest = found[4] or ""
        if len(values) < 10 and re.match(r"\s*-?\d", rest):
            continue  # More indices follow, which cannot be read.
        name = " ".join([found[1].strip(), *rest.split()[:1]])
        first = year - year % 10 if len(values) == 10 else year
        rows.append(DecadeLine(name, first, values, number))
    return rows


def read(file: str, lines: list[str], rows: list[DecadeLine]) -> Collection:
    """Every chronology of a file. Its indices are written in thousandths."""
    blocks: list[list[DecadeLine]] = []
    for row in rows:
        before = blocks[-1][-1] if blocks else None
        if before and _goes_on(before, row, lines):
            blocks[-1].append(row)
        else:
            blocks.append([row])
    found = Collection()
    # A lone line that has this shape by chance is one of statistics, under a chronology.
    blocks = [block for block in blocks if len(block) > 1]
    unread = _unread(lines, rows, blocks)
    if unread:
        found.notes.append(f"Passed over in {file} for a fault: line {listing(unread)}.")
    for block in blocks:
        name, first = block[0].name, block[0].year
        values = np.full(block[-1].next_year - first, np.nan)
        for row in block:
            values[row.year - first : row.next_year - first] = row.values
        values[values == NO_INDEX] = np.nan
        note = f"{name} is a chronology: its values are indices, not mm."
        with found.reading(name):
            last = first + values.size - 1
            found.series.append(
                WidthSeries(name, values / 1000, last, chronology=True, notes=(note,))
            )
    if len(found.series) > 1:
        found.series = [replace(s, version_of=file) for s in found.series]
    return found


def _goes_on(before: DecadeLine, row: DecadeLine, lines: list[str]) -> bool:
    """Whether two lines are of one chronology. Not every line need name its version."""
    gap = row.year - before.next_year
    if before.name == row.name:
        return 0 <= gap < LONGEST_GAP
    return gap == 0 and lines[before.number - 1][:5] == lines[row.number - 1][:5]


def _unread(lines: list[str], rows: list[DecadeLine], blocks: list[list[DecadeLine]]) -> list[int]:
    """The lines that start with a chronology's code and a year, but are in no chronology."""
    read = {row.number for block in blocks for row in block}
    codes = {lines[row.number - 1][:5] for row in rows}
    return [
        number
        for number, line in enumerate(lines, 1)
        if number not in read and line[:5] in codes and re.fullmatch(r" *-?\d+", line[6:10])
        if not re.search(r"\.\d", line)  # A line of statistics has decimals.
    ]


def write(site: str, version: str, table: pd.DataFrame) -> bytes:
    """A chronology, given by year with the columns index and depth.

    `version` is the suffix of each line, such as "std" or "res".
    """
    letters = unicodedata.normalize("NFKD", site).encode("ascii", "ignore").decode()
    code = re.sub(r"[^A-Za-z0-9]", "", letters).upper()[:6] or "SITE"
    table = table.dropna()
    first, last = int(table.index[0]), int(table.index[-1])
    thousandths = (1000 * table["index"]).round()
    if first < -999 or last > 9999:
        raise KronsepError("A .crn file holds the years -999 to 9999. Save the chronology as CSV.")
    unfit = thousandths[(thousandths < -999) | (thousandths >= NO_INDEX)]
    if not unfit.empty or table["depth"].max() > _MOST_SERIES:
        raise KronsepError(
            f"A .crn file holds indices from -0.999 to 9.989, of up to {_MOST_SERIES} series, and "
            "this chronology goes beyond that. Save it as CSV."
        )
    cells = {
        year: f"{int(index):4d}{int(depth):3d}"
        for year, index, depth in zip(table.index, thousandths, table["depth"], strict=True)
    }
    lines = []
    for decade in range(first // 10 * 10, last + 1, 10):
        row = "".join(cells.get(year, f"{NO_INDEX}  0") for year in range(decade, decade + 10))
        lines.append(f"{code:<6}{max(decade, first):4d}{row} {version}\r\n")
    return "".join(lines).encode("ascii")
