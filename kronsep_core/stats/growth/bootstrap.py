"""Linear combinations of a mean model's coefficients, with bootstrap-t intervals."""

from collections.abc import Sequence

import numpy as np

from kronsep_core.stats.model.criteria import numbers_a_draw
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.model.flipflop import Estimates, Model, flip_flop
from kronsep_core.stats.model.sample import Sample
from kronsep_core.stats.numeric.simulation import Progress, chunk_size, simulate
from kronsep_core.stats.numeric.tensors import Array


def coefficients(sample: Sample, model: Model, estimates: Estimates) -> Array:
    """(B, q, g)."""
    covariance, mean = model
    assert mean is not None
    assert sample.means is not None
    scaled = mean.coefficients(covariance.arrange(sample.means), covariance, estimates.precisions)
    return scaled / np.sqrt(mean.group_sizes)


def combine(sample: Sample, model: Model, estimates: Estimates, rows: Array) -> tuple[Array, Array]:
    """`rows` (m, q) times the coefficients, and their large-sample standard errors.

    Both are (B, m, 2g − 1): each group, then each later group less the first.
    """
    covariance, mean = model
    assert mean is not None
    values = rows @ coefficients(sample, model, estimates)
    variances = mean.variances(rows, covariance, estimates.factors, estimates.precisions)
    variances /= mean.group_sizes
    return (
        np.concatenate([values, values[..., 1:] - values[..., :1]], axis=-1),
        np.sqrt(np.concatenate([variances, variances[..., 1:] + variances[..., :1]], axis=-1)),
    )


def pivots(
    design: Design,
    model: Model,
    factors: Sequence[Array],
    rows: Array,
    n: int,
    seed: int,
    progress: Progress,
) -> Array:
    """|t| for what `combine` gives, in `n` data sets drawn with the fitted `factors`.

    The error of a coefficient does not depend on its value, so the data are drawn about zero.
    """

    def task(count: int, random: np.random.Generator) -> Array:
        sample = Sample.draw(design, count, random, means=True).coloured(model.covariance, factors)
        return np.abs(np.divide(*combine(sample, model, flip_flop(sample, model), rows)))

    return simulate(task, n, chunk_size(numbers_a_draw(design, model)), seed, progress)


def critical(t: Array) -> Array:
    """The 95% point over the draws, at the rank where the bootstrap p-value is 0.05.

    A term that a group does not have is 0 / 0 in every draw, and gets 0.
    """
    return np.quantile(np.nan_to_num(t), 0.95, axis=0, method="weibull")
