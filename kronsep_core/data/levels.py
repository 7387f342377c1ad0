"""From a column to the levels of a factor: their labels, their order and their spacing."""

import datetime
import itertools
import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data.cells import date_question, date_readings
from kronsep_core.text import listing

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", re.ASCII)
_DIGITS = re.compile(r"((?:(?<![^\s_])-)?\d+(?:[.,]\d+)?)", re.ASCII)
_MEASURE = re.compile(rf"({_NUMBER.pattern}) ?([mc]?m|ft|min|h|d|days?|weeks?|years?|°C)", re.ASCII)
_DURATION = re.compile(r"(-?)(\d{1,6}):([0-5]\d)(?::([0-5]\d))?", re.ASCII)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T][\d:.]+)?")
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, None)
}
# Spreadsheets write June 2020 as Jun-20, and the 20th of June as 20-Jun or Jun 20.
_PART_DATES = [
    re.compile(form, re.ASCII)
    for form in (
        r"(?P<month>[a-z]+)\.?(\W*(?P<year>\d{4})|[-'/]?(?P<short>\d\d)| (?P<day>\d\d?))?",
        r"((?P<year>\d{4})|(?P<day>\d\d?))\W*(?P<month>[a-z]+)\.?",
        r"(?P<month>0?[1-9]|1[0-2])[/-](?P<year>(19|20)\d\d)",
    )
]
_CLOCK = re.compile(r"(\d\d?)(:[\d:]+)? ?([ap])\.?m\.?", re.ASCII)


@dataclass(frozen=True)
class Levels:
    """A column as indices into ordered labels; -1 where a row has no label."""

    codes: NDArray[np.intp]
    labels: tuple[str, ...]
    notes: tuple[str, ...] = ()

    def take(self, rows: NDArray[np.bool_] | NDArray[np.intp]) -> "Levels":
        """Only these rows, and only the labels that they have."""
        if rows.dtype == bool and rows.all():
            return self
        codes = self.codes[rows]
        used = np.bincount(codes[codes >= 0], minlength=len(self.labels)) > 0
        labels = tuple(itertools.compress(self.labels, used))
        # The last entry keeps the code -1, of rows without a label, as it is.
        new_codes = np.append(np.cumsum(used) - 1, -1)
        return Levels(new_codes[codes], labels)

    def among(self, labels: Collection[str]) -> NDArray[np.bool_]:
        """Which rows have one of `labels`."""
        # The last entry serves the code -1, of rows without a label.
        return np.append(pd.Index(self.labels).isin(labels), False)[self.codes]

    def ordered(self, wanted: Sequence[str]) -> "Levels":
        """The wanted labels first, then the rest as they were."""
        if not wanted:
            return self
        rank = {text: i for i, text in enumerate(wanted)}
        order = np.argsort([rank.get(text, len(wanted)) for text in self.labels], kind="stable")
        codes = np.append(np.argsort(order), -1)[self.codes]
        return Levels(codes, tuple(self.labels[i] for i in order), self.notes)


def label(value: object) -> str:
    """A value as the label of a level: 8.0 is "8", and midnight is left off a date."""
    if isinstance(value, float):
        return f"{value + 0.0:.15g}"  # adding zero turns -0 into 0
    if isinstance(value, datetime.datetime):
        text = value.replace(tzinfo=None).isoformat(" ")
        return text.removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):
        seconds = round(value.total_seconds())
        minutes, second = divmod(abs(seconds), 60)
        sign = "-" if seconds < 0 else ""
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{second:02}"
    text = " ".join(unicodedata.normalize("NFC", str(value)).split())
    return re.sub(r"^(-?\d+)\.0+$", r"\1", text) if text.endswith("0") else text


def encode(column: pd.Series, *, strict_dates: bool = True) -> Levels:
    """The levels of a column, merged where they differ only in case or spaces, and ordered.

    Dates whose order depends on whether the day comes first raise `AmbiguityError`, unless
    `strict_dates` is false.
    """
    ordered = isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "iufbMm"
    codes, distinct = pd.factorize(column, sort=ordered)
    # As a Python float, the single-precision 0.1 would become 0.100000001490116.
    is_float32 = str(column.dtype).lower() == "float32"
    raw = list(distinct.to_numpy()) if is_float32 else distinct.tolist()
    labels = [label(value) for value in raw]
    spellings: dict[str, list[int]] = {}
    for i, text in enumerate(labels):
        if text:
            spellings.setdefault(text.casefold(), []).append(i)
    groups = list(spellings.values())
    if len(groups) < len(labels):
        # Each level is called by its commonest spelling.
        uses = np.bincount(codes[codes >= 0], minlength=len(labels))
        groups = [sorted(group, key=lambda i: -uses[i]) for group in groups]
    if not ordered:
        names = [labels[group[0]] for group in groups]
        groups = [groups[i] for i in _order(names, str(column.name), strict_dates)]
    renumber = [-1] * (len(labels) + 1)
    for position, group in enumerate(groups):
        for i in group:
            renumber[i] = position
    merged = [
        f"{listing(f'“{raw[i]}”' for i in group)} as “{labels[group[0]]}”"
        for group in groups
        if len({str(raw[i]) for i in group}) > 1 and isinstance(raw[group[0]], str)
    ]
    shown = merged if len(merged) <= 6 else [*merged[:6], f"and {len(merged) - 6:,} more"]
    note = (
        f"In “{column.name}”, labels that differ only in case or spaces were read as one: "
        f"{'; '.join(shown)}."
    )
    return Levels(
        np.array(renumber, np.intp)[codes],
        tuple(labels[group[0]] for group in groups),
        (note,) if merged else (),
    )


