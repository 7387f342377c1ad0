"""Tests of multivariate normality, with simulated nulls."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import betainccinv, chdtrc

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import NotEstimableError
from kronsep_core.stats.fitting.degeneracy import redundant_cells
from kronsep_core.stats.fitting.sample import in_data_order
from kronsep_core.stats.fitting.sample import residuals as group_residuals
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.normality import royston
from kronsep_core.stats.normality.plans import INVARIANT, WHITENED, Plan, plan_for
from kronsep_core.stats.normality.statistics import (
    asymptotic_pvalues,
)
from kronsep_core.stats.numeric.multiplicity import holm
from kronsep_core.stats.numeric.simulation import (
    Progress,
    Seed,
    envelope_ranks,
    part_of,
    seed_of,
    sustained,
    two_sided_pvalue,
    upper_pvalue,
)
from kronsep_core.stats.numeric.tensors import Array, gram_root
from kronsep_core.stats.numeric.threads import one_blas_thread
from kronsep_core.text import cell_titles, listing, p_equals

MOST_UNITS = 1000  # each simulated statistic takes all pairs of units

_TWO_SIDED = {"mardia_kurtosis", "whitened_skewness", "whitened_kurtosis"}
_COLUMNS = ["statistic", "pvalue", "pvalue_asymptotic"]


@dataclass(frozen=True, eq=False)
class Normality:
    """The tests on the residuals from the group means.

    Attributes
    ----------
    table : DataFrame
        One row a test, with statistic, pvalue (simulated), pvalue_asymptotic and holm_p. A test
        that does not exist for these data has NaN.
    pvalue : float
        The smallest holm_p, which gives the verdict.
    outliers : list of str
        The units further from their group's mean than 95% of normal data sets have any.
    whitened : bool
        Whether there are gaps or too few units for the usual tests, so that the residuals were
        whitened by the separable fit. That checks normality and separability together.
    distances : DataFrame
        Each unit's squared distance from its group's mean, ascending, with the simulated median
        and 95% envelope, and whether it is an outlier.
    cells : DataFrame
        Each cell's skewness and Shapiro-Wilk p-value, with Holm's adjustment.
    n_resamples : int
    notes : tuple of str
    """

    table: pd.DataFrame
    pvalue: float
    outliers: list[str]
    whitened: bool
    distances: pd.DataFrame = field(repr=False)
    cells: pd.DataFrame = field(repr=False)
    n_resamples: int
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        tests = self.table.dropna(subset="pvalue")[["statistic", "pvalue", "holm_p"]]
        return "\n".join(
            [
                f"Tests of multivariate normality: {p_equals(self.pvalue)} for all together "
                f"({self.n_resamples:,} simulated data sets)",
                tests.rename_axis(None).to_string(float_format="{:.4g}".format),
                f"Outliers: {listing(self.outliers) or 'none'}",
                *self.notes,
            ]
        )


@one_blas_thread
def normality_test(
    data: RepeatedMeasures,
    *,
    n_resamples: int | None = None,
    rng: Seed = None,
    progress: Progress = None,
) -> Normality:
    """Mardia's two tests, Henze-Zirkler's and Royston's, or the fallback for few units or gaps.

    Parameters
    ----------
    data : RepeatedMeasures
    n_resamples, rng, progress
        As for `separability_test`.

    Returns
    -------
    Normality

    References
    ----------
    Mardia (1970); Henze and Zirkler (1990); Royston (1992).

    Examples
    --------
    >>> result = ks.normality_test(ks.example_data("lakes"), n_resamples=999, rng=0)
    >>> result.table.index[0], result.whitened
    ('mardia_skewness', False)
    """
    seed = seed_of(rng)
    if Design.of(data).n_units > MOST_UNITS:
        result = normality_test(
            _subsample(data, seed), n_resamples=n_resamples, rng=seed, progress=progress
        )
        note = f"The tests and plots take {MOST_UNITS:,} of the units, drawn at random."
        return replace(
            result, outliers=_far_units(data) or result.outliers, notes=(note, *result.notes)
        )
    design = Design.of(data)
    fewest = max(royston.FEWEST_UNITS, design.rank + 2)
    if design.n_units < fewest:
        raise NotEstimableError(
            f"Checking normality needs at least {fewest} units, not {design.n_units}."
        )
    with sustained(progress) as progress:
        return _tested(plan_for(data), n_resamples, seed, progress)


def _tested(plan: Plan, n_resamples: int | None, seed: int, progress: Progress) -> Normality:
    """Carry out the `plan`. Royston's test has draws of its own, unless the plan includes it."""
    data, n = plan.data, plan.simulator.n_draws(plan.simulated, n_resamples)
    residuals = np.ascontiguousarray(group_residuals(data).T)
    rows = dict.fromkeys((*INVARIANT, "royston"), (math.nan,) * 3)
    distances = _distance_table((), np.empty(0), np.empty((1, 0)))
    n_parts = 1 if "royston" in plan.names else 2
    if plan.names:
        null = plan.simulator.null(plan.simulated, n, seed, part_of(progress, 0, n_parts))
        values, squares = (x[0] for x in plan.statistics(plan.observed))
        theory = [math.nan] * len(values)
        if plan.names == INVARIANT:
            theory = list(asymptotic_pvalues(values, *plan.observed.residuals.shape[1:]))
        for i, name in enumerate(plan.names):
            pvalue = two_sided_pvalue if name in _TWO_SIDED else upper_pvalue
            rows[name] = (values[i], pvalue(values[i], null[:, i]), theory[i])
        if data.has_gaps:
            squares = in_data_order(data, squares)
        distances = _distance_table(data.units, squares, null[:, len(values) :])
    if "royston" not in plan.names:
        varying, last = residuals[residuals.any(axis=1)], part_of(progress, 1, n_parts)
        rows["royston"] = _royston(varying, plan.roots, Design.of(data), n, seed, last)
    table = pd.DataFrame.from_dict(rows, orient="index", columns=_COLUMNS).rename_axis("test")
    table["holm_p"] = holm(table["pvalue"])
    return Normality(
        table,
        float(table["holm_p"].min()),
        distances["unit"][distances["outlier"]].tolist()[::-1],
        WHITENED[0] in plan.names,
        distances,
        _cell_table(data, residuals),
        n,
        plan.notes,
    )


