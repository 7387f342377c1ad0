"""Read a table that describes scans, one a row: their trees, heights, last years and steps."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from kronsep_core.errors import KronsepError
from kronsep_core.io.grid import Grid
from kronsep_core.text import count, listing
from kronsep_core.wood.base.density_units import DensityUnit, LengthUnit
from kronsep_core.wood.base.labels import folded, strip_suffix
from kronsep_core.wood.scans import label_table
from kronsep_core.wood.scans.scan import Layout, Scan

# The columns of the sheet, and what else people call them.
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
_MOST_TITLES = 10
_CHOICES = {"values": DensityUnit, "step unit": LengthUnit, "runs": Layout}


@dataclass(frozen=True)
class LabelTable:
    """For each scan that `file` names, the cells that it fills in."""

    file: str
    rows: dict[str, dict[str, Any]]

    def apply(self, scans: list[Scan]) -> tuple[list[Scan], str]:
        """The scans as this table describes them, and a sentence that says so."""
        rows = {folded(strip_suffix(name)): row for name, row in self.rows.items()}
        rows |= {folded(name): row for name, row in self.rows.items()}
        found = [rows.get(folded(scan.name)) for scan in scans]
        if not any(found):
            raise KronsepError(
                f"{self.file} describes {listing(self.rows, 3)}, but no scan of such a name is "
                "open. Open the scans too, and use their names."
            )
        columns = dict.fromkeys(column for row in found for column in row or ())
        sentence = (
            f"{self.file} gave the {listing(columns, 10)} of {sum(map(bool, found)):,} of the "
            f"{count(len(scans), 'scan')}."
        )
        return [
            label_table.edited(s, row or {}) for s, row in zip(scans, found, strict=True)
        ], sentence


def read_labels(grid: Grid) -> LabelTable | None:
    """The table in a grid, if it is one: unlike profiles, it names another scan on every row."""
    filled = np.flatnonzero(~grid.blank)
    top = grid.cells.iloc[filled[:_MOST_TITLES], :100].to_numpy(object)
    found = ((i, own) for i, own in enumerate(map(_columns, top)) if "scan" in own and len(own) > 1)
    header, columns = next(found, (0, {}))
    if not columns:
        return None
    cells = grid.cells.iloc[filled[header:]]
    names = cells[columns.pop("scan")].iloc[1:]
    if not names.is_unique or grid.is_number(names).all():
        return None
    in_mm = "step" in columns and "mm" in cells.iloc[0, columns["step"]].lower()
    rows: dict[str, dict[str, Any]] = {n: {"step unit": "mm"} if in_mm else {} for n in names}
    for column in filter(columns.__contains__, _HEADERS):
        text = cells[columns[column]].iloc[1:]
        values = grid.numbers(text).tolist() if column in ("last year", "step") else text
        for name, line, value in zip(names, text.index, values, strict=True):
            if value != "" and not (isinstance(value, float) and np.isnan(value)):
                rows[name][column] = _checked(column, value, f"{grid.name}, line {line}")
    return LabelTable(grid.name, rows)


def _columns(headers: Iterable[str]) -> dict[str, int]:
    """Where each column of the sheet is among these headers."""
    columns: dict[str, int] = {}
    for j, header in enumerate(headers):
        words = re.sub(r"[\W_]+", " ", header).strip().lower()
        for column, pattern in _HEADERS.items():
            if re.fullmatch(pattern, words):
                columns.setdefault(column, j)
    return columns


def _checked(column: str, value: Any, place: str) -> Any:
    if column in _CHOICES and value not in (choices := get_args(_CHOICES[column])):
        raise KronsepError(f"{place}: “{column}” is {listing(choices, last='or')}, not “{value}”.")
    if column == "last year" and (value % 1 or abs(value) > 9998):
        raise KronsepError(f"{place}: {value:g} is not a year. Correct it, or leave it empty.")
    return value
