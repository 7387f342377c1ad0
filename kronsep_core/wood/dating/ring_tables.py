"""Check the tables by year that users pass to `crossdate` and `chronology`."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.text import listing
from kronsep_core.wood.dating.alignment import MAX_RING_YEARS
from kronsep_core.wood.dating.patterns import Floats


def by_year(table: pd.DataFrame, what: str) -> pd.DataFrame:
    """The table as numbers, with one row for every year in order. Errors call it `what`."""
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise KronsepError(f"Give the {what} as a DataFrame: one row a year, one column a series.")
    years = table.index.to_numpy()
    if years.dtype.kind not in "iuf" or (years % 1 != 0).any() or "year" in table.columns:
        raise KronsepError(f"The index of the {what} must hold whole years. Use set_index('year').")
    for labels in (table.index, table.columns):
        if labels.has_duplicates:
            raise KronsepError(f"{labels[labels.duplicated()][0]} occurs twice in the {what}.")
    check_extent(int(years.max()) - int(years.min()), table.shape[1])
    try:
        values = table.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise KronsepError(f"The {what} must hold numbers only: {error}.") from None
    impossible = np.argwhere((values < 0) | np.isinf(values))
    if impossible.size:
        row, column = impossible[0]
        raise KronsepError(
            f"{table.columns[column]} has {values[row, column]:g} in {years[row]} of the {what}. "
            "Give 0 for a ring that was not formed, and NaN for one that was not measured."
        )
    whole = years.astype(int)
    return pd.DataFrame(values, whole, table.columns).reindex(range(whole.min(), whole.max() + 1))


def check_extent(n_years: int, n_series: int) -> None:
    """Refuse a table that would be too large once it has a row for every year."""
    if n_years * n_series > MAX_RING_YEARS:
        raise LimitError(f"Series × years is over {MAX_RING_YEARS:,}. Take one site at a time.")


def measured_span(values: Floats) -> slice:
    """The rows from a series' first measured ring to its last."""
    known = np.flatnonzero(~np.isnan(values))
    return slice(known[0], known[-1] + 1) if known.size else slice(0, 0)


def tree_labels(trees: Mapping[Hashable, Hashable], names: Sequence[Hashable]) -> list[str]:
    """The tree of each series. A series that `trees` does not name is a tree of its own."""
    if not isinstance(trees, Mapping | pd.Series):
        raise KronsepError("Give the trees as a dict from each series' name to its tree.")
    if len(trees) and not any(name in trees for name in names):
        raise KronsepError(f"The trees name none of the series, which are {listing(names)}.")
    return [str(trees.get(name, name)) for name in names]
