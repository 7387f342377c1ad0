"""A Python script that gives the report's numbers. It carries the data, so it runs anywhere."""

from kronsep_core import __version__
from kronsep_core.project.analysis import Analysis
from kronsep_core.report.export.sections import sections

_COMPARISON = "{0}.method, {0}.statistic, {0}.df, {0}.pvalue, {0}.modified_statistic"
# Each call's variable, and what is printed of it.
_OUTPUTS = {
    "normality_test": ("normality", "{0}.table"),
    "fit_separable": ("fit", "{0}.scale, {0}.loglik, *{0}.factors.values()"),
    "separability_test": ("separability", _COMPARISON + ", {0}.kappa"),
    "grouping_tests": ("groupings", "{0}"),
    "slice_tests": ("slices", "{0}"),
    "covariance_test": ("model", _COMPARISON),
    "rank_covariances": ("ranking", '{0}.drop(columns="structure")'),
    "equal_covariance_test": ("groups", "{0}"),
    "rm_anova": ("anova", "{0}.table"),
    "fit_growth_curve": ("trend", "*{0}.equations.values(), {0}.coefficients, {0}.tests"),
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
# One line a unit, with the last factor changing fastest.
VALUES = """
{values}
"""

if __name__ == "__main__":
    show("notes", *NOTES)
    values = np.array(VALUES.split(), float).reshape({shape})
    analyse(ks.RepeatedMeasures.from_array(values, within=WITHIN, between=BETWEEN))
'''


def python_script(analysis: Analysis) -> str:
    """The calls that the report made. Every label is written by `repr`, so it stays text."""
    parts = sections(analysis)
    data, options, body = analysis.raw, analysis.options, []
    if options.transformation != "none":
        body.append(
            f"data = ks.transform(data, {options.transformation!r}, power={options.power!r})"
        )
    for function, (name, printed) in _OUTPUTS.items():
        if function in analysis.calls:
            keywords = (
                f", {k}={v!r}" for k, v in analysis.calls[function].items() if v is not None
            )
            body.append(f"{name} = ks.{function}(data{''.join(keywords)})")
            body.append(f'show("{name}", {printed.format(name)})')
    if "rm_anova" in analysis.calls:
        factor, *by = effect = analysis.effect()
        calls = {
            "means": f"marginal_means({effect!r})",
            "pairwise": f"pairwise({factor!r}, {by!r})",
        }
        shown = {table.name for section in parts for table in section.tables}
        body += [f'show("{name}", anova.{call})' for name, call in calls.items() if name in shown]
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
        values="\n".join(" ".join(map(repr, row)) for row in rows),
        shape=data.values.shape,
    )
