"""How much the trees of a chronology agree: the mean correlation r̄, and the EPS.

The formulas are those of Wigley, Briffa and Jones (1984), and for trees with several radii of
Cook and Kairiukstis (1990), as dplR applies them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from kronsep_core.wood.dating.patterns import Indices

LEAST_SHARED_YEARS = 30  # two series that share fewer years are not correlated
ADEQUATE_EPS = 0.85  # the customary threshold


class MeanCorrelation(NamedTuple):
    """The effective r̄, and the number of trees that entered it. r̄ is NaN if none did."""

    rbar: float
    n_trees: int


def mean_correlation(indices: pd.DataFrame, trees: Indices) -> MeanCorrelation:
    """The effective r̄ of the columns of `indices`, whose trees are numbered in `trees`."""
    long_enough = indices.count().to_numpy() >= LEAST_SHARED_YEARS
    trees = trees[long_enough]
    # Rounded, so that rounding errors do not give ranks to a series that never varies.
    compared_indices = indices.loc[:, long_enough].round(10)
    r = compared_indices.corr("spearman", min_periods=LEAST_SHARED_YEARS).to_numpy()
    is_pair = ~np.isnan(r) & ~np.eye(trees.size, dtype=bool)
    same_tree = trees[:, None] == trees
    between, within = is_pair & ~same_tree, is_pair & same_tree
    if not between.any():
        return MeanCorrelation(np.nan, 0)
    compared = np.unique(trees[between.any(axis=1)])
    rbar = r[between].mean()
    within &= np.isin(trees, compared)
    if within.any():
        # Averaging c radii leaves a tree the variance r_within + (1 - r_within) / c, of which
        # the part shared with other trees is still r_between. A tree's c is solved from its
        # c (c - 1) ordered pairs, so that radii which do not overlap are not counted twice.
        pairs = np.bincount(trees, weights=within.sum(axis=1))[compared]
        radii = 0.5 + np.sqrt(0.25 + pairs)
        r_within = r[within].mean()
        rbar /= max(r_within + (1 - r_within) * np.mean(1 / radii), abs(rbar), 1e-12)
    return MeanCorrelation(float(rbar), compared.size)


def expressed_signal(rbar: float, n_trees: float) -> float:
    """EPS = N r̄ / (1 + (N - 1) r̄). Trees that do not agree at all (r̄ ≤ 0) express no signal."""
    if np.isnan(rbar):
        return np.nan
    if rbar <= 0 or n_trees == 0:
        return 0.0
    return n_trees * rbar / (1 + (n_trees - 1) * rbar)


def tree_depth(indices: pd.DataFrame, trees: Sequence[str] | Indices) -> "pd.Series[int]":
    """The number of trees that have an index in each year."""
    return indices.notna().T.groupby(np.asarray(trees)).any().sum()


def running_signal(indices: pd.DataFrame, trees: Indices, window: int) -> pd.DataFrame:
    """r̄ and EPS in windows that overlap by half, with N the mean number of trees there.

    The windows are laid out from the last year backwards, and one more starts at the first year.
    """
    starts = sorted({0, *range(len(indices) - window, 0, -(window // 2))})
    depth, rows = tree_depth(indices, trees), []
    for start in starts:
        part = indices.iloc[start : start + window]
        n_trees = float(depth.iloc[start : start + window].mean())
        rbar = mean_correlation(part, trees).rbar
        rows.append((part.index[0], part.index[-1], n_trees, rbar, expressed_signal(rbar, n_trees)))
    return pd.DataFrame(rows, columns=["first_year", "last_year", "trees", "rbar", "eps"])
