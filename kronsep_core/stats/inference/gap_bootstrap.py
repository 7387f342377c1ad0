"""The parametric bootstrap for data held unit by unit: draw, cut the same gaps, and fit again."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.memo import Memo
from kronsep_core.stats.fitting.degeneracy import check_variation
from kronsep_core.stats.fitting.em import EM, QUICK_STEPS, Completion
from kronsep_core.stats.fitting.fit import Fit, remembered
from kronsep_core.stats.fitting.flipflop import Model
from kronsep_core.stats.fitting.sample import Sample, in_group_order
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.simulation import Progress, number_of_draws, run_chunks
from kronsep_core.stats.numeric.tensors import Array

T = TypeVar("T")

_DEFAULT_DRAWS = (1999, 999, 499, 199)
_BUDGET = 1e9
_NUMBERS_A_CHUNK, _MOST_A_CHUNK = 2**19, 250
_MOST_REMEMBERED = 2**23  # numbers


@dataclass(frozen=True, eq=False)
class GapBootstrap:
    """Data sets with the gaps of the data's `values` (1, p, K), drawn about zero from their fit.

    The draws' fits are remembered, so that all the tests of one data set share them.
    """

    design: Design
    model: Model
    values: Array
    max_steps: int
    memo: Memo = field(default_factory=Memo)

    @classmethod
    def of(cls, data: RepeatedMeasures, model: Model, max_steps: int = QUICK_STEPS) -> GapBootstrap:
        def compute() -> GapBootstrap:
            check_variation(data)
            return cls(Design.of(data), model, in_group_order(data).T[None], max_steps)

        return remembered(data, model, ("replicates", max_steps), compute)

    @cached_property
    def observed(self) -> Completion:
        """The data, fitted as each draw is."""
        return EM(self.design, self.model)(self.values, max_steps=self.max_steps)

    def count(self, asked: int | None) -> int:
        """`asked`, checked; or from 1,999 down to 199 by the work in one step."""
        if asked is not None:
            return number_of_draws(asked, 0)
        lacking = (~self.design.seen).sum(axis=1).astype(float)
        work = (lacking**2 * (lacking + 30)).sum()
        work += self.design.seen.size * (30 + sum(self.model.covariance.block_sizes))
        return next((n for n in _DEFAULT_DRAWS if n * work <= _BUDGET), _DEFAULT_DRAWS[-1])

    def chunks(
        self,
        statistic: Callable[[Array, Completion], T],
        n: int,
        seed: int,
        progress: Progress,
        *,
        robust: bool = False,
    ) -> Iterator[T]:
        """``statistic(values, their fits)`` for chunks of `n` data sets (B, p, K) in all."""
        design, method = self.design, EM(self.design, self.model, robust=robust)
        shape, lacking = design.seen.T.shape, (~design.seen).sum(axis=1)
        numbers = max(math.prod(shape), (lacking**2).sum() // 2, len(design.gap_cells) ** 2)
        chunk = int(np.clip(_NUMBERS_A_CHUNK // numbers, 1, min(_MOST_A_CHUNK, (n + 1) // 2)))
        truth, fit = self.observed.estimates.factors, partial(method, max_steps=self.max_steps)
        keep = max(1, _MOST_REMEMBERED // (chunk * (math.prod(shape) + self.observed.state.size)))

        def task(count: int, random: np.random.Generator) -> T:
            noise = Sample(random.standard_normal((count, *shape)), None, design.n_units)
            values = noise.coloured(self.model.covariance, truth).root
            if robust:
                return statistic(values, fit(values))
            fitted = self.memo.get((count, values.flat[0]), lambda: fit(values), keep=keep)
            return statistic(values, replace(fitted))  # a copy, so that only the state is kept

        with closing(run_chunks(task, n, chunk, seed)) as parts:
            for i, part in enumerate(parts, 1):
                yield part
                if progress:
                    progress(i / math.ceil(n / chunk))

    def null(
        self,
        statistic: Callable[[Array, Completion], Array],
        n: int,
        seed: int,
        progress: Progress,
        *,
        robust: bool = False,
    ) -> Array:
        """The `chunks`, joined on their first axis."""
        return np.concatenate(list(self.chunks(statistic, n, seed, progress, robust=robust)))


def bootstrap_of(fit: Fit) -> GapBootstrap:
    """The bootstrap of a fit with gaps. Where that was slow to settle, its draws get more steps."""
    steps = int(np.clip(fit.iterations // 2, QUICK_STEPS, 5 * QUICK_STEPS))
    return GapBootstrap.of(fit._data, fit._model, steps)
