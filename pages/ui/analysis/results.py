"""The analysis of this browser's data, and one way to show its verdicts and tables."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import streamlit as st

from kronsep_core.analysis.analysis import REMEMBERED, Analysis, attempt
from kronsep_core.data.sparse_cells import ThinCellsError
from kronsep_core.errors import KronsepError
from kronsep_core.examples import RECONSTRUCTED, SIMULATED_STAND
from kronsep_core.memo import Memo
from kronsep_core.report.parts.tables import Table
from kronsep_core.report.parts.verdicts import Verdict, units
from kronsep_core.report.topics import assumptions
from ui import show, state
from ui.analysis import remedies

if TYPE_CHECKING:
    from streamlit.delta_generator import DeltaGenerator

Checks = Callable[[Analysis], list[str]]

_FIRST_ANSWER = "This is a first answer from few simulated data sets. It is being sharpened."
_MOST_ROWS = 2000
_DRAWS = (None, 999, 9999, 99_999)


def analysis(*, transformed: bool = True, draft: bool = True, full_cells: bool = False) -> Analysis:
    """End the page where there are no data, or they cannot be analysed as they are.

    A `draft` shows first answers from few draws; the page then has to call `finish`. Cells
    with too few units bring an offer to drop them, and end a page that needs `full_cells`.
    """
    data = state.data()
    memory = state.cached("results", data.digest, lambda: Memo(REMEMBERED), keep=4)
    result = Analysis(data, state.project().options, memory, show.progress, draft)
    if doubts := assumptions.doubts(result):
        with st.container(horizontal=True, vertical_alignment="center"):
            show.warning(doubts)
            show.link("data", "Settle on")
    try:
        if transformed:
            _ = result.data  # raises where the transformation does not suit the values
        result.check_cells()
    except ThinCellsError as error:
        remedies.thin_cells(result, error)
        if full_cells:
            state.end_page()
    except KronsepError as error:
        show.error(str(error))
        show.link("normality", "Change the transformation on")
        state.end_page()
    return result


def verdict(analysis: Analysis, answer: Verdict) -> None:
    """Doubtful data get no tick, and nor do p-values that gaps have yet to be allowed for."""
    _verdict_box(analysis, answer)
    if analysis.pending and not analysis.data.has_gaps:
        show.caption(_FIRST_ANSWER)


def _verdict_box(analysis: Analysis, answer: Verdict) -> None:
    if analysis.pending and analysis.data.has_gaps:
        show.note(f"First answer, while the p-values are calibrated for the gaps:\n{answer.text}")
    else:
        show.verdict(answer.text, caution=answer.caution or bool(analysis.raw.doubts))


def remembered(analysis: Analysis, make: Callable[[Analysis], Verdict]) -> Verdict:
    """A verdict that is slow to word, kept while the data and options stay. A draft is not kept."""
    key = (make, analysis.raw.digest, analysis.choices)
    if analysis.memory.has(key):
        return analysis.memory.get(key, partial(make, analysis))
    answer = make(analysis)
    return answer if analysis.pending else analysis.memory.get(key, lambda: answer)


class CheckedVerdict:
    """A verdict that gets its tick only once slow `checks` of its assumptions have passed.

    The answer shows at once. `finish` runs the checks, and then calls `settle`.
    """

    def __init__(self, analysis: Analysis, answer: Verdict, checks: Checks) -> None:
        self.analysis, self.answer, self.checks = analysis, answer, checks
        self.box, self.status = st.empty(), st.empty()
        self.key = (checks, analysis.data.digest, analysis.choices)
        if analysis.memory.has(self.key):
            self._draw(self._warnings())
            return
        with self.box:
            if answer.caution or (analysis.pending and analysis.data.has_gaps):
                _verdict_box(analysis, answer)
            else:
                show.note(answer.text)
        with self.status:
            show.caption(
                _FIRST_ANSWER if analysis.pending else "The assumptions are being checked."
            )

    def settle(self) -> None:
        """Draw the tick or the flag, and here the warnings that call for the flag."""
        warnings = self._warnings()
        self._draw(warnings)
        for warning in warnings:
            show.warning(warning)

    def _warnings(self) -> list[str]:
        check = partial(self.checks, self.analysis)
        return self.analysis.memory.get(self.key, lambda: attempt(check) or [])

    def _draw(self, warnings: list[str]) -> None:
        self.status.empty()
        with self.box:
            _verdict_box(self.analysis, self.answer.doubted_by(warnings))


def cautions(analysis: Analysis, under: DeltaGenerator | None = None) -> None:
    """What is assumed about gaps; and the checks that bear on every test, `under` the verdict."""
    with under or st.container(), show.guarded():
        for warning in assumptions.of_the_data(analysis):
            show.warning(warning)
    if assumed := assumptions.gaps(analysis):
        show.caption(assumed)


def finish(analysis: Analysis, place: DeltaGenerator, shown: CheckedVerdict | None = None) -> None:
    """The slow work, last on a page: sharpen first answers, and then check the assumptions.

    Progress shows in `place`, and so do the warnings that belong to the verdict `shown`.
    """
    with place, show.guarded():
        for job in analysis.pending.values():
            job()
        if analysis.pending:
            st.rerun()
        analysis.draft = False
        if shown:
            shown.settle()


def table(result: Table) -> None:
    cut = (
        f" (the first {_MOST_ROWS:,} rows; the download has all)"
        if len(result.frame) > _MOST_ROWS
        else ""
    )
    show.caption(result.title + cut)
    numbers = zip(result.frame.columns, result.numeric(), strict=True)
    right = [header for header, numeric in numbers if numeric]
    show.table(pa.table(result.texts(_MOST_ROWS)), result.name, download=result.frame, right=right)


def view(make: Callable[[Analysis], Table]) -> Callable[[Analysis], None]:
    """A tab that shows one table."""
    return lambda analysis: table(make(analysis))


def figure(analysis: Analysis, name: str, make: Callable[..., Any], *inputs: Any) -> None:
    show.figure(analysis.derived(make, *inputs), name)


def footer(analysis: Analysis) -> None:
    """What was analysed, so that a result is never read apart from its data."""
    data, project = analysis.raw, state.project()
    source = project.table.name if project.table and project.source == "table" else "the rings"
    if RECONSTRUCTED in data.notes:
        source = "the spruce example, reconstructed from the published mean and covariance"
    elif SIMULATED_STAND in data.notes:
        source = "the simulated stand"
    elif (
        project.source == "rings" and project.wood and any(s.simulated for s in project.wood.scans)
    ):
        source = "the rings of simulated profiles"
    changed = analysis.options.transformation != "none"
    show.caption(
        f"Data: {units(data)} from {source}. Seed {analysis.options.seed}."
        + (" The response is transformed, as chosen on Normality." if changed else "")
    )


def simulation_options() -> None:
    options = state.project().options
    seed, draws = st.columns(2)
    options.seed = seed.number_input(
        "Seed",
        0,
        2**53 - 1,
        min(max(options.seed, 0), 2**53 - 1),
        key=state.key("seed"),
        help="The same seed always gives the same simulated p-values. It holds for every page.",
    )
    choices = list(dict.fromkeys([*_DRAWS, options.n_resamples]))
    options.n_resamples = draws.selectbox(
        "Simulated data sets",
        choices,
        choices.index(options.n_resamples),
        lambda n: "Automatic" if n is None else f"{n:,}",
        key=state.key("draws"),
        placeholder="Automatic",
        help="More make a p-value more exact. Automatic is 9,999, or fewer where that is slow.",
    )
