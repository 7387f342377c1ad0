"""Trends, steps and drivers, with the years as the sample.

All units share a good or a bad year, so more trees do not make more years. The error therefore
comes from how the years scatter, and from the units only where their own slopes differ.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError, LimitError, NotEstimableError
from kronsep_core.stats.anova.comparisons import mean_over
from kronsep_core.stats.numeric.multiplicity import holm
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.stats.numeric.threads import one_blas_thread
from kronsep_core.stats.questions.serial_regression import (
    Mixture,
    UnitSpread,
    fit_series,
    mix,
)
from kronsep_core.stats.questions.unit_series import (
    FEWEST_LEVELS,
    UnitSeries,
    as_numbers,
    distinct_labels,
)
from kronsep_core.text import listing

_MOST_ROWS = 20_000
# Above this mean ρ, the weight lies where trends and steps are found too often.
_HIGH_AUTOCORRELATION = 0.7


@dataclass(frozen=True, eq=False, repr=False)
class TimeTest:
    """The answer of `time_test`.

    Attributes
    ----------
    table : DataFrame
        One row for each `term` and `group`, and then for each difference of groups, with the
        `estimate`, the `lower` and `upper` limits of its 95% interval, `p` and `holm_p`. A term is
        "trend", "step" or a driver's name. Holm's adjustment is over the terms of one group, and
        over all the differences together.
    diagnostics : DataFrame
        For the same rows: `n_levels`, the number of years used; `autocorrelation`, the mean of ρ
        over the fits; and `unit_share`, the share of the variance that comes from the units' own
        slopes. Where that share is small, more units would not narrow the interval.
    series : DataFrame
        Each group's mean series, indexed by level.
    factor : str
    notes : tuple of str
        What was left out, and where the test is less safe.
    cautions : tuple of str
        Those of the notes that say where the test is less safe.
    """

    table: pd.DataFrame
    diagnostics: pd.DataFrame
    series: pd.DataFrame
    factor: str
    notes: tuple[str, ...]
    cautions: tuple[str, ...]

    def __repr__(self) -> str:
        title = f"Test along {self.factor}, with its levels as the sample (95% intervals)"
        table = self.table.to_string(index=False, float_format="{:.4g}".format, max_rows=60)
        return "\n".join([title, table, *self.notes])


@one_blas_thread
def time_test(
    data: RepeatedMeasures | pd.Series,
    factor: str | None = None,
    *,
    levels: Collection[object] | None = None,
    against: Collection[object] | None = None,
    drivers: pd.Series | pd.DataFrame | None = None,
    at: Mapping[str, object] | None = None,
) -> TimeTest:
    """Test for a trend, a step or a driver, with the years as the sample.

    The errors may be autocorrelated, and the units may differ in their own slopes. Covariates and
    blocks are adjusted for, and gaps are handled as in `rm_anova`.

    Parameters
    ----------
    data : RepeatedMeasures or Series
        A Series is one record alone, such as a chronology, indexed by time.
    factor : str
        The repeated factor that is time; it may be left out where there is only one. A trend is
        per unit of its levels: a year for years, a day for dates and a month for named months.
    levels, against : collection, optional
        Test the step from `against` to `levels`. By default `against` is all the other levels.
    drivers : Series or DataFrame, optional
        Values such as July's rain, indexed by level. Each column is fitted alone, beside a
        straight trend, so that two series which both drift are not taken for cause and effect.
    at : dict, optional
        Levels of other factors, such as ``{"depth_m": 0.5}``. The default is the mean of all.

    Returns
    -------
    TimeTest

    Raises
    ------
    KronsepError
        If fewer than five levels can be used, or if no driver varies apart from the time.

    Examples
    --------
    >>> warming = pd.Series([7.1, 7.9, 7.4, 8.3, 8.0, 8.9, 8.6], range(2011, 2018))
    >>> ks.time_test(warming).table[["term", "group"]].values.tolist()
    [['trend', 'all']]
    """
    units = _unit_series(data, factor, at or {})
    if drivers is not None and (levels is not None or against is not None):
        raise KronsepError("Ask about drivers or about a step, one at a time.")
    notes = list(units.notes)
    if drivers is not None:
        terms = _driver_terms(units, drivers, notes)
    elif levels is not None or against is not None:
        terms = _step_term(units, levels, against)
    else:
        terms = pd.DataFrame({"trend": units.times})
    labels, weights = units.rows()
    if terms.shape[1] * len(labels) > _MOST_ROWS:
        raise LimitError(
            f"That is {terms.shape[1] * len(labels):,} rows; the limit is {_MOST_ROWS:,}. Choose "
            "fewer drivers or groups."
        )
    results = _fit_terms(units, terms, weights, notes, detrend=drivers is not None)
    table = _as_table(results, list(terms.columns), labels, units.design.n_groups)
    cautions = _cautions(table, detrended=drivers is not None)
    means = units.values @ weights[: units.design.n_groups].T
    return TimeTest(
        table[["term", "group", "estimate", "lower", "upper", "p", "holm_p"]],
        table[["term", "group", "n_levels", "autocorrelation", "unit_share"]],
        pd.DataFrame(
            means, pd.Index(units.labels, name=units.factor), list(units.design.group_labels)
        ),
        units.factor,
        (*notes, *cautions),
        tuple(cautions),
    )


def _unit_series(
    data: RepeatedMeasures | pd.Series, factor: str | None, at: Mapping[str, object]
) -> UnitSeries:
    if isinstance(data, pd.Series):
        if at:
            raise KronsepError("One series has no other factors, so leave out `at`.")
        return UnitSeries.of_series(data.rename_axis(factor) if factor else data)
    if not isinstance(data, RepeatedMeasures):
        raise KronsepError(
            f"The data must be RepeatedMeasures or one pandas Series, not {type(data).__name__}."
        )
    if factor is None and len(data.within) > 1:
        raise KronsepError(f"Name the factor that is time: {listing(data.within, last='or')}.")
    return UnitSeries.of_data(data, factor or next(iter(data.within)), at)


def _step_term(
    units: UnitSeries, levels: Collection[object] | None, against: Collection[object] | None
) -> pd.DataFrame:
    """1 at `levels`, 0 at `against`, and NaN at the levels that are not used."""

    def places(chosen: Collection[object] | None) -> set[int]:
        if chosen is None:
            return set()
        return set(np.flatnonzero(mean_over(chosen, units.labels, units.factor)).tolist())

    after = places(levels)
    before = set(range(len(units.labels))) - after if against is None else places(against)
    if not (after and before):
        raise KronsepError("A step needs some `levels`, and some others to set them `against`.")
    if after & before:
        shared = listing(units.labels[i] for i in sorted(after & before))
        raise KronsepError(f"{shared} cannot be on both sides of the step. Choose one side.")
    indicator = np.full(len(units.labels), np.nan)
    indicator[list(after)], indicator[list(before)] = 1, 0
    return pd.DataFrame({"step": indicator})


def _driver_terms(
    units: UnitSeries, drivers: pd.Series | pd.DataFrame, notes: list[str]
) -> pd.DataFrame:
    """The drivers at the data's levels, NaN where they have no value. Those levels are noted."""
    if isinstance(drivers, pd.Series):
        drivers = drivers.to_frame("driver" if drivers.name is None else drivers.name)
    if not isinstance(drivers, pd.DataFrame) or drivers.empty:
        raise KronsepError(f"Give the drivers as a Series or DataFrame, indexed by {units.factor}.")
    index = distinct_labels(drivers.index, "The drivers")
    names = pd.Index([str(name) for name in drivers.columns])
    if names.has_duplicates:
        raise KronsepError(f"Two drivers are called “{names[names.duplicated()][0]}”. Rename one.")
    terms = pd.DataFrame(as_numbers(drivers, "The drivers"), index, names).reindex(units.labels)
    unmatched = terms.index[terms.isna().all(axis=1)]
    if len(unmatched) == len(terms):
        raise KronsepError(
            f"The drivers have no value for any level of “{units.factor}”: they run from "
            f"{index[0]} to {index[-1]}, and the data from {units.labels[0]} to {units.labels[-1]}."
        )
    if len(unmatched):
        notes.append(f"Left out of {units.factor}, with no drivers: {_runs(unmatched, units)}.")
    return terms


