"""The flip-flop on data held unit by unit, which gaps and Tyler's weights need.

Each step fills the gaps with their conditional moments (EM), updates the means and makes one sweep.
Steps are extrapolated by SQUAREM (Varadhan and Roland 2008).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kronsep_core.stats.fitting.conditional_moments import Expected, Gaps
from kronsep_core.stats.fitting.flipflop import Estimates, Model
from kronsep_core.stats.fitting.sample import Sample
from kronsep_core.stats.fitting.scatter import Rooted
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric import packed_symmetric
from kronsep_core.stats.numeric.tensors import Array

# A level's variance over the part that the other levels leave unexplained. Past it, the fit is on
# its way to a singular matrix.
SINGULAR = 1e6
MOST_STEPS = 300  # a fit that needs more is drifting, or at the edge of what the data support
_DRAW_TOLERANCE = 1e-4  # for each parameter, in −2 ln L over three steps
QUICK_STEPS = 12
_ROUNDING = 1e-17  # in −2 ln L, for each value and times the square of that ratio
NEAREST = 1e-3  # of the mean squared distance: no centre may land on a unit and take all weight


@dataclass(frozen=True, eq=False)
class Completion:
    """Fits to B data sets. Units are in the order of their groups, cells in the data's.

    `state` (parameters, B) holds the fitted means and factors of the values over their `scale`.
    """

    method: EM
    values: Array
    scale: float
    state: Array
    steps: Array
    converged: Array

    @cached_property
    def estimates(self) -> Estimates:
        """Its `logdet` is the ln|Σ̂| that gives complete data the same likelihood."""
        method, expected = self.method, self._expected
        factors = method.split(self.state)[1]
        factors[0] = factors[0] * self.scale**2
        n, (p, k) = method.gaps.counts.sum(), method.gaps.seen.shape
        deviance = (
            k * method.inverted(self.state)[1]
            + expected.logdet
            + expected.distances.sum(axis=1)
            + n * math.log(2 * math.pi * self.scale**2)
        )
        logdet = deviance / k - p * math.log(2 * math.pi * math.e)
        return Estimates(factors, logdet, self.steps.astype(np.intp), self.converged > 0)

    @property
    def means(self) -> Array:
        """(B, p, regressors): the fitted means, on the design's orthonormal basis."""
        return self.scale * self.method.model.covariance.restore(self.method.split(self.state)[0])

    @property
    def residuals(self) -> Array:
        """(B, p, K), with their conditional means in the gaps."""
        return self.scale * self.method.model.covariance.restore(self._expected.residuals)

    @property
    def distances(self) -> Array:
        """(B, K): each unit's squared Mahalanobis distance over its seen cells."""
        return self._expected.distances

    def sample(self) -> Sample:
        """The expected moments about the fitted mean; with Tyler's weights, where they apply."""
        method, expected = self.method, self._expected
        rows = expected.residuals * np.sqrt(method.weights(expected.distances))[:, None]
        root = np.concatenate([rows, method.gaps.root(expected.spread)], axis=-1)
        root = self.scale * method.model.covariance.restore(root)
        return Sample(root, self.means, method.design.n_units)

    def drawn(self, random: np.random.Generator) -> Array:
        """The `residuals` of a batch of one, with a draw in each gap in place of its mean."""
        covariance, estimates = self.method.model.covariance, self.estimates
        noise = Sample(random.standard_normal(self.values.shape), None, 0)
        draw = covariance.arrange(noise.coloured(covariance, estimates.factors).root)
        expected = self.method.gaps.expect(draw, estimates.precisions).residuals
        return self.residuals + covariance.restore(draw - expected)

    @cached_property
    def _expected(self) -> Expected:
        means, precisions = self.method.split(self.state)[0], self.method.inverted(self.state)[0]
        return self.method.gaps.expect(self.values - means @ self.method.basis.T, precisions)


