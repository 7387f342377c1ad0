"""A first guess at the role of each column, from how the columns cross each other.

Names only break ties. In a long table, the unit and the repeated factors are the columns whose
combinations pick out each row once. In a wide one, the names of the columns follow a pattern.
"""

import itertools
import math
import re
from collections import defaultdict

import numpy as np

from kronsep_core.data.names import BLOCK, IDENTIFIER, POSITION, TIME, quantity
from kronsep_core.data.physical_units import is_unit
from kronsep_core.io.headers import TOTAL
from kronsep_core.limits import MAX_FACTORS
from kronsep_core.table.choices import Roles
from kronsep_core.table.columns import ONE_SERIES, ROW_NUMBER, Columns
from kronsep_core.table.files.stacking import FILE, SHEET
from kronsep_core.table.records import is_constant_within

_UNIT_WORDS = re.compile(
    r"(^|[\W_])(id|unit|subj(ect)?|participant|patient|person|individual|animal|specimen|sample"
    r"|tree|plant|plot|site|station|lake|pond|stream|core)([\W_]?(id|no|nr|name|code))?([\W_]|$)",
    re.IGNORECASE,
)
_INDIVIDUAL_WORDS = re.compile(
    r"(subj(ect)?|participant|patient|animal|specimen|tree|plant|lake)([\W_]?(id|no|nr|number))?",
    re.IGNORECASE,
)
_GROUP_WORDS = re.compile(
    r"(site|stand|plot|block|region|provenance|species|group|treatment|sex)([\W_]?(id|name|code))?",
    re.IGNORECASE,
)
_AXIS_WORDS = re.compile(r"year|month|week|day|date|hour|time|depth|height|ring|age", re.IGNORECASE)
_MOST_CANDIDATES = 14


def guess_roles(columns: Columns) -> Roles:
    """The likeliest roles. What cannot be guessed is left empty."""
    n_rows, numeric = len(columns.frame), columns.measures
    family = _family(columns, numeric)
    measured = set(family) if len(family) > _MOST_CANDIDATES else set()
    others = [name for name in columns.frame if name not in measured][:60]
    varied = [n for n in others if columns.n_distinct(n) > 1 and not _holds_units(columns, n)]
    numeric = [name for name in numeric if name in measured or name in varied]
    ids = [n for n in varied if columns.n_distinct(n) == n_rows and _is_label(columns, n, numeric)]
    factors = [name for name in varied if columns.n_distinct(name) <= 0.5 * n_rows + 1]
    responses = [name for name in numeric if name not in ids]
    responses = [name for name in responses if not IDENTIFIER.search(name)] or responses
    # A response of small whole numbers must not complete the crossing by chance.
    likeliest = max(responses[:60], key=lambda name: _response_rank(columns, name), default=None)
    key, fit = _find_key(columns, [name for name in factors if name != likeliest])
    series = _one_series(columns, varied, numeric)
    if series:
        return series
    rest = [name for name in responses if name not in key]
    family = _family(columns, rest)
    if len(family) < len(rest) / 2 and not all(re.search(r"\d", name) for name in family):
        family = []  # such as pH and pH mV among a sonde's many sensors
    if fit < 0.9 and not family and (found := _profiles(columns, factors, ids, responses)):
        return found
    if len(rest) > 1 and (fit < 0.9 or (ids and family)):
        values = _family(columns, responses) or [n for n in responses if not TOTAL.fullmatch(n)]
        unit = max(ids, key=lambda n: (bool(_UNIT_WORDS.search(n)), n not in numeric), default="")
        if unit or (family and fit < 0.3):
            labels = [name for name in factors if name not in values]
            return Roles(
                unit or ROW_NUMBER, [], guess_groups(columns, unit or ROW_NUMBER, labels), values
            )
    unit = max(key, key=lambda name: _unit_rank(columns, name, key, factors), default="")
    if (fit < 0.75 or unit in columns.dates) and (
        found := _field_records(columns, varied, numeric)
    ):
        return found
    values = [likeliest] if likeliest else []
    if fit < 0.3:
        labels = [name for name in varied if name not in numeric]
        return Roles(next(iter(labels + ids), ROW_NUMBER), values=values)
    if len(family) > 2 or (family and all(re.search(r"\d", name) for name in family)):
        values = family
    elif free := [name for name in rest if not any(_depends(columns, name, k) for k in key)]:
        values = [max(free[:60], key=lambda name: _response_rank(columns, name))]
    if nested := _numbered_in_groups(columns, key, values):
        return nested
    labels = [name for name in factors if name not in key and name not in values]
    return Roles(unit, [n for n in key if n != unit], guess_groups(columns, unit, labels), values)