def _runs(levels: Collection[str], units: UnitSeries) -> str:
    """Levels with their runs shortened, as in "1917 to 1947 and 1960"."""
    places = np.flatnonzero(np.isin(units.labels, list(levels)))
    runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
    ends = (dict.fromkeys([units.labels[run[0]], units.labels[run[-1]]]) for run in runs)
    return listing((" to ".join(pair) for pair in ends), 12)


def _fit_terms(
    units: UnitSeries, terms: pd.DataFrame, weights: Array, notes: list[str], *, detrend: bool
) -> dict[str, Array]:
    """Each column of `Mixture`, and `n_levels`, as (terms, rows). NaN for a term without a test."""
    values = terms.to_numpy()
    shape = (values.shape[1], len(weights))
    results = {name: np.full(shape, np.nan) for name in (*Mixture._fields, "n_levels")}
    refusals = []
    # Terms that have the same years are fitted together.
    patterns, pattern_of = np.unique(~np.isnan(values.T), axis=0, return_inverse=True)
    for i, used in enumerate(patterns):
        columns = np.flatnonzero(pattern_of == i)
        results["n_levels"][columns] = used.sum()
        if used.sum() < FEWEST_LEVELS:
            refusals.append(_too_few(units, terms.columns[columns], int(used.sum())))
            continue
        times = units.times[used]
        nuisance = np.vander(times - times.mean(), 2 if detrend else 1)
        varies = _varies_beside(values[used][:, columns], nuisance)
        if not varies.all():
            refusals.append(
                f"{_quoted(terms.columns[columns[~varies]])} cannot be tested: a driver that is "
                f"constant, or a straight line along {units.factor}, has no effect of its own."
            )
        tested = columns[varies]
        if len(tested):
            mixture = _fit(units, used, values[used][:, tested], nuisance, weights)
            for name, found in mixture._asdict().items():
                results[name][tested] = found
    if np.isnan(results["estimate"]).all():
        raise NotEstimableError(" ".join(refusals[:3]))
    notes += refusals
    return results


