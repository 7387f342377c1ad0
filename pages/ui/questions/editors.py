"""The controls of each kind of question. Each appears only where the data give it a choice."""

import itertools
from functools import partial

import numpy as np
import streamlit as st

from kronsep_core.analysis import question_offers as offers
from kronsep_core.analysis.analysis import Analysis, attempt
from kronsep_core.analysis.names import guess
from kronsep_core.analysis.question_data import has_chronology, response_choices
from kronsep_core.analysis.question_series import are_years, in_time_order, levels_of
from kronsep_core.analysis.questions import Inquiry
from kronsep_core.project.questions import (
    ChronologyKind,
    ComparisonQuestion,
    DriverQuestion,
    Question,
    RelationQuestion,
    TimeQuestion,
)
from kronsep_core.report.parts.wording import level_name
from kronsep_core.report.questions.answer import TEMPERATURE_UNITS
from ui import state
from ui.questions import drivers, fields

_SUBJECTS = {"": "The data", "standard": "Standard chronology", "residual": "Residual chronology"}
_SHAPES = {"trend": "A steady trend", "step": "A step"}


def draw(inquiry: Inquiry, question: Question) -> None:
    row = st.container(horizontal=True, vertical_alignment="bottom", gap="xsmall")
    if isinstance(question, RelationQuestion):
        with row:
            _relation(inquiry, question)
    elif isinstance(question, ComparisonQuestion):
        analysis = attempt(inquiry.subject)
        if analysis:
            with row:
                _comparison(analysis, question)
    else:
        with row:
            analysis, times = _along_time(inquiry, question)
            if analysis and times and isinstance(question, TimeQuestion):
                _shape(analysis, question, times)
        if isinstance(question, DriverQuestion):
            drivers.draw(question, row, by_year=bool(times) and are_years(question.factor, times))


def _comparison(analysis: Analysis, question: ComparisonQuestion) -> None:
    data, names = analysis.raw, analysis.names

    def set_factor(factor: str) -> None:
        fresh = offers.first_comparison(data, factor)
        question.factor, question.levels, question.against = factor, fresh.levels, fresh.against
        if factor in data.between:
            question.control = ""
        state.reset_widgets()

    factors = offers.compared_factors(data)
    if factors != [question.factor] and data.n_units > data.n_groups:
        fields.one_of(
            "Levels of", factors, question.factor, set_factor, lambda f: names[f].text, width=130
        )
    if question.factor not in factors:
        return
    is_ordered = question.factor in data.within and data.positions(question.factor) is not None
    fields.sides(question, levels_of(data, question.factor), is_ordered)
    others = [name for name in data.between if name != question.factor]
    if others or question.control:
        # With several grouping factors, a group is set against the control that shares the rest.
        titles = {x: level_name(names[name], x) for name in others for x in data.between[name]}
        if len(titles) < sum(len(data.between[name]) for name in others):  # they share a label
            groups = itertools.product(*(data.between[name] for name in others))
            titles = {label: label for label in map(", ".join, groups)}
        fields.one_of(
            "Control group",
            ["", *titles],
            question.control,
            partial(setattr, question, "control"),
            lambda label: titles.get(label, "No control"),
        )
    fields.kept_levels(question, analysis)
    # A ratio needs a true zero, which degrees Celsius lack.
    has_ratios = np.nanmin(data.values) > 0 and names[data.value_name].unit not in TEMPERATURE_UNITS
    if question.ratio or (has_ratios and analysis.options.transformation != "log"):
        hint = "Compares logarithms. That suits growth, where large trees change by more."
        fields.switch("As a ratio", question.ratio, partial(setattr, question, "ratio"), hint)


def _along_time(
    inquiry: Inquiry, question: TimeQuestion | DriverQuestion
) -> tuple[Analysis | None, list[str]]:
    """What is followed along which time. Returns its analysis and its times, where it has them."""

    def set_subject(kind: ChronologyKind) -> None:
        question.chronology = kind
        found = attempt(lambda: offers.long_times(inquiry.subject(kind).raw))
        set_factor(found[0] if found else question.factor)

    def set_factor(factor: str) -> None:
        question.factor, question.span, question.at = factor, None, {}
        if isinstance(question, TimeQuestion):
            question.shape, question.by = "trend", ""
        state.reset_widgets()

    if question.chronology or has_chronology(inquiry.project):
        kinds = list(_SUBJECTS)
        fields.one_of(
            "About", kinds, question.chronology, set_subject, _SUBJECTS.__getitem__, width=200
        )
    analysis = attempt(lambda: inquiry.subject(question.chronology))
    if analysis is None:
        return None, []
    columns = offers.long_times(analysis.raw)
    if columns and columns != [question.factor]:
        fields.one_of(
            "Time", columns, question.factor, set_factor, lambda f: analysis.names[f].text
        )
    if question.factor not in columns:
        return analysis, []
    times = in_time_order(analysis.raw, question.factor)

    def set_span(chosen: list[str]) -> None:
        question.span = None if chosen == times else (chosen[0], chosen[-1])

    if isinstance(question, DriverQuestion) or question.shape == "trend":
        fields.run_of("From", times, question.span or times, set_span)
    fields.kept_levels(question, analysis)
    return analysis, times


def _shape(analysis: Analysis, question: TimeQuestion, times: list[str]) -> None:
    def set_shape(shape: str) -> None:
        question.shape, question.span = "step" if shape == "step" else "trend", None
        if shape == "step" and not set(question.levels) & set(times):
            question.levels, question.against = offers.halves(analysis.raw, question.factor)

    fields.one_of("Look for", list(_SHAPES), question.shape, set_shape, _SHAPES.__getitem__)
    if question.shape == "step":
        fields.sides(question, times, ordered=True)
    others = [name for name in analysis.raw.within if name != question.factor]
    if others or question.by:
        fields.one_of(
            "Also for each",
            ["", *others],
            question.by,
            partial(setattr, question, "by"),
            lambda name: analysis.names[name].text if name else "Nothing",
            width=130,
        )


def _relation(inquiry: Inquiry, question: RelationQuestion) -> None:
    choices = attempt(lambda: response_choices(inquiry.project)) or {}
    chosen = inquiry.project.options.names

    def title(name: str) -> str:
        return chosen[name][0] if name in chosen else guess(choices[name]).text

    for side, label in (("y", "Does"), ("x", "go with")):
        keep = partial(setattr, question, side)
        fields.one_of(label, list(choices), getattr(question, side), keep, title, width=260)
