"""The Lab's tables: our values with their Monte Carlo errors, beside the printed ones."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from kronsep_core.report.lab.printed import PrintedNulls
from kronsep_core.report.parts.verdicts import METHODS
from kronsep_core.stats.inference.compare import LEVELS
from kronsep_core.studies.anova import AnovaResult
from kronsep_core.studies.estimators import Accuracy, EstimatorResult
from kronsep_core.studies.growth import GrowthResult
from kronsep_core.studies.plan import PowerCurve
from kronsep_core.studies.separability import SeparabilityResult

SEPARABILITY_TESTS = {
    "chi2": "Plain χ²",
    "modified": "Modified",
    "monte_carlo": "Monte Carlo",
    "sign": "Sign",
    "both": "Both",
}
ANOVA_TESTS = {
    "none": "No correction",
    "gg": "Greenhouse-Geisser",
    "hf": "Huynh-Feldt",
    "separable": "Separable",
    "pooled": "Pooled errors",
    "welch": "Welch-type",
}

# A cell that is a pair holds a value and its Monte Carlo error.
Row = dict[str, object]


class StudyTable(NamedTuple):
    """`shown` is text such as "79.4 ± 0.4"; `numbers` has the errors in columns of their own."""

    shown: pd.DataFrame
    numbers: pd.DataFrame


def _with_error(value: float, error: float | None) -> str:
    """Such as 79.40 ± 0.35: the error to two digits, and the value to the same place."""
    if math.isnan(value):
        return ""
    if not error:
        return f"{value:.3g}"
    places = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{places}f} ± {error:.{places}f}"


def critical_values_table(
    results: Mapping[int, SeparabilityResult], printed: PrintedNulls
) -> StudyTable:
    rows = []
    for k, result in results.items():
        row: Row = {"Units": k}
        for level, theirs in zip(LEVELS, printed.nulls.get(k, [None] * 3), strict=False):
            row[f"{level:.0%} limit"] = (
                result.critical_values[level],
                result.critical_values_se[level],
            )
            row[f"{level:.0%} printed"] = theirs
        rows.append(row)
    return _table(rows)


def penalties_table(
    results: Mapping[int, SeparabilityResult],
    printed: PrintedNulls,
    short: Mapping[int, float | None],
) -> StudyTable:
    """`short` holds the penalties on the thesis's degrees of freedom, where those differ."""
    rows = []
    for k, result in results.items():
        row: Row = {"Units": k, "Penalty": (result.penalty, result.penalty_se)}
        if k in short:
            row[f"Penalty on the thesis's {result.df - 1} df"] = short[k], result.penalty_se
        rows.append(row | {"Printed": printed.penalties.get(k)})
    return _table(rows)


def false_rejections_table(
    results: Mapping[int, SeparabilityResult], printed: PrintedNulls
) -> StudyTable:
    rows = []
    for k, result in results.items():
        row: Row = {"Units": k}
        for test, share in result.rejections.items():
            row[f"{SEPARABILITY_TESTS[test]} (%)"] = _percent(share, result.rejections_se[test])
            row.setdefault("Printed (%)", printed.nulls[k][-1] if k in printed.nulls else None)
        rows.append(row | {"Failed runs": result.n_failed})
    return _table(rows)


def accuracies(result: Accuracy) -> dict[str, tuple[float, float]]:
    """In the order of the printed values."""
    found = {
        "Bias": (result.bias, result.bias_se),
        "Dispersion": (result.dispersion, result.dispersion_se),
    }
    if isinstance(result, GrowthResult):
        found |= {f"Curves' {k.lower()}": x for k, x in accuracies(result.coefficients).items()}
    return found


def accuracy_table(
    results: Mapping[int, EstimatorResult | GrowthResult], printed: Mapping[int, Sequence[float]]
) -> StudyTable:
    rows = []
    for k, result in results.items():
        row: Row = {"Units": k}
        for (name, ours), theirs in zip(accuracies(result).items(), printed[k], strict=True):
            row |= {name: ours, f"{name}, printed": theirs}
        rows.append(row | {"Failed runs": result.n_failed})
    return _table(rows)


