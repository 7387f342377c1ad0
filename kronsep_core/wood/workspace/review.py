"""What to check by eye: the reading of a scan, doubtful rings, the dating, and the rule.

All of it is judged on limits at the steepest fall, so it does not change with the fraction.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from kronsep_core.wood.detect.cautions import ring_cautions
from kronsep_core.wood.detect.pith import looks_inverted, orientation
from kronsep_core.wood.detect.places import PlaceToCheck
from kronsep_core.wood.detect.rings import Rings
from kronsep_core.wood.scans.scan import Scan
from kronsep_core.wood.workspace.dating_evidence import weighed_limits
from kronsep_core.wood.workspace.measuring import Progress
from kronsep_core.wood.workspace.radius_dating import date_radii
from kronsep_core.wood.workspace.radius_rings import RingSeries
from kronsep_core.wood.workspace.samples import Samples

_WOOD_DENSITIES = (80.0, 1400.0)  # kg/m³: from balsa to the densest, or wettest, wood


def flags(
    work: Samples, series: list[RingSeries], progress: Progress = lambda done: None
) -> list[PlaceToCheck]:
    """What cross-dating finds at fault, then each radius's cautions and doubtful rings.

    Places that the user has accepted or corrected are not flagged again.
    """
    within: list[PlaceToCheck] = []
    for done, s in enumerate(series):
        progress(done / len(series) / 2)
        if not s.imported:
            within += _doubts(work, s)
    dating = date_radii(work, series, lambda done: progress((1 + done) / 2))
    # A doubt in a ring that has a proposal is the same place.
    rings = {s.name: s.rings for s in series}
    proposed = {(x.radius, rings[x.radius].year_at(x.at_mm)) for x in dating.fixes}
    radii = {radius for radius, _ in proposed}
    within = [
        flag
        for flag in within
        if flag.radius not in radii
        or flag.kind not in ("missed", "weak", "width")
        or (flag.radius, rings[flag.radius].year_at(flag.position_mm or 0.0)) not in proposed
    ]
    by_name = {s.name: s for s in series}
    return [
        flag
        for flag in dating.problems + within
        if not work.is_checked(by_name[flag.radius], flag.position_mm, flag.reason)
    ]


def _doubts(work: Samples, series: RingSeries) -> list[PlaceToCheck]:
    """What one scanned radius shows by itself, but for the rings that the user has corrected."""

    def compute() -> list[PlaceToCheck]:
        s = work.series(series.scan, series.ray, "steepest")
        limits = s.rings.edges[1:-1] - s.found.first
        start = float(s.rings.to_mm(s.found.first))
        doubts = weighed_limits(work, s).places
        places = [c.at - s.radius.offset - s.found.first for c in s.corrections if c.has_place]
        seen = set(np.searchsorted(limits, places).tolist())
        # The drop at the very end of the wood closes the last ring, and hides none.
        end = s.rings.measure("end_mm")[-1] - s.rings.measure("width_mm")[-1] / 4 - start
        found = cautions(s.scan, s.rings) + [
            replace(doubt, position_mm=start + doubt.position_mm)
            for doubt in doubts
            if doubt.position_mm is not None
            and not (doubt.kind == "missed" and doubt.position_mm > end)
        ]
        return [
            replace(place, radius=s.name)
            for place in found
            if place.position_mm is None
            or np.searchsorted(limits, (place.position_mm - start) / s.rings.step_mm) not in seen
        ]

    return work.remember(
        ("doubts", series.scan.name, series.ray.angle),
        (series.scan, series.name, series.found, series.corrections),
        compute,
    )


def cautions(scan: Scan, rings: Rings) -> list[PlaceToCheck]:
    """The warnings from reading the scan, and what its rings on one radius give away."""
    read = [PlaceToCheck(kind="reading", reason=warning) for warning in scan.warnings]
    if scan.step_doubt:
        read.append(
            PlaceToCheck(kind="step", reason=f"{scan.step_doubt} Check it, and set it if need be.")
        )
    return [*read, *_odd_values(scan, rings), *ring_cautions(rings)]


def _odd_values(scan: Scan, rings: Rings) -> Iterator[PlaceToCheck]:
    """Densities that no wood has, and rings that look inverted or reversed."""
    wood = rings.density[round(rings.edges[0]) : round(rings.edges[-1]) + 1]
    usual = np.nanmedian(wood)
    if scan.unit != "grey value" and not _WOOD_DENSITIES[0] <= usual <= _WOOD_DENSITIES[1]:
        reason = f"Read in {scan.unit}, the wood has about {usual:,.0f} kg/m³, as no wood does."
        yield PlaceToCheck(
            kind="reading", reason=f"{reason} Check the unit and the density equation."
        )
    if not scan.may_be_inverted:
        return
    if looks_inverted(wood):
        yield PlaceToCheck(
            kind="inverted",
            reason="The narrow part of each ring has the low values, so latewood may be dark and "
            "the greys may need inverting. A profile that runs from bark to pith leans the same "
            "way and needs reversing, but reversing dark latewood puts the rings in the wrong "
            "order.",
        )
    elif orientation(wood, rings.step_mm) == "bark to pith":
        yield PlaceToCheck(
            kind="direction",
            reason="The rings lean the wrong way. Either the profile runs the other way, from "
            "bark to pith, and needs reversing; or latewood is dark, and the greys need "
            "inverting.",
        )


def fractions(rings: Rings) -> NDArray[np.float64]:
    """Where each limit lies, as a fraction of the way from its peak to the next."""
    return (rings.edges[1:-1] - rings.peaks[:-1]) / np.diff(rings.peaks)


def steepest_fractions(work: Samples, series: list[RingSeries]) -> NDArray[np.float64]:
    """Where the density falls fastest after each peak of these radii, as such a fraction."""
    sharp = [fractions(work.series(s.scan, s.ray, "steepest").rings) for s in series]
    return np.concatenate([np.empty(0), *sharp])
