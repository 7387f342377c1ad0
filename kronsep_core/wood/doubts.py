"""Rings to check by eye, within one radius and between the radii of a disc."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from kronsep_core.text import count


@dataclass(frozen=True)
class Doubt:
    """A place to check: the ring (0 at the pith), mm from sample 0, and a plain sentence."""

    ring: int
    position_mm: float
    kind: Literal["weak", "missed", "gap", "width"]
    reason: str


@dataclass(frozen=True)
class Disagreement:
    """A radius that disagrees with `reference`, another radius of its disc.

    `ring` (0 at the pith) and `position_mm` (the sum of the widths up to there) give the likely
    place on `radius`; both are None where the widths point to no one place.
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
    """Flag rings to check, given the limits between rings in samples, detected or corrected."""
    gap = np.isnan(np.asarray(density, dtype=float))
    starts = np.flatnonzero(gap[1:] & ~gap[:-1]) + 1
    rings = np.searchsorted(np.asarray(limits, dtype=float), starts)
    return [
        Doubt(int(ring), float(start * step_mm), "gap", "A gap in the profile may hide a ring.")
        for ring, start in zip(rings, starts, strict=True)
    ]


def compare_radii(widths: Mapping[str, ArrayLike]) -> list[Disagreement]:
    """Report the radii of one disc that disagree, given each one's widths in mm, pith to bark."""
    counts = {name: np.size(values) for name, values in widths.items()}
    if len(counts) < 2:
        return []
    reference = sorted(counts, key=counts.__getitem__)[len(counts) // 2]
    return [
        Disagreement(
            name,
            reference,
            "missing" if n < counts[reference] else "extra",
            None,
            None,
            f"{name} has {count(n, 'ring')} and {reference} has {counts[reference]}.",
        )
        for name, n in counts.items()
        if n != counts[reference]
    ]
