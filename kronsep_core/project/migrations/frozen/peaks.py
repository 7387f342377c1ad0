"""Frozen from release 0.1.0: the peaks, and the limits between them."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from kronsep_core.project.migrations.frozen.falls import (
    REACH,
    Yardstick,
    choose_limits,
    first_guess,
)
from kronsep_core.project.migrations.frozen.profile import (
    Floats,
    Indices,
    Profile,
    highest,
    local_widths,
    middle_of_ties,
)

_ROUNDS = 3
_LAST_RISE = 0.55
_FALL_REACH = 0.06


def detect_peaks(
    density: ArrayLike, step_mm: float, *, smoothing_mm: float | None = None
) -> Indices:
    profile = Profile(density, step_mm, smoothing_mm)
    if profile.contrast == 0:
        return np.empty(0, np.intp)
    limits = first_guess(profile)
    if limits.top.size == 0:
        top = np.argmax(profile.fine, keepdims=True)
        return _summits(profile, top[top > 0], np.ones(1))
    for _ in range(_ROUNDS):
        yardstick = Yardstick(profile, limits)
        earlier, chosen = limits, choose_limits(yardstick)
        limits = chosen if chosen.top.size else earlier
        if np.array_equal(limits.top, earlier.top):
            break
    tops = np.append(limits.top, _last_peak(yardstick, limits.foot[-1]))
    return _summits(profile, tops, REACH * yardstick.widths[tops])


def _last_peak(yardstick: Yardstick, foot: int) -> Indices:
    tail = yardstick.values[foot:]
    rise = (tail - np.minimum.accumulate(tail)) / yardstick.depth(foot)
    long = tail.size > yardstick.widths[foot] / 2
    return foot + np.argmax(rise, keepdims=True)[: int(rise.max() > _LAST_RISE / (1 + long))]


def _summits(profile: Profile, tops: Indices, reach: Floats) -> Indices:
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
    index = np.asarray(peaks, dtype=float)
    if rule == "fraction" or index.size < 2:
        return index[:-1] + fraction * np.diff(index)
    return _steepest(Profile(density, step_mm, smoothing_mm), np.rint(index).astype(np.intp))


def _steepest(profile: Profile, peaks: Indices) -> Floats:
    reach = _FALL_REACH * local_widths(profile, peaks)
    values = profile.smoothed(reach)
    starts, stops = peaks[:-1], peaks[1:]
    feet = highest(-values, starts, stops)
    rough = highest(-np.diff(values), starts, feet)
    near = np.ceil(reach[rough]).astype(np.intp)
    descent = -np.diff(profile.fine)
    at = highest(descent, np.maximum(rough - near, starts), np.minimum(rough + near + 1, stops))
    before, here, after = (descent.take(at + shift, mode="clip") for shift in (-1, 0, 1))
    bend = 2 * here - before - after
    vertex = np.divide(after - before, 2 * bend, out=np.zeros(at.size), where=bend > 0)
    middle = middle_of_ties(descent, at)
    place = np.where(middle == at, at + np.clip(vertex, -0.5, 0.5), middle) + 0.5
    return np.clip(place, starts + 0.25, stops - 0.25)
