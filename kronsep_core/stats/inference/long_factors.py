"""Factors with many levels for the values that there are, in the tests of assumptions with gaps.

The unstructured estimate of such a factor is mostly noise, and lies near a singular matrix. Draws
from it are unlike the data, and the tests would reject too often. So the draws take a smooth
pattern of correlations in its place, and every fit starts from an AR(1) fit, which also halves the
steps. The data and the draws are still fitted with the unstructured factor (docs/methods/gaps.md,
"Many levels").
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.packed_symmetric import invert, layout, order, trace_product
from kronsep_core.stats.numeric.tensors import Array

_FEWEST_LEVELS = 12
_MOST_VALUES_A_LEVEL = 5  # times the number of levels; with more, the estimate is good enough
_WIDEST_LOGIT = 10.0


def long_factors(design: Design, covariance: Covariance) -> tuple[int, ...]:
    """The blocks of `covariance` that are one unstructured factor with that many levels."""
    n_values = design.seen.mean() * design.df * design.n_cells
    return tuple(
        j
        for j, (axes, structure) in enumerate(covariance.blocks)
        if (len(axes), structure.name) == (1, "unstructured")
        and structure.n >= _FEWEST_LEVELS
        and n_values / structure.n < _MOST_VALUES_A_LEVEL * structure.n
    )


def as_autoregressive(design: Design, covariance: Covariance, blocks: Sequence[int]) -> Covariance:
    """`covariance`, with AR(1) for those `blocks`."""
    names = [(design.names[covariance.blocks[j].axes[0]],) for j in blocks]
    return Covariance.parse(design, covariance.spec(design) | dict.fromkeys(names, "ar1"))


def smoothed(factor: Array) -> Array:
    """One packed `factor` with its own variances, and the likeliest correlations of this form:

    a + (1 − a) b ρ^lag, which is a unit's own level, an AR(1) process and noise.
    """
    n = order(factor)
    rows, columns, _ = layout(n)
    lags = np.abs(rows - columns)[:, None]
    scales = np.sqrt(factor[rows] * factor[columns])

    def pattern(logits: Array) -> Array:
        a, b, rho = expit(logits)
        return scales * np.where(lags == 0, 1, a + (1 - a) * b * rho**lags)

    def loss(logits: Array) -> float:
        """ln|U| + tr(U⁻¹ factor) at the best multiple of the pattern, less a constant."""
        precision, logdet = invert(pattern(logits))
        return float(n * np.log(trace_product(precision, factor)[0]) + logdet[0])

    bounds = [(-_WIDEST_LOGIT, _WIDEST_LOGIT)] * 3
    best = pattern(minimize(loss, np.zeros(3), bounds=bounds, options={"eps": 1e-5}).x)
    return best * trace_product(invert(best)[0], factor) / n
