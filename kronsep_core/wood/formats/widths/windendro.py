"""Read WinDENDRO's ring files: two lines of header, then one line for each path and quantity.

The first line reads like "WINDENDRO 4 R 36 P I N RING". After the version it says that each path
is a Row, the column where its values start, whether they run from the Pith or the Bark, whether
they are Increments or Cumulative, and whether the bark's width is among them (Y or N).
"""

import csv
import re
from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from kronsep_core.errors import KronsepError
from kronsep_core.text import listing
from kronsep_core.wood.base.width_series import WidthSeries
from kronsep_core.wood.formats.widths.collection import Collection

_START = re.compile(r'(?i)"?WINDENDRO"?([\t;,])')
_SETTINGS = re.compile(r"WINDENDRO \d+ R (1[3-9]|[2-9]\d) ([PB]) ([IC]) ([YN])\b(?! PIX)")
_WIDTH = re.compile(r"-?\d{0,9}[.,]?\d{1,20}([eE]-?\d\d?)?")
# The columns that every version has.
_TREE, _PATH, _SITE, _LAST_YEAR, _HEIGHT, _N_RINGS, _QUANTITY = 0, 1, 2, 3, 7, 9, 10
_PARTS = {"EARLYWIDTH": "earlywood", "LATEWIDTH": "latewood"}


def recognises(lines: list[str]) -> bool:
    return bool(_START.match(next(filter(None, lines), "")))


def read(file: str, lines: list[str]) -> Collection:
    start = _START.match(next(filter(None, lines), ""))
    delimiter = start[1] if start else "\t"
    # A lone quotation mark, as in 12", opens no cell.
    lines = [line.replace('"', "") if line.count('"') % 2 else line for line in lines]
    try:
        rows = [next(csv.reader([line], delimiter=delimiter)) for line in lines]
    except csv.Error:
        raise KronsepError(f"{file} cannot be split into cells. Export it again.") from None
    return read_rows(file, [[cell.strip() for cell in row] for row in rows])


def read_rows(file: str, rows: list[list[str]]) -> Collection:
    """The series in the cells of a file, or of a sheet that it was saved as."""
    paths = []
    settings: dict[int, re.Match[str]] = {}  # for each line, by its number
    for number, row in enumerate(rows, 1):
        if not any(row[:_QUANTITY]) or row[_TREE].upper() == "TREENAME":
            continue
        # Files that were joined each keep their own first line.
        if not settings or row[_TREE].upper() == "WINDENDRO":
            current = _settings(f"Line {number} of {file}", row)
        else:
            paths.append((number, row))
        settings[number] = current
    found, others = Collection(), []
    n_paths = Counter(row[_TREE] for _, row in paths if _quantity(row) == "RINGWIDTH")
    sites = {row[_SITE] for _, row in paths if _quantity(row)}
    heights = {(row[_TREE], row[_HEIGHT]) for _, row in paths if _quantity(row)}
    n_heights = Counter(tree for tree, _ in heights)
    latest: dict[tuple[str, ...], int] = {}
    for number, row in paths:
        quantity, path = _quantity(row), tuple(row[:_N_RINGS])
        if quantity == "RINGWIDTH" or not quantity:
            with found.reading(row[_TREE]):
                series = _series(f"Line {number} of {file}", row, settings[number])
                if n_paths[row[_TREE]] > 1:
                    tree = f"{row[_SITE]} {row[_TREE]}" if len(sites) > 1 else row[_TREE]
                    height = row[_HEIGHT] if n_heights[row[_TREE]] > 1 else ""
                    core = " ".join(filter(None, (height, row[_PATH])))
                    series = replace(series, name=f"{tree} {core}".strip(), tree=tree, core=core)
                latest[path] = len(found.series)
                found.series.append(series)
        elif quantity in _PARTS and path in latest:
            with found.reading(f"The {_PARTS[quantity]} of {row[_TREE]}"):
                values = _series(f"Line {number} of {file}", row, settings[number]).widths
                whole = found.series[latest[path]]
                if values.size == whole.widths.size:
                    is_early = quantity == "EARLYWIDTH"
                    early = values if is_early else whole.widths - values
                    late = whole.widths - values if is_early else values
                    found.series[latest[path]] = replace(whole, earlywood=early, latewood=late)
        else:
            others.append(quantity)
    if others:
        kinds = listing(dict.fromkeys(others))
        found.notes.append(f"The {kinds} lines of {file} were not read: they are no ring widths.")
    return found


def _settings(where: str, row: list[str]) -> re.Match[str]:
    found = _SETTINGS.match(" ".join(row).upper())
    if not found:
        raise KronsepError(
            f"{where} is not like “WINDENDRO 4 R 36 P I N RING”. Save the rings from WinDENDRO "
            "again, ring by ring and with one row for each path."
        )
    return found


def _quantity(row: list[str]) -> str:
    return row[_QUANTITY].upper() if len(row) > _QUANTITY else ""


def _series(where: str, row: list[str], settings: re.Match[str]) -> WidthSeries:
    first_column, direction, kind, bark = settings.groups()
    cells = [*row[int(first_column) - 1 :], ""]
    cells = cells[: cells.index("")]
    if not cells or not all(re.fullmatch(r"-?\d{1,9}", row[j]) for j in (_LAST_YEAR, _N_RINGS)):
        raise KronsepError(f"{where} lacks its last year, its number of rings or its widths.")
    n_rings = int(row[_N_RINGS])
    n_widths = n_rings + 1 if bark == "Y" else n_rings
    # Comments and the features of rings follow the widths. A further decimal is a width too many.
    if len(cells) > n_widths > 0 and not re.fullmatch(r"\d*[.,]\d+", cells[n_widths]):
        cells = cells[:n_widths]
    if len(cells) not in (n_rings, n_widths):
        raise KronsepError(
            f"{where} should have {n_rings:,} rings, but has {len(cells):,}. Export it again."
        )
    for cell in cells:
        if not _WIDTH.fullmatch(cell):
            raise KronsepError(f"{where} has “{cell[:20]}” for a width. Mend that line.")
    widths = np.array([float(cell.replace(",", ".")) for cell in cells])
    if kind == "C":
        widths = _increments(widths)
    if direction == "B":
        widths = widths[::-1]
    widths = np.where(widths < 0, np.nan, widths)[:n_rings]  # without the bark
    return WidthSeries(row[_TREE], widths, int(row[_LAST_YEAR]) or None, core=row[_PATH])


def _increments(sums: NDArray[np.float64]) -> NDArray[np.float64]:
    """Widths from running sums, which may have been added up from either end of the line."""
    steps = np.diff(sums, prepend=0) if sums[0] <= sums[-1] else -np.diff(sums, append=0)
    return np.round(steps, 9)
