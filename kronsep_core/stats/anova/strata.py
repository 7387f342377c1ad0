"""Linear hypotheses about groups and repeated factors, each against its own error."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import NotEstimableError
from kronsep_core.stats.anova.welch import unit_weights
from kronsep_core.stats.fitting.degeneracy import redundant_cells
from kronsep_core.stats.fitting.sample import group_contrasts, group_means, in_group_order
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.tensors import Array, helmert, kron, trace_of_square


@dataclass(frozen=True, eq=False)
class Stratum:
    """Orthonormal contrasts of the cells: `means` (rank, q) of the groups, then the slopes of the
    covariates, and the `errors` (ν, q)."""

    means: Array
    errors: Array

    @property
    def q(self) -> int:
        return self.errors.shape[1]

    @property
    def df(self) -> int:
        return self.errors.size

    @cached_property
    def ss(self) -> float:
        return float(np.vdot(self.errors, self.errors))

    @cached_property
    def epsilon(self) -> float:
        """Greenhouse and Geisser's."""
        if self.q == 1 or not self.ss:
            return 1.0 if self.q == 1 else math.nan
        unit = self.errors / math.sqrt(self.ss)
        return 1 / (self.q * float(trace_of_square(unit, unit)))

    @cached_property
    def spectrum(self) -> tuple[Array, Array] | None:
        """The singular values and right vectors of the errors, if they have full rank."""
        if len(self.errors) < self.q:
            return None
        _, values, vectors = np.linalg.svd(self.errors, full_matrices=False)
        return (values, vectors) if values[-1] > 1e-7 * values[0] else None


class Strata:
    """The means and errors of complete data, from which any effect's stratum can be cut."""

    def __init__(self, data: RepeatedMeasures) -> None:
        self.data, self.notes = _crossed(data)
        self.design = Design.of(data)
        self.values = in_group_order(data).reshape(data.values.shape)
        self.means = group_means(data).reshape(-1, *data.sizes)
        if data.covariates:
            weights = unit_weights(np.eye(self.design.rank), self.design)
            self.means = np.tensordot(weights, self.values, 1)
        self.errors = group_contrasts(data).reshape(-1, *data.sizes)
        if not self.errors.any():
            raise NotEstimableError(f"Nothing can be tested. {redundant_cells(data).sentence}")
        self.rounding = 1e-13 * np.abs(data.values).max() * math.sqrt(data.n_cells)

    def stratum(self, factors: Sequence[str], at: Mapping[str, int] | None = None) -> Stratum:
        """The contrasts of `factors`, `at` one level of some others and averaged over the rest."""
        means, errors = (self.cut(x, factors, at) for x in (self.means, self.errors))
        return Stratum(means, errors * (np.abs(errors).max() > self.rounding))

    def cut(self, x: Array, factors: Sequence[str], at: Mapping[str, int] | None = None) -> Array:
        """Those contrasts (..., q) of `x` (..., n1, ..., nJ)."""
        axes = list(enumerate(self.data.within, -len(self.data.within)))
        for axis, name in reversed(axes):
            if at and name in at:
                x = x.take([at[name]], axis)
            elif name not in factors:
                x = x.sum(axis, keepdims=True) / math.sqrt(x.shape[axis])
        for axis, name in axes:
            if name in factors:
                x = np.delete(helmert(x, axis), 0, axis)
        return x.reshape(*x.shape[: -len(axes)], -1)

    def rows(self, factors: Sequence[str], at: Mapping[str, int] | None = None) -> Array:
        """(df, rank): orthonormal contrasts of the groups, or the one row of a covariate."""
        eye, data = np.eye(self.design.rank), self.data
        for j, name in enumerate(data.covariates, data.n_groups):
            if name in factors:
                return eye[[j]]
        rows = []
        for name, levels in data.between.items():
            own = np.eye(len(levels))
            if at and name in at:
                rows.append(own[[at[name]]])
            else:
                rows.append(helmert(own)[1:] if name in factors else helmert(own)[:1])
        return kron(rows) @ eye[: data.n_groups]

    def hypothesis(self, factors: Sequence[str], at: Mapping[str, int] | None = None) -> Array:
        """Z (df, rank) such that the squares of Z × means add up to the type III sum of squares."""
        rows = self.rows(factors, at)
        weights = unit_weights(rows, self.design)
        return np.linalg.solve(np.linalg.cholesky(weights @ weights.T), rows)


def check_units(data: RepeatedMeasures) -> None:
    if data.n_units <= data.n_groups:
        raise NotEstimableError(
            f"The ANOVA needs more units than groups, but there {_counts(data)}. Add units, "
            "or check which columns are the unit and the groups."
        )


def subsets(names: Sequence[str]) -> Iterator[tuple[str, ...]]:
    """The empty set, the main effects, then the interactions by their order."""
    for size in range(len(names) + 1):
        yield from itertools.combinations(names, size)


def _crossed(data: RepeatedMeasures) -> tuple[RepeatedMeasures, tuple[str, ...]]:
    """The data, with the grouping factors made one if some of their combinations are empty."""
    if math.prod(map(len, data.between.values())) == data.n_groups:
        return data, ()
    name = " & ".join(data.between)
    note = (
        f"Some combinations of {' and '.join(data.between)} have no {data.unit_name}, so their "
        f"effects cannot be told apart. The {data.n_groups} that occur are one factor, “{name}”."
    )
    between = {name: tuple(data.group_labels)}
    return replace(data, between=between, membership=data.groups[:, None]), (note,)


def _counts(data: RepeatedMeasures) -> str:
    if data.n_units == 1:
        return f"is only one {data.unit_name}"
    return f"are {data.n_units:,} units in {data.n_groups:,} groups"
