"""From a table as it was kept to one row a measurement: stacking, filtering and averaging."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data.cells import settle_dates
from kronsep_core.data.factors import check_size
from kronsep_core.data.levels import Levels, combined, encode
from kronsep_core.data.long_table import check_labelled, check_roles, group_membership, response
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_ROWS
from kronsep_core.table.columns import Columns
from kronsep_core.table.filters import Filter
from kronsep_core.table.wide import NameFactors
from kronsep_core.text import count, listing


@dataclass
class Roles:
    """What each column is. Several `values` are stacked, and their names give more factors."""

    unit: str = ""
    within: list[str] = field(default_factory=list)
    between: list[str] = field(default_factory=list)
    values: list[str] = field(default_factory=list)

    def assign(self, role: str, chosen: str | list[str]) -> bool:
        """Give columns a role, and return whether any had to leave another.

        A repeated factor that becomes the unit changes places with the unit.
        """
        names = {chosen} if isinstance(chosen, str) else set(chosen)
        before = replace(self, **{role: chosen})  # type: ignore[arg-type]
        if role == "unit" and self.unit:
            self.within = [self.unit if name == chosen else name for name in self.within]
        self.unit = "" if self.unit in names else self.unit
        for other in ("within", "between", "values"):
            setattr(self, other, [name for name in getattr(self, other) if name not in names])
        setattr(self, role, chosen)
        return self != before


@dataclass
class Shaping:
    """How the table becomes a complete grid.

    Attributes
    ----------
    split_names : bool
        Whether the names of several response columns are split into factors.
    renamed : dict
        The user's names for the factors and the response that come from column names.
    unlabelled : str
        Whether a row with an empty label is an error, takes the label above it, or is dropped.
    nested : bool
        Whether the labels of the units start again in each group.
    skip_words : bool
        Whether a cell of the response that is no number counts as missing, and not as an error.
    missing : str
        The remedy for missing cells; "ask" makes them an error.
    """

    split_names: bool = True
    renamed: dict[str, str] = field(default_factory=dict)
    filters: dict[str, Filter] = field(default_factory=dict)
    level_order: dict[str, list[str]] = field(default_factory=dict)
    unlabelled: Literal["ask", "fill", "drop"] = "ask"
    nested: bool = False
    skip_words: bool = False
    average: bool = False
    missing: Literal["ask", "units", "levels", "grid"] = "ask"

    @property
    def changes_data(self) -> bool:
        """Whether anything may be left out or averaged."""
        dropping = self.unlabelled == "drop" or self.missing != "ask" or self.skip_words
        return dropping or self.average or bool(self.filters)

    def name_of(self, name: str) -> str:
        return self.renamed.get(name) or name


@dataclass(frozen=True)
class Long:
    """One row a measurement, not yet checked for repeated or missing cells.

    `rows` holds each one's row in the table as read, and `attrs` that table's line numbers.
    """

    unit: str
    within: list[str]
    between: list[str]
    value: str
    levels: dict[str, Levels]
    y: NDArray[np.float64]
    rows: NDArray[np.intp]
    notes: tuple[str, ...]
    attrs: dict[str, Any]

    @property
    def axes(self) -> dict[str, Levels]:
        """The unit and the repeated factors."""
        return {name: self.levels[name] for name in [self.unit, *self.within]}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(levels.labels) for levels in self.axes.values())

    def flat_cells(self) -> NDArray[np.intp]:
        return np.ravel_multi_index([levels.codes for levels in self.axes.values()], self.shape)

    def where(self, keep: NDArray[np.bool_], *notes: str) -> Long:
        """Only these rows, and only the levels that they have."""
        levels = {name: _subset(column, keep) for name, column in self.levels.items()}
        return replace(
            self, levels=levels, y=self.y[keep], rows=self.rows[keep], notes=self.notes + notes
        )

    def averaged(self) -> Long:
        """One row a cell, holding the mean of the cell's values."""
        cells, _ = pd.factorize(self.flat_cells())
        known = ~np.isnan(self.y)
        n, total = np.bincount(cells, known), np.bincount(cells, np.where(known, self.y, 0))
        if n.max() < 2:
            return self
        first = ~pd.Index(cells).duplicated()
        note = (
            f"Replicates were averaged: {int(n[n > 1].sum()):,} values in "
            f"{count(int((n > 1).sum()), 'cell')}, at most {int(n.max()):,} in one."
        )
        means = np.divide(total, n, out=np.full(len(n), np.nan), where=n > 0)
        return replace(self.where(first, note), y=means)

    def data(self) -> RepeatedMeasures:
        columns = {name: levels.categorical() for name, levels in self.levels.items()}
        table = pd.DataFrame({**columns, self.value: self.y}, index=self.rows, copy=False)
        table.attrs = {"lines": self.attrs.get("lines"), "notes": self.notes}
        return RepeatedMeasures.from_long(
            table, unit=self.unit, within=self.within, between=self.between, value=self.value
        )


