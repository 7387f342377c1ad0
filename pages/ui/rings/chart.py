"""The Rings step: one radius in a chart, and the tools that correct it by clicking."""

from typing import Literal, NamedTuple

import pandas as pd
import streamlit as st

from kronsep_core.io.export import csv_bytes
from kronsep_core.report.rings import sentences
from kronsep_core.report.rings.profile import profile_figure, rings_in
from kronsep_core.text import count
from kronsep_core.wood.detect.places import PlaceToCheck
from kronsep_core.wood.scans.scan import Scan
from kronsep_core.wood.workspace.corrections import ACTIONS, Kind
from kronsep_core.wood.workspace.radius_rings import RingSeries
from kronsep_core.wood.workspace.work import WoodWork
from ui import show, state
from ui.rings import calibration, edits, steps, view

_READABLE = 60  # rings in one view


class Tool(NamedTuple):
    label: str
    hint: str


_TOOLS: dict[Kind | Literal["zoom"], Tool] = {
    "zoom": Tool("Zoom", "Click the chart to look closer, or choose a correction."),
    "add": Tool("Add ring", "Click a latewood peak that you can see and that was not counted."),
    "remove": Tool("Remove ring", "Click the false peak."),
    "limit": Tool("Move limit", "Click where the limit belongs, between two peaks."),
    "missing": Tool(
        "Year without ring", "Click the limit where the tree formed no wood that year."
    ),
    "crack": Tool("Crack", "Click one edge of the crack, then the other."),
    "start": Tool("Wood starts", "Click where the wood starts, on the pith side."),
    "end": Tool("Wood ends", "Click where the wood ends and the bark or air begins."),
}
_WIDTH_TOOLS: dict[Kind | Literal["zoom"], Tool] = {
    "zoom": _TOOLS["zoom"],
    "add": Tool("Split ring", "Click where a limit was missed."),
    "remove": Tool("Join rings", "Click the false ring, to join it to the next one outwards."),
    "missing": _TOOLS["missing"],
}


def draw(work: WoodWork, series: list[RingSeries], places: list[PlaceToCheck]) -> None:
    if calibration.is_open(work):
        calibration.draw(work, [s for s in series if not s.imported])
        return
    view.navigation(work, series, places)
    current = view.shown(work, series)
    if current:
        _chart(work, current, places)
    if work.scans:
        calibration.rule_controls(work)
    with st.container():
        if current:
            calibration.mismatch(work, current)
            _corrections(work, current)
    with st.container(horizontal=True):
        steps.next_button(steps.DATING)
        _saved_rings(work, view.on_show(work)[0])
        _places_table(work, series, places)


def _chart(work: WoodWork, current: RingSeries, places: list[PlaceToCheck]) -> None:
    now, tool = view.view(current), _toolbar(work, current)
    if tool != "crack":
        now.edge = None
    own = tuple(place for place in places if place.radius == current.name)
    place = view.in_view(current, places)
    marked = place.position_mm if place and now.edge is None else now.edge
    figure = state.cached(
        "ring-profile",
        (current.key, current.rings.last_year, own, now.window, marked),
        lambda: profile_figure(current, own, now.window, marked),
    )
    key = view.click_key("rings-chart")
    on_click = edits.once(_on_click, work, current, tool, key)
    show.figure(figure, "ring-profile", key=key, on_select=on_click, selection_mode="points")
    show.caption(sentences.radius_caption(work, current))


def _toolbar(work: WoodWork, series: RingSeries) -> Kind | Literal["zoom"]:
    key, tools = ("rings-width-tool", _WIDTH_TOOLS) if series.imported else ("rings-tool", _TOOLS)
    with st.container(horizontal=True, vertical_alignment="bottom", gap="xsmall"):
        tool = st.segmented_control(
            tools[st.session_state.get(key) or "zoom"].hint,
            list(tools),
            default="zoom",
            format_func=lambda tool: tools[tool].label,
            key=key,
        )
        if view.view(series).window:
            view.pan_buttons(series)
        elif work.scans:
            calibration.open_button("rings-calibrate-above")
    return tool or "zoom"


def _on_click(work: WoodWork, series: RingSeries, tool: Kind | Literal["zoom"], key: str) -> None:
    point, now = view.clicked(key), view.view(series)
    if point is None:
        return
    if tool == "zoom" or rings_in(series, now.window) > _READABLE:
        view.zoom_in(series, point["x"])
    if tool == "crack" and now.edge in (None, point["x"]):
        now.edge = point["x"]
    elif tool != "zoom":
        edge, now.edge = now.edge, None
        work.correct(series, tool, point["x"], edge)


def _corrections(work: WoodWork, series: RingSeries) -> None:
    """The corrections of a radius, of which any one can be taken back."""
    if not series.corrections:
        return
    label = "The corrections of this radius"
    box = st.expander(label, key="rings-corrections", on_change="rerun")
    if not box.open:
        return
    for i, made in enumerate(series.corrections):
        distance = float(series.rings.to_mm(made.at - series.radius.offset))
        place = f" at {distance:.1f} mm" if made.has_place else ""
        source = ", as cross-dating proposed" if made.dated else ""
        with box.container(horizontal=True, vertical_alignment="center"):
            st.text(f"{i + 1}. {ACTIONS[made.kind].capitalize()}{place}{source}")
            edits.button(f"Take back number {i + 1}", work.undo, series, i, type="tertiary")


def _saved_rings(work: WoodWork, scan: Scan) -> None:
    """Offer to detect anew the rings that a saved project brought."""
    if not any((scan.name, ray.angle) in work.restored for ray in scan.rays):
        return

    def again(scans: list[Scan]) -> None:
        state.set_aside()
        work.detect_again(scans)

    with st.popover("Find the rings again", icon=":material/refresh:"):
        show.caption(
            "These rings are as they were saved. Finding them again keeps your corrections, but "
            "may move limits and years if Kronsep has changed since."
        )
        with st.container(horizontal=True):
            edits.button("On this scan", again, [scan])
            edits.button("On every scan", again, work.scans)


def _places_table(work: WoodWork, series: list[RingSeries], places: list[PlaceToCheck]) -> None:
    def table() -> bytes:
        by_name = {s.name: s for s in series}
        rows = [
            (
                p.radius,
                sentences.ring_name(by_name[p.radius], p.position_mm),
                p.position_mm,
                p.reason,
            )
            for p in places
        ]
        frame = pd.DataFrame(rows, columns=["radius", "ring", "mm from the pith", "why"])
        return csv_bytes(frame.round(1))

    if places:
        show.download_button("Places to check (CSV)", table, "to-check.csv", type="tertiary")
    if work.checked:
        label = f"Flag the {count(len(work.checked), 'accepted place')} again"
        edits.button(label, setattr, work, "checked", [], type="tertiary")
