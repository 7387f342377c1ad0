"""The role of each column, and the factors in the names of a wide table's columns."""

from typing import Any

import streamlit as st

from kronsep_core.table.shaping import name_factors
from kronsep_core.table.work import TableWork
from kronsep_core.text import listing
from ui import show, state

# A browser takes most of a minute to draw a field with thousands of chosen columns.
_MOST_CHOSEN = 300
_LISTS = {
    "within": ("Repeated factors", "What changes from one measurement of a unit to the next."),
    "between": ("Groups", "What stays the same within a unit, such as its region or treatment."),
    "values": (
        "Response",
        "What was measured. Several columns are stacked, and their names give repeated factors.",
    ),
}


def reminder(work: TableWork) -> str:
    columns, roles = work.columns(), work.roles
    used = {roles.unit, *roles.within, *roles.between, *roles.values}
    parts = {name: source for name, (source, _) in columns.date_parts.items() if name in used}
    sentences = [f"{work.name}: check the role of each column."]
    if parts:
        sources = listing(dict.fromkeys(parts.values()))
        sentences.append(f"Taken from {sources}: {listing(parts)}.")
    used.update(parts.values())
    if unused := listing((name for name in columns.frame if name not in used), 4):
        sentences.append(f"Not used: {unused}.")
    return " ".join(sentences)


def draw(work: TableWork) -> None:
    columns, roles = work.columns(), work.roles

    def widget(role: str) -> dict[str, Any]:
        key = state.key("role", role)

        def assign() -> None:
            if roles.assign(role, st.session_state[key] or ("" if role == "unit" else [])):
                state.reset_widgets()

        return {"key": key, "on_change": assign}

    def clear_response() -> None:
        roles.values = []
        state.reset_widgets()

    hidden = set(roles.values) if len(roles.values) > _MOST_CHOSEN else set()
    # Each field gets room for what it holds.
    lengths = [sum(len(name) + 6 for name in getattr(roles, role)[:9]) for role in _LISTS]
    first, *others = st.columns(
        [22, *(min(max(n + 12, 24), 56) for n in lengths)],
        vertical_alignment="bottom" if hidden else "top",
    )
    names = [name for name in columns.names if name not in hidden]
    first.selectbox(
        "Unit",
        names,
        names.index(roles.unit) if roles.unit in names else None,
        help="What is measured repeatedly: a tree, a lake, a year. Units are the replicates.",
        **widget("unit"),
    )
    for place, (role, (label, about)) in zip(others, _LISTS.items(), strict=True):
        chosen = getattr(roles, role)
        if role == "values" and hidden:
            place.button(
                f"{label}: {len(chosen):,} columns. Choose again",
                help="Filter leaves out some of them.",
                on_click=clear_response,
                width="stretch",
            )
            continue
        options = list(columns.frame.columns) if role == "values" else names
        place.multiselect(
            label,
            list(dict.fromkeys([*options, *chosen])),
            chosen,
            help=about,
            placeholder="From the names" if role == "within" and roles.values[1:] else "None",
            select_all=role == "values",
            wrap=len(chosen) < 7 and role != "values",
            **widget(role),
        )
    if len(roles.values) > 1:
        _names(work)


def _names(work: TableWork) -> None:
    shaping = work.shaping
    found = name_factors(work.columns(), work.roles, shaping)

    def rename(name: str, key: str) -> None:
        shaping.renamed[name] = st.session_state[key].strip()

    def split(key: str) -> None:
        shaping.split_names = st.session_state[key]

    factors = listing(f"“{shaping.name_of(name)}”" for name in found.labels)
    first, *_, last = values = work.roles.values
    title = f"The names of {len(values):,} columns, {first} to {last}, give {factors}. Rename…"
    with st.expander(show.md(title), key="data-names"):
        labels = {
            name: f"Factor: {listing(dict.fromkeys(part), 3)}"
            for name, part in found.labels.items()
        }
        with st.container(horizontal=True):
            for name, label in {**labels, found.value: "Response"}.items():
                key = state.key("rename", name)
                st.text_input(
                    show.md(label),
                    shaping.name_of(name),
                    key=key,
                    on_change=rename,
                    args=(name, key),
                )
        key = state.key("split")
        st.toggle(
            "Split the names into factors",
            shaping.split_names,
            key=key,
            help="Off, each column is a level of one factor.",
            on_change=split,
            args=(key,),
        )
