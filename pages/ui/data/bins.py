"""Rounding or binning a measured depth, height or date, with a preview of the grid."""

import math
import re
from functools import partial
from typing import NamedTuple

import pandas as pd
import streamlit as st

from kronsep_core.data.names import UNSCALED
from kronsep_core.errors import KronsepError
from kronsep_core.report.topics.data import grid_sentence, missing_figure
from kronsep_core.table import suggesting
from kronsep_core.table.bins import PERIODS, Bins, Mode
from kronsep_core.table.fixes import Fix
from kronsep_core.table.shaping import name_factors
from kronsep_core.table.work import TableWork
from kronsep_core.text import listing
from ui import show, state
from ui.data import views

_FEWEST_LEVELS = 7
_FOR_NUMBERS: dict[Mode, str] = {"round": "Round", "edges": "Cut into bins"}


def measured(work: TableWork) -> dict[str, pd.Series]:
    """The factors that are binned, or that have enough numbers or dates for it."""
    columns, roles = work.columns(), work.roles
    found = {}
    for name in [*roles.within, *roles.between, roles.unit]:
        is_number = name in columns.numeric or columns.is_day_count(name)
        can_be_binned = name in columns.dates or (is_number and name != roles.unit)
        if can_be_binned and (
            name in work.shaping.bins or columns.n_distinct(name) >= _FEWEST_LEVELS
        ):
            found[name] = columns.column(name)
    for name, labels in name_factors(columns, roles, work.shaping).labels.items():
        numbers = pd.to_numeric(pd.Series(labels, name=name), errors="coerce")
        if numbers.notna().all() and numbers.nunique() >= _FEWEST_LEVELS:
            found[name] = numbers
    return found


def _suggested(work: TableWork) -> dict[str, Bins]:
    """The rounding that fills the grid best, for the repeated factors that have none yet."""

    def compute() -> dict[str, Bins]:
        columns = {
            name: column
            for name, column in measured(work).items()
            if name in work.roles.within and name not in work.shaping.bins
            if not UNSCALED.fullmatch(name)  # the numbers of stations are only their names
        }
        try:
            return suggesting.roundings(work.long(), columns)
        except KronsepError:
            return {}

    return state.cached("rounding", work.digest(), compute, keep=2)


def _with(work: TableWork, bins: dict[str, Bins]) -> TableWork:
    def compute() -> TableWork:
        trial = work.copy()
        trial.shaping.bins |= bins
        return trial

    return state.cached("binned", (work.digest(), repr(bins)), compute, keep=2)


def _fix(work: TableWork, bins: dict[str, Bins]) -> Fix:
    words = ", and ".join(own.action(name) for name, own in bins.items())
    return Fix(words[0].upper() + words[1:], partial(work.shaping.bins.update, bins))


class Offer(NamedTuple):
    sentence: str
    fix: Fix


def offer(work: TableWork) -> Offer | None:
    """Where factors were measured and not set, the rounding that helps most."""
    bins = _suggested(work)
    if not bins:
        return None
    try:
        coverage = _with(work, bins).coverage()
    except KronsepError:
        return None
    sizes = (f"“{name}” has {work.columns().column(name).nunique():,}" for name in bins)
    sentence = (
        f"{listing(sizes)} different values, which few units share. Rounding would give "
        f"{grid_sentence(coverage)} The tab “Round or bin” has other ways."
    )
    return Offer(sentence, _fix(work, bins))


def draw(work: TableWork) -> None:
    found = measured(work)
    suggested = _suggested(work)
    helped = [name for name in found if name in work.shaping.bins or name in suggested]
    helped += [name for name in found if found[name].dtype.kind != "i"]
    first = list(found).index(helped[0]) if helped else 0
    with st.container(horizontal=True, vertical_alignment="bottom"):
        name = st.selectbox("Factor", found, first, key=state.key("bins", *found), width=200)
        dated, chosen = found[name].dtype.kind == "M", work.shaping.bins.get(name)
        start = chosen or suggested.get(name) or Bins("month" if dated else "round")
        bins = _controls(name, start, dated=dated)
        if bins == chosen:
            views.button(Fix("Take it back", partial(work.shaping.bins.pop, name)))
        else:
            views.button(_fix(work, {name: bins}), type="primary", key="bins-apply")
    coverage = _with(work, {name: bins}).coverage()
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
