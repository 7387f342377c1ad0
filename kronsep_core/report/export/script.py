"""A Python script that gives the report's numbers. It carries the data, so it runs anywhere."""

from kronsep_core import __version__
from kronsep_core.analysis.analysis import Analysis
from kronsep_core.report.export.sections import sections

_COMPARISON = "{0}.method, {0}.statistic, {0}.df, {0}.pvalue, {0}.modified_statistic"
# Each call's variable, and what is printed of it.
_OUTPUTS = {
    "normality": "{0}.table",
    "fit": "{0}.scale, {0}.loglik, *{0}.factors.values(), *{0}.notes",
    "separability": _COMPARISON + ", {0}.kappa",
    "sign": "{0}.statistic, {0}.pvalue",
    "groupings": "{0}",
    "slices": "{0}",
    "model": _COMPARISON,
    "ranking": '{0}.drop(columns="structure")',
    "groups": "{0}",
    "anova": "{0}.table",
    "trend": "*{0}.equations.values(), {0}.coefficients, {0}.tests",
}

_TEMPLATE = '''\
"""The analysis as Kronsep {version} made it. Run this with Python where Kronsep is installed."""

import numpy as np
import pandas as pd

import kronsep_core as ks


def analyse(data):
{body}


def show(title, *results):
    print(f"\\n== {{title}}")
    for result in results:
        print(result.to_string() if isinstance(result, pd.DataFrame) else result)


NOTES = {notes}
WITHIN = {within}
BETWEEN = {{{between}}}
COVARIATES = {covariates}
# One line a unit, with the last factor changing fastest. A gap is nan.
VALUES = """
{values}
"""

if __name__ == "__main__":
    show("notes", *NOTES)
    values = np.array(VALUES.split(), float).reshape({shape})
    roles = {{"within": WITHIN, "between": BETWEEN, "covariates": COVARIATES}}
    analyse(ks.RepeatedMeasures.from_array(values, **roles, missing="keep"))
'''


def python_script(analysis: Analysis) -> str:
    """The calls that the report made. Every label is written by `repr`, so it stays text."""
    parts = sections(analysis)
    data, options, body = analysis.raw, analysis.options, []
    if options.transformation != "none":
        body.append(
            f"data = ks.transform(data, {options.transformation!r}, power={options.power!r})"
        )
    for name, printed in _OUTPUTS.items():
        if name in analysis.calls:
            function, keywords = analysis.calls[name]
            given = "".join(f", {k}={v!r}" for k, v in keywords.items() if v is not None)
            body.append(f"{name} = ks.{function}(data{given})")
            body.append(f'show("{name}", {printed.format(name)})')
    if "anova" in analysis.calls:
        factor, *by = effect = analysis.effect()
        spread = f"equal_var={analysis.equal_var}"
        calls = {
            "means": f"marginal_means({effect!r}, {spread})",
            "pairwise": f"pairwise({factor!r}, {by!r}, {spread})",
        }
        shown = {table.name for section in parts for table in section.tables}
        body += [f'show("{name}", anova.{call})' for name, call in calls.items() if name in shown]
        body += ['show("slopes", anova.slopes)'] if data.covariates else []
    between = (
        f"{name!r}: pd.Categorical({[levels[i] for i in column]!r}, {list(levels)!r})"
        for (name, levels), column in zip(data.between.items(), data.membership.T, strict=True)
    )
    rows = data.values.reshape(data.n_units, -1).tolist()
    return _TEMPLATE.format(
        version=__version__,
        body="\n".join(f"    {line}" for line in body or ["print(data)"]),
        notes=list(data.notes),
        within={name: list(levels) for name, levels in data.within.items()},
        between=", ".join(between),
        covariates={name: x.tolist() for name, x in data.covariates.items()},
        values="\n".join(" ".join(map(repr, row)) for row in rows),
        shape=data.values.shape,
    )
