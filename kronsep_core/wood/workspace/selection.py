"""Choose the years, directions and heights to analyse, and see what the choice leaves out."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from kronsep_core.data.levels import natural
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.data.sparse_cells import FEWEST_UNITS, thin_levels
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.text import Cited, listing
from kronsep_core.wood.scans.label_table import BLOCK
from kronsep_core.wood.workspace.choice import Choice, Time, year_ranges
from kronsep_core.wood.workspace.chronology import ChronologyOptions, index_of, method_note
from kronsep_core.wood.workspace.radius_rings import (
    DETRENDINGS,
    MEASURES,
    Response,
    RingSeries,
    without_years,
)

_MAX_GRID = 2e7  # values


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
    blocks, covariates : list of str
        The columns of the label table that have these roles. By default a column called
        "block" gives the blocks, if it is filled in.
    index : ChronologyOptions
        How rings are indexed, for the chronology and for the response "chronology_index".
    counts_from_one : bool
        Whether undated rings get the years 1, 2, … from the oldest of them. Projects saved
        without this field count back from 0 at the bark, and their choices name those years.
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
    blocks: list[str] | None = None
    covariates: list[str] = field(default_factory=list)
    index: ChronologyOptions = field(default_factory=ChronologyOptions)
    counts_from_one: bool = False

    def rename(self, factor: str, new_labels: Mapping[str, str]) -> None:
        """Keep leaving out the same radii once some labels of a factor have changed."""

        def renamed(labels: list[str]) -> list[str]:
            return [new_labels.get(label, label) for label in labels]

        if factor == "tree":
            self.left_units = renamed(self.left_units)
        elif factor == "direction":
            self.skipped_directions = renamed(self.skipped_directions)
        elif factor == "height":
            self.skipped_heights = renamed(self.skipped_heights)
        if factor in self.left_levels:
            self.left_levels = self.left_levels | {factor: renamed(self.left_levels[factor])}


def too_thin(data: RepeatedMeasures) -> dict[str, list[str]]:
    """The levels of each factor in which gaps leave too few trees.

    A direction or height that only a tree or two have comes first. No year would be left
    otherwise, though the years are not at fault.
    """
    if not data.has_gaps:
        return {}
    seen, rare = ~np.isnan(data.values), {}
    for axis, (factor, labels) in enumerate(data.within.items(), 1):
        others = tuple(set(range(1, seen.ndim)) - {axis})
        is_rare = np.asarray(seen.any(axis=others)).sum(axis=0) < FEWEST_UNITS
        if factor not in get_args(Time) and is_rare.any() and not is_rare.all():
            rare[factor] = list(itertools.compress(labels, is_rare))
    return rare or thin_levels(seen, data.groups, data.within)


def level_list(levels: dict[str, list[str]]) -> str:
    """Levels of several factors in words, such as "year 1967 to 1970; height crown"."""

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
    return [
        name
        for name in every
        if name == "chronology_index" or any(np.isfinite(s.measure(name)).any() for s in series)
    ]


def _values(series: RingSeries, response: str, index: ChronologyOptions) -> NDArray[np.float64]:
    return index_of(series, index) if response == "chronology_index" else series.measure(response)


def value_name(response: str, series: list[RingSeries], index: ChronologyOptions) -> str:
    if response == "chronology_index":
        return f"{MEASURES[index.measure].replace(' ', '-')} index"
    if response in DETRENDINGS:
        return "ring-width index"
    unit = "mm²" if "mm2" in response else "mm"
    if "density" in response:
        unit = density_unit(series)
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
    if time == "year" and not used[0].is_dated:
        last = max(s.rings.years.size for s in series) if selection.counts_from_one else 0
        times = [years + last for years in times]
        remarks.append(
            f"The radii have no years. They were taken to end in the same one, called year {last}."
        )
    all_years = np.unique(np.concatenate(times))
    shape = (len(trees), len(all_years), len(directions), len(heights))
    if np.prod(shape, dtype=float) > _MAX_GRID:
        raise LimitError(
            f"The labels give {len(trees):,} trees, {len(directions):,} directions and "
            f"{len(heights):,} heights. Give radii of the same kind the same labels."
        )
    grid, rows = np.full(shape, np.nan), {tree: k for k, tree in enumerate(trees)}
    for s, own, (tree, direction, height) in zip(used, times, cells, strict=True):
        first = all_years.searchsorted(own[0])
        radius = grid[rows[tree], :, directions.index(direction), heights.index(height)]
        radius[first : first + own.size] = _values(s, response, selection.index)
    if response == "chronology_index":
        remarks.append(index_note(selection.index))
    if selection.average and len(directions) > 1:
        grid, directions = np.ma.masked_invalid(grid).mean(2, keepdims=True).filled(np.nan), [""]
        remarks.append("The directions of each tree were averaged, over those that had the ring.")
    wanted = selection.years
    # Years that were chosen before the rings were dated may be none of those that they have now.
    if wanted is None or (wanted and not np.isin(wanted, all_years).any()):
        wanted = all_years.tolist() if selection.keep_gaps else _suggest(grid, all_years)
    left = set(selection.left_levels.get(time, ()))
    years = [
        year for year in all_years[np.isin(all_years, wanted)].tolist() if str(year) not in left
    ]
    blocks, covariates = trait_roles(series, selection)
    return Choice(
        grid,
        trees,
        [groups[tree] for tree in trees],
        all_years.tolist(),
        directions,
        heights,
        years,
        response,
        value_name(response, used, selection.index),
        time,
        selection.keep_gaps,
        remarks,
        {name: _by_tree(series, name) for name in blocks},
        {name: _by_tree(series, name) for name in covariates},
    )


def traits(series: list[RingSeries]) -> list[str]:
    """The further columns of the label table that have any entry."""
    filled = (name for s in series for name, entry in s.scan.traits.items() if entry)
    return list(dict.fromkeys(filled))


def trait_roles(series: list[RingSeries], selection: Selection) -> tuple[list[str], list[str]]:
    """The columns that give blocks, and those that give covariates."""
    present = traits(series)
    covariates = [name for name in selection.covariates if name in present]
    blocks = [BLOCK] if selection.blocks is None else selection.blocks
    return [name for name in blocks if name in present and name not in covariates], covariates


def _by_tree(series: list[RingSeries], column: str) -> dict[str, str]:
    """Each tree's entry in a column of the label table. One of its scans is enough to give it."""
    entries: dict[str, str] = {}
    for s in series:
        entry = s.scan.group if column == "group" else s.scan.traits.get(column)
        if entry and entries.setdefault(s.tree, entry) != entry:
            kind = "is in two groups" if column == "group" else f"has two values of “{column}”"
            raise KronsepError(
                f"Tree {s.tree} {kind}, {entries[s.tree]} and {entry}. "
                "Give all its scans the same one, under Scans."
            )
    return entries


