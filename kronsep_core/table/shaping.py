"""From a table as it was kept to one row a measurement: stacking, binning and filtering."""

import itertools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data.cells import settle_dates
from kronsep_core.data.factors import check_size
from kronsep_core.data.levels import Levels, combined, encode
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_ROWS
from kronsep_core.table.choices import Roles, Shaping
from kronsep_core.table.columns import Columns
from kronsep_core.table.long import Long
from kronsep_core.table.long_table import check_labelled, check_roles, factor_levels, unit_values
from kronsep_core.table.to_grid import group_membership
from kronsep_core.table.values import corrected, read_values
from kronsep_core.table.wide import NameFactors
from kronsep_core.text import count, listing


def name_factors(columns: Columns, roles: Roles, shaping: Shaping) -> NameFactors:
    """The factors in the names of the response columns, before the user renames them."""
    if len(roles.values) < 2 or roles.separate:
        return NameFactors({}, "".join(roles.values[:1]), patterned=False)
    found = columns.split_names(roles.values, split=shaping.split_names)
    taken = {*columns.names, found.value}
    labels = {f"{n} (from names)" if n in taken else n: part for n, part in found.labels.items()}
    clash = found.value in (roles.unit, *roles.within, *roles.between)
    return NameFactors(labels, f"{found.value} value" if clash else found.value, found.patterned)


def response_names(columns: Columns, roles: Roles, shaping: Shaping) -> list[str]:
    """Every response that the roles hold."""
    named = name_factors(columns, roles, shaping)
    if roles.named_by in named.labels:
        return list(dict.fromkeys(named.labels[roles.named_by]))
    if roles.named_by in columns.names:
        levels, rule = columns.levels(roles.named_by), shaping.filters.get(roles.named_by)
        if rule and rule.labels:
            levels = levels.take(rule.by_label(levels))
        return list(levels.labels)
    if roles.separate:
        return list(roles.values)
    return [shaping.name_of(named.value) if named.labels else named.value]


def to_long(columns: Columns, roles: Roles, shaping: Shaping, value: str) -> Long:
    """Apply the roles and every choice up to averaging, for the response called `value`."""
    if not roles.unit:
        raise KronsepError("Choose the unit: the column that names each tree, lake or subject.")
    if not roles.values:
        raise KronsepError("Choose the response: the column or columns of measurements.")
    for name in roles.values:
        check_roles(roles.unit, roles.within, roles.between, name, roles.covariates)
    named, values = name_factors(columns, roles, shaping), roles.values
    keep = np.ones(len(columns.frame), bool)
    notes = list(columns.frame.attrs.get("notes", ()))
    if roles.named_by in named.labels:
        own = [text == value for text in named.labels[roles.named_by]]
        others = {n: part for n, part in named.labels.items() if n != roles.named_by}
        named = replace(named, labels={n: [*itertools.compress(p, own)] for n, p in others.items()})
        values = list(itertools.compress(values, own))
    elif roles.named_by in columns.names:
        names = columns.levels(roles.named_by)
        keep = np.append(pd.Index(names.labels) == value, False)[names.codes]
        notes.append(f"The response is taken from the rows where “{roles.named_by}” is {value}.")
    elif roles.separate:
        values = [value]
    within = [*roles.within, *map(shaping.name_of, named.labels)]
    check_roles(roles.unit, within, roles.between, value)

    table, levels = _row_factors(columns, roles, shaping, keep, notes)
    values, stacked = _column_factors(
        values, replace(named, value=value), shaping, columns.dayfirst, notes
    )
    if table.empty or not values:
        raise KronsepError("The filters leave no data. Remove or widen one of them.")
    shown_unit = roles.unit if roles.unit in table else table.columns[0]
    covariates = _covariates(columns, roles, shaping, table, levels[roles.unit], shown_unit)
    if stacked:
        levels = _stack(levels, stacked)
    levels = {name: c.ordered(shaping.level_order.get(name, [])) for name, c in levels.items()}
    check_size(*({name: levels[name].labels for name in role} for role in (within, roles.between)))
    y, substituted = read_values(table, values, shown_unit, shaping, notes)
    long = Long(
        roles.unit,
        within,
        list(roles.between),
        value,
        levels,
        y,
        np.repeat(table.index.to_numpy(), len(values)),
        columns.frame,
        roles.used | {shaping.members},
        substituted,
        covariates,
        tuple(notes),
    )
    return corrected(long.without(shaping.left_out), shaping)


def levels_of(columns: Columns, name: str, shaping: Shaping, *, is_unit: bool = False) -> Levels:
    """A column's levels, binned if that was chosen."""
    if name not in shaping.bins:
        return columns.levels(name, is_unit=is_unit)
    binned = shaping.bins[name].apply(columns.column(name)).to_frame(name)
    return replace(
        factor_levels(binned, name, is_unit=is_unit), notes=(shaping.bins[name].note(name),)
    )


