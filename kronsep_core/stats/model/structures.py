"""Structures for one factor's covariance. All matrices are packed batches.

G is the factor's target in the flip-flop: the covariance of the data after whitening along the
other factors. A structure's `estimate` is a U of that structure that lowers ln|U| + tr(U⁻¹G), and
has tr(U⁻¹G) = n. See docs/methods.md, "Structures".
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from kronsep_core.stats.numeric.cancellation import check_cancelled
from kronsep_core.stats.numeric.packed_symmetric import invert, layout
from kronsep_core.stats.numeric.tensors import Array

Spectrum = list[tuple[int, int]]

TITLES = {
    "unstructured": "unstructured",
    "identity": "identity",
    "diagonal": "diagonal",
    "cs": "compound symmetric",
    "ar1": "AR(1)",
    "toeplitz": "Toeplitz",
    "circular": "circular Toeplitz",
    "bcs": "block compound symmetric",
    "block_circular": "block circular",
    "gcs": "generalised compound symmetric",
    "banded": "banded",
    "banded_toeplitz": "banded Toeplitz",
}
# Structures for merged factors, which treat the first of them apart from the others.
BLOCKWISE = {"bcs": "cs", "block_circular": "circular"}


@dataclass(frozen=True)
class Structure:
    """Any positive definite matrix of order `n`. Subclasses restrict it."""

    name: str
    n: int
    # Whether `estimate` commutes with the model's own transformations, which makes the null
    # distribution the same for every true covariance.
    equivariant: ClassVar[bool] = True

    @property
    def n_parameters(self) -> int:
        return self.n * (self.n + 1) // 2

    @property
    def title(self) -> str:
        return TITLES[self.name]

    @property
    def spec(self) -> Any:
        """What the user writes for this structure."""
        return self.name

    @property
    def spectrum(self) -> Spectrum | None:
        """The size and multiplicity of each unstructured block, if a fixed rotation makes some."""
        return [(self.n, 1)]

    @property
    def work(self) -> int:
        """About the multiplications in one estimate with its inverse."""
        return self.n**3

    @property
    def numbers(self) -> int:
        """The size of the largest array that one estimate needs."""
        return self.n**2

    def estimate(self, target: Array, current: Array, precision: Array) -> Array:
        """The next estimate from G = `target`, the `current` one and its inverse."""
        return target

    def scoring_step(self, target: Array, current: Array, precision: Array) -> Array:
        """Fisher's scoring step, whose length is the score statistic."""
        return self.estimate(target, current, precision) - current

    def invert(self, member: Array) -> tuple[Array, Array]:
        """The inverse and the log-determinant of a matrix that has this structure."""
        return invert(member)


