"""The answer about climate and other drivers: the user's own seasons first, then each month."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import pandas as pd

from kronsep_core.analysis.drivers import DriverTerms, months_of
from kronsep_core.analysis.names import Name, guess
from kronsep_core.analysis.questions import DriverResult
from kronsep_core.examples import SIMULATED_CLIMATE, SIMULATED_STAND
from kronsep_core.project.options import Options
from kronsep_core.project.questions import DriverQuestion
from kronsep_core.report.parts.amounts import Amount
from kronsep_core.report.parts.tables import Table
from kronsep_core.report.parts.verdicts import Verdict
from kronsep_core.report.parts.wording import Wording, sentence
from kronsep_core.report.questions import answer as shared
from kronsep_core.report.questions import figures
from kronsep_core.report.questions.answer import Answer, Illustration
from kronsep_core.report.questions.time import (
    METHOD,
    notes_on_the_series,
    row_titles,
    times_noun,
    words_for,
)
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.stats.questions.years import TimeTest
from kronsep_core.table.drivers import DriverFile
from kronsep_core.text import listing, p_equals

_MOST_MONTHS_TOLD = 3
_LIMITS = ("estimate", "lower", "upper")
_WRONG_CLIMATE = (
    f"{SIMULATED_CLIMATE} is the simulated climate of an example, and does not belong to these "
    "data. Remove it under “Files and months”."
)
_NO_PROOF = (
    "Each driver is fitted alone, beside a straight trend. Drivers go together, as hot summers "
    "are often dry, so a link is no proof of cause."
)


def driver_name(options: Options, variable: str) -> Name:
    """What a driver is called, with its unit: the user's choice, or else a guess."""
    return Name(*options.names[variable]) if variable in options.names else guess(variable)


def answer(question: DriverQuestion, result: DriverResult, files: Sequence[DriverFile]) -> Answer:
    analysis = result.analysis
    seasons = _Family(question, result, *result.seasons) if result.seasons else None
    months = _Family(question, result, *result.months) if result.months else None
    families = [family for family in (seasons, months) if family]
    findings, pictures, tables = [], [], []
    if seasons:
        findings += seasons.each_term()
        tables.append(seasons.table("seasons", "The seasons that you named"))
    if months:
        findings += months.standing_out() if months.n_terms > 1 else months.each_term()
        tables.append(months.table("drivers", "Each driver on its own"))
        pictures.append(months.bars())
    pictures.append(families[0].side_by_side())
    read = [file.read() for file in files]
    cautions = [*result.cautions, *(note for f in families for note in f.test.cautions)]
    doubts = [doubt.text for table in read for doubt in table.doubts]
    titles = [file.title for file in files]
    if SIMULATED_CLIMATE in titles and SIMULATED_STAND not in analysis.raw.notes:
        doubts.append(_WRONG_CLIMATE)
    notes = [note for family in families for note in family.test.notes if note not in cautions]
    notes += [note for family in families for note in family.partly_missing()]
    notes += [note for table in read for note in table.notes]
    reading = [f"The drivers are those of {listing(titles)}."]
    reading += [*(seasons.sums_and_means() if seasons else []), _NO_PROOF]
    reading += [*notes_on_the_series(analysis, question), *shared.scale_notes(families[0].words)]
    variables = dict.fromkeys(v for family in families for v in family.terms.variables.values())
    nouns = listing((driver_name(analysis.options, v).noun for v in variables), 3, "or")
    return Answer(
        question,
        "time",
        f"Does {families[0].subject} follow {nouns}?",
        Verdict.of(findings, dict.fromkeys([*shared.doubts_about(analysis), *doubts, *cautions])),
        left_out=list(dict.fromkeys([*notes, *result.notes])),
        reading=list(dict.fromkeys(reading)),
        method=METHOD.format(term="each driver and a straight trend", times=families[0].times)
        + " The p-values of several drivers were adjusted by Holm's method.",
        pictures=pictures,
        tables=tables,
        calls=result.calls,
        rows=pd.concat([family.test.table for family in families], ignore_index=True),
        scale=families[0].words.scale,
        steps={row.term: row.step for family in families for row in family.rows.itertuples()},
    )


