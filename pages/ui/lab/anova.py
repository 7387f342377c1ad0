"""Lesson 4: why the ANOVA needs a correction."""

import streamlit as st

from kronsep_core.report.lab import figures, sentences, tables
from kronsep_core.studies.anova import AnovaResult, AnovaStudy, effect_labels
from kronsep_core.studies.scenarios import SCENARIOS, SPRUCE, equal, fading
from kronsep_core.text import count
from ui import show
from ui.lab import controls, live
from ui.lab.controls import linked

_NAMES, _SIZES = ("year", "height", "side"), (5, 3, 4)
_PATTERNS = {"Fades with distance": fading, "Same for all pairs": equal}
_PUBLISHED = {
    "Irregular (scenario T4)": (_NAMES, SCENARIOS["T4"]),
    "Spruce study (2 × 2 × 2)": (("ring", "direction", "height"), SPRUCE),
}
# The first group's share of the trees, and each group's standard deviation.
_GROUPS = {
    "One group": None,
    "Two, alike": (1 / 2, (1.0, 1.0)),
    "Equal sizes, one varies more": (1 / 2, (2.0, 1.0)),
    "Small group varies more": (1 / 4, (2.0, 1.0)),
    "Large group varies more": (1 / 4, (1.0, 2.0)),
}
_HOW = """
The plain F test assumes *sphericity*: all differences between levels vary equally. Each correction
multiplies both degrees of freedom by an ε ≤ 1 that measures how far that fails.
**Greenhouse-Geisser** takes ε from the sample covariance, and is too cautious with few units.
**Huynh-Feldt** (in Lecoutre's form) adjusts that upward. The **separable** ε is the product of the
fitted factors' own ε. An effect whose factors all have two levels needs no correction.

**Pooled errors** follow Manceur (2012, chapter 6): errors that are not significantly above the
highest interaction's are merged, anew in each data set, and ε comes from the whole Kronecker
product. Choose the spruce study to see them overshoot.

All of those assume that the **groups** vary equally. If the small group varies more, their shared
error is too small; if the large one does, it is too large. The **Welch-type** test (Brunner, Dette
and Munk 1997) gives each group its own error, and Kronsep uses it whenever groups differ in size.
With **heavy tails** each tree is stretched by a random number, which keeps the covariance.
"""


def draw() -> None:
    st.markdown(
        "These simulated trees have no real differences between years, heights or sides, so a fair "
        "test should call each effect significant only 5% of the time (the dotted line). Notice "
        "that the uncorrected test overshoots once neighbouring measurements are more alike than "
        "distant ones, and that the separable correction stays on the line. Then try two groups "
        "that differ in size and spread."
    )
    choice, strength, grouping, tails, trees, *rest = st.columns(
        [12, 9, 15, 9, 7, 8, 6], gap="xsmall"
    )
    pattern = choice.selectbox(
        "Correlation",
        [*_PATTERNS, *_PUBLISHED],
        help="There are 5 years, 3 heights and 4 sides, except in the spruce study.",
        **linked("anova-pattern"),
    )
    correlation = strength.slider(
        "Between neighbours",
        0.0,
        0.95,
        0.8,
        0.05,
        disabled=pattern in _PUBLISHED,
        **linked("anova-r"),
    )
    groups = _GROUPS[
        grouping.selectbox(
            "Groups",
            list(_GROUPS),
            help="Two sites, and two repeated factors. “Varies more” is twice the standard "
            "deviation. The small group has a quarter of the trees.",
            **linked("anova-groups"),
        )
    ]
    tail_df = controls.tails("anova", tails)
    if groups:
        n_units = trees.number_input("Trees", 12, 1000, 24, 4, **linked("anova-grouped-units"))
    else:
        n_units = trees.number_input("Trees", 3, 1000, 11, **linked("anova-units"))
    n_runs, seed = controls.runs_and_seed("anova", rest, 10_000)
    if pattern in _PUBLISHED:
        names, factors = _PUBLISHED[pattern]
    else:
        names, factors = _NAMES, tuple(_PATTERNS[pattern](n, correlation) for n in _SIZES)
    if groups:
        small = round(groups[0] * n_units)
        sizes, effects = (small, n_units - small), effect_labels(names[:2], "site")
        study = AnovaStudy(
            factors[:2], n_units, 2, tail_df=tail_df, group_sizes=sizes, group_spreads=groups[1]
        )
    else:
        study, effects = AnovaStudy(factors, n_units, tail_df=tail_df), effect_labels(names)

    def picture(results: dict[int, AnovaResult]) -> live.Picture:
        result = results[n_units]
        sentence = (
            sentences.groups_sentence(result, sizes)
            if groups
            else sentences.anova_sentence(result, effects)
        )
        return sentence, {"anova": figures.anova_figure(result, effects)}

    result = live.run({n_units: study}, n_runs, seed, picture)[n_units]
    live.table(tables.anova_table(result, effects), "anova")
    if result.n_failed:
        show.caption(
            f"Separable and pooled errors leave out {count(result.n_failed, 'failed fit')}."
        )
    show.how_it_works(_HOW)
