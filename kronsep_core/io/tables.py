"""Reading a table with a header into a DataFrame."""

import os
import re
from collections import Counter
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from kronsep_core.cells import (
    AmbiguityError,
    are_ids,
    as_arrow,
    is_missing,
    looks_like_date,
    matches,
    missing_codes,
    parse_numbers,
    settle_dates,
)
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.io.grid import Grid, ReadOptions, check_upload_size, read_grid
from kronsep_core.io.headers import find_layout
from kronsep_core.limits import MAX_ROWS, MAX_UPLOAD_BYTES
from kronsep_core.text import listing

_COMPACT_DATE = r"^((?:19|20)\d\d)([01]\d)([0-3]\d)$"


def read_table(
    path_or_file: str | os.PathLike[str] | IO[bytes] | IO[str],
    *,
    sheet: str | int | None = None,
    decimal: Literal[".", ","] | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    header_rows: int | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, space-aligned text, xlsx, xls or ods, as people save them.

    The encoding, the separator, the decimal mark and the header are detected. Columns of numbers
    and of dates are converted; ids like "007" and a label "NA" stay text. Dates that could be
    read in two ways stay as written, unless `dayfirst` is given.

    Parameters
    ----------
    path_or_file : path or open file
    sheet : str or int, optional
        A sheet's name, or its number from 1. The default is the first that holds a table.
    decimal : "." or ",", optional
        Needed only where nothing in the file tells what 1,234 means.
    dayfirst : bool, optional
        Whether 01/02/2020 is in February.
    encoding : str, optional
        For text in a code page that is guessed wrongly, such as "cp1250".
    header_line, header_rows : int, optional
        The line on which the column names start, and how many rows they take.

    Returns
    -------
    DataFrame
        ``attrs["notes"]`` says what was passed over or converted.

    Raises
    ------
    KronsepError
        Naming the place in the file and the remedy.
    """
    if decimal not in (None, ".", ","):
        raise KronsepError(f"The decimal mark is “.” or “,”, not “{decimal}”.")
    content, name = _load(path_or_file)
    chosen = None if sheet is None else str(sheet)
    options = ReadOptions(chosen, decimal, dayfirst, encoding, header_line, header_rows)
    return table_from_grid(read_grid(content, name, options))


def _load(source: str | os.PathLike[str] | IO[bytes] | IO[str]) -> tuple[bytes, str]:
    if not isinstance(source, str | os.PathLike):
        content = source.read(MAX_UPLOAD_BYTES + 1)
        name = Path(str(getattr(source, "name", "The file"))).name
        return content.encode() if isinstance(content, str) else content, name
    path = Path(source).expanduser()
    try:
        check_upload_size(path.stat().st_size, path.name)
        with path.open("rb") as file:
            return file.read(MAX_UPLOAD_BYTES + 1), path.name
    except OSError as error:
        raise KronsepError(f"Cannot open {path}: {error.strerror}. Check the path.") from error


def table_from_grid(grid: Grid) -> pd.DataFrame:
    """The table in a grid, with named and typed columns.

    Beside the notes, ``attrs`` holds the line that each run of rows starts on ("lines"), the
    word that stood for a missing number in a column ("marks"), and what each of several header
    rows stands for ("row_names").
    """
    layout = find_layout(grid)
    rows = layout.rows
    if len(rows) > MAX_ROWS:
        raise LimitError(f"{grid.name} has {len(rows):,} rows; the limit is {MAX_ROWS:,}.")
    unbroken = rows[-1] - rows[0] == len(rows) - 1
    body = grid.cells.iloc[slice(rows[0], rows[-1] + 1) if unbroken else rows]
    reader = _ColumnReader(grid)
    columns: dict[str, Any] = {}
    uses: Counter[str] = Counter()
    for (j, cells), name in zip(body.items(), layout.names, strict=True):
        if name or (cells != "").any():
            stem = name = name or f"column {j + 1}"
            while name in columns:
                uses[stem] += 1
                name = f"{stem} ({uses[stem] + 1})"
            columns[name] = reader.convert(name, cells)
    notes = [*grid.notes, *layout.notes, *reader.notes()]
    if uses:
        notes.append(f"Several columns are called {listing(uses)}; the later ones were numbered.")
    table = pd.DataFrame(columns, copy=False)
    lines = body.index.to_numpy()
    starts = np.flatnonzero(np.diff(lines, prepend=-1) != 1)
    table.attrs = {"notes": notes, "marks": reader.marks, "row_names": layout.row_names}
    # pandas copies attrs at every step, so they have to stay small.
    if len(starts) <= 1000:
        table.attrs["lines"] = list(zip(starts.tolist(), lines[starts].tolist(), strict=True))
    return table


class _ColumnReader:
    """Gives each column its type, and remembers what the user should be told."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.marks: dict[str, str] = {}
        self.remarks: dict[str, list[str]] = {}

    def notes(self) -> list[str]:
        return [f"In {listing(names)}, {remark}." for remark, names in self.remarks.items()]

    def remark(self, name: str, remark: str) -> None:
        self.remarks.setdefault(remark, []).append(f"“{name}”")

    def convert(self, name: str, cells: pd.Series) -> Any:
        text = as_arrow(cells)
        if re.search("dat(e|um)", name, re.IGNORECASE) and matches(text[:1], _COMPACT_DATE).all():
            cells = cells.str.replace(_COMPACT_DATE, r"\1-\2-\3", regex=True)
            text = as_arrow(cells)
        for read in (self._numbers, self._dates):
            values = read(name, cells, text)
            if values is not None:
                return values
        return pd.array(pc.if_else(pc.equal(text, ""), None, text), dtype="str")

    def _numbers(self, name: str, cells: pd.Series, text: pa.Array) -> Any:
        if len(text) > 5000 and parse_numbers(text[:200]).bad.any():
            return None
        # Factors have few distinct cells, so only those need reading.
        few = len(text) > 5000 and len(pc.unique(text[:5000])) < 2500
        coded = text.dictionary_encode() if few else None
        distinct = text if coded is None else coded.dictionary
        numbers = parse_numbers(distinct)
        gaps = np.isnan(numbers.values)
        if numbers.bad.any() or gaps.all() or are_ids(distinct):
            return None
        if pc.any(pc.ends_with(distinct, "%")).as_py():
            self.remark(name, "the % sign was left off")
        if coded is not None and numbers.doubtful:
            cells = cells.drop_duplicates()
        decimal = self.grid.decimal_mark(numbers, cells)
        values = numbers.with_decimal(decimal)
        if values is not numbers.values:
            other = "point" if decimal == "," else "comma"
            self.remark(name, f"the {other} was read as grouping thousands")
        elif "," in numbers.marks or "," in numbers.doubtful:
            self.remark(name, "the comma was read as the decimal mark")
        marks = pc.unique(distinct.filter(gaps)).to_pylist() if gaps.any() else []
        if len(marks) == 1 and marks[0].isalpha() and marks[0].lower() != "nan":
            self.marks[name] = marks[0]
        if (absent := missing_codes(values)).any():
            codes = listing((f"{code:g}" for code in np.unique(values[absent])), last="or")
            self.remark(name, f"{codes} was read as a missing value")
            values = np.where(absent, np.nan, values)
        elif (values % 1 == 0).all() and np.abs(values).max() < 2**53:
            values = values.astype(np.int64)
        return values if coded is None else values[coded.indices.to_numpy()]

    def _dates(self, name: str, cells: pd.Series, text: pa.Array) -> Any:
        if not any(map(looks_like_date, text[:: max(1, len(text) // 50)].to_pylist())):
            return None
        codes, labels = pd.factorize(cells.mask(is_missing(text)))
        try:
            settled = settle_dates(name, labels, self.grid.options.dayfirst)
        except AmbiguityError:
            # Asked only if the column is given a role.
            return None
        if settled is None:
            return None
        order, dates = settled
        if order is not None:
            self.remark(name, f"dates were read with the {'day' if order else 'month'} first")
        return dates.take(codes, allow_fill=True, fill_value=pd.NaT).array
