"""The growth curves' equations, coefficients and tests."""

import pandas as pd

from kronsep_core.analysis.analysis import Analysis
from kronsep_core.analysis.scale import Scale
from kronsep_core.report.parts.tables import INTERVAL, Table, table_of
from kronsep_core.report.parts.wording import group_name


def written(analysis: Analysis, *, slopes: bool = True) -> dict[str, str]:
    """Each curve's equation under what it is for, and with `slopes` those of the covariates."""
    data, names = analysis.data, analysis.names
    groups = {label: group_name(names, data.between, label) for label in data.group_labels}
    return {
        groups.get(name) or names.inside(name): names.inside(text)
        for name, text in analysis.trend().equations.items()
        if slopes or text.startswith(f"{data.value_name} = ")
    }


def legend(analysis: Analysis) -> list[str]:
    """What a reader needs to evaluate the equations: codes for levels, and the way back."""
    data, names, found = analysis.data, analysis.names, []
    for factor, levels in data.within.items():
        cycle = analysis.wave(factor)
        if cycle and data.positions(factor) is None:
            codes = (f"{level} = {x:g}" for level, x in zip(levels, cycle.positions, strict=True))
            found.append(f"For {names[factor].noun}, {', '.join(codes)}; angles are in radians.")
    scale, response = Scale.of(analysis), names[analysis.raw.value_name].noun
    g, power = f"{scale.geometric_mean:.6g}", f"{scale.power:g}".replace("-", "−")
    ways_back = {
        "log": "exp(y)",
        "sqrt": "y²",
        "boxcox": f"{g} · (1 + {power} · (y/{g} − 1))^(1/{power})".replace("+ −", "− "),
    }
    if scale.kind == "boxcox" and not scale.power:
        ways_back["boxcox"] = f"{g} · exp(y/{g} − 1)"
    if scale.kind != "none":
        found.append(f"If an equation gives y, {response} is {ways_back[scale.kind]}.")
    if data.blocks:
        found.append("The equations hold for an average block.")
    return found


def equations(analysis: Analysis) -> Table:
    frame = pd.DataFrame(written(analysis).items(), columns=["For", "Equation"])
    return Table("equations", " ".join(["Fitted equations.", *legend(analysis)]).rstrip("."), frame)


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
