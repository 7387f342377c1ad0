"""Showing an answer: on the Questions page, and at the head of the ANOVA and Trends pages."""

from __future__ import annotations

from copy import deepcopy
from typing import TYPE_CHECKING

import streamlit as st

from ui import show, state
from ui.analysis import results
from ui.questions import ask

if TYPE_CHECKING:
    from kronsep_core.analysis.analysis import Analysis
    from kronsep_core.project.questions import Question
    from kronsep_core.report.questions.answer import Answer


def verdict(answer: Answer, analysis: Analysis | None) -> None:
    """The findings, and under them what they leave out."""
    if not answer.is_answered:
        show.warning(answer.verdict.text)
    elif analysis and analysis.pending and answer.kind == "comparison":
        results.verdict(analysis, answer.verdict)
    else:
        show.verdict(answer.verdict.text, caution=answer.verdict.caution)
    if answer.left_out:
        show.caption(" ".join(answer.left_out))


def details(answer: Answer) -> None:
    """The pictures, the tables and the notes."""
    for picture in answer.pictures:
        show.figure(picture.draw(), picture.name)
        show.caption(picture.caption)
    for table in answer.tables:
        results.table(table)
    for note in answer.reading:
        show.caption(note)


def saved_comparisons(analysis: Analysis) -> bool:
    """Lead the ANOVA page with the user's own comparisons. Returns whether there are any."""
    comparisons = state.project().questions.comparisons
    for i, question in enumerate(comparisons):
        _in_brief(_answer(analysis, question), analysis, f"comparison-{i}")
    return bool(comparisons)


def time_answer(analysis: Analysis) -> bool:
    """Lead the Trends page with the answer over time. Returns whether the data have such a time.

    That is the user's first question about a trend of these data, or else the plain trend.
    """
    from kronsep_core.analysis.question_offers import first_trend, long_times

    if not long_times(analysis.raw):
        return False
    saved = [q for q in state.project().questions.times if q.shape == "trend" and not q.chronology]
    question = saved[0] if saved else first_trend(analysis.raw)
    key = (analysis.raw.digest, analysis.choices, repr(question))
    answer = analysis.memory.get(key, lambda: _answer(analysis, deepcopy(question)))
    _in_brief(answer, analysis, "trend")
    if answer.is_answered:
        results.figure(analysis, answer.pictures[0].name, answer.pictures[0].draw)
    return True


def _answer(analysis: Analysis, question: Question) -> Answer:
    from kronsep_core.analysis.questions import Inquiry
    from kronsep_core.report.questions.answers import answer

    return answer(Inquiry(state.project(), analysis, analysis.memory), question)


def _in_brief(answer: Answer, analysis: Analysis, key: str) -> None:
    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown(f"**{show.md(answer.heading)}**")
        label, icon = "Open on Questions", ":material/help:"
        if st.button(label, key=f"open-{key}", icon=icon, type="tertiary"):
            ask.go(deepcopy(answer.question))
    verdict(answer, analysis)
