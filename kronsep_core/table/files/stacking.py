"""Tables with like columns, one under the other, with a column that says which each row is from."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from kronsep_core.data import physical_units
from kronsep_core.data.cells import as_arrow, parse_numbers
from kronsep_core.data.levels import label
from kronsep_core.io.delimited import check_shape
from kronsep_core.table.labels import plain_name
from kronsep_core.table.reading.provenance import Provenance
from kronsep_core.text import count, listing

FILE, SHEET = "file", "sheet"

_SUFFIX = re.compile(r"(\.[A-Za-z]\w{0,6}){1,2}$")
_MOST_NOTES, _MOST_RUNS = 30, 1000


def short_name(path: str) -> str:
    """A file's name without the zip, the folders or the workbook that it is in."""
    return PurePosixPath(path).name


def stem(name: str) -> str:
    """A file's name without an ending such as .csv.gz."""
    return _SUFFIX.sub("", name)


def stated_units(table: pd.DataFrame) -> dict[str, str]:
    """Each column's unit of measurement, by the row under its header or else by its name."""
    # What stands in brackets counts even where it is no unit that Kronsep can convert.
    in_names = {
        name: physical_units.unit_in_name(name) or physical_units.in_brackets(name)
        for name in table.columns[:200]
    }
    return {name: unit for name, unit in in_names.items() if unit} | Provenance.of(table).units


def renamed(table: pd.DataFrame, names: Mapping[str, str]) -> pd.DataFrame:
    """The table with other names for some columns. A unit in an old name is remembered."""
    names = {old: new for old, new in names.items() if old in table and new not in table}
    if not names:
        return table
    record = replace(Provenance.of(table), units=stated_units(table))
    return record.with_names(names).attach(table.rename(columns=names))


def converted(table: pd.DataFrame, targets: Mapping[str, str]) -> pd.DataFrame:
    """The table with each column of `targets` in that unit, if it states another."""
    wanted = {plain_name(name): unit for name, unit in targets.items()}
    for name, unit in stated_units(table).items() if wanted else ():
        target = wanted.get(plain_name(name), unit)
        step = physical_units.conversion(unit, target)
        if step in (None, (1, 0)):
            continue
        record = Provenance.of(table)
        note = f"“{name}” was converted from {unit} to {target}."
        record = replace(record, notes=[*record.notes, note], units=record.units | {name: target})
        table = record.attach(table.assign(**{name: _scaled(table[name], *step)}))
    return table


def _scaled(column: pd.Series, scale: float, shift: float) -> pd.Series:
    def convert(x: pd.Series) -> pd.Series:
        # Rounding keeps 0.212 cm from becoming 2.1199999999999997 mm.
        return (x * scale + shift).round(12)

    if column.dtype.kind in "if":
        return convert(column)
    # Cells such as "<0.1" have kept the column as text. Their numbers are converted too.
    cells = column.astype("str").str.extract(r"^([<>≤≥]?=? ?)(.*)$").fillna("")
    numbers = convert(pd.Series(parse_numbers(as_arrow(cells[1])).values, column.index))
    return column.mask(numbers.notna(), cells[0] + numbers.map(label))


def stack(tables: Mapping[str, pd.DataFrame], noun: str = FILE) -> pd.DataFrame:
    """The tables under each other. A first column, called `noun`, tells them apart by name."""
    if len(tables) == 1:
        return next(iter(tables.values()))
    frames = _spelled_alike(list(tables.values()))
    names = list(dict.fromkeys(name for frame in frames for name in frame))
    sizes = list(map(len, frames))
    check_shape(f"The stack of {count(len(frames), noun)}", sum(sizes), len(names))
    stems = _stems(list(tables))
    labels = _differing(stems)
    column = f"{noun} name" if noun in map(plain_name, names) else noun
    columns = {column: pd.Series(np.repeat(labels, sizes), dtype="str")}
    columns |= {name: _stack_column(frames, name) for name in names}
    notes = [
        f"{count(len(frames), noun)} ({listing(map(short_name, tables), 3)}) were stacked, and "
        "their names made a column."
    ]
    for name in names:
        lacking = [short_name(n) for n, f in zip(tables, frames, strict=True) if name not in f]
        if lacking:
            notes.append(f"There is no column “{name}” in {listing(lacking)}.")
    record = _stacked_record(list(map(short_name, tables)), frames)
    record.notes[:0] = notes[:10]
    record.file_starts = " ".join(map(str, np.cumsum([0, *sizes[:-1]])))
    record.files = {"column": column, "stems": dict(zip(labels, stems, strict=True))}
    return record.attach(pd.DataFrame(columns))


