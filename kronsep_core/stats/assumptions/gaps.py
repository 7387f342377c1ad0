"""Whether gaps fall at random, as far as the values that are there can tell."""

from typing import NamedTuple

import numpy as np

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.stats.describe.observed import deviations, mean_of_seen
from kronsep_core.stats.numeric.multiplicity import holm

_FEWEST_UNITS = 5


class GapPattern(NamedTuple):
    """Both p-values are adjusted for the two tests, and are NaN where a test does not apply.

    `by_group` holds each group's share of missing values, which Kruskal and Wallis's test compares.
    `correlation` is Spearman's, within groups, between a unit's share and its mean deviation.
    """

    share: float
    by_group: dict[str, float]
    group_p: float
    correlation: float
    mean_p: float


def gap_pattern(data: RepeatedMeasures) -> GapPattern:
    """Do the gaps go with a group, or with a unit's mean?"""
    from scipy.stats import kruskal, spearmanr

    shares = np.isnan(data.values).reshape(data.n_units, -1).mean(axis=1)
    groups = [shares[data.groups == g] for g in range(data.n_groups)]
    usual = np.array([own.mean() for own in groups])
    excess = (shares - usual[data.groups]).round(12)
    means = mean_of_seen(deviations(data).reshape(data.n_units, -1), 1)
    group_p = correlation = mean_p = np.nan
    if data.n_groups > 1 and np.ptp(shares):
        group_p = kruskal(*groups).pvalue
    if data.n_units >= _FEWEST_UNITS and np.ptp(excess) and np.ptp(means):
        correlation, mean_p = spearmanr(excess, means)
    group_p, mean_p = holm(np.array([group_p, mean_p]))
    by_group = dict(zip(data.group_labels, usual.tolist(), strict=True))
    return GapPattern(float(shares.mean()), by_group, group_p, correlation, mean_p)
