"""A shaped table, one row a measurement, on its way to a grid."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError
from kronsep_core.table.records import Records
from kronsep_core.table.to_grid import arrange
from kronsep_core.text import count, listing


@dataclass(frozen=True)
class Long(Records):
    """Records with notes on what was done.

    `substituted` marks the values that stand in for a cell like "<0.1", and `covariates` holds
    numbers by the labels of the units.
    """

    substituted: NDArray[np.bool_]
    covariates: dict[str, pd.Series]
    notes: tuple[str, ...]

    def where(self, keep: NDArray[np.bool_], *notes: str) -> Long:
        """Only these rows, and only the levels that they have."""
        levels = {name: column.take(keep) for name, column in self.levels.items()}
        kept = {name: getattr(self, name)[keep] for name in ("y", "rows", "substituted")}
        return replace(self, levels=levels, notes=self.notes + notes, **kept)

    def without(self, unwanted: Mapping[str, Sequence[str]]) -> Long:
        """Less some labels of the unit or of factors. Those that are not there do not count."""
        long = self
        for name in [name for name in unwanted if name in self.levels]:
            levels = long.levels[name]
            gone = pd.Index(levels.labels).isin(unwanted[name])
            if gone.any():
                keep = ~gone[levels.codes]
                lost = count(int(np.isfinite(long.y[~keep]).sum()), "value")
                labels = listing(np.array(levels.labels)[gone], 60)
                long = long.where(keep, f"Left out by choice: {name} {labels} ({lost}).")
        if not len(long.y):
            raise KronsepError("All the data are left out. Take that back under Choices made.")
        return long

    def averaged(self) -> Long:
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
        return replace(self.where(first, note), y=means)

    def data(self, *, keep_gaps: bool) -> RepeatedMeasures:
        return arrange(self, self.covariates, self.notes, keep_gaps=keep_gaps)
