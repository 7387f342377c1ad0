"""The account of the lines around a table, which tells titles from records that were not read."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from kronsep_core.data.cells import matches
from kronsep_core.data.doubt import Doubt
from kronsep_core.io.grid import Grid
from kronsep_core.text import count

# An instrument may list a mean, a spread and two extremes above its header, but no more.
_FEWEST_RECORDS = 5
_STATISTIC = r"(?i)^(mean|average|sd|std|standard|min|max)"


@dataclass
class PassedOver:
    """The rows that are not data: how many for each reason, and what the user is told."""

    set_aside: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)

    def add(self, reason: str, n_rows: int, note: str) -> None:
        self.set_aside[reason] += n_rows
        self.notes.append(note)


def lines_above(grid: Grid, position: int) -> PassedOver:
    """Account for the lines above a table. They are titles, unless they look like records."""
    rows, found = np.flatnonzero(~grid.blank[:position]), PassedOver()
    records = rows[_are_records(grid, rows)]
    if len(records):
        first, last = grid.cells.index[records[[0, -1]]]
        finding = (
            f"{count(len(records), 'row')} of numbers, on lines {first} to {last} of {grid.name}, "
            f"stand above the table that starts on line {grid.cells.index[position]}, and were not "
            "read."
        )
        found.add("rows above the table", len(records), finding)
        if not grid.options.header_line:
            advice = (
                "If they are data, save each table in a file of its own, or set the header line."
            )
            found.doubts.append(Doubt("unread rows", finding, advice, ""))
    n_titles = len(rows) - len(records)
    if n_titles:
        note = f"{count(n_titles, 'line')} above the table passed over as titles."
        found.add("titles", n_titles, note)
    return found


def _are_records(grid: Grid, rows: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Which rows are in a run of records: rows of one length with numbers, or dates, in each.

    A run has five rows or more. Under a row of names two are enough, unless they may be settings.
    """
    if len(rows) < 3:
        return np.zeros(len(rows), bool)
    n_filled, n_numbers, n_repeated = np.zeros((3, len(rows)), int)
    for column in grid.columns[:50]:
        cells = column.take(rows)
        n_filled += ~matches(cells, "^$")
        n_numbers += matches(cells, r"^[+-]?[.,]?\d[\d.,:/ eE+-]*$")
        # Labels like P1 and P2 count as one label that is repeated.
        stems = pc.replace_substring_regex(cells, r"\d+", "0").to_numpy(zero_copy_only=False)
        n_repeated[1:] += (stems[1:] == stems[:-1]) & matches(cells, r"^\pL")[1:]
    labels = grid.columns[0].take(rows)
    has_value = (n_numbers > 0) & (n_filled > 1) & ~matches(labels, "^[#%*]")
    like = has_value & ((n_numbers > 1) | ~matches(labels, "[:=]$"))
    runs = np.cumsum(np.diff(np.where(like, n_filled, 0), prepend=-1) != 0)
    lengths = np.bincount(runs)[runs]
    before = np.maximum(np.searchsorted(runs, runs) - 1, 0)
    headed = (n_numbers[before] == 0) & (n_filled[before] == n_filled)
    # A setting has one number, under a name of its own.
    unlike_settings = ((n_numbers > 1) | (n_repeated > 0)) & ~matches(labels, _STATISTIC)
    n_unlike = np.bincount(runs, unlike_settings)[runs]
    return like & (
        (lengths >= _FEWEST_RECORDS) | (headed & (lengths > 1) & (2 * n_unlike >= lengths))
    )
