"""Lessons on how the methods behave, and a planner for a new study."""

from functools import partial

import streamlit as st

from kronsep_core.text import listing
from ui import show
from ui.lab import anova, chi_square, estimates, meaning, plan

# The names in links, such as /lab?lesson=chi-square.
LESSONS = {
    "separability": ("1 · What separability means", meaning.draw),
    "chi-square": ("2 · Why not χ²", chi_square.draw),
    "estimates": ("3 · How good the estimates are", estimates.draw),
    "anova": ("4 · Why correct the ANOVA", anova.draw),
    "planner": ("5 · Plan a study", plan.draw),
}


def lesson(name: str) -> None:
    if name != st.query_params.get("lesson", "separability"):
        st.query_params["lesson"] = name
        st.query_params.pop("part", None)
    LESSONS[name][1]()


show.heading("lab")
linked = st.query_params.get("lesson", "separability")
if linked not in LESSONS:
    show.warning(f"There is no lesson “{linked}”. A link can name {listing(LESSONS, last='or')}.")
else:
    # Not as the tabs' default: that would make new tabs, and lose a click, whenever it changed.
    st.session_state.setdefault("lab-lesson", LESSONS[linked][0])
show.tabs("lab-lesson", {title: partial(lesson, name) for name, (title, _) in LESSONS.items()})
