"""The pages of docs/validation/ on data with gaps, unequal groups and heavy tails."""

import math
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product

from validation import real_data as study

RUNS = 1000
# With gaps each data set needs several bootstraps, so the slower rows have fewer.
GAP_RUNS = {
    "15% missing": 290,
    "30% missing": 290,
    "Young trees": 290,
    "15% missing; groups of 6 and 18, spreads 2 : 1": 530,
    "15% missing; a covariate": 290,
    "15% missing; 3 groups in 6 blocks": 260,
    "16 × 3 cells, 20% missing": 100,
    "40 × 2 cells, 10% missing": 110,
}

GROUPS = f"""\
# Unequal groups and covariates

The percent of {RUNS:,} simulated data sets in which the ANOVA's verdict rejects a true hypothesis
at 5%, from the lowest effect to the highest, and the percent of 95% intervals that cover: for
means, for differences between levels and between groups. A standard error is 0.7. Figures outside
3 to 7, or 93 to 97, are **bold**. The design is 4 × 3, and 5 × 3 × 4 for the one group. With t₅
errors each unit has one scale for all its cells; skewed errors are χ² on 4 degrees of freedom.

| Groups | Errors | The verdict | Greenhouse-Geisser | Intervals cover |
|---|---|---|---|---|"""
GAPS = f"""\
# Gaps

The percent of simulated normal data sets in which a true hypothesis is rejected at 5%, each with
{study.RESAMPLES} resamples. "The verdict" is the ANOVA's, from the lowest effect to the highest.
"Intervals cover" is the percent of 95% intervals that cover, for means and for differences. The
last three columns are the verdicts on those assumptions. Figures outside 3 to 7, or 93 to 97, are
**bold**; read them with the row's standard error. For the first three rows,
[Gaps with heavy tails or skew](gaps_tails.md) has the ANOVA's figures from {RUNS:,} data sets.

There are two groups of 9 and 4 × 2 cells, unless the row says otherwise. Young trees have 6 × 2
cells, and three trees in four lack up to four of the six levels. The blocks have effects three
times as large as the errors. With 16 × 3 cells the first factor is [long](../methods/gaps.md). With
40 × 2 cells it has no unstructured estimate, so separability has no test. Where AR(1) or compound
symmetry stands in for a factor, both are wrong, because the levels differ in variance. The verdict
on separability needs two tests to reject, so it errs on the safe side. So does the test of equal
covariances with blocks, because the groups of a block share their residuals.

| Gaps | Data sets | Standard error | The verdict | Greenhouse-Geisser | Intervals cover \
| Separability | Normality | Equal covariances |
|---|---|---|---|---|---|---|---|---|"""
POWER = f"""\
# Power with gaps

The percent of {RUNS:,} simulated data sets in which a true effect is found, with 15% of the values
missing and with none. There are two groups of 9, 4 × 2 cells and normal errors.

| Effect | With gaps | Complete | The share kept |
|---|---|---|---|"""
TAILS = f"""\
# Heavy tails

The percent of {RUNS:,} simulated separable data sets in which separability is rejected at 5%. The
verdict needs both tests to reject, so it errs on the safe side. With "spread" the data are normal,
but each unit's standard deviation is log-normal with σ = 0.25.

| Design | Errors | Usual test | Sign test | The verdict |
|---|---|---|---|---|"""


def percent(share, low=0.0, high=100.0):
    text = f"{100 * share:.1f}"
    return text if low <= float(text) <= high else f"**{text}**"


def span(shares, *limits):
    return f"{percent(shares.min(), *limits)} to {percent(shares.max(), *limits)}"


def run_all(run, cases, errors):
    """Each case with each kind of error, on all cores: the start of its row, and its shares."""
    jobs = list(product(cases, errors))
    with ProcessPoolExecutor() as pool:
        futures = [
            pool.submit(study.shares, run, replace(cases[name], errors=kind), RUNS)
            for name, kind in jobs
        ]
        for (name, kind), future in zip(jobs, futures, strict=True):
            yield f"| {name if kind == errors[0] else ''} | {kind} |", future.result()


def anova_cells(shares):
    cells = span(shares["verdict"], 3, 7), span(shares["gg"]), span(shares["covers"], 93, 97)
    return " | ".join(cells)


def groups():
    yield GROUPS
    for start, shares in run_all(study.anova_run, study.GROUPS, study.ERRORS):
        yield f"{start} {anova_cells(shares)} |"


def gaps():
    yield GAPS
    cases = study.GAPS | study.MANY_LEVELS
    with ProcessPoolExecutor() as pool:
        futures = {
            name: pool.submit(study.shares, study.gaps_run, cases[name], n)
            for name, n in GAP_RUNS.items()
        }
        for name, future in futures.items():
            yield gap_row(name, future.result())


def gap_row(name, shares):
    n, rejected = GAP_RUNS[name], shares["assumption"]
    checks = (
        percent(rejected[check], 3, 7) if check in rejected else ""
        for check in ("separability", "normality", "equal")
    )
    error = percent(math.sqrt(0.05 * 0.95 / n))
    return f"| {name} | {n:,} | {error} | {anova_cells(shares)} | {' | '.join(checks)} |"


def power():
    shares = study.shares(study.power_run, study.POWER, RUNS).unstack(0)
    yield POWER
    for effect, name in {"g": "Group", "a": "Level", "g:a": "Group × level"}.items():
        cut, whole = shares.loc[effect, ["gaps", "complete"]]
        yield f"| {name} | {percent(cut)} | {percent(whole)} | {percent(cut / whole, 85, 200)} |"


def tails():
    yield TAILS
    errors = ("normal", "spread", *study.ERRORS[1:])
    for start, shares in run_all(study.separability_run, study.TAILS, errors):
        usual, sign, verdict = shares
        yield f"{start} {percent(usual)} | {percent(sign)} | {percent(verdict, 3, 7)} |"
