"""Choose the years, directions and heights to analyse, and see what the choice leaves out."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data.levels import natural
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.data.sparse_cells import thin_levels
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_CELLS, MAX_GAP_CELLS
from kronsep_core.text import count, listing
from kronsep_core.wood.workspace.radius_rings import DETRENDINGS, MEASURES, Response, RingSeries

Time = Literal["year", "cambial age"]


@dataclass
class Selection:
    """What goes on to the analysis.

    Attributes
    ----------
    years : list of int or None
        The years, or the cambial ages. By default all, or without `keep_gaps` a few shared ones.
    keep_gaps : bool
        Whether a tree that lacks some of the chosen rings stays.
    time : str
        What the trees are aligned by.
    average : bool
        Whether the directions of a tree are averaged, ring by ring.
    left_units, left_levels
        The trees, and the levels of each factor, that a remedy has left out.
    """

    response: Response = "mean_density"
    years: list[int] | None = None
    skipped_directions: list[str] = field(default_factory=list)
    skipped_heights: list[str] = field(default_factory=list)
    keep_gaps: bool = True
    time: Time = "year"
    average: bool = False
    left_units: list[str] = field(default_factory=list)
    left_levels: dict[str, list[str]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Choice:
    """Every ring on a grid of trees × years × directions × heights, and the years chosen.

    The years are cambial ages if `time` says so. `remarks` tell how the grid came about.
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
        seen = ~np.isnan(self.chosen)
        return np.asarray((seen.any if self.keep_gaps else seen.all)(axis=(1, 2, 3)))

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
                f"{self.time}s or fewer directions or heights, or check the labels under Files."
            )
        values, within, empty = self.chosen[self.kept], {}, []
        axes: dict[str, list[int] | list[str]]
        axes = {self.time: self.years, "direction": self.directions, "height": self.heights}
        for axis, (name, labels) in enumerate(axes.items(), 1):
            filled = np.asarray(~np.isnan(values).all(axis=tuple({0, 1, 2, 3} - {axis})))
            values, names = values.compress(filled, axis), [str(x) or "unlabelled" for x in labels]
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
        if (n := np.isnan(values).any(axis=0).sum()) > MAX_GAP_CELLS:
            raise LimitError(
                f"{n:,} of these rings are missing on some tree; the limit is {MAX_GAP_CELLS:,}. "
                f"Choose fewer {self.time}s, or average the directions."
            )
        groups = list(itertools.compress(self.groups, self.kept))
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
            (*notes, *self._notes(values), *empty),
        )

    def _notes(self, values: NDArray[np.float64]) -> list[str]:
        ages = "" if self.time == "year" else "cambial age "
        notes = [
            f"The analysis took the rings of {ages}{year_ranges(self.years)}: "
            f"{len(self.years):,} of the {count(len(self.all_years), self.time)} measured.",
            *self.remarks,
        ]
        if gaps := int(np.isnan(values).sum()):
            notes.append(
                f"Trees that lack some of those rings were kept: {gaps:,} of the "
                f"{values.size:,} values are missing."
            )
        if lacking := self.left_out():
            verb = "was" if len(lacking) == 1 else "were"
            notes.append(f"{count(len(lacking), 'tree')} {verb} left out: {listing(lacking, 50)}.")
        return notes


def too_thin(data: RepeatedMeasures) -> dict[str, list[str]]:
    """The levels of each factor in which gaps leave too few trees."""
    return thin_levels(~np.isnan(data.values), data.groups, data.within) if data.has_gaps else {}


def year_ranges(years: list[int]) -> str:
    """ "1990 to 1997 and 2003"."""
    spans = [
        [year for _, year in run]
        for _, run in itertools.groupby(enumerate(years), key=lambda pair: pair[1] - pair[0])
    ]
    parts = [[f"{s[0]} to {s[-1]}"] if len(s) > 2 else s for s in spans]
    return listing(itertools.chain.from_iterable(parts), most=12)


def level_list(levels: dict[str, list[str]]) -> str:
    """ "year 1967 to 1970; height crown"."""

    def named(factor: str, labels: list[str]) -> str:
        if factor in get_args(Time) and all(x.removeprefix("-").isdecimal() for x in labels):
            return year_ranges(sorted(map(int, labels)))
        return listing(labels, 20)

    return "; ".join(f"{name} {named(name, labels)}" for name, labels in levels.items() if labels)


def responses(series: list[RingSeries]) -> list[Response]:
    """The measures that these radii have."""
    every: list[Response] = list(get_args(Response))
    if not all(s.imported for s in series):
        return every
    return [name for name in every if any(np.isfinite(s.measure(name)).any() for s in series)]


def value_name(response: str, series: list[RingSeries]) -> str:
    if response in DETRENDINGS:
        return "ring-width index"
    unit = density_unit(series) if "density" in response else "mm²" if "mm2" in response else "mm"
    # The analysis speaks of the mean of its response, and "mean mean density" would confuse.
    return f"{MEASURES[response].replace('mean', 'ring')} ({unit})"


def density_unit(series: list[RingSeries]) -> str:
    return "kg/m³" if all(s.radius.calibrated for s in series) else "uncalibrated"


