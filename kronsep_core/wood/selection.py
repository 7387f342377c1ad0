"""Choose the years, directions and heights to analyse, and see what the choice leaves out."""

from __future__ import annotations

import itertools
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data.levels import natural
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_CELLS
from kronsep_core.text import count, listing
from kronsep_core.wood.rings import RESPONSES

if TYPE_CHECKING:
    from kronsep_core.wood.series import Series

Response = Literal[
    "mean_density",
    "min_density",
    "max_density",
    "earlywood_density",
    "latewood_density",
    "width_mm",
]


@dataclass
class Selection:
    """What goes on to the analysis. Without `years`, a few recent shared ones are taken."""

    response: Response = "mean_density"
    years: list[int] | None = None
    skipped_directions: list[str] = field(default_factory=list)
    skipped_heights: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Choice:
    """Every ring on a grid of trees × years × directions × heights, and the years chosen."""

    grid: NDArray[np.float64]
    trees: list[str]
    groups: list[str]
    all_years: list[int]
    directions: list[str]
    heights: list[str]
    years: list[int]
    value_name: str
    skipped: list[str]

    @cached_property
    def complete(self) -> NDArray[np.bool_]:
        """For each tree and year, whether every one of its radii has that ring."""
        return np.asarray(~np.isnan(self.grid).any(axis=(2, 3)))

    @property
    def shared_years(self) -> list[int]:
        return np.compress(self.complete.all(axis=0), self.all_years).tolist()

    @cached_property
    def kept(self) -> NDArray[np.bool_]:
        return np.asarray(self.complete[:, np.isin(self.all_years, self.years)].all(axis=1))

    def left_out(self) -> list[str]:
        """Each tree that lacks a chosen ring, with the first one that it lacks."""
        chosen = self.grid[:, np.isin(self.all_years, self.years)]
        reasons = []
        for k in np.flatnonzero(~self.kept):
            y, d, h = np.argwhere(np.isnan(chosen[k]))[0]
            where = ", ".join(filter(None, (self.directions[d], self.heights[h])))
            absent = np.isnan(self.grid[k, :, d, h]).all()
            what = "radius" if absent else f"value for {self.years[y]}"
            reasons.append(f"{self.trees[k]} (no {what}{f' at {where}' if where else ''})")
        return reasons

    def costs(self) -> pd.DataFrame:
        """For each year, latest first, the trees that have it and those that choosing it drops."""
        trees = np.array(self.trees)
        rows = [
            (year, int(has.sum()), listing(trees[~has], most=8))
            for year, has in zip(self.all_years, self.complete.T, strict=True)
        ]
        return pd.DataFrame(rows[::-1], columns=["year", "complete trees", "leaves out"])

    def data(self, notes: list[str]) -> RepeatedMeasures:
        """The chosen rings of the trees that have them all, without factors of one level."""
        years = [str(year) for year in self.years]
        levels = {"year": years, "direction": self.directions, "height": self.heights}
        within = {name: tuple(v) for name, v in levels.items() if len(v) > 1}
        if not self.years or not within:
            raise KronsepError("Choose at least two years to compare.")
        if self.kept.sum() < 2:
            lacking = f" Left out: {listing(self.left_out(), 3)}." if self.left_out() else ""
            raise KronsepError(
                f"An analysis compares trees, and the choice leaves "
                f"{count(int(self.kept.sum()), 'tree')}.{lacking} Add scans, choose other years "
                "or fewer directions or heights, or check the labels of each scan."
            )
        values = self.grid[self.kept][:, np.isin(self.all_years, self.years)]
        if values[0].size > MAX_CELLS:
            raise LimitError(f"That is over {MAX_CELLS:,} values a tree. Choose fewer years.")
        groups = [group or "no group" for group in itertools.compress(self.groups, self.kept)]
        names = sorted(set(groups), key=natural)
        between = {"group": tuple(names)} if len(names) > 1 else {}
        codes = np.array([[names.index(group)] for group in groups], dtype=np.intp)
        return RepeatedMeasures(
            values.reshape(len(values), *map(len, within.values())),
            within,
            tuple(itertools.compress(self.trees, self.kept)),
            between,
            codes[:, : len(between)],
            "tree",
            self.value_name,
            (*notes, *self._notes()),
        )

    def _notes(self) -> list[str]:
        notes = [
            f"The analysis took the rings of {year_ranges(self.years)}: {len(self.years):,} of "
            f"the {count(len(self.all_years), 'year')} measured."
        ]
        if self.skipped:
            notes.append(f"The radii at {listing(self.skipped, 20)} were left out by choice.")
        if lacking := self.left_out():
            verb = "was" if len(lacking) == 1 else "were"
            notes.append(f"{count(len(lacking), 'tree')} {verb} left out: {listing(lacking, 50)}.")
        return notes


