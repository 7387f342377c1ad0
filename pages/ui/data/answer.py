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
from kronsep_core.table.remedies import Fix
from kronsep_core.table.to_grid import MissingCellsError, RepeatedCellsError, SharedLabelsError
from kronsep_core.table.work import TableWork
from kronsep_core.text import count
from ui import show, state
from ui.data import bins, file, views


def draw(work: TableWork) -> bool:
    """Returns whether there are data to go on with."""
    try:
        work.check_dates()
        data = work.build()
    except AmbiguityError as error:
        file.ask(error, work.sources, work.options)
        return False
    except KronsepError as error:
        _obstacle(work, error)
        return False
    sentence = design_sentence(views.displayed(data, spoken=True))
    levels, n_values = state.cached("thin", data.digest, lambda: suggesting.thin(data), keep=1)
    if data.doubts:
        _doubt(work, data.doubts[0], len(data.doubts) - 1)
    elif levels:
        show.warning(thin_sentence(data, levels, n_values))
        fixes = [Fix("Drop just these levels", partial(work.leave_out, (), levels))]
        fixes += [offer[1]] if (offer := bins.offer(work)) else []
        buttons(fixes, stress=n_values <= MOST_THIN * (data.values.size - data.n_missing))
    else:
        _verdict(work, data, sentence)
        return True
    show.caption(sentence)
    return True


def _verdict(work: TableWork, data: RepeatedMeasures, sentence: str) -> None:
    caution = independence_caution(data)
    if data.has_gaps and data.n_cells > MAX_GAP_CELLS:
        caution += (
            f" With gaps, the analyses take up to {MAX_GAP_CELLS:,} cells a unit: keep fewer "
            "levels under Filter, or round a factor."
        )
    if data.has_gaps and thin_cells(~np.isnan(data.values), data.groups).any():
        caution += " Some cells have too few units to analyse: see Missing cells."
    changed = work.shaping.changes_data
    notes = "The notes under the plot say what was left out or changed." if changed else ""
    show.verdict(f"{sentence} {caution} {notes}", caution=bool(caution))


def _doubt(work: TableWork, doubt: Doubt, n_more: int = 0) -> None:
    fixes = remedies.for_doubt(work, doubt)
    # The advice on these is for those who have no buttons.
    text = doubt.finding if doubt.kind in ("replicates", "encoding", "plots") else doubt.text
    show.warning(text + (f" After this, {count(n_more, 'more thing')} to check." if n_more else ""))
    buttons(fixes, stress=len(fixes) > 1)


def _obstacle(work: TableWork, error: KronsepError) -> None:
    fixes, message = remedies.for_error(work, error), getattr(error, "finding", str(error))
    if isinstance(error, RepeatedCellsError):
        # Averaging would hide what these doubts are about.
        first = (d for d in work.doubts() if d.kind in ("quantities", "replicates"))
        if doubt := next(first, None):
            _doubt(work, doubt)
            return
        message += " If they are replicates, average them. If not, add the factor that differs."
    elif isinstance(error, SharedLabelsError):
        message = (
            f"The same “{work.roles.unit}” labels come under more than one “{error.factor}”. Are "
            "these different units whose numbering starts again, or was each one measured in "
            f"every “{error.factor}”?"
        )
    elif isinstance(error, MissingCellsError):
        message += " Choose below what to do about the gaps."
    if isinstance(error, MissingCellsError | RepeatedCellsError) and (offer := bins.offer(work)):
        message = offer[0] if isinstance(error, MissingCellsError) else f"{message} {offer[0]}"
        fixes = [*fixes, offer[1]]
    show.warning(message)
    buttons(fixes, stress=not isinstance(error, SharedLabelsError))


def buttons(fixes: Iterable[Fix], *, stress: bool = True) -> None:
    """A row of buttons, with the first one stressed."""
    with st.container(horizontal=True):
        for i, fix in enumerate(fixes):
            views.button(fix, type="primary" if stress and not i else "secondary")
