"""Each unit's series along time, and the weights that turn those into the groups' series."""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from kronsep_core.data.levels import label, month_key, positions
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError, NotEstimableError
from kronsep_core.memo import Memo
from kronsep_core.stats.anova.comparisons import mean_over
from kronsep_core.stats.anova.error_models import unit_weights
from kronsep_core.stats.anova.pseudo import analysed_values
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.text import listing

FEWEST_LEVELS = 5

# A trend is often asked for at each depth in turn, so pseudo-values last as long as their data.
_memos = WeakKeyDictionary[RepeatedMeasures, Memo]()


@dataclass(frozen=True, eq=False)
class UnitSeries:
    """The `values` (T, K) at T ascending `times`, with the K units in the design's order."""

    factor: str
    labels: tuple[str, ...]
    times: Array
    values: Array
    design: Design
    notes: tuple[str, ...] = ()

    @classmethod
    def of_series(cls, series: pd.Series) -> UnitSeries:
        """One series alone, indexed by time."""
        values = as_numbers(series, "The series")[:, None]
        labels = distinct_labels(series.index, "The series")
        one_unit = Design((), (), (), group_labels=("all",), group_sizes=(1,))
        return cls._in_order(str(series.index.name or "time"), labels, values, one_unit)

    @classmethod
    def of_data(cls, data: RepeatedMeasures, factor: str, at: Mapping[str, object]) -> UnitSeries:
        """Step 1: each unit's mean over the other factors, or over the levels of them `at`."""
        design = Design.of(data)
        time_axis = 1 + design.axis(factor)
        if factor in at:
            raise KronsepError(f"“{factor}” is the time, so `at` cannot choose levels of it.")
        chosen = {
            1 + design.axis(name): np.flatnonzero(mean_over(levels, data.within[name], name))
            for name, levels in at.items()
        }

        def along_time(grid: Array) -> Array:
            grid = grid[np.argsort(data.groups, kind="stable")]
            for axis, places in chosen.items():
                grid = grid.take(places, axis)
            grid = np.moveaxis(grid, time_axis, 0)
            return np.asarray(grid.reshape(len(grid), data.n_units, -1).mean(axis=2))

        values = along_time(data.values)
        n_complete = np.count_nonzero(~np.isnan(values.sum(axis=1)))
        if n_complete < len(values):
            try:
                values = along_time(_pseudo_values(data))
            except NotEstimableError:
                # Too few units to estimate across the gaps, so the complete years are used.
                if n_complete < FEWEST_LEVELS <= data.n_units:
                    raise
        return cls._in_order(factor, data.within[factor], values, design)

    @classmethod
    def _in_order(
        cls, factor: str, labels: Sequence[str], values: Array, design: Design
    ) -> UnitSeries:
        """Sort by time, and leave out the times at which a value is missing."""
        times = times_of(labels)
        if times is None:
            raise KronsepError(
                f"The levels of “{factor}” ({listing(labels, 3)}) are not years, dates or other "
                "distinct numbers, so they cannot be taken as time. Choose another factor."
            )
        lacking = np.isnan(values.sum(axis=1))
        left_out = listing(itertools.compress(labels, lacking))
        notes = (f"Left out of {factor}, for missing values: {left_out}.",) if left_out else ()
        order = [i for i in np.argsort(times) if not lacking[i]]
        kept = tuple(labels[i] for i in order)
        return cls(factor, kept, times[order], values[order], design, notes)

    def rows(self) -> tuple[list[str], Array]:
        """The groups and then their differences: labels, and the weight of each unit (rows, K)."""
        design, groups = self.design, self.design.group_labels
        means = unit_weights(np.eye(design.rank)[design.group_columns], design)
        first, second = np.triu_indices(len(groups), 1)
        pairs = [f"{groups[j]} − {groups[i]}" for i, j in zip(first, second, strict=True)]
        return [*groups, *pairs], np.vstack([means, means[second] - means[first]])


def _pseudo_values(data: RepeatedMeasures) -> Array:
    memo = _memos.setdefault(data, Memo(keep=1))
    return memo.get(hashlib.sha256(data.values.tobytes()).digest(), lambda: analysed_values(data))


def times_of(labels: Sequence[str]) -> Array | None:
    """Levels as times: numbers as they are, dates in days, and named months in months."""
    times = positions(labels)
    if times is None:
        keys = [month_key(text) for text in labels]
        if not all(keys):
            return None
        times = np.array([12 * year + month + day / 31 for year, month, day in keys])
    return times if len(set(times)) == len(times) else None


def distinct_labels(index: pd.Index, what: str) -> list[str]:
    if isinstance(index, pd.MultiIndex):
        raise KronsepError(f"{what} must be indexed by time alone, not by {index.nlevels} keys.")
    if isinstance(index, pd.PeriodIndex):
        index = index.year if index.freqstr.startswith("Y") else index.to_timestamp()
    labels = pd.Index([label(level) for level in index])
    if labels.has_duplicates:
        raise KronsepError(
            f"{what} must have one value for each time, but there are several for "
            f"{listing(labels[labels.duplicated()].unique())}. Average them first."
        )
    return list(labels)


def as_numbers(values: pd.Series | pd.DataFrame, what: str) -> Array:
    try:
        numbers = values.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise KronsepError(f"{what} must hold numbers alone: {error}.") from None
    if np.isinf(numbers).any():
        raise KronsepError(f"{what} must hold finite numbers. Make the infinite ones missing.")
    return np.asarray(numbers)
