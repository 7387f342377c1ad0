"""The ways out of the doubts about how files are put together."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kronsep_core.data import physical_units
from kronsep_core.data.doubt import Doubt
from kronsep_core.table import following
from kronsep_core.table.files import doubts
from kronsep_core.table.files.stacking import short_name
from kronsep_core.table.filters import Filter
from kronsep_core.table.fixes import Fix, choosing
from kronsep_core.table.work import TableWork
from kronsep_core.text import listing


def for_doubt(work: TableWork, doubt: Doubt) -> Iterator[Fix]:
    """The remedies that change how the files are combined; none for another kind of doubt."""
    names = doubt.labels
    them = "it" if len(names) == 1 else "them"
    match doubt.kind:
        case "sheets":
            yield Fix("Stack the sheets", partial(take_sheets, work, names, every=True))
        case "second copy":
            copy, original = names
            words = f"Use it in place of {short_name(original)}"
            yield Fix(words, partial(_take_place, work, copy, original))
        case "join key":
            part = work.combined().parts[names[0]]
            for key in [list(part.keys.values()), *part.rival_keys]:
                yield Fix(f"Join it by {listing(key)}", partial(use_as, work, names, keys=key))
        case "no partner":
            yield from _same_labels(work, names)
        case "unused file":
            yield from _same_labels(work, names)
            if all(_pairs(work, name) for name in names):
                words = f"Stack {them}: {_in_words(_pairs(work, names[0]))}"
                yield Fix(words, partial(_stack, work, names))
            yield Fix(f"Set {them} aside", partial(use_as, work, names, how="aside"))
        case "stack or join" if doubt.column == "stacked":
            yield Fix(f"Join {them} on", partial(use_as, work, names, how="join"))
        case "stack or join":
            yield Fix(f"Stack {them}: the same measurements", partial(_stack, work, names))
        case "column names":
            words = f"They are the same: {_in_words(_pairs(work, names[0]))}"
            yield Fix(words, partial(_stack, work, names))
        case "file units":
            yield from _unit_fixes(work, doubt)


def for_empty_labels(work: TableWork, column: str) -> list[Fix]:
    """The ways out where a column that was joined on is empty. Filling it in is not one."""
    parts = work.combined().parts
    names = [name for name, part in parts.items() if part.use == "joined" and column in part.table]
    keys, empty = work.columns().record.joined[column], work.columns().levels(column).codes < 0
    return [*_same_labels(work, names), leaving_out(work, keys, empty)]


def leaving_out(work: TableWork, keys: Sequence[str], rows: NDArray[np.bool_]) -> Fix:
    """Leave out some rows that lack a label: by the labels that they have in one key column."""
    if len(keys) == 1 and keys[0] not in work.shaping.bins:
        (key,) = keys
        rule = work.shaping.filters.get(key, Filter("drop"))
        lacking = work.columns().levels(key, is_unit=True).take(rows).labels
        if rule.mode == "drop" and not set(lacking) <= set(rule.labels):
            filters = {key: Filter("drop", list(dict.fromkeys([*rule.labels, *lacking])))}
            words = f"Leave out {key} {listing(lacking, 3)}"
            return Fix(words, partial(work.shaping.filters.update, filters))
    return choosing(work, "Leave those rows out", unlabelled="drop")


def _same_labels(work: TableWork, names: Sequence[str]) -> Iterator[Fix]:
    """Take labels of these files, such as T5, for the measurements' T05, if there are such."""
    near_misses = [pair for name in names[:1] for pair in work.combined().parts[name].near_misses]
    if near_misses:
        pairs = listing((f"{its} is {own}" for own, its in near_misses), 3)
        yield Fix(f"The same: {pairs}", partial(use_as, work, names, loose=True))


def choices_made(work: TableWork) -> Iterator[Fix]:
    """The choices about files that the list of files does not show, each with what undoes it."""
    for name, unit in work.files.units.items():
        others = {other: to for other, to in work.files.units.items() if other != name}
        yield Fix(f"{name} is converted to {unit}", partial(_choose, work, units=others))
    for name, use in work.files.uses.items():
        if use.renamed:
            words = f"In {short_name(name)}, {_in_words(use.renamed)}"
            yield Fix(words, partial(use_as, work, [name], how="guess", renamed={}))
        if use.loose:
            words = f"Labels such as T5 in {short_name(name)} match labels such as T05"
            yield Fix(words, partial(use_as, work, [name], loose=False))


def use_as(work: TableWork, names: Sequence[str], **use: Any) -> None:
    """Set fields of the `FileUse` of some files."""
    changed = {name: replace(work.files.use_of(name), **use) for name in names}
    _choose(work, uses=work.files.uses | changed)


def take_sheets(work: TableWork, books: Sequence[str], *, every: bool) -> None:
    """Take every sheet of some workbooks, or go back to one."""
    others = [name for name in work.files.all_sheets if name not in books]
    _choose(work, all_sheets=[*others, *books] if every else others)


def _choose(work: TableWork, **choices: Any) -> None:
    _become(work, following.revised(work, files=deepcopy(replace(work.files, **choices))))


def _become(work: TableWork, other: TableWork) -> None:
    """Give `work` the state of `other`, with what that has already read and computed."""
    vars(work).update(vars(other))


def _pairs(work: TableWork, name: str) -> dict[str, str]:
    parts = work.combined().parts
    return doubts.paired_columns(parts[name].table, doubts.usual_table(list(parts.values())))


def _in_words(pairs: dict[str, str]) -> str:
    return listing((f"{own} is {theirs}" for own, theirs in pairs.items()), 3)


def _stack(work: TableWork, names: Sequence[str]) -> None:
    """Stack files, with their columns under the names that the others use."""
    uses = dict(work.files.uses)
    for name in names:
        use = work.files.use_of(name)
        uses[name] = replace(use, how="stack", renamed=use.renamed | _pairs(work, name))
    _choose(work, uses=uses)


def _take_place(work: TableWork, copy: str, original: str) -> None:
    sources = {source.name: source for source in work.sources}
    if copy in sources and original in sources:
        sources[original] = replace(sources.pop(copy), name=original)
        _become(work, following.revised(work, list(sources.values())))
    else:  # the member of a zip cannot be replaced
        use_as(work, [original], how="aside")


def _unit_fixes(work: TableWork, doubt: Doubt) -> Iterator[Fix]:
    stacked = [part for part in work.combined().parts.values() if part.use == "stacked"]
    units = list(doubts.units_by_file(stacked)[doubt.column])
    if not all(physical_units.conversion(unit, units[0]) for unit in units):
        words = f"Keep only the files in {units[0]}"
        yield Fix(words, partial(use_as, work, doubt.labels, how="aside"))
        return
    # A column that is called width_mm must not end up in centimetres.
    in_name = physical_units.unit_in_name(doubt.column)
    for unit in [in_name] if in_name in units else units[:3]:
        targets = work.files.units | {doubt.column: unit}
        yield Fix(f"Convert to {unit}", partial(_choose, work, units=targets))
