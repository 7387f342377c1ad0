"""Statistics of multivariate normality for batches of residuals (B, p, K), and their theory."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtr

from kronsep_core.stats.fitting.em import Completion
from kronsep_core.stats.fitting.flipflop import Estimates, FlipFlopFit
from kronsep_core.stats.numeric import packed_symmetric
from kronsep_core.stats.numeric.tensors import Array, multiply

# From B fitted data sets to their statistics (B, tests) and each unit's squared distance (B, K).
Statistics = Callable[[Any], tuple[Array, Array]]


def invariant_statistics(residuals: Array) -> tuple[Array, Array]:
    """Mardia's skewness and kurtosis and Henze-Zirkler's statistic (B, 3); each unit's distance.

    These are SAS's conventions, as in Manceur (2012): S has divisor K, and the skewness has the
    small-sample factor.
    """
    _, p, k = residuals.shape
    precision, _ = packed_symmetric.invert(packed_symmetric.pack(residuals @ residuals.mT / k))
    gram = residuals.mT @ (packed_symmetric.unpack(precision) @ residuals)
    distances = gram.diagonal(axis1=1, axis2=2).copy()
    # Mardia (1970): b₁ = Σ G_ij³ / K² and b₂ = Σ G_ii² / K, for G_ij = r_i′ S⁻¹ r_j.
    factor = (p + 1) * (k + 1) * (k + 3) / (k * ((k + 1) * (p + 1) - 6))
    skewness = factor * np.einsum("bij,bij,bij->b", gram, gram, gram) / (6 * k)
    kurtosis = ((distances**2).mean(axis=1) - p * (p + 2)) / math.sqrt(8 * p * (p + 2) / k)

    # Henze and Zirkler (1990). G_ij − G_ii/2 − G_jj/2 is minus half the distance of two units.
    b = _bandwidth(p, k)
    gram -= distances[:, None] / 2
    gram -= distances[..., None] / 2
    gram *= b
    pairs = np.exp(gram, out=gram).sum(axis=(1, 2)) / k
    singles = np.exp(-b * distances / (2 + 2 * b)).sum(axis=1)
    zirkler = pairs - 2 * (1 + b) ** (-p / 2) * singles + k * (1 + 2 * b) ** (-p / 2)
    return np.stack([skewness, kurtosis, zirkler], axis=1), distances


def asymptotic_pvalues(statistics: Array, p: int, k: int) -> tuple[float, float, float]:
    """From χ², the normal (two-sided) and the log-normal, in the order of the statistics."""
    skewness, kurtosis, zirkler = statistics
    b = np.float64(_bandwidth(p, k))
    # The mean and variance of Henze and Zirkler's (1990) statistic, which set its log-normal law.
    a, w = 1 + 2 * b, (1 + b) * (1 + 3 * b)
    mean = 1 - a ** (-p / 2) * (1 + p * b / a + p * (p + 2) * b**2 / (2 * a**2))
    variance = (
        2 * (1 + 4 * b) ** (-p / 2)
        + 2 * a**-p * (1 + 2 * p * b**2 / a**2 + 3 * p * (p + 2) * b**4 / (4 * a**4))
        - 4 * w ** (-p / 2) * (1 + 3 * p * b**2 / (2 * w) + p * (p + 2) * b**4 / (2 * w**2))
    )
    with np.errstate(all="ignore"):
        spread = np.log1p(variance / mean**2)
        z = (np.log(zirkler / mean) + spread / 2) / np.sqrt(spread)
    skewness_p = chdtrc(p * (p + 1) * (p + 2) / 6, skewness)
    return float(skewness_p), float(2 * ndtr(-abs(kurtosis))), float(ndtr(-z))


def whitened_statistics(fitted: FlipFlopFit) -> tuple[Array, Array]:
    """Skewness and excess kurtosis of the values and the spread of the units' distances (B, 3),
    and those distances, after whitening the residuals by the separable fit.

    Whitening by Cholesky factors makes the null the same for every separable covariance.
    """
    white = _whitened(fitted.residuals, fitted.estimates)
    return _shape(white, np.einsum("bpk,bpk->bk", white, white), fitted.estimates)


def gap_statistics(fitted: Completion) -> tuple[Array, Array]:
    """The same with gaps, whose conditional means are whitened along with the seen values."""
    white, distances = _whitened(fitted.residuals, fitted.estimates), fitted.distances
    (batch, p, k), covariance = white.shape, fitted.method.model.covariance
    # AR(1) gives all levels one variance. Levels that differ in it would look like heavy tails.
    for axis, (_, structure) in enumerate(covariance.blocks):
        if structure.name == "ar1":
            levels = white.reshape(batch, math.prod(covariance.sizes[:axis]), structure.n, -1)
            variances = (levels**2).mean(axis=(1, 3), keepdims=True)
            white = (levels / np.sqrt(np.maximum(variances, 1e-12))).reshape(batch, p, k)
            squares = (white**2).sum(axis=1)
            distances = squares * (distances.sum(axis=1) / squares.sum(axis=1))[:, None]
    white /= np.sqrt((white**2).mean(axis=(1, 2), keepdims=True))
    # Units have different numbers of values, so each distance is moved to the same quantile of χ²
    # on p degrees of freedom, through the cube root of Wilson and Hilferty (1931).
    n_seen = fitted.method.gaps.n_seen
    z = (np.cbrt(distances / n_seen) - 1 + 2 / (9 * n_seen)) / np.sqrt(2 / (9 * n_seen))
    distances = p * np.maximum(1 - 2 / (9 * p) + z * math.sqrt(2 / (9 * p)), 0) ** 3
    return _shape(white, distances, fitted.estimates)


def _whitened(residuals: Array, estimates: Estimates) -> Array:
    """Multiplied along each factor U = L L′ by L⁻¹, which is L′ U⁻¹."""
    sound, whiteners = np.isfinite(estimates.logdet), []
    for pair in zip(estimates.factors, estimates.precisions, strict=True):
        identity = packed_symmetric.identity(packed_symmetric.order(pair[0]))
        factor, precision = (packed_symmetric.unpack(np.where(sound, x, identity)) for x in pair)
        whiteners.append(np.linalg.cholesky(factor).mT @ precision)
    return multiply(whiteners, residuals)


def _shape(white: Array, distances: Array, estimates: Estimates) -> tuple[Array, Array]:
    """The three whitened statistics, NaN where the fit broke down. χ² on p has the variance 2p."""
    (_, p, k), squares = white.shape, white * white
    skewness = np.einsum("bpk,bpk->b", squares, white) / (p * k)
    kurtosis = np.einsum("bpk,bpk->b", squares, squares) / (p * k) - 3
    statistics = np.stack([skewness, kurtosis, distances.var(axis=1) / (2 * p)], axis=1)
    return np.where(np.isfinite(estimates.logdet)[:, None], statistics, np.nan), distances


def _bandwidth(p: int, k: int) -> float:
    """Henze and Zirkler's β²."""
    return ((2 * p + 1) * k / 4) ** (2 / (p + 4)) / 2