@dataclass(frozen=True)
class _Family:
    """Terms that were tested together, and so share Holm's adjustment."""

    question: DriverQuestion
    result: DriverResult
    terms: DriverTerms
    test: TimeTest

    @cached_property
    def words(self) -> Wording:
        return words_for(self.result.analysis, self.question.factor)

    @cached_property
    def subject(self) -> str:
        return shared.subject_of(self.result.analysis, self.question.at, self.question.factor)

    @property
    def times(self) -> str:
        return times_noun(self.question.factor, list(self.test.series.index))

    @cached_property
    def groups(self) -> list[str]:
        return list(self.test.series.columns)

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The test's table, with what each term is and the `step` by which its slope is told."""
        table = self.test.table.assign(n_levels=self.test.diagnostics["n_levels"])
        variables = pd.Series(self.terms.variables)
        steps = pd.Series({term: self._step(term) for term in variables.index})
        n_own = len(variables) * len(self.groups)
        return table.assign(
            variable=table["term"].map(variables),
            months=table["term"].map(self._months),
            step=table["term"].map(steps),
            is_difference=table.index >= n_own,
        )

    @cached_property
    def own_rows(self) -> pd.DataFrame:
        """Those of the groups that have a test."""
        return self.rows[~self.rows["is_difference"] & self.rows["p"].notna()]

    @property
    def n_terms(self) -> int:
        return int(self.own_rows["term"].nunique())

    def _step(self, term: str) -> float:
        """The single months of a variable share one step, so that their bars can be compared."""
        variable, season = self.terms.variables[term], self.terms.seasons[term]
        if season and season.first == season.last:
            return shared.round_step(self.result.drivers[variable].monthly_spread)
        return shared.round_step(self.terms.values[term].std())

    def _months(self, term: str) -> str:
        return months_of(self.terms.seasons[term], self.result.drivers[self.terms.variables[term]])

    def _name(self, variable: str) -> Name:
        return driver_name(self.result.analysis.options, variable)

    def _when(self, row: Any) -> str:
        """ " in July", " from May to July" or " last August"."""
        if not row.months:
            return ""
        if " to " in row.months:
            return f" from {row.months}"
        return f" {row.months}" if row.months.startswith(("last", "the")) else f" in {row.months}"

    def _term(self, row: Any) -> str:
        return self._name(row.variable).noun + self._when(row)

    def _amount(self, row: Any) -> Amount:
        return self.words.amount(*(x * row.step for x in (row.estimate, row.lower, row.upper)))

    def _each(self, row: Any) -> str:
        return shared.for_each(row.step, self._name(row.variable)) + self._when(row)

    def _slope(self, row: Any) -> str:
        amount = self._amount(row)
        return f"{amount.size} {amount.way('higher', 'lower')} {self._each(row)}"

    def _where(self, group: str) -> str:
        return f"{self.words.group(group, at=True)}, " if len(self.groups) > 1 else ""

    def each_term(self) -> list[str]:
        """A sentence for every term, clear or not, since the user asked for each."""
        found = []
        for row in self.own_rows.itertuples():
            start, amount = f"{self._where(row.group)}{self.subject}", self._amount(row)
            if row.p <= ALPHA:
                text = sentence(f"{start} is {self._slope(row)} {amount.interval(row.p)}")
                found.append(text + shared.chance_among(row, self.n_terms, "seasons"))
            else:
                found.append(
                    sentence(
                        f"{start} has no clear link with {self._term(row)} ({p_equals(row.p)}): "
                        f"it could be {amount.allowed()} {self._each(row)}"
                    )
                )
        return [*shared.cut(found, "slopes"), *self._differences()]

    def standing_out(self) -> list[str]:
        """For each group, the terms that are clear after allowing for how many were tested."""
        what = "single months" if self.own_rows["months"].all() else "drivers"
        tested, found = f"the {self.n_terms:,} {what} tested", []
        for group, rows in self.own_rows.groupby("group", sort=False):
            rows, where = rows.sort_values("p"), self._where(str(group))
            clear, best = rows[rows["holm_p"] <= ALPHA], next(rows.itertuples())
            adjusted = f"adjusted {p_equals(best.holm_p)}"
            if clear.empty:
                text = (
                    f"{where}none of {tested} stands out. The nearest is {self._term(best)} "
                    f"({adjusted}), and a weak link could go unseen in {best.n_levels} {self.times}"
                )
            else:
                terms = listing(map(self._term, clear.itertuples()), _MOST_MONTHS_TOLD)
                verb = "stands" if len(clear) == 1 else "stand"
                text = (
                    f"{where}of {tested}, {terms} {verb} out. {self.subject[:1].upper()}"
                    f"{self.subject[1:]} is about {self._slope(best)} ({adjusted})"
                )
            found.append(sentence(text))
        return [*shared.cut(found, "groups"), *self._differences()]

    def _differences(self) -> list[str]:
        rows = self.rows[self.rows["is_difference"]]
        pairs = itertools.cycle(itertools.combinations(self.groups, 2))
        clear = [x for x in zip(rows.itertuples(), pairs, strict=False) if x[0].holm_p <= ALPHA]
        found = []
        for row, (first, second) in sorted(clear, key=lambda x: x[0].p)[:2]:
            way = self._amount(row).way("higher", "lower")
            found.append(
                f"The slope on {self._term(row)} is {way} {self.words.group(second, at=True)} "
                f"than {self.words.group(first, at=True)} (adjusted {p_equals(row.holm_p)})."
            )
        return found

    def partly_missing(self) -> list[str]:
        """A note on the times that some terms lack. The test names those that all of them lack."""
        lacking = self.terms.values.reindex(self.test.series.index).isna()
        times = lacking.index[lacking.any(axis=1) & ~lacking.all(axis=1)]
        if times.empty:
            return []
        return [
            f"Some drivers have no value for {listing(times, 12)}. Each is tested on the "
            f"{self.times} that it has, which the table counts."
        ]

    def sums_and_means(self) -> list[str]:
        drivers = [self.result.drivers[name] for name in self.terms.variables.values()]
        return [
            f"A season of {self._name(driver.name).noun} is the "
            f"{'sum' if driver.is_summed else 'mean'} of its months."
            for driver in drivers
            if driver.resolution != "year"
        ]

    def table(self, name: str, title: str) -> Table:
        rows = self.rows
        names = [self._name(variable) for variable in rows["variable"]]
        labels: dict[str, Any] = {"Driver": [name.text for name in names]}
        if rows["months"].any():
            labels["Months"] = rows["months"]
        if len(self.groups) > 1:
            titles = row_titles(self.words, self.groups)
            labels["Group"] = rows["group"].map(
                dict(zip(rows["group"].unique(), titles, strict=True))
            )
        labels[self.times.capitalize()] = rows["n_levels"]
        labels["For each"] = map(shared.step_text, rows["step"], (name.unit for name in names))
        return shared.changes_table(name, title, self.words, labels, rows, "Change", rows["step"])

    def bars(self) -> Illustration:
        rows = self.rows[~self.rows["is_difference"]]
        limits = {c: (rows[c] * rows["step"]).map(self.words.scale.change) for c in _LIMITS}
        bars = rows.assign(
            **limits,
            panel=[
                sentence(shared.for_each(row.step, self._name(row.variable))).removesuffix(".")
                for row in rows.itertuples()
            ],
            group=[shared.group_title(self.words, group) for group in rows["group"]],
        )
        caption = (
            "Each bar is the change that goes with a driver, with its own 95% confidence interval. "
            "Solid bars stay clear after allowing for the number of tests."
        )
        return Illustration("drivers", caption, partial(figures.driver_bars, bars, self.words))

    def side_by_side(self) -> Illustration:
        """The response beside the first season that the user named, or else the clearest month."""
        rows = self.own_rows if len(self.own_rows) else self.rows
        is_named = self.result.seasons is not None
        row = next((rows if is_named else rows.sort_values("p")).itertuples())
        name = self._name(row.variable)
        label = Name(name.text + self._when(row), name.unit).label
        driver = self.terms.values[row.term].rename(label)
        draw = partial(figures.side_by_side, self.test, driver, self.words)
        caption = sentence(f"{self.subject} beside {self._term(row)}, which has the right axis")
        return Illustration("side-by-side", caption, draw)
