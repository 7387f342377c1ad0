"""The two test statistics for nested models, on a batch of data sets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from kronsep_core.stats.fitting.em import EM, Completion
from kronsep_core.stats.fitting.flipflop import Estimates, Model, flip_flop, residual_root
from kronsep_core.stats.fitting.sample import Sample
from kronsep_core.stats.inference import shared_null
from kronsep_core.stats.inference.exact import ExactNull
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric import packed_symmetric
from kronsep_core.stats.numeric.simulation import Progress, chunk_size, number_of_draws, simulate
from kronsep_core.stats.numeric.tensors import Array, multiply, trace_of_square

Method = Literal["lrt", "score"]
LRT_STEPS = 60  # with gaps; unlike the score, a ratio needs fits that have settled


@dataclass(frozen=True, eq=False)
class Criterion:
    """The statistic for `null` within `alternative`. The score is for covariances alone."""

    design: Design
    null: Model
    alternative: Model
    method: Method

    def __call__(self, sample: Sample) -> Array:
        estimates = flip_flop(sample, self.null)
        if self.method == "score":
            return self.score(sample, estimates)
        if self.alternative.covariance.is_unstructured and self.alternative.mean is None:
            logdet = sample.logdet()
        else:
            logdet = flip_flop(sample, self.alternative).logdet
        return sample.n_units * (estimates.logdet - logdet)

    def with_gaps(self, values: Array, fitted: Completion) -> Array:
        """The same for `values` (B, p, K) with gaps, to which the null was `fitted`.

        The score is that of the expected moments, so the alternative need have no estimate.
        """
        if self.method == "score":
            about_the_fit = replace(self, null=self.null._replace(mean=None))
            return about_the_fit.score(fitted.sample(), fitted.estimates)
        larger = EM(self.design, self.alternative)(values, max_steps=LRT_STEPS)
        return self.design.n_units * (fitted.estimates.logdet - larger.estimates.logdet)

    @property
    def df(self) -> int:
        free = self.design.n_free_means
        small, large = (
            covariance.n_parameters + (mean.n_parameters if mean else free)
            for covariance, mean in (self.null, self.alternative)
        )
        return large - small

    @property
    def pivotal(self) -> bool:
        """Whether one null distribution serves every true covariance."""
        models = (self.null, self.alternative)
        return not self.design.gaps and all(m.covariance.equivariant and not m.mean for m in models)

    @cached_property
    def exact(self) -> ExactNull | None:
        """The null of the likelihood ratio over K, where it is known."""
        design, (inner, mean), (outer, same) = self.design, self.null, self.alternative
        small, large, p = inner.spectrum, outer.spectrum, design.n_cells
        if self.method != "lrt" or design.gaps or mean is not same or not (small and large):
            return None
        if mean is None:
            return ExactNull.of_blocks(small, large, design.df)
        # Every basis spans the constant, and so does a mean that has the first of all columns.
        columns = mean.used[0]
        alike = (mean.used == columns).all() and columns[0] and not (mean.shared or mean.ordinary)
        if (alike and (small, large) == ([(1, 1), (1, p - 1)], [(p, 1)])) and inner.contains(
            Covariance.parse(design, {design.names: "cs"})
        ):
            return ExactNull.of_growth_curve(p, int(columns.sum()), design.n_units, design.df)
        return None

    @property
    def work(self) -> int:
        """About the multiplications in one sweep of one draw."""
        p, rank = self.design.n_cells, min(self.design.n_cells, self.design.df)
        fitted = [self.null] + ([self.alternative] if self.method == "lrt" else [])
        return sum(
            sum(p * rank * structure.n + structure.work for _, structure in covariance.blocks)
            + (20 * mean.used.shape[1] ** 2 if mean else 0)
            for covariance, mean in fitted
            if mean or not covariance.is_unstructured
        )

    def draws(
        self,
        n_resamples: int | None,
        seed: int,
        progress: Progress = None,
        *,
        truth: Sequence[Array] | None = None,
        shared: bool = False,
    ) -> Array:
        """The simulated null, under the packed factors `truth` or else the identity."""
        design, (covariance, mean) = self.design, self.null
        n = number_of_draws(n_resamples, self.work)
        if self.method == "score" and not truth and shared_null.suits(design, "score"):
            models = Model(Covariance.parse(design)), Model(Covariance.unstructured(design))
            if (self.null, self.alternative) == models:
                return shared_null.null(design, "score", n, seed, progress)

        def task(count: int, random: np.random.Generator) -> Array:
            sample = Sample.draw(design, count, random, means=mean is not None)
            return self(sample.coloured(covariance, truth) if truth else sample)

        key = (covariance, self.alternative.covariance, self.method, design.n_units, design.df)
        chunk = chunk_size(numbers_a_draw(design, self.null, self.alternative))
        return simulate(task, n, chunk, seed, progress, key if shared and self.pivotal else None)

    def score(self, sample: Sample, estimates: Estimates) -> Array:
        """Rao's statistic at the null's `estimates`.

        The alternative's blocks are orthogonal in the information, so it is a sum over them. For
        one unstructured block it is (K/2) tr[(Σ̂⁻¹S − I)²], from the units' Gram matrix.
        """
        inner, precisions = self.null.covariance, estimates.precisions
        root = residual_root(sample, self.null, precisions)
        weighted = multiply([packed_symmetric.unpack(precision) for precision in precisions], root)
        batch, p, _ = root.shape
        shape = (batch, *(inner.sizes[axis] for axis in inner.axes), -1)
        total = np.zeros(batch)
        for axes, structure in self.alternative.covariance.blocks:
            parts = [inner.blocks[b].structure.n_parameters - 1 for b in inner.within(axes)]
            if 1 + sum(parts) == structure.n_parameters:
                continue
            n, places = structure.n, [1 + inner.axes.index(axis) for axis in axes]
            x, z = (
                np.moveaxis(a.reshape(shape), places, range(1, len(axes) + 1)).reshape(batch, n, -1)
                for a in (root, weighted)
            )
            share = n / (p * sample.n_units)  # makes z x′ the block's Û⁻¹G
            if structure.name == "unstructured":
                trace = share * np.einsum("bij,bij->b", z, x)
                length = share**2 * trace_of_square(z, x) - 2 * trace + n
            else:
                u, v = (inner.product(f, axes) for f in (estimates.factors, precisions))
                step = structure.scoring_step(
                    *map(packed_symmetric.pack, (share * u @ z @ x.mT, u, v))
                )
                length = trace_of_square(v, packed_symmetric.unpack(step))
            total += length / (2 * share)
        return total


def numbers_a_draw(design: Design, *models: Model) -> int:
    """The size of the largest array that one draw needs."""
    p = design.n_cells
    sizes = [p * min(p, design.n_units)]
    for covariance, mean in models:
        sizes += [mean.used.shape[1] ** 2, p * design.rank] if mean else []
        sizes += (
            [] if covariance.is_unstructured else [b.structure.numbers for b in covariance.blocks]
        )
    return max(sizes)
