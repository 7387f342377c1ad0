"""What the growth curves say, in plain sentences. The manual's page on verdicts has the rules."""

from __future__ import annotations

from typing import Any

import pandas as pd

from kronsep_core.analysis.analysis import Analysis
from kronsep_core.analysis.cycles import is_time
from kronsep_core.report.parts.amounts import PICKED, Estimate
from kronsep_core.report.parts.verdicts import Verdict
from kronsep_core.report.parts.wording import Wording
from kronsep_core.report.topics import assumptions
from kronsep_core.report.topics.trends import tables
from kronsep_core.stats.describe import curves
from kronsep_core.stats.growth.hypotheses import GROUPS_DIFFER, LACK_OF_FIT
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.text import count, listing, p_equals

TESTS = {LACK_OF_FIT: "Lack of fit", GROUPS_DIFFER: "The difference between the groups' curves"}
_MOST_FACTORS, _MOST_GROUPS, _MOST_EQUATIONS = 2, 4, 4
_NEXT_SHAPE = {0: "a straight line", 1: "a quadratic", 2: "a cubic"}

Stretch = Any  # a row of GrowthCurve.stretches, as `itertuples` gives it


def verdict(analysis: Analysis) -> Verdict:
    """How each group's curve runs, then whether the groups differ and the curves fit."""
    tests = _tests(analysis)
    if is_misleading(analysis):
        misfit = (
            f"These curves do not describe the means ({p_equals(tests[LACK_OF_FIT])} for lack of "
            "fit), so their slopes would mislead."
        )
        return Verdict.of([misfit, _observed(analysis), _remedy(analysis)], caution=True)
    checks, warnings = [], assumptions.unshared_covariates(analysis)
    if GROUPS_DIFFER in tests:
        differ = "differ" if tests[GROUPS_DIFFER] <= ALPHA else "do not clearly differ"
        groups = listing(analysis.names[name].noun for name in analysis.data.between)
        checks.append(f"{differ} with {groups} ({p_equals(tests[GROUPS_DIFFER])})")
    if LACK_OF_FIT not in tests:
        checks.append("pass through every mean" if curves.is_saturated(analysis.trend()) else "")
    elif tests[LACK_OF_FIT] <= ALPHA:
        misfit = f"The curves miss part of the pattern ({p_equals(tests[LACK_OF_FIT])})."
        warnings.append(f"{misfit} {_remedy(analysis)}")
    else:
        checks.append(f"show no clear lack of fit ({p_equals(tests[LACK_OF_FIT])})")
    checked = f"The curves {', and '.join(filter(None, checks))}." if any(checks) else ""
    findings = [*changes(analysis, _MOST_FACTORS), checked, reach(analysis)]
    return Verdict.of(findings, warnings).doubted_by(assumptions.of_the_data(analysis))


def paragraph(analysis: Analysis) -> list[str]:
    """The sentences for a paper: every curve's course and, if they are few, the equations."""
    if is_misleading(analysis):
        return ["The growth curves did not describe the means."]
    found = ["The growth curves give these changes.", *changes(analysis), reach(analysis)]
    equations = tables.written(analysis, slopes=False)
    if len(equations) <= _MOST_EQUATIONS:
        named = [f"{text} ({name})" for name, text in equations.items()]
        found.append(f"The fitted mean was {listing(named if named[1:] else equations.values())}.")
        found += tables.legend(analysis)
    return [text for text in found if text]


def is_misleading(analysis: Analysis) -> bool:
    """Whether the curves clearly lack fit, and leave over half of the means' variation."""
    return _tests(analysis).get(LACK_OF_FIT, 1) <= ALPHA and curves.misses_most(analysis.trend())


def reach(analysis: Analysis) -> str:
    """That a curve in time describes the times that were measured; empty if none runs in time."""
    curved = set(analysis.trend().changes["factor"]) - set(analysis.harmonics())
    timed = [
        name for name in analysis.data.within if name in curved and is_time(analysis.data, name)
    ]
    if not timed:
        return ""
    times = "years" if "year" in analysis.names[timed[0]].noun.lower() else "times"
    return f"These are curves of these {times} only: alone they do not show a lasting trend."


