"""Two ways to hold the residuals' covariance S for the flip-flop, which offer the same operation.

`partials(weights)` yields, for each block j in turn, the packed matrix G_j that is left when S is
contracted with the weights of all other blocks and divided by the number of cells in them. The
caller may replace `weights[j]` before it asks for the next.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from kronsep_core.stats.fitting.sample import Sample
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.numeric.packed_symmetric import identity, layout, pack, unpack
from kronsep_core.stats.numeric.tensors import Array, mode_product

_MOST_FOLDED = 128  # cells; past this, forming S costs more than it saves
_MOST_ELEMENTWISE = 24


@dataclass(frozen=True, eq=False)
class Rooted:
    """S = root root′ / K for `root` (B, p, r) in the model's order. S is never formed."""

    root: Array
    sizes: tuple[int, ...]
    n_units: int

    def partials(self, weights: list[Array]) -> Iterator[Array]:
        batch, p, _ = self.root.shape
        before = [math.prod(self.sizes[:j]) for j in range(len(self.sizes))]
        # Block j needs the new weights of the earlier blocks and the old ones of the later blocks.
        # Both products are built up a block at a time, from the two ends.
        later = [self.root]
        for j in range(len(self.sizes) - 1, 0, -1):
            later.append(mode_product(unpack(weights[j]), later[-1], before[j]))
        earlier = self.root
        for j, n in enumerate(self.sizes):
            shape = (batch, before[j], n, -1)
            products = earlier.reshape(shape) @ later.pop().reshape(shape).mT
            yield pack(products.sum(axis=1)) * (n / (p * self.n_units))
            if later:
                earlier = mode_product(unpack(weights[j]), earlier, before[j])

    def keep(self, draws: NDArray[np.intp]) -> Rooted:
        return Rooted(self.root[draws], self.sizes, self.n_units)


@dataclass(frozen=True, eq=False)
class Folded:
    """K S as a tensor (m1, ..., mJ, B) with one packed axis a block.

    The weights are symmetric, so entries that differ by a swap within a block can be summed
    beforehand. For 2 × 2 × 2 that leaves 27 numbers of 64.
    """

    tensor: Array
    divisors: tuple[Array, ...]

    @classmethod
    def of(cls, sample: Sample, model: Covariance) -> Folded:
        batch, p, _ = sample.root.shape
        tensor = _folding(model) @ _lower_triangle(sample)
        divisors = tuple((2 - identity(n)) * (p * sample.n_units / n) for n in model.block_sizes)
        return cls(tensor.reshape(*map(len, divisors), batch), divisors)

    def partials(self, weights: list[Array]) -> Iterator[Array]:
        later = [self.tensor]
        for weight in weights[:0:-1]:
            later.append(np.einsum("...mb,mb->...b", later[-1], weight))
        for j, divisor in enumerate(self.divisors):
            partial = later.pop()
            for weight in weights[:j]:
                partial = np.einsum("m...b,mb->...b", partial, weight)
            yield partial * (1 / divisor)

    def keep(self, draws: NDArray[np.intp]) -> Folded:
        return Folded(self.tensor.take(draws, axis=-1), self.divisors)


def moments_of(sample: Sample, model: Covariance) -> Rooted | Folded:
    """Whichever form is the faster for this many data sets and cells."""
    batch, p, _ = sample.root.shape
    if batch > 1 and p <= _MOST_FOLDED:
        return Folded.of(sample, model)
    return Rooted(model.arrange(sample.root), model.block_sizes, sample.n_units)


def _lower_triangle(sample: Sample) -> Array:
    """K S, row by row, as (p(p+1)/2, B)."""
    batch, p, _ = sample.root.shape
    if sample.triangular and p <= _MOST_ELEMENTWISE:
        root = np.ascontiguousarray(np.moveaxis(sample.root, 0, -1))
        lower = np.empty((p * (p + 1) // 2, batch))
        for i in range(p):
            row = lower[i * (i + 1) // 2 :][: i + 1]
            np.einsum("kb,jkb->jb", root[i, : i + 1], root[: i + 1, : i + 1], out=row)
        return lower
    root, (rows, columns) = np.ascontiguousarray(sample.root), np.tril_indices(p)
    return (root @ root.mT).reshape(batch, -1).T[rows * p + columns]


@lru_cache(maxsize=64)
def _folding(model: Covariance) -> sparse.csr_array:
    """The matrix that sums the lower triangle of S into the folded tensor."""
    sizes, place = model.block_sizes, np.argsort(model.cells)
    rows, columns = np.tril_indices(place.size)
    pairs = (np.unravel_index(place[cells], sizes) for cells in (rows, columns))
    places = [layout(n).places[i, j] for n, i, j in zip(sizes, *pairs, strict=True)]
    entries = np.ravel_multi_index(places, [n * (n + 1) // 2 for n in sizes])
    return sparse.csr_array((1.0 + (rows != columns), (entries, np.arange(rows.size))))
