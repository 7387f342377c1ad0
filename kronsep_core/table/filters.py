"""Keeping some rows of a table, and saying which."""

import datetime
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data.levels import Levels, label
from kronsep_core.text import count, listing

EPOCH = datetime.date(1970, 1, 1)


def as_date(days: float) -> datetime.date:
    """The day so long after `EPOCH`, kept within the calendar."""
    return EPOCH + datetime.timedelta(min(max(days, -350_000), 2_900_000))


@dataclass
class Filter:
    """The rows to keep, by one column. With no labels, or no bounds, it keeps them all.

    The bounds on a column of dates are days since `EPOCH`, and take in the whole of each day.
    """

    mode: Literal["keep", "drop", "range"] = "keep"
    labels: list[str] = field(default_factory=list)
    low: float | None = None
    high: float | None = None

    @property
    def is_set(self) -> bool:
        return (self.low, self.high) != (None, None) if self.mode == "range" else bool(self.labels)

    def in_range(self, column: pd.Series) -> NDArray[np.bool_]:
        if column.dtype.kind == "M":
            column = (column - pd.Timestamp(EPOCH)).dt.days
        numbers = pd.to_numeric(column, errors="coerce").to_numpy(float)
        low, high = -np.inf if self.low is None else self.low, self.high
        return (numbers >= low) & (numbers <= (np.inf if high is None else high))

    def by_label(self, levels: Levels) -> NDArray[np.bool_]:
        listed = levels.among(self.labels)
        return listed if self.mode == "keep" else ~listed

    def notes(self, column: pd.Series, passing: NDArray[np.bool_], noun: str) -> list[str]:
        """A sentence on what was left out, if anything was."""
        if passing.all():
            return []
        bounds = [
            f"{word} {label(as_date(bound) if column.dtype.kind == 'M' else bound)}"
            for word, bound in (("at least", self.low), ("at most", self.high))
            if bound is not None
        ]
        labels = listing(self.labels, 60, "or")
        condition = {"keep": labels, "drop": f"not {labels}", "range": listing(bounds)}[self.mode]
        lost = count(int((~passing).sum()), noun)
        return [f"Kept the {noun}s where “{column.name}” is {condition}, which left out {lost}."]
