"""Critical values, false rejections and power of the separability tests."""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from kronsep_core.errors import KronsepError
from kronsep_core.stats.fitting.flipflop import Model
from kronsep_core.stats.fitting.sample import Sample
from kronsep_core.stats.inference.compare import LEVELS, penalty_from
from kronsep_core.stats.inference.test_statistics import Criterion, Method
from kronsep_core.stats.model.means import MeanSpec
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.stats.numeric.simulation import Progress, Seed, standard_error
from kronsep_core.stats.numeric.tensors import Array, cholesky
from kronsep_core.stats.separability.check import separability_criterion
from kronsep_core.stats.separability.sign import sign_statistics
from kronsep_core.studies.departures import true_kappa, twisted_root
from kronsep_core.studies.study import (
    Factors,
    Runs,
    checked_covariance,
    checked_factors,
    checked_number,
)
from kronsep_core.studies.units import UnitStudy, checked_units


@dataclass(frozen=True, eq=False)
class SeparabilityResult:
    """How a test of separability behaves in one design.

    Attributes
    ----------
    method : "lrt" or "score"
    df : int
    kappa : float
        The true covariance's distance from separability.
    rejections, rejections_se : dict
        The share of data sets rejected at 5%: by "chi2", by Manceur's (2012) "modified" statistic
        (for the likelihood ratio only) and by the "monte_carlo" test. Where κ is 0 these are false
        rejections; otherwise they are the power. The errors include that of the critical value.
        With `tail_df`, `group_sizes` or `group_spreads` there are two more: the "sign" test, and
        "both" it and the Monte Carlo test, which is Kronsep's verdict.
    critical_values, critical_values_se : dict
        Of the simulated null, for the levels 0.10, 0.05 and 0.01.
    penalty, penalty_se : float or None
        For the modified statistic.
    n_runs, n_failed : int
        A run fails if a fit breaks down. The shares and the null leave those out.
    """

    method: Method
    df: int
    kappa: float
    rejections: dict[str, float]
    rejections_se: dict[str, float]
    critical_values: dict[float, float]
    critical_values_se: dict[float, float]
    penalty: float | None
    penalty_se: float | None
    n_runs: int
    n_failed: int
    _null: Array = field(repr=False)
    _tested: Array = field(repr=False)


def quantiles_of(result: SeparabilityResult) -> tuple[Array, Array]:
    """Evenly spaced quantiles of the statistic: under the null, and in the data sets tested."""
    return result._null, result._tested


def separability_study(
    factors: Factors,
    *,
    n_units: int | None = None,
    n_groups: int = 1,
    kappa: float = 0.0,
    covariance: ArrayLike | None = None,
    mean: MeanSpec = "free",
    method: Literal["auto", "lrt", "score"] = "auto",
    tail_df: float | None = None,
    group_sizes: Sequence[int] | None = None,
    group_spreads: Sequence[float] | None = None,
    n_runs: int = 10_000,
    rng: Seed = None,
    executor: Executor | None = None,
    progress: Progress = None,
) -> SeparabilityResult:
    """Simulate the separability test's critical values, and its false rejections or power.

    Each run draws two data sets: a normal one for the null, and one to be tested against it.

    Parameters
    ----------
    factors : sequence of matrices or of int
        Two or more, whose Kronecker product is the separable covariance. A whole number is an
        identity matrix.
    n_units, n_groups : int
    kappa : float
        Test data this far from separable: their spread grows along the first factor at one end
        of the second, and shrinks at the other.
    covariance : matrix, optional
        Test data with this covariance of all cells instead, the last factor fastest.
    mean : "free", "constant", "surface" or dict
        As for `separability_test`. The levels are evenly spaced.
    method : "auto", "lrt" or "score"
        The statistic of the Monte Carlo test, as for `separability_test`.
    tail_df, group_sizes, group_spreads
        Heavy tails and unequal groups in the tested data, as for `anova_study`. Any of them adds
        the sign test; ``tail_df=np.inf`` does so for normal data.
    n_runs, rng, executor, progress
        As for `estimator_study`. A few numbers a run are kept until the end.

    Returns
    -------
    SeparabilityResult
        With `rejections`, `critical_values`, `penalty` and their Monte Carlo errors.

    References
    ----------
    Manceur (2012), chapter 4; Gottfridsson (2011); Tyler (1987).

    Examples
    --------
    Heavy tails mislead the Monte Carlo test, but not the sign test:

    >>> shares = ks.separability_study([3, 3], n_units=30, tail_df=5, n_runs=300, rng=0).rejections
    >>> shares["monte_carlo"] > 0.3, shares["sign"] > 0.1
    (True, False)
    """
    study = SeparabilityStudy(
        checked_factors(factors),
        kappa=checked_number(kappa, "kappa"),
        covariance=None if covariance is None else checked_covariance(covariance, "The covariance"),
        mean=mean,
        method=method,
        **checked_units(n_units, n_groups, tail_df, group_sizes, group_spreads),
    )
    return study.run(Runs.checked(n_runs, rng, executor, progress))


