"""The answer about a trend or a step in time, with the years as the sample."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kronsep_core.analysis import question_series as series
from kronsep_core.analysis.analysis import Analysis
from kronsep_core.analysis.questions import TimeResult
from kronsep_core.project.questions import DriverQuestion, TimeQuestion
from kronsep_core.report.parts.amounts import Amount
from kronsep_core.report.parts.tables import Table
from kronsep_core.report.parts.verdicts import Verdict
from kronsep_core.report.parts.wording import Wording, sentence
from kronsep_core.report.questions import answer as shared
from kronsep_core.report.questions import figures
from kronsep_core.report.questions.answer import Answer, Illustration
from kronsep_core.stats.numeric.multiplicity import ALPHA, holm
from kronsep_core.stats.questions.unit_series import times_of
from kronsep_core.text import listing, p_equals, plural_unit

METHOD = (
    "The mean series was regressed on {term} by generalised least squares, with the {times} as the "
    "sample. The errors follow a first-order autoregression, whose coefficient was averaged over "
    "by its restricted likelihood, and the variance allows for units that differ in their slopes."
)
# Below this share of the variance from the units, more of them would hardly narrow an interval.
_SMALL_UNIT_SHARE = 0.25
# Above this p-value an estimate says too little to be told, and only its interval is.
_TOO_VAGUE = 0.1
_DAYS_A_YEAR = 365.25


class Rate(NamedTuple):
    """A trend is told for so many `steps` of the time's own unit, which `words` names."""

    steps: float
    words: str


def answer(question: TimeQuestion, result: TimeResult) -> Answer:
    told, analysis = TimeTelling(question, result), result.analysis
    pictures = [
        Illustration(
            "over-time",
            f"The mean at each time, and the {question.shape} as it was estimated.",
            partial(figures.over_time, question, analysis, told.words, result.test),
        )
    ]
    tables = [told.table()]
    if result.by_level:
        tables.append(told.table_by_level())
        caption = f"The {question.shape} at each level, with 95% confidence intervals."
        draw = partial(figures.by_level, tables[-1].frame, told.has_groups)
        pictures.append(Illustration("over-time-by-level", caption, draw))
    left_out = [
        *result.notes,
        *(note for note in result.test.notes if note not in result.test.cautions),
        *(f"{question.by} {level}: {reason}" for level, reason in result.untested.items()),
    ]
    reading = [*notes_on_the_series(analysis, question), *shared.scale_notes(told.words)]
    if plural_unit(analysis.raw.unit_name) == "trees":
        reading.append("The trees grow older over the years, so the change includes that of age.")
    term = "time" if question.shape == "trend" else "an indicator of the step"
    return Answer(
        question,
        "time",
        told.heading(),
        Verdict.of(told.findings(), [*shared.doubts_about(analysis), *told.warnings()]),
        left_out=left_out,
        reading=reading,
        method=METHOD.format(term=term, times=told.times),
        pictures=pictures,
        tables=tables,
        calls=result.calls,
        rows=told.rows(),
        scale=told.words.scale,
        steps={question.shape: told.rate.steps},
    )


def notes_on_the_series(analysis: Analysis, question: TimeQuestion | DriverQuestion) -> list[str]:
    """How the series that is tested came from the data."""
    if question.chronology:
        return list(analysis.raw.notes)
    notes = shared.averaged_over(analysis, question.at, question.factor)
    if series.is_one_series(analysis.raw, question.factor):
        return notes
    gaps = [shared.GAPS] if analysis.raw.has_gaps else []
    return [*notes, *shared.adjusted_for(analysis), *gaps]


def times_noun(factor: str, labels: list[str]) -> str:
    """ "years", "dates", or else "times"."""
    if series.are_years(factor, labels):
        return "years"
    return "dates" if series.are_dates(labels) else "times"


def words_for(analysis: Analysis, factor: str) -> Wording:
    """One series alone has no groups, even where its years do."""
    words = Wording.of(analysis)
    if series.is_one_series(analysis.raw, factor):
        return Wording(words.names, words.response, words.scale, ())
    return words


def row_titles(words: Wording, groups: list[str]) -> list[str]:
    """What the rows of one term of `TimeTest.table` are: the groups, then their differences."""
    titles = [shared.group_title(words, group) for group in groups]
    return [*titles, *(f"{b} − {a}" for a, b in itertools.combinations(titles, 2))]


