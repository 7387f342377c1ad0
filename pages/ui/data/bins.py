"""Rounding or binning a measured depth, height or date, with a preview of the grid."""

import math
import re
from functools import partial

import pandas as pd
import streamlit as st

from kronsep_core.errors import KronsepError
from kronsep_core.report.topics.data import grid_sentence, missing_figure
from kronsep_core.table import suggesting
from kronsep_core.table.bins import PERIODS, Bins, Mode
from kronsep_core.table.remedies import Fix
from kronsep_core.table.shaping import name_factors
from kronsep_core.table.work import TableWork
from ui import show, state
from ui.data import views

_FEWEST_LEVELS = 7
_FOR_NUMBERS: dict[Mode, str] = {"round": "Round", "edges": "Cut into bins"}


def measured(work: TableWork) -> dict[str, pd.Series]:
    """The factors that are binned, or that have enough numbers or dates for it."""
    columns, roles = work.columns(), work.roles
    found = {
        name: columns.column(name)
        for name in [*roles.within, *roles.between, roles.unit]
        if name in columns.dates
        or (name != roles.unit and (name in columns.numeric or columns.is_day_count(name)))
        if name in work.shaping.bins or columns.n_distinct(name) >= _FEWEST_LEVELS
    }
    for name, labels in name_factors(columns, roles, work.shaping).labels.items():
        numbers = pd.to_numeric(pd.Series(labels, name=name), errors="coerce")
        if numbers.notna().all() and numbers.nunique() >= _FEWEST_LEVELS:
            found[name] = numbers
    return found


def _suggested(work: TableWork, name: str) -> Bins | None:
    def compute() -> Bins | None:
        if name in work.shaping.bins or name not in work.roles.within:
            return None
        return suggesting.rounding(work.long(), name, work.columns().column(name))

    return state.cached("rounding", (work.digest(), name), compute, keep=6)


def _with(work: TableWork, name: str, bins: Bins) -> TableWork:
    def compute() -> TableWork:
        trial = work.copy()
        trial.shaping.bins[name] = bins
        return trial

    return state.cached("binned", (work.digest(), name, repr(bins)), compute, keep=2)


def _fix(work: TableWork, name: str, bins: Bins) -> Fix:
    words = {
        "round": f"Round {name} to the nearest {bins.step:g}",
        "edges": f"Put {name} into these bins",
    }.get(bins.mode, f"Take {name} by the {bins.mode}")
    return Fix(words, partial(work.shaping.bins.update, {name: bins}))


def offer(work: TableWork) -> tuple[str, Fix] | None:
    """Where a factor was measured and not set, a sentence and the rounding that helps most."""
    for name, column in measured(work).items():
        if not (bins := _suggested(work, name)):
            continue
        try:
            coverage = _with(work, name, bins).coverage()
        except KronsepError:
            continue
        if coverage.n_present > 0.4 * coverage.present.size:
            return (
                f"“{name}” has {column.nunique():,} different values, which few units share. "
                f"Rounding it would give {grid_sentence(coverage)} "
                "The tab “Round or bin” has other ways."
            ), _fix(work, name, bins)
    return None


def draw(work: TableWork) -> None:
    found = measured(work)
    helped = [name for name in found if name in work.shaping.bins or _suggested(work, name)]
    helped += [name for name in found if found[name].dtype.kind != "i"]
    first = list(found).index(helped[0]) if helped else 0
    with st.container(horizontal=True, vertical_alignment="bottom"):
        name = st.selectbox("Factor", found, first, key=state.key("bins", *found), width=200)
        dated, chosen = found[name].dtype.kind == "M", work.shaping.bins.get(name)
        start = chosen or _suggested(work, name) or Bins("month" if dated else "round")
        bins = _controls(name, start, dated=dated)
        if bins == chosen:
            views.button(Fix("Take it back", partial(work.shaping.bins.pop, name)))
        else:
            views.button(_fix(work, name, bins), type="primary", key="bins-apply")
    coverage = _with(work, name, bins).coverage()
    show.caption(f"This gives {grid_sentence(coverage)}")
    show.figure(missing_figure(coverage), "binned_cells")


def _controls(name: str, start: Bins, *, dated: bool) -> Bins:
    modes = {mode: f"By the {mode}" for mode in PERIODS} if dated else _FOR_NUMBERS
    index = list(modes).index(start.mode) if start.mode in modes else 0
    key = state.key("bins-mode", name)
    mode = st.selectbox("How", list(modes), index, modes.__getitem__, key=key, width=170)
    if mode == "round":
        step = st.number_input(
            "To the nearest", value=float(start.step), format="%g", key=f"{key}-step", width=170
        )
        return Bins(mode, step)
    if mode != "edges":
        return Bins(mode)
    written = " ".join(f"{edge:g}" for edge in start.edges)
    text = st.text_input("Edges", written, placeholder="0 2 5 10", key=f"{key}-edges", width=240)
    try:
        edges = [float(w.replace(",", ".")) for w in re.split(r",? +|;", text.strip()) if w]
    except ValueError:
        edges = [math.nan]
    if not all(map(math.isfinite, edges)):
        raise KronsepError("Write the edges as numbers with spaces between them: 0 2 5 10.")
    return Bins(mode, edges=edges)
