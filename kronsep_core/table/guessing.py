"""A first guess at the role of each column, from how the columns cross each other.

Names only break ties. In a long table, the unit and the repeated factors are the columns whose
combinations pick out each row once. In a wide one, the names of the columns follow a pattern.
"""

import itertools
import math
import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from kronsep_core.data.names import (
    BLOCK,
    FACTOR_WORDS,
    IDENTIFIER,
    PLACE,
    POSITION,
    REPLICATE,
    TIME,
    quantity,
)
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
# How well some columns cross; see `_find_key`.
_GOOD_FIT, _FAIR_FIT, _POOR_FIT = 0.9, 0.75, 0.3


def guess_roles(columns: Columns) -> Roles:
    """The likeliest roles. What cannot be guessed is left empty."""
    kinds = _sort_columns(columns)
    series = _one_series(columns, kinds.varied, kinds.numeric)
    if series:
        return series
    factors, responses = kinds.factors, kinds.responses
    # A response of small whole numbers must not complete the crossing by chance.
    likeliest = _likeliest_response(columns, responses)
    key, fit = _find_key(columns, [name for name in factors if name not in likeliest])
    rest = [name for name in responses if name not in key]
    family = _family(columns, rest)
    if len(family) < len(rest) / 2 and not _all_numbered(family):
        family = []  # such as pH and pH mV among a sonde's many sensors
    unit = max(key, key=lambda name: _unit_rank(columns, name, key, factors), default="")

    # Where no columns cross well, the table may have one of three other layouts.
    found = None
    if fit < _GOOD_FIT and not family:
        found = _profiles(columns, factors, kinds.ids, responses)
    if not found and len(rest) > 1 and (fit < _GOOD_FIT or (kinds.ids and family)):
        found = _wide(columns, kinds, by_row_number=bool(family) and fit < _POOR_FIT)
    if not found and (fit < _FAIR_FIT or unit in columns.dates):
        found = _field_records(columns, kinds.varied, kinds.numeric)
    if found:
        return found
    if fit < _POOR_FIT:
        labels = [name for name in kinds.varied if name not in kinds.numeric]
        return Roles(next(iter(labels + kinds.ids), ROW_NUMBER), values=likeliest)

    if len(family) > 2 or (family and _all_numbered(family)):
        values = family
    else:
        free = [name for name in rest if not any(_depends(columns, name, k) for k in key)]
        values = _likeliest_response(columns, free) or likeliest
    labels = [name for name in factors if name not in key and name not in values]
    return _numbered_in_groups(columns, key, values) or Roles(
        unit, [name for name in key if name != unit], guess_groups(columns, unit, labels), values
    )


class _Kinds(NamedTuple):
    """What the columns could be. A column can be in several lists."""

    varied: list[str]  # more than one value, and not units of measurement
    numeric: list[str]
    ids: list[str]  # another label in every row
    factors: list[str]  # few enough values to repeat
    responses: list[str]


def _sort_columns(columns: Columns) -> _Kinds:
    n_rows = len(columns.frame)
    family = _family(columns, columns.measures)
    # The many columns of a very wide table are measurements, and need no closer look.
    measured = set(family) if len(family) > _MOST_CANDIDATES else set()
    others = [name for name in columns.frame if name not in measured][:60]
    varied = [n for n in others if columns.n_distinct(n) > 1 and not _holds_units(columns, n)]
    numeric = [name for name in columns.measures if name in measured or name in varied]
    ids = [n for n in varied if columns.n_distinct(n) == n_rows and _is_label(columns, n, numeric)]
    factors = [name for name in varied if columns.n_distinct(name) <= 0.5 * n_rows + 1]
    responses = [name for name in numeric if name not in ids]
    responses = [name for name in responses if not IDENTIFIER.search(name)] or responses
    # Beside years or depths alone, the response is a score that SPSS or Stata shows as labels.
    scores = [name for name in varied if name in columns.record.codes]
    if scores and all(map(FACTOR_WORDS.fullmatch, responses)):
        responses = scores
    return _Kinds(varied, numeric, ids, factors, responses)


def _likeliest_response(columns: Columns, names: list[str]) -> list[str]:
    """One of `names` in a list, or an empty list."""
    return [max(names[:60], key=lambda name: _response_rank(columns, name))] if names else []


def _all_numbered(names: list[str]) -> bool:
    return all(re.search(r"\d", name) for name in names)


