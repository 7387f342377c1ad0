"""The record of one answer, and the wording that all kinds of question share."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import pandas as pd

from kronsep_core.analysis.scale import Scale
from kronsep_core.report.parts.amounts import with_unit
from kronsep_core.report.parts.tables import INTERVAL, Table, table_of
from kronsep_core.report.parts.verdicts import Verdict
from kronsep_core.report.parts.wording import Wording, level_name
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.text import listing, p_equals

if TYPE_CHECKING:
    import plotly.graph_objects as go

    from kronsep_core.analysis.analysis import Analysis
    from kronsep_core.analysis.names import Name
    from kronsep_core.analysis.questions import Call
    from kronsep_core.project.questions import Question

Kind = Literal["comparison", "time", "relation"]

TEMPERATURE_UNITS = ("°C", "°F", "K")
MOST_FINDINGS = 4  # of one sort in a verdict. The table has them all.
_MOST_LEVELS_NAMED = 5
GAPS = (
    "The data have gaps. The answer assumes that no value is missing because of its own size, as "
    "it would be if, say, the narrowest rings could not be measured."
)


class Illustration(NamedTuple):
    """`draw` makes the figure when it is wanted. `name` is fit for a file."""

    name: str
    caption: str
    draw: Callable[[], go.Figure]


@dataclass(frozen=True, eq=False)
class Answer:
    """All that is shown of one question.

    Attributes
    ----------
    kind : str
        "comparison", "relation", or "time" for a trend, a step and drivers.
    heading : str
        The question in the user's own names.
    verdict : Verdict
        The findings. Where the data have no answer it gives the cause, and `is_answered` is false.
    left_out, reading : list of str
        Notes on what the answer does not use, and on how to read its numbers. `notes` has both.
    method : str
        How the answer was found, for a paper's methods.
    calls : list of Call
        The calls of the public interface that give the numbers.
    rows : DataFrame
        Those numbers as the calls give them, on the `scale` of the analysis.
    steps : dict
        For each term, what its estimate is multiplied by before it is told: 10 for "a decade".
    """

    question: Question
    kind: Kind
    heading: str
    verdict: Verdict
    is_answered: bool = True
    left_out: list[str] = field(default_factory=list)
    reading: list[str] = field(default_factory=list)
    method: str = ""
    pictures: list[Illustration] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    calls: list[Call] = field(default_factory=list)
    rows: pd.DataFrame = field(default_factory=pd.DataFrame)
    scale: Scale = field(default_factory=Scale)
    steps: dict[str, float] = field(default_factory=dict)

    @property
    def notes(self) -> list[str]:
        return [*self.left_out, *self.reading]


def levels_named(words: Wording, factor: str, levels: Sequence[str], every: Sequence[str]) -> str:
    """Some of `every` level: "1990–1994" for a run of years, and else "1 m and 2 m"."""
    places = sorted(every.index(level) for level in set(levels))
    first, last = every[places[0]], every[places[-1]]
    is_run = len(places) > 1 and places[-1] - places[0] == len(places) - 1
    if is_run and first.isdecimal() and words.level(factor, first) == first:
        return f"{first}–{last}"
    ends = f"{words.level(factor, first)} to {words.level(factor, last)}"
    if is_run and len(places) > 3:
        return ends
    if len(places) > _MOST_LEVELS_NAMED:
        return f"{len(places):,} of the levels from {ends}"
    return listing(words.level(factor, every[i]) for i in places)


def at_levels(words: Wording, factor: str, levels: Sequence[str], every: Sequence[str]) -> str:
    """`levels_named` with its preposition: "in 1990–1994"."""
    preposition = words.at(factor, levels[0]).split(" ")[0]
    return f"{preposition} {levels_named(words, factor, levels, every)}"


def subject_of(analysis: Analysis, at: Mapping[str, Sequence[str]], beside: str) -> str:
    """The response with the levels that a question keeps: "temperature at 1 m in July"."""
    words, within = Wording.of(analysis), analysis.raw.within
    kept = {name: levels for name, levels in at.items() if levels and name != beside}
    places = [at_levels(words, name, levels, within[name]) for name, levels in kept.items()]
    return " ".join([words.response.noun, *places])


def averaged_over(analysis: Analysis, at: Mapping[str, Sequence[str]], beside: str) -> list[str]:
    """A note on the repeated factors that an answer averages over."""
    factors = [f for f in analysis.raw.within if f != beside and len(at.get(f, ())) != 1]
    nouns = listing(analysis.names[name].noun for name in factors)
    return [f"The answer is averaged over the levels of {nouns}."] if factors else []


def adjusted_for(analysis: Analysis) -> list[str]:
    """A note on the blocks and covariates that an answer allows for."""
    nouns = [analysis.names[name].noun for name in analysis.raw.covariates]
    if analysis.raw.blocks:
        nouns.insert(0, "the blocks")
    return [f"The answer allows for {listing(nouns)}."] if nouns else []


def group_title(words: Wording, label: str) -> str:
    """A group as a legend or a table shows it."""
    if len(words.between) == 1:
        return level_name(words.names[words.between[0]], label)
    return label


def chance_among(row: Any, n_tests: int, what: str) -> str:
    """A sentence for a finding that is clear alone, but not among all that were tested."""
    if not row.p <= ALPHA < row.holm_p:
        return ""
    return f" Among the {n_tests:,} {what} that could be chance (adjusted {p_equals(row.holm_p)})."


def cut(findings: Sequence[str], what: str) -> list[str]:
    """The first few `findings`, and a pointer to the table for the rest."""
    if len(findings) <= MOST_FINDINGS + 1:
        return list(findings)
    n_others = len(findings) - MOST_FINDINGS
    return [*findings[:MOST_FINDINGS], f"The table has the other {n_others:,} {what}."]


def round_step(spread: float) -> float:
    """The power of ten nearest to a variable's usual `spread`, by which to tell a slope."""
    return 10.0 ** round(math.log10(spread)) if 0 < spread < math.inf else 1.0


