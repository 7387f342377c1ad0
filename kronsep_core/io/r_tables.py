"""The data frames of an .rds or .RData file, with their columns as R shows them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data.doubt import Doubt
from kronsep_core.data.levels import label
from kronsep_core.errors import KronsepError
from kronsep_core.io.compression import check_unpacked
from kronsep_core.io.r_stream import NA_INTEGER, Kind, RObject, parse
from kronsep_core.io.stored_table import (
    ROW_NAME,
    StoredTable,
    check_stated_shape,
    moments,
    no_rows,
)
from kronsep_core.text import listing

_VECTORS = (Kind.LOGICAL, Kind.INTEGER, Kind.REAL, Kind.TEXTS)
_SECONDS_A_DAY = 86_400


def table_names(content: bytes, name: str) -> tuple[str, ...]:
    return tuple(_tables(_objects(content, name)))


def read(content: bytes, name: str, wanted: str | None) -> StoredTable:
    """The data frame called `wanted`, or else the largest."""
    objects = _objects(content, name)
    tables = _tables(objects)
    if not tables:
        raise KronsepError(f"{name} holds no data frame. Save one with saveRDS(), or as CSV.")
    chosen = max(tables, key=lambda title: _n_cells(tables[title]))
    found = StoredTable(tables=tuple(tables), table=chosen)
    if len(tables) > 1:
        known = {str(i): title for i, title in enumerate(tables, 1)} | {t: t for t in tables}
        if wanted and wanted not in known:
            raise KronsepError(
                f"{name} has no table “{wanted}”. Choose among {listing(tables, 20)}."
            )
        found.table = known[wanted] if wanted else chosen
        found.notes.append(f"Read the table “{found.table}” of {name}, which has {len(tables)}.")
    holders = {title.partition("$")[0] for title in tables} | set(tables)
    others = [f"“{title}”" for title in objects if title not in holders]
    if others:
        found.notes.append(f"Passed over in {name} as no data frame: {listing(others, 20)}.")
    _fill(found, tables[found.table], name)
    return found


def _objects(content: bytes, name: str) -> dict[str, RObject]:
    """The objects of a workspace or of a plain list, by name; else the file's one object."""
    top = parse(content, name)
    if top.kind == Kind.PAIRS:
        return dict(top.value)
    return _members(top) or {name: top}


def _members(x: RObject) -> dict[str, RObject]:
    """The items of a plain list, each under a name of its own; none for any other object."""
    members: dict[str, RObject] = {}
    if x.kind == Kind.LIST and not _is_frame(x):
        titles = _titles(x.texts("names"), x.length)
        for i, (title, item) in enumerate(zip(titles, x.value, strict=True), 1):
            members[f"{title} ({i})" if title in members else title] = item
    return members


def _tables(objects: dict[str, RObject]) -> dict[str, RObject]:
    """The data frames; failing those, the matrices; and failing those, the data frames in lists."""
    frames = {title: x for title, x in objects.items() if _is_frame(x)}
    matrices = frames or {title: x for title, x in objects.items() if len(_shape(x)) == 2}
    return matrices or {
        f"{title}${own}": item
        for title, x in objects.items()
        for own, item in _members(x).items()
        if _is_frame(item)
    }


def _is_frame(x: RObject) -> bool:
    # An S4 class that extends the data frame says so in an attribute of its own.
    return x.kind == Kind.LIST and "data.frame" in x.texts("class") + x.texts(".S3Class")


def _shape(x: RObject) -> list[int]:
    """The first sizes of a matrix or an array of plain values; none for anything else."""
    sizes = x.attributes.get("dim")
    return list(map(int, sizes.value()[:3])) if sizes and x.kind in _VECTORS else []


def _titles(names: list[str | None], n: int) -> list[str]:
    return [title or str(i) for i, title in enumerate(names or [None] * n, 1)]


