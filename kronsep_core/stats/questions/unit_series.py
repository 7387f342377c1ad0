"""Each unit's series along time, and the weights that turn those into the groups' series."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from kronsep_core.data.levels import label, month_key, positions
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError, NotEstimableError
from kronsep_core.stats.anova.table import _separable_fit, _with_pseudo_values
from kronsep_core.stats.fitting.sample import in_group_order
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.text import listing

FEWEST_LEVELS = 5


@dataclass(frozen=True, eq=False)
class UnitSeries:
    """The series of K units at T times, which ascend.

    Attributes
    ----------
    values : ndarray of shape (T, K)
    regressors : ndarray of shape (K, rank)
        The between-unit design, with the groups' indicators first.
    error_sets : ndarray of shape (sets, K)
        Indicators of the units that are taken to have one spread.
    """

    factor: str
    labels: tuple[str, ...]
    times: Array
    values: Array
    groups: tuple[str, ...]
    regressors: Array
    error_sets: Array
    notes: tuple[str, ...] = ()

    @classmethod
    def of_series(cls, series: pd.Series) -> UnitSeries:
        """One series alone, indexed by time. Times without a value are left out."""
        factor = str(series.index.name or "time")
        values = as_numbers(series, "The series")
        labels = distinct_labels(series.index, "The series")
        one = np.ones((1, 1))
        return cls._in_order(factor, labels, values[:, None], ("all",), one, one, ())

    @classmethod
    def of_data(cls, data: RepeatedMeasures, factor: str, at: Mapping[str, object]) -> UnitSeries:
        """Step 1: each unit's mean over the other factors, or its values `at` levels of them."""
        design = Design.of(data)
        axis = design.axis(factor)
        if factor in at:
            raise KronsepError(f"“{factor}” is the time, so `at` cannot hold it at one level.")
        chosen = {design.axis(name): index_of(at[name], data.within[name], name) for name in at}

        def along_time(grid: Array) -> Array:
            for other, level in chosen.items():
                grid = grid.take([level], other + 1)
            return np.moveaxis(grid, axis + 1, 0).reshape(data.sizes[axis], len(grid), -1).mean(2)

        values, notes = along_time(in_group_order(data).reshape(data.values.shape)), ()
        if np.isnan(values).any():
            try:
                fit = _separable_fit(data)[0]
                assert fit
                filled = _with_pseudo_values(data, fit)
                values = along_time(in_group_order(filled).reshape(data.values.shape))
            except NotEstimableError:
                # Too few units to estimate across gaps, as with one or two lakes.
                if (~np.isnan(values).any(axis=1)).sum() < FEWEST_LEVELS <= design.n_units:
                    raise
        members = design.regressors[:, : design.n_groups].T
        groups, labels = tuple(data.group_labels), data.within[factor]
        return cls._in_order(factor, labels, values, groups, design.regressors, members, notes)

    @classmethod
    def _in_order(
        cls,
        factor: str,
        labels: Sequence[str],
        values: Array,
        groups: tuple[str, ...],
        regressors: Array,
        error_sets: Array,
        notes: tuple[str, ...],
    ) -> UnitSeries:
        times = times_of(labels)
        if times is None:
            raise KronsepError(
                f"The levels of “{factor}” ({listing(labels, 3)}) are not years, dates or other "
                "distinct numbers, so they cannot be taken as time. Choose another factor."
            )
        lacking = np.isnan(values.sum(axis=1))
        if lacking.any():
            left_out = listing(itertools.compress(labels, lacking))
            notes += (f"Left out of {factor}, where values are missing: {left_out}.",)
        order = [i for i in np.argsort(times) if not lacking[i]]
        kept = tuple(labels[i] for i in order)
        return cls(factor, kept, times[order], values[order], groups, regressors, error_sets, notes)

    def rows(self) -> tuple[list[str], Array]:
        """The groups and then their differences: labels, and the weight of each unit (rows, K)."""
        n = len(self.groups)
        means = np.linalg.pinv(self.regressors)[:n]
        first, second = np.triu_indices(n, 1)
        pairs = [f"{self.groups[j]} − {self.groups[i]}" for i, j in zip(first, second, strict=True)]
        return [*self.groups, *pairs], np.vstack([means, means[second] - means[first]])


def times_of(labels: Sequence[str]) -> Array | None:
    """Levels as times: numbers as they are, dates in days, and named months in months."""
    times = positions(labels)
    if times is None:
        keys = [month_key(text) for text in labels]
        if not all(keys):
            return None
        times = np.array([12 * year + month + day / 31 for year, month, day in keys])
    return times if len(set(times)) == len(times) else None


def index_of(level: object, labels: Sequence[str], factor: str) -> int:
    if label(level) not in labels:
        raise KronsepError(
            f"“{label(level)}” is not a level of “{factor}”, which has {listing(labels)}."
        )
    return labels.index(label(level))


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
