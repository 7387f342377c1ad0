"""The separable fit of simulated data with many cells, by whitening them in place.

The flip-flop has converged when the whitened residuals have the identity for their Gram matrix
along every factor. So no factor is ever formed or inverted: each step multiplies the residuals by
a polynomial that is close to the inverse square root of one Gram matrix. The result differs from
whitening by Cholesky factors by a rotation of each factor, which leaves its distribution the same.
See docs/methods/structures.md, "How large nulls are simulated".
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from copy import copy
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from kronsep_core.stats.numeric.cancellation import check_cancelled
from kronsep_core.stats.numeric.float32_random import Single

_MOST_SWEEPS, _MOST_STEPS = 200, 30
_SLOWEST_RATE = 0.99
_MOST_MERGED = 8  # cells; small factors up to this product are whitened in one pass over the data
# Bounds on the eigenvalues of E: the most that the series is given, and the most after which one
# more step of it is enough.
_WIDEST, _NEAR = 1.2, 0.9
# The eigenvalues of noise keep close to their limiting law with this many levels, and away from 0
# with at most this ratio of the levels to the values that each has.
_FEWEST_FOR_NOISE, _FULLEST_FOR_NOISE = 24, 0.45


class WhitenedBatch:
    """A batch of data sets, laid out as (B, smaller factors, K, largest factor).

    Each axis is then multiplied by a few calls of BLAS on long rows. The smallest factors share the
    first axis. `lengths` (B, K) is what each unit's residual has been divided by.
    """

    def __init__(self, values: Single, sizes: Sequence[int], n_units: int) -> None:
        *smaller, largest = self.factor_sizes = sorted(sizes)
        n_merged = int(np.count_nonzero(np.cumprod(smaller) <= _MOST_MERGED))
        self._merged = tuple(smaller[:n_merged])
        self.sizes = (math.prod(self._merged), *smaller[n_merged:], n_units, largest)
        self.unit_axis = len(self.sizes) - 2
        self.values = values.reshape(len(values), -1)
        self.lengths = np.ones((len(values), n_units), np.float32)
        self._spare = np.empty_like(self.values)
        self._unit_gram: Single | None = None
        self._is_noise = True  # until the first factor has been whitened

    def unit_gram(self) -> Single:
        """(B, K, K): the products of the units' residuals, kept until the values change."""
        if self._unit_gram is None:
            self._unit_gram = self._gram(self.unit_axis)
        return self._unit_gram

    def _gram(self, axis: int) -> Single:
        """(B, n, n): the sums of squares and products along one axis."""
        x = self._along(self.values, axis)
        if x.ndim == 3:
            return x.mT @ x
        if axis == 0:  # for a few long rows, plain dot products beat a matrix product
            rows, n = x[:, 0], self.sizes[0]
            gram = np.empty((len(x), n, n), np.float32)
            for i in range(n):
                gram[:, i, i:] = gram[:, i:, i] = np.vecdot(rows[:, i, None], rows[:, i:])
            return gram
        return np.einsum("bkij->bij", x @ x.mT)

    def multiply(self, matrix: Single, axis: int) -> None:
        """By (n, n) or (B, n, n); on the last axis by its transpose."""
        x, product = self._along(self.values, axis), self._along(self._spare, axis)
        if x.ndim == 3:
            np.matmul(x, matrix, out=product)
        else:
            np.matmul(matrix[..., None, :, :], x, out=product)
        self.values, self._spare, self._unit_gram = self._spare, self.values, None

    def sweep(self, stretch: float) -> Single:
        """Whiten each factor in turn, the largest first, with steps `stretch` times their length.

        Returns how much that lowers −2 ln L, to second order.
        """
        check_cancelled()
        change = np.zeros(len(self.values), np.float32)
        for axis in (len(self.sizes) - 1, *range(self.unit_axis - 1, 0, -1)):
            self.multiply(self._whitener(self._gram(axis), stretch, change), axis)
        if self._merged:
            self.multiply(self._merged_whitener(stretch, change), 0)
        return change

    def settle(
        self, sweep: Callable[[WhitenedBatch, float], Single], fill: float, tolerance: float
    ) -> None:
        """Repeat `sweep` until the rest of the way, judged by the last two steps, is negligible.

        `tolerance` is that rest in squared standard errors, for each parameter. Plain sweeps
        converge at about the rate `fill`, so they are stretched by 2 / (1 + √(1 − fill)), the best
        factor for that rate in successive over-relaxation.
        """
        n_parameters = sum(math.comb(n + 1, 2) for n in self.factor_sizes)
        most = tolerance * (1 - fill) * n_parameters
        moving, places, before = self, np.arange(len(self.values)), sweep(self, 1)
        for sweeps in range(2, _MOST_SWEEPS + 1):
            change = sweep(moving, 2 / (1 + math.sqrt(1 - fill)))
            # If the steps shrink at this rate, those to come add up to rate / (1 − rate) of this.
            rate = np.clip(np.sqrt(np.abs(change / before)), fill, _SLOWEST_RATE)
            unsettled = change * (rate / (1 - rate)) ** 2 > most
            left = np.flatnonzero(unsettled & (sweeps < _MOST_SWEEPS))
            # Shrinking the batch costs a copy, so it waits until a quarter of it can go.
            if 4 * left.size <= 3 * places.size:
                if moving is not self:
                    self.values[places], self.lengths[places] = moving.values, moving.lengths
                if not left.size:
                    return
                moving, places, change = moving._part(left), places[left], change[left]
            before = change

    def _whitener(self, gram: Single, stretch: float, change: Single) -> Single:
        """The step for a factor with this `gram` matrix, whose gain is added to `change`."""
        size, n = self.values.shape[1], gram.shape[-1]
        scale = n / np.einsum("bii->b", gram)[:, None, None]
        gram *= scale
        excess = _shifted(gram, -1)
        change += _squares(excess) * (size / (2 * n))
        ratio, rescale = n * n / size, np.sqrt(scale * (size / n))
        if self._is_noise and n >= _FEWEST_FOR_NOISE and ratio <= _FULLEST_FOR_NOISE:
            root = _inverse_root_of_noise(excess, ratio)
        else:
            root = _inverse_root(excess)
        self._is_noise = False
        root *= stretch * rescale
        return _shifted(root, (1 - stretch) * rescale)

    def _merged_whitener(self, stretch: float, change: Single) -> Single:
        """The steps of all the small factors, each taken from their joint Gram matrix."""
        gram, total, before = self._gram(0), None, 1
        for n in self._merged:
            after = self.sizes[0] // (before * n)
            joint = gram.reshape(-1, before, n, after, before, n, after)
            step = self._whitener(np.einsum("bxiyxjy->bij", joint).copy(), stretch, change)
            others = np.eye(before * after, dtype=np.float32).reshape(
                before, 1, after, before, 1, -1
            )
            step = (step[:, None, :, None, None, :, None] * others).reshape(gram.shape)
            total = step if total is None else step @ total
            before *= n
            if after > 1:
                gram = step @ gram @ step.mT
        assert total is not None
        return total

    def _part(self, draws: NDArray[np.intp]) -> WhitenedBatch:
        part = copy(self)
        part.values, part.lengths = self.values[draws], self.lengths[draws]
        part._unit_gram = None
        part._spare = self._spare[: draws.size]
        return part

    def _along(self, x: Single, axis: int) -> Single:
        """`x` as (B, before, n, after), or as (B, before, n) for the last axis."""
        if axis == len(self.sizes) - 1:
            return x.reshape(len(x), -1, self.sizes[axis])
        return x.reshape(len(x), math.prod(self.sizes[:axis]), self.sizes[axis], -1)


