"""The page of docs/validation/ on data with gaps whose errors are not normal."""

from validation import real_data as study
from validation import real_data_page as page

INTRODUCTION = f"""\
# Gaps with heavy tails or skew

The percent of {page.RUNS:,} simulated data sets in which a true hypothesis is rejected at 5%, and
the percent of 95% intervals that cover. A standard error is 0.7. The designs and columns are those
of [Gaps](gaps.md), and the errors those of [Unequal groups](groups.md).

| Gaps | Errors | The verdict | Greenhouse-Geisser | Intervals cover | Separability |
|---|---|---|---|---|---|"""


def lines():
    yield INTRODUCTION
    cases = {name: study.GAPS[name] for name in ("15% missing", "30% missing", "Young trees")}
    for start, shares in page.run_all(study.gaps_run, cases, study.ERRORS):
        separability = page.percent(shares["assumption", "separability"], 3, 7)
        yield f"{start} {page.anova_cells(shares)} | {separability} |"
