"""The checks that turn a long table into a complete grid, each with its remedy."""

import bisect
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data.cells import as_arrow, decimal_question, missing_codes, parse_numbers
from kronsep_core.data.factors import check_design
from kronsep_core.data.levels import Levels, combined, encode
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_CELLS, MAX_GRID_VALUES, MAX_ROWS
from kronsep_core.text import count, listing


class RepeatedCellsError(KronsepError):
    """Several values for one cell of one unit."""


class MissingCellsError(KronsepError):
    """Units that lack a value in some cell."""


class UnlabelledError(KronsepError):
    """Rows with no unit, or no level of a factor."""


class NotANumberError(KronsepError):
    """Words among the values of the response."""


class TwoGroupsError(KronsepError):
    """A unit whose rows name different groups."""


class SharedLabelsError(TwoGroupsError):
    """So many such units that the labels may start again in each group of `factor`."""

    factor = ""


def arrange(
    table: pd.DataFrame,
    unit: Sequence[str],
    within: Sequence[str],
    between: Sequence[str],
    value: str,
    covariates: Sequence[str] = (),
    *,
    keep_gaps: bool = False,
) -> tuple[Any, ...]:
    """The fields of `RepeatedMeasures`, in their order."""
    table = _checked(table)
    if len(unit) == 1 and isinstance(unit[0], str) and unit[0] not in table.columns:
        unit = unit[0].split(",")
    naming, within, between = ([find_column(table, n) for n in r] for r in (unit, within, between))
    if not naming:
        raise KronsepError("Choose the unit: the column that names each tree, lake or subject.")
    unit = next((name for name in reversed(naming) if name not in between), naming[-1])
    value = find_column(table, value)
    covariates = [find_column(table, name) for name in covariates]
    check_roles(unit, within, between, value, covariates)
    factors = {name: factor_levels(table, name) for name in [*within, *between]}
    parts = {name: factor_levels(table, name, is_unit=True) for name in naming}
    for name, levels in (parts | factors).items():
        check_labelled(table, name, levels)
    units = combined(list(parts.values()))
    repeated, groups = ({name: factors[name] for name in role} for role in (within, between))
    within_labels, between_labels = (
        {str(name): levels.labels for name, levels in role.items()} for role in (repeated, groups)
    )
    y = response(table, value, unit)
    if np.isnan(y).all():
        raise KronsepError(f"The response “{value}” has no values. Choose another column.")
    membership = group_membership(unit, units, groups)
    check_design(within_labels, between_labels)
    notes = [note for levels in (parts | factors).values() for note in levels.notes]
    return (
        _fill_grid(table, y, unit, units, repeated, keep_gaps),
        within_labels,
        units.labels,
        between_labels,
        membership,
        str(unit),
        str(value),
        (*table.attrs.get("notes", ()), *notes),
        {str(name): unit_values(table, name, unit, units) for name in covariates},
    )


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
) -> None:
    roles = [(unit, "the unit"), (value, "the response")]
    roles += [(name, "a repeated factor") for name in within]
    roles += [(name, "a grouping factor") for name in between]
    roles += [(name, "a covariate") for name in covariates]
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
    return encode(column, strict_dates=not is_unit)


def place(table: pd.DataFrame, row: Hashable) -> str:
    """Where the row with this index label is: its line in the file, if that is known."""
    starts = table.attrs.get("lines")
    if not starts or not isinstance(row, int | np.integer):
        return f"row {row} of the table"
    first_row, first_line = starts[bisect.bisect_right(starts, row, key=lambda s: s[0]) - 1]
    return f"line {first_line + row - first_row}"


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
    if excused is not None and not bad.all():
        bad = bad | missing_codes(values)
        excused += column[bad].astype("str").tolist()
        return np.where(bad, np.nan, values)
    if bad.any():
        at, others = int(bad.argmax()), int(bad.sum()) - 1
        raise (NotANumberError if np.isfinite(values).any() else KronsepError)(
            f"The {role} “{name}” holds “{str(column.iloc[at])[:60]}” on "
            f"{place(table, table.index[at])} ({unit} {table[unit].iloc[at]}), which is not a "
            f"number{f', and {others:,} more like it' if others else ''}. Correct it, leave the "
            f"cell empty if the value is missing, or choose another column as the {role}."
        )
    return values


