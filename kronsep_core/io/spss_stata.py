"""SPSS (.sav) and Stata (.dta) files, with their columns as those programs show them."""

import io
import re
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data.levels import label
from kronsep_core.errors import LimitError
from kronsep_core.io.stored_table import StoredTable, check_stated_shape, moments, no_rows
from kronsep_core.limits import MAX_ROWS, MAX_TABLE_CELLS, MAX_UNPACKED_BYTES
from kronsep_core.text import listing

# A .zsav file can pack any text tightly, so its stated widths are all that bounds its memory.
MAX_ZSAV_BYTES = 256 * 2**20
# Where a file does not state its rows they have to be counted, which takes time.
MAX_UNCOUNTED_BYTES = 256 * 2**20

_DAY = 86_400
# SPSS counts seconds from 14 October 1582, and Stata its units from 1 January 1960.
_SPSS_START, _STATA_START = -141_428 * _DAY, -3_653 * _DAY
_MONTHS_A_PERIOD = {"m": 1, "q": 3, "h": 6}

_Floats = NDArray[np.float64]


def read(content: bytes, name: str, keep_numbers: Collection[str] = ()) -> StoredTable:
    """The table of either kind of file. Dates in the columns `keep_numbers` stay numbers."""
    import pyreadstat

    is_spss = content.startswith(b"$FL")
    library_reader: Any = pyreadstat.read_sav if is_spss else pyreadstat.read_dta
    as_times = _spss_times if is_spss else _stata_times
    most_bytes = MAX_ZSAV_BYTES if content.startswith(b"$FL3") else MAX_UNPACKED_BYTES

    def read_file(**options: Any) -> Any:
        return library_reader(io.BytesIO(content), disable_datetime_conversion=True, **options)

    found = StoredTable(tables=(name,), table=name)
    try:
        frame, about = _within_limits(read_file, name, most_bytes)
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
        if not re.search("encoding|convert string|codec", str(error)):
            raise
        frame, about = _within_limits(partial(read_file, encoding="latin1"), name, most_bytes)
        found.notes.append(f"The text of {name} was read as Western European. Check its labels.")
    if frame.empty:
        raise no_rows(name)
    for title, column in frame.items():
        labels = about.variable_value_labels.get(title, {})
        if about.readstat_variable_types[title] != "string":
            column = column.astype(float)
            # Stata's missing values .a to .z may have labels too.
            reasons = [
                f".{code} ({text})" for code, text in labels.items() if isinstance(code, str)
            ]
            labels = {code: text for code, text in labels.items() if not isinstance(code, str)}
            _note_missing(found, title, reasons if column.hasnans else [])
        ranges = about.missing_ranges.get(title, []) if column.hasnans else []
        _note_missing(found, title, [_range_in_words(r["lo"], r["hi"]) for r in ranges])
        if labels and column.dropna().isin(list(labels)).all():
            column = _labelled(found, title, column, labels)
        elif column.dtype.kind in "if":
            times = as_times(column.to_numpy(float), about.original_variable_types[title] or "")
            if times is not None and title not in keep_numbers:
                column = times
            elif about.readstat_variable_types[title] == "float":
                column = column.astype(np.float32)  # Its 0.1 is then written as 0.1.
        found.columns.append((title, column))
    return found


