"""Measurements one a row, with their roles, beside the table that they came from."""

import bisect
import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data import names
from kronsep_core.data.levels import Levels, encode
from kronsep_core.text import listing

_MOST_SPARE_COLUMNS, _MOST_SPARE_LABELS = 40, 2000


@dataclass(frozen=True)
class Records:
    """One row a measurement, not yet checked for repeated or missing cells.

    `rows` holds each one's position in `table`, and `used` that table's columns with a role.
    """

    unit: str
    within: list[str]
    between: list[str]
    value: str
    levels: dict[str, Levels]
    y: NDArray[np.float64]
    rows: NDArray[np.intp]
    table: pd.DataFrame
    used: set[str]
    blocks: list[str] = field(default_factory=list, kw_only=True)

    @property
    def axes(self) -> dict[str, Levels]:
        """The unit and the repeated factors."""
        return {name: self.levels[name] for name in [self.unit, *self.within]}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(levels.labels) for levels in self.axes.values())

    def flat_cells(self) -> NDArray[np.intp]:
        return np.ravel_multi_index([levels.codes for levels in self.axes.values()], self.shape)

    @cached_property
    def spare(self) -> dict[str, Levels]:
        """The columns of labels that have no role, for these rows."""
        found = {}
        unused = [j for j, name in enumerate(self.table.columns) if name not in self.used]
        for j in unused[:_MOST_SPARE_COLUMNS]:
            column = self.table.iloc[:, j]
            if column.dtype.kind in "Mmc" or (
                column.dtype.kind == "f" and not names.IDENTIFIER.search(str(column.name))
            ):
                continue
            try:
                if max(column.iloc[:n].nunique() for n in (5000, 50_000)) <= _MOST_SPARE_LABELS:
                    found[str(column.name)] = encode(column, strict_dates=False).take(self.rows)
            except TypeError:  # lists and the like are no labels
                continue
        return found

    def describes_response(self, name: str, role: re.Pattern[str]) -> bool:
        """False for a column like "depth_unit", whose name without its `role` is another's."""
        owner = role.sub("", name).strip(" _.-()").casefold()
        others = (str(column) for column in self.table.columns if column != name)
        owners = [column for column in others if column.casefold().startswith(owner)]
        # A response that is named by a column of names has its values in another column.
        holds_it = self.value not in self.table and any(
            column in self.used and column not in self.levels for column in owners
        )
        return not owner or not owners or owner in self.value.casefold() or holds_it

    def lines(self, chosen: NDArray[np.bool_]) -> tuple[int, ...]:
        """The positions in `table` of the chosen measurements."""
        return tuple(np.unique(self.rows[chosen]).tolist())

    def places(self, chosen: NDArray[np.bool_]) -> str:
        """Where the chosen measurements are in the file, in words."""
        rows = np.unique(self.rows[chosen])
        first = [place(self.table, label) for label in self.table.index[rows[:3]]]
        return listing([*first, f"{len(rows) - 3:,} more"] if len(rows) > 3 else first)


def place(table: pd.DataFrame, row: Hashable) -> str:
    """Where the row with this index label is: its line in the file, if that is known."""
    starts = table.attrs.get("lines")
    if not starts or not isinstance(row, int | np.integer):
        return f"row {row} of the table"
    first_row, line, *file = starts[bisect.bisect_right(starts, row, key=lambda s: s[0]) - 1]
    return " of ".join([f"line {line + row - first_row}", *file])


def is_constant_within(outer: NDArray[np.integer], inner: NDArray[np.generic]) -> bool:
    """Whether rows with the same code in `outer` always have the same code in `inner`."""
    last = np.zeros(outer.max(initial=0) + 2, inner.dtype)
    last[outer] = inner
    return bool((last[outer] == inner).all())
