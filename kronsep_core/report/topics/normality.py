"""The answer on normality, what can be done where it is no, and its tables and Q-Q plots."""

from collections.abc import Iterator, Sequence

import plotly.graph_objects as go

from kronsep_core.analysis.analysis import Analysis
from kronsep_core.analysis.names import Names
from kronsep_core.analysis.remedies import SKEWED, Remedies, remedies
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.examples import RECONSTRUCTED
from kronsep_core.report.parts import theme
from kronsep_core.report.parts.panels import (
    NO_HOVER,
    Panel,
    Trace,
    band,
    chart,
    named_points,
    scatter,
)
from kronsep_core.report.parts.tables import Table, table_of
from kronsep_core.report.parts.verdicts import NORMALITY_TESTS, Verdict, no_proof
from kronsep_core.report.parts.wording import sentence
from kronsep_core.report.topics import assumptions
from kronsep_core.stats.describe.observed import quantiles, skewness
from kronsep_core.stats.normality.check import Normality
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.text import cell_titles, count, listing, p_equals, plural_unit

TRANSFORMATIONS = {
    "none": "no transformation",
    "log": "the logarithm",
    "sqrt": "the square root",
    "boxcox": "a Box-Cox transformation",
}
_WAYS = {
    "transformed": "after the transformation",
    "without": "without the outliers",
    "ranks": "when ranks replace the values",
}
_REMEDIES = {
    "now": "As they are, p",
    "transformed": "Transformed, p",
    "without": "Without the outliers, p",
    "ranks": "As ranks, p",
}
_MOST_NAMED, _MOST_POINTS = 8, 1000


def is_rejected(analysis: Analysis) -> bool:
    return analysis.normality().pvalue <= ALPHA


def verdict(analysis: Analysis) -> Verdict:
    data, result = analysis.data, analysis.normality()
    response = analysis.names[data.value_name].noun
    covariance = "a separable" if len(data.sizes) > 1 else "the fitted"
    what = f"normality with {covariance} covariance" if result.whitened else "normality"
    n_tests = result.table["pvalue"].count()
    tests = f"{p_equals(result.pvalue)} for {count(n_tests, 'test')} together"
    # The smallest simulated p-value is 1 / (draws + 1), and Holm's method multiplies it.
    if n_tests > ALPHA * (result.n_resamples + 1):
        return Verdict(
            f"{result.n_resamples} simulated data sets are too few to show any departure from "
            f"normality ({tests}). Simulate more.",
            caution=True,
        )
    if not is_rejected(analysis):
        passed = f"You may treat {response} as normal: it shows no clear departure from {what}"
        answer = Verdict.of([f"{passed} ({tests}).", sentence(no_proof(data))])
        return answer.doubted_by([*result.outliers, *assumptions.of_the_data(analysis)])
    skew, sign = analysis.derived(skewness, data), ""
    if abs(skew) > SKEWED:
        sign = f"There is a long tail of {'high' if skew > 0 else 'low'} values."
    elif result.outliers:
        sign = f"Some {plural_unit(data.unit_name)} lie far from the rest."
    return Verdict.of([sentence(f"{response} departs from {what} ({tests})"), sign], caution=True)


def notes(analysis: Analysis) -> list[str]:
    result = analysis.normality()
    found = list(result.notes)
    if RECONSTRUCTED in analysis.data.notes:
        found.append(
            "These trees are reconstructed from a published mean and covariance, so the normality "
            "results are not those of Manceur (2012) and say nothing about the real trees."
        )
    elif not is_rejected(analysis):
        if result.outliers:
            found.append(_far(analysis, result.outliers))
    elif result.table["holm_p"].idxmin() == "royston" and not result.outliers:
        worst = result.cells.nsmallest(3, "p")["cell"]
        found.append(
            "The departure shows in single cells (Royston's test). The least normal are "
            f"{listing(f'({analysis.names.inside(cell)})' for cell in worst)}."
        )
    return found


def advice(analysis: Analysis) -> list[str]:
    """What can be done about a departure from normality, and what it would change."""
    if not is_rejected(analysis):
        return []
    return list(filter(None, (step(analysis) for step in (transforming, leaving_out, holding))))


def transforming(analysis: Analysis) -> str:
    found = remedies(analysis)
    if found.transformation is None:
        return "No transformation that these values allow (log, square root, Box-Cox) would help."
    how = f"With {TRANSFORMATIONS[found.transformation]}"
    if found.mends:
        return f"{how} the data pass as normal. {_consequence(analysis, found, 'transformed')}"
    before, after = (f"{x:z.1f}".replace("-", "−") for x in found.skewness)
    return (
        f"{how} the skewness goes from {before} to {after}, though some departure remains. "
        f"{_consequence(analysis, found, 'transformed')}"
    )


def leaving_out(analysis: Analysis) -> str:
    found = remedies(analysis)
    if found.due_to_groups:
        return (
            "The groups differ in spread, which alone can fail this test. With each group on its "
            f"own scale the data pass as normal, so no {plural_unit(analysis.data.unit_name)} "
            "need to be left out."
        )
    if "without" not in found.pvalues:
        return _far(analysis, found.outliers) if found.outliers else ""
    rest = "pass as normal" if found.normal_without else "still depart from normality"
    return (
        f"{_far(analysis, found.outliers)} Without {'them' if found.outliers[1:] else 'it'} the "
        f"rest {rest}. {_consequence(analysis, found, 'without')}"
    )