def name_factors(columns: Columns, roles: Roles, shaping: Shaping) -> NameFactors:
    """The factors in the names of the response columns, before the user renames them."""
    if len(roles.values) < 2:
        return NameFactors({}, "".join(roles.values), patterned=False)
    found = columns.split_names(roles.values, split=shaping.split_names)
    taken = {*columns.names, found.value}
    labels = {f"{n} (from names)" if n in taken else n: part for n, part in found.labels.items()}
    clash = found.value in (roles.unit, *roles.within, *roles.between)
    return NameFactors(labels, f"{found.value} value" if clash else found.value, found.patterned)


def to_long(columns: Columns, roles: Roles, shaping: Shaping) -> Long:
    """Apply the roles, the filters and the order of levels."""
    if not roles.unit:
        raise KronsepError("Choose the unit: the column that names each tree, lake or subject.")
    if not roles.values:
        raise KronsepError("Choose the response: the column or columns of measurements.")
    for value in roles.values:
        check_roles(roles.unit, roles.within, roles.between, value)
    named = name_factors(columns, roles, shaping)
    value = shaping.name_of(named.value) if named.labels else named.value
    within = [*roles.within, *map(shaping.name_of, named.labels)]
    check_roles(roles.unit, within, roles.between, value)

    notes = list(columns.frame.attrs.get("notes", ()))
    table, levels = _row_factors(columns, roles, shaping, notes)
    values, stacked = _column_factors(roles.values, named, shaping, columns.dayfirst, notes)
    if table.empty or not values:
        raise KronsepError("The filters leave no data. Remove or widen one of them.")
    if stacked:
        levels = _stack(levels, stacked)
    check_size(*({name: levels[name].labels for name in role} for role in (within, roles.between)))
    levels = {name: _reorder(c, shaping.level_order.get(name, [])) for name, c in levels.items()}
    words: list[str] | None = [] if shaping.skip_words else None
    y = _responses(table, values, roles.unit if roles.unit in table else table.columns[0], words)
    if words:
        kinds = listing(f"“{word[:30]}”" for word in dict.fromkeys(words))
        notes.append(f"Taken as missing: {count(len(words), 'cell')} with no number ({kinds}).")
    rows = np.repeat(table.index.to_numpy(), len(values))
    return Long(
        roles.unit, within, list(roles.between), value, levels, y, rows, tuple(notes), table.attrs
    )


def _row_factors(
    columns: Columns, roles: Roles, shaping: Shaping, notes: list[str]
) -> tuple[pd.DataFrame, dict[str, Levels]]:
    """The rows that are kept, with their units and factors. Each step adds to `notes`."""
    levels = {name: columns.levels(name) for name in [*roles.within, *roles.between]}
    levels[roles.unit] = columns.levels(roles.unit, is_unit=True)
    for name, column in levels.items():
        notes += column.notes
        if name in columns.date_parts:
            source, part = columns.date_parts[name]
            notes.append(f"“{name}” is the {part} of “{source}”.")
    keep = _kept_rows(columns, levels, shaping, notes)
    table = columns.frame if keep.all() else columns.frame[keep]
    levels = {name: _subset(column, keep) for name, column in levels.items()}
    for name, column in levels.items():
        check_labelled(table, name, column)
    if shaping.nested and roles.between and keep.any():
        levels[roles.unit] = combined([levels[name] for name in [*roles.between, roles.unit]])
        notes.append(f"The same {roles.unit} label in different groups means different units.")
    group_membership(roles.unit, levels[roles.unit], {n: levels[n] for n in roles.between})
    return table, levels