def changes(analysis: Analysis, most_factors: int | None = None) -> list[str]:
    """The course of the curves along each factor: the clear changes first, by their size."""
    words, table = Wording.of(analysis), analysis.trend().stretches
    if table.empty:
        return [f"The fitted {words.response.noun} follows no curve, since no factor has a degree."]

    def weight(rows: pd.DataFrame) -> tuple[bool, float]:
        return (rows["lower"] * rows["upper"] > 0).any(), rows["change"].abs().max()

    factors = sorted((rows for _, rows in table.groupby("factor")), key=weight, reverse=True)
    return [line for rows in factors[:most_factors] for line in _along(analysis, words, rows)]


def _along(analysis: Analysis, words: Wording, rows: pd.DataFrame) -> list[str]:
    """The sentences on one factor: one for each group, or one for all if none of them turns."""
    data, factor = analysis.data, rows["factor"].iloc[0]
    courses = [_course(analysis, own) for _, own in rows.groupby("group", sort=False)]
    closing = []
    if len(courses) > _MOST_GROUPS:
        by_change = sorted(courses, key=lambda course: sum(part.change for part in course))
        courses, others = [by_change[-1], by_change[0]], count(len(courses) - 2, "group")
        noun = words.names[factor].noun
        closing = [f"Along {noun}, the other {others} change by amounts between these two."]
    others = listing(words.names[name].noun for name in data.within if name != factor)
    averaged = f", averaged over {others}" if others else ""
    is_wave = factor in analysis.harmonics() and analysis.options.trend != "surface"
    turning = is_wave or any(len(course) > 1 for course in courses)
    if data.between and not turning and not words.scale.is_power:
        clauses = [_end_to_end(words, [course[0] for course in courses])]
    else:
        tell = _wave if is_wave else _rises_and_falls
        starts = (f"{words.group(c[0].group, at=True)}, " if data.between else "" for c in courses)
        clauses = [start + tell(words, c) for start, c in zip(starts, courses, strict=True)]
    found = [words.adjusted_sentence(clause + averaged) for clause in clauses]
    exception = _exception(analysis, words, courses)
    return [*found, *closing, exception] if exception else [*found, *closing]


def _course(analysis: Analysis, rows: pd.DataFrame) -> list[Stretch]:
    """One curve's stretches; or its change from end to end, where that hides no clear stretch."""
    parts = list(rows.itertuples())
    if len(parts) == 1:
        return parts
    table = analysis.trend().changes.set_index(["factor", "group"])
    whole = table.loc[parts[0].factor, parts[0].group]
    clear_sign = whole["change"] if whole["lower"] * whole["upper"] > 0 else 0
    if any(_change(part).is_clear and part.change * clear_sign <= 0 for part in parts):
        return parts
    end = {key: getattr(parts[-1], key) for key in ("end", "end_lower", "end_upper")}
    return [parts[0]._replace(**whole, **end, picked=False)]


def _change(part: Stretch) -> Estimate:
    return Estimate(part.change, part.lower, part.upper)


def _means(course: list[Stretch]) -> list[Estimate]:
    first = Estimate(course[0].start, course[0].start_lower, course[0].start_upper)
    return [first, *(Estimate(part.end, part.end_lower, part.end_upper) for part in course)]


def _unclear(words: Wording, part: Stretch) -> str:
    amount = words.amount(*_change(part), about=(part.start + part.end) / 2)
    return f"(95% CI {amount.signed()}, {PICKED})" if part.picked else f"(95% CI {amount.signed()})"


def _from_to(words: Wording, part: Stretch) -> str:
    return f"from {words.level(part.factor, part.first)} to {words.level(part.factor, part.last)}"


def _end_to_end(words: Wording, parts: list[Stretch]) -> str:
    """ "From 1 m to 9 m, oxygen falls by 4 in the south (…) and by 2 in the north (…)"."""
    clauses, verb_before = [], ""
    for part in sorted(parts, key=lambda part: -abs(part.change)):
        amount, where = words.amount(*_change(part)), words.group(part.group, at=True)
        verb = amount.way("rises", "falls") if amount.is_clear else "shows no clear change"
        again = "" if verb == verb_before else f"{verb} "
        if amount.is_clear:
            clauses.append(f"{again}by {amount.size} {where} {amount.interval()}")
        else:
            clauses.append(f"{again}{where} {_unclear(words, part)}")
        verb_before = verb
    return f"{_from_to(words, parts[0])}, {words.response.noun} {listing(clauses)}"


