"""Hypotheses about groups, blocks and repeated factors, as weights on the data.

A stratum holds the orthonormal contrasts of one set of repeated factors. That set's effect, and its
interaction with each between-unit term, are tested against the error of that stratum (Manceur 2012,
equation 6.10).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import NotEstimableError
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.tensors import Array, helmert, kron, multiply

Effect = tuple[str, ...]
# For some factors, a matrix with a column for each level. The other factors are averaged.
Weights = Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class Strata:
    """A design with its factors' levels. `grouping` factors are crossed, the last fastest."""

    design: Design
    grouping: Mapping[str, tuple[str, ...]]
    within: Mapping[str, tuple[str, ...]]

    @classmethod
    def of(cls, data: RepeatedMeasures) -> Strata:
        """Grouping factors become one, "a & b", if some of their combinations have no unit."""
        grouping = data.between
        if math.prod(map(len, grouping.values())) != data.n_groups:
            grouping = {" & ".join(data.between): tuple(data.group_labels)}
        return cls(Design.of(data), grouping, data.within)

    @cached_property
    def blocks(self) -> dict[str, tuple[str, ...]]:
        return {t.name: t.levels for t in self.design.adjustments if t.kind == "block"}

    @cached_property
    def covariates(self) -> list[str]:
        return [term.name for term in self.design.adjustments if term.kind == "covariate"]

    @cached_property
    def levels(self) -> dict[str, tuple[str, ...]]:
        """Of every factor, in the order in which `rows` and `combine` run through them."""
        return {**self.grouping, **self.blocks, **self.within}

    @cached_property
    def effects(self) -> list[tuple[Effect, Effect]]:
        """Each effect's between-unit part and its repeated factors, in the table's order.

        Covariates and blocks are additive: they interact with the repeated factors alone.
        """
        adjustments = [(term.name,) for term in self.design.adjustments]
        between = [*subsets(list(self.grouping)), *adjustments]
        return [(b, w) for w in subsets(list(self.within)) for b in between if b or w]

    def split(self, x: Array) -> dict[Effect, Array]:
        """Each stratum's contrasts (B, r, q) of `x` (B, r, cells)."""
        names, sizes = self.design.names, self.design.sizes
        # After a Helmert transform of every factor, place 0 on its axis is the mean over its
        # levels and the other places are its contrasts.
        x = _helmert_by_factor(x.mT, sizes)
        is_contrast = np.indices(sizes).reshape(len(sizes), -1).T > 0
        return {
            within: x[:, (is_contrast == [name in within for name in names]).all(axis=1)].mT
            for within in subsets(names)
        }

    def combine(self, values: Array, weights: Weights) -> Array:
        """(B, K, q): the repeated factors' `weights` times `values` (B, K, n1, ..., nJ)."""
        axes = list(enumerate(self.within, 2))
        for axis, name in axes:
            if name not in weights:
                values = values.mean(axis, keepdims=True)
        for axis, name in axes:
            if name in weights:
                values = np.moveaxis(np.tensordot(weights[name], values, (1, axis)), 0, axis)
        return values.reshape(*values.shape[:2], -1)

    def rows(self, weights: Weights, slope: str | None = None) -> Array:
        """(r, rank): the `weights` on groups and blocks, as weights on the design's coefficients.

        They apply to the fitted means at the covariates' averages, or to the `slope` of one.
        """
        between = {
            name: weights.get(name, np.full((1, len(levels)), 1 / len(levels)))
            for name, levels in {**self.grouping, **self.blocks}.items()
        }

        def on_levels_of(names: Sequence[str]) -> Array:
            """A term is constant over the other factors, so only their weights' sums count."""
            return kron(
                [w if n in names else w.sum(axis=1, keepdims=True) for n, w in between.items()]
            )

        rows = np.zeros((math.prod(map(len, between.values())), self.design.rank))
        if slope is None:
            rows[:, self.design.group_columns] = on_levels_of(list(self.grouping))
        for term in self.design.adjustments:
            if term.name == slope:
                rows[:, term.columns] = on_levels_of([])
            elif term.kind == "block" and slope is None:
                rows[:, term.columns] = on_levels_of([term.name]) @ term.coding
        return rows

    def contrasts(self, factors: Sequence[str]) -> dict[str, Array]:
        """Weights that span all differences between the levels of each of the `factors`."""
        return {name: helmert(np.eye(len(self.levels[name])))[1:] for name in factors}

    def hypothesis(self, between: Effect) -> Array:
        """The `rows` that are zero where the between-unit part of an effect is absent."""
        if between and between[0] in self.covariates:
            return self.rows({}, slope=between[0])
        return self.rows(self.contrasts(between))


def check_units(data: RepeatedMeasures) -> None:
    if data.n_units > data.n_groups:
        return
    counts = f"are {data.n_units:,} units in {data.n_groups:,} groups"
    if data.n_units == 1:
        counts = f"is only one {data.unit_name}"
    raise NotEstimableError(
        f"The ANOVA needs more units than groups, but there {counts}. Add units, "
        "or check which columns are the unit and the groups."
    )


def subsets(names: Sequence[str]) -> Iterator[Effect]:
    """The empty set, the main effects, then the interactions by their order."""
    for size in range(len(names) + 1):
        yield from itertools.combinations(names, size)


def _helmert_by_factor(x: Array, sizes: Sequence[int]) -> Array:
    """Of `x` (B, cells, r). A matrix is quicker for few levels, and running sums for many."""
    if max(sizes) <= 200:
        return multiply([helmert(np.eye(n)) for n in sizes], x)
    grid = x.reshape(len(x), *sizes, -1)
    for axis in range(len(sizes)):
        grid = helmert(grid, axis + 1)
    return grid.reshape(x.shape)
