"""Widgets that each edit one field of a saved question.

They write only when the user changes them. A question that names levels which the data have lost
thus shows an empty box, and keeps what it said.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import streamlit as st

from kronsep_core.analysis.analysis import Analysis
from kronsep_core.project.questions import ComparisonQuestion, DriverQuestion, TimeQuestion
from ui import show, state

_MOST_PICKED_SINGLY = 6  # levels, above which a run "from … to …" is quicker


def one_of(
    label: str,
    options: Sequence[Any],
    current: Any,
    keep: Callable[[Any], None],
    title: Callable[[Any], str] = str,
    *,
    key: str = "",
    width: int = 160,
) -> None:
    """A select box that calls `keep` with each new choice."""
    key = state.key("question", key or label, hash((tuple(options), current)))

    def changed() -> None:
        if st.session_state[key] is not None:
            keep(st.session_state[key])

    st.selectbox(
        show.md(label),
        options,
        index=options.index(current) if current in options else None,
        format_func=title,
        key=key,
        on_change=changed,
        placeholder="Choose",
        width=width,
    )


def some_of(
    label: str,
    options: Sequence[str],
    current: Sequence[str],
    keep: Callable[[list[str]], None],
    title: Callable[[str], str] = str,
    *,
    placeholder: str = "Choose",
) -> None:
    """A box for several options, which `keep` gets in their own order."""
    key = state.key("question-some", label, hash(tuple(options)))
    st.multiselect(
        show.md(label),
        options,
        [option for option in current if option in options],
        title,
        key=key,
        on_change=lambda: keep([x for x in options if x in st.session_state[key]]),
        placeholder=placeholder,
        width=210,
        wrap=True,
    )


def switch(
    label: str, is_on: bool, keep: Callable[[bool], None], hint: str | None = None, *, key: str = ""
) -> None:
    key = state.key("question", label, key, is_on)
    st.toggle(label, is_on, key=key, help=hint, on_change=lambda: keep(st.session_state[key]))


def run_of(
    label: str, options: Sequence[str], current: Sequence[str], keep: Callable[[list[str]], None]
) -> None:
    """Two boxes, from and to. Moving one past the other takes that one along."""
    first, last = (current[0], current[-1]) if current else (None, None)

    def set_first(level: str) -> None:
        start = options.index(level)
        stop = max(start, options.index(last)) if last in options else start
        keep(list(options[start : stop + 1]))

    def set_last(level: str) -> None:
        stop = options.index(level)
        start = min(stop, options.index(first)) if first in options else stop
        keep(list(options[start : stop + 1]))

    width = 92 if max(map(len, options)) <= 5 else 145
    one_of(label, options, first, set_first, width=width)
    one_of("to", options, last, set_last, key=f"{label}-to", width=width)


def sides(
    question: ComparisonQuestion | TimeQuestion, levels: Sequence[str], ordered: bool
) -> None:
    """The levels to compare, and those to set them against."""
    named = {"levels": "Compare", "against": "with"}
    key = state.key("question-singly", question.factor)
    has_runs = ordered and len(levels) > _MOST_PICKED_SINGLY
    are_runs = all(_is_run(getattr(question, side), levels) for side in named)
    singly = not (has_runs and are_runs) or st.session_state.get(key, False)
    for side, label in named.items():
        keep = partial(setattr, question, side)
        (some_of if singly else run_of)(label, levels, getattr(question, side), keep)
    if has_runs and are_runs:
        st.toggle("Pick singly", key=key)


def _is_run(chosen: Sequence[str], levels: Sequence[str]) -> bool:
    if not chosen or chosen[0] not in levels:
        return not chosen
    start = levels.index(chosen[0])
    return list(levels[start : start + len(chosen)]) == list(chosen)


def kept_levels(
    question: ComparisonQuestion | TimeQuestion | DriverQuestion, analysis: Analysis
) -> None:
    """For each other repeated factor, the levels to keep: one depth, say, or two months."""
    within = analysis.raw.within

    def keep(name: str, chosen: list[str]) -> None:
        question.at = {f: levels for f, levels in (question.at | {name: chosen}).items() if levels}

    def forget(name: str) -> None:
        keep(name, [])
        state.reset_widgets()

    for name, levels in within.items():
        if name != question.factor:
            label, chosen = analysis.names[name].label, question.at.get(name, [])
            some_of(label, levels, chosen, partial(keep, name), placeholder="Average of all")
    for name, chosen in list(question.at.items()):
        if not set(chosen) <= set(within.get(name, ())):
            label = show.md(f"Forget the choice of {name}")
            st.button(label, on_click=forget, args=(name,))