def year_ranges(years: list[int]) -> str:
    """ "1990 to 1997 and 2003"."""
    spans = [
        [year for _, year in run]
        for _, run in itertools.groupby(enumerate(years), key=lambda pair: pair[1] - pair[0])
    ]
    parts = [[f"{s[0]} to {s[-1]}"] if len(s) > 2 else s for s in spans]
    return listing(itertools.chain.from_iterable(parts), most=12)


def value_name(response: str, series: list[Series]) -> str:
    unit = "mm" if response == "width_mm" else density_unit(series)
    # The analysis speaks of the mean of its response, and "mean mean density" would confuse.
    return f"{RESPONSES[response].replace('mean', 'ring')} ({unit})"


def density_unit(series: list[Series]) -> str:
    return "kg/m³" if all(s.radius.calibrated for s in series) else "uncalibrated"


def select(series: list[Series], selection: Selection) -> Choice:
    """Lay the rings out on the grid, and settle the years."""
    used = [
        s
        for s in series
        if s.ray.direction not in selection.skipped_directions
        and s.scan.height not in selection.skipped_heights
    ]
    cells = [(s.scan.tree or s.scan.name, s.ray.direction, s.scan.height) for s in used]
    _check_labels(used, cells)
    trees, directions, heights = (sorted(set(c), key=natural) for c in zip(*cells, strict=True))
    all_years = np.unique(np.concatenate([s.rings.years for s in used]))
    shape = (len(trees), len(all_years), len(directions), len(heights))
    if np.prod(shape, dtype=float) > 2e7:
        raise LimitError(
            f"The labels give {len(trees):,} trees, {len(directions):,} directions and "
            f"{len(heights):,} heights. Give radii of the same kind the same labels."
        )
    grid = np.full(shape, np.nan)
    for s, (tree, direction, height) in zip(used, cells, strict=True):
        rows = np.searchsorted(all_years, s.rings.years)
        cell = (trees.index(tree), rows, directions.index(direction), heights.index(height))
        grid[cell] = s.rings.measure(selection.response)
    wanted = _suggest(grid, all_years) if selection.years is None else selection.years
    groups = {tree: s.scan.group for s, (tree, *_) in zip(used, cells, strict=True) if s.scan.group}
    present = {label for s in series for label in (s.ray.direction, s.scan.height)}
    return Choice(
        grid,
        trees,
        [groups.get(tree, "") for tree in trees],
        all_years.tolist(),
        directions,
        heights,
        all_years[np.isin(all_years, wanted)].tolist(),
        value_name(selection.response, used),
        [s for s in (*selection.skipped_directions, *selection.skipped_heights) if s in present],
    )


def _check_labels(series: list[Series], cells: list[tuple[str, str, str]]) -> None:
    if not series:
        raise KronsepError("Choose at least one direction and one height.")
    cell, n = Counter(cells).most_common(1)[0]
    if n > 1:
        twins = [s.name for s, own in zip(series, cells, strict=True) if own == cell]
        raise KronsepError(
            f"{listing(twins)} have the same tree, height and direction. "
            "Give them different labels, or remove one, under Files."
        )
    groups: dict[str, str] = {}
    for s, (tree, *_) in zip(series, cells, strict=True):
        if s.scan.group and groups.setdefault(tree, s.scan.group) != s.scan.group:
            raise KronsepError(
                f"Tree {tree} is in two groups, {groups[tree]} and {s.scan.group}. "
                "Give all its scans the same one, under Files."
            )
    undated = [s.name for s in series if s.rings.last_year is None]
    if 0 < len(undated) < len(series):
        raise KronsepError(
            f"Some radii are dated and others are not: {listing(undated)}. "
            "Enter the year of the last ring."
        )


def _suggest(grid: NDArray[np.float64], years: NDArray[np.int64]) -> list[int]:
    """Two or three of the latest years that the most trees have, so that trees outnumber cells.

    The very last year is passed over if it can be, since the bark cuts into that ring.
    """
    trees = (~np.isnan(grid).any(axis=(2, 3))).sum(axis=0)
    wanted = int(np.clip((trees.max() - 1) // grid[0, 0].size, 2, 3))
    order = np.lexsort((np.where(years == years[-1], years[0] - 1, years), trees))
    return years[order[-wanted:]].tolist()
