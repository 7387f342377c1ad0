"""The E-step: what the seen cells of a unit say about its missing ones.

With the precision P = Σ⁻¹, the residuals r_m of a unit's missing cells, given the residuals r_o of
its seen cells, have the mean −P_mm⁻¹ P_mo r_o and the covariance P_mm⁻¹ (docs/methods/gaps.md).
Each entry of P_mm is a product of entries of the blocks' precisions, so no p × p matrix is formed.
A "block" is here one term of the Kronecker product: a repeated factor, or several merged.

A young tree lacks its early years at every height. Its P_mm is then itself a Kronecker product, of
the missing years' part of one precision and the whole of the other, and only the first is inverted.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from kronsep_core.stats.numeric import packed_symmetric
from kronsep_core.stats.numeric.tensors import Array, kron, multiply, reordering

Places = NDArray[np.intp]

_LARGEST_SMALL_GAP = 7  # cells; up to here, inverting entry by entry is the fastest
_SMALLEST_FACTORED_GAP = 12  # cells; in smaller gaps, a Kronecker product saves nothing


class Factored(NamedTuple):
    """B covariances: for each block the packed factor, its inverse and its log-determinant."""

    factors: Sequence[Array]
    precisions: Sequence[Array]
    logdets: Sequence[Array]

    @classmethod
    def of(cls, factors: Sequence[Array]) -> Factored:
        precisions, logdets = zip(*map(packed_symmetric.invert, factors), strict=True)
        return cls(factors, precisions, logdets)


class GapCovariance(NamedTuple):
    """The sum over units of the conditional covariances of their gaps, for B data sets.

    `sums` has the entries for each of the `patterns`, and `factors` are the covariance's own.
    """

    patterns: Sequence[_Pattern]
    sums: Sequence[Array]
    factors: Sequence[Array]

    def partial(self, weights: Sequence[Array], block: int) -> Array | float:
        """The packed matrix that is left by contracting with the `weights` of all other blocks."""
        parts = zip(self.patterns, self.sums, strict=True)
        return sum(pattern.partial(sums, self.factors, weights, block) for pattern, sums in parts)

    def root(self, seen: NDArray[np.bool_]) -> Array:
        """R (B, p, cells with a gap), such that R R′ is the sum as a p × p matrix."""
        cells, batch = np.flatnonzero(~seen.all(axis=1)), self.factors[0].shape[1]
        total = np.zeros((batch, cells.size, cells.size))
        for pattern, sums in zip(self.patterns, self.sums, strict=True):
            own_cells, matrices = pattern.dense(sums, self.factors)
            at = np.searchsorted(cells, own_cells)
            total[:, at[:, None], at] += matrices
        root = np.zeros((batch, len(seen), cells.size))
        root[:, cells] = np.linalg.cholesky(total)
        return root


class Expected(NamedTuple):
    """The result of an E-step on B data sets of K units.

    `residuals` (B, p, K) have their conditional means in the gaps. `distances` (B, K) are the
    squared Mahalanobis distances r_o′ Σ_oo⁻¹ r_o, and `logdet` is the sum of ln|P_mm|.
    """

    residuals: Array
    covariance: GapCovariance
    distances: Array
    logdet: Array


class Gaps:
    """The gaps of `seen` (p, K), whose cells are in the order of blocks of `sizes`."""

    def __init__(self, seen: NDArray[np.bool_], sizes: Sequence[int]) -> None:
        self.seen, self.n_seen = seen, seen.sum(axis=0)
        units_by_blocks: dict[tuple[int, ...], list[int]] = {}
        for unit in np.flatnonzero(self.n_seen < len(seen)).tolist():
            varying = _varying_blocks(~seen[:, unit].reshape(sizes))
            units_by_blocks.setdefault(varying, []).append(unit)
        self._patterns = [
            _Pattern(seen, sizes, varying, np.array(units))
            for varying, units in units_by_blocks.items()
        ]

    def expect(self, residuals: Array, covariance: Factored) -> Expected:
        """The E-step for `residuals` (B, p, K), whatever they hold in the gaps.

        `covariance` is one for each data set, or one for them all.
        """
        precisions = [packed_symmetric.unpack(v) for v in covariance.precisions]
        sums, logdet = [], np.zeros(len(residuals))
        if self._patterns:
            residuals = np.multiply(residuals, self.seen, order="C")
            weighted = multiply(precisions, residuals)  # P_mo r_o, in the gaps
            for pattern in self._patterns:
                own_sums, own_logdet = pattern.fill(residuals, weighted, covariance)
                sums.append(own_sums)
                logdet += own_logdet
        # With the conditional means in the gaps, r′ P r equals r_o′ Σ_oo⁻¹ r_o. As they minimise
        # it, their rounding errors count only to the second order.
        distances = np.einsum("bpk,bpk->bk", residuals, multiply(precisions, residuals))
        total = GapCovariance(self._patterns, sums, covariance.factors)
        return Expected(residuals, total, distances, logdet)


def entry_places(rows: Places, columns: Places, sizes: Sequence[int]) -> list[Places]:
    """For each block, the packed entries whose product is a Kronecker product's (row, column)."""
    pairs = (np.unravel_index(cells, tuple(sizes)) for cells in (rows, columns))
    return [packed_symmetric.layout(n).places[i, j] for n, i, j in zip(sizes, *pairs, strict=True)]