def holding(analysis: Analysis) -> str:
    """Which conclusions of the ANOVA stay the same under every remedy, and which do not."""
    found, parts = remedies(analysis), []
    tried = listing(way for column, way in _WAYS.items() if column in found.pvalues)
    if tried:
        firm = {*found.holding(True), *found.holding(False)}
        shaky = [effect for effect in found.pvalues.index if effect not in firm]
        if not shaky:
            parts.append(f"Every conclusion of the ANOVA holds anyway: it is the same {tried}.")
        elif clear := found.holding(True):
            holds = "hold anyway: they stay" if clear[1:] else "holds anyway: it stays"
            parts.append(f"In the ANOVA, {_named(analysis, clear)} {holds} clear {tried}.")
        if shaky:
            moved = (way for k, way in _WAYS.items() if k in found.pvalues and found.changed(k))
            parts.append(
                f"Treat {_named(analysis, shaky)} with care, as the answer changes "
                f"{listing(moved, last='or')}."
            )
    if len(analysis.data.sizes) > 1:
        parts.append("The verdict on separability allows for heavy tails, by the sign test.")
    return " ".join(parts)


def _far(analysis: Analysis, outliers: Sequence[str]) -> str:
    return (
        "Too far from the mean for normal data: "
        f"{analysis.names[analysis.data.unit_name].noun} {listing(outliers, 12)}. "
        "Check for errors of measurement or typing."
    )


def _consequence(analysis: Analysis, found: Remedies, column: str) -> str:
    if column not in found.pvalues:
        return ""

    def turns() -> Iterator[str]:
        for effect in found.changed(column):
            now, then = found.pvalues[["now", column]].iloc[found.pvalues.index.get_loc(effect)]
            state = "become clear" if then <= ALPHA else "no longer be clear"
            name = analysis.names.crossed(effect)
            yield f"{name} would {state} ({p_equals(then)} in place of {p_equals(now)})"

    changes = listing(turns(), 3)
    return f"In the ANOVA, {changes}." if changes else "No conclusion of the ANOVA would change."


def _named(analysis: Analysis, effects: Sequence[tuple[str, ...]]) -> str:
    return listing(map(analysis.names.crossed, effects), 5)


def tests_table(analysis: Analysis) -> Table:
    table = analysis.normality().table.dropna(how="all").rename(NORMALITY_TESTS).reset_index()
    headers = {"test": "Test", "statistic": "Statistic", "pvalue": "Simulated p"}
    headers |= {"holm_p": "Holm's p", "pvalue_asymptotic": "Large-sample p"}
    return table_of("normality", "Tests of normality", table, headers)


def cells_table(analysis: Analysis) -> Table:
    table = analysis.normality().cells
    headers = {"cell": "Cell", "skewness": "Skewness", "p": "Shapiro-Wilk p", "holm_p": "Holm's p"}
    labels = table["cell"].map(analysis.names.inside)
    return table_of("cells", "Normality of each cell", table, headers, cell=labels)


def remedies_table(analysis: Analysis) -> Table:
    table = remedies(analysis).pvalues
    headers = {"effect": "Effect"} | {k: h for k, h in _REMEDIES.items() if k in table}
    title = "The ANOVA with the data as they are, and under each remedy"
    if analysis.data.has_gaps:
        title += " (before the calibration for gaps)"
    effects = [analysis.names.crossed(effect) for effect in table.index]
    return table_of("remedies", title, table, headers, effect=effects)


def distance_figure(result: Normality, unit_name: str) -> go.Figure:
    """Each unit's distance from its group's mean, against what normal data give."""
    table = result.distances
    x, far = table["expected"].to_numpy(), table["outlier"]
    envelope = band(x, table["lower"], table["upper"], "where 95% of normal data fall", theme.GREY)
    traces = [envelope, _diagonal(x)]
    for part, name, colour in (
        (table[~far], unit_name, theme.BLUE),
        (table[far], "outlier", theme.RED),
    ):
        if len(part):
            points = scatter(part["expected"], part["distance"], name, colour, "markers")
            traces.append(points | named_points(part["unit"]))
    if 0 < far.sum() <= _MOST_NAMED:
        traces[-1] |= {"mode": "markers+text", "textposition": "middle left"}
    return chart([Panel(traces)], "Expected for normal data", "Squared distance from the mean")


def cell_figure(data: RepeatedMeasures, names: Names, cells: tuple[int, ...]) -> go.Figure:
    """A normal Q-Q plot of each of `cells`, in standard deviations."""
    labels, panels = cell_titles(data.within, data.within), []
    for cell, plot in zip(cells, quantiles(data, cells, _MOST_POINTS), strict=True):
        x, units = plot.expected, named_points(data.units[k] for k in plot.units)
        points = scatter(x, plot.observed, "", theme.BLUE, "markers") | units
        points["marker"]["size"] = 6
        traces = [band(x, plot.lower, plot.upper, "", theme.GREY), _diagonal(x), points]
        panels.append(Panel(traces, names.inside(labels[cell])))
    return chart(panels, "Expected for normal data", "Standard deviations from the mean")


def _diagonal(x: Array) -> Trace:
    line = {"color": theme.GREY, "width": 1, "dash": "dash"}
    return scatter(x[[0, -1]], x[[0, -1]], "", theme.GREY, line=line) | NO_HOVER
