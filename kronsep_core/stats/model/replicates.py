"""The parametric bootstrap for data held unit by unit: draw, cut the same gaps, and fit again."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from kronsep_core.memo import Memo
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.model.em import EM, Completion
from kronsep_core.stats.model.flipflop import Model
from kronsep_core.stats.model.sample import Sample
from kronsep_core.stats.numeric.simulation import Progress, number_of_draws, run_chunks
from kronsep_core.stats.numeric.tensors import Array

T = TypeVar("T")

_DEFAULT_DRAWS = (1999, 999, 499, 199)
_BUDGET = 1e9
_NUMBERS_A_CHUNK, _MOST_A_CHUNK = 2**19, 250
_MOST_REMEMBERED = 2**23  # numbers


@dataclass(frozen=True, eq=False)
class Replicates:
    """Data sets of `design`, drawn about zero from `model` with the packed factors `truth`.

    The fits are remembered, so that all the tests of one data set share them.
    """

    design: Design
    model: Model
    truth: Sequence[Array]
    memo: Memo = field(default_factory=Memo)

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
        keep = max(1, _MOST_REMEMBERED // (chunk * numbers))

        def task(count: int, random: np.random.Generator) -> T:
            noise = Sample(random.standard_normal((count, *shape)), None, design.n_units)
            values = noise.coloured(self.model.covariance, self.truth).root
            key = (count, values.flat[0], robust)
            return statistic(values, self.memo.get(key, lambda: method(values), keep=keep))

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
