"""Lesson 3: how good the estimates are."""

import math

import numpy as np
import streamlit as st

from kronsep_core.report.lab import figures, sentences, tables
from kronsep_core.report.lab.printed import GROWTH, printed_accuracy, printed_decomposition
from kronsep_core.stats.model.existence import existence
from kronsep_core.studies.estimators import EstimatorResult, EstimatorStudy
from kronsep_core.studies.growth import GrowthStudy
from kronsep_core.studies.plan import costs
from kronsep_core.studies.scenarios import SCENARIOS
from ui import show
from ui.lab import controls, live
from ui.lab.controls import linked

_PARTS = {"accuracy": "Bias and dispersion", "decomposition": "The bias with very few units"}
_SCENARIOS = {
    "T1": "5 × 3 × 4, no correlation",
    "T2": "5 × 3 × 4, equal correlations",
    "T3": "5 × 3 × 4, strong correlations and unequal variances",
    "T4": "5 × 3 × 4, irregular correlations of both signs",
    "T5": "a mix of T2 and T1",
    "T6": "a mix of T1, T2 and T4",
    "T7": "a mix of T4, T3 and T2",
    "T8": "a mix of T3 and T4",
    "4-D simple": "4 × 2 × 3 × 2, no correlation",
    "4-D complex": "4 × 2 × 3 × 2, irregular correlations",
    GROWTH: "4 × 3, straight lines in two groups",
}
_DESIGNS = [(2, 2), (3, 3), (4, 2), (5, 2), (5, 3), (6, 3), (12, 2), (2, 2, 2), (3, 4, 5)]
_MOST_GROWTH_RUNS = 50_000
_HOW = """
For the estimate Σ̂ of the true covariance Σ, the **bias** is ‖mean of Σ̂ − Σ‖ / ‖Σ‖ and the
**dispersion** is the mean of ‖Σ̂ − Σ‖ / ‖Σ‖, in the Frobenius norm. Noise can only lengthen a
distance, so with few runs a small bias comes out too large; its Monte Carlo error includes that.

Manceur (2012, chapter 3 and appendix D) compares three things: the truth, the mean of the simulated
estimates, and the mean that theory gives if each factor is weighted by the *average* estimates of
the others.

| Bias | The distance between |
|---|---|
| Fluctuation | The simulated mean and the truth. This is the ordinary bias |
| Ergodic | Theory's mean and the truth |
| Estimation | Theory's mean and the simulated mean |
| Non-orthogonality | Estimation + fluctuation − ergodic |
| Pseudo-theoretical | The truth, and theory's mean if the *true* factors are the weights |

Whether an estimate exists and is unique follows the exact rule of Derksen, Makam and Walter. A run
fails if its fit breaks down or has not converged after 1,000 rounds, and is left out.
"""


def draw() -> None:
    if controls.part("estimates", _PARTS) == "accuracy":
        _accuracy()
    else:
        _decomposition()
    show.how_it_works(_HOW)


def _accuracy() -> None:
    st.markdown(
        "An estimated covariance misses the truth by chance (*dispersion*) and by a lean that no "
        "averaging removes (*bias*). Notice that four times the units cut the bias to a quarter "
        "but the dispersion only to a half, so chance soon matters far more."
    )
    choice, *rest = st.columns([3, 1, 1])
    name = choice.selectbox(
        "Scenario",
        list(_SCENARIOS),
        format_func=lambda name: f"{name}: {_SCENARIOS[name]}",
        **linked("scenario"),
    )
    # The growth curve study has no public function to hand a larger request to.
    most = _MOST_GROWTH_RUNS if name == GROWTH else math.inf
    n_runs, seed = controls.runs_and_seed("accuracy", rest, 1_000, most)
    printed = printed_accuracy(name)
    studies = {
        k: GrowthStudy.published(k) if name == GROWTH else EstimatorStudy(SCENARIOS[name], k)
        for k in printed
    }

    def picture(results: dict[int, EstimatorResult]) -> live.Picture:
        figure = figures.accuracy_figure(results, printed)
        return sentences.accuracy_sentence(results), {"accuracy": figure}

    results = live.run(studies, n_runs, seed, picture)
    live.table(tables.accuracy_table(results, printed), "accuracy")
    show.caption(
        "Printed values are from Table 1 of the paper on the 2-fold growth curve model, with 1,000 "
        "runs. The curves' coefficients have no bias: what shows is the noise of the runs."
        if name == GROWTH
        else "Printed values are from Manceur (2012), Tables 5.2, 5.3 and F.1, with 50,000 runs."
    )


def _decomposition() -> None:
    st.markdown(
        "More units should always mean less bias, yet with very few the bias can rise to a peak "
        "and drop into a trough before it settles. Notice that the peaks lie in or beside the "
        "shaded sizes, where many different estimates fit the data equally well or none does."
    )
    choice, *rest = st.columns([3, 1, 1])
    with choice:
        sizes = controls.sizes("decomposition", _DESIGNS, (3, 3))
    n_runs, seed = controls.runs_and_seed("decomposition", rest, 5_000)
    first = max(2, math.ceil(max(sizes) ** 2 / math.prod(sizes)))  # one below the thesis's least
    drawn, printed = [*range(first, first + 14), first + 18], printed_decomposition(sizes)
    kinds = {k: existence(sizes, k - 1) for k in (*drawn, *printed)}
    factors = tuple(map(np.eye, sizes))
    studies = {k: EstimatorStudy(factors, k) for k, kind in kinds.items() if kind != "none"}

    def picture(results: dict[int, EstimatorResult]) -> live.Picture:
        figure = figures.decomposition_figure(results, {k: kinds[k] for k in drawn})
        fewest = costs(sizes)[0].fewest_units
        return sentences.decomposition_sentence(results, sizes, fewest), {"decomposition": figure}

    results = live.run(studies, n_runs, seed, picture)
    live.table(tables.decomposition_table(results, kinds, printed), "decomposition")
    show.caption(
        "With very few units a rare wild estimate sways the mean, so the first points change with "
        "the seed by more than their errors suggest. For 5 × 2 and 2 × 2 × 2 the table ends with "
        "the values that Manceur (2012) printed, from a million runs; for 2 × 2 × 2 its "
        "fluctuation bias seems to have lost a factor of ten."
    )
