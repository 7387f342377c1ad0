"""Tests of multivariate normality, with simulated nulls."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import NotEstimableError
from kronsep_core.stats.fitting.degeneracy import redundant_cells
from kronsep_core.stats.fitting.fit import fit_separable, solution_of
from kronsep_core.stats.fitting.flipflop import FlipFlopFit, Model
from kronsep_core.stats.fitting.sample import Sample, in_data_order
from kronsep_core.stats.fitting.sample import residuals as group_residuals
from kronsep_core.stats.inference import shared_null
from kronsep_core.stats.inference.simulator import Fitted, Simulator, Statistic
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.model.existence import is_testable
from kronsep_core.stats.normality import gaps, royston
from kronsep_core.stats.normality.outliers import distance_table, far_units
from kronsep_core.stats.normality.statistics import (
    Statistics,
    asymptotic_pvalues,
    invariant_statistics,
    whitened_statistics,
)
from kronsep_core.stats.numeric.multiplicity import holm
from kronsep_core.stats.numeric.packed_symmetric import unpack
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

INVARIANT = ("mardia_skewness", "mardia_kurtosis", "henze_zirkler")
WHITENED = ("whitened_skewness", "whitened_kurtosis", "distance_spread")
MOST_UNITS = 1000  # each simulated statistic takes all pairs of units

_TWO_SIDED = {"mardia_kurtosis", "whitened_skewness", "whitened_kurtosis"}
_COLUMNS = ["statistic", "pvalue", "pvalue_asymptotic"]
_ROYSTON_WORK = 100  # multiplications that cost as much as one value does in Royston's bootstrap
_WITH_GAPS = (
    "Mardia's and Henze-Zirkler's statistics need complete data. With gaps the residuals were "
    "whitened by the fit instead, and compared with normal data that have the same gaps. "
    "That checks normality and the fitted covariance together."
)
_ON_OWN_SCALES = (
    "The groups seem to differ in spread, so each group's residuals were divided by their own "
    "spread before the tests."
)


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
            result, outliers=far_units(data) or result.outliers, notes=(note, *result.notes)
        )
    design = Design.of(data)
    fewest = max(royston.FEWEST_UNITS, design.rank + 2)
    if design.n_units < fewest:
        raise NotEstimableError(
            f"Checking normality needs at least {fewest} units, not {design.n_units}."
        )
    with sustained(progress) as progress:
        return _tested(_plan(data), n_resamples, seed, progress)


class _Plan(NamedTuple):
    """How the cells of `data` are tested together: by the tests `names`, if there are any.

    `statistics` computes those tests, and `simulated` and `simulator` give their null. `observed`
    is the data's fit. `roots` are the Cholesky factors of a separable fit to complete data.
    """

    data: RepeatedMeasures
    names: tuple[str, ...]
    statistics: Statistics
    simulated: Statistic
    simulator: Simulator
    observed: Fitted
    notes: tuple[str, ...]
    roots: list[Array] | None = None


def _plan(data: RepeatedMeasures) -> _Plan:
    if data.has_gaps:
        return _plan_with_gaps(data)
    design, residuals = Design.of(data), np.ascontiguousarray(group_residuals(data).T)
    n_varying = np.count_nonzero(residuals.any(axis=1))
    if not n_varying:
        raise NotEstimableError(f"Normality cannot be checked. {redundant_cells(data).sentence}")
    if design.df > n_varying:
        return _invariant_plan(data, design, residuals)
    return _plan_for_few_units(data, design, residuals)


def _tested(plan: _Plan, n_resamples: int | None, seed: int, progress: Progress) -> Normality:
    data, n = plan.data, plan.simulator.n_draws(plan.simulated, n_resamples)
    residuals = np.ascontiguousarray(group_residuals(data).T)
    rows = dict.fromkeys((*INVARIANT, "royston"), (math.nan,) * 3)
    distances, n_parts = distance_table((), np.empty(0), np.empty((1, 0))), 2
    if "royston" in plan.names:
        n_parts = 1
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
        distances = distance_table(data.units, squares, null[:, len(values) :])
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


def _with_envelope(statistics: Statistics, design: Design, work: int, numbers: int) -> Statistic:
    """For the null: the `statistics`, then the sorted distances at the envelope's ranks."""

    def row(fitted: Fitted) -> Array:
        values, distances = statistics(fitted)
        return np.hstack([values, np.sort(distances)[:, envelope_ranks(design.n_units)]])

    return Statistic(row, "residuals", work, numbers, pivotal=True)