def _spelled_alike(frames: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """The tables with "Width" and "width" under the spelling that comes first."""
    first: dict[str, str] = {}
    spellings = [{name: first.setdefault(plain_name(name), name) for name in f} for f in frames]
    if any(len(set(names.values())) < len(names) for names in spellings):
        return frames
    return [renamed(frame, names) for frame, names in zip(frames, spellings, strict=True)]


def _stems(paths: Sequence[str]) -> list[str]:
    """The files' names without their endings; with their folders, where names come twice."""
    for stems in ([stem(short_name(path)) for path in paths], list(map(stem, paths))):
        if len(set(stems)) == len(stems):
            return stems
    return list(paths)


def _differing(stems: Sequence[str]) -> list[str]:
    """Without the words that all start or end with: lake_2019_raw gives 2019."""
    # The separators are kept as words of their own, so a word goes together with its separator.
    words = [re.split(r"([_ /-])", text) for text in stems]
    while min(map(len, words)) > 2 and len({parts[0] for parts in words}) == 1:
        words = [parts[2:] for parts in words]
    while min(map(len, words)) > 2 and len({parts[-1] for parts in words}) == 1:
        words = [parts[:-2] for parts in words]
    short = list(map("".join, words))
    return short if all(short) and len(set(short)) == len(short) else list(stems)


def _stack_column(frames: Sequence[pd.DataFrame], name: str) -> pd.Series:
    """As numbers or dates where every file has them so, and else as text."""
    # Taken without the tables' records, which pandas would copy at every step.
    present = {i: pd.Series(f[name].array) for i, f in enumerate(frames) if name in f}
    filled = {i: part for i, part in present.items() if part.notna().any()}
    marks = {i: Provenance.of(frames[i]).marks.get(name) for i in filled}
    kinds = {part.dtype.kind.replace("i", "f") for part in filled.values()}
    words = {mark.casefold() for mark in marks.values() if mark}
    # A dose of "none" in one file and NA in another cannot both be NaN.
    if len(kinds) > 1 or (len(words) > 1 and words & {"none", "nil"}):
        for i, part in filled.items():
            filled[i] = part.map(label, na_action="ignore").astype("str").fillna(marks[i] or np.nan)
    starts = np.cumsum([0, *map(len, frames)])
    parts = [part.set_axis(part.index + starts[i]) for i, part in filled.items()]
    return (pd.concat(parts) if parts else pd.Series(dtype="str")).reindex(range(starts[-1]))


def _stacked_record(names: Sequence[str], frames: Sequence[pd.DataFrame]) -> Provenance:
    each = [Provenance.of(frame) for frame in frames]
    record = Provenance(row_names=each[0].row_names, notes=_stacked_notes(names, each))
    start, undetected = 0, dict[str, list[str]]()
    for name, frame, own in zip(names, frames, each, strict=True):
        record.marks |= own.marks
        record.non_labels |= own.non_labels
        record.orders |= own.orders
        record.units |= own.units
        for column, codes in own.codes.items():
            record.codes[column] = record.codes.get(column, {}) | codes
        record.uncomputed += [c for c in own.uncomputed if c not in record.uncomputed]
        # Files of one study share an encoding, so one doubt about it serves for all.
        is_asked = any(doubt["kind"] == "encoding" for doubt in record.doubts)
        record.doubts += [d for d in own.doubts if not (is_asked and d["kind"] == "encoding")]
        record.add_lines(own)
        record.lines += [(start + run[0], run[1], name) for run in own.lines]
        for column in own.not_detected:
            undetected.setdefault(column, []).extend(
                map(str, own.not_detected_rows(column) + start)
            )
        start += len(frame)
    record.not_detected = {column: " ".join(rows) for column, rows in undetected.items()}
    if len(record.lines) > _MOST_RUNS or not all(own.lines for own in each):
        record.lines = []
    return record


def _stacked_notes(names: Sequence[str], records: Sequence[Provenance]) -> list[str]:
    """Each note once, with the files that it is about unless it is about all."""
    files: dict[str, list[str]] = {}
    for name, record in zip(names, records, strict=True):
        for note in record.notes:
            files.setdefault(note, []).append(name)
    notes = [
        note if len(own) == len(names) or own[0] in note else f"{listing(own, 4)}: {note}"
        for note, own in files.items()
    ]
    if len(notes) > _MOST_NOTES:
        rest = f"{len(notes) - _MOST_NOTES:,} more notes show when a file is opened alone."
        return [*notes[:_MOST_NOTES], rest]
    return notes