def _inverse_root(excess: Single) -> Single:
    """W such that W′(I + E)W is nearly I, and far nearer than I + E is.

    Taylor's series of (1 + e)^(−1/2) begins 1 − e/2 + 3e²/8. Repeating it converges for every
    eigenvalue e up to 4/3. So larger ones are scaled down first, by the bound that ‖E²‖ gives.
    """
    root = None
    for _ in range(_MOST_STEPS):
        square = excess @ excess
        bound = _squares(square)[:, None, None] ** 0.25
        # The same series for c (I + E), times √c, as a polynomial in E.
        c = np.minimum(1, (1 + _WIDEST) / (1 + bound))
        square *= 0.375 * c**2.5
        square += c**1.5 * (0.75 * (c - 1) - 0.5) * excess
        step = _shifted(square, c**0.5 * (1 + (c - 1) * (0.375 * (c - 1) - 0.5)))
        root = step if root is None else root @ step
        if not (bound > _NEAR).any():
            break
        excess = _shifted(step @ _shifted(excess, 1) @ step, -1)
    assert root is not None
    return root


def _inverse_root_of_noise(excess: Single, ratio: float) -> Single:
    """The same in three products, for the Gram matrix of independent normal values."""
    c, square = _noise_polynomial(ratio), excess @ excess
    cube = square @ excess
    root = _shifted(c[6] * cube + c[5] * square + c[4] * excess, c[3]) @ cube
    root += c[2] * square
    root += c[1] * excess
    return _shifted(root, c[0])


@lru_cache(maxsize=16)
def _noise_polynomial(ratio: float) -> list[float]:
    """The coefficients of a sextic in e that is near (1 + e)^(−1/2) for the eigenvalues of noise.

    Those lie within (1 ± √ratio)² (Marchenko and Pastur 1967), or a little beyond.
    """
    lowest, highest = (1 - math.sqrt(ratio)) ** 2, 1.2 * (1 + math.sqrt(ratio)) ** 2
    x = lowest + (highest - lowest) * np.sin(np.linspace(0, np.pi / 2, 50)) ** 2
    return np.polynomial.polynomial.polyfit(x - 1, x**-0.5, 6, w=np.sqrt(x)).tolist()


def _shifted(matrices: Single, amount: float | Single) -> Single:
    """`matrices` plus `amount` times the identity, in place."""
    diagonal = np.einsum("bii->bi", matrices)[..., None]
    diagonal += amount
    return matrices


def _squares(matrices: Single) -> Single:
    """The sum of each matrix's squared entries."""
    flat = matrices.reshape(len(matrices), -1)
    return np.vecdot(flat, flat)
