"""Doubts whether the units and factors are what they seem: merged, nested or copied."""

import unicodedata
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data import names, physical_units
from kronsep_core.data.cells import SHEET_ERROR, looks_like_date
from kronsep_core.data.doubt import Doubt
from kronsep_core.data.levels import Levels, label, positions
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.table.reading.provenance import Provenance
from kronsep_core.table.records import Records, is_constant_within
from kronsep_core.text import listing

# A match is reported where chance would give one in fewer than this share of such tables.
_CHANCE = 0.002


def error_labels(records: Records) -> Iterator[Doubt]:
    """A spreadsheet's error, or a code such as -999 among depths, that is taken for a level."""
    marks = Provenance.of(records.table).marks
    for name, levels in records.levels.items():
        errors = tuple(x for x in levels.labels if x[0] == "#" and SHEET_ERROR.fullmatch(x))
        what = "a spreadsheet's error"
        mark = label(marks.get(name, ""))
        # Among groups, -99 may well be the code of the control.
        if not errors and name in records.within and mark[:2] == "-9" and mark in levels.labels:
            errors, what = (mark,), "a code for a missing value"
        if errors:
            odd = levels.among(errors)
            yield Doubt(
                "label",
                f"“{name}” holds {listing(f'“{x}”' for x in errors)} ({records.places(odd)}), "
                f"{what}, which is taken for a label.",
                "Correct it, or leave those rows out.",
                name,
                errors,
                rows=records.lines(odd),
            )


def look_alike_groups(records: Records) -> Iterator[Doubt]:
    """Groups or blocks such as "control" and "control.", which are taken for two."""
    for name in (*records.between, *records.blocks):
        levels, commonest = records.levels[name], dict[str, str]()
        for i in np.argsort(-np.bincount(levels.codes), kind="stable"):
            text = levels.labels[i]
            plain = unicodedata.normalize("NFKC", text).casefold().rstrip(".,;: ")
            usual = commonest.setdefault(plain, text)
            if usual != text:
                odd = levels.among([text])
                yield Doubt(
                    "label",
                    f"“{name}” holds both “{usual}” and “{text}” ({records.places(odd)}), which "
                    "are taken for different levels.",
                    "If they are the same, correct the label in the file.",
                    name,
                    (text,),
                    rows=records.lines(odd),
                )


def distinguishing_columns(records: Records) -> Iterator[Doubt]:
    """The column without a role, if any, that best tells the several values of a cell apart."""
    if not records.spare:
        return
    known = ~np.isnan(records.y)
    cells = pd.factorize(records.flat_cells()[known])[0]
    n_cells = cells.max(initial=-1) + 1
    surplus = len(cells) - n_cells
    if surplus == 0:
        return
    split = {}
    for name, levels in records.spare.items():
        if _may_be_a_factor(records, name, levels):
            n_parts = len(pd.unique(cells * (len(levels.labels) + 1) + levels.codes[known]))
            certain = names.PLACE.search(name) or names.IDENTIFIER.search(name)
            # The share of the surplus values that the column must explain. Numbers tell values
            # apart by chance more easily than words do.
            needed = 0 if certain else (0.9 if positions(levels.labels) is not None else 0.3)
            if n_parts - n_cells > needed * surplus:
                split[name] = (bool(certain), n_parts, -len(levels.labels))
    if split:
        name = max(split, key=split.__getitem__)
        levels, odd = records.spare[name], np.zeros(len(known), bool)
        odd[known] = pd.Series(levels.codes[known]).groupby(cells).transform("nunique") > 1
        labels = levels.take(odd).labels
        yield Doubt(
            "replicates",
            f"Values that share a cell differ in “{name}” ({listing(labels, 4)}; "
            f"{records.places(odd)}), so they may be no replicates.",
            f"If each {name} has its own {records.unit}, name both as the unit: "
            f"“{name},{records.unit}”. Otherwise make “{name}” a factor, or keep one level.",
            name,
            rows=records.lines(odd),
        )


def _may_be_a_factor(records: Records, name: str, levels: Levels) -> bool:
    if names.REPLICATE.search(name) or (levels.codes < 0).mean() > 0.2 or len(levels.labels) < 2:
        return False
    if looks_like_date(levels.labels[0]) or all(map(physical_units.is_unit, levels.labels)):
        return False
    # Trees in a plot that is the unit, or anything else that belongs to one unit, are subsamples.
    if names.INDIVIDUAL.fullmatch(name) and names.PLACE.search(records.unit):
        return False
    if is_constant_within(levels.codes, records.levels[records.unit].codes):
        return False
    return bool(names.IDENTIFIER.search(name)) or len(levels.labels) <= min(
        30, len(levels.codes) / 3
    )


