"""The Kronsep dashboard: ``streamlit run app.py``."""

import sys
import threading
from pathlib import Path

import streamlit as st
from starlette.middleware import Middleware

from kronsep_core.commands.server import Visitors, lifespan

PAGES = Path(__file__).parent / "pages"
sys.path.insert(0, str(PAGES))

from ui.streamlit_internals import warm_up  # noqa: E402

# By then the server is up, and idle while the first browser loads its scripts.
threading.Timer(0.3, warm_up).start()

app = st.App(
    PAGES / "router.py",
    lifespan=lambda _: lifespan(st.get_option),
    middleware=[Middleware(Visitors)],
)
