"""Several responses of one table, side by side."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pandas as pd

from kronsep_core.analysis.analysis import Analysis, attempt
from kronsep_core.analysis.effects import effects
from kronsep_core.report.parts.tables import Table
from kronsep_core.report.topics.anova.verdicts import verdict


def findings(analyses: Sequence[Analysis]) -> list[str]:
    """The ANOVA's verdict for each, and what testing several means."""
    found = [line for one in analyses if attempt(one.anova) for line in verdict(one).lines]
    return [
        *found,
        f"The p-values are not adjusted for the {len(analyses)} responses, so one just under "
        "0.05 may be chance.",
    ]


def summary(analyses: Sequence[Analysis]) -> Table:
    """A row for each test, and a column of p-values for each response."""
    columns = {}
    for analysis in analyses:
        checks: dict[str, Callable[[], Any]] = {"Normality": analysis.normality}
        checks["Separability"] = analysis.separability
        if analysis.conclusion() in ("spread", "rejected"):
            checks["Separability, by the sign test"] = analysis.sign_test
        results = {name: attempt(test) for name, test in checks.items()}
        column = {name: result.pvalue for name, result in results.items() if result}
        for effect in sorted(attempt(partial(effects, analysis)) or [], key=lambda e: e.row):
            column[f"Effect of {analysis.names.crossed(effect.names)}"] = effect.p
        label = analysis.names[analysis.data.value_name].label
        label = analysis.data.value_name if f"{label}, p" in columns else label
        columns[f"{label}, p"] = column
    frame = pd.DataFrame(columns, dtype=float).rename_axis("Test").reset_index()
    return Table("responses", "All responses", frame, frozenset(columns))
