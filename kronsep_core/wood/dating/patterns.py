"""A series of counted rings, as the pattern of wide and narrow years that dating compares.

Throughout this package rings run from the bark inwards, since the outermost one is trusted. The
manual's page on the method of cross-dating describes the model.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.intp]

FLOOR = 0.5  # of the usual width: added before the logarithm, so that zeros stay finite
CLIP = 3.0  # standard deviations: the most that one ring counts for in the master
# The years that a ring adds to the count: it is false, sound, or holds two or three years.
STEPS = (-1, 0, 1, 2)
LEAST_RINGS = 8
_TREND = 3.0  # rings: the spread of the weights that give the usual value at a ring
_SCALE = 25.0  # and of those that give the usual scatter
_OUTLIER = 2.0  # standard deviations: the most that one ring counts for in either
_LEAST_SCATTER = 0.03  # of the log widths, so that very even rings get no large indices
# The log likelihood that corrections must gain before any is proposed.
_TRUST_MEASURED, _TRUST_DETECTED = 3.0, 1.5  # people miscount less often than detection does
_WRONG_ZERO = 0.1  # a ring marked as missing is false less often than one that was seen
_WIDTH_EVIDENCE = 3.0  # the most that an odd width adds to the log odds of a miscount


class Peak(NamedTuple):
    """A faint latewood peak inside ring number `ring`, which may end a ring of its own.

    `share` is the part of that ring on its bark side. `odds` are detection's that it ends a ring.
    """

    ring: int
    share: float
    odds: float


class Split(NamedTuple):
    """One ring read as several, parted at some of its faint `peaks`.

    `z` has the width index of each part, and `weight` the prior odds of this reading.
    """

    ring: int
    peaks: tuple[int, ...]
    z: tuple[float, ...]
    weight: float


@dataclass(frozen=True, eq=False)
class GrowthPattern:
    """What dating knows of one series.

    Attributes
    ----------
    widths : ndarray
        In units of their root mean square.
    z : ndarray (traits, rings)
        The width, then each density, less its trend and in standard deviations. NaN if unknown.
    centre, scatter : ndarray
        A ring with index z is ``exp(centre + scatter * z) - FLOOR`` times the usual width.
    joined, join_weight : ndarray
        The index of each ring together with the next, and the weight of that reading.
    miss, false : ndarray
        The odds that a ring hides another with no peak to show it, and that its inner limit is
        false, before its width is looked at.
    trust : float
        The log likelihood that corrections must gain before any is proposed.
    odds : ndarray (4, rings)
        The log odds of each of `STEPS` at each ring, judged without any other series.
    """

    widths: Floats
    z: Floats
    centre: Floats
    scatter: Floats
    joined: Floats
    join_weight: Floats
    peaks: Sequence[Peak]
    splits: Sequence[Split]
    miss: Floats
    false: Floats
    trust: float
    odds: Floats

    @property
    def size(self) -> int:
        return self.widths.size

    @cached_property
    def halves(self) -> Floats:
        """The indices of the later and the earlier part of each ring at its best faint peak."""
        halves = np.full((2, self.size), np.nan)
        for split in sorted(self.splits, key=lambda split: split.weight):
            if len(split.z) == 2 and split.weight > self.miss[split.ring]:
                halves[:, split.ring] = split.z
        return halves


def likelihood(z: Floats | float, mean: Floats | float = 0, variance: Floats | float = 1) -> Floats:
    """The density of Student's t on 5 degrees of freedom, with this mean and variance.

    Its heavy tails keep one odd ring from deciding a date. The scale is a little wider than the
    variance calls for, and the constant is 8 / (3π). This is the innermost step of dating, so it
    works in place.
    """
    spread = 1 / (3.6 * variance)
    inverse = np.subtract(z, mean)
    inverse *= inverse
    inverse *= spread
    inverse += 1
    return np.asarray(0.8488 * np.sqrt(spread) / (inverse * inverse * inverse))


def _neighbours_mean(values: Floats, spread: float) -> Floats:
    """The weighted mean of the known values around each one, without itself."""
    half = int(3 * spread)
    kernel = np.exp(-0.5 * (np.arange(-half, half + 1) / spread) ** 2)
    kernel[half] = 1e-6
    known = ~np.isnan(values)
    total = np.convolve(np.where(known, values, 0), kernel)[half:-half]
    return total / np.maximum(np.convolve(known, kernel)[half:-half], 1e-12)


def _rms(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(np.sqrt(known @ known / known.size)) if known.size else 0.0


def _trend(values: Floats) -> Floats:
    """The usual value at each ring: a local mean, taken again with its outliers pulled in."""
    rough = _neighbours_mean(values, _TREND)
    most = _OUTLIER * _rms(values - rough)
    return _neighbours_mean(rough + np.clip(values - rough, -most, most), _TREND)


def _scatter(residuals: Floats, least: float) -> Floats:
    """The local standard deviation, drawn a fifth of the way to that of the whole series."""
    usual = _rms(residuals)
    squares = np.minimum(residuals**2, (1.5 * _OUTLIER * usual) ** 2)
    return np.maximum(np.sqrt(0.8 * _neighbours_mean(squares, _SCALE) + 0.2 * usual**2), least)


def pattern(
    widths: Floats,
    densities: Sequence[Floats] = (),
    false_odds: Floats | None = None,
    peaks: Sequence[Peak] = (),
    unseen: Floats | float = 0.0,
) -> GrowthPattern:
    """The growth pattern of a series, whose rings are given from the bark.

    Parameters
    ----------
    widths, densities : ndarray, and a sequence of them
        For each ring; NaN where it was not measured.
    false_odds : ndarray, optional
        For a scan, detection's odds that the limit on the pith side of each ring is false.
    peaks : sequence of Peak
        For a scan, in the order of their rings.
    unseen : ndarray or float
        The odds that each ring hides another that the scan cannot show.
    """
    n = widths.size
    by_chance = np.full(n, 1 / (n + 50))  # somewhat under one miscount of each kind in a series
    miss = by_chance + unseen
    widths = widths / max(_rms(widths), 1e-300)

    # The width index: the log of each width over the usual width there, standardised.
    floor = FLOOR * np.maximum(_neighbours_mean(widths, 2 * _TREND), 0.01)
    years = np.ones(n)  # that each ring holds, going by its faint peaks
    for peak in peaks:
        years[peak.ring] += peak.odds / (1 + peak.odds)
    usual = np.maximum(np.exp(_trend(np.log(widths / years + floor))) - floor, floor)
    relative = widths / usual
    logs = np.log(relative + FLOOR)
    centre = np.full(n, np.log(1 + FLOOR))
    scatter = _scatter(logs - centre, _LEAST_SCATTER)
    traits = [(logs - centre) / scatter]
    for density in densities:
        traits.append(_partial_index(density - _trend(density), traits))

    def index(relative: Floats | float, ring: slice | int = slice(None)) -> Floats:
        return np.asarray((np.log(relative + FLOOR) - centre[ring]) / scatter[ring])

    # A false limit joins a ring to the next one inwards. It is as likely at one place in the ring
    # as at another, and the Jacobian carries that uniform density over to the scale of the indices.
    inner = np.append(widths[1:], np.nan) / usual
    both = relative + inner
    joined = index(both)
    jacobian = scatter * (relative + FLOOR) * (inner + FLOOR) / (both + FLOOR) / (both + FLOOR / 2)
    false = by_chance if false_odds is None else false_odds
    false = false * np.where((relative == 0) != (inner == 0), _WRONG_ZERO, 1)
    join_weight = np.nan_to_num(false * jacobian)

    # The odds of each step without a master: two very narrow rings may be one, and a very wide
    # ring may be two.
    alone = likelihood(np.nan_to_num(traits[0]))
    odds = np.full((len(STEPS), n), -50.0)
    odds[1] = 0
    ratio = likelihood(joined) * jacobian / (alone * np.append(alone[1:], 1))
    # Detection has already refused the narrow rings that it doubted.
    odds[0] = _log_odds(false, ratio if false_odds is None else np.minimum(ratio, 1))
    doubled = likelihood(traits[0], index(np.full(n, 2.0)), 0.8)
    odds[2] = _log_odds(miss, doubled / alone + 0.1)

    # A ring may be split at one or two of its three likeliest faint peaks.
    splits = []
    for ring, group in itertools.groupby(range(len(peaks)), lambda k: peaks[k].ring):
        best = sorted(sorted(group, key=lambda k: -peaks[k].odds)[:3], key=lambda k: peaks[k].share)
        for chosen in (*itertools.combinations(best, 1), *itertools.combinations(best, 2)):
            whole = relative[ring]
            parts = whole * np.diff([0, *(peaks[k].share for k in chosen), 1])
            prior = math.prod(peaks[k].odds for k in chosen)
            # The Jacobian from the parts' indices to the index of the whole ring.
            weight = (whole + FLOOR) / np.prod(parts + FLOOR)
            weight *= ((whole + FLOOR / 2) / scatter[ring]) ** len(chosen)
            z = index(parts, ring)
            splits.append(Split(ring, chosen, tuple(z), float(prior * weight)))
            own = _log_odds(prior, weight * np.prod(likelihood(z)) / alone[ring])
            odds[1 + len(chosen), ring] = np.logaddexp(odds[1 + len(chosen), ring], own)
    trust = _TRUST_MEASURED if false_odds is None else _TRUST_DETECTED
    z = np.array(traits)
    return GrowthPattern(
        widths, z, centre, scatter, joined, join_weight, peaks, splits, miss, false, trust, odds
    )


def _log_odds(prior: Floats | float, ratio: Floats) -> Floats:
    """The prior odds times a capped likelihood ratio, as a finite logarithm."""
    odds = np.nan_to_num(prior * np.minimum(ratio, np.exp(_WIDTH_EVIDENCE)))
    return np.asarray(np.log(np.maximum(odds, 1e-20)))


def _partial_index(residuals: Floats, traits: list[Floats]) -> Floats:
    """A detrended density less its regression on the traits before it, standardised.

    Wide rings tend to be light, and that should not count as evidence twice.
    """
    for trait in traits:
        known = ~np.isnan(residuals + trait)
        slope = residuals[known] @ trait[known] / (trait[known] @ trait[known] + 1e-12)
        residuals = residuals - slope * trait
    return residuals / _scatter(residuals, 1e-12)
