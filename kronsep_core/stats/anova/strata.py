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
from kronsep_core.stats.model.degeneracy import redundant_cells
from kronsep_core.stats.model.sample import group_contrasts, group_means
from kronsep_core.stats.numeric.tensors import Array, helmert, kron, trace_of_square


@dataclass(frozen=True, eq=False)
class Stratum:
    """Orthonormal contrasts of the cells: the group `means` (g, q) and the `errors` (ν, q)."""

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
    """A data set's group means and errors, from which any effect's stratum can be cut."""

    def __init__(self, data: RepeatedMeasures) -> None:
        if data.n_units <= data.n_groups:
            raise NotEstimableError(
                f"The ANOVA needs more units than groups, but there {_counts(data)}. Add units, "
                "or check which columns are the unit and the groups."
            )
        self.data, self.notes = _crossed(data)
        self.counts = np.bincount(data.groups)
        self.means = group_means(data).reshape(-1, *data.sizes)
        self.errors = group_contrasts(data).reshape(-1, *data.sizes)
        if not self.errors.any():
            raise NotEstimableError(f"Nothing can be tested. {redundant_cells(data).sentence}")
        self._rounding = 1e-13 * np.abs(data.values).max() * math.sqrt(data.n_cells)

    def stratum(self, factors: Sequence[str], at: Mapping[str, int] | None = None) -> Stratum:
        """The contrasts of `factors`, `at` one level of some others and averaged over the rest."""
        parts = []
        for x in (self.means, self.errors):
            for axis, name in reversed(list(enumerate(self.data.within, 1))):
                if at and name in at:
                    x = x.take([at[name]], axis)
                elif name not in factors:
                    x = x.sum(axis, keepdims=True) / math.sqrt(x.shape[axis])
            for axis, name in enumerate(self.data.within, 1):
                if name in factors:
                    x = np.delete(helmert(x, axis), 0, axis)
            parts.append(x.reshape(len(x), -1))
        means, errors = parts
        return Stratum(means, errors * (np.abs(errors).max() > self._rounding))

    def hypothesis(self, factors: Sequence[str], at: Mapping[str, int] | None = None) -> Array:
        """Z (df, g) such that the squares of Z × means add up to the type III sum of squares."""
        rows = []
        for name, levels in self.data.between.items():
            eye = np.eye(len(levels))
            if at and name in at:
                rows.append(eye[[at[name]]])
            else:
                rows.append(helmert(eye)[1:] if name in factors else helmert(eye)[:1])
        contrasts = kron(rows)
        return np.linalg.solve(np.linalg.cholesky(contrasts / self.counts @ contrasts.T), contrasts)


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
