"""The chosen rings on a grid of trees × years × directions × heights, as data to analyse."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data.levels import Levels, natural
from kronsep_core.data.measures import RepeatedMeasures, build
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_CELLS, MAX_GAP_CELLS
from kronsep_core.text import count, listing
from kronsep_core.wood.scans.label_table import as_number
from kronsep_core.wood.workspace.radius_rings import Response

Time = Literal["year", "cambial age"]


@dataclass(frozen=True, eq=False)
class Choice:
    """Every ring on a grid of trees × years × directions × heights, and the years chosen.

    The years are cambial ages if `time` says so. `remarks` tell how the grid came about.
    `blocks` and `covariates` have each tree's entry in those columns of the label table.
    """

    grid: NDArray[np.float64]
    trees: list[str]
    groups: list[str]
    all_years: list[int]
    directions: list[str]
    heights: list[str]
    years: list[int]
    response: Response
    value_name: str
    time: Time
    keep_gaps: bool
    remarks: list[str]
    blocks: dict[str, dict[str, str]]
    covariates: dict[str, dict[str, str]]

    @cached_property
    def complete(self) -> NDArray[np.bool_]:
        """For each tree and year, whether every one of its radii has that ring."""
        return np.asarray(~np.isnan(self.grid).any(axis=(2, 3)))

    @property
    def shared_years(self) -> list[int]:
        return np.compress(self.complete.all(axis=0), self.all_years).tolist()

    @cached_property
    def chosen(self) -> NDArray[np.float64]:
        """The grid in the chosen years."""
        return self.grid[:, np.isin(self.all_years, self.years)]

    @cached_property
    def kept(self) -> NDArray[np.bool_]:
        """For each tree, whether it has enough of the chosen rings to stay."""
        seen = ~np.isnan(self.chosen).reshape(len(self.trees), -1)
        return np.asarray(seen.any(axis=1) if self.keep_gaps else seen.all(axis=1))

    @cached_property
    def _filled(self) -> list[NDArray[np.bool_]]:
        """For the chosen years, the directions and the heights, whether each has any value."""
        seen = ~np.isnan(self.chosen[self.kept])
        return [np.asarray(seen.any(axis=others)) for others in ((0, 2, 3), (0, 1, 3), (0, 1, 2))]

    def arranged(self, other: Choice) -> NDArray[np.float64]:
        """The values of a choice on the same grid, for the trees and the levels that stay here."""
        chosen = other.grid[:, np.isin(self.all_years, self.years)]
        return chosen[np.ix_(self.kept, *self._filled)]

    def left_out(self) -> list[str]:
        """Each tree that lacks too many of the chosen rings, with the first one that it lacks."""
        reasons = []
        for k in np.flatnonzero(~self.kept) if self.years else ():
            y, d, h = np.argwhere(np.isnan(self.chosen[k]))[0]
            where = ", ".join(filter(None, (self.directions[d], self.heights[h])))
            absent = np.isnan(self.grid[k, :, d, h]).all()
            what = "radius" if absent else f"value for {self.years[y]}"
            what = "value" if self.keep_gaps else what + (f" at {where}" if where else "")
            reasons.append(f"{self.trees[k]} (no {what})")
        return reasons

    def costs(self) -> pd.DataFrame:
        """For each year, latest first, the trees that have all its rings and those that do not."""
        trees = np.array(self.trees)
        rows = [
            (year, int(has.sum()), listing(trees[~has], most=8))
            for year, has in zip(self.all_years, self.complete.T, strict=True)
        ]
        lacking = "with gaps" if self.keep_gaps else "leaves out"
        return pd.DataFrame(rows[::-1], columns=[self.time, "complete trees", lacking])

    def data(self, notes: list[str]) -> RepeatedMeasures:
        """The chosen rings of the trees that stay, without empty levels or factors of one level."""
        if self.years and self.kept.sum() < 2:
            lacking = f" Left out: {listing(self.left_out(), 3)}." if self.left_out() else ""
            raise KronsepError(
                f"An analysis compares trees, and the choice leaves "
                f"{count(int(self.kept.sum()), 'tree')}.{lacking} Add trees, choose other "
                f"{self.time}s or fewer directions or heights, or check the labels under Scans."
            )
        values, within, empty = self.arranged(self), {}, []
        axes: dict[str, list[int] | list[str]]
        axes = {self.time: self.years, "direction": self.directions, "height": self.heights}
        for (name, labels), filled in zip(axes.items(), self._filled, strict=True):
            names = [str(x) or "unlabelled" for x in labels]
            if not filled.all():
                gone = listing(itertools.compress(names, ~filled), 20)
                empty.append(f"Left out for having no values: {name} {gone}.")
            if filled.sum() > 1:
                within[name] = tuple(itertools.compress(names, filled))
        if not within:
            raise KronsepError(f"Choose at least two {self.time}s to compare.")
        if values[0].size > MAX_CELLS:
            raise LimitError(
                f"That is over {MAX_CELLS:,} values a tree. Choose fewer {self.time}s."
            )
        n = np.isnan(values).any(axis=0).sum()
        if n > MAX_GAP_CELLS:
            raise LimitError(
                f"{n:,} of these rings are missing on some tree; the limit is {MAX_GAP_CELLS:,}. "
                f"Choose fewer {self.time}s, or average the directions."
            )
        trees = tuple(itertools.compress(self.trees, self.kept))
        groups = list(itertools.compress(self.groups, self.kept))
        names = sorted(set(groups), key=natural)
        codes = np.array([names.index(group) for group in groups], dtype=np.intp)
        return build(
            values.reshape(len(values), *map(len, within.values())),
            within=within,
            units=trees,
            between={"group": Levels(codes, tuple(names))} if len(names) > 1 else {},
            blocks={name: _entries(name, own, trees) for name, own in self.blocks.items()},
            covariates={name: _numbers(name, own, trees) for name, own in self.covariates.items()},
            unit_name="tree",
            value_name=self.value_name,
            notes=(*notes, *self._notes(values), *empty),
        )

    def _notes(self, values: NDArray[np.float64]) -> list[str]:
        ages = "" if self.time == "year" else "cambial age "
        notes = [
            f"The analysis took the rings of {ages}{year_ranges(self.years)}: "
            f"{len(self.years):,} of the {count(len(self.all_years), self.time)} measured.",
            *self.remarks,
        ]
        gaps, lacking = int(np.isnan(values).sum()), self.left_out()
        if gaps:
            notes.append(
                f"Trees that lack some of those rings were kept: {gaps:,} of the "
                f"{values.size:,} values are missing."
            )
        if lacking:
            verb = "was" if len(lacking) == 1 else "were"
            notes.append(f"{count(len(lacking), 'tree')} {verb} left out: {listing(lacking, 50)}.")
        return notes


def _entries(column: str, by_tree: dict[str, str], trees: tuple[str, ...]) -> tuple[str, ...]:
    lacking = [tree for tree in trees if tree not in by_tree]
    if lacking:
        raise KronsepError(
            f"The column “{column}” is empty for {listing(lacking)}. Fill it in under Scans, or "
            "take it out of the blocks and covariates under Results."
        )
    return tuple(by_tree[tree] for tree in trees)


def _numbers(column: str, by_tree: dict[str, str], trees: tuple[str, ...]) -> NDArray[np.float64]:
    numbers = np.array([as_number(entry) for entry in _entries(column, by_tree, trees)])
    if not np.isfinite(numbers).all():
        tree = trees[int(np.argmin(np.isfinite(numbers)))]
        raise KronsepError(
            f"A covariate is a number, but “{column}” of {tree} is “{by_tree[tree]}”. "
            "Correct it under Scans."
        )
    return numbers


def year_ranges(years: list[int]) -> str:
    """Years in words, such as "1990 to 1997 and 2003"."""
    spans = [
        [year for _, year in run]
        for _, run in itertools.groupby(enumerate(years), key=lambda pair: pair[1] - pair[0])
    ]
    parts = [[f"{s[0]} to {s[-1]}"] if len(s) > 2 else s for s in spans]
    return listing(itertools.chain.from_iterable(parts), most=12)
