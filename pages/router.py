"""Runs before every page: navigation, example links, the sidebar and error messages."""

import streamlit as st

from kronsep_core.errors import KronsepError
from ui import show, sidebar, state
from ui.steps import STEPS

# A Material icon here would be fetched from Google.
st.set_page_config(page_title="Kronsep", page_icon="🌲", layout="wide")
# Streamlit's own top margin would push each page's picture off a laptop's screen.
st.html("<style>[data-testid='stMainBlockContainer'] {padding-top: 2.5rem}</style>")
page = st.navigation(
    [
        st.Page(f"{name}.py", title=step.title, icon=step.icon, default=name == "start")
        for name, step in STEPS.items()
    ]
)
try:
    state.follow_example_link()
    sidebar.draw()
    page.run()
except KronsepError as error:
    show.error(str(error))
