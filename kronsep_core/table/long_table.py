"""The columns of a long table as units, factors and numbers, each fault with its remedy."""

from collections.abc import Iterable, Sequence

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
from kronsep_core.data.levels import Levels, combined, encode
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_CELLS, MAX_ROWS
from kronsep_core.table.checks.check import find_doubts, with_doubts
from kronsep_core.table.records import Records, place
from kronsep_core.table.to_grid import arrange
from kronsep_core.text import count, listing

UNCOMPUTED = "formulas with no saved result. Open it in a spreadsheet program and save it again."


class UnlabelledError(KronsepError):
    """Rows with no unit, or no level of a factor."""


class NotANumberError(KronsepError):
    """Words among the values of the response."""


class BelowLimitError(NotANumberError):
    """Cells like "<0.1" in the response. `finding` says how many, and where."""

    finding = ""


def from_table(
    table: pd.DataFrame,
    unit: Sequence[str],
    within: Sequence[str],
    between: Sequence[str],
    value: str,
    covariates: Sequence[str],
    blocks: Sequence[str],
    *,
    keep_gaps: bool,
) -> RepeatedMeasures:
    """The work of `RepeatedMeasures.from_long`."""
    table = _checked(table)
    if len(unit) == 1 and isinstance(unit[0], str):
        unit = column_names(unit[0], table.columns)
    naming, within, between = ([find_column(table, n) for n in r] for r in (unit, within, between))
    if not naming:
        raise KronsepError("Choose the unit: the column that names each tree, lake or subject.")
    blocks = [find_column(table, name) for name in blocks]
    # A plot may have no label of its own, and be known by its block and its treatment.
    own = [name for name in naming if name not in between and name not in blocks]
    unit = own[-1] if own else " / ".join(map(str, naming))
    value = find_column(table, value)
    covariates = [find_column(table, name) for name in covariates]
    check_roles(unit, within, between, value, covariates, blocks)
    factors = {name: factor_levels(table, name) for name in [*within, *between, *blocks]}
    parts = {name: factor_levels(table, name, is_unit=True) for name in naming}
    for name, levels in (parts | factors).items():
        check_labelled(table, name, levels)
    units = combined(list(parts.values()))
    shown = own[-1] if own else naming[-1]
    records = Records(
        str(unit),
        list(map(str, within)),
        list(map(str, between)),
        str(value),
        {str(name): levels for name, levels in (factors | {unit: units}).items()},
        response(table, value, shown),
        np.arange(len(table)),
        table,
        {unit, *factors, value, *covariates},
        blocks=list(map(str, blocks)),
    )
    numbers = {str(name): unit_values(table, name, shown, units) for name in covariates}
    notes = [note for levels in (parts | factors).values() for note in levels.notes]
    # The reader's cautions are about columns whose roles it did not know.
    read = [n for n in table.attrs.get("notes", ()) if n not in table.attrs.get("cautions", ())]
    data = arrange(records, numbers, [*read, *notes], keep_gaps=keep_gaps)
    return with_doubts(data, records, find_doubts(records))


def column_names(text: str, known: Iterable[object]) -> list[str]:
    """Names separated by commas. A `known` name that has commas of its own stays whole."""

    def plain(name: object) -> list[str]:
        return [part.strip().casefold() for part in str(name).split(",")]

    parts, names = text.split(","), []
    whole = {tuple(plain(name)): str(name) for name in known if "," in str(name)}
    while parts:
        starts = (tuple(plain(",".join(parts[:n]))) for n in range(len(parts), 1, -1))
        found = next((start for start in starts if start in whole), None)
        names.append(whole[found] if found else parts[0].strip())
        del parts[: len(found) if found else 1]
    return [text] if text in set(known) else list(filter(None, names))


def _checked(table: pd.DataFrame) -> pd.DataFrame:
    """The table, with the named levels of its index as columns too."""
    if not isinstance(table, pd.DataFrame):
        raise KronsepError(
            f"The table must be a pandas DataFrame, not {type(table).__name__}. "
            "read_table gives one from a file."
        )
    if len(table) > MAX_ROWS:
        raise LimitError(
            f"The table has {len(table):,} rows; the limit is {MAX_ROWS:,}. Keep fewer of them."
        )
    if table.empty:
        raise KronsepError("The table has no rows of data. Check how it was read or filtered.")
    named = [name for name in table.index.names if isinstance(name, str) and name not in table]
    return table.assign(**{name: table.index.get_level_values(name) for name in named})


def find_column(table: pd.DataFrame, name: str) -> str:
    """The column called `name`, if need be in another case, or with spaces for underscores."""

    def plain(text: object) -> list[str]:
        return str(text).casefold().replace("_", " ").split()

    names = table.columns.tolist()
    found = [name] * names.count(name) or [n for n in names if plain(n) == plain(name)]
    if len(found) > 1:
        raise KronsepError(f"Several columns are called “{name}”. Rename all but one.")
    if not found:
        columns = listing((f"“{column}”" for column in table.columns), most=20)
        raise KronsepError(f"There is no column “{name}”. Choose among {columns}.")
    return found[0]


