"""Joining a table of trees, sites or treatments on to the measurements."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data.levels import label
from kronsep_core.errors import KronsepError
from kronsep_core.io.delimited import check_shape
from kronsep_core.table.files.keys import Key, Matching, comparable, key_index, spellings
from kronsep_core.table.files.stacking import stem
from kronsep_core.table.reading.provenance import Provenance
from kronsep_core.text import listing


class RepeatedKeysError(KronsepError):
    """A table that cannot be joined, since it has several rows for one key."""


@dataclass(frozen=True)
class Joined:
    """The result of a join.

    Attributes
    ----------
    table : DataFrame
        The measurements, with the columns that were added.
    keys : dict
        Each key column of `table`, with its partner in the table that was joined on.
    matched : ndarray of bool
        Which rows of `table` found a partner.
    near_misses : list of tuple
        Pairs of labels, such as T05 and T5, that only loose matching would take for the same.
    respelled : list of tuple
        One pair of labels that differ and were taken for the same, if there is any.
    unmatched : list of str
        Sentences on the labels of either table that found no partner.
    """

    table: pd.DataFrame
    keys: Key
    matched: NDArray[np.bool_]
    near_misses: list[tuple[str, str]]
    respelled: list[tuple[str, str]]
    unmatched: list[str]


def with_file_numbers(table: pd.DataFrame) -> pd.DataFrame | None:
    """A stack of tree1.csv, tree2.csv, ... with just their numbers as labels; else None."""
    record = Provenance.of(table)
    stems = record.files.get("stems", {})
    found = [re.fullmatch(r"(\D+)(\d+)(\D*)", text) for text in stems]
    if not found or not all(found) or len({(m[1], m[3]) for m in found if m}) > 1:
        return None
    numbers = {m[0]: m[2] for m in found if m}
    column = record.files["column"]
    files = {"column": column, "stems": {numbers[text]: full for text, full in stems.items()}}
    table = table.assign(**{column: table[column].map(numbers).astype("str")})
    return replace(record, files=files).attach(table)


def join(
    table: pd.DataFrame, other: pd.DataFrame, keys: Key, name: str, matching: Matching
) -> Joined:
    """`table` with the other columns of `other`, which is called `name`."""
    theirs = Provenance.of(other)
    other = other.dropna(subset=list(keys.values()), how="all").drop_duplicates()
    table, keys = _key_from_file_names(table, other, keys, matching)
    left, right = key_index(table, keys, matching), key_index(other, keys.values(), matching)
    by = listing(f"“{key}”" for key in keys)
    # Two rows for a tree that was not measured do no harm.
    needed = ~right.duplicated() | right.isin(left)
    other, right = other[needed], right[needed]
    if right.has_duplicates:
        twice = listing(_key_labels(other[right.duplicated()], keys.values()), 4)
        raise RepeatedKeysError(
            f"{name} has more than one row for {by} {twice}, so it cannot be joined. Keep one row "
            "for each; or, to stack the files, give them the same column names."
        )
    partner = right.get_indexer(left)
    matched = partner >= 0
    names = {n: f"{n} ({stem(name)})" for n in other if n in table and n not in keys.values()}
    added = other.drop(columns=list(keys.values())).rename(columns=names)
    added = added.reset_index(drop=True).reindex(partner).set_axis(table.index)
    check_shape(name, len(table), table.shape[1] + added.shape[1])

    notes = [f"{name} was joined by {by}, which added {listing(added.columns)}."]
    respelled = []
    if matching != "exact":
        spelled_alike = key_index(table, keys).isin(key_index(other, keys.values()))
        if (matched & ~spelled_alike).any():
            row = int((matched & ~spelled_alike).argmax())
            (own,) = _key_labels(table.iloc[[row]], keys)
            (its,) = _key_labels(other.iloc[[partner[row]]], keys.values())
            notes[0] += f" Labels such as {own} and {its} were taken as the same."
            respelled = [(own, its)]
    lacking = _key_labels(table[~matched], keys)
    spare = _key_labels(other[~right.isin(left)], keys.values())
    near_misses = _near_misses(lacking, spare)
    unmatched = []
    if lacking:
        unmatched.append(f"{name} has no row for {by} {listing(lacking, 12)}.")
    if spare:
        # In a long register, the likely slips must not be cut off the end of the list.
        likeliest_first = dict.fromkeys([*(its for _, its in near_misses), *spare])
        unmatched.append(f"{name} lists {by} {listing(likeliest_first, 12)}, with no measurements.")

    record, theirs = Provenance.of(table), theirs.with_names(names)
    record = replace(
        record,
        notes=[*record.notes, *(f"{name}: {note}" for note in theirs.notes), *notes, *unmatched],
        unmatched=[*record.unmatched, *unmatched],
        joined=record.joined | {column: list(keys) for column in added},
        orders=theirs.orders | record.orders,
        codes=theirs.codes | record.codes,
        units=theirs.units | record.units,
        # A row that found no partner has no label, which a word such as "none" must not fill.
        marks=theirs.marks | record.marks if matched.all() else record.marks,
        not_detected=dict(record.not_detected),
    )
    for column in theirs.not_detected.keys() & set(added):
        rows = matched & np.isin(other.index[partner], theirs.not_detected_rows(column))
        record.not_detected[column] = " ".join(map(str, np.flatnonzero(rows)))
    table = record.attach(pd.concat([table, added], axis=1))
    return Joined(table, keys, matched, near_misses, respelled, unmatched)


def _key_labels(rows: pd.DataFrame, columns: Iterable[str]) -> list[str]:
    """The different keys of some rows, written like "north / 3"."""
    cells = rows[list(columns)].drop_duplicates().itertuples(index=False)
    return [" / ".join(map(label, row)) for row in cells]


def _near_misses(own: list[str], theirs: list[str]) -> list[tuple[str, str]]:
    known = dict(zip(comparable(pd.Series(theirs), "loose"), theirs, strict=True))
    pairs = zip(own, comparable(pd.Series(own), "loose"), strict=True)
    return [(text, known[short]) for text, short in pairs if short in known]


def _key_from_file_names(
    table: pd.DataFrame, other: pd.DataFrame, keys: Key, matching: Matching
) -> tuple[pd.DataFrame, Key]:
    """Where the files' names are the key, their column takes its name and spelling from `other`."""
    record = Provenance.of(table)
    column = record.files.get("column")
    if column not in keys:
        return table, keys
    known = comparable(other[keys[column]], matching)
    best = max(
        spellings(table, column, table[column]),
        key=lambda cells: comparable(cells, matching).isin(known).sum(),
    )
    new_name = column if keys[column] in table else keys[column]
    table = table.assign(**{column: best}).rename(columns={column: new_name})
    keys = {new_name if own == column else own: theirs for own, theirs in keys.items()}
    return replace(record, files={}).attach(table), keys
