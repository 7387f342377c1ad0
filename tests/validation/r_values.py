"""Kronsep's results beside those in r/values.csv, which r/values.R wrote."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import kronsep_core as ks

FOLDER = Path(__file__).parent / "r"
VERSIONS = (FOLDER / "versions.txt").read_text("utf-8").strip()
DESIGNS = pd.read_csv(FOLDER / "designs.csv", index_col="design", keep_default_na=False)
VALUES = pd.read_csv(FOLDER / "values.csv", dtype={"row": str})

_FEW = {"n_resamples": 9, "rng": 0}
_ITERATED = ("fit", "growth", "lines", "separability")


def compared(design, topic):
    """R's `value` and `ours` for each quantity, their `difference`, and whether it `agrees`.

    The difference is relative. R's optimisers stop sooner than the flip-flop does, so their results
    have a wider margin, and an entry of a factor counts as at least 1. R takes the second-order
    term of Mauchly's p-value differently, so that difference is absolute.
    """
    rows = VALUES[(VALUES["design"] == design) & (VALUES["topic"] == topic)]
    name, *options = topic.split()
    table = _TOPICS[name](_data(design), *options)
    ours = [float(table[column][row]) for row, column in rows[["row", "column"]].to_numpy()]
    iterated, mauchly = name in _ITERATED, rows["column"] == "mauchly_p"
    size = np.where(mauchly, 1, np.maximum(rows["value"].abs(), 1 if iterated else 1e-12))
    difference = (rows["value"] - ours).abs() / size
    margin = np.where(mauchly, 0.002, 1e-4 if iterated else 1e-7)
    margin[rows["column"] == "loglik"] = 1e-8
    return rows.assign(ours=ours, difference=difference, agrees=difference <= margin)


@cache
def _data(design):
    if design in ("lakes", "dental", "spruce"):
        return ks.example_data(design)
    file, *roles = DESIGNS.loc[design].items()
    return ks.RepeatedMeasures.from_long(
        ks.read_table(FOLDER / file[1]),
        unit="tree",
        value="value",
        missing="keep",
        **{role: names.split() for role, names in roles},
    )


_rm_anova = cache(ks.rm_anova)


def _anova(data):
    table = _rm_anova(data).table.set_index("effect")
    return table.assign(mauchly_p=table["mauchly_p_asymptotic"])


def _two_factors(data):
    return [*list(data.between)[:1], next(iter(data.within))]


def _labelled(table):
    return table.set_axis(["; ".join(labels).replace("−", "-") for labels in table.index])


def _means(data):
    return _labelled(_rm_anova(data).marginal_means(_two_factors(data), equal_var=True))


def _pairwise(data, factor):
    by = [name for name in _two_factors(data) if name != factor]
    return _labelled(_rm_anova(data).pairwise(factor, by, equal_var=True))


def _welch_pairs(data):
    return _labelled(_rm_anova(data).pairwise(*_two_factors(data)))


def _of_fit(fit):
    totals = {name: {"fit": getattr(fit, name)} for name in ("loglik", "scale", "n_parameters")}
    return totals | {name: _labelled(u.stack()) for name, u in fit.factors.items()}


def _fit(data, first="unstructured"):
    return _of_fit(ks.fit_separable(data, structure={next(iter(data.within)): first}))


def _growth(data):
    return _of_fit(ks.fit_growth_curve(data, dict.fromkeys(data.within, 1), **_FEW))


def _lines(data, structure):
    curve = ks.fit_growth_curve(data, dict.fromkeys(data.within, 1), structure=structure, **_FEW)
    terms = curve.coefficients.pivot(index="group", columns="term", values="estimate")
    return {**terms, "loglik": {"fit": curve.loglik}, "aic": {"fit": curve.aic}}


def _separability(data):
    test = ks.separability_test(data, **_FEW)
    return {"statistic": {"test": test.statistic}, "df": {"test": test.df}}


def _cells(data):
    return ks.normality_test(data, **_FEW).cells.rename(index=lambda i: str(i + 1))


_TOPICS = {
    "fit": _fit,
    "growth": _growth,
    "lines": _lines,
    "separability": _separability,
    "normality": lambda data: ks.normality_test(data, **_FEW).table,
    "cells": _cells,
    "anova": _anova,
    "welch": _anova,
    "welch_pairs": _welch_pairs,
    "means": _means,
    "pairwise": _pairwise,
}
