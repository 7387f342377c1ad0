"""The likelihood ratio and the score for nested models.

See docs/methods.md, "Comparing covariances".
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from kronsep_core.stats.fitting.flipflop import FlipFlopFit, Model
from kronsep_core.stats.fitting.sample import Sample
from kronsep_core.stats.inference.exact import ExactNull
from kronsep_core.stats.inference.simulator import Fitted, Simulator, Statistic
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric import packed_symmetric
from kronsep_core.stats.numeric.simulation import Progress
from kronsep_core.stats.numeric.tensors import Array, multiply, trace_of_square

Method = Literal["lrt", "score"]


@dataclass(frozen=True, eq=False)
class Criterion:
    """The statistic for `null` within `alternative`. The score is for covariances alone."""

    design: Design
    null: Model
    alternative: Model
    method: Method

    def __call__(self, sample: Sample) -> Array:
        """The statistic of each complete data set in `sample`."""
        return self.of_fits(FlipFlopFit(sample, self.null))

    def of_fits(self, fitted: Fitted) -> Array:
        """The statistic of each data set to which the null model was `fitted`."""
        if self.method == "score":
            return self._score(fitted)
        larger = fitted.logdet_under(self.alternative)
        return self.design.n_units * (fitted.estimates.logdet - larger)

    def statistic(self, *, shared: bool = True) -> Statistic:
        """For a `Simulator`. A `shared` null is kept for other data of the same design."""
        design, models = self.design, (self.null, self.alternative)
        key = (*(model.covariance for model in models), self.method, design.n_units, design.df)
        separability = Model(Covariance.parse(design)), Model(Covariance.unstructured(design))
        return Statistic(
            self.of_fits,
            "moments",
            self.work,
            numbers_a_draw(design, *models),
            pivotal=self.pivotal or self.exact is not None,
            key=key if shared and self.pivotal else None,
            shared_part="score" if self.method == "score" and models == separability else None,
        )

    def draws(self, n_resamples: int | None, seed: int, progress: Progress = None) -> Array:
        """The statistic in complete data whose covariance is the identity."""
        simulator = Simulator(self.design, self.null)
        return simulator.null(self.statistic(shared=False), n_resamples, seed, progress)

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
        compound = (small, large) == ([(1, 1), (1, p - 1)], [(p, 1)])
        if alike and compound and inner.contains(Covariance.parse(design, {design.names: "cs"})):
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

    def _score(self, fitted: Fitted) -> Array:
        """Rao's statistic (Klein 2021, part III). With gaps it is that of the expected moments.

        The alternative's blocks are orthogonal in the information, so the score is a sum over them.
        For one unstructured block it is (K/2) tr[(Σ̂⁻¹S − I)²], from the units' Gram matrix.
        """
        inner, estimates, root = self.null.covariance, fitted.estimates, fitted.residual_root()
        precisions = estimates.precisions
        weighted = multiply([packed_symmetric.unpack(precision) for precision in precisions], root)
        batch, p, _ = root.shape
        shape = (batch, *(inner.sizes[axis] for axis in inner.axes), -1)
        total = np.zeros(batch)
        for axes, structure in self.alternative.covariance.blocks:
            parts = [inner.blocks[b].structure.n_parameters - 1 for b in inner.within(axes)]
            if 1 + sum(parts) == structure.n_parameters:
                continue  # the null leaves this block as free as the alternative does
            n, places = structure.n, [1 + inner.axes.index(axis) for axis in axes]
            x, z = (
                np.moveaxis(a.reshape(shape), places, range(1, len(axes) + 1)).reshape(batch, n, -1)
                for a in (root, weighted)
            )
            share = n / (p * self.design.n_units)  # makes z x′ the block's Û⁻¹G
            if structure.name == "unstructured":
                trace = share * np.einsum("bij,bij->b", z, x)
                length = share**2 * trace_of_square(z, x) - 2 * trace + n
            else:  # the squared length of one Fisher scoring step, in the information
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
