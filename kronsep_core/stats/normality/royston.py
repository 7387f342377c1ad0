"""Shapiro-Wilk tests of each cell, and Royston's (1992) combination of them, on batches."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from kronsep_core.stats.numeric.float32_random import Single, standard_normal
from kronsep_core.stats.numeric.simulation import Progress, simulate
from kronsep_core.stats.numeric.tensors import Array, multiply

FEWEST_UNITS = 4
_CELLS_A_STEP = 256
_TABLE_STEPS = 4096
_NUMBERS_A_CHUNK = 2**18
_MOST_PROJECTED = 100  # units; up to here one square product beats two thin ones
_FEWEST_CELLS_TO_ROTATE, _ROTATIONS = 32, 8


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
    return _normalised(_shortfall(x, francia), x.shape[-1])


def _shortfall(x: NDArray[Any], francia: bool) -> NDArray[Any]:
    """1 − W for the sorted and centred rows of `x`, in their own precision."""
    k, squares = x.shape[-1], x * x
    wilk, scores, ones = np.array([*_weights(k), np.ones(k)], x.dtype)
    total, w = squares @ ones, x @ wilk
    if francia:  # where the kurtosis is over 3
        squares *= squares
        w = np.where(k * (squares @ ones) > 3 * total**2, x @ scores, w)
    return 1 - w * w / total


def _normalised(shortfall: Array, k: int) -> Array:
    """Royston's (1992) transformation of 1 − W to a standard normal score, for `k` values."""
    gap = np.log(np.maximum(shortfall, 1e-300))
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
    return _chi_square(cell_scores(residuals, francia=True)).mean(axis=-1)


def bootstrap(roots: Sequence[Array], basis: Array, n: int, seed: int, progress: Progress) -> Array:
    """`mean_chi_square` of `n` sets of normal residuals from the orthonormal `basis` (K, rank).

    The cells' covariance is the Kronecker product of the squares of the `roots`.

    With many cells, making a data set costs more than testing it. So each serves several draws,
    turned each time by a random rotation of the space of the residuals. Every draw has the right
    distribution, and they are uncorrelated, since a cell's test depends on its direction alone.
    """
    # Neither the cells' scales nor their order matter, and small factors first is faster.
    scaled = (root / np.linalg.norm(root, axis=1, keepdims=True) for root in sorted(roots, key=len))
    factors, columns = [root.astype(np.float32) for root in scaled], basis.astype(np.float32)
    p, width = (math.prod(root.shape[axis] for root in roots) for axis in (0, 1))
    k, rank = basis.shape

    def plain(count: int, random: np.random.Generator) -> Array:
        x = standard_normal((count * width, k), random)
        if k <= _MOST_PROJECTED:
            x = x @ (np.eye(k, dtype=np.float32) - columns @ columns.T)
        else:
            x -= x @ columns @ columns.T
        return drawn_chi_square(multiply(factors, x.reshape(count, width, k)))

    def rotated(count: int, random: np.random.Generator) -> Array:
        shape = (math.ceil(count / _ROTATIONS), width, k - rank)
        x, draws = multiply(factors, standard_normal(shape, random)).reshape(-1, k - rank), []
        for _ in range(_ROTATIONS):
            # Gram-Schmidt on random columns gives a uniformly random basis of the residuals' space.
            q, r = np.linalg.qr(np.hstack([basis, random.standard_normal((k, k - rank))]))
            rotation = (q * np.sign(r.diagonal()))[:, rank:].T.astype(np.float32)
            draws.append(drawn_chi_square((x @ rotation).reshape(-1, p, k)))
        return np.concatenate(draws)[:count]

    chunk = max(1, _NUMBERS_A_CHUNK // (p * k))
    if p >= _FEWEST_CELLS_TO_ROTATE and k <= _MOST_PROJECTED:
        return simulate(rotated, n, chunk * _ROTATIONS, seed, progress)
    return simulate(plain, n, chunk, seed, progress)


def drawn_chi_square(residuals: Single) -> Array:
    """`mean_chi_square` of simulated `residuals` (B, p, K), from a table. It sorts them."""
    batch, p, k = residuals.shape
    residuals.sort()
    place = np.sqrt(np.clip(_shortfall(residuals.reshape(-1, k), True), 0, 1)) * _TABLE_STEPS
    step, (values, rises) = np.floor(place), _chi_square_table(k)
    index = step.astype(np.intp)
    terms = values.take(index, mode="clip") + rises.take(index, mode="clip") * (place - step)
    return terms.reshape(batch, p).mean(axis=1, dtype=float)


@lru_cache(maxsize=8)
def _chi_square_table(k: int) -> Single:
    """A cell's χ² at even steps of √(1 − W), and its rise to the next."""
    values = _chi_square(_normalised((np.arange(_TABLE_STEPS + 2) / _TABLE_STEPS) ** 2, k))
    return np.array([values[:-1], np.diff(values)], np.float32)


def _chi_square(scores: Array) -> Array:
    """The χ² on 1 df that has the same upper tail as each normal score."""
    return ndtri_exp(log_ndtr(-scores) - np.log(2)) ** 2


def effective_df(residuals: Array) -> float:
    """How many independent cells the correlated rows of `residuals` (p, K) are worth.

    Royston's (1992) formula breaks down with many cells, and the result is then NaN.
    """
    p, k = residuals.shape
    unit = residuals / np.linalg.norm(residuals, axis=1, keepdims=True)
    v = polyval(np.log(k), (0.21364, 0, 0.015124, -0.0018034))
    total = 0.0
    for start in range(0, p, _CELLS_A_STEP):
        r = np.minimum(unit[start : start + _CELLS_A_STEP] @ unit.T, 1)
        total += (r * (r * r) ** 2 * (1 - 0.715 * (1 - r) ** 0.715 / v)).sum()
    return float(p * p / total) if total > 0 else np.nan


@lru_cache(maxsize=64)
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