def biases(result: EstimatorResult) -> dict[str, tuple[float, float | None]]:
    """The first three are in the order of the printed values."""
    return {
        "Ergodic": (result.ergodic_bias, result.ergodic_bias_se),
        "Estimation": (result.estimation_bias, result.estimation_bias_se),
        "Fluctuation": (result.bias, result.bias_se),
        "Non-orthogonality": (result.non_orthogonality, None),
        "Pseudo-theoretical": (result.pseudo_theoretical_bias, None),
    }


def decomposition_table(
    results: Mapping[int, EstimatorResult],
    existence: Mapping[int, str],
    printed: Mapping[int, Sequence[float]],
) -> StudyTable:
    rows: list[Row] = []
    for k, estimate in existence.items():
        found = biases(results[k]) if k in results else {}
        failed = {"Failed runs": results[k].n_failed} if found else {}
        rows.append({"Units": k, "Estimate": estimate, **found, **failed})
        if k in printed:
            theirs = dict(zip(found, printed[k], strict=False))
            rows.append({"Units": k, "Estimate": "as printed", **theirs})
    return _table(rows)


def anova_table(result: AnovaResult, effects: Mapping[str, str]) -> StudyTable:
    rows: list[Row] = [{"Effect": name} for name in effects.values()]
    for row, effect in zip(rows, effects, strict=True):
        for test in result.rejections:
            pair = result.rejections.at[effect, test], result.rejections_se.at[effect, test]
            row[f"{ANOVA_TESTS[test]} (%)"] = _percent(*pair)
    return _table(rows)


def power_table(results: Mapping[int, AnovaResult], curve: PowerCurve, effect: str) -> StudyTable:
    return _table(
        [
            {
                "Units": k,
                "Power (%)": _percent(*curve.points[k]),
                "With Greenhouse-Geisser (%)": _percent(
                    result.rejections.at[effect, "gg"], result.rejections_se.at[effect, "gg"]
                ),
                "Failed runs": result.n_failed,
            }
            for k, result in results.items()
        ]
    )


def separability_power_table(
    results: Mapping[tuple[str, str, int], SeparabilityResult],
) -> StudyTable:
    return _table(
        [
            {
                "Departure": departure,
                "κ": (result.kappa, None),
                "Test": METHODS[method],
                "Units": k,
                "Power (%)": _percent(
                    result.rejections["monte_carlo"], result.rejections_se["monte_carlo"]
                ),
                "Failed runs": result.n_failed,
            }
            for (departure, method, k), result in results.items()
        ]
    )


def _percent(share: float, error: float) -> tuple[float, float]:
    return 100 * share, 100 * error


def _table(rows: Sequence[Row]) -> StudyTable:
    """Columns with nothing in them, such as values that no paper printed, are left out."""
    order = list(dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row))
    names = [name for name in order if any(row.get(name) is not None for row in rows)]
    shown = {name: [_text(row.get(name)) for row in rows] for name in names}
    numbers: dict[str, list[object]] = {}
    for name in names:
        cells = [row.get(name) for row in rows]
        pairs = [cell if isinstance(cell, tuple) else (cell, None) for cell in cells]
        numbers[name] = [value for value, _ in pairs]
        if any(error is not None for _, error in pairs):
            numbers[f"{name}, Monte Carlo error"] = [error for _, error in pairs]
    return StudyTable(pd.DataFrame(shown), pd.DataFrame(numbers))


def _text(cell: object) -> str:
    if isinstance(cell, tuple):
        return _with_error(*cell)
    if isinstance(cell, float):
        return f"{cell:.5g}"
    return "" if cell is None else f"{cell:,}" if isinstance(cell, int) else str(cell)
