"""Lesson 2: why the separability test does not use χ²."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import streamlit as st

from kronsep_core.limits import MAX_STUDY_UNITS
from kronsep_core.report.lab import figures, tables
from kronsep_core.report.lab.printed import NULL_DESIGNS, PrintedNulls, printed_nulls
from kronsep_core.report.lab.sentences import false_rejections_sentence, heavy_tails_sentence
from kronsep_core.studies.nulls import against_chi_square, against_normal_data, short_penalty
from kronsep_core.studies.separability import SeparabilityResult, SeparabilityStudy
from ui import show
from ui.lab import controls, live
from ui.lab.controls import linked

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

With **heavy tails** each tested unit is stretched by a random number, which leaves the covariance
separable. The limits still come from normal data, as they do for your own. The **sign test** scales
every unit to the same length first (Tyler 1987), so the stretching cannot mislead it. Kronsep
rejects separability only where the Monte Carlo test and the sign test both do.
"""


def draw() -> None:
    st.markdown(
        "A test at the 5% level should raise a false alarm in 5% of studies, and textbooks take "
        "the limit for this one from the χ² curve. Every data set simulated here is truly "
        "separable: notice how far they lie beyond that curve when there are few units, and how "
        "slowly they return to it as you add more. Then choose heavy tails, which mislead even a "
        "simulated limit."
    )
    columns = iter(st.columns([4, 3, 4, 3, 5, 4, 3]))
    with next(columns):
        sizes = controls.sizes("null", NULL_DESIGNS, (2, 2, 2))
    units = next(columns)
    mean = next(columns).selectbox(
        "Mean",
        list(_MEANS),
        format_func=_MEANS.__getitem__,
        help="How the means are modelled: one for each cell, one for all, or a smooth surface.",
        **linked("null-mean"),
    )
    n_groups = next(columns).number_input("Groups", 1, 20, 1, **linked("null-groups"))
    fewest = math.prod(sizes) + n_groups
    n_units = units.number_input(
        "Units",
        fewest,
        MAX_STUDY_UNITS,
        fewest + 2,
        help=f"Trees, lakes or other subjects. This test needs at least {fewest:,}.",
        **linked("null-units", fewest),
    )
    tail_df = controls.tails("null", next(columns))
    lesson, default = ("tails", 1_000) if tail_df else ("null", 10_000)
    n_runs, seed = controls.runs_and_seed(lesson, list(columns), default)

    printed = PrintedNulls({}, {}) if tail_df else printed_nulls(sizes, mean, n_groups)
    # Where no paper printed sizes, take these multiples of half the fewest units.
    halves = (3, 6, 12, 24) if tail_df else (2, 3, 4, 8, 16, 32)
    grid = {*printed.penalties, *printed.nulls} or {fewest * k // 2 for k in halves}
    factors = tuple(map(np.eye, sizes))
    studies = {
        k: SeparabilityStudy(factors, k, n_groups, mean=mean, tail_df=tail_df)
        for k in sorted({*grid, n_units})
    }

    def picture(results: dict[int, SeparabilityResult]) -> live.Picture:
        result = results[n_units]
        if tail_df:
            sentence, histogram = heavy_tails_sentence(result, n_units), against_normal_data(result)
            null = figures.null_figure(histogram, n_units, "Normal data", "Rejected")
        else:
            sentence, histogram = (
                false_rejections_sentence(result, n_units),
                against_chi_square(result),
            )
            null = figures.null_figure(histogram, n_units, "χ² curve", "Rejected by χ²")
        shares = figures.false_rejections_figure(results, printed)
        return sentence, {"null": null, "false_rejections": shares}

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
