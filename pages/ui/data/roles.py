"""The role of each column, and the factors in the names of a wide table's columns."""

from contextlib import suppress
from functools import partial
from typing import Any

import streamlit as st

from kronsep_core.errors import KronsepError
from kronsep_core.table import suggesting
from kronsep_core.table.remedies import Fix
from kronsep_core.table.shaping import name_factors
from kronsep_core.table.work import TableWork
from kronsep_core.text import listing
from ui import show, state
from ui.data import views

# A browser takes most of a minute to draw a field with thousands of chosen columns.
_MOST_CHOSEN = 300
_LISTS = {
    "within": ("Repeated factors", "What changes from one measurement of a unit to the next."),
    "between": ("Groups", "What stays the same within a unit, such as its region or treatment."),
    "covariates": (
        "Covariates",
        "Numbers that describe a unit. Comparisons are adjusted for them.",
    ),
    "values": (
        "Response",
        "What was measured. Several columns are several responses, or one whose column names give "
        "repeated factors.",
    ),
}


def reminder(work: TableWork) -> str:
    columns, roles = work.columns(), work.roles
    used = roles.used | {work.shaping.nested_in, work.shaping.members}
    parts = {name: source for name, (source, _) in columns.date_parts.items() if name in used}
    files = listing((source.name for source in work.sources), 2)
    sentences = [
        f"{files}: check the role of each column.",
        *columns.frame.attrs.get("unmatched", ()),
    ]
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
            chosen: Any = st.session_state[key] or ("" if role == "unit" else [])
            if role == "values" and len(roles.values) < 2 <= len(chosen):
                roles.separate = bool(roles.within) and suggesting.are_responses(chosen)
            if role == "unit":
                work.shaping.members = ""
            if roles.assign(role, chosen):
                state.reset_widgets()

        return {"key": key, "on_change": assign}

    def clear_response() -> None:
        roles.values = []
        state.reset_widgets()

    hidden = set(roles.values) if len(roles.values) > _MOST_CHOSEN else set()
    # Each field gets room for what it holds.
    shown = {
        role: words for role, words in _LISTS.items() if role != "covariates" or roles.covariates
    }
    lengths = [sum(len(name) + 6 for name in getattr(roles, role)[:9]) for role in shown]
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
    for place, (role, (label, about)) in zip(others, shown.items(), strict=True):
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
        options = columns.measures if role == "covariates" else options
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
    if len(roles.values) > 1 and not roles.separate:
        _names(work)
    with suppress(KronsepError):
        _offers(work)


def _offers(work: TableWork) -> None:
    """Quiet buttons for the roles that the other columns could take."""
    roles, columns, long = work.roles, work.columns(), work.long()
    numbers, measured = state.cached(
        "offers",
        work.digest(),
        lambda: (
            suggesting.covariates(columns, roles, long, work.shaping.members),
            suggesting.measured_columns(columns, roles),
        ),
        keep=1,
    )

    def add_responses() -> None:
        roles.values, roles.separate = [*roles.values, *measured], True

    fixes = [
        Fix(f"Adjust for {name}", partial(roles.assign, "covariates", [*roles.covariates, name]))
        for name in ([] if roles.covariates else numbers[:3])
    ]
    if measured and roles.within and len(roles.values) == 1 and not roles.named_by:
        fixes.append(Fix(f"Analyse {listing(measured, 3)} too", add_responses))
    if not (fixes or work.responses[1:]):
        return
    with st.container(horizontal=True, vertical_alignment="center", gap="medium"):
        for fix in fixes:
            views.button(fix, type="tertiary", icon=":material/add:")
        if work.responses[1:]:
            show.caption(f"Showing {work.response}. The sidebar switches the response on any page.")
        if roles.separate and len(roles.values) > 1:
            stack = partial(setattr, roles, "separate", False)
            views.button(Fix("Stack them as one response", stack), type="tertiary")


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
        if work.roles.within:
            apart = partial(setattr, work.roles, "separate", True)
            views.button(Fix("Analyse each column as a response of its own", apart))
        key = state.key("split")
        st.toggle(
            "Split the names into factors",
            shaping.split_names,
            key=key,
            help="Off, each column is a level of one factor.",
            on_change=split,
            args=(key,),
        )
