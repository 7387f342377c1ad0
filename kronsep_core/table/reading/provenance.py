"""What is known about a table beyond its cells: where its rows came from and how it was read."""

import bisect
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

UNCOMPUTED = "formulas with no saved result. Open it in a spreadsheet program and save it again."
# Laboratories write "ND" both for "not detected" and for "no data".
NOT_DETECTED = r"(?i)^(nd|n\.d\.)$"


@dataclass
class Provenance:
    """The record that travels with a table from its reader to the checks and the report.

    Take it from a table with `Provenance.of(table)`, and store it with `attach(table)`. It is kept
    in ``table.attrs`` as plain lists and dictionaries, one key a field: pandas writes ``attrs`` as
    JSON when a table is saved as Parquet, and programs read ``attrs["notes"]``. pandas also copies
    ``attrs`` at every step, so no field may grow with the number of rows.

    Attributes
    ----------
    notes : list of str
        Sentences on what was passed over or converted.
    cautions : list of str
        Those of the notes that only matter until the roles of the columns are known.
    n_lines : int
        The rows of the files that are not blank. It equals the rows of the table plus the counts
        in `set_aside`.
    set_aside : dict
        How many of those rows are not data, for each reason: "titles", "header", "units", ...
    lines : list of tuple
        For each run of consecutive lines: its first row in the table, its first line in the file
        and, where there are several files, the file's name. Empty if there are too many runs.
    units : dict
        The unit of measurement of each column, where a row under the header gives one.
    marks : dict
        For a column of numbers, the one word that stood in its gaps, if that word could also be
        a label: "none" or "NA" among doses.
    non_labels : dict
        For any other column of numbers with words in its gaps, a few of those words.
    orders : dict
        The levels of a column in the order that an R, SPSS or Stata file states.
    codes : dict
        For a column that an SPSS or Stata file shows as labels, the number behind each label.
    row_names : list of str
        What each of several header rows stands for, such as "year" and "direction".
    dayfirst : list of bool
        The orders of day and month that the table's dates show beyond doubt.
    uncomputed : list of str
        The columns of a workbook whose formulas have no saved result.
    doubts : list of dict
        The fields of each `Doubt` that arose in reading, such as one about the encoding.
    files : dict
        For stacked files: under "column" the column that holds their shortened names, and under
        "stems" the full name behind each of these.
    unmatched : list of str
        Sentences on the labels that found no partner in a join.
    joined : dict
        For each column that a join added, the columns by which it was joined.
    not_detected : dict
        For a column of numbers, the rows that held "ND". They are written as one string, such as
        "0 5 17", since pandas copies a string at no cost.
    file_starts : str
        For stacked files, the first row of each, written in the same way.
    """

    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    n_lines: int = 0
    set_aside: dict[str, int] = field(default_factory=dict)
    lines: list[tuple[int, int] | tuple[int, int, str]] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    marks: dict[str, str] = field(default_factory=dict)
    non_labels: dict[str, list[str]] = field(default_factory=dict)
    orders: dict[str, list[str]] = field(default_factory=dict)
    codes: dict[str, dict[str, float]] = field(default_factory=dict)
    row_names: list[str] = field(default_factory=list)
    dayfirst: list[bool] = field(default_factory=list)
    uncomputed: list[str] = field(default_factory=list)
    doubts: list[dict[str, Any]] = field(default_factory=list)
    files: dict[str, Any] = field(default_factory=dict)
    unmatched: list[str] = field(default_factory=list)
    joined: dict[str, list[str]] = field(default_factory=dict)
    not_detected: dict[str, str] = field(default_factory=dict)
    file_starts: str = ""

    @classmethod
    def of(cls, table: pd.DataFrame) -> Self:
        """The record of a table. It is empty for a table that Kronsep did not read."""
        return cls(**{f.name: table.attrs[f.name] for f in fields(cls) if f.name in table.attrs})

    @staticmethod
    def is_on(table: pd.DataFrame) -> bool:
        """Whether Kronsep read this table."""
        return "notes" in table.attrs

    def attach(self, table: pd.DataFrame) -> pd.DataFrame:
        """Store the record with `table`, in place of any that it had, and return that table."""
        table.attrs = dict(vars(self))
        return table

    def place(self, row: Hashable) -> str:
        """Where the row with this index label is: its line in the file, if that is known."""
        if not self.lines or not isinstance(row, int | np.integer):
            return f"row {row} of the table"
        run = bisect.bisect_right(self.lines, row, key=lambda start: start[0]) - 1
        first_row, first_line = self.lines[run][:2]
        return " of ".join([f"line {first_line + row - first_row}", *self.lines[run][2:]])

    def not_detected_rows(self, column: str) -> NDArray[np.intp]:
        return np.array(self.not_detected.get(column, "").split(), np.intp)

    def add_lines(self, other: Self) -> None:
        """Count the lines of another file with those of this one."""
        self.n_lines += other.n_lines
        self.set_aside = dict(Counter(self.set_aside) + Counter(other.set_aside))

    def with_names(self, names: Mapping[str, str]) -> Self:
        """The record of the same table once some of its columns have new names."""
        by_column = ("units", "marks", "non_labels", "orders", "codes", "not_detected")
        renamed: dict[str, Any] = {
            key: {names.get(name, name): item for name, item in getattr(self, key).items()}
            for key in by_column
        }
        return replace(self, uncomputed=[names.get(n, n) for n in self.uncomputed], **renamed)
