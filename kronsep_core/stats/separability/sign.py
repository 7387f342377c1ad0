"""The sign test of separability, in which each unit has the same weight (Tyler 1987).

See docs/methods.md, "Heavy tails".
"""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import NotEstimableError
from kronsep_core.stats.fitting.em import EM, SETTLED_STEPS, Completion
from kronsep_core.stats.fitting.flipflop import Model
from kronsep_core.stats.fitting.sample import in_data_order
from kronsep_core.stats.inference.compare import Comparison
from kronsep_core.stats.inference.simulator import Simulator, Statistic
from kronsep_core.stats.inference.test_statistics import Criterion
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.packed_symmetric import unpack
from kronsep_core.stats.numeric.simulation import Progress, upper_pvalue
from kronsep_core.stats.numeric.tensors import Array, multiply, trace_of_square
from kronsep_core.stats.numeric.threads import one_blas_thread

# With fewer cells, this test and the usual one often disagree by chance, so that the verdict of
# both rejects under 3% of true hypotheses (docs/validation/tails.md and gaps.md).
_FEWEST_CELLS_TO_AGREE = 50
_CAUTIOUS = (
    "Separability is rejected only if both tests reject it. With so few cells that is a cautious "
    "rule: it can reject as few as 1% to 3% of separable data sets in place of 5%, and so it "
    "misses a weak departure more often."
)


@one_blas_thread
def sign_test(
    data: RepeatedMeasures,
    criterion: Criterion,
    n_resamples: int | None,
    seed: int,
    progress: Progress,
) -> Comparison:
    """Test the separable model that is the null of `criterion`, against draws of normal data."""
    design, model = criterion.design, criterion.null
    statistic = Statistic(
        sign_statistic,
        "robust",
        criterion.work,
        4 * design.n_cells * design.n_units,
        pivotal=True,
        # Covariates and blocks are the user's own, so a null that has them is not shared.
        key=None if design.adjustments else ("sign", design.sizes, design.group_sizes),
        shared_part="sign",
    )
    simulator = Simulator.for_checking(data, model)
    fitted = simulator.observed(statistic)
    assert isinstance(fitted, Completion)
    value = float(sign_statistic(fitted)[0])
    null = simulator.null(statistic, n_resamples, seed, progress, observed=value)
    constant = null.size > 1 and not np.nanstd(null) > 1e-4 * abs(np.nanmean(null))
    if constant or not math.isfinite(value):
        raise NotEstimableError(
            f"With {data.n_units:,} units the sign test cannot tell any data from separable ones. "
            "Add units."
        )
    spread = np.sqrt(in_data_order(data, fitted.distances[0] / design.seen.sum(axis=1)))
    return Comparison(
        model.covariance.label(design),
        "unstructured",
        "sign",
        value,
        criterion.df,
        upper_pvalue(value, null),
        bool(design.gaps),
        data.n_units,
        null,
        notes=(_CAUTIOUS,) if design.n_cells < _FEWEST_CELLS_TO_AGREE else (),
        spread=pd.Series(spread / np.median(spread), pd.Index(data.units, name=data.unit_name)),
        _chi_square=False,
    )


def sign_statistics(values: Array, design: Design, model: Model) -> Array:
    """For complete `values` (B, p, K), with the units in the order of their groups."""
    return sign_statistic(EM(design, model, robust=True)(values, max_steps=SETTLED_STEPS))


def sign_statistic(fitted: Completion) -> Array:
    """The sum, over pairs of units, of the squared cosine between their whitened residuals.

    With Tyler's weights every whitened residual has the squared length p. So tr[(Σ̂⁻¹ K S)²] is p²
    times the sum over all pairs, from which the pairs of a unit with itself are taken off. Gaps
    enter through their conditional moments, as in the score test.
    """
    root = fitted.sample().root
    weighted = multiply([unpack(v) for v in fitted.estimates.precisions], root)
    own = fitted.method.weights(fitted.distances) * fitted.distances
    return (trace_of_square(weighted, root) - (own**2).sum(axis=1)) / (2 * root.shape[1] ** 2)
