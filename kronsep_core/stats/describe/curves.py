"""How fitted curves run, and how they miss the data."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.stats.describe.observed import cell_means, mean_of_seen
from kronsep_core.stats.fitting.fit import solution_of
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


class CellChange(NamedTuple):
    """A curve's change along one factor, at these `levels` of the others."""

    levels: dict[str, str]
    change: float


def misses_most(curve: GrowthCurve) -> bool:
    """Whether the curves leave over half of the variation among the means.

    With strongly correlated levels, a curve of the wrong shape can lie far from all of them.
    """
    missed = _mean_residuals(curve)
    return bool(np.nanmean(missed**2) > np.nanvar(curve.fitted + missed) / 2)


def most_missed(curve: GrowthCurve) -> str:
    """Among the factors that follow a curve, that along which the means lie farthest from it."""
    solution, missed = solution_of(curve), _mean_residuals(curve)
    assert solution.model.mean is not None
    sizes = {}
    for axis, (name, levels) in enumerate(solution.data.within.items()):
        about_average = missed - np.expand_dims(mean_of_seen(missed, axis + 1), axis + 1)
        others = tuple(other for other in range(1, missed.ndim) if other != axis + 1)
        can_miss = solution.model.mean.bases[axis].degree is not None
        has_room = solution.model.mean.bases[axis].size < len(levels)
        sizes[name] = can_miss, has_room, np.nanmean(mean_of_seen(about_average, others) ** 2)
    return max(sizes, key=sizes.__getitem__)


def is_saturated(curve: GrowthCurve) -> bool:
    """Whether each curve has as many terms as there are cells."""
    solution = solution_of(curve)
    assert solution.model.mean is not None
    return bool((solution.model.mean.used.sum(axis=1) == solution.data.n_cells).all())


def opposite_changes(
    curve: GrowthCurve, factor: str, group: str, levels: tuple[str, str]
) -> tuple[CellChange, CellChange] | None:
    """Where among the other factors a curve falls most between two `levels`, and rises most.

    None unless it falls somewhere and rises somewhere.
    """
    data = solution_of(curve).data
    fitted = curve.fitted[data.group_labels.index(group)]
    first, last = map(data.within[factor].index, levels)
    along = np.moveaxis(fitted, list(data.within).index(factor), 0)
    changes = along[last] - along[first]
    if not changes.min() < 0 < changes.max():
        return None
    others = [name for name in data.within if name != factor]

    def cell(place: np.intp) -> CellChange:
        places = zip(others, np.unravel_index(place, changes.shape), strict=True)
        return CellChange({name: data.within[name][i] for name, i in places}, changes.flat[place])

    return cell(changes.argmin()), cell(changes.argmax())


def extreme_levels(data: RepeatedMeasures, factor: str) -> dict[str, tuple[str, str]]:
    """For each group, the levels of `factor` with the lowest and the highest measured mean."""
    axis, levels = list(data.within).index(factor), data.within[factor]
    found = {}
    for group, cells in zip(data.group_labels, cell_means(data), strict=True):
        means = mean_of_seen(_along(cells[None], axis), 1)
        found[group] = levels[np.nanargmin(means)], levels[np.nanargmax(means)]
    return found


def residuals(curve: GrowthCurve, factor: str, most: int) -> Residuals:
    """At most `most` residuals, always the same ones."""
    from statsmodels.nonparametric.smoothers_lowess import lowess

    data, left = solution_of(curve).data, curve.residuals
    axis, seen = list(data.within).index(factor), np.flatnonzero(~np.isnan(left))
    points = np.sort(np.random.default_rng(0).permutation(seen)[:most])
    units, *places = np.unravel_index(points, left.shape)
    y, fitted = left.flat[points], (data.values - left).flat[points]
    with np.errstate(all="ignore"):
        smooth = lowess(y, fitted.round(12), it=0, delta=np.ptp(fitted) / 50).T
    return Residuals(y, units, places[axis], fitted, smooth, mean_of_seen(_along(left, axis), 1))


def _mean_residuals(curve: GrowthCurve) -> Array:
    """(groups, n1, ..., nJ). Unlike the raw means less the curves, it allows for covariates."""
    data, left = solution_of(curve).data, curve.residuals
    return np.stack([mean_of_seen(left[data.groups == g], 0) for g in range(data.n_groups)])


def _along(x: Array, axis: int) -> Array:
    """(levels, everything else), for the repeated factor on `axis`."""
    return np.moveaxis(x, 1 + axis, 0).reshape(x.shape[1 + axis], -1)
