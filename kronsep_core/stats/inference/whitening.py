"""The separable fit of simulated data with many cells, by whitening them in place.

The flip-flop has converged when the whitened residuals have the identity for their Gram matrix
along every factor. So no factor is ever formed or inverted: each step multiplies the residuals by
a polynomial that is close to the inverse square root of one Gram matrix. The result differs from
whitening by Cholesky factors by a rotation of each factor, which leaves its distribution the same.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from copy import copy

import numpy as np
from numpy.typing import NDArray

from kronsep_core.stats.numeric.cancellation import pulse
from kronsep_core.stats.numeric.float32_random import Single

_MOST_SWEEPS, _MOST_STEPS, _SLOWEST = 200, 30, 0.99
_WIDEST, _NEAR = 1.2, 0.9


class WhitenedBatch:
    """A batch of data sets, laid out as (B, smaller factors, K, largest factor).

    Each axis is then multiplied by a few calls of BLAS on long rows. `lengths` (B, K) is what each
    unit's residual has been divided by.
    """

    def __init__(self, values: Single, sizes: Sequence[int], n_units: int) -> None:
        *smaller, largest = sorted(sizes)
        self.sizes, self.units = (*smaller, n_units, largest), len(smaller)
        self.values = values.reshape(len(values), -1)
        self.lengths = np.ones((len(values), n_units), np.float32)
        self._spare = np.empty_like(self.values)

    @property
    def factors(self) -> list[int]:
        """Their axes, the largest first."""
        return [axis for axis in reversed(range(len(self.sizes))) if axis != self.units]

    def gram(self, axis: int) -> Single:
        np.copyto(self._spare, self.values)  # BLAS is slower on a product of a matrix with itself
        x, y = self._along(self.values, axis), self._along(self._spare, axis)
        return x.mT @ y if x.ndim == 3 else _summed(x @ y.mT)

    def multiply(self, matrix: Single, axis: int) -> None:
        """By (n, n) or (B, n, n); on the last axis by its transpose."""
        x, product = self._along(self.values, axis), self._along(self._spare, axis)
        if x.ndim == 3:
            np.matmul(x, matrix, out=product)
        else:
            np.matmul(matrix[..., None, :, :], x, out=product)
        self.values, self._spare = self._spare, self.values

    def sweep(self, stretch: float) -> Single:
        """Whiten each factor in turn. Returns how much that lowers −2 ln L, to second order."""
        pulse()
        size, change = self.values.shape[1], np.zeros(len(self.values), np.float32)
        for axis in self.factors:
            n, gram = self.sizes[axis], self.gram(axis)
            scale = n / np.einsum("bii->b", gram)[:, None, None]
            gram *= scale
            change += _squares(_shifted(gram, -1)) * (size / (2 * n))
            root = _inverse_root(gram)
            if stretch != 1:
                root *= stretch
                _shifted(root, 1 - stretch)
            root *= np.sqrt(scale * (size / n))
            self.multiply(root, axis)
        return change

    def settle(
        self, sweep: Callable[[WhitenedBatch, float], Single], fill: float, tolerance: float
    ) -> None:
        """Repeat `sweep` until the rest of the way, judged by the last two steps, is negligible.

        `tolerance` is that rest in squared standard errors, for each parameter.
        Plain sweeps converge at about the rate `fill`, so they are stretched as far as suits that
        rate in successive over-relaxation.
        """
        most = (
            tolerance
            * (1 - fill)
            * sum(math.comb(self.sizes[axis] + 1, 2) for axis in self.factors)
        )
        moving, places, before = self, np.arange(len(self.values)), sweep(self, 1)
        for sweeps in range(2, _MOST_SWEEPS + 1):
            change = sweep(moving, 2 / (1 + math.sqrt(1 - fill)))
            rate = np.clip(np.sqrt(np.abs(change / before)), fill, _SLOWEST)
            left = np.flatnonzero(
                (change * (rate / (1 - rate)) ** 2 > most) & (sweeps < _MOST_SWEEPS)
            )
            # Shrinking the batch costs a copy, so it waits until a quarter of it can go.
            if 4 * left.size <= 3 * places.size:
                if moving is not self:
                    self.values[places], self.lengths[places] = moving.values, moving.lengths
                if not left.size:
                    return
                moving, places, change = moving._part(left), places[left], change[left]
            before = change

    def _part(self, draws: NDArray[np.intp]) -> WhitenedBatch:
        part = copy(self)
        part.values, part.lengths = self.values[draws], self.lengths[draws]
        part._spare = self._spare[: draws.size]
        return part

    def _along(self, x: Single, axis: int) -> Single:
        if axis == len(self.sizes) - 1:
            return x.reshape(len(x), -1, self.sizes[axis])
        return x.reshape(len(x), math.prod(self.sizes[:axis]), self.sizes[axis], -1)


def _inverse_root(excess: Single) -> Single:
    """W such that W′(I + E)W is nearly I, and far nearer than I + E is.

    The series 1 − e/2 + 3e²/8 converges, when repeated, for every eigenvalue up to 4/3. So larger
    ones are scaled down first, by the bound that ‖E²‖ gives.
    """
    root = None
    for _ in range(_MOST_STEPS):
        square = excess @ excess
        bound = _squares(square)[:, None, None] ** 0.25
        if (bound > _WIDEST).any():
            shrink = np.minimum(1, (1 + _WIDEST) / (1 + bound))
            square = shrink * (shrink * square + 2 * (shrink - 1) * excess)
            step = 0.375 * square - 0.5 * shrink * excess
            step = _shifted(step, 1 + (shrink - 1) * (0.375 * (shrink - 1) - 0.5)) * np.sqrt(shrink)
        else:
            square *= 0.375
            square -= 0.5 * excess
            step = _shifted(square, 1)
        root = step if root is None else root @ step
        if not (bound > _NEAR).any():
            break
        excess = _shifted(step @ _shifted(excess, 1) @ step, -1)
    assert root is not None
    return root


def _shifted(matrices: Single, amount: float | Single) -> Single:
    """`matrices` plus `amount` times the identity, in place."""
    diagonal = np.einsum("bii->bi", matrices)[..., None]
    diagonal += amount
    return matrices


def _squares(matrices: Single) -> Single:
    flat = matrices.reshape(len(matrices), -1)
    return np.vecdot(flat, flat)


def _summed(parts: Single) -> Single:
    return parts[:, 0] if parts.shape[1] == 1 else np.einsum("bkij->bij", parts)
