"""A saved question and the data, turned into a remembered result by calls of the public interface.

A question that the data cannot answer raises `KronsepError` with the cause, and is left as it is.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

import kronsep_core
from kronsep_core.analysis import question_series as series
from kronsep_core.analysis.analysis import REMEMBERED, Analysis, key_of
from kronsep_core.analysis.drivers import DriverTerms, named_terms, single_terms
from kronsep_core.analysis.question_data import (
    chronology_cautions,
    chronology_data,
    is_detrended,
    response_data,
)
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.data.sparse_cells import ThinCellsError
from kronsep_core.errors import KronsepError
from kronsep_core.memo import Memo
from kronsep_core.project.options import Transformation
from kronsep_core.project.questions import (
    ChronologyKind,
    ComparisonQuestion,
    DriverQuestion,
    RelationQuestion,
    TimeQuestion,
)
from kronsep_core.project.state import Project
from kronsep_core.table.drivers import Driver, drivers_of
from kronsep_core.text import listing

if TYPE_CHECKING:
    from kronsep_core.stats.anova.result import Anova
    from kronsep_core.stats.questions.relation import Relation
    from kronsep_core.stats.questions.years import TimeTest

MOST_LEVELS_BY = 60  # of a factor such as depth, whose every level gets a test
_DETRENDED = (
    "An index is divided by each tree's growth curve, which takes out slow changes along with the "
    "effect of age. A lasting change may thus be larger than it looks here."
)


@dataclass(frozen=True, eq=False)
class Call:
    """``ks.<function>(*inputs, **keywords)``, followed by ``.compare(**compare)`` if that is given.

    The inputs are `RepeatedMeasures` or a Series, already transformed and cut to the levels used.
    """

    function: str
    inputs: tuple[RepeatedMeasures | pd.Series, ...]
    keywords: dict[str, Any] = field(default_factory=dict)
    compare: dict[str, Any] | None = None

    def run(self) -> Any:
        result = getattr(kronsep_core, self.function)(*self.inputs, **self.keywords)
        return result if self.compare is None else result.compare(**self.compare)

    @property
    def key(self) -> Hashable:
        inputs = [x.digest if isinstance(x, RepeatedMeasures) else x for x in self.inputs]
        return key_of([self.function, inputs, self.keywords, self.compare])


@dataclass(frozen=True, eq=False)
class TimeResult:
    """`test` is for the mean over the other factors, and `by_level` for each level of one.

    `untested` gives the reason for each of those levels that has no test.
    """

    analysis: Analysis
    test: TimeTest
    by_level: dict[str, TimeTest]
    untested: dict[str, str]
    notes: list[str]
    calls: list[Call]
    cautions: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class ComparisonResult:
    """`table` is that of `Anova.compare`, on the ANOVA of the analysis `fitted`.

    Along time and without a control, `step` asks the same of years in general, or says why not.
    """

    analysis: Analysis
    table: pd.DataFrame
    fitted: Analysis
    step: TimeResult | str | None
    notes: list[str]
    calls: list[Call]


@dataclass(frozen=True, eq=False)
class DriverResult:
    """The test of the user's `seasons` and that of the single `months`. One of them may be None."""

    analysis: Analysis
    drivers: dict[str, Driver]
    seasons: tuple[DriverTerms, TimeTest] | None
    months: tuple[DriverTerms, TimeTest] | None
    notes: list[str]
    calls: list[Call]
    cautions: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class RelationResult:
    """`analysis` is that of the response y, and `other` that of x, which is never transformed."""

    analysis: Analysis
    other: Analysis
    relation: Relation
    calls: list[Call]


