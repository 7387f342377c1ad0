"""Joining a table of trees, sites or treatments on to the measurements."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data.levels import label
from kronsep_core.errors import KronsepError
from kronsep_core.io.delimited import check_shape
from kronsep_core.io.stored_table import ROW_NAME
from kronsep_core.table.files.stacking import stem
from kronsep_core.table.labels import plain_name
from kronsep_core.table.reading.provenance import Provenance
from kronsep_core.text import listing

# How labels are compared, besides that case does not count: as written; with 01 the same as 1;
# or with T-05 the same as T5 too.
Matching = Literal["exact", "numbers", "loose"]

_IGNORED = {"numbers": r"^0+(?=\d+$)", "loose": r"(?<!\d)0+(?=\d)|(?<!\d)[\W_]|[\W_](?!\d)"}
# The share of labels that must find a partner for columns to be the key: where they have the
# same name, and where only their labels suggest it.
_SHARE_IF_NAMED, _SHARE_IF_UNNAMED = 0.2, 0.49
_MOST_KEY_COLUMNS = 20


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
    """

    table: pd.DataFrame
    keys: dict[str, str]
    matched: NDArray[np.bool_]
    near_misses: list[tuple[str, str]]


def comparable(column: pd.Series, matching: Matching = "exact") -> pd.Series:
    """Cells in the form in which a join compares them: 3, 3.0 and "3" are always one."""
    codes, cells = pd.factorize(column)
    labels = [label(cell).casefold() for cell in cells.tolist()]
    if matching != "exact":
        shorter = [re.sub(_IGNORED[matching], "", text) for text in labels]
        # Where one column has both 01 and 1, they are different trees.
        if len(set(shorter)) == len(set(labels)):
            labels = shorter
    return pd.Series(np.array([*labels, ""], object)[codes])


def find_keys(
    table: pd.DataFrame, other: pd.DataFrame, matching: Matching, chosen: Sequence[str] = ()
) -> dict[str, str]:
    """The columns of `table`, each with the column of `other` that it is tied to; empty if none.

    Columns of the same name are tried first, and then any pair whose labels match. The user may
    have `chosen` the columns of `other`.
    """

    def share_found(cells: pd.Series, name: str) -> float:
        return float(comparable(cells, matching).isin(comparable(other[name], matching)).mean())

    candidates = [name for name in chosen if name in other] or list(other.columns)
    theirs = {plain_name(name): name for name in candidates}
    shared = {own: theirs[plain_name(own)] for own in table if plain_name(own) in theirs}
    if len(shared) > 1 and not chosen:
        shared.pop(ROW_NAME, None)  # often only the numbers that the rows once had
    if chosen and len(shared) == len(candidates):
        return shared
    shared = {
        own: name
        for own, name in shared.items()
        if share_found(table[own], name) > _SHARE_IF_NAMED and table[own].notna().mean() > 0.5
    }
    if shared and not other.duplicated(list(shared.values())).any():
        return shared
    best, most = shared, _SHARE_IF_UNNAMED
    unique = [name for name in candidates[:_MOST_KEY_COLUMNS] if other[name].dropna().is_unique]
    for own in table.columns[:_MOST_KEY_COLUMNS]:
        # Numbers match by chance too easily, unless the user has named the key.
        if table[own].dtype.kind != "O" and not chosen:
            continue
        spellings = _spellings(table, own, pd.Series(table[own].dropna().unique()))
        for name in unique:
            share = max(share_found(cells, name) for cells in spellings)
            if share > most:
                best, most = {own: name}, share
    return best


def _spellings(table: pd.DataFrame, name: str, cells: pd.Series) -> list[pd.Series]:
    """Cells of a column; for that of the files' names, also the names in full."""
    files = Provenance.of(table).files
    if name != files.get("column"):
        return [cells]
    return [cells, cells.map(files["stems"]).astype("str")]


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
    table: pd.DataFrame, other: pd.DataFrame, keys: dict[str, str], name: str, matching: Matching
) -> Joined:
    """`table` with the other columns of `other`, which is called `name`."""
    theirs = Provenance.of(other)
    other = other.dropna(subset=list(keys.values()), how="all").drop_duplicates()
    table, keys = _key_from_file_names(table, other, keys, matching)
    left, right = _index(table, keys, matching), _index(other, keys.values(), matching)
    by = listing(f"“{key}”" for key in keys)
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
    if matching != "exact":
        spelled_alike = _index(table, keys).isin(_index(other, keys.values()))
        if (matched & ~spelled_alike).any():
            row = int((matched & ~spelled_alike).argmax())
            (own,) = _key_labels(table.iloc[[row]], keys)
            (its,) = _key_labels(other.iloc[[partner[row]]], keys.values())
            notes[0] += f" Labels such as {own} and {its} were taken as the same."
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
    return Joined(record.attach(pd.concat([table, added], axis=1)), keys, matched, near_misses)


def _index(
    frame: pd.DataFrame, columns: Iterable[str], matching: Matching = "exact"
) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([comparable(frame[name], matching) for name in columns])


def _key_labels(rows: pd.DataFrame, columns: Iterable[str]) -> list[str]:
    """The different keys of some rows, written like "north / 3"."""
    cells = rows[list(columns)].drop_duplicates().itertuples(index=False)
    return [" / ".join(map(label, row)) for row in cells]


def _near_misses(own: list[str], theirs: list[str]) -> list[tuple[str, str]]:
    known = dict(zip(comparable(pd.Series(theirs), "loose"), theirs, strict=True))
    pairs = zip(own, comparable(pd.Series(own), "loose"), strict=True)
    return [(text, known[short]) for text, short in pairs if short in known]


def _key_from_file_names(
    table: pd.DataFrame, other: pd.DataFrame, keys: dict[str, str], matching: Matching
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Where the files' names are the key, their column takes its name and spelling from `other`."""
    record = Provenance.of(table)
    column = record.files.get("column")
    if column not in keys:
        return table, keys
    known = comparable(other[keys[column]], matching)
    best = max(
        _spellings(table, column, table[column]),
        key=lambda cells: comparable(cells, matching).isin(known).sum(),
    )
    new_name = column if keys[column] in table else keys[column]
    table = table.assign(**{column: best}).rename(columns={column: new_name})
    keys = {new_name if own == column else own: theirs for own, theirs in keys.items()}
    return replace(record, files={}).attach(table), keys
