"""Normality: may the data be treated as normal?"""

import streamlit as st

from kronsep_core.project.analysis import Analysis
from kronsep_core.report.parts import tables, verdicts
from kronsep_core.report.parts.panels import MOST_PANELS
from kronsep_core.report.topics import normality as figures
from ui import show, state
from ui.analysis import results

TRANSFORMATIONS = {"none": "None", "log": "Log", "sqrt": "Square root", "boxcox": "Box-Cox"}
HOW = r"""
The later tests assume that all of a unit's measurements together follow a **multivariate normal**
distribution about its group's mean. With residuals $r_i$, their covariance $S$ and
$G_{ij} = r_i' S^{-1} r_j$, **Mardia's** (1970) skewness is built on $\sum G_{ij}^3$ and his
kurtosis on $\sum G_{ii}^2$. **Henze and Zirkler** (1990) compare the whole distribution with the
normal, and **Royston** (1992) combines a Shapiro-Wilk test of each cell.

The textbook p-values of these tests are far off with few units, so Kronsep simulates normal data
of your design and counts how often they look as odd as yours. The verdict allows for the number of
tests by Holm's method.

With no more units than cells plus groups, the first three do not exist. The residuals are then
whitened by the separable fit, which checks normality and separability together.
"""


def units(analysis: Analysis) -> None:
    result = analysis.normality()
    if len(result.distances):
        results.figure(
            analysis, "distances", figures.distance_figure, result, analysis.data.unit_name
        )
        show.caption(
            "Each point is one unit with all its measurements. Normal data stay in the band."
        )
    results.table(tables.normality(analysis))


def cells(analysis: Analysis) -> None:
    data, table = analysis.data, analysis.normality().cells
    shown = list(range(data.n_cells))
    if data.n_cells > MOST_PANELS:
        shown = st.multiselect(
            "Cells to draw (at first, the least normal)",
            shown,
            table["p"].nsmallest(6).index.tolist(),
            table["cell"].__getitem__,
            key=state.key("cells", data.digest),
            max_selections=MOST_PANELS,
        )
    if shown:
        results.figure(analysis, "cells", figures.cell_figure, data, tuple(shown))
    results.table(tables.cells(analysis))


show.heading("normality")
analysis = results.analysis(transformed=False)
options, answer = analysis.options, st.container()
with st.container(horizontal=True, vertical_alignment="bottom", gap="large"):
    options.transformation = show.choice(
        "Transform the response, here and on all later pages",
        TRANSFORMATIONS,
        options.transformation,
        state.key("transformation"),
    )
    if options.transformation == "boxcox":
        options.power = st.number_input(
            "Power λ",
            -10.0,
            10.0,
            options.power,
            0.1,
            key=state.key("power"),
            placeholder="Best fit",
            width=160,
        )
body = st.container()
with st.expander("Simulation options", icon=":material/tune:"):
    results.simulation_options()
with answer, show.guarded():
    results.verdict(verdicts.normality(analysis))
    if notes := verdicts.normality_notes(analysis):
        show.note(" ".join(notes))
    with body:
        if options.transformation != "none":
            show.caption(analysis.data.notes[-1])
        show.tabs("normality-tab", {"All cells together": units, "Each cell": cells}, analysis)
show.how_it_works(HOW)
results.footer(analysis)
show.next_step("separability")
