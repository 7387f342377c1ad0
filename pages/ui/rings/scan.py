"""One scan as it was read: the way it runs, its pith, and a disc's image and rays."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, get_args

import streamlit as st

from kronsep_core.report.rings.figures import disc_figure, scan_figure
from kronsep_core.report.rings.sentences import scan_summary
from kronsep_core.text import count, listing
from kronsep_core.wood.scans.scan import (
    COMPASS,
    Layout,
    Scan,
    detect_pith,
    with_inverted,
    with_layout,
    with_pith,
    with_rays,
)
from kronsep_core.wood.workspace.radius_rings import RingSeries
from kronsep_core.wood.workspace.work import WoodWork
from ui import show, state
from ui.rings import edits, path, view


def idle_corrections(work: WoodWork) -> None:
    idle = work.idle_corrections()
    if idle:
        scans = listing(dict.fromkeys(correction.scan for correction in idle), 3)
        show.caption(
            f"Not in use: {count(len(idle), 'correction')} made on another ray or direction of "
            f"{scans}. Read the scan that way again, under Scans, and nothing is lost."
        )


def draw(work: WoodWork, series: list[RingSeries]) -> None:
    scans = {scan.name: scan for scan in work.scans}
    scan = scans.get(view.on_show(work)[0].name, work.scans[0])
    own = [s for s in series if s.scan is scan]
    with st.container(horizontal=True, vertical_alignment="bottom", gap="medium"):
        st.selectbox(
            "Scan",
            list(scans),
            list(scans).index(scan.name),
            width=230,
            **edits.setter(state.key("scan", scan.name), lambda name: view.turn_to(scans[name])),
        )
        if scan.layout != "disc" and scan.step is not None:
            ways = [way for way in get_args(Layout) if way != "disc"]
            changer = _changer(work, scan, "runs", with_layout)
            st.radio("It runs from", ways, ways.index(scan.layout), horizontal=True, **changer)
        _switches(work, scan, own)
    if scan.layout == "disc":
        _disc(work, scan, own)
    elif scan.step is not None and (scan.has_pith or not scan.picture):
        _profile(work, scan)
    show.caption(scan_summary(scan, own))
    path.draw(work, scan)


def _changer(
    work: WoodWork, scan: Scan, name: str, change: Callable[[Scan, Any], Scan]
) -> dict[str, Any]:
    """The arguments for a widget whose value goes through `change` into the scan."""

    def apply(value: Any) -> None:
        work.put([change(own, value) for own in work.scans if own.name == scan.name])

    key = state.key(name, scan.name, scan.geometry[:12], *(ray.angle for ray in scan.rays))
    return edits.setter(key, apply)


def _switches(work: WoodWork, scan: Scan, series: list[RingSeries]) -> None:
    if scan.may_be_inverted:
        st.toggle(
            "Invert the greys",
            scan.inverted,
            help="For a photograph or a print, in which dense latewood is dark.",
            **_changer(work, scan, "inverted", with_inverted),
        )
    if not (scan.skip_cracks or scan.simulated) or any(s.radius.cracks for s in series):
        st.toggle(
            "Leave out cracks",
            scan.skip_cracks,
            help="Sudden dips far below the earlywood count in neither width nor density.",
            **_changer(work, scan, "cracks", lambda own, skip: replace(own, skip_cracks=skip)),
        )


def _find_pith_button(work: WoodWork, scan: Scan) -> None:
    edits.button("Find the pith again", lambda: work.put([replace(scan, pith=detect_pith(scan))]))


def _move_pith(work: WoodWork, scan: Scan, key: str) -> None:
    point = view.clicked(key)
    if point and scan.layout == "disc":
        work.put([replace(scan, pith=(float(point["y"]), float(point["x"])))])
    elif point:
        work.put([with_pith(scan, point["x"])])


def _profile(work: WoodWork, scan: Scan) -> None:
    figure = state.cached("ring-scan", scan.digest, lambda: scan_figure(scan))
    if not scan.has_pith:
        show.figure(figure, "scan")
        return
    key = view.click_key("rings-scan")
    move = edits.once(_move_pith, work, scan, key)
    show.figure(figure, "scan", key=key, on_select=move, selection_mode="points")
    end = scan.start_mm + (scan.values.size - 1) * scan.step_mm
    with st.container(horizontal=True, vertical_alignment="bottom"):
        st.number_input(
            "Pith (mm), or click the chart",
            scan.start_mm,
            end,
            min(max(scan.pith_mm, scan.start_mm), end),
            scan.step_mm,
            width=320,
            **_changer(work, scan, "pith", with_pith),
        )
        _find_pith_button(work, scan)


def _disc(work: WoodWork, scan: Scan, series: list[RingSeries]) -> None:
    picture, side = st.columns([5, 2])
    key = view.click_key("rings-disc")
    inputs = (scan.digest, *(s.key for s in series))
    with picture:
        figure = state.cached("ring-disc", inputs, lambda: disc_figure(scan, series), keep=2)
        move = edits.once(_move_pith, work, scan, key)
        show.figure(figure, "disc", key=key, on_select=move, selection_mode="points")
    with side:
        _rays(work, scan)
        show.caption("Click the image to move the pith, or type its place.")
        row, column = scan.pith
        _pith_field(work, scan, 0, lambda own, at: replace(own, pith=(at, column)))
        _pith_field(work, scan, 1, lambda own, at: replace(own, pith=(row, at)))
        _find_pith_button(work, scan)
        changes = edits.history().changes
        if changes and changes[-1].description.startswith("pith of "):
            edits.button("Put the pith back", edits.undo, icon=":material/undo:")


def _rays(work: WoodWork, scan: Scan) -> None:
    now = [ray.angle for ray in scan.rays]
    st.multiselect(
        "Rays",
        sorted({*range(0, 360, 5), *now}, key=lambda angle: (angle not in COMPASS, angle)),
        now,
        format_func=lambda angle: COMPASS.get(angle, f"{angle}°"),
        help="Clockwise from the top of the image, which is taken as north.",
        **_changer(work, scan, "rays", lambda own, new: with_rays(own, new) if new else own),
    )
    others = [other for other in work.scans if other.layout == "disc" and other is not scan]
    if others:
        label = "Use these rays on every disc"
        edits.button(label, lambda: work.put(with_rays(other, now) for other in others))


def _pith_field(work: WoodWork, scan: Scan, axis: int, change: Callable[[Scan, Any], Scan]) -> None:
    label, last = ("Pith row", "Pith column")[axis], scan.values.shape[axis] - 1.0
    at = min(max(scan.pith[axis], 0.0), last)
    st.number_input(label, 0.0, last, at, 1.0, "%.1f", **_changer(work, scan, label, change))
