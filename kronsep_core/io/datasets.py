"""Parquet, Stata, SPSS and R files as columns of text. Their readers parse, and run no code."""

import io
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from kronsep_core.data.levels import label
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.io.compression import check_unpacked
from kronsep_core.io.delimited import check_shape
from kronsep_core.limits import MAX_ROWS, MAX_UNPACKED_BYTES
from kronsep_core.text import listing

_TEXT = pa.large_string()


@dataclass
class Dataset:
    """A file's columns, each under its name, and the order of the levels that it states."""

    columns: list[pa.Array] = field(default_factory=list)
    orders: dict[str, list[str]] = field(default_factory=dict)
    tables: tuple[str, ...] = ()
    table: str = ""
    notes: list[str] = field(default_factory=list)


def read_dataset(content: bytes, name: str, wanted: str | None) -> Dataset | None:
    """The table called `wanted`, or else the largest. None for a file of another kind."""
    for magic, (kind, read) in _FORMATS.items():
        if re.match(magic, content, re.DOTALL):
            try:
                with warnings.catch_warnings(action="ignore"):
                    return _choose(read(content, name), name, wanted)
            except KronsepError:
                raise
            # The libraries raise whatever a damaged file happens to cause.
            except Exception as error:
                raise KronsepError(
                    f"{name} cannot be read as {kind} file: it is damaged, cut short or holds "
                    "something other than a plain table. Save it again, or export it as CSV."
                ) from error
    return None


def _choose(tables: Mapping[str, pd.DataFrame], name: str, wanted: str | None) -> Dataset:
    if not tables:
        raise KronsepError(f"{name} holds no data frame. Save one with saveRDS(), or as CSV.")
    found = Dataset(tables=tuple(tables), table=max(tables, key=lambda n: tables[n].size))
    if len(tables) > 1:
        known = {str(i): n for i, n in enumerate(tables, 1)} | {n: n for n in tables}
        if wanted and wanted not in known:
            raise KronsepError(
                f"{name} has no table “{wanted}”. Choose among {listing(tables, 20)}."
            )
        found.table = known[wanted] if wanted else found.table
        found.notes.append(f"Read the table “{found.table}” of {name}, which has {len(tables)}.")
    frame = tables[found.table]
    found.notes += frame.attrs.get("notes", [])
    check_shape(name, *frame.shape)
    if frame.empty:
        raise KronsepError(f"{name} has no rows of data. Export it again.")
    n_bytes = 0
    for title, column in frame.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            labels = [label(level) for level in column.cat.categories]
            codes = column.cat.codes.to_numpy()
            # A label is stored once, but written out on each of its rows.
            n_bytes += int(np.array([*map(len, labels), 0])[codes].sum())
            check_unpacked(name, n_bytes)
            if column.cat.ordered:
                found.orders[str(title)] = labels[:1000]
            text = pa.array([*labels, ""], _TEXT).take(codes.astype(np.intp) % (len(labels) + 1))
        else:
            text = _as_text(column)
        found.columns.append(pa.concat_arrays([pa.array([str(title)], _TEXT), text]))
    return found


def _as_text(column: pd.Series) -> pa.Array:
    if column.dtype.kind in "iuf" or column.dtype == "str":
        text = pc.cast(pa.array(column, from_pandas=True), _TEXT).fill_null("")
        return text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    if column.dtype.kind in "Mm":
        column = column.dt.round("s") if column.dtype.kind == "m" or not column.dt.tz else column
    cells = column.astype(object).where(column.notna(), "")
    return pa.array(
        [label(c.decode(errors="replace") if isinstance(c, bytes) else c) for c in cells], _TEXT
    )


def _labelled(frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]]) -> pd.DataFrame:
    """Codes as their labels, in the columns whose every value has one."""
    for title, words in labels.items():
        if words and frame[title].dropna().isin(list(words)).all():
            order = list(dict.fromkeys(words[code] for code in sorted(words)))
            frame[title] = pd.Categorical(frame[title].map(words), order, ordered=True)
    return frame


