"""The parametric bootstrap for data with gaps: draw, cut the same gaps, and fit again.

See docs/methods/gaps.md, "The bootstrap".
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.memo import Memo
from kronsep_core.stats.fitting.degeneracy import check_variation
from kronsep_core.stats.fitting.em import EM, QUICK_STEPS, SETTLED_STEPS, Completion
from kronsep_core.stats.fitting.fit import Fit, remembered, solution_of
from kronsep_core.stats.fitting.flipflop import Model
from kronsep_core.stats.fitting.sample import Sample, in_group_order
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.packed_symmetric import invert, layout, order, trace_product
from kronsep_core.stats.numeric.simulation import Progress, number_of_draws, run_with_progress
from kronsep_core.stats.numeric.tensors import Array

T = TypeVar("T")

_DEFAULT_DRAWS = (1999, 999, 499, 199)
_BUDGET = 1e9  # for the draws times the multiplications in one step
_NUMBERS_A_CHUNK, _MOST_A_CHUNK = 2**19, 250
_MOST_REMEMBERED = 2**23  # numbers
# With this many values for each parameter, estimating the covariance adds about half a percent to
# the variance of a mean.
_VALUES_TO_KNOW = 200
_STEPS_FROM_AR1 = 6  # after the first; they get further than `QUICK_STEPS` from the identity


@dataclass(frozen=True, eq=False)
class GapBootstrap:
    """Data sets that have the gaps of the data's `values` (1, p, K), and means of zero.

    The data and the draws are fitted alike, in at most `max_steps`. The blocks of the covariance
    that are listed in `long` get the treatment of `long_factors`. The draws' fits are remembered,
    so that all the tests of one data set share them.
    """

    design: Design
    model: Model
    values: Array
    max_steps: int
    long: tuple[int, ...]
    memo: Memo = field(default_factory=Memo)

    @classmethod
    def of(cls, data: RepeatedMeasures, model: Model, max_steps: int | None = None) -> GapBootstrap:
        """Without `max_steps` the fits are quick ones, which need no estimate to exist."""
        design = Design.of(data)
        long = () if max_steps else long_factors(design, model.covariance)
        steps = max_steps or (_STEPS_FROM_AR1 if long else QUICK_STEPS)

        def compute() -> GapBootstrap:
            check_variation(data)
            return cls(design, model, in_group_order(data).T[None], steps, long)

        return remembered(data, model, ("bootstrap", steps, long), compute)

    @cached_property
    def observed(self) -> Completion:
        """The data, fitted as each draw is."""
        return self.fit(self.values)

    def robust_fit(self) -> Completion:
        """The same, with each unit given the same weight."""
        return self.fit(self.values, robust=True)

    def fit(self, values: Array, *, robust: bool = False) -> Completion:
        """Fit any `values` (B, p, K) that have these gaps."""
        method = self._robust_method if robust else self._method
        return method(values, max_steps=self.max_steps, start=self._start)

    @property
    def is_well_determined(self) -> bool:
        """Whether the values are so many, for each parameter, that the fit is as if known."""
        n_values = self.design.seen.mean() * self.design.df * self.design.n_cells
        return n_values >= _VALUES_TO_KNOW * self.model.covariance.n_parameters

    def n_draws(self, asked: int | None) -> int:
        """The number `asked` for, checked; or from 1,999 down to 199, by the work in one step."""
        if asked is not None:
            return number_of_draws(asked, 0)
        lacking = (~self.design.seen).sum(axis=1).astype(float)
        work = (lacking**2 * (lacking + 30)).sum()
        work += self.design.seen.size * (30 + sum(self.model.covariance.block_sizes))
        return next((n for n in _DEFAULT_DRAWS if n * work <= _BUDGET), _DEFAULT_DRAWS[-1])

    def draw(self, truth: Sequence[Array], count: int, random: np.random.Generator) -> Array:
        """(count, p, K): normal values with the packed factors `truth`, the gaps not yet cut."""
        noise = random.standard_normal((count, *self.values.shape[1:]))
        return Sample(noise, None, self.design.n_units).coloured(self.model.covariance, truth).root

    def chunks(
        self,
        statistic: Callable[[Completion], T],
        n: int,
        seed: int,
        progress: Progress,
        *,
        robust: bool = False,
    ) -> Generator[T, None, None]:
        """The `statistic` of the fits of `n` draws, a chunk at a time."""
        design, truth = self.design, self._truth
        lacking = (~design.seen).sum(axis=1)
        numbers = max(design.seen.size, (lacking**2).sum() // 2, len(design.gap_cells) ** 2)
        chunk = int(np.clip(_NUMBERS_A_CHUNK // numbers, 1, min(_MOST_A_CHUNK, (n + 1) // 2)))
        numbers_a_fit = design.seen.size + self.observed.state.size
        # Chunks come back in the same order, so a memory that cannot hold them all is of no use.
        remember = not robust and n * numbers_a_fit <= _MOST_REMEMBERED
        keep = _MOST_REMEMBERED // (chunk * numbers_a_fit) + 1

        method, start = self._robust_method if robust else self._method, self._start
        if self.is_well_determined and self.observed.converged[0]:
            start = truth  # such fits reach the same limit from any start, and sooner from here
        fit = partial(method, max_steps=self.max_steps, start=start)

        def task(count: int, random: np.random.Generator) -> T:
            values = self.draw(truth, count, random)
            if not remember:
                return statistic(fit(values))
            # The first value tells which random stream the chunk came from.
            fitted = self.memo.get((count, values.flat[0]), lambda: fit(values), keep=keep)
            return statistic(replace(fitted))  # a copy, so that what it caches is not kept

        return run_with_progress(task, n, chunk, seed, progress)

    @cached_property
    def _method(self) -> EM:
        return EM(self.design, self.model)

    @cached_property
    def _robust_method(self) -> EM:
        return EM(self.design, self.model, robust=True)

    @cached_property
    def _start(self) -> list[Array] | None:
        """The factors from which every fit starts; None for the identity."""
        if not self.long:
            return None
        simpler = as_autoregressive(self.design, self.model.covariance, self.long)
        return EM(self.design, self.model._replace(covariance=simpler))(
            self.values
        ).estimates.factors

    @cached_property
    def _truth(self) -> list[Array]:
        """The factors that the draws have."""
        factors = self.observed.estimates.factors
        return [smoothed(u) if j in self.long else u for j, u in enumerate(factors)]


def bootstrap_of(fit: Fit) -> GapBootstrap:
    """The bootstrap of a fit with gaps. Where that was slow to settle, its draws get more steps."""
    steps, solution = np.clip(fit.iterations // 2, QUICK_STEPS, SETTLED_STEPS), solution_of(fit)
    return GapBootstrap.of(solution.data, solution.model, int(steps))


# Factors with many levels for the values that there are, in the tests of assumptions with gaps.
# The unstructured estimate of such a factor is mostly noise, and lies near a singular matrix.
# Draws from it are unlike the data, and the tests would reject too often. So the draws take a
# smooth pattern of correlations in its place, and every fit starts from an AR(1) fit, which also
# halves the steps. The data and the draws are still fitted with the unstructured factor
# (docs/methods/gaps.md, "Many levels").


_FEWEST_LEVELS = 12
_MOST_VALUES_A_LEVEL = 5  # times the number of levels; with more, the estimate is good enough
_WIDEST_LOGIT = 10.0


def long_factors(design: Design, covariance: Covariance) -> tuple[int, ...]:
    """The blocks of `covariance` that are one unstructured factor with that many levels."""
    n_values = design.seen.mean() * design.df * design.n_cells
    return tuple(
        j
        for j, (axes, structure) in enumerate(covariance.blocks)
        if (len(axes), structure.name) == (1, "unstructured")
        and structure.n >= _FEWEST_LEVELS
        and n_values / structure.n < _MOST_VALUES_A_LEVEL * structure.n
    )


def as_autoregressive(design: Design, covariance: Covariance, blocks: Sequence[int]) -> Covariance:
    """`covariance`, with AR(1) for those `blocks`."""
    names = [(design.names[covariance.blocks[j].axes[0]],) for j in blocks]
    return Covariance.parse(design, covariance.spec(design) | dict.fromkeys(names, "ar1"))


def smoothed(factor: Array) -> Array:
    """One packed `factor` with its own variances, and the likeliest correlations of this form:

    a + (1 − a) b ρ^lag, which is a unit's own level, an AR(1) process and noise.
    """
    n = order(factor)
    rows, columns, _ = layout(n)
    lags = np.abs(rows - columns)[:, None]
    scales = np.sqrt(factor[rows] * factor[columns])

    def pattern(logits: Array) -> Array:
        a, b, rho = expit(logits)
        return scales * np.where(lags == 0, 1, a + (1 - a) * b * rho**lags)

    def loss(logits: Array) -> float:
        """ln|U| + tr(U⁻¹ factor) at the best multiple of the pattern, less a constant."""
        precision, logdet = invert(pattern(logits))
        return float(n * np.log(trace_product(precision, factor)[0]) + logdet[0])

    bounds = [(-_WIDEST_LOGIT, _WIDEST_LOGIT)] * 3
    best = pattern(minimize(loss, np.zeros(3), bounds=bounds, options={"eps": 1e-5}).x)
    return best * trace_product(invert(best)[0], factor) / n
