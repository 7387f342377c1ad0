"""From records to the grid of `RepeatedMeasures`, or to an error that says what is in the way."""

import math
from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data.factors import check_design
from kronsep_core.data.levels import Levels, positions
from kronsep_core.data.measures import RepeatedMeasures, build
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_GRID_VALUES
from kronsep_core.table.checks.design import distinguishing_columns
from kronsep_core.table.checks.quantities import pooled
from kronsep_core.table.records import Records, is_constant_within
from kronsep_core.text import count, listing


class RepeatedCellsError(KronsepError):
    """Several values for one cell of one unit. `finding` is the message without its remedies."""

    finding = ""


class MissingCellsError(KronsepError):
    """Units that lack a value in some cell. `finding` is the message without its remedies."""

    finding = ""


class LackingCovariateError(KronsepError):
    """`units` that have no value of a covariate."""

    units: Sequence[str] = ()


class TwoGroupsError(KronsepError):
    """A unit whose rows name different groups."""


class SharedLabelsError(TwoGroupsError):
    """So many such units that the labels may start again in each group of `factor`."""

    factor = ""


def arrange(records: Records, *, keep_gaps: bool) -> RepeatedMeasures:
    """The grid of the records."""
    unit, units = records.unit, records.levels[records.unit]
    if np.isnan(records.y).all():
        raise KronsepError(f"The response “{records.value}” has no values. Choose another column.")
    between = {n: level_of_units(unit, units, n, records.levels[n]) for n in records.between}
    blocks = {n: level_of_units(unit, units, n, records.levels[n], "block") for n in records.blocks}
    within = {name: records.levels[name].labels for name in records.within}
    # A faulty design is named before the gaps that it causes, and before the grid takes memory.
    check_design(within, {name: levels.labels for name, levels in between.items()})
    data = build(
        _fill_grid(records, keep_gaps),
        within=within,
        units=units.labels,
        between=between,
        blocks=blocks,
        covariates={
            name: x[~x.index.duplicated()].reindex(units.labels)
            for name, x in records.covariates.items()
        },
        unit_name=unit,
        value_name=records.value,
        notes=records.notes,
    )
    for name, x in data.covariates.items():
        lacking = [data.units[k] for k in np.flatnonzero(np.isnan(x))]
        if lacking:
            error = LackingCovariateError(
                f"The covariate “{name}” has no value for {unit} {listing(lacking)}. Fill it in, "
                "or leave out the covariate or those units."
            )
            error.units = lacking
            raise error
    return data


def level_of_units(
    unit: str, units: Levels, name: str, levels: Levels, noun: str = "group"
) -> Levels:
    """Each unit's level of a grouping or blocking factor, from the levels of its rows."""
    codes = np.zeros(len(units.labels), np.intp)
    codes[units.codes] = levels.codes
    clash = codes[units.codes] != levels.codes
    if not clash.any():
        return Levels(codes, levels.labels)
    k = units.codes[clash.argmax()]
    found = [f"“{levels.labels[i]}”" for i in np.unique(levels.codes[units.codes == k])]
    cause = (
        f"{unit} “{units.labels[k]}” is in more than one {noun} of “{name}”: {listing(found, 4)}."
    )
    repeated = f"If “{name}” changes within a unit, make it a repeated factor."
    # A few such units are slips of the pen; many mean that the labels are shared.
    if len(np.unique(units.codes[clash])) <= max(1, len(units.labels) / 3):
        raise TwoGroupsError(
            f"{cause} Correct its rows, or give different units different labels. {repeated}"
        )
    error = SharedLabelsError(
        f"{cause} If the labels start again in each {noun}, name both columns as the "
        f"unit: “{name},{unit}”. {repeated}"
    )
    error.factor = name
    raise error


def _cell_name(records: Records, codes: Iterable[int]) -> str:
    """ "depth 5, month 6"."""
    pairs = zip(records.within, codes, strict=True)
    return ", ".join(f"{name} {records.levels[name].labels[i]}" for name, i in pairs)


