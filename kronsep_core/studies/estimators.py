"""Bias and dispersion of the separable estimate (Manceur 2012, chapters 3 and 5)."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple, TypeVar

import numpy as np

from kronsep_core.errors import NotEstimableError
from kronsep_core.stats.fitting.flipflop import Estimates
from kronsep_core.stats.model.existence import Existence, check_existence, existence
from kronsep_core.stats.numeric import packed_symmetric
from kronsep_core.stats.numeric.simulation import Progress, Seed
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.studies.study import Factors, Runs, Study, checked_factors


@dataclass(frozen=True)
class Accuracy:
    """How far estimates fall from the truth, as a share of the truth, in the Frobenius norm."""

    bias: float
    bias_se: float
    dispersion: float
    dispersion_se: float


@dataclass(frozen=True)
class EstimatorResult(Accuracy):
    """How far the separable estimate Σ̂ lies from the true covariance Σ.

    Attributes
    ----------
    bias, bias_se : float
        ‖mean of Σ̂ − Σ‖ / ‖Σ‖, which is also the fluctuation bias, and its Monte Carlo error.
        Noise in the mean can only lengthen a distance; the error includes that excess.
    dispersion, dispersion_se : float
        The mean of ‖Σ̂ − Σ‖ / ‖Σ‖, and its Monte Carlo error.
    ergodic_bias, estimation_bias, non_orthogonality, pseudo_theoretical_bias : float
        Manceur's (2012) decomposition: ergodic = estimation + fluctuation − non-orthogonality.
    ergodic_bias_se, estimation_bias_se : float
    n_runs, n_failed : int
        A run fails if its fit breaks down or does not converge. The means leave those out.
    unique : bool
        False where the design has no unique estimate. Each fit then ends on whichever of the
        equally good estimates it reaches from the truth.

    Notes
    -----
    For K units, ν = K − groups, p cells and J factors, let c be the product of (νp + 2i) / (Kp)
    over i from 0 to J − 1. The pseudo-theoretical bias is |c − 1|. The ergodic mean is
    c Σ / s^(J − 1), where s is the product of the fitted factors' mean scales.
    """

    ergodic_bias: float
    ergodic_bias_se: float
    estimation_bias: float
    estimation_bias_se: float
    non_orthogonality: float
    pseudo_theoretical_bias: float
    n_runs: int
    n_failed: int
    unique: bool


def estimator_study(
    factors: Factors,
    *,
    n_units: int,
    n_groups: int = 1,
    n_runs: int = 10_000,
    rng: Seed = None,
    executor: Executor | None = None,
    progress: Progress = None,
) -> EstimatorResult:
    """Simulate the bias and dispersion of the separable covariance estimate.

    Parameters
    ----------
    factors : sequence of matrices or of int
        The true covariance is their Kronecker product. A whole number is an identity matrix.
    n_units, n_groups : int
        The units are spread evenly over the groups, and each group's mean is free.
    n_runs : int
        The number of simulated data sets, at least 100. Memory does not grow with it.
    rng : int or Generator, optional
        The same seed gives the same result, with any executor or none.
    executor : concurrent.futures.Executor, optional
        Where the chunks of runs go, such as Dask's ``client.get_executor()``. The default is
        this machine's threads.
    progress : callable, optional
        Called with the fraction done.

    Returns
    -------
    EstimatorResult
        With `bias`, `dispersion`, their Monte Carlo errors and the bias's decomposition.

    Raises
    ------
    KronsepError
        If a factor is no covariance matrix, or so few units have no estimate at all.

    References
    ----------
    Manceur (2012), chapters 3 and 5.

    Examples
    --------
    >>> study = ks.estimator_study([5, 3, 4], n_units=5, n_runs=500, rng=0)
    >>> round(study.bias, 1), round(study.dispersion, 1)
    (0.2, 0.5)
    """
    study = EstimatorStudy(checked_factors(factors), n_units, n_groups)
    return study.run(Runs.checked(n_runs, rng, executor, progress))


class Errors(NamedTuple):
    """Sums over runs, for estimates that are scaled so that the truth has length 1.

    `estimate` is in coordinates whose plain length is the Frobenius norm.
    """

    runs: int
    estimate: Array
    distance: float
    squared_distance: float
    squared_shortfall: float  # the part of the distance that lies along the truth

    @classmethod
    def of(cls, total: Array, squared_lengths: Array, along_truth: Array) -> Errors:
        # ‖x − t‖² = ‖x‖² − 2 x·t + 1, for an estimate x and the truth t of length 1.
        squares = np.maximum(squared_lengths - 2 * along_truth + 1, 0)
        shortfall = ((1 - along_truth) ** 2).sum()
        return cls(len(squares), total, np.sqrt(squares).sum(), squares.sum(), shortfall)

    def accuracy(self, truth: Array) -> Accuracy:
        if self.runs < 2:
            raise NotEstimableError("Hardly any of the simulated fits converged. Add units.")
        dispersion = float(self.distance / self.runs)
        spread = max(self.squared_distance / self.runs - dispersion**2, 0) / (self.runs - 1)
        return Accuracy(*self.mean_from(truth), dispersion, math.sqrt(spread))

    def mean_from(self, truth: Array, scale: float = 1, scale_se: float = 0) -> tuple[float, float]:
        """The distance of the mean estimate from `scale` times the truth, and its error.

        Noise along the truth moves the distance either way. The rest can only lengthen it.
        """
        n, mean = self.runs, self.estimate / self.runs
        noise = max(self.squared_distance / n - ((mean - truth) ** 2).sum(), 0) / (n - 1)
        along = max(self.squared_shortfall / n - (1 - np.vdot(mean, truth)) ** 2, 0) / (n - 1)
        distance = float(np.linalg.norm(mean - scale * truth))
        excess = distance - math.sqrt(max(distance**2 - noise, 0))
        if distance**2 < 9 * noise:  # it could be noise alone
            excess = math.sqrt(noise)
        return distance, math.hypot(math.sqrt(along) + scale_se, excess)


Sums = TypeVar("Sums", bound=tuple)


def added(a: Sums, b: Sums) -> Sums:
    """Two named tuples of sums, or of such tuples, added."""
    pairs = zip(a, b, strict=True)
    return type(a)(*(added(x, y) if isinstance(x, tuple) else x + y for x, y in pairs))


class _Tally(NamedTuple):
    """What a chunk of runs adds up."""

    errors: Errors
    scales: Array  # of each fitted factor, where the truth's is 1
    scale_products: Array


@dataclass(frozen=True, eq=False)
class EstimatorStudy(Study):
    function = "estimator_study"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.existence == "none":
            check_existence(self.model.covariance, self.design)

    @property
    def existence(self) -> Existence:
        return existence(self.design.sizes, self.design.df)

    def run(self, runs: Runs) -> EstimatorResult:
        tally = reduce(added, self.chunks(self._tally, runs))
        errors, accuracy = tally.errors, tally.errors.accuracy(self.unit_truth)
        # Each factor's estimate is weighted by the inverses of the others (Manceur 2012, chapter
        # 3). With the true factors as weights, the product's mean is exactly c Σ. With the mean
        # estimates as weights, each factor is also divided by the others' mean scales.
        p, others = self.design.n_cells, len(self.factors) - 1
        c = math.prod((self.design.df * p + 2 * i) / (self.n_units * p) for i in range(others + 1))
        scales = tally.scales / errors.runs
        # The relative variance of the scales' product, by the delta method.
        spread = (tally.scale_products / errors.runs / np.outer(scales, scales) - 1).sum()
        ergodic = c / float(scales.prod()) ** others
        ergodic_se = others * ergodic * math.sqrt(max(spread, 0) / errors.runs)
        gap, gap_se = errors.mean_from(self.unit_truth, ergodic, ergodic_se)
        return EstimatorResult(
            **vars(accuracy),
            ergodic_bias=abs(ergodic - 1),
            ergodic_bias_se=ergodic_se,
            estimation_bias=gap,
            estimation_bias_se=gap_se,
            non_orthogonality=gap + accuracy.bias - abs(ergodic - 1),
            pseudo_theoretical_bias=abs(c - 1),
            n_runs=runs.n,
            n_failed=runs.n - errors.runs,
            unique=self.existence == "unique",
        )

    @cached_property
    def unit_truth(self) -> Array:
        """The true covariance scaled to length 1, in the coordinates of `Errors`."""
        return _summed_product(self._coordinates(self.truth))

    def errors(self, estimates: Estimates) -> Errors:
        """The errors of the converged fits. A Kronecker product's norm is its factors' product."""
        fitted = self._coordinates([f[:, estimates.converged] for f in estimates.factors])
        pairs = zip(fitted, self._coordinates(self.truth), strict=True)
        lengths, along = np.prod([((x * x).sum(0), (x * u).sum(0)) for x, u in pairs], axis=0)
        return Errors.of(_summed_product(fitted), lengths, along)

    def _tally(self, count: int, random: np.random.Generator) -> _Tally:
        estimates = self.fit(self.draw(count, random))
        scales = np.array(
            [
                packed_symmetric.trace_product(
                    packed_symmetric.invert(u)[0], f[:, estimates.converged]
                )
                / n
                for u, f, n in zip(self.truth, estimates.factors, self.design.sizes, strict=True)
            ]
        )
        return _Tally(self.errors(estimates), scales.sum(axis=1), scales @ scales.T)

    def _coordinates(self, factors: list[Array]) -> list[Array]:
        """Packed factors over the truth's norm, with each covariance counted twice."""
        return [
            factor * (np.sqrt(2 - packed_symmetric.identity(len(u))) / np.linalg.norm(u))
            for factor, u in zip(factors, self.factors, strict=True)
        ]


def _summed_product(factors: list[Array]) -> Array:
    """The outer products of `factors` (m_j, B), summed over the batch by one matrix product."""
    # Two halves of about equal size keep the largest array near the root of the product's size.
    halves = [np.ones((1, factors[0].shape[1])) for _ in range(2)]
    for factor in sorted(factors, key=len, reverse=True):
        halves.sort(key=len)
        halves[0] = (halves[0][:, None] * factor).reshape(len(halves[0]) * len(factor), -1)
    return halves[0] @ halves[1].T
