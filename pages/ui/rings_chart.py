"""The Rings page's first view: one radius, the rule, and corrections by clicking."""

from functools import partial
from typing import Any, NamedTuple

import streamlit as st

from kronsep_core.errors import KronsepError
from kronsep_core.report import ring_sentences as sentences
from kronsep_core.report.ring_figures import Window, profile_figure, stretches
from kronsep_core.text import count
from kronsep_core.wood.corrections import ACTIONS, Kind
from kronsep_core.wood.review import Flag
from kronsep_core.wood.rings import Rule
from kronsep_core.wood.work import Series, WoodWork
from ui import show, state

_RADIUS, _CRACK, _CLICKS, _REFUSAL = "rings-radius", "rings-crack", "rings-clicks", "rings-refusal"
_RULES: dict[Rule, str] = {"fraction": "Fraction", "steepest": "Steepest fall"}
_READABLE = 45  # rings in one view


class Tool(NamedTuple):
    label: str
    hint: str


_TOOLS: dict[Kind, Tool] = {
    "add": Tool("Add ring", "Click the latewood peak that was missed."),
    "remove": Tool("Remove ring", "Click the false peak."),
    "limit": Tool("Move limit", "Click where the limit belongs, between two peaks."),
    "missing": Tool("Missing ring", "Click the limit where the tree formed no ring."),
    "crack": Tool("Crack", "Click one edge of the crack, then the other."),
    "start": Tool("Wood starts", "Click where the wood starts, on the pith side."),
    "end": Tool("Wood ends", "Click where the wood ends and the bark or air begins."),
}


def controls(work: WoodWork) -> str:
    """Draw the choices that hold for every radius, and return the name of the one to show."""
    names = [scan.radius_name(ray) for scan in work.scans for ray in scan.rays]
    radius, year, rule, fraction = st.columns([3, 2, 2, 3])
    name = radius.selectbox("Radius", names, key=_RADIUS, persist_state="session")
    work.last_year = year.number_input(
        "Year of last ring",
        -9999,
        9998,
        work.last_year,
        placeholder="not dated",
        key=state.key("last-year"),
        help="For every radius that has no year of its own under Files.",
    )
    work.rule = rule.selectbox(
        "Ring limits at",
        list(_RULES),
        list(_RULES).index(work.rule),
        format_func=_RULES.__getitem__,
        key=state.key("rule"),
    )
    percent = min(max(round(100 * work.fraction), 0), 99)
    chosen = fraction.slider(
        "Fraction from peak to peak",
        0,
        99,
        percent,
        format="%d%%",
        disabled=work.rule != "fraction",
        key=state.key("fraction"),
    )
    if chosen != percent:
        work.fraction = chosen / 100
    return name


def go_to(radius: str) -> None:
    """Show a radius in the chart. Call it from a callback."""
    st.session_state[_RADIUS] = radius


def clicked(key: str) -> dict[str, Any] | None:
    """The point clicked in a chart whose key came from `click_key`."""
    points = st.session_state[key]["selection"]["points"]
    if points:
        st.session_state[_CLICKS] = st.session_state.get(_CLICKS, 0) + 1
    return points[0] if points else None


def click_key(name: str) -> str:
    """A key that changes after each click, so that a second click on one point counts too."""
    return f"{name}-{st.session_state.get(_CLICKS, 0)}"


def draw(work: WoodWork, series: Series, flags: list[Flag]) -> None:
    with st.container(horizontal=True, vertical_alignment="bottom"):
        kind = st.segmented_control(
            "Correct by clicking the chart",
            list(_TOOLS),
            format_func=lambda kind: _TOOLS[kind].label,
            key="rings-tool",
            on_change=lambda: st.session_state.pop(_CRACK, None),
        )
        last = series.corrections[-1] if series.corrections else None
        st.button(
            "Undo",
            icon=":material/undo:",
            disabled=last is None,
            help=f"Take back the latest correction here: {ACTIONS[last.kind]}." if last else None,
            on_click=work.undo,
            args=(series,),
        )
    chart = st.container()
    window = _window(series)
    owner, edge = st.session_state.get(_CRACK, (None, None))
    edge = edge if owner == series.name and kind == "crack" else None
    figure = state.cached(
        "ring-profile",
        (series.key, tuple(flags), window, edge),
        lambda: profile_figure(series, flags, window, edge),
    )
    key = click_key("rings-chart")
    on_click = partial(_correct, work, series, kind, edge, key)
    with chart:
        show.figure(figure, "ring-profile", key=key, on_select=on_click, selection_mode="points")
    _describe(work, series, flags, kind)
    if refusal := st.session_state.pop(_REFUSAL, None):
        st.toast(show.md(refusal), icon=":material/info:")


def _window(series: Series) -> Window | None:
    if series.rings.peaks.size <= _READABLE:
        return None
    parts = list(stretches(series.rings).items())
    chosen = st.pills(
        "Zoom to",
        range(len(parts)),
        format_func=lambda i: parts[i][0],
        key=f"rings-zoom-{series.name}",
        label_visibility="collapsed",
    )
    return None if chosen is None else parts[chosen][1]


def _correct(
    work: WoodWork, series: Series, kind: Kind | None, edge: float | None, key: str
) -> None:
    point = clicked(key)
    st.session_state.pop(_CRACK, None)
    if point is None:
        return
    if kind is None:
        st.session_state[_REFUSAL] = "Choose a correction above the chart, then click."
    elif kind == "crack" and edge is None:
        st.session_state[_CRACK] = (series.name, point["x"])
    else:
        try:
            work.correct(series, kind, point["x"], edge)
        except KronsepError as error:
            st.session_state[_REFUSAL] = str(error)


def _describe(work: WoodWork, series: Series, flags: list[Flag], kind: Kind | None) -> None:
    made = f" {count(len(series.corrections), 'correction')}." if series.corrections else ""
    hint = f" {_TOOLS[kind].hint}" if kind else ""
    show.caption(sentences.radius_caption(work, series) + made + hint)
    if flags:
        more = f" {len(flags) - 2:,} more under To check." if len(flags) > 2 else ""
        show.caption("To check: " + " ".join(map(sentences.flag_sentence, flags[:2])) + more)
    if mismatch := sentences.rule_mismatch(work, [series]):
        show.warning(mismatch)
