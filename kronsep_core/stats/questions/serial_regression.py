"""Regression on one term of a short series with autocorrelated errors.

The autocorrelation ρ cannot be estimated well from a few years, so the fit is made for every ρ of a
grid, and the fits are averaged by their restricted likelihoods. The steps are numbered as in
docs/methods/questions.md, "Years as a sample".
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax, stdtr, stdtrit

from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.stats.numeric.tensors import Array

_RHO_GRID = np.arange(-3, 10) / 10
_ROUNDING = 1e-11  # residuals this small, relative to the series, are none
_BISECTIONS = 32


class SeriesFits(NamedTuple):
    """Generalised least-squares fits. Each array is (ρ, terms, series)."""

    estimates: Array
    variances: Array
    log_likelihoods: Array
    rho: Array
    df: int


class UnitSpread(NamedTuple):
    """What the units' own slopes add to the error of each row. Each array is (ρ, terms, rows)."""

    variance: Array  # V_u
    shared: Array  # V_ut, the part of V_u that the years' error holds already
    instability: Array  # Σ V_u,g² / ν_g, the denominator of Satterthwaite's degrees of freedom


class Mixture(NamedTuple):
    """The summary of the fits over ρ. Each array is (terms, rows)."""

    estimate: Array
    lower: Array
    upper: Array
    p: Array
    autocorrelation: Array
    unit_share: Array


def fit_series(series: Array, terms: Array, nuisance: Array, times: Array) -> SeriesFits:
    """Step 2: fit each of `series` (T, S) to each one of `terms` (T, D) beside `nuisance` (T, r).

    `times` ascend, and are counted in their usual spacing.
    """
    lags = _lags(times)
    # A negative ρ has no fractional powers.
    grid = _RHO_GRID if (lags % 1 == 0).all() else _RHO_GRID[_RHO_GRID >= 0]
    df = len(times) - nuisance.shape[1] - 1
    floor = (_ROUNDING * np.linalg.norm(series, axis=0)) ** 2
    series = series - series.mean(axis=0)
    carried = grid[:, None, None] ** lags[:, None]
    basis, triangle = np.linalg.qr(_whiten(nuisance, carried))
    # With the nuisance taken out of both, the fit is a line through zero (Frisch and Waugh 1933).
    x, y = _whiten(terms, carried), _whiten(series, carried)
    x, y = x - basis @ (basis.mT @ x), y - basis @ (basis.mT @ y)
    xx, yy = (x**2).sum(axis=1)[:, :, None], (y**2).sum(axis=1)[:, None, :]
    estimates = x.mT @ y / xx
    rss = yy - estimates**2 * xx
    rss[rss <= floor + 1e-14 * yy] = 0
    # Step 5: the restricted likelihood is |R|^−½ |X′R⁻¹X|^−½ RSS^−(T − r)/2 (Harville 1974).
    log_det_r = np.log1p(-(carried**2)).sum(axis=1, keepdims=True)
    log_det_x = 2 * np.linalg.slogdet(triangle)[1][:, None, None] + np.log(xx)
    log_likelihoods = -(log_det_r + log_det_x + df * np.log(np.where(rss > 0, rss, 1))) / 2
    return SeriesFits(estimates, rss / df / xx, log_likelihoods, grid, df)


def _lags(times: Array) -> Array:
    """The steps between neighbours. Calendar months and years count as equally long."""
    steps = np.diff(times)
    lags = steps / np.quantile(steps, 0.5, method="lower")
    whole = np.maximum(np.round(lags), 1)
    return whole if (np.abs(lags - whole) <= 0.11 * whole).all() else lags


def _whiten(columns: Array, carried: Array) -> Array:
    """Make errors independent, given the correlations `carried` (ρ, T − 1, 1) between neighbours.

    This is the transformation of Prais and Winsten (1954).
    """
    first = np.broadcast_to(columns[0], (len(carried), 1, columns.shape[1]))
    innovations = (columns[1:] - carried * columns[:-1]) / np.sqrt(1 - carried**2)
    return np.concatenate([first, innovations], axis=1)


@np.errstate(divide="ignore", invalid="ignore")
def mix(fits: SeriesFits, spread: UnitSpread) -> Mixture:
    """Steps 4 and 5: add the units' error, and summarise the mixture of t distributions over ρ.

    A series that the term fits exactly has an estimate, and no interval or p-value.
    """
    extra = np.maximum(spread.variance - spread.shared, 0)
    variance = fits.variances + extra
    combined_df = variance**2 / (fits.variances**2 / fits.df + spread.instability)
    least_df = np.minimum(fits.df, spread.variance**2 / spread.instability)
    df = np.where(extra > 0, np.maximum(combined_df, least_df), fits.df)
    weights, errors = softmax(fits.log_likelihoods, axis=0), np.sqrt(variance)
    is_exact = (errors == 0).any(axis=0)

    def below(values: Array) -> Array:
        """The mixture's distribution function at `values` (n, terms, rows)."""
        t = (values[:, None] - fits.estimates) / errors
        return np.asarray((weights * stdtr(df, t)).sum(axis=1))

    # Each quantile of the mixture lies between those of its parts, and is found by bisection.
    probabilities = np.array([ALPHA / 2, 0.5, 1 - ALPHA / 2])[:, None, None]
    parts = fits.estimates + errors * stdtrit(df, probabilities[:, None])
    low, high = parts.min(axis=1), parts.max(axis=1)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_low = below(middle) < probabilities
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    lower, median, upper = np.where(is_exact, np.nan, (low + high) / 2)
    tails = [(weights * stdtr(df, side * fits.estimates / errors)).sum(axis=0) for side in (-1, 1)]
    return Mixture(
        np.where(is_exact, fits.estimates[0], median),
        lower,
        upper,
        np.where(is_exact, np.nan, 2 * np.minimum(*tails)),
        np.where(is_exact, np.nan, np.tensordot(fits.rho, weights, 1)),
        (weights * extra / variance).sum(axis=0),
    )
