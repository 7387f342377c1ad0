"""The table in a grid of cells as a DataFrame, with named and typed columns."""

from collections import Counter
from dataclasses import asdict

import numpy as np
import pandas as pd
import pyarrow as pa

from kronsep_core.data.cells import matches
from kronsep_core.errors import LimitError
from kronsep_core.io.grid import Grid
from kronsep_core.io.headers import HeaderLayout, find_layout
from kronsep_core.limits import MAX_ROWS
from kronsep_core.table.reading.converting import ColumnReader
from kronsep_core.table.reading.provenance import NOT_DETECTED, UNCOMPUTED, Provenance
from kronsep_core.table.reading.sessions import stack_sessions
from kronsep_core.text import listing

# pandas copies a table's record at every step, so its list of lines has to stay short.
_MOST_RUNS_OF_LINES = 1000


def table_from_grid(grid: Grid) -> pd.DataFrame:
    """The table in a grid, with named and typed columns and its `Provenance`."""
    n_lines = int(np.count_nonzero(~grid.blank)) + sum(grid.set_aside.values())
    grid = stack_sessions(grid)
    layout = find_layout(grid)
    if len(layout.rows) > MAX_ROWS:
        raise LimitError(f"{grid.name} has {len(layout.rows):,} rows; the limit is {MAX_ROWS:,}.")
    body = _body(grid, layout)
    positions, repeated = _distinct_names(layout.names, body)
    texts = {name: body[j] for name, j in positions.items()}
    lines = grid.cells.index.to_numpy()[layout.rows]
    reader = ColumnReader(grid, lines)
    table = reader.frame(texts)

    notes = [*grid.notes, *layout.passed_over.notes, *reader.notes()]
    if repeated:
        notes.append(
            f"Several columns are called {listing(repeated)}; the later ones were numbered."
        )
    uncomputed = [layout.names[j] for j in grid.uncomputed if layout.names[j]]
    if uncomputed:
        notes.append(f"In {listing(uncomputed)}, {grid.name} holds {UNCOMPUTED}")
    record = Provenance(
        notes=notes,
        n_lines=n_lines,
        set_aside=dict(Counter(grid.set_aside) + layout.passed_over.set_aside),
        units={name: layout.units[j] for name, j in positions.items() if layout.units.get(j)},
        marks=reader.marks,
        non_labels=reader.non_labels,
        not_detected=_not_detected(table, texts),
        dayfirst=sorted(reader.orders),
        row_names=layout.row_names,
        orders=grid.orders,
        codes={
            n: codes for n, codes in grid.codes.items() if n in table and table[n].dtype == "str"
        },
        uncomputed=uncomputed,
        doubts=[asdict(doubt) for doubt in (*grid.doubts, *layout.passed_over.doubts)],
    )
    starts = np.flatnonzero(np.diff(lines, prepend=-1) != 1)
    if len(starts) <= _MOST_RUNS_OF_LINES:
        record.lines = list(zip(starts.tolist(), lines[starts].tolist(), strict=True))
    return record.attach(table)


def _body(grid: Grid, layout: HeaderLayout) -> list[pa.Array]:
    """Each column's cells of data. Rows that follow each other need no copy."""
    rows = layout.rows
    if rows[-1] - rows[0] == len(rows) - 1:
        return [column[rows[0] : rows[-1] + 1] for column in grid.columns]
    at = pa.array(rows)
    return [column.take(at) for column in grid.columns]


def _distinct_names(names: list[str], body: list[pa.Array]) -> tuple[dict[str, int], list[str]]:
    """The position of each column that has a name or a value, and the names that came twice."""
    positions: dict[str, int] = {}
    uses: Counter[str] = Counter()
    for j, (name, text) in enumerate(zip(names, body, strict=True)):
        if name or matches(text, ".").any():
            stem = name = name or f"column {j + 1}"
            while name in positions:
                uses[stem] += 1
                name = f"{stem} ({uses[stem] + 1})"
            positions[name] = j
    return positions, list(uses)


def _not_detected(table: pd.DataFrame, texts: dict[str, pa.Array]) -> dict[str, str]:
    """For each column of numbers, the rows whose gap is written "ND"."""
    floats = table.select_dtypes(float)
    found = {}
    for name in floats.columns[floats.isna().any().to_numpy(bool)]:
        rows = np.flatnonzero(matches(texts[name], NOT_DETECTED))
        if len(rows):
            found[name] = " ".join(map(str, rows))
    return found
