"""The tests of normality, and the ANOVA under each remedy."""

from kronsep_core.analysis.analysis import Analysis
from kronsep_core.analysis.remedies import remedies
from kronsep_core.report.parts.tables import Table, table_of
from kronsep_core.report.parts.verdicts import NORMALITY_TESTS

_REMEDIES = {
    "now": "As they are, p",
    "transformed": "Transformed, p",
    "without": "Without the outliers, p",
    "ranks": "As ranks, p",
}


def tests(analysis: Analysis) -> Table:
    table = analysis.normality().table.dropna(how="all").rename(NORMALITY_TESTS).reset_index()
    headers = {"test": "Test", "statistic": "Statistic", "pvalue": "Simulated p"}
    headers |= {"holm_p": "Holm's p", "pvalue_asymptotic": "Large-sample p"}
    return table_of("normality", "Tests of normality", table, headers)


def cells(analysis: Analysis) -> Table:
    table = analysis.normality().cells
    headers = {"cell": "Cell", "skewness": "Skewness", "p": "Shapiro-Wilk p", "holm_p": "Holm's p"}
    labels = table["cell"].map(analysis.names.inside)
    return table_of("cells", "Normality of each cell", table, headers, cell=labels)


def alternatives(analysis: Analysis) -> Table:
    table = remedies(analysis).pvalues
    headers = {"effect": "Effect"} | {k: h for k, h in _REMEDIES.items() if k in table}
    title = "The ANOVA with the data as they are, and under each remedy"
    if analysis.data.has_gaps:
        title += " (before the calibration for gaps)"
    effects = [analysis.names.crossed(effect) for effect in table.index]
    return table_of("remedies", title, table, headers, effect=effects)