def _dimension_names(matrix: RObject, axis: int) -> RObject | None:
    both = matrix.attributes.get("dimnames")
    return both.value[axis] if both and both.value[axis].kind == Kind.TEXTS else None


def _row_names(table: RObject) -> tuple[int, RObject | None]:
    """The number of rows, and their names if they have any."""
    if not _is_frame(table):
        return _shape(table)[0], _dimension_names(table, 0)
    names = table.attributes.get("row.names")
    if names is None:
        return max((column.length for column in table.value), default=0), None
    # Rows that are only numbered are stored as the pair NA, -n.
    if names.kind == Kind.INTEGER and names.length == 2 and names.value()[0] == NA_INTEGER:
        return abs(int(names.value()[1])), None
    return names.length, names


def _n_cells(table: RObject) -> int:
    return _row_names(table)[0] * table.length if _is_frame(table) else table.length


def _fill(found: StoredTable, table: RObject, name: str) -> None:
    n_rows, row_names = _row_names(table)
    vectors = list(_vectors("", table))
    check_stated_shape(name, n_rows, sum(len(titles) for titles, _ in vectors))
    if not n_rows:
        raise no_rows(name)
    # R stores 1:n in a few bytes, whatever n is.
    check_unpacked(name, sum(4 * x.length for _, x in vectors if x.kind in _VECTORS))
    unreadable = []
    for titles, vector in vectors:
        fits = vector.length == n_rows * len(titles) or "POSIXlt" in vector.texts("class")
        values = _values(vector) if fits else None
        if values is None:
            unreadable += titles
            continue
        if "POSIXct" in vector.texts("class"):
            local = _in_zone(values, next(iter(vector.texts("tzone")), None))
            if local is None:
                found.doubts += [_zone_doubt(name, title) for title in titles]
            else:
                values = local
        declared = _declared_missing(vector, values)
        if declared.any():
            codes = listing(map(label, values[declared].unique()), last="or")
            found.notes.append(
                f"In “{titles[0]}”, {codes} is a missing value, as the file declares."
            )
            values = values.mask(declared)
        if "difftime" in vector.texts("class"):
            unit = listing(vector.texts("units"))
            found.notes.append(f"“{titles[0]}” holds lengths of time, in R's unit “{unit}”.")
        for j, title in enumerate(titles):  # A matrix is stored column after column.
            column = values.iloc[j * n_rows : (j + 1) * n_rows]
            found.columns.append((title, column.reset_index(drop=True)))
    found.note_unreadable(unreadable)
    found.notes += [doubt.finding for doubt in found.doubts]
    names = _values(row_names) if row_names else _times_of_series(table, n_rows)
    # dplR keeps the years of ring widths and of chronologies as row names.
    are_years = bool({"rwl", "crn"} & set(table.texts("class")))
    if names is not None and (are_years or not _only_count(names)):
        found.add_row_names(names, "year" if are_years else ROW_NAME)


def _declared_missing(vector: RObject, values: pd.Series) -> pd.Series:
    """The package haven keeps SPSS's codes for missing values, and lists them in attributes."""
    missing = pd.Series(False, values.index)
    codes, ends = vector.attributes.get("na_values"), vector.attributes.get("na_range")
    if codes and codes.kind in _VECTORS:
        missing |= values.isin(pd.Series(codes.value()).dropna())
    if ends and ends.kind in _VECTORS:
        missing |= values.between(*ends.value()[:2]).fillna(False)
    return missing


def _times_of_series(table: RObject, n_rows: int) -> pd.Series | None:
    """A time series has no row names, but states its start, its end and its rows per unit."""
    stated = table.attributes.get("tsp")
    if stated is None:
        return None
    start, end = stated.value()[:2]
    return pd.Series(np.linspace(start, end, n_rows).round(6))


