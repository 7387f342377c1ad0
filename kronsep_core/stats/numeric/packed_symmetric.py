"""Batches of symmetric matrices, packed.

B matrices of order n are an array of shape (n(n+1)/2, B), the diagonal first. With the batch on
the last axis, small matrices are inverted by a few operations on long rows.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from kronsep_core.stats.numeric.cancellation import check_cancelled
from kronsep_core.stats.numeric.tensors import Array

# The fastest way to invert depends on the order: entry by entry across a batch of many small
# matrices, one at a time for large ones, and by NumPy's batched routines in between.
_LARGEST_ELEMENTWISE, _FEWEST_ELEMENTWISE = 7, 32
_SMALLEST_SINGLY = 20
_LARGEST_KEPT = 200  # 43 MB for all orders up to it


class Layout(NamedTuple):
    """The row and column of each packed entry, and the packed place of each (row, column)."""

    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    places: NDArray[np.intp]


def layout(n: int) -> Layout:
    """Small ones are all kept: with gaps, each step of a fit needs one for each size of gap."""
    return (_small_layout if n <= _LARGEST_KEPT else _large_layout)(n)


def _layout(n: int) -> Layout:
    rows, columns = (np.append(np.arange(n), below) for below in np.tril_indices(n, -1))
    places = np.empty((n, n), np.intp)
    places[rows, columns] = places[columns, rows] = np.arange(rows.size)
    return Layout(rows, columns, places)


_small_layout, _large_layout = cache(_layout), lru_cache(maxsize=32)(_layout)


def order(packed: Array) -> int:
    """n, for matrices that are n × n."""
    return math.isqrt(2 * len(packed))


def identity(n: int, batch: int = 1) -> Array:
    return np.broadcast_to(np.equal(*layout(n)[:2])[:, None] * 1.0, (n * (n + 1) // 2, batch))


def pack(matrices: Array) -> Array:
    """(B, n, n) to packed."""
    batch, n, _ = matrices.shape
    rows, columns, _ = layout(n)
    return matrices.reshape(batch, n * n).take(rows * n + columns, axis=1).T


def unpack(packed: Array) -> Array:
    """Packed to (B, n, n)."""
    return packed.T.take(layout(order(packed)).places, axis=1)


def trace_product(a: Array, b: Array) -> Array:
    """tr(AB) for each pair."""
    product = a * b
    return 2 * product.sum(axis=0) - product[: order(a)].sum(axis=0)


def invert(packed: Array) -> tuple[Array, Array]:
    """The inverses and the log-determinants, which are not finite unless positive definite."""
    check_cancelled()  # every iterative fit passes here at each of its steps
    n = order(packed)
    if n == 2:
        determinant = packed[0] * packed[1] - packed[2] ** 2
        inverse = packed[[1, 0, 2]]
        inverse *= 1 / determinant
        inverse[2] *= -1
        # The sign makes the logarithm NaN for a negative definite matrix too.
        return inverse, np.log(np.copysign(determinant, np.minimum(determinant, packed[0])))
    if n <= _LARGEST_ELEMENTWISE and packed.shape[1] >= _FEWEST_ELEMENTWISE:
        return _sweep(packed)
    if n >= _SMALLEST_SINGLY:
        return _each(packed)
    matrices = unpack(packed)
    try:
        pivots = np.linalg.cholesky(matrices).diagonal(axis1=1, axis2=2)
        return pack(np.asarray(np.linalg.inv(matrices), float)), 2 * np.log(pivots).sum(axis=1)
    except np.linalg.LinAlgError:  # LAPACK refuses the whole batch for one bad matrix
        return _sweep(packed)


def _each(packed: Array) -> tuple[Array, Array]:
    """One at a time by Cholesky's factor, which for large matrices is the fastest."""
    matrices = unpack(packed)
    logdet = np.full(len(matrices), np.nan)
    for b, matrix in enumerate(matrices):
        # Transposed, the array has Fortran's order, so LAPACK works in place on its lower half.
        root, failed = lapack.dpotrf(matrix.T, overwrite_a=True, clean=False)
        if failed:
            matrix[:] = np.nan
        else:
            logdet[b] = 2 * np.log(root.diagonal()).sum()
            matrix[:] = lapack.dpotri(root, overwrite_c=True)[0].T
    return pack(matrices), logdet


def _sweep(packed: Array) -> tuple[Array, Array]:
    """The sweep operator on each pivot in turn, which leaves minus the inverse."""
    n = order(packed)
    rows, columns, places = layout(n)
    swept, logdet = np.array(packed, order="C"), np.zeros(packed.shape[1])
    for k in range(n):
        column = swept[places[k]]
        reciprocal = 1 / column[k]
        ratio = column * reciprocal
        swept -= column[rows] * ratio[columns]
        swept[places[k]] = ratio
        swept[k] = -reciprocal
        logdet += np.log(column[k])
    return -swept, logdet
