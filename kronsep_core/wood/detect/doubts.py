"""Rings to check by eye, within one radius and between the radii of a disc."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import median_filter

from kronsep_core.text import count
from kronsep_core.wood.detect.alignment import align, detrended
from kronsep_core.wood.detect.falls import REACH, Falls, Yardstick
from kronsep_core.wood.detect.profile import Floats, Indices, Profile, highest, local_widths, runs

Kind = Literal["gap", "crack", "speck", "missed", "weak", "width"]
_Place = tuple[float, Kind, str]  # in samples

_WEAK = 0.1  # a limit with less strength than this to spare is doubtful
_NEAR_MISS = 0.05  # and so is another fall that lacks less than this
_CRACK = 0.8  # of the usual depth of a limit: how far below the earlywood a crack reaches
_SPECK = 1.5  # and how far above the latewood a speck does
_ODD_WIDTH = 2.5  # times as wide, or as narrow, as both neighbours
_ALIGNED_RINGS = range(4, 1501)  # with fewer or more, only the counts are compared


@dataclass(frozen=True)
class Doubt:
    """A place to check: the ring (0 at the pith), mm from sample 0, and a plain sentence."""

    ring: int
    position_mm: float
    kind: Kind
    reason: str


@dataclass(frozen=True)
class Disagreement:
    """A radius that disagrees with `reference`, another radius of its disc.

    `ring` (0 at the pith) and `position_mm` (the sum of the widths up to its middle) give the
    likely place on `radius`; both are None where the widths point to no one place.
    """

    radius: str
    reference: str
    kind: Literal["missing", "extra", "pattern"]
    ring: int | None
    position_mm: float | None
    reason: str


def doubtful_rings(
    density: ArrayLike, step_mm: float, limits: ArrayLike, *, smoothing_mm: float | None = None
) -> list[Doubt]:
    """Flag rings to check, given the limits between rings in samples, detected or corrected.

    A ring gets one doubt at most, the gravest. They are listed from the pith.
    """
    profile = Profile(density, step_mm, smoothing_mm)
    if profile.contrast == 0:
        return []
    at = np.sort(np.clip(np.asarray(limits, dtype=float), 0, profile.size - 1))
    places = list(_gaps(profile, at, step_mm))
    if at.size >= 2:
        places += [*_falls(profile, at), *_odd_widths(at)]
    doubts: dict[int, Doubt] = {}
    for sample, kind, reason in places:
        ring = int(np.searchsorted(at, sample))
        doubts.setdefault(ring, Doubt(ring, float(sample * step_mm), kind, reason))
    return [doubts[ring] for ring in sorted(doubts)]


def _gaps(profile: Profile, limits: Floats, step_mm: float) -> Iterator[_Place]:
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
    profile = Profile(density, step_mm, smoothing_mm)
    yardstick, own, others = _sorted_falls(
        profile, np.clip(np.asarray(limits, float), 0, profile.size - 1)
    )
    (_, strength, needed), (at, faint, wanted) = yardstick.weigh(own), yardstick.weigh(others)
    return Weighed(strength / needed, others.top, at, faint / wanted)


def _sorted_falls(profile: Profile, limits: Floats) -> tuple[Yardstick, Falls, Falls]:
    """The yardstick that these limits give, their falls, and the other falls."""
    values = profile.smoothed(REACH * local_widths(profile, limits))
    edges = np.concatenate([[0], limits, [profile.size - 1]])
    middles, at = ((edges[1:] + edges[:-1]) / 2).astype(np.intp), limits.astype(np.intp)
    stops = np.minimum(middles[1:] + 2, profile.size)
    own = Falls(highest(values, middles[:-1], at + 1), highest(-values, at, stops))
    yardstick = Yardstick(profile, own)
    others = yardstick.candidates()
    holds = np.searchsorted(limits, others.foot, "right") - np.searchsorted(limits, others.top)
    return yardstick, own, others[np.flatnonzero(holds == 0)]


def _falls(profile: Profile, limits: Floats) -> Iterator[_Place]:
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


def _cracks(yardstick: Yardstick, limits: Indices) -> Iterator[_Place]:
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


def compare_radii(widths: Mapping[str, ArrayLike]) -> list[Disagreement]:
    """Report the radii of one disc that disagree, given each one's widths in mm, pith to bark.

    The radii end in the same year. A ring that is marked as missing has a width of 0.
    """
    series = {name: np.asarray(values, dtype=float) for name, values in widths.items()}
    if len(series) < 2:
        return []
    reference = _most_typical(series)
    return [
        found
        for name, values in series.items()
        if name != reference
        for found in _compare(name, values, reference, series[reference])
    ]


def _can_align(widths: Floats) -> bool:
    return widths.size in _ALIGNED_RINGS and np.count_nonzero(widths > 0) in _ALIGNED_RINGS


def _most_typical(series: dict[str, Floats]) -> str:
    """Of the radii with the median count, the one whose widths are most like the rest of them."""
    median = sorted(values.size for values in series.values())[len(series) // 2]
    names = [name for name, values in series.items() if values.size == median]
    usable = [name for name in names if _can_align(series[name])]
    if len(usable) < 3:
        return names[0]
    patterns = np.nan_to_num([detrended(series[name])[0] for name in usable])
    return usable[np.abs(patterns - np.median(patterns, axis=0)).sum(axis=1).argmin()]


def _compare(name: str, widths: Floats, reference: str, theirs: Floats) -> Iterator[Disagreement]:
    surplus = widths.size - theirs.size
    counts = f"{name} has {count(widths.size, 'ring')} and {reference} has {theirs.size:,}."
    if surplus == 0:
        counts = f"{name} has as many rings as {reference}, but not the same pattern of widths."
    comparable = _can_align(widths) and _can_align(theirs)
    match = align(widths, theirs) if comparable else None
    if match is None or not match.agree:
        if surplus or match:
            reason = f"{counts} The widths point to no one place."
            yield Disagreement(name, reference, _kind(surplus), None, None, reason)
        return
    if match.at_pith:
        which = count(abs(match.at_pith), "ring") + (" more" if match.at_pith > 0 else " fewer")
        reason = f"{counts} {name} probably has {which} next to the pith."
        yield Disagreement(name, reference, _kind(match.at_pith), 0, float(widths[0] / 2), reason)
    middles = np.cumsum(widths) - widths / 2
    for ring, change in match.edits:
        here, there = ("false", "missed") if change > 0 else ("missed", "false")
        what = count(abs(change), f"{here} ring")
        reason = f"{counts} The widths point to {what} here, or as many {there} on {reference}."
        yield Disagreement(name, reference, _kind(change), ring, float(middles[ring]), reason)


def _kind(surplus: int) -> Literal["missing", "extra", "pattern"]:
    return "extra" if surplus > 0 else "missing" if surplus < 0 else "pattern"
