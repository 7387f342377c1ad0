"""Saving a question and opening it, from any page. The core is imported only on use."""

from __future__ import annotations

from typing import TYPE_CHECKING

import streamlit as st

from ui import state

if TYPE_CHECKING:
    from kronsep_core.project.questions import ChronologyKind, Question

_OPEN = "open-question"


def add(question: Question) -> None:
    """Save `question`, unless the same one is there, and make it the open one."""
    questions = state.project().questions
    place = questions.add(question)
    open_question(questions.asked[place])


def open_question(question: Question) -> None:
    st.session_state[_OPEN] = question
    state.reset_widgets()


def open_one() -> Question | None:
    """The question that the page shows: the one last opened, or else the first."""
    asked, chosen = state.project().questions.asked, st.session_state.get(_OPEN)
    return next((question for question in asked if question is chosen), next(iter(asked), None))


def go(question: Question) -> None:
    """Save a question and go to its answer. Call this under a button's `if`, not in a callback."""
    add(question)
    st.switch_page("questions.py")


def about_chronology(kind: ChronologyKind = "standard") -> None:
    """Go to the question whether the rings' chronology follows the climate."""
    from kronsep_core.project.questions import DriverQuestion

    earlier = [q for q in state.project().questions.drivers if q.chronology == kind]
    go(earlier[0] if earlier else DriverQuestion("year", chronology=kind))


def about_ring_measures(y: str = "mean_density", x: str = "width_mm") -> None:
    """Go to the question whether one measure of the chosen rings goes with another."""
    from kronsep_core.project.questions import RelationQuestion

    state.project().source = "rings"
    go(RelationQuestion(y, x))
