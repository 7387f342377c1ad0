"""The report's content, in one form that the HTML file, the workbook and the command all use."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from kronsep_core.errors import KronsepError
from kronsep_core.project.analysis import Analysis, attempt
from kronsep_core.report.parts import tables, verdicts
from kronsep_core.report.parts.tables import Table
from kronsep_core.report.parts.verdicts import Verdict
from kronsep_core.report.topics import anova as mean_figures
from kronsep_core.report.topics import normality as normality_figures
from kronsep_core.report.topics import separability as covariance_figures
from kronsep_core.report.topics import trends as mean_verdicts
from kronsep_core.report.topics.data import design_sentence, units_figure
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.text import listing

if TYPE_CHECKING:
    import plotly.graph_objects as go

    from kronsep_core.wood.work import WoodWork

_MOST_SLICES = 12


class Figure(NamedTuple):
    """Drawn only by the outputs that show figures."""

    caption: str
    draw: Callable[[], go.Figure]


@dataclass
class Section:
    title: str
    verdict: Verdict | None = None
    notes: list[str] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)


Part = Verdict | str | Figure | Table | None
Parts = Callable[[Analysis], Iterator[Part]]


def sections(
    analysis: Analysis, wood: WoodWork | None = None, *, full: bool = True
) -> list[Section]:
    """The four steps of the walk and, if `full`, the other models. `wood` gave the data."""
    data, options = analysis.data, analysis.options
    plan: list[tuple[str, Parts, bool]] = [
        ("Data", _data, True),
        ("Rings", partial(_rings, wood), wood is not None),
        ("Normality", _normality, True),
        ("Separability", _separability, True),
        ("Fitted covariance", _covariance, len(data.sizes) == 1 or bool(attempt(analysis.fit))),
        ("Which factor breaks separability?", _groupings, full and _worth_grouping(analysis)),
        ("Two factors at a time", _slices, full and _has_slices(analysis)),
        ("The chosen covariance model", _model, options.model is not None),
        ("Covariance models", _ranking, full),
        ("Do the groups share one covariance?", _groups, full and bool(data.between)),
        ("Analysis of variance", _anova, True),
        ("Means and their differences", _means, full and attempt(analysis.anova) is not None),
        ("Trends", _trends, options.trend is not None),
    ]
    return [_collect(title, parts(analysis)) for title, parts, wanted in plan if wanted]


def _collect(title: str, parts: Iterator[Part]) -> Section:
    """What cannot be computed leaves its reason, and what came before it stays."""
    section = Section(title)
    try:
        for part in parts:
            if isinstance(part, Verdict):
                section.verdict = part
            elif isinstance(part, Figure):
                section.figures.append(part)
            elif isinstance(part, Table):
                section.tables += [part] if not part.frame.empty else []
            elif part:
                section.notes.append(part)
    except KronsepError as error:
        section.notes.append(str(error))
    return section


def _data(analysis: Analysis) -> Iterator[Part]:
    data = analysis.data
    yield Verdict(design_sentence(data))
    yield from data.notes
    yield Figure("Each unit, and the mean of each group.", partial(units_figure, data))
    rows = [
        (name, kind, len(levels), listing(levels, 40))
        for kind, factors in (("repeated", data.within), ("groups", data.between))
        for name, levels in factors.items()
    ]
    yield Table(
        "design", "The design", pd.DataFrame(rows, columns=["Factor", "Role", "Size", "Levels"])
    )


def _rings(wood: WoodWork | None, _: Analysis) -> Iterator[Part]:
    from kronsep_core.report.rings.figures import ring_summary

    assert wood is not None
    summary = ring_summary(wood)
    yield Figure(summary.caption, lambda: summary.figure)
    yield Table("rings", "Every ring", summary.table)


def _normality(analysis: Analysis) -> Iterator[Part]:
    data, result = analysis.data, analysis.normality()
    yield verdicts.normality(analysis)
    yield from verdicts.normality_notes(analysis)
    if len(result.distances):
        caption = "Each unit's distance from its group's mean, against simulated normal data."
        yield Figure(caption, partial(normality_figures.distance_figure, result, data.unit_name))
    yield tables.normality(analysis)


def _separability(analysis: Analysis) -> Iterator[Part]:
    test = analysis.separability()
    yield verdicts.separability(analysis)
    yield from verdicts.violations(analysis, of_covariances=True)
    yield from test.notes
    yield Figure(verdicts.chi_square(test), partial(covariance_figures.null_figure, test))
    yield tables.comparison(test, "separability", "The test of separability")


def _covariance(analysis: Analysis) -> Iterator[Part]:
    fit = analysis.fit()
    yield verdicts.convergence(fit)
    yield Figure(verdicts.correlations(fit), partial(covariance_figures.correlation_figure, fit))
    caption = "The observed covariance of the cells, and the fitted one."
    yield Figure(caption, partial(covariance_figures.covariance_figure, fit))
    yield from tables.factors(fit)


def _worth_grouping(analysis: Analysis) -> bool:
    """With three factors there are few groupings; with more, only a rejection is worth them."""
    n_factors, test = len(analysis.data.sizes), attempt(analysis.separability)
    return test is not None and (n_factors == 3 or (n_factors > 3 and test.pvalue <= ALPHA))


def _groupings(analysis: Analysis) -> Iterator[Part]:
    yield verdicts.groupings(analysis)
    caption = "How far the observed covariance is from each grouping of the factors."
    yield Figure(caption, partial(covariance_figures.grouping_figure, analysis.groupings()))
    yield tables.groupings(analysis)


def _has_slices(analysis: Analysis) -> bool:
    sizes = analysis.data.sizes
    return len(sizes) > 2 and bool(
        analysis.options.slice_pair or (len(sizes) == 3 and sum(sizes) <= _MOST_SLICES)
    )


def _slices(analysis: Analysis) -> Iterator[Part]:
    yield tables.slices(analysis)


def _model(analysis: Analysis) -> Iterator[Part]:
    test = analysis.model_test()
    yield verdicts.model_test(analysis)
    yield from test.notes
    yield Figure(verdicts.chi_square(test), partial(covariance_figures.null_figure, test))
    yield tables.comparison(test, "model-test", "The test of the model")
    yield from tables.factors(analysis.model_fit(), "model-factor")


def _ranking(analysis: Analysis) -> Iterator[Part]:
    yield verdicts.ranking(analysis)
    yield tables.ranking(analysis)


def _groups(analysis: Analysis) -> Iterator[Part]:
    yield verdicts.equal_covariance(analysis)
    yield tables.spread(analysis)


def _anova(analysis: Analysis) -> Iterator[Part]:
    yield mean_verdicts.anova(analysis)
    yield mean_verdicts.correction(analysis)
    yield from analysis.anova().notes
    yield from verdicts.violations(analysis)
    yield from (tables.anova(analysis), tables.corrections(analysis), tables.multivariate(analysis))


def _means(analysis: Analysis) -> Iterator[Part]:
    effect = analysis.effect()
    yield tables.means(analysis)
    draw = partial(mean_figures.interaction_figure, analysis.anova(), effect)
    yield Figure("Means with 95% confidence intervals.", draw)
    if len(effect) > 1:
        yield tables.simple_effects(analysis)
    yield tables.pairwise(analysis)


def _trends(analysis: Analysis) -> Iterator[Part]:
    curve, along = analysis.trend(), analysis.trend_axes()[0]
    yield mean_verdicts.trend(analysis)
    yield verdicts.convergence(curve)
    yield from mean_verdicts.trend_violations(analysis)
    caption = "Fitted curves with 95% bands. Large marks are observed means, small ones units."
    yield Figure(caption, partial(mean_figures.curve_figure, curve, along))
    yield Figure("Residuals.", partial(mean_figures.residual_figure, curve, along))
    yield from (tables.equations(analysis), tables.coefficients(analysis))
    yield from (tables.coefficients(analysis, differences=True), tables.trend_tests(analysis))
