"""A table's columns of measurements as numbers, with an error for each kind of fault."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data.cells import (
    CENSORED,
    as_arrow,
    decimal_question,
    matches,
    missing_codes,
    parse_numbers,
)
from kronsep_core.data.levels import Levels
from kronsep_core.errors import KronsepError
from kronsep_core.table.reading.provenance import UNCOMPUTED, Provenance
from kronsep_core.table.records import place


class NotANumberError(KronsepError):
    """Words among the values of the response."""


class BelowLimitError(NotANumberError):
    """Cells like "<0.1" in the response. `finding` says how many, and where."""

    finding = ""


def as_numbers(
    table: pd.DataFrame,
    name: str,
    unit: str,
    excused: list[str] | None = None,
    role: str = "response",
) -> NDArray[np.float64]:
    """A column as numbers, with NaN where a value is missing.

    Cells that are no number are an error, unless there is a list `excused` to put them in.
    """
    column, record = table[name], Provenance.of(table)
    if name in record.codes:
        column = column.map(record.codes[name]).astype(float)
    if column.dtype.kind in "iufb":
        values = column.to_numpy(float, na_value=np.nan)
        bad = np.isinf(values)
    else:
        text = column.astype("str").fillna("").str.strip()
        numbers = parse_numbers(as_arrow(text))
        decimal = "," if numbers.marks == {","} else "."
        values, bad = numbers.with_decimal(decimal), numbers.bad
        if "," in numbers.doubtful and not numbers.marks and not bad.any():
            raise decimal_question(text.iloc[numbers.doubtful[","][0]], f"The column “{name}”")
    if name in record.uncomputed and np.isnan(values).all():
        raise KronsepError(f"The {role} “{name}” has no values: the workbook holds {UNCOMPUTED}")
    if excused is not None and not bad.all():
        bad = bad | missing_codes(values)
        excused += column[bad].astype("str").tolist()
        return np.where(bad, np.nan, values)
    if bad.any() and role == "response":
        _check_limits(table, name, unit, bad, int(np.isfinite(values).sum()))
    if bad.any():
        at, others = int(bad.argmax()), int(bad.sum()) - 1
        raise (NotANumberError if np.isfinite(values).any() else KronsepError)(
            f"The {role} “{name}” holds “{str(column.iloc[at])[:60]}” on "
            f"{place(table, at)} ({unit} {table[unit].iloc[at]}), which is not a "
            f"number{f', and {others:,} more like it' if others else ''}. Correct it, leave the "
            f"cell empty if the value is missing, or choose another column as the {role}."
        )
    return values


def _check_limits(
    table: pd.DataFrame, name: str, unit: str, bad: NDArray[np.bool_], n_numbers: int
) -> None:
    rows = np.flatnonzero(bad)
    rows = rows[matches(as_arrow(table[name].iloc[rows].astype("str").str.strip()), CENSORED)]
    if len(rows):
        at, total = rows[0], n_numbers + len(rows)
        finding = (
            f"The response “{name}” holds “{table[name].iloc[at]}” on "
            f"{place(table, at)} ({unit} {table[unit].iloc[at]}), which is not a "
            f"number but a detection limit. Such cells are {len(rows):,} of {total:,} "
            f"({100 * len(rows) / total:.3g}%). Leaving them out would bias the means."
        )
        error = BelowLimitError(
            f"{finding} Put a stated substitute in their place, such as half the limit: the Data "
            "page does it in one click."
        )
        error.finding = finding
        raise error


def unit_values(table: pd.DataFrame, name: str, unit: str, units: Levels) -> pd.Series:
    """A covariate's value by the label of each unit. It may be on any of the unit's rows."""
    by_unit = pd.Series(as_numbers(table, name, unit, role="covariate")).groupby(units.codes)
    low, high = by_unit.min().to_numpy(), by_unit.max().to_numpy()
    changes = ~np.isclose(low, high, rtol=1e-9, atol=0, equal_nan=True)
    if changes.any():
        k = changes.argmax()
        raise KronsepError(
            f"The covariate “{name}” changes within {unit} “{units.labels[k]}”, from {low[k]:g} to "
            f"{high[k]:g}. A covariate is one number a unit, such as its diameter at the start."
        )
    return pd.Series(low, units.labels)
