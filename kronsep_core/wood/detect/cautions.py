"""Warnings on a radius whose rings have been found: an odd step, gaps, cracks and bark."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from kronsep_core.text import count, listing
from kronsep_core.wood.detect.peaks import place_limits
from kronsep_core.wood.detect.places import PlaceToCheck
from kronsep_core.wood.detect.profile import Floats, runs

if TYPE_CHECKING:
    from kronsep_core.wood.detect.rings import Rings

_WIDTHS_MM = (0.12, 14.0)  # the plausible widths of the median ring
_LENGTHS_MM = (10.0, 2000.0)  # and the plausible lengths of a radius of five rings or more
_SHAPE = 24  # points at which the shapes of rings are compared
# The last ring is listed if it is narrower, lighter or more unlike the others than this.
_NARROW = 0.3  # of the width of the rings before it
_UNFINISHED = 0.6  # of the height of the latewood peaks before it
_UNLIKE = 2.5  # times as far from the usual shape as the rings before it


def ring_cautions(rings: Rings) -> list[PlaceToCheck]:
    """What may be wrong with a radius as a whole: its step, its gaps and cracks, and its end."""
    return [*_odd_step(rings), *_gaps(rings), *_cracks(rings), *_last_ring(rings)]


def _odd_step(rings: Rings) -> Iterator[PlaceToCheck]:
    widths = np.diff(rings.edges) * rings.step_mm
    usual, length = float(np.median(widths)), float(widths.sum())
    odd_length = widths.size >= 5 and not _LENGTHS_MM[0] <= length <= _LENGTHS_MM[1]
    if odd_length or not _WIDTHS_MM[0] <= usual <= _WIDTHS_MM[1]:
        yield PlaceToCheck(
            kind="step",
            reason=f"The step of {rings.step_mm:.4g} mm may be wrong: it gives {length:,.1f} mm "
            f"of wood and rings of about {usual:.3g} mm, which is unusual. Check the step and its "
            "unit.",
        )


def _gaps(rings: Rings) -> Iterator[PlaceToCheck]:
    first, last = round(rings.edges[0]), round(rings.edges[-1])
    gaps = first + runs(np.isnan(rings.density[first : last + 1]))
    own = [
        (a, b) for a, b in gaps if not any(a <= stop and start <= b for start, stop in rings.cracks)
    ]
    if own:
        places = (f"{(b - a) * rings.step_mm:.3g} mm from {rings.to_mm(a):.1f} mm" for a, b in own)
        size = count(sum(b - a for a, b in own), "sample")
        yield PlaceToCheck(
            kind="gaps",
            reason=f"The profile has {count(len(own), 'gap')} ({size}): {listing(places, 12)}. A "
            "gap counts in the width of its ring but not in its densities, and may hide a ring "
            "limit.",
        )


def _cracks(rings: Rings) -> Iterator[PlaceToCheck]:
    for first, stop in rings.cracks:
        start, end = rings.to_mm([first - 0.5, stop - 0.5])
        risk = (
            "the wood beyond it is the same sample" if end - start > 3 else "no wood was lost there"
        )
        digits = 1 if end - start > 0.2 else 2
        yield PlaceToCheck(
            position_mm=float(start + end) / 2,
            kind="crack",
            reason=f"A crack from {start:.{digits}f} to {end:.{digits}f} mm was left out of its "
            f"ring's width and densities. Check that {risk}.",
        )


def _last_ring(rings: Rings) -> Iterator[PlaceToCheck]:
    """Bark or a mount that stayed on gives a last ring whose course is unlike the others'."""
    if rings.peaks.size < 6:
        return
    start = max(rings.peaks[-11:][0] - 2, round(rings.edges[0]))
    wood = rings.density[start : round(rings.edges[-1]) + 1]
    peaks = rings.peaks[-11:] - start
    edges = np.append(place_limits(wood, rings.step_mm, peaks, rule="steepest"), wood.size - 1)
    known = np.flatnonzero(~np.isnan(wood))
    # Each ring is stretched to the same length, without its blurred ends, to compare their shapes.
    at = edges[:-1, None] + np.diff(edges)[:, None] * np.linspace(0.1, 0.9, _SHAPE)
    shapes: Floats = np.interp(at, known, wood[known])
    usual = np.median(shapes[:-1], axis=0)
    distance = np.abs(shapes - usual).mean(axis=1)
    odd = distance[-1] > max(_UNLIKE * np.percentile(distance[:-1], 75), 0.2 * np.ptp(usual))
    widths = np.diff(edges)
    place = float(rings.to_mm(start + edges[-2:].mean()))
    # How far the last peak rises above the usual earlywood, beside the peaks before it.
    heights = np.interp(peaks, known, wood[known]) - usual.min()
    if odd or widths[-1] < _NARROW * np.median(widths[:-1]):
        reason = "The last ring is unlike those before it: it may be bark, or hold bark or a mount."
    elif heights[-1] < _UNFINISHED * np.median(heights[:-1]):
        reason = "The last ring has no dense latewood: it may be unfinished, or be bark."
    else:
        return
    reason += " If it is no ring, every year is one too early."
    yield PlaceToCheck(position_mm=place, kind="bark", reason=reason)
