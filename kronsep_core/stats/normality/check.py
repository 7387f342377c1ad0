"""Tests of multivariate normality, with simulated nulls."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import NotEstimableError
from kronsep_core.stats.fitting.degeneracy import redundant_cells
from kronsep_core.stats.fitting.fit import fit_separable
from kronsep_core.stats.fitting.sample import residuals as group_residuals
from kronsep_core.stats.inference import shared_null
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.model.existence import is_testable
from kronsep_core.stats.normality import gaps, royston
from kronsep_core.stats.normality.outliers import distance_table, far_units
from kronsep_core.stats.normality.statistics import (
    asymptotic_pvalues,
    invariant_statistics,
    whitened_statistics,
)
from kronsep_core.stats.numeric.float32_random import standard_normal
from kronsep_core.stats.numeric.multiplicity import holm
from kronsep_core.stats.numeric.packed_symmetric import unpack
from kronsep_core.stats.numeric.simulation import (
    Progress,
    Seed,
    chunk_size,
    envelope_ranks,
    number_of_draws,
    part_of,
    seed_of,
    simulate,
    sustained,
    two_sided_pvalue,
    upper_pvalue,
)
from kronsep_core.stats.numeric.tensors import Array, gram_root, multiply
from kronsep_core.stats.numeric.threads import one_blas_thread
from kronsep_core.text import cell_titles

INVARIANT = ("mardia_skewness", "mardia_kurtosis", "henze_zirkler")
WHITENED = ("whitened_skewness", "whitened_kurtosis", "distance_spread")
MOST_UNITS = 1000  # each simulated statistic takes all pairs of units

_ROYSTON_CHUNK = 2**18  # numbers
_MOST_PROJECTED = 100  # units; up to here one square product beats two thin ones
_TWO_SIDED = {"mardia_kurtosis", "whitened_skewness", "whitened_kurtosis"}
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
            result, outliers=far_units(data) or result.outliers, notes=(note, *result.notes)
        )
    design, residuals = Design.of(data), np.ascontiguousarray(group_residuals(data).T)
    (p, k), varying = residuals.shape, residuals.any(axis=1)
    if k < (fewest := max(royston.FEWEST_UNITS, design.rank + 2)):
        raise NotEstimableError(f"Checking normality needs at least {fewest} units, not {k}.")
    if design.gaps:
        with sustained(progress) as progress:
            return _with_gaps(data, residuals, n_resamples, seed, progress)
    if not varying.any():
        raise NotEstimableError(f"Normality cannot be checked. {redundant_cells(data).sentence}")
    enough = design.df > np.count_nonzero(varying)
    plan = _invariant(data, residuals) if enough else _fallback(data, design, residuals)

    shared = plan.roots is not None and shared_null.suits(design, "normality")
    n = number_of_draws(
        n_resamples, shared_null.work(design) if shared else plan.work + 100 * p * k
    )
    rows = dict.fromkeys((*INVARIANT, "royston"), (math.nan,) * 3)
    distances = distance_table((), np.empty(0), np.empty((1, 0)))
    if plan.statistics:
        width, first = len(plan.observed), part_of(progress, 0, 2)
        if shared:
            null = shared_null.null(design, "normality", n, seed, first)
        else:
            task = partial(_draw_statistics, plan.statistics, design, width)
            key = None if design.covariates else (enough, width, design.sizes, design.group_sizes)
            null = simulate(task, n, chunk_size(k * (k if enough else p)), seed, first, key)
        values, squares = (x[0] for x in plan.statistics(plan.observed[None]))
        theory = asymptotic_pvalues(values, width, k) if enough else [math.nan] * 3
        for i, name in enumerate(INVARIANT if enough else WHITENED):
            rows[name] = (values[i], _pvalue(name, values[i], null[:, i]), theory[i])
        distances = distance_table(data.units, squares, null[:, 3:])
    rows["royston"] = _royston(
        residuals[varying], plan.roots, design, n, seed, part_of(progress, 1, 2)
    )
    return _result(data, residuals, rows, distances, plan.roots is not None, n, plan.note)


def _with_gaps(
    data: RepeatedMeasures, residuals: Array, n_resamples: int | None, seed: int, progress: Progress
) -> Normality:
    values, squares, null = gaps.simulated(data, n_resamples, seed, progress)
    rows = dict.fromkeys((*INVARIANT, "royston"), (math.nan,) * 3)
    for i, name in enumerate((*WHITENED, "royston")):
        rows[name] = (values[i], _pvalue(name, values[i], null[:, i]), math.nan)
    note = (
        "Mardia's and Henze-Zirkler's statistics need complete data. With gaps the residuals were "
        "whitened by the fit instead, and compared with normal data that have the same gaps. "
        "That checks normality and the fitted covariance together."
    )
    distances = distance_table(data.units, squares, null[:, 4:])
    return _result(data, residuals, rows, distances, True, len(null), note)


def _pvalue(name: str, value: float, null: Array) -> float:
    return (two_sided_pvalue if name in _TWO_SIDED else upper_pvalue)(value, null)


def _result(
    data: RepeatedMeasures,
    residuals: Array,
    rows: dict[str, tuple[float, float, float]],
    distances: pd.DataFrame,
    whitened: bool,
    n: int,
    note: str,
) -> Normality:
    table = pd.DataFrame.from_dict(rows, orient="index", columns=_COLUMNS).rename_axis("test")
    table["holm_p"] = holm(table["pvalue"])
    return Normality(
        table,
        float(table["holm_p"].min()),
        distances["unit"][distances["outlier"]].tolist()[::-1],
        whitened,
        distances,
        _cell_table(data, residuals),
        n,
        (note,) if note else (),
    )


class _Plan(NamedTuple):
    """How all cells are tested together, if they can be. `roots` are those of a separable fit."""

    statistics: Statistics | None
    observed: Array
    work: int
    note: str
    roots: list[Array] | None = None


def _invariant(data: RepeatedMeasures, residuals: Array) -> _Plan:
    redundant = redundant_cells(data)
    # The statistics are affine invariant, and an orthonormal basis keeps all their digits.
    basis = np.linalg.qr(np.delete(residuals, redundant.cells, axis=0).T)[0].T
    p, k = basis.shape
    note = redundant.sentence and f"{redundant.sentence} The tests leave such cells out."
    return _Plan(invariant_statistics, basis, k * p * (k + p) + 30 * k * k, note)


def _fallback(data: RepeatedMeasures, design: Design, residuals: Array) -> _Plan:
    problem = "do not depend on the data" if design.df == design.n_cells else "do not exist"
    note = (
        f"With {design.n_units:,} units and {design.n_cells:,} cells, Mardia's and Henze-Zirkler's "
        f"statistics {problem}; they need {design.n_cells + design.rank + 1:,} units. "
    )
    if is_testable(design.sizes, design.df):
        with suppress(NotEstimableError):
            factors = fit_separable(data)._estimates.factors
            return _Plan(
                partial(whitened_statistics, model=Covariance.parse(design)),
                residuals,
                sum(residuals.size * n + n**3 for n in design.sizes),
                note + "The residuals were whitened by the separable fit instead, which checks "
                "normality and separability together.",
                [np.linalg.cholesky(unpack(factor)[0]) for factor in factors],
            )
    return _Plan(
        None, residuals, 0, note + "Only the cells one by one were checked, by Royston's test."
    )


def _draw_residuals(design: Design, p: int, count: int, random: np.random.Generator) -> Array:
    x = random.standard_normal((count, p, design.n_units))
    if design.covariates:
        return x - x @ design.basis[0] @ design.basis[0].T
    for group in np.split(x, np.cumsum(design.group_sizes)[:-1], axis=-1):
        group -= np.einsum("bpk->bp", group)[..., None] / group.shape[-1]
    return x


def _draw_statistics(
    together: Statistics, design: Design, p: int, count: int, random: np.random.Generator
) -> Array:
    statistics, distances = together(_draw_residuals(design, p, count, random))
    return np.hstack([statistics, np.sort(distances)[:, envelope_ranks(design.n_units)]])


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
    # Neither the cells' scales nor their order matter, and small factors first is faster.
    unit = [root / np.linalg.norm(root, axis=1, keepdims=True) for root in sorted(roots, key=len)]
    *singles, basis = (x.astype(np.float32) for x in (*unit, design.basis[0]))
    width, k = math.prod(root.shape[1] for root in roots), design.n_units

    def task(count: int, random: np.random.Generator) -> Array:
        x = standard_normal((count * width, k), random)
        if k <= _MOST_PROJECTED:
            x = x @ (np.eye(k, dtype=np.float32) - basis @ basis.T)
        else:
            x -= x @ basis @ basis.T
        return royston.drawn_chi_square(multiply(singles, x.reshape(count, width, k)))

    null = simulate(task, n, max(1, _ROYSTON_CHUNK // residuals.size), seed, progress)
    mean, df = float(royston.mean_chi_square(residuals)), royston.effective_df(residuals)
    return mean * df, upper_pvalue(mean, null), float(chdtrc(df, mean * df))


@np.errstate(all="ignore")
def _cell_table(data: RepeatedMeasures, residuals: Array) -> pd.DataFrame:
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