def _varying_blocks(missing: NDArray[np.bool_]) -> tuple[int, ...]:
    """The blocks along which a unit's gaps vary. Along the others it lacks every level or none."""
    blocks = tuple(range(missing.ndim))
    if missing.sum() < _SMALLEST_FACTORED_GAP:
        return blocks
    return tuple(j for j in blocks if np.diff(missing, axis=j).any()) or blocks


class _Stack(NamedTuple):
    """n units whose gaps are inverted together, each padded with the identity to the order m.

    `pairs` (m(m+1)/2, n) says where the packed entries of P_mm are in the pattern's table of pairs.
    `values` (n, m, w) are the places of the gaps in a flattened data set, and `real` (n, m) is
    False in the padding.
    """

    pairs: Places
    values: Places
    real: NDArray[np.bool_]


class _Pattern:
    """The `units` whose gaps vary along the same blocks, and take in the whole of the others.

    A "site" is a combination of levels of the varying blocks, such as a year. It stands for w
    cells, such as that year's heights. Sums are kept for each pair of sites that some unit lacks.
    """

    def __init__(
        self, seen: NDArray[np.bool_], sizes: Sequence[int], varying: Sequence[int], units: Places
    ) -> None:
        self._varying, self._whole = varying, [j for j in range(len(sizes)) if j not in varying]
        self._sizes = sizes
        n_sites = math.prod(sizes[j] for j in varying)
        self._cells = reordering(sizes, [*varying, *self._whole]).reshape(n_sites, -1)
        missing = ~seen[self._cells[:, 0]][:, units].T
        self._n_missing_sites, counts = int(missing.sum()), missing.sum(axis=1)
        orders = np.where(counts > _LARGEST_SMALL_GAP, -(-counts // TILE) * TILE, counts)
        # A pair of sites has the code row × n_sites + column. The padding's 0 and 1 come last.
        zero, one = n_sites**2, n_sites**2 + 1
        codes, places = [], []
        for m in np.unique(orders).tolist():
            alike = orders == m
            real = np.arange(m) < counts[alike, None]
            sites = np.zeros(real.shape, np.intp)
            sites[real] = np.nonzero(missing[alike])[1]
            rows, columns, _ = packed_symmetric.layout(m)
            padding = np.where(rows == columns, one, zero)
            code = np.where(real[:, rows], sites[:, rows] * n_sites + sites[:, columns], padding)
            codes.append(code.T.ravel())
            places.append((self._cells[sites] * seen.shape[1] + units[alike, None, None], real))
        pairs, pair_of = np.unique(np.concatenate([*codes, [zero, one]]), return_inverse=True)
        each = np.split(pair_of, np.cumsum([code.size for code in codes]))[:-1]
        self._stacks = [
            _Stack(own.reshape(-1, len(real)), values, real)
            for own, (values, real) in zip(each, places, strict=True)
        ]
        self._sum_by_pair = _summing(pair_of[:-2], len(pairs), 1.0)[:-2]
        self._rows, self._columns = np.divmod(pairs[:-2], n_sites)
        places_in_blocks = entry_places(self._rows, self._columns, [sizes[j] for j in varying])
        self._places = dict(zip(varying, places_in_blocks, strict=True))
        # A pair of different sites stands for two entries. Both fall on one entry of a block's
        # diagonal where the sites share that block's level.
        self._mirrored = self._rows != self._columns
        self._sum_by_entry = {
            j: _summing(at, math.comb(sizes[j] + 1, 2), 1.0 + ((at < sizes[j]) & self._mirrored))
            for j, at in self._places.items()
        }

    def fill(self, residuals: Array, weighted: Array, covariance: Factored) -> tuple[Array, Array]:
        """Write the conditional means into the gaps of `residuals` (B, p, K).

        `weighted` is P times the residuals with zeros in the gaps. Returns the sums (pairs, B) of
        the inverted blocks, and the sum of ln|P_mm|.
        """
        batch, width = covariance.factors[0].shape[1], self._cells.shape[1]
        entries = math.prod(covariance.precisions[j][at] for j, at in self._places.items())
        table = np.vstack([entries, np.zeros(batch), np.ones(batch)])
        whole = [packed_symmetric.unpack(covariance.factors[j]) for j in self._whole]
        inverses = np.empty((self._sum_by_pair.shape[1], batch))
        logdet, start = np.zeros(batch), 0
        for pairs, values, real in self._stacks:
            packed, square, logdets = _inverted(table, pairs)
            inverses[start : start + pairs.size].reshape(-1, len(real) * batch)[:] = packed
            start += pairs.size
            logdet += width * logdets.sum(axis=0)
            right = weighted.reshape(len(weighted), -1).take(values, axis=1)
            if whole:
                means = (square.swapaxes(0, 1) @ right)[:, real]
                means = multiply(whole, np.ascontiguousarray(means.mT)).mT
            else:
                means = np.einsum("nbij,bnj->bni", square, right[..., 0])[:, real, None]
            residuals.reshape(len(residuals), -1)[:, values[real]] = -means
        for j in self._whole:  # ln|A ⊗ B| = order(B) ln|A| + order(A) ln|B|
            logdet -= self._n_missing_sites * (width // self._sizes[j]) * covariance.logdets[j]
        return self._sum_by_pair @ inverses, logdet

    def partial(
        self, sums: Array, factors: Sequence[Array], weights: Sequence[Array], block: int
    ) -> Array:
        """This pattern's part of `GapCovariance.partial`."""
        for j, at in self._places.items():
            if j != block:
                sums = sums * weights[j][at]
        if block in self._varying:
            partial = np.asarray(self._sum_by_entry[block] @ sums)
        else:
            partial = factors[block] * ((1.0 + self._mirrored) @ sums)
        for j in self._whole:
            if j != block:
                partial = partial * packed_symmetric.trace_product(factors[j], weights[j])
        return partial

    def dense(self, sums: Array, factors: Sequence[Array]) -> tuple[Places, Array]:
        """The cells that some unit lacks, and the sum of the covariances as matrices over them."""
        sites = np.unique(self._rows)
        rows, columns = np.searchsorted(sites, (self._rows, self._columns))
        matrices = np.zeros((sums.shape[1], sites.size, sites.size))
        matrices[:, rows, columns] = matrices[:, columns, rows] = sums.T
        whole = (packed_symmetric.unpack(factors[j]) for j in self._whole)
        return self._cells[sites].ravel(), kron([matrices, *whole])


def _inverted(table: Array, pairs: Places) -> tuple[Array, Array, Array]:
    """Invert the n matrices whose packed entries are the rows `pairs` of `table` (pairs, B).

    Returns the inverses packed (m(m+1)/2, n B) and square (n, B, m, m), and ln|P_mm| (n, B).
    """
    n, batch, m = pairs.shape[1], table.shape[1], math.isqrt(2 * len(pairs))
    if m > _LARGEST_SMALL_GAP:
        blocks = table.take(pairs.T[:, packed_symmetric.layout(m).places], axis=0)
        # If one fit of the batch has broken down, the slower way below marks just that one.
        with suppress(np.linalg.LinAlgError):
            square, logdets = invert_stack(np.moveaxis(blocks, -1, 1))
            return packed_symmetric.pack(square.reshape(-1, m, m)), square, logdets
    packed, logdets = packed_symmetric.invert(table.take(pairs, axis=0).reshape(-1, n * batch))
    return packed, packed_symmetric.unpack(packed).reshape(n, batch, m, m), logdets.reshape(n, -1)


def _summing(targets: Places, size: int, weights: Array | float) -> sparse.csr_array:
    """The matrix that adds each item, times its weight, to the row that `targets` gives it."""
    entries = np.broadcast_to(weights, targets.shape)
    return sparse.csr_array((entries, (targets, np.arange(targets.size))), (size, targets.size))


# Inverses of many positive definite matrices of middling size, as the gaps of large studies need.
# SciPy's LAPACK routines are as fast on one core, but they hold Python's lock, so threads could
# not share the work. Everything here is a NumPy call on the whole stack, which releases the lock.


TILE = 4  # the order of the matrices must be a multiple of this


def invert_stack(matrices: Array) -> tuple[Array, Array]:
    """The inverses and log-determinants of `matrices` (..., n, n), by A⁻¹ = L⁻ᵀ L⁻¹.

    Raises `LinAlgError` if any of them is not positive definite.
    """
    n = matrices.shape[-1]
    lower = np.ascontiguousarray(np.linalg.cholesky(matrices), float).reshape(-1, n, n)
    logdet = 2 * np.log(lower.diagonal(axis1=1, axis2=2)).sum(axis=1)
    _invert_diagonal_tiles(lower)
    _invert_below_tiles(lower)
    return (lower.mT @ lower).reshape(matrices.shape), logdet.reshape(matrices.shape[:-2])


def _invert_diagonal_tiles(lower: Array) -> None:
    """Invert each triangular tile on the diagonal in place, by forward substitution."""
    n_tiles = lower.shape[-1] // TILE
    in_place = np.einsum("btitj->ijbt", lower.reshape(-1, n_tiles, TILE, n_tiles, TILE))
    tiles = in_place.copy()
    for i in range(TILE):
        tiles[i, i] = 1 / tiles[i, i]
        tiles[i, :i] = -tiles[i, i] * np.einsum("k...,kj...->j...", tiles[i, :i], tiles[:i, :i])
    in_place[...] = tiles


def _invert_below_tiles(lower: Array) -> None:
    """Finish the inverse in place: that of [[A, 0], [C, D]] has −D⁻¹ C A⁻¹ in the place of C."""
    half = lower.shape[-1] // (2 * TILE) * TILE
    if not half:
        return
    first, corner, second = lower[:, :half, :half], lower[:, half:, :half], lower[:, half:, half:]
    _invert_below_tiles(first)
    _invert_below_tiles(second)
    product = corner @ first
    np.matmul(second, np.negative(product, out=product), out=corner)
