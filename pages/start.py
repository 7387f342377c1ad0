"""Start: what Kronsep is, and the examples. It imports nothing heavy, so that it opens at once."""

import streamlit as st

from kronsep_core.examples import EXAMPLES
from ui import show, state
from ui.steps import STEPS

DOORS = {
    "data": "My table of measurements",
    "rings": "My CT scans or profiles",
    "lab": "A lesson, or a study to plan",
}
WALK = ("data", "rings", "normality", "separability", "anova", "trends", "report")

st.title("Kronsep", anchor=False)
st.markdown(
    "Sound statistics for **a few trees or lakes, each measured many times**: by ring, direction "
    "and height, or by depth and date. Kronsep checks the assumptions, tests which means differ, "
    "and writes it up for your paper."
)

st.subheader("Begin with", anchor=False)
for column, (step, label) in zip(st.columns(3, border=True), DOORS.items(), strict=True):
    column.page_link(f"{step}.py", label=label, icon=STEPS[step].icon, width="stretch")

st.subheader("Or try an example", anchor=False)
if state.has_work():
    show.caption("An example replaces the open work. To keep that, first click Save project.")
for column, (name, example) in zip(st.columns(4, border=True), EXAMPLES.items(), strict=True):
    if column.button(example.title, key=f"example-{name}", type="primary", width="stretch"):
        state.open_example(name)
        st.switch_page("rings.py" if name == "ct" else "data.py")
    column.caption(example.summary)

st.subheader("The walk", anchor=False)
st.markdown(
    "\n".join(f"{i}. **{STEPS[s].title}.** {STEPS[s].question}" for i, s in enumerate(WALK, 1))
)
