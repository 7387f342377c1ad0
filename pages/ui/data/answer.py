"""The page's answer: the design under a tick, or what stands in its way, with the remedies."""

from collections.abc import Iterable
from functools import partial

import numpy as np
import streamlit as st

from kronsep_core.data.cells import AmbiguityError
from kronsep_core.data.doubt import Doubt
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.data.sparse_cells import thin_cells
from kronsep_core.errors import KronsepError
from kronsep_core.limits import MAX_GAP_CELLS
from kronsep_core.report.topics.data import (
    MOST_THIN,
    design_sentence,
    independence_caution,
    thin_sentence,
)
from kronsep_core.table import remedies, suggesting
from kronsep_core.table.fixes import Fix
from kronsep_core.table.to_grid import MissingCellsError, RepeatedCellsError, SharedLabelsError
from kronsep_core.table.values import SUBSTITUTES
from kronsep_core.table.work import TableWork
from kronsep_core.text import count
from ui import show, state
from ui.data import bins, file, views

# These doubts may be the cause of whatever else is wrong, so they are asked first.
ASKED_FIRST = (
    *("sheets", "second copy", "unused file", "stack or join", "column names", "file units"),
    *("join key", "choice", "not detected"),
)
# For these the buttons say all that the advice would tell a user of the command.
_WITHOUT_ADVICE = (
    *("replicates", "encoding", "plots", "blocks", "not detected"),
    *("sheets", "second copy", "stack or join", "column names", "join key"),
)
# Here only the user can tell, so no answer is stressed.
_UNSTRESSED = ("stack or join", "column names", "join key")


def draw(work: TableWork) -> RepeatedMeasures | None:
    """Returns the data, if there are any to go on with."""
    if work.changes:
        _changes(work)
    try:
        work.check_dates()
        data = work.build()
    except AmbiguityError as error:
        file.ask(error, work.sources, work.options)
        return None
    except KronsepError as error:
        first = [doubt for doubt in work.doubts() if doubt.kind in ASKED_FIRST]
        if first:
            _doubt(work, first[0], len(first) - 1)
        else:
            _obstacle(work, error)
        return None
    sentence = design_sentence(views.displayed(data, spoken=True))
    levels, n_values = state.cached("thin", data.digest, lambda: suggesting.thin(data), keep=1)
    if data.doubts:
        _doubt(work, data.doubts[0], len(data.doubts) - 1)
    elif levels:
        show.warning(thin_sentence(data, levels, n_values))
        drop = Fix("Drop just these levels", partial(work.leave_out, (), levels))
        offer = bins.offer(work)
        is_cheap = n_values <= MOST_THIN * (data.values.size - data.n_missing)
        buttons([offer.fix, drop] if offer else [drop], stress=is_cheap or offer is not None)
        if any(remedies.is_time(work, name) for name in (work.roles.unit, *work.roles.within)):
            show.link("questions", "A trend over time needs none of this. To ask about it, go to")
    else:
        _verdict(work, data, sentence)
        return data
    show.caption(sentence)
    return data


def _changes(work: TableWork) -> None:
    """What the latest change of files did to the choices, until the user has seen it."""
    with st.container(horizontal=True, vertical_alignment="center"):
        show.note(f"{' '.join(work.changes)} Your other choices are kept.")
        views.button(Fix("OK", partial(setattr, work, "changes", ())))


def _verdict(work: TableWork, data: RepeatedMeasures, sentence: str) -> None:
    caution = independence_caution(data)
    if data.has_gaps and data.n_cells > MAX_GAP_CELLS:
        caution += (
            f" With gaps, the analyses take up to {MAX_GAP_CELLS:,} cells a unit: keep fewer "
            "levels under Filter, or round a factor."
        )
    if data.has_gaps and data.n_units > 1 and thin_cells(~np.isnan(data.values), data.groups).any():
        caution += " Some cells have too few units to analyse: see Missing cells."
    changed = work.shaping.changes_data or work.files.changes_data
    notes = "The notes under the plot say what was left out or changed." if changed else ""
    show.verdict(f"{sentence} {caution} {notes}", caution=bool(caution))


def _doubt(work: TableWork, doubt: Doubt, n_more: int = 0) -> None:
    fixes = remedies.for_doubt(work, doubt)
    text = doubt.finding if doubt.kind in _WITHOUT_ADVICE else doubt.text
    show.warning(text + (f" After this, {count(n_more, 'more thing')} to check." if n_more else ""))
    if doubt.kind == "not detected":
        _ask_for_limit(work, fixes)
    else:
        buttons(fixes, stress=len(fixes) > 1 and doubt.kind not in _UNSTRESSED)


def _ask_for_limit(work: TableWork, fixes: Iterable[Fix]) -> None:
    key = state.key("detection-limit")

    def substitute() -> None:
        limit = st.session_state[key]
        if limit:
            views.apply(Fix("", partial(remedies.below_limit, work, limit)))
        else:
            st.toast("Enter the detection limit first.", icon=":material/info:")

    with st.container(horizontal=True, vertical_alignment="bottom"):
        st.number_input("Detection limit", 0.0, None, None, format="%g", key=key, width=170)
        rule = "half" if work.shaping.below_limit == "ask" else work.shaping.below_limit
        st.button(f"Not detected: use {SUBSTITUTES[rule][0]}", on_click=substitute)
        for fix in fixes:
            views.button(fix)


def _obstacle(work: TableWork, error: KronsepError) -> None:
    fixes, message = remedies.for_error(work, error), getattr(error, "finding", str(error))
    if isinstance(error, RepeatedCellsError):
        # Averaging would hide what these doubts are about.
        first = (d for d in work.doubts() if d.kind in ("quantities", "replicates"))
        doubt = next(first, None)
        if doubt:
            _doubt(work, doubt)
            return
        message += " If they are replicates, average them. If not, add the factor that differs."
    elif isinstance(error, SharedLabelsError) and error.factor in work.roles.between:
        message = (
            f"The same “{work.roles.unit}” labels come under more than one “{error.factor}”. Are "
            "these different units whose numbering starts again, or was each one measured in "
            f"every “{error.factor}”?"
        )
    elif isinstance(error, MissingCellsError):
        message += " Choose below what to do about the gaps."
    offer = bins.offer(work) if isinstance(error, MissingCellsError | RepeatedCellsError) else None
    if offer:
        is_gaps = isinstance(error, MissingCellsError)
        message = offer.sentence if is_gaps else f"{message} {offer.sentence}"
        fixes = [*fixes, offer.fix]
    show.warning(message)
    buttons(fixes, stress=not isinstance(error, SharedLabelsError))


def buttons(fixes: Iterable[Fix], *, stress: bool = True) -> None:
    """A row of buttons, with the first one stressed."""
    with st.container(horizontal=True):
        for i, fix in enumerate(fixes):
            views.button(fix, type="primary" if stress and not i else "secondary")
