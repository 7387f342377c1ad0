"""What the other series say of each year: the master that a series is compared with.

The model has one factor. The index of series i in year t, whose variance is 1, is

    z[i, t] = loading[i] × signal[t] + tree[t] + noise[i, t].

The signal is the stand's, with variance 1. Of the remaining variance, 1 - loading², the radii of a
tree share the part `tree_share`. A series is predicted by conditioning these normal variables first
on the other trees, and then on the other radii of its own tree.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from kronsep_core.wood.dating.patterns import Floats, Indices

# The prior values, for width and for density.
_LOADING, _TREE_SHARE = (0.75, 0.4), (0.45, 0.25)
_REFERENCE = 0.9  # the prior loading of a reference chronology
_OWN_RINGS = 60  # a series' own loading counts as much as the stand's from so many rings
_STAND_RINGS = 15  # and the prior values count as much as so many rings of the stand
_LEAST_VARIANCE = 0.08  # of a prediction, so that no year is taken as known exactly


class Master:
    """Every series' indices by year, as (series, traits, years), and how much each one counts.

    `weight` is 1 for a ring whose year is sure, less for a doubtful one, and 0 where there is none.
    """

    def __init__(
        self, trees: Indices, is_reference: Sequence[bool], n_traits: int, n_years: int
    ) -> None:
        n = trees.size
        self.trees = trees
        self.z, self.weight = np.zeros((2, n, n_traits, n_years), dtype=np.float32)
        is_density = np.minimum(np.arange(n_traits), 1)
        self._prior = np.take(_LOADING, is_density), np.take(_TREE_SHARE, is_density)
        self._is_reference = np.array(is_reference)[:, None]
        self.loading = np.where(self._is_reference, _REFERENCE, self._prior[0]).astype(np.float32)
        self.tree_share = self._prior[1].astype(np.float32)
        self.n_trees = int(trees.max()) + 1
        self.has_siblings = self.n_trees < n
        self._members = csr_array((np.ones(n, dtype=np.float32), (trees, np.arange(n))))

    def put(self, row: int, first: int, z: Floats, weight: Floats) -> None:
        """Enter a series from column `first` on. The last column stays empty."""
        n = min(z.shape[1], self.z.shape[-1] - 1 - first)
        for table, values in ((self.z, z), (self.weight, weight)):
            table[row] = 0
            table[row, : len(z), first : first + n] = values[:, :n]

    def _by_tree(self, values: Floats) -> Floats:
        """The sum over the radii of each tree."""
        return np.asarray(self._members @ values.reshape(len(values), -1)).reshape(
            -1, *values.shape[1:]
        )

    def _tree_terms(self) -> tuple[Floats, Floats]:
        """What each tree adds to the signal's weighted sum, and to its precision."""
        loading = self.loading[:, :, None]
        radii = self._by_tree(self.weight)
        # The radii of a tree are correlated, so n of them count as n / (1 + (n - 1) share).
        share = 1 / (1 + np.maximum(radii - 1, 0) * self.tree_share[:, None])
        weight = self.weight * (loading / (1 - loading**2))
        total, precision = (share * self._by_tree(weight * v) for v in (self.z, loading))
        return total, precision

    def _signal(self) -> tuple[Floats, Floats]:
        """The mean and variance of the stand's signal, given all the trees but one, for each."""
        total, precision = self._tree_terms()
        variance = 1 / (1 + np.maximum(precision.sum(axis=0) - precision, 0))
        return (total.sum(axis=0) - total) * variance, variance

    def _from_stand(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Each series' mean and variance given the other trees; then, for the other radii of its
        tree, the sum of their residuals and their number."""
        signal, uncertainty = (values[self.trees] for values in self._signal())
        loading = self.loading[:, :, None]
        mean, variance = loading * signal, 1 - loading**2 * (1 - uncertainty)
        residual = self.weight * (self.z - mean)
        siblings = np.maximum(self._by_tree(self.weight)[self.trees] - self.weight, 0)
        return mean, variance, self._by_tree(residual)[self.trees] - residual, siblings

    def predict(self, *, own_tree: bool = True) -> tuple[Floats, Floats]:
        """The mean and variance of each series' indices in each year, given the other trees and,
        with `own_tree`, the other radii of its own."""
        mean, variance, residuals, siblings = self._from_stand()
        if own_tree and self.has_siblings:
            noise = (1 - self.loading**2)[:, :, None] * (1 - self.tree_share[:, None])
            shared = np.maximum(variance - noise, 0)
            # The regression of a series on the residuals of the other radii of its tree.
            gain = shared / (noise + siblings * shared)
            mean, variance = mean + gain * residuals, variance - gain * siblings * shared
        return mean, np.maximum(variance, _LEAST_VARIANCE)

    def predict_new_series(self) -> tuple[Floats, Floats]:
        """The same for an ordinary series of another tree, as (traits, years)."""
        total, precision = (values.sum(axis=0) for values in self._tree_terms())
        loading = np.median(self.loading, axis=0)[:, None]
        return loading * total / (1 + precision), 1 - loading**2 * precision / (1 + precision)

    def learn(self) -> None:
        """Estimate the loadings and the tree_share from the series as they now stand."""
        # Each series is regressed on the signal of the other trees. Its slope is shrunk towards
        # the slope of the whole stand, and that towards the prior value.
        signal = self._signal()[0][self.trees]
        weighted = self.weight * signal
        cross, square = (np.einsum("nct,nct->nc", weighted, v) for v in (self.z, signal))
        stand = (cross.sum(axis=0) + _STAND_RINGS * self._prior[0]) / (
            square.sum(axis=0) + _STAND_RINGS
        )
        usual = np.where(self._is_reference, _REFERENCE, stand)
        own = np.clip((cross + _OWN_RINGS * usual) / (square + _OWN_RINGS), 0.05, 0.95)
        # Only half a step is taken, on the log scale. With few trees a loading that is too high
        # makes the others too low, and whole steps would oscillate.
        self.loading = np.sqrt(own * self.loading).astype(np.float32)
        if not self.has_siblings:
            return
        mean, variance, residuals, siblings = self._from_stand()
        # A series' residual variance, less its covariance with its siblings, is its own noise.
        pairs = self.weight / np.maximum(siblings, 1)
        unshared = pairs * (siblings * variance - (self.z - mean) * residuals)
        possible = pairs * siblings * (1 - self.loading**2)[:, :, None]
        noise = unshared.sum(axis=(0, 2)) + _STAND_RINGS * (1 - self._prior[1])
        tree_share = 1 - noise / (possible.sum(axis=(0, 2)) + _STAND_RINGS)
        self.tree_share = np.clip(tree_share, 0, 0.9).astype(np.float32)