def _too_few(units: UnitSeries, names: pd.Index, n: int) -> str:
    return (
        f"{_quoted(names)} can be tested on only {n} of the levels of “{units.factor}”, and a test "
        f"over time needs {FEWEST_LEVELS}. More of them would help; more units would not."
    )


def _quoted(names: pd.Index) -> str:
    if list(names) in (["trend"], ["step"]):
        return f"A {names[0]}"
    return listing(f"“{name}”" for name in names)


def _varies_beside(terms: Array, nuisance: Array) -> NDArray[np.bool_]:
    left = terms - nuisance @ np.linalg.lstsq(nuisance, terms)[0]
    return np.asarray(np.linalg.norm(left, axis=0) > 1e-11 * np.linalg.norm(terms, axis=0))


def _fit(
    units: UnitSeries, used: NDArray[np.bool_], terms: Array, nuisance: Array, weights: Array
) -> Mixture:
    values, times, terms = units.values[used], units.times[used], terms - terms.mean(axis=0)
    fits = fit_series(values @ weights.T, terms, nuisance, times)

    # Step 3: fit each unit's departure from its group, to see how far their own slopes differ.
    design = units.design
    basis = design.basis[0]
    own = fit_series(values - values @ basis @ basis.T, terms, nuisance, times)
    # Each group has its own spread. With blocks, all units are one set that shares a spread.
    sets = np.ones((1, design.n_units)) if design.blocks else design.membership.T
    set_df = sets @ (1 - (basis**2).sum(axis=1))
    # A unit that is alone in its group shows no spread.
    sets, set_df = sets[set_df > 1e-9], set_df[set_df > 1e-9]
    # The variance of a row is Σ w² s² over the sets; for a plain group's mean Σ w² is 1/n.
    squared_weights = sets @ (weights**2).T
    slope_variance = own.estimates**2 @ sets.T / set_df
    mean_own_variance = own.variances @ sets.T / set_df
    spread = UnitSpread(
        slope_variance @ squared_weights,
        mean_own_variance @ squared_weights,
        slope_variance**2 / set_df @ squared_weights**2,
    )
    return mix(fits, spread)


def _as_table(
    results: dict[str, Array], terms: list[str], labels: list[str], n_groups: int
) -> pd.DataFrame:
    p = results["p"]
    differences = holm(p[:, n_groups:].ravel()).reshape(len(p), -1)
    adjusted = np.column_stack([*map(holm, p[:, :n_groups].T), differences])
    columns = {name: found.ravel() for name, found in (results | {"holm_p": adjusted}).items()}
    index = pd.MultiIndex.from_product([terms, labels], names=["term", "group"])
    table = pd.DataFrame(columns, index).reset_index().astype({"n_levels": int})
    is_difference = np.tile(np.arange(len(labels)) >= n_groups, len(terms))
    return pd.concat([table[~is_difference], table[is_difference]], ignore_index=True)


def _cautions(table: pd.DataFrame, *, detrended: bool) -> list[str]:
    notes = []
    if (table["estimate"].notna() & table["p"].isna()).any():
        notes.append("A series that is fitted exactly has no error to test against.")
    if not detrended and (table["autocorrelation"] > _HIGH_AUTOCORRELATION).any():
        notes.append(
            "The series drifts in long swings (an autocorrelation of "
            f"{table['autocorrelation'].max():.1f}). A swing can pass for a lasting change, so the "
            "interval may be too narrow."
        )
    return notes
