"""Trends: growth curves along the repeated factors."""

from typing import Any

import streamlit as st

from kronsep_core.analysis.analysis import Analysis, attempt
from kronsep_core.report.parts.verdicts import convergence
from kronsep_core.report.topics import assumptions
from kronsep_core.report.topics.trends import figures, tables, verdicts
from ui import show, state
from ui.analysis import models, results
from ui.questions import view

KINDS = {
    "polynomial": "A curve for each factor",
    "surface": "Response surface",
    "constant": "Constant",
}
SHAPES = {None: "Free levels", 0: "Flat", 1: "Straight line", 2: "Quadratic", 3: "Cubic"}
WAVES = {"wave 1": "One wave (sine and cosine)", "wave 2": "Two waves", "wave 3": "Three waves"}
MOST_DEGREE, MOST_WRITTEN = 8, 8
HOW = r"""
Where a factor is time, the page first asks whether there is a **lasting trend**. All units share a
good or a bad year, so that test counts the years as the sample. The curves count the units, and so
describe the years that were measured.

A **growth curve** (Potthoff and Roy 1964) describes each group's mean by a polynomial in each
repeated factor, with all their products: for depth $d$ and time $t$, straight lines give
$\beta_0 + \beta_1 d + \beta_2 t + \beta_3 d t$. A factor with **free levels** gets an equation for
each level. The **response surface** of Manceur (2012) keeps the terms up to degree 2, or up to 1
if a factor has only two levels. A factor that goes round, such as a compass direction or a season,
can follow a **wave** of sines and cosines.

The curves and the covariance are fitted together by maximum likelihood. Textbook intervals are too
narrow with few units, so the standard errors, intervals, bands and tests come from a **parametric
bootstrap**: Kronsep draws many data sets from the fitted model and fits each again.

**Lack of fit** compares the curves with a free mean in each cell. A band holds for each point on
its own, and only if the curve has the right shape.
"""


def shape(label: str, choices: list[Any], current: Any, *key: object) -> Any:
    return st.selectbox(
        show.md(label),
        choices,
        choices.index(current) if current in choices else len(choices) - 1,
        lambda d: SHAPES.get(d) or WAVES.get(d) or f"Degree {d}",
        key=state.key("degree", len(choices), *key),
        placeholder=SHAPES[None],
        width=240,
    )


def choose_shape(analysis: Analysis, name: str, by_group: bool) -> None:
    """One factor's curve. The options are written only when it changes."""
    data, options, label = analysis.data, analysis.options, f"Along {analysis.names[name].noun}"
    numeric, cycle = data.positions(name) is not None, analysis.cycles.get(name)
    degrees = list(range(min(len(data.within[name]), MOST_DEGREE + 1))) if numeric else []
    n_waves = analysis.harmonics().get(name)
    now = before = f"wave {n_waves}" if n_waves else analysis.degrees()[name]
    if by_group and numeric and not n_waves:
        each = now if isinstance(now, dict) else dict.fromkeys(data.group_labels, now)
        now = {g: shape(f"{label}, for {g}", degrees, d, name, g) for g, d in each.items()}
    else:
        waves = list(WAVES)[: cycle.most_harmonics] if cycle else []
        now = max(now.values()) if isinstance(now, dict) else now
        now = shape(label, [None, *degrees, *waves], now, name)
    if now == before:
        return
    if isinstance(now, str):
        options.harmonics[name] = list(WAVES).index(now) + 1
    else:
        options.harmonics.pop(name, None)
        options.degrees[name] = now


def curves(analysis: Analysis, along: str) -> None:
    show.figure(figures.curve_figure(analysis, along), "curves")
    show.caption(figures.caption(analysis))
    equations = tables.written(analysis)
    if len(equations) > MOST_WRITTEN:
        results.table(tables.equations(analysis))
        return
    for name, equation in equations.items():
        st.markdown((f"**{show.md(name)}:** " if len(equations) > 1 else "") + show.md(equation))
    if legend := tables.legend(analysis):
        show.caption(" ".join(legend))


def coefficients(analysis: Analysis, _: str) -> None:
    results.table(tables.coefficients(analysis))
    if analysis.data.between:
        results.table(tables.differences(analysis))
    if accuracy := attempt(lambda: tables.accuracy(analysis)):
        with st.expander("Small-sample accuracy"):
            results.table(accuracy)


def tests(analysis: Analysis, _: str) -> None:
    curve = analysis.trend()
    if len(curve.tests):
        results.table(tables.tests(analysis))
    show.caption(f"{convergence(analysis, curve)} {curve.n_resamples:,} bootstrap draws.")


def residuals(analysis: Analysis, along: str) -> None:
    inputs = analysis.trend(), analysis.names, along
    results.figure(analysis, "residuals", figures.residual_figure, *inputs)
    show.caption("If the curves have the right shape, the average stays near zero.")


show.heading("trends")
analysis = results.analysis()
data, options = analysis.data, analysis.options
curved = analysis.curved()
has_time_answer = view.time_answer(analysis)
if has_time_answer:
    st.subheader(f"Curves of {verdicts.these_times(analysis) or 'these data'}", anchor=False)
answer, controls, body = st.container(), st.container(horizontal=True), st.container()
with st.expander("Model options", icon=":material/tune:"):
    kind = show.choice("Mean", KINDS, options.trend or "polynomial", state.key("trend"))
    by_group = bool(data.between and curved and kind == "polynomial") and st.toggle(
        "A degree for each group",
        any(isinstance(d, dict) for d in options.degrees.values()),
        key=state.key("by-group"),
    )
    options.trend_model = models.choose("trend", analysis, options.trend_model)
    results.simulation_options()
options.trend = kind if curved or kind != "polynomial" else None
shown = None
if options.trend is None:
    with answer:
        show.note(
            "A curve needs a repeated factor whose levels are numbers, dates, months or compass "
            "directions, and these data have none. Give the levels as numbers in your file, "
            "or compare them as they are in the ANOVA."
        )
        show.link("anova")
else:
    with controls:
        for name in curved if kind == "polynomial" else ():
            choose_shape(analysis, name, by_group)
        axes = analysis.trend_axes()
        along = axes[0]
        if len(axes) > 1:
            along = st.selectbox(
                "Plot against",
                axes,
                0,
                lambda name: analysis.names[name].noun,
                key=state.key("against", *axes),
                width=220,
            )
    # Under the answer on time, curves that cannot be fitted are a remark and no failure.
    with answer, show.guarded(show.caption if has_time_answer else show.warning):
        verdict = results.remembered(analysis, verdicts.verdict)
        shown = results.CheckedVerdict(analysis, verdict, assumptions.of_trends)
        with body:
            views = {"Curves": curves, "Coefficients": coefficients, "Tests": tests}
            show.tabs("trends-tab", views | {"Residuals": residuals}, analysis, along)
            for note in analysis.trend().notes:
                show.caption(note)
            results.cautions(analysis, answer)
show.how_it_works(HOW)
results.footer(analysis)
show.next_step("questions")
results.finish(analysis, answer, shown)
