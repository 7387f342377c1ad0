"""A study's simulated statistics, beside the distribution that a test takes its limit from."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtr, chdtri

from kronsep_core.stats.model.compare import penalty_from
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.studies.separability import SeparabilityResult

_BINS = 50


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
    return _histogram(
        result._quantiles,
        lambda x: chdtr(result.df, np.maximum(x, 0)),
        chdtri(result.df, [0.9995, ALPHA, 0.001]),
    )


def against_normal_data(result: SeparabilityResult) -> Histogram:
    """The data sets that were tested, beside the normal ones that gave the test its limit."""
    null = result._quantiles
    marks = np.array([null[1], result.critical_values[ALPHA], null[-8]])
    # Heavy tails give the statistic a long tail too, which would squeeze the rest of the picture.
    return _histogram(result._tested, lambda x: _below(null, x), marks, shown=0.97)


def short_penalty(result: SeparabilityResult, n_units: int) -> float | None:
    """The penalty on one degree of freedom too few, as Manceur (2012) has it for three factors."""
    return penalty_from(result._quantiles, result.df - 1, n_units)


def _histogram(
    quantiles: Array, assumed: Callable[[Array], Array], marks: Array, shown: float = 0.9965
) -> Histogram:
    """`marks` are the low end, the limit and the high end of the `assumed` distribution."""
    low, limit = min(quantiles[1], marks[0]), float(marks[1])
    high = max(np.quantile(quantiles, shown), marks[2])
    width = float(high - low) / _BINS
    edges = limit + width * np.arange((low - limit) // width, (high - limit) // width + 2)
    shares, expected = np.diff(_below(quantiles, edges)), np.diff(assumed(edges))
    true_limit = float(np.quantile(quantiles, 1 - ALPHA))
    return Histogram(edges[:-1] + width / 2, width, shares, expected, limit, true_limit)


def _below(quantiles: Array, x: Array) -> Array:
    return np.interp(x, quantiles, np.linspace(0, 1, len(quantiles)))
