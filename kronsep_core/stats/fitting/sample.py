"""What a fit needs of the data, for one data set or a batch of simulated ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.packed_symmetric import unpack
from kronsep_core.stats.numeric.tensors import Array, gram_root, helmert, multiply

_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Sample:
    """A batch of B data sets, with their cells in the data's order.

    Attributes
    ----------
    root : ndarray of shape (B, p, r)
        root root′ is the sum of squares and products about free means.
    means : ndarray of shape (B, p, rank), or None
        The data on the design's orthonormal basis: each group's mean times the square root of
        its size, then the parts of covariates and blocks. Only modelled means need it.
    triangular : bool
        Whether `root` is square and lower triangular.
    """

    root: Array
    means: Array | None
    n_units: int
    triangular: bool = False

    @classmethod
    def of(cls, data: RepeatedMeasures) -> Sample:
        """Complete data as a batch of one."""
        rows = group_contrasts(data)
        means = group_means(data) * np.sqrt(np.bincount(data.groups))[:, None]
        if _is_adjusted(data):
            means = Design.of(data).basis[0].T @ in_group_order(data)
        tall = len(rows) >= data.n_cells
        root = gram_root(rows) if tall else rows.T
        return cls(root[None], means.T[None], data.n_units, tall)

    @classmethod
    def draw(
        cls, design: Design, count: int, random: np.random.Generator, *, means: bool = False
    ) -> Sample:
        """`count` standard normal data sets; by Bartlett's factor where that is smaller."""
        p, df = design.n_cells, design.df
        if df >= p:  # Bartlett's factor of a Wishart matrix: χ on the diagonal, normal below it
            bartlett = np.zeros((p, p, count))
            for i, row in enumerate(bartlett):
                random.standard_normal(out=row[:i])
                np.sqrt(random.chisquare(df - i, count), out=row[i])
            root = np.moveaxis(bartlett, -1, 0)
        else:
            root = random.standard_normal((count, p, df))
        centres = random.standard_normal((count, p, design.rank)) if means else None
        return cls(root, centres, design.n_units, df >= p)

    def coloured(self, model: Covariance, factors: Sequence[Array]) -> Sample:
        """This standard normal sample, transformed to have the packed `factors`."""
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


def in_group_order(data: RepeatedMeasures) -> Array:
    """(K, p): the values, with the units in a `Design`'s order."""
    return data.values.reshape(data.n_units, -1)[np.argsort(data.groups, kind="stable")]


def in_data_order(data: RepeatedMeasures, rows: Array) -> Array:
    """The inverse of `in_group_order`, for anything with one row a unit."""
    return rows[np.argsort(np.argsort(data.groups, kind="stable"))]


@np.errstate(invalid="ignore")
def group_means(data: RepeatedMeasures) -> Array:
    """(g, p): the plain means of the values that there are; NaN where a group has none."""
    groups = _by_group(in_group_order(data), data)
    return np.stack([np.nansum(x, axis=0) / (~np.isnan(x)).sum(axis=0) for x in groups])


def residuals(data: RepeatedMeasures) -> Array:
    """(K, p): each cell's least-squares residuals, NaN in gaps. A constant cell gets zeros."""
    rows = data.values.reshape(data.n_units, -1) - group_means(data)[data.groups]
    if _is_adjusted(data):
        x = in_data_order(data, Design.of(data).basis[0])
        # Cells that the same units have are regressed together.
        patterns, pattern_of = np.unique(~np.isnan(rows.T), axis=0, return_inverse=True)
        for i, seen in enumerate(patterns):
            own = np.ix_(seen, pattern_of.ravel() == i)
            rows[own] -= x[seen] @ np.linalg.lstsq(x[seen], rows[own], rcond=1e-10)[0]
    return _without_rounding(rows, data)


def group_contrasts(data: RepeatedMeasures) -> Array:
    """(ν, p): orthonormal, and so independent, contrasts of complete data's residuals.

    Without covariates and blocks they lie within each group in turn.
    """
    columns, n_adjustments = in_group_order(data), 0
    if _is_adjusted(data):
        design = Design.of(data)
        columns = np.hstack([design.basis[0][:, design.adjustment_columns], columns])
        n_adjustments = design.n_adjustments
    rows = np.concatenate([helmert(x - x.mean(axis=0))[1:] for x in _by_group(columns, data)])
    # Householder's reflection gathers a regressor in the first row, and both are then dropped.
    for _ in range(n_adjustments):
        mirror = rows[:, 0].copy()
        mirror[0] += np.copysign(np.linalg.norm(mirror), mirror[0])
        rows = (rows - np.outer(2 * mirror / (mirror @ mirror), mirror @ rows))[1:, 1:]
    return _without_rounding(rows, data)


def _is_adjusted(data: RepeatedMeasures) -> bool:
    return bool(data.covariates or data.blocks)


def _by_group(rows: Array, data: RepeatedMeasures) -> list[Array]:
    return np.split(rows, np.cumsum(np.bincount(data.groups))[:-1])


def _without_rounding(rows: Array, data: RepeatedMeasures) -> Array:
    """`rows`, with zeros in the cells where they are no more than the values' rounding errors."""
    size = np.fmax.reduce(np.abs(data.values), axis=0).ravel()
    rows[:, np.fmax.reduce(np.abs(rows), axis=0, initial=0) <= _ROUNDING * size] *= 0
    return rows
