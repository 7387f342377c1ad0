"""What the browser gets beside each page: the style, the mark, and the scripts in assets/page."""

import json
from functools import cache
from urllib.parse import quote

import streamlit as st

from kronsep_core.paths import ASSETS
from kronsep_core.report.parts.glossary import GLOSSARY


@cache
def picture(name: str) -> str:
    """A drawing in assets/pictures, as an address. ``st.image`` would import NumPy for it."""
    return "data:image/svg+xml," + quote((ASSETS / "pictures" / f"{name}.svg").read_text("utf-8"))


def draw() -> None:
    style, script = _sources()
    st.html(style)
    with st.container(key="unseen"):
        st.html(script, unsafe_allow_javascript=True)
        _rerun_on_reconnecting()


@st.fragment(run_every=86_400)
def _rerun_on_reconnecting() -> None:
    """Only a page with a timer asks for a new run once a lost connection is back.

    Without one the old results would stay on screen, with buttons that no session answers.
    """


@cache
def _sources() -> tuple[str, str]:
    folder = ASSETS / "page"
    style = f':root {{--mark: url("{picture("mark")}")}}' + (folder / "style.css").read_text(
        "utf-8"
    )
    terms = [{"pattern": term.pattern, "meaning": term.meaning} for term in GLOSSARY]
    facts = json.dumps({"mark": picture("mark"), "glossary": terms}).replace("<", "\\u003c")
    scripts = (f"{{{path.read_text('utf-8')}}}" for path in sorted(folder.glob("*.js")))
    once = f"if (!window.kronsep) {{window.kronsep = {facts};{''.join(scripts)}}}"
    return f"<style>{style}</style>", f"<script>{once}</script>"
