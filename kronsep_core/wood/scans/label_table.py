"""The table in which a user checks and changes what was guessed about each scan."""

from dataclasses import replace
from typing import Any

import pandas as pd

from kronsep_core.errors import KronsepError
from kronsep_core.text import count
from kronsep_core.wood.base.density_units import MM_PER
from kronsep_core.wood.detect.rings import check_step
from kronsep_core.wood.scans.scan import Scan, guess_layout, with_inverted, with_layout

_FIELDS = {
    "tree": "tree",
    "height": "height",
    "group": "group",
    "values": "unit",
    "step unit": "length_unit",
}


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


def table_of(scans: list[Scan]) -> pd.DataFrame:
    """One row a scan."""
    return pd.DataFrame(map(_row, scans)).astype({"last year": "Int64", "step": float})


def edited(scan: Scan, row: dict[str, Any]) -> Scan:
    """The scan as its row of the sheet now describes it: the same object if nothing changed."""
    old = _row(scan)
    new = {
        k: ("" if isinstance(old[k], str) else None) if pd.isna(v) else v for k, v in row.items()
    }
    changes: dict[str, Any] = {
        k: v.strip() if isinstance(v, str) else v for k, v in new.items() if v != old[k]
    }
    for column, value in changes.items():
        if column in _FIELDS:
            scan = replace(scan, **{_FIELDS[column]: value})
            scan = replace(scan, step_doubt="") if column == "step unit" else scan
        elif column == "step" and value is not None:
            scan = with_step(scan, float(value))
        elif column == "last year":
            year = None if value is None else int(value)
            scan = replace(scan, rays=tuple(replace(ray, last_year=year) for ray in scan.rays))
        elif column == "directions":
            scan = _with_directions(scan, value)
        elif column == "runs":
            if "disc" in (value, scan.layout):
                raise KronsepError(
                    f"{scan.name} cannot change between a disc and a profile here. For an "
                    "image, choose what it shows under Reading options."
                )
            scan = with_layout(scan, value)
    return scan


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


def as_before(scan: Scan, earlier: dict[str, Scan]) -> Scan:
    """A scan just read, laid out, with the labels and step that it had if it was read before."""
    if (old := earlier.get(scan.name)) is None:
        return laid_out(scan)
    if scan.step is None:
        scan = replace(scan, step=old.step, length_unit=old.length_unit)
    scan = replace(scan, tree=old.tree, height=old.height, group=old.group)
    scan = replace(with_inverted(scan, old.inverted), skip_cracks=old.skip_cracks)
    if scan.values.shape != old.values.shape:
        return laid_out(scan)
    return replace(scan, layout=old.layout, pith=old.pith, rays=old.rays)


def _with_directions(scan: Scan, text: str) -> Scan:
    labels = [label.strip() for label in text.split(",")] if len(scan.rays) > 1 else [text]
    if len(set(labels)) != len(scan.rays) or len(labels) != len(scan.rays):
        raise KronsepError(
            f"{scan.name} has {count(len(scan.rays), 'radius', 'radii')}. "
            "Give each its own direction, with commas between them."
        )
    pairs = zip(scan.rays, labels, strict=True)
    return replace(scan, rays=tuple(replace(ray, direction=label) for ray, label in pairs))
