"""The answer to a named comparison: these levels against those, by group and against a control."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from kronsep_core.analysis.analysis import Analysis
from kronsep_core.analysis.question_series import levels_of
from kronsep_core.analysis.questions import ComparisonResult, TimeResult
from kronsep_core.project.questions import ComparisonQuestion, TimeQuestion
from kronsep_core.report.parts.amounts import Amount
from kronsep_core.report.parts.tables import INTERVAL, Table, table_of
from kronsep_core.report.parts.verdicts import Verdict
from kronsep_core.report.parts.wording import Wording, sentence
from kronsep_core.report.questions import answer as shared
from kronsep_core.report.questions import figures
from kronsep_core.report.questions.answer import Answer, Illustration
from kronsep_core.report.questions.time import TimeTelling, times_noun
from kronsep_core.report.topics import assumptions
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.stats.questions.unit_series import FEWEST_LEVELS
from kronsep_core.text import p_equals, plural_unit

_NO_ERROR = "but the units do not vary in that, so there is no error to test it by"


def answer(question: ComparisonQuestion, result: ComparisonResult) -> Answer:
    told, analysis = _Telling(question, result), result.analysis
    findings, tables = told.findings(), [told.table()]
    warnings = [*shared.doubts_about(analysis), *assumptions.time_warnings(analysis)]
    warnings += [*assumptions.unshared_covariates(analysis), *_checks(result.fitted)]
    notes = shared.averaged_over(analysis, question.at, question.factor)
    if result.fitted.data.has_gaps:
        warnings += assumptions.gap_warnings(analysis)
        notes.append(shared.GAPS)
    if isinstance(result.step, TimeResult):
        asked = TimeQuestion(question.factor, "step", question.levels, question.against)
        asked.at = question.at
        step = TimeTelling(asked, result.step)
        findings += [told.only_these_years(), *step.beside_a_comparison()]
        warnings += step.warnings()
        tables.append(step.table())
    elif result.step:
        is_short = len(question.levels) + len(question.against) < FEWEST_LEVELS
        needs = (
            f"To tell a lasting change from that takes a control, or {FEWEST_LEVELS} {told.times} "
            "in the comparison."
        )
        findings.append(f"{told.only_these_years()} {needs if is_short else result.step}")
    picture = Illustration(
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
        left_out=result.notes,
        reading=[*notes, *shared.adjusted_for(analysis), *shared.scale_notes(told.words)],
        method=told.method(),
        pictures=[picture],
        tables=tables,
        calls=result.calls,
        rows=result.table.reset_index(),
        scale=told.words.scale,
    )


def _checks(fitted: Analysis) -> list[str]:
    """The ANOVA's own warnings. With gaps they are slow, so a first answer leaves them pending."""
    if not fitted.data.has_gaps:
        return assumptions.of_the_anova(fitted)
    key = (assumptions.of_the_anova, fitted.data.digest, fitted.choices)
    check = partial(fitted.memory.get, key, partial(assumptions.of_the_anova, fitted))
    if fitted.draft and not fitted.memory.has(key):
        fitted.pending[key] = check
        return []
    return check()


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
        """The first rows of the table."""
        between = self.result.analysis.raw.between
        n_groups = math.prod(len(between[name]) for name in self.words.between)
        return list(self.result.table.index[:n_groups])

    @cached_property
    def controls(self) -> dict[str, str]:
        """The rest of the rows: each treated group, with the control that it is set against."""
        pairs = {f"{a} − {b}": (a, b) for a, b in itertools.permutations(self.groups, 2)}
        return dict(pairs[label] for label in self.result.table.index[len(self.groups) :])

    @cached_property
    def from_to(self) -> str:
        """ "from 1982–1986 to 1990–1994"."""
        here, there = (side.partition(" ")[2] for side in self.sides)
        return f"from {there} to {here}"

    def heading(self) -> str:
        if self.question.control:
            return f"How did {self.subject} change {self.from_to}, relative to the control?"
        return f"How does {self.subject} {self.sides[0]} compare with that {self.sides[1]}?"

    def findings(self) -> list[str]:
        rows, words = list(self.result.table.itertuples()), self.words
        if not words.between:
            return [self._difference("", rows[0])]
        own = dict(zip(self.groups, rows, strict=False))
        if not self.question.control:
            found = [
                self._difference(f"{words.group(group, at=True)}, ", row) + self._chance(row)
                for group, row in own.items()
            ]
            return shared.cut(found, "groups")
        found = []
        for (group, control), row in zip(self.controls.items(), rows[len(own) :], strict=True):
            changes = own[group].difference, own[control].difference
            chance = self._chance(row) if len(self.controls) > 1 else ""
            found.append(self._against_control(group, row, *changes) + chance)
        of_controls = [
            self._difference(f"in the control ({shared.group_title(words, name)}), ", own[name])
            for name in dict.fromkeys(self.controls.values())
        ]
        return [*shared.cut(found, "groups"), *of_controls[: shared.MOST_FINDINGS]]

    def _chance(self, row: Any) -> str:
        return shared.chance_among(row, len(self.result.table), "comparisons of the table")

    def _difference(self, start: str, row: Any) -> str:
        amount, (here, there) = self._amount(row), self.sides
        if self.words.logged:
            size = f"{amount.size} times as high {here} as {there}"
        else:
            size = f"{amount.size} {amount.way('higher', 'lower')} {here} than {there}"
        if math.isnan(row.p):
            clause = f"is {size}, {_NO_ERROR}"
        elif row.p <= ALPHA:
            clause = f"is {size} {amount.interval(row.p)}"
        elif self.words.logged:
            clause = f"shows no clear difference: it is {size} {amount.interval(row.p)}"
        else:
            clause = (
                f"shows no clear difference ({p_equals(row.p)}): it could be {amount.allowed()} "
                f"{here} than {there}"
            )
        return sentence(f"{start}{self.subject} {clause}")

    def _against_control(self, group: str, row: Any, own: float, of_control: float) -> str:
        """The verb is that of the group's `own` change, so a smaller rise never reads as a fall."""
        amount, verb = self._amount(row), "rose" if own >= 0 else "fell"
        start = f"{self.from_to}, {self.subject} {self.words.group(group, at=True)}"
        goes_further = own * row.difference > 0
        if self.words.logged:
            verb = "rose" if goes_further and own > 0 else "changed"
            change = f"{start} {verb} by a factor of {amount.size} relative to the control"
        elif own * of_control > 0:
            more = "more" if goes_further else "less"
            change = f"{start} {verb} by {amount.size} {more} than in the control"
        else:
            verb = amount.way("rose", "fell")
            change = f"{start} {verb} by {amount.size} relative to the control"
        if math.isnan(row.p):
            return sentence(f"{change}, {_NO_ERROR}")
        if row.p <= ALPHA:
            return sentence(f"{change} {amount.interval(row.p)}")
        unclear = f"{start} shows no clear departure from the control"
        if self.words.logged:
            return sentence(f"{unclear}: the ratio is {amount.size} {amount.interval(row.p)}")
        return sentence(f"{unclear} ({p_equals(row.p)}): the gap could be {amount.signed()}")

    def _amount(self, row: Any) -> Amount:
        ends = row.difference, row.lower, row.upper
        if not self.words.logged:
            return self.words.amount(*ends)
        ratio, lower, upper = map(self.words.scale.back, ends)
        return Amount(ratio, lower, upper, "")

    @property
    def times(self) -> str:
        return times_noun(self.question.factor, self.question.levels)

    def only_these_years(self) -> str:
        units = plural_unit(self.result.analysis.raw.unit_name)
        return (
            f"That holds for these {self.times} only, since all the {units} share a good or a bad "
            f"{self.times.removesuffix('s')}."
        )

    def table(self) -> Table:
        words, table = self.words, self.result.table.rename(columns={"difference": "estimate"})
        title = partial(shared.group_title, words)
        sign = "/" if words.logged else "−"
        labels = [title(group) if words.between else "all" for group in self.groups]
        labels += [f"{title(a)} {sign} {title(b)}" for a, b in self.controls.items()]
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
        control = ", in each group and less that of the control" if self.question.control else ""
        return (
            f"The mean {self.sides[0]} was set against that {self.sides[1]} as a contrast of the "
            f"ANOVA's means, with the {units} as replicates{control}."
        )
