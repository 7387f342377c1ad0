"""The steps of the Rings page, as tabs that stay as they were when the user comes back."""

from collections.abc import Callable, Mapping

import streamlit as st

from ui import show

STEP, SCANS_VIEW, RESULTS_VIEW = "rings-tab", "rings-scans-tab", "rings-results-tab"
SCANS, DENSITY, RINGS, DATING, RESULTS = "Scans", "Density", "Rings", "Dating", "Results"
LABELS, ONE_SCAN, RADII = "Labels", "Pith, direction and path", "Pith offsets and last years"

# The steps are the first row of tabs. They are numbered here, since a step may be absent.
_STYLE = f"""<style>
.st-key-{STEP} [role="tablist"] {{counter-reset: step}}
.st-key-{STEP} [role="tab"]:not([role="tabpanel"] *) p {{font-size: 1.1rem; font-weight: 600}}
.st-key-{STEP} [role="tab"]:not([role="tabpanel"] *) {{margin-right: 1.2rem}}
.st-key-{STEP} [role="tab"]:not([role="tabpanel"] *) p::before {{
  counter-increment: step;
  content: counter(step) ". " / "";
}}
</style>"""


def style() -> None:
    st.html(_STYLE)


def tabs(key: str, views: Mapping[str, Callable[[], object]], first: str = "") -> None:
    """Tabs that open at `first`. Streamlit forgets tabs that are off screen, so this remembers."""
    if st.session_state.get(key) not in views:
        last = st.session_state.get(f"{key}-last", first)
        st.session_state[key] = last if last in views else next(iter(views))
    st.session_state[f"{key}-last"] = st.session_state[key]
    show.tabs(key, views)


def open_tab(key: str, title: str) -> None:
    """Call it from a callback, or before the tabs are drawn."""
    st.session_state[key] = st.session_state[f"{key}-last"] = title


def current() -> str:
    return str(st.session_state.get(STEP) or st.session_state.get(f"{STEP}-last", RINGS))


def next_button(step: str) -> None:
    icon = ":material/arrow_forward:"
    st.button(f"Next: {step}", icon=icon, on_click=open_tab, args=(STEP, step))
