"""Several tables as one: those with the same columns are stacked, and the others joined on."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from kronsep_core.data.levels import label, natural
from kronsep_core.errors import KronsepError
from kronsep_core.io.delimited import check_shape
from kronsep_core.text import count, listing

FILE = "file"

_SUFFIX = re.compile(r"(\.[A-Za-z]\w{0,6}){1,2}$")


def combine(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One table from those of several files, by the files' names. ``attrs["notes"]`` says how.

    The measurements are in the files of like columns that have most rows between them.
    """
    families: list[dict[str, pd.DataFrame]] = []
    for name in sorted(tables, key=natural):
        table = tables[name]
        family = next((f for f in families if _alike(next(iter(f.values())), table)), None)
        if family is None:
            families.append(family := {})
        family[name] = table
    families.sort(key=lambda family: -sum(map(len, family.values())))
    table, *waiting = map(_stack, families)
    others = dict(zip((listing(map(_short, f), 3) for f in families[1:]), waiting, strict=True))
    # A table of sites may have its key only once the table of trees is joined.
    while others:
        keys = {name: _keys(table, other) for name, other in others.items()}
        name = next(filter(keys.get, keys), "")
        if not name:
            name, other = next(iter(others.items()))
            raise KronsepError(
                f"{name} cannot be stacked with {listing(map(_short, families[0]), 3)}, since its "
                f"columns ({listing(other.columns)}) are others, and no column ties it to them. "
                "Give the column that they share the same name in both, or open it alone."
            )
        table = _join(table, others.pop(name), keys[name], name)
    return table


def _short(path: str) -> str:
    return PurePosixPath(path).name


def _plain(name: object) -> str:
    return " ".join(str(name).casefold().replace("_", " ").split())


