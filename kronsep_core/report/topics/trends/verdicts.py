"""What the growth curves say, in plain sentences."""

from typing import Any

import pandas as pd

from kronsep_core.analysis.analysis import Analysis
from kronsep_core.report.parts.verdicts import Verdict
from kronsep_core.report.parts.wording import Wording, sentence
from kronsep_core.report.topics import assumptions
from kronsep_core.stats.describe import curves
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.text import listing, p_equals

_MISFIT, _GROUPS = "lack of fit", "groups differ"  # rows of GrowthCurve.tests
TESTS = {_MISFIT: "Lack of fit", _GROUPS: "The difference between the groups' curves"}


def verdict(analysis: Analysis) -> Verdict:
    """The two largest changes, then whether the groups differ and the curves fit."""
    tests, data = _tests(analysis), analysis.data
    misfit = tests.get(_MISFIT, 1) <= ALPHA
    remedy = "a more flexible curve" if analysis.harmonics() else "a higher degree"
    remedy = remedy if analysis.options.trend == "polynomial" else "another mean"
    if is_misleading(analysis):
        return Verdict(
            f"These curves do not describe the means ({p_equals(tests[_MISFIT])} for lack "
            f"of fit), so their slopes would mislead. Try {remedy}.",
            caution=True,
        )
    checks = []
    if _GROUPS in tests:
        differ = "differ" if tests[_GROUPS] <= ALPHA else "do not clearly differ"
        groups = listing(analysis.names[name].noun for name in data.between)
        checks.append(f"{differ} with {groups} ({p_equals(tests[_GROUPS])})")
    if _MISFIT not in tests:
        checks.append("pass through every mean")
    elif misfit:
        checks.append(f"miss part of the pattern ({p_equals(tests[_MISFIT])}), so try {remedy}")
    else:
        checks.append(f"show no clear lack of fit ({p_equals(tests[_MISFIT])})")
    sentences = [*changes(analysis)[:2], f"The curves {', and '.join(checks)}."]
    return Verdict(" ".join(sentences), misfit or bool(assumptions.of_the_data(analysis)))


def is_misleading(analysis: Analysis) -> bool:
    """Whether the curves clearly lack fit, and leave over half of the means' variation."""
    return _tests(analysis).get(_MISFIT, 1) <= ALPHA and curves.misses_most(analysis.trend())


def changes(analysis: Analysis) -> list[str]:
    """A sentence for each factor that has a curve: the clear changes first, by their size."""
    words, table = Wording.of(analysis), analysis.trend().changes
    if table.empty:
        return [f"The fitted {words.response.noun} follows no curve, since no factor has a degree."]

    def weight(rows: pd.DataFrame) -> tuple[bool, float]:
        return (rows["lower"] * rows["upper"] > 0).any(), rows["change"].abs().max()

    factors = sorted((rows for _, rows in table.groupby("factor")), key=weight, reverse=True)
    subjects = [words.response.noun, *["it"] * len(factors)]
    return [_change(analysis, words, *pair) for pair in zip(factors, subjects, strict=False)]


def _change(analysis: Analysis, words: Wording, rows: pd.DataFrame, subject: str) -> str:
    data, curve = analysis.data, analysis.trend()
    ordered = list(rows.sort_values("change", key=abs, ascending=False).itertuples())
    if len(ordered) > 2:
        ends = rows.loc[[rows["change"].idxmax(), rows["change"].idxmin()]]
        ordered = list(ends.sort_values("change", key=abs, ascending=False).itertuples())
    factor, first, last = rows.iloc[0][["factor", "first", "last"]]

    def told(row: Any, verb_before: str) -> tuple[str, str]:
        amount = words.amount(row.change, row.lower, row.upper)
        where = f" {words.group(row.group, at=True)}" if data.between else ""
        if not amount.is_clear:
            verb = "shows no clear change"
            return verb, f"{verb}{where} (95% CI {amount.signed()})"
        verb = amount.way("rises", "falls")
        again = "" if verb == verb_before else f"{verb} "
        return verb, f"{again}by {amount.size}{where} {amount.interval()}"

    verb, text = told(ordered[0], "")
    if len(ordered) > 1:
        text += f" and {told(ordered[1], verb)[1]}"
    if len(rows) > 2:
        text += f", with the other {'groups' if len(rows) > 3 else 'group'} in between"
    if factor not in analysis.harmonics() and (turn := curves.turning_point(curve, factor)):
        text += f", passing a {'peak' if turn[1] else 'low'} {words.at(factor, turn[0])}"
    return sentence(
        f"from {words.level(factor, first)} to {words.level(factor, last)}, {subject} {text}"
    )


def _tests(analysis: Analysis) -> dict[str, float]:
    table = analysis.trend().tests
    return dict(zip(table["test"], table["p"], strict=True))