def select(series: list[RingSeries], selection: Selection) -> Choice:
    """Lay the rings out on the grid, and settle the years."""
    time, groups = selection.time, _groups(series)
    used, remarks = _used(series, selection, groups)
    _check_labels(used, time)
    response = selection.response if selection.response in responses(used) else "width_mm"
    cells = [(s.tree, s.ray.direction, s.scan.height) for s in used]
    trees, directions, heights = (sorted(set(c), key=natural) for c in zip(*cells, strict=True))
    times = [s.rings.years if time == "year" else s.ages for s in used]
    all_years = np.unique(np.concatenate(times))
    shape = (len(trees), len(all_years), len(directions), len(heights))
    if np.prod(shape, dtype=float) > 2e7:
        raise LimitError(
            f"The labels give {len(trees):,} trees, {len(directions):,} directions and "
            f"{len(heights):,} heights. Give radii of the same kind the same labels."
        )
    grid, rows = np.full(shape, np.nan), {tree: k for k, tree in enumerate(trees)}
    for s, own, (tree, direction, height) in zip(used, times, cells, strict=True):
        first = all_years.searchsorted(own[0])
        radius = grid[rows[tree], :, directions.index(direction), heights.index(height)]
        radius[first : first + own.size] = s.measure(response)
    if selection.average and len(directions) > 1:
        grid, directions = np.ma.masked_invalid(grid).mean(2, keepdims=True).filled(np.nan), [""]
        remarks.append("The directions of each tree were averaged, over those that had the ring.")
    wanted = selection.years
    if wanted is None:
        wanted = all_years.tolist() if selection.keep_gaps else _suggest(grid, all_years)
    left = set(selection.left_levels.get(time, ()))
    years = [
        year for year in all_years[np.isin(all_years, wanted)].tolist() if str(year) not in left
    ]
    return Choice(
        grid,
        trees,
        [groups[tree] for tree in trees],
        all_years.tolist(),
        directions,
        heights,
        years,
        response,
        value_name(response, used),
        time,
        selection.keep_gaps,
        remarks,
    )


def set_aside(selection: Selection) -> str:
    """What remedies have left out, in words; empty if nothing."""
    other = "cambial age" if selection.time == "year" else "year"
    levels = {name: labels for name, labels in selection.left_levels.items() if name != other}
    return level_list({"tree": selection.left_units} | levels)


def _used(
    series: list[RingSeries], selection: Selection, groups: dict[str, str]
) -> tuple[list[RingSeries], list[str]]:
    """The radii that are not skipped or left out, and sentences on the others."""

    def wanted(factor: str, label: str, skipped: Iterable[str] = ()) -> bool:
        left = selection.left_levels.get(factor, ())
        return label not in skipped and (label or "unlabelled") not in left

    used = [
        s
        for s in series
        if wanted("direction", s.ray.direction, selection.skipped_directions)
        and wanted("height", s.scan.height, selection.skipped_heights)
        and wanted("tree", s.tree, selection.left_units)
        and wanted("group", groups[s.tree])
    ]
    present = {label for s in series for label in (s.ray.direction, s.scan.height)}
    skipped = [
        x for x in (*selection.skipped_directions, *selection.skipped_heights) if x in present
    ]
    remarks = [f"The radii at {listing(skipped, 20)} were left out by choice."] if skipped else []
    if aside := set_aside(selection):
        remarks.append(f"Left out by choice: {aside}.")
    return used, remarks


def _groups(series: list[RingSeries]) -> dict[str, str]:
    groups: dict[str, str] = {}
    for s in series:
        if s.scan.group and groups.setdefault(s.tree, s.scan.group) != s.scan.group:
            raise KronsepError(
                f"Tree {s.tree} is in two groups, {groups[s.tree]} and {s.scan.group}. "
                "Give all its scans the same one, under Files."
            )
    return {s.tree: groups.get(s.tree, "no group") for s in series}


def _check_labels(series: list[RingSeries], time: Time) -> None:
    if not series:
        raise KronsepError("Choose at least one tree, one direction and one height.")
    cells = [(s.tree, s.ray.direction, s.scan.height) for s in series]
    cell, n = Counter(cells).most_common(1)[0]
    if n > 1:
        twins = [s.name for s, own in zip(series, cells, strict=True) if own == cell]
        raise KronsepError(
            f"{listing(twins)} have the same tree, height and direction. "
            "Give them different labels, or remove one, under Files."
        )
    undated = [s.name for s in series if s.rings.last_year is None]
    if time == "year" and 0 < len(undated) < len(series):
        raise KronsepError(
            f"Some radii are dated and others are not: {listing(undated)}. "
            "Enter the year of the last ring, or date them under Dating."
        )


def _suggest(grid: NDArray[np.float64], years: NDArray[np.int64]) -> list[int]:
    """Two or three of the latest years that the most trees have, so that trees outnumber cells.

    The very last year is passed over if it can be, since the bark cuts into that ring. Saved
    projects rest on this choice, so it must not change.
    """
    trees = (~np.isnan(grid).any(axis=(2, 3))).sum(axis=0)
    wanted = int(np.clip((trees.max() - 1) // grid[0, 0].size, 2, 3))
    order = np.lexsort((np.where(years == years[-1], years[0] - 1, years), trees))
    return years[order[-wanted:]].tolist()
