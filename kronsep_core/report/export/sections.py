"""The report's content, in one form that the HTML file, the workbook and the command all use."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from kronsep_core.analysis.analysis import Analysis, attempt
from kronsep_core.errors import KronsepError
from kronsep_core.report.export.contents import Contents, Response
from kronsep_core.report.parts.tables import Table
from kronsep_core.report.parts.verdicts import Verdict, convergence
from kronsep_core.report.topics import (
    anova,
    assumptions,
    normality,
    responses,
    separability,
    trends,
)
from kronsep_core.report.topics.data import design_sentence, units_figure
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.text import listing

if TYPE_CHECKING:
    import plotly.graph_objects as go

    from kronsep_core.wood.workspace.work import WoodWork

ANOVA, TRENDS = "Analysis of variance", "Trends"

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

    @property
    def texts(self) -> list[str]:
        return [*self.verdict.lines, *self.notes] if self.verdict else self.notes


Part = Verdict | str | Figure | Table | None
Parts = Callable[[Analysis], Iterator[Part]]


def questions(response: Response) -> list[Section]:
    """The user's own questions, which come before anything that the program picked."""
    return [
        Section(
            answer.heading,
            answer.verdict,
            answer.notes,
            [Figure(picture.caption, picture.draw) for picture in answer.pictures],
            [replace(table, name=f"Q{i} {table.name}") for table in answer.tables],
        )
        for i, answer in enumerate(response.answers, 1)
    ]


def walk(response: Response, *, full: bool = True) -> list[Section]:
    """The steps of the walk and, if `full`, the other models."""
    analysis = response.analysis
    plan: list[tuple[str, Parts, bool]] = [
        ("Data", _data, True),
        ("Rings", partial(_rings, response.wood), response.wood is not None),
    ]
    plan += _steps(analysis, full) if response.has_walk else []
    found = [_collect(title, parts(analysis)) for title, parts, wanted in plan if wanted]
    for section in found:
        section.verdict = section.verdict and section.verdict.doubted_by(analysis.data.doubts)
    return found


def _steps(analysis: Analysis, full: bool) -> list[tuple[str, Parts, bool]]:
    """Each section's title, its parts, and whether these data and options call for it."""
    data, options = analysis.data, analysis.options
    return [
        ("Normality", _normality, True),
        ("Separability", _separability, True),
        ("Fitted covariance", _covariance, len(data.sizes) == 1 or bool(attempt(analysis.fit))),
        ("Which factor breaks separability?", _groupings, full and _worth_grouping(analysis)),
        ("Two factors at a time", _slices, full and _has_slices(analysis)),
        ("The chosen covariance model", _model, options.model is not None),
        ("Covariance models", _ranking, full),
        ("Do the groups share one covariance?", _groups, full and bool(data.between)),
        (ANOVA, _anova, True),
        ("Means and their differences", _means, full and attempt(analysis.anova) is not None),
        (TRENDS, _trends, options.trend is not None),
    ]