@dataclass(frozen=True)
class Pattern(Structure):
    """Entries that fall into classes of equal value, where averaging each class is the fit.

    `outer` is the number of levels of the first of several merged factors.
    """

    outer: int = 1

    @property
    def n_parameters(self) -> int:
        return self._members.shape[0]

    def estimate(self, target: Array, current: Array, precision: Array) -> Array:
        return _class_means(self._members, target)

    @property
    def spectrum(self) -> Spectrum | None:
        m, q = self._split
        match BLOCKWISE.get(self.name, self.name):
            case "identity":
                return [(1, m)]
            case "diagonal":
                return [(1, 1)] * m
            case "circular":
                return [(q, 1)] * (2 - m % 2) + [(q, 2)] * ((m - 1) // 2)
        return [(q, 1), (q, m - 1)]

    @property
    def _split(self) -> tuple[int, int]:
        """The number of blocks in a row, and their size."""
        return (self.outer, self.n // self.outer) if self.name in BLOCKWISE else (self.n, 1)

    @cached_property
    def _members(self) -> sparse.csr_array:
        """A row for each class of entries that are equal. Class −1 holds the zeros."""
        (i, j, _), (m, q) = layout(self.n), self._split
        lag, inner = i // q - j // q, layout(q)
        match BLOCKWISE.get(self.name, self.name):
            case "identity":
                return membership(np.where(lag, -1, 0))
            case "diagonal":
                return membership(np.where(lag, -1, i))
            case "circular":
                lag = np.minimum(lag, m - lag)
            case _:  # compound symmetry, which is also AR(1) and Toeplitz for two levels
                lag = np.minimum(lag, 1)
        return membership(lag * inner.rows.size + inner.places[i % q, j % q])


@dataclass(frozen=True)
class Autoregressive(Structure):
    """Correlation ρ to the power of the distance, in units of the smallest gap between levels.

    With uneven gaps the powers are fractions, so ρ cannot be negative.
    """

    positions: tuple[float, ...] = ()
    equivariant: ClassVar[bool] = False

    @property
    def n_parameters(self) -> int:
        return 2

    @property
    def spectrum(self) -> None:
        return None

    def estimate(self, target: Array, current: Array, precision: Array) -> Array:
        """Search z = artanh ρ on a grid, and refine the best point by Newton's method."""
        sums = [members @ target for members in self._neighbours]
        lowest, spacing, h = (-10.0 if self._gaps.size == 1 else 0.0), 0.5, 1e-3
        grid = np.arange(lowest, 10.0 + spacing, spacing)
        values = self._profile(grid[:, None], *sums)[0]
        z = nearest = grid[np.nan_to_num(values, nan=np.inf).argmin(axis=0)]
        for _ in range(5):  # with derivatives by central differences
            left, middle, right = self._profile(z + np.array([[-h], [0], [h]]), *sums)[0]
            step = h * (right - left) / (2 * np.maximum(left - 2 * middle + right, 1e-12))
            z = np.clip(z - step, np.maximum(nearest - spacing, lowest), nearest + spacing)
        both = np.stack([z, nearest])
        values, variances = self._profile(both, *sums)
        best = (values[0] > values[1]).astype(int), np.arange(z.size)
        distances, places = self._distinct_distances
        return (variances[best] * np.tanh(both[best]) ** distances[:, None]).take(places, axis=0)

    def invert(self, member: Array) -> tuple[Array, Array]:
        """In closed form: the levels are a Markov chain, so the inverse links neighbours alone."""
        check_cancelled()
        chain, variance = np.argsort(self.positions), member[0]
        r = member[self._links] / variance
        innovation = variance * (1 - r * r)  # the variance of a level, given the one before it
        inverse = np.zeros(member.shape)
        inverse[chain] = 1 / np.vstack([variance, innovation])
        inverse[chain[:-1]] += r * r / innovation
        inverse[self._links] = -r / innovation
        return inverse, np.log(variance) + np.log(innovation).sum(axis=0)

    def scoring_step(self, target: Array, current: Array, precision: Array) -> Array:
        """From the identity, the only smaller model: ρ moves the nearest neighbours alone."""
        lag = np.round(self._distances, 9)
        return _class_means(membership(np.where(lag <= 1, lag, -1).astype(int)), target) - current

    def _profile(
        self, z: Array, first: Array, earlier: Array, later: Array, across: Array
    ) -> tuple[Array, Array]:
        """The objective at each z and its best variance, from the chain's innovations."""
        rho = np.tanh(z)
        r = np.sign(rho) * np.abs(rho) ** self._gaps[:, None, None]
        innovations = later[:, None] + r * (r * earlier[:, None] - 2 * across[:, None])
        variance = (first + (innovations / (1 - r * r)).sum(axis=0)) / self.n
        counts = self._neighbours[3].sum(axis=1)[:, None, None]
        return self.n * np.log(variance) + (counts * np.log(1 - r * r)).sum(axis=0), variance

    @cached_property
    def _distances(self) -> Array:
        """The distance between the two levels of each packed entry, in smallest gaps."""
        x, (i, j, _) = np.array(self.positions), layout(self.n)
        steps = np.abs(x[i] - x[j]) / np.diff(np.sort(x)).min()
        return np.where(np.isclose(steps, steps.round(), rtol=1e-9), steps.round(), steps)

    @cached_property
    def _distinct_distances(self) -> tuple[Array, NDArray[np.intp]]:
        return np.unique(self._distances, return_inverse=True)

    @cached_property
    def _links(self) -> NDArray[np.intp]:
        """The packed entries that join each level to the next."""
        chain = np.argsort(self.positions)
        return layout(self.n).places[chain[:-1], chain[1:]]

    @cached_property
    def _gaps(self) -> Array:
        return np.unique(self._distances[self._links])

    @cached_property
    def _neighbours(self) -> list[sparse.csr_array]:
        """Sums of the first variance and, for each gap, of the variances and covariances at it."""
        chain = np.argsort(self.positions)
        gap = np.searchsorted(self._gaps, self._distances[self._links])
        sums = []
        for places, kind in (
            (chain[:1], 0),
            (chain[:-1], gap),
            (chain[1:], gap),
            (self._links, gap),
        ):
            classes = np.full(self._distances.size, -1)
            classes[places] = kind
            sums.append(membership(classes))
        return sums


def membership(classes: NDArray[np.intp]) -> sparse.csr_array:
    """A row of ones for each class of entries. Class −1 is left out."""
    kept = np.flatnonzero(classes >= 0)
    shape = (classes.max() + 1, classes.size)
    return sparse.csr_array((np.ones(kept.size), (classes[kept], kept)), shape=shape)


def _class_means(members: sparse.csr_array, target: Array) -> Array:
    return members.T @ (members @ target / np.diff(members.indptr)[:, None])