def _wide(columns: Columns, kinds: _Kinds, *, by_row_number: bool) -> Roles | None:
    """A row for each unit, and a column for each level."""

    def rank(name: str) -> tuple[bool, bool]:
        return bool(_UNIT_WORDS.search(name)), name not in kinds.numeric

    if not (kinds.ids or by_row_number):
        return None
    unit = max(kinds.ids, key=rank, default=ROW_NUMBER)
    values = _family(columns, kinds.responses)
    values = values or [name for name in kinds.responses if not TOTAL.fullmatch(name)]
    labels = [name for name in kinds.factors if name not in values]
    return Roles(unit, [], guess_groups(columns, unit, labels), values)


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
    return Roles(ONE_SERIES, times, [], _likeliest_response(columns, values))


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
    """The columns that come nearest to a full crossing with one row a cell, and how near.

    The fit is the share of cells that have a row, times the share of rows that have a cell to
    themselves. It is 1 for a complete table without replicates.
    """
    n_rows = len(columns.frame)
    names = sorted(names, key=lambda name: columns.frame[name].hasnans)[:_MOST_CANDIDATES]
    sizes = {name: columns.n_distinct(name) for name in names}
    trials = []
    for n in range(2, MAX_FACTORS + 2):
        for key in itertools.combinations(names, n):
            cells = math.prod(sizes[name] for name in key)
            trials.append((min(cells / n_rows, n_rows / cells), key))
    best: tuple[list[str], float] = ([], 0.0)
    # The ratio of cells to rows bounds the fit, so the most promising keys are counted first.
    n_trials = max(5, min(300, 25_000_000 // n_rows))
    for bound, key in sorted(trials, key=lambda trial: -trial[0])[:n_trials]:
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
    """Whether the column `name` follows from the column `on`."""
    return is_constant_within(columns.codes(on), columns.codes(name))


def _unit_rank(columns: Columns, name: str, key: list[str], factors: list[str]) -> float:
    """How much a column of the key looks like the unit rather than a repeated factor."""
    n = columns.n_distinct(name)
    labels = [other for other in factors if other not in key and other not in columns.numeric]
    rank = math.log(n)
    if name in (FILE, SHEET) and _are_visits(columns, name, key):
        return rank
    if name == key[0] and n > 2:
        rank += 1.5
    if n > 3 and (_UNIT_WORDS.search(name) or name in (FILE, SHEET)):
        rank += 2.0
    if guess_groups(columns, name, labels):
        rank += 1.5
    if _AXIS_WORDS.search(name):
        rank -= 1.0
    return rank


def _are_visits(columns: Columns, name: str, key: list[str]) -> bool:
    """Whether the files are named by years or dates, and each lists the same trees or lakes."""
    labels = columns.levels(name, is_unit=True).labels
    return all(re.match(r"(19|20)\d\d", text) for text in labels) and any(
        _UNIT_WORDS.search(other)
        or (other not in columns.numeric and not _AXIS_WORDS.search(other))
        for other in key
        if other != name
    )


def guess_groups(columns: Columns, unit: str, names: list[str]) -> list[str]:
    """Columns that are constant within a unit, while every combination of them has units.

    A slip in a unit or two does not count against a column: it is better reported than hidden.
    """
    chosen: list[str] = []
    n_units = columns.n_distinct(unit)
    # Blocks are tried last. Beside a treatment they are no groups, and the page asks about them.
    blocks = [n for n in names if BLOCK.fullmatch(n) or _is_trial_site(columns, unit, n, names)]
    for name in sorted(names, key=lambda n: (n in blocks, columns.n_distinct(n))):
        if name not in columns.frame or (chosen and name in blocks):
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
            if seen.all():
                chosen.append(name)
    return [name for name in names if name in chosen]


def _is_trial_site(columns: Columns, unit: str, name: str, names: list[str]) -> bool:
    """Whether a column is named like places, each of which has one plot of every treatment."""
    if not PLACE.search(name):
        return False
    plots = [unit, *(other for other in names if other != name and PLACE.search(other))]
    n_plots = set(map(columns.n_distinct, plots))
    for other in names:
        is_label = IDENTIFIER.search(other) or PLACE.search(other) or REPLICATE.search(other)
        is_treatment = other not in columns.numeric or _GROUP_WORDS.fullmatch(other)
        if is_treatment and not is_label and _depends(columns, other, unit):
            n_treatments = columns.n_distinct(other)
            n_pairs = len(
                np.unique(columns.codes(name) * np.int64(n_treatments) + columns.codes(other))
            )
            # A plot or two may be lost.
            if n_pairs in n_plots and n_pairs > 0.75 * n_treatments * columns.n_distinct(name):
                return True
    return False


def _is_remark(columns: Columns, name: str) -> bool:
    """A column of remarks says the same, or nothing, in nearly every row."""
    column = columns.frame[name]
    named = re.fullmatch(r"(note|comment|remark)s?", name, re.IGNORECASE)
    empty = column.isna()
    if name in columns.record.joined:
        # Rows that found no partner are empty in every joined column.
        empty = empty[columns.frame[list(columns.record.joined)].notna().any(axis=1)]
    if named or (name not in columns.record.marks and empty.mean() > 0.1 and empty.iloc[0]):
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
        # Of a lake's id and its name, one is enough, and the name reads better.
        twin = next((f for f in factors if _depends(columns, name, f)), None)
        if twin is None:
            factors.append(name)
        elif _depends(columns, twin, name) and "name" in name.lower():
            factors[factors.index(twin)] = name
    values = [name for name in free if name in numeric and name not in few]
    values.sort(key=lambda name: bool(IDENTIFIER.search(name) or POSITION.search(name)))
    month = [parts["month"]] if columns.n_distinct(parts["month"]) > 1 else []
    return Roles(parts["year"], [*factors[:3], *month], [], _family(columns, values) or values[:1])
