"""Structures for one factor's covariance. All matrices are packed batches.

A structure's `estimate` lowers ln|U| + tr(U⁻¹G) within it, and leaves tr(U⁻¹G) = n.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from kronsep_core.stats.numeric.packed import invert, layout, pack, trace_product, unpack
from kronsep_core.stats.numeric.tensors import Array

TITLES = {
    "unstructured": "unstructured",
    "identity": "identity",
    "diagonal": "diagonal",
    "cs": "compound symmetric",
    "ar1": "AR(1)",
    "toeplitz": "Toeplitz",
    "circular": "circular Toeplitz",
    "bcs": "block compound symmetric",
}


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

    def estimate(self, target: Array, current: Array, precision: Array) -> Array:
        """The next estimate from G = `target`, the `current` one and its inverse."""
        return target

    def scoring_step(self, target: Array, current: Array, precision: Array) -> Array:
        """Fisher's scoring step, whose length is the score statistic."""
        return self.estimate(target, current, precision) - current


@dataclass(frozen=True)
class Pattern(Structure):
    """Entries that fall into classes of equal value, where averaging each class is the fit.

    `exchangeable` is the number of blocks in block compound symmetry.
    """

    exchangeable: int = 1

    @property
    def n_parameters(self) -> int:
        return self._members.shape[0]

    def estimate(self, target: Array, current: Array, precision: Array) -> Array:
        return _class_means(self._members, target)

    @cached_property
    def _members(self) -> sparse.csr_array:
        i, j, _ = layout(self.n)
        lag, inner = i - j, self.n // self.exchangeable
        match self.name:
            case "identity":
                classes = np.where(lag, -1, 0)
            case "diagonal":
                classes = np.where(lag, -1, i)
            case "cs":
                classes = np.minimum(lag, 1)
            case "circular":
                classes = np.minimum(lag, self.n - lag)
            case "toeplitz" | "ar1":
                classes = lag
            case _:
                classes = 2 * layout(inner).places[i % inner, j % inner] + (i // inner > j // inner)
        return _membership(classes)


@dataclass(frozen=True)
class Toeplitz(Pattern):
    """One covariance for each lag. There is no closed form, so each estimate is one safe step."""

    equivariant: ClassVar[bool] = False

    def estimate(self, target: Array, current: Array, precision: Array) -> Array:
        best, lowest = self._rescaled(current, target)
        step = self.scoring_step(target, best, invert(best)[0])
        start, highest = best, lowest
        for halvings in range(12):
            trial, value = self._rescaled(start + step / 2**halvings, target)
            better = value < lowest
            best, lowest = np.where(better, trial, best), np.where(better, value, lowest)
            # A full step can overshoot and barely gain, so half a step is always tried too.
            if halvings and not ((lowest >= highest) & (value > highest + 1e-13)).any():
                break
        return best

    def scoring_step(self, target: Array, current: Array, precision: Array) -> Array:
        n, v = self.n, unpack(precision)
        score = self._members @ pack(v @ unpack(target - current) @ v)
        # The information about two lags is a sum of two autocorrelations of the precision.
        shape, lags = (2 * n, 2 * n), np.arange(n)
        shifted = np.fft.irfft2(np.abs(np.fft.rfft2(v, shape)) ** 2, shape)[:, :n]
        inverse, _ = invert(pack(shifted[:, :, lags] + shifted[:, :, -lags]))
        step = np.einsum("bij,jb->ib", unpack(inverse), score)
        step[0] *= 2
        return self._members.T @ step

    def _rescaled(self, u: Array, target: Array) -> tuple[Array, Array]:
        """`u` at its best scale, and its objective there: infinite unless positive definite."""
        inverse, logdet = invert(u)
        scale = trace_product(inverse, target) / self.n
        return u * scale, np.nan_to_num(logdet + self.n * np.log(scale), nan=np.inf)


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

    def estimate(self, target: Array, current: Array, precision: Array) -> Array:
        """Search z = artanh ρ on a grid, and refine the best point by Newton's method."""
        sums = [members @ target for members in self._neighbours]
        lowest, spacing, h = (-10.0 if self._gaps.size == 1 else 0.0), 0.5, 1e-3
        grid = np.arange(lowest, 10.0 + spacing, spacing)
        values = self._profile(grid[:, None], *sums)[0]
        z = nearest = grid[np.nan_to_num(values, nan=np.inf).argmin(axis=0)]
        for _ in range(5):
            left, middle, right = self._profile(z + np.array([[-h], [0], [h]]), *sums)[0]
            step = h * (right - left) / (2 * np.maximum(left - 2 * middle + right, 1e-12))
            z = np.clip(z - step, np.maximum(nearest - spacing, lowest), nearest + spacing)
        both = np.stack([z, nearest])
        values, variances = self._profile(both, *sums)
        best = (values[0] > values[1]).astype(int), np.arange(z.size)
        return variances[best] * np.tanh(both[best]) ** self._distances[:, None]

    def scoring_step(self, target: Array, current: Array, precision: Array) -> Array:
        """From the identity, the only smaller model: ρ moves the nearest neighbours alone."""
        lag = np.round(self._distances, 9)
        return _class_means(_membership(np.where(lag <= 1, lag, -1).astype(int)), target) - current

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
        x, (i, j, _) = np.array(self.positions), layout(self.n)
        steps = np.abs(x[i] - x[j]) / np.diff(np.sort(x)).min()
        return np.where(np.isclose(steps, steps.round(), rtol=1e-9), steps.round(), steps)

    @cached_property
    def _links(self) -> NDArray[np.intp]:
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
            sums.append(_membership(classes))
        return sums


def make_structure(
    name: str, sizes: tuple[int, ...], positions: tuple[float, ...] | None = None
) -> Structure:
    """The structure `name` for factors of `sizes`, merged if there are several."""
    n = int(np.prod(sizes))
    if name == "unstructured":
        return Structure(name, n)
    if n == 2 and name in ("ar1", "toeplitz"):
        return Pattern(name, n)  # with two levels, both are compound symmetry
    if name == "ar1":
        distinct = positions is not None and len(set(positions)) == n
        return Autoregressive(name, n, positions if positions and distinct else tuple(range(n)))
    return (Toeplitz if name == "toeplitz" else Pattern)(name, n, sizes[0])


def _membership(classes: NDArray[np.intp]) -> sparse.csr_array:
    """A row of ones for each class of entries. Class −1 is left out."""
    kept = np.flatnonzero(classes >= 0)
    shape = (classes.max() + 1, classes.size)
    return sparse.csr_array((np.ones(kept.size), (classes[kept], kept)), shape=shape)


def _class_means(members: sparse.csr_array, target: Array) -> Array:
    return members.T @ (members @ target / np.diff(members.indptr)[:, None])
