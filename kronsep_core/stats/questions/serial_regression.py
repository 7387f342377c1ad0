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
_BISECTIONS = 40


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
    fits = []
    for rho in grid:
        carried = rho**lags
        basis, triangle = np.linalg.qr(_whiten(nuisance, carried))
        # With the nuisance taken out of both, the fit is a line through zero (Frisch and Waugh).
        x, y = (_whiten(columns, carried) for columns in (terms, series))
        x, y = x - basis @ (basis.T @ x), y - basis @ (basis.T @ y)
        xx, yy = (x**2).sum(axis=0)[:, None], (y**2).sum(axis=0)
        estimates = x.T @ y / xx
        rss = yy - estimates**2 * xx
        rss[rss <= floor + 1e-14 * yy] = 0
        # Step 5: the restricted likelihood is |R|^−½ |X′R⁻¹X|^−½ RSS^−(T − r)/2 (Harville 1974).
        log_dets = np.log1p(-(carried**2)).sum() + np.log(triangle.diagonal() ** 2).sum()
        log_rss = np.log(np.where(rss > 0, rss, 1))
        fits.append((estimates, rss / df / xx, -(log_dets + np.log(xx) + df * log_rss) / 2))
    estimates, variances, log_likelihoods = map(np.array, zip(*fits, strict=True))
    return SeriesFits(estimates, variances, log_likelihoods, grid, df)


def _lags(times: Array) -> Array:
    """The steps between neighbours. Calendar months and years count as equally long."""
    steps = np.diff(times)
    lags = steps / np.quantile(steps, 0.5, method="lower")
    whole = np.maximum(np.round(lags), 1)
    return whole if (np.abs(lags - whole) <= 0.11 * whole).all() else lags


def _whiten(columns: Array, carried: Array) -> Array:
    """Make errors with correlation ρ^lag independent (Prais and Winsten 1954)."""
    innovations = columns[1:] - carried[:, None] * columns[:-1]
    return np.vstack([columns[:1], innovations / np.sqrt(1 - carried**2)[:, None]])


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

    def below(value: Array | float) -> Array:
        return np.asarray((weights * stdtr(df, (value - fits.estimates) / errors)).sum(axis=0))

    def quantile(probability: float) -> Array:
        # The mixture's quantile lies between those of its parts.
        parts = fits.estimates + errors * stdtrit(df, probability)
        low, high = parts.min(axis=0), parts.max(axis=0)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_low = below(middle) < probability
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return np.where(is_exact, np.nan, (low + high) / 2)

    above_zero = (weights * stdtr(df, fits.estimates / errors)).sum(axis=0)
    return Mixture(
        np.where(is_exact, fits.estimates[0], quantile(0.5)),
        quantile(ALPHA / 2),
        quantile(1 - ALPHA / 2),
        np.where(is_exact, np.nan, 2 * np.minimum(below(0), above_zero)),
        np.where(is_exact, np.nan, np.tensordot(fits.rho, weights, 1)),
        (weights * extra / variance).sum(axis=0),
    )
