"""Finding the columns that tie a table of trees, sites or treatments to the measurements."""

import re
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from kronsep_core.data.levels import label
from kronsep_core.data.names import INDIVIDUAL, PLACE
from kronsep_core.io.stored_table import ROW_NAME
from kronsep_core.table.labels import plain_name
from kronsep_core.table.reading.provenance import Provenance

# How labels are compared, besides that case does not count. "exact" takes them as written, and
# stands for the rules of release 0.2.0. With "numbers" 01 is 1, with "loose" T-05 is T5 too, and
# with "digits" T05 is "Tree 5".
Matching = Literal["exact", "numbers", "loose", "digits"]
# Columns of the measurements, each with its partner in the table that is joined on.
Key = dict[str, str]

_IGNORED = {
    "numbers": r"^0+(?=\d+$)",
    "loose": r"(?<!\d)0+(?=\d)|(?<!\d)[\W_]|[\W_](?!\d)",
    "digits": r"^\D*0*(?=\d+\D*$)|(?<=\d)\D+$",
}
# The share of labels that must find a partner for columns to be the key: where they have the
# same name, and where only their labels suggest it.
_SHARE_IF_NAMED, _SHARE_IF_UNNAMED = 0.2, 0.49
_MOST_KEY_COLUMNS = 20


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


def key_index(
    frame: pd.DataFrame, columns: Iterable[str], matching: Matching = "exact"
) -> pd.MultiIndex:
    """The key of each row, in the form in which a join compares it."""
    return pd.MultiIndex.from_arrays([comparable(frame[name], matching) for name in columns])


def spellings(table: pd.DataFrame, name: str, cells: pd.Series) -> list[pd.Series]:
    """Cells of a column; for that of the files' names, also the names in full."""
    files = Provenance.of(table).files
    if name != files.get("column"):
        return [cells]
    return [cells, cells.map(files["stems"]).astype("str")]


def find_keys(
    table: pd.DataFrame, other: pd.DataFrame, matching: Matching, chosen: Sequence[str] = ()
) -> list[Key]:
    """The likeliest key, followed by any that the evidence does not rule out; empty if none.

    Columns of the same name are tried first, and then any pair whose labels match. The user may
    have `chosen` the columns of `other`.
    """
    candidates = [name for name in chosen if name in other] or list(other.columns)
    theirs = {plain_name(name): name for name in candidates}
    shared = {own: theirs[plain_name(own)] for own in table if plain_name(own) in theirs}
    if len(shared) > 1 and not chosen:
        shared.pop(ROW_NAME, None)  # often only the numbers that the rows once had
    if chosen and len(shared) == len(candidates):
        return [shared]
    shared = {own: name for own, name in shared.items() if _ties(table[own], other[name], matching)}
    if matching != "exact":
        other = other.drop_duplicates()
    if not shared or other.duplicated(list(shared.values())).any():
        by_labels = _best_matches(table, other, candidates, matching, numbers_too=bool(chosen))
        if matching == "exact":
            by_labels = by_labels[:1]
        return _by_names(by_labels, table, other) or ([shared] if shared else [])
    share = _share_of_rows(table, other, shared, matching)
    if matching == "exact" or share > 0.9:
        return [shared]
    # A register's "year" may be that of planting, and no part of the key although it is shared.
    singles = [{own: name} for own, name in shared.items() if other[name].is_unique]
    unshared = [name for name in candidates if name not in shared.values()]
    rivals = [*singles, *_best_matches(table, other, unshared, matching, numbers_too=False)]
    return [shared, *(k for k in rivals if _share_of_rows(table, other, k, matching) > share + 0.1)]


def _share_found(cells: pd.Series, among: pd.Series, matching: Matching) -> float:
    return float(comparable(cells, matching).isin(comparable(among, matching)).mean())


def _share_of_rows(table: pd.DataFrame, other: pd.DataFrame, key: Key, matching: Matching) -> float:
    """The share of the measurements that find a partner by this key."""
    if len(key) > 1:
        known = key_index(other, key.values(), matching)
        return float(key_index(table, key, matching).isin(known).mean())
    ((own, name),) = key.items()
    return max(_share_found(c, other[name], matching) for c in spellings(table, own, table[own]))


def _ties(own: pd.Series, theirs: pd.Series, matching: Matching) -> bool:
    """Whether two columns of one name have enough labels in common to be part of the key."""
    # A register of one site must not lend its treatments to the trees of the other sites.
    is_label = matching != "exact" and (own.dtype.kind == "O" or PLACE.search(str(own.name)))
    least = 0 if is_label else _SHARE_IF_NAMED
    return _share_found(own, theirs, matching) > least and own.notna().mean() > 0.5


def _best_matches(
    table: pd.DataFrame,
    other: pd.DataFrame,
    candidates: Sequence[str],
    matching: Matching,
    *,
    numbers_too: bool,
) -> list[Key]:
    """The columns of `other` that hold the largest share of the labels of a column of `table`."""
    # A register may list a tree or two twice. Its key is still found, so that this can be said.
    least_distinct = 1 if matching == "exact" else 0.75
    labelled = [
        name
        for name in candidates[:_MOST_KEY_COLUMNS]
        if other[name].nunique() >= least_distinct * other[name].count()
    ]
    shares = {}
    for own in table.columns[:_MOST_KEY_COLUMNS]:
        # Numbers match by chance too easily, unless the user has named the key.
        if table[own].dtype.kind == "O" or numbers_too:
            ways = spellings(table, own, pd.Series(table[own].dropna().unique()))
            for name in labelled:
                share = max(_share_found(cells, other[name], matching) for cells in ways)
                if share > _SHARE_IF_UNNAMED:
                    shares[own, name] = share
    if not shares:
        return []
    best_own = max(shares, key=shares.__getitem__)[0]
    found = {name: share for (own, name), share in shares.items() if own == best_own}
    # Row numbers hold every tree's number, even where the column of the trees lacks a few.
    least = max(found.values()) - (0 if matching == "exact" else 0.3)
    best_first = sorted(found, key=lambda name: -found[name])
    return [{best_own: name} for name in best_first if found[name] >= least]


def _by_names(keys: list[Key], table: pd.DataFrame, other: pd.DataFrame) -> list[Key]:
    """Fewer keys where names decide: tree_03.csv is the 3 under "tree", and not under "plot"."""
    if len(keys) < 2:
        return keys
    (own,) = keys[0]
    files = Provenance.of(table).files
    text = next(iter(files["stems"].values())) if own == files.get("column") else own
    words = set(re.findall(r"[^\W\d_]{3,}", text.casefold()))
    named = [key for key in keys if words & set(plain_name(key[own]).split())]
    if len(named) == 1:
        return named
    likeliest, *others = sorted(keys, key=lambda key: not INDIVIDUAL.fullmatch(key[own]))
    labels = comparable(other[likeliest[own]], "digits")
    return [
        likeliest,
        *(k for k in others if not comparable(other[k[own]], "digits").equals(labels)),
    ]
