"""Everything to tell a user about how far the reading of one radius can be trusted."""

from collections.abc import Iterator

import numpy as np

from kronsep_core.wood.detect.pith import looks_inverted, orientation
from kronsep_core.wood.detect.places import PlaceToCheck
from kronsep_core.wood.detect.rings import Rings, ring_cautions
from kronsep_core.wood.scans.scan import Scan

_WOOD = (80.0, 1400.0)  # kg/m³: from balsa to the densest, or wettest, wood


def cautions(scan: Scan, rings: Rings) -> list[PlaceToCheck]:
    """The warnings from reading the scan, and what its rings on one radius give away."""
    read = [PlaceToCheck(kind="reading", reason=warning) for warning in scan.warnings]
    if scan.step_doubt:
        read.append(
            PlaceToCheck(kind="step", reason=f"{scan.step_doubt} Check it, and set it if need be.")
        )
    return [*read, *_values(scan, rings), *ring_cautions(rings)]


def _values(scan: Scan, rings: Rings) -> Iterator[PlaceToCheck]:
    """Densities that no wood has, and rings that look inverted or reversed."""
    wood = rings.density[round(rings.edges[0]) : round(rings.edges[-1]) + 1]
    usual = np.nanmedian(wood)
    if scan.unit != "grey value" and not _WOOD[0] <= usual <= _WOOD[1]:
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
