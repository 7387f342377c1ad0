"""Find each ring's latewood peak in a density profile, and place the limits between rings."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from kronsep_core.wood.detect.density_drops import (
    REACH,
    WEIGHTS,
    LocalScale,
    WeighedDrops,
    Weights,
    local_scale,
)
from kronsep_core.wood.detect.profile import (
    Floats,
    Indices,
    SmoothedProfile,
    highest,
    local_widths,
    middle_of_ties,
    runs,
)

# The rise after the last drop that shows one more ring, as a share of the usual depth of a limit.
# A smaller one will do over a quarter of a ring's width: the tree was cored while that ring grew.
_LAST_RISE, _UNFINISHED_RISE = 0.55, 0.2
# A gap hides a limit if the density falls across it by this share of the usual depth, and the ring
# around it has this many times the usual width.
_HIDDEN_FALL, _HIDDEN_WIDTH = 0.1, 1.4
_FALL_REACH = 0.06  # of the local ring width: the smoothing that finds the steepest fall


def detect_peaks(
    density: ArrayLike,
    step_mm: float,
    *,
    smoothing_mm: float | None = None,
    weights: Weights = WEIGHTS,
) -> Indices:
    """Find the latewood peak of every ring in a pith-to-bark profile, as sorted sample indices.

    A ring ends in a drop from latewood to earlywood. Every drop is weighed against the clear limits
    near it, and the likeliest sequence of rings is taken. A ring's peak is the top of its drop.

    Parameters
    ----------
    density : array_like
        In any unit. NaN marks a gap, and no peak is put in one.
    step_mm : float
    smoothing_mm : float, optional
        The standard deviation of the smoothing. By default it follows the noise and the
        local ring width.
    weights : Weights
        For validation, which scores each tree by weights that were fitted without it.
    """
    profile = SmoothedProfile(density, step_mm, smoothing_mm)
    if profile.contrast == 0:
        return np.empty(0, np.intp)
    scale = local_scale(profile)
    if scale is None:  # One ring at most, whose peak is the highest place.
        top = np.argmax(profile.fine, keepdims=True)
        return _summits(profile, top[top > 0], np.ones(1))
    limits = WeighedDrops(scale, weights).limits()
    if limits.top.size == 0:
        limits = scale.limits
    tops = np.append(limits.top, _last_peak(scale, limits.foot[-1]))
    tops = np.union1d(tops, _hidden_peaks(profile, scale, tops))
    return _summits(profile, tops, REACH * scale.widths[tops])


def _last_peak(scale: LocalScale, foot: int) -> Indices:
    """The peak of a ring after the last drop, if the density rises enough to show one."""
    tail = scale.values[foot:]
    rise = (tail - np.minimum.accumulate(tail)) / scale.depth(foot)
    needed = _UNFINISHED_RISE if tail.size > scale.widths[foot] / 4 else _LAST_RISE
    if rise.max() <= needed:
        return np.empty(0, np.intp)
    return foot + np.argmax(rise, keepdims=True)


def _hidden_peaks(profile: SmoothedProfile, scale: LocalScale, tops: Indices) -> Indices:
    """The sample before each gap that hides a limit: the density falls across the gap, and the
    ring about it is too wide for one."""
    found, widths = [], np.diff(tops)
    for first, stop in runs(profile.gaps):
        ring = int(np.searchsorted(tops, first)) - 1
        if not (0 <= ring < widths.size and widths.size > 2 and stop < tops[ring + 1]):
            continue
        usual = np.median(np.delete(widths[max(ring - 2, 0) : ring + 3], min(ring, 2)))
        fall = (profile.fine[first - 1] - profile.fine[stop]) / scale.depth(first)
        room = min(stop - first, first - tops[ring]) > usual / 4
        if room and fall > _HIDDEN_FALL and widths[ring] > _HIDDEN_WIDTH * usual:
            found.append(first - 1)
    return np.array(found, dtype=np.intp)


def _summits(profile: SmoothedProfile, tops: Indices, reach: Floats) -> Indices:
    """Undo the shift that smoothing gives a lopsided peak, and keep the peaks out of gaps."""
    near = np.ceil(reach).astype(np.intp)
    found = highest(
        profile.fine, np.maximum(tops - near, 0), np.minimum(tops + near + 1, profile.size)
    )
    known = np.flatnonzero(~profile.gaps)
    nearest = np.interp(middle_of_ties(profile.fine, found), known, np.arange(known.size))
    return np.unique(known[np.rint(nearest).astype(np.intp)])


def place_limits(
    density: ArrayLike,
    step_mm: float,
    peaks: ArrayLike,
    *,
    rule: Literal["fraction", "steepest"] = "fraction",
    fraction: float = 0.32,
    smoothing_mm: float | None = None,
) -> Floats:
    """Place one limit, in samples, between each pair of neighbouring peaks (sample indices)."""
    index = np.asarray(peaks, dtype=float)
    if rule == "fraction" or index.size < 2:
        return index[:-1] + fraction * np.diff(index)
    return _steepest(
        SmoothedProfile(density, step_mm, smoothing_mm), np.rint(index).astype(np.intp)
    )


def _steepest(profile: SmoothedProfile, peaks: Indices) -> Floats:
    """The steepest place between each peak and the earlywood after it, to part of a sample.

    It is found on a smoothed profile, where noise cannot win, and refined on the fine one.
    """
    reach = _FALL_REACH * local_widths(profile, peaks)
    values = profile.smoothed(reach)
    starts, stops = peaks[:-1], peaks[1:]
    feet = highest(-values, starts, stops)
    rough = highest(-np.diff(values), starts, feet)
    near = np.ceil(reach[rough]).astype(np.intp)
    descent = -np.diff(profile.fine)
    at = highest(descent, np.maximum(rough - near, starts), np.minimum(rough + near + 1, stops))
    # The vertex of the parabola through the steepest slope and its two neighbours.
    before, here, after = (descent.take(at + shift, mode="clip") for shift in (-1, 0, 1))
    bend = 2 * here - before - after
    vertex = np.divide(after - before, 2 * bend, out=np.zeros(at.size), where=bend > 0)
    middle = middle_of_ties(descent, at)
    place = np.where(middle == at, at + np.clip(vertex, -0.5, 0.5), middle) + 0.5
    for first, stop in runs(profile.gaps):  # A limit that a gap hides is put in its middle.
        i = np.searchsorted(starts, first) - 1
        if i >= 0 and stop < stops[i]:
            top, before, after, foot = profile.fine[[starts[i], first - 1, stop, feet[i]]]
            place[i] = (first + stop - 1) / 2 if before - after > (top - foot) / 2 else place[i]
    return np.clip(place, starts + 0.25, stops - 0.25)
