"""Climate and other drivers: their files, and their values for the months that a user names."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import PurePath
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from kronsep_core.data.cells import suspect_codes
from kronsep_core.data.doubt import Doubt
from kronsep_core.data.levels import label
from kronsep_core.errors import KronsepError
from kronsep_core.io.grid import ReadOptions
from kronsep_core.memo import Memo
from kronsep_core.table.columns import Columns
from kronsep_core.table.drivers_layout import MONTH_NAMES, Readings, Resolution, find_readings
from kronsep_core.table.reading.tables import read_files
from kronsep_core.table.work import UploadedFile
from kronsep_core.text import count, listing

# Months are numbered from this year's January, 1, so last December is 0 and last January −11.
EARLIEST_MONTH, LATEST_MONTH = -11, 12

# What accumulates is summed over a season. All else is averaged.
_ACCUMULATES = re.compile(
    r"rain|prec|prcp|snowfall|nieder|pluie|lluvia|evap|runoff|sunshine|degree.?days"
    r"|(?<![a-z])(ppt|pre|pr|rr|pet|gdd)(?![a-z])",
    re.IGNORECASE,
)
# The share of a month's days that its mean needs. Its sum needs them all.
_FEWEST_DAYS = 2 / 3


@dataclass
class Season:
    """A run of months of one variable. This January is 1, last December 0 and last June −6.

    For a variable with one value a year, 1 to 12 is that year and −11 to 0 is the year before.
    """

    variable: str
    first: int
    last: int


def month_name(month: int) -> str:
    """ "July", or "last July" for a month of the year before."""
    name = MONTH_NAMES[(month - 1) % 12]
    return name if month > 0 else f"last {name}"


@dataclass(frozen=True, eq=False)
class Driver:
    """One variable, with `values` indexed by the first day of each year or month, or by date."""

    name: str
    values: pd.Series
    resolution: Resolution
    is_summed: bool

    def season(self, first: int, last: int) -> pd.Series:
        """The sum or mean from month `first` to month `last`, for each year that has them all."""
        if not EARLIEST_MONTH <= first <= last <= LATEST_MONTH:
            raise KronsepError(
                f"A season cannot run from {month_name(first)} to {month_name(last)}. Choose a "
                "first month that comes before the last."
            )
        if self.resolution == "year":
            if (first, last) not in ((1, 12), (-11, 0)):
                raise KronsepError(
                    f"“{self.name}” has one value a year, so it has no months. Remove that season."
                )
            years = self.values.index.year + (0 if first == 1 else 1)
            return self.values.set_axis(years).dropna()
        months = self._months
        years = np.arange(months.index[0] // 12, months.index[-1] // 12 + 2)
        wanted = 12 * years[:, None] + np.arange(first - 1, last)
        grid = months.reindex(wanted.ravel()).to_numpy().reshape(wanted.shape)
        return pd.Series(grid.sum(axis=1) if self.is_summed else grid.mean(axis=1), years).dropna()

    def at(self, dates: pd.DatetimeIndex, period: Literal["D", "M"]) -> np.ndarray:
        """The value in the day or the month of each date. A coarser variable gives its own."""
        if self.resolution == "year":
            return np.asarray(self.season(1, 12).reindex(dates.year))
        if self.resolution == "month" or period == "M":
            return np.asarray(self._months.reindex(12 * dates.year + dates.month - 1))
        days = self.values.groupby(self.values.index.normalize())
        values = days.sum(min_count=1) if self.is_summed else days.mean()
        return np.asarray(values.reindex(dates.normalize()))

    @cached_property
    def monthly_spread(self) -> float:
        """How much a calendar month usually varies from year to year, as a standard deviation."""
        return float(self._months.groupby(self._months.index % 12).std().median())

    @cached_property
    def _months(self) -> pd.Series:
        """One value a month, indexed by the months since January of the year 0."""
        dates = self.values.index
        months = 12 * dates.year + dates.month - 1
        grouped = self.values.groupby(months)
        values = grouped.sum(min_count=1) if self.is_summed else grouped.mean()
        if self.resolution != "day":
            return values
        days = pd.Series(dates.day).where(self.values.notna().to_numpy()).groupby(months).nunique()
        share = days / pd.Series(dates.days_in_month).groupby(months).first()
        return values.where(share >= (1 if self.is_summed else _FEWEST_DAYS))


class DriverTable(NamedTuple):
    """What a file holds. `doubts` are about values that may be codes for a missing one."""

    drivers: list[Driver]
    notes: list[str]
    doubts: list[Doubt]


@dataclass
class DriverFile:
    """A file of drivers as it was uploaded, and what the user has said about it.

    Attributes
    ----------
    summed : dict
        For the variables where the user has chosen: whether a season is a sum, and not a mean.
    as_missing, accepted : dict
        For each variable, the suspect values that are codes for a missing one, and the real ones.
    """

    source: UploadedFile
    options: ReadOptions = field(default_factory=ReadOptions)
    summed: dict[str, bool] = field(default_factory=dict)
    as_missing: dict[str, list[float]] = field(default_factory=dict)
    accepted: dict[str, list[float]] = field(default_factory=dict)

    @classmethod
    def each_sheet(cls, source: UploadedFile) -> list[DriverFile]:
        """One for each sheet of a workbook, which often has rain on one and warmth on the next."""
        if len(source.sheets) < 2:
            return [cls(source)]
        return [cls(source, ReadOptions(sheet)) for sheet in source.sheets]

    @property
    def title(self) -> str:
        """The file's name, with that of the sheet if one is chosen."""
        name, sheet = PurePath(self.source.name).name, self.options.sheet
        return f"{name} ({sheet})" if sheet else name

    def read(self) -> DriverTable:
        """The file's variables. Raises `KronsepError` where it is no table of drivers."""
        return self._memo.get((self.source.digest, repr(self)), self._read, slot="table")

    def settle(self, doubt: Doubt, *, is_missing: bool) -> None:
        """Answer one of the table's doubts."""
        answers = self.as_missing if is_missing else self.accepted
        answers[doubt.column] = sorted({*answers.get(doubt.column, []), *doubt.numbers})

    @cached_property
    def _memo(self) -> Memo:
        return Memo(keep=1)

    def _readings(self) -> Readings:
        name = self.source.name
        frame, sheet = read_files([(name, self.source.content)], self.options)
        stem = re.sub(r"(\.[a-z]\w{1,6}){1,2}$", "", PurePath(name).name, flags=re.IGNORECASE)
        unnamed = self.options.sheet or stem or "driver"
        return find_readings(Columns(frame, sheet, self.options.dayfirst), self.title, unnamed)

    def _read(self) -> DriverTable:
        key = (self.source.digest, self.source.name, self.options)
        readings = self._memo.get(key, self._readings, slot="readings")
        table = DriverTable([], list(readings.notes), [])
        for column, values in readings.values.items():
            name = str(column)
            is_code = values.isin(self.as_missing.get(name, []))
            if is_code.any():
                codes = listing(map(label, values[is_code].unique().tolist()))
                n_cells = count(int(is_code.sum()), "cell")
                table.notes.append(f"In “{name}”, {codes} was treated as missing ({n_cells}).")
            values = values.mask(is_code)
            is_summed = self.summed.get(name, bool(_ACCUMULATES.search(name)))
            table.drivers.append(Driver(name, values, readings.resolution, is_summed))
            table.doubts.extend(_code_doubts(name, values, self.accepted.get(name, [])))
        return table


