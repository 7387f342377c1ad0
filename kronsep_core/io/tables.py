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
from numpy.typing import NDArray

from kronsep_core.data.cells import (
    AmbiguityError,
    are_ids,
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

# Labels stand at the edges of a very wide table. The columns between are read in one piece.
_EDGE, _VERY_WIDE = 50, 500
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
    if (header_line or 0) < 0 or (header_rows or 0) < 0:
        raise KronsepError("header_line and header_rows cannot be negative. Lines count from 1.")
    content, name = _load(path_or_file)
    chosen = None if sheet is None else str(sheet)
    options = ReadOptions(chosen, decimal, dayfirst, encoding, header_line, header_rows)
    return table_from_grid(read_grid(content, name, options))


def _load(source: str | os.PathLike[str] | IO[bytes] | IO[str]) -> tuple[bytes, str]:
    if not isinstance(source, str | os.PathLike):
        if not hasattr(source, "read"):
            raise KronsepError(f"Give a path or an open file, not {type(source).__name__}.")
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
    at = pa.array(rows)
    unbroken = rows[-1] - rows[0] == len(rows) - 1
    body = [c[rows[0] : rows[-1] + 1] if unbroken else c.take(at) for c in grid.columns]
    lines = grid.cells.index.to_numpy()[rows]
    texts: dict[str, pa.Array] = {}
    uses: Counter[str] = Counter()
    for j, (name, text) in enumerate(zip(layout.names, body, strict=True)):
        if name or matches(text, ".").any():
            stem = name = name or f"column {j + 1}"
            while name in texts:
                uses[stem] += 1
                name = f"{stem} ({uses[stem] + 1})"
            texts[name] = text
    reader = _ColumnReader(grid, lines)
    table = reader.frame(texts)
    notes = [*grid.notes, *layout.notes, *reader.notes()]
    if uses:
        notes.append(f"Several columns are called {listing(uses)}; the later ones were numbered.")
    starts = np.flatnonzero(np.diff(lines, prepend=-1) != 1)
    table.attrs = {"notes": notes, "marks": reader.marks, "row_names": layout.row_names}
    # pandas copies attrs at every step, so they have to stay small.
    if len(starts) <= 1000:
        table.attrs["lines"] = list(zip(starts.tolist(), lines[starts].tolist(), strict=True))
    return table


class _ColumnReader:
    """Gives each column its type, and remembers what the user should be told."""

    def __init__(self, grid: Grid, lines: NDArray[np.intp]) -> None:
        self.grid, self.lines = grid, lines
        self.marks: dict[str, str] = {}
        self.remarks: dict[str, list[str]] = {}

    def notes(self) -> list[str]:
        return [f"In {listing(names)}, {remark}." for remark, names in self.remarks.items()]

    def frame(self, texts: dict[str, pa.Array]) -> pd.DataFrame:
        names = list(texts)
        if len(names) > _VERY_WIDE:
            middle = names[_EDGE:-_EDGE]
            joined = pa.concat_arrays([texts[name] for name in middle])
            values = self._numbers(f"{middle[0]}” to “{middle[-1]}", joined)
            if values is not None:
                left, right = ({n: texts[n] for n in e} for e in (names[:_EDGE], names[-_EDGE:]))
                block = pd.DataFrame(values.reshape(len(middle), -1).T, columns=middle)
                return pd.concat([self.frame(left), block, self.frame(right)], axis=1)
        return pd.DataFrame({name: self._convert(name, texts[name]) for name in names}, copy=False)

    def _remark(self, name: str, remark: str) -> None:
        self.remarks.setdefault(remark, []).append(f"“{name}”")

    def _convert(self, name: str, text: pa.Array) -> Any:
        if re.search("dat(e|um)", name, re.IGNORECASE) and matches(text[:1], _COMPACT_DATE).all():
            text = pc.replace_substring_regex(text, _COMPACT_DATE, r"\1-\2-\3")
        for read in (self._numbers, self._dates):
            values = read(name, text)
            if values is not None:
                return values
        return pd.array(pc.if_else(pc.equal(text, ""), None, text), dtype="str")

    def _numbers(self, name: str, text: pa.Array) -> Any:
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
            self._remark(name, "the % sign was left off")
        decimal = "."
        if numbers.doubtful:
            cells = pd.Series(text, np.resize(self.lines, len(text)), dtype="str")
            decimal = self.grid.decimal_mark(numbers, cells.drop_duplicates() if few else cells)
        values = numbers.with_decimal(decimal)
        if values is not numbers.values:
            other = "point" if decimal == "," else "comma"
            self._remark(name, f"the {other} was read as grouping thousands")
        elif "," in numbers.marks or "," in numbers.doubtful:
            self._remark(name, "the comma was read as the decimal mark")
        absent = missing_codes(values)
        marks = pc.unique(distinct.filter(gaps | absent)).to_pylist()
        if len(marks) == 1 and re.fullmatch(r"(?!nan)(\w|-9)[\w/.]+", marks[0], re.IGNORECASE):
            self.marks[name] = marks[0]
        if absent.any():
            codes = listing((f"{code:g}" for code in np.unique(values[absent])), last="or")
            self._remark(name, f"{codes} was read as a missing value")
            values = np.where(absent, np.nan, values)
        elif (values % 1 == 0).all() and np.abs(values).max() < 2**53:
            values = values.astype(np.int64)
        return values if coded is None else values[coded.indices.to_numpy()]

    def _dates(self, name: str, text: pa.Array) -> Any:
        if not any(map(looks_like_date, text[:: max(1, len(text) // 50)].to_pylist())):
            return None
        codes, labels = pd.factorize(pd.Series(text, dtype="str").mask(is_missing(text)))
        try:
            settled = settle_dates(name, labels, self.grid.options.dayfirst)
        except AmbiguityError:
            # Asked only if the column is given a role.
            return None
        if settled is None:
            return None
        order, dates = settled
        if order is not None:
            self._remark(name, f"dates were read with the {'day' if order else 'month'} first")
        return dates.take(codes, allow_fill=True, fill_value=pd.NaT).array
