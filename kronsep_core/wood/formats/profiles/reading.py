"""Read density profiles: a lone column, distance and density, one a column, or a long table."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.io.grid import Grid
from kronsep_core.limits import MAX_PROFILES
from kronsep_core.text import listing
from kronsep_core.wood.base.density_units import (
    DensityUnit,
    LengthUnit,
    guess_density_unit,
    guess_length_unit,
)
from kronsep_core.wood.base.labels import folded, sample_name, strip_suffix
from kronsep_core.wood.detect.rings import check_length, check_profile
from kronsep_core.wood.formats.distances import (
    even_steps,
    is_counter,
    named_multiple,
    named_unit,
    step_in_title,
)
from kronsep_core.wood.formats.profiles.columns import ProfileColumns, downwards, find_columns
from kronsep_core.wood.scans.scan import Ray, Scan, with_layout, with_pith

Floats = NDArray[np.float64]

# What a column is for, by a word in its name. The first role that fits is taken.
_ROLES = {
    "last year": r"last ?year|felled|felling",
    "other": r"year|ring|age|date|comments?|notes?|remarks?",
    "error": r"se|sem|stderr|standard error|std err",
    "spread": r"sd|std|stdev|stddev|deviation|cv",
    "density": (
        r"den|dens|densit[a-zé]*|dichte|rho|ct|ctn|hu|hounsfield|gr[ae]y|value|kg|g cm3?|lbs?|pcf"
    ),
    "height": r"height|ht|level",
    "distance": r"dist[a-z]*|pos|posn|position|[xr]|depth|[uµμcm]m|microns?|pixels?|px|index",
    "direction": r"direction|dir|side|aspect|orientation",
    "tree": r"tree|arbre|baum",
    "group": r"group|site|stand|treatment|species|plot",
    "name": r"sample|core|series|profile|name|id|radius|dis[ck]",
}
_DISTANCE = re.compile(
    r"(?i)(dist(ance)?|pos(n|ition)?|x)?[\W_]*([uµμcm]m|in|inch(es)?|(?<=[a-z]{3}))\W*"
)
_IN_PIXELS = re.compile(r"(?i)(?<![a-z])(pixels?|px|voxels?)(?![a-z])")
# Units that a name can state and the values alone do not show.
_STATED: dict[DensityUnit, str] = {
    "lb/ft³": r"(lbs?|pounds?)[\W_]*(per)?[\W_]*(cu(bic)?)?[\W_]*(ft|foot)|pcf",
    "grey value": r"gr[ae]y(scale|values?|levels?)?|grauwerte?|gris|intensity|brightness|counts",
}
_NO_VALUE = 1e30  # Some programs mark a gap with the largest number that they have.
_LABELS = ("tree", "name", "height", "direction", "group")


@dataclass(frozen=True, eq=False)
class _ProfileTable:
    """A file's columns, with the numbers and the role of each by its position."""

    grid: Grid
    columns: ProfileColumns
    numbers: dict[int, Floats]
    roles: dict[int, str]

    def having(self, *roles: str) -> list[int]:
        return [j for j, role in self.roles.items() if role in roles]

    def distance_for(self, j: int) -> int | None:
        """The nearest distance column to the left, or else the first."""
        distances = self.having("distance")
        return next((d for d in distances[::-1] if d < j), distances[0] if distances else None)


