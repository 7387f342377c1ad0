"""The few tensor operations that all else uses. Cells are in C order, the last factor fastest."""

from collections.abc import Sequence
from functools import reduce
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
F = TypeVar("F", np.float64, np.float32)


def mode_product(matrix: NDArray[F], x: NDArray[F], before: int) -> NDArray[F]:
    """Multiply one factor of `x` (B, cells, r) by `matrix`, which is (m, n) or (B, m, n).

    `before` is the product of the sizes of the earlier factors.
    """
    product = matrix[..., None, :, :] @ x.reshape(len(x), before, matrix.shape[-1], -1)
    return product.reshape(len(product), -1, x.shape[-1])


def multiply(matrices: Sequence[NDArray[F]], x: NDArray[F]) -> NDArray[F]:
    """(M1 ⊗ ... ⊗ MJ) x for `x` (B, cells, r), without forming the Kronecker product."""
    before = 1
    for matrix in matrices:
        x = mode_product(matrix, x, before)
        before *= matrix.shape[-2]
    return x


def kron(matrices: Sequence[Array]) -> Array:
    """The Kronecker product over the last two axes."""

    def pair(a: Array, b: Array) -> Array:
        product = a[..., :, None, :, None] * b[..., None, :, None, :]
        return product.reshape(*product.shape[:-4], -1, a.shape[-1] * b.shape[-1])

    return reduce(pair, matrices) if matrices else np.ones((1, 1))


def reordering(sizes: Sequence[int], axes: Sequence[int]) -> NDArray[np.intp]:
    """The cells' numbers once the factors are put in the order `axes`."""
    return np.arange(np.prod(sizes), dtype=np.intp).reshape(sizes).transpose(axes).ravel()


def trace_of_square(x: Array, z: Array) -> Array:
    """tr[(x z')²] over the last two axes, through the smaller of the two products."""
    product = x @ z.mT if x.shape[-2] <= x.shape[-1] else z.mT @ x
    return np.einsum("...ij,...ji->...", product, product)


def cholesky(covariance: Array) -> Array:
    return np.asarray(np.linalg.cholesky(covariance), float)


def correlations(covariance: Array) -> Array:
    """The correlation matrix of one `covariance`."""
    spread = np.sqrt(covariance.diagonal())
    return covariance / np.outer(spread, spread)


def gram_root(rows: Array) -> Array:
    """A lower triangular L, no wider than it is tall, with L L′ = rows′ rows."""
    return np.asarray(np.linalg.qr(rows, mode="r")).T


def helmert(x: Array, axis: int = 0) -> Array:
    """Helmert's orthonormal transform along `axis`: √n times the mean, then n − 1 contrasts."""
    x = np.moveaxis(x, axis, -1)
    n, sums = x.shape[-1], np.cumsum(x, axis=-1)
    k = np.arange(1.0, n)
    contrasts = (sums[..., :-1] - k * x[..., 1:]) / np.sqrt(k * (k + 1))
    return np.moveaxis(np.concatenate([sums[..., -1:] / np.sqrt(n), contrasts], axis=-1), -1, axis)
