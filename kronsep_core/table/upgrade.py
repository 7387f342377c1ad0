"""Carrying a table's choices over from release 0.1.0, whose reader got some files wrong.

What that reader did is frozen here, as far as it takes to tell what has changed. Only the
migration of project files calls this.
"""

import datetime
import io
import itertools
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from python_calamine import CalamineWorkbook

from kronsep_core.data.cells import are_ids, is_missing, missing_codes, parse_numbers
from kronsep_core.data.levels import encode, label
from kronsep_core.errors import KronsepError
from kronsep_core.io.code_pages import CODE_PAGES, likeliest
from kronsep_core.io.decoding import beyond_ascii
from kronsep_core.io.grid import Grid
from kronsep_core.io.headers import find_layout
from kronsep_core.io.sheets import is_workbook
from kronsep_core.table.guessing import guess_roles
from kronsep_core.table.reading.earlier_readers import follow_readers, note_changes
from kronsep_core.table.reading.instruments import read_table_grid
from kronsep_core.table.wide import split_names
from kronsep_core.table.work import TableWork
from kronsep_core.text import count, listing

_OLD_CODES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999)


def from_format_1(work: TableWork) -> None:
    """Point the choices at the table as it is read now, with a note on each corrected misread."""
    changes: list[str] = []
    with suppress(KronsepError):
        grid = read_table_grid(work.source.content, work.name, work.options)
        for step in (_encoding, _header, _times, _cells, _column_names):
            changes += step(work, grid)
    note_changes(work, changes)


def from_format_2(work: TableWork) -> None:
    """Keep the rules of release 0.2.0 for a table that today's rules would shape otherwise.

    That release cut a range filter before it binned, made a level of a code such as -999 in a
    binned column, found the key of a join in another way, and filled an empty label from the
    row above even in a joined column, or from one file into the next.
    """
    follow_readers(work)
    try:
        fills = work.shaping.unlabelled == "fill"
        if not (work.shaping.bins or fills or work.columns().record.joined):
            return
    except KronsepError:
        return
    today = _outcome(work)
    work.shaping.earlier_rules = True
    earlier = _outcome(work)
    work.shaping.earlier_rules = earlier is not None and earlier != today


def _outcome(work: TableWork) -> tuple[object, ...] | None:
    """What the choices make of the table, in a form that can be compared; None if they fail."""
    try:
        records = work.long()
    except KronsepError:
        return None
    factors = [(levels.labels, levels.codes.tobytes()) for levels in records.levels.values()]
    covariates = [x.to_numpy().tobytes() for x in records.covariates.values()]
    return records.y.tobytes(), *factors, *covariates


