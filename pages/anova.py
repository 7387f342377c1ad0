"""ANOVA: which means differ, and by how much?"""

import streamlit as st

from kronsep_core.analysis.analysis import Analysis
from kronsep_core.report.topics import assumptions
from kronsep_core.report.topics.anova import figures, tables, verdicts
from kronsep_core.stats.anova.pooling import WARNING
from ui import show, state
from ui.analysis import results
from ui.questions import view

HOW = r"""
Each effect is tested against its **own error**: how much that effect varies from unit to unit. The
sums of squares are of type III, so groups may differ in size.

Measurements on one unit are correlated, which makes the plain F test reject too often where a
factor has more than two levels. A **correction** multiplies both degrees of freedom by
$\varepsilon = (\operatorname{tr} E)^2 / (q \operatorname{tr} E^2)$, where $E$ is the covariance of
the effect's $q$ contrasts. The **separable** correction takes $E$ from the separable fit, and holds
its level best with few units. It needs complete data, groups of one size and a separable
covariance. Otherwise the **Welch-type** test (Brunner, Dette and Munk 1997) takes over, which lets
each group have any covariance; **Greenhouse-Geisser** stands in where a group is too small for it.

With **gaps**, the means come from the fitted model, and a bootstrap with the same gaps calibrates
the p-values and intervals. A **covariate** has a slope in each cell, and means are given at its
average. **Blocks** are allowed for in the same way, and means are averaged over them.

An effect's **size** is the difference between its two ends or extremes, and that of an interaction
is the largest difference between two such differences. The largest of many differences is seldom
zero even by chance, so its interval **allows for the picking** (Bonferroni's method).

**Partial η²** is an effect's share of itself plus its error, and **generalised η²** of itself plus
all errors, which compares better between studies. Each interval is for one mean; overlapping
intervals can still hide a clear difference within units, so see Differences. Those p-values are
adjusted by Holm's method.
"""


def choose_effect(analysis: Analysis) -> None:
    levels, current, names = analysis.anova().levels, analysis.effect(), analysis.names
    effects = [effect for effect in analysis.anova().effects if set(effect) <= set(levels)]
    # Blocks are allowed for and are no finding, so their means come last.
    effects.sort(key=lambda effect: effect[0] in analysis.data.blocks)
    with st.container(horizontal=True):
        effect = st.selectbox(
            "Show the means for",
            effects,
            [set(effect) for effect in effects].index(set(current)),
            names.crossed,
            key=state.key("effect", analysis.raw.digest, *current),
            width=380,
        )
        same = set(effect) == set(current)
        order = current if same else sorted(effect, key=lambda f: -len(levels[f]))
        first = order[0]
        if len(effect) > 1:
            first = st.selectbox(
                "Compare the levels of",
                effect,
                effect.index(first),
                lambda factor: names[factor].noun,
                key=state.key("along", *order),
                width=260,
            )
    chosen = [first, *(name for name in order if name != first)]
    if chosen != current:
        analysis.options.effect = chosen
        st.rerun()


show.heading("anova")
analysis = results.analysis(full_cells=True)
answer, main = st.container(), st.container()
with st.expander("Options", icon=":material/tune:"):
    analysis.options.pooled = st.toggle(
        "Pooled errors, as in Manceur (2012)",
        analysis.options.pooled,
        key=state.key("pooled"),
        help=WARNING,
    )
    if analysis.data.has_gaps:
        results.simulation_options()
shown = None
with answer, show.guarded():
    if view.saved_comparisons(analysis):
        st.markdown("**What else the data show**")
    verdict = results.remembered(analysis, verdicts.verdict)
    shown = results.CheckedVerdict(analysis, verdict, assumptions.of_the_anova)
    for note in analysis.anova().notes:
        show.warning(note)
    with main:
        choose_effect(analysis)
        with show.guarded():
            show.figure(figures.means_figure(analysis), "means")
            show.caption(figures.caption(analysis))
        show.caption(verdicts.method(analysis))
        first, *others = tables.of_the_tests(analysis).items()
        makers = [first, others[0], *tables.of_the_means(analysis).items(), *others[1:]]
        show.tabs("anova-tab", {title: results.view(make) for title, make in makers}, analysis)
        results.cautions(analysis, answer)
show.how_it_works(HOW)
results.footer(analysis)
show.link("questions", "Have a comparison of your own? Go to")
show.next_step("trends")
if shown:
    results.finish(analysis, answer, shown)
