"""A series of counted rings, as the pattern of wide and narrow years that dating compares.

Within this package rings run from the bark inwards, since the outermost one is trusted.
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
STEPS = (-1, 0, 1, 2)  # the years that a ring adds to the count
LEAST_RINGS = 8
_TREND = 3.0  # rings: the spread of the weights that give the usual value at a ring
_SCALE = 25.0  # and of those that give the usual scatter
_OUTLIER = 2.0  # standard deviations: the most that one ring counts for in either
_LEAST_SCATTER = 0.03
_TRUST_MEASURED, _TRUST_DETECTED = 3.0, 1.5  # people miscount less often than detection does
_WRONG_ZERO = 0.1  # a ring marked as missing is false less often than one that was seen
_WIDTH_EVIDENCE = 3.0  # the most that an odd width adds to the log odds of a miscount


class Peak(NamedTuple):
    """A faint peak that may end a ring of its own.

    `share` of ring `ring` lies on its bark side, and `odds` are the detector's that it does.
    """

    ring: int
    share: float
    odds: float


class Split(NamedTuple):
    """One ring read as several at its faint peaks: their indices, and the weight of the reading."""

    ring: int
    peaks: tuple[int, ...]
    z: tuple[float, ...]
    weight: float


@dataclass(frozen=True, eq=False)
class GrowthPattern:
    """What dating knows of one series.

    Attributes
    ----------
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
    """Student's t on 5 degrees of freedom, with this mean and variance."""
    spread = 1 / (3.6 * variance)
    inverse = np.subtract(z, mean)
    inverse *= inverse
    inverse *= spread
    inverse += 1
    return np.asarray(0.8488 * np.sqrt(spread) / (inverse * inverse * inverse))


def _nearby(values: Floats, spread: float) -> Floats:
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
    rough = _nearby(values, _TREND)
    most = _OUTLIER * _rms(values - rough)
    return _nearby(rough + np.clip(values - rough, -most, most), _TREND)


def _scatter(residuals: Floats, least: float) -> Floats:
    usual = _rms(residuals)
    squares = np.minimum(residuals**2, (1.5 * _OUTLIER * usual) ** 2)
    return np.maximum(np.sqrt(0.8 * _nearby(squares, _SCALE) + 0.2 * usual**2), least)


def pattern(
    widths: Floats,
    densities: Sequence[Floats] = (),
    false_odds: Floats | None = None,
    peaks: Sequence[Peak] = (),
    unseen: Floats | float = 0.0,
) -> GrowthPattern:
    """`false_odds` are the detector's, for the limit on the pith side of each ring, and `unseen`
    are the odds that each ring hides one that the scan cannot show."""
    n = widths.size
    by_chance = np.full(n, 1 / (n + 50))
    miss = by_chance + unseen
    widths = widths / max(_rms(widths), 1e-300)
    floor = FLOOR * np.maximum(_nearby(widths, 2 * _TREND), 0.01)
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
        traits.append(_apart(density - _trend(density), traits))

    def index(relative: Floats | float, ring: slice | int = slice(None)) -> Floats:
        return np.asarray((np.log(relative + FLOOR) - centre[ring]) / scatter[ring])

    # A limit at any place in a ring is as likely as at another: these are the Jacobians.
    inner = np.append(widths[1:], np.nan) / usual
    both = relative + inner
    joined = index(both)
    stretch = scatter * (relative + FLOOR) * (inner + FLOOR) / (both + FLOOR) / (both + FLOOR / 2)
    false = by_chance if false_odds is None else false_odds
    false = false * np.where((relative == 0) != (inner == 0), _WRONG_ZERO, 1)
    join_weight = np.nan_to_num(false * stretch)

    alone = likelihood(np.nan_to_num(traits[0]))
    odds = np.full((len(STEPS), n), -50.0)
    odds[1] = 0
    ratio = likelihood(joined) * stretch / (alone * np.append(alone[1:], 1))
    # Detection has already refused the narrow rings that it doubted.
    odds[0] = _log_odds(false, ratio if false_odds is None else np.minimum(ratio, 1))
    doubled = likelihood(traits[0], index(np.full(n, 2.0)), 0.8)
    odds[2] = _log_odds(miss, doubled / alone + 0.1)
    splits = []
    for ring, group in itertools.groupby(range(len(peaks)), lambda k: peaks[k].ring):
        best = sorted(sorted(group, key=lambda k: -peaks[k].odds)[:3], key=lambda k: peaks[k].share)
        for chosen in (*itertools.combinations(best, 1), *itertools.combinations(best, 2)):
            whole = relative[ring]
            parts = whole * np.diff([0, *(peaks[k].share for k in chosen), 1])
            prior = math.prod(peaks[k].odds for k in chosen)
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
    odds = np.nan_to_num(prior * np.minimum(ratio, np.exp(_WIDTH_EVIDENCE)))
    return np.asarray(np.log(np.maximum(odds, 1e-20)))


def _apart(residuals: Floats, traits: list[Floats]) -> Floats:
    """The part of a density that the traits before it do not tell, standardised."""
    for trait in traits:
        known = ~np.isnan(residuals + trait)
        slope = residuals[known] @ trait[known] / (trait[known] @ trait[known] + 1e-12)
        residuals = residuals - slope * trait
    return residuals / _scatter(residuals, 1e-12)
