"""From a table as it was kept to one row a measurement: stacking, binning and filtering."""

import itertools
from collections import Counter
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
from kronsep_core.table.labels import check_labelled, factor_levels, filled_down
from kronsep_core.table.numbers import unit_values
from kronsep_core.table.reading.provenance import Provenance
from kronsep_core.table.records import Records
from kronsep_core.table.to_grid import level_of_units
from kronsep_core.table.values import corrected, read_values
from kronsep_core.table.wide import NameFactors
from kronsep_core.text import count, listing


class _Rows:
    """The rows of a table that are still in, with notes and counts on those that are not."""

    def __init__(self, columns: Columns) -> None:
        self.kept = np.ones(len(columns.frame), bool)
        self.notes = list(columns.record.notes)
        self.set_aside: Counter[str] = Counter()

    def n_among(self, chosen: NDArray[np.bool_]) -> int:
        return int((chosen & self.kept).sum())

    def leave_out(self, gone: NDArray[np.bool_], reason: str) -> None:
        self.set_aside[reason] += self.n_among(gone)
        self.kept = self.kept & ~gone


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


def to_records(columns: Columns, roles: Roles, shaping: Shaping, value: str) -> Records:
    """Apply the roles and every choice up to averaging, for the response called `value`."""
    if not roles.unit:
        raise KronsepError("Choose the unit: the column that names each tree, lake or subject.")
    if not roles.values:
        raise KronsepError("Choose the response: the column or columns of measurements.")
    roles.check()
    rows = _Rows(columns)
    values, named = _one_response(columns, roles, shaping, value, rows)
    within = [*roles.within, *map(shaping.name_of, named.labels)]
    Roles(roles.unit, within, roles.between, [value], blocks=roles.blocks).check()

    table, levels = _row_factors(columns, roles, shaping, rows)
    values, stacked = _column_factors(values, named, shaping, columns.dayfirst, rows.notes)
    if table.empty or not values:
        raise KronsepError("The filters leave no data. Remove or widen one of them.")
    # Errors about a cell name its row by this column.
    shown_unit = roles.unit if roles.unit in table else table.columns[0]
    covariates = _covariates(columns, roles, shaping, table, levels[roles.unit], shown_unit)
    if stacked:
        levels = _stack(levels, stacked)
    levels = {name: c.ordered(shaping.level_order.get(name, [])) for name, c in levels.items()}
    check_size(*({name: levels[name].labels for name in role} for role in (within, roles.between)))
    y, substituted, undetected = read_values(table, values, value, shown_unit, shaping, rows.notes)
    # A column that only helps to name the units may yet deserve a role of its own.
    used = (roles.used - set(roles.unit_parts)) | {roles.unit, *roles.factors, shaping.members}
    records = Records(
        unit=roles.unit,
        within=within,
        between=list(roles.between),
        blocks=list(roles.blocks),
        value=value,
        levels=levels,
        y=y,
        substituted=substituted,
        undetected=undetected,
        covariates=covariates,
        table=columns.frame,
        rows=np.repeat(np.flatnonzero(rows.kept), len(values)),
        used=columns.with_sources(used),
        notes=tuple(rows.notes),
        set_aside=dict(rows.set_aside),
    )
    return corrected(records.without(shaping.left_out), shaping)


def _one_response(
    columns: Columns, roles: Roles, shaping: Shaping, value: str, rows: _Rows
) -> tuple[list[str], NameFactors]:
    """The columns that hold the response `value`, and the factors in their names."""
    named = replace(name_factors(columns, roles, shaping), value=value)
    if roles.named_by in named.labels:
        own = [text == value for text in named.labels[roles.named_by]]
        labels = {
            name: list(itertools.compress(part, own))
            for name, part in named.labels.items()
            if name != roles.named_by
        }
        return list(itertools.compress(roles.values, own)), replace(named, labels=labels)
    if roles.named_by in columns.names:
        names = columns.levels(roles.named_by)
        rows.leave_out(~names.among([value]), "of another response")
        rows.notes.append(
            f"The response is taken from the rows where “{roles.named_by}” is {value}."
        )
        return roles.values, named
    return [value] if roles.separate else roles.values, named


