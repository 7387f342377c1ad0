"""Runs around every page: navigation, kept work, the sidebar and error messages."""

from contextlib import suppress

import streamlit as st

from kronsep_core.errors import KronsepError
from ui import frame, kept, show, sidebar, state
from ui.steps import STEPS

# Without an emoji here a page's icon is fetched from Google. The page's script puts the mark in.
st.set_page_config(page_title="Kronsep", page_icon="🌲", layout="wide")
frame.draw()
page = st.navigation(
    [
        st.Page(f"{name}.py", title=step.title, icon=step.icon, default=name == "start")
        for name, step in STEPS.items()
    ]
)
name = page.url_path or "start"
tab = kept.follow_address(name)
kept.save(tab)
status = sidebar.draw(name, tab)
with st.container():
    kept.notice()
try:
    with suppress(state.PageEnd), show.cancellable(on_slow=tab.save):
        page.run()
except KronsepError as error:
    show.error(str(error))
finally:
    # A rerun or a switch of page may cut this run short, and must not lose what it changed.
    tab.save()
kept.save(tab)
kept.final_status(tab, status)