def _rises_and_falls(words: Wording, course: list[Stretch]) -> str:
    """ "Oxygen rises from 7 in 2010 to a peak of 14 in 2013, by 7 (…), then falls to …"."""
    told = words.changes(_means(course), [_change(p) for p in course], picked=course[0].picked)
    clear, clauses = [_change(part).is_clear for part in course], []
    for i, (part, change) in enumerate(zip(course, told, strict=True)):
        if not clear[i]:
            clauses.append(f"shows no clear change {_from_to(words, part)} {_unclear(words, part)}")
            continue
        start = f" from {change.start} {words.at(part.factor, part.first)}"
        end = f"{change.end} {words.at(part.factor, part.last)}"
        if i > 0 and clear[i - 1]:
            start = ""
        if i + 1 < len(course) and clear[i + 1]:
            end = f"a {change.amount.way('peak', 'low')} of {end}"
        verb = change.amount.way("rises", "falls")
        clauses.append(f"{verb}{start} to {end}, by {change.size()}")
    return f"{words.response.noun} {', then '.join(clauses)}"


def _wave(words: Wording, course: list[Stretch]) -> str:
    (part,), subject = course, words.response.noun
    if not _change(part).is_clear:
        wave = f"no clear wave with {words.names[part.factor].noun}"
        largest = f"{_from_to(words, part)} {_unclear(words, part)}"
        return f"{subject} shows {wave}: its largest change is {largest}"
    lowest, highest = _means(course)
    change = words.change(lowest, highest, _change(part), picked=True)
    return (
        f"{subject} is highest {words.at(part.factor, part.last)} ({change.end}) and lowest "
        f"{words.at(part.factor, part.first)} ({change.start}), a difference of {change.size()}"
    )


def _exception(analysis: Analysis, words: Wording, courses: list[list[Stretch]]) -> str:
    """That an average over other factors hides changes of both signs; empty if none does."""
    for part in (part for course in courses for part in course):
        levels = part.first, part.last
        found = curves.opposite_changes(analysis.trend(), part.factor, part.group, levels)
        if found and min(-found[0].change, found[1].change) > _change(part).width / 2:
            falls, rises = (words.at_all(cell.levels) for cell in found)
            whose = f" {words.group(part.group, at=True)}" if words.between else ""
            return (
                f"That average hides opposite courses: {_from_to(words, part)}, the curve{whose} "
                f"rises {rises} but falls {falls}."
            )
    return ""


def _observed(analysis: Analysis) -> str:
    """What the measured means do along the factor that the curves miss most."""
    words, factor = Wording.of(analysis), curves.most_missed(analysis.trend())
    found = []
    for group, (lowest, highest) in curves.extreme_levels(analysis.data, factor).items():
        whose = f" {words.group(group, at=True)}," if words.between else ""
        found.append(
            f"{whose} highest {words.at(factor, highest)} and lowest {words.at(factor, lowest)}"
        )
    return f"The measured means are{';'.join(found[:_MOST_GROUPS])}."


def _remedy(analysis: Analysis) -> str:
    """What would follow the means better, along the factor where they are missed most."""
    factor = curves.most_missed(analysis.trend())
    noun, degree = analysis.names[factor].noun, analysis.degrees()[factor]
    if analysis.options.trend in ("surface", "constant"):
        return f"A curve for each factor can follow {noun} more closely."
    if factor in analysis.harmonics():
        return f"More waves along {noun}, or free levels, follow the means more closely."
    degree = min(degree.values()) if isinstance(degree, dict) else degree
    curve = _NEXT_SHAPE.get(degree, "a higher degree")
    if is_time(analysis.data, factor):
        return f"That is usual in time, but along {noun} {curve} can follow a bend."
    return f"Along {noun}, {curve} can follow a bend, and free levels follow every mean."


def _tests(analysis: Analysis) -> dict[str, float]:
    table = analysis.trend().tests
    return dict(zip(table["test"], table["p"], strict=True))
