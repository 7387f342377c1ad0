"""Levels from a depth, height or date that was measured and not set."""

import itertools
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from kronsep_core.data.levels import label
from kronsep_core.errors import KronsepError
from kronsep_core.text import listing

Mode = Literal["round", "edges", "day", "week", "month", "quarter", "year"]
PERIODS: dict[Mode, str] = {"day": "D", "week": "W", "month": "M", "quarter": "Q", "year": "Y"}


@dataclass
class Bins:
    """Numbers rounded to a multiple of `step` or cut at `edges`, or dates taken by a period.

    A bin holds its lower edge, and the last one its upper edge too. It is labelled by its middle,
    and a period by its first day, so that the levels keep their spacing.
    """

    mode: Mode = "round"
    step: float = 1.0
    edges: list[float] = field(default_factory=list)

    def apply(self, column: pd.Series) -> pd.Series:
        """The level of each cell; missing outside the edges."""
        if column.dtype.kind not in ("M" if self.mode in PERIODS else "if"):
            kind = "dates" if self.mode in PERIODS else "numbers"
            raise KronsepError(f"“{column.name}” cannot be binned: not all its cells are {kind}.")
        if self.mode in PERIODS:
            return column.dt.to_period(PERIODS[self.mode]).dt.start_time
        if self.mode == "round":
            if not 1e-9 <= self.step < np.inf:
                raise KronsepError(f"Round “{column.name}” to a step above zero.")
            # Halves go up, whatever their binary form: 0.15 / 0.1 is just under 1.5.
            return (np.floor((column / self.step).round(9) + 0.5) * self.step).round(10)
        edges = np.unique(self.edges)
        if len(edges) < 3 or not np.isfinite(edges).all():
            raise KronsepError(f"Give three edges or more for the bins of “{column.name}”.")
        at = np.searchsorted(edges[1:-1], column, "right")
        middles = pd.Series((edges[at] + edges[at + 1]) / 2, column.index, name=column.name)
        return middles.round(10).where(column.between(edges[0], edges[-1]))

    def action(self, name: str) -> str:
        """What applying these bins does, as an instruction."""
        if self.mode in PERIODS:
            return f"take {name} by the {self.mode}"
        if self.mode == "round":
            return f"round {name} to the nearest {self.step:g}"
        return f"put {name} into these bins"

    def note(self, name: str) -> str:
        if self.mode in PERIODS:
            return f"“{name}” was taken by the {self.mode}, each named by its start."
        if self.mode == "round":
            return f"“{name}” was rounded to the nearest {label(float(self.step))}."
        spans = (f"{a:g} to {b:g}" for a, b in itertools.pairwise(np.unique(self.edges)))
        return f"“{name}” was put into bins ({listing(spans, 20)}), each named by its middle."


def candidates(column: pd.Series) -> list[Bins]:
    """Round steps that leave a column from 2 to about 100 levels, the coarsest first."""
    if column.dtype.kind == "M":
        return [Bins(mode) for mode in reversed(PERIODS)]
    span = float(column.max()) - float(column.min()) if column.dtype.kind in "if" else 0
    if not 1e-6 < span < 1e15:
        return []
    top = int(np.log10(span))
    steps = (round(m * 10.0**e, 10) for e in range(top, top - 4, -1) for m in (5, 2, 1))
    return [Bins("round", step) for step in steps if span / 100 <= step <= span]