def _one_series(columns: Columns, varied: list[str], numeric: list[str]) -> Roles | None:
    """A column of times, each on one row, beside one quantity or a few different ones."""
    times = [name for name in varied if name in columns.dates or TIME.fullmatch(name)]
    values = [name for name in numeric if name not in times]
    if len(times) != 1 or not values or len(varied) != len(values) + 1:
        return None
    if columns.n_distinct(times[0]) < len(columns.frame) or _family(columns, values):
        return None
    # Columns such as oak, pine and beech are rather levels of one factor.
    if len(values) > 2 and len(set(map(quantity, values))) == 1:
        return None
    value = max(values[:60], key=lambda name: _response_rank(columns, name))
    return Roles(ONE_SERIES, times, [], [value])


def _profiles(
    columns: Columns, factors: list[str], ids: list[str], responses: list[str]
) -> Roles | None:
    """Units measured at depths or heights that were not set, and so differ from unit to unit."""
    axis = next(filter(POSITION.search, responses), None)
    values = [name for name in responses if name != axis and not TIME.search(name)]
    if not (axis and values) or any(map(_INDIVIDUAL_WORDS.fullmatch, ids)):
        return None
    labels = [n for n in factors if n not in responses or (n not in values and n != axis)]
    units = [name for name in labels if _UNIT_WORDS.search(name) or name in (FILE, SHEET)]
    unit = max(units, key=columns.n_distinct, default="")
    n_rows = len(columns.frame)
    if not unit or columns.n_distinct(axis) < min(n_rows / 4, 200) or _depends(columns, axis, unit):
        return None
    value = max(values[:60], key=lambda name: _response_rank(columns, name))
    times = [n for n in labels if TIME.search(n) and not _depends(columns, n, unit)]
    others = [name for name in labels if name != unit]
    return Roles(unit, [*times[:1], axis], guess_groups(columns, unit, others), [value])


def _numbered_in_groups(columns: Columns, key: list[str], values: list[str]) -> Roles | None:
    """Trees 1 to n at every site cross the sites just as a repeated factor would.

    Only the names tell. The sites are proposed as groups, which makes the page ask.
    """
    unit = next(filter(_INDIVIDUAL_WORDS.fullmatch, key), None)
    groups = list(filter(_GROUP_WORDS.fullmatch, key))
    within = [name for name in key if name != unit and name not in groups]
    if not (unit and groups and (within or values[1:])):
        return None
    numbered = columns.frame[unit].iloc[:200].astype("str").str.contains(r"\d").all()
    return Roles(unit, within, groups, values) if numbered else None


def _holds_units(columns: Columns, name: str) -> bool:
    """Whether a column says mg/L or the like, which makes it no factor."""
    if columns.frame[name].dtype.kind != "O" or columns.n_distinct(name) > 50:
        return False
    return all(map(is_unit, columns.frame[name].iloc[:2000].dropna().unique()))


def _family(columns: Columns, names: list[str]) -> list[str]:
    """The largest set of columns whose names follow one pattern."""
    shapes = defaultdict(list)
    for name in names:
        shapes["digits", re.sub(r"-?\d+([.,]\d+)?", "0", name)].append(name)
        shapes["parts", str(len(re.split(r"[_\s]+|(?<!\d)\.", name)))].append(name)
        shapes["first", re.split(r"[\W_]", name)[0]].append(name)
    names = [name for name in names if not TOTAL.fullmatch(name)]
    sets = [names[i:] for i in range(4)] + list(shapes.values())
    for found in sorted(sets, key=len, reverse=True)[:12]:
        if len(found) > 1 and columns.split_names(found).patterned:
            return found
    return []


def _is_label(columns: Columns, name: str, numeric: list[str]) -> bool:
    """Text, dates, or whole numbers that are first in the table, count up or are called an id."""
    column = columns.frame[name]
    if column.dtype.kind != "i":
        return name not in numeric or (column.dtype.kind == "O" and bool(_UNIT_WORDS.search(name)))
    counts_up = column.is_monotonic_increasing and np.ptp(column.to_numpy()) < len(column)
    return bool(counts_up or _UNIT_WORDS.search(name) or name == columns.frame.columns[0])


def _response_rank(columns: Columns, name: str) -> tuple[bool, bool, bool, int]:
    """The first column of many fractions; failing that, the last of many numbers, or of few."""
    n, place = columns.n_distinct(name), columns.frame.columns.get_loc(name)
    placing = _UNIT_WORDS.fullmatch(name) or (POSITION.search(name) and "depth" in name.lower())
    many = n > math.sqrt(len(columns.frame)) and not placing
    fractions = many and columns.frame[name].dtype.kind != "i"
    uneven = len(set(np.bincount(columns.codes(name)))) > 1 or n == len(columns.frame)
    return uneven, fractions, many, -place if fractions else place


