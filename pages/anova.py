"""ANOVA: which means differ, and by how much?"""

import streamlit as st

from kronsep_core.project.analysis import Analysis
from kronsep_core.report.parts import tables, verdicts
from kronsep_core.report.topics import trends as mean_verdicts
from kronsep_core.report.topics.anova import interaction_figure
from kronsep_core.stats.anova.pooling import WARNING
from ui import show, state
from ui.analysis import results

HOW = r"""
Each effect is tested against its **own error**: how much that effect varies from unit to unit. The
sums of squares are of type III, so groups may differ in size.

Measurements on one unit are correlated, which makes the plain F test reject too often where a
factor has more than two levels. A **correction** multiplies both degrees of freedom by
$\varepsilon = (\operatorname{tr} E)^2 / (q \operatorname{tr} E^2)$, where $E$ is the covariance of
the effect's $q$ contrasts. The **separable** correction takes $E$ from the separable fit, and holds
its level best with few units. If separability is rejected, **Greenhouse-Geisser** takes over.

**Partial η²** is an effect's share of itself plus its error, and **generalised η²** of itself plus
all errors, which compares better between studies. Each interval is for one mean; overlapping
intervals can still hide a clear difference within units, so see Differences. Those p-values are
adjusted by Holm's method.
"""


def choose_effect(analysis: Analysis) -> None:
    effects, current = analysis.anova().effects, analysis.effect()
    sets, levels = [set(effect) for effect in effects], analysis.anova().levels
    with st.container(horizontal=True):
        effect = st.selectbox(
            "Show the means for",
            effects,
            sets.index(set(current)),
            " × ".join,
            key=state.key("effect", analysis.raw.digest),
            width=380,
        )
        order = (
            current
            if set(effect) == set(current)
            else sorted(effect, key=lambda f: -len(levels[f]))
        )
        first = order[0]
        if len(effect) > 1:
            key = state.key("along", *effect)
            first = st.selectbox(
                "Compare the levels of", effect, effect.index(first), key=key, width=260
            )
    analysis.options.effect = [first, *(name for name in order if name != first)]


def main_table(analysis: Analysis) -> None:
    checks = st.container()
    results.table(tables.anova(analysis))
    show.caption(mean_verdicts.correction(analysis))
    with checks:
        for violation in verdicts.violations(analysis):
            show.warning(violation)


show.heading("anova")
analysis = results.analysis()
main = st.container()
with st.expander("Options", icon=":material/tune:"):
    analysis.options.pooled = st.toggle(
        "Pooled errors, as in Manceur (2012)",
        analysis.options.pooled,
        key=state.key("pooled"),
        help=WARNING,
    )
with main, show.guarded():
    results.verdict(mean_verdicts.anova(analysis))
    for note in analysis.anova().notes:
        show.warning(note)
    choose_effect(analysis)
    with show.guarded():
        results.figure(
            analysis, "means", interaction_figure, analysis.anova(), tuple(analysis.effect())
        )
        show.caption("Means with 95% confidence intervals.")
    makers = {"Means": tables.means, "Differences": tables.pairwise}
    if len(analysis.effect()) > 1:
        makers["Simple effects"] = tables.simple_effects
    makers |= {"All corrections": tables.corrections, "Mauchly and Pillai": tables.multivariate}
    views = {title: results.view(make) for title, make in makers.items()}
    show.tabs("anova-tab", {"ANOVA table": main_table, **views}, analysis)
show.how_it_works(HOW)
results.footer(analysis)
show.next_step("trends")