def check_labelled(table: pd.DataFrame, name: str, levels: Levels) -> None:
    empty = np.flatnonzero(levels.codes < 0)
    if len(empty):
        raise UnlabelledError(
            f"The column “{name}” is empty in {count(len(empty), 'row')}, first on "
            f"{place(table, table.index[empty[0]])}. Fill in the label or remove the row."
        )


def group_membership(unit: str, units: Levels, groups: Mapping[str, Levels]) -> NDArray[np.intp]:
    """Each unit's level of each grouping factor."""
    membership = np.zeros((len(units.labels), len(groups)), np.intp)
    for j, (name, levels) in enumerate(groups.items()):
        membership[units.codes, j] = levels.codes
        clash = membership[units.codes, j] != levels.codes
        if clash.any():
            k = units.codes[clash.argmax()]
            found = [f"“{levels.labels[i]}”" for i in np.unique(levels.codes[units.codes == k])]
            cause = (
                f"{unit} “{units.labels[k]}” is in more than one group of “{name}”: "
                f"{listing(found, 4)}."
            )
            repeated = f"If “{name}” changes within a unit, make it a repeated factor."
            if len(np.unique(units.codes[clash])) <= max(1, len(units.labels) / 3):
                raise TwoGroupsError(
                    f"{cause} Correct its rows, or give different units different labels. "
                    f"{repeated}"
                )
            error = SharedLabelsError(
                f"{cause} If the labels start again in each group, name both columns as the "
                f"unit: “{name},{unit}”. {repeated}"
            )
            error.factor = name
            raise error
    return membership


def unit_values(table: pd.DataFrame, name: str, unit: str, units: Levels) -> NDArray[np.float64]:
    """A covariate's one value for each unit. It may be written on any of the unit's rows."""
    by_unit = pd.Series(response(table, name, unit, role="covariate")).groupby(units.codes)
    low, high = by_unit.min().to_numpy(), by_unit.max().to_numpy()
    if np.isnan(low).any():
        lacking = listing(units.labels[k] for k in np.flatnonzero(np.isnan(low)))
        raise KronsepError(
            f"The covariate “{name}” has no value for {unit} {lacking}. Fill it in, or leave out "
            "the covariate or those units."
        )
    if (changes := ~np.isclose(low, high, rtol=1e-9, atol=0)).any():
        k = changes.argmax()
        raise KronsepError(
            f"The covariate “{name}” changes within {unit} “{units.labels[k]}”, from {low[k]:g} to "
            f"{high[k]:g}. A covariate is one number a unit, such as its diameter at the start."
        )
    return low


def cell_name(factors: Mapping[str, Levels], codes: Iterable[int]) -> str:
    """ "depth 5, month 6"."""
    pairs = zip(factors.items(), codes, strict=True)
    return ", ".join(f"{name} {levels.labels[i]}" for (name, levels), i in pairs)


