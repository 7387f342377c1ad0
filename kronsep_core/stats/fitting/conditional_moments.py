"""What the seen cells of a unit say about its missing ones.

With P = Σ⁻¹, the missing residuals m of a unit have the mean −P_mm⁻¹ P_mo r_o and the covariance
P_mm⁻¹. P_mm is a product of entries of the blocks' precisions, so no p × p matrix is formed.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from kronsep_core.stats.numeric import packed_symmetric
from kronsep_core.stats.numeric.tensors import Array, multiply

Places = NDArray[np.intp]


class Expected(NamedTuple):
    """For B data sets of K units.

    `residuals` (B, p, K) have their conditional means in the gaps. `spread` (pairs, B) is the sum
    of the conditional covariances, `distances` (B, K) holds r_o′ Σ_oo⁻¹ r_o, and `logdet` is the
    sum of ln|P_mm|.
    """

    residuals: Array
    spread: Array
    distances: Array
    logdet: Array


class Gaps:
    """The gaps of `seen` (p, K), whose cells are in the order of blocks of `sizes`."""

    def __init__(self, seen: NDArray[np.bool_], sizes: Sequence[int]) -> None:
        self.seen, self.sizes, self.counts = seen, sizes, seen.sum(axis=0)
        p, lacking = len(seen), len(seen) - self.counts
        # Units that lack equally many cells are inverted in one batch.
        self._alike: list[tuple[Places, Places]] = []
        codes = [np.empty(0, np.intp)]
        for m in np.unique(lacking[lacking > 0]):
            units = np.flatnonzero(lacking == m)
            cells = np.nonzero(~seen[:, units].T)[1].reshape(-1, m)
            rows, columns, _ = packed_symmetric.layout(int(m))
            self._alike.append((units, cells))
            codes.append((cells[:, rows] * p + cells[:, columns]).T.ravel())
        pairs, self._pair_of = np.unique(np.concatenate(codes), return_inverse=True)
        self._sum = _summing(self._pair_of, len(pairs), 1.0)
        self.rows, self.columns = np.divmod(pairs, p)
        self._places = entry_places(self.rows, self.columns, sizes)
        self._sums = [
            _summing(at, n * (n + 1) // 2, 1.0 + ((at < n) & (self.rows != self.columns)))
            for at, n in zip(self._places, sizes, strict=True)
        ]

    def expect(self, residuals: Array, precisions: Sequence[Array]) -> Expected:
        """From `residuals` (B, p, K), whatever they hold in the gaps."""
        batch = len(residuals)
        if self._alike:
            residuals = residuals * self.seen
        matrices = [packed_symmetric.unpack(v) for v in precisions]
        weighted = multiply(matrices, residuals)
        entries = math.prod(v[at] for v, at in zip(precisions, self._places, strict=True))
        inverses, logdet, start = np.empty((self._pair_of.size, batch)), np.zeros(batch), 0
        for units, cells in self._alike:
            n, m = cells.shape
            own = slice(start, start := start + n * m * (m + 1) // 2)
            blocks = np.take(entries, self._pair_of[own], axis=0).reshape(-1, n * batch)
            inverse, part = packed_symmetric.invert(blocks)
            inverses[own] = inverse.reshape(-1, batch)
            logdet += part.reshape(n, batch).sum(axis=0)
            at = (slice(None), cells, units[:, None])
            square = packed_symmetric.unpack(inverse).reshape(n, batch, m, m)
            residuals[at] = -np.einsum("nbij,bnj->bni", square, weighted[at])
        if self._alike:  # anew, so that rounding in the gaps counts only to the second order
            weighted = multiply(matrices, residuals)
        distances = np.einsum("bpk,bpk->bk", residuals, weighted)
        return Expected(residuals, self._sum @ inverses, distances, logdet)

    def partial(self, spread: Array, weights: Sequence[Array], block: int) -> Array:
        """`spread`, contracted with the packed `weights` of all other blocks."""
        for j, (weight, at) in enumerate(zip(weights, self._places, strict=True)):
            if j != block:
                spread = spread * weight[at]
        return np.asarray(self._sums[block] @ spread)

    def root(self, spread: Array) -> Array:
        """(B, p, cells with a gap), whose square is `spread` as a matrix."""
        cells = np.flatnonzero(~self.seen.all(axis=1))
        rows, columns = np.searchsorted(cells, (self.rows, self.columns))
        matrices = np.zeros((spread.shape[1], cells.size, cells.size))
        matrices[:, rows, columns] = matrices[:, columns, rows] = spread.T
        root = np.zeros((spread.shape[1], len(self.seen), cells.size))
        root[:, cells] = np.linalg.cholesky(matrices)
        return root


def entry_places(rows: Places, columns: Places, sizes: Sequence[int]) -> list[Places]:
    """For each block, the packed entries whose product is a Kronecker product's (row, column)."""
    pairs = (np.unravel_index(cells, tuple(sizes)) for cells in (rows, columns))
    return [packed_symmetric.layout(n).places[i, j] for n, i, j in zip(sizes, *pairs, strict=True)]


def unit_weights(precision: Array, lacking: NDArray[np.bool_]) -> Array:
    """The inverse of a unit's seen block of Σ, padded with zeros, from `precision` (B, n, n)."""
    side = precision[..., lacking]
    return precision - side @ np.linalg.solve(side[:, lacking], side.mT)


def _summing(targets: Places, size: int, weights: Array | float) -> sparse.csr_array:
    entries = np.broadcast_to(weights, targets.shape)
    return sparse.csr_array((entries, (targets, np.arange(targets.size))), (size, targets.size))
