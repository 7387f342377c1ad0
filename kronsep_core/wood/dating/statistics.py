"""The figures by which people who date rings judge a match."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from kronsep_core.wood.dating.patterns import Floats

LEAST_OVERLAP = 10  # years
LAGS = np.array([0, -1, 1, -2, 2, -3, 3, -4, 4, -5, 5])
_BIWEIGHT = 9  # median absolute deviations, at which the weight of a value falls to zero


class Match(NamedTuple):
    """Pearson's r and Student's t over the shared years, and the Gleichläufigkeit."""

    overlap: int
    r: float
    t: float
    glk: float


def correlations(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """Pearson's r along the last axis, over the places where both are known, and their number."""
    known = ~np.isnan(a + b)
    n = known.sum(axis=-1)
    x, y = (np.where(known, v, 0.0) for v in (a, b))
    x, y = (known * (v - (v.sum(axis=-1) / np.maximum(n, 1))[..., None]) for v in (x, y))
    scale = np.sqrt((x * x).sum(axis=-1) * (y * y).sum(axis=-1))
    usable = (n >= 4) & (scale > 1e-9)
    return np.where(usable, (x * y).sum(axis=-1) / np.where(usable, scale, 1), np.nan), n


def t_value(r: Floats, n: Floats) -> Floats:
    """Student's t for a correlation over n years: r √((n - 2) / (1 - r²))."""
    return r * np.sqrt(np.maximum(n - 2, 0) / np.maximum(1 - r**2, 1e-4))


def critical_r(n: Floats, level: float = 0.01) -> Floats:
    """The one-sided critical correlation over n years. For 50 at 1% it is COFECHA's 0.328."""
    df = np.maximum(n - 2, 1)
    t = stdtrit(df, 1 - level)
    return np.asarray(t / np.sqrt(df + t**2))


def gleichlaeufigkeit(a: Floats, b: Floats) -> float:
    """The share of years in which both rise or both fall; half if only one stays level."""
    apart = np.abs(np.sign(np.diff(a)) - np.sign(np.diff(b)))
    apart = apart[~np.isnan(apart)]
    return float(1 - apart.mean() / 2) if apart.size else np.nan


def match(a: Floats, b: Floats) -> Match:
    r, n = correlations(a, b)
    if n < LEAST_OVERLAP:
        return Match(int(n), np.nan, np.nan, np.nan)
    return Match(int(n), float(r), float(t_value(r, n)), gleichlaeufigkeit(a, b))


def prewhitened(values: Floats) -> Floats:
    """A series with its autoregression taken out and its mean kept, as dplR does it.

    The order is that with the least AIC, as in R's ar(), and as many first values become NaN. The
    Yule-Walker equations are solved order by order, with the Levinson-Durbin recursion.
    """
    known = ~np.isnan(values)
    x, result = values[known] - values[known].mean(), np.full(values.size, np.nan)
    most = min(x.size - 1, int(10 * np.log10(x.size)))
    covariance = np.correlate(np.append(x, np.zeros(most)), x) / x.size
    best = phi = np.empty(0)
    variance, least = covariance[0], np.inf
    for order in range(most + 1):
        if variance < 1e-12:
            break
        aic = x.size * np.log(variance) + 2 * order
        if aic < least:
            best, least = phi, aic
        if order < most:
            last = (covariance[order + 1] - phi @ covariance[order:0:-1]) / variance
            phi, variance = np.append(phi - last * phi[::-1], last), variance * (1 - last**2)
    residuals = np.convolve(x, np.append(1, -best), "valid")
    result[np.flatnonzero(known)[best.size :]] = residuals + values[known].mean()
    return result


def biweight_mean(values: Floats) -> Floats:
    """Tukey's robust mean of each row, in one step from the median, as dplR's tbrm takes it.

    A value's weight falls to zero at nine median absolute deviations. An empty row gives NaN.
    """
    means = np.full(len(values), np.nan)
    has_values = ~np.isnan(values).all(axis=1)
    rows = values[has_values]
    deviations = np.abs(rows - np.nanmedian(rows, axis=1, keepdims=True))
    weights = _biweights(deviations, np.nanmedian(deviations, axis=1, keepdims=True))
    means[has_values] = np.nansum(weights * rows, axis=1) / weights.sum(axis=1)
    return means


def _biweights(deviations: Floats, usual: Floats) -> Floats:
    """The weights for absolute `deviations` whose median is `usual`; 0 where they are NaN."""
    return np.fmax(1 - (deviations / (_BIWEIGHT * usual + 1e-6)) ** 2, 0) ** 2


def _medians_of_others(values: Floats) -> tuple[Floats, Floats]:
    """The median of each column without each of its values in turn.

    There are only three such medians, for a value that is low, in the middle or high. Returns those
    three for each column, and for each value which of them applies.
    """
    ordered, n = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0)
    low, high = np.maximum(n - 2, 0) // 2, np.maximum(n - 1, 0) // 2
    last = len(values) - 1
    a, b, c, d = (
        ordered[np.minimum(rank, last), np.arange(n.size)]
        for rank in (low, low + 1, high, high + 1)
    )
    return np.array([b + d, a + d, a + c]) / 2, (values > a).astype(np.intp) + (values > c)


def biweight_of_others(values: Floats) -> Floats:
    """Tukey's robust mean of each column, without each row in turn.

    Three medians and three spreads for each make nine cases, however many rows there are.
    """
    result = np.full(values.shape, np.nan)
    medians, side = _medians_of_others(values)
    for i, median in enumerate(medians):
        deviations = np.abs(values - median)
        spreads, own = _medians_of_others(deviations)
        for j, spread in enumerate(spreads):
            weight = _biweights(deviations, spread)
            weighted = np.where(weight > 0, weight * values, 0)
            rest = weight.sum(axis=0) - weight
            wanted = (side == i) & (own == j) & (rest > 1e-9) & ~np.isnan(values)
            np.divide(weighted.sum(axis=0) - weighted, rest, out=result, where=wanted)
    return result


def interseries(widths: Floats) -> Floats:
    """Each row's rank correlation with the robust mean of the others, all prewhitened.

    The columns are years in order. This is dplR's interseries.cor (Bunn 2008).
    """
    from pandas import DataFrame

    white = np.array([prewhitened(row / np.nanmean(row)) for row in widths])
    others = biweight_of_others(white)
    shared = ~np.isnan(others)
    a, b = (DataFrame(np.where(shared, v, np.nan)).rank(axis=1).to_numpy() for v in (white, others))
    r, n = correlations(a, b)
    return np.where(n >= LEAST_OVERLAP, r, np.nan)
