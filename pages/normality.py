"""Normality: may the data be treated as normal?"""

from collections.abc import Callable

import streamlit as st

from kronsep_core.analysis.analysis import Analysis
from kronsep_core.analysis.remedies import remedies as find_remedies
from kronsep_core.report.parts.panels import MOST_PANELS
from kronsep_core.report.topics import normality
from kronsep_core.text import listing
from ui import show, state
from ui.analysis import remedies, results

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

Where the data depart from normality, Kronsep tries the transformations, leaves out the outliers,
and replaces the values by their **ranks**, to see which conclusions of the ANOVA change. Leave out
a unit only for a reason that you can state, such as an error of measurement.
"""


def units(analysis: Analysis) -> None:
    result = analysis.normality()
    if len(result.distances):
        unit = analysis.names[analysis.data.unit_name].noun
        results.figure(analysis, "distances", normality.distance_figure, result, unit)
        show.caption(
            "Each point is one unit with all its measurements. Normal data stay in the band."
        )
    results.table(normality.tests_table(analysis))


def cells(analysis: Analysis) -> None:
    data, table = analysis.data, analysis.normality().cells
    shown = list(range(data.n_cells))
    if data.n_cells > MOST_PANELS:
        shown = st.multiselect(
            "Cells to draw (at first, the least normal)",
            shown,
            table["p"].nsmallest(6).index.tolist(),
            lambda cell: analysis.names.inside(table["cell"][cell]),
            key=state.key("cells", data.digest),
            max_selections=MOST_PANELS,
        )
    if shown:
        results.figure(analysis, "cells", normality.cell_figure, data, analysis.names, tuple(shown))
    results.table(normality.cells_table(analysis))


def alternatives(analysis: Analysis) -> None:
    results.table(normality.remedies_table(analysis))


def offer(text: str, label: str | None, action: Callable[..., None], *arguments: object) -> None:
    """A sentence, with the button that does what it says."""
    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown(show.md(text), width="stretch")
        if label:
            st.button(show.md(label), on_click=action, args=arguments)


def advice(analysis: Analysis) -> None:
    found = find_remedies(analysis)
    with st.container(border=True):
        kind = found.transformation
        label = kind and f"Use {normality.TRANSFORMATIONS[kind]}"
        offer(normality.transforming(analysis), label, remedies.transform, analysis, kind)
        if text := normality.leaving_out(analysis):
            label = (
                f"Leave out {listing(found.outliers, 2)}" if "without" in found.pvalues else None
            )
            offer(text, label, remedies.leave_out, found.outliers)
        if text := normality.holding(analysis):
            st.markdown(show.md(text))


def choose_transformation(analysis: Analysis) -> None:
    options, response = analysis.options, analysis.raw.value_name
    options.transformation = show.choice(
        "Transform the response, here and on all later pages",
        TRANSFORMATIONS,
        options.transformation,
        state.key("transformation", response),
    )
    if options.transformation == "boxcox":
        options.power = st.number_input(
            "Power λ",
            -10.0,
            10.0,
            options.power,
            0.1,
            key=state.key("power", response),
            placeholder="Best fit",
            width=160,
        )
    options.suit(analysis.raw)


show.heading("normality")
analysis = results.analysis(transformed=False)
answer, rejected = st.container(), False
with st.container(horizontal=True, vertical_alignment="bottom", gap="large"):
    choose_transformation(analysis)
body = st.container()
with st.expander("Simulation options", icon=":material/tune:"):
    results.simulation_options()
with answer, show.guarded():
    results.verdict(analysis, normality.verdict(analysis))
    rejected = normality.is_rejected(analysis)
    notes = " ".join(normality.notes(analysis))
    if notes and not rejected:
        show.note(notes)
    with body:
        if analysis.options.transformation != "none":
            show.caption(analysis.data.notes[-1])
        views = {"All cells together": units, "Each cell": cells}
        if rejected and not analysis.pending:
            views["The ANOVA under each remedy"] = alternatives
        show.tabs("normality-tab", views, analysis)
        if notes and rejected:
            show.caption(notes)
        results.cautions(analysis, answer)
show.how_it_works(HOW)
results.footer(analysis)
show.next_step("separability")
results.finish(analysis, answer)
if rejected and not analysis.pending:
    with answer, show.guarded():
        advice(analysis)
