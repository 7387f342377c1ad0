"""From a column to the levels of a factor: their labels, their order and their spacing."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.cells import date_question, date_readings
from kronsep_core.text import listing

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", re.ASCII)
_DIGITS = re.compile(r"((?:(?<![^\s_])-)?\d+(?:\.\d+)?)", re.ASCII)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T][\d:.]+)?")
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, None)
}


@dataclass(frozen=True)
class Levels:
    """A column as indices into ordered labels; -1 where a row has no label."""

    codes: NDArray[np.intp]
    labels: tuple[str, ...]
    notes: tuple[str, ...] = ()

    def categorical(self) -> pd.Categorical:
        return pd.Categorical.from_codes(self.codes, pd.Index(self.labels, dtype="str"))


def label(value: object) -> str:
    """A value as the label of a level: 8.0 is "8", and midnight is left off a date."""
    if isinstance(value, float):
        return f"{value + 0.0:.15g}"
    if isinstance(value, datetime.datetime):
        text = value.replace(tzinfo=None).isoformat(" ")
        return text.removesuffix(" 00:00:00")
    text = " ".join(unicodedata.normalize("NFC", str(value)).split())
    return re.sub(r"^(-?\d+)\.0+$", r"\1", text) if text.endswith("0") else text


def encode(column: pd.Series, *, strict_dates: bool = True) -> Levels:
    """The levels of a column, merged where they differ only in case or spaces, and ordered.

    Dates whose order depends on whether the day comes first raise `AmbiguityError`, unless
    `strict_dates` is false.
    """
    ordered = isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "iufbM"
    codes, distinct = pd.factorize(column, sort=ordered)
    raw = list(distinct.to_numpy()) if column.dtype == np.float32 else distinct.tolist()
    labels = [label(value) for value in raw]
    spellings: dict[str, list[int]] = {}
    for i, text in enumerate(labels):
        if text:
            spellings.setdefault(text.casefold(), []).append(i)
    groups = list(spellings.values())
    if len(groups) < len(labels):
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
        if len(group) > 1 and isinstance(raw[group[0]], str)
    ]
    note = (
        f"In “{column.name}”, labels that differ only in case or spaces were read as one: "
        f"{'; '.join(merged[:6])}{f'; and {len(merged) - 6:,} more' if merged[6:] else ''}."
    )
    return Levels(
        np.array(renumber, np.intp)[codes],
        tuple(labels[group[0]] for group in groups),
        (note,) if merged else (),
    )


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
    if all(map(month_key, labels)):
        return sorted(range(len(labels)), key=lambda i: month_key(labels[i]))
    order = list(range(len(labels)))
    numbered = [i for i in order if _DIGITS.search(labels[i])]
    for place, i in zip(numbered, sorted(numbered, key=lambda i: _natural(labels[i])), strict=True):
        order[place] = i
    return order


def month_key(text: str) -> tuple[int, ...]:
    """(year, month) of "June" or "Jun 2020", with year 0 where there is none; else empty."""
    found = re.fullmatch(r"([a-z]+)\.?(?:\W*(\d{2}|\d{4}))?", text.lower())
    return (int(found[2] or 0), _MONTHS[found[1]]) if found and found[1] in _MONTHS else ()


def _natural(text: str) -> list[str | float]:
    return [float(part) if i % 2 else part for i, part in enumerate(_DIGITS.split(text.casefold()))]


def positions(labels: Sequence[str]) -> NDArray[np.float64] | None:
    """Labels as numbers, or ISO dates as days since the earliest; None for anything else."""
    if all(map(_NUMBER.fullmatch, labels)):
        return np.array([float(text) for text in labels])
    if all(map(_ISO_DATE.fullmatch, labels)):
        dates = pd.to_datetime(list(labels), format="ISO8601", errors="coerce")
        if not dates.hasnans:
            return np.array((dates - dates.min()) / pd.Timedelta(days=1))
    return None
