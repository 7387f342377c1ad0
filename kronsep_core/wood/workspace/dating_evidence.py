"""What a radius brings to its dating: widths, densities, and the detector's doubts."""

from dataclasses import dataclass

import numpy as np

from kronsep_core.wood.dating.patterns import Floats, Peak, pattern
from kronsep_core.wood.dating.stand import CountedSeries, is_datable
from kronsep_core.wood.detect.doubts import WeighedLimits, weigh_limits
from kronsep_core.wood.workspace.radius_rings import RingSeries
from kronsep_core.wood.workspace.samples import Samples

_HIDDEN = 0.012  # the share of rings that leave no peak at all
_FAINT = 0.01  # the share of rings that leave only a faint peak
_STRONG_FALSE = 0.01  # false rings that are nearly as strong as true ones, for each ring
_FALSE = 0.004  # the odds that a limit is false although it looks like any other
_ALIKE = 2.0  # two places are about as doubtful if their odds are within this factor
_MOST_ODDS = 1.0  # that detection is wrong at a place, since it chose the likelier reading
_DECIDED = 0.01  # the most odds against a correction that the user has made
_APART = 0.13  # of the distance between two peaks: any closer, and a new one is the same peak
_LAST_DROP = 0.25  # of the outermost ring: a drop there closes it, and hides no other


@dataclass(frozen=True, eq=False)
class Evidence:
    """A radius as dating sees it, and where its faint peaks lie in mm from the pith."""

    series: RingSeries
    counted: CountedSeries
    peaks_mm: Floats


def weighed_limits(work: Samples, s: RingSeries) -> WeighedLimits:
    """Detection's judgement of the limits of a scanned radius, which lie at the steepest drop."""
    limits, step_mm = s.rings.edges[1:-1] - s.found.first, s.rings.step_mm
    return work.remember(
        ("weighed", s.scan.name, s.ray.angle),
        (s.found, limits.tobytes(), step_mm, work.smoothing_mm),
        lambda: weigh_limits(s.found.wood, step_mm, limits, smoothing_mm=work.smoothing_mm),
    )


def gather(work: Samples, s: RingSeries, last_year: int | None) -> Evidence:
    """What cross-dating needs to know of a radius, if its last ring is taken to have this year."""
    widths, found = s.rings.measure("width_mm")[::-1], None
    peaks_mm: Floats = np.empty(0)
    if is_datable(widths) and s.imported:
        found = pattern(widths)
    elif is_datable(widths):
        false, peaks, peaks_mm = _doubts(s, weighed_limits(work, s))
        densities = [s.rings.measure("max_density")[::-1]]
        found = pattern(widths, densities, false, peaks, _HIDDEN + _unseen(s)[::-1])
    return Evidence(s, CountedSeries(s.name, s.tree, last_year, widths.size, found), peaks_mm)


def _unseen(s: RingSeries) -> Floats:
    """The share of each ring that lies in gaps. A crack is no wood, and hides nothing."""
    rings, gaps = s.rings, np.isnan(s.rings.density)
    for first, stop in rings.cracks:
        gaps[first:stop] = False
    lost = np.interp(rings.edges, np.arange(gaps.size), np.cumsum(gaps))
    return np.insert(np.diff(lost) / np.maximum(np.diff(rings.edges), 1), list(rings.missing), 0)


def _odds_of_error(probability: Floats, unforeseen: float, n_rings: int) -> Floats:
    """The odds that detection has judged each limit, or each other drop, wrongly.

    To its own odds are added the errors that it cannot foresee, `unforeseen` of them to a ring.
    These are shared among the places that are about as doubtful, or more so. So a faint peak says
    much in a profile that has few, and little in one that has many.
    """
    own = probability / np.maximum(1 - probability, 0.01)
    alike = own.size - np.searchsorted(np.sort(own), own / _ALIKE)
    return np.minimum(own + unforeseen / (0.02 + alike / n_rings), _MOST_ODDS)


def _doubts(s: RingSeries, weighed: WeighedLimits) -> tuple[Floats, list[Peak], Floats]:
    """The odds that each ring's inner limit is false, and the faint peaks, from the bark."""
    edges, tops = s.rings.edges - s.found.first, s.rings.peaks - s.found.first
    false = _FALSE + _odds_of_error(1 - weighed.probability, _STRONG_FALSE, tops.size)
    odds = _odds_of_error(weighed.other_probability, _FAINT, tops.size)

    # The ring that each other drop lies in. What the user has decided there is hardly doubted.
    ring = np.clip(np.searchsorted(edges, weighed.other_at + 0.5) - 1, 0, tops.size - 1)
    for c in s.corrections:
        own = np.searchsorted(edges[1:-1], c.at - s.radius.offset - s.found.first)
        if c.kind in ("add", "limit"):
            false[own : own + 1] = np.minimum(false[own : own + 1], _DECIDED)
        elif c.kind == "remove":
            odds[ring == own] = np.minimum(odds[ring == own], _DECIDED)

    # A faint peak is usable if it is clear of the peaks beside it, and of its ring's limits.
    share = (edges[ring + 1] - weighed.other_at - 0.5) / np.maximum(np.diff(edges)[ring], 1)
    gaps = np.diff(tops)
    reach = _APART * np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    nearest = np.abs(
        weighed.other_top[:, None] - tops[np.clip(ring[:, None] + [-1, 0, 1], 0, gaps.size)]
    )
    usable = (nearest.min(axis=1) > np.maximum(reach[ring], 1)) & (share < 0.97)
    usable &= share > np.where(ring == gaps.size, _LAST_DROP, 0.03)

    # Count the rings that are marked as missing too. No peak can be removed beside them.
    missing = list(s.rings.missing)
    false = np.append(0.0, false)
    false[[k for k in missing if k < false.size]] = 0
    false = np.insert(false, missing, 0)
    from_bark = false.size - 1 - ring - np.searchsorted(missing, ring, side="right")
    kept = np.flatnonzero(usable)[::-1]
    peaks = [Peak(int(from_bark[k]), float(share[k]), float(odds[k])) for k in kept]
    return false[::-1], peaks, s.rings.to_mm(s.found.first + weighed.other_top[kept])
