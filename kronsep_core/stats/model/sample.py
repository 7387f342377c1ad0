"""What a fit needs of the data, for one data set or a batch of simulated ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.packed import unpack
from kronsep_core.stats.numeric.tensors import Array, gram_root, helmert, multiply

_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Sample:
    """A batch of B data sets, with their cells in the data's order.

    Attributes
    ----------
    root : ndarray of shape (B, p, r)
        root root′ is the sum of squares and products within groups.
    means : ndarray of shape (B, p, g), or None
        Each group's mean times the square root of its size. Only modelled means need it.
    triangular : bool
        Whether `root` is square and lower triangular.
    """

    root: Array
    means: Array | None
    n_units: int
    triangular: bool = False

    @classmethod
    def of(cls, data: RepeatedMeasures) -> Sample:
        """The data as a batch of one."""
        rows = group_contrasts(data)
        means = group_means(data) * np.sqrt(np.bincount(data.groups))[:, None]
        tall = len(rows) >= data.n_cells
        root = gram_root(rows) if tall else rows.T
        return cls(root[None], means.T[None], data.n_units, tall)

    @classmethod
    def draw(
        cls, design: Design, count: int, random: np.random.Generator, *, means: bool = False
    ) -> Sample:
        """`count` standard normal data sets; by Bartlett's factor where that is smaller."""
        p, df = design.n_cells, design.df
        if df >= p:
            bartlett = np.zeros((p, p, count))
            for i, row in enumerate(bartlett):
                random.standard_normal(out=row[:i])
                np.sqrt(random.chisquare(df - i, count), out=row[i])
            root = np.moveaxis(bartlett, -1, 0)
        else:
            root = random.standard_normal((count, p, df))
        centres = random.standard_normal((count, p, design.n_groups)) if means else None
        return cls(root, centres, design.n_units, df >= p)

    def coloured(self, model: Covariance, factors: Sequence[Array]) -> Sample:
        """Standard normal data, given the covariance that has these packed `factors`."""
        roots = [np.linalg.cholesky(unpack(factor)[0]) for factor in factors]
        root = model.restore(multiply(roots, model.arrange(self.root)))
        means = self.means
        if means is not None:
            means = model.restore(multiply(roots, model.arrange(means)))
        in_order = list(model.axes) == sorted(model.axes)
        return replace(self, root=root, means=means, triangular=self.triangular and in_order)

    def logdet(self) -> Array:
        """ln|S|, for a square `root`."""
        if self.triangular:
            half = np.log(np.abs(self.root.diagonal(axis1=1, axis2=2).T)).sum(axis=0)
        else:
            half = np.linalg.slogdet(self.root)[1]
        return 2 * half - self.root.shape[1] * np.log(self.n_units)


def group_means(data: RepeatedMeasures) -> Array:
    """(g, p)."""
    return np.stack([rows.mean(axis=0) for rows in _by_group(data)])


def residuals(data: RepeatedMeasures) -> Array:
    """(K, p): each unit less its group's mean. A constant cell gets exact zeros."""
    values = data.values.reshape(data.n_units, -1)
    return _without_rounding(values - group_means(data)[data.groups], data)


def group_contrasts(data: RepeatedMeasures) -> Array:
    """(K − g, p): orthonormal contrasts within each group in turn, which are independent."""
    rows = [helmert(rows - rows.mean(axis=0))[1:] for rows in _by_group(data)]
    return _without_rounding(np.concatenate(rows), data)


def _by_group(data: RepeatedMeasures) -> list[Array]:
    values = data.values.reshape(data.n_units, -1)[np.argsort(data.groups, kind="stable")]
    return np.split(values, np.cumsum(np.bincount(data.groups))[:-1])


def _without_rounding(rows: Array, data: RepeatedMeasures) -> Array:
    size = np.abs(data.values).max(axis=0).ravel()
    rows[:, np.abs(rows).max(axis=0, initial=0) <= _ROUNDING * size] = 0
    return rows
