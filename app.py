"""The Kronsep dashboard: ``streamlit run app.py``."""

from pathlib import Path

import streamlit as st
from starlette.middleware import Middleware

from kronsep_core.commands.server import Visitors, lifespan

app = st.App(
    Path(__file__).parent / "pages" / "router.py",
    lifespan=lambda _: lifespan(st.get_option),
    middleware=[Middleware(Visitors)],
)
