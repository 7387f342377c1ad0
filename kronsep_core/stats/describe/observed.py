"""Summaries of the values as they were measured. Gaps are passed over, never filled."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import betaincinv, ndtri

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.stats.fitting.sample import group_means, in_data_order, residuals
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.tensors import Array


class Quantiles(NamedTuple):
    """A normal Q-Q plot: the `units` in ascending order, and a 95% band for each place."""

    units: NDArray[np.intp]
    expected: Array
    observed: Array
    lower: Array
    upper: Array


def mean_of_seen(x: Array, axis: int | tuple[int, ...]) -> Array:
    """The mean without NaN; NaN where nothing is left."""
    with np.errstate(invalid="ignore"):
        return np.nansum(x, axis) / (~np.isnan(x)).sum(axis)


def cell_means(data: RepeatedMeasures) -> Array:
    """Each group's mean in each cell, of shape (groups, n1, ..., nJ)."""
    return group_means(data).reshape(-1, *data.sizes)


def plain_means(data: RepeatedMeasures, levels: Mapping[str, Sequence[str]]) -> Array:
    """The mean of the values at each combination of `levels`, with one axis for each factor.

    A name that is no factor or block of the data stands for all grouping factors merged into one.
    """
    shape, places = [len(own) for own in levels.values()], []
    for name, own in levels.items():
        axis = list(data.within).index(name) + 1 if name in data.within else 0
        if name in data.within:
            codes = np.arange(len(own))
        elif name in data.between:
            codes = data.membership[:, list(data.between).index(name)]
        elif name in data.blocks:
            codes = pd.Index(own).get_indexer(pd.Index(data.blocks[name]))
        else:
            codes = data.groups
        others = tuple(other for other in range(data.values.ndim) if other != axis)
        places.append(np.broadcast_to(np.expand_dims(codes, others), data.values.shape))
    seen = ~np.isnan(data.values)
    cells, n = np.ravel_multi_index(tuple(places), shape)[seen], math.prod(shape)
    with np.errstate(invalid="ignore"):
        means = np.bincount(cells, data.values[seen], n) / np.bincount(cells, minlength=n)
    return means.reshape(shape)


def deviations(data: RepeatedMeasures) -> Array:
    """(units, n1, ..., nJ): each value less what its group, covariates and blocks explain."""
    return residuals(data).reshape(data.values.shape)


def between_design(data: RepeatedMeasures) -> Array:
    """(units, regressors): the groups, covariates and blocks, each column scaled to length 1."""
    x = in_data_order(data, Design.of(data).regressors)
    return x / np.linalg.norm(x, axis=0)


def unshared_ranges(data: RepeatedMeasures, covariate: str) -> dict[str, tuple[float, float]]:
    """A covariate's range in the group that ends lowest, and in the group that starts highest.

    Empty if every group's range holds the covariate's mean, to which means are adjusted.
    """
    x, labels = data.covariates[covariate], data.group_labels
    own = {label: x[data.groups == g] for g, label in enumerate(labels)}
    if all(values.min() <= x.mean() <= values.max() for values in own.values()):
        return {}
    lowest = min(labels, key=lambda label: own[label].max())
    highest = max(labels, key=lambda label: own[label].min())
    if lowest == highest:  # a narrow group to one side of the mean: set it against the farthest
        farthest = max(labels, key=lambda label: abs(own[label].mean() - own[lowest].mean()))
        lowest, highest = sorted((lowest, farthest), key=lambda label: own[label].mean())
    return {label: (own[label].min(), own[label].max()) for label in (lowest, highest)}


def covariance(data: RepeatedMeasures, n_cells: int) -> Array:
    """The covariance of the first `n_cells` cells, each pair from the units that have both."""
    left = deviations(data).reshape(data.n_units, -1)[:, :n_cells]
    seen, left = 1.0 - np.isnan(left), np.nan_to_num(left)
    with np.errstate(invalid="ignore"):
        return left.T @ left / (seen.T @ seen)


def skewness(data: RepeatedMeasures) -> float:
    """The skewness of all deviations together, each in its cell's standard deviations."""
    left = deviations(data)
    with np.errstate(invalid="ignore"):
        return float(np.nan_to_num(np.nanmean((left / np.sqrt(mean_of_seen(left**2, 0))) ** 3)))


def on_own_scales(data: RepeatedMeasures, spread: Mapping[str, float]) -> RepeatedMeasures:
    """The deviations, each group's divided by its `spread`."""
    scales = np.array([spread.get(label) or 1 for label in data.group_labels])[data.groups]
    return replace(data, values=(deviations(data).T / scales).T)


def quantiles(data: RepeatedMeasures, cells: tuple[int, ...], most: int) -> list[Quantiles]:
    """For each of `cells`, at most `most` deviations in standard deviations."""
    plots = []
    for column in deviations(data).reshape(data.n_units, -1).T[list(cells)]:
        k = int(np.count_nonzero(~np.isnan(column)))
        place = np.linspace(0, k - 1, min(k, most)).round().astype(np.intp)
        units = np.argsort(column)[place]
        spread = np.sqrt(np.nansum(column**2) / max(k - data.n_groups, 1)) or 1
        # The i-th smallest of k uniform values is Beta(i, k + 1 − i), which gives the band. The
        # expected values are at Blom's plotting positions, (i − 3/8) / (k + 1/4).
        lower, upper = (ndtri(betaincinv(place + 1, k - place, q)) for q in (0.025, 0.975))
        expected = ndtri((place + 0.625) / (k + 0.25))
        plots.append(Quantiles(units, expected, column[units] / spread, lower, upper))
    return plots


def ranked(data: RepeatedMeasures) -> RepeatedMeasures:
    """The data with each value replaced by its rank among all, which no outlier can sway."""
    ranks = pd.Series(data.values.ravel()).rank().to_numpy(copy=True)
    return replace(data, values=ranks.reshape(data.values.shape))