def _row_factors(
    columns: Columns, roles: Roles, shaping: Shaping, keep: NDArray[np.bool_], notes: list[str]
) -> tuple[pd.DataFrame, dict[str, Levels]]:
    """Those of the rows in `keep` that stay, with their units and factors. Adds to `notes`."""
    levels = {name: levels_of(columns, name, shaping) for name in [*roles.within, *roles.between]}
    outer = list(roles.between) if shaping.nested else []
    if shaping.nested_in in set(columns.names) - {roles.unit, *outer, *roles.within}:
        outer.append(shaping.nested_in)
        levels.setdefault(shaping.nested_in, columns.levels(shaping.nested_in, is_unit=True))
    levels[roles.unit] = levels_of(columns, roles.unit, shaping, is_unit=True)
    for name, column in levels.items():
        if name in columns.date_parts:
            source, part = columns.date_parts[name]
            notes.append(f"“{name}” is the {part} of “{source}”.")
        notes += column.notes
    keep = _kept_rows(columns, levels, shaping, keep, notes)
    table = columns.frame if keep.all() else columns.frame[keep]
    levels = {name: column.take(keep) for name, column in levels.items()}
    for name, column in levels.items():
        check_labelled(table, name, column)
    if outer and keep.any():
        levels[roles.unit] = combined([levels[name] for name in [*outer, roles.unit]])
        where = "groups" if outer == roles.between else f"levels of {listing(outer)}"
        notes.append(f"The same {roles.unit} label in different {where} means different units.")
    if shaping.members in columns.names and shaping.members != roles.unit:
        notes.append(
            f"The unit is “{roles.unit}”: each value is a mean over its “{shaping.members}”"
            f"{', and so is each covariate' if roles.covariates else ''}."
        )
    group_membership(roles.unit, levels[roles.unit], {n: levels[n] for n in roles.between})
    return table, {name: levels[name] for name in [*roles.within, *roles.between, roles.unit]}


def _covariates(
    columns: Columns, roles: Roles, shaping: Shaping, table: pd.DataFrame, units: Levels, unit: str
) -> dict[str, pd.Series]:
    """Each covariate by the labels of the units. That of a plot is the mean of its trees'."""
    for name in roles.covariates:
        if name not in table:
            raise KronsepError(f"“{name}” is not a column of numbers. Choose another covariate.")
    if not roles.covariates or shaping.members not in columns.names:
        return {name: unit_values(table, name, unit, units) for name in roles.covariates}
    members = columns.levels(shaping.members, is_unit=True).take(table.index.to_numpy())
    members = combined([units, members])
    owner = np.array(units.labels)[units.codes[np.unique(members.codes, return_index=True)[1]]]
    return {n: unit_values(table, n, unit, members).groupby(owner).mean() for n in roles.covariates}


def _column_factors(
    names: list[str], named: NameFactors, shaping: Shaping, dayfirst: bool | None, notes: list[str]
) -> tuple[list[str], dict[str, Levels]]:
    """The response columns that are kept, with the factors in their names."""
    wanted, factors = np.ones(len(names), bool), {}
    for name, labels in named.labels.items():
        column = pd.Series(labels, name=shaping.name_of(name))
        dates = settle_dates(str(column.name), pd.Index(labels), dayfirst)
        cells = pd.Series(dates[1], name=column.name) if dates else column
        if bins := shaping.bins.get(name):
            cells = bins.apply(cells if dates else pd.to_numeric(cells, errors="coerce"))
            wanted &= cells.notna().to_numpy()
            notes.append(bins.note(str(column.name)))
        factors[str(column.name)] = encode(cells)
        if (rule := shaping.filters.get(name)) and rule.is_set:
            as_written = encode(column, strict_dates=False)
            passing = rule.in_range(column) if rule.mode == "range" else rule.by_label(as_written)
            notes += rule.notes(column, passing[wanted], "column")
            wanted &= passing
    kept = list(itertools.compress(names, wanted))
    if factors:
        notes.append(
            f"{count(len(kept), 'column')} ({listing(kept, 3)}) were stacked as "
            f"“{named.value}”, with {listing(factors)} taken from their names."
        )
    return kept, {name: levels.take(wanted) for name, levels in factors.items()}


def _kept_rows(
    columns: Columns,
    levels: dict[str, Levels],
    shaping: Shaping,
    keep: NDArray[np.bool_],
    notes: list[str],
) -> NDArray[np.bool_]:
    """Deal with empty labels in `levels`, then filter. Each step adds to `notes`."""
    for name, column in levels.items():
        empty = column.codes < 0
        if (
            name in shaping.bins
            and (outside := empty & columns.column(name).notna().to_numpy()).any()
        ):
            notes.append(
                f"Left out {count(int((outside & keep).sum()), 'row')} outside those bins."
            )
            keep, empty = keep & ~outside, empty & ~outside
        rows = f"{count(int((empty & keep).sum()), 'row')} with no “{name}”"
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
                passing = rule.by_label(
                    levels.get(name) or levels_of(columns, name, shaping, is_unit=True)
                )
            notes += rule.notes(cells, passing[keep], "row")
            keep &= passing
    return keep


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
