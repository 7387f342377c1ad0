"""A table's columns of labels as the levels of factors, with an error for each kind of fault."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from kronsep_core.data.levels import Levels, encode
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_CELLS
from kronsep_core.table.reading.provenance import UNCOMPUTED, Provenance
from kronsep_core.text import count, listing


class UnlabelledError(KronsepError):
    """Rows with no unit, or no level of a factor. `column` is the one that is empty."""

    column = ""


def plain_name(name: object) -> str:
    """A column's name without regard to case, and with spaces for underscores."""
    return " ".join(str(name).casefold().replace("_", " ").split())


def find_column(known: Iterable[str], name: str) -> str:
    """The `known` column called `name`, if need be in another case or with other spaces."""
    names = list(known)
    found = [other for other in names if other == name]
    found = found or [other for other in names if plain_name(other) == plain_name(name)]
    if len(found) > 1:
        raise KronsepError(f"Several columns are called “{name}”. Rename all but one.")
    if not found:
        columns = listing((f"“{column}”" for column in names), most=20)
        raise KronsepError(f"There is no column “{name}”. Choose among {columns}.")
    return found[0]


def factor_levels(column: pd.Series, record: Provenance, *, is_unit: bool = False) -> Levels:
    """A column's levels. A factor with far too many is refused before they are labelled."""
    try:
        return _levels(column, record, is_unit)
    except TypeError:
        hashable = column.map(pd.api.types.is_hashable).to_numpy()
        if hashable.all():
            raise
        raise KronsepError(
            f"The column “{column.name}” holds a list or the like on "
            f"{record.place(column.index[hashable.argmin()])}. Give each row one label."
        ) from None


def _levels(column: pd.Series, record: Provenance, is_unit: bool) -> Levels:
    name = str(column.name)
    if not is_unit and len(column) > MAX_CELLS and column.nunique() > 2 * MAX_CELLS:
        raise LimitError(
            f"“{name}” has {column.nunique():,} different values, and the limit is {MAX_CELLS:,} "
            "cells a unit. If it is an id or a measurement, do not choose it as a factor."
        )
    if name in record.marks and column.hasnans:
        # In a factor, NA, "none" or -99 among numbers is a level like any other.
        column = column.astype(object).fillna(record.marks[name])
    return encode(column, strict_dates=not is_unit).ordered(record.orders.get(name, ()))


def filled_down(levels: Levels, record: Provenance) -> Levels:
    """With each empty label taken from the row above, though never from another file."""
    rows = np.arange(len(levels.codes))
    stops = (levels.codes >= 0) | np.isin(rows, np.array(record.file_starts.split(), np.intp))
    return replace(levels, codes=levels.codes[np.maximum.accumulate(np.where(stops, rows, 0))])


def check_labelled(table: pd.DataFrame, name: str, levels: Levels) -> None:
    """Refuse rows that have no label in the column `name`, with the likeliest cause."""
    empty = np.flatnonzero(levels.codes < 0)
    if not len(empty):
        return
    record = Provenance.of(table)
    where = f"in {count(len(empty), 'row')}, first on {record.place(table.index[empty[0]])}"
    cause, advice = f"is empty {where}", "Fill in the label or remove the row."
    if name in record.joined and record.unmatched:
        advice = f"{' '.join(record.unmatched)} Correct the labels, or leave those rows out."
    elif name in record.non_labels:
        held = (f"“{cell}”" if cell else "nothing" for cell in record.non_labels[name])
        cause = f"holds {listing(held, last='or')} {where}, which is no label"
    elif name in record.uncomputed:
        advice += f" The workbook holds {UNCOMPUTED}"
    elif not Provenance.is_on(table):
        advice += (
            " If the file has a label such as NA or None there, pandas has blanked it: "
            "read_table keeps it."
        )
    error = UnlabelledError(f"The column “{name}” {cause}. {advice}")
    error.column = name
    raise error
