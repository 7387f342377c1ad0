"""What the text in a column of cells means: numbers, dates or missing values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from kronsep_core.data import names
from kronsep_core.errors import KronsepError

_MARKS = (
    "|na|n/a|n.a.|n.a|<na>|nan|-nan|nat|null|none|nil|nd|n.d.|missing|-|--|---|–|—|.|..|?|*|\\n"
    "|#n/a|#na|#nv|#div/0!|#value!|#ref!|#num!|#name?|#null!|#spill!|#calc!"
)
MISSING_MARKS = frozenset(_MARKS.split("|"))
SHEET_ERROR = re.compile(r"#(n/a|na|nv|name\?|[a-z_]+(/0)?!)", re.IGNORECASE)
_MISSING_CODES = (-99, -99.9, -999, -9999, -99999, -999999, -6999, -7999, -32768)
_SMALL_CODES = (-9, -9.9, -9.99, -9.999)
_SUSPECT_CODES = (
    *(-1, *_SMALL_CODES, -77, -88, -777, -888, -7777, -8888),
    *(99, 99.9, 99.99, 888, 999, 999.9, 999.99, 8888, 9999, 9999.9, 99999, 999999, 32767, 65535),
)

CENSORED = r"^[<>≤≥]=? ?[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?$"

_PLAIN = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_WITH_POINT = (
    r"^[+-]?(\d*\.\d+([eE][+-]?\d+)?|[1-9]\d{0,2}(,\d{3})+\.\d+|[1-9]\d{0,2}(,\d{3}){2,})$"
)
_WITH_COMMA = r"^[+-]?(\d*,\d+([eE][+-]?\d+)?|[1-9]\d{0,2}(\.\d{3})+,\d+)$"
_EITHER = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_SPACED = "^[+-]?[1-9]\\d{0,2}([ '’\u00a0\u202f\u2009]\\d{3})+([.,]\\d+)?$"

_TIME = re.compile(
    r"[ T]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([AaPp][Mm])? ?(?:Z|[+-][\d:]+)?$"
)
_YEAR_FIRST = re.compile(r"\d{4}([-/.])\d\d?\1\d\d?")
_YEAR_LAST = re.compile(r"\d\d?([-/.])\d\d?\1\d{4}|\d\d?/\d\d?/\d\d|\d\d([-.])\d\d\2\d\d")
_NAMED_MONTH = re.compile(r"(\d\d?\W+[A-Za-z]{3,9}|[A-Za-z]{3,9}\W+\d\d?)\W+(\d\d){1,2}")


class AmbiguityError(KronsepError):
    """Cells that can be read in two ways, so the user has to say which.

    Attributes
    ----------
    question : str
        What to ask.
    option : str
        The reading option that settles it: "decimal" or "dayfirst".
    choices : dict
        Each answer in words, with the option's value for it.
    """

    def __init__(self, question: str, option: str, choices: dict[str, str | bool]) -> None:
        flags = {",": "--decimal comma", ".": "--decimal point"}
        flags |= {"True": "--day-first", "False": "--month-first"}
        ways = [f"{flags[str(v)]} ({option}={v!r}) for {text}" for text, v in choices.items()]
        super().__init__(f"{question} Give {', or '.join(ways)}.")
        self.question, self.option, self.choices = question, option, choices


@dataclass(frozen=True)
class Numbers:
    """A column of text read as numbers.

    Attributes
    ----------
    values : ndarray
        NaN where the cell is missing or no number. A cell like 1,234 has a decimal mark here.
    bad : ndarray of bool
        Cells that are neither a number nor a mark for a missing value.
    marks : set of str
        The decimal marks that the cells show beyond doubt.
    doubtful : dict
        For "," and ".", the positions of the cells like 1,234 or 1.234.
    """

    values: NDArray[np.float64]
    bad: NDArray[np.bool_]
    marks: set[str]
    doubtful: dict[str, NDArray[np.intp]]

    def with_decimal(self, decimal: str) -> NDArray[np.float64]:
        """The values where `decimal` is the decimal mark, and the other one groups thousands."""
        grouped = self.doubtful.get("." if decimal == "," else ",")
        if grouped is None:
            return self.values
        values = self.values.copy()
        values[grouped] = np.round(values[grouped] * 1000)
        return values


def as_arrow(cells: pd.Series | pd.Index | list[str]) -> pa.Array:
    """Text cells as one Arrow array."""
    # Handed a whole Series, Arrow is slow to find its way to the array inside.
    array = pa.array(cells if isinstance(cells, list) else cells.array, pa.large_string())
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def matches(text: pa.Array, pattern: str) -> NDArray[np.bool_]:
    return pc.match_substring_regex(text, pattern).to_numpy(zero_copy_only=False)


def is_missing(text: pa.Array) -> NDArray[np.bool_]:
    """Which cells are empty, or hold a mark for a missing value such as NA."""
    marks = pa.array(sorted(MISSING_MARKS), text.type)
    return pc.is_in(pc.utf8_lower(text), marks).to_numpy(zero_copy_only=False)


def parse_numbers(text: pa.Array) -> Numbers:
    """Read trimmed text as numbers, with either decimal mark and any grouping of thousands."""
    values, bad = np.full(len(text), np.nan), np.zeros(len(text), bool)
    marks: set[str] = set()
    doubtful: dict[str, NDArray[np.intp]] = {}

    def take(rows: NDArray[np.intp], cells: pa.Array, mark: str) -> None:
        """Store these cells, whose decimal mark is `mark`, and which of them leave it in doubt."""
        either = matches(cells, _EITHER)
        if either.any():
            grouped = np.concatenate([doubtful.get(mark, rows[:0]), rows[either]])
            doubtful[mark] = grouped
        if pc.any(pc.match_substring(cells.filter(~either), mark)).as_py():
            marks.add(mark)
        if mark == ",":
            cells = pc.replace_substring(pc.replace_substring(cells, ".", ""), ",", ".")
        values[rows] = pc.cast(cells, pa.float64()).to_numpy()

    plain = matches(text, _PLAIN)
    take(np.flatnonzero(plain), text if plain.all() else text.filter(plain), ".")
    if not plain.all():
        rows = np.flatnonzero(~plain)
        rows = rows[~is_missing(text.take(rows))]
        rest = pc.replace_substring(pc.utf8_normalize(text.take(rows), "NFKC"), "−", "-")
        rest = pc.replace_substring_regex(rest, " ?%$", "")
        rest = pc.if_else(
            matches(rest, _SPACED), pc.replace_substring_regex(rest, "[ '’]", ""), rest
        )
        point = matches(rest, _PLAIN) | matches(rest, _WITH_POINT)
        comma = ~point & matches(rest, _WITH_COMMA)
        take(rows[point], pc.replace_substring(rest.filter(point), ",", ""), ".")
        take(rows[comma], rest.filter(comma), ",")
        if matches(rest.filter(point), ",").any():
            # 1,234.567 lost its comma above and is no longer in doubt.
            marks.add(".")
        bad[rows[~point & ~comma]] = True
    bad |= np.isinf(values)
    values[bad] = np.nan
    return Numbers(values, bad, marks, doubtful)


def are_ids(text: pa.Array, name: str = "") -> bool:
    """Whether numbers would spoil these cells as labels: 007, 1E2, 1.1 and 1.10, 16 digits.

    1.10 is a label in a column with the `name` of one, or in a series that has 1.1 and 1.9.
    """
    suspects = text.filter(matches(text, r"^(0\d+|\d+E\d+|\d{16,}|\d+[.,][1-9]\d*0)$"))
    if not len(suspects):
        return False
    if not matches(suspects, "[.,]").all():
        return not matches(text, r"\d[.,]\d").any()
    if name and _numbered_in_parts(text, suspects, name):
        return True
    # 1.10 beside 1.1 and 1.9 is the tenth of a series that is counted.
    tenths = pc.utf8_slice_codeunits(suspects.filter(matches(suspects, r"\.10$")), 0, -2)
    counted = [pc.binary_join_element_wise(tenths, *pa.array([n, ""], text.type)) for n in "19"]
    return bool(pc.any(pc.and_(*(pc.is_in(c, text) for c in counted))).as_py())


def _numbered_in_parts(text: pa.Array, suspects: pa.Array, name: str) -> bool:
    """Whether the cells are like plot.tree, by the column's name or by how they repeat."""
    if names.IDENTIFIER.search(name):
        return True
    if len(suspects) > 10_000 or names.POSITION.search(name) or names.quantity(name):
        return False
    twins = pc.is_in(pc.utf8_rtrim(suspects, "0"), text)
    if not pc.any(twins).as_py() or not matches(text, r"^\d+\.[1-9]\d*$").all():
        return False
    uses = pc.value_counts(text).field("counts").to_numpy()
    return bool(uses.min() >= max(2, uses.max() / 2))


