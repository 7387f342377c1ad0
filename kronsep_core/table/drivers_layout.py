"""Finding the time and the variables in a table of drivers, however it is laid out.

A table has a row for each year, each month or each date, or a row for each year and a column for
each month. A column of labels, such as a station or an element, may tell several series apart.
"""

from __future__ import annotations

import re
import unicodedata
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from kronsep_core.data.cells import as_arrow, missing_codes, parse_numbers
from kronsep_core.data.levels import label, month_key
from kronsep_core.data.names import IDENTIFIER
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.table.columns import Columns
from kronsep_core.table.reading.provenance import Provenance
from kronsep_core.text import listing

# "dates" are readings on some days, and "day" is a record that should have every day.
Resolution = Literal["year", "month", "dates", "day"]

MONTH_NAMES = (
    *("January", "February", "March", "April", "May", "June", "July"),
    *("August", "September", "October", "November", "December"),
)
MOST_VARIABLES = 60

# Each month in English, German, French, Spanish, Italian, Dutch and Swedish, without accents.
_MONTH_WORDS = (
    "jan january januar januari janv janvier ene enero gen gennaio",
    "feb febr february februar februari fev fevr fevrier febrero febbraio",
    "mar march marz mrz maerz mars marzo mrt maart",
    "apr april avr avril abr abril aprile",
    "may mai mayo mag maggio mei maj",
    "jun june juni juin junio giu giugno",
    "jul july juli juil juillet julio lug luglio",
    "aug august augusti augustus aou aout ago agosto",
    "sep sept september septembre septiembre set settembre",
    "oct october okt oktober octobre octubre ott ottobre",
    "nov november novembre noviembre",
    "dec december dez dezember decembre dic diciembre dicembre",
)
_MONTHS = {word: i for i, words in enumerate(_MONTH_WORDS, 1) for word in words.split()}
_YEAR = re.compile(r"(?<![a-z])(years?|yr|yyyy|jahr|ann[ée]e|a[ñn]o|anno|jaar|år)(?![a-z])", re.I)
_MONTH = re.compile(r"months?|mon?|mm|mth|monat|mois|mes|mese|maand|månad", re.I)
_DAY = re.compile(r"days?|dd|dy|tag|jour|d[ií]a|giorno|dag", re.I)
_DAY_OF_YEAR = re.compile(r"doy|yday|daynum|day.of.year|julian.?(day)?", re.I)
_DATE = re.compile(r"date|datum|fecha|yyyymmdd", re.I)
_UNNAMED = re.compile(r"(column|month|mon|m|v|x)?", re.I)


class Readings(NamedTuple):
    """`values` has a column for each variable. A year or a month is indexed by its first day."""

    values: pd.DataFrame
    resolution: Resolution
    notes: list[str]


def find_readings(columns: Columns, file_name: str, unnamed: str) -> Readings:
    """The variables in a table, by time. One that the table does not name is called `unnamed`."""
    frame = columns.frame
    notes = list(Provenance.of(frame).notes)
    dates, time_columns = _find_time(columns, file_name)
    measured = [
        name
        for name in frame
        if name not in time_columns and not IDENTIFIER.search(name) and _is_measured(columns, name)
    ]
    is_empty = frame.isna().all()
    candidates = [n for n in frame if n in measured or is_empty[n]]
    by_month = _month_columns(candidates) if len(time_columns) == 1 and _yearly(dates) else {}
    for months in by_month.values():
        _check_calendar_order(list(months), file_name)
    used = [name for months in by_month.values() for name in months.values()] or measured
    if not used:
        raise KronsepError(f"{file_name} has no column of numbers beside its years or dates.")
    numbers = pd.DataFrame({name: _numbers(frame[name], file_name) for name in used})
    has_values = numbers.notna().any(axis=1)
    if (dates.isna() & has_values).any():
        row = frame.loc[dates.isna() & has_values, time_columns].iloc[0].fillna("")
        raise KronsepError(
            f"{file_name} has values in a row whose {listing(time_columns)} "
            f"(“{' '.join(map(label, row))}”) is no year or date. Correct or remove that row."
        )
    others = [name for name in frame if name not in used and name not in time_columns]
    series = _series_labels(frame.loc[has_values, others], dates[has_values], file_name)
    parts = {}
    for series_label, rows in numbers[has_values].groupby(series, sort=False):
        rows = rows.set_axis(pd.DatetimeIndex(dates[rows.index]))
        variables = {stem: _stacked(rows, months) for stem, months in by_month.items()}
        for stem, values in (variables or dict(rows.items())).items():
            name = " ".join(filter(None, [str(stem), str(series_label)]))
            parts[name or unnamed] = values
    unused = [name for name in others if name != series.name]
    if unused:
        notes.append(f"These columns of {file_name} are not used: {listing(unused)}.")
    return _readings(parts, file_name, notes)


