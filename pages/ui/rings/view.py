"""Which radius the Rings page shows, how closely, and the buttons that lead through them all."""

from dataclasses import dataclass
from typing import Any

import streamlit as st

from kronsep_core.report.rings.profile import Window, around, beside, extent, rings_in
from kronsep_core.wood.workspace.radius_rings import RingSeries
from kronsep_core.wood.workspace.review import Flag
from kronsep_core.wood.workspace.work import WoodWork

RADIUS = "rings-radius"
_VIEW, _CLICKS = "rings-view", "rings-clicks"
_CLOSE, _CLOSEST, _WIDEST = 12, 4, 24  # rings in view


@dataclass
class View:
    """The zoom is kept here, since the browser forgets its own whenever the figure changes.

    `flag` is the place being checked, and `edge` the first click of a crack.
    """

    scan: str
    cut: object
    window: Window | None = None
    flag: Flag | None = None
    edge: float | None = None


def view(series: RingSeries) -> View:
    """The view of this radius. It starts afresh with another radius, pith or step."""
    cut = (series.name, series.scan.geometry)
    if _VIEW not in st.session_state or st.session_state[_VIEW].cut != cut:
        st.session_state[_VIEW] = View(series.scan.name, cut)
    return st.session_state[_VIEW]


def stay_on_scan(work: WoodWork, names: list[str]) -> None:
    """A radius is renamed with its direction, or when its scan is split. Keep that scan on show."""
    if _VIEW in st.session_state and st.session_state.get(RADIUS, names[0]) not in names:
        for scan in work.scans:
            if scan.name == st.session_state[_VIEW].scan:
                st.session_state[RADIUS] = scan.radius_name(scan.rays[0])


def zoom_in(series: RingSeries, at_mm: float) -> None:
    now = view(series)
    n = min(max(rings_in(series, now.window) // 3, _CLOSEST), _WIDEST)
    now.window = around(series, at_mm, n)


def go_to(flag: Flag, series: list[RingSeries]) -> None:
    """Show a flagged place in the chart. Call it from a callback."""
    st.session_state[RADIUS] = flag.radius
    own = next(s for s in series if s.name == flag.radius)
    now = view(own)
    now.flag = flag
    now.window = None if flag.position_mm is None else around(own, flag.position_mm, _CLOSE)


def clicked(key: str) -> dict[str, Any] | None:
    """The point clicked in a chart whose key came from `click_key`."""
    points = st.session_state[key]["selection"]["points"]
    if points:
        st.session_state[_CLICKS] = st.session_state.get(_CLICKS, 0) + 1
    return points[0] if points else None


def click_key(name: str) -> str:
    """A key that changes after each click, so that a second click on one point counts too."""
    return f"{name}-{st.session_state.get(_CLICKS, 0)}"


def in_view(current: RingSeries, flags: list[Flag]) -> Flag | None:
    """The place being checked, until it is corrected or accepted."""
    last = view(current).flag
    return next((flag for flag in flags if last and flag.key == last.key), None)


def buttons(
    work: WoodWork, current: RingSeries, series: list[RingSeries], flags: list[Flag]
) -> None:
    now, flag = view(current), in_view(current, flags)
    with st.container(horizontal=True, vertical_alignment="center"):
        if now.window:
            _pan(current, now, now.window)
        st.space("stretch")
        if flags:
            following = _following(current, now.flag, series, flags)
            if flag:
                st.button("Looks right", on_click=_accept, args=(work, flag, following, series))
            st.button(
                f"Next place to check ({len(flags):,})",
                icon=":material/flag:",
                on_click=go_to,
                args=(following, series),
            )
        if len(series) > 1:
            after = series[(series.index(current) + 1) % len(series)]
            st.button("Next radius", on_click=st.session_state.update, args=({RADIUS: after.name},))


def _pan(series: RingSeries, now: View, window: Window) -> None:
    def move(to: Window | None) -> None:
        now.window = to

    start, end = extent(series)
    for label, icon, to, stuck in (
        ("Pith", "chevron_left", beside(series, window, -1), window[0] <= start),
        ("Whole radius", "zoom_out", None, False),
        ("Bark", "chevron_right", beside(series, window, 1), window[1] >= end),
    ):
        st.button(label, icon=f":material/{icon}:", disabled=stuck, on_click=move, args=(to,))


def _following(
    current: RingSeries, last: Flag | None, series: list[RingSeries], flags: list[Flag]
) -> Flag:
    """The flag after the `last` one seen, going along each radius and then on to the next."""
    order = {s.name: i for i, s in enumerate(series)}

    def place(flag: Flag) -> tuple[int, float, str]:
        return order[flag.radius], flag.position_mm or 0.0, flag.key

    here = place(last) if last else (order[current.name], -1e12, "")
    return min(flags, key=lambda flag: (place(flag) <= here, place(flag)))


def _accept(work: WoodWork, flag: Flag, following: Flag, series: list[RingSeries]) -> None:
    work.checked.append(flag.key)
    go_to(following, series)
