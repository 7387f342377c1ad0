"""Run a lesson's studies, drawing the picture anew as the numbers sharpen."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

import plotly.graph_objects as go
import streamlit as st

from kronsep_core.memo import Memo
from kronsep_core.report.lab.sentences import budget_sentence, runs_sentence
from kronsep_core.report.lab.tables import StudyTable
from kronsep_core.studies.budget import passes, script, share_of_budget
from kronsep_core.studies.study import Runs, Study
from ui import show, state

K = TypeVar("K")
# The answer in a sentence, and the figures by their file names.
Picture = tuple[str, dict[str, go.Figure]]

_REMEMBERED = 1000
_SECONDS_A_PICTURE = 1.5

_shared = Memo(_REMEMBERED)


def run(
    studies: Mapping[K, Study],
    n_runs: int,
    seed: int,
    picture: Callable[[dict[K, Any]], Picture],
    *,
    private: bool = False,
) -> dict[K, Any]:
    """Each study's result. Past the budget, show the Python for the job and end the page.

    Results are shared between users, unless they come from a user's data and so are `private`.
    """
    share = share_of_budget(studies.values(), n_runs)
    if share > 1:
        show.warning(budget_sentence(share))
        st.code(script(studies.values(), n_runs, seed), wrap_lines=True)
        state.end_page()
    store = state.cached("lab", None, lambda: Memo(_REMEMBERED)) if private else _shared
    is_known = all(store.has((study.key, n_runs, seed)) for study in studies.values())
    sizes = [n_runs] if is_known else passes(studies.values(), n_runs)
    steps = list(itertools.product(sizes, studies))
    costs = [n * studies[name].operations for n, name in steps]
    results: dict[K, Any] = {}
    with show.progress("Simulating. The picture sharpens as more runs come in.") as report:
        place, due = st.empty(), 0.0
        for i, (n, name) in enumerate(steps):

            def progress(done: float, i: int = i) -> None:
                report((sum(costs[:i]) + done * costs[i]) / sum(costs))

            study, runs = studies[name], Runs(n, seed, progress=progress)
            results[name] = store.get((study.key, n, seed), partial(study.run, runs))
            # A rough picture needs a first result of every study, and is of no use at the end.
            if len(studies) <= i + 1 < len(steps) and time.monotonic() > due:
                _draw(place, picture(results), f"rough-{i}")
                due = time.monotonic() + _SECONDS_A_PICTURE
        _draw(place, picture(results), "figure")
    show.caption(runs_sentence(n_runs, seed))
    return results


def table(table: StudyTable, name: str) -> None:
    show.table(table.shown, f"simulated_{name}", download=table.numbers)


def _draw(place: Any, picture: Picture, stage: str) -> None:
    sentence, figures = picture
    with place.container():
        show.note(sentence)
        for column, (name, figure) in zip(st.columns(len(figures)), figures.items(), strict=True):
            with column:
                show.figure(figure, f"simulated_{name}", key=f"{stage}-{name}")
