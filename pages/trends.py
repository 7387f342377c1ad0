"""Trends: growth curves along the repeated factors."""

import streamlit as st

from kronsep_core.project.analysis import Analysis
from kronsep_core.report.parts import tables, verdicts
from kronsep_core.report.topics import trends as mean_verdicts
from kronsep_core.report.topics.anova import curve_figure, residual_figure
from ui import show, state
from ui.analysis import models, results

KINDS = {
    "polynomial": "A curve for each factor",
    "surface": "Response surface",
    "constant": "Constant",
}
SHAPES = {None: "Free levels", 0: "Flat", 1: "Straight line", 2: "Quadratic", 3: "Cubic"}
MOST_DEGREE, MOST_WRITTEN = 8, 8
HOW = r"""
A **growth curve** (Potthoff and Roy 1964) describes each group's mean by a polynomial in each
repeated factor, with all their products: for depth $d$ and time $t$, straight lines give
$\beta_0 + \beta_1 d + \beta_2 t + \beta_3 d t$. A factor with **free levels** gets an equation for
each level. The **response surface** of Manceur (2012) keeps the terms up to degree 2, or up to 1
if a factor has only two levels.

The curves and the covariance are fitted together by maximum likelihood. Textbook intervals are too
narrow with few units, so the standard errors, intervals, bands and tests come from a **parametric
bootstrap**: Kronsep draws many data sets from the fitted model and fits each again.

**Lack of fit** compares the curves with a free mean in each cell. A band holds for each point on
its own, and only if the curve has the right shape.
"""


def degree(label: str, n_levels: int, current: int | None, free: bool, *key: str) -> int | None:
    choices = ([None] if free else []) + list(range(min(n_levels, MOST_DEGREE + 1)))
    return st.selectbox(
        show.md(label),
        choices,
        choices.index(current) if current in choices else len(choices) - 1,
        lambda d: SHAPES.get(d, f"Degree {d}"),
        key=state.key("degree", n_levels, *key),
        placeholder=SHAPES[None],
        width=220,
    )


def choose_degrees(analysis: Analysis, curved: list[str], by_group: bool) -> None:
    data, current = analysis.data, analysis.degrees()
    for name in curved:
        n, now = len(data.within[name]), current[name]
        if by_group:
            each = now if isinstance(now, dict) else dict.fromkeys(data.group_labels, now)
            analysis.options.degrees[name] = {
                group: degree(f"Along {name}, for {group}", n, d, False, name, group) or 0
                for group, d in each.items()
            }
        else:
            now = max(now.values()) if isinstance(now, dict) else now
            analysis.options.degrees[name] = degree(f"Along {name}", n, now, True, name)


def curves(analysis: Analysis, along: str) -> None:
    results.figure(analysis, "curves", curve_figure, analysis.trend(), along)
    show.caption("Fitted curves with 95% bands. Large marks are observed means, small ones units.")
    if len(equations := analysis.trend().equations) > MOST_WRITTEN:
        results.table(tables.equations(analysis))
        return
    for name, equation in equations.items():
        st.markdown((f"**{show.md(name)}:** " if len(equations) > 1 else "") + show.md(equation))


def coefficients(analysis: Analysis, _: str) -> None:
    results.table(tables.coefficients(analysis))
    if analysis.data.between:
        results.table(tables.coefficients(analysis, differences=True))


def tests(analysis: Analysis, _: str) -> None:
    curve = analysis.trend()
    if len(curve.tests):
        results.table(tables.trend_tests(analysis))
    show.caption(f"{verdicts.convergence(curve)} {curve.n_resamples:,} bootstrap draws.")


def residuals(analysis: Analysis, along: str) -> None:
    results.figure(analysis, "residuals", residual_figure, analysis.trend(), along)
    show.caption("If the curves have the right shape, the average stays near zero.")


show.heading("trends")
analysis = results.analysis()
data, options = analysis.data, analysis.options
curved = [name for name in data.within if data.positions(name) is not None]
answer, controls, body = st.container(), st.container(horizontal=True), st.container()
with st.expander("Model options", icon=":material/tune:"):
    kind = show.choice("Mean", KINDS, options.trend or "polynomial", state.key("trend"))
    by_group = bool(data.between and curved and kind == "polynomial") and st.toggle(
        "A degree for each group",
        any(isinstance(d, dict) for d in options.degrees.values()),
        key=state.key("by-group"),
    )
    options.trend_model = models.choose("trend", data, options.trend_model)
    results.simulation_options()
options.trend = kind if curved or kind != "polynomial" else None
if options.trend is None:
    with answer:
        show.note(
            "A curve needs a repeated factor whose levels are numbers or dates, such as depth or "
            "year, and these data have none. Give the levels as numbers in your file, or compare "
            "them as they are in the ANOVA."
        )
        show.link("anova")
else:
    with controls:
        if kind == "polynomial":
            choose_degrees(analysis, curved, by_group)
        axes = analysis.trend_axes()
        along = axes[0]
        if len(axes) > 1:
            along = st.selectbox("Plot against", axes, key=state.key("against", *axes), width=220)
    with answer, show.guarded():
        results.verdict(mean_verdicts.trend(analysis))
        with body:
            views = {"Curves": curves, "Coefficients": coefficients, "Tests": tests}
            show.tabs("trends-tab", views | {"Residuals": residuals}, analysis, along)
            for violation in mean_verdicts.trend_violations(analysis):
                show.warning(violation)
show.how_it_works(HOW)
results.footer(analysis)
show.next_step("report")
