"""The one way to simulate a statistic under a fitted model, for complete data and with gaps.

A test describes its statistic as a function of a batch of fitted data sets. The `Simulator` applies
it to the user's data and to the draws, and chooses how those are drawn and fitted.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Hashable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.stats.fitting.em import EM, MOST_STEPS, SETTLED_STEPS, Completion
from kronsep_core.stats.fitting.fit import Fit, Solution, fit_model, solution_of
from kronsep_core.stats.fitting.flipflop import FlipFlopFit, Model
from kronsep_core.stats.fitting.sample import Sample, in_group_order
from kronsep_core.stats.inference import shared_null
from kronsep_core.stats.inference.gap_bootstrap import GapBootstrap, bootstrap_of
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.simulation import Progress, chunk_size, number_of_draws, simulate
from kronsep_core.stats.numeric.tensors import Array

# Both have `estimates`, `means`, `residuals`, `residual_root()` and `logdet_under(model)`.
Fitted = FlipFlopFit | Completion

_MOST_COSTLY_DRAWS, _FEWEST_DRAWS = 499, 49
_ROBUST_TOLERANCE = 1e-11  # the change in the loss, for each value, at which the data's fit stops


@dataclass(frozen=True)
class Statistic:
    """What to compute from each fitted data set. All but the first two are for complete data.

    Attributes
    ----------
    compute : callable
        From a batch of B `Fitted` data sets to an array with B rows.
    needs : "moments", "residuals" or "robust"
        Whether it depends on the sums of squares and products alone, on each unit's residuals, or
        on the robust fit in which each unit has the same weight.
    work, numbers : int
        About the multiplications in one sweep of one draw, and the size of its largest array.
        They set the default number of draws, and how many are made at once.
    pivotal : bool
        Whether its null is the same for every covariance of the model.
    key : hashable, optional
        Names that null, so that it is simulated once for all data of the same design.
    shared_part : str, optional
        Its name in `shared_null`, which serves several statistics from one set of draws.
    """

    compute: Callable[[Any], Array]
    needs: Literal["moments", "residuals", "robust"]
    work: int
    numbers: int
    pivotal: bool = False
    key: Hashable = None
    shared_part: shared_null.Part | None = None


@dataclass(frozen=True, eq=False)
class Simulator:
    """Normal data of `design` that follow `model`, with means of zero.

    Complete data have the covariance of their `solution`, or without one the identity. Data with
    gaps come from their `bootstrap`.
    """

    design: Design
    model: Model
    solution: Solution | None = None
    bootstrap: GapBootstrap | None = None

    @classmethod
    def of(cls, fit: Fit, *, settled: bool = False) -> Simulator:
        """Under `fit`. With gaps, `settled` lets each draw's fit take steps enough to converge."""
        solution = solution_of(fit)
        design, model = Design.of(solution.data), solution.model
        if not design.gaps:
            return cls(design, model, solution)
        if settled:
            return cls(design, model, None, GapBootstrap.of(solution.data, model, SETTLED_STEPS))
        return cls(design, model, None, bootstrap_of(fit))

    @classmethod
    def for_checking(cls, data: RepeatedMeasures, model: Model) -> Simulator:
        """For a test of an assumption. With gaps, `model` need not have an estimate."""
        if data.has_gaps:
            return cls(Design.of(data), model, None, GapBootstrap.of(data, model))
        return cls.of(fit_model(data, model))

    def observed(self, statistic: Statistic) -> Fitted:
        """The user's data as a batch of one, fitted as `statistic` needs."""
        robust = statistic.needs == "robust"
        if self.bootstrap:
            return self.bootstrap.robust_fit() if robust else self.bootstrap.observed
        assert self.solution is not None
        estimates, values = self.solution.estimates, in_group_order(self.solution.data).T[None]
        if robust:
            return EM(self.design, self.model, robust=True)(
                values,
                tolerance=_ROBUST_TOLERANCE * values.size,
                max_steps=MOST_STEPS,
                start=estimates.factors,
            )
        if statistic.needs == "residuals":
            return FlipFlopFit(self._residuals(values.copy()), self.model, estimates)
        return FlipFlopFit(self.solution.sample, self.model, estimates)

    def n_draws(self, statistic: Statistic, asked: int | None) -> int:
        """The number `asked` for, checked; or the default for this much work."""
        if self.bootstrap:
            return self.bootstrap.n_draws(asked)
        return number_of_draws(asked, statistic.work)

    def null(
        self,
        statistic: Statistic,
        n_resamples: int | None,
        seed: int,
        progress: Progress = None,
        *,
        observed: float | None = None,
    ) -> Array:
        """The statistic in each simulated data set.

        If only the p-value of the `observed` statistic is wanted, and no number of draws was asked
        for, a costly bootstrap stops once that p-value cannot come out under 0.1 any more.
        """
        n, design = self.n_draws(statistic, n_resamples), self.design
        if self.bootstrap:
            robust = statistic.needs == "robust"
            parts = self.bootstrap.chunks(statistic.compute, n, seed, progress, robust=robust)
            if observed is not None and n_resamples is None and n <= _MOST_COSTLY_DRAWS:
                return _until_settled(parts, observed, n)
            return np.concatenate(list(parts))
        if statistic.shared_part and shared_null.suits(design, statistic.shared_part):
            return shared_null.null(design, statistic.shared_part, n, seed, progress)
        truth = self.solution.estimates.factors if self.solution and not statistic.pivotal else None

        def task(count: int, random: np.random.Generator) -> Array:
            return statistic.compute(self._draw(statistic, truth, count, random))

        return simulate(task, n, chunk_size(statistic.numbers), seed, progress, statistic.key)

    def _draw(
        self,
        statistic: Statistic,
        truth: Sequence[Array] | None,
        count: int,
        random: np.random.Generator,
    ) -> Fitted:
        """`count` complete data sets with the packed factors `truth`, and their fits."""
        design, model = self.design, self.model
        if statistic.needs == "moments":
            sample = Sample.draw(design, count, random, means=model.mean is not None)
        else:
            values = random.standard_normal((count, design.n_cells, design.n_units))
            sample = Sample(values, None, design.n_units)
        if truth:
            sample = sample.coloured(model.covariance, truth)
        if statistic.needs == "robust":
            return EM(design, model, robust=True)(sample.root, max_steps=SETTLED_STEPS)
        if statistic.needs == "residuals":
            sample = self._residuals(sample.root)
        return FlipFlopFit(sample, model)

    def _residuals(self, values: Array) -> Sample:
        """The residuals of `values` (B, p, K) from free means, computed in place."""
        design = self.design
        for group in np.split(values, np.cumsum(design.group_sizes)[:-1], axis=-1):
            group -= np.einsum("bpk->bp", group)[..., None] / group.shape[-1]
        if design.adjustments:
            basis = design.basis[0][:, design.adjustment_columns]
            values -= values @ basis @ basis.T
        return Sample(values, None, design.n_units)


def _until_settled(parts: Generator[Array, None, None], observed: float, n: int) -> Array:
    """The first of `n` draws, until a tenth of `n` are as large as the `observed` statistic.

    This is the sequential test of Besag and Clifford (1991). Its verdict at any level up to 10% is
    that of all the draws; only a large p-value is less exact.
    """
    draws = np.empty(0)
    with closing(parts):
        for part in parts:
            draws = np.append(draws, part)
            if draws.size >= _FEWEST_DRAWS and np.count_nonzero(draws >= observed) >= (n + 1) / 10:
                break
    return draws
