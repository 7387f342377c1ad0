"""Which radius the Rings page shows, how closely, and the buttons that lead through them all."""

from dataclasses import dataclass
from typing import Any

import streamlit as st

from kronsep_core.report.rings import sentences
from kronsep_core.report.rings.profile import Window, around, beside, extent, rings_in
from kronsep_core.wood.detect.places import PlaceToCheck
from kronsep_core.wood.scans.scan import Ray, Scan
from kronsep_core.wood.workspace.radius_rings import RingSeries
from kronsep_core.wood.workspace.work import WoodWork
from ui import state
from ui.rings import edits

_RADIUS, _VIEW, _CLICKS = "rings-radius", "rings-view", "rings-clicks"
_CLOSE, _CLOSEST, _WIDEST = 12, 4, 24  # rings in view


@dataclass
class View:
    """The zoom is kept here, since the browser forgets its own whenever the figure changes.

    `place` is the one being checked, and `edge` the first click of a crack.
    """

    radius: object
    window: Window | None = None
    place: PlaceToCheck | None = None
    edge: float | None = None


def turn_to(scan: Scan, ray: Ray | None = None) -> None:
    """Show this radius, or the first one of this scan."""
    st.session_state[_RADIUS] = (scan.name, (ray or scan.rays[0]).angle)


def on_show(work: WoodWork) -> tuple[Scan, Ray]:
    """The radius that was turned to. If it is gone, another of its scan, or else the first."""
    name, angle = st.session_state.get(_RADIUS, ("", 0))
    scan = next((scan for scan in work.labelled if scan.name == name), work.labelled[0])
    return scan, next((ray for ray in scan.rays if ray.angle == angle), scan.rays[0])


def shown(work: WoodWork, series: list[RingSeries]) -> RingSeries | None:
    """The rings of the radius on show, if it has any."""
    scan, ray = on_show(work)
    return next((s for s in series if s.scan is scan and s.ray == ray), None)


def view(series: RingSeries) -> View:
    """The view of this radius. It starts afresh with another radius, pith or step."""
    radius = (series.scan.name, series.ray.angle, series.scan.geometry)
    if _VIEW not in st.session_state or st.session_state[_VIEW].radius != radius:
        st.session_state[_VIEW] = View(radius)
    return st.session_state[_VIEW]


def zoom_in(series: RingSeries, at_mm: float) -> None:
    now = view(series)
    n = min(max(rings_in(series, now.window) // 3, _CLOSEST), _WIDEST)
    now.window = around(series, at_mm, n)


def go_to(place: PlaceToCheck, series: list[RingSeries]) -> None:
    """Show a place in the chart. Call it from a callback."""
    own = next(s for s in series if s.name == place.radius)
    turn_to(own.scan, own.ray)
    now = view(own)
    now.place = place
    now.window = None if place.position_mm is None else around(own, place.position_mm, _CLOSE)


def clicked(key: str) -> dict[str, Any] | None:
    """The point clicked in a chart whose key came from `click_key`."""
    points = st.session_state[key]["selection"]["points"]
    if points:
        st.session_state[_CLICKS] = st.session_state.get(_CLICKS, 0) + 1
    return points[0] if points else None


def click_key(name: str) -> str:
    """A key that changes after each click, so that a later click on the same point counts too."""
    return f"once-{name}-{st.session_state.get(_CLICKS, 0)}"


def in_view(current: RingSeries, places: list[PlaceToCheck]) -> PlaceToCheck | None:
    """The place being checked, until it is corrected or found right."""
    last = view(current).place
    return next((place for place in places if last and place.key == last.key), None)


def navigation(work: WoodWork, series: list[RingSeries], places: list[PlaceToCheck]) -> None:
    """The row that leads from radius to radius, and from one place to check to the next."""
    radii, names, current = work.radii(), work.names, shown(work, series)
    scan, ray = on_show(work)
    index = names.index(scan.radius_name(ray))
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        st.selectbox(
            "Radius",
            names,
            index,
            label_visibility="collapsed",
            width=230,
            **edits.setter(
                state.key("radius", names[index]), lambda name: turn_to(*work.radius(name))
            ),
        )
        if len(radii) > 1:
            st.button("Next radius", on_click=turn_to, args=radii[(index + 1) % len(radii)])
        if places:
            _place_list(series, places, in_view(current, places) if current else None)
            st.button(
                f"Next place to check ({len(places):,})",
                icon=":material/flag:",
                on_click=go_to,
                args=(_following(current or series[0], series, places), series),
            )


def _place_list(
    series: list[RingSeries], places: list[PlaceToCheck], chosen: PlaceToCheck | None
) -> None:
    def label(i: int) -> str:
        return f"{i + 1}. {places[i].radius}. {sentences.flag_sentence(places[i]):.110}"

    def choose(i: int | None) -> None:
        if i is not None:
            go_to(places[i], series)

    index = places.index(chosen) if chosen else None
    key = state.key("place", index, edits.history().revision)
    st.selectbox(
        "Place to check",
        range(len(places)),
        index,
        format_func=label,
        placeholder="Choose a place to check",
        label_visibility="collapsed",
        **edits.setter(key, choose),
    )


def looks_right_button(
    work: WoodWork, current: RingSeries, series: list[RingSeries], places: list[PlaceToCheck]
) -> None:
    def accept() -> None:
        place = in_view(current, places)
        if place:
            work.mark_checked(current, place.position_mm, place.reason)
            go_to(_following(current, series, places), series)

    edits.button("Looks right", accept)


def pan_buttons(series: RingSeries) -> None:
    now = view(series)
    if now.window is None:
        return

    def move(to: Window | None) -> None:
        now.window = to

    start, end = extent(series)
    for label, hint, to, is_at_end in (
        ("←", "Towards the pith", beside(series, now.window, -1), now.window[0] <= start),
        ("Whole radius", None, None, False),
        ("→", "Towards the bark", beside(series, now.window, 1), now.window[1] >= end),
    ):
        st.button(label, help=hint, disabled=is_at_end, on_click=move, args=(to,))


def _following(
    current: RingSeries, series: list[RingSeries], places: list[PlaceToCheck]
) -> PlaceToCheck:
    """The place after the last one seen, going along each radius and then on to the next."""
    order = {s.name: i for i, s in enumerate(series)}

    def position(place: PlaceToCheck) -> tuple[int, float, str]:
        return order.get(place.radius, 0), place.position_mm or 0.0, place.key

    last = view(current).place
    here = position(last) if last else (order[current.name], -1e12, "")
    return min([place for place in places if position(place) > here] or places, key=position)