class EM:
    """Fits `model` to data of `design`. A `robust` fit gives each unit the same weight."""

    def __init__(self, design: Design, model: Model, *, robust: bool = False) -> None:
        self.design, self.model, self.robust = design, model, robust
        covariance, self.basis = model.covariance, design.basis[0]
        self.gaps = Gaps(design.seen.T[covariance.cells], covariance.block_sizes)
        sizes = [design.n_cells * design.rank, *(n * (n + 1) // 2 for n in covariance.block_sizes)]
        self._cuts = np.cumsum(sizes)[:-1]

    @np.errstate(all="ignore")
    def __call__(
        self,
        values: Array,
        *,
        tolerance: float | None = None,
        max_steps: int = QUICK_STEPS,
        start: Sequence[Array] | None = None,
    ) -> Completion:
        """Fit `values` (B, p, K) until −2 ln L changes by less than `tolerance`.

        The defaults give a quick fit, which stops short of a singular matrix where the estimate
        does not exist. A bootstrap that treats its draws the same way stays valid.
        `start` holds packed factors; the default is the identity.
        """
        covariance, batch = self.model.covariance, len(values)
        if tolerance is None:
            tolerance = _DRAW_TOLERANCE * covariance.n_parameters
        values = np.where(self.gaps.seen, covariance.arrange(values), 0)
        means = self._cell_means(values)
        scale = float(np.sqrt(np.mean(((values - means @ self.basis.T) * self.gaps.seen) ** 2)))
        values, means = values / scale, means / scale
        factors = list(
            start or (packed_symmetric.identity(n, batch) for n in covariance.block_sizes)
        )
        factors[0] = factors[0] / scale**2 if start else factors[0]
        state = self._step(values, self._join(means, factors))[0]
        result, steps, converged = state.copy(), np.zeros(batch), np.zeros(batch)
        active, own = np.arange(batch), values
        previous, reach = np.full(batch, np.inf), np.full(batch, 4.0)
        for done in range(4, min(max_steps, MOST_STEPS) + 4, 3):
            state, loss, reach = self._cycle(own, state, reach)
            inflation = self.inflation(state).max(axis=0)
            sound = inflation < SINGULAR
            noise = np.minimum(_ROUNDING * self.gaps.seen.size * inflation**2, 0.01)
            settled = sound & (np.abs(previous - loss) < np.maximum(tolerance, noise))
            result[:, active[sound]] = state[:, sound]
            steps[active], converged[active] = done, settled
            left = sound & ~settled
            if not left.any():
                break
            active, own, state = active[left], own[left], state[:, left]
            previous, reach = loss[left], reach[left]
        return Completion(self, values, scale, result, steps, converged)

    def split(self, state: Array) -> tuple[Array, list[Array]]:
        means, *factors = np.split(state, self._cuts)
        return means.T.reshape(state.shape[1], self.design.n_cells, -1), factors

    def inverted(self, state: Array) -> tuple[list[Array], Array]:
        """The precisions, and ln|Σ|."""
        precisions, parts = zip(*map(packed_symmetric.invert, self.split(state)[1]), strict=True)
        shares = self.design.n_cells // np.array(self.model.covariance.block_sizes)
        return list(precisions), shares @ np.array(parts)

    def inflation(self, state: Array) -> Array:
        """(blocks, B): how near each factor is to a singular one. Infinite if it broke down."""
        rows = []
        for factor in self.split(state)[1]:
            (precision, logdet), n = packed_symmetric.invert(factor), packed_symmetric.order(factor)
            range_ = np.sqrt(factor[:n].max(axis=0) / factor[:n].min(axis=0))
            worst = np.maximum((factor * precision)[:n].max(axis=0), range_)
            rows.append(np.where(np.isfinite(logdet + worst), worst, np.inf))
        return np.array(rows)

    def weights(self, distances: Array) -> Array:
        """(B, K): Tyler's weights, or ones."""
        if not self.robust:
            return np.ones_like(distances)
        weights = 1 / self._spreads(distances)
        return weights * (self.gaps.counts.sum() / (weights * distances).sum(1, keepdims=True))

    def _spreads(self, distances: Array) -> Array:
        spreads = distances / self.gaps.counts
        return np.maximum(spreads, NEAREST * np.median(spreads, axis=1, keepdims=True))

    def _cycle(self, values: Array, state: Array, reach: Array) -> tuple[Array, Array, Array]:
        """Two steps, a leap along their path and a third step, unless the leap does harm."""
        first, _ = self._step(values, state)
        second, loss = self._step(values, first)
        change, bend = first - state, second - 2 * first + state
        length = np.sqrt((change**2).sum(axis=0) / (bend**2).sum(axis=0))
        length = np.clip(np.nan_to_num(length, nan=1), 1, reach)
        leap = state + length * (2 * change + length * bend)
        allowed = self.inflation(leap).max(axis=0) < SINGULAR
        third, loss_there = self._step(values, np.where(allowed, leap, second))
        better = loss_there <= loss + 1e-9 * np.abs(loss) + self.robust
        reach = np.where(better & allowed, np.maximum(reach, 4 * length), np.maximum(length / 2, 2))
        return np.where(better, third, second), loss, reach

    def _step(self, values: Array, state: Array) -> tuple[Array, Array]:
        """The next state, and −2 ln L at this one, less a constant."""
        (means, factors), (precisions, logdet) = self.split(state), self.inverted(state)
        (covariance, mean), (p, k), basis = self.model, self.gaps.seen.shape, self.basis
        residuals, spread, distances, loss = self.gaps.expect(values - means @ basis.T, precisions)
        if self.robust:
            loss += k * logdet + np.log(self._spreads(distances)) @ self.gaps.counts
            weights = np.sqrt(self.weights(distances))
            weighted = weights[..., None] * basis
            shift = residuals @ weighted @ np.linalg.inv(basis.T @ weighted)
            residuals = (residuals - shift @ basis.T) * weights[:, None]
        else:
            loss += k * logdet + distances.sum(axis=1)
            shift = residuals @ basis
            if mean:
                shift -= mean.departures(means + shift, covariance, precisions)
            residuals = residuals - shift @ basis.T
        moments = Rooted(residuals, covariance.block_sizes, k)
        for j, target in enumerate(moments.partials(precisions)):
            structure = covariance.blocks[j].structure
            target = target + self.gaps.partial(spread, precisions, j) * (structure.n / (p * k))
            factors[j] = structure.estimate(target, factors[j], precisions[j])
            if j + 1 < len(factors):
                precisions[j] = packed_symmetric.invert(factors[j])[0]
        return self._join(means + shift, factors), loss

    def _cell_means(self, values: Array) -> Array:
        """A start: the mean of each group's seen values, or of all where it has none."""
        seen, members = self.gaps.seen, self.design.regressors[:, : self.design.n_groups]
        overall = values.sum(axis=2, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1)
        counts = seen @ members
        means = np.where(counts > 0, values @ members / counts, overall)
        return np.where(seen, values, means @ members.T) @ self.basis

    @staticmethod
    def _join(means: Array, factors: Sequence[Array]) -> Array:
        return np.vstack([means.reshape(len(means), -1).T, *factors])
