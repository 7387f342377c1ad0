"""Lesson 2: why the separability test does not use χ²."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import streamlit as st

from kronsep_core.limits import MAX_STUDY_UNITS
from kronsep_core.report.lab import figures, tables
from kronsep_core.report.lab.printed import NULL_DESIGNS, PrintedNulls, printed_nulls
from kronsep_core.report.lab.sentences import false_rejections_sentence
from kronsep_core.studies.nulls import against_chi_square, short_penalty
from kronsep_core.studies.separability import SeparabilityResult, SeparabilityStudy
from ui import show
from ui.lab import controls, live
from ui.lab.controls import kept

_MEANS = {"free": "Free", "constant": "Constant", "surface": "Smooth surface"}
_SOURCE = "Printed values are from Gottfridsson (2011), Tables 3.1 to 3.4, with 5,000 runs."
_HOW = """
The statistic is Λ = K (ln|Σ̂| − ln|S|), for K units, the separable fit Σ̂ and the sample
covariance S. It follows χ² only as K grows without end. The **Monte Carlo** test compares Λ with
its own simulated distribution. The **modified** test (Manceur 2012, chapter 4) shrinks Λ by
(K − penalty) / K and then uses χ²; the penalty is the mean, over 10%, 5% and 1%, of
K (1 − χ² limit / true limit).

Each run draws two data sets: one to find the limits, and one to test. With a free mean the results
hold for every separable covariance; with the other means they are for uncorrelated cells. The
surface is quadratic, or linear if a factor has two levels.
"""


def draw() -> None:
    st.markdown(
        "A test at the 5% level should raise a false alarm in 5% of studies, and textbooks take "
        "the limit for this one from the χ² curve. Every data set simulated here is truly "
        "separable: notice how far they lie beyond that curve when there are few units, and how "
        "slowly they return to it as you add more."
    )
    columns = iter(st.columns([4, 4, 4, 3, 4, 3]))
    with next(columns):
        sizes = controls.sizes("null", NULL_DESIGNS, (2, 2, 2))
    units = next(columns)
    mean = next(columns).selectbox(
        "Mean",
        list(_MEANS),
        format_func=_MEANS.__getitem__,
        help="How the means are modelled: one for each cell, one for all, or a smooth surface.",
        **kept("null-mean"),
    )
    n_groups = next(columns).number_input("Groups", 1, 20, 1, **kept("null-groups"))
    fewest = math.prod(sizes) + n_groups
    n_units = units.number_input(
        "Units",
        fewest,
        MAX_STUDY_UNITS,
        fewest + 2,
        help=f"Trees, lakes or other subjects. This test needs at least {fewest:,}.",
        **kept("null-units", fewest),
    )
    n_runs, seed = controls.runs_and_seed("null", list(columns), 10_000)

    printed = printed_nulls(sizes, mean, n_groups)
    grid = {*printed.penalties, *printed.nulls} or {fewest * k // 2 for k in (2, 3, 4, 8, 16, 32)}
    factors = tuple(map(np.eye, sizes))
    studies = {
        k: SeparabilityStudy(factors, k, n_groups, mean=mean) for k in sorted({*grid, n_units})
    }

    def picture(results: dict[int, SeparabilityResult]) -> live.Picture:
        return false_rejections_sentence(results[n_units], n_units), {
            "null": figures.null_figure(against_chi_square(results[n_units]), n_units),
            "false_rejections": figures.false_rejections_figure(results, printed),
        }

    views: dict[str, Callable[..., None]] = {
        "False rejections": _rejections,
        "Critical values": _limits,
        "Penalties": partial(_penalties, n_factors=len(sizes)),
    }
    show.tabs("lab-null-tab", views, live.run(studies, n_runs, seed, picture), printed)
    show.how_it_works(_HOW)


def _rejections(results: dict[int, SeparabilityResult], printed: PrintedNulls) -> None:
    live.table(tables.false_rejections_table(results, printed), "false_rejections")
    if printed.nulls:
        show.caption(_SOURCE)


def _limits(results: dict[int, SeparabilityResult], printed: PrintedNulls) -> None:
    live.table(tables.critical_values_table(results, printed), "critical_values")
    if printed.nulls:
        show.caption(_SOURCE)


def _penalties(
    results: dict[int, SeparabilityResult], printed: PrintedNulls, n_factors: int
) -> None:
    differs = n_factors == 3 and printed.penalties
    short = {k: short_penalty(result, k) for k, result in results.items() if differs}
    live.table(tables.penalties_table(results, printed, short), "penalties")
    if printed.penalties:
        show.caption(
            "Printed values are from Manceur (2012), Tables 4.1 and E.1. They come from a grid "
            "with steps of 0.1, and run about 0.1 higher. For three factors the thesis counts "
            "one degree of freedom too few."
        )
