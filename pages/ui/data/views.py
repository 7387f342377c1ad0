"""The data as a plot and as tables."""

from typing import Any

import streamlit as st

from kronsep_core.analysis.names import Names
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError
from kronsep_core.report.topics.data import longest_factor, units_figure
from kronsep_core.table.fixes import Fix
from kronsep_core.table.work import TableWork
from kronsep_core.text import count
from ui import show, state

_MOST_ROWS, _MOST_COLUMNS, _MOST_UNITS = 1000, 100, 2000


def displayed(data: RepeatedMeasures, *, spoken: bool = False) -> RepeatedMeasures:
    """The data under the names that the other pages show, in figures or in sentences."""
    return Names.of(data, state.project().options.names).relabel(data, spoken=spoken)


def apply(fix: Fix) -> None:
    """Change the user's choices. A change after which the files cannot be read is not made."""
    try:
        fix.apply()
    except KronsepError as error:
        st.toast(show.md(f"{error} Nothing was changed."), icon=":material/error:", duration="long")
    state.reset_widgets()


def button(fix: Fix, **options: Any) -> None:
    """A button that applies `fix`. `options` go to ``st.button``."""
    drawn_for = state.key()

    def click() -> None:
        if state.key() == drawn_for:  # or else this is the second half of a double click
            apply(fix)

    st.button(show.md(fix.label), on_click=click, **options)


def plot(data: RepeatedMeasures) -> None:
    data = displayed(data)
    chart, factors = st.container(), list(data.within)
    with st.container(horizontal=True):
        along = longest_factor(data)
        if len(factors) > 1:
            key = state.key("plot-along", *factors)
            along = st.selectbox("Plot against", factors, factors.index(along), key=key, width=220)
        highlight = None
        if data.n_units > 1:
            highlight = st.selectbox(
                show.md(f"Highlight one {data.unit_name}"),
                data.units[:_MOST_UNITS],
                None,
                key=state.key("plot-highlight"),
                placeholder="None",
                width=220,
            )
    inputs = (data.digest, along, highlight)
    with chart:
        figure = state.cached("units figure", inputs, lambda: units_figure(data, along, highlight))
        show.figure(figure, "data")


def notes(data: RepeatedMeasures) -> None:
    if data.notes:
        st.subheader("Notes on these data", anchor=False)
        st.markdown("\n".join(f"- {show.md(note)}" for note in data.notes))


def as_read(work: TableWork) -> None:
    frame = work.columns().frame
    part = frame.iloc[:_MOST_ROWS, :_MOST_COLUMNS]
    size = f"{count(len(frame), 'row')} of {count(frame.shape[1], 'column')}"
    cut = " Only the start is shown." if part.shape != frame.shape else ""
    show.caption(" ".join([f"{work.title}, as read: {size}.{cut}", *work.columns().record.notes]))
    days = [n for n in part if part[n].dtype.kind == "M" and not part[n].dt.hour.any()]
    part = part.assign(**{name: part[name].dt.date for name in days})
    st.dataframe(part, hide_index=True, placeholder="", height=min(35 * len(part) + 38, 320))


def as_analysed(data: RepeatedMeasures) -> None:
    table = state.cached("long table", data.digest, data.to_long, keep=1)
    cut = " Only the start is shown; the download has all." if len(table) > _MOST_ROWS else ""
    st.caption(f"As analysed: {count(len(table), 'value')}, one a row.{cut}")
    show.table(table.head(_MOST_ROWS), "data_as_analysed", download=table)