def _parquet(content: bytes, name: str) -> dict[str, pd.DataFrame]:
    import pyarrow.parquet as pq

    about = pq.read_metadata(io.BytesIO(content))
    groups = [about.row_group(i) for i in range(about.num_row_groups)]
    check_shape(name, max(about.num_rows, sum(g.num_rows for g in groups)), about.num_columns)
    check_unpacked(name, sum(group.total_byte_size for group in groups))
    schema = about.schema.to_arrow_schema()
    flat = [column.name for column in schema if not pa.types.is_nested(column.type)]
    plain = [n for n in flat if not pa.types.is_dictionary(schema.field(n).type)]
    fixed_width = sum(about.schema.column(j).length for j in range(about.num_columns))
    check_unpacked(name, fixed_width * about.num_rows)
    table = pq.ParquetFile(io.BytesIO(content), read_dictionary=plain).read(flat, use_threads=False)
    frame = table.to_pandas(ignore_metadata=True).drop(columns="__index_level_0__", errors="ignore")
    if nested := [n for n in schema.names if n not in flat]:
        frame.attrs["notes"] = [f"Passed over for holding lists or records: {listing(nested)}."]
    return {name: frame}


def _read_stat(function: str, content: bytes, name: str) -> dict[str, pd.DataFrame]:
    import pyreadstat

    read = getattr(pyreadstat, function)
    about = read(io.BytesIO(content), metadataonly=True)[1]
    width = max(sum(about.variable_storage_width.values()), 1)
    # A compressed SPSS file need not state its length.
    most = min(MAX_ROWS, MAX_UNPACKED_BYTES // 8 // width)
    check_shape(name, about.number_rows or 0, about.number_columns)
    if (about.number_rows or 0) <= most:
        frame, about = read(io.BytesIO(content), row_limit=most + 1)
        if len(frame) <= most:
            return {name: _labelled(frame, about.variable_value_labels)}
    raise LimitError(f"{name} has over {most:,} rows, the limit at its width. Keep fewer columns.")


def _r_objects(content: bytes, name: str) -> dict[str, pd.DataFrame]:
    import rdata

    n_values = 0

    def bounded(expand: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """R stores 1:n in a few bytes, whatever n is."""

        def checked(state: Any) -> Any:
            nonlocal n_values
            check_shape(name, int(state.value[0]), 1)
            check_unpacked(name, 8 * (n_values := n_values + abs(int(state.value[0]))))
            return expand(state)

        return checked

    expanders = {
        kind: bounded(expand) if kind.startswith(b"compact") else expand
        for kind, expand in rdata.parser.DEFAULT_ALTREP_MAP.items()
    }
    # The parser would unpack what follows the header of an .RData file without any limit.
    if not re.match(rb"(RD[XAB][23]\n)?[XAB]\r?\n", content):
        raise ValueError("no R stream follows the header")
    parsed = rdata.parser.parse_data(content, altrep_constructor_dict=expanders)
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": _r_dates("D"),
        "POSIXct": _r_dates("s"),
    }
    classes["factor"] = classes["ordered"]
    found = rdata.conversion.convert(parsed, classes, default_encoding="utf-8")
    objects = found if isinstance(found, dict) else {name: found}
    return {str(n): frame for n, frame in objects.items() if isinstance(frame, pd.DataFrame)}


def _r_dates(unit: Any) -> Callable[[Any, Mapping[str, Any]], Any]:
    def convert(numbers: Any, attributes: Mapping[str, Any]) -> Any:
        dates = pd.to_datetime(np.ma.filled(np.ma.asarray(numbers, float), np.nan), unit=unit)
        if zone := str(next(iter(attributes.get("tzone", ())), "")):
            dates = dates.tz_localize("UTC").tz_convert(zone).tz_localize(None)
        return dates.to_numpy()

    return convert


_FORMATS: dict[bytes, tuple[str, Callable[[bytes, str], dict[str, pd.DataFrame]]]] = {
    rb"PAR1\x15": ("a Parquet", _parquet),
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00": ("a Stata", partial(_read_stat, "read_dta")),
    rb"\$FL[23]": ("an SPSS", partial(_read_stat, "read_sav")),
    rb"RD[XAB][23]\n|X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n": (
        "an R",
        _r_objects,
    ),
}