def overview(contents: Contents) -> Section | None:
    """All responses side by side, with the reason for each that has no analysis."""
    if len(contents.responses) == 1 and not contents.left_out:
        return None
    analyses = [one.analysis for one in contents.responses if attempt(one.analysis.anova)]
    section = Section("All responses", notes=list(contents.left_out))
    if analyses:
        section.notes[:0] = responses.findings(analyses)
        section.tables.append(responses.summary(analyses))
    return section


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
    data = analysis.names.relabel(analysis.data)
    design = design_sentence(analysis.names.relabel(analysis.data, spoken=True))
    yield Verdict.of([design], [assumptions.doubts(analysis)])
    yield from data.notes
    if data.n_units > 1:
        yield from (assumptions.gaps(analysis), *assumptions.of_the_data(analysis))
    yield Figure("Each unit, and the mean of each group.", partial(units_figure, data))
    blocks = {name: tuple(dict.fromkeys(labels)) for name, labels in data.blocks.items()}
    roles = {"repeated": data.within, "groups": data.between, "blocks": blocks}
    rows = [
        (name, kind, len(levels), listing(levels, 40))
        for kind, factors in roles.items()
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
    result, unit = analysis.normality(), analysis.names[analysis.data.unit_name].noun
    yield normality.verdict(analysis)
    yield from normality.notes(analysis)
    if len(result.distances):
        caption = "Each unit's distance from its group's mean, against simulated normal data."
        yield Figure(caption, partial(normality.distance_figure, result, unit))
    yield normality.tests_table(analysis)
    if normality.is_rejected(analysis):
        yield from normality.advice(analysis)
        yield normality.remedies_table(analysis)


def _separability(analysis: Analysis) -> Iterator[Part]:
    test = analysis.separability()
    yield separability.verdicts.verdict(analysis).doubted_by(assumptions.of_groups(analysis))
    yield from assumptions.of_groups(analysis)
    yield from separability.verdicts.notes(analysis)
    caption = separability.verdicts.chi_square(test)
    yield Figure(caption, partial(separability.figures.null_figure, test))
    yield separability.tables.separability(analysis)
    if analysis.conclusion() == "spread":
        unit = analysis.names[analysis.data.unit_name].label
        draw = partial(separability.figures.spread_figure, analysis.unit_spread(), unit)
        yield Figure("How much each unit varies about its group's mean.", draw)
        yield separability.tables.unit_spread(analysis)


def _covariance(analysis: Analysis) -> Iterator[Part]:
    fit, figures = analysis.fit(), separability.figures
    yield convergence(analysis, fit)
    yield from fit.notes
    caption = separability.verdicts.meaning(analysis)
    yield Figure(caption, partial(figures.correlation_figure, fit, analysis.names))
    caption = "The observed covariance of the cells, and the fitted one."
    yield Figure(caption, partial(figures.covariance_figure, fit))
    yield from separability.tables.factors(analysis, fit)
    yield attempt(partial(separability.tables.explicit, analysis))


def _worth_grouping(analysis: Analysis) -> bool:
    """With three factors there are few groupings; with more, only a rejection is worth them."""
    n_factors, test = len(analysis.data.sizes), attempt(analysis.separability)
    return test is not None and (n_factors == 3 or (n_factors > 3 and test.pvalue <= ALPHA))


def _groupings(analysis: Analysis) -> Iterator[Part]:
    yield separability.verdicts.groupings(analysis).doubted_by(assumptions.of_a_model(analysis))
    yield from assumptions.of_a_model(analysis)
    draw = partial(separability.figures.grouping_figure, analysis.groupings(), analysis.names)
    yield Figure("How far the observed covariance is from each grouping of the factors.", draw)
    yield separability.tables.groupings(analysis)


def _has_slices(analysis: Analysis) -> bool:
    sizes = analysis.data.sizes
    return len(sizes) > 2 and bool(
        analysis.options.slice_pair or (len(sizes) == 3 and sum(sizes) <= _MOST_SLICES)
    )


def _slices(analysis: Analysis) -> Iterator[Part]:
    yield separability.tables.slices(analysis)


def _model(analysis: Analysis) -> Iterator[Part]:
    test = analysis.model_test()
    yield separability.verdicts.model_test(analysis).doubted_by(assumptions.of_a_model(analysis))
    yield from (*test.notes, *separability.verdicts.intraclass(analysis))
    yield from assumptions.of_a_model(analysis)
    if test.n_resamples:
        caption = separability.verdicts.chi_square(test)
        yield Figure(caption, partial(separability.figures.null_figure, test))
    yield separability.tables.model_test(analysis)
    yield from separability.tables.factors(analysis, analysis.model_fit(), "model-factor")


def _ranking(analysis: Analysis) -> Iterator[Part]:
    yield separability.verdicts.ranking(analysis)
    yield from separability.verdicts.skipped(analysis)
    yield separability.tables.ranking(analysis)


def _groups(analysis: Analysis) -> Iterator[Part]:
    yield separability.verdicts.equal_covariance(analysis)
    yield separability.tables.group_spread(analysis)


def _anova(analysis: Analysis) -> Iterator[Part]:
    yield anova.verdicts.verdict(analysis).doubted_by(assumptions.of_the_anova(analysis))
    yield anova.verdicts.method(analysis)
    yield from (*analysis.anova().notes, *assumptions.of_the_data(analysis))
    yield from assumptions.of_the_anova(analysis)
    yield from (make(analysis) for make in anova.tables.of_the_tests(analysis).values())


def _means(analysis: Analysis) -> Iterator[Part]:
    makers = iter(anova.tables.of_the_means(analysis).values())
    yield next(makers)(analysis)
    yield Figure(anova.figures.caption(analysis), partial(anova.figures.means_figure, analysis))
    yield from (make(analysis) for make in makers)


def _trends(analysis: Analysis) -> Iterator[Part]:
    curve, names, along = analysis.trend(), analysis.names, analysis.trend_axes()[0]
    yield trends.verdicts.verdict(analysis).doubted_by(assumptions.of_trends(analysis))
    yield convergence(analysis, curve)
    yield from (*curve.notes, *assumptions.of_trends(analysis))
    draw = partial(trends.figures.curve_figure, analysis, along)
    yield Figure(trends.figures.caption(analysis), draw)
    yield Figure("Residuals.", partial(trends.figures.residual_figure, curve, names, along))
    yield from (trends.tables.equations(analysis), trends.tables.coefficients(analysis))
    yield from (trends.tables.differences(analysis), trends.tables.tests(analysis))
    yield attempt(partial(trends.tables.accuracy, analysis))