def _fill_grid(records: Records, keep_gaps: bool) -> NDArray[np.float64]:
    known, size = ~np.isnan(records.y), math.prod(records.shape)
    flat = records.flat_cells()[known]

    def filled() -> NDArray[np.float64]:
        grid = np.full(size, np.nan)
        grid[flat] = records.y[known]
        return grid.reshape(records.shape)

    # As many values as cells, and no gap, also means that no cell has two.
    if len(flat) == size:
        grid = filled()
        if not np.isnan(grid).any():
            return grid
    again = pd.Index(flat).duplicated()
    if again.any():
        raise _repeated(records, flat[again])
    units = records.levels[records.unit]
    for name in records.within:
        if is_constant_within(units.codes, records.levels[name].codes):
            raise KronsepError(
                f"Each {records.unit} has only one level of “{name}”, so it is not a repeated "
                "factor and most cells are missing. Make it a grouping factor, or leave it out."
            )
    if not keep_gaps:
        raise _missing(records, flat)
    if size > MAX_GRID_VALUES:
        raise LimitError(
            f"{len(units.labels):,} units of {size // len(units.labels):,} cells are past the "
            f"limit of {MAX_GRID_VALUES:,} cells in all, gaps included. Keep fewer levels."
        )
    return filled()


def _repeated(records: Records, cells: NDArray[np.intp]) -> RepeatedCellsError:
    same = (records.flat_cells() == cells[0]) & ~np.isnan(records.y)
    k, *cell = map(int, np.unravel_index(cells[0], records.shape))
    finding = (
        f"{records.unit} “{records.levels[records.unit].labels[k]}” has {same.sum():,} values for "
        f"{_cell_name(records, cell)} ({records.places(same)}); "
        f"{count(len(np.unique(cells)), 'cell is', 'cells are')} repeated in all."
    )
    doubt = next(chain(pooled(records), distinguishing_columns(records)), None)
    error = RepeatedCellsError(
        f"{finding} {doubt.text}"
        if doubt and doubt.column in records.spare
        else f"{finding} Add the column that tells them apart as a repeated factor, remove the "
        "extra rows, or average replicates: on the Data page, or with --average."
    )
    error.finding = finding
    return error


def _missing(records: Records, flat: NDArray[np.intp]) -> MissingCellsError:
    unit, labels = records.unit, records.levels[records.unit].labels
    n_units, *sizes = records.shape
    n_cells = math.prod(sizes)
    owner, cell = np.divmod(flat, n_cells)
    short = np.flatnonzero(np.bincount(owner, minlength=n_units) < n_cells)
    gap = np.setdiff1d(np.arange(n_cells), cell[owner == short[0]])[0]
    row = records.flat_cells() == short[0] * n_cells + gap
    n_missing = n_units * n_cells - len(flat)
    finding = (
        f"{unit} “{labels[short[0]]}” has no value for "
        f"{_cell_name(records, map(int, np.unravel_index(gap, sizes)))}"
        f"{f' ({records.places(row)})' if row.any() else ''}. In all, {n_missing:,} of "
        f"{n_units * n_cells:,} values {'is' if n_missing == 1 else 'are'} missing, in {unit} "
        f"{listing(labels[k] for k in short)}."
    )
    # Where all units share an unbroken run of years, it is worth naming.
    common = np.flatnonzero(np.bincount(cell) == n_units)
    if len(sizes) == 1 and len(common) > 2 and np.ptp(common) < len(common):
        levels = records.levels[records.within[0]].labels
        finding += f" All have {records.within[0]} {levels[common[0]]} to {levels[common[-1]]}."
    finding += _stray_label(records)
    error = MissingCellsError(
        f"{finding} Fill them in, drop the incomplete units or levels, or analyse the data with "
        'their gaps: “Keep every value” on the Data page, --missing keep, or missing="keep".'
    )
    error.finding = finding
    return error


def _stray_label(records: Records) -> str:
    """A hint where one label, or nearly every label of a factor, is on a single row."""
    for j, (name, levels) in enumerate(records.axes.items()):
        uses = np.bincount(levels.codes)
        if j and len(uses) > max(10, len(records.y) / 2):
            return (
                f" Nearly every row has its own “{name}”: an id is no factor, and a measurement "
                "needs rounding first."
            )
        lone = int(uses.argmin())
        stands_alone = len(uses) > 1 and uses[lone] == 1 and np.sort(uses)[1] > 2
        if stands_alone and not _fits(levels, lone):
            where = records.places(levels.codes == lone)
            return f" {name} “{levels.labels[lone]}” is only on {where}: check its spelling."
    return ""


def _fits(levels: Levels, i: int) -> bool:
    """Whether a level carries on the series of the others, as the oldest tree's first ring does."""
    x = positions(levels.labels)
    if x is None or len(x) < 3:
        return False
    others = np.delete(x, i)
    return bool(np.abs(others - x[i]).min() <= 2 * np.diff(np.sort(others)).max())
