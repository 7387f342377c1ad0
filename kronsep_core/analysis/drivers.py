"""The months and seasons of a question about drivers, as the columns that `time_test` takes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from kronsep_core.analysis.question_series import are_dates, are_months, are_years
from kronsep_core.data.levels import month_key
from kronsep_core.errors import KronsepError
from kronsep_core.project.questions import DriverQuestion
from kronsep_core.table.drivers import Driver, Season, month_name
from kronsep_core.text import listing


class DriverTerms(NamedTuple):
    """`values` has a row for each time of the data, and a column for each key of `seasons`.

    A season is None for a driver that is taken at the data's own year or date.
    """

    values: pd.DataFrame
    variables: dict[str, str]
    seasons: dict[str, Season | None]


def months_of(season: Season | None, driver: Driver) -> str:
    """ "May to July" or "last August"; empty for a driver's value at the same time."""
    if season is None:
        return ""
    if driver.resolution == "year":
        return "" if season.first > 0 else "the year before"
    return " to ".join(dict.fromkeys(map(month_name, (season.first, season.last))))


def named_terms(
    question: DriverQuestion, drivers: Mapping[str, Driver], times: Sequence[str]
) -> DriverTerms | None:
    """The seasons that the user has named, if any."""
    if not question.seasons:
        return None
    lacking = {season.variable for season in question.seasons} - set(drivers)
    if lacking:
        raise KronsepError(
            f"No driver file has {listing(f'“{name}”' for name in sorted(lacking))}. Add its file "
            "again, or remove its seasons."
        )
    if not are_years(question.factor, times):
        raise KronsepError(f"Seasons need data by year, and “{question.factor}” is not years.")
    return _terms([(drivers[s.variable], s) for s in question.seasons], times)


def single_terms(
    question: DriverQuestion, drivers: Mapping[str, Driver], times: Sequence[str]
) -> DriverTerms | None:
    """Each month of each variable. Without months, each variable is taken as it is."""
    if question.first_month > question.last_month:
        raise KronsepError(
            f"The months cannot run from {month_name(question.first_month)} to "
            f"{month_name(question.last_month)}. Choose a first month that comes before the last."
        )
    wanted: list[tuple[Driver, Season | None]] = []
    for name, driver in drivers.items():
        if name in question.left_out:
            continue
        if not are_years(question.factor, times):
            wanted.append((driver, None))
        elif driver.resolution == "year":
            wanted.append((driver, Season(name, 1, 12)))
        else:
            months = range(question.first_month, question.last_month + 1)
            recorded = set(driver.values.dropna().index.month)
            wanted += [(driver, Season(name, m, m)) for m in months if (m - 1) % 12 + 1 in recorded]
    return _terms(wanted, times) if wanted else None


def _terms(wanted: list[tuple[Driver, Season | None]], times: Sequence[str]) -> DriverTerms:
    columns, variables, seasons = {}, {}, {}
    for driver, season in wanted:
        term = ", ".join(filter(None, [driver.name, months_of(season, driver)]))
        if season is None:
            columns[term] = _at_the_same_time(driver, times)
        else:
            by_year = driver.season(season.first, season.last)
            columns[term] = by_year.reindex(list(map(int, times))).to_numpy()
        variables[term], seasons[term] = driver.name, season
    values = pd.DataFrame(columns, pd.Index(times))
    if values.isna().all(axis=None):
        years = [year for driver, _ in wanted for year in driver.values.dropna().index.year]
        has = f"run from {min(years)} to {max(years)}" if years else "have no values"
        raise KronsepError(
            f"The drivers have no value for any time of the data: they {has}, and the data run "
            f"from {times[0]} to {times[-1]}. Check the years and the months, or add another file."
        )
    return DriverTerms(values, variables, seasons)


def _at_the_same_time(driver: Driver, times: Sequence[str]) -> np.ndarray:
    if are_dates(times):
        return driver.at(pd.to_datetime(list(times), format="ISO8601"), "D")
    if are_months(times):
        firsts = [pd.Timestamp(year, month, 1) for year, month, _ in map(month_key, times)]
        return driver.at(pd.DatetimeIndex(firsts), "M")
    raise KronsepError(
        f"Drivers are matched by year or by date, and the data's times ({listing(times, 3)}) are "
        "neither. Give the data calendar years or dates."
    )
