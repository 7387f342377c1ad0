"""A result as a table: every digit to download, and a rounded view to read."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kronsep_core.report.parts.amounts import limit, number
from kronsep_core.text import format_p

if TYPE_CHECKING:
    from kronsep_core.analysis.names import Names

INTERVAL = {"se": "SE", "lower": "95% from", "upper": "95% to"}
_ESTIMATES = {"mean", "raw", "difference", "estimate", "slope", "se", "lower", "upper"}


@dataclass(frozen=True, eq=False)
class Table:
    """`frame` has readable headers.

    The columns in `pvalues` read "0.148" or "< 0.001", and those in `estimates` have the digits
    that their row's interval supports.
    """

    name: str
    title: str
    frame: pd.DataFrame
    pvalues: frozenset[str] = frozenset()
    estimates: frozenset[str] = frozenset()

    def texts(self, most: int | None = None) -> dict[str, list[str]]:
        """The first `most` rows of each column, as text."""
        widths = self._widths()[:most] if self.estimates else []
        return {
            str(header): _estimates(column, widths)
            if header in self.estimates
            else _texts(column, header in self.pvalues, most)
            for header, column in self.frame.items()
        }

    def readable(self, most: int | None = None) -> pd.DataFrame:
        return pd.DataFrame(self.texts(most))

    def numeric(self) -> list[bool]:
        return [dtype.kind in "fiu" for dtype in self.frame.dtypes]

    def _widths(self) -> list[float]:
        """The intervals' widths. If they are alike, the narrowest sets the digits for all."""
        widths = self.frame[INTERVAL["upper"]] - self.frame[INTERVAL["lower"]]
        alike = widths.max() < 10 * widths.min()
        return [widths.min()] * len(widths) if alike else widths.tolist()


def table_of(
    name: str,
    title: str,
    frame: pd.DataFrame,
    headers: Mapping[str, str],
    names: Names | None = None,
    **replaced: Any,
) -> Table:
    """The columns in `headers`, after the index's levels if their `names` are given.

    `headers` maps the frame's columns to their headings, and `replaced` holds values to show in
    place of a column's own. A column of notes that are all empty is left out.
    """
    columns = {
        h: np.asarray(replaced[k] if k in replaced else frame[k]) for k, h in headers.items()
    }
    if "Note" in columns and not any(columns["Note"]):
        del columns["Note"]
    levels = {}
    for i, factor in enumerate(frame.index.names):
        if names and factor:
            label = names[factor].label  # which may be that of one of the columns
            header = f"{label} (level)" if label in columns else label
            levels[header] = np.asarray(frame.index.get_level_values(i))
    pvalues = frozenset(h for h in headers.values() if h == "p" or h.endswith(" p"))
    estimates = frozenset(h for k, h in headers.items() if k in _ESTIMATES and "lower" in headers)
    return Table(name, title, pd.DataFrame(levels | columns), pvalues, estimates)


def _estimates(column: pd.Series, widths: list[float]) -> list[str]:
    write = limit if column.name in (INTERVAL["lower"], INTERVAL["upper"]) else number
    return [
        "" if math.isnan(x) else write(x, width).replace("−", "-")
        for x, width in zip(column.tolist(), widths, strict=False)
    ]


def _texts(column: pd.Series, is_p: bool, most: int | None) -> list[str]:
    """Numbers get the same decimals throughout a column, unless that would hide a small one."""
    if column.dtype.kind != "f":
        return ["" if pd.isna(value) else str(value) for value in column.tolist()[:most]]
    values = column.to_numpy(float)[:most]
    if is_p:
        return list(map(format_p, values.tolist()))
    finite = values[np.isfinite(values) & (values != 0)]
    size = math.floor(math.log10(np.median(np.abs(finite)))) if finite.size else 0
    # Three significant digits for a typical value, and two decimals for values under 1,000.
    decimals = min(6, max(2 - size, min(2, 4 - size), 0))
    if (finite == finite.round()).all():
        decimals = 0
    small = 10.0**-decimals if decimals or (finite == finite.round()).all() else 10
    return [
        "" if math.isnan(x) else f"{x:.2g}" if 0 < abs(x) < small else f"{x:,.{decimals}f}"
        for x in values.tolist()
    ]