def _is_measured(columns: Columns, name: str) -> bool:
    """Numbers, or text that is numbers in good part: its other cells then need correcting."""
    if name in columns.measures:
        return True
    cells = columns.frame[name].iloc[:500].dropna()
    if cells.empty or cells.dtype.kind != "O":
        return False
    return bool(cells.astype(str).str.fullmatch(r"[-+(]?\d+[.,]\d+[-)]?").mean() > 0.3)


def _readings(parts: dict[str, pd.Series], file_name: str, notes: list[str]) -> Readings:
    if len(parts) > MOST_VARIABLES:
        raise LimitError(
            f"{file_name} holds {len(parts):,} variables; the limit is {MOST_VARIABLES}. Keep "
            "those that you want to ask about, with one row a year, a month or a date."
        )
    values = pd.DataFrame(parts).sort_index().dropna(axis=1, how="all")
    if values.empty:
        raise KronsepError(f"{file_name} holds no values.")
    # The reader has looked for codes in each column. A month full of them shows only here.
    for name in values:
        is_code = missing_codes(values[name].to_numpy())
        if is_code.any() and not is_code.all():
            codes = listing(map(label, values[name][is_code].unique().tolist()))
            notes.append(f"In “{name}”, {codes} was read as a missing value.")
            values[name] = values[name].mask(is_code)
    dates = pd.DatetimeIndex(values.index)
    if dates.year.is_unique:
        return Readings(values.set_axis(dates.to_period("Y").to_timestamp()), "year", notes)
    if dates.to_period("M").is_unique:
        return Readings(values.set_axis(dates.to_period("M").to_timestamp()), "month", notes)
    if np.median(np.diff(dates)) > np.timedelta64(1, "D"):
        notes.append(f"Each month of {file_name} is made from the readings that it has.")
        return Readings(values, "dates", notes)
    notes.append(
        f"In {file_name}, a month's sum needs all of its days, and its mean two thirds of them."
    )
    return Readings(values, "day", notes)


def _find_time(columns: Columns, file_name: str) -> tuple[pd.Series, list[str]]:
    """The date of each row, or the first day of its year or month, and the columns that give it."""
    frame = columns.frame
    if columns.dates:
        parts = [n for n in frame if any(p.fullmatch(n) for p in (_YEAR, _MONTH, _DAY))]
        dates = frame[columns.dates[0]].dt.tz_localize(None)
        return dates, list(dict.fromkeys([*columns.dates, *parts]))
    for name in frame:
        question = columns.date_question(name)
        if question:
            raise question
    for name in columns.numeric:
        dates = _numbered_dates(frame[name])
        if dates is not None:
            return dates, [name]
    year = _year_column(columns)
    if year is None:
        for name in frame:
            dates = _years_and_months(frame[name])
            if dates is not None:
                return dates, [name]
        raise KronsepError(
            f"{file_name} has no column of years or dates: its columns are {listing(frame)}. Give "
            "it one row for each year, month or date, with the year in a column called “year”."
        )
    years = pd.to_numeric(frame[year], errors="coerce")
    month = next((n for n in frame if n != year and _is_month_column(frame[n])), None)
    day = next((n for n in columns.numeric if _DAY.fullmatch(n)), None)
    if month is None:
        day = day or next((n for n in columns.numeric if _DAY_OF_YEAR.fullmatch(n)), None)
        if day is None or years.is_unique:
            return _dates(years, 1, 1), [year]
        return _dates(years, 1, 1) + pd.to_timedelta(frame[day] - 1, "D"), [year, day]
    months = frame[month].map(_month_number).astype(float)
    if day is None:
        return _dates(years, months, 1), [year, month]
    return _dates(years, months, frame[day]), [year, month, day]


def _year_column(columns: Columns) -> str | None:
    """A column of years by its name, or else the first column if it could hold nothing else."""
    named = [name for name in columns.measures if _YEAR.search(name)]
    for name in [*named, *columns.measures[:1]]:
        years = pd.to_numeric(columns.frame[name], errors="coerce").dropna()
        first, last = (1, 9999) if name in named else (1000, 2200)
        if len(years) and (years % 1 == 0).all() and years.between(first, last).all():
            return name
    return None


def _dates(years: pd.Series, months: pd.Series | int, days: pd.Series | int) -> pd.Series:
    """NaT where the three make no date. Reconstructions reach back past pandas' own parser."""
    parts = pd.DataFrame({"year": years, "month": months, "day": days}).astype(float)
    is_whole = parts.notna().all(axis=1) & parts["day"].between(1, 31)
    year, month, day = parts[is_whole].to_numpy().astype(int).T
    starts = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    dates = starts + (day - 1).astype("timedelta64[D]")
    dates[dates.astype("datetime64[M]") != starts] = np.datetime64("NaT")
    return pd.Series(dates.astype("datetime64[s]"), parts.index[is_whole]).reindex(parts.index)


