"""The role of each column, and the factors in the names of a wide table's columns."""

from contextlib import suppress
from functools import partial
from typing import Any

import streamlit as st

from kronsep_core.errors import KronsepError
from kronsep_core.table import remedies, suggesting
from kronsep_core.table.columns import ONE_SERIES
from kronsep_core.table.fixes import Fix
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
    "blocks": (
        "Blocks",
        "Sets of units that are alike apart from their treatment. Groups are compared within them.",
    ),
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
# These have a field only once a column has the role, which a button offers.
_OPTIONAL = ("blocks", "covariates")


def reminder(work: TableWork) -> str:
    columns, roles = work.columns(), work.roles
    used = roles.used | {work.shaping.nested_in, work.shaping.members}
    parts = {name: source for name, (source, _) in columns.date_parts.items() if name in used}
    sentences = [
        f"{work.title}: check the role of each column.",
        *columns.record.unmatched,
    ]
    if parts:
        sources = listing(dict.fromkeys(parts.values()))
        sentences.append(f"Taken from {sources}: {listing(parts)}.")
    used.update(parts.values())
    unused = listing((name for name in columns.frame if name not in used), 4)
    if unused:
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
            if chosen == ONE_SERIES:
                views.apply(Fix("", partial(remedies.as_one_series, work)))
            elif roles.assign(role, chosen):
                state.reset_widgets()

        return {"key": key, "on_change": assign}

    def clear_response() -> None:
        roles.values = []
        state.reset_widgets()

    hidden = set(roles.values) if len(roles.values) > _MOST_CHOSEN else set()
    # Each field gets room for what it holds.
    shown = {
        role: words
        for role, words in _LISTS.items()
        if role not in _OPTIONAL or getattr(roles, role)
    }
    lengths = [sum(len(name) + 6 for name in getattr(roles, role)[:9]) for role in shown]
    first, *others = st.columns(
        [22, *(min(max(n + 12, 24), 56) for n in lengths)],
        vertical_alignment="bottom" if hidden else "top",
    )
    names = [name for name in columns.names if name not in hidden]
    units = list(dict.fromkeys([*names, roles.unit])) if roles.unit_parts else names
    first.selectbox(
        "Unit",
        units,
        units.index(roles.unit) if roles.unit in units else None,
        help="What is measured repeatedly: a tree, a lake, a year. Units are the replicates. "
        f"Choose “{ONE_SERIES}” for a single lake or chronology.",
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
        factors = [name for name in names if name != ONE_SERIES]
        options = {"values": list(columns.frame), "covariates": columns.measures}.get(role, factors)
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
    numbers, measured, (groups, blocks) = state.cached(
        "offers",
        work.digest(),
        lambda: (
            suggesting.covariates(columns, roles, long, work.shaping.members),
            suggesting.measured_columns(columns, roles),
            suggesting.groups_and_blocks(long),
        ),
        keep=1,
    )

    patterned = len(roles.values) < 2 or name_factors(columns, roles, work.shaping).patterned

    def add_responses() -> None:
        roles.values, roles.separate = [*roles.values, *measured], True

    fixes = [
        Fix(f"Adjust for {name}", partial(roles.assign, "covariates", [*roles.covariates, name]))
        for name in ([] if roles.covariates else numbers[:3])
    ]
    fixes += [
        Fix(f"Compare by {name}", partial(roles.assign, "between", [name])) for name in groups[:2]
    ]
    # A column that is named like blocks is asked about above.
    asked = [doubt.column for doubt in work.doubts() if doubt.kind in ("blocks", "plots")]
    fixes += [remedies.as_blocks(work, name) for name in blocks[:2] if name not in asked]
    if not (roles.within or roles.between) and remedies.is_time(work, roles.unit) and not patterned:
        fixes.append(
            Fix("Analyse each column as one series", partial(remedies.as_one_series, work))
        )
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
