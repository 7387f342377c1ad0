"""The pages of docs/validation/ on data with gaps, unequal groups and heavy tails."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product

from validation import real_data as study

RUNS = 1000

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

As above, on {RUNS:,} data sets a row with {study.RESAMPLES} resamples each. There are two groups
of 9 unless stated, and 4 × 2 cells. Young trees have 6 × 2, and three in four lack up to four of
the six levels. Where an unstructured factor has no estimate, AR(1) or compound symmetry stands in,
and both are wrong here. The last two columns are the verdicts on those assumptions. That on
separability needs two tests to reject, so it errs on the safe side. That on normality takes the
groups to share one spread; where they do not, the page says that this is why it fails.

| Gaps | Errors | The verdict | Greenhouse-Geisser | Intervals cover | Separability | Normality |
|---|---|---|---|---|---|---|"""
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
    """Each case with each kind of error, on all cores."""
    jobs = [(name, kind) for name, kind in product(cases, errors) if _is_run(cases[name], kind)]
    with ProcessPoolExecutor() as pool:
        futures = [
            pool.submit(study.shares, run, replace(cases[name], errors=kind), RUNS)
            for name, kind in jobs
        ]
        for (name, kind), future in zip(jobs, futures, strict=True):
            yield f"| {name if kind == errors[0] else ''} | {kind} |", kind, future.result()


def _is_run(case, errors):
    """Gaps are slow, so where they meet something else the errors are normal."""
    plain = case.spreads == (1, 1) and not case.covariate
    return errors == "normal" or plain or not case.gaps


def _anova_cells(shares):
    cells = span(shares["verdict"], 3, 7), span(shares["gg"]), span(shares["covers"], 93, 97)
    return " | ".join(cells)


def groups():
    yield GROUPS
    for start, _, shares in run_all(study.anova_run, study.GROUPS, study.ERRORS):
        yield f"{start} {_anova_cells(shares)} |"


def gaps():
    yield GAPS
    for start, errors, shares in run_all(study.anova_run, study.GAPS, study.ERRORS):
        separability, normality = (percent(x, 3, 7) for x in shares["assumption"])
        normality = normality if errors == "normal" else ""
        yield f"{start} {_anova_cells(shares)} | {separability} | {normality} |"


def power():
    shares = study.shares(study.power_run, study.POWER, RUNS).unstack(0)
    yield POWER
    for effect, name in {"g": "Group", "a": "Level", "g:a": "Group × level"}.items():
        cut, whole = shares.loc[effect, ["gaps", "complete"]]
        yield f"| {name} | {percent(cut)} | {percent(whole)} | {percent(cut / whole, 85, 200)} |"


def tails():
    yield TAILS
    errors = ("normal", "spread", *study.ERRORS[1:])
    for start, _, shares in run_all(study.separability_run, study.TAILS, errors):
        usual, sign, verdict = shares
        yield f"{start} {percent(usual)} | {percent(sign)} | {percent(verdict, 3, 7)} |"
