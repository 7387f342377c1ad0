"""The place where the user changes what columns are called."""

import streamlit as st

from kronsep_core.analysis.names import Names
from kronsep_core.errors import KronsepError
from ui import show, state


def editor() -> None:
    """A popover with a name and a unit for each column. It needs open data, and else is absent."""
    work = state.project().work if state.has_work() else None
    if work is None:
        return
    box = st.popover(
        "Names and units", icon=":material/edit:", width="stretch", key="names", on_change="rerun"
    )
    if box.open:
        with box, show.guarded():
            try:
                data = state.cached("data", work.digest(), work.build, keep=2)
            except KronsepError:
                show.caption("Finish preparing the data first.")
                return
            st.caption("These hold on every page, in the figures and in the report.")
            for column, name in Names.of(data, state.project().options.names).columns.items():
                _row(column, *name)


def _row(column: str, text: str, unit: str) -> None:
    keys = state.key("name", column), state.key("name-unit", column)

    def keep() -> None:
        text, unit = (" ".join(st.session_state[key].split()) for key in keys)
        chosen = state.project().options.names
        chosen[column] = (text, unit)
        if not text:
            del chosen[column]
            state.reset_widgets()

    with st.container(horizontal=True, vertical_alignment="bottom"):
        st.text_input(show.md(column), text, 60, keys[0], on_change=keep, width=220)
        st.text_input("Unit", unit, 20, keys[1], on_change=keep, width=90)