@dataclass(eq=False)
class Inquiry:
    """Puts questions to a project.

    `analysis` is that of the open data, and is made when first needed if it is not given. Questions
    about a chronology need none. `memory` keeps the results, and can outlive this object.
    """

    project: Project
    analysis: Analysis | None = None
    memory: Memo = field(default_factory=lambda: Memo(REMEMBERED))

    def subject(self, chronology: ChronologyKind = "") -> Analysis:
        """The analysis of what a question is about: the open data, or a chronology of the rings."""
        if chronology:
            return self._other(chronology_data(self.project, chronology), "none")
        if self.analysis is None:
            if self.project.work is None:
                raise KronsepError("There are no data to ask about. Open a table on the Data page.")
            self.analysis = Analysis(self.project.work.build(), self.project.options, self.memory)
        return self.analysis

    def compare(self, question: ComparisonQuestion) -> ComparisonResult:
        analysis, factor = self.subject(), question.factor
        _check_sides(analysis.raw, factor, question.levels, question.against)
        if question.ratio and analysis.options.transformation != "log":
            analysis = self._other(analysis.raw, "log")
        at = series.chosen_levels(analysis.raw, question.at, factor)
        fitted, notes = self._for_comparison(analysis, question)
        arguments = {
            "factor": factor,
            "levels": question.levels,
            "against": question.against,
            "control": question.control or None,
            "at": at or None,
        }
        anova = fitted.anova()
        table = fitted.derived(_compare, anova, arguments)
        call = Call("rm_anova", (fitted.data,), fitted.calls["anova"][1], arguments)
        step: TimeResult | str | None = None
        if not question.control and factor in series.time_columns(analysis.raw):
            asked = TimeQuestion(factor, "step", question.levels, question.against, at=at)
            try:
                step = replace(self._over_time(fitted, asked), analysis=analysis)
            except KronsepError as error:
                step = str(error)
        calls = [call, *step.calls] if isinstance(step, TimeResult) else [call]
        return ComparisonResult(analysis, table, fitted, step, notes, calls)

    def over_time(self, question: TimeQuestion) -> TimeResult:
        result = self._over_time(self.subject(question.chronology), question)
        if is_detrended(self.project, question.chronology):
            result.cautions.append(_DETRENDED)
        if question.chronology:
            is_step = question.shape == "step"
            years = sorted([*question.against, *question.levels], key=int) if is_step else None
            result.cautions.extend(
                chronology_cautions(self.project, years or result.test.series.index)
            )
        return result

    def on_drivers(self, question: DriverQuestion) -> DriverResult:
        analysis = self.subject(question.chronology)
        line = self._timeline(analysis, question.factor, question.at, question.span)
        drivers = drivers_of(self.project.questions.driver_files)
        if not drivers:
            raise KronsepError("This question needs a table of climate or other drivers. Add one.")
        if isinstance(line.data, pd.Series):
            times = list(line.data.index)
        else:
            times = series.in_time_order(line.data, question.factor)
        calls = []

        def tested(terms: DriverTerms | None) -> tuple[DriverTerms, TimeTest] | None:
            if terms is None:
                return None
            calls.append(_time_call(line, question.factor, drivers=terms.values))
            return terms, self._run(calls[-1])

        seasons = tested(named_terms(question, drivers, times))
        months = tested(single_terms(question, drivers, times))
        first = seasons or months
        if first is None:
            raise KronsepError("No driver is chosen. Choose a variable or other months.")
        result = DriverResult(analysis, drivers, seasons, months, line.notes, calls)
        if question.chronology:
            years = first[0].values.dropna(how="all").index
            result.cautions.extend(chronology_cautions(self.project, years))
        return result

    def relate(self, question: RelationQuestion) -> RelationResult:
        if question.y == question.x:
            raise KronsepError("Choose two different responses.")
        y, x = (response_data(self.project, name, self.memory) for name in (question.y, question.x))
        options = self.project.options
        if y.value_name == self.subject().raw.value_name:
            analysis = self._other(y, options.transformation, options.power)
        else:
            analysis = self._other(
                y, *options.other_transformations.get(y.value_name, ("none", None))
            )
        call = Call("relation_test", (analysis.data, x))
        return RelationResult(analysis, self._other(x, "none"), self._run(call), [call])

    def _over_time(self, analysis: Analysis, question: TimeQuestion) -> TimeResult:
        factor, sides = question.factor, {}
        if question.shape == "step":
            _check_sides(analysis.raw, factor, question.levels, question.against)
            sides = {"levels": question.levels, "against": question.against}
        line = self._timeline(analysis, factor, question.at, question.span)
        call = _time_call(line, factor, **sides)
        result = TimeResult(analysis, self._run(call), {}, {}, line.notes, [call])
        levels = _levels_by(analysis.raw, question)
        with analysis.progress("Testing each level") as progress:
            for i, level in enumerate(levels):
                if progress:
                    progress(i / len(levels))
                try:
                    own = self._at_level(analysis, question, line, level)
                    call = _time_call(own, factor, **sides)
                    result.by_level[level] = self._run(call)
                    result.calls.append(call)
                except KronsepError as error:
                    result.untested[level] = str(error)
        return result

    def _at_level(
        self, analysis: Analysis, question: TimeQuestion, line: series.Timeline, level: str
    ) -> series.Timeline:
        """The question's `line` at one level of the factor that it is asked by."""
        at = {**question.at, question.by: [level]}
        if isinstance(line.data, pd.Series):
            return self._timeline(analysis, question.factor, at, question.span)
        return line._replace(at=series.chosen_levels(line.data, at, question.factor))

    def _for_comparison(
        self, analysis: Analysis, question: ComparisonQuestion
    ) -> tuple[Analysis, list[str]]:
        """The analysis whose ANOVA gives the comparison, and a note if that is a part of the data.

        Gaps at levels that the question does not name need not stand in its way.
        """
        if not analysis.raw.has_gaps or question.factor not in analysis.raw.within:
            return analysis, []
        named = {question.factor: [*question.levels, *question.against]}
        key = (analysis.data.digest, key_of(named))
        part = self.memory.get(key, lambda: series.only(analysis.data, named), slot="parts", keep=8)
        if part.has_gaps or part.n_units < analysis.raw.n_units:
            try:
                analysis.check_cells()
                return analysis, []
            except ThinCellsError:
                pass
        note = f"Only the levels that are compared were used, with {part.n_units:,} units."
        return self._other(part, "none"), [] if part.n_units == analysis.raw.n_units else [note]

    def _timeline(
        self, analysis: Analysis, factor: str, at: series.Chosen, span: tuple[str, str] | None
    ) -> series.Timeline:
        key = (analysis.data.digest, key_of([factor, at, span]))
        make = partial(series.timeline, analysis.data, factor, at, span)
        if series.is_one_series(analysis.data, factor):
            return self.memory.get(key, make, slot="series")
        return self.memory.get(key, make, slot="parts", keep=8)

    def _other(
        self, data: RepeatedMeasures, transformation: Transformation, power: float | None = None
    ) -> Analysis:
        """An analysis of other data, or on another scale, that leaves the user's options alone."""
        options = replace(
            self.project.options,
            transformation=transformation,
            power=power,
            transformed=None,
            other_transformations={},
        )
        other = Analysis(data, options, self.memory)
        if self.analysis:
            # The page that finishes the open analysis's first answers finishes these too.
            other.progress, other.draft = self.analysis.progress, self.analysis.draft
            other.pending = self.analysis.pending
        return other

    def _run(self, call: Call) -> Any:
        return self.memory.get(call.key, call.run, slot="questions")


