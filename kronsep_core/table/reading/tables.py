"""Reading a table with a header into a DataFrame."""

import os
from collections.abc import Iterable
from typing import IO, Literal

import numpy as np
import pandas as pd

from kronsep_core.data.cells import (
    suspect_codes,
)
from kronsep_core.data.levels import label
from kronsep_core.data.names import IDENTIFIER
from kronsep_core.errors import KronsepError
from kronsep_core.io.grid import ReadOptions
from kronsep_core.io.sources import load
from kronsep_core.table.files.choices import FileChoices
from kronsep_core.table.files.combining import combine
from kronsep_core.table.files.opening import open_tables
from kronsep_core.table.reading.provenance import Provenance
from kronsep_core.text import listing

File = str | os.PathLike[str] | IO[bytes] | IO[str]


def read_table(
    path_or_file: File | list[File] | tuple[File, ...],
    *,
    sheet: str | int | None = None,
    decimal: Literal[".", ","] | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    header_rows: int | None = None,
) -> pd.DataFrame:
    """Read a table as people save it.

    Text, workbooks, instruments' exports, and Parquet, Stata, SPSS and R files are read, plain or
    compressed. Of several files, or a zip, those with the same columns are stacked, with their
    names in a column "file", and the others are joined on by the columns that they share.

    The encoding, the separator, the decimal mark and the header are detected. Columns of numbers
    and of dates are converted; ids like "007" and a label "NA" stay text. Dates that could be
    read in two ways stay as written, unless `dayfirst` is given.

    Parameters
    ----------
    path_or_file : path or open file, or a list of them
    sheet : str or int, optional
        A sheet's name, or its number from 1. The default is the first that holds a table. In an
        .RData file, the name of a data frame.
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

    Examples
    --------
    >>> import io
    >>> table = ks.read_table(io.StringIO("lake;temp\\nA;7,5\\nB;-999\\nC;8,25\\n"))
    >>> table["temp"].tolist()
    [7.5, nan, 8.25]
    >>> table.attrs["notes"][-1]
    'In “temp”, -999 was read as a missing value.'
    """
    if decimal not in (None, ".", ","):
        raise KronsepError(f"The decimal mark is “.” or “,”, not “{decimal}”.")
    if (header_line or 0) < 0 or (header_rows or 0) < 0:
        raise KronsepError("header_line and header_rows cannot be negative. Lines count from 1.")
    sources = path_or_file if isinstance(path_or_file, list | tuple) else [path_or_file]
    if not sources:
        raise KronsepError("Give at least one file.")
    chosen = None if sheet is None else str(sheet)
    options = ReadOptions(chosen, decimal, dayfirst, encoding, header_line, header_rows)
    table, _ = read_files(((name, content) for content, name in map(load, sources)), options)
    record = Provenance.of(table)
    record.cautions = _cautions(table)
    record.notes = [*record.notes, *record.cautions]
    return record.attach(table)


def _cautions(table: pd.DataFrame) -> list[str]:
    """Notes on values that may be codes, and on an encoding that may be another."""
    notes = [f"{doubt['finding']} {doubt['advice']}" for doubt in Provenance.of(table).doubts]
    for name in [name for name, dtype in table.dtypes.items() if dtype.kind in "if"][:100]:
        values = table[name].to_numpy(float)
        odd = suspect_codes(values, name)
        if odd.any() and not IDENTIFIER.search(name):
            codes = listing(map(label, np.unique(values[odd])), last="or")
            notes.append(f"In “{name}”, {codes} was kept, but may be a code for a missing value.")
    return notes


def read_files(
    files: Iterable[tuple[str, bytes]], options: ReadOptions
) -> tuple[pd.DataFrame, str | None]:
    """The table in some named files or zips, and the sheet that it is on if there is one file."""
    opened = open_tables(files, options)
    combined = combine(opened, FileChoices())
    combined.check_all_used()
    return combined.table, opened.sheet
