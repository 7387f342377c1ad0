"""The questions that a project's data allow, each with first choices for the user to change."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from kronsep_core.analysis.question_data import has_chronology, response_choices
from kronsep_core.analysis.question_series import in_time_order, levels_of, time_columns
from kronsep_core.analysis.questions import Inquiry
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.data.names import POSITION
from kronsep_core.errors import KronsepError, NotEstimableError
from kronsep_core.project.questions import (
    ChronologyKind,
    ComparisonQuestion,
    DriverQuestion,
    Question,
    RelationQuestion,
    TimeQuestion,
)
from kronsep_core.stats.questions.unit_series import FEWEST_LEVELS
from kronsep_core.text import count

_MOST_LEVELS_UNASKED = 20  # of a depth or a height, whose every level gets an answer at first


def offers(inquiry: Inquiry) -> dict[type, Question | str]:
    """For each kind of question a new one, or the reason why these data allow none."""
    makers: dict[type, Callable[[], Question]] = {
        ComparisonQuestion: lambda: first_comparison(inquiry.subject().raw),
        TimeQuestion: lambda: _about_time(inquiry),
        DriverQuestion: lambda: _about_drivers(inquiry),
        RelationQuestion: lambda: _first_relation(inquiry),
    }
    found: dict[type, Question | str] = {}
    for kind, make in makers.items():
        try:
            found[kind] = make()
        except KronsepError as error:
            found[kind] = str(error)
    return found


def compared_factors(data: RepeatedMeasures) -> list[str]:
    """The factors whose levels can be compared, with time first."""
    times = [name for name in time_columns(data) if name in data.within]
    return list(dict.fromkeys([*times, *data.within, *data.between]))


def first_comparison(data: RepeatedMeasures, factor: str | None = None) -> ComparisonQuestion:
    """The last level of a factor against its first, among those that have the fewest gaps."""
    if data.n_units <= data.n_groups:
        raise NotEstimableError(
            "A comparison needs several trees or lakes in a group. For one series, ask about a "
            "step in time."
        )
    factor = factor or compared_factors(data)[0]
    levels = list(levels_of(data, factor))
    if factor in data.within:
        by_level = np.moveaxis(np.isnan(data.values), 1 + list(data.within).index(factor), 0)
        gaps = by_level.reshape(len(levels), -1).sum(axis=1)
        levels = [x for x, n in zip(levels, gaps, strict=True) if n <= np.sort(gaps)[1]]
    first, *_, last = levels
    return ComparisonQuestion(factor, [last], [first])


def long_times(data: RepeatedMeasures) -> list[str]:
    """The columns that are time, and have enough levels to be a sample."""
    return [name for name in time_columns(data) if len(levels_of(data, name)) >= FEWEST_LEVELS]


def first_trend(data: RepeatedMeasures, factor: str | None = None) -> TimeQuestion:
    """The trend along the data's time, by depth or height too where they have one."""
    if not time_columns(data):
        raise NotEstimableError("This needs a factor of years or dates, and these data have none.")
    if not long_times(data):
        name = time_columns(data)[0]
        raise NotEstimableError(
            f"This needs at least {FEWEST_LEVELS} years or dates, and “{name}” has "
            f"{count(len(levels_of(data, name)), 'level')}. More of them would help; more units "
            "would not."
        )
    places = [
        name
        for name, levels in data.within.items()
        if POSITION.search(name) and len(levels) <= _MOST_LEVELS_UNASKED
    ]
    return TimeQuestion(factor or long_times(data)[0], by=places[0] if places else "")


def halves(data: RepeatedMeasures, factor: str) -> tuple[list[str], list[str]]:
    """The later half of the times, and the earlier half."""
    times = in_time_order(data, factor)
    return times[len(times) // 2 :], times[: len(times) // 2]


def _about_time(inquiry: Inquiry) -> TimeQuestion:
    """About the open data; or about the chronology, where rings give no data along time."""
    try:
        return first_trend(inquiry.subject().raw)
    except KronsepError:
        if not has_chronology(inquiry.project):
            raise
    kind: ChronologyKind = "standard"
    return TimeQuestion(first_trend(inquiry.subject(kind).raw).factor, chronology=kind)


def _about_drivers(inquiry: Inquiry) -> DriverQuestion:
    trend = _about_time(inquiry)
    return DriverQuestion(trend.factor, chronology=trend.chronology)


def _first_relation(inquiry: Inquiry) -> RelationQuestion:
    data, names = inquiry.subject().raw, list(response_choices(inquiry.project))
    if len(names) < 2:
        raise NotEstimableError(
            "This needs a second response, measured in the same cells, and the table has none."
        )
    if data.n_units < 3:
        raise NotEstimableError("This needs at least three trees or lakes.")
    return RelationQuestion(names[0], "width_mm" if "width_mm" in names[1:] else names[1])
