"""How the rings were obtained, in sentences for a paper's methods."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

from kronsep_core.text import count, listing
from kronsep_core.wood.corrections import ACTIONS
from kronsep_core.wood.scans.units import LINDGREN

if TYPE_CHECKING:
    from kronsep_core.wood.series import Series
    from kronsep_core.wood.work import WoodWork


def method_notes(work: WoodWork, series: list[Series], problems: list[str]) -> list[str]:
    notes = [
        "The CT profiles are simulated, not measured on trees."
        if any(s.scan.simulated for s in series)
        else "",
        *conversion_notes(work, series),
        _limits(work, series),
        _corrections(series),
        "Latewood was the part of a ring at or above the midpoint of its minimum and maximum."
        if "wood_" in work.selection.response
        else "",
        "The radii were not dated: year 0 is the last ring, and -1 the one before it."
        if any(s.rings.last_year is None for s in series)
        else "Years were counted back from the last ring.",
        *(f"Left out: {problem}" for problem in problems),
    ]
    return [note for note in notes if note]


def conversion_notes(work: WoodWork, series: list[Series]) -> list[str]:
    units, notes = {s.scan.unit for s in series}, []
    if not all(s.radius.calibrated for s in series):
        notes.append("Grey values were used as they are, with no equation to give densities.")
    if "CT number" in units or ("grey value" in units and work.equation != LINDGREN):
        source = "Lindgren's (1991)" if work.equation == LINDGREN else "the study's own"
        notes.append(f"CT numbers were converted to kg/m³ by {source} equation, {work.equation}.")
    if "g/cm³" in units:
        notes.append("Densities in g/cm³ were converted to kg/m³.")
    return notes


def rule_phrase(work: WoodWork) -> str:
    if work.rule == "steepest":
        return "at the steepest fall in density after each latewood peak"
    return f"at {100 * work.fraction:g}% of the distance from each latewood peak to the next"


def _limits(work: WoodWork, series: list[Series]) -> str:
    trimmed = sum(s.found.wood.size < s.radius.density.size for s in series)
    return (
        f"Ring limits on {count(len(series), 'radius', 'radii')} were placed {rule_phrase(work)}"
        + (", going from pith to bark (Manceur 2012)" if work.rule == "fraction" else "")
        + (f", with {work.smoothing_mm:g} mm of smoothing" if work.smoothing_mm else "")
        + (f", with air, bark or gaps trimmed from the ends of {trimmed:,}" if trimmed else "")
        + "."
    )


def _corrections(series: list[Series]) -> str:
    kinds = Counter(c.kind for s in series for c in s.corrections)
    if not kinds:
        return "No ring was corrected by hand."
    radii = count(sum(bool(s.corrections) for s in series), "radius", "radii")
    detail = listing((f"{ACTIONS[kind]}: {n:,}" for kind, n in kinds.items()), most=7)
    verb = "was" if kinds.total() == 1 else "were"
    return f"{count(kinds.total(), 'correction')} {verb} made by hand on {radii} ({detail})."