def drivers_of(files: Iterable[DriverFile]) -> dict[str, Driver]:
    """The variables of all the files. A name that an earlier file has gets its own file's too."""
    found: dict[str, Driver] = {}
    for file in files:
        for driver in file.read().drivers:
            name = driver.name
            if name in found:
                name = f"{name} in {file.title}"
            found[name] = driver if name == driver.name else replace(driver, name=name)
    return found


def _code_doubts(name: str, values: pd.Series, accepted: list[float]) -> list[Doubt]:
    values = values[values.notna() & ~values.isin(accepted)]
    numbers, months = values.to_numpy(), values.index.month
    is_odd = suspect_codes(numbers, name)
    # A July of −9.9 °C stands out only among the other Julys.
    for month in months.unique():
        own = months == month
        is_odd[own] |= suspect_codes(numbers[own], name) & (numbers[own] < 0)
    if not is_odd.any():
        return []
    codes = np.unique(numbers[is_odd]).tolist()
    rest = numbers[~np.isin(numbers, codes)]
    finding = (
        f"“{name}” is {listing(map(label, codes), last='or')} in "
        f"{listing(values.index.year[is_odd].unique())}, while the rest run from "
        f"{rest.min():.6g} to {rest.max():.6g}."
    )
    advice = "That looks like a code for a missing value. If it is, make those cells missing."
    return [Doubt("code", finding, advice, name, numbers=tuple(codes))]
