"""Rings to check by eye on one radius, and how strong its limits and other falls are."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import median_filter

from kronsep_core.wood.detect.density_drops import REACH, DensityDrops, LocalScale
from kronsep_core.wood.detect.places import PlaceKind, PlaceToCheck
from kronsep_core.wood.detect.profile import (
    Floats,
    Indices,
    SmoothedProfile,
    highest,
    local_widths,
    runs,
)

_Place = tuple[float, PlaceKind, str]  # in samples

_WEAK = 0.1  # a limit with less strength than this to spare is doubtful
_NEAR_MISS = 0.05  # and so is another fall that lacks less than this
_CRACK = 0.8  # of the usual depth of a limit: how far below the earlywood a crack reaches
_SPECK = 1.5  # and how far above the latewood a speck does
_ODD_WIDTH = 2.5  # times as wide, or as narrow, as both neighbours


def doubtful_rings(
    density: ArrayLike, step_mm: float, limits: ArrayLike, *, smoothing_mm: float | None = None
) -> list[PlaceToCheck]:
    """Flag rings to check, given the limits between rings in samples, detected or corrected.

    A ring gets one doubt at most, the gravest. They are listed from the pith.
    """
    profile = SmoothedProfile(density, step_mm, smoothing_mm)
    if profile.contrast == 0:
        return []
    at = np.sort(np.clip(np.asarray(limits, dtype=float), 0, profile.size - 1))
    places = list(_gaps(profile, at, step_mm))
    if at.size >= 2:
        places += [*_falls(profile, at), *_odd_widths(at)]
    doubts: dict[int, PlaceToCheck] = {}
    for sample, kind, reason in places:
        ring = int(np.searchsorted(at, sample))
        doubts.setdefault(ring, PlaceToCheck("", float(sample * step_mm), reason, kind))
    return [doubts[ring] for ring in sorted(doubts)]


def _gaps(profile: SmoothedProfile, limits: Floats, step_mm: float) -> Iterator[_Place]:
    widths = local_widths(profile, limits)
    for first, stop in runs(profile.gaps):
        if first > 0 and stop < profile.size and stop - first >= widths[first] / 5:
            size = f"{(stop - first) * step_mm:.3g} mm"
            yield (first + stop - 1) / 2, "gap", f"A gap of {size} may hide a ring limit."


@dataclass(frozen=True, eq=False)
class Weighed:
    """How detection judges given limits, and the other falls. A merit of 1 is just enough.

    `faint_top` and `faint_at` are the samples at which each other fall starts and is steepest.
    """

    merit: Floats
    faint_top: Indices
    faint_at: Indices
    faint_merit: Floats


def weigh_limits(
    density: ArrayLike, step_mm: float, limits: ArrayLike, *, smoothing_mm: float | None = None
) -> Weighed:
    """Weigh one or more limits, in samples and in order, and the falls between them."""
    profile = SmoothedProfile(density, step_mm, smoothing_mm)
    yardstick, own, others = _sorted_falls(
        profile, np.clip(np.asarray(limits, float), 0, profile.size - 1)
    )
    (_, strength, needed), (at, faint, wanted) = yardstick.weigh(own), yardstick.weigh(others)
    return Weighed(strength / needed, others.top, at, faint / wanted)


def _sorted_falls(
    profile: SmoothedProfile, limits: Floats
) -> tuple[LocalScale, DensityDrops, DensityDrops]:
    """The yardstick that these limits give, their falls, and the other falls."""
    values = profile.smoothed(REACH * local_widths(profile, limits))
    edges = np.concatenate([[0], limits, [profile.size - 1]])
    middles, at = ((edges[1:] + edges[:-1]) / 2).astype(np.intp), limits.astype(np.intp)
    stops = np.minimum(middles[1:] + 2, profile.size)
    own = DensityDrops(highest(values, middles[:-1], at + 1), highest(-values, at, stops))
    yardstick = LocalScale(profile, own)
    others = yardstick.candidates()
    holds = np.searchsorted(limits, others.foot, "right") - np.searchsorted(limits, others.top)
    return yardstick, own, others[np.flatnonzero(holds == 0)]


def _falls(profile: SmoothedProfile, limits: Floats) -> Iterator[_Place]:
    """Weigh the limits, and the falls between them, as detection does."""
    yardstick, own, others = _sorted_falls(profile, limits)
    yield from _cracks(yardstick, limits.astype(np.intp))

    where, strength, needed = yardstick.weigh(others)
    for i in np.flatnonzero(strength > needed - _NEAR_MISS):
        share = f"{strength[i]:.0%} as strong as the limits near it"
        yield where[i] + 0.5, "missed", f"A fall in density here is {share}: a ring may be missed."

    _, strength, needed = yardstick.weigh(own)
    for i in np.flatnonzero(strength < needed + _WEAK):
        share = f"only {strength[i]:.0%} as strong as those near it"
        yield max(limits[i] - 0.5, 0), "weak", f"This limit is {share}: the ring may be false."


def _cracks(yardstick: LocalScale, limits: Indices) -> Iterator[_Place]:
    lowest = highest(-yardstick.values, limits[:-1], limits[1:])
    floor = yardstick.values[lowest]
    below = median_filter(floor, 5, mode="mirror") - floor
    for sample in lowest[below > _CRACK * yardstick.depth(lowest)]:
        yield sample + 0.5, "crack", "The density is far below the earlywood's: it may be a crack."
    peaks = highest(yardstick.values, limits[:-1], limits[1:])
    above = yardstick.values[peaks] - median_filter(yardstick.values[peaks], 5, mode="mirror")
    for sample in peaks[above > _SPECK * np.median(yardstick.values[peaks] - floor)]:
        yield sample, "speck", "The density is far above the latewood's: it may be a knot or grit."


def _odd_widths(limits: Floats) -> Iterator[_Place]:
    widths = np.diff(limits)
    for i in range(1, widths.size - 1):
        narrow, wide = sorted(widths[[i - 1, i + 1]])
        middle = limits[i] + widths[i] / 2
        if widths[i] > _ODD_WIDTH * wide:
            yield middle, "width", "This ring is far wider than its neighbours: it may be two."
        elif widths[i] < narrow / _ODD_WIDTH:
            yield middle, "width", "This ring is far narrower than its neighbours: it may be false."
