"""From a table as it was kept to one row a measurement: stacking, filtering and averaging."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data import RepeatedMeasures, check_size
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.io.columns import Columns
from kronsep_core.io.wide import NameFactors, split_names
from kronsep_core.levels import Levels, encode, label
from kronsep_core.limits import MAX_ROWS
from kronsep_core.long_table import check_labelled, check_roles, group_membership, response
from kronsep_core.text import count, listing


@dataclass
class Roles:
    """What each column is.

    Attributes
    ----------
    values : list of str
        The response. Several columns are stacked, and their names give more repeated factors.
    nested : bool
        Whether the labels of the units start again in each group.
    """

    unit: str = ""
    within: list[str] = field(default_factory=list)
    between: list[str] = field(default_factory=list)
    values: list[str] = field(default_factory=list)
    nested: bool = False


@dataclass
class Filter:
    """The rows to keep, by one column. With no labels, or no bounds, it keeps them all."""

    mode: Literal["keep", "drop", "range"] = "keep"
    labels: list[str] = field(default_factory=list)
    low: float | None = None
    high: float | None = None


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
    missing : str
        The remedy for missing cells; "ask" makes them an error.
    """

    split_names: bool = True
    renamed: dict[str, str] = field(default_factory=dict)
    filters: dict[str, Filter] = field(default_factory=dict)
    level_order: dict[str, list[str]] = field(default_factory=dict)
    unlabelled: Literal["ask", "fill", "drop"] = "ask"
    average: bool = False
    missing: Literal["ask", "units", "levels", "grid"] = "ask"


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
    row_names = columns.frame.attrs.get("row_names", ())
    found = split_names(roles.values, split=shaping.split_names, row_names=row_names)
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
    new = {name: shaping.renamed.get(name) or name for name in [*named.labels, named.value]}
    value = new[named.value] if named.labels else named.value
    within = [*roles.within, *(new[name] for name in named.labels)]
    check_roles(roles.unit, within, roles.between, value)

    notes = list(columns.frame.attrs.get("notes", ()))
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
    if roles.nested and roles.between:
        levels[roles.unit] = _nested([levels[name] for name in [*roles.between, roles.unit]])
        notes.append(f"The same {roles.unit} label in different groups means different units.")
    group_membership(roles.unit, levels[roles.unit], {n: levels[n] for n in roles.between})

    stacked = {n: encode(pd.Series(part, name=new[n])) for n, part in named.labels.items()}
    wanted = np.ones(len(roles.values), bool)
    for name, column in stacked.items():
        if name in shaping.filters:
            rule = shaping.filters[name]
            wanted &= _passes(rule, pd.Series(named.labels[name]), column)
            notes += _filter_note(new[name], rule, wanted, "column")
    values = [name for name, kept in zip(roles.values, wanted, strict=True) if kept]
    if not keep.any() or not values:
        raise KronsepError("The filters leave no data. Remove or widen one of them.")
    if stacked:
        notes.append(
            f"{count(len(values), 'column')} ({listing(values, 3)}) stacked as “{value}”, with "
            f"{listing(new[name] for name in stacked)} taken from the names."
        )
        levels = _stack(levels, {new[n]: _subset(c, wanted) for n, c in stacked.items()})
    check_size(*({name: levels[name].labels for name in role} for role in (within, roles.between)))
    levels = {name: _reorder(c, shaping.level_order.get(name, [])) for name, c in levels.items()}
    y = _responses(table, values, roles.unit if roles.unit in table else table.columns[0])
    rows = np.repeat(table.index.to_numpy(), len(values))
    return Long(
        roles.unit, within, list(roles.between), value, levels, y, rows, tuple(notes), table.attrs
    )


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
        if name in columns.names:
            labelled = None
            if rule.mode != "range" and rule.labels:
                labelled = levels.get(name) or columns.levels(name, is_unit=True)
            passing = _passes(rule, columns.column(name), labelled)
            notes += _filter_note(name, rule, passing[keep], "row")
            keep &= passing
    return keep


def _passes(rule: Filter, column: pd.Series, levels: Levels | None) -> NDArray[np.bool_]:
    if rule.mode == "range" and (rule.low, rule.high) != (None, None):
        numbers = pd.to_numeric(column, errors="coerce").to_numpy(float)
        low, high = -np.inf if rule.low is None else rule.low, rule.high
        return (numbers >= low) & (numbers <= (np.inf if high is None else high))
    if rule.mode == "range" or levels is None or not rule.labels:
        return np.ones(len(column), bool)
    listed = np.append(pd.Index(levels.labels).isin(rule.labels), False)[levels.codes]
    return listed if rule.mode == "keep" else ~listed


def _filter_note(name: str, rule: Filter, passing: NDArray[np.bool_], noun: str) -> list[str]:
    if passing.all():
        return []
    bounds = {"at least": rule.low, "at most": rule.high}
    condition = {
        "keep": f"is {listing(rule.labels, 40, 'or')}",
        "drop": f"is not {listing(rule.labels, 40, 'or')}",
        "range": "is " + listing(f"{w} {label(b)}" for w, b in bounds.items() if b is not None),
    }[rule.mode]
    lost = count(int((~passing).sum()), noun)
    return [f"Kept the {noun}s where “{name}” {condition}, which left out {lost}."]


def _subset(levels: Levels, keep: NDArray[np.bool_]) -> Levels:
    if keep.all():
        return levels
    codes = levels.codes[keep]
    used = np.bincount(codes[codes >= 0], minlength=len(levels.labels)) > 0
    labels = tuple(text for text, kept in zip(levels.labels, used, strict=True) if kept)
    return Levels(np.append(np.cumsum(used) - 1, -1)[codes], labels)


def _reorder(levels: Levels, wanted: list[str]) -> Levels:
    """The wanted labels first, then the rest as they were."""
    if not wanted:
        return levels
    rank = {text: i for i, text in enumerate(wanted)}
    order = np.argsort([rank.get(text, len(wanted)) for text in levels.labels], kind="stable")
    return Levels(np.argsort(order)[levels.codes], tuple(levels.labels[i] for i in order))


def _nested(columns: list[Levels]) -> Levels:
    codes, found = pd.MultiIndex.from_arrays([c.codes for c in columns]).factorize(sort=True)
    labels = (" / ".join(c.labels[i] for c, i in zip(columns, row, strict=True)) for row in found)
    return Levels(codes, tuple(labels))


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


def _responses(table: pd.DataFrame, names: list[str], unit: str) -> NDArray[np.float64]:
    kinds = table.dtypes
    if all(name in kinds and kinds[name].kind in "if" for name in names):
        return table[names].to_numpy(float).ravel()
    for name in names:
        if name not in kinds:
            raise KronsepError(f"“{name}” is not a column of measurements. Choose the response.")
    return np.column_stack([response(table, name, unit) for name in names]).ravel()
