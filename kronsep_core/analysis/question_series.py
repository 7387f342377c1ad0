"""Which column of the data is time, and the part of the data that a question follows along it."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from kronsep_core.data.cells import looks_like_date
from kronsep_core.data.levels import month_key
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.data.names import IDENTIFIER, POSITION, TIME
from kronsep_core.errors import KronsepError, NotEstimableError
from kronsep_core.stats.questions.unit_series import times_of
from kronsep_core.text import listing

Chosen = Mapping[str, Sequence[str]]  # some levels of each of some repeated factors

_CALENDAR_YEAR = re.compile(r"(1[5-9]|20)\d\d")
_AGE = re.compile(r"(?<![a-z])age(?![a-z])", re.IGNORECASE)  # Trees of one age share no weather.
_GOES_ROUND = re.compile(r"month|season|hour|doy|daynum|day.of.(the.)?year", re.IGNORECASE)
_YEARLY = re.compile(r"(?<![a-z])(year|yr)", re.IGNORECASE)


class Timeline(NamedTuple):
    """The `data` and the `at` to give to `time_test`, and notes on how they were made."""

    data: RepeatedMeasures | pd.Series
    at: dict[str, list[str]]
    notes: list[str]


def levels_of(data: RepeatedMeasures, column: str) -> tuple[str, ...]:
    """The labels of a factor or of the units. The error tells that a saved question is outdated."""
    columns = {data.unit_name: data.units, **data.between, **data.within}
    if column not in columns:
        raise KronsepError(
            f"These data have no factor “{column}”. Choose another, or give that column its role "
            "again on the Data page."
        )
    return columns[column]


def check_levels(data: RepeatedMeasures, factor: str, named: Collection[str]) -> None:
    known = set(levels_of(data, factor))
    lacking = [level for level in named if level not in known]
    if lacking:
        raise KronsepError(
            f"These data have no {factor} {listing(lacking, last='or')}. Choose other levels, or "
            "bring those back on the Data page."
        )


def time_columns(data: RepeatedMeasures) -> list[str]:
    """The repeated factors that are time, and the column of the units if those are years or dates.

    Months of the year and hours of the day go round, so they are no sample of times.
    """
    factors = [name for name, labels in data.within.items() if _is_time(name, labels)]
    factors.sort(key=lambda name: not are_years(name, data.within[name]))
    if _is_time(data.unit_name, data.units):
        return [data.unit_name, *factors]
    return factors


def _is_time(name: str, labels: Sequence[str]) -> bool:
    if len(labels) < 2 or any(other.search(name) for other in (IDENTIFIER, POSITION, _AGE)):
        return False
    is_named = TIME.search(name) and not _GOES_ROUND.search(name)
    suggests_time = is_named or are_years(name, labels) or are_dates(labels) or are_months(labels)
    return bool(suggests_time) and times_of(labels) is not None


def are_years(name: str, labels: Sequence[str]) -> bool:
    if _YEARLY.search(name) and not _GOES_ROUND.search(name):
        return all(text.removeprefix("-").isdecimal() for text in labels)
    # Without such a name, doses of 1500 and 2000 are told from years by their distance.
    if not all(map(_CALENDAR_YEAR.fullmatch, labels)):
        return False
    return int(max(labels)) - int(min(labels)) <= 10 * len(labels)


def are_dates(labels: Sequence[str]) -> bool:
    return all(map(looks_like_date, labels))


def are_months(labels: Sequence[str]) -> bool:
    """Whether the labels are months of named years, such as "Jun 2020"."""
    return all(key and key[0] for key in map(month_key, labels))


def in_time_order(data: RepeatedMeasures, column: str) -> list[str]:
    labels = levels_of(data, column)
    times = times_of(labels)
    if times is None:
        raise KronsepError(
            f"The levels of “{column}” ({listing(labels, 3)}) are not years, dates or other "
            "numbers, so they cannot be taken as time. Choose another factor."
        )
    return [labels[i] for i in np.argsort(times)]


def is_one_series(data: RepeatedMeasures, column: str) -> bool:
    """Whether the data hold one record along `column`, with no units to replicate it."""
    return data.n_units == 1 or column == data.unit_name


def timeline(
    data: RepeatedMeasures, column: str, at: Chosen, span: tuple[str, str] | None = None
) -> Timeline:
    """The data along `column`, from the start of `span` to its end and `at` some other levels."""
    times = in_time_order(data, column)
    if span:
        check_levels(data, column, span)
        times = times[times.index(span[0]) : times.index(span[1]) + 1]
        if len(times) < 2:
            raise KronsepError(
                f"From {span[0]} to {span[1]} is no span of time. Choose a longer one."
            )
    at = chosen_levels(data, at, column)
    if is_one_series(data, column):
        return _one_series(data, column, times, at)
    return Timeline(only(data, {column: times}), at, [])


def chosen_levels(data: RepeatedMeasures, at: Chosen, beside: str) -> dict[str, list[str]]:
    """`at` without the factor `beside`, and without those of which nothing is chosen."""
    chosen = {name: list(levels) for name, levels in at.items() if levels and name != beside}
    for name, levels in chosen.items():
        check_levels(data, name, levels)
        if name not in data.within:
            raise KronsepError(f"“{name}” is not a repeated factor, so no level of it can be kept.")
    return chosen


def only(data: RepeatedMeasures, kept: Chosen) -> RepeatedMeasures:
    """The data at some levels of their factors."""
    others = {name: set(levels_of(data, name)) - set(levels) for name, levels in kept.items()}
    unwanted = {name: sorted(levels) for name, levels in others.items() if levels}
    return data.without(levels=unwanted) if unwanted else data


def _one_series(data: RepeatedMeasures, column: str, times: list[str], at: Chosen) -> Timeline:
    axes = {data.unit_name: data.units, **data.within}
    if column not in axes:
        raise KronsepError(f"“{column}” is a grouping factor, so it cannot be taken as time.")
    kept = {**axes, **at, column: times}
    places = [pd.Index(labels).get_indexer(list(kept[name])) for name, labels in axes.items()]
    grid = np.moveaxis(data.values[np.ix_(*places)], list(axes).index(column), 0)
    grid = grid.reshape(len(times), -1)
    has_value = ~np.isnan(grid).all(axis=1)
    if not has_value.any():
        raise NotEstimableError("Those levels have no values. Choose others.")
    grid = grid[has_value][:, ~np.isnan(grid).all(axis=0)]
    notes = []
    if not has_value.all():
        notes.append(f"Left out, with no values: {column} {listing(np.array(times)[~has_value])}.")
    if np.isnan(grid).any():
        others = listing(f"“{f}”" for f in data.within if f != column and len(kept[f]) > 1)
        notes.append(
            f"Some levels of {others} are missing at some times. The mean at each time is adjusted "
            "for the levels that it has."
        )
    index = pd.Index(np.array(times)[has_value].tolist(), name=column)
    return Timeline(pd.Series(_adjusted_means(grid), index, name=data.value_name), {}, notes)


def _adjusted_means(grid: np.ndarray) -> np.ndarray:
    """The least-squares mean of each row, in the model row + column (Yates 1933).

    A plain mean would make a year look cold because only its deep stations were visited.
    """
    seen = ~np.isnan(grid)
    if seen.all():
        return grid.mean(axis=1)
    # With the columns' effects eliminated, the normal equations have one line for each row.
    normal = np.diag(seen.sum(axis=1)) - (seen / seen.sum(axis=0)) @ seen.T
    totals = np.nansum(grid - np.nanmean(grid, axis=0), axis=1)
    rows, _, rank, _ = np.linalg.lstsq(normal, totals, rcond=1e-10)
    if rank < len(grid) - 1:
        raise NotEstimableError(
            "Some times were measured only at levels that the others lack, so a change over time "
            "cannot be told from a change of place. Keep one level, or a shorter span of time."
        )
    return np.asarray(rows + np.nanmean(grid - rows[:, None], axis=0).mean())
