"""Shapiro-Wilk tests of each cell, and Royston's (1992) combination of them, on batches."""

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from kronsep_core.stats.numeric.tensors import Array

FEWEST_UNITS = 4
_CELLS_A_STEP = 256


def cell_scores(residuals: Array, *, francia: bool) -> Array:
    """A standard normal score for each row of `residuals` (..., K); large is far from normal.

    With `francia`, heavy-tailed rows use the Shapiro-Francia statistic, as Royston's test does.
    Gaps are NaN, the same in each data set of a batch; a row with too few values gets NaN.
    SciPy's `shapiro` takes one row at a time, which is too slow for a simulated null.
    """
    x = np.sort(residuals, axis=-1)
    if not np.isnan(x[..., -1]).any():
        return _sorted_scores(x, francia)
    counts = (~np.isnan(x.reshape(-1, *x.shape[-2:])[0])).sum(axis=-1)
    scores = np.full(x.shape[:-1], np.nan)
    for k in np.unique(counts[counts >= FEWEST_UNITS]):
        rows = x[..., counts == k, :k]
        scores[..., counts == k] = _sorted_scores(rows - rows.mean(-1, keepdims=True), francia)
    return scores


def _sorted_scores(x: Array, francia: bool) -> Array:
    k = x.shape[-1]
    squares = x * x
    total = squares.sum(axis=-1)
    wilk, scores = _weights(k)
    w = (x @ wilk) ** 2
    if francia:
        heavy = k * np.einsum("...k,...k->...", squares, squares) > 3 * total**2
        w = np.where(heavy, (x @ scores) ** 2, w)
    gap = np.log(np.maximum(1 - w / total, 1e-300))
    if k <= 11:
        centre = polyval(k, (0.5440, -0.39978, 0.025054, -0.0006714))
        spread = polyval(k, (1.3822, -0.77857, 0.062767, -0.0020322))
        gap = -np.log(np.maximum(0.459 * k - 2.273 - gap, 1e-300))
    else:
        centre = polyval(np.log(k), (-1.5861, -0.31082, -0.083751, 0.0038915))
        spread = polyval(np.log(k), (-0.4803, -0.082676, 0.0030302))
    return (gap - centre) / np.exp(spread)


def shapiro_pvalues(residuals: Array) -> Array:
    return ndtr(-cell_scores(residuals, francia=False))


def mean_chi_square(residuals: Array) -> Array:
    """The mean over the cells (..., p, K) of each one's test, turned into a χ² on 1 df."""
    tails = log_ndtr(-cell_scores(residuals, francia=True)) - np.log(2)
    return (ndtri_exp(tails) ** 2).mean(axis=-1)


def effective_df(residuals: Array) -> float:
    """How many independent cells the correlated rows of `residuals` (p, K) are worth.

    Royston's formula breaks down with many cells, and the result is then NaN.
    """
    p, k = residuals.shape
    unit = residuals / np.linalg.norm(residuals, axis=1, keepdims=True)
    v = polyval(np.log(k), (0.21364, 0, 0.015124, -0.0018034))
    total = 0.0
    for start in range(0, p, _CELLS_A_STEP):
        r = np.minimum(unit[start : start + _CELLS_A_STEP] @ unit.T, 1)
        total += (r * (r * r) ** 2 * (1 - 0.715 * (1 - r) ** 0.715 / v)).sum()
    return float(p * p / total) if total > 0 else np.nan


def _weights(k: int) -> tuple[Array, Array]:
    """Shapiro and Wilk's weights by Royston's approximation, and the unit normal scores."""
    scores = ndtri((np.arange(1, k + 1) - 0.375) / (k + 0.25))
    scores /= np.linalg.norm(scores)
    corrections = (
        polyval(k**-0.5, (0, 0.042981, -0.293762, -1.752461, 5.682633, -3.582633)),
        polyval(k**-0.5, (0, 0.221157, -0.147981, -2.071190, 4.434685, -2.706056)),
    )
    n = 2 if k > 5 else 1
    top = scores[-n:] + corrections[-n:]
    middle = scores[n:-n] * np.sqrt((1 - 2 * top @ top) / (scores[n:-n] @ scores[n:-n]))
    return np.concatenate([-top[::-1], middle, top]), scores
