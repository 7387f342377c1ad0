"""What may be wrong with a profile as a whole: its gaps, its step, its direction and its end."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from kronsep_core.text import count, listing
from kronsep_core.wood.detect.peaks import place_limits
from kronsep_core.wood.detect.profile import Floats, runs

if TYPE_CHECKING:
    from kronsep_core.wood.detect.rings import Rings

Kind = Literal["reading", "gaps", "crack", "step", "direction", "inverted", "bark"]

_WIDTHS_MM = (0.12, 14.0)  # of the median ring
_LENGTHS_MM = (10.0, 2000.0)  # of a radius of five rings or more
_SHAPE = 24  # points at which the shapes of rings are compared
_NARROW = 0.3  # of the width of the rings before it
_UNLIKE = 2.5  # times as far from the usual shape as the rings before it


@dataclass(frozen=True)
class Caution:
    """A plain sentence, and its place in mm from the pith if it has one."""

    position_mm: float | None
    kind: Kind
    reason: str


def ring_cautions(rings: Rings) -> list[Caution]:
    """All that can be told from the rings alone."""
    return [*_step(rings), *_gaps(rings), *_cracks(rings), *_last_ring(rings)]


def _step(rings: Rings) -> Iterator[Caution]:
    widths = np.diff(rings.edges) * rings.step_mm
    usual, length = float(np.median(widths)), float(widths.sum())
    odd_length = widths.size >= 5 and not _LENGTHS_MM[0] <= length <= _LENGTHS_MM[1]
    if odd_length or not _WIDTHS_MM[0] <= usual <= _WIDTHS_MM[1]:
        yield Caution(
            None,
            "step",
            f"The step of {rings.step_mm:.4g} mm may be wrong: it gives {length:,.1f} mm of wood "
            f"and rings of about {usual:.3g} mm, which is unusual. Check the step and its unit.",
        )


def _gaps(rings: Rings) -> Iterator[Caution]:
    first, last = round(rings.edges[0]), round(rings.edges[-1])
    gaps = first + runs(np.isnan(rings.density[first : last + 1]))
    own = [
        (a, b) for a, b in gaps if not any(a <= stop and start <= b for start, stop in rings.cracks)
    ]
    if own:
        places = (f"{(b - a) * rings.step_mm:.3g} mm from {rings.to_mm(a):.1f} mm" for a, b in own)
        size = count(sum(b - a for a, b in own), "sample")
        yield Caution(
            None,
            "gaps",
            f"The profile has {count(len(own), 'gap')} ({size}): {listing(places, 12)}. A gap "
            "counts in the width of its ring but not in its densities, and may hide a ring limit.",
        )


def _cracks(rings: Rings) -> Iterator[Caution]:
    for first, stop in rings.cracks:
        start, end = rings.to_mm([first - 0.5, stop - 0.5])
        risk = (
            "the wood beyond it is the same sample" if end - start > 3 else "no wood was lost there"
        )
        digits = 1 if end - start > 0.2 else 2
        yield Caution(
            float(start + end) / 2,
            "crack",
            f"A crack from {start:.{digits}f} to {end:.{digits}f} mm was left out of its ring's "
            f"width and densities. Check that {risk}.",
        )


def _last_ring(rings: Rings) -> Iterator[Caution]:
    """Bark or a mount that stayed on gives a last ring whose course is unlike the others'."""
    if rings.peaks.size < 6:
        return
    start = max(rings.peaks[-11:][0] - 2, round(rings.edges[0]))
    wood = rings.density[start : round(rings.edges[-1]) + 1]
    peaks = rings.peaks[-11:] - start
    edges = np.append(place_limits(wood, rings.step_mm, peaks, rule="steepest"), wood.size - 1)
    known = np.flatnonzero(~np.isnan(wood))
    at = edges[:-1, None] + np.diff(edges)[:, None] * np.linspace(0.1, 0.9, _SHAPE)
    shapes: Floats = np.interp(at, known, wood[known])
    usual = np.median(shapes[:-1], axis=0)
    distance = np.abs(shapes - usual).mean(axis=1)
    odd = distance[-1] > max(_UNLIKE * np.percentile(distance[:-1], 75), 0.2 * np.ptp(usual))
    widths = np.diff(edges)
    if odd or widths[-1] < _NARROW * np.median(widths[:-1]):
        yield Caution(
            float(rings.to_mm(start + edges[-2:].mean())),
            "bark",
            "The last ring is unlike those before it: it may be bark, or hold bark or a mount. "
            "If it is no ring, every year is one too early.",
        )
