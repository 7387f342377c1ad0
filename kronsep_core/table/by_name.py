"""Opening files with roles and filters that are typed as text, as on the command line."""

import datetime
import math
from collections.abc import Sequence
from typing import Literal

import pandas as pd

from kronsep_core.data.levels import label
from kronsep_core.errors import KronsepError
from kronsep_core.io.grid import ReadOptions
from kronsep_core.table.choices import Shaping
from kronsep_core.table.columns import ONE_SERIES, Columns
from kronsep_core.table.filters import EPOCH, Filter
from kronsep_core.table.labels import find_column
from kronsep_core.table.long_table import column_names, named_roles
from kronsep_core.table.work import TableWork, UploadedFile
from kronsep_core.text import listing

Names = str | Sequence[str]


def open_files(
    sources: Sequence[UploadedFile],
    options: ReadOptions | None = None,
    *,
    unit: Names | None,
    within: Names,
    between: Names = (),
    value: Names,
    covariates: Names = (),
    blocks: Names = (),
    average: bool = False,
    only: Sequence[str] = (),
    missing: Literal["ask", "keep"] = "ask",
) -> TableWork:
    """The files as one table, with these roles and choices. Nothing is guessed.

    A role is a list of columns, or their names with commas between them. Without a `unit`, the
    table is one series. Each column of `value` is a response of its own. Each of `only` is a
    filter: "lake=Paul,Peter" or "year=1990..1999".
    """
    shaping = Shaping(average=average, missing=missing)
    work = TableWork(sources[0], options or ReadOptions(), shaping=shaping, others=(*sources[1:],))
    work.combined().check_all_used()
    columns = work.columns()

    def split(names: Names) -> Sequence[str]:
        return column_names(names, columns.names) if isinstance(names, str) else names

    lists = {"within": within, "between": between, "covariates": covariates, "blocks": blocks}
    named = {role: split(names or ()) for role, names in lists.items()}
    named["values"] = list(dict.fromkeys(split(value)))
    work.roles = named_roles(columns.names, split(unit or ONE_SERIES), named)
    work.roles.separate = len(work.roles.values) > 1
    for text in only:
        name, rule = _filter(columns, text)
        if name in shaping.filters:
            raise KronsepError(f"“{name}” is filtered twice. Name all its levels at once: A,B,C.")
        shaping.filters[name] = rule
    return work


def _filter(columns: Columns, text: str) -> tuple[str, Filter]:
    """The column and the filter in "COL=A,B" or "COL=LOW..HIGH"."""
    written, _, wanted = (part.strip() for part in text.partition("="))
    if not wanted:
        raise KronsepError(f"Write the filter “{text}” as COLUMN=A,B or as COLUMN=LOW..HIGH.")
    name = find_column(columns.names, written)
    column = columns.column(name)
    if ".." in wanted and column.dtype.kind in "ifM":
        low, high = (_bound(column, end.strip()) for end in wanted.split("..", 1))
        return name, Filter("range", low=low, high=high)
    labels = columns.levels(name, is_unit=True).labels
    known = {text.casefold(): text for text in labels}
    chosen = [label(text) for text in column_names(wanted, labels)]
    if column.dtype.kind in "if":
        # 0.50 and 07 are the levels 0.5 and 7.
        numbers = pd.to_numeric(pd.Series(chosen), errors="coerce").astype(float)
        chosen = [t if math.isnan(x) else label(x) for t, x in zip(chosen, numbers, strict=True)]
    for text in chosen:
        if text.casefold() not in known:
            hint = " A range needs a column of numbers or dates." if ".." in text else ""
            raise KronsepError(
                f"“{name}” has no level “{text}”. Choose among {listing(labels, 20)}.{hint}"
            )
    return name, Filter("keep", [known[text.casefold()] for text in chosen])


def _bound(column: pd.Series, text: str) -> float | None:
    """One end of a range, as `Filter` holds it. An empty end is open."""
    if not text:
        return None
    is_date = column.dtype.kind == "M"
    try:
        bound = float((datetime.date.fromisoformat(text) - EPOCH).days) if is_date else float(text)
    except ValueError:
        bound = math.nan
    if not math.isfinite(bound):
        form = "dates such as 2020-06-15" if is_date else "numbers"
        raise KronsepError(f"The ends of a range of “{column.name}” are {form}, not “{text}”.")
    return bound