def _invariant_plan(data: RepeatedMeasures, design: Design, residuals: Array) -> _Plan:
    """Mardia's and Henze-Zirkler's tests, on the cells that are neither constant nor collinear."""
    redundant = redundant_cells(data)
    # The statistics are affine invariant, and an orthonormal basis keeps all their digits.
    basis = np.linalg.qr(np.delete(residuals, redundant.cells, axis=0).T)[0].T
    p, k = basis.shape
    kept = replace(design, names=("cell",), sizes=(p,), positions=(None,))
    model = Model(Covariance.parse(kept))

    def statistics(fitted: Fitted) -> tuple[Array, Array]:
        return invariant_statistics(fitted.residuals)

    work = k * p * (k + p) + 30 * k * k + _ROYSTON_WORK * residuals.size
    key = None if design.adjustments else ("invariant", p, design.group_sizes)
    simulated = replace(_with_envelope(statistics, design, work, k * k), key=key)
    observed = FlipFlopFit(Sample(basis[None], None, k), model)
    notes = (f"{redundant.sentence} The tests leave such cells out.",) if redundant.sentence else ()
    return _Plan(data, INVARIANT, statistics, simulated, Simulator(kept, model), observed, notes)


def _plan_for_few_units(data: RepeatedMeasures, design: Design, residuals: Array) -> _Plan:
    """The whitened tests, or none if there is no separable fit."""
    problem = "do not depend on the data" if design.df == design.n_cells else "do not exist"
    note = (
        f"With {design.n_units:,} units and {design.n_cells:,} cells, Mardia's and Henze-Zirkler's "
        f"statistics {problem}; they need {design.n_cells + design.rank + 1:,} units. "
    )
    model = Model(Covariance.parse(design))
    simulated = _with_envelope(
        whitened_statistics, design, _ROYSTON_WORK * residuals.size, residuals.size
    )
    plan = _Plan(
        data,
        (),
        whitened_statistics,
        simulated,
        Simulator(design, model),
        FlipFlopFit(Sample(residuals[None], None, design.n_units), model),
        (f"{note}Only the cells one by one were checked, by Royston's test.",),
    )
    if not is_testable(design.sizes, design.df):
        return plan
    try:
        factors = solution_of(fit_separable(data)).estimates.factors
    except NotEstimableError:
        return plan
    work = simulated.work + sum(residuals.size * n + n**3 for n in design.sizes)
    if shared_null.suits(design, "normality"):
        work = shared_null.work(design)
    key = None if design.adjustments else ("whitened", design.sizes, design.group_sizes)
    return plan._replace(
        names=WHITENED,
        simulated=replace(simulated, work=work, key=key, shared_part="normality"),
        notes=(
            f"{note}The residuals were whitened by the separable fit instead, which checks "
            "normality and separability together.",
        ),
        roots=[np.linalg.cholesky(unpack(factor)[0]) for factor in factors],
    )


def _plan_with_gaps(data: RepeatedMeasures) -> _Plan:
    """The whitened tests and Royston's, all from the same draws."""
    design, statistics, notes = Design.of(data), gaps.statistics_for(data), [_WITH_GAPS]
    scaled = gaps.on_own_scales(data)
    if scaled:
        data = scaled
        notes.append(_ON_OWN_SCALES)
    simulator = Simulator.for_checking(data, gaps.whitening_model(design))
    simulated = _with_envelope(statistics, design, work=0, numbers=0)  # gaps set their own
    observed, names = simulator.observed(simulated), (*WHITENED, "royston")
    return _Plan(data, names, statistics, simulated, simulator, observed, tuple(notes))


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
