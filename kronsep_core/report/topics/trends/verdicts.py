"""What the growth curves say, in plain sentences. The manual's page on verdicts has the rules."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from kronsep_core.analysis.analysis import Analysis
from kronsep_core.analysis.question_series import are_years, time_columns
from kronsep_core.report.parts.amounts import Estimate
from kronsep_core.report.parts.courses import Course
from kronsep_core.report.parts.verdicts import Verdict, blocks, units
from kronsep_core.report.parts.wording import Wording, sentence
from kronsep_core.report.topics import assumptions
from kronsep_core.report.topics.trends import tables
from kronsep_core.stats.describe import curves
from kronsep_core.stats.growth.hypotheses import GROUPS_DIFFER, LACK_OF_FIT
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.text import count, listing, p_equals

TESTS = {LACK_OF_FIT: "Lack of fit", GROUPS_DIFFER: "The difference between the groups' curves"}
_MOST_FACTORS, _MOST_GROUPS, _MOST_EQUATIONS = 2, 4, 3
_NEXT_SHAPE = {0: "a straight line", 1: "a quadratic", 2: "a cubic"}


def verdict(analysis: Analysis) -> Verdict:
    """How each group's curve runs, then whether the groups differ and the curves fit."""
    tests = _tests(analysis)
    if is_misleading(analysis):
        misfit = (
            f"These curves do not describe the means ({p_equals(tests[LACK_OF_FIT])} for lack of "
            "fit), so their slopes would mislead."
        )
        lines = [misfit, _observed(analysis), _remedy(analysis), covariance(analysis)]
        return Verdict.of(lines, caution=True)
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
    findings = [*changes(analysis, _MOST_FACTORS), checked, reach(analysis), blocks(analysis)]
    findings.append(covariance(analysis))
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


def covariance(analysis: Analysis) -> str:
    """The pattern of correlation that the intervals assume; empty if they assume none."""
    used = analysis.trend_model()
    if all(kind == "unstructured" for _, kind in used):
        return ""
    assumed = (
        f"the intervals assume the covariance “{analysis.names.inside(analysis.trend().label)}”"
    )
    if used == analysis.options.trend_model:
        return sentence(assumed)
    return f"With {units(analysis.data)}, an unstructured covariance has no estimate, so {assumed}."


def reach(analysis: Analysis) -> str:
    """That a curve in time describes the times that were measured; empty if none runs in time."""
    curved = set(analysis.trend().changes["factor"])
    if curved.isdisjoint(time_columns(analysis.data)):
        return ""
    return f"These are curves of {these_times(analysis)} only, and no test of a lasting trend."


def these_times(analysis: Analysis) -> str:
    """ "these years" or "these dates"; empty where no repeated factor is time."""
    levels = analysis.data.within
    factors = [name for name in time_columns(analysis.data) if name in levels]
    if not factors:
        return ""
    return "these years" if are_years(factors[0], levels[factors[0]]) else "these dates"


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
    by_group = rows.groupby("group", sort=False)
    courses = {str(group): _course(analysis, words, own) for group, own in by_group}
    is_wave, closing = analysis.wave(factor) is not None, []
    if len(courses) > _MOST_GROUPS:
        courses, rest = _few_of_many(words, courses, is_wave=is_wave)
        closing.append(rest)
    others = listing(words.names[name].noun for name in data.within if name != factor)
    averaged = f", averaged over {others}" if others else ""
    turning = is_wave or any(len(course.differences) > 1 for course in courses.values())
    if data.between and not turning and not words.scale.is_power:
        clauses = [_end_to_end(words, courses)]
    else:
        clauses = []
        for group, course in courses.items():
            text = course.rises_and_falls()
            if is_wave:
                text = course.extremes() if course.differences[0].is_clear else course.no_pattern()
            clauses.append(f"{words.group(group, at=True)}, {text}" if data.between else text)
    closing += _exceptions(analysis, courses)[:1]
    return [*(words.adjusted_sentence(clause + averaged) for clause in clauses), *closing]