def _compare(anova: Anova, arguments: dict[str, Any]) -> pd.DataFrame:
    return anova.compare(**arguments)


def _time_call(line: series.Timeline, factor: str, **keywords: Any) -> Call:
    at = {"at": line.at} if line.at else {}
    return Call("time_test", (line.data,), {"factor": factor, **keywords, **at})


def _check_sides(
    data: RepeatedMeasures, factor: str, levels: list[str], against: list[str]
) -> None:
    series.check_levels(data, factor, [*levels, *against])
    if not (levels and against):
        raise KronsepError("Choose at least one level on each side.")
    shared = [level for level in levels if level in against]
    if shared:
        raise KronsepError(f"{listing(shared)} cannot be on both sides. Choose one side.")


def _levels_by(data: RepeatedMeasures, question: TimeQuestion) -> list[str]:
    if not question.by:
        return []
    levels = question.at.get(question.by) or list(series.levels_of(data, question.by))
    if question.by not in data.within or question.by == question.factor:
        raise KronsepError(f"“{question.by}” is not another repeated factor. Choose one that is.")
    if len(levels) > MOST_LEVELS_BY:
        raise KronsepError(
            f"“{question.by}” has {len(levels):,} levels, and up to {MOST_LEVELS_BY} can each have "
            "an answer. Keep fewer of them."
        )
    return levels