def read_profiles(grid: Grid, column: str | None = None) -> tuple[list[Scan], list[KronsepError]]:
    """A file's profiles as pith to bark, and an error for each one that cannot be used.

    `column` names the one column of densities, in a file that has others. Raises `KronsepError`
    where the file as a whole cannot be read.
    """
    grid = downwards(grid)
    name, columns = grid.name, find_columns(grid)
    check_length(len(columns.cells), name)
    columns = _with_numbers_as_names(grid, columns)
    distances = [j for j, label in columns.names.items() if _DISTANCE.fullmatch(label)]
    numbers = {j: grid.numbers(columns.cells[j]) for j in sorted({*columns.numeric, *distances})}
    numbers = {j: np.where(np.abs(v) > _NO_VALUE, np.nan, v) for j, v in numbers.items()}
    table = _ProfileTable(grid, columns, numbers, _roles(columns, numbers, column, name))
    _refuse_ring_table(table)
    groups = list(_groups(table))
    if len(groups) * len(table.having("density")) > MAX_PROFILES:
        raise LimitError(f"{name} holds over {MAX_PROFILES:,} profiles. Split it.")
    scans, problems = [], []
    for labels, rows in groups:
        for j in table.having("density"):
            try:
                scans.append(_scan(table, labels, rows, j))
            except KronsepError as error:
                problems.append(error)
    if len(problems) > 5 and not scans:
        raise KronsepError(f"{problems[0]} Nor does any other column hold one.")
    return scans, problems


def _refuse_ring_table(table: _ProfileTable) -> None:
    """Tables of rings and lists of limits lie in the same folders as profiles."""
    names = table.columns.names
    for j, values in table.numbers.items():
        named = re.fullmatch(r"(?i)ring|year", names[j])
        if is_counter(values) and (named or (not names[j] and 1000 < values[0] < 2100)):
            raise KronsepError(
                f"{table.grid.name} has one row a ring or a year (see {table.columns.label(j)}), "
                "so it is no density profile and was left out. Known ring limits go under Rings, "
                "in Calibrate the 32% rule. Ring widths need a column “year” and one for each "
                "series."
            )


def _with_numbers_as_names(grid: Grid, columns: ProfileColumns) -> ProfileColumns:
    """Take a first row like 101, 102, 103 for names, where it is unlike the values below."""
    first = columns.cells.iloc[0]
    if any(columns.names.values()) or len(columns.numeric) < 2:
        return columns
    if not (first.is_unique and first.str.fullmatch("[0-9]+").all()):
        return columns
    for j in columns.numeric:
        values = grid.numbers(columns.cells[j])
        rest = values[1:][~np.isnan(values[1:])]
        if not rest.size or _runs_one_way(values) or rest.min() / 4 <= values[0] / 2 <= rest.max():
            return columns
    return replace(columns, cells=columns.cells.iloc[1:], names=dict(first.items()))


def _runs_one_way(values: Floats) -> bool:
    """Whether values rise, or fall, steadily, but for a new start at each profile."""
    steps = np.diff(values[~np.isnan(values)])
    usual = np.median(steps) if steps.size >= 3 else 0
    if usual == 0:
        return False
    steady = np.abs(steps / usual - 1) < 0.6
    return bool((np.sign(steps) == np.sign(usual)).all() or steady.mean() > 0.9)


def _named_role(name: str) -> str:
    words = " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()
    return next((r for r, word in _ROLES.items() if re.search(rf"\b({word})\b", words)), "")


def _number_role(name: str, named: str, values: Floats) -> str:
    """What a column of numbers is for. Its values overrule its name: "tree 1" may be a profile."""
    steps = np.diff(values)
    n_levels = len(pd.unique(values))
    few = n_levels <= max(len(values) / 10, 1)
    if named in ("last year", "error", "spread") or (named == "other" and few):
        return named
    if named in _LABELS and few and (n_levels <= 30 or np.mean(np.diff(steps) == 0) > 0.5):
        return named
    if named != "density" and _runs_one_way(values):
        return "counter" if is_counter(values) and named != "distance" else "distance"
    if _DISTANCE.fullmatch(name) or (named == "distance" and (steps >= 0).mean() > 0.8):
        return "distance"
    in_blocks = 0 < np.count_nonzero(steps) <= len(values) / 20
    return "label" if in_blocks and named != "density" else "density"


