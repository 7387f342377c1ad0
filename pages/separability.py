"""Separability: the main test, the fitted factors, and other covariance models."""

import streamlit as st

from kronsep_core.analysis.analysis import Analysis, attempt
from kronsep_core.report.parts.verdicts import convergence
from kronsep_core.report.topics import assumptions
from kronsep_core.report.topics.separability import figures, tables, verdicts
from kronsep_core.stats.numeric.multiplicity import ALPHA
from ui import show, state
from ui.analysis import covariance_models, results

MEANS = {"free": "Free in each cell", "constant": "Constant", "surface": "Response surface"}
HOW = r"""
A covariance is **separable** if the correlation between two cells is the product of one
correlation for each factor: say, one for the two rings, one for the two directions and one for the
two heights. It then takes far fewer numbers, so a few units can estimate it. In symbols,
$\Sigma = \sigma^2\, U_1 \otimes U_2 \otimes U_3$, where $\otimes$ is the Kronecker product.

The **likelihood ratio** $\Lambda = K(\ln|\hat\Sigma| - \ln|S|)$ compares that fit with the
observed covariance $S$ of the $K$ units. Its p-value comes from simulated data sets of your design,
because the usual χ² rejects far too often with few units. The **modified** statistic of Manceur
(2012), $\Lambda^* = (K - \text{penalty})\,\Lambda / K$, mends χ² instead. Where cells outnumber
units, Rao's **score** statistic takes over (Klein 2021).

Both tests mistake units of unequal spread for a departure. The **sign test** gives every unit the
same weight (Tyler 1987), and separability counts as rejected only where it agrees.

**κ** is the size of the departure: the relative distance from $S$ to the nearest Kronecker product.
Chance alone makes it large with few units.

Where the null depends on the parameters, as with AR(1), Toeplitz, gaps or a modelled mean, it is
simulated from the fitted model: a **parametric bootstrap**.
"""


def correlations(analysis: Analysis) -> None:
    fit = analysis.fit()
    results.figure(analysis, "correlations", figures.correlation_figure, fit, analysis.names)
    test = attempt(analysis.separability)
    if not (test and test.pvalue > ALPHA):
        show.caption(verdicts.meaning(analysis))
    for note in fit.notes:
        show.caption(note)


def spread(analysis: Analysis) -> None:
    unit = analysis.names[analysis.data.unit_name].label
    show.figure(figures.spread_figure(analysis.unit_spread(), unit), "spread")
    results.table(tables.unit_spread(analysis))


def fitted(analysis: Analysis) -> None:
    results.figure(analysis, "covariance", figures.covariance_figure, analysis.fit())
    show.caption("If the covariance is separable, the two pictures differ by chance alone.")


def null(analysis: Analysis) -> None:
    results.figure(analysis, "null", figures.null_figure, analysis.separability())
    show.caption(verdicts.chi_square(analysis.separability()))


def matrices(analysis: Analysis) -> None:
    fit = analysis.fit()
    show.caption(convergence(analysis, fit))
    for table in tables.factors(analysis, fit):
        results.table(table)
    if explicit := attempt(lambda: tables.explicit(analysis)):
        results.table(explicit)


def test_options() -> None:
    options = state.project().options
    with st.container(horizontal=True, gap="large"):
        options.mean = show.choice("Mean", MEANS, options.mean, state.key("mean"))
        options.method = show.choice(
            "Test", covariance_models.METHODS, options.method, state.key("method")
        )
    options.penalty = st.number_input(
        "Penalty for the modified statistic",
        0.0,
        value=options.penalty,
        key=state.key("penalty"),
        placeholder="Computed for your design",
    )
    results.simulation_options()


show.heading("separability")
analysis = results.analysis()
answer, main = st.container(), st.container()
with st.expander("Test options", icon=":material/tune:"):
    test_options()
views, test = {"Each factor's correlation": correlations, "Fitted and observed": fitted}, None
shown = None
with answer, show.guarded():
    found = verdicts.verdict(analysis).doubted_by(assumptions.of_the_data(analysis))
    shown = results.CheckedVerdict(analysis, found, assumptions.of_groups)
    test, views["The test"] = analysis.separability(), null
    if analysis.conclusion() == "spread":
        views = {"Each unit's spread": spread} | views
with main, show.guarded():
    if attempt(analysis.fit):
        show.tabs("separability-tab", views | {"Fitted matrices": matrices}, analysis)
    if test:
        results.table(tables.separability(analysis))
        for note in verdicts.notes(analysis):
            show.caption(note)
    results.cautions(analysis, answer)

more = st.expander(
    "Other covariance models", icon=":material/account_tree:", key="models", on_change="rerun"
)
if more.open:
    with more:
        show.tabs("models-tab", covariance_models.views(analysis), analysis)
show.how_it_works(HOW)
results.footer(analysis)
show.next_step("anova")
results.finish(analysis, answer, shown)
