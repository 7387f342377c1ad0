"""The main results as strict JSON, with null for what is not defined."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from kronsep_core.analysis.analysis import Analysis, attempt
from kronsep_core.report.export.sections import sections
from kronsep_core.stats.normality.check import INVARIANT

_TEST_KEYS = ["statistic", "pvalue", "pvalue_asymptotic"]
_COMPARISON_KEYS = (
    *("method", "statistic", "df", "pvalue", "pvalue_asymptotic", "penalty", "pvalue_se"),
    *("modified_statistic", "modified_pvalue", "kappa", "n_resamples"),
)


def json_summary(analysis: Analysis, others: Sequence[Analysis] = ()) -> str:
    """One response's results; with `others`, each one's under "responses" and its column's name."""
    summary = _summary(analysis)
    if others:
        summary = {"responses": {one.raw.value_name: _summary(one) for one in (analysis, *others)}}
    return json.dumps(_strict(summary), indent=1, allow_nan=False)


def _summary(analysis: Analysis) -> dict[str, Any]:
    data, parts = analysis.data, sections(analysis, full=False)
    normality, fit = attempt(analysis.normality), attempt(analysis.fit)
    test, anova = attempt(analysis.separability), attempt(analysis.anova)
    sign = test and attempt(analysis.sign_test)
    undefined = {name: dict.fromkeys(_TEST_KEYS) for name in (*INVARIANT, "royston")}
    summary: dict[str, Any] = {
        "design": {"n_units": data.n_units, "within": data.within, "between": data.between}
        | ({"n_missing": data.n_missing} if data.has_gaps else {})
        | ({"covariates": list(data.covariates)} if data.covariates else {}),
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
        "verdicts": {part.title: part.verdict.text for part in parts if part.verdict},
        "doubts": [{"kind": doubt.kind, "text": doubt.text} for doubt in data.doubts],
        "notes": list(dict.fromkeys(note for part in parts for note in part.notes)),
    }
    if analysis.options.trend and (curve := attempt(analysis.trend)):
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