def _numbered_dates(column: pd.Series) -> pd.Series | None:
    """Dates kept as 20200615, or as a spreadsheet's days since 1900; None for any other column."""
    numbers = column.dropna()
    if not _DATE.search(str(column.name)) or numbers.empty or (numbers % 1).any():
        return None
    if numbers.between(1000_01_01, 2200_12_31).all():
        return _dates(column // 10_000, column // 100 % 100, column % 100)
    if numbers.between(3000, 80_000).all():
        return pd.Timestamp("1899-12-30") + pd.to_timedelta(column, "D")
    return None


def _years_and_months(column: pd.Series) -> pd.Series | None:
    """Cells such as "2020-06", 202006 or "Jun 2020" as dates; None for any other column."""

    def year_and_month(cell: object) -> tuple[int, ...]:
        found = re.fullmatch(r"([12]\d{3})[-/_M]?(0[1-9]|1[0-2])", label(cell))
        return (int(found[1]), int(found[2])) if found else month_key(label(cell))[:2]

    cells = column.dropna()
    if cells.empty or not year_and_month(cells.iloc[0]):
        return None
    keys = cells.map(year_and_month)
    if not all(key and key[0] for key in keys):
        return None
    return _dates(keys.str[0], keys.str[1], 1).reindex(column.index)


def _month_number(cell: object) -> int | None:
    text = unicodedata.normalize("NFKD", label(cell)).encode("ascii", "ignore").decode()
    text = text.lower().rstrip(".")
    if text.isdigit():
        return int(text) if 1 <= int(text) <= 12 else None
    return _MONTHS.get(text)


def _is_month_column(column: pd.Series) -> bool:
    """Months by name, or by number under a heading that says so. Most cells must be months."""
    if column.dtype.kind in "if" and not _MONTH.fullmatch(str(column.name)):
        return False
    cells = column.iloc[:500].dropna()
    return len(cells) > 0 and cells.map(_month_number).notna().mean() > 0.8


def _yearly(dates: pd.Series) -> bool:
    return bool((dates.dropna().dt.day_of_year == 1).all())


def _month_columns(names: list[str]) -> dict[str, dict[int, str]]:
    """Columns like "Jan", "rain_jul" or "tmp07": for each stem, the column of each month."""
    if len(names) >= 12 and all(re.fullmatch(r"column \d+", name) for name in names):
        # Without a header, the twelve columns after the year are its months.
        return {"": dict(enumerate(names[:12], 1))}
    found: dict[str, dict[int, str]] = {}
    numbered = set()
    for name in names:
        words = re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
        months = [word for word in words if _month_number(word)]
        if not months:
            continue
        word = next((word for word in months if not word.isdigit()), months[-1])
        before, _, after = name.rpartition(word)
        stem = " ".join(filter(None, [before.strip(" _.-"), after.strip(" _.-")]))
        found.setdefault(stem, {})[_month_number(word) or 0] = name
        if word.isdigit():
            numbered.add(stem)
    # "pc1" to "pc3" are three variables, so numbers are months only where all twelve are there.
    return {
        "" if len(found) == 1 and _UNNAMED.fullmatch(stem) else stem: months
        for stem, months in found.items()
        if len(months) >= (12 if stem in numbered else 3)
    }


def _check_calendar_order(months: list[int], file_name: str) -> None:
    """In a row from October to September, some months belong to another year than the row's."""
    steps = np.diff(months)
    if (steps % 12 == 1).all() and (steps < 0).any():
        raise KronsepError(
            f"The columns of {file_name} run from {MONTH_NAMES[months[0] - 1]} to "
            f"{MONTH_NAMES[months[-1] - 1]}, so a row may span two calendar years. Give it one "
            "calendar year a row, starting with its earliest month, or a row for each month."
        )


def _stacked(rows: pd.DataFrame, months: dict[int, str]) -> pd.Series:
    return pd.concat(
        [
            rows[name].set_axis(rows.index + pd.DateOffset(months=m - 1))
            for m, name in months.items()
        ]
    )


def _numbers(column: pd.Series, file_name: str) -> pd.Series:
    if column.dtype.kind in "if" or column.isna().all():
        numbers = column.astype(float)
    else:
        numbers = pd.Series(parse_numbers(as_arrow(column)).values, column.index)
    words = column[column.notna() & ~np.isfinite(numbers)]
    if len(words):
        raise KronsepError(
            f"In {file_name}, “{column.name}” holds “{words.iloc[0]}”, which is no number. "
            "Correct that cell, or leave it empty."
        )
    return numbers


def _series_labels(others: pd.DataFrame, dates: pd.Series, file_name: str) -> pd.Series:
    """Each row's label in the column that tells the rows of one date apart; "" if none need it."""
    if dates.is_unique:
        return pd.Series("", dates.index)
    for name in others:
        labels = others[name].map(label, na_action="ignore")
        is_few = labels.notna().all() and labels.nunique() <= len(labels) / 2
        if is_few and not pd.MultiIndex.from_arrays([labels, dates]).has_duplicates:
            return labels
    first = dates[dates.duplicated()].iloc[0]
    when = first.year if _yearly(dates) else label(first)
    raise KronsepError(
        f"{file_name} has more than one row for {when}. Keep one row for each year, month or date. "
        "If the rows are months, call their column “month”."
    )
