"""The table in a grid of cells as a DataFrame, with named and typed columns."""

from collections import Counter
from dataclasses import asdict

import numpy as np
import pandas as pd
import pyarrow as pa

from kronsep_core.data.cells import matches
from kronsep_core.errors import LimitError
from kronsep_core.io.grid import Grid
from kronsep_core.io.headers import find_layout
from kronsep_core.limits import MAX_ROWS
from kronsep_core.table.long_table import UNCOMPUTED
from kronsep_core.table.reading.converting import ColumnReader
from kronsep_core.table.reading.provenance import Provenance
from kronsep_core.text import listing


def table_from_grid(grid: Grid) -> pd.DataFrame:
    """The table in a grid, with named and typed columns and its `Provenance`."""
    layout = find_layout(grid)
    rows = layout.rows
    if len(rows) > MAX_ROWS:
        raise LimitError(f"{grid.name} has {len(rows):,} rows; the limit is {MAX_ROWS:,}.")
    at = pa.array(rows)
    unbroken = rows[-1] - rows[0] == len(rows) - 1
    body = [c[rows[0] : rows[-1] + 1] if unbroken else c.take(at) for c in grid.columns]
    lines = grid.cells.index.to_numpy()[rows]
    texts: dict[str, pa.Array] = {}
    positions: dict[str, int] = {}
    uses: Counter[str] = Counter()
    for j, (name, text) in enumerate(zip(layout.names, body, strict=True)):
        if name or matches(text, ".").any():
            stem = name = name or f"column {j + 1}"
            while name in texts:
                uses[stem] += 1
                name = f"{stem} ({uses[stem] + 1})"
            texts[name], positions[name] = text, j
    reader = ColumnReader(grid, lines)
    table = reader.frame(texts)
    notes = [*grid.notes, *layout.notes, *reader.notes()]
    if uses:
        notes.append(f"Several columns are called {listing(uses)}; the later ones were numbered.")
    starts = np.flatnonzero(np.diff(lines, prepend=-1) != 1)
    uncomputed = [layout.names[j] for j in grid.facts.get("uncomputed", ()) if layout.names[j]]
    if uncomputed:
        notes.append(f"In {listing(uncomputed)}, {grid.name} holds {UNCOMPUTED}")
    record = Provenance(
        notes=notes,
        units={name: layout.units[j] for name, j in positions.items() if layout.units.get(j)},
        marks=reader.marks,
        non_labels=reader.non_labels,
        dayfirst=sorted(reader.orders),
        row_names=layout.row_names,
        orders=grid.facts.get("orders", {}),
        uncomputed=uncomputed,
        doubts=list(map(asdict, grid.facts.get("doubts", ()))),
    )
    if len(starts) <= 1000:
        record.lines = list(zip(starts.tolist(), lines[starts].tolist(), strict=True))
    return record.attach(table)