def _fill_grid(
    table: pd.DataFrame,
    y: NDArray[np.float64],
    unit: str,
    units: Levels,
    factors: Mapping[str, Levels],
    keep_gaps: bool,
) -> NDArray[np.float64]:
    sizes = [len(levels.labels) for levels in factors.values()]
    n_units, n_cells = len(units.labels), math.prod(sizes)
    axes = [units.codes, *(levels.codes for levels in factors.values())]
    rows = np.flatnonzero(~np.isnan(y))
    flat = np.ravel_multi_index(axes, (n_units, *sizes))[rows]
    if len(flat) == n_units * n_cells:
        grid = np.full(len(flat), np.nan)
        grid[flat] = y[rows]
        if not np.isnan(grid).any():
            return grid.reshape(n_units, *sizes)
    again = pd.Index(flat).duplicated()
    if again.any():
        same = rows[flat == flat[again.argmax()]]
        k, *cell = (axis[same[0]] for axis in axes)
        raise RepeatedCellsError(
            f"{unit} “{units.labels[k]}” has {len(same):,} values for {cell_name(factors, cell)} "
            f"({listing(place(table, row) for row in table.index[same[:2]])}); "
            f"{count(len(np.unique(flat[again])), 'cell is', 'cells are')} repeated in all. "
            "Add the column that tells them apart as a repeated factor, remove the extra rows, "
            "or average replicates on the Data page."
        )
    if keep_gaps and not any(is_constant_within(units.codes, f.codes) for f in factors.values()):
        if n_units * n_cells > MAX_GRID_VALUES:
            raise LimitError(
                f"{n_units:,} units of {n_cells:,} cells are past the limit of "
                f"{MAX_GRID_VALUES:,} cells in all, gaps included. Keep fewer levels."
            )
        grid = np.full(n_units * n_cells, np.nan)
        grid[flat] = y[rows]
        return grid.reshape(n_units, *sizes)
    message = _missing_message(table, flat, {unit: units, **factors})
    raise MissingCellsError(message + _stray_label(table, {unit: units, **factors}))


def _stray_label(table: pd.DataFrame, axes: Mapping[str, Levels]) -> str:
    """A hint where one label, or nearly every label of a factor, is on a single row."""
    for j, (name, levels) in enumerate(axes.items()):
        uses = np.bincount(levels.codes)
        if j and len(uses) > max(10, len(table) / 2):
            return f" Nearly every row has its own “{name}”: an id or a measurement is no factor."
        if (uses == 1).sum() == 1 and np.sort(uses)[1:2].sum() > 2:
            at = int(np.argmax(levels.codes == uses.argmin()))
            return (
                f" {name} “{levels.labels[uses.argmin()]}” is only on "
                f"{place(table, table.index[at])}: check its spelling."
            )
    return ""


def _missing_message(
    table: pd.DataFrame, flat: NDArray[np.intp], axes: Mapping[str, Levels]
) -> str:
    (unit, units), *others = axes.items()
    factors = dict(others)
    for name, levels in factors.items():
        if is_constant_within(units.codes, levels.codes):
            return (
                f"Each {unit} has only one level of “{name}”, so it is not a repeated factor and "
                "most cells are missing. Make it a grouping factor, or leave it out."
            )
    sizes = [len(levels.labels) for levels in factors.values()]
    n_cells = math.prod(sizes)
    owner, cell = np.divmod(flat, n_cells)
    short = np.flatnonzero(np.bincount(owner, minlength=len(units.labels)) < n_cells)
    gap = np.unravel_index(np.setdiff1d(np.arange(n_cells), cell[owner == short[0]])[0], sizes)
    pairs = zip(axes.values(), (short[0], *gap), strict=True)
    row = np.logical_and.reduce([levels.codes == i for levels, i in pairs])
    where = f" ({place(table, table.index[row.argmax()])})" if row.any() else ""
    total = len(units.labels) * n_cells
    n_missing = total - len(flat)
    return (
        f"{unit} “{units.labels[short[0]]}” has no value for {cell_name(factors, map(int, gap))}"
        f"{where}. In all, {n_missing:,} of {total:,} values {'is' if n_missing == 1 else 'are'} "
        f"missing, in {unit} {listing(units.labels[k] for k in short)}. Fill them in, drop the "
        "incomplete units or levels, or analyse the data with their gaps: “Keep every value” on "
        'the Data page, --missing keep, or missing="keep".'
    )


def is_constant_within(outer: NDArray[np.integer], inner: NDArray[np.integer]) -> bool:
    """Whether rows with the same code in `outer` always have the same code in `inner`."""
    last = np.zeros(outer.max(initial=0) + 2, inner.dtype)
    last[outer] = inner
    return bool((last[outer] == inner).all())
