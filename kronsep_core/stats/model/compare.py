"""Compare two nested fits, with a simulated null."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import chdtrc, chdtri

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError, NotEstimableError
from kronsep_core.stats.model.covariance import Covariance, StructureSpec
from kronsep_core.stats.model.criteria import LRT_STEPS, Criterion, Method
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.model.em import QUICK_STEPS
from kronsep_core.stats.model.existence import check_existence
from kronsep_core.stats.model.fit import Fit, fit_model
from kronsep_core.stats.model.flipflop import Model
from kronsep_core.stats.model.means import MeanSpec, parse_mean
from kronsep_core.stats.model.replicates import Replicates
from kronsep_core.stats.numeric.simulation import (
    Progress,
    Seed,
    seed_of,
    standard_error,
    upper_pvalue,
)
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.stats.numeric.threads import one_blas_thread

LEVELS = (0.10, 0.05, 0.01)
_ENOUGH_DRAWS = 15


@dataclass(frozen=True, eq=False)
class Comparison:
    """A test of a model within a larger one.

    Attributes
    ----------
    method : "lrt", "score" or "sign"
    statistic : float
    df : int
    pvalue, pvalue_se : float
        From the simulated null, with its Monte Carlo standard error. This is the one to report.
    pvalue_asymptotic : float
        From χ², which rejects far too often in small samples. NaN for the sign test, and for the
        score test with gaps.
    penalty, modified_statistic, modified_pvalue : float or None
        Manceur's (2012) (K − penalty) Λ / K, against χ². None for the score test.
    kappa : float or None
        For separability, the relative distance from S to the nearest Kronecker product.
    null : ndarray
        The simulated statistics.
    bootstrap : bool
        Whether the null depends on the parameters, and so was drawn from the fitted model.
    model, against : str
        The two covariance models in words.
    n_units, n_resamples : int
    spread : Series or None
        From the sign test: each unit's standard deviation relative to the median unit's.
    notes : tuple of str
    """

    model: str
    against: str
    method: Method | Literal["sign"]
    statistic: float
    df: int
    pvalue: float
    bootstrap: bool
    n_units: int
    null: Array = field(repr=False)
    penalty: float | None = None
    kappa: float | None = None
    notes: tuple[str, ...] = ()
    spread: pd.Series | None = field(default=None, repr=False)
    _chi_square: bool = field(default=True, repr=False)

    @property
    def n_resamples(self) -> int:
        return self.null.size

    @property
    def pvalue_se(self) -> float:
        return standard_error(self.pvalue, self.n_resamples)

    @property
    def pvalue_asymptotic(self) -> float:
        return float(chdtrc(self.df, self.statistic)) if self._chi_square else math.nan

    @property
    def modified_statistic(self) -> float | None:
        return None if self.penalty is None else self.statistic * (1 - self.penalty / self.n_units)

    @property
    def modified_pvalue(self) -> float | None:
        modified = self.modified_statistic
        return None if modified is None else float(chdtrc(self.df, modified))

    def with_penalty(self, penalty: float | None) -> Comparison:
        """The same test, with a given `penalty` in place of the computed one."""
        if penalty is None or self.method != "lrt":
            return self
        if not (isinstance(penalty, Real) and 0 <= float(penalty) < self.n_units):
            raise KronsepError(
                f"The penalty must be at least 0 and less than the {self.n_units:,} units, "
                f"not {penalty!r}."
            )
        return replace(self, penalty=float(penalty))


def covariance_test(
    data: RepeatedMeasures,
    structure: StructureSpec,
    *,
    against: StructureSpec = None,
    mean: MeanSpec = "free",
    method: Literal["auto", "lrt", "score"] = "auto",
    n_resamples: int | None = None,
    rng: Seed = None,
    progress: Progress = None,
) -> Comparison:
    """Test a covariance model against the unstructured one, or another that contains it.

    Parameters
    ----------
    data : RepeatedMeasures
    structure : str or dict
        As for `fit_separable`. "identity" is sphericity, whose score test is John's.
    against : str or dict, optional
        The larger model; ``{}`` is the separable one. The default is unstructured.
    mean : str or dict
        As for `fit_separable`.
    method : "auto", "lrt" or "score"
        "auto" is the likelihood ratio where the larger model can be fitted, else the score.
    n_resamples : int, optional
        The default is 9,999, or down to 999 for a large design.
    rng : int or Generator, optional
    progress : callable, optional
        Called with the fraction done.

    Returns
    -------
    Comparison

    References
    ----------
    Gottfridsson (2011); Klein (2021), part III.

    Examples
    --------
    >>> test = ks.covariance_test(ks.example_data("dental"), "cs", n_resamples=999, rng=0)
    >>> round(test.statistic, 4), test.df
    (10.1236, 8)
    """
    design = Design.of(data)
    inner, means = Covariance.parse(design, structure), parse_mean(design, mean)
    outer = (
        Covariance.unstructured(design) if against is None else Covariance.parse(design, against)
    )
    small, large = f"“{inner.label(design)}”", f"“{outer.label(design)}”"
    if not outer.contains(inner):
        remedy = "Swap them." if inner.contains(outer) else "Compare them by AIC or BIC instead."
        raise KronsepError(
            f"The models are not nested: {small} is not a special case of {large}. {remedy}"
        )
    if inner.n_parameters == outer.n_parameters:
        raise KronsepError(f"{small} and {large} are the same model here. Choose a simpler one.")
    return compare(
        data, Model(inner, means), Model(outer, means), method, n_resamples, rng, progress
    )


@one_blas_thread
def compare(
    data: RepeatedMeasures,
    null: Model,
    alternative: Model,
    method: str,
    n_resamples: int | None,
    rng: Seed,
    progress: Progress = None,
) -> Comparison:
    """Test `null` within `alternative`, which contains it."""
    if method not in ("auto", "lrt", "score"):
        raise KronsepError(f"There is no method “{method}”. Choose auto, lrt or score.")
    design, seed = Design.of(data), seed_of(rng)
    both, notes = _both_fits(data, design, null, alternative, method)
    criterion = Criterion(design, null, alternative, "lrt" if both else "score")
    label, statistic = null.covariance.label(design), both and 2 * (both[1].loglik - both[0].loglik)
    if design.gaps:
        check_existence(null.covariance, design)
        replicates = Replicates.of(data, null, LRT_STEPS if both else QUICK_STEPS)
        draws = replicates.null(criterion.with_gaps, replicates.count(n_resamples), seed, progress)
        if statistic is None:
            statistic = criterion.with_gaps(replicates.values, replicates.observed)[0]
    else:
        small = both[0] if both else fit_model(data, null)
        truth = None if criterion.pivotal else small._estimates.factors
        draws = criterion.draws(n_resamples, seed, progress, truth=truth, shared=True)
        if statistic is None:
            statistic = criterion.score(small._sample, small._estimates)[0]
    statistic = max(0.0, float(statistic))
    if draws.size >= _ENOUGH_DRAWS and not _spread(draws) > 0.01 * math.sqrt(criterion.df):
        raise NotEstimableError(
            f"With {data.n_units:,} units, “{label}” fits any data equally well, so it "
            "cannot be tested. Add units."
        )
    return Comparison(
        label,
        alternative.covariance.label(design),
        criterion.method,
        statistic,
        criterion.df,
        upper_pvalue(statistic, draws),
        not criterion.pivotal,
        data.n_units,
        draws,
        penalty_from(draws, criterion.df, data.n_units) if both else None,
        notes=notes,
        _chi_square=bool(both) or not design.gaps,
    )


def _both_fits(
    data: RepeatedMeasures, design: Design, null: Model, alternative: Model, method: str
) -> tuple[tuple[Fit, Fit] | None, tuple[str, ...]]:
    """The fits for the likelihood ratio; or none, with a note, where the score test is made."""
    if method == "score":
        return None, ()
    if method == "auto" and alternative.covariance.is_unstructured:
        if design.gaps:
            return None, ("With gaps this is the score test, against draws with the same gaps.",)
        if design.df < design.n_cells:
            return None, (
                f"This is the score test, because the likelihood ratio would need "
                f"{design.n_cells + design.rank:,} units for {design.n_cells:,} cells.",
            )
    small = fit_model(data, null)
    try:
        return (small, fit_model(data, alternative, smaller=small)), ()
    except NotEstimableError as error:
        if method == "lrt":
            raise NotEstimableError(f"{error} The score test does not need it.") from None
        return None, (f"The score test stands in for the likelihood ratio. {error}",)


def _spread(draws: Array) -> float:
    """The interquartile range, which only rounding keeps from 0 where the model is saturated."""
    finite = draws[np.isfinite(draws)]
    return float(np.ptp(np.quantile(finite, [0.25, 0.75]))) if finite.size else 0.0


def penalty_from(draws: Array, df: int, n_units: int) -> float | None:
    """The mean, over α = 0.10, 0.05 and 0.01, of K (1 − χ² quantile / simulated quantile)."""
    with np.errstate(all="ignore"):
        ratios = chdtri(df, LEVELS) / np.nanquantile(draws, 1 - np.array(LEVELS))
    penalty = float(n_units * (1 - ratios.mean()))
    return penalty if math.isfinite(penalty) else None