def _zone_doubt(name: str, title: str) -> Doubt:
    return Doubt(
        "time zone",
        f"{name} names no known time zone for “{title}”, so its times are given in UTC.",
        "R shows them in the zone of your computer, where a date may be a day earlier or later. To "
        "keep your own dates, save them as text with format().",
        title,
    )


def _only_count(row_names: pd.Series) -> bool:
    """Whether the names count the rows from 1, or from 0 as in a file written by Python."""
    first = label(row_names.iloc[0])
    if first not in ("0", "1"):
        return False
    numbers = pd.Series(np.arange(len(row_names)) + int(first))
    return bool((row_names.astype("str").str.removesuffix(".0") == numbers.astype("str")).all())


def _vectors(title: str, x: RObject) -> Iterator[tuple[list[str], RObject]]:
    """Each vector of a table, with the names of the columns that it holds.

    A column may itself be a data frame or a matrix. R then prints names like "x.a".
    """
    prefix, shape = f"{title}." if title else "", _shape(x)
    if _is_frame(x):
        for name, column in zip(x.texts("names") or [""] * x.length, x.value, strict=True):
            yield from _vectors(prefix + (name or ""), column)
    elif len(shape) == 2 and (shape[1] > 1 or not title) and 0 < shape[1] <= x.length:
        check_stated_shape(f"The matrix {title}".strip(), *shape)
        names = _dimension_names(x, 1)
        own = _titles(names.value().to_pylist() if names else [], shape[1])
        yield [prefix + name for name in own], x
    else:
        yield [title], x


def _values(x: RObject) -> pd.Series | None:
    """A vector by its type and class; None if it holds no plain values."""
    classes = x.texts("class")
    if "POSIXlt" in classes:
        return _from_clock_parts(x)
    if x.kind not in _VECTORS:
        return None
    if x.kind == Kind.TEXTS:
        return pd.Series(x.value(), dtype="str")
    if "integer64" in classes:  # The package bit64 keeps whole numbers in the bytes of reals.
        whole = x.value().view(np.int64)
        return pd.Series(pd.arrays.IntegerArray(whole, whole == -(2**63)))
    numbers = _numbers(x)
    if "factor" in classes:
        # addNA() makes NA a level like any other.
        levels = ["NA" if level is None else level for level in x.texts("levels")]
        positions, distinct = pd.factorize(pd.Series(levels, dtype=object))
        codes = np.append(-1, positions)[np.nan_to_num(numbers).astype(np.intp)]
        return pd.Series(pd.Categorical.from_codes(codes, distinct, ordered=True))
    if "Date" in classes:
        return moments(np.floor(numbers) * _SECONDS_A_DAY)
    if "POSIXct" in classes:
        return moments(numbers)
    if x.kind == Kind.LOGICAL:
        return pd.Series(pd.arrays.BooleanArray(numbers != 0, np.isnan(numbers)))
    return pd.Series(numbers, dtype="Int32" if x.kind == Kind.INTEGER else float)


def _numbers(x: RObject) -> NDArray[Any]:
    """A vector as floats, with NaN for NA."""
    values = x.value()
    return np.where(
        np.isnan(values) if x.kind == Kind.REAL else values == NA_INTEGER, np.nan, values
    )


def _from_clock_parts(x: RObject) -> pd.Series:
    """POSIXlt is a list of seconds, minutes, hours, days, months from 0 and years from 1900."""
    second, minute, hour, day, month, year = map(_numbers, x.value[:6])
    parts = pd.DataFrame({"year": year + 1900, "month": month + 1, "day": day})
    days = pd.to_datetime(parts, errors="coerce")
    return days + pd.to_timedelta(3600 * hour + 60 * minute + second, unit="s")


def _in_zone(times: pd.Series, zone: str | None) -> pd.Series | None:
    """Times in UTC as the clocks of `zone` showed them; None where the zone is unknown."""
    try:
        return (
            times.dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None) if zone else None
        )
    except (KeyError, ValueError, OSError):
        return None