def _roles(
    columns: ProfileColumns, numbers: dict[int, Floats], wanted: str | None, file: str
) -> dict[int, str]:
    named = {j: _named_role(name) for j, name in columns.names.items()}
    roles = {j: role if role in (*_LABELS, "other") else "label" for j, role in named.items()}
    roles |= {j: _number_role(columns.names[j], named[j], values) for j, values in numbers.items()}
    roles |= _error_roles(roles, numbers)
    if wanted:
        chosen = [j for j in numbers if columns.label(j).casefold() == wanted.strip().casefold()]
        if not chosen:
            raise KronsepError(
                f"{file} has no column of numbers called “{wanted}”. It has "
                f"{listing(map(columns.label, numbers))}."
            )
    else:
        found = [j for j in numbers if roles[j] == "density"] or columns.numeric[-1:]
        chosen = [j for j in found if named[j] == "density"] or found
    roles = {j: "other" if role == "density" else role for j, role in roles.items()}
    return roles | dict.fromkeys(chosen, "density")


def _error_roles(roles: dict[int, str], numbers: dict[int, Floats]) -> dict[int, str]:
    """Errors are small beside the densities. "T1_SE" with large values is the south-east radius."""
    sizes = {j: pd.Series(values).abs().median() for j, values in numbers.items()}
    usual = max((sizes[j] for j in numbers if roles[j] == "density"), default=0)
    return {
        j: "density" if sizes[j] > usual / 4 else "error" if role == "error" else "other"
        for j, role in roles.items()
        if role in ("error", "spread")
    }


def _groups(table: _ProfileTable) -> Iterator[tuple[dict[str, str], NDArray[np.intp]]]:
    """Each profile's labels and rows. A column of no known role counts only where it is needed."""
    cells, distances = table.columns.cells, table.having("distance")
    text = {
        j: cells[j].replace("", None).ffill().fillna("") for j in table.having(*_LABELS, "label")
    }
    keys = pd.DataFrame({j: _spelling_aside(column) for j, column in text.items()}, cells.index)
    used = table.having(*_LABELS)
    for j in table.having("label"):
        if distances:
            places = keys[used].assign(at=table.numbers[distances[0]])
            needed = places.dropna().duplicated().any()
        else:
            needed = (keys[j] != keys[j].shift()).sum() == keys[j].nunique() <= len(keys) / 10
        used += [j] if needed else []
    if not used:
        yield {}, np.arange(len(cells))
        return
    codes = keys.groupby(used, sort=False).ngroup().to_numpy()
    if codes.max() >= MAX_PROFILES:
        raise LimitError(
            f"The labels in {table.grid.name} ({listing(map(table.columns.label, used))}) give "
            f"over {MAX_PROFILES:,} profiles. Remove a column that is no label, or split the file."
        )
    for rows in np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1]):
        labels: dict[str, str] = {}
        for j in sorted(used):
            first = int(np.argmax(keys[j] == keys[j].iloc[rows[0]]))
            role = "name" if table.roles[j] == "label" else table.roles[j]
            labels[role] = "_".join(filter(None, (labels.get(role), text[j].iloc[first])))
        yield labels, rows


def _spelling_aside(labels: pd.Series) -> pd.Series:
    codes, distinct = labels.factorize()
    return pd.Series(distinct.map(folded).factorize()[0][codes], labels.index)


