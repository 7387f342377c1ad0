"""The table in which a user checks and changes what was guessed about each scan."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from kronsep_core.errors import KronsepError
from kronsep_core.text import count
from kronsep_core.wood.base.density_units import MM_PER
from kronsep_core.wood.detect.rings import check_step
from kronsep_core.wood.scans.scan import Scan, guess_layout, with_layout

# The columns that every scan has. Any other column is one of its traits.
LABELS = ("scan", "tree", "height", "directions", "group", "last year")
READING = ("runs", "values", "step", "step unit")
BLOCK = "block"  # a trait that the table always offers


def _row(scan: Scan) -> dict[str, Any]:
    return {
        "scan": scan.name,
        "tree": scan.tree,
        "height": scan.height,
        "directions": ", ".join(ray.direction for ray in scan.rays),
        "group": scan.group,
        "last year": scan.rays[0].last_year,
        "runs": scan.layout,
        "values": scan.unit,
        "step": scan.step,
        "step unit": scan.length_unit,
    }


def table_of(scans: Sequence[Scan], *, reading: bool = True) -> pd.DataFrame:
    """One row a scan: its labels, its traits and, with `reading`, how it is read."""
    traits = list(dict.fromkeys([BLOCK, *(name for scan in scans for name in scan.traits)]))
    table = pd.DataFrame([dict.fromkeys(traits, "") | scan.traits | _row(scan) for scan in scans])
    table = table.astype({"last year": "Int64", "step": float})
    return table[[*LABELS[:-1], *traits, "last year", *(READING if reading else ())]]


def edited(scan: Scan, cells: Mapping[str, Any]) -> Scan:
    """The scan with these cells of its row filled in: the same object if nothing changes."""
    row = _row(scan)
    for column, cell in cells.items():
        before = row.get(column, scan.traits.get(column, ""))
        value = " ".join(cell.split()) if isinstance(cell, str) else cell
        if pd.isna(value):
            value = "" if isinstance(before, str) else None
        if value != before or column not in row.keys() | scan.traits.keys():
            scan = _with_cell(scan, column, value)
    return scan


def as_number(entry: str) -> float:
    """An entry of the label table as a number, or NaN if it is none."""
    try:
        return float(entry)
    except ValueError:
        return math.nan


def has_cells(scan: Scan, cells: Mapping[str, Any]) -> bool:
    """Whether the scan's row holds exactly these cells."""
    row = scan.traits | _row(scan)
    return all((row.get(column) or None) == (cell or None) for column, cell in cells.items())


def _with_cell(scan: Scan, column: str, value: Any) -> Scan:
    if column in ("tree", "height", "group"):
        return replace(scan, **{column: value})
    if column == "directions":
        return _with_directions(scan, value)
    if column == "last year":
        year = None if value is None else int(value)
        rays = tuple(replace(ray, last_year=year) for ray in scan.rays)
        idle = tuple(replace(ray, last_year=year) for ray in scan.idle_rays)
        return replace(scan, rays=rays, idle_rays=idle)
    if column == "runs":
        if "disc" in (value, scan.layout):
            raise KronsepError(
                f"{scan.name} cannot change between a disc and a profile here. For an "
                "image, choose what it shows under Reading options."
            )
        return with_layout(scan, value)
    if column == "values":
        return replace(scan, unit=value)
    if column == "step":
        return scan if value is None else with_step(scan, float(value))
    if column == "step unit":
        return replace(scan, length_unit=value, step_doubt="")
    return replace(scan, traits=scan.traits | {column: str(value)})


def with_step(scan: Scan, step: float) -> Scan:
    """The scan with this step. Its first step also lets the way that it runs be guessed."""
    check_step(step * MM_PER[scan.length_unit])
    stepped = replace(scan, step=step, step_doubt="")
    return stepped if scan.step is not None else laid_out(stepped)


def laid_out(scan: Scan) -> Scan:
    """A profile with the way that it runs guessed, and noted unless it is pith to bark."""
    layout = guess_layout(scan)
    if layout == scan.layout:
        return scan
    note = f"By its name or its rings, it runs from {layout}."
    if layout == "bark to pith" and scan.may_be_inverted:
        note += " If instead its latewood is dark, set it back and invert the greys."
    return replace(with_layout(scan, layout), notes=(*scan.notes, note))


def _with_directions(scan: Scan, text: str) -> Scan:
    labels = [label.strip() for label in text.split(",")] if len(scan.rays) > 1 else [text]
    if len(set(labels)) != len(scan.rays) or len(labels) != len(scan.rays):
        raise KronsepError(
            f"{scan.name} has {count(len(scan.rays), 'radius', 'radii')}. "
            "Give each its own direction, with commas between them."
        )
    pairs = zip(scan.rays, labels, strict=True)
    return replace(scan, rays=tuple(replace(ray, direction=label) for ray, label in pairs))
