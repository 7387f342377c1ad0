"""Tests of multivariate normality, with simulated nulls."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import chdtrc

from kronsep_core.data import RepeatedMeasures
from kronsep_core.errors import NotEstimableError
from kronsep_core.stats import royston
from kronsep_core.stats.covariance import Covariance
from kronsep_core.stats.degeneracy import redundant_cells
from kronsep_core.stats.design import Design
from kronsep_core.stats.fit import fit_separable
from kronsep_core.stats.multiplicity import holm
from kronsep_core.stats.normality_statistics import (
    asymptotic_pvalues,
    invariant_statistics,
    whitened_statistics,
)
from kronsep_core.stats.packed import unpack
from kronsep_core.stats.sample import residuals as group_residuals
from kronsep_core.stats.simulation import (
    Progress,
    Seed,
    chunk_size,
    number_of_draws,
    part_of,
    seed_of,
    simulate,
    two_sided_pvalue,
    upper_pvalue,
)
from kronsep_core.stats.tensors import Array, gram_root, multiply
from kronsep_core.stats.threads import one_blas_thread

INVARIANT = ("mardia_skewness", "mardia_kurtosis", "henze_zirkler")
WHITENED = ("whitened_skewness", "whitened_kurtosis", "distance_spread")
MOST_UNITS = 2000  # the statistics take all pairs of units, and Royston's formulas end here

_TWO_SIDED = {"mardia_kurtosis", "whitened_skewness", "whitened_kurtosis"}
_ENVELOPE_POINTS = 40
_COLUMNS = ["statistic", "pvalue", "pvalue_asymptotic"]

Statistics = Callable[[Array], tuple[Array, Array]]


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
    whitened : bool
        Whether there are too few units for the usual tests, so that the residuals were whitened
        by the separable fit. That checks normality and separability together.
    distances : DataFrame
        Each unit's squared distance from its group's mean, ascending, with the simulated median
        and 95% envelope, and whether it is an outlier at 5% for all units together.
    cells : DataFrame
        Each cell's skewness and Shapiro-Wilk p-value, with Holm's adjustment.
    n_resamples : int
    notes : tuple of str
    """

    table: pd.DataFrame
    pvalue: float
    whitened: bool
    distances: pd.DataFrame = field(repr=False)
    cells: pd.DataFrame = field(repr=False)
    n_resamples: int
    notes: tuple[str, ...]

    @property
    def outliers(self) -> list[str]:
        return self.distances["unit"][self.distances["outlier"]].tolist()[::-1]


@one_blas_thread
def normality_test(
    data: RepeatedMeasures,
    *,
    n_resamples: int | None = None,
    rng: Seed = None,
    progress: Progress = None,
) -> Normality:
    """Mardia's two tests, Henze-Zirkler's and Royston's, or the fallback for few units.

    Parameters
    ----------
    data : RepeatedMeasures
    n_resamples, rng, progress
        As for `separability_test`.
    """
    seed, notes = seed_of(rng), list[str]()
    if Design.of(data).n_units > MOST_UNITS:
        notes.append(f"Normality was checked on {MOST_UNITS:,} of the units, drawn at random.")
        data = _subsample(data, seed)
    design, redundant = Design.of(data), redundant_cells(data)
    residuals = np.ascontiguousarray(group_residuals(data).T)
    varying = np.flatnonzero(residuals.any(axis=1))
    if design.df < 2 or not varying.size:
        cause = f"That needs at least {design.n_groups + 2} units, not {design.n_units}."
        raise NotEstimableError(f"Normality cannot be checked. {redundant.sentence or cause}")
    p, k = residuals.shape
    kept = np.setdiff1d(np.arange(p), redundant.cells)

    joint: Statistics | None = None
    roots, names = None, WHITENED
    if design.df > kept.size:
        joint, names = invariant_statistics, INVARIANT
        observed = np.linalg.qr(residuals[kept].T)[0].T  # the statistics are affine invariant
        work, key = k * kept.size * (k + kept.size) + 30 * k * k, (names, kept.size)
        notes += (
            [f"{redundant.sentence} The tests leave such cells out."] if redundant.sentence else []
        )
    else:
        observed, work, key = residuals, sum(p * k * n + n**3 for n in data.sizes), (names, p)
        joint, roots, note = _fallback(data, design)
        notes.append(note)

    n = number_of_draws(n_resamples, work + 100 * p * k)
    rows = dict.fromkeys((*INVARIANT, "royston"), (math.nan,) * 3)
    distances = _distance_table((), np.empty(0), np.empty((1, 0)))
    if joint:
        task = partial(_draw_joint, joint, design, len(observed))
        chunk = chunk_size(k * max(len(observed), k * (names is INVARIANT)))
        null = simulate(
            task, n, chunk, seed, part_of(progress, 0, 2), (key, data.sizes, design.group_sizes)
        )
        values, squares = (x[0] for x in joint(observed[None]))
        theory = asymptotic_pvalues(values, kept.size, k) if names is INVARIANT else [math.nan] * 3
        for name, value, draws, asymptotic in zip(names, values, null.T, theory, strict=False):
            pvalue = two_sided_pvalue if name in _TWO_SIDED else upper_pvalue
            rows[name] = (value, pvalue(value, draws), asymptotic)
        distances = _distance_table(data.units, squares, null[:, 3:])
    if k >= royston.FEWEST_UNITS:
        rows["royston"] = _royston(
            residuals[varying], roots, design, n, seed, part_of(progress, 1, 2)
        )
    elif not joint:
        raise NotEstimableError(f"Normality cannot be checked with {k} units. It needs at least 4.")

    table = pd.DataFrame.from_dict(rows, orient="index", columns=_COLUMNS).rename_axis("test")
    table["holm_p"] = holm(table["pvalue"])
    whitened, cells = bool(joint) and names is WHITENED, _cell_table(data, residuals)
    return Normality(
        table, float(table["holm_p"].min()), whitened, distances, cells, n, tuple(notes)
    )