def decimal_question(cell: str, place: str) -> AmbiguityError:
    mark, other = (",", ".") if "," in cell else (".", ",")
    word = {",": "comma", ".": "point"}[mark]
    return AmbiguityError(
        f"{place} holds {cell}. Is that a decimal {word}, or does it group thousands?",
        "decimal",
        {
            f"a decimal {word} ({cell} is about {round(float(cell.replace(',', '.')))})": mark,
            f"thousands ({cell} is {cell.replace(mark, '')})": other,
        },
    )


def missing_codes(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which values are plainly a code for a missing value, such as -999.

    A code lies ten times as far below zero as the rest of its column. A value within a fifth of a
    percent of a code is one too: arithmetic on the column has turned -99 into -99.009.
    """
    coded = np.zeros(len(values), bool)
    if not np.fmin.reduce(values, initial=np.inf) <= -9:
        return coded
    low = np.flatnonzero(values <= -9)
    coded[low] = _near(values[low], _MISSING_CODES)
    rest = values[~coded & ~np.isnan(values)]
    small = np.isin(rest, _SMALL_CODES)
    if small.any():
        # -9 is only plain among values that are all from 0 to under a tenth of its size.
        others = np.unique(rest[~small])
        if len(others) > 4 and others[0] >= 0 and others[-1] < 0.9:
            return coded | np.isin(values, _SMALL_CODES)
    return coded & (values / 10 < rest.min(initial=np.inf))


def suspect_codes(values: NDArray[np.float64], name: str) -> NDArray[np.bool_]:
    """Which values of the column `name` look like a code and stand apart, but may be real."""
    distinct = pd.unique(values)
    distinct = distinct[~np.isnan(distinct)]
    like = np.isin(distinct, _SUSPECT_CODES) | _near(distinct, _MISSING_CODES)
    codes, rest = distinct[like], distinct[~like]
    if not len(codes) or len(rest) < 5:
        return np.zeros(len(values), bool)
    low, high = rest.min(), rest.max()
    # How far each code lies outside the other values, in multiples of their range.
    gaps = np.maximum(low - codes, codes - high) / (high - low)
    # Among lengths or concentrations, any negative value is out of place. Not so among degrees.
    cold = names.TEMPERATURE.search(name)
    least = np.where(codes > 0, 1, np.where(codes > -50, 4, 1) if cold or low < 0 else 0)
    return np.isin(values, codes[gaps > least])


def _near(values: NDArray[np.float64], codes: Sequence[float]) -> NDArray[np.bool_]:
    """Which values are within 0.2% of one of these negative codes."""
    return np.logical_or.reduce([np.abs(values - code) <= -code / 500 for code in codes])


def looks_like_date(cell: str) -> bool:
    day = _TIME.sub("", cell)
    return any(form.fullmatch(day) for form in (_YEAR_FIRST, _YEAR_LAST, _NAMED_MONTH))


def date_readings(labels: pd.Index) -> dict[bool | None, pd.DatetimeIndex]:
    """Every way to read all of `labels` as dates, keyed by whether the day comes first.

    The key is None where the order is not in question. Times are kept as written, whatever
    their zone. Two-digit years run from 1950 to 2049.
    """
    if not len(labels) or not all(map(looks_like_date, labels[:20])):
        return {}
    days, times = labels, pd.to_timedelta(np.zeros(len(labels)), unit="s")
    if labels.str.contains(":", regex=False).any():
        days, times = labels.str.replace(_TIME.pattern, "", regex=True), _times(labels)
    codes, distinct = days.factorize()
    if not all(map(looks_like_date, distinct)):
        return {}
    first = distinct[0]
    orders: dict[bool | None, str] = {True: "%d %m {}", False: "%m %d {}"}
    if _YEAR_FIRST.fullmatch(first):
        orders = {None: "%Y %m %d"}
    elif _NAMED_MONTH.fullmatch(first):
        orders = {None: "%d %b {}" if first[0].isdigit() else "%b %d {}"}
    elif "." in first:
        orders = {None: "%d %m {}"}
    words = distinct.str.replace(r"([A-Za-z]{3})[A-Za-z]*", r"\1", regex=True)
    words = words.str.replace(r"\W+", " ", regex=True)
    readings = {}
    for key, order in orders.items():
        dates = pd.to_datetime(words, format=order.format("%Y"), errors="coerce")
        short = pd.to_datetime(words, format=order.format("%y"), errors="coerce")
        short = short.where(short.year < 2050, short - pd.DateOffset(years=100))
        dates = dates.where(dates.year > 999, short)
        if not dates.hasnans:
            readings[key] = dates[codes] + times
    return readings


def _times(labels: pd.Index) -> pd.TimedeltaIndex:
    """The time of day in each label; midnight where it has none."""
    codes, clocks = labels.str.replace(r"^.*?[ T]+(\d{1,2}:)", r" \1", regex=True).factorize()
    seconds = np.zeros(len(clocks))
    for i, found in enumerate(map(_TIME.search, clocks)):
        if found:
            hour, half = int(found[1]), (found[4] or "").lower()
            if half:
                hour = hour % 12 + (12 if half == "pm" else 0)
            seconds[i] = 3600 * hour + 60 * int(found[2]) + float(found[3] or 0)
    return pd.to_timedelta(seconds[codes], unit="s").as_unit("us")


def settle_dates(
    column: str, labels: pd.Index, dayfirst: bool | None
) -> tuple[bool | None, pd.DatetimeIndex] | None:
    """Whether the day comes first, and the dates. None where `labels` are not all dates.

    Raises `AmbiguityError` where they can be read in two ways and `dayfirst` does not say which.
    """
    readings = date_readings(labels)
    if dayfirst is not None and readings and None not in readings:
        if dayfirst not in readings:
            raise KronsepError(
                f"The dates in “{column}” cannot have the {'day' if dayfirst else 'month'} first. "
                "Choose the other order, or let it be detected."
            )
        return dayfirst, readings[dayfirst]
    if len(readings) > 1 and not readings[True].equals(readings[False]):
        raise date_question(column, labels, readings)
    return next(iter(readings.items()), None)


def date_question(
    column: str, labels: pd.Index, readings: dict[bool | None, pd.DatetimeIndex]
) -> AmbiguityError:
    at = int(np.argmax(readings[True] != readings[False]))
    day, month = (f"{readings[key][at].day} {readings[key][at]:%B %Y}" for key in (True, False))
    return AmbiguityError(
        f"The column “{column}” holds {labels[at]}. Does the day or the month come first?",
        "dayfirst",
        {f"day first ({day})": True, f"month first ({month})": False},
    )
