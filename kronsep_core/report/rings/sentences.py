"""What the Rings page and the `rings` command say."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from kronsep_core.data.sparse_cells import FEWEST_UNITS
from kronsep_core.text import count, listing
from kronsep_core.wood.base.width_series import WidthSeries
from kronsep_core.wood.detect.places import PlaceToCheck
from kronsep_core.wood.scans.scan import Scan
from kronsep_core.wood.workspace.choice import Choice, year_ranges
from kronsep_core.wood.workspace.method_notes import rule_phrase
from kronsep_core.wood.workspace.radius_rings import RingSeries
from kronsep_core.wood.workspace.review import steepest_fractions
from kronsep_core.wood.workspace.selection import level_list
from kronsep_core.wood.workspace.work import WoodWork

if TYPE_CHECKING:
    from kronsep_core.data.measures import RepeatedMeasures
    from kronsep_core.wood.workspace.calibration import Calibration

UNIT_PLURALS = {"CT number": "CT numbers", "grey value": "grey values"}
_TOLERANCE = 0.1  # of the distance between peaks


def verdict(series: list[RingSeries], flags: list[PlaceToCheck], step: str = "") -> str:
    """What was found. `step` names the part of the page where years are entered."""
    years = [s.rings.years for s in series]
    trees = {s.tree for s in series}
    kind = "simulated tree" if all(s.scan.simulated for s in series) else "tree"
    dated = all(s.rings.last_year is not None for s in series)
    span = f", dated {min(y[0] for y in years)} to {max(y[-1] for y in years)}" if dated else ""
    is_floating = any(s.is_floating for s in series)
    if is_floating:
        span = ", with years that only place them against each other"
        if any(s.has_calendar_years for s in series):
            span = ", not all with calendar years"
    checks = f"{count(len(flags), 'place')} to check by eye" if flags else "none looks doubtful"
    link = ", with" if flags and not is_floating else ";"
    questioned = len({flag.radius for flag in flags if flag.kind == "dating"})
    sentence = (
        f"{'Read' if all(s.imported for s in series) else 'Found'} "
        f"{count(sum(map(len, years)), 'ring')} on {count(len(series), 'radius', 'radii')} "
        f"of {count(len(trees), kind)}{span}{link} {checks}."
    )
    if questioned:
        sentence += f" Cross-dating questions {count(questioned, 'radius', 'radii')}."
    where = f" under {step}" if step else ""
    return sentence if dated else f"{sentence} Enter the year of the last ring{where} to date them."


def rule_mismatch(work: WoodWork, series: list[RingSeries]) -> str | None:
    """A sentence where the shape of these profiles speaks against the chosen rule."""
    falls = steepest_fractions(work, [s for s in series if not s.imported])
    if falls.size < 3:
        return None
    low, middle, high = np.percentile(falls, [25, 50, 75])
    whose = "this profile" if len(series) == 1 else "these profiles"
    if work.rule == "fraction" and abs(middle - work.fraction) > _TOLERANCE:
        return (
            f"In {whose} the density falls fastest at about {middle:.0%} of the way to the next "
            f"peak, not {work.fraction:.0%}. The fraction depends on the scanner: calibrate it, "
            "or use the steepest fall."
        )
    if work.rule == "steepest" and high - low > 2.5 * _TOLERANCE:
        return (
            f"In {whose} the steepest fall has no steady place: half of the limits lie between "
            f"{low:.0%} and {high:.0%} of the way to the next peak. Noise may be placing them, "
            "so smooth more, or use a fraction."
        )
    return None


def radius_caption(work: WoodWork, series: RingSeries) -> str:
    years = series.rings.years
    span = "" if series.rings.last_year is None else f", {years[0]} to {years[-1]}"
    source = " (simulated)" if series.scan.simulated else ""
    n = sum(c.has_place or c.kind == "year" for c in series.corrections)
    made = f", after {count(n, 'correction')}" if n else ""
    how = "measured elsewhere" if series.imported else f"with limits {rule_phrase(work)}"
    return f"{series.name}{source}: {count(len(years), 'ring')}{span}, {how}{made}."


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """A ring table rounded, with short headers, and without labels or empty columns."""
    measures = list(table.loc[:, "ring":].columns)
    table = table[["radius", *measures] if "radius" in table else measures]
    table = table.dropna(axis="columns", how="all")
    digits = {c: 3 if c.endswith(("_mm", "_index")) else 1 for c in table.select_dtypes(float)}
    units = {"_density": "", "_mm2": " (mm²)", "_mm": " (mm)", "_": " "}
    table = table.round(digits)
    for suffix, unit in units.items():
        table.columns = table.columns.str.replace(suffix, unit)
    return table


def scan_summary(scan: Scan, series: list[RingSeries]) -> str:
    """How a scan was read: its layout, units and pith, and what was trimmed from its radii."""
    step = "" if scan.step is None else f", a sample every {scan.step:.6g} {scan.length_unit}"
    parts = [f"{scan.name}: {scan.layout}, in {UNIT_PLURALS.get(scan.unit, scan.unit)}{step}."]
    if scan.layout == "disc":
        parts.append(f"The pith is at row {scan.pith[0]:g}, column {scan.pith[1]:g}.")
    elif scan.layout == "bark to bark" and scan.step is not None:
        parts.append(f"The pith is at {scan.pith_mm:.2f} mm.")
    spans = [
        "{:.2f} to {:.2f} mm".format(*s.rings.to_mm(s.rings.edges[[0, -1]]))
        + (f" on {s.ray.direction}" if len(scan.rays) > 1 else "")
        for s in series
        if s.found.wood.size < s.radius.density.size
    ]
    if spans:
        parts.append(
            f"With air, mounts, bark and gaps trimmed off, the wood runs from {listing(spans, 8)}."
        )
    return " ".join([*parts, *scan.notes])


def opened(scans: list[Scan]) -> str:
    """What an upload brought."""
    if not scans:
        return "Those scans are open already."
    layouts = listing(dict.fromkeys(scan.layout for scan in scans), last="or")
    units = listing(
        dict.fromkeys(UNIT_PLURALS.get(scan.unit, scan.unit) for scan in scans), last="or"
    )
    steps = dict.fromkeys(f"{s.step:.4g} {s.length_unit}" for s in scans if s.step is not None)
    every = f", every {listing(steps, 3, 'or')}" if steps else ""
    noted = " See how under Pith, direction and path." if any(scan.notes for scan in scans) else ""
    return f"Opened {count(len(scans), 'scan')}: {layouts}, in {units}{every}.{noted}"


def opened_widths(added: list[WidthSeries], read: list[WidthSeries]) -> list[str]:
    """What an upload of ring widths brought."""
    lines = [f"Opened {count(len(added), 'series', 'series')} of ring widths."] if added else []
    chronologies = [series.name for series in read if series.chronology]
    if chronologies:
        lines.append(f"Chronologies serve as the reference under Dating: {listing(chronologies)}.")
    return lines


def flag_sentence(flag: PlaceToCheck) -> str:
    place = "" if flag.position_mm is None else f"At {flag.position_mm:.1f} mm: "
    return place + flag.reason


def remedy(place: PlaceToCheck) -> str:
    """Where on the page a fault in the reading of a scan is put right, if it is one."""
    return " Change it under Scans." if place.kind in ("inverted", "direction", "step") else ""


def ring_name(series: RingSeries, distance_mm: float | None) -> str:
    """ "1992", or "ring 14" on an undated radius. Without a distance it is the whole radius."""
    if distance_mm is None:
        return "whole radius"
    number = series.numbers_at(distance_mm)
    return str(number) if series.is_dated else f"ring {number}"


def shared_years(choice: Choice) -> str:
    shared = choice.shared_years
    if shared:
        return f"Every radius has {year_ranges(shared)}: {count(len(shared), choice.time)}."
    return f"No {choice.time} is on every radius of every tree."


def design(data: RepeatedMeasures) -> str:
    cells = " × ".join(count(len(levels), name) for name, levels in data.within.items())
    groups = f" in {data.n_groups} groups" if data.between else ""
    gaps = f", with {count(data.n_missing, 'gap')} in {data.values.size:,}" if data.has_gaps else ""
    roles = [f"blocks by {name}" for name in data.blocks]
    roles += [f"the covariate {name}" for name in data.covariates]
    more = f" It allows for {listing(roles)}." if roles else ""
    trees = f"{data.n_units} trees{groups}"
    return f"The analysis gets the {data.value_name} of {trees}: {cells}{gaps}.{more}"


def thin(data: RepeatedMeasures, levels: dict[str, list[str]]) -> str:
    others = [name for name in (*data.between, *data.within) if name not in levels]
    where = f" in some {listing(others, last='or')}" if others else ""
    return (
        f"Too few trees to analyse for {level_list(levels)}: under {FEWEST_UNITS} have a "
        f"ring{where}."
    )


def left_out(choice: Choice) -> str | None:
    lacking = choice.left_out()
    return (
        f"This leaves out {count(len(lacking), 'tree')}: {listing(lacking)}." if lacking else None
    )


def calibration_result(result: Calibration) -> str:
    low, high = result.interval
    return (
        f"The limits lie on average at {result.fraction:.1%} of the way between peaks (95% "
        f"interval {low:.1%} to {high:.1%}), from {result.fractions.size:,} of the "
        f"{count(result.n_known, 'known limit')}, on {count(result.n_radii, 'radius', 'radii')}."
    )
