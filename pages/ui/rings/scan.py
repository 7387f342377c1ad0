"""The scan behind the radius on show: its pith, and a disc's image and rays."""

from dataclasses import replace
from functools import partial
from typing import get_args

import streamlit as st

from kronsep_core.report.rings.figures import disc_figure, scan_figure
from kronsep_core.report.rings.sentences import scan_summary
from kronsep_core.wood.scans.scan import (
    COMPASS,
    Layout,
    Scan,
    with_inverted,
    with_layout,
    with_pith,
    with_rays,
)
from kronsep_core.wood.workspace.radius_rings import RingSeries
from kronsep_core.wood.workspace.work import WoodWork
from ui import show, state
from ui.rings import path, view


def draw(work: WoodWork, radius: str, series: list[RingSeries]) -> None:
    scan, ray = next((s, r) for s in work.scans for r in s.rays if s.radius_name(r) == radius)
    own = [s for s in series if s.scan is scan]
    show.caption(scan_summary(scan, own))
    if scan.layout == "disc":
        _disc(work, scan, own)
    elif scan.step is not None:
        ways = [way for way in get_args(Layout) if way != "disc"]
        key = state.key("runs", scan.name, scan.layout)
        way = st.radio("It runs from", ways, ways.index(scan.layout), key=key, horizontal=True)
        if way != scan.layout:
            _change(work, with_layout(scan, way))
        if way == "bark to bark":
            _strip(work, scan)
    _switches(work, scan, own)
    path.draw(work, scan)
    year = st.number_input(
        f"Year of last ring on {show.md(radius)} alone",
        -9999,
        9998,
        ray.last_year,
        placeholder="as for the others",
        help="For a radius that has lost its outer rings.",
        key=state.key("own-year", radius, ray.last_year),
        width=320,
    )
    if year != ray.last_year:
        rays = tuple(replace(r, last_year=year) if r is ray else r for r in scan.rays)
        _change(work, replace(scan, rays=rays))


def _switches(work: WoodWork, scan: Scan, series: list[RingSeries]) -> None:
    with st.container(horizontal=True):
        if scan.may_be_inverted:
            inverted = st.toggle(
                "Invert the greys",
                scan.inverted,
                help="For a photograph or a print, in which dense latewood is dark.",
                key=state.key("inverted", scan.name, scan.inverted),
            )
            if inverted != scan.inverted:
                _change(work, with_inverted(scan, inverted))
        if not (scan.skip_cracks or scan.simulated) or any(s.radius.cracks for s in series):
            skip = st.toggle(
                "Leave out cracks",
                scan.skip_cracks,
                help="Sudden dips far below the earlywood count in neither width nor density.",
                key=state.key("cracks", scan.name, scan.skip_cracks),
            )
            if skip != scan.skip_cracks:
                _change(work, replace(scan, skip_cracks=skip))


def _change(work: WoodWork, scan: Scan) -> None:
    work.put([scan])
    state.reset_widgets()
    st.rerun()


def _find_pith(work: WoodWork, scan: Scan) -> None:
    if st.button("Find the pith again"):
        _change(work, replace(scan, pith=with_layout(scan, scan.layout).pith))


def _move_pith(work: WoodWork, scan: Scan, key: str) -> None:
    if point := view.clicked(key):
        if scan.layout == "disc":
            work.put([replace(scan, pith=(float(point["y"]), float(point["x"])))])
        else:
            work.put([with_pith(scan, point["x"])])


def _strip(work: WoodWork, scan: Scan) -> None:
    key = view.click_key("rings-scan")
    figure = state.cached("ring-scan", scan.digest, lambda: scan_figure(scan))
    move = partial(_move_pith, work, scan, key)
    show.figure(figure, "scan", key=key, on_select=move, selection_mode="points")
    end = scan.start_mm + (scan.values.size - 1) * scan.step_mm
    now = min(max(scan.pith_mm, scan.start_mm), end)
    with st.container(horizontal=True, vertical_alignment="bottom"):
        pith = st.number_input(
            "Pith (mm), or click the chart",
            scan.start_mm,
            end,
            now,
            scan.step_mm,
            key=state.key("pith", scan.geometry),
            width=320,
        )
        _find_pith(work, scan)
    if pith != now:
        _change(work, with_pith(scan, pith))


def _disc(work: WoodWork, scan: Scan, series: list[RingSeries]) -> None:
    picture, side = st.columns([5, 2])
    key = view.click_key("rings-disc")
    inputs = (scan.digest, *(s.key for s in series))
    with picture:
        figure = state.cached("ring-disc", inputs, lambda: disc_figure(scan, series), keep=2)
        move = partial(_move_pith, work, scan, key)
        show.figure(figure, "disc", key=key, on_select=move, selection_mode="points")
    with side:
        now = [ray.angle for ray in scan.rays]
        angles = st.multiselect(
            "Rays",
            sorted({*range(0, 360, 5), *now}, key=lambda angle: (angle not in COMPASS, angle)),
            now,
            format_func=lambda angle: COMPASS.get(angle, f"{angle}°"),
            help="Clockwise from the top of the image, which is taken as north.",
            key=state.key("rays", scan.name, now),
        )
        others = [s for s in work.scans if s.layout == "disc" and s is not scan]
        if others and st.button("Use these rays on every disc"):
            work.put(with_rays(other, now) for other in others)
            _change(work, scan)
        show.caption("Click the image to move the pith, or type its place.")
        row, column = (
            st.number_input(
                f"Pith {axis}",
                0.0,
                size - 1.0,
                min(max(at, 0.0), size - 1.0),
                1.0,
                "%.1f",
                key=state.key("pith", axis, scan.geometry),
            )
            for axis, at, size in zip(("row", "column"), scan.pith, scan.values.shape, strict=True)
        )
        _find_pith(work, scan)
    if angles and sorted(angles) != now:
        _change(work, with_rays(scan, angles))
    if (row, column) != scan.pith:
        _change(work, replace(scan, pith=(row, column)))
