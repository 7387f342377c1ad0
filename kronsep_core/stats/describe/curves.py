"""How fitted curves run, and how they miss the data."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kronsep_core.stats.describe.observed import cell_means, mean_of_seen
from kronsep_core.stats.growth.curve import GrowthCurve
from kronsep_core.stats.numeric.tensors import Array


class Residuals(NamedTuple):
    """Some residuals, each with its unit, its level of one factor and its fitted value.

    `smooth` is a lowess line (2, n) against the fitted values; `by_level` has the means of all.
    """

    values: Array
    units: NDArray[np.intp]
    levels: NDArray[np.intp]
    fitted: Array
    smooth: Array
    by_level: Array


def misses_most(curve: GrowthCurve) -> bool:
    """Whether the curves leave over half of the variation among the means.

    With strongly correlated levels, a curve of the wrong shape can lie far from all of them.
    """
    means = cell_means(curve._data)
    return bool(np.nanmean((means - curve.fitted) ** 2) > np.nanvar(means) / 2)


def turning_point(curve: GrowthCurve, factor: str) -> tuple[str, bool] | None:
    """The level at which the average curve clearly turns, if any, and whether that is a peak."""
    data = curve._data
    y = _along(curve.fitted, list(data.within).index(factor)).mean(axis=1)
    x = data.positions(factor)
    ends = y[[0, -1] if x is None else [x.argmin(), x.argmax()]]
    above, below = y.max() - ends.max(), ends.min() - y.min()
    if max(above, below) <= 0.2 * np.ptp(y) + 1e-12 * np.abs(y).max():
        return None
    return data.within[factor][y.argmax() if above > below else y.argmin()], bool(above > below)


def residuals(curve: GrowthCurve, factor: str, most: int) -> Residuals:
    """At most `most` residuals, always the same ones."""
    from statsmodels.nonparametric.smoothers_lowess import lowess

    data, left = curve._data, curve.residuals
    axis, seen = list(data.within).index(factor), np.flatnonzero(~np.isnan(left))
    points = np.sort(np.random.default_rng(0).permutation(seen)[:most])
    units, *places = np.unravel_index(points, left.shape)
    y, fitted = left.flat[points], (data.values - left).flat[points]
    with np.errstate(all="ignore"):
        smooth = lowess(y, fitted.round(12), it=0, delta=np.ptp(fitted) / 50).T
    return Residuals(y, units, places[axis], fitted, smooth, mean_of_seen(_along(left, axis), 1))


def _along(x: Array, axis: int) -> Array:
    return np.moveaxis(x, 1 + axis, 0).reshape(x.shape[1 + axis], -1)