def _alike(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """The same columns, give or take a few, with the last column of numbers among them."""
    a, b = (set(map(_plain, table)) for table in (first, second))
    if a <= b or b <= a:
        return True
    numbers = [_plain(name) for name, dtype in first.dtypes.items() if dtype.kind == "f"]
    return len(a & b) > len(a | b) / 2 and bool(numbers) and numbers[-1] in b


def _stems(paths: Sequence[str]) -> list[str]:
    """The files' names without their endings; with their folders, where names come twice."""
    stems = [_SUFFIX.sub("", _short(path)) for path in paths]
    if len(set(stems)) == len(stems):
        return stems
    stems = [_SUFFIX.sub("", path) for path in paths]
    return stems if len(set(stems)) == len(stems) else list(paths)


def _differing(stems: Sequence[str]) -> list[str]:
    """Without the words that all start or end with: lake_2019_raw gives 2019."""
    words = [re.split(r"([_ /-])", stem) for stem in stems]
    for end in (0, -1):
        while min(map(len, words)) > 2 and len({parts[end] for parts in words}) == 1:
            words = [parts[:-2] if end else parts[2:] for parts in words]
    short = list(map("".join, words))
    return short if all(short) and len(set(short)) == len(short) else list(stems)


def _stack(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    if len(tables) == 1:
        return next(iter(tables.values()))
    spelled: dict[str, str] = {}
    frames = [t.rename(columns=lambda n: spelled.setdefault(_plain(n), n)) for t in tables.values()]
    if any(frame.columns.has_duplicates for frame in frames):
        frames = list(tables.values())
    names = list(dict.fromkeys(name for frame in frames for name in frame))
    sizes = list(map(len, frames))
    check_shape(f"The stack of {len(frames):,} files", sum(sizes), len(names))
    stems = _stems(list(tables))
    column = FILE if FILE not in spelled else "file name"
    columns = {column: pd.Series(np.repeat(_differing(stems), sizes), dtype="str")}
    columns |= {name: _stack_column(frames, name) for name in names}
    table = pd.DataFrame(columns)
    table.attrs = _stacked_attrs(tables, np.cumsum([0, *sizes]).tolist())
    table.attrs["files"] = {
        "column": column,
        "stems": dict(zip(_differing(stems), stems, strict=True)),
    }
    notes = [
        f"{count(len(frames), 'file')} ({listing(map(_short, tables), 3)}) were stacked, and "
        "their names made a column."
    ]
    for name in names:
        if lacking := [_short(n) for n, f in zip(tables, frames, strict=True) if name not in f]:
            notes.append(f"There is no column “{name}” in {listing(lacking)}.")
    table.attrs["notes"][:0] = notes[:10]
    return table


def _stack_column(frames: Sequence[pd.DataFrame], name: str) -> pd.Series:
    """As numbers or dates where every file has them so, and else as text."""
    filled = {i: f[name] for i, f in enumerate(frames) if name in f and f[name].notna().any()}
    marks = {i: frames[i].attrs["marks"].get(name) for i in filled}
    kinds = {part.dtype.kind.replace("i", "f") for part in filled.values()}
    words = {mark.casefold() for mark in marks.values() if mark}
    if len(kinds) > 1 or (len(words) > 1 and words & {"none", "nil"}):
        for i, part in filled.items():
            filled[i] = part.map(label, na_action="ignore").astype("str").fillna(marks[i] or np.nan)
    starts = np.cumsum([0, *map(len, frames)])
    parts = [part.set_axis(part.index + starts[i]) for i, part in filled.items()]
    return (pd.concat(parts) if parts else pd.Series(dtype="str")).reindex(range(starts[-1]))


def _stacked_attrs(tables: Mapping[str, pd.DataFrame], starts: Sequence[int]) -> dict[str, Any]:
    each = [table.attrs for table in tables.values()]
    attrs: dict[str, Any] = {"row_names": each[0]["row_names"]}
    for key in ("marks", "non_labels", "orders"):
        attrs[key] = {name: x for own in each for name, x in own.get(key, {}).items()}
    attrs["uncomputed"] = list({name for own in each for name in own.get("uncomputed", ())})
    attrs["doubts"] = [doubt for own in each for doubt in own.get("doubts", ())][:1]
    uses = Counter(note for own in each for note in own["notes"])
    notes = {
        note: note if uses[note] > 1 or _short(name) in note else f"{_short(name)}: {note}"
        for name, own in zip(tables, each, strict=True)
        for note in own["notes"]
    }
    attrs["notes"] = list(notes.values())[:30]
    if len(notes) > 30:
        attrs["notes"].append(f"{len(notes) - 30:,} more notes show when a file is opened alone.")
    lines = [
        (start + row, line, _short(name))
        for name, own, start in zip(tables, each, starts, strict=False)
        for row, line in own.get("lines", ())
    ]
    if len(lines) <= 1000 and all("lines" in own for own in each):
        attrs["lines"] = lines
    return attrs


def _labels(column: pd.Series) -> pd.Series:
    """Cells as keys: 3, 3.0 and "3" are one, and case does not count."""
    codes, cells = pd.factorize(column)
    return pd.Series(np.array([*(label(c).casefold() for c in cells.tolist()), ""], object)[codes])


def _keys(table: pd.DataFrame, other: pd.DataFrame) -> dict[str, str]:
    """The columns of `table` and of `other` that tie them: by name, or else by their labels."""
    theirs = {_plain(name): name for name in other}
    shared = {name: theirs[_plain(name)] for name in table if _plain(name) in theirs}
    shared = {
        a: b
        for a, b in shared.items()
        if _labels(table[a]).isin(_labels(other[b])).mean() > 0.2 and table[a].notna().mean() > 0.5
    }
    if shared and not other.duplicated(list(shared.values())).any():
        return shared
    best, most = shared, 0.49
    files = table.attrs.get("files", {})
    unique = {n: set(_labels(other[n])) for n in other.columns[:20] if other[n].dropna().is_unique}
    for name in [n for n in table.columns[:20] if table[n].dtype.kind == "O"]:
        spellings = [pd.Series(table[name].dropna().unique())]
        if name == files.get("column"):
            spellings.append(pd.Series(list(files["stems"].values())))
        for key, known in unique.items():
            share = max(_labels(cells).isin(known).mean() for cells in spellings)
            if share > most:
                best, most = {name: key}, share
    return best


def _key_from_names(
    table: pd.DataFrame, other: pd.DataFrame, keys: dict[str, str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Where the files' names are the key, their column takes its name and spelling from `other`."""
    files = table.attrs.get("files", {})
    if (file := files.get("column")) not in keys:
        return table, keys
    key, whole = keys[file], table[file].map(files["stems"]).astype("str")
    found = max(table[file], whole, key=lambda c: _labels(c).isin(_labels(other[key])).sum())
    own = key if key not in table else file
    table = table.assign(**{file: found}).rename(columns={file: own})
    table.attrs["files"] = {}
    return table, {own if name == file else name: theirs for name, theirs in keys.items()}


def _join(
    table: pd.DataFrame, other: pd.DataFrame, keys: dict[str, str], name: str
) -> pd.DataFrame:
    other = other.dropna(subset=list(keys.values()), how="all").drop_duplicates()
    table, keys = _key_from_names(table, other, keys)
    attrs = dict(table.attrs)
    left, right = (
        pd.MultiIndex.from_arrays([_labels(frame[n]) for n in names])
        for frame, names in ((table, keys), (other, keys.values()))
    )

    def named(frame: pd.DataFrame, rows: Any, names: Any, most: int = 12) -> str:
        cells = frame.loc[rows, list(names)].drop_duplicates().itertuples(index=False)
        return listing((" / ".join(map(label, row)) for row in cells), most)

    by = listing(f"“{key}”" for key in keys)
    if right.has_duplicates:
        twice = named(other, right.duplicated(), keys.values(), 4)
        raise KronsepError(
            f"{name} has more than one row for {by} {twice}, so it "
            "cannot be joined. Keep one row for each; or, to stack the files, give them the same "
            "column names."
        )
    at = right.get_indexer(left)
    added = other.drop(columns=list(keys.values())).reset_index(drop=True).reindex(at)
    added = added.rename(columns=lambda n: f"{n} ({_SUFFIX.sub('', name)})" if n in table else n)
    check_shape(name, len(table), table.shape[1] + added.shape[1])
    notes = [f"{name} was joined by {by}, which added {listing(added.columns)}."]
    if (at < 0).any():
        notes.append(f"{name} has no row for {by} {named(table, at < 0, keys)}.")
    if (unused := ~right.isin(left)).any():
        notes.append(
            f"{name} lists {by} {named(other, unused, keys.values())}, with no measurements."
        )
    table = pd.concat([table, added.set_axis(table.index)], axis=1)
    attrs["joined"] = attrs.get("joined", {}) | {key: list(keys) for key in added.columns}
    attrs["unmatched"] = [*attrs.get("unmatched", ()), *notes[1:]]
    attrs["notes"] = [*attrs["notes"], *(f"{name}: {n}" for n in other.attrs["notes"]), *notes]
    attrs["orders"] = other.attrs["orders"] | attrs["orders"]
    # A row that found no match has no label, which a word such as "none" must not fill.
    if (at >= 0).all():
        attrs["marks"] = other.attrs["marks"] | attrs["marks"]
    table.attrs = attrs
    return table
