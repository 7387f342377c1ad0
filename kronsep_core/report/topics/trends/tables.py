"""The growth curves' equations, coefficients and tests."""

import pandas as pd

from kronsep_core.analysis.analysis import Analysis
from kronsep_core.report.parts.tables import INTERVAL, Table, table_of
from kronsep_core.report.parts.wording import group_name


def written(analysis: Analysis) -> dict[str, str]:
    """Each curve's equation, under what it is for."""
    data, names = analysis.data, analysis.names
    groups = {label: group_name(names, data.between, label) for label in data.group_labels}
    equations = analysis.trend().equations.items()
    return {groups.get(name) or names.inside(name): names.inside(text) for name, text in equations}


def equations(analysis: Analysis) -> Table:
    frame = pd.DataFrame(written(analysis).items(), columns=["For", "Equation"])
    return Table("equations", "Fitted equations", frame)


def coefficients(analysis: Analysis) -> Table:
    return _terms(analysis, "coefficients", "Coefficients", analysis.trend().coefficients)


def differences(analysis: Analysis) -> Table:
    title = "Differences between groups"
    return _terms(analysis, "differences", title, analysis.trend().differences)


def tests(analysis: Analysis) -> Table:
    headers = {"test": "Test", "statistic": "Likelihood ratio", "df": "df", "p": "Bootstrap p"}
    table, title = analysis.trend().tests, "Tests of the curves"
    named = table["test"].map(analysis.names.inside)
    return table_of("trend-tests", title, table, headers | {"p_asymptotic": "χ² p"}, test=named)


def accuracy(analysis: Analysis) -> Table:
    table = analysis.trend().moments().coefficients
    headers = {"group": "Group", "term": "Term", "se": "Exact SE", "se_asymptotic": "Textbook SE"}
    title = "The coefficients' errors in a study of this size, were the fitted covariance true"
    return table_of(
        "accuracy", title, table, headers, term=table["term"].map(analysis.names.inside)
    )


def _terms(analysis: Analysis, name: str, title: str, table: pd.DataFrame) -> Table:
    headers = {"group": "Group", "term": "Term", "estimate": "Estimate", **INTERVAL, "p": "p"}
    return table_of(name, title, table, headers, term=table["term"].map(analysis.names.inside))
