"""What a table seems to call for: a covariate, more responses, rounding, a level order."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data import names
from kronsep_core.data.levels import month_key
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.data.sparse_cells import thin_levels
from kronsep_core.table.bins import Bins, candidates
from kronsep_core.table.checks.blocks import could_be_blocks, describes_units
from kronsep_core.table.choices import Roles
from kronsep_core.table.columns import Columns
from kronsep_core.table.records import Records, is_constant_within

_MOST_COLUMNS, _MOST_ROWS = 60, 200_000
_MONTH_AND_DAY = re.compile(r"[A-Za-z]{3,9}[-/](0[1-9]|[12]\d|3[01])")


def guess_level_order(columns: Columns) -> dict[str, list[str]]:
    """The order of labels such as Jun-01, Jun-15 and Jul-01, where they seem to be days.

    Spreadsheets write June 2015 as Jun-15 too, and such labels sort as months of years by default.
    But the years of a study follow each other, while its days lie a week or two apart.
    """
    orders = {}
    texts = [name for name, dtype in columns.frame.dtypes.items() if dtype.kind == "O"]
    for name in texts[:_MOST_COLUMNS]:
        if not _MONTH_AND_DAY.fullmatch(str(columns.frame[name].iloc[0])):
            continue
        labels = list(columns.levels(name, is_unit=True).labels)
        if all(_MONTH_AND_DAY.fullmatch(text) and month_key(text) for text in labels):
            days = {int(text[-2:]) for text in labels}
            as_days = sorted(labels, key=lambda text: (month_key(text)[1], text[-2:]))
            if as_days != labels and len(days) < (max(days) - min(days)) / 3:
                orders[name] = as_days
    return orders


def _free_numbers(columns: Columns, roles: Roles) -> Iterator[str]:
    """The columns of numbers that have no role and are neither ids nor yes-or-no."""
    used = roles.used
    for name in [name for name in columns.measures if name not in used][:_MOST_COLUMNS]:
        if (
            not names.IDENTIFIER.search(name)
            and columns.frame[name].iloc[:_MOST_ROWS].nunique() > 2
        ):
            yield name


def covariates(columns: Columns, roles: Roles, records: Records, members: str = "") -> list[str]:
    """The columns without a role that hold one number for each unit, or each of its `members`."""
    rows, units = records.rows[:_MOST_ROWS], records.levels[records.unit].codes[:_MOST_ROWS]
    if members in columns.names:
        units = pd.factorize(units * len(columns.frame) + columns.codes(members)[rows])[0]
    found = []
    for name in _free_numbers(columns, roles):
        if name in columns.numeric and not names.TIME.search(name):
            x = columns.frame[name].to_numpy(float)[rows]
            known = ~np.isnan(x)
            if len(np.unique(x[known])) > 2 and is_constant_within(units[known], x[known]):
                found.append(name)
    return found


def measured_columns(columns: Columns, roles: Roles) -> list[str]:
    """The columns without a role that look measured: they follow from no unit, factor or count."""
    keys = [name for name in (roles.unit, *roles.within) if name in columns.names]
    keys = [
        name
        for name in [*keys, *columns.dates[:1]]
        if columns.n_distinct(name) < len(columns.frame)
    ]
    found = []
    for name in _free_numbers(columns, roles):
        if (
            names.TIME.search(name)
            or names.REPLICATE.search(name)
            or names.POSITION.fullmatch(name)
        ):
            continue
        column = columns.frame[name].iloc[:_MOST_ROWS]
        # A count that rises by one from row to row, as a ring's age does, is not measured.
        if column.dtype.kind == "i" and (np.diff(column) == 1).mean() > 0.7:
            continue
        known, codes = column.notna().to_numpy(), columns.codes(name)[:_MOST_ROWS]
        if not any(
            is_constant_within(columns.codes(k)[:_MOST_ROWS][known], codes[known]) for k in keys
        ):
            found.append(name)
    return found


def are_responses(chosen: list[str]) -> bool:
    """Whether columns seem to be different responses, and not levels of one, like wtr_1, wtr_2."""
    quantities = set(map(names.quantity, chosen))
    return len(quantities) > 1 and not all(re.search(r"[\W_]\d", name) for name in chosen)


def groups_and_blocks(records: Records) -> tuple[list[str], list[str]]:
    """The columns without a role that could be groups, and those that could be blocks."""
    spare = records.spare.items()
    blocks = [name for name, levels in spare if could_be_blocks(records, name, levels)]
    if records.between:
        return [], blocks
    return [name for name, levels in spare if describes_units(records, levels)], []


def roundings(records: Records, columns: Mapping[str, pd.Series]) -> dict[str, Bins]:
    """The rounding of some factors that best fills the grid; empty if none helps much.

    They are tried together, since months fill no cells for as long as every depth differs. A
    rounding scores the share of cells that it fills, times the share of filled cells that it does
    not merge. Of equal scores, that which moves the values least wins.
    """
    if len(records.y) > _MOST_ROWS or not columns:
        return {}
    # Two at a time keep the search short.
    names = sorted(columns, key=lambda name: -len(records.levels[name].labels))[:2]
    fixed = [levels.codes for name, levels in records.axes.items() if name not in names]
    lines = pd.factorize(np.ravel_multi_index(fixed, [codes.max() + 1 for codes in fixed]))[0]

    def filled(trial: Sequence[_Rounded]) -> tuple[int, float]:
        """The number of cells with a value, and their share of the grid."""
        axes = [lines, *(rounded.codes for rounded in trial)]
        shape = [int(codes.max()) + 1 for codes in axes]
        n = len(pd.unique(np.ravel_multi_index(axes, shape)))
        return n, n / math.prod(shape) if min(shape[1:]) > 1 else 0.0

    ways = [_ways_to_round(columns[name].iloc[records.rows]) for name in names]
    n_before, share_before = filled([own[0] for own in ways])
    if share_before >= 0.6:
        return {}

    def score(trial: Sequence[_Rounded]) -> tuple[float, float]:
        n, share = filled(trial)
        return round(share * n / n_before, 9), -sum(rounded.moved for rounded in trial)

    best = max(itertools.product(*ways), key=score)
    if score(best)[0] <= max(1.5 * share_before, 0.4):
        return {}
    return {name: way.bins for name, way in zip(names, best, strict=True) if way.bins}


class _Rounded(NamedTuple):
    """A column's levels under some bins, and how far its values move as a share of their range."""

    bins: Bins | None
    codes: NDArray[np.intp]
    moved: float


def _ways_to_round(cells: pd.Series) -> list[_Rounded]:
    """The column as it is, and then under each rounding worth trying."""
    ways = [_Rounded(None, pd.factorize(cells, use_na_sentinel=False)[0], 0.0)]
    span = cells.max() - cells.min()
    for bins in candidates(cells) if cells.nunique() > 1 else ():
        rounded = bins.apply(cells)
        codes = pd.factorize(rounded, use_na_sentinel=False)[0]
        ways.append(_Rounded(bins, codes, float((rounded - cells).abs().mean() / span)))
    return ways


def thin(data: RepeatedMeasures) -> tuple[dict[str, list[str]], int]:
    """The levels that leave cells with too few units, and how many values they hold."""
    if not data.has_gaps or data.n_units == 1:
        return {}, 0
    seen = ~np.isnan(data.values)
    levels = thin_levels(seen, data.groups, data.within)
    kept = [~np.isin(labels, levels.get(name, [])) for name, labels in data.within.items()]
    counts = seen.sum(axis=0)
    return levels, int(counts.sum() - counts[np.ix_(*kept)].sum())