def combined(columns: Sequence[Levels]) -> Levels:
    """The combinations that occur, labelled like "north / 3". No row may lack a label."""
    if len(columns) == 1:
        return columns[0]
    codes, found = pd.MultiIndex.from_arrays([c.codes for c in columns]).factorize(sort=True)
    labels = (" / ".join(c.labels[i] for c, i in zip(columns, row, strict=True)) for row in found)
    return Levels(codes, tuple(labels))


def _order(labels: list[str], column: str, strict_dates: bool) -> Sequence[int]:
    """Numbers by value, dates by date, months by month, T2 before T10, and words as they come."""
    if all(map(_NUMBER.fullmatch, labels)):
        return np.argsort([float(text) for text in labels], kind="stable").tolist()
    index = pd.Index(labels, dtype="str")
    readings = date_readings(index)
    if readings:
        orders = [np.argsort(dates, kind="stable").tolist() for dates in readings.values()]
        if strict_dates and orders[0] != orders[-1]:
            raise date_question(column, index, readings)
        return orders[0]
    for key in (month_key, _clock_key):
        if all(map(key, labels)):
            return sorted(range(len(labels)), key=list(map(key, labels)).__getitem__)
    # Labels with a number are sorted among themselves; words such as "control" stay in place.
    order = list(range(len(labels)))
    numbered = [i for i in order if _DIGITS.search(labels[i])]
    for place, i in zip(numbered, sorted(numbered, key=lambda i: natural(labels[i])), strict=True):
        order[place] = i
    return order


def month_key(text: str) -> tuple[int, ...]:
    """(year, month, day) of "June", "Jun 2020" or "15-Jun", with 0 for a lacking part; else ()."""
    for form in _PART_DATES:
        found = form.fullmatch(text.lower())
        if found:
            parts = found.groupdict()
            month = int(found["month"]) if found["month"].isdigit() else _MONTHS.get(found["month"])
            year, day = int(parts["year"] or 0), int(parts.get("day") or 0)
            if parts.get("short"):  # two-digit years run from 1950 to 2049
                year = 1950 + (int(parts["short"]) + 50) % 100
            return (year, month, day) if month else ()
    return ()


def _clock_key(text: str) -> tuple[str, int, str] | tuple[()]:
    """A sort key for times like "1:30 PM"; () for any other text."""
    found = _CLOCK.fullmatch(text.lower())
    return (found[3], int(found[1]) % 12, found[2] or "") if found else ()


def natural(text: str) -> list[str | float]:
    """A sort key that puts 2 before 10."""
    parts = _DIGITS.split(text.casefold())
    return [float(part.replace(",", ".")) if i % 2 else part for i, part in enumerate(parts)]


def positions(labels: Sequence[str]) -> NDArray[np.float64] | None:
    """Labels like 5 or "5 m" as numbers, 6:30 as hours, dates as days from the first; else None."""
    measures = list(filter(None, map(_MEASURE.fullmatch, labels)))
    if len(measures) == len(labels) and len({found[4].rstrip("s") for found in measures}) == 1:
        labels = [found[1] for found in measures]
    if all(map(_NUMBER.fullmatch, labels)):
        return np.array([float(text) for text in labels])
    clocks = list(filter(None, map(_DURATION.fullmatch, labels)))
    if len(clocks) == len(labels):
        hours = [int(c[2]) + int(c[3]) / 60 + int(c[4] or 0) / 3600 for c in clocks]
        return np.array(hours) * [-1 if c[1] else 1 for c in clocks]
    if all(map(_ISO_DATE.fullmatch, labels)):
        dates = pd.to_datetime(list(labels), format="ISO8601", errors="coerce")
        if not dates.hasnans:
            return np.array((dates - dates.min()) / pd.Timedelta(days=1))
    return None
