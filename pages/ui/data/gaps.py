"""What keeps a table from being a complete grid, and the remedies. None is applied unasked."""

from typing import Any

import streamlit as st

from kronsep_core.data import filling, long_table
from kronsep_core.errors import KronsepError
from kronsep_core.report.topics.data import missing_figure
from kronsep_core.table.coverage import Coverage, Kind
from kronsep_core.table.work import TableWork
from ui import show, state

# For each error, its buttons: the label, and the choice that it makes.
_FIXES: dict[type[KronsepError], list[tuple[str, str, object]]] = {
    filling.RepeatedCellsError: [("Average the replicates", "average", True)],
    long_table.NotANumberError: [("Treat such cells as missing", "skip_words", True)],
    long_table.UnlabelledError: [
        ("Fill each from the row above", "unlabelled", "fill"),
        ("Leave those rows out", "unlabelled", "drop"),
    ],
}
_OFFERS: dict[Kind, str] = {
    "units": "Drop incomplete units",
    "levels": "Drop incomplete levels",
    "grid": "Keep a large complete grid",
}
_UNLABELLED = {"ask": "Are an error", "fill": "Take the label above", "drop": "Are left out"}


def _choose(work: TableWork, choice: str, value: object) -> None:
    setattr(work.shaping, choice, value)
    state.reset_widgets()


def obstacle(work: TableWork, error: KronsepError) -> None:
    """What is wrong, and a button for each way in which Kronsep itself can get past it."""
    if isinstance(error, filling.SharedLabelsError):
        _ask_about_labels(work, error.factor)
        return
    show.warning(getattr(error, "finding", str(error)))
    if buttons := next((b for kind, b in _FIXES.items() if isinstance(error, kind)), None):
        with st.container(horizontal=True):
            for label, choice, value in buttons:
                st.button(label, type="primary", on_click=_choose, args=(work, choice, value))


def _ask_about_labels(work: TableWork, factor: str) -> None:
    roles = work.roles

    def repeat() -> None:
        roles.assign("within", [factor, *roles.within])
        state.reset_widgets()

    show.warning(
        f"The same “{roles.unit}” labels come under more than one “{factor}”. Are these different "
        f"units whose numbering starts again, or was each one measured in every “{factor}”?"
    )
    with st.container(horizontal=True):
        st.button(
            "The labels start again in each group", on_click=_choose, args=(work, "nested", True)
        )
        st.button(show.md(f"The same units: “{factor}” is a repeated factor"), on_click=repeat)


def choices(work: TableWork) -> None:
    """The choices that `obstacle` offers, so that they can be taken back."""
    shaping = work.shaping

    def widget(choice: str) -> dict[str, Any]:
        key = state.key("shaping", choice)
        return {"key": key, "on_change": lambda: _choose(work, choice, st.session_state[key])}

    if shaping.left_out:
        st.button("Take back what was left out", on_click=_choose, args=(work, "left_out", {}))
    st.toggle("Average replicates of a cell", shaping.average, **widget("average"))
    st.toggle("Treat words in the response as missing", shaping.skip_words, **widget("skip_words"))
    st.toggle("The units' labels start again in each group", shaping.nested, **widget("nested"))
    st.radio(
        "Rows with an empty label",
        list(_UNLABELLED),
        list(_UNLABELLED).index(shaping.unlabelled),
        _UNLABELLED.__getitem__,
        horizontal=True,
        **widget("unlabelled"),
    )


def missing_cells(work: TableWork) -> None:
    coverage = work.coverage()
    if not coverage.n_missing:
        st.caption("No cell is missing.")
        return
    first, *places = st.columns(len(_OFFERS) + 1, border=True)
    first.button("Keep every value", on_click=_choose, args=(work, "missing", "keep"))
    for place, kind in zip(places, _OFFERS, strict=True):
        with place:
            _offer(work, coverage, kind)
    figure = state.cached("missing map", coverage, lambda: missing_figure(coverage), keep=1)
    show.figure(figure, "missing_cells")


def _offer(work: TableWork, coverage: Coverage, kind: Kind) -> None:
    remedy, chosen = coverage.remedy(kind), work.shaping.missing == kind
    st.button(
        _OFFERS[kind],
        type="primary" if chosen else "secondary",
        icon=":material/check:" if chosen else None,
        help="Click again to take it back." if chosen else None,
        disabled=remedy is None and not chosen,
        on_click=_choose,
        args=(work, "missing", "ask" if chosen else kind),
        width="stretch",
    )
    if remedy is None:
        st.caption("Too little would be left. A filter may change that.")
    else:
        st.markdown(show.md(coverage.cost(remedy)))
        show.caption(f"Leaves out {coverage.left_out(remedy, 4)}.")
