"""The EM algorithm, for data with gaps and for the robust fit of the sign test.

Each step gives the gaps their conditional moments, updates the means and makes one sweep of the
flip-flop (Dempster, Laird and Rubin 1977; docs/methods/gaps.md). The steps are extrapolated by
SQUAREM (Varadhan and Roland 2008). Unlike the plain flip-flop, this needs the data unit by unit.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kronsep_core.stats.fitting.conditional_moments import Expected, Factored, Gaps
from kronsep_core.stats.fitting.flipflop import Estimates, Model
from kronsep_core.stats.fitting.sample import Sample
from kronsep_core.stats.fitting.scatter import Rooted
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric import packed_symmetric
from kronsep_core.stats.numeric.tensors import Array

QUICK_STEPS = 12  # after the first; the tests of assumptions stop every fit here
SETTLED_STEPS = 60  # enough for a draw whose fit must converge, as in a likelihood ratio
MOST_STEPS = 300  # a fit that needs more is drifting, or at the edge of what the data support
# A fit whose variance inflation (see `EM.inflation`) is past this is heading for a singular matrix.
SINGULAR = 1e6
# In a robust fit, no squared distance counts as less than this share of the median. Otherwise the
# centre of a small group could land on one unit, which would take all the weight.
SMALLEST_DISTANCE = 1e-3

_DRAW_TOLERANCE = 1e-4  # the change in −2 ln L over three steps, for each parameter
_ROUNDING = 1e-17  # the error in −2 ln L, for each value and times the squared variance inflation


@dataclass(frozen=True, eq=False)
class Completion:
    """The EM fits of B data sets, with the units in the order of their groups.

    The fit works on `deviations`: the values less the means `origin`, divided by `scale`. `state`
    holds its parameters. The properties are on the data's own scale and in its order of cells.
    """

    method: EM
    deviations: Array
    origin: Array
    scale: float
    state: Array
    steps: Array
    converged: Array

    @cached_property
    def estimates(self) -> Estimates:
        """Its `logdet` is the ln|Σ̂| that would give complete data the same likelihood."""
        method, expected = self.method, self._expected
        covariance = method.split(self.state)[1]
        (p, k), n_values = method.gaps.seen.shape, method.gaps.n_seen.sum()
        # −2 ln L of the seen cells, with ln|Σ_oo| = ln|Σ| + ln|P_mm| for each unit.
        deviance = (
            k * method.logdet(covariance)
            + expected.logdet
            + expected.distances.sum(axis=1)
            + n_values * math.log(2 * math.pi * self.scale**2)
        )
        logdet = deviance / k - p * math.log(2 * math.pi * math.e)
        factors = [covariance.factors[0] * self.scale**2, *covariance.factors[1:]]
        inverses = [covariance.precisions[0] / self.scale**2, *covariance.precisions[1:]]
        return Estimates(factors, logdet, self.steps.astype(np.intp), self.converged > 0, inverses)

    @property
    def means(self) -> Array:
        """(B, p, rank): the fitted means, on the design's orthonormal basis."""
        means = self.origin + self.scale * self.method.split(self.state)[0]
        return self.method.model.covariance.restore(means)

    @property
    def residuals(self) -> Array:
        """(B, p, K), with their conditional means in the gaps."""
        return self.scale * self.method.model.covariance.restore(self._expected.residuals)

    @property
    def distances(self) -> Array:
        """(B, K): each unit's squared Mahalanobis distance over its seen cells."""
        return self._expected.distances

    def sample(self) -> Sample:
        """The expected moments about the fitted mean, with Tyler's weights if the fit is robust."""
        method, expected = self.method, self._expected
        rows = expected.residuals * np.sqrt(method.weights(expected.distances))[:, None]
        root = np.concatenate([rows, expected.covariance.root(method.gaps.seen)], axis=-1)
        root = self.scale * method.model.covariance.restore(root)
        return Sample(root, self.means, method.design.n_units)

    def residual_root(self) -> Array:
        """The root of the `sample`, with the cells in the model's order."""
        return self.method.model.covariance.arrange(self.sample().root)

    def logdet_under(self, other: Model) -> Array:
        """The `logdet` of the same data sets' fits by an `other` model."""
        values = self.origin @ self.method.basis.T + self.scale * self.deviations
        values = self.method.model.covariance.restore(values)
        return EM(self.method.design, other)(values, max_steps=SETTLED_STEPS).estimates.logdet

    @cached_property
    def _expected(self) -> Expected:
        means, covariance = self.method.split(self.state)
        return self.method.gaps.expect(self.deviations - means @ self.method.basis.T, covariance)


