"""Remedies that take one click: a transformation, or leaving out units or levels."""

from collections.abc import Mapping, Sequence

import streamlit as st

from kronsep_core.analysis.analysis import Analysis
from kronsep_core.analysis.names import Names
from kronsep_core.data.sparse_cells import ThinCellsError
from kronsep_core.errors import KronsepError
from kronsep_core.project.options import Transformation
from kronsep_core.text import count, listing
from ui import show, state


def transform(analysis: Analysis, kind: Transformation, power: float | None = None) -> None:
    """A callback that transforms the response on every page."""
    analysis.options.transformation, analysis.options.power = kind, power
    analysis.options.suit(analysis.raw)
    state.reset_widgets()


def leave_out(units: Sequence[str] = (), levels: Mapping[str, Sequence[str]] | None = None) -> None:
    """A callback that changes the open work, which records it in its notes."""
    work = state.project().work
    assert work is not None
    try:
        work.leave_out(units, levels)
    except KronsepError as error:
        st.toast(show.md(error), icon=":material/error:")
    else:
        page = "Rings" if state.project().source == "rings" else "Data"
        st.toast(f"Left out. You can put them back on the {page} page.", icon=":material/check:")
        state.reset_widgets()


def thin_cells(analysis: Analysis, error: ThinCellsError) -> None:
    """Name the levels that have too few units, and offer to drop just those."""
    show.warning(str(error))
    data, names = analysis.raw, Names.of(analysis.raw, analysis.options.names)
    if error.levels:
        kept = data.without(levels=error.levels)
        had, left = (x.values.size - x.n_missing for x in (data, kept))
        named = listing(
            f"{names[factor].noun} {listing(levels, 4)}" for factor, levels in error.levels.items()
        )
        st.button(
            show.md(f"Leave out {named}"),
            "thin-levels",
            on_click=leave_out,
            args=((), error.levels),
            type="primary",
            icon=":material/remove:",
        )
        show.caption(f"That drops {count(had - left, 'value')} of {had:,}, and the report says so.")
    show.link("rings" if state.project().source == "rings" else "data", "Or choose yourself on")
