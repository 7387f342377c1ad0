"""The drops in density along a profile, and the odds that each one ends a ring.

A drop is judged against the ring limits near it, since their depth and the width of the rings
change along a core. The manual's page on ring detection gives the method and its accuracy.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit

from kronsep_core.wood.detect.profile import (
    Floats,
    Indices,
    SmoothedProfile,
    find_drops,
    highest,
    local_widths,
    nearby_mean,
)
from kronsep_core.wood.detect.ring_sequences import RingSequences

REACH = 0.02  # of the local ring width: the smoothing to each side
_DEEP, _FAINT = 0.3, 0.1  # of the profile's contrast: the depths that a first guess asks for
_NEAR, _AROUND = 1.25, 5.0  # rings: the spreads of the weights that say what is usual at a place
_OUTLIER = 1.5  # times the deepest of a limit's six neighbours: the most that it counts for
_RIPPLE = 0.14  # of the usual depth of a sharp limit: a smaller rise or drop is ignored
_SHARP = 12  # a ring is sharp if it is this many times as long as its drop
_SIDE = 0.15  # of the local ring width: the wood that is averaged on each side of a drop
_MINOR = 0.35  # of the usual depth: a shallower drop is a minor one
_CLEAN = 0.05  # wood is clean if minor drops are a smaller share of its drops than about this
_HOPELESS = -7.0  # a drop with lower log odds is not tried as a limit


class Weights(NamedTuple):
    """What each trait of a drop adds to its log odds of being a ring limit.

    The traits are defined in `LocalScale.traits`. The last weight is that of `RingSequences`.
    """

    constant: float = 0.0
    depth: float = 0.0
    near_depth: float = 0.0
    slope: float = 0.0
    step: float = 0.0
    blur: float = 0.0
    clean: float = 0.0
    shallow_in_clutter: float = 0.0
    width_cost: float = 0.0


# Fitted to marked cores by ``python tests/validation/detection.py fit``.
WEIGHTS = Weights(
    constant=-1.4,
    depth=1.1,
    near_depth=4.1,
    slope=2.1,
    step=3.7,
    blur=2.2,
    clean=2.1,
    shallow_in_clutter=-3.6,
    width_cost=0.9,
)
# These only pick the limits that set the local scale: drops half as deep as is usual, or less under
# blur. They are strict because a false ring among those limits would make others look usual.
_PROVISIONAL = Weights(constant=-5, depth=10, blur=4, width_cost=1.2)


@dataclass(frozen=True, eq=False)
class DensityDrops:
    """Drops in density, in order: the samples at which each starts and ends."""

    top: Indices
    foot: Indices

    def __getitem__(self, chosen: Indices | slice) -> DensityDrops:
        return DensityDrops(self.top[chosen], self.foot[chosen])


class LocalScale:
    """The usual ring width, and the usual look of a ring limit, all along a profile.

    They are taken from `limits`, one or more drops that are believed to end rings.

    Attributes
    ----------
    widths, values : ndarray
        For every sample: the usual ring width in samples, and the smoothed profile.
    limits : DensityDrops
        As given.
    """

    def __init__(self, profile: SmoothedProfile, limits: DensityDrops):
        self.widths = local_widths(profile, limits.top)
        self.values = profile.smoothed(REACH * self.widths)
        self._descent = -np.diff(self.values, append=self.values[-1])
        self.limits = limits
        self._marks, depth, slope = self._measure(limits)
        self._depth, self._slope = _without_outliers(depth), _without_outliers(slope)

    def _measure(self, drops: DensityDrops) -> tuple[Indices, Floats, Floats]:
        """Where each drop is steepest, its depth, and that slope."""
        at = highest(self._descent, drops.top, drops.foot)
        depth = self.values[drops.top] - self.values[drops.foot]
        return at, np.maximum(depth, 1e-9), np.maximum(self._descent[at], 1e-12)

    def _usual(self, of_limits: Floats, at: Indices | int, spread: float = _AROUND) -> Floats:
        """The mean of a quantity over the limits around `at`.

        Deep limits count most, so that a few false rings cannot lower the standard.
        """
        weight = self._depth**2
        means = nearby_mean(weight * of_limits, spread) / nearby_mean(weight, spread)
        return np.asarray(np.interp(at, self._marks, means))

    def depth(self, at: Indices | int) -> Floats:
        """The usual depth of the few limits nearest to `at`."""
        return self._usual(self._depth, at, _NEAR)

    def _sharpness(self, at: Indices) -> Floats:
        """1 for sharp rings, and less where the drop takes up more of the ring."""
        lengths = self.widths[self._marks] * self._slope / self._depth
        return np.minimum(self._usual(lengths, at, _NEAR) / _SHARP, 1)

    def candidates(self) -> DensityDrops:
        """Every drop that is more than a ripple. Blur flattens ripples, so there less will do."""
        ripple = _RIPPLE * self._sharpness(self._marks) ** 0.75 * self.depth(self._marks)
        least = np.interp(np.arange(self.values.size), self._marks, ripple)
        return DensityDrops(*find_drops(self.values, least))

    def _step(self, at: Indices) -> Floats:
        """The mean density just before each place, less that just after it."""
        totals, size = np.append(0.0, np.cumsum(self.values)), self.values.size
        middle, side = np.minimum(at + 1, size - 0.5), np.maximum(_SIDE * self.widths[at], 1)
        bounds = np.clip([middle - side, middle, middle + side], 0, size)
        sums = np.interp(bounds, np.arange(size + 1), totals)
        before, after = np.diff(sums, axis=0) / np.diff(bounds, axis=0)
        return np.asarray(before - after)

    def traits(self, drops: DensityDrops) -> tuple[Indices, Floats]:
        """Where each drop is steepest, and one row of its traits in the order of `Weights`.

        All are free of the unit and the offset of the density, and are clipped so that no single
        trait can decide.
        """
        at, depth, slope = self._measure(drops)
        usual_depth = self._usual(self._depth, at)
        relative_depth = np.minimum(depth / usual_depth, 1.5)
        # A false ring is often a narrow spike, or is followed by denser wood than earlywood.
        step = self._step(at) - self._usual(_without_outliers(self._step(self._marks)), at)
        # Wood with many minor drops is prone to false rings. Without them a shallow drop is
        # more likely a faint ring.
        clutter = nearby_mean((relative_depth < _MINOR).astype(float), 15)
        columns = (
            np.ones(at.size),
            relative_depth,
            np.minimum(depth / self.depth(at), 1.5),
            np.minimum(slope / self._usual(self._slope, at), 1.5),
            np.clip(step / usual_depth, -1.5, 1.5),
            -np.log(self._sharpness(at)),  # Blur wipes out false rings and weakens true ones.
            np.exp(-clutter / _CLEAN),
            clutter * (1 - relative_depth),
        )
        return at, np.column_stack(columns)


def _without_outliers(values: Floats) -> Floats:
    """Cut down a value that stands far above its neighbours, as the drop into a crack does."""
    if values.size < 4:
        return values
    around = sliding_window_view(np.pad(values, 3), 7)[:, [0, 1, 2, 4, 5, 6]]
    return np.minimum(values, _OUTLIER * around.max(axis=1))


def first_guess(profile: SmoothedProfile) -> DensityDrops:
    """The deep drops, and shallower ones too if the rings between those hold no such drops."""
    values, most = profile.fine, _DEEP * profile.contrast
    deep = DensityDrops(*find_drops(values, most))
    if deep.top.size < 4:
        return deep
    top, foot = find_drops(values, _FAINT * profile.contrast / 2)
    depth = values[top] - values[foot]
    minor = ~np.isin(top, deep.top)
    deepest_minor = np.zeros(deep.top.size + 1)  # within each ring
    np.maximum.at(deepest_minor, np.searchsorted(deep.top, top[minor]), depth[minor])
    least = max(2 * np.quantile(deepest_minor, 0.75), _FAINT * profile.contrast)
    return DensityDrops(*find_drops(values, least)) if least < most else deep


def local_scale(profile: SmoothedProfile) -> LocalScale | None:
    """The scale that the profile's clearest limits give, or None if it has no drop.

    The deepest drops give a first scale, by which the limits are chosen anew, twice at most.
    """
    limits = first_guess(profile)
    if limits.top.size == 0:
        return None
    scale = LocalScale(profile, limits)
    for _ in range(2):
        chosen = WeighedDrops(scale, _PROVISIONAL).limits()
        if chosen.top.size == 0 or np.array_equal(chosen.top, limits.top):
            break
        limits, scale = chosen, LocalScale(profile, chosen)
    return scale


class WeighedDrops:
    """The drops that could be limits, with the samples where they are steepest, and their odds."""

    def __init__(self, scale: LocalScale, weights: Weights = WEIGHTS) -> None:
        self.drops = scale.candidates()
        self.at, self.log_odds = self.drops.top, np.empty(0)
        if self.at.size:
            self.at, traits = scale.traits(self.drops)
            self.log_odds = traits @ np.array(weights[:-1])
        self._tried = np.flatnonzero(self.log_odds > _HOPELESS)
        self._sequences = None
        if self._tried.size >= 3:  # With fewer there are no two widths to compare.
            at, log_odds = self.at[self._tried].astype(float) + 1, self.log_odds[self._tried]
            self._sequences = RingSequences(at, log_odds, scale.values.size + 1, weights.width_cost)

    def limits(self) -> DensityDrops:
        """The drops that make the likeliest sequence of rings."""
        if self._sequences is None:
            return self.drops[np.flatnonzero(self.log_odds > 0)]
        return self.drops[self._tried[self._sequences.best()]]

    def probabilities(self) -> Floats:
        """For each drop, the probability that it is a limit."""
        probabilities: Floats = expit(self.log_odds)
        if self._sequences is not None:
            probabilities[self._tried] = self._sequences.probabilities()
        return probabilities
