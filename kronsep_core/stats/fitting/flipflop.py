"""The flip-flop, for any covariance and mean model, on a whole batch of data sets at once.

See Manceur (2012), section 5.4, and docs/methods.md, "Fitting".
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kronsep_core.stats.fitting.sample import Sample
from kronsep_core.stats.fitting.scatter import Rooted, moments_of
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.means import Mean
from kronsep_core.stats.numeric import packed_symmetric
from kronsep_core.stats.numeric.tensors import Array

# Simulated fits stop once a sweep changes −2 ln L by less than this for each parameter, which
# leaves each within about 0.3% of a standard error of its limit.
DRAW_TOLERANCE = 1e-5


class Model(NamedTuple):
    """A covariance model with a mean model, which is None for a free mean in each group."""

    covariance: Covariance
    mean: Mean | None = None


@dataclass(frozen=True, eq=False)
class Estimates:
    """For each data set: the packed factors, ln|Σ̂| (NaN if the fit broke down) and the sweeps.

    A fit that has the factors' `inverses` at hand passes them on.
    """

    factors: list[Array]
    logdet: Array
    sweeps: NDArray[np.intp]
    converged: NDArray[np.bool_]
    inverses: list[Array] | None = None

    @cached_property
    def precisions(self) -> list[Array]:
        with np.errstate(all="ignore"):
            return self.inverses or [packed_symmetric.invert(factor)[0] for factor in self.factors]


@np.errstate(all="ignore")
def flip_flop(
    sample: Sample,
    model: Model,
    *,
    tolerance: float | None = None,
    max_sweeps: int = 1000,
    start: Sequence[Array] | None = None,
) -> Estimates:
    """Update the mean, then each block in turn, until −2 ln L falls by less than `tolerance`.

    That is a relative change in |Σ̂|, so units of measurement do not matter. Data sets that have
    converged leave the batch. `start` holds packed factors; the default is the identity.
    """
    covariance, (batch, p, _) = model.covariance, sample.root.shape
    if tolerance is None:
        tolerance = DRAW_TOLERANCE * covariance.n_parameters
    factors = list(start or (packed_symmetric.identity(n, batch) for n in covariance.block_sizes))
    precisions = [packed_symmetric.invert(f)[0] for f in factors] if start else list(factors)
    result = Estimates(
        [np.empty(factor.shape) for factor in factors],
        np.empty(batch),
        np.empty(batch, np.intp),
        np.empty(batch, bool),
    )
    source = _AboutModelledMean.of(sample, model) if model.mean else moments_of(sample, covariance)
    active, previous = np.arange(batch), np.full(batch, np.inf)
    for sweep in range(1, max_sweeps + 1):
        logdet = np.zeros(active.size)
        for j, target in enumerate(source.partials(precisions)):
            structure = covariance.blocks[j].structure
            factors[j] = structure.estimate(target, factors[j], precisions[j])
            precisions[j], part = packed_symmetric.invert(factors[j])
            logdet += p // structure.n * part
        # After a sweep tr(Σ̂⁻¹S) = p, so −2 ln L is K ln|Σ̂| and a constant.
        sound = np.isfinite(logdet)
        moving = (previous - logdet >= tolerance / sample.n_units) & sound
        # Shrinking the batch costs a copy, so it waits until half of it can go.
        if 2 * np.count_nonzero(moving) <= active.size or sweep == max_sweeps:
            places = slice(None) if active.size == batch else active
            for kept, factor in zip(result.factors, factors, strict=True):
                kept[:, places] = factor
            result.logdet[places] = np.where(sound, logdet, np.nan)
            result.sweeps[places], result.converged[places] = sweep, sound & ~moving
            left = np.flatnonzero(moving)
            if not left.size:
                break
            active, logdet, source = active[left], logdet[left], source.keep(left)
            factors, precisions = (
                [x.take(left, axis=1) for x in xs] for xs in (factors, precisions)
            )
        previous = logdet
    return result


@dataclass(frozen=True, eq=False)
class FlipFlopFit:
    """B complete data sets and their fits, made when first needed unless they are `known`.

    It offers a statistic the same members as the EM fit of data with gaps does.
    """

    sample: Sample
    model: Model
    known: Estimates | None = None

    @cached_property
    def estimates(self) -> Estimates:
        return self.known or flip_flop(self.sample, self.model)

    @property
    def means(self) -> Array:
        """(B, p, rank): the data on the design's orthonormal basis."""
        assert self.sample.means is not None
        return self.sample.means

    @property
    def residuals(self) -> Array:
        """(B, p, K), if the sample was made from each unit's residuals."""
        return self.sample.root

    def residual_root(self) -> Array:
        return residual_root(self.sample, self.model, self.estimates.precisions)

    def logdet_under(self, other: Model) -> Array:
        """ln|Σ̂| of the same data sets' fits by an `other` model."""
        if other.covariance.is_unstructured and other.mean is None:
            return self.sample.logdet()
        return flip_flop(self.sample, other).logdet


def residual_root(sample: Sample, model: Model, precisions: Sequence[Array]) -> Array:
    """(B, p, r) in the model's order: its square is K S, about the fitted mean."""
    if model.mean is None:
        return model.covariance.arrange(sample.root)
    return _AboutModelledMean.of(sample, model).root(precisions)


@dataclass(frozen=True, eq=False)
class _AboutModelledMean:
    """Moments about a modelled mean, which is fitted anew at the start of each sweep."""

    within: Array
    means: Array
    model: Model
    n_units: int

    @classmethod
    def of(cls, sample: Sample, model: Model) -> _AboutModelledMean:
        assert sample.means is not None
        arrange = model.covariance.arrange
        return cls(arrange(sample.root), arrange(sample.means), model, sample.n_units)

    def root(self, precisions: Sequence[Array]) -> Array:
        covariance, mean = self.model
        assert mean is not None
        return np.concatenate(
            [self.within, mean.departures(self.means, covariance, precisions)], -1
        )

    def partials(self, weights: list[Array]) -> Iterator[Array]:
        sizes = self.model.covariance.block_sizes
        return Rooted(self.root(weights), sizes, self.n_units).partials(weights)

    def keep(self, draws: NDArray[np.intp]) -> _AboutModelledMean:
        return _AboutModelledMean(self.within[draws], self.means[draws], self.model, self.n_units)