def index_note(index: ChronologyOptions) -> str:
    """For the methods: how the index that is analysed was made."""
    note = method_note(index)
    sentence = note.partition(" The standard chronology")[0]
    return Cited(sentence, "cook1981") if index.detrend == "spline" else sentence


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
    aside = set_aside(selection)
    if aside:
        remarks.append(f"Left out by choice: {aside}.")
    return used, remarks


def _groups(series: list[RingSeries]) -> dict[str, str]:
    groups = _by_tree(series, "group")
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
            "Give them different labels, or remove one, under Scans."
        )
    undated = [s.name for s in without_years(series)]
    if time == "year" and 0 < len(undated) < len(series):
        raise KronsepError(
            f"Some radii are dated and others are not: {listing(undated)}. "
            "Under Dating, enter the year of the last ring or date them by the others."
        )


def _suggest(grid: NDArray[np.float64], years: NDArray[np.int64]) -> list[int]:
    """The default years where gaps are not kept: the latest two or three that most trees have.

    They are so few in order that the trees outnumber the cells.
    The very last year is passed over if it can be, since the bark cuts into that ring. Saved
    projects rest on this choice, so it must not change.
    """
    trees = (~np.isnan(grid).any(axis=(2, 3))).sum(axis=0)
    wanted = int(np.clip((trees.max() - 1) // grid[0, 0].size, 2, 3))
    order = np.lexsort((np.where(years == years[-1], years[0] - 1, years), trees))
    return years[order[-wanted:]].tolist()