def _translate(work: TableWork, new: Callable[[str], str]) -> None:
    """Rewrite every name and label in the roles and the choices."""

    def walk(value: Any) -> Any:
        if is_dataclass(value) and not isinstance(value, type):
            return replace(value, **{f.name: walk(getattr(value, f.name)) for f in fields(value)})
        if isinstance(value, dict):
            return {new(key): walk(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(walk, value))
        return new(value) if isinstance(value, str) else value

    renamed = {new(name): own for name, own in work.shaping.renamed.items()}
    work.roles, work.shaping = walk(work.roles), replace(walk(work.shaping), renamed=renamed)


def _old_code_page(sample: bytes) -> str:
    from charset_normalizer import from_bytes

    western = sample.decode("cp1252", "replace")
    odd = r"[À-ÿ]{4}|\ufffd|[^\W\d_][^\x00-\x7fÀ-ÿšžœŠŽŒ\xa0’–—°µ·][^\W\d_]|[ƒ„†‡ˆ‹¤¦¨¬¯¸¥¹]"
    if not re.search(odd, western) and re.search("[A-Za-z]|[°µ]", western):
        return "cp1252"
    latin = len(re.findall(rb"[A-Za-z]", sample)) > sum(byte > 127 for byte in sample)
    pages = ["cp1250", "cp1252", "cp1254", "cp1257"] if latin else list(CODE_PAGES)
    best = from_bytes(sample, cp_isolation=pages).best()
    return best.encoding if best and best.encoding in CODE_PAGES else "cp1252"


def _encoding(work: TableWork, grid: Grid) -> Iterator[str]:
    content = work.source.content
    if work.options.encoding or is_workbook(content) or not (sample := beyond_ascii(content)):
        return
    old, new = _old_code_page(sample.replace(b"\n", b" ")), likeliest(sample)[0]
    if sample.decode(old, "replace") == sample.decode(new, "replace"):
        return
    cells = [
        cell.strip() for line in sample.split(b"\n") for cell in (line, *re.split(rb"[ _|]", line))
    ]
    words = {label(c.decode(old, "replace")): label(c.decode(new, "replace")) for c in cells}
    _translate(work, lambda text: words.get(text, text))
    yield f"Its text is taken for {CODE_PAGES[new]}, and no longer for {CODE_PAGES[old]}."


def _header(work: TableWork, grid: Grid) -> Iterator[str]:
    columns = work.columns()
    if work.roles.used <= set(columns.names):
        return
    numbered = {f"column {j}": name for j, name in enumerate(columns.frame, 1)}
    _translate(work, lambda text: text if text in columns.names else numbered.get(text, text))
    if work.roles.used <= set(columns.names):
        yield "Its columns have their names from the file, and its flags for bad values are heeded."
    else:
        work.roles, work.shaping.filters = guess_roles(columns), {}
        yield "Its header was found on another line, so the roles were guessed again. Check them."


def _times(work: TableWork, grid: Grid) -> Iterator[str]:
    if grid.sheet is None or not is_workbook(work.source.content):
        return
    book = CalamineWorkbook.from_filelike(io.BytesIO(work.source.content))
    cells = set(itertools.chain(*book.get_sheet_by_name(grid.sheet).to_python()))
    late = [c for c in cells if isinstance(c, datetime.datetime) and c.microsecond >= 500_000]
    lengths = [c for c in cells if isinstance(c, datetime.timedelta) and c.days]
    words = {str(c): label(c) for c in lengths}
    for cell in late:
        cut = cell.replace(microsecond=0)
        words[label(cut)] = label(cut + datetime.timedelta(seconds=1))
    _translate(work, lambda text: words.get(text, text))
    if late:
        yield "Its times are rounded to the second, where they were cut short."
    if lengths:
        yield "Its lengths of time are ordered and spaced by their hours."


def _cells(work: TableWork, grid: Grid) -> Iterator[str]:
    layout, used, coded = find_layout(grid), work.roles.used | set(work.shaping.filters), []
    for name, cells in zip(layout.names, grid.columns, strict=True):
        if name not in used:
            continue
        text = cells.take(layout.rows)
        numbers = parse_numbers(text)
        if numbers.bad.any() or are_ids(text):
            continue
        if name in work.roles.values:
            coded += numbers.values[
                missing_codes(numbers.values) & ~_old_codes(numbers.values)
            ].tolist()
        elif are_ids(text, name):
            _spell_out(work, name)
            yield f"In “{name}”, ids such as 1.10 are kept as written, and differ from 1.1."
        elif work.shaping.unlabelled != "ask":
            marks = set(text.filter(is_missing(text)).to_pylist())
            named = (
                work.columns().frame[name].dtype.kind == "O" or name in work.columns().record.marks
            )
            if named and (len(marks) > 1 or marks & {"-", "--", "---", "–", "—"}):
                yield f"In “{name}”, {listing(sorted(marks - {''}), last='or')} is a level."
    if coded:
        codes = listing(map(label, np.unique(coded)), last="or")
        yield f"The code {codes} ({count(len(coded), 'cell')}) is a missing value, and not data."


def _old_codes(values: np.ndarray) -> np.ndarray:
    coded = np.isin(values, _OLD_CODES) & (np.fmin.reduce(values, initial=np.inf) in _OLD_CODES)
    return coded & (values / 10 < np.fmin.reduce(values[~coded], initial=np.inf))


def _spell_out(work: TableWork, name: str) -> None:
    """Let each number in a filter or an order stand for all the ids that it was read from."""
    labels = work.columns().levels(name, is_unit=True).labels
    read_as = [label(x) for x in pd.to_numeric(pd.Series(labels), errors="coerce").astype(float)]
    rule = work.shaping.filters.get(name)
    for chosen in (rule.labels if rule else [], work.shaping.level_order.get(name, [])):
        pairs = list(zip(labels, read_as, strict=True))
        chosen[:] = [text for old in chosen for text, number in pairs if number == old] or chosen


def _column_names(work: TableWork, grid: Grid) -> Iterator[str]:
    roles, shaping, columns = work.roles, work.shaping, work.columns()
    if len(roles.values) < 2 or not shaping.split_names:
        return
    rows = columns.record.row_names
    old, new = (split_names(roles.values, row_names=rows, decimals=d) for d in (False, True))
    if old.labels == new.labels:
        return
    wanted = np.ones(len(roles.values), bool)
    for name, part in old.labels.items():
        name = f"{name} (from names)" if name in columns.names else name
        if (rule := shaping.filters.pop(name, None)) and rule.is_set:
            cells = pd.Series(part)
            wanted &= rule.in_range(cells) if rule.mode == "range" else rule.by_label(encode(cells))
    roles.values = list(itertools.compress(roles.values, wanted))
    new = columns.split_names(roles.values) if len(roles.values) > 1 else new
    if len(old.labels) == len(new.labels):
        pairs = [*zip(old.labels, new.labels, strict=True), (old.value, new.value)]
        shaping.renamed = {b: shaping.renamed[a] for a, b in pairs if a in shaping.renamed}
    yield (
        f"The names of its columns give {listing(new.labels)} with the numbers in them as levels, "
        f"where they gave {listing(old.labels)}."
    )