def levels_of(columns: Columns, name: str, shaping: Shaping, *, is_unit: bool = False) -> Levels:
    """A column's levels, binned if that was chosen."""
    if name not in shaping.bins:
        return columns.levels(name, is_unit=is_unit)
    bins, record = shaping.bins[name], columns.record
    # A dose of "none" is a level beside the bins, but a depth of NA or -999 is missing.
    if record.marks.get(name, "").casefold() not in ("none", "nil") and not shaping.earlier_rules:
        record = replace(record, marks={})
    levels = factor_levels(bins.apply(columns.column(name)).rename(name), record, is_unit=is_unit)
    return replace(levels, notes=(bins.note(name),))


def naming_columns(columns: Columns, roles: Roles, shaping: Shaping) -> list[str]:
    """The columns whose labels together name a unit."""
    if roles.unit_parts:
        return roles.unit_parts
    outer = list(roles.between) if shaping.nested else []
    if shaping.nested_in in set(columns.names) - {roles.unit, *outer, *roles.within}:
        outer.append(shaping.nested_in)
    return [*outer, roles.unit]


def _row_factors(
    columns: Columns, roles: Roles, shaping: Shaping, rows: _Rows
) -> tuple[pd.DataFrame, dict[str, Levels]]:
    """The rows that stay, with their units and their levels of each factor."""
    levels = {name: levels_of(columns, name, shaping) for name in roles.factors}
    naming = naming_columns(columns, roles, shaping)
    for name in naming:
        if name not in levels:
            levels[name] = levels_of(columns, name, shaping, is_unit=True)
    for name, column in levels.items():
        if name in columns.date_parts:
            source, part = columns.date_parts[name]
            rows.notes.append(f"“{name}” is the {part} of “{source}”.")
        rows.notes += column.notes
    levels = {name: _settle_empty(columns, name, c, shaping, rows) for name, c in levels.items()}
    _filter_rows(columns, levels, shaping, rows)
    table = columns.frame if rows.kept.all() else columns.frame[rows.kept]
    levels = {name: column.take(rows.kept) for name, column in levels.items()}
    for name in dict.fromkeys([*naming, *levels]):
        check_labelled(table, name, levels[name])
    if table.empty:
        return table, levels
    levels[roles.unit] = combined([levels[name] for name in naming])
    if naming[1:] and not roles.unit_parts:
        outer = naming[:-1]
        where = "groups" if outer == roles.between else f"levels of {listing(outer)}"
        rows.notes.append(
            f"The same {roles.unit} label in different {where} means different units."
        )
    if shaping.members in columns.names and shaping.members != roles.unit:
        rows.notes.append(
            f"The unit is “{roles.unit}”: each value is a mean over its “{shaping.members}”"
            f"{', and so is each covariate' if roles.covariates else ''}."
        )
    # A unit in two groups is a fault of the roles, to be named before any fault of the values.
    for noun, names in (("group", roles.between), ("block", roles.blocks)):
        for name in names:
            level_of_units(roles.unit, levels[roles.unit], name, levels[name], noun)
    return table, {name: levels[name] for name in [*roles.factors, roles.unit]}


