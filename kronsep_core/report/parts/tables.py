"""Each result as a table: every digit to download, and a rounded view to read."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kronsep_core.project.analysis import Analysis
from kronsep_core.report.parts.verdicts import METHODS, NORMALITY_TESTS
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.text import format_number, format_p

if TYPE_CHECKING:
    from kronsep_core.stats.model.compare import Comparison
    from kronsep_core.stats.model.fit import Fit

_INTERVAL = {"se": "SE", "lower": "95% from", "upper": "95% to"}
_TEST = {"method": "Test", "statistic": "Statistic", "df": "df", "p": "Simulated p"}


@dataclass(frozen=True, eq=False)
class Table:
    """`frame` has readable headers. The columns in `pvalues` read "0.148" or "< 0.001"."""

    name: str
    title: str
    frame: pd.DataFrame
    pvalues: frozenset[str] = frozenset()

    def texts(self, most: int | None = None) -> dict[str, list[str]]:
        """The first `most` rows of each column, as text."""
        return {str(h): _texts(column, h in self.pvalues, most) for h, column in self.frame.items()}

    def readable(self, most: int | None = None) -> pd.DataFrame:
        return pd.DataFrame(self.texts(most))

    def numeric(self) -> list[bool]:
        return [dtype.kind in "fiu" for dtype in self.frame.dtypes]


def normality(analysis: Analysis) -> Table:
    table = analysis.normality().table.dropna(how="all").rename(NORMALITY_TESTS).reset_index()
    headers = {"test": "Test", "statistic": "Statistic", "pvalue": "Simulated p"}
    headers |= {"holm_p": "Holm's p", "pvalue_asymptotic": "Large-sample p"}
    return _table("normality", "Tests of normality", table, headers)


def cells(analysis: Analysis) -> Table:
    headers = {"cell": "Cell", "skewness": "Skewness", "p": "Shapiro-Wilk p", "holm_p": "Holm's p"}
    return _table("cells", "Normality of each cell", analysis.normality().cells, headers)


def comparison(test: Comparison, name: str, title: str) -> Table:
    columns = {
        "Test": METHODS[test.method],
        "Statistic": test.statistic,
        "df": test.df,
        "Bootstrap p" if test.bootstrap else "Simulated p": test.pvalue,
        "SE of p": test.pvalue_se,
        "κ": test.kappa,
        "Penalty": test.penalty,
        "Modified Λ*": test.modified_statistic,
        "Modified p": test.modified_pvalue,
        "χ² p": test.pvalue_asymptotic,
    }
    frame = pd.DataFrame([{k: v for k, v in columns.items() if v is not None}])
    pvalues = frozenset(k for k in columns if k.endswith(" p") and k != "SE of p")
    return Table(name, title, frame, pvalues)


def factors(fit: Fit, name: str = "factor") -> list[Table]:
    scale = format_number(fit.scale, 6)
    return [
        Table(
            f"{name}-{j}",
            f"Covariance factor for {label} (the product of all is multiplied by {scale})",
            factor.rename_axis(f"{label} (level)" if label in factor else label).reset_index(),
        )
        for j, (label, factor) in enumerate(fit.factors.items(), 1)
    ]


def slices(analysis: Analysis) -> Table:
    headers = {"factors": "Factors", "at": "At", **_TEST, "holm_p": "Holm's p"}
    headers |= {"modified_statistic": "Modified Λ*", "kappa": "κ", "note": "Note"}
    return _table("slices", "Two factors at a time", _named_methods(analysis.slices()), headers)


def groupings(analysis: Analysis) -> Table:
    headers = {"model": "Grouping", **_TEST, "kappa": "κ", "note": "Note"}
    title = "Each grouping of the factors, against no structure"
    return _table("groupings", title, _named_methods(analysis.groupings()), headers)


def ranking(analysis: Analysis) -> Table:
    headers = {
        "model": "Model",
        "n_parameters": "Covariance parameters",
        "loglik": "Log-likelihood",
    }
    headers |= {"aic": "AIC", "delta_aic": "ΔAIC", "bic": "BIC", "delta_bic": "ΔBIC"}
    return _table("ranking", "Covariance models by AIC", analysis.ranking(), headers)


def spread(analysis: Analysis) -> Table:
    rows = analysis.equal_covariance().spread.items()
    frame = pd.DataFrame(rows, columns=["Group", "Standard deviation, relative to all groups"])
    return Table("spread", "How much each group varies", frame)


def anova(analysis: Analysis) -> Table:
    kind = analysis.correction()
    headers = {"effect": "Effect", "ss": "SS", "df": "df", "error_ss": "Error SS"}
    headers |= {"error_df": "Error df", "F": "F", f"{kind}_eps": "ε", f"{kind}_p": "p"}
    headers |= {"partial_eta2": "Partial η²", "generalised_eta2": "Generalised η²"}
    table = analysis.anova().table
    pairs = zip(table[f"{kind}_p"], table["gg_p"], strict=True)
    notes = [f"GG gives p = {gg:.3f}" if p <= ALPHA < gg else "" for p, gg in pairs]
    return _effects(
        analysis, "anova", "Analysis of variance", headers | {"note": "Note"}, note=notes
    )


def corrections(analysis: Analysis) -> Table:
    headers = {"effect": "Effect", "p": "Uncorrected p", "gg_eps": "GG ε", "gg_p": "GG p"}
    headers |= {"hf_eps": "HF ε", "hf_p": "HF p"}
    headers |= {"separable_eps": "Separable ε", "separable_p": "Separable p"}
    title = "All corrections (GG is Greenhouse-Geisser, HF is Huynh-Feldt)"
    return _effects(analysis, "corrections", title, headers)


def multivariate(analysis: Analysis) -> Table:
    headers = {"effect": "Effect", "mauchly_w": "Mauchly's W", "mauchly_p": "Mauchly p"}
    headers |= {"pillai": "Pillai's trace", "pillai_F": "F", "pillai_df1": "df"}
    headers |= {"pillai_df2": "Error df", "pillai_p": "Pillai p"}
    title = "Mauchly's test of sphericity and Pillai's trace, where they exist"
    return _effects(analysis, "multivariate", title, headers)


def means(analysis: Analysis) -> Table:
    effect = analysis.effect()
    title = f"Mean {analysis.data.value_name} by {' × '.join(effect)}"
    frame = analysis.anova().marginal_means(effect)
    return _table("means", title, frame, {"mean": "Mean", **_INTERVAL})


def pairwise(analysis: Analysis) -> Table:
    factor, *by = analysis.effect()
    headers = {"difference": "Difference", **_INTERVAL, "t": "t", "df": "df", "holm_p": "Holm's p"}
    frame = analysis.anova().pairwise(factor, by)
    return _table("pairwise", f"Differences between levels of {factor}", frame, headers)


def simple_effects(analysis: Analysis) -> Table:
    factor, *by = analysis.effect()
    headers = {"F": "F", "df": "df", "error_df": "Error df", "gg_eps": "GG ε", "gg_p": "p"}
    title = f"The effect of {factor} at each level of {' × '.join(by)}"
    frame = analysis.anova().simple_effects(factor, by)
    return _table("simple-effects", title, frame, headers | {"holm_p": "Holm's p"})


def equations(analysis: Analysis) -> Table:
    frame = pd.DataFrame(analysis.trend().equations.items(), columns=["For", "Equation"])
    return Table("equations", "Fitted equations", frame)


def coefficients(analysis: Analysis, *, differences: bool = False) -> Table:
    headers = {"group": "Group", "term": "Term", "estimate": "Estimate", **_INTERVAL, "p": "p"}
    if differences:
        return _table(
            "differences", "Differences between groups", analysis.trend().differences, headers
        )
    return _table("coefficients", "Coefficients", analysis.trend().coefficients, headers)


def trend_tests(analysis: Analysis) -> Table:
    headers = {"test": "Test", "statistic": "Likelihood ratio", "df": "df", "p": "Bootstrap p"}
    return _table(
        "trend-tests",
        "Tests of the curves",
        analysis.trend().tests,
        headers | {"p_asymptotic": "χ² p"},
    )


def _table(
    name: str, title: str, frame: pd.DataFrame, headers: Mapping[str, str], **replaced: Any
) -> Table:
    """The columns in `headers`, after the index if it has names. An empty note is left out."""
    columns = {
        h: np.asarray(replaced[k] if k in replaced else frame[k]) for k, h in headers.items()
    }
    if "Note" in columns and not any(columns["Note"]):
        del columns["Note"]
    # A user's factor may be called like one of the columns.
    levels = {
        f"{factor} (level)" if factor in columns else factor: np.asarray(
            frame.index.get_level_values(i)
        )
        for i, factor in enumerate(frame.index.names)
        if factor
    }
    pvalues = frozenset(h for h in headers.values() if h == "p" or h.endswith(" p"))
    return Table(name, title, pd.DataFrame(levels | columns), pvalues)


def _effects(
    analysis: Analysis, name: str, title: str, headers: Mapping[str, str], **replaced: Any
) -> Table:
    result = analysis.anova()
    effects = [" × ".join(effect) for effect in result.effects]
    return _table(name, title, result.table, headers, effect=effects, **replaced)


def _named_methods(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.assign(method=[METHODS.get(method, "") for method in frame["method"]])


def _texts(column: pd.Series, is_p: bool, most: int | None) -> list[str]:
    """Numbers get the same decimals throughout a column, unless that would hide a small one."""
    if column.dtype.kind != "f":
        return ["" if pd.isna(value) else str(value) for value in column.tolist()[:most]]
    values = column.to_numpy(float)[:most]
    if is_p:
        return list(map(format_p, values.tolist()))
    finite = values[np.isfinite(values) & (values != 0)]
    size = math.floor(math.log10(np.median(np.abs(finite)))) if finite.size else 0
    decimals = min(6, max(2 - size, min(2, 4 - size), 0))
    if (finite == finite.round()).all():
        decimals = 0
    return [
        "" if math.isnan(x) else f"{x:.2g}" if 0 < abs(x) < 10**-decimals else f"{x:,.{decimals}f}"
        for x in values.tolist()
    ]
