"""Read a table that describes scans, one a row: their labels, steps, blocks and covariates."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
import pandas as pd

from kronsep_core.data.cells import as_arrow, is_missing
from kronsep_core.errors import KronsepError
from kronsep_core.io.grid import Grid
from kronsep_core.text import count, listing
from kronsep_core.wood.base.density_units import DensityUnit, LengthUnit
from kronsep_core.wood.base.labels import folded, strip_suffix
from kronsep_core.wood.scans import label_table
from kronsep_core.wood.scans.scan import Layout, Scan

# The columns of the label table, and what else people call them.
_HEADERS = {
    "scan": "scan|series|sample|core|file|file ?name|name|profile|radius|id",
    "tree": "tree|tree ?id",
    "height": "height",
    "directions": "directions?",
    "group": "group|site|stand|treatment",
    "last year": "last|last ?year|end ?year|felled|felling ?year",
    "values": "values",
    "step unit": "step ?unit",
    "step": "step|step ?mm",
    "runs": "runs",
}
_OPTIONS = {"values": DensityUnit, "step unit": LengthUnit, "runs": Layout}
_MOST_TITLES = 10
_MOST_TRAITS = 30
_BLOCK = re.compile(r"(?i)bloc(k|que)?s?")
# Names that the ring table and the analysis use for columns of their own.
RESERVED = frozenset({*_HEADERS, "radius", "direction", "source", "ring", "year", "cambial age"})


@dataclass(frozen=True)
class LabelTable:
    """The cells that `file` fills in for each scan that it names, or with `by_tree` each tree."""

    file: str
    rows: dict[str, dict[str, Any]]
    by_tree: bool = False

    def apply(self, scans: list[Scan]) -> tuple[list[Scan], str]:
        """The scans as this table describes them, and a sentence that says so."""
        rows = {folded(strip_suffix(name)): row for name, row in self.rows.items()}
        rows |= {folded(name): row for name, row in self.rows.items()}
        found = [rows.get(folded(scan.tree if self.by_tree else scan.name)) for scan in scans]
        if not any(found):
            raise KronsepError(
                f"{self.file} describes {listing(self.rows, 3)}, but no "
                f"{'tree' if self.by_tree else 'scan'} of such a name is open. Open the scans "
                "too, and use their names."
            )
        columns = dict.fromkeys(column for row in found for column in row or ())
        sentence = (
            f"{self.file} gave the {listing(columns, 10)} of {sum(map(bool, found)):,} of the "
            f"{count(len(scans), 'scan')}."
        )
        pairs = zip(scans, found, strict=True)
        return [label_table.edited(scan, row or {}) for scan, row in pairs], sentence


def read_labels(grid: Grid) -> LabelTable | None:
    """The table in a grid, if it is one: unlike profiles, each row names another scan or tree.

    Columns that are no labels are taken along as traits, which may serve as blocks or covariates.
    """
    filled = np.flatnonzero(~grid.blank)
    top = grid.cells.iloc[filled[:_MOST_TITLES], :100].to_numpy(object)
    header = next((i for i, line in enumerate(top) if _is_header(line)), None)
    if header is None:
        return None
    cells, columns = grid.cells.iloc[filled[header:]], _columns(top[header])
    by_tree = "scan" not in columns
    names = cells[columns.pop("tree" if by_tree else "scan")].iloc[1:]
    is_numbered = grid.is_number(names).all() and not (by_tree and names.str.isdecimal().all())
    if names.empty or not names.is_unique or is_numbered:
        return None
    columns = {column: columns[column] for column in _HEADERS if column in columns}
    in_mm = "step" in columns and "mm" in cells.iloc[0, columns["step"]].lower()
    rows: dict[str, dict[str, Any]] = {n: {"step unit": "mm"} if in_mm else {} for n in names}
    for column, j in (columns | _traits(top[header])).items():
        text = cells[j].iloc[1:]
        for name, line, value in zip(names, text.index, _values(grid, column, text), strict=True):
            if value != "" and not (isinstance(value, float) and np.isnan(value)):
                rows[name][column] = _checked(column, value, f"{grid.name}, line {line}")
    rows.pop("", None)  # a row of units
    return LabelTable(grid.name, rows, by_tree)


def _is_header(line: Iterable[str]) -> bool:
    """Whether a line names a column of scans or of trees, and a few others to describe them."""
    columns, traits = _columns(line), _traits(line)
    if "scan" in columns and len(columns) > 1:
        return True
    # Profiles and ring widths that run along the rows have names too, but numbers for headers.
    if len(traits) >= _MOST_TRAITS or not all(re.search(r"[^\W\d]", name) for name in traits):
        return False
    return bool({"scan", "tree"} & columns.keys()) and len(columns) + len(traits) > 1


def _traits(headers: Iterable[str]) -> dict[str, int]:
    """Where the columns are that have a name and are no labels."""
    labels = set(_columns(headers).values())
    traits = {
        label_table.BLOCK if _BLOCK.fullmatch(header) else header: j
        for j, header in enumerate(headers)
        if header and j not in labels and header.lower() not in RESERVED
    }
    return dict(list(traits.items())[:_MOST_TRAITS])


def _values(grid: Grid, column: str, text: pd.Series) -> list[Any]:
    """A column's cells. A trait that is all numbers is written with a decimal point."""
    if column in ("last year", "step"):
        return list(grid.numbers(text).tolist())
    if column in _HEADERS:
        return list(text)
    missing = np.asarray(is_missing(as_arrow(text)))
    cells = list(text.mask(missing, ""))
    if not (grid.is_number(text) | missing).all():
        return cells
    # Cells that need no change stay as typed, since plots 1.1 and 1.10 are two blocks.
    pairs = zip(cells, grid.numbers(text), strict=True)
    return [
        cell if np.isnan(x) or label_table.as_number(cell) == x else f"{x:.12g}"
        for cell, x in pairs
    ]


def _columns(headers: Iterable[str]) -> dict[str, int]:
    """Where each column of the label table is among these headers."""
    columns: dict[str, int] = {}
    for j, header in enumerate(headers):
        words = re.sub(r"[\W_]+", " ", header).strip().lower()
        for column, pattern in _HEADERS.items():
            if re.fullmatch(pattern, words):
                columns.setdefault(column, j)
    return columns


def _checked(column: str, value: Any, place: str) -> Any:
    choices = get_args(_OPTIONS.get(column))
    if choices and value not in choices:
        raise KronsepError(f"{place}: “{column}” is {listing(choices, last='or')}, not “{value}”.")
    if column == "last year" and (value % 1 or abs(value) > 9998):
        raise KronsepError(f"{place}: {value:g} is not a year. Correct it, or leave it empty.")
    return value
