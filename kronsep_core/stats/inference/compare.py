"""Compare two nested fits, with a simulated null, and the exact one where that is known."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import chdtrc, chdtri, ndtr

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError, NotEstimableError
from kronsep_core.stats.fitting.fit import Fit, fit_model
from kronsep_core.stats.fitting.flipflop import Model
from kronsep_core.stats.inference.approximations import normal_z
from kronsep_core.stats.inference.exact import ExactNull
from kronsep_core.stats.inference.simulator import Simulator
from kronsep_core.stats.inference.test_statistics import Criterion, Method
from kronsep_core.stats.model.covariance import Covariance, StructureSpec
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.model.existence import check_existence
from kronsep_core.stats.model.means import MeanSpec, parse_mean
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.stats.numeric.simulation import (
    Progress,
    Seed,
    number_of_draws,
    seed_of,
    standard_error,
    sustained,
    upper_pvalue,
)
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.stats.numeric.threads import one_blas_thread
from kronsep_core.text import format_number, p_equals

LEVELS = (0.10, 0.05, 0.01)
_ENOUGH_DRAWS = 15  # to tell that a null does not vary
_TITLES = {"lrt": "Likelihood ratio test", "score": "Score test", "sign": "Sign test"}


@dataclass(frozen=True, eq=False)
class Comparison:
    """A test of a model within a larger one.

    Attributes
    ----------
    method : "lrt", "score" or "sign"
    statistic : float
    df : int
    pvalue, pvalue_se : float
        From the simulated null, with its Monte Carlo standard error. If nothing was simulated,
        they are `pvalue_exact` and 0.
    pvalue_exact : float or None
        Without simulation error, however small; None where no exact null is known. Report this
        where it exists, and otherwise `pvalue`.
    z_normal, pvalue_normal : float or None
        A normal approximation for many cells, where one is known. Its far tail is useless.
    critical_value : float
        The statistic above which the test rejects at 5%; from the exact null if there is one.
    pvalue_asymptotic : float
        From χ², which rejects far too often in small samples. NaN for the sign test, and for the
        score test with gaps.
    penalty, modified_statistic, modified_pvalue : float or None
        Manceur's (2012) (K − penalty) Λ / K, against χ². None for the score test.
    kappa : float or None
        For separability, the relative distance from S to the nearest Kronecker product.
    null : ndarray
        The simulated statistics; empty if the exact null made them needless.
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
    pvalue_exact: float | None = None
    z_normal: float | None = None
    _chi_square: bool = field(default=True, repr=False)
    _exact: ExactNull | None = field(default=None, repr=False)

    def __repr__(self) -> str:
        value = f"Statistic {format_number(self.statistic)}"
        if self.method != "sign":
            value += f" on {self.df:,} degrees of freedom"
        if self.pvalue_exact is None:
            source = "bootstrap draws" if self.bootstrap else "simulated data sets"
            value += f", {p_equals(self.pvalue)} ({self.n_resamples:,} {source})"
        else:
            value += f", {p_equals(self.pvalue_exact)} (exact)"
        lines = [f"{_TITLES[self.method]} of “{self.model}” against “{self.against}”", value]
        if self.kappa is not None:
            lines.append(
                f"Relative distance to the nearest Kronecker product: κ = {self.kappa:.3f}"
            )
        return "\n".join([*lines, *self.notes])

    @property
    def n_resamples(self) -> int:
        return self.null.size

    @property
    def pvalue_se(self) -> float:
        return standard_error(self.pvalue, self.n_resamples) if self.n_resamples else 0.0

    @property
    def pvalue_normal(self) -> float | None:
        return None if self.z_normal is None else float(ndtr(-self.z_normal))

    @property
    def critical_value(self) -> float:
        if self._exact:
            return self.n_units * self._exact.critical(ALPHA)
        return float(np.nanquantile(self.null, 1 - ALPHA))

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
    exact: bool = False,
    n_resamples: int | None = None,
    rng: Seed = None,
    progress: Progress = None,
) -> Comparison:
    """Test a covariance model against the unstructured one, or another that contains it.

    Parameters
    ----------
    data : RepeatedMeasures
    structure : str, dict or list of matrices
        As for `fit_separable`. "identity" is sphericity, whose score test is John's.
    against : str, dict or list of matrices, optional
        The larger model; ``{}`` is the separable one. The default is unstructured.
    mean : str or dict
        As for `fit_separable`.
    method : "auto", "lrt" or "score"
        "auto" is the likelihood ratio where the larger model can be fitted, else the score.
    exact : bool
        Skip the simulation where `pvalue_exact` exists. That is for likelihood ratios of complete
        data: with free means between sphericity, diagonal, compound symmetric, circular, block
        and unstructured models, and for compound symmetry in a growth curve.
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
    >>> round(test.statistic, 4), test.df, round(test.pvalue_exact, 5)
    (10.1236, 8, 0.36721)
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
    null, alternative = Model(inner, means), Model(outer, means)
    with sustained(progress) as progress:
        return compare(data, null, alternative, method, n_resamples, rng, progress, exact=exact)


@one_blas_thread
def compare(
    data: RepeatedMeasures,
    null: Model,
    alternative: Model,
    method: str,
    n_resamples: int | None,
    rng: Seed,
    progress: Progress = None,
    *,
    exact: bool = False,
) -> Comparison:
    """Test `null` within `alternative`, which contains it."""
    if method not in ("auto", "lrt", "score"):
        raise KronsepError(f"There is no method “{method}”. Choose auto, lrt or score.")
    design, seed = Design.of(data), seed_of(rng)
    k, label = design.n_units, null.covariance.label(design)
    number_of_draws(n_resamples, 0)  # a bad number is refused before the fits, and if unused
    both, notes = _both_fits(data, design, null, alternative, method)
    criterion = Criterion(design, null, alternative, "lrt" if both else "score")
    simulated, law = criterion.statistic(), criterion.exact
    if both:
        simulator = Simulator.of(both[0], settled=True)
        statistic = 2 * (both[1].loglik - both[0].loglik)
    else:
        check_existence(null.covariance, design)
        simulator = Simulator.for_checking(data, null)
        statistic = float(criterion.of_fits(simulator.observed(simulated))[0])
    statistic = max(0.0, statistic)
    draws = np.empty(0) if exact and law else simulator.null(simulated, n_resamples, seed, progress)
    if draws.size >= _ENOUGH_DRAWS and not _spread(draws) > 0.01 * math.sqrt(criterion.df):
        raise NotEstimableError(
            f"With {k:,} units, “{label}” fits any data equally well, so it cannot be tested. "
            "Add units."
        )
    if law and not draws.size:
        pvalue = law.pvalue(statistic / k)
        penalty = _penalty(np.array([k * law.critical(level) for level in LEVELS]), criterion.df, k)
    else:
        pvalue = upper_pvalue(statistic, draws)
        penalty = penalty_from(draws, criterion.df, k) if both else None
    return Comparison(
        label,
        alternative.covariance.label(design),
        criterion.method,
        statistic,
        criterion.df,
        pvalue,
        not simulated.pivotal,
        k,
        draws,
        penalty,
        notes=notes,
        pvalue_exact=law.pvalue(statistic / k) if law else None,
        z_normal=normal_z(criterion, statistic),
        _chi_square=bool(both) or not design.gaps,
        _exact=law,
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
    return _penalty(np.nanquantile(draws, 1 - np.array(LEVELS)), df, n_units)


@np.errstate(all="ignore")
def _penalty(quantiles: Array, df: int, n_units: int) -> float | None:
    penalty = float(n_units * (1 - np.mean(chdtri(df, LEVELS) / quantiles)))
    return penalty if math.isfinite(penalty) else None
