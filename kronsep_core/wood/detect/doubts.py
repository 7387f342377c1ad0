"""The rings of one radius that the user should check by eye."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import median_filter

from kronsep_core.wood.detect.density_drops import (
    WEIGHTS,
    LocalScale,
    WeighedDrops,
    Weights,
    local_scale,
)
from kronsep_core.wood.detect.places import PlaceKind, PlaceToCheck
from kronsep_core.wood.detect.profile import (
    Floats,
    Indices,
    SmoothedProfile,
    highest,
    local_widths,
    runs,
)

# A place is always listed if the count is wrong there with the first probability. Those down to
# the second are added, the likeliest first, until a share of the rings is listed.
_DOUBTFUL, _WORTH_A_LOOK, _LISTED_SHARE = 0.25, 0.03, 0.2
_SAME_LIMIT = 0.2  # of the narrower ring beside a limit: a drop so near to it is that limit
_CLOSING = 0.25  # of the usual ring width: a drop so near to the bark only closes the last ring
_CRACK = 0.8  # of the usual depth of a limit: how far below the earlywood a crack reaches
_SPECK = 1.5  # and how far above the latewood a speck does
_FEW_SAMPLES, _NARROWER = 12, 0.7  # a ring of so few samples, and this share of its neighbours
_ODD_WIDTH = 2.5  # times as wide, or as narrow, as both neighbours


class _Doubt(NamedTuple):
    """A doubt at a place in samples. Those that have no `probability` are always listed."""

    sample: float
    kind: PlaceKind
    reason: str
    probability: float = 1.0


@dataclass(frozen=True, eq=False)
class WeighedLimits:
    """How detection judges given limits, and the other drops in density.

    Attributes
    ----------
    probability : ndarray
        For each limit, that a ring ends there.
    other_top, other_at, other_probability : ndarray
        For each other drop: the samples at which it starts and is steepest, and the probability
        that a ring ends there.
    places : list
        The rings to check, from the pith, with their distance from sample 0. A ring gets one doubt
        at most, the gravest.
    """

    probability: Floats
    other_top: Indices
    other_at: Indices
    other_probability: Floats
    places: list[PlaceToCheck] = field(default_factory=list)


def doubtful_rings(density: ArrayLike, step_mm: float, limits: ArrayLike) -> list[PlaceToCheck]:
    """The rings to check, given the limits between rings in samples."""
    return weigh_limits(density, step_mm, limits).places


def weigh_limits(
    density: ArrayLike,
    step_mm: float,
    limits: ArrayLike,
    *,
    smoothing_mm: float | None = None,
    weights: Weights = WEIGHTS,
) -> WeighedLimits:
    """Judge the limits between rings, detected or corrected, which are given in samples."""
    profile = SmoothedProfile(density, step_mm, smoothing_mm)
    at = np.sort(np.clip(np.asarray(limits, dtype=float), 0, profile.size - 1))
    no_drops = np.empty(0, np.intp)
    weighed = WeighedLimits(np.zeros(at.size), no_drops, no_drops, np.empty(0))
    if profile.contrast == 0:
        return weighed
    doubts, scale = list(_gaps(profile, at, step_mm)), local_scale(profile)
    if scale and at.size >= 2:
        weighed = _weigh(scale, at, weights)
        doubts += _cracks_and_specks(scale, at.astype(np.intp))
        doubts += sorted(_miscounts(weighed, at, scale.widths), key=lambda d: -d.probability)
        doubts += [*_odd_widths(at), *_barely_resolved(at)]
    places = [
        PlaceToCheck(position_mm=float(d.sample * step_mm), kind=d.kind, reason=d.reason)
        for d in _shortlist(doubts, at)
    ]
    return replace(weighed, places=places)


def _shortlist(doubts: list[_Doubt], limits: Floats) -> list[_Doubt]:
    """The first serious doubt of each ring, and as many lesser ones as the list has room for."""
    rings = np.searchsorted(limits, [doubt.sample for doubt in doubts]).tolist()
    listed: dict[int, _Doubt] = {}
    for ring, doubt in zip(rings, doubts, strict=True):
        if doubt.probability >= _DOUBTFUL:
            listed.setdefault(ring, doubt)
    for ring, doubt in zip(rings, doubts, strict=True):
        has_room = len(listed) + 1 <= _LISTED_SHARE * (limits.size + 1)
        # Whoever checks a ring sees its neighbours too.
        if has_room and listed.keys().isdisjoint((ring - 1, ring, ring + 1)):
            listed[ring] = doubt
    return [listed[ring] for ring in sorted(listed)]


def _gaps(profile: SmoothedProfile, limits: Floats, step_mm: float) -> Iterator[_Doubt]:
    widths = local_widths(profile, limits)
    for first, stop in runs(profile.gaps):
        if first > 0 and stop < profile.size and stop - first >= widths[first] / 5:
            size = f"{(stop - first) * step_mm:.3g} mm"
            yield _Doubt((first + stop - 1) / 2, "gap", f"A gap of {size} may hide a ring limit.")


def _weigh(scale: LocalScale, limits: Floats, weights: Weights) -> WeighedLimits:
    weighed = WeighedDrops(scale, weights)
    drops, probabilities = weighed.drops, weighed.probabilities()

    # A drop belongs to the nearest limit if that lies on it, or close to its steepest point.
    nearest = np.searchsorted((limits[1:] + limits[:-1]) / 2, weighed.at + 0.5)
    widths = np.diff(limits, prepend=0, append=scale.values.size - 1)
    reach = _SAME_LIMIT * np.minimum(widths[:-1], widths[1:])[nearest]
    is_on = (drops.top <= limits[nearest]) & (limits[nearest] <= drops.foot)
    is_close = np.abs(weighed.at + 0.5 - limits[nearest]) <= reach
    # Two close drops whose probabilities add up to more than 1 may enclose a very narrow ring.
    together = np.bincount(nearest, probabilities * (is_on | is_close), limits.size)
    belongs = is_on | (is_close & (together[nearest] < 1 + _WORTH_A_LOOK))
    of_limits = np.bincount(nearest[belongs], probabilities[belongs], limits.size)
    other = ~belongs
    return WeighedLimits(
        np.minimum(of_limits, 1.0), drops.top[other], weighed.at[other], probabilities[other]
    )


def _miscounts(weighed: WeighedLimits, limits: Floats, widths: Floats) -> Iterator[_Doubt]:
    """The drops that may be missed limits, and the limits that may be false."""
    for at, chance in zip(weighed.other_at, weighed.other_probability, strict=True):
        if chance >= _WORTH_A_LOOK and widths.size - at > _CLOSING * widths[at]:
            reason = f"The density drops here, so a ring may be missed ({_in_words(chance)})."
            yield _Doubt(at + 0.5, "missed", reason, chance)
    for at, chance in zip(limits, 1 - weighed.probability, strict=True):
        if chance >= _WORTH_A_LOOK:
            reason = (
                f"This limit is unlike those near it: the ring may be false ({_in_words(chance)})."
            )
            yield _Doubt(max(at - 0.5, 0), "weak", reason, chance)


def _in_words(probability: float) -> str:
    if probability > 0.6:
        return "more likely than not"
    return f"a chance of about 1 in {round(1 / probability)}"


def _cracks_and_specks(scale: LocalScale, limits: Indices) -> Iterator[_Doubt]:
    """Rings whose lowest or highest density lies far beyond that of the rings around them."""
    lowest = highest(-scale.values, limits[:-1], limits[1:])
    floor = scale.values[lowest]
    below = median_filter(floor, 5, mode="mirror") - floor
    for sample in lowest[below > _CRACK * scale.depth(lowest)]:
        reason = "The density is far below the earlywood's: it may be a crack."
        yield _Doubt(sample + 0.5, "crack", reason)
    peaks = highest(scale.values, limits[:-1], limits[1:])
    above = scale.values[peaks] - median_filter(scale.values[peaks], 5, mode="mirror")
    for sample in peaks[above > _SPECK * np.median(scale.values[peaks] - floor)]:
        reason = "The density is far above the latewood's: it may be a knot or grit."
        yield _Doubt(sample, "speck", reason)


def _barely_resolved(limits: Floats) -> Iterator[_Doubt]:
    """Narrow rings of few samples, the narrowest first. Still narrower ones leave no drop."""
    widths = np.diff(limits)
    inner, beside = widths[1:-1], np.sqrt(widths[:-2] * widths[2:])
    narrow = np.flatnonzero((inner <= _FEW_SAMPLES) & (inner < _NARROWER * beside))
    reason = "This ring is barely wider than the scan can show: another may be hidden beside it."
    for i in narrow[np.argsort(inner[narrow] / beside[narrow], kind="stable")]:
        yield _Doubt(limits[i + 1] + inner[i] / 2, "width", reason, _WORTH_A_LOOK)


def _odd_widths(limits: Floats) -> Iterator[_Doubt]:
    widths = np.diff(limits)
    for i in range(1, widths.size - 1):
        narrow, wide = sorted(widths[[i - 1, i + 1]])
        middle = limits[i] + widths[i] / 2
        if widths[i] > _ODD_WIDTH * wide:
            reason = "This ring is far wider than its neighbours: it may be two."
            yield _Doubt(middle, "width", reason)
        elif widths[i] < narrow / _ODD_WIDTH:
            reason = "This ring is far narrower than its neighbours: it may be false."
            yield _Doubt(middle, "width", reason)
