"""Inverses of many positive definite matrices of middling size, as the gaps of large studies need.

SciPy's LAPACK routines are as fast on one core, but they hold Python's lock, so threads could not
share the work. Everything here is a NumPy call on the whole stack, which releases the lock.
"""

import numpy as np

from kronsep_core.stats.numeric.tensors import Array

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