class EM:
    """Fits `model` to data of `design`. A `robust` fit gives each unit the same weight.

    The parameters of B fits are one array, the state, with a column for each fit. Its rows are the
    means and the packed factors, and then the factors' inverses and log-determinants, which are
    carried along so that nothing is inverted twice.
    """

    def __init__(self, design: Design, model: Model, *, robust: bool = False) -> None:
        self.design, self.model, self.robust = design, model, robust
        covariance, self.basis = model.covariance, design.basis[0]
        self.gaps = Gaps(design.seen.T[covariance.cells], covariance.block_sizes)
        packed = [n * (n + 1) // 2 for n in covariance.block_sizes]
        self._cuts = np.cumsum([design.n_cells * design.rank, *packed, *packed])
        self._n_free = int(self._cuts[len(packed)])  # the rows of the means and the factors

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
        does not exist. `start` holds one set of packed factors for all, by default the identity.
        """
        batch = len(values)
        if tolerance is None:
            tolerance = _DRAW_TOLERANCE * self.model.covariance.n_parameters
        deviations, origin, scale, state = self._start(values, start)
        state = self._step(deviations, state, same_covariance=True)[0]
        result, steps, converged = state.copy(), np.zeros(batch), np.zeros(batch)
        active, own = np.arange(batch), deviations
        previous, reach = np.full(batch, np.inf), np.full(batch, 4.0)
        for done in range(4, min(max_steps, MOST_STEPS) + 4, 3):
            state, loss, reach = self._cycle(own, state, reach)
            inflation = self.inflation(state).max(axis=0)
            sound = inflation < SINGULAR
            noise = np.minimum(_ROUNDING * self.gaps.seen.size * inflation**2, 0.01)
            settled = sound & (np.abs(previous - loss) < np.maximum(tolerance, noise))
            result[:, active[sound]] = state[:, sound]
            steps[active], converged[active] = done, settled
            moving = sound & ~settled
            if not moving.any():
                break
            previous, reach = loss[moving], reach[moving]
            if not moving.all():
                active, own, state = active[moving], own[moving], state.compress(moving, axis=1)
        return Completion(self, deviations, origin, scale, result, steps, converged)

    def split(self, state: Array) -> tuple[Array, Factored]:
        """The means (B, p, rank) and the covariances that `state` holds."""
        means, *matrices, logdets = np.split(state, self._cuts)
        covariance = Factored(matrices[: len(logdets)], matrices[len(logdets) :], list(logdets))
        return means.T.reshape(state.shape[1], self.design.n_cells, -1), covariance

    def logdet(self, covariance: Factored) -> Array:
        """ln|Σ|, in which a block of n levels counts p / n times."""
        shares = self.design.n_cells // np.array(self.model.covariance.block_sizes)
        return shares @ np.array(covariance.logdets)

    def inflation(self, state: Array) -> Array:
        """(blocks, B): how near each factor is to a singular one; infinite if it broke down.

        That is its largest variance inflation: a level's variance, over the part of it that the
        other levels leave unexplained. If the ratio of its largest standard deviation to its
        smallest is greater, that counts instead.
        """
        rows = []
        for factor, precision, logdet in zip(*self.split(state)[1], strict=True):
            n = packed_symmetric.order(factor)
            ratio = np.sqrt(factor[:n].max(axis=0) / factor[:n].min(axis=0))
            worst = np.maximum((factor[:n] * precision[:n]).max(axis=0), ratio)
            rows.append(np.where(np.isfinite(logdet + worst), worst, np.inf))
        return np.array(rows)

    def weights(self, distances: Array) -> Array:
        """(B, K): ones, or Tyler's (1987) weights 1 / distance, scaled to keep the total."""
        if not self.robust:
            return np.ones_like(distances)
        weights = 1 / self._unit_variances(distances)
        return weights * (self.gaps.n_seen.sum() / (weights * distances).sum(1, keepdims=True))

    def _unit_variances(self, distances: Array) -> Array:
        variances = distances / self.gaps.n_seen
        floor = SMALLEST_DISTANCE * np.median(variances, axis=1, keepdims=True)
        return np.maximum(variances, floor)

    def _start(
        self, values: Array, factors: Sequence[Array] | None
    ) -> tuple[Array, Array, float, Array]:
        """The deviations, their origin and scale, and the first state.

        The origin is a rough fit of the mean model. Subtracting it once keeps the digits of values
        that lie far from zero, which each step would otherwise round away anew.
        """
        (covariance, mean), seen, basis = self.model, self.gaps.seen, self.basis
        values = np.where(seen, covariance.arrange(values), 0)
        identity = [packed_symmetric.identity(n) for n in covariance.block_sizes]
        rough = self._rough_means(values)
        means = mean.departures(rough, covariance, identity) if mean else np.zeros_like(rough)
        origin = rough - means
        deviations = (values - origin @ basis.T) * seen
        scale = float(np.sqrt(np.mean(((deviations - means @ basis.T) * seen) ** 2)))
        first = Factored.of([factors[0] / scale**2, *factors[1:]] if factors else identity)
        column = np.vstack([*first.factors, *first.precisions, *first.logdets])
        state = _stacked(means / scale, [column.repeat(len(values), axis=1)])
        return deviations / scale, origin, scale, state

    def _rough_means(self, values: Array) -> Array:
        """Each cell's least squares on its seen values, whatever the covariance.

        A group that has no value in a cell takes the mean of all units there.
        """
        seen, members, basis = self.gaps.seen, self.design.membership, self.basis
        overall = values.sum(axis=2, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1)
        counts = seen @ members
        group_means = np.where(counts > 0, values @ members / counts, overall)
        means = np.where(seen, values, group_means @ members.T) @ basis
        if self.design.adjustments:  # the gaps have taken no account of covariates or blocks yet
            residuals = values - means @ basis.T
            for cell in np.flatnonzero(seen.any(axis=1) & ~seen.all(axis=1)):
                own = seen[cell]
                means[:, cell] += residuals[:, cell, own] @ np.linalg.pinv(basis[own], 1e-8).T
        return means

    def _with_inverses(self, free: Array) -> Array:
        """The state that has these means and factors."""
        covariance = Factored.of(
            np.split(free, self._cuts[: len(self.model.covariance.blocks)])[1:]
        )
        return np.vstack([free, *covariance.precisions, *covariance.logdets])

    def _cycle(self, values: Array, state: Array, reach: Array) -> tuple[Array, Array, Array]:
        """One cycle of SQUAREM: two steps, a leap along their path, and a third step.

        A leap that does harm is undone. `reach` bounds its length, and grows while leaps succeed.
        """
        first, _ = self._step(values, state)
        second, loss = self._step(values, first)
        before, between, after = (x[: self._n_free] for x in (state, first, second))
        change, bend = between - before, after - 2 * between + before
        length = np.sqrt((change**2).sum(axis=0) / (bend**2).sum(axis=0))
        length = np.clip(np.nan_to_num(length, nan=1), 1, reach)
        leap = self._with_inverses(before + length * (2 * change + length * bend))
        allowed = self.inflation(leap).max(axis=0) < SINGULAR
        third, loss_there = self._step(values, np.where(allowed, leap, second))
        # The floor under the robust weights lets that loss rise a little on the way to its limit.
        slack = 1e-9 * np.abs(loss) + (1 if self.robust else 0)
        better = loss_there <= loss + slack
        reach = np.where(better & allowed, np.maximum(reach, 4 * length), np.maximum(length / 2, 2))
        return np.where(better, third, second), loss, reach

    def _step(
        self, values: Array, state: Array, *, same_covariance: bool = False
    ) -> tuple[Array, Array]:
        """The next state, and the loss at this one: −2 ln L, less a constant.

        If all the fits have the `same_covariance`, their gaps are inverted once.
        """
        (means, current), basis = self.split(state), self.basis
        (covariance, mean), (p, k) = self.model, self.gaps.seen.shape
        given = self.split(state[:, :1])[1] if same_covariance else current
        residuals, in_gaps, distances, loss = self.gaps.expect(values - means @ basis.T, given)
        loss += k * self.logdet(current)
        factors, precisions, logdets = (list(part) for part in current)
        if self.robust:
            # The means are weighted by 1 / |z| and the moments by 1 / |z|², for whitened z.
            loss += np.log(self._unit_variances(distances)) @ self.gaps.n_seen
            weights = np.sqrt(self.weights(distances))
            weighted = weights[..., None] * basis
            shift = residuals @ weighted @ np.linalg.inv(basis.T @ weighted)
            residuals = (residuals - shift @ basis.T) * weights[:, None]
        else:
            loss += distances.sum(axis=1)
            shift = residuals @ basis
            if mean:
                shift -= mean.departures(means + shift, covariance, precisions)
            residuals = residuals - shift @ basis.T
        moments = Rooted(residuals, covariance.block_sizes, k)
        for j, target in enumerate(moments.partials(precisions)):
            structure = covariance.blocks[j].structure
            target = target + in_gaps.partial(precisions, j) * (structure.n / (p * k))
            factors[j] = structure.estimate(target, factors[j], precisions[j])
            precisions[j], logdets[j] = structure.invert(factors[j])
        return _stacked(means + shift, [*factors, *precisions, *logdets]), loss


def _stacked(means: Array, rows: Sequence[Array]) -> Array:
    """`means` (B, p, rank) above the other `rows`, with a column for each fit."""
    return np.ascontiguousarray(np.vstack([means.reshape(len(means), -1).T, *rows]))
