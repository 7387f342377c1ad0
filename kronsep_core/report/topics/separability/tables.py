"""The tests of covariance models, and the fitted matrices."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from kronsep_core.analysis.analysis import Analysis, attempt
from kronsep_core.report.parts.tables import INTERVAL, Table, table_of
from kronsep_core.report.parts.verdicts import METHODS
from kronsep_core.text import format_number

if TYPE_CHECKING:
    from kronsep_core.stats.fitting.fit import Fit
    from kronsep_core.stats.inference.compare import Comparison

_TEST = {"method": "Test", "statistic": "Statistic", "df": "df", "p": "Simulated p"}


def separability(analysis: Analysis) -> Table:
    """The usual test and, where it applies, the sign test."""
    tests = [analysis.separability()]
    sign = attempt(analysis.sign_test) if analysis.options.mean == "free" else None
    if sign:
        tests.append(sign)
    return _comparisons("separability", "The test of separability", *tests)


def model_test(analysis: Analysis) -> Table:
    return _comparisons("model-test", "The test of the model", analysis.model_test())


def factors(analysis: Analysis, fit: Fit, name: str = "factor") -> list[Table]:
    scale, tables = format_number(fit.scale, 6), []
    for j, (block, factor) in enumerate(fit.factors.items(), 1):
        label = analysis.names[block].label
        title = f"Covariance factor for {label} (the product of all is multiplied by {scale})"
        frame = factor.rename_axis(f"{label} (level)" if label in factor else label).reset_index()
        tables.append(Table(f"{name}-{j}", title, frame))
    return tables


def explicit(analysis: Analysis) -> Table:
    rows = [
        (analysis.names[e.factor].label, e.icc, *e.icc_interval, e.variance, e.ar1_remls, e.ar1_ml)
        for e in analysis.explicit()
    ]
    headers = ["Factor", "Intraclass correlation", *list(INTERVAL.values())[1:], "Variance"]
    frame = pd.DataFrame(rows, columns=[*headers, "AR(1), least squares", "AR(1), likelihood"])
    title = "Explicit estimates, from means over the other factors. The interval assumes that all "
    title += "pairs of levels have one correlation"
    return Table("explicit", title, frame.dropna(axis=1, how="all"))


def slices(analysis: Analysis) -> Table:
    headers = {"factors": "Factors", "at": "At", **_TEST, "holm_p": "Holm's p"}
    headers |= {"modified_statistic": "Modified Λ*", "kappa": "κ", "note": "Note"}
    frame = _named(analysis, analysis.slices(), "factors", "at")
    return table_of("slices", "Two factors at a time", frame, headers)


def groupings(analysis: Analysis) -> Table:
    headers = {"model": "Grouping", **_TEST, "kappa": "κ", "note": "Note"}
    title = "Each grouping of the factors, against no structure"
    return table_of("groupings", title, _named(analysis, analysis.groupings(), "model"), headers)


def ranking(analysis: Analysis) -> Table:
    headers = {"model": "Model", "n_parameters": "Covariance parameters"}
    headers |= {"loglik": "Log-likelihood", "aic": "AIC", "delta_aic": "ΔAIC"}
    headers |= {"bic": "BIC", "delta_bic": "ΔBIC"}
    frame = _named(analysis, analysis.ranking(), "model")
    return table_of("ranking", "Covariance models by AIC", frame, headers)


def group_spread(analysis: Analysis) -> Table:
    rows = analysis.equal_covariance().spread.items()
    frame = pd.DataFrame(rows, columns=["Group", "Standard deviation, relative to all groups"])
    return Table("spread", "How much each group varies", frame)


def unit_spread(analysis: Analysis) -> Table:
    spread = analysis.unit_spread()
    frame = pd.DataFrame(spread.items(), columns=["Unit", "Spread, relative to a typical unit"])
    return Table("unit-spread", "How much each unit varies", frame)


def _comparisons(name: str, title: str, *tests: Comparison) -> Table:
    drawn = "Bootstrap p" if tests[0].bootstrap else "Simulated p"
    rows = []
    for test in tests:
        classical, simulated = test.method in METHODS, test.n_resamples > 0
        rows.append(
            {
                "Test": METHODS.get(test.method, test.method),
                "Statistic": test.statistic,
                "df": test.df if classical else None,
                "Exact p": test.pvalue_exact,
                drawn: test.pvalue if simulated else None,
                "SE of p": test.pvalue_se if simulated else None,
                "κ": test.kappa if classical else None,
                "Penalty": test.penalty,
                "Modified Λ*": test.modified_statistic,
                "Modified p": test.modified_pvalue,
                "χ² p": test.pvalue_asymptotic if classical else None,
                "Many-cell normal p": test.pvalue_normal,
            }
        )
    frame = pd.DataFrame(rows).dropna(axis=1, how="all")
    pvalues = frozenset(k for k in frame if k.endswith(" p") and k != "SE of p")
    return Table(name, title, frame, pvalues)


def _named(analysis: Analysis, frame: pd.DataFrame, *columns: str) -> pd.DataFrame:
    frame = frame.assign(**{column: frame[column].map(analysis.names.inside) for column in columns})
    if "method" in frame:
        frame["method"] = [METHODS.get(method, "") for method in frame["method"]]
    return frame
