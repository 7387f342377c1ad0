"""What a table seems to call for: a covariate, more responses, rounding, fewer levels."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from kronsep_core.data import names
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.data.sparse_cells import thin_levels
from kronsep_core.table.bins import Bins, candidates
from kronsep_core.table.choices import Roles
from kronsep_core.table.columns import Columns
from kronsep_core.table.records import Records, is_constant_within

_MOST_COLUMNS, _MOST_ROWS = 60, 200_000


def _free_numbers(columns: Columns, roles: Roles) -> Iterator[str]:
    used = roles.used
    for name in [name for name in columns.measures if name not in used][:_MOST_COLUMNS]:
        if (
            not names.IDENTIFIER.search(name)
            and columns.frame[name].iloc[:_MOST_ROWS].nunique() > 2
        ):
            yield name


def covariates(columns: Columns, roles: Roles, long: Records, members: str = "") -> list[str]:
    """The columns without a role that hold one number for each unit, or each of its `members`."""
    rows, units = long.rows[:_MOST_ROWS], long.levels[long.unit].codes[:_MOST_ROWS]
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


def rounding(long: Records, name: str, column: pd.Series) -> Bins | None:
    """The rounding of the factor `name` that best fills the grid; None if none helps much.

    A rounding scores the share of cells that it fills, times the share of filled cells that it
    does not merge. Of equal scores, that which moves the values least wins.
    """
    if len(long.y) > _MOST_ROWS:
        return None
    others = [levels.codes for factor, levels in long.axes.items() if factor != name]
    lines = pd.factorize(np.ravel_multi_index(others, [c.max() + 1 for c in others]))[0]
    cells = column.iloc[long.rows]

    def filled(levels: pd.Series) -> tuple[int, float]:
        codes, labels = pd.factorize(levels)
        n = len(pd.unique(lines * (len(labels) + 1) + codes))
        return n, n / ((lines.max() + 1) * len(labels)) if len(labels) > 1 else 0.0

    (n_before, before), scored = filled(cells), []
    for bins in candidates(cells) if before < 0.6 else ():
        n, share = filled(rounded := bins.apply(cells))
        moved = (rounded - cells).abs().mean()
        scored.append((round(share * n / n_before, 9), -moved, bins))
    score, _, best = max(scored, key=lambda entry: entry[:2], default=(0, 0, None))
    return best if score > max(1.5 * before, 0.4) else None


def thin(data: RepeatedMeasures) -> tuple[dict[str, list[str]], int]:
    """The levels that leave cells with too few units, and how many values they hold."""
    if not data.has_gaps:
        return {}, 0
    seen = ~np.isnan(data.values)
    levels = thin_levels(seen, data.groups, data.within)
    kept = [~np.isin(labels, levels.get(name, [])) for name, labels in data.within.items()]
    counts = seen.sum(axis=0)
    return levels, int(counts.sum() - counts[np.ix_(*kept)].sum())
