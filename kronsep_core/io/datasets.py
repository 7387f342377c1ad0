"""Parquet, Stata, SPSS and R files as columns of text. Their readers parse, and run no code."""

import io
import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from kronsep_core.data.doubt import Doubt
from kronsep_core.data.levels import label
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.io import r_tables, spss_stata
from kronsep_core.io.compression import check_unpacked
from kronsep_core.io.stored_table import ROW_NAME, StoredTable, check_stated_shape, no_rows

_TEXT = pa.large_string()
_MOST_ORDERED_LEVELS = 1000
# The bytes that each kind of file starts with.
_STARTS = {
    "Parquet": rb"PAR1\x15",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00",
    "SPSS": rb"\$FL[23]",
    "R": (
        rb"RD[XAB][23]\r?\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0"
        rb"|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n"
    ),
}


@dataclass
class Dataset:
    """A file's columns as text, each with its name as its first cell.

    `orders` holds the order of the levels that the file states. The other fields are those of
    `StoredTable`.
    """

    columns: list[pa.Array] = field(default_factory=list)
    orders: dict[str, list[str]] = field(default_factory=dict)
    codes: dict[str, dict[str, float]] = field(default_factory=dict)
    tables: tuple[str, ...] = ()
    table: str = ""
    notes: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)


def dataset_kind(content: bytes) -> str:
    """One of "Parquet", "Stata", "SPSS" and "R"; "" for any other file."""
    return next((kind for kind, start in _STARTS.items() if re.match(start, content)), "")


def read_dataset(
    content: bytes, name: str, wanted: str | None, *, keep_numbers: Collection[str], row_names: bool
) -> Dataset | None:
    """The file's table; in an R file, the one called `wanted`. None for a file of another kind.

    The SPSS or Stata columns in `keep_numbers` stay numbers, even where they are shown as dates.
    With `row_names`, the names of the rows become the first column.
    """
    kind = dataset_kind(content)
    if not kind:
        return None
    with _refusing_damage(name, kind):
        if kind == "R":
            stored = r_tables.read(content, name, wanted)
        elif kind == "Parquet":
            stored = _read_parquet(content, name)
        else:
            stored = spss_stata.read(content, name, keep_numbers)
        if stored.row_names and row_names:
            stored.columns.insert(0, stored.row_names)
            title = stored.row_names[0]
            stored.notes.append(f"The names of the rows were read as the column “{title}”.")
        elif stored.row_names:
            stored.notes.append("The names of the rows were not read, as when this work was saved.")
        return _as_dataset(stored, name)


def dataset_names(content: bytes, name: str) -> tuple[str, ...]:
    """The data frames of an R file; none for any other file."""
    with _refusing_damage(name, "R"):
        return r_tables.table_names(content, name) if dataset_kind(content) == "R" else ()


@contextmanager
def _refusing_damage(name: str, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    except KronsepError:
        raise
    except RecursionError:
        raise LimitError(
            f"{name} holds objects that are nested hundreds deep. Save only the table."
        ) from None
    except Exception as error:  # The readers raise whatever a damaged file happens to cause.
        raise KronsepError(
            f"{name} starts as {kind} files do, but is damaged or cut short. Save it again, or "
            "export it as CSV."
        ) from error


def _as_dataset(stored: StoredTable, name: str) -> Dataset:
    if not stored.columns:
        raise KronsepError(" ".join([f"{name} has no column of plain values.", *stored.notes]))
    found = Dataset([], {}, stored.codes, stored.tables, stored.table, stored.notes, stored.doubts)
    n_bytes = 0
    for title, column in stored.columns:
        if isinstance(column.dtype, pd.CategoricalDtype):
            labels = [label(level) for level in column.cat.categories]
            codes = column.cat.codes.to_numpy()
            # A label is stored once, but written out on each of its rows.
            n_bytes += int(np.array([*map(len, labels), 0])[codes].sum())
            check_unpacked(name, n_bytes)
            if column.cat.ordered:
                found.orders[title] = labels[:_MOST_ORDERED_LEVELS]
            text = pa.array(labels, _TEXT).take(pa.array(codes, mask=codes < 0)).fill_null("")
        else:
            text = _as_text(column)
        found.columns.append(pa.concat_arrays([pa.array([title], _TEXT), text]))
    return found


def _as_text(column: pd.Series) -> pa.Array:
    if column.dtype.kind in "iuf" or column.dtype == "str":
        text = pc.cast(pa.array(column, from_pandas=True), _TEXT).fill_null("")
        return text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    if column.dtype.kind == "m" or (column.dtype.kind == "M" and not column.dt.tz):
        column = column.dt.round("s")
    codes, distinct = pd.factorize(column)
    labels = [label(x.decode(errors="replace") if isinstance(x, bytes) else x) for x in distinct]
    return pa.array(labels, _TEXT).take(pa.array(codes, mask=codes < 0)).fill_null("")


def _read_parquet(content: bytes, name: str) -> StoredTable:
    import pyarrow.parquet as pq

    about = pq.read_metadata(io.BytesIO(content))
    groups = [about.row_group(i) for i in range(about.num_row_groups)]
    n_rows = max(about.num_rows, sum(group.num_rows for group in groups))
    check_stated_shape(name, n_rows, about.num_columns)
    if not n_rows:
        raise no_rows(name)
    check_unpacked(name, sum(group.total_byte_size for group in groups))
    fixed_width = sum(about.schema.column(j).length for j in range(about.num_columns))
    check_unpacked(name, fixed_width * n_rows)
    schema = about.schema.to_arrow_schema()
    flat = [column.name for column in schema if not pa.types.is_nested(column.type)]
    # Text is read as a dictionary, so that its size is known before it is written out.
    coded = {column.name for column in schema if pa.types.is_dictionary(column.type)}
    plain = [title for title in flat if title not in coded]
    table = pq.ParquetFile(io.BytesIO(content), read_dictionary=plain).read(flat, use_threads=False)
    frame = table.to_pandas(ignore_metadata=True)
    index = frame.pop("__index_level_0__") if "__index_level_0__" in frame else None
    columns = [(str(title), column) for title, column in frame.items()]
    found = StoredTable(columns, tables=(name,), table=name)
    found.note_unreadable([title for title in schema.names if title not in flat])
    _add_index(found, index, (schema.pandas_metadata or {}).get("index_columns", []), len(frame))
    return found


def _add_index(found: StoredTable, index: pd.Series | None, stated: list[Any], n_rows: int) -> None:
    """pandas keeps an index without a name as a column, and a range only by its ends."""
    title = ROW_NAME
    for about in stated:
        if isinstance(about, dict):
            numbers = range(about["start"], about["stop"], about["step"])
            if len(numbers) == n_rows:
                index, title = pd.Series(numbers), str(about["name"] or ROW_NAME)
    if index is None:
        return
    only_counts = index.dtype.kind == "i" and (index == np.arange(n_rows)).all()
    if title != ROW_NAME or not only_counts:
        found.add_row_names(index, title)