def _find_key(columns: Columns, names: list[str]) -> tuple[list[str], float]:
    """The columns that come nearest to a full crossing with one row a cell, and how near."""
    n_rows = len(columns.frame)
    names = sorted(names, key=lambda name: columns.frame[name].hasnans)[:_MOST_CANDIDATES]
    sizes = {name: columns.n_distinct(name) for name in names}
    trials = []
    for n in range(2, MAX_FACTORS + 2):
        for key in itertools.combinations(names, n):
            cells = math.prod(sizes[name] for name in key)
            trials.append((min(cells / n_rows, n_rows / cells), key))
    best: tuple[list[str], float] = ([], 0.0)
    for bound, key in sorted(trials, key=lambda t: -t[0])[: max(5, min(300, 10**8 // n_rows // 4))]:
        if bound <= max(best[1], 0.2):
            break
        shape = [sizes[name] for name in key]
        seen = np.zeros(shape, bool)
        seen[tuple(columns.codes(name) for name in key)] = True
        fit = int(seen.sum()) ** 2 / (seen.size * n_rows)
        if fit > best[1]:
            best = (sorted(key, key=columns.frame.columns.get_loc), fit)
    return best


def _depends(columns: Columns, name: str, on: str) -> bool:
    return is_constant_within(columns.codes(on), columns.codes(name))


def _unit_rank(columns: Columns, name: str, key: list[str], factors: list[str]) -> float:
    n = columns.n_distinct(name)
    labels = [other for other in factors if other not in key and other not in columns.numeric]
    return (
        math.log(n)
        + 1.5 * (name == key[0] and n > 2)
        + 2.0 * (n > 3 and bool(_UNIT_WORDS.search(name) or name in (FILE, SHEET)))
        + 1.5 * bool(guess_groups(columns, name, labels))
        - 1.0 * bool(_AXIS_WORDS.search(name))
    )


def guess_groups(columns: Columns, unit: str, names: list[str]) -> list[str]:
    """Columns that are constant within a unit, while every combination of them has units.

    A slip in a unit or two does not count against a column: it is better reported than hidden.
    """
    chosen: list[str] = []
    n_units = columns.n_distinct(unit)
    # Blocks are tried last. Beside a treatment they are no groups, and the page asks about them.
    for name in sorted(names, key=lambda n: (bool(BLOCK.fullmatch(n)), columns.n_distinct(n))):
        if name not in columns.frame or (chosen and BLOCK.fullmatch(name)):
            continue
        column = columns.frame[name]
        shape = [columns.n_distinct(other) for other in [*chosen, name]]
        if math.prod(shape) > min(n_units / 2, 24) or len(chosen) == 3:
            continue
        if (column.dtype.kind in "fM" and name not in columns.record.marks) or _is_remark(
            columns, name
        ):
            continue
        pairs = columns.codes(unit).astype(np.int64) * shape[-1] + columns.codes(name)
        if np.count_nonzero(np.bincount(pairs)) <= n_units + max(1, n_units // 10):
            seen = np.zeros(shape, bool)
            seen[tuple(columns.codes(other) for other in [*chosen, name])] = True
            chosen += [name] if seen.all() else []
    return [name for name in names if name in chosen]


def _is_remark(columns: Columns, name: str) -> bool:
    """A column of remarks says the same, or nothing, in nearly every row."""
    column = columns.frame[name]
    named = re.fullmatch(r"(note|comment|remark)s?", name, re.IGNORECASE)
    if named or (
        name not in columns.record.marks and column.isna().mean() > 0.1 and column.isna().iloc[0]
    ):
        return True
    return bool(np.bincount(columns.codes(name)).max() >= 0.9 * len(column))


def _field_records(columns: Columns, varied: list[str], numeric: list[str]) -> Roles | None:
    """Irregular dated samples over several years: the years are the units, by month."""
    if not columns.dates:
        return None
    date = columns.dates[0]
    parts = {part: name for name, (source, part) in columns.date_parts.items() if source == date}
    if not {"year", "month"} <= parts.keys() or columns.n_distinct(parts["year"]) < 3:
        return None
    words = [name for name in varied if name not in numeric and name not in columns.dates]
    free = [name for name in varied if name in words or not _depends(columns, name, date)]
    factors: list[str] = []
    complete = [name for name in free if columns.frame[name].isna().mean() < 0.01]
    most = len(columns.frame) ** 0.5
    few = [
        n for n in complete if columns.n_distinct(n) <= most * (3 if IDENTIFIER.search(n) else 1)
    ]
    for name in [name for name in few if not _is_remark(columns, name)]:
        twin = next((f for f in factors if _depends(columns, name, f)), None)
        if twin is None:
            factors.append(name)
        elif _depends(columns, twin, name) and "name" in name.lower():
            factors[factors.index(twin)] = name
    values = [name for name in free if name in numeric and name not in few]
    values.sort(key=lambda name: bool(IDENTIFIER.search(name) or POSITION.search(name)))
    month = [parts["month"]] if columns.n_distinct(parts["month"]) > 1 else []
    return Roles(parts["year"], [*factors[:3], *month], [], _family(columns, values) or values[:1])
