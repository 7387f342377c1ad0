"""The sidebar of every page."""

import streamlit as st

from kronsep_core import __version__


def draw() -> None:
    st.sidebar.caption(f"Kronsep {__version__}")
