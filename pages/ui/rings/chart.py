"""The Rings page's first view: one radius, the rule, and corrections by clicking."""

from functools import partial
from typing import Literal, NamedTuple

import streamlit as st

from kronsep_core.errors import KronsepError
from kronsep_core.report.rings import sentences
from kronsep_core.report.rings.profile import profile_figure, rings_in
from kronsep_core.wood.detect.rings import Rule
from kronsep_core.wood.workspace.corrections import ACTIONS, Kind
from kronsep_core.wood.workspace.radius_rings import RingSeries
from kronsep_core.wood.workspace.review import Flag
from kronsep_core.wood.workspace.work import WoodWork
from ui import show, state
from ui.rings import view

_REFUSAL = "rings-refusal"
_RULES: dict[Rule, str] = {"fraction": "Fraction", "steepest": "Steepest fall"}
_READABLE = 60  # rings in one view


class Tool(NamedTuple):
    label: str
    hint: str


_TOOLS: dict[Kind | Literal["zoom"], Tool] = {
    "zoom": Tool("Zoom", "Click the chart to look closer, or choose a correction."),
    "add": Tool("Add ring", "Click the latewood peak that was missed."),
    "remove": Tool("Remove ring", "Click the false peak."),
    "limit": Tool("Move limit", "Click where the limit belongs, between two peaks."),
    "missing": Tool("Missing ring", "Click the limit where the tree formed no ring."),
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


def controls(work: WoodWork) -> str:
    """Draw the choices that hold for every radius, and return the name of the one to show."""
    names, undated = work.names, any(ray.last_year is None for _, ray in work.radii())
    radius, year, rule, fraction, smoothing = st.columns([6, 4, 4, 4, 4])
    view.stay_on_scan(work, names)
    name = radius.selectbox("Radius", names, key=view.RADIUS, persist_state="session")
    if not (work.scans or undated):
        return name
    work.last_year = year.number_input(
        "Year of last ring",
        -9999,
        9998,
        work.last_year,
        placeholder="undated" if undated else "by scan",
        key=state.key("last-year"),
        help="For every radius that has no year of its own under Files.",
    )
    if not work.scans:
        return name
    work.rule = rule.selectbox(
        "Ring limits at",
        list(_RULES),
        list(_RULES).index(work.rule),
        format_func=_RULES.__getitem__,
        key=state.key("rule"),
    )
    percent = min(max(round(100 * work.fraction), 0), 99)
    chosen = fraction.slider(
        "Fraction",
        0,
        99,
        percent,
        format="%d%%",
        disabled=work.rule != "fraction",
        key=state.key("fraction"),
        help="How far each limit lies from one latewood peak towards the next.",
    )
    if chosen != percent:
        work.fraction = chosen / 100
    work.smoothing_mm = smoothing.number_input(
        "Smoothing (mm)",
        0.0,
        100.0,
        work.smoothing_mm,
        0.05,
        placeholder="auto",
        key=state.key("smoothing"),
        help="More smoothing finds fewer rings. Densities are always taken from the raw profile.",
    )
    return name


def adopt(work: WoodWork, **choices: object) -> None:
    """Change choices that have widgets of their own. Call it from a callback."""
    for name, value in choices.items():
        setattr(work, name, value)
    state.reset_widgets()


def draw(work: WoodWork, current: RingSeries, series: list[RingSeries], flags: list[Flag]) -> None:
    now, tool = view.view(current), _toolbar(work, current)
    if tool != "crack":
        now.edge = None
    own = tuple(flag for flag in flags if flag.radius == current.name)
    flag = view.in_view(current, flags)
    marked = flag.position_mm if flag and now.edge is None else now.edge
    figure = state.cached(
        "ring-profile",
        (current.key, current.rings.last_year, own, now.window, marked),
        lambda: profile_figure(current, own, now.window, marked),
    )
    key = view.click_key("rings-chart")
    on_click = partial(_on_click, work, current, tool, key)
    show.figure(figure, "ring-profile", key=key, on_select=on_click, selection_mode="points")
    with st.container():
        view.buttons(work, current, series, flags)
        show.caption(sentences.radius_caption(work, current))
        _mismatch(work, current)
        if refusal := st.session_state.pop(_REFUSAL, None):
            st.toast(show.md(refusal), icon=":material/info:")


def _toolbar(work: WoodWork, series: RingSeries) -> Kind | Literal["zoom"]:
    key, tools = ("rings-width-tool", _WIDTH_TOOLS) if series.imported else ("rings-tool", _TOOLS)
    with st.container(horizontal=True, vertical_alignment="bottom"):
        tool = st.segmented_control(
            tools[st.session_state.get(key) or "zoom"].hint,
            list(tools),
            default="zoom",
            format_func=lambda tool: tools[tool].label,
            key=key,
        )
        last = series.corrections[-1] if series.corrections else None
        st.button(
            "Undo",
            icon=":material/undo:",
            type="tertiary",
            disabled=last is None,
            help=f"Take back the latest correction here: {ACTIONS[last.kind]}." if last else None,
            on_click=work.undo,
            args=(series,),
        )
    return tool or "zoom"


def _on_click(work: WoodWork, series: RingSeries, tool: Kind | Literal["zoom"], key: str) -> None:
    if (point := view.clicked(key)) is None:
        return
    now = view.view(series)
    if tool == "zoom" or rings_in(series, now.window) > _READABLE:
        view.zoom_in(series, point["x"])
    if tool == "crack" and now.edge is None:
        now.edge = point["x"]
    elif tool != "zoom":
        edge, now.edge = now.edge, None
        try:
            work.correct(series, tool, point["x"], edge)
        except KronsepError as error:
            st.session_state[_REFUSAL] = str(error)


def _mismatch(work: WoodWork, series: RingSeries) -> None:
    if mismatch := sentences.rule_mismatch(work, [series]):
        other: Rule = "steepest" if work.rule == "fraction" else "fraction"
        with st.container(horizontal=True, vertical_alignment="center", wrap=False):
            show.warning(mismatch)
            st.button(f"Use the {_RULES[other].lower()}", on_click=partial(adopt, work, rule=other))