def _scan(table: _ProfileTable, labels: dict[str, str], rows: NDArray[np.intp], j: int) -> Scan:
    """The profile in these rows of column `j`, with its step, its units and its labels."""
    columns, file = table.columns, table.grid.name
    several = len(table.having("density")) > 1
    parts = [labels.get(role, "") for role in _LABELS[:4]] + [columns.label(j) if several else ""]
    own = "_".join(filter(None, parts))
    subject = f"{file} ({own})" if own else file
    values = table.numbers[j][rows]
    check_profile(values, subject)
    if (np.diff(values[~np.isnan(values)]) >= 0).all():
        raise KronsepError(
            f"The numbers in {subject} only rise, as distances and ring limits do, so it is no "
            "density profile. Check that it holds the densities."
        )
    rows = rows[: np.flatnonzero(~np.isnan(values))[-1] + 1]
    errors = [] if several else table.having("error")[:1]
    series = np.array([values[: len(rows)], *(table.numbers[e][rows] for e in errors)])

    notes = [*table.grid.notes, *columns.notes]
    unused = [columns.label(k) for k in table.having("other")]
    if unused:
        notes.append(f"Columns not used: {listing(unused)}.")
    density_unit = _density_unit(columns.names[j], columns.titles, values)
    scan = Scan(_name(file, own, labels), series[0], density_unit)
    d = table.distance_for(j)
    if d is not None:
        lines = columns.cells.index[rows]
        start, step, series, done = even_steps(table.numbers[d][rows], series, lines, subject)
        unit, notes = named_unit(columns.names[d]), notes + done
        if unit:
            times = named_multiple(columns.names[d])
            scan = replace(scan, step=step * times, start=start * times, length_unit=unit)
        elif not (is_counter(table.numbers[d][rows]) or _IN_PIXELS.search(columns.names[d])):
            unit = _unit_in_titles(columns.titles) or guess_length_unit(
                step, step * series.shape[1]
            )
            scan = replace(scan, step=step, start=start, length_unit=unit)
            if unit != "mm":
                doubt = f"The unit of its distances is not in their name, and was taken for {unit}."
                scan = replace(scan, step_doubt=doubt)
    stated = step_in_title(columns.titles)
    if scan.step is None and stated:
        scan = replace(scan, step=stated[0], length_unit=stated[1])
        notes.append("The step was taken from the lines above the data.")
    years = [table.numbers[k][rows[0]] for k in table.having("last year")]
    year = int(years[0]) if years and abs(years[0]) < 1e4 else None
    scan = replace(
        scan,
        values=series[0],
        error=series[1] if errors else None,
        rays=(Ray(direction=labels.get("direction", ""), last_year=year),),
        tree=labels.get("tree", ""),
        height=labels.get("height", ""),
        group=labels.get("group", ""),
        notes=tuple(notes),
    )
    if scan.step and 0.2 < -scan.start / (scan.step * scan.values.size) < 0.8:
        note = "Its distances run both ways from 0, which was taken for the pith."
        return with_pith(with_layout(replace(scan, notes=(*notes, note)), "bark to bark"), 0.0)
    return scan


def _name(file: str, own: str, labels: dict[str, str]) -> str:
    """A profile's own labels, after the file's name unless they tell the tree by themselves."""
    stem = sample_name(strip_suffix(file)) or file
    generic = re.match(r"(?i)(column|density|profile|v|x)?[ _]?[0-9]{1,2}$", own)
    telling = "tree" in labels or "name" in labels or (re.search("[0-9]", own) and not generic)
    return own if own and telling else "_".join(filter(None, (stem, own)))


def _unit_in_titles(titles: str) -> LengthUnit | None:
    """The unit in a line such as "Distances in inches"."""
    found = re.search(
        r"(?i)\b(?:distance|position|length)s?(?:\W+(?:units?|in|are)\b)*\W+(\w+)", titles
    )
    return named_unit(found[1]) if found else None


def _density_unit(name: str, titles: str, values: Floats) -> DensityUnit:
    """By the values, where neither the column's name nor a title states a unit that they hide."""
    unit = guess_density_unit(values)
    is_ct = re.search(r"(?i)(?<![a-z])(hu|hounsfield|ctn|ct.?number)(?![a-z])", name)
    if re.search(r"(?i)kg|g\W*(cm|cc|dm|ml|l\b)", name):
        return "kg/m³" if unit == "grey value" else unit
    if is_ct:
        return "CT number" if np.nanmedian(values) < 200 and unit != "g/cm³" else unit
    for stated, words in _STATED.items():
        text = f"{name} {titles}" if stated == "lb/ft³" and unit == "grey value" else name
        if re.search(f"(?i)(?<![a-z])({words})(?![a-z])", text):
            return stated
    return unit
