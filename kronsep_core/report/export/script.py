"""A Python script that gives the report's numbers. It carries the data, so it runs anywhere.

Every label is written by `repr`, so it stays text.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from kronsep_core import __version__
from kronsep_core.analysis.analysis import Analysis
from kronsep_core.analysis.questions import Call
from kronsep_core.analysis.scale import Scale
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.paths import ASSETS
from kronsep_core.report.export.contents import Contents, Response
from kronsep_core.report.export.sections import walk
from kronsep_core.report.questions.answer import Answer
from kronsep_core.report.topics.anova import verdicts

_COMPARISON = "{0}.method, {0}.statistic, {0}.df, {0}.pvalue, {0}.modified_statistic"
# Each call's variable, with the title and the parts that are printed of it.
_CHECKS = {
    "normality": ("Normality", "{0}.pvalue, {0}.table"),
    "fit": ("The separable fit", "{0}.scale, {0}.loglik, *patterns({0}), *{0}.notes"),
    "separability": ("Separability", _COMPARISON + ", {0}.kappa"),
    "sign": ("The sign test of separability", "{0}.statistic, {0}.pvalue, {0}.spread"),
    "groupings": ("Groupings of the factors", "{0}"),
    "slices": ("Two factors at a time", "{0}"),
    "model": ("The chosen covariance model", _COMPARISON),
    "ranking": ("Covariance models", '{0}.drop(columns="structure")'),
    "groups": ("Equal covariances", "{0}"),
}


def python_script(contents: Contents) -> str:
    """The calls that the report made: the questions, the means, and then the assumptions."""
    tables, functions = _Tables(), []
    for i, response in enumerate(contents.responses, 1):
        body = "\n".join(f"    {line}".rstrip() for line in _lines(response, tables))
        functions.append(f"def response_{i}():\n{body}\n")
    runs = (f"    response_{i}()" for i in range(1, len(functions) + 1))
    return "\n\n".join(
        [
            (ASSETS / "script.txt").read_text("utf-8").replace("VERSION", __version__),
            *functions,
            *tables.definitions,
            "\n".join(['if __name__ == "__main__":', *runs, ""]),
        ]
    )


def _lines(response: Response, tables: _Tables) -> Iterator[str]:
    analysis = response.analysis
    yield f"measured = data = {tables.source(analysis.raw)}"
    yield f"show({response.label!r}, *{list(analysis.raw.notes)!r})"
    options = analysis.options
    if options.transformation != "none":
        yield f"data = ks.transform(measured, {options.transformation!r}, power={options.power!r})"
    for answer in response.answers:
        yield ""
        yield from _question(answer, analysis, tables)
    if not response.has_walk:
        return
    shown = {table.name for section in walk(response) for table in section.tables}
    yield ""
    yield f"scale = {_scale(Scale.of(analysis))}"
    if "anova" in analysis.calls:
        yield from _anova(analysis, shown)
    if "trend" in analysis.calls:
        yield _recorded(analysis, "trend")
        yield 'show("Growth curves", *trend.equations.values(), trend.coefficients, trend.tests)'
        yield 'show("Their changes", trend.changes, trend.stretches, scale=scale)'
    yield ""
    for name, (title, printed) in _CHECKS.items():
        if name in analysis.calls:
            yield _recorded(analysis, name)
            yield f"show({title!r}, {printed.format(name)})"


def _question(answer: Answer, analysis: Analysis, tables: _Tables) -> Iterator[str]:
    if not answer.is_answered:
        yield f"show({answer.heading!r}, {answer.verdict.text!r})"
        return
    yield f"scale = {_scale(answer.scale)}"
    for call in answer.calls:
        yield f"answer = {_call(call, analysis, tables)}"
        at = call.keywords.get("at")
        title = f"{answer.heading} At {at}" if at else answer.heading
        result = "answer" if call.compare else "answer.table, *answer.notes"
        steps = "" if call.compare else f", steps={answer.steps!r}"
        yield f"show({title!r}, {result}, scale=scale{steps})"
        if call is answer.calls[0] and call.function == "time_test":
            yield 'show("The series that was tested", answer.series, answer.diagnostics)'


def _call(call: Call, analysis: Analysis, tables: _Tables) -> str:
    inputs = ["data" if x is analysis.data else tables.source(x) for x in call.inputs]
    text = f"ks.{call.function}({', '.join([*inputs, *_keywords(call.keywords, tables)])})"
    return f"{text}.compare({', '.join(_keywords(call.compare, tables))})" if call.compare else text


def _anova(analysis: Analysis, shown: set[str]) -> Iterator[str]:
    """The test that gives the verdict comes first, and the other corrections last."""
    yield _recorded(analysis, "anova")
    yield 'show("Analysis of variance", anova.tests, *anova.notes)'
    factor, *by = effect = analysis.effect()
    optional = {
        "means": f"marginal_means({effect!r})",
        "pairwise": f"pairwise({factor!r}, {by!r})",
        "slopes": "slopes",
    }
    calls = {"effect_sizes()": None} | verdicts.calls(analysis)
    calls |= {optional[name]: None for name in optional if name in shown}
    for call, level in calls.items():
        scale = "scale" if level is None else f"scale.at{tuple(level)!r}"
        yield f"show({call!r}, anova.{call}, scale={scale})"
    yield 'show("Plain means of the values", *plain_means(data), scale=scale)'
    yield 'show("Every correction", anova.table)'


def _recorded(analysis: Analysis, name: str) -> str:
    function, keywords = analysis.calls[name]
    given = "".join(f", {key}={value!r}" for key, value in keywords.items() if value is not None)
    return f"{name} = ks.{function}(data{given})"


def _keywords(keywords: Mapping[str, Any], tables: _Tables) -> list[str]:
    return [f"{key}={tables.source(value)}" for key, value in keywords.items() if value is not None]


def _scale(scale: Scale) -> str:
    if scale.kind == "none":
        return "None"
    centre = "None" if scale.kind == "log" else repr(scale.typical)
    return f"Scale(lambda x: {scale.formula('x')}, centre={centre})"


class _Tables:
    """The data that the script carries. Each table is written once, as a function."""

    def __init__(self) -> None:
        self.definitions: list[str] = []
        self._names: dict[str, str] = {}

    def source(self, value: object) -> str:
        """An expression that gives `value`."""
        if isinstance(value, RepeatedMeasures):
            body = _measures_source(value)
        elif isinstance(value, pd.Series | pd.DataFrame):
            body = _pandas_source(value)
        else:
            return repr(value)
        if body not in self._names:
            self._names[body] = name = f"table_{len(self._names) + 1}"
            self.definitions.append(f"def {name}():\n{body}\n")
        return f"{self._names[body]}()"


def _measures_source(data: RepeatedMeasures) -> str:
    between = (
        f"{name!r}: pd.Categorical({[levels[i] for i in column]!r}, {list(levels)!r})"
        for (name, levels), column in zip(data.between.items(), data.membership.T, strict=True)
    )
    within = {name: list(levels) for name, levels in data.within.items()}
    covariates = {name: x.tolist() for name, x in data.covariates.items()}
    rows = data.values.reshape(data.n_units, -1).tolist()
    lines = [
        "# One line a unit, with the last factor changing fastest. A gap is nan.",
        'values = """',
        *(" ".join(map(repr, row)) for row in rows),
        '"""',
        "data = ks.RepeatedMeasures.from_array(",
        f"    np.array(values.split(), float).reshape({data.values.shape}),",
        f"    within={within!r},",
        f"    between={{{', '.join(between)}}},",
        f"    covariates={covariates!r},",
        f"    blocks={dict(data.blocks)!r},",
        '    missing="keep",',
        ")",
        f"data = replace(data, unit_name={data.unit_name!r}, value_name={data.value_name!r})",
        f"return replace(data, units={tuple(data.units)!r})",
    ]
    return "\n".join(f"    {line}" for line in lines)


def _pandas_source(table: pd.Series | pd.DataFrame) -> str:
    index = f"    index = pd.Index({list(map(str, table.index))!r}, name={table.index.name!r})\n"
    if isinstance(table, pd.Series):
        return f"{index}    return pd.Series({table.tolist()!r}, index)"
    columns = "".join(f"        {name!r}: {column.tolist()!r},\n" for name, column in table.items())
    return f"{index}    columns = {{\n{columns}    }}\n    return pd.DataFrame(columns, index)"
