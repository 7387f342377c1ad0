"""The answer to a named comparison: these levels against those, by group and against a control."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from kronsep_core.analysis.question_series import levels_of
from kronsep_core.analysis.questions import ComparisonResult, TimeResult
from kronsep_core.project.questions import ComparisonQuestion, TimeQuestion
from kronsep_core.report.parts.amounts import Amount
from kronsep_core.report.parts.tables import INTERVAL, Table, table_of
from kronsep_core.report.parts.verdicts import Verdict
from kronsep_core.report.parts.wording import Wording, sentence
from kronsep_core.report.questions import answer as shared
from kronsep_core.report.questions import figures
from kronsep_core.report.questions.answer import Answer, Picture
from kronsep_core.report.questions.time import TimeTelling
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.text import p_equals, plural_unit


def answer(question: ComparisonQuestion, result: ComparisonResult) -> Answer:
    told, analysis = _Telling(question, result), result.analysis
    findings, warnings, tables = told.findings(), shared.doubts_about(analysis), [told.table()]
    if isinstance(result.step, TimeResult):
        asked = TimeQuestion(question.factor, "step", question.levels, question.against)
        asked.at = question.at
        step = TimeTelling(asked, result.step)
        findings += [told.only_these_years(), *step.beside_a_comparison()]
        warnings += step.warnings()
        tables.append(step.table())
    elif result.step:
        findings.append(f"{told.only_these_years()} {result.step}")
    notes = [*result.notes, *shared.averaged_over(analysis, question.at, question.factor)]
    picture = Picture(
        "comparison",
        "Left: the means of the measured values, with the compared levels shaded. Right: the "
        f"{'ratios' if told.words.logged else 'differences'}, with 95% confidence intervals.",
        partial(figures.comparison, question, analysis, told.table().frame),
    )
    return Answer(
        question,
        "comparison",
        told.heading(),
        Verdict.of(findings, warnings),
        notes=[*notes, *shared.scale_notes(told.words)],
        method=told.method(),
        pictures=[picture],
        tables=tables,
        calls=result.calls,
        rows=result.table.reset_index(),
    )


@dataclass(frozen=True)
class _Telling:
    question: ComparisonQuestion
    result: ComparisonResult

    @cached_property
    def words(self) -> Wording:
        """Where a grouping factor is compared, the groups are those of the other ones."""
        words = Wording.of(self.result.analysis)
        others = tuple(name for name in words.between if name != self.question.factor)
        return Wording(words.names, words.response, words.scale, others)

    @cached_property
    def subject(self) -> str:
        return shared.subject_of(self.result.analysis, self.question.at, self.question.factor)

    @cached_property
    def sides(self) -> list[str]:
        """ "in 1990–1994" and "in 1982–1986"."""
        question = self.question
        every = levels_of(self.result.analysis.raw, question.factor)
        return [
            shared.at_levels(self.words, question.factor, side, every)
            for side in (question.levels, question.against)
        ]

    @cached_property
    def groups(self) -> list[str]:
        """The first rows of the table. With a control, each other group has a second row."""
        labels = list(self.result.table.index)
        return labels[: (len(labels) + 1) // 2] if self.question.control else labels

    @cached_property
    def treated(self) -> list[str]:
        control = self.question.control
        return [group for group in self.groups if group != control] if control else []

    def heading(self) -> str:
        start = f"How does {self.subject} {self.sides[0]} compare with that {self.sides[1]}"
        return f"{start}, set against the control?" if self.question.control else f"{start}?"

    def findings(self) -> list[str]:
        rows, words, control = (
            list(self.result.table.itertuples()),
            self.words,
            self.question.control,
        )
        if not words.between:
            return [self._finding("", rows[0], 1)]
        if not control:
            found = [
                self._finding(f"{words.group(group, at=True)}, ", row, len(rows))
                for group, row in zip(self.groups, rows, strict=True)
            ]
            return shared.cut(found, "groups")
        found = [
            self._finding(f"{words.group(group, at=True)}, relative to the control, ", row, n)
            for n in [len(self.treated)]
            for group, row in zip(self.treated, rows[len(self.groups) :], strict=True)
        ]
        own = rows[self.groups.index(control)]
        start = f"in the control itself ({shared.group_title(words, control)}), "
        return [*shared.cut(found, "groups"), self._finding(start, own, 1)]

    def _finding(self, start: str, row: Any, n_tests: int) -> str:
        amount, (here, there) = self._amount(row), self.sides
        if math.isnan(row.p):
            size = "no difference" if not row.difference else f"a difference of {amount.size}"
            return sentence(f"{start}every unit shows {size}, so there is no error to test it by")
        if self.words.logged:
            ratio = f"{amount.size} times as high {here} as {there} {amount.interval(row.p)}"
            clause = (
                f"is {ratio}" if row.p <= ALPHA else f"shows no clear difference: it is {ratio}"
            )
        elif row.p <= ALPHA:
            way = amount.way("higher", "lower")
            clause = f"is {amount.size} {way} {here} than {there} {amount.interval(row.p)}"
        else:
            clause = (
                f"shows no clear difference ({p_equals(row.p)}): it could be {amount.allowed()} "
                f"{here} than {there}"
            )
        chance = shared.chance_among(row, n_tests, "comparisons") if n_tests > 1 else ""
        return sentence(f"{start}{self.subject} {clause}") + chance

    def _amount(self, row: Any) -> Amount:
        ends = row.difference, row.lower, row.upper
        if not self.words.logged:
            return self.words.amount(*ends)
        ratio, lower, upper = map(self.words.scale.back, ends)
        return Amount(ratio, lower, upper, "")

    def only_these_years(self) -> str:
        noun = self.words.names[self.question.factor].noun
        units = plural_unit(self.result.analysis.raw.unit_name)
        return (
            f"That holds for these very times. All {units} share a good or a bad {noun}, and there "
            "is no control to tell a lasting change from that."
        )

    def table(self) -> Table:
        words, table = self.words, self.result.table.rename(columns={"difference": "estimate"})
        title = partial(shared.group_title, words)
        sign = "/" if words.logged else "−"
        labels = [title(group) if words.between else "all" for group in self.groups]
        labels += [f"{title(g)} {sign} {title(self.question.control)}" for g in self.treated]
        caption = f"{self.subject} {self.sides[0]} against that {self.sides[1]}"
        caption = sentence(caption).removesuffix(".")
        if not words.logged:
            labelled = {"Group": labels}
            return shared.changes_table("comparison", caption, words, labelled, table, "Difference")
        ratios = np.exp(table[["estimate", "lower", "upper"]])
        frame = pd.concat([ratios, table[["p", "holm_p"]]], axis=1).assign(group=labels)
        headers = {"group": "Group", "estimate": "Ratio"}
        headers |= {"lower": INTERVAL["lower"], "upper": INTERVAL["upper"], "p": "p"}
        if (table["holm_p"] > table["p"]).any():
            headers["holm_p"] = "Adjusted p"
        return table_of("comparison", caption, frame, headers)

    def method(self) -> str:
        units = plural_unit(self.result.analysis.raw.unit_name)
        control = " less that of the control" if self.question.control else ""
        return (
            f"The mean {self.sides[0]} was set against that {self.sides[1]} as a contrast of the "
            f"ANOVA's means, with the {units} as replicates"
            + (f", in each group and as each group's contrast{control}." if control else ".")
        )
