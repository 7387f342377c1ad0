"""The data that a question needs beside the open ones: another response, or a chronology."""

from __future__ import annotations

from collections.abc import Collection
from typing import cast

import numpy as np

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.data.names import IDENTIFIER, TIME
from kronsep_core.errors import KronsepError
from kronsep_core.memo import Memo
from kronsep_core.project.questions import ChronologyKind
from kronsep_core.project.state import Project
from kronsep_core.table.work import TableWork
from kronsep_core.wood.dating.chronology import weak_periods
from kronsep_core.wood.workspace.choice import year_ranges
from kronsep_core.wood.workspace.chronology import (
    dating_caution,
    has_calendar_years,
    method_note,
    site_chronology,
)
from kronsep_core.wood.workspace.radius_rings import DETRENDINGS, MEASURES, Response
from kronsep_core.wood.workspace.selection import select
from kronsep_core.wood.workspace.work import WoodWork


def response_choices(project: Project) -> dict[str, str]:
    """What a relation can name, each with its title. The open response comes first."""
    work = project.work
    if work is None:
        return {}
    if isinstance(work, WoodWork):
        measures = [select(work.measure()[0], work.selection).response, *work.other_measures()]
        return {name: MEASURES[name] for name in measures}
    used = work.roles.used | {work.shaping.members, *work.shaping.filters}
    spare = [
        name
        for name in work.columns().measures
        if name not in used and not IDENTIFIER.search(name) and not TIME.fullmatch(name)
    ]
    # In a wide table, a spare column has one value a row, and not one a cell.
    is_wide = len(work.roles.values) > 1 and not work.roles.separate
    names = [work.response, *work.responses, *([] if is_wide or work.roles.named_by else spare)]
    return {name: name for name in names}


def response_data(project: Project, name: str, memory: Memo) -> RepeatedMeasures:
    """One of `response_choices`, with the roles and choices of the open data."""
    work = project.work
    if work is None or name not in response_choices(project):
        raise KronsepError(
            f"These data have no response “{MEASURES.get(name, name)}”. Choose another."
        )
    key = (work.digest(), name)
    if isinstance(work, WoodWork):
        return memory.get(key, lambda: _ring_measure(work, name), slot="responses", keep=4)
    return memory.get(key, lambda: _table_column(work, name), slot="responses", keep=4)


def _table_column(work: TableWork, name: str) -> RepeatedMeasures:
    if name == work.response:
        return work.build()
    if name in work.responses:
        other = work.with_response(name)
    else:
        other = work.copy()
        other.roles.values, other.roles.separate = [name], False
    # A relation uses the cells that have both values, so this one's gaps need no remedy.
    other.shaping.missing = "keep"
    return other.build()


def _ring_measure(work: WoodWork, name: str) -> RepeatedMeasures:
    if name in work.other_measures():
        return work.build_measure(cast(Response, name))
    return work.build()


def has_chronology(project: Project) -> bool:
    """Whether rings with calendar years are open."""
    return bool(project.wood and not project.wood.is_empty and has_calendar_years(project.wood))


def is_detrended(project: Project, kind: ChronologyKind) -> bool:
    """Whether what a question follows is an index from which growth curves have been taken out."""
    wood = project.wood
    if wood is None or not (kind or project.source == "rings"):
        return False
    if kind or wood.selection.response == "chronology_index":
        return wood.chronology.detrend != "mean"
    return wood.selection.response in DETRENDINGS


def chronology_data(project: Project, kind: ChronologyKind) -> RepeatedMeasures:
    """The chronology of the rings as they stand, as the data of one unit."""
    if not (project.wood and has_chronology(project)):
        raise KronsepError(
            "This question is about a chronology, and no rings with calendar years are open. Open "
            "and date them on the Rings page."
        )
    options = project.wood.chronology
    index = site_chronology(project.wood, options).table[kind].dropna()
    measure = MEASURES[options.measure].replace(" ", "-")
    return RepeatedMeasures(
        index.to_numpy()[None],
        {"year": tuple(map(str, index.index))},
        ("chronology",),
        {},
        np.zeros((1, 0), np.intp),
        "chronology",
        f"{measure} index" if kind == "standard" else f"residual {measure} index",
        (method_note(options),),
    )


def chronology_cautions(project: Project, years: Collection[str]) -> list[str]:
    """What makes the chronology unsafe in the `years` that a question uses."""
    assert project.wood
    periods = weak_periods(site_chronology(project.wood, project.wood.chronology))
    weak = [y for y in map(int, years) if any(first <= y <= last for first, last in periods)]
    cautions = [dating_caution(project.wood)]
    if weak:
        cautions.append(
            f"In {year_ranges(weak)} the chronology has too few trees, or too weak a common "
            "signal, to stand for the site (its EPS is under 0.85 or unknown). Choose other years, "
            "or add trees."
        )
    return [caution for caution in cautions if caution]
