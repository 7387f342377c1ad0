"""Frozen from release 0.1.0: the choice of the falls that end rings."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kronsep_core.project.migrations.frozen.profile import (
    Floats,
    Indices,
    Profile,
    find_falls,
    highest,
    local_widths,
    nearby_mean,
)

REACH = 0.02
_DEEP, _FAINT = 0.3, 0.1
_NEIGHBOURS = 1.25
_OUTLIER = 1.5
_SLOPE_SHARE = 0.3
_NEEDED = 0.55
_SHARP = 12
_RIPPLE = 0.25
_CLEAN = 0.65
_CLUTTERED = 0.25
_CERTAIN = 1.45
_WIDTH_COST = 0.36
_HOPELESS = 0.45
_LOOK_BACK = 8


@dataclass(frozen=True, eq=False)
class Falls:
    top: Indices
    foot: Indices

    def __getitem__(self, chosen: Indices | slice) -> Falls:
        return Falls(self.top[chosen], self.foot[chosen])


class Yardstick:
    def __init__(self, profile: Profile, limits: Falls):
        self.widths = local_widths(profile, limits.top)
        self.values = profile.smoothed(REACH * self.widths)
        self._descent = -np.diff(self.values, append=self.values[-1])
        self._marks, depth, slope = self._measure(limits)
        depth, slope = _without_outliers(depth), _without_outliers(slope)
        weight = depth**2
        total = nearby_mean(weight, _NEIGHBOURS)
        self._depth = nearby_mean(weight * depth, _NEIGHBOURS) / total
        self._slope = nearby_mean(weight * slope, _NEIGHBOURS) / total
        room = self.widths[self._marks] * self._slope / self._depth
        self._needed = _NEEDED * np.minimum(room / _SHARP, 1) ** 0.75

    def _measure(self, falls: Falls) -> tuple[Indices, Floats, Floats]:
        at = highest(self._descent, falls.top, falls.foot)
        depth = self.values[falls.top] - self.values[falls.foot]
        return at, np.maximum(depth, 1e-9), np.maximum(self._descent[at], 1e-12)

    def depth(self, at: Indices | int) -> Floats:
        return np.asarray(np.interp(at, self._marks, self._depth))

    def candidates(self) -> Falls:
        ripple = _RIPPLE * self._needed * self._depth
        least = np.interp(np.arange(self.values.size), self._marks, ripple)
        return Falls(*find_falls(self.values, least))

    def weigh(self, falls: Falls) -> tuple[Indices, Floats, Floats]:
        at, depth, slope = self._measure(falls)
        depth = depth / self.depth(at)
        slope = slope / np.interp(at, self._marks, self._slope)
        strength = (1 - _SLOPE_SHARE) * depth + _SLOPE_SHARE * slope
        return at, strength, np.interp(at, self._marks, self._needed)


def _without_outliers(values: Floats) -> Floats:
    if values.size < 4:
        return values
    around = sliding_window_view(np.pad(values, 3), 7)[:, [0, 1, 2, 4, 5, 6]]
    return np.minimum(values, _OUTLIER * around.max(axis=1))


def first_guess(profile: Profile) -> Falls:
    values, most = profile.fine, _DEEP * profile.contrast
    deep = Falls(*find_falls(values, most))
    if deep.top.size < 4:
        return deep
    top, foot = find_falls(values, _FAINT * profile.contrast / 2)
    depth = values[top] - values[foot]
    minor = ~np.isin(top, deep.top)
    clutter = np.zeros(deep.top.size + 1)
    np.maximum.at(clutter, np.searchsorted(deep.top, top[minor]), depth[minor])
    least = max(2 * np.quantile(clutter, 0.75), _FAINT * profile.contrast)
    return Falls(*find_falls(values, least)) if least < most else deep


def choose_limits(yardstick: Yardstick) -> Falls:
    falls = yardstick.candidates()
    at, strength, needed = yardstick.weigh(falls)
    if at.size == 0:
        return falls
    clutter = nearby_mean((strength < _CLEAN * needed).astype(float), 10)
    merit = strength / needed / np.interp(clutter, (0, _CLUTTERED), (_CLEAN, 1))
    gain = merit - 1 + 4 * np.maximum(merit - _CERTAIN, 0)
    tried = np.flatnonzero(merit > _HOPELESS)
    if tried.size < 3:
        return falls[np.flatnonzero(gain > 0)]
    return falls[tried[_best_chain(at[tried] + 1, gain[tried], yardstick.values.size + 1)]]


def _width_cost(change: Floats) -> Floats:
    return _WIDTH_COST * (np.sqrt(change**2 + 0.25) - 0.5)


def _best_chain(at: Indices, gain: Floats, end: int) -> Indices:
    before = np.arange(at.size)[:, None] - np.arange(1, _LOOK_BACK + 1)
    exists, before = before >= 0, np.maximum(before, 0)
    width = np.log(np.where(exists, at[:, None] - at[before], 1))
    own = np.where(exists, gain[:, None], -np.inf)
    follow = own[:, :, None] - _width_cost(width[:, :, None] - width[before])
    best = own + gain[before] - _width_cost(np.maximum(np.log(at[before]) - width, 0))
    opening = best.copy()
    for i in range(2, at.size):
        np.maximum(best[i], (best[before[i]] + follow[i]).max(axis=1), out=best[i])
    closed = best - _width_cost(np.maximum(np.log(end - at)[:, None] - width, 0))
    earlier = (best[before] + follow).argmax(axis=2)
    i, k = divmod(int(closed.argmax()), _LOOK_BACK)
    chain = [i, before[i, k]]
    while best[i, k] > opening[i, k]:
        i, k = before[i, k], earlier[i, k]
        chain.append(before[i, k])
    return np.array(chain[::-1])
