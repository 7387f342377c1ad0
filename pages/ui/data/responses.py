"""The switch between the responses of a table, for the sidebar of every page."""

import streamlit as st

from kronsep_core.analysis.names import Name, guess
from kronsep_core.errors import KronsepError
from ui import state


def switch() -> None:
    """Draws nothing unless the open table has several responses."""
    project = state.project()
    work = project.table
    if work is None or project.work is not work:
        return
    try:
        names = work.responses
    except KronsepError:
        return
    if len(names) > 1:
        key = state.key("response", *names[:20])

        def choose() -> None:
            work.roles.response = st.session_state[key]
            state.reset_widgets()

        chosen = project.options.names
        titles = {n: (Name(*chosen[n]) if n in chosen else guess(n)).label or n for n in names}
        if len(set(titles.values())) < len(names):
            titles = {name: name for name in names}
        index = names.index(work.response)
        st.selectbox("Response shown", names, index, titles.__getitem__, key=key, on_change=choose)