def _fallback(
    data: RepeatedMeasures, design: Design
) -> tuple[Statistics | None, list[Array] | None, str]:
    """The whitened statistics and the roots of the fitted factors, if there is a separable fit."""
    problem = "do not depend on the data" if design.df == design.n_cells else "do not exist"
    note = (
        f"With {design.n_units:,} units and {design.n_cells:,} cells, Mardia's and Henze-Zirkler's "
        f"statistics {problem}; they need {design.n_cells + design.n_groups + 1:,} units. "
    )
    try:
        factors = fit_separable(data)._estimates.factors if len(data.sizes) > 1 else None
    except NotEstimableError:
        factors = None
    if factors is None:
        return None, None, note + "Only the cells one by one were checked, by Royston's test."
    return (
        partial(whitened_statistics, model=Covariance.parse(design)),
        [np.linalg.cholesky(unpack(factor)[0]) for factor in factors],
        note + "The residuals were whitened by the separable fit instead, which checks "
        "normality and separability together.",
    )


def _draw_residuals(design: Design, p: int, count: int, random: np.random.Generator) -> Array:
    x = random.standard_normal((count, p, design.n_units))
    for group in np.split(x, np.cumsum(design.group_sizes)[:-1], axis=-1):
        group -= np.einsum("bpk->bp", group)[..., None] / group.shape[-1]
    return x


def _draw_joint(
    joint: Statistics, design: Design, p: int, count: int, random: np.random.Generator
) -> Array:
    statistics, distances = joint(_draw_residuals(design, p, count, random))
    return np.hstack([statistics, np.sort(distances)[:, _envelope_ranks(design.n_units)]])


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
    width = math.prod(root.shape[1] for root in roots)

    def task(count: int, random: np.random.Generator) -> Array:
        return royston.mean_chi_square(
            multiply(roots, _draw_residuals(design, width, count, random))
        )

    null = simulate(task, n, chunk_size(4 * residuals.size), seed, progress)
    mean, df = float(royston.mean_chi_square(residuals)), royston.effective_df(residuals)
    return mean * df, upper_pvalue(mean, null), float(chdtrc(df, mean * df))


def _envelope_ranks(k: int) -> NDArray[np.intp]:
    """The ranks at which the envelope is simulated: all of a few, and densest at the ends."""
    if k <= _ENVELOPE_POINTS:
        return np.arange(k)
    angles = np.linspace(0, np.pi / 2, _ENVELOPE_POINTS)
    return np.unique(np.round((k - 1) * np.sin(angles) ** 2).astype(np.intp))


def _distance_table(units: tuple[str, ...], distances: Array, null: Array) -> pd.DataFrame:
    order = np.argsort(distances)
    table = pd.DataFrame({"unit": [units[i] for i in order], "distance": distances[order]})
    if not units:
        return table.assign(lower=0.0, expected=0.0, upper=0.0, outlier=False)
    ranks = _envelope_ranks(len(units))
    bands = np.quantile(null, [0.025, 0.5, 0.975], axis=0)
    for name, band in zip(("lower", "expected", "upper"), bands, strict=True):
        table[name] = np.interp(np.arange(len(units)), ranks, band)
    return table.assign(outlier=table["distance"] > np.quantile(null[:, -1], 0.95) * (1 + 1e-6))


@np.errstate(all="ignore")
def _cell_table(data: RepeatedMeasures, residuals: Array) -> pd.DataFrame:
    enough = data.n_units >= royston.FEWEST_UNITS
    pvalues = royston.shapiro_pvalues(residuals) if enough else np.full(data.n_cells, np.nan)
    skewness = (residuals**3).mean(axis=1) / (residuals**2).mean(axis=1) ** 1.5
    return pd.DataFrame(
        {"cell": data.cell_labels, "skewness": skewness, "p": pvalues, "holm_p": holm(pvalues)}
    )


def _subsample(data: RepeatedMeasures, seed: int) -> RepeatedMeasures:
    kept = np.sort(np.random.default_rng(seed).choice(data.n_units, MOST_UNITS, replace=False))
    units = tuple(data.units[k] for k in kept)
    return replace(data, values=data.values[kept], units=units, membership=data.membership[kept])