def _few_of_many(
    words: Wording, courses: Mapping[str, Course], *, is_wave: bool
) -> tuple[dict[str, Course], str]:
    """The groups to tell, and a sentence on the rest.

    They are those with the highest and the lowest change from end to end, and then those that turn
    most, since the ends say little about them.
    """

    def net(group: str) -> float:
        first, *_, last = (mean.value for mean in courses[group].means)
        return words.scale.change(last - first, about=(first + last) / 2)

    def turn(group: str) -> float:
        return min(abs(step.value) for step in courses[group].differences)

    ends = max(courses, key=net), min(courses, key=net)
    turning = [group for group, course in courses.items() if len(course.differences) > 1]
    told = list(dict.fromkeys([*ends, *sorted(turning, key=turn, reverse=True)]))[:_MOST_GROUPS]
    n_others, n_turning = len(courses) - len(told), len(set(turning) - set(told))
    noun = words.names[courses[told[0]].factor].noun
    span = f"Around the cycle of {noun}" if is_wave else f"From end to end along {noun}"
    others = f"the other {n_others:,} groups change" if n_others > 1 else "the other group changes"
    first, second = (words.group(group, at=True) for group in ends)
    rest = f"{span}, {others} by an amount between that {first} and that {second}"
    if n_turning:
        rest += f", with a turn on the way in {count(n_turning, 'group')}"
    return {group: courses[group] for group in told}, f"{rest}."


def _course(analysis: Analysis, words: Wording, rows: pd.DataFrame) -> Course:
    """One curve's stretches; or its change from end to end, where that hides no clear stretch."""
    factor, group = rows.iloc[0][["factor", "group"]]
    steps = _estimates(rows, "change", "lower", "upper")
    if len(steps) > 1:
        table = analysis.trend().changes
        own = table[(table["factor"] == factor) & (table["group"] == group)]
        (whole,) = _estimates(own, "change", "lower", "upper")
        way = whole.value if whole.is_clear else 0
        if all(step.value * way > 0 for step in steps if step.is_clear):
            rows, steps = own, [whole]
    means = _estimates(rows[:1], "start", "start_lower", "start_upper")
    means += _estimates(rows, "end", "end_lower", "end_upper")
    levels = [rows["first"].iloc[0], *rows["last"]]
    return Course(words, factor, levels, means, steps, bool(rows["picked"].iloc[0]))


def _estimates(rows: pd.DataFrame, *columns: str) -> list[Estimate]:
    return [Estimate(*row) for row in rows[list(columns)].to_numpy(float).tolist()]


def _end_to_end(words: Wording, courses: Mapping[str, Course]) -> str:
    """ "from 1 m to 9 m, oxygen falls by 4 in the south (…) and by 2 in the north (…)"."""
    clauses, verb_before = [], ""
    largest_first = sorted(courses, key=lambda group: -abs(courses[group].differences[0].value))
    for group in largest_first:
        amount, where = words.amount(*courses[group].differences[0]), words.group(group, at=True)
        verb = amount.way("rises", "falls") if amount.is_clear else "shows no clear change"
        again = "" if verb == verb_before else f"{verb} "
        if amount.is_clear:
            clauses.append(f"{again}by {amount.size} {where} {amount.interval()}")
        else:
            clauses.append(f"{again}{where} {courses[group].unclear()}")
        verb_before = verb
    return f"{courses[largest_first[0]].from_to()}, {words.response.noun} {listing(clauses)}"


def _exceptions(analysis: Analysis, courses: Mapping[str, Course]) -> list[str]:
    """Where an average over the other factors hides sizeable changes of both signs."""
    found = []
    for group, course in courses.items():
        words = course.words
        for i, step in enumerate(course.differences):
            levels = course.levels[i], course.levels[i + 1]
            cells = curves.opposite_changes(analysis.trend(), course.factor, group, levels)
            if cells and min(abs(cell.change) for cell in cells) > step.width:
                falls, rises = (words.at_all(cell.levels) for cell in cells)
                whose = f" {words.group(group, at=True)}" if words.between else ""
                found.append(
                    f"That average hides opposite courses: {course.from_to(i)}, the curve{whose} "
                    f"rises {rises} but falls {falls}."
                )
    return found


def _observed(analysis: Analysis) -> str:
    """What the measured means do along the factor that the curves miss most."""
    words, factor = Wording.of(analysis), curves.most_missed(analysis.trend())
    found = []
    for group, (lowest, highest) in curves.extreme_levels(analysis.data, factor).items():
        text = f"highest {words.at(factor, highest)} and lowest {words.at(factor, lowest)}"
        found.append(f"{text} {words.group(group, at=True)}" if words.between else text)
    return f"The measured means are {'; '.join(found[:_MOST_GROUPS])}."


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
    if factor in time_columns(analysis.data):
        return f"Means in time seldom lie on a smooth curve, but {curve} in {noun} bends more."
    return f"Along {noun}, {curve} can follow a bend, and free levels follow every mean."


def _tests(analysis: Analysis) -> dict[str, float]:
    table = analysis.trend().tests
    return dict(zip(table["test"], table["p"], strict=True))
