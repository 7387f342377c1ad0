"""The numbers behind the ANOVA's sentences. Each comes from a public method of its result."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
import pandas as pd

from kronsep_core.analysis.analysis import Analysis, key_of
from kronsep_core.data.factors import scale_of
from kronsep_core.report.parts.amounts import Estimate
from kronsep_core.report.parts.courses import Course
from kronsep_core.report.parts.wording import Wording
from kronsep_core.stats.anova.result import Anova
from kronsep_core.stats.describe.observed import plain_means
from kronsep_core.stats.describe.shapes import Shape, shape_of
from kronsep_core.stats.numeric.tensors import Array

T = TypeVar("T")
Cell = Mapping[str, str]  # one level for each of some factors


@dataclass(eq=False)
class Means:
    """Means and differences of one analysis.

    `calls` has the source text of each call made. After a power, a difference or a slope stands
    there with the level at which it is converted back.
    """

    analysis: Analysis
    calls: dict[str, Estimate | None] = field(default_factory=dict)

    @cached_property
    def words(self) -> Wording:
        return Wording.of(self.analysis)

    @cached_property
    def anova(self) -> Anova:
        return self.analysis.anova()

    def grid(self, factors: Sequence[str], slope: str | None = None) -> Array:
        """The means, or the slopes on a covariate, with one axis for each of `factors`."""
        table = self._table(factors, slope)
        return table.iloc[:, 0].to_numpy().reshape([len(self.anova.levels[f]) for f in factors])

    def at(self, cell: Cell) -> Estimate:
        """The mean at these levels, averaged over all other factors."""
        self.note_table(list(cell))
        table = self._table(list(cell), None)
        row = np.ravel_multi_index(self._places(cell), [len(self.anova.levels[f]) for f in cell])
        return Estimate(*(float(table[column].iloc[row]) for column in ("mean", "lower", "upper")))

    def difference(
        self, factor: str, pair: Sequence[str], cell: Cell, picked_from: int, *, told: bool = True
    ) -> Estimate:
        """The second level of `pair` less the first, at `cell`. It is recorded if it is `told`."""
        weights = self._weights(cell)
        weights[factor] = [int(x == pair[1]) - int(x == pair[0]) for x in self.anova.levels[factor]]
        if told:
            about = self.midway(factor, pair, cell)
            self._record(f"contrast({weights!r}, picked_from={picked_from})", about)
        contrast = partial(self.anova.contrast, weights, picked_from=picked_from)
        found = self._remembered(contrast, weights, picked_from)
        return Estimate(found["estimate"], found["lower"], found["upper"])

    def midway(self, factor: str, pair: Sequence[str], cell: Cell) -> Estimate:
        """The level at which the difference of a `pair` is converted back."""
        first, second = (self.at({**cell, factor: level}) for level in pair)
        return first.midway_to(second)

    def slope(self, covariate: str, cell: Cell) -> float:
        """The change for one unit of `covariate` at these levels, in the user's units."""
        about = self.at(cell)
        self._record(f"contrast({self._weights(cell)!r}, slope={covariate!r})", about)
        slope = self.grid(list(cell), covariate)[self._places(cell)]
        return self.words.scale.change(float(slope), about.value)

    def raw(self, cell: Cell) -> float:
        """The plain mean of the analysed values at these levels; NaN if there are none."""
        return float(self.raw_grid(list(cell))[self._places(cell)])

    def raw_grid(self, factors: Sequence[str]) -> Array:
        """The plain means, in which every value counts alike, with an axis for each factor."""
        return plain_means(self.analysis.data, {name: self.anova.levels[name] for name in factors})

    def weighs_groups(self, factors: Collection[str]) -> bool:
        """Whether the means by `factors` are averages over groups of unequal size."""
        data = self.analysis.data
        averaged = set(self.anova.levels) - {*factors, *data.within, *data.blocks}
        return bool(averaged and np.ptp(np.bincount(data.groups)))

    def adjustments(self, factors: Collection[str]) -> list[str]:
        """How the means by `factors` differ from plain averages: "adjusted to age 45"."""
        data = self.analysis.data
        applying = {
            f"adjusted to {self.words.adjusted_to}": data.covariates,
            "averaged over the blocks": set(data.blocks) - set(factors),
            "with the groups weighted equally": self.weighs_groups(factors),
            "allowing for the gaps": data.has_gaps,
        }
        return [how for how, applies in applying.items() if applies]

    def ordered(self, factor: str) -> list[str] | None:
        """A factor's levels from low to high, if it has three or more, and they lie on a scale."""
        positions = scale_of(self.analysis.data, factor)
        if positions is None or len(positions) < 3:
            return None
        return [self.anova.levels[factor][i] for i in np.argsort(positions, kind="stable")]

    def shape(self, factor: str, cell: Cell) -> Shape | None:
        """How the means run along a factor at `cell`; None if its levels have no order."""
        levels = self.ordered(factor)
        if levels is None:
            return None
        means = self.grid([*cell, factor])[self._places(cell)]

        def differ(i: int, j: int) -> bool:
            pair = levels[i], levels[j]
            return self.difference(factor, pair, cell, self._n_pairs(factor), told=False).is_clear

        return shape_of(means[[self.anova.levels[factor].index(x) for x in levels]], differ)

    def course(self, factor: str, shape: Shape, cell: Cell) -> Course:
        """The means where a shape starts, turns and ends. The data picked those levels."""
        ordered = self.ordered(factor)
        assert ordered is not None
        levels = [ordered[place] for place in shape.places]
        means = [self.at({**cell, factor: level}) for level in levels]
        differences = [
            self.difference(factor, levels[i : i + 2], cell, self._n_pairs(factor))
            for i in range(len(levels) - 1)
        ]
        return Course(self.words, factor, levels, means, differences, picked=True)

    def note_table(self, factors: Sequence[str]) -> None:
        """Record that a sentence draws on the means at the levels of `factors`."""
        self._record(f"marginal_means({list(factors)!r})")

    def _places(self, cell: Cell) -> tuple[int, ...]:
        return tuple(self.anova.levels[name].index(level) for name, level in cell.items())

    def _weights(self, cell: Cell) -> dict[str, list[int]]:
        levels = self.anova.levels
        return {name: [int(x == level) for x in levels[name]] for name, level in cell.items()}

    def _n_pairs(self, factor: str) -> int:
        return math.comb(len(self.anova.levels[factor]), 2)

    def _record(self, call: str, about: Estimate | None = None) -> None:
        self.calls[call] = about if self.words.scale.is_power else None

    def _table(self, factors: Sequence[str], slope: str | None) -> pd.DataFrame:
        means = partial(self.anova.marginal_means, factors, slope=slope)
        return self._remembered(means, list(factors), slope)

    def _remembered(self, compute: Callable[[], T], *inputs: object) -> T:
        """In a slot of their own, so that these many small results push out no slow one."""
        return self.analysis.memory.get(key_of([self.anova, *inputs]), compute, slot="means")
