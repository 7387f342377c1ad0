"""A study's simulated statistics, beside the distribution that a test takes its limit from."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtr, chdtri

from kronsep_core.stats.inference.compare import penalty_from
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.studies.separability import SeparabilityResult, quantiles_of

_MOST_BINS = 50


class Histogram(NamedTuple):
    """The `shares` of the data sets in each bin, and those that the test has `assumed`.

    The test rejects above `limit`, which is an edge between bins. It should reject above
    `true_limit`.
    """

    middles: Array
    width: float
    shares: Array
    assumed: Array
    limit: float
    true_limit: float


def against_chi_square(result: SeparabilityResult) -> Histogram:
    """The statistic in separable data, beside the χ² distribution."""
    null, _ = quantiles_of(result)
    marks = chdtri(result.df, [0.9995, ALPHA, 0.001])
    return _histogram(null, result.n_runs, lambda x: chdtr(result.df, x), marks)


def against_normal_data(result: SeparabilityResult) -> Histogram:
    """The data sets that were tested, beside the normal ones that gave the test its limit."""
    null, tested = quantiles_of(result)
    marks = np.array([null[1], result.critical_values[ALPHA], null[-8]])  # without the extremes
    return _histogram(tested, result.n_runs, lambda x: _below(null, x), marks)


def short_penalty(result: SeparabilityResult, n_units: int) -> float | None:
    """The penalty on one degree of freedom too few, as Manceur (2012) has it for three factors."""
    null, _ = quantiles_of(result)
    return penalty_from(null, result.df - 1, n_units)


def _histogram(
    quantiles: Array, n_runs: int, assumed: Callable[[Array], Array], marks: Array
) -> Histogram:
    """`marks` are the low end, the limit and the high end of the `assumed` distribution."""
    low, limit = min(quantiles[1], marks[0]), float(marks[1])
    true_limit = float(np.quantile(quantiles, 1 - ALPHA))
    high = max(true_limit + 0.4 * (true_limit - low), marks[2])  # a long tail is cut short
    width = float(high - low) / min(_MOST_BINS, 0.8 * n_runs**0.5)
    edges = limit + width * np.arange((low - limit) // width, (high - limit) // width + 2)
    shares, expected = np.diff(_below(quantiles, edges)), np.diff(assumed(np.maximum(edges, 0)))
    return Histogram(edges[:-1] + width / 2, width, shares, expected, limit, true_limit)


def _below(quantiles: Array, x: Array) -> Array:
    """The distribution function at `x`, from evenly spaced `quantiles`."""
    return np.interp(x, quantiles, np.linspace(0, 1, len(quantiles)))
