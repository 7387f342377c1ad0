"""The answer about one response against another, within units and between them."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from kronsep_core.analysis.names import Name
from kronsep_core.analysis.questions import RelationResult
from kronsep_core.project.questions import RelationQuestion
from kronsep_core.report.parts.verdicts import Verdict
from kronsep_core.report.parts.wording import Wording, sentence
from kronsep_core.report.questions import answer as shared
from kronsep_core.report.questions import figures
from kronsep_core.report.questions.answer import Answer, Illustration
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.text import listing, p_equals, plural_unit


def answer(question: RelationQuestion, result: RelationResult) -> Answer:
    analysis, relation = result.analysis, result.relation
    words, x = Wording.of(analysis), Wording.of(result.other).response
    units = plural_unit(analysis.raw.unit_name)
    unit = units.removesuffix("s")
    step = shared.round_step(float(np.nanstd(result.other.raw.values)))
    within, between = relation.table.itertuples()
    findings = [
        _finding(f"within a {unit}", within, words, x, step),
        _finding(f"between {units}", between, words, x, step),
    ]
    warnings = shared.doubts_about(analysis, result.other)
    if len(warnings) > len(shared.doubts_about(analysis)):
        warnings.append(f"To settle that, make {x.noun} the response on the Data page.")
    factors = listing(analysis.names[name].noun for name in analysis.raw.within)
    of_a_group = " of its group" if analysis.raw.between else ""
    meaning = (
        f"The slope within asks whether a {unit} departs from its own mean in both at once, beyond "
        f"what all the {units}{of_a_group} share for each {factors}. The slope between compares "
        f"the {units}' means."
    )
    titles = [f"Within {units}", f"Between {units}"]
    table = shared.changes_table(
        "relation",
        f"The change in {words.response.noun} {shared.for_each(step, x)}",
        words,
        {"Slope": titles},
        relation.table,
        "Change",
        step,
    )
    picture = Illustration(
        "relation",
        "Each point is a departure from the means that the slope allows for. The line is the "
        "slope, and the band its 95% confidence interval.",
        partial(figures.relation, relation, titles, analysis.names[relation.y_name], x),
    )
    return Answer(
        question,
        "relation",
        f"Does {words.response.noun} go with {x.noun}?",
        Verdict.of(findings, warnings),
        left_out=list(relation.notes),
        reading=[meaning, *shared.scale_notes(words)],
        method=(
            f"The slope within {units} is that of least squares with a constant for each {unit} "
            f"and a mean for each group and cell, and its error is the jackknife's over {units}. "
            f"The slope between {units} is the regression of their means."
        ),
        pictures=[picture],
        tables=[table],
        calls=result.calls,
        rows=relation.table.rename_axis("slope").reset_index(),
        scale=words.scale,
        steps=dict.fromkeys(relation.table.index, step),
    )


def _finding(where: str, row: Any, words: Wording, x: Name, step: float) -> str:
    if math.isnan(row.estimate):
        return sentence(f"{where}, these data give no slope")
    start, each = f"{where}, {words.response.noun}", shared.for_each(step, x)
    amount = words.amount(row.estimate * step, row.lower * step, row.upper * step)
    slope = f"{amount.size} {amount.way('higher', 'lower')} {each}"
    if math.isnan(row.p):
        return sentence(f"{start} is {slope}, but there is no error to test that by")
    if row.p <= ALPHA:
        return sentence(f"{start} is {slope} {amount.interval(row.p)}")
    return sentence(
        f"{start} has no clear link with {x.noun} ({p_equals(row.p)}): it could be "
        f"{amount.allowed()} {each}"
    )
