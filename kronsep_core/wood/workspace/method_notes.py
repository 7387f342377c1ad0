"""How the rings were obtained, in sentences for a paper's methods."""

from collections import Counter

from kronsep_core.text import Cited, count, listing
from kronsep_core.wood.base.density_units import LINDGREN, Equation
from kronsep_core.wood.dating.sentences import FLOATING
from kronsep_core.wood.scans.scan import RAW_UNITS
from kronsep_core.wood.workspace.choice import Choice
from kronsep_core.wood.workspace.corrections import ACTIONS
from kronsep_core.wood.workspace.radius_dating import dating_note
from kronsep_core.wood.workspace.radius_rings import RingSeries
from kronsep_core.wood.workspace.samples import Samples

_RESPONSES = {
    "basal_area_mm2": "Basal area increment is the area of a ring in a round stem.",
    "spline_index": Cited(
        "Each width was divided by a smoothing spline of its radius that halves waves of 67% of "
        "the radius's length (Cook and Peters 1981).",
        "cook1981",
    ),
    "exponential_index": "Each width was divided by a negative exponential fitted to its radius, "
    "or by a falling line or the mean where that did not fit.",
}


def method_notes(
    work: Samples, series: list[RingSeries], problems: list[str], choice: Choice
) -> list[str]:
    scanned = [s for s in series if not s.imported]
    elsewhere = len(series) - len(scanned)
    notes = [
        "The CT profiles are simulated, not measured on trees."
        if any(s.scan.simulated for s in series)
        else "",
        *conversion_notes(work, scanned),
        _limits(work, scanned) if scanned else "",
        f"The ring widths of {count(elsewhere, 'radius', 'radii')} were measured elsewhere."
        if elsewhere
        else "",
        _corrections(series, dated=False) or "No ring was corrected by hand.",
        "Latewood was the part of a ring at or above the midpoint of its minimum and maximum."
        if scanned and "wood_" in choice.response
        else "",
        _RESPONSES.get(choice.response, ""),
        _pith(series, choice),
        *_dating(work, series),
        *(f"Left out: {problem}" for problem in problems),
    ]
    return [note for note in notes if note]


def conversion_notes(work: Samples, series: list[RingSeries]) -> list[str]:
    """How the values of these scanned radii became densities."""
    notes = []
    if not all(s.radius.calibrated for s in series):
        notes.append("Grey values were used as they are, with no equation to give densities.")
    scans = [scan for scan in dict.fromkeys(s.scan for s in series) if scan.is_calibrated]
    users: dict[tuple[str, Equation], list[str]] = {}
    for scan in scans:
        if scan.unit in RAW_UNITS:
            users.setdefault((scan.unit, scan.equation), []).append(scan.name)
    for (unit, equation), names in users.items():
        values = "CT numbers" if unit == "CT number" else "Grey values"
        if len(names) < sum(scan.unit == unit for scan in scans):
            values += f" of {listing(names, 20)}"
        source = "Lindgren's (1991)" if equation == LINDGREN else "the study's own"
        note = f"{values} were converted to kg/m³ by {source} equation, {equation.written(unit)}."
        notes.append(Cited(note, "lindgren1991") if equation == LINDGREN else note)
    others = sorted({scan.unit for scan in scans} - {*RAW_UNITS, "kg/m³"})
    return notes + [f"Densities in {unit} were converted to kg/m³." for unit in others]


def rule_phrase(work: Samples) -> str:
    if work.rule == "steepest":
        return "at the steepest fall in density after each latewood peak"
    return f"at {100 * work.fraction:g}% of the distance from each latewood peak to the next"


def _limits(work: Samples, series: list[RingSeries]) -> str:
    trimmed = sum(s.found.wood.size < s.radius.density.size for s in series)
    note = (
        f"Ring limits on {count(len(series), 'radius', 'radii')} were placed {rule_phrase(work)}"
        + (", going from pith to bark (Manceur 2012)" if work.rule == "fraction" else "")
        + (f", with {work.smoothing_mm:g} mm of smoothing" if work.smoothing_mm else "")
        + (
            f", with air, mounts, bark or gaps trimmed from the ends of {trimmed:,}"
            if trimmed
            else ""
        )
        + "."
    )
    return Cited(note, "manceur2012") if work.rule == "fraction" else note


def _corrections(series: list[RingSeries], *, dated: bool) -> str:
    """The corrections made by hand, or those that cross-dating proposed; empty if none."""
    made = [[c.kind for c in s.corrections if c.dated == dated] for s in series]
    kinds = Counter(kind for own in made for kind in own)
    if not kinds:
        return ""
    radii = count(sum(map(bool, made)), "radius", "radii")
    detail = listing((f"{ACTIONS[kind]}: {n:,}" for kind, n in kinds.items()), most=8)
    verb = "was" if kinds.total() == 1 else "were"
    how = "as cross-dating proposed" if dated else "by hand"
    return f"{count(kinds.total(), 'correction')} {verb} made {how} on {radii} ({detail})."


def _pith(series: list[RingSeries], choice: Choice) -> str:
    if choice.time == "year" and choice.response != "basal_area_mm2":
        return ""
    aligned = "" if choice.time == "year" else "Trees were aligned by cambial age, not by year. "
    # On a scan, an offset under one step only says where the first sample lies.
    n = sum(s.pith_offset_mm > (0 if s.imported else s.rings.step_mm) for s in series)
    if not n:
        return aligned + "Every radius was taken to start at the pith."
    rings = "" if choice.time == "year" else ", taken to hold rings as wide as the five innermost"
    return aligned + (
        f"The distance from the pith to the first ring was added on {n:,} of the "
        f"{count(len(series), 'radius', 'radii')}{rings}."
    )


def _dating(work: Samples, series: list[RingSeries]) -> list[str]:
    if not all(s.is_dated for s in series):
        years = ""  # The choice says how such rings were lined up.
    elif any(s.is_floating for s in series):
        years = FLOATING
    elif all(s.imported and s.rings.last_year == s.ray.last_year for s in series):
        years = "Years were taken from the files of ring widths."
    else:
        years = "Years were counted back from the last ring."
    return [years, dating_note(work, series), _corrections(series, dated=True)]