def _royston(
    residuals: Array,
    roots: list[Array] | None,
    design: Design,
    n: int,
    seed: int,
    progress: Progress,
) -> tuple[float, float, float]:
    """H, and its p-value by a parametric bootstrap and by χ², which rejects too often."""
    if roots is None or len(residuals) < design.n_cells:
        roots = [gram_root(residuals.T)]
    null = royston.bootstrap(roots, design.basis[0], n, seed, progress)
    mean, df = float(royston.mean_chi_square(residuals)), royston.effective_df(residuals)
    return mean * df, upper_pvalue(mean, null), float(chdtrc(df, mean * df))


@np.errstate(all="ignore")
def _cell_table(data: RepeatedMeasures, residuals: Array) -> pd.DataFrame:
    """Each cell's skewness and Shapiro-Wilk p-value."""
    pvalues = royston.shapiro_pvalues(residuals)
    moments = [np.nansum(residuals**power, axis=1) for power in (2, 3)]
    skewness = np.sqrt((~np.isnan(residuals)).sum(axis=1)) * moments[1] / moments[0] ** 1.5
    return pd.DataFrame(
        {
            "cell": cell_titles(data.within, data.within),
            "skewness": skewness,
            "p": pvalues,
            "holm_p": holm(pvalues),
        }
    )


def _subsample(data: RepeatedMeasures, seed: int) -> RepeatedMeasures:
    kept = np.random.default_rng(seed).choice(data.n_units, MOST_UNITS, replace=False)
    return data.without(np.delete(data.units, kept).tolist())


def _distance_table(units: tuple[str, ...], distances: Array, null: Array) -> pd.DataFrame:
    """The units by distance, with the envelope from the sorted distances of the `null`."""
    order = np.argsort(distances)
    table = pd.DataFrame({"unit": [units[i] for i in order], "distance": distances[order]})
    if not units:
        return table.assign(lower=0.0, expected=0.0, upper=0.0, outlier=False)
    ranks = envelope_ranks(len(units))
    bands = np.quantile(null, [0.025, 0.5, 0.975], axis=0)
    for name, band in zip(("lower", "expected", "upper"), bands, strict=True):
        table[name] = np.interp(np.arange(len(units)), ranks, band)
    return table.assign(outlier=table["distance"] > np.quantile(null[:, -1], 0.95) * (1 + 1e-6))


def _far_units(data: RepeatedMeasures) -> list[str]:
    """The outliers among very many units, the furthest first, without simulation.

    A unit's leverage in the residuals has a beta distribution, and Bonferroni's bound is close.
    """
    if data.has_gaps:
        return []
    rows = np.delete(group_residuals(data), redundant_cells(data).cells, axis=1)
    design = Design.of(data)
    df, p = design.df, rows.shape[1]
    if not 0 < p < df:
        return []
    # A residual's variance is 1 − h, where h is the unit's leverage in the between-unit design.
    variances = 1 - in_data_order(data, (design.basis[0] ** 2).sum(axis=1))
    leverage = (np.linalg.qr(rows)[0] ** 2).sum(axis=1) / np.maximum(variances, 1e-9)
    far = np.count_nonzero(leverage > betainccinv(p / 2, (df - p) / 2, 0.05 / data.n_units))
    return [data.units[k] for k in np.argsort(-leverage)[:far]]
