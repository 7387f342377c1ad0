"""What the other series say of each year: the master that a series is compared with.

An index is the stand's signal times the series' loading, plus a part that the radii of one tree
share, plus noise. So a series is predicted from the other trees, and then from its own.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from kronsep_core.wood.dating.patterns import Floats, Indices

_LOADING, _KINSHIP = (0.75, 0.4), (0.45, 0.25)  # before any is estimated: of width, and of density
_REFERENCE = 0.9  # the loading of a reference, likewise
_OWN_RINGS = 60  # a series' own loading counts as much as the stand's from so many rings
_STAND_RINGS = 15
_LEAST_VARIANCE = 0.08


class Master:
    """Every series' indices by year, as (series, traits, years), and how much each one counts."""

    def __init__(
        self, trees: Indices, is_reference: Sequence[bool], n_traits: int, n_years: int
    ) -> None:
        n = trees.size
        self.trees = trees
        self.z, self.weight = np.zeros((2, n, n_traits, n_years), dtype=np.float32)
        is_density = np.minimum(np.arange(n_traits), 1)
        self._prior = np.take(_LOADING, is_density), np.take(_KINSHIP, is_density)
        self._is_reference = np.array(is_reference)[:, None]
        self.loading = np.where(self._is_reference, _REFERENCE, self._prior[0]).astype(np.float32)
        self.kinship = self._prior[1].astype(np.float32)
        self.n_trees = int(trees.max()) + 1
        self.has_kin = self.n_trees < n
        self._members = csr_array((np.ones(n, dtype=np.float32), (trees, np.arange(n))))

    def put(self, row: int, first: int, z: Floats, weight: Floats) -> None:
        """Enter a series from column `first` on. The last column stays empty."""
        n = min(z.shape[1], self.z.shape[-1] - 1 - first)
        for table, values in ((self.z, z), (self.weight, weight)):
            table[row] = 0
            table[row, : len(z), first : first + n] = values[:, :n]

    def _by_tree(self, values: Floats) -> Floats:
        return np.asarray(self._members @ values.reshape(len(values), -1)).reshape(
            -1, *values.shape[1:]
        )

    def _votes(self) -> tuple[Floats, Floats]:
        """Each tree's weighted indices, and the precision that they add."""
        loading = self.loading[:, :, None]
        radii = self._by_tree(self.weight)
        share = 1 / (1 + np.maximum(radii - 1, 0) * self.kinship[:, None])
        weight = self.weight * (loading / (1 - loading**2))
        total, precision = (share * self._by_tree(weight * v) for v in (self.z, loading))
        return total, precision

    def _signal(self) -> tuple[Floats, Floats]:
        """The mean and variance of the stand's signal, as each tree's fellows show it."""
        total, precision = self._votes()
        variance = 1 / (1 + np.maximum(precision.sum(axis=0) - precision, 0))
        return (total.sum(axis=0) - total) * variance, variance

    def _from_stand(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Each series' mean and variance given the other trees, and its siblings' residuals."""
        signal, doubt = (values[self.trees] for values in self._signal())
        loading = self.loading[:, :, None]
        mean, variance = loading * signal, 1 - loading**2 * (1 - doubt)
        residual = self.weight * (self.z - mean)
        siblings = np.maximum(self._by_tree(self.weight)[self.trees] - self.weight, 0)
        return mean, variance, self._by_tree(residual)[self.trees] - residual, siblings

    def predict(self, *, kin: bool = True) -> tuple[Floats, Floats]:
        """The mean and variance of each series' indices in each year, given the other trees and,
        with `kin`, the other radii of its own."""
        mean, variance, residuals, siblings = self._from_stand()
        if kin and self.has_kin:
            noise = (1 - self.loading**2)[:, :, None] * (1 - self.kinship[:, None])
            shared = np.maximum(variance - noise, 0)
            gain = shared / (noise + siblings * shared)
            mean, variance = mean + gain * residuals, variance - gain * siblings * shared
        return mean, np.maximum(variance, _LEAST_VARIANCE)

    def for_stranger(self) -> tuple[Floats, Floats]:
        """The same for an ordinary series of another tree, as (traits, years)."""
        total, precision = (values.sum(axis=0) for values in self._votes())
        loading = np.median(self.loading, axis=0)[:, None]
        return loading * total / (1 + precision), 1 - loading**2 * precision / (1 + precision)

    def learn(self) -> None:
        """Estimate the loadings and the kinship from the series as they now stand."""
        signal = self._signal()[0][self.trees]
        weighted = self.weight * signal
        cross, square = (np.einsum("nct,nct->nc", weighted, v) for v in (self.z, signal))
        stand = (cross.sum(axis=0) + _STAND_RINGS * self._prior[0]) / (
            square.sum(axis=0) + _STAND_RINGS
        )
        usual = np.where(self._is_reference, _REFERENCE, stand)
        own = np.clip((cross + _OWN_RINGS * usual) / (square + _OWN_RINGS), 0.05, 0.95)
        # Half a step: with few trees, a loading that is too high makes the others' too low.
        self.loading = np.sqrt(own * self.loading).astype(np.float32)
        if not self.has_kin:
            return
        mean, variance, residuals, siblings = self._from_stand()
        pairs = self.weight / np.maximum(siblings, 1)
        apart = pairs * (siblings * variance - (self.z - mean) * residuals)
        room = pairs * siblings * (1 - self.loading**2)[:, :, None]
        noise = apart.sum(axis=(0, 2)) + _STAND_RINGS * (1 - self._prior[1])
        kinship = 1 - noise / (room.sum(axis=(0, 2)) + _STAND_RINGS)
        self.kinship = np.clip(kinship, 0, 0.9).astype(np.float32)