def check_roles(
    unit: str,
    within: Sequence[str],
    between: Sequence[str],
    value: str,
    covariates: Sequence[str] = (),
    blocks: Sequence[str] = (),
) -> None:
    roles = [(unit, "the unit"), (value, "the response")]
    roles += [(name, "a repeated factor") for name in within]
    roles += [(name, "a grouping factor") for name in between]
    roles += [(name, "a covariate") for name in covariates]
    roles += [(name, "a blocking factor") for name in blocks]
    seen: dict[str, str] = {}
    for name, role in roles:
        if name in seen:
            raise KronsepError(
                f"The column “{name}” is chosen as {seen[name]} and again as {role}. "
                "Give each column one role."
            )
        seen[name] = role


def factor_levels(table: pd.DataFrame, name: str, *, is_unit: bool = False) -> Levels:
    """A column's levels. A factor with far too many is refused before they are labelled."""
    try:
        return _levels(table, name, is_unit)
    except TypeError:
        hashable = table[name].map(pd.api.types.is_hashable).to_numpy()
        if hashable.all():
            raise
        raise KronsepError(
            f"The column “{name}” holds a list or the like on "
            f"{place(table, table.index[hashable.argmin()])}. Give each row one label."
        ) from None


def _levels(table: pd.DataFrame, name: str, is_unit: bool) -> Levels:
    column = table[name]
    if not is_unit and len(column) > MAX_CELLS and (n := column.nunique()) > 2 * MAX_CELLS:
        raise LimitError(
            f"“{name}” has {n:,} different values, and the limit is {MAX_CELLS:,} cells a unit. "
            "If it is an id or a measurement, do not choose it as a factor."
        )
    mark = table.attrs.get("marks", {}).get(name)
    if mark and column.hasnans:
        # In a factor, NA, "none" or -99 among numbers is a level like any other.
        column = column.astype(object).fillna(mark)
    levels = encode(column, strict_dates=not is_unit)
    return levels.ordered(table.attrs.get("orders", {}).get(name, ()))


def response(
    table: pd.DataFrame,
    name: str,
    unit: str,
    excused: list[str] | None = None,
    role: str = "response",
) -> NDArray[np.float64]:
    """A column as numbers, with NaN where a value is missing.

    Cells that are no number are an error, unless there is a list `excused` to put them in.
    """
    column = table[name]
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
    if name in table.attrs.get("uncomputed", ()) and np.isnan(values).all():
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
            f"{place(table, table.index[at])} ({unit} {table[unit].iloc[at]}), which is not a "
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
            f"{place(table, table.index[at])} ({unit} {table[unit].iloc[at]}), which is not a "
            f"number but a detection limit. Such cells are {len(rows):,} of {total:,} "
            f"({100 * len(rows) / total:.3g}%). Leaving them out would bias the means."
        )
        error = BelowLimitError(
            f"{finding} Put a stated substitute in their place, such as half the limit: the Data "
            "page does it in one click."
        )
        error.finding = finding
        raise error


def check_labelled(table: pd.DataFrame, name: str, levels: Levels) -> None:
    empty = np.flatnonzero(levels.codes < 0)
    if not len(empty):
        return
    where = f"in {count(len(empty), 'row')}, first on {place(table, table.index[empty[0]])}"
    cause, hint = f"is empty {where}", ""
    if held := table.attrs.get("non_labels", {}).get(name):
        cells = listing((f"“{cell}”" if cell else "nothing" for cell in held), last="or")
        cause = f"holds {cells} {where}, which is no label"
    elif name in table.attrs.get("uncomputed", ()):
        hint = f" The workbook holds {UNCOMPUTED}"
    elif unmatched := table.attrs.get("unmatched"):
        hint = f" {unmatched[0]}"
    elif "notes" not in table.attrs:
        hint = (
            " If the file has a label such as NA or None there, pandas has blanked it: "
            "read_table keeps it."
        )
    raise UnlabelledError(
        f"The column “{name}” {cause}. Fill in the label or remove the row.{hint}"
    )


def unit_values(table: pd.DataFrame, name: str, unit: str, units: Levels) -> pd.Series:
    """A covariate's value by the label of each unit. It may be on any of the unit's rows."""
    by_unit = pd.Series(response(table, name, unit, role="covariate")).groupby(units.codes)
    low, high = by_unit.min().to_numpy(), by_unit.max().to_numpy()
    if (changes := ~np.isclose(low, high, rtol=1e-9, atol=0, equal_nan=True)).any():
        k = changes.argmax()
        raise KronsepError(
            f"The covariate “{name}” changes within {unit} “{units.labels[k]}”, from {low[k]:g} to "
            f"{high[k]:g}. A covariate is one number a unit, such as its diameter at the start."
        )
    return pd.Series(low, units.labels)
