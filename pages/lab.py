"""Lessons on how the methods behave, and a planner for a new study."""

import streamlit as st

from kronsep_core.text import listing
from ui import lab_anova, lab_chi_square, lab_estimates, lab_meaning, lab_plan, show

# The names in links, such as /lab?lesson=chi-square.
LESSONS = {
    "separability": ("1 · What separability means", lab_meaning.draw),
    "chi-square": ("2 · Why not χ²", lab_chi_square.draw),
    "estimates": ("3 · How good the estimates are", lab_estimates.draw),
    "anova": ("4 · Why correct the ANOVA", lab_anova.draw),
    "planner": ("5 · Plan a study", lab_plan.draw),
}

show.heading("lab")
linked = st.query_params.get("lesson", "separability")
if linked not in LESSONS:
    show.warning(f"There is no lesson “{linked}”. A link can name {listing(LESSONS, last='or')}.")
else:
    # Not as the tabs' default: that would make new tabs, and lose a click, whenever it changed.
    st.session_state.setdefault("lab-lesson", LESSONS[linked][0])
tabs = st.tabs([title for title, _ in LESSONS.values()], key="lab-lesson", on_change="rerun")
for (name, (_, draw)), tab in zip(LESSONS.items(), tabs, strict=True):
    if tab.open:
        if name != linked:
            st.query_params["lesson"] = name
            st.query_params.pop("part", None)
        with tab:
            draw()
