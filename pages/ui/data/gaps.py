"""The offers for missing cells, and the choices made so far. None is applied unasked."""

from typing import Any

import streamlit as st

from kronsep_core.report.topics.data import missing_figure
from kronsep_core.table import remedies
from kronsep_core.table.coverage import Coverage, Kind
from kronsep_core.table.fixes import Fix, choosing
from kronsep_core.table.work import TableWork
from kronsep_core.text import count
from ui import show, state
from ui.data import answer, bins, views

_DROPS: dict[Kind, str] = {
    "units": "Drop incomplete units",
    "levels": "Drop incomplete levels",
    "grid": "Keep a large complete grid",
}
_UNLABELLED = {"ask": "Are an error", "fill": "Take the label above", "drop": "Are left out"}


def choices(work: TableWork) -> None:
    """Every remedy that was applied, so that it can be taken back."""
    shaping = work.shaping

    def widget(choice: str) -> dict[str, Any]:
        key = state.key("shaping", choice)

        def choose() -> None:
            setattr(shaping, choice, st.session_state[key])
            state.reset_widgets()

        return {"key": key, "on_change": choose}

    for i, (what, undo) in enumerate(remedies.choices_made(work)):
        with st.container(horizontal=True, vertical_alignment="center"):
            views.button(Fix("Take back", undo), icon=":material/undo:", key=f"undo-{i}")
            st.markdown(show.md(what))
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
    first, *places = st.columns(len(_DROPS) + 1, border=True)
    with first:
        _button(work, "Keep every value", "keep", possible=True)
        noun = "filled cell" if coverage.has_replicates else "value"
        st.markdown(f"Keeps all {count(coverage.n_present, noun)}.")
        st.caption("The analyses allow for the gaps. Nothing is made up to fill them.")
    for place, kind in zip(places, _DROPS, strict=True):
        with place:
            _drop(work, coverage, kind)
    figure = state.cached("missing map", coverage, lambda: missing_figure(coverage), keep=1)
    show.figure(figure, "missing_cells")


def _button(work: TableWork, label: str, kind: str, *, possible: bool) -> None:
    chosen = work.shaping.missing == kind
    advised = kind == "keep" and work.shaping.missing == "ask" and not _may_close(work)
    views.button(
        choosing(work, label, missing="ask" if chosen else kind),
        type="primary" if chosen or advised else "secondary",
        icon=":material/check:" if chosen else None,
        help="Click again to take it back." if chosen else None,
        disabled=not (possible or chosen),
        width="stretch",
    )


def _may_close(work: TableWork) -> bool:
    """Whether a question above, about rounding or about the files, may yet close the gaps."""
    is_asked = any(doubt.kind in answer.ASKED_FIRST for doubt in work.doubts())
    return is_asked or bins.offer(work) is not None


def _drop(work: TableWork, coverage: Coverage, kind: Kind) -> None:
    remedy = coverage.remedy(kind)
    _button(work, _DROPS[kind], kind, possible=remedy is not None)
    if remedy is None:
        st.caption("Too little would be left. A filter may change that.")
    else:
        st.markdown(show.md(coverage.cost(remedy)))
        show.caption(f"Leaves out {coverage.left_out(remedy, 4)}.")
