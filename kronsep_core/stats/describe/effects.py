"""F and its degrees of freedom under one correction of an ANOVA's table."""

import pandas as pd

from kronsep_core.stats.anova.sizes import Size as Size
from kronsep_core.stats.anova.verdict import tests_by


def f_tests(table: pd.DataFrame, correction: str) -> tuple[pd.Series, pd.Series, pd.Series]:
    tests = tests_by(table, correction)
    return tests["F"], tests["df"], tests["error_df"]
