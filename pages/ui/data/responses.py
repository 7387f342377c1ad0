"""The switch between the responses of a table, for the sidebar of every page."""

import streamlit as st

from kronsep_core.errors import KronsepError
from ui import state


def switch() -> None:
    """Draws nothing unless the open table has several responses."""
    project = state.project()
    if (work := project.table) is None or project.work is not work:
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

        st.selectbox("Response shown", names, names.index(work.response), key=key, on_change=choose)
