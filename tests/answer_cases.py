"""The made-up tables in tests/cases/answers, whose right answers are known."""

import re
from pathlib import Path

import pandas as pd

import kronsep_core as ks
from kronsep_core.analysis.analysis import Analysis
from kronsep_core.project.options import Options

CASES = Path(__file__).parent / "cases" / "answers"
_GROUPS, _COVARIATES = ("treatment", "site", "grp"), ("age", "dbh")


def case(name, *, without=(), **choices):
    """The analysis of one table. Its first column is the unit, and its last the response."""
    table = pd.read_csv(CASES / f"{name}.csv").drop(columns=list(without))
    unit, *others, value = table.columns
    data = ks.RepeatedMeasures.from_long(
        table,
        unit=unit,
        value=value,
        within=[column for column in others if column not in _GROUPS + _COVARIATES],
        between=[column for column in others if column in _GROUPS],
        covariates=[column for column in others if column in _COVARIATES],
        missing="keep",
    )
    return Analysis(data, Options(**{"n_resamples": 39 if data.has_gaps else 199, **choices}))


def numbers(pattern, text):
    """The numbers that stand in `text` where `pattern`, a regular expression, has a #."""
    found = re.search(pattern.replace("#", r"([−+]?\d[\d,]*(?:\.\d+)?)"), text)
    assert found, f"{pattern!r} is not in {text!r}"
    return [float(x.replace("−", "-").replace(",", "")) for x in found.groups()]