def _column_factors(
    names: list[str], named: NameFactors, shaping: Shaping, dayfirst: bool | None, notes: list[str]
) -> tuple[list[str], dict[str, Levels]]:
    """The response columns that are kept, with the factors in their names."""
    wanted, factors = np.ones(len(names), bool), {}
    for name, labels in named.labels.items():
        column = pd.Series(labels, name=shaping.name_of(name))
        dates = settle_dates(str(column.name), pd.Index(labels), dayfirst)
        levels = encode(pd.Series(dates[1], name=column.name) if dates else column)
        factors[str(column.name)] = levels
        if (rule := shaping.filters.get(name)) and rule.is_set:
            as_written = encode(column, strict_dates=False)
            passing = rule.in_range(column) if rule.mode == "range" else rule.by_label(as_written)
            notes += rule.notes(column, passing[wanted], "column")
            wanted &= passing
    kept = list(itertools.compress(names, wanted))
    if factors:
        notes.append(
            f"{count(len(kept), 'column')} ({listing(kept, 3)}) were stacked as "
            f"“{shaping.name_of(named.value)}”, with {listing(factors)} taken from their names."
        )
    return kept, {name: _subset(levels, wanted) for name, levels in factors.items()}


def _kept_rows(
    columns: Columns, levels: dict[str, Levels], shaping: Shaping, notes: list[str]
) -> NDArray[np.bool_]:
    """Deal with empty labels in `levels`, then filter. Each step adds to `notes`."""
    keep = np.ones(len(columns.frame), bool)
    for name, column in levels.items():
        empty = column.codes < 0
        rows = f"{count(int(empty.sum()), 'row')} with no “{name}”"
        if empty.any() and shaping.unlabelled == "drop":
            keep &= ~empty
            notes.append(f"Left out {rows}.")
        elif empty.any() and shaping.unlabelled == "fill":
            above = np.maximum.accumulate(np.where(empty, 0, np.arange(len(empty))))
            levels[name] = replace(column, codes=column.codes[above])
            notes.append(f"{rows} took the label above.")
    for name, rule in shaping.filters.items():
        if name in columns.names and rule.is_set:
            cells = columns.column(name)
            if rule.mode == "range":
                passing = rule.in_range(cells)
            else:
                passing = rule.by_label(levels.get(name) or columns.levels(name, is_unit=True))
            notes += rule.notes(cells, passing[keep], "row")
            keep &= passing
    return keep


def _subset(levels: Levels, keep: NDArray[np.bool_]) -> Levels:
    if keep.all():
        return levels
    codes = levels.codes[keep]
    used = np.bincount(codes[codes >= 0], minlength=len(levels.labels)) > 0
    labels = tuple(itertools.compress(levels.labels, used))
    return Levels(np.append(np.cumsum(used) - 1, -1)[codes], labels)


def _reorder(levels: Levels, wanted: list[str]) -> Levels:
    """The wanted labels first, then the rest as they were."""
    if not wanted:
        return levels
    rank = {text: i for i, text in enumerate(wanted)}
    order = np.argsort([rank.get(text, len(wanted)) for text in levels.labels], kind="stable")
    return Levels(np.argsort(order)[levels.codes], tuple(levels.labels[i] for i in order))


def _stack(by_row: Mapping[str, Levels], by_column: Mapping[str, Levels]) -> dict[str, Levels]:
    n_rows, n_columns = (len(next(iter(part.values())).codes) for part in (by_row, by_column))
    if n_rows * n_columns > MAX_ROWS:
        raise LimitError(
            f"{n_rows:,} rows of {n_columns:,} response columns make {n_rows * n_columns:,} "
            f"values; the limit is {MAX_ROWS:,}. Choose fewer columns, or filter the rows."
        )
    return {
        **{name: Levels(np.repeat(c.codes, n_columns), c.labels) for name, c in by_row.items()},
        **{name: Levels(np.tile(c.codes, n_rows), c.labels) for name, c in by_column.items()},
    }


def _responses(
    table: pd.DataFrame, names: list[str], unit: str, excused: list[str] | None
) -> NDArray[np.float64]:
    kinds = {name: dtype.kind for name, dtype in table.dtypes.items()}
    if all(kinds.get(name) in ("i", "f") for name in names):
        return table[names].to_numpy(float).ravel()
    for name in names:
        if name not in kinds:
            raise KronsepError(f"“{name}” is not a column of measurements. Choose the response.")
    return np.column_stack([response(table, name, unit, excused) for name in names]).ravel()