@dataclass(frozen=True, eq=False)
class SeparabilityStudy(UnitStudy):
    function = "separability_study"

    kappa: float = 0.0
    covariance: Array | None = None
    mean: MeanSpec = "free"
    method: Literal["auto", "lrt", "score"] = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        p = self.criterion.design.n_cells
        if self.covariance is not None and self.kappa:
            raise KronsepError("Give either kappa or a covariance, not both.")
        if self.covariance is not None and len(self.covariance) != p:
            raise KronsepError(
                f"The factors make {p:,} cells, but the covariance has {len(self.covariance):,}."
            )

    @cached_property
    def criterion(self) -> Criterion:
        usual: Method = "lrt" if self.design.df >= self.design.n_cells else "score"
        method = usual if self.method == "auto" else self.method
        return separability_criterion(self.design, self.mean, method)

    @cached_property
    def model(self) -> Model:
        return self.criterion.null

    @property
    def operations(self) -> float:
        total = super().operations
        if self.model.mean is not None and self.criterion.method == "lrt":
            total += self.fit_operations([self.design.n_cells])  # the unstructured fit iterates too
        if self.draws_units:
            total += self.n_values * (300 + 30 * sum(self.design.sizes))  # the sign test
        return 2 * total  # one data set for the null, and one to test

    def run(self, runs: Runs) -> SeparabilityResult:
        root, kappa = None, self.kappa
        if self.covariance is not None:
            root = cholesky(self.covariance)
            kappa = true_kappa(root, self.design.sizes)
        elif kappa:
            root = twisted_root(self.factors, kappa)
        draws = np.concatenate(list(self.chunks(partial(self._statistics, root), runs)))
        return self._result(draws[np.isfinite(draws[:, :2]).all(axis=1)].T, kappa, runs.n)

    def _statistics(self, root: Array | None, count: int, random: np.random.Generator) -> Array:
        """One row a run: the statistic under the null, then in the data set that is tested.

        That one has the covariance with the Cholesky `root`, if there is one. Where units are
        drawn, two more columns hold the same for the sign test.
        """

        def draw(root: Array | None) -> Sample:
            if root is None and not self.criterion.pivotal:
                return self.draw(count, random)
            white = Sample.draw(self.design, count, random, means=not self.criterion.pivotal)
            if root is None:
                return white
            means = None if white.means is None else root @ white.means
            return replace(white, root=root @ white.root, means=means)

        null = self.criterion(draw(None))
        if not self.draws_units:
            return np.column_stack([null, self.criterion(draw(root))])
        values = self.units(count, random, root)
        signs = (
            sign_statistics(x, self.design, Model(self.model.covariance))
            for x in (random.standard_normal(values.shape), values)
        )
        return np.column_stack([null, self.criterion(self.sample_of(values)), *signs])

    def _result(self, draws: Array, kappa: float, n_runs: int) -> SeparabilityResult:
        (null, tested, *signs), df, n_units = draws, self.criterion.df, self.n_units
        critical, errors = np.transpose([_quantile(null, 1 - level) for level in LEVELS])
        chi2, own = float(chdtri(df, ALPHA)), LEVELS.index(ALPHA)
        limits, penalty, penalty_se = {"chi2": (chi2, 0.0)}, None, None
        if self.criterion.method == "lrt":
            penalty = penalty_from(null, df, n_units)
        if penalty:
            # The penalty is the mean of K (1 − χ² limit / true limit) over the levels (Manceur
            # 2012, chapter 4). Its error and that of its limit follow by the delta method.
            penalty_se = float(n_units * np.mean(chdtri(df, LEVELS) * errors / critical**2))
            limit = chi2 * n_units / (n_units - penalty)
            limits["modified"] = (limit, limit * penalty_se / (n_units - penalty))
        limits["monte_carlo"] = (critical[own], errors[own])
        shares = {name: _share_above(tested, *limit) for name, limit in limits.items()}
        if signs:
            shares |= _sign_shares(tested, limits["monte_carlo"], *signs)
        return SeparabilityResult(
            self.criterion.method,
            df,
            kappa,
            {name: share for name, (share, _) in shares.items()},
            {name: error for name, (_, error) in shares.items()},
            dict(zip(LEVELS, critical.tolist(), strict=True)),
            dict(zip(LEVELS, errors.tolist(), strict=True)),
            penalty,
            penalty_se,
            n_runs,
            n_runs - len(null),
            *(np.quantile(x, np.linspace(0, 1, 2001)) for x in (null, tested)),
        )


def _quantile(draws: Array, share: float) -> tuple[float, float]:
    """A quantile, and its standard error from the draws two binomial errors to either side."""
    step = 2 * standard_error(share, len(draws))
    low, middle, high = np.quantile(draws, np.clip([share - step, share, share + step], 0, 1))
    return middle, (high - low) / 4


def _sign_shares(
    tested: Array, limit: tuple[float, float], sign_null: Array, signs: Array
) -> dict[str, tuple[float, float]]:
    """The sign test alone, and with the usual one. With very few units it cannot be made."""
    sign_null = sign_null[np.isfinite(sign_null)]
    if not (sign_null.size and sign_null.std() > 1e-4 * abs(sign_null.mean())):
        return {"sign": (math.nan, math.nan), "both": _share_above(tested, *limit)}
    sign_limit = _quantile(sign_null, 1 - ALPHA)
    both = np.stack([tested, signs]), *np.transpose([limit, sign_limit])[..., None]
    return {"sign": _share_above(signs, *sign_limit), "both": _share_above(*both)}


def _share_above(draws: Array, limit: Array | float, se: Array | float) -> tuple[float, float]:
    """The share of `draws` above a `limit`, with an error that includes the limit's own `se`.

    With several rows of `draws`, it is the share in which each is above its own limit.
    """
    draws = np.atleast_2d(draws)
    high, share, low = (float((draws > limit + k * se).all(axis=0).mean()) for k in (-2, 0, 2))
    return share, math.hypot(standard_error(share, draws.shape[1]), (high - low) / 4)
