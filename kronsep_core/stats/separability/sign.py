"""The sign test of separability, in which each unit has the same weight (Tyler 1987)."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import NotEstimableError
from kronsep_core.stats.fitting.em import EM, Completion
from kronsep_core.stats.fitting.fit import fit_model
from kronsep_core.stats.fitting.flipflop import Model
from kronsep_core.stats.fitting.sample import in_data_order, in_group_order
from kronsep_core.stats.inference import shared_null
from kronsep_core.stats.inference.compare import Comparison
from kronsep_core.stats.inference.gap_bootstrap import GapBootstrap
from kronsep_core.stats.inference.test_statistics import Criterion
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.packed_symmetric import unpack
from kronsep_core.stats.numeric.simulation import (
    Progress,
    chunk_size,
    number_of_draws,
    simulate,
    upper_pvalue,
)
from kronsep_core.stats.numeric.tensors import Array, multiply, trace_of_square
from kronsep_core.stats.numeric.threads import one_blas_thread

_DRAW_STEPS, _MOST_STEPS = 60, 900


@one_blas_thread
def sign_test(
    data: RepeatedMeasures,
    criterion: Criterion,
    n_resamples: int | None,
    seed: int,
    progress: Progress,
) -> Comparison:
    """The test of the separable `criterion`'s null. Its own null is drawn from normal data."""
    design, model = criterion.design, criterion.null
    method = EM(design, model, robust=True)
    if design.gaps:
        replicates = GapBootstrap.of(data, model)
        fitted, n = method(replicates.values), replicates.count(n_resamples)
        null = replicates.null(lambda _, fit: sign_statistic(fit), n, seed, progress, robust=True)
    else:
        start = fit_model(data, model)._estimates.factors
        values = in_group_order(data).T[None]
        fitted = method(values, tolerance=1e-11 * values.size, max_steps=_MOST_STEPS, start=start)
        null = sign_null(criterion, n_resamples, seed, progress)
    statistic = float(sign_statistic(fitted)[0])
    constant = null.size > 1 and not np.nanstd(null) > 1e-4 * abs(np.nanmean(null))
    if constant or not math.isfinite(statistic):
        raise NotEstimableError(
            f"With {data.n_units:,} units the sign test cannot tell any data from separable ones. "
            "Add units."
        )
    spread = np.sqrt(in_data_order(data, fitted.distances[0] / design.seen.sum(axis=1)))
    return Comparison(
        model.covariance.label(design),
        "unstructured",
        "sign",
        statistic,
        criterion.df,
        upper_pvalue(statistic, null),
        bool(design.gaps),
        data.n_units,
        null,
        spread=pd.Series(spread / np.median(spread), pd.Index(data.units, name=data.unit_name)),
        _chi_square=False,
    )


def sign_null(
    criterion: Criterion, n_resamples: int | None, seed: int, progress: Progress = None
) -> Array:
    """The null for complete data, which serves every separable covariance."""
    design = criterion.design
    shape, n = (design.n_cells, design.n_units), number_of_draws(n_resamples, criterion.work)
    if shared_null.suits(design, "sign"):
        return shared_null.null(design, "sign", n, seed, progress)

    def task(count: int, random: np.random.Generator) -> Array:
        return sign_statistics(random.standard_normal((count, *shape)), design, criterion.null)

    key = None if design.covariates else ("sign", design.sizes, design.group_sizes)
    return simulate(task, n, chunk_size(4 * math.prod(shape)), seed, progress, key)


def sign_statistics(values: Array, design: Design, model: Model) -> Array:
    """For complete `values` (B, p, K), with the units in the order of their groups."""
    return sign_statistic(EM(design, model, robust=True)(values, max_steps=_DRAW_STEPS))


def sign_statistic(fitted: Completion) -> Array:
    """The sum over pairs of units of the squared cosine between their whitened residuals.

    Gaps enter through their conditional moments, as in the score test.
    """
    root = fitted.sample().root
    weighted = multiply([unpack(v) for v in fitted.estimates.precisions], root)
    own = fitted.method.weights(fitted.distances) * fitted.distances
    return (trace_of_square(weighted, root) - (own**2).sum(axis=1)) / (2 * root.shape[1] ** 2)