@dataclass(frozen=True)
class TimeTelling:
    """The sentences and tables of a trend or a step."""

    question: TimeQuestion
    result: TimeResult

    @cached_property
    def words(self) -> Wording:
        return words_for(self.result.analysis, self.question.factor)

    @cached_property
    def subject(self) -> str:
        return shared.subject_of(self.result.analysis, self.question.at, self.question.factor)

    @cached_property
    def labels(self) -> list[str]:
        return list(self.result.test.series.index)

    @cached_property
    def groups(self) -> list[str]:
        return list(self.result.test.series.columns)

    @property
    def has_groups(self) -> bool:
        return len(self.groups) > 1

    @property
    def times(self) -> str:
        return times_noun(self.question.factor, self.labels)

    @cached_property
    def rate(self) -> Rate:
        if self.question.shape == "step":
            return Rate(1, "")
        times = times_of(self.labels)
        assert times is not None
        span = np.ptp(times)
        if self.times == "years":
            return Rate(10, "a decade") if span >= 15 else Rate(1, "a year")
        if self.times == "dates":
            if span >= 2 * _DAYS_A_YEAR:
                return Rate(_DAYS_A_YEAR, "a year")
            return Rate(7, "a week") if span >= 28 else Rate(1, "a day")
        if series.are_months(self.labels):
            return Rate(12, "a year") if span >= 24 else Rate(1, "a month")
        return Rate(1, self.words.per(self.question.factor))

    @cached_property
    def sides(self) -> list[str]:
        question = self.question
        every = series.in_time_order(self.result.analysis.raw, question.factor)
        return [
            shared.levels_named(self.words, question.factor, side, every)
            for side in (question.against, question.levels)
        ]

    def heading(self) -> str:
        if self.question.shape == "step":
            return f"Did {self.subject} shift from {self.sides[0]} to {self.sides[1]}?"
        return f"Is {self.subject} rising or falling over the {self.times}?"

    def findings(self) -> list[str]:
        return [*self._groups(), *self._differences(), *self._by_level(), self._advice()]

    def beside_a_comparison(self) -> list[str]:
        """The step, told after the comparison of the same levels."""
        start = f"with the {self.times} as the sample, "
        if not self.has_groups:
            return [*self._groups(start), self._advice()]
        is_clear = self.result.test.table["p"] <= ALPHA
        places = [self.words.group(group, at=True) for group in self.groups]
        clear = [place for place, clear in zip(places, is_clear, strict=False) if clear]
        if len(clear) in (0, len(places)):
            where = "in every group" if clear else "in no group"
        else:
            where = f"only {listing(clear)}"
        text = f"{start}there is a clear step {where}. The second table has the sizes"
        return [sentence(text), self._advice()]

    def warnings(self) -> list[str]:
        tests = [self.result.test, *self.result.by_level.values()]
        first = next((test.cautions for test in tests if test.cautions), ())
        return [*self.result.cautions, *first]

    def _amount(self, row: Any) -> Amount:
        return self.words.amount(
            *(x * self.rate.steps for x in (row.estimate, row.lower, row.upper))
        )

    def _change(self, row: Any, about: str = "") -> str:
        """ "rose by 0.7 °C a decade"."""
        amount = self._amount(row)
        return f"{amount.way('rose', 'fell')} by {about}{amount.size} {self.rate.words}".strip()

    def _groups(self, start: str = "") -> list[str]:
        shape, factor = self.question.shape, self.question.factor
        ends = self.sides if shape == "step" else None
        first, last = ends or (self.words.level(factor, self.labels[i]) for i in (0, -1))
        shares, found = self.result.test.diagnostics["unit_share"], []
        for group, row in zip(self.groups, self.result.test.table.itertuples(), strict=False):
            where = f"{self.words.group(group, at=True)}, " if self.has_groups else ""
            subject = f"{start}{where}{self.subject}"
            interval = self._amount(row).interval(row.p)
            if math.isnan(row.p):
                text = f"{subject} {self._change(row)} from {first} to {last}, with no scatter"
            elif row.p <= ALPHA:
                text = f"{subject} {self._change(row)} from {first} to {last} {interval}"
            elif row.p > _TOO_VAGUE:
                allowed = f"{self._amount(row).signed()} {self.rate.words}".strip()
                text = (
                    f"{subject} shows no clear {shape} from {first} to {last} ({p_equals(row.p)}): "
                    f"it could have changed by {allowed}"
                )
            else:
                is_weather = self.times == "years" and shares[row.Index] < _SMALL_UNIT_SHARE
                chance = "good and bad years" if is_weather else "chance"
                text = (
                    f"{subject} shows no clear {shape} from {first} to {last}. It "
                    f"{self._change(row, 'about ')} {interval}, but {chance} alone could give "
                    "that much"
                )
            found.append(sentence(text))
        return shared.cut(found, "groups")

    def _differences(self) -> list[str]:
        rows = list(self.result.test.table.itertuples())[len(self.groups) :]
        pairs = zip(itertools.combinations(self.groups, 2), rows, strict=True)
        tested = sorted((pair for pair in pairs if not math.isnan(pair[1].p)), key=lambda x: x[1].p)
        shape, found = self.question.shape, []
        for (first, second), row in tested:
            amount = self._amount(row)
            than = f"{self.words.group(second, at=True)} than {self.words.group(first, at=True)}"
            if row.holm_p <= ALPHA:
                size = f"{amount.size} {self.rate.words}".strip()
                way = amount.way("higher", "lower")
                found.append(f"The {shape} is {size} {way} {than} {amount.interval(row.p)}.")
            elif not found:
                adjusted = "adjusted " if len(tested) > 1 else ""
                rate = f" {self.rate.words}" if self.rate.words else ""
                allowed = "" if tested[1:] else f": it could be {amount.allowed()}{rate} {than}"
                return [
                    f"The groups do not clearly differ in their {shape} ({adjusted}"
                    f"{p_equals(row.holm_p)}){allowed}."
                ]
        return shared.cut(found, "differences")

    def _by_level(self) -> list[str]:
        if not self.result.by_level:
            return []
        by, shape, words = self.question.by, self.question.shape, self.words
        every, found = list(self.result.by_level), []
        for group in self.groups:
            rows = self._level_rows[self._level_rows["group"] == group]
            is_clear = rows["holm_p"] <= ALPHA
            parts = {
                "rose": rows[is_clear & (rows["estimate"] > 0)],
                "fell": rows[is_clear & (rows["estimate"] < 0)],
                f"shows no clear {shape}": rows[~is_clear],
            }
            clauses = [
                f"{verb} {shared.at_levels(words, by, list(part['level']), every)}"
                for verb, part in parts.items()
                if len(part)
            ]
            where = f", {words.group(group, at=True)}" if self.has_groups else ""
            is_lost = (rows["p"] <= ALPHA) & ~is_clear
            allowing = f", allowing for the {len(rows)} tests" if is_lost.any() else ""
            found.append(f"By {words.names[by].noun}{where}{allowing}: it {'; it '.join(clauses)}.")
        return shared.cut(found, "groups")

    def _advice(self) -> str:
        test, n = self.result.test, len(self.groups)
        is_open = (test.table["p"] > ALPHA).to_numpy()[:n]
        if not is_open.any():
            return ""
        start, data = f"More {self.times} would narrow the interval", self.result.analysis.raw
        if series.is_one_series(data, self.question.factor):
            return f"{start}."
        units = plural_unit(data.unit_name)
        if test.diagnostics["unit_share"].to_numpy()[:n][is_open].max() < _SMALL_UNIT_SHARE:
            return f"{start}; more {units} would hardly do so."
        return f"{start}, and so would more {units}, since they differ in their own course."

    @cached_property
    def _level_rows(self) -> pd.DataFrame:
        """Each group at each level. Holm's adjustment is over the levels of one group."""
        parts = [
            test.table[: len(test.series.columns)].assign(level=level)
            for level, test in self.result.by_level.items()
        ]
        rows = pd.concat(parts, ignore_index=True)
        return rows.assign(holm_p=rows.groupby("group")["p"].transform(holm))

    def rows(self) -> pd.DataFrame:
        if not self.result.by_level:
            return self.result.test.table
        return pd.concat([self.result.test.table, self._level_rows], ignore_index=True)

    def table(self) -> Table:
        test = self.result.test
        labels = {"Group": row_titles(self.words, self.groups)} if self.has_groups else {}
        counts = {self.times.capitalize(): test.diagnostics["n_levels"]}
        title = f"The {self.question.shape}, with the {self.times} as the sample"
        return self._table("over-time", title, {**labels, **counts}, test.table)

    def table_by_level(self) -> Table:
        rows, name = self._level_rows, self.words.names[self.question.by]
        labels = {name.label: list(rows["level"])}
        if self.has_groups:
            labels["Group"] = [shared.group_title(self.words, group) for group in rows["group"]]
        title = f"The {self.question.shape} by {name.noun}"
        return self._table("over-time-by-level", title, labels, rows)

    def _table(self, name: str, title: str, labels: dict[str, Any], rows: pd.DataFrame) -> Table:
        header = f"Change {self.rate.words}".strip()
        return shared.changes_table(name, title, self.words, labels, rows, header, self.rate.steps)
