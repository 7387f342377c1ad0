"""Doubts whether files were put together rightly. The labels of each are the names of files."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePosixPath

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data import physical_units
from kronsep_core.data.doubt import Doubt
from kronsep_core.table.files.choices import FileChoices
from kronsep_core.table.files.opening import OpenedTables
from kronsep_core.table.files.parts import Part
from kronsep_core.table.files.stacking import short_name, stated_units, stem
from kronsep_core.table.labels import plain_name
from kronsep_core.text import listing

# What browsers, file managers and people add to the name of a second version.
_VERSION = re.compile(r"(?i) ?\(\d+\)$|[ _-]+(copy|corrected|fixed|new|v\d+)$")


def about_files(
    opened: OpenedTables, parts: Mapping[str, Part], choices: FileChoices
) -> list[Doubt]:
    """The doubts about the files, the most basic first."""
    doubts = list(_sheets(opened, choices))
    if len(parts) > 1:
        stacked = [part for part in parts.values() if part.use == "stacked"]
        guessed = [part for part in parts.values() if choices.use_of(part.name).how == "guess"]
        doubts += _second_copies(parts)
        doubts += _unused(parts)
        doubts += _stack_or_join(guessed, stacked)
        doubts += _rival_keys(parts)
        doubts += _column_names(stacked)
        doubts += _units(stacked)
    return doubts


def usual_table(parts: Sequence[Part]) -> pd.DataFrame:
    """The first stacked table among those whose columns have the most rows between them."""
    stacked = [part.table for part in parts if part.use == "stacked"]
    n_rows: Counter[frozenset[str]] = Counter()
    for table in stacked:
        n_rows[_names(table)] += len(table)
    return max(stacked, key=lambda table: n_rows[_names(table)])


def paired_columns(table: pd.DataFrame, usual: pd.DataFrame) -> dict[str, str]:
    """Each column that only `table` has, with the one of `usual` that it seems to stand for.

    They pair up in their order, if both tables have as many of their own, of the same types.
    """
    in_table, in_usual = _names(table), _names(usual)
    own = [name for name in table if plain_name(name) not in in_usual]
    theirs = [name for name in usual if plain_name(name) not in in_table]
    if _types(table, own) != _types(usual, theirs):
        return {}
    return dict(zip(own, theirs, strict=True))


def original_of(name: str, names: Sequence[str]) -> str:
    """The file of which "T03 (1).csv" or "T03_corrected.csv" is a version; empty if none is."""
    own = stem(short_name(name))
    base = _VERSION.sub("", own)
    if base == own:
        return ""
    same = [other for other in names if stem(short_name(other)) == base]
    beside = [other for other in same if PurePosixPath(other).parent == PurePosixPath(name).parent]
    return next(iter(beside or same), "")


def _names(table: pd.DataFrame) -> frozenset[str]:
    return frozenset(map(plain_name, table))


def _types(table: pd.DataFrame, names: Sequence[str]) -> list[str]:
    dtypes = table.dtypes
    return [dtypes[name].kind.replace("i", "f") for name in names]


def _files(names: Sequence[str]) -> str:
    return listing(map(short_name, names), 4)


def _sheets(opened: OpenedTables, choices: FileChoices) -> Iterator[Doubt]:
    books = [name for name in opened.workbooks if name not in choices.all_sheets]
    if opened.sheets_alike and books:
        yield Doubt(
            "sheets",
            f"Only one sheet of {_files(books)} was read, and others have the same columns.",
            "If each sheet is a tree, a lake or a year of one study, stack them on the Data page.",
            "",
            tuple(books),
        )


def _second_copies(parts: Mapping[str, Part]) -> Iterator[Doubt]:
    names = [name for name, part in parts.items() if part.use != "aside"]
    for name in names:
        original = original_of(name, names)
        if original:
            yield Doubt(
                "second copy",
                f"{short_name(name)} is named like a second version of {short_name(original)}, "
                "and both are open.",
                "If it is one, keep only one of the two.",
                "",
                (name, original),
            )


def _unused(parts: Mapping[str, Part]) -> Iterator[Doubt]:
    by_problem = defaultdict(list)
    for name, part in parts.items():
        if part.use == "unused":
            by_problem[part.problem].append(name)
    for problem, names in by_problem.items():
        yield Doubt("unused file", problem, "Until then it is not used.", "", tuple(names))


def _stack_or_join(guessed: Sequence[Part], stacked: Sequence[Part]) -> Iterator[Doubt]:
    """Joined files that are shaped like the stacked ones, and stacked ones without measurements."""
    usual = usual_table(stacked)
    patterns = {re.sub(r"\d+", "0", short_name(part.name)) for part in stacked}
    by_pairs = defaultdict(list)
    for part in guessed:
        keys = list(part.keys)
        # A table of trees has a row for many measurements. This one has a row for each of a file's.
        if part.use == "joined" and set(keys) <= set(usual) and not usual.duplicated(keys).any():
            pairs = paired_columns(part.table, usual)
            named_alike = re.sub(r"\d+", "0", short_name(part.name)) in patterns
            if pairs or named_alike:
                by_pairs[tuple(pairs.items()), tuple(keys)].append(part.name)
    for (pairs_found, keys_found), names in by_pairs.items():
        columns = f", but {in_place(dict(pairs_found))}" if pairs_found else ""
        yield Doubt(
            "stack or join",
            f"{_files(names)} is laid out like {short_name(stacked[0].name)}{columns}. It was "
            f"joined by {listing(keys_found)}, which is right only if it holds other quantities "
            "for the same rows, such as the weather.",
            "If it holds more of the same measurements, stack it, or give its columns their names.",
            "joined",
            tuple(names),
        )
    widest = max((part.table for part in stacked), key=lambda table: table.shape[1])
    measured = {plain_name(name) for name, dtype in widest.dtypes.items() if dtype.kind == "f"}
    bare = [p.name for p in guessed if p.use == "stacked" and not measured & _names(p.table)]
    if measured and bare:
        yield Doubt(
            "stack or join",
            f"{_files(bare)} was stacked, but has no {listing(sorted(measured), last='or')}.",
            "If it describes the units, join it on instead.",
            "stacked",
            tuple(bare),
        )


def _rival_keys(parts: Mapping[str, Part]) -> Iterator[Doubt]:
    for name, part in parts.items():
        if part.rival_keys:
            rivals = listing((f"by {listing(key)}" for key in part.rival_keys), 3, "or")
            yield Doubt(
                "join key",
                f"{short_name(name)} was joined by {listing(part.keys.values())}. It could also "
                f"be joined {rivals}, which pairs its rows with other measurements.",
                "Choose the key on the Data page, or give only that column a name that the "
                "measurements have too.",
                "",
                (name,),
            )


def without_partners(parts: Mapping[str, Part], rows: NDArray[np.intp]) -> Iterator[Doubt]:
    """A doubt for each joined file that has no row for some of these `rows` of the whole table."""
    for name, part in parts.items():
        if not isinstance(part.rows, slice) and not part.rows[rows].all():
            yield Doubt(
                "no partner",
                " ".join(part.unmatched),
                "Correct the labels, or leave those rows out.",
                listing(part.keys),
                (name,),
            )


def in_place(pairs: Mapping[str, str]) -> str:
    """The result of `paired_columns` in words."""
    own, theirs = (listing(f"“{name}”" for name in names) for names in (pairs, pairs.values()))
    return f"has {own} in place of {theirs}"


def _column_names(stacked: Sequence[Part]) -> Iterator[Doubt]:
    usual, by_pairs = usual_table(stacked), defaultdict(list)
    for part in stacked:
        by_pairs[tuple(paired_columns(part.table, usual).items())].append(part.name)
    for pairs, names in by_pairs.items():
        if pairs:
            yield Doubt(
                "column names",
                f"{_files(names)} {in_place(dict(pairs))}, so these are kept apart.",
                "If they are the same quantities, give them the same names.",
                listing(own for own, _ in pairs),
                tuple(names),
            )


def units_by_file(stacked: Sequence[Part]) -> dict[str, dict[str, list[str]]]:
    """For each column, the files that state each unit of measurement, the commonest unit first."""
    spelled: dict[str, str] = {}
    found: dict[str, dict[str, list[str]]] = defaultdict(dict)
    for part in stacked:
        for name, unit in stated_units(part.table).items():
            files = found[spelled.setdefault(plain_name(name), name)]
            same = (u for u in files if physical_units.conversion(unit, u) == (1, 0))
            files.setdefault(next(same, unit), []).append(part.name)
    return {
        name: dict(sorted(files.items(), key=lambda item: -len(item[1])))
        for name, files in found.items()
    }


def _units(stacked: Sequence[Part]) -> Iterator[Doubt]:
    for name, files in units_by_file(stacked).items():
        usual, *others = files
        if others:
            odd = "; ".join(f"in {unit} in {_files(files[unit])}" for unit in others)
            convertible = all(physical_units.conversion(unit, usual) for unit in others)
            yield Doubt(
                "file units",
                f"“{name}” is in {usual} in {_files(files[usual])}, but {odd}.",
                "Convert them to one unit." if convertible else "Keep the files of one unit.",
                name,
                tuple(file for unit in others for file in files[unit]),
            )
