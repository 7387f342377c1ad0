"""Lesson 1: what separability means."""

import streamlit as st

from kronsep_core.report.lab.charts import product_figure
from kronsep_core.report.lab.figures import convergence_figure, trees_figure
from kronsep_core.report.lab.sentences import parameters_sentence
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.studies.convergence import correlation_tables, draw_units, sweeps
from kronsep_core.studies.plan import costs
from kronsep_core.studies.scenarios import fading
from ui import show, state
from ui.lab import controls
from ui.lab.controls import linked

_HOW = """
The covariance of all measurements on a tree is **separable** if it is the Kronecker product
U₁ ⊗ U₂ of one small matrix for each factor: copy U₂ once for each entry of U₁, and multiply the
copy by that entry. Here the correlation fades with distance: levels two apart have the square of
the neighbours' correlation. The fit does not assume that.

The **flip-flop** (Dutilleul 1999; Manceur 2012, section 5.4) finds the maximum likelihood estimate.
Given U₂, the best U₁ is an ordinary covariance of the data once the correlation between years is
taken out, and the same holds the other way round. Each round updates both, and the likelihood never
falls. The change is the Frobenius norm of the step, over that of the estimate.
"""


def draw() -> None:
    st.markdown(
        "Measure a tree at several heights in several years, and any two of the measurements are "
        "somewhat alike. That likeness is **separable** if it is simply *the correlation of the "
        "two heights times that of the two years*: notice how the big table below repeats the "
        "pattern of the years in each block, paler or stronger with the heights."
    )
    factors, columns = {}, iter(st.columns([3, 2, 3, 2], gap="medium"))
    for name, n, correlation in (("height", 3, 0.5), ("year", 4, 0.8)):
        correlation = next(columns).slider(
            f"Correlation of neighbouring {name}s", -0.9, 0.9, correlation, 0.1, **linked(name, "r")
        )
        n = next(columns).slider(f"Number of {name}s", 2, 6, n, **linked(name, "n"))
        factors[name] = fading(n, correlation)
    sizes, tables = [len(u) for u in factors.values()], correlation_tables([*factors.values()])
    show.note(parameters_sentence(sizes, *costs(sizes)))
    show.figure(product_figure([*factors], tables, "Between all measurements"), "kronecker_product")
    _sample_and_fit(factors)
    show.how_it_works(_HOW)


def _sample_and_fit(factors: dict[str, Array]) -> None:
    st.subheader("What such trees look like", anchor=False)
    st.markdown(
        "Correlated years make each line smooth. Correlated heights make the lines of one tree "
        "rise and fall together."
    )
    trees, seed, _ = st.columns([2, 1, 2], gap="medium")
    n_units = trees.slider("Number of simulated trees", 5, 100, 8, **linked("trees"))
    values = draw_units(list(factors.values()), n_units, controls.seed(seed))
    show.figure(trees_figure(values), "simulated_trees")

    st.subheader("Finding the two tables in the data", anchor=False)
    st.markdown(
        "The *flip-flop* starts from no correlation at all, then improves the heights' table and "
        "the years' table in turn. Step through its rounds, and compare the end with the truth "
        "above: what still differs is the luck of the sample, and shrinks with more trees."
    )
    path = state.cached("lab-sweeps", (values.shape, values.tobytes()), lambda: sweeps(values))
    shown = st.slider("Round", 0, len(path) - 1, 1, **linked("round", len(path)))
    estimate = correlation_tables(path[shown].factors)
    title = f"Estimate after round {shown}" if shown else "The first guess"
    show.figure(product_figure([*factors], estimate, title), "simulated_estimate")
    show.figure(convergence_figure(path, shown), "simulated_convergence")
