"""A table as the readers of Parquet, R, SPSS and Stata files hand it over."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data.doubt import Doubt
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.io.delimited import check_shape
from kronsep_core.limits import MAX_ROWS
from kronsep_core.text import listing

ROW_NAME = "row name"

_LAST_SECOND = 253_402_300_799  # of the year 9999, counted from 1970
_FIRST_SECOND = -62_135_596_800  # of the year 1


@dataclass
class StoredTable:
    """Typed columns under their names, which need not differ.

    `codes` gives the number behind each label of a labelled column. `tables` names all the tables
    of the file, and `table` this one.
    """

    columns: list[tuple[str, pd.Series]] = field(default_factory=list)
    row_names: tuple[str, pd.Series] | None = None
    codes: dict[str, dict[str, float]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    tables: tuple[str, ...] = ()
    table: str = ""

    def add_row_names(self, row_names: pd.Series, title: str = ROW_NAME) -> None:
        """Keep the names of the rows under a title, unless a column already has them."""
        text = row_names.astype("str")
        for _, column in self.columns:
            if str(column.iloc[0]) == text.iloc[0] and column.astype("str").equals(text):
                return
        if title in dict(self.columns):
            title = f"{title} (of the rows)"
        self.row_names = (title, row_names)

    def note_unreadable(self, titles: list[str]) -> None:
        if titles:
            self.notes.append(f"Passed over for holding lists or records: {listing(titles, 20)}.")


def check_stated_shape(name: str, n_rows: int, n_columns: int) -> None:
    """Refuse a table by the size that its file states, before any of it is read."""
    if n_rows > MAX_ROWS:
        raise LimitError(
            f"{name} has {n_rows:,} rows; the limit is {MAX_ROWS:,}. Remove what you do not need."
        )
    check_shape(name, n_rows, n_columns)


def no_rows(name: str) -> KronsepError:
    return KronsepError(f"{name} has no rows of data. Export it again.")


def moments(seconds: NDArray[Any]) -> pd.Series:
    """Seconds since 1970 as dates and times. Those outside the calendar are missing."""
    known = (seconds >= _FIRST_SECOND) & (seconds <= _LAST_SECOND)
    microseconds = np.round(np.where(known, seconds, 0) * 1e6).astype(np.int64)
    return pd.Series(microseconds.astype("datetime64[us]")).where(known)