def _within_limits(
    read: Callable[..., Any], name: str, most_bytes: int
) -> tuple[pd.DataFrame, Any]:
    """The values and what the file says about them, unless it is past a limit."""
    about = read(metadataonly=True, user_missing=True)[1]
    n_rows, row_bytes = about.number_rows, max(sum(about.variable_storage_width.values()), 1)
    check_stated_shape(name, n_rows or 0, about.number_columns)
    if not n_rows:
        most_bytes = min(most_bytes, MAX_UNCOUNTED_BYTES)
    most = min(MAX_ROWS, most_bytes // row_bytes, MAX_TABLE_CELLS // max(about.number_columns, 1))
    if not n_rows:
        n_rows = len(read(usecols=about.column_names[:1], row_limit=most + 1)[0])
    if n_rows > most:
        raise LimitError(
            f"{name} has over {most:,} rows, the limit for rows of {row_bytes:,} bytes. Keep fewer "
            "columns, or make those of text narrower."
        )
    frame, full = read(row_limit=most)
    # Labels of missing values are only listed when those values are asked for.
    about.variable_value_labels = full.variable_value_labels | about.variable_value_labels
    return frame, about


def _range_in_words(low: object, high: object) -> str:
    return label(low) if low == high else f"{label(low)} to {label(high)}"


def _note_missing(found: StoredTable, title: str, values: list[str]) -> None:
    if values and len(found.notes) < 20:
        found.notes.append(
            f"In “{title}”, {listing(values, last='or')} is a missing value, as the file declares."
        )


def _labelled(
    found: StoredTable, title: str, column: pd.Series, labels: Mapping[Any, str]
) -> pd.Series:
    """Codes as their labels, in the order of the codes. The codes are kept for use as a score."""
    order = list(dict.fromkeys(labels[code] for code in sorted(labels)))
    if column.dtype.kind in "if" and len(order) == len(labels) <= 1000:
        found.codes[title] = {label(text): float(code) for code, text in labels.items()}
    return pd.Series(pd.Categorical(column.map(labels), order, ordered=True))


def _spss_times(values: _Floats, display_format: str) -> pd.Series | None:
    """Dates or times, if the column's format shows its numbers so."""
    kind = re.sub(r"[\d.]+$", "", display_format.upper())
    if kind in ("TIME", "DTIME", "MTIME"):
        return _clock(values)
    if kind in ("DATETIME", "YMDHMS"):
        return moments(values + _SPSS_START)
    periods = {"MOYR": "M", "QYR": "Q"}
    if kind not in ("DATE", "ADATE", "EDATE", "JDATE", "SDATE", "WKYR", *periods):
        return None
    days = moments(values + _SPSS_START).dt.floor("D")
    return days.dt.to_period(periods[kind]).dt.start_time if kind in periods else days


def _stata_times(values: _Floats, display_format: str) -> pd.Series | None:
    """Dates or times for the formats %tc, %td, %tw, %tm, %tq and %th. A period is its first day."""
    found = re.fullmatch(r"%-?(?:t([cCdwmqh])|d)(.*)", display_format)
    if not found:
        return None
    unit, shown = (found[1] or "d").lower(), found[2]
    if unit == "c":
        only_time = shown and not re.search("[CcYyJjNnDd]|[Mm]on", shown)
        return _clock(values / 1000 % _DAY) if only_time else moments(values / 1000 + _STATA_START)
    whole = np.floor(values)
    if unit == "d":
        return moments(whole * _DAY + _STATA_START)
    # Stata's year has 52 weeks, and the first starts on 1 January.
    months, days = (whole // 52 * 12, whole % 52 * 7) if unit == "w" else (whole, 0.0)
    months = months * _MONTHS_A_PERIOD.get(unit, 1)
    known = np.abs(months) < 12 * 10_000
    starts = np.datetime64("1960-01") + np.where(known, months, 0).astype("timedelta64[M]")
    seconds = starts.astype("datetime64[s]").astype(float) + days * _DAY
    return moments(np.where(known, seconds, np.nan))


def _clock(seconds: _Floats) -> pd.Series:
    """Times of day, and lengths of time, as 09:30:00 or 48:00:00."""

    def written(value: float) -> str:
        whole, microseconds = divmod(round(abs(value) * 1e6), 10**6)
        sign, fraction = "-" if value < 0 else "", f".{microseconds:06}" if microseconds else ""
        return f"{sign}{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{fraction}"

    column = pd.Series(np.where(np.isfinite(seconds), seconds, np.nan))
    return column.map({value: written(value) for value in column.dropna().unique()}).astype("str")
