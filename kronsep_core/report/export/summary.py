"""The main results as strict JSON, with null for what is not defined."""

import json
import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from kronsep_core.analysis.analysis import Analysis, attempt
from kronsep_core.report.export.contents import Contents, Response
from kronsep_core.report.export.sections import questions, walk
from kronsep_core.report.questions.answer import Answer
from kronsep_core.stats.normality.check import INVARIANT

_TEST_KEYS = ["statistic", "pvalue", "pvalue_asymptotic"]
_COMPARISON_KEYS = (
    *("method", "statistic", "df", "pvalue", "pvalue_asymptotic", "penalty", "pvalue_se"),
    *("modified_statistic", "modified_pvalue", "kappa", "n_resamples"),
)


def json_summary(contents: Contents) -> str:
    """One response's results; with several, each one's under "responses" and its column's name."""
    summaries = {one.analysis.raw.value_name: _summary(one) for one in contents.responses}
    summary = {"responses": summaries} if len(summaries) > 1 else next(iter(summaries.values()))
    return json.dumps(_strict(summary), indent=1, allow_nan=False)


def _summary(response: Response) -> dict[str, Any]:
    data, parts = response.analysis.data, [*questions(response), *walk(response, full=False)]
    design = {"n_units": data.n_units, "within": data.within, "between": data.between}
    extras = {
        "n_missing": data.n_missing,
        "covariates": list(data.covariates),
        "blocks": list(data.blocks),
    }
    reasons = [answer.verdict.text for answer in response.answers if not answer.is_answered]
    return {
        **_answers(response.answers),
        "design": design | {key: value for key, value in extras.items() if value},
        **(_walk(response.analysis) if response.has_walk else {}),
        "verdicts": {part.title: part.verdict.text for part in parts if part.verdict},
        "doubts": [{"kind": doubt.kind, "text": doubt.text} for doubt in data.doubts],
        "notes": list(dict.fromkeys([*reasons, *(note for part in parts for note in part.notes)])),
    }


def _answers(answers: Sequence[Answer]) -> dict[str, list[dict[Hashable, Any]]]:
    """The rows of each kind of question that was asked, with the heading of their own."""
    tables = [(answer.kind, answer.heading, answer.rows) for answer in answers]
    for answer in answers:
        # A comparison along time without a control also asks about a step in years in general.
        steps = answer.calls[1:] if answer.kind == "comparison" else []
        tables += [("time", answer.heading, call.run().table) for call in steps]
    found: dict[str, list[dict[Hashable, Any]]] = {}
    for kind, heading, table in tables:
        found.setdefault(kind, []).extend(table.assign(question=heading).to_dict("records"))
    return found


def _walk(analysis: Analysis) -> dict[str, Any]:
    normality, fit = attempt(analysis.normality), attempt(analysis.fit)
    test, anova = attempt(analysis.separability), attempt(analysis.anova)
    sign = test and attempt(analysis.sign_test)
    undefined = {name: dict.fromkeys(_TEST_KEYS) for name in (*INVARIANT, "royston")}
    summary: dict[str, Any] = {
        "normality": normality.table[_TEST_KEYS].to_dict("index") if normality else undefined,
        "covariance": fit
        and {
            "scale": fit.scale,
            "factors": {name: u.to_numpy().tolist() for name, u in fit.factors.items()},
            "loglik": fit.loglik,
            "iterations": fit.iterations,
        },
        "separability": test
        and {key: getattr(test, key) for key in _COMPARISON_KEYS}
        | {"robust_pvalue": sign and sign.pvalue},
        "anova": anova.table.to_dict("records") if anova else [],
        "correction": anova and analysis.correction(),
        "effect_sizes": anova.effect_sizes().to_dict("records") if anova else [],
    }
    curve = attempt(analysis.trend) if analysis.options.trend else None
    if curve:
        tables = {
            name: getattr(curve, name).to_dict("records") for name in ("coefficients", "tests")
        }
        summary["trend"] = {"equations": curve.equations, "loglik": curve.loglik, **tables}
    return summary


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