def step_text(step: float, unit: str) -> str:
    """ "100 mm"."""
    return with_unit(f"{step:,.{max(0, -round(math.log10(step)))}f}", unit)


def for_each(step: float, name: Name) -> str:
    """ "for each 100 mm more rain"."""
    if not name.unit or name.unit in TEMPERATURE_UNITS:
        return f"for each rise of {step_text(step, name.unit)} in {name.noun}"
    return f"for each {step_text(step, name.unit)} more {name.noun}"


def doubts_about(*analyses: Analysis) -> list[str]:
    """What looks wrong in the data of an answer, and has not been settled."""
    return list(dict.fromkeys(doubt.text for a in analyses for doubt in a.raw.doubts))


def changes_table(
    name: str,
    title: str,
    words: Wording,
    labels: Mapping[str, Iterable[object]],
    rows: pd.DataFrame,
    header: str,
    steps: float | pd.Series = 1.0,
) -> Table:
    """`labels`, then the estimates in `rows` times `steps` in the user's units, and the tests."""
    unit = words.change_unit
    limits = ("estimate", "lower", "upper")
    told = {column: (rows[column] * steps).map(words.scale.change) for column in limits}
    headers = {text: text for text in labels}
    headers |= {"estimate": f"{header} ({unit})" if unit else header}
    headers |= {"lower": INTERVAL["lower"], "upper": INTERVAL["upper"], "p": "p"}
    if "holm_p" in rows and (rows["holm_p"] > rows["p"]).any():
        headers["holm_p"] = "Adjusted p"
    frame = rows.assign(**told).reset_index(drop=True)
    for text, column in labels.items():
        frame[text] = list(column)
    return table_of(name, title, frame, headers)


def scale_notes(words: Wording) -> list[str]:
    """How the numbers relate to a transformed response."""
    if words.logged:
        return ["The test is made on logarithms, so it compares geometric means."]
    if words.scale.is_power:
        return [
            f"The test is made on the {words.scale.name} scale. Sizes are converted back, and hold "
            f"for {words.response.noun} near its mean."
        ]
    return []