def _settle_empty(
    columns: Columns, name: str, levels: Levels, shaping: Shaping, rows: _Rows
) -> Levels:
    """Leave out, or fill in, the rows that have no level, as far as that was chosen."""
    empty = levels.codes < 0
    if name in shaping.bins and empty.any():
        outside = empty & columns.column(name).notna().to_numpy()
        if outside.any():
            rows.notes.append(f"Left out {count(rows.n_among(outside), 'row')} outside those bins.")
            rows.leave_out(outside, "outside the bins")
            empty = empty & ~outside
    if not empty.any():
        return levels
    # The row above is no guide to a column that another file supplied.
    can_fill = name not in columns.record.joined or shaping.earlier_rules
    if shaping.unlabelled == "drop" or (name in shaping.bins and name in columns.record.marks):
        rows.notes.append(f"Left out {count(rows.n_among(empty), 'row')} with no “{name}”.")
        rows.leave_out(empty, "without a label")
    elif shaping.unlabelled == "fill" and can_fill:
        # Release 0.2.0 filled from one file into the next.
        filled = filled_down(levels, Provenance() if shaping.earlier_rules else columns.record)
        n_filled = rows.n_among(empty & (filled.codes >= 0))
        if n_filled:
            rows.notes.append(f"{count(n_filled, 'row')} with no “{name}” took the label above.")
        return filled
    return levels


def _filter_rows(
    columns: Columns, levels: Mapping[str, Levels], shaping: Shaping, rows: _Rows
) -> None:
    """Apply the filters. Those on a binned column act on the bins, which are what a user sees."""
    for name, rule in shaping.filters.items():
        if name not in columns.names or not rule.is_set:
            continue
        cells = columns.column(name)
        if rule.mode != "range":
            own = levels.get(name) or levels_of(columns, name, shaping, is_unit=True)
            passing = rule.by_label(own)
        elif name in shaping.bins and not shaping.earlier_rules:
            passing = rule.in_range(shaping.bins[name].apply(cells))
        else:
            passing = rule.in_range(cells)
        rows.notes += rule.notes(cells, passing[rows.kept], "row")
        rows.leave_out(~passing, "filtered out")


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
    _, first_rows = np.unique(members.codes, return_index=True)
    owner = np.array(units.labels)[units.codes[first_rows]]
    return {n: unit_values(table, n, unit, members).groupby(owner).mean() for n in roles.covariates}


def name_levels(
    name: str, labels: list[str], shaping: Shaping, dayfirst: bool | None
) -> tuple[pd.Series, pd.Series]:
    """A factor in the names of columns: each column's level, and that level as filters see it."""
    written = pd.Series(labels, name=shaping.name_of(name))
    dates = settle_dates(str(written.name), pd.Index(labels), dayfirst)
    cells = pd.Series(dates[1], name=written.name) if dates else written
    if name not in shaping.bins:
        return cells, written
    cells = shaping.bins[name].apply(cells if dates else pd.to_numeric(cells, errors="coerce"))
    return cells, written if shaping.earlier_rules else cells


def _column_factors(
    names: list[str], named: NameFactors, shaping: Shaping, dayfirst: bool | None, notes: list[str]
) -> tuple[list[str], dict[str, Levels]]:
    """The response columns that are kept, with the factors in their names."""
    wanted, factors = np.ones(len(names), bool), {}
    for name, labels in named.labels.items():
        cells, shown = name_levels(name, labels, shaping, dayfirst)
        if name in shaping.bins:
            wanted &= cells.notna().to_numpy()
            notes.append(shaping.bins[name].note(shaping.name_of(name)))
        factors[shaping.name_of(name)] = encode(cells)
        rule = shaping.filters.get(name)
        if rule and rule.is_set:
            if rule.mode == "range":
                passing = rule.in_range(shown)
            else:
                passing = rule.by_label(encode(shown, strict_dates=False))
            notes += rule.notes(shown, passing[wanted], "column")
            wanted &= passing
    kept = list(itertools.compress(names, wanted))
    if factors:
        notes.append(
            f"{count(len(kept), 'column')} ({listing(kept, 3)}) were stacked as "
            f"“{named.value}”, with {listing(factors)} taken from their names."
        )
    return kept, {name: levels.take(wanted) for name, levels in factors.items()}


def _stack(by_row: Mapping[str, Levels], by_column: Mapping[str, Levels]) -> dict[str, Levels]:
    """The levels of every cell of a wide table, read row by row."""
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
