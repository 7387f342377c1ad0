"""Weigh the falls in density against the ring limits near them, and choose those that end rings."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kronsep_core.wood.detect.profile import (
    Floats,
    Indices,
    SmoothedProfile,
    find_falls,
    highest,
    local_widths,
    nearby_mean,
)

REACH = 0.02  # of the local ring width: the smoothing to each side
_DEEP, _FAINT = 0.3, 0.1  # of the profile's contrast: the depths that a first guess asks for
_NEIGHBOURS = 1.25  # rings: the spread of the weights that make a depth or slope "usual"
_OUTLIER = 1.5  # times the deepest of a limit's six neighbours: the most that it counts for
_RIPPLE = 0.25  # of the depth needed: a smaller rise or fall is ignored
_CLEAN = 0.65  # of the strength needed: what will do where no fall nearby is weaker still
_CLUTTERED = 0.25  # the share of such weak falls from which all of it is needed
_CERTAIN = 1.45  # times the strength needed: from here a fall soon outweighs any change of width
_HOPELESS = 0.45  # of the strength needed: a weaker fall is not tried
_LOOK_BACK = 8  # falls


@dataclass(frozen=True)
class Tuning:
    """The constants that decide which falls are limits.

    Attributes
    ----------
    needed : float
        The strength that a limit needs where rings are sharp.
    sharp : float
        Rings are sharp if they are this many times as long as their falls.
    slope_share : float
        Of a fall's strength; its depth gives the rest.
    width_cost : float
        Of the strength needed, for each unit of change in the logarithm of the width.
    """

    needed: float = 0.55
    sharp: float = 12
    slope_share: float = 0.3
    width_cost: float = 0.36


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class DensityDrops:
    """Falls in density, in order: the samples at which each starts and ends."""

    top: Indices
    foot: Indices

    def __getitem__(self, chosen: Indices | slice) -> DensityDrops:
        return DensityDrops(self.top[chosen], self.foot[chosen])


class LocalScale:
    """The usual ring width, and the usual depth and slope of a limit, all along a profile.

    They are taken from `limits`, one or more falls that are believed to end rings.
    """

    def __init__(self, profile: SmoothedProfile, limits: DensityDrops, tuning: Tuning = TUNING):
        self.tuning = tuning
        self.widths = local_widths(profile, limits.top)
        self.values = profile.smoothed(REACH * self.widths)
        self._descent = -np.diff(self.values, append=self.values[-1])
        self._marks, depth, slope = self._measure(limits)
        depth, slope = _without_outliers(depth), _without_outliers(slope)
        # Deep falls count most, so that a few false rings cannot lower the bar.
        weight = depth**2
        total = nearby_mean(weight, _NEIGHBOURS)
        self._depth = nearby_mean(weight * depth, _NEIGHBOURS) / total
        self._slope = nearby_mean(weight * slope, _NEIGHBOURS) / total
        # A sharp, wide ring has room for false rings, so a limit needs more there. In a blurred,
        # narrow one little but a true limit survives, and that is weakened.
        room = self.widths[self._marks] * self._slope / self._depth
        self._needed = tuning.needed * np.minimum(room / tuning.sharp, 1) ** 0.75

    def _measure(self, falls: DensityDrops) -> tuple[Indices, Floats, Floats]:
        at = highest(self._descent, falls.top, falls.foot)
        depth = self.values[falls.top] - self.values[falls.foot]
        return at, np.maximum(depth, 1e-9), np.maximum(self._descent[at], 1e-12)

    def depth(self, at: Indices | int) -> Floats:
        return np.asarray(np.interp(at, self._marks, self._depth))

    def candidates(self) -> DensityDrops:
        """Every fall that is more than a ripple."""
        ripple = _RIPPLE * self._needed * self._depth
        least = np.interp(np.arange(self.values.size), self._marks, ripple)
        return DensityDrops(*find_falls(self.values, least))

    def weigh(self, falls: DensityDrops) -> tuple[Indices, Floats, Floats]:
        """Where each fall is steepest, its strength (1 is usual) and the strength that it needs."""
        at, depth, slope = self._measure(falls)
        depth = depth / self.depth(at)
        slope = slope / np.interp(at, self._marks, self._slope)
        strength = depth + self.tuning.slope_share * (slope - depth)
        return at, strength, np.interp(at, self._marks, self._needed)


def _without_outliers(values: Floats) -> Floats:
    """Cut down a value that stands far above its neighbours, as the fall into a crack does."""
    if values.size < 4:
        return values
    around = sliding_window_view(np.pad(values, 3), 7)[:, [0, 1, 2, 4, 5, 6]]
    return np.minimum(values, _OUTLIER * around.max(axis=1))


def first_guess(profile: SmoothedProfile) -> DensityDrops:
    """The deep falls; and shallower ones too, where the rings between them hold no such falls."""
    values, most = profile.fine, _DEEP * profile.contrast
    deep = DensityDrops(*find_falls(values, most))
    if deep.top.size < 4:
        return deep
    top, foot = find_falls(values, _FAINT * profile.contrast / 2)
    depth = values[top] - values[foot]
    minor = ~np.isin(top, deep.top)
    clutter = np.zeros(deep.top.size + 1)
    np.maximum.at(clutter, np.searchsorted(deep.top, top[minor]), depth[minor])
    least = max(2 * np.quantile(clutter, 0.75), _FAINT * profile.contrast)
    return DensityDrops(*find_falls(values, least)) if least < most else deep


def choose_limits(yardstick: LocalScale) -> DensityDrops:
    """The falls with the most strength to spare, less a cost for sudden changes of ring width."""
    falls = yardstick.candidates()
    at, strength, needed = yardstick.weigh(falls)
    if at.size == 0:
        return falls
    # Where hardly any fall is weak, the wood has few false rings to guard against.
    clutter = nearby_mean((strength < _CLEAN * needed).astype(float), 10)
    merit = strength / needed / np.interp(clutter, (0, _CLUTTERED), (_CLEAN, 1))
    gain = merit - 1 + 4 * np.maximum(merit - _CERTAIN, 0)
    tried = np.flatnonzero(merit > _HOPELESS)
    if tried.size < 3:
        return falls[np.flatnonzero(gain > 0)]
    gain = gain[tried] / yardstick.tuning.width_cost
    return falls[tried[_best_chain(at[tried] + 1, gain, yardstick.values.size + 1)]]


def _width_cost(change: Floats) -> Floats:
    """Quadratic in small changes of the logarithm of the width, and linear in large ones."""
    return np.sqrt(change**2 + 0.25) - 0.5


def _best_chain(at: Indices, gain: Floats, end: int) -> Indices:
    """Dynamic programming over rings: state (i, k) is the ring from fall i - k - 1 to fall i.

    The first and last rings may be cut short, so they cost only if they are too wide.
    """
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
