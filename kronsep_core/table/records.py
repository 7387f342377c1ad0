"""A table's measurements, one a row and with their roles, on their way to a grid."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data import names
from kronsep_core.data.levels import Levels, encode
from kronsep_core.errors import KronsepError
from kronsep_core.table.reading.provenance import Provenance
from kronsep_core.text import count, listing

_MOST_SPARE_COLUMNS, _MOST_SPARE_LABELS = 40, 2000


@dataclass(frozen=True)
class Records:
    """One row a measurement, not yet checked for repeated or missing cells.

    Attributes
    ----------
    unit, within, between, blocks, value
        The names of the unit, the factors and the response.
    levels : dict
        Each measurement's unit, and its level of each factor.
    y : ndarray
        Each measurement's value, or NaN.
    substituted, undetected : ndarray of bool
        Which values stand in for a cell like "<0.1", and which are missing since a cell says "ND".
    covariates : dict
        Each covariate's numbers, indexed by the labels of the units.
    table, rows
        The table as it was read, and each measurement's position in it, in rising order.
    used : set of str
        The columns of `table` that have a role.
    notes : tuple of str
        Sentences on all that was done so far.
    set_aside : dict
        How many rows of `table` were left out, for each reason.
    """

    unit: str
    within: list[str]
    between: list[str]
    blocks: list[str]
    value: str
    levels: dict[str, Levels]
    y: NDArray[np.float64]
    substituted: NDArray[np.bool_]
    undetected: NDArray[np.bool_]
    covariates: dict[str, pd.Series]
    table: pd.DataFrame
    rows: NDArray[np.intp]
    used: set[str]
    notes: tuple[str, ...]
    set_aside: dict[str, int]

    @property
    def axes(self) -> dict[str, Levels]:
        """The unit and the repeated factors."""
        return {name: self.levels[name] for name in [self.unit, *self.within]}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(levels.labels) for levels in self.axes.values())

    def flat_cells(self) -> NDArray[np.intp]:
        """Each measurement's position in the flattened grid of units × cells."""
        return np.ravel_multi_index([levels.codes for levels in self.axes.values()], self.shape)

    def where(self, keep: NDArray[np.bool_], reason: str, note: str) -> Records:
        """Only these measurements, and only the levels that they have."""
        n_lost = _n_rows(self.rows) - _n_rows(self.rows[keep])
        return replace(
            self,
            levels={name: column.take(keep) for name, column in self.levels.items()},
            y=self.y[keep],
            substituted=self.substituted[keep],
            undetected=self.undetected[keep],
            rows=self.rows[keep],
            notes=(*self.notes, note),
            set_aside=self.set_aside | {reason: self.set_aside.get(reason, 0) + n_lost},
        )

    def without(self, unwanted: Mapping[str, Sequence[str]]) -> Records:
        """Less some labels of the unit or of factors. Labels that are not there are ignored."""
        records = self
        for name in [name for name in unwanted if name in self.levels]:
            levels = records.levels[name]
            gone = pd.Index(levels.labels).isin(unwanted[name])
            if gone.any():
                keep = ~gone[levels.codes]
                lost = count(int(np.isfinite(records.y[~keep]).sum()), "value")
                labels = listing(np.array(levels.labels)[gone], 60)
                note = f"Left out by choice: {name} {labels} ({lost})."
                records = records.where(keep, "left out by choice", note)
        if not len(records.y):
            raise KronsepError("All the data are left out. Take that back under Choices made.")
        return records

    def averaged(self) -> Records:
        """One row a cell, holding the mean of the cell's values."""
        cells, _ = pd.factorize(self.flat_cells())
        known = ~np.isnan(self.y)
        n, total = np.bincount(cells, known), np.bincount(cells, np.where(known, self.y, 0))
        if n.max() < 2:
            return self
        first = ~pd.Index(cells).duplicated()
        note = (
            f"Replicates were averaged: {int(n[n > 1].sum()):,} values in "
            f"{count(int((n > 1).sum()), 'cell')}, at most {int(n.max()):,} in one."
        )
        means = np.divide(total, n, out=np.full(len(n), np.nan), where=n > 0)
        return replace(self.where(first, "averaged", note), y=means)

    def row_counts(self) -> dict[str, int]:
        """How many rows of the files are "used", and how many are set aside for each reason."""
        n_used = _n_rows(self.rows[~np.isnan(self.y)])
        counts = {"used": n_used, "without a value": _n_rows(self.rows) - n_used}
        counts |= self.set_aside | Provenance.of(self.table).set_aside
        return {reason: n for reason, n in counts.items() if n}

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
        first = [place(self.table, row) for row in rows[:3]]
        return listing([*first, f"{len(rows) - 3:,} more"] if len(rows) > 3 else first)


def _n_rows(rows: NDArray[np.intp]) -> int:
    """How many different positions there are among sorted ones."""
    return int(np.count_nonzero(np.diff(rows, prepend=-1)))


def place(table: pd.DataFrame, position: int | np.integer) -> str:
    """Where the row at this position of the table is in its file."""
    return Provenance.of(table).place(table.index[position])


def is_constant_within(outer: NDArray[np.integer], inner: NDArray[np.generic]) -> bool:
    """Whether rows with the same code in `outer` always have the same code in `inner`."""
    last = np.zeros(outer.max(initial=0) + 2, inner.dtype)
    last[outer] = inner
    return bool((last[outer] == inner).all())
