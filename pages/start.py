"""Start: what Kronsep is, and the ways in. It imports nothing heavy, so that it opens at once."""

import streamlit as st

from kronsep_core.examples import EXAMPLES
from kronsep_core.report.parts import glossary
from ui import frame, kept, state
from ui.steps import STEPS

MASTHEAD = f"""
<div class="masthead"><img src="{frame.picture("mark")}" alt="" width="64"><div><h1>Kronsep</h1>
<p>Sound statistics for <b>a few trees or lakes, each measured many times</b>. Ask your own
question, such as whether thinning worked or the lake is warming. Kronsep checks the assumptions,
answers in plain words and writes it up for your paper.</p>
</div></div>
"""
DOORS = {
    "data": "Open my table of measurements",
    "rings": "Open my CT scans or profiles",
    "lab": "Take a lesson, or plan a study",
}
WALK = {
    "data": "Was my table read right?",
    "rings": "With scans: where are the rings?",
    "normality": "Do the usual tests suit my data?",
    "separability": "What varies together?",
    "anova": "Which means differ?",
    "trends": "How does it change?",
    "questions": "Ask your own question",
    "report": "What goes in my paper?",
}


def drawing(name: str) -> None:
    st.html(f'<img class="drawing" src="{frame.picture(name)}" alt="">')


def examples() -> None:
    columns = st.columns(len(EXAMPLES), gap="xsmall")
    for column, (name, example) in zip(columns, EXAMPLES.items(), strict=True):
        with column.container(border=True, key=f"card-{name}", gap=None, height="stretch"):
            drawing(f"example-{name}")
            if st.button(example.title, key=f"example-{name}", type="tertiary"):
                state.open_example(name)
                st.switch_page(f"{example.page}.py")
            st.caption(example.summary)


def walk() -> None:
    for column, (step, question) in zip(st.columns(len(WALK)), WALK.items(), strict=True):
        with column.container(key=f"step-{step}", gap=None, horizontal_alignment="center"):
            drawing(f"step-{step}")
            st.page_link(f"{step}.py", label=STEPS[step].title)
            st.caption(question)


with st.container(key="start"):
    st.html(MASTHEAD)
    for column, (step, label) in zip(st.columns(len(DOORS)), DOORS.items(), strict=True):
        if column.button(label, icon=STEPS[step].icon, type="primary", width="stretch"):
            st.switch_page(f"{step}.py")
    kept.recent(state.tab())
    st.subheader("Or try an example", anchor=False)
    examples()
    st.subheader("The walk", anchor=False)
    walk()
    words = st.expander("Glossary", icon=":material/menu_book:", key="glossary", on_change="rerun")
    if words.open:
        words.caption("On any page, point at a word with a dotted line to see what it means.")
        words.markdown(glossary.as_markdown())
