"""A text file or a sheet as a grid of cells, with no header assumed.

Tables and profiles are both read through here::

    grid = read_grid(content, "core.csv", options)
    density = grid.numbers(grid.cells[1].iloc[1:])   # floats, NaN where missing
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from kronsep_core.data.cells import (
    Numbers,
    as_arrow,
    decimal_question,
    missing_codes,
    parse_numbers,
)
from kronsep_core.data.doubt import Doubt
from kronsep_core.errors import KronsepError
from kronsep_core.io.compression import unpack
from kronsep_core.io.datasets import Dataset, dataset_names, read_dataset
from kronsep_core.io.decoding import close_guess, to_utf8
from kronsep_core.io.delimited import declares_separator, split_text
from kronsep_core.io.sheets import is_workbook, read_sheet, sheet_names, uncomputed_columns
from kronsep_core.io.sources import check_size
from kronsep_core.text import count

_PADDING = " \t\r\n\0\x1a\u00a0\u2009\u200b\u202f\u3000\ufeff"


@dataclass(frozen=True)
class ReadOptions:
    """What the user says about a file. None means that it is detected.

    Attributes
    ----------
    sheet : str
        A sheet's name, or its number from 1. The default is the first that holds a table.
    decimal : "." or ","
        Settles cells like 1,234.
    dayfirst : bool
        Settles dates like 01/02/2020.
    encoding : str
        The name of a codec, such as "cp1251".
    header_line, header_rows : int
        For tables: the line on which the column names start, and how many rows they take.
    keep_numbers : tuple of str
        The columns of an SPSS or Stata file whose dates are read as the numbers behind them. Only
        the migration of a project that used those numbers sets it.
    row_names : bool
        Whether R's row names and pandas' index become a column. Only the migration of a project
        whose files were stacked or joined without them switches it off.
    """

    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    header_line: int | None = None
    header_rows: int | None = None
    keep_numbers: tuple[str, ...] = ()
    row_names: bool = True


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells of a file.

    Attributes
    ----------
    name : str
        The file's name, for messages.
    cells : DataFrame
        Trimmed text, "" where empty. Columns count from 0. The index is the line or sheet row,
        from 1. Blank lines stay as empty rows, except at the end. A sheet's dates are in ISO form.
    widths : ndarray
        How many cells each line had before short lines were padded.
    delimiter : str
        What separated the cells: " " for runs of spaces, and "" in a sheet or a single column.
    sheets : tuple of str
        A workbook's sheets; `sheet` is the one that was read.
    notes : tuple of str
        Sentences on how the file was read.
    is_dataset : bool
        Whether the file is a Parquet, R, SPSS or Stata file, whose first row here holds its names.
    orders, codes : dict
        For such a file, the order of each column's levels and the number behind each label.
    uncomputed : tuple of int
        The columns of a sheet whose formulas have no saved result.
    doubts : tuple of Doubt
        What only the user can settle, such as the encoding.
    set_aside : dict
        How many lines of the file are not among the rows that have cells, for each reason.
    """

    name: str
    cells: pd.DataFrame = field(repr=False)
    widths: NDArray[np.intp] = field(repr=False)
    options: ReadOptions
    delimiter: str = ""
    sheets: tuple[str, ...] = ()
    sheet: str | None = None
    notes: tuple[str, ...] = ()
    is_dataset: bool = False
    orders: dict[str, list[str]] = field(default_factory=dict, repr=False)
    codes: dict[str, dict[str, float]] = field(default_factory=dict, repr=False)
    uncomputed: tuple[int, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    set_aside: dict[str, int] = field(default_factory=dict)

    @cached_property
    def blank(self) -> NDArray[np.bool_]:
        """Which rows are empty."""
        return _blank_rows(self.columns)

    @cached_property
    def columns(self) -> list[pa.Array]:
        """`cells` in Arrow, which is much quicker where columns are many."""
        return [as_arrow(column) for _, column in self.cells.items()]

    def block(self, rows: NDArray[np.intp]) -> NDArray[np.object_]:
        """The cells of the rows at these positions."""
        at = pa.array(rows)
        return np.array([column.take(at).to_pylist() for column in self.columns], object).T

    def is_number(self, cells: pd.Series) -> NDArray[np.bool_]:
        """Which of these cells (part of a row or a column) hold a number."""
        return ~np.isnan(parse_numbers(as_arrow(cells)).values)

    def numbers(self, cells: pd.Series) -> NDArray[np.float64]:
        """Part of a column of `cells` as floats, with NaN for the marks of a missing value.

        Raises `KronsepError` naming the line of a cell that is no number, and `AmbiguityError`
        where nothing in the file tells what 1,234 means.
        """
        numbers = parse_numbers(as_arrow(cells))
        if numbers.bad.any():
            at = int(numbers.bad.argmax())
            raise KronsepError(
                f"{self.name}, line {cells.index[at]}: “{cells.iloc[at][:60]}” is not a number. "
                "Correct it, or leave the cell empty if the value is missing."
            )
        values = numbers.with_decimal(self.decimal_mark(numbers, cells))
        return np.where(missing_codes(values), np.nan, values)

    def decimal_mark(self, numbers: Numbers, cells: pd.Series) -> str:
        """The decimal mark of a column: by the option, its own cells, or the other columns."""
        if self.sheet is not None and "," not in numbers.doubtful:
            return "."
        if self.options.decimal:
            return self.options.decimal
        if len(numbers.marks) == 1 or not numbers.doubtful:
            return "," if numbers.marks == {","} else "."
        # The column has only cells like 1,234, so the rest of the file has to tell.
        mark = "," if "," in numbers.doubtful else "."
        if not numbers.marks and len(numbers.doubtful) == 1:
            if mark in self._marks or (mark == "." and self.delimiter == ","):
                return mark
            # Grouped thousands come with plain numbers below 1000; three decimals seldom do.
            mixed = len(numbers.doubtful[mark]) < np.isfinite(numbers.values).sum()
            if self._marks and (mixed or self.delimiter == ","):
                return "," if mark == "." else "."
            if not self._marks and self.delimiter == ";" and not mixed:
                return mark
        plain = numbers.marks or not (self.delimiter == ";" or _look_grouped(numbers, mark))
        if mark == "." and "," not in self._marks and plain:
            return "."
        at = numbers.doubtful[mark][0]
        raise decimal_question(cells.iloc[at], f"{self.name}, line {cells.index[at]}")

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that a spread of the file's cells shows beyond doubt."""
        sample = self.cells.iloc[:: max(1, self.cells.size // 200_000), :200]
        columns = [parse_numbers(as_arrow(column)) for _, column in sample.items()]
        return {mark for column in columns if column.bad.mean() < 0.5 for mark in column.marks}


def read_grid(content: bytes, name: str, options: ReadOptions | None = None) -> Grid:
    """Split a text file, a sheet or a data set into cells, whatever its name ends in.

    Raises `KronsepError` where the file is empty, damaged, past a limit or no table at all.
    """
    options = options or ReadOptions()
    check_size(name, len(content))
    content = unpack(content, name)
    if is_workbook(content):
        columns, sheets, sheet, notes = read_sheet(content, name, options.sheet)
        grid = _grid(name, columns, options, notes)
        uncomputed = tuple(uncomputed_columns(content, columns))
        return replace(grid, sheets=sheets, sheet=sheet, uncomputed=uncomputed)
    dataset = read_dataset(
        content, name, options.sheet, keep_numbers=options.keep_numbers, row_names=options.row_names
    )
    if dataset:
        return _dataset_grid(name, dataset, options)
    text, notes = to_utf8(content, name, options.encoding)
    doubts = tuple(close_guess(content, name)) if notes else ()
    columns, widths, lines, delimiter = split_text(text, name, options.decimal)
    grid = _grid(name, columns, options, notes, lines)
    return replace(
        grid,
        widths=widths[: len(grid.cells)],
        delimiter=delimiter,
        doubts=doubts,
        set_aside={"separator line": 1} if declares_separator(text) else {},
    )


def _dataset_grid(name: str, dataset: Dataset, options: ReadOptions) -> Grid:
    options = replace(options, header_line=1, header_rows=1)
    grid = _grid(name, dataset.columns, options, dataset.notes)
    # An empty row is a record here, and not a blank line between others.
    n_empty = len(dataset.columns[0]) - int(np.count_nonzero(~grid.blank))
    notes = [f"Passed over for having no values: {count(n_empty, 'row')}."] if n_empty else []
    return replace(
        grid,
        sheets=dataset.tables,
        sheet=dataset.table,
        notes=(*grid.notes, *notes),
        is_dataset=True,
        orders=dataset.orders,
        codes=dataset.codes,
        doubts=tuple(dataset.doubts),
        set_aside={"empty rows": n_empty} if n_empty else {},
    )


def _grid(
    name: str,
    columns: list[pa.Array],
    options: ReadOptions,
    notes: list[str],
    lines: NDArray[np.intp] | None = None,
) -> Grid:
    """A grid of these columns, with their cells trimmed and no blank rows at the end."""
    lines = np.arange(1, len(columns[0]) + 1) if lines is None else lines
    trimmed = [_trim(column) for column in columns]
    filled = np.flatnonzero(~_blank_rows(trimmed))
    if not len(filled):
        raise KronsepError(f"{name} is empty. Save or export it again, and check that it has data.")
    end = filled[-1] + 1
    cells = cell_frame([column[:end] for column in trimmed], lines[:end])
    notes = [*notes, *_padding_notes(columns, trimmed, lines)]
    return Grid(name, cells, np.full(end, len(columns)), options, notes=tuple(notes))


def cell_frame(columns: list[pa.Array], lines: NDArray[np.intp]) -> pd.DataFrame:
    """Columns of text as the `cells` of a grid, without a copy."""
    dtype = pd.StringDtype("pyarrow", np.nan)
    arrays = {
        j: pd.arrays.ArrowStringArray(column, dtype=dtype) for j, column in enumerate(columns)
    }
    return pd.DataFrame(arrays, index=lines, copy=False)


def table_names(content: bytes, name: str) -> tuple[str, ...]:
    """The sheets of a workbook, or the data frames of an R file; none if it cannot be opened."""
    with suppress(KronsepError):
        content = unpack(content, name)
        return dataset_names(content, name) or sheet_names(content, name)
    return ()


def _look_grouped(numbers: Numbers, mark: str) -> bool:
    """Whether cells like 1.050 stand among whole numbers like 987, far above them as decimals."""
    doubtful = numbers.doubtful[mark]
    whole = np.abs(np.delete(numbers.values, doubtful))
    return bool((whole >= 100).any() and np.abs(numbers.values[doubtful]).max() < 10)


def _blank_rows(columns: list[pa.Array]) -> NDArray[np.bool_]:
    blank = np.ones(len(columns[0]), bool)
    for column in columns:
        if blank.any():
            blank &= pc.binary_length(column).to_numpy() == 0
    return blank


def _trim(column: pa.Array) -> pa.Array:
    trimmed = pc.utf8_trim(column, _PADDING)
    if trimmed.nbytes == column.nbytes:
        return column
    # A space after the delimiter hides the quotes from the parser.
    return pc.replace_substring_regex(trimmed, r'^"(.*)"$', r"\1")


def _padding_notes(
    raw: list[pa.Array], trimmed: list[pa.Array], lines: NDArray[np.intp]
) -> list[str]:
    """A note where trimming has made one label of two."""
    for before, after in zip(raw, trimmed, strict=True):
        if after is not before:
            changed = pc.not_equal(before, after)
            known = pc.is_in(after, pc.unique(before.filter(pc.invert(changed))))
            merged = pc.and_(pc.and_(changed, known), pc.not_equal(after, ""))
            at = pc.index(merged, True).as_py()
            if at >= 0:
                return [
                    "Labels that differ only in surrounding spaces were read as one, such as "
                    f"“{before[at]}” on line {lines[at]} and “{after[at]}”."
                ]
    return []
