"""Formats 1 and 2 tied ring edits to a radius's name and direction, and had one equation.

Format 3 holds the equation, pith offsets and known limits on each scan, and every place in the
scan's own coordinates.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from typing import Any

from kronsep_core.errors import KronsepError
from kronsep_core.project.state import Project
from kronsep_core.table.upgrade import from_format_2
from kronsep_core.wood.base.density_units import LINDGREN, Equation
from kronsep_core.wood.scans.scan import RAW_UNITS, Scan, radius_start
from kronsep_core.wood.workspace.corrections import Correction
from kronsep_core.wood.workspace.samples import CheckedPlace
from kronsep_core.wood.workspace.work import WoodWork

_DISTANCE = re.compile(r"(-?[0-9]+\.[0-9]) mm")


@dataclass
class EditsByName:
    """The fields of `WoodWork` that format 3 holds otherwise. Distances are mm from the pith.

    Each of `checked` is a radius's name, a colon, and a distance or the text of a warning.
    """

    equation: Equation = LINDGREN
    pieces: list[tuple[float, float]] = field(default_factory=list)
    known_limits: dict[str, list[float]] = field(default_factory=dict)
    checked: list[str] = field(default_factory=list)
    pith_offsets: dict[str, float] = field(default_factory=dict)


def split_document(document: dict[str, Any]) -> dict[str, Any]:
    """Rename the fields of an old document in place, and take out those of `EditsByName`."""
    for radius in document.get("rings", ()):
        radius["rings"] = radius.pop("standing")
    wood = document["project"].get("wood") or {}
    if "measured" in wood:
        wood["imported"] = wood.pop("measured")
    return {own.name: wood.pop(own.name) for own in fields(EditsByName) if own.name in wood}


def upgrade(project: Project, old: EditsByName) -> None:
    """Give a project just read from format 1 or 2 the meaning that it had."""
    if project.table:
        from_format_2(project.table)
    if project.wood:
        _upgrade_wood(project.wood, old)


def _upgrade_wood(work: WoodWork, old: EditsByName) -> None:
    """Put the old edits on their scans, so that they have the effect that they had."""
    if old.equation != LINDGREN:
        equations = dict.fromkeys(map(str, RAW_UNITS), old.equation)
        work.scans = [replace(scan, equations=equations) for scan in work.scans]
    if old.pieces:
        units = {scan.unit for scan in work.scans} & set(RAW_UNITS) or {"CT number"}
        work.pieces = {unit: list(old.pieces) for unit in sorted(units)}
    scans = {scan.name: scan for scan in work.scans}
    work.corrections = [
        _as_it_applied(c, scans[c.scan]) if c.scan in scans else c for c in work.corrections
    ]
    for name in old.pith_offsets.keys() & set(work.names):
        work.set_pith_offset(name, old.pith_offsets[name])
    for scan in work.labelled:
        with suppress(KronsepError):  # A scan without a step has no places.
            _move_places(work, scan, old)


def _as_it_applied(correction: Correction, scan: Scan) -> Correction:
    """An old correction applied only to its own ray. Where that matters, it still must."""
    applied = [ray.angle for ray in scan.rays if ray.angle == correction.angle]
    would_apply = [ray.angle for ray in scan.rays if correction.on(scan, ray)]
    beside_pith = correction.kind == "start" and scan.layout == "bark to bark"
    return replace(correction, own_ray_only=beside_pith or applied != would_apply)


def _move_places(work: WoodWork, scan: Scan, old: EditsByName) -> None:
    """Turn the known limits and the checked places of a scan from distances into its samples."""
    limits = []
    for ray in scan.rays:
        name = scan.radius_name(ray)
        origin_mm, offset = radius_start(scan, ray.angle)
        zero = offset - origin_mm / scan.step_mm  # the place of the pith
        limits += [(ray.angle, zero + mm / scan.step_mm) for mm in old.known_limits.get(name, ())]
        for key in old.checked:
            if not key.startswith(f"{name}: "):
                continue
            text = key.removeprefix(f"{name}: ")
            distance = _DISTANCE.fullmatch(text)
            at = zero + float(distance[1]) / scan.step_mm if distance else None
            reason = "" if distance else text.replace(name, "")
            work.checked.append(CheckedPlace(scan.name, ray.angle, at, reason))
    if limits:
        work.put([replace(scan, known_limits=tuple(limits))])
