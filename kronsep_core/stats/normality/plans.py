"""Which tests of normality the data allow, and how their null is simulated.

See docs/methods.md, "Normality".
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import NotEstimableError
from kronsep_core.stats.fitting.degeneracy import redundant_cells
from kronsep_core.stats.fitting.fit import fit_separable, solution_of
from kronsep_core.stats.fitting.flipflop import FlipFlopFit, Model
from kronsep_core.stats.fitting.sample import Sample
from kronsep_core.stats.fitting.sample import residuals as group_residuals
from kronsep_core.stats.inference import shared_null
from kronsep_core.stats.inference.simulator import Fitted, Simulator, Statistic
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.model.existence import is_testable
from kronsep_core.stats.normality import gaps
from kronsep_core.stats.normality.statistics import (
    Statistics,
    invariant_statistics,
    whitened_statistics,
)
from kronsep_core.stats.numeric.packed_symmetric import unpack
from kronsep_core.stats.numeric.simulation import (
    envelope_ranks,
)
from kronsep_core.stats.numeric.tensors import Array

INVARIANT = ("mardia_skewness", "mardia_kurtosis", "henze_zirkler")
WHITENED = ("whitened_skewness", "whitened_kurtosis", "distance_spread")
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


class Plan(NamedTuple):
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


def plan_for(data: RepeatedMeasures) -> Plan:
    """Choose the tests by whether there are gaps, and by the units for the number of cells."""
    if data.has_gaps:
        return _plan_with_gaps(data)
    design, residuals = Design.of(data), np.ascontiguousarray(group_residuals(data).T)
    n_varying = np.count_nonzero(residuals.any(axis=1))
    if not n_varying:
        raise NotEstimableError(f"Normality cannot be checked. {redundant_cells(data).sentence}")
    if design.df > n_varying:
        return _invariant_plan(data, design, residuals)
    return _plan_for_few_units(data, design, residuals)


def _with_envelope(statistics: Statistics, design: Design, work: int, numbers: int) -> Statistic:
    """For the null: the `statistics`, then the sorted distances at the envelope's ranks."""

    def row(fitted: Fitted) -> Array:
        values, distances = statistics(fitted)
        return np.hstack([values, np.sort(distances)[:, envelope_ranks(design.n_units)]])

    return Statistic(row, "residuals", work, numbers, pivotal=True)


def _invariant_plan(data: RepeatedMeasures, design: Design, residuals: Array) -> Plan:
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
    return Plan(data, INVARIANT, statistics, simulated, Simulator(kept, model), observed, notes)


def _plan_for_few_units(data: RepeatedMeasures, design: Design, residuals: Array) -> Plan:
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
    plan = Plan(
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


def _plan_with_gaps(data: RepeatedMeasures) -> Plan:
    """The whitened tests and Royston's, all from the same draws."""
    design, statistics, notes = Design.of(data), gaps.statistics_for(data), [_WITH_GAPS]
    scaled = gaps.on_own_scales(data)
    if scaled:
        data = scaled
        notes.append(_ON_OWN_SCALES)
    simulator = Simulator.for_checking(data, gaps.whitening_model(design))
    simulated = _with_envelope(statistics, design, work=0, numbers=0)  # gaps set their own
    observed, names = simulator.observed(simulated), (*WHITENED, "royston")
    return Plan(data, names, statistics, simulated, simulator, observed, tuple(notes))
