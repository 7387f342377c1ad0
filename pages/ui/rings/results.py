"""The Rings page's outputs: what goes on to the analysis, the ring table and places to check."""

from typing import get_args

import pandas as pd
import streamlit as st

from kronsep_core.data.levels import natural
from kronsep_core.errors import KronsepError
from kronsep_core.report.rings import sentences
from kronsep_core.report.rings.figures import years_figure
from kronsep_core.text import count
from kronsep_core.wood.files.rwl import rwl_bytes, series_ids
from kronsep_core.wood.review import Flag
from kronsep_core.wood.selection import Choice, density_unit, select
from kronsep_core.wood.series import MEASURES, Response, Series
from kronsep_core.wood.work import WoodWork, ring_table
from ui import show, state
from ui.rings import view as rings_view


def send_on(work: WoodWork, series: list[Series]) -> None:
    selection = work.selection
    response, directions, heights = st.columns(3)
    options: list[Response] = list(get_args(Response))
    selection.response = response.selectbox(
        "Response",
        options,
        options.index(selection.response),
        format_func=lambda name: MEASURES[name].capitalize(),
        key=state.key("response"),
    )
    with directions:
        labels = {s.ray.direction for s in series}
        selection.skipped_directions = _skip("Directions", labels, selection.skipped_directions)
    with heights:
        labels = {s.scan.height for s in series}
        selection.skipped_heights = _skip("Heights", labels, selection.skipped_heights)
    try:
        choice = _years(work, series)
        data = choice.data([])
    except KronsepError as error:
        show.note(str(error))
        return
    if lacking := sentences.left_out(choice):
        show.warning(lacking)
    with st.container(horizontal=True, vertical_alignment="center"):
        if st.button("Send to the analysis", type="primary", icon=":material/arrow_forward:"):
            selection.years, state.project().source = choice.years, "rings"
            st.switch_page("normality.py")
        st.text(sentences.design(data))


def _skip(label: str, present: set[str], skipped: list[str]) -> list[str]:
    if len(present) < 2:
        return []
    options = sorted(present, key=natural)
    kept = st.multiselect(
        label,
        options,
        [option for option in options if option not in skipped],
        format_func=lambda option: option or "unlabelled",
        key=state.key(label, options),
    )
    return [option for option in options if option not in kept]


def _years(work: WoodWork, series: list[Series]) -> Choice:
    """Let the user choose among the years, with what each one costs."""
    choice = select(series, work.selection)
    key = state.key("years", choice.years, choice.all_years[0], choice.all_years[-1])

    def choose(years: list[int] | None = None) -> None:
        work.selection.years = sorted(st.session_state[key] if years is None else years)

    picker, everything = st.columns([4, 1], vertical_alignment="bottom")
    picker.multiselect("Years", choice.all_years[::-1], choice.years, key=key, on_change=choose)
    shared = choice.shared_years
    everything.button("All shared years", on_click=choose, args=(shared,), disabled=not shared)
    show.caption(sentences.shared_years(choice))
    costs = st.expander("Which trees each year leaves out", key="rings-costs", on_change="rerun")
    if costs.open:
        inputs = (choice.complete.tobytes(), tuple(choice.all_years), tuple(choice.years))
        with costs:
            show.figure(state.cached("ring-years", inputs, lambda: years_figure(choice)), "years")
            show.table(choice.costs(), "years")
    return choice


def table(work: WoodWork, series: list[Series]) -> None:
    rings = state.cached("ring-table", digest := work.digest(), lambda: ring_table(series), keep=1)
    unit = density_unit(series)
    show.caption(
        f"Distances run from the pith. Densities: {unit}. The download has the labels too."
    )
    show.table(sentences.readable(rings), "rings", download=rings)
    try:
        widths = state.cached("ring-widths", digest, lambda: rwl_bytes(rings), keep=1)
    except KronsepError as error:
        show.warning(str(error))
        return
    show.download_button("Download ring widths (Tucson .rwl)", widths, "rings.rwl", type="tertiary")
    ids = series_ids([s.name for s in series])
    if any(name != short for name, short in ids.items()):
        with st.expander("Names in the .rwl file, which allows eight characters"):
            show.table(pd.DataFrame({"radius": list(ids), "series": list(ids.values())}), "names")


def to_check(work: WoodWork, series: list[Series], flags: list[Flag]) -> None:
    if work.checked:
        accepted = count(len(work.checked), "accepted place")
        st.button(f"Flag the {accepted} again", on_click=work.checked.clear)
    if not flags:
        show.note("Nothing is left to check: no doubtful ring, and no radii that disagree.")
        return
    show.caption("Select a row to see that place in the chart above.")
    rings = {s.name: s.rings for s in series}
    years = [
        None if f.position_mm is None else rings[f.radius].year_at(f.position_mm) for f in flags
    ]
    rows = [(f.radius, y, f.position_mm, f.reason) for f, y in zip(flags, years, strict=True)]
    frame = pd.DataFrame(rows, columns=["radius", "year", "mm from the pith", "why"])
    frame = frame.astype({"year": "Int64", "mm from the pith": float}).round(1)
    key = state.key("to-check", len(flags))

    def follow() -> None:
        for row in st.session_state[key]["selection"]["rows"]:
            rings_view.go_to(flags[row], series)

    st.dataframe(
        frame,
        hide_index=True,
        placeholder="",
        key=key,
        on_select=follow,
        selection_mode="single-row",
    )
    show.csv_button(frame, "to-check")