def plots(records: Records) -> Iterator[Doubt]:
    """The coarsest column that holds several units a level, and within which a group is fixed."""
    units, found = records.levels[records.unit], []
    if not records.between:
        return
    groups = {name: records.levels[name] for name in records.between}
    for name, levels in (records.spare | groups).items():
        n = len(levels.labels)
        if not 2 < n <= 0.75 * len(units.labels) or (levels.codes < 0).any():
            continue
        named = names.PLACE.search(name) or names.IDENTIFIER.search(name)
        if not named and (name in groups or positions(levels.labels) is not None):
            continue
        if not is_constant_within(units.codes, levels.codes):
            continue
        others = {g: c for g, c in groups.items() if g != name}
        given = [g for g, c in others.items() if is_constant_within(levels.codes, c.codes)]
        if not given:
            continue
        combinations = np.ravel_multi_index(
            [c.codes for c in others.values()], [len(c.labels) for c in others.values()]
        )
        if not is_constant_within(pd.factorize(combinations)[0], levels.codes):
            found.append((not named, n, name, given))
    if found:
        _, n, name, given = min(found)
        yield Doubt(
            "plots",
            f"The {len(units.labels):,} units ({records.unit}) fall into {n:,} levels of “{name}”, "
            f"and each {name} has one {listing(given)}. If that was given to a whole {name}, its "
            f"units are not independent, and p-values for {listing(given)} come out too small.",
            f"Take “{name}” as the unit, and average within it: --unit {name} --average.",
            name,
            tuple(given),
        )


def stray_units(data: RepeatedMeasures, records: Records) -> Iterator[Doubt]:
    """A unit with a single value, which is just the one that another unit lacks."""
    if not data.has_gaps or data.n_cells < 3:
        return
    seen = ~np.isnan(data.values).reshape(data.n_units, -1)
    n_values = seen.sum(axis=1)
    nearly = np.flatnonzero(n_values == data.n_cells - 1)
    lone = np.flatnonzero(n_values == 1)
    # Only a few such units, among complete ones, point to a slip.
    if len(lone) > 3 or np.median(n_values) < data.n_cells:
        return
    for k in lone:
        owners = nearly[~seen[nearly, seen[k].argmax()]]
        if len(owners):
            units = records.levels[records.unit]
            odd = units.codes == units.labels.index(data.units[k])
            yield Doubt(
                "label",
                f"{data.unit_name} “{data.units[k]}” has one value ({records.places(odd)}), just "
                f"the one that {listing((data.units[i] for i in owners), 3, 'or')} lacks.",
                "If its label is a slip, correct it, or leave that row out.",
                data.unit_name,
                (data.units[k],),
                rows=records.lines(odd),
            )


def copies(data: RepeatedMeasures, records: Records) -> Iterator[Doubt]:
    """Units, or levels of a factor, that have all the values of an earlier one."""
    for axis, (name, labels) in enumerate({data.unit_name: data.units, **data.within}.items()):
        pairs = _copied(np.moveaxis(data.values, axis, 0).reshape(len(labels), -1))
        if pairs:
            later, levels = tuple(labels[k] for k in pairs), records.levels[name]
            odd = levels.among(later)
            named = listing((f"“{labels[k]}” of “{labels[i]}”" for k, i in pairs.items()), 4)
            k, i = next(iter(pairs.items()))
            finding = (
                f"{name} “{labels[k]}” has exactly the values of {name} “{labels[i]}”"
                if len(pairs) == 1
                else f"In “{name}” there are {len(pairs):,} exact copies: {named}"
            )
            yield Doubt(
                "copied",
                f"{finding} ({records.places(odd)}).",
                "A copy counts as a new measurement. Correct it, or leave it out.",
                name,
                later,
                rows=records.lines(odd),
            )


def _copied(x: NDArray[np.float64]) -> dict[int, int]:
    """Each row that equals an earlier one, with that one, unless coarse values explain it."""
    # Equal rows have equal weighted sums, so sorting the sums finds the candidates at once.
    weights = np.random.default_rng(0).uniform(1, 2, x.shape[1])
    with np.errstate(all="ignore"):
        sums = np.nansum(x * weights, axis=1)
    _, first, inverse = np.unique(sums, return_index=True, return_inverse=True)
    later = np.flatnonzero(first[inverse] != np.arange(len(x)))
    if not len(later):
        return {}
    agree, pairs = _chances_of_a_tie(x[first[:2000], :200]), {}
    for k in later[:1000].tolist():
        i, seen = int(first[inverse[k]]), ~np.isnan(x[k])
        # The number of pairs of rows, times the chance that a pair agrees in every column.
        unlikely = len(first) ** 2 / 2 * agree[seen[:200]].prod() < _CHANCE
        if (
            unlikely
            and len(np.unique(x[k][seen])) > 2
            and np.array_equal(x[i], x[k], equal_nan=True)
        ):
            pairs[k] = i
    return pairs


def _chances_of_a_tie(x: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each column, about how often two rows of the same mean agree in it by chance.

    That is the share of ties, or else what the rounding and a normal spread would give.
    """
    frame = pd.DataFrame(x)
    counts = [frame[j].value_counts().to_numpy() for j in frame]
    ties = np.array([(t * (t - 1)).sum() / max(t.sum() * (t.sum() - 1), 1) for t in counts])
    step = np.diff(np.unique(x[~np.isnan(x)])).min(initial=np.inf)
    spread = frame.sub(frame.mean(axis=1), axis=0).std().fillna(0).to_numpy()
    # The difference of two normal values has density 1 / (2 √π σ) at zero, and they agree after
    # rounding if it lies within one step.
    with np.errstate(all="ignore"):
        return np.fmin(np.fmax(ties, step / (2 * np.sqrt(np.pi) * spread)), 1)
