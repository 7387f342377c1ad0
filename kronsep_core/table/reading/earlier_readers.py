"""Carry the choices of a project saved by 0.1.0 or 0.2.0 over to today's readers.

A project holds the uploaded files, and choices that name their columns and levels. Where a file is
read otherwise than it was then, those names have to follow. Only the migration calls this.
"""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from kronsep_core.data.levels import label
from kronsep_core.errors import KronsepError
from kronsep_core.io.compression import unpack
from kronsep_core.io.datasets import dataset_kind
from kronsep_core.io.sources import Source, unzip
from kronsep_core.table.guessing import guess_roles
from kronsep_core.table.to_grid import MissingCellsError
from kronsep_core.table.work import TableWork
from kronsep_core.text import listing

_CLOCK = re.compile(r"(\d+)(:\d\d:[\d.]+)")


def follow_readers(work: TableWork) -> None:
    """Change the choices so that they mean what they meant, with a note on each misread."""
    changes: list[str] = []
    with suppress(KronsepError):
        files = list(_dataset_files(work))
        kinds = {kind for kind, _ in files}
        # Row names were not read, and could change how several files are combined.
        if len(files) > 1 and kinds & {"R", "Parquet"}:
            work.options = replace(work.options, row_names=False)
        if kinds & {"SPSS", "Stata"}:
            _keep_numbers(work, files)
            changes += _follow_labels(work)
        if "R" in kinds:
            _follow_repeated_names(work)
        changes += _follow_header(work)
    note_changes(work, changes)


def note_changes(work: TableWork, changes: list[str]) -> None:
    """Say how a saved table is read otherwise, and keep every value if that leaves gaps."""
    if not changes:
        return
    try:
        work.build()
    except MissingCellsError:
        work.shaping.missing = "keep"
        changes.append("That leaves gaps, so every value is kept and the analyses allow for them.")
    except KronsepError:
        pass  # The Data page says what is in the way.
    work.notes += (f"This table is read otherwise than when it was saved. {' '.join(changes)}",)


def _dataset_files(work: TableWork) -> Iterator[tuple[str, bytes]]:
    for upload in work.sources:
        for source in unzip(upload.name, upload.content) or [Source.of("", upload.content)]:
            content = unpack(source.read(), upload.name)
            yield dataset_kind(content), content


def _named(work: TableWork) -> set[str]:
    """The columns that the choices depend on."""
    return work.roles.used | set(work.shaping.filters) | {work.shaping.nested_in}


def _keep_numbers(work: TableWork, files: list[tuple[str, bytes]]) -> None:
    """Dates that were read as plain numbers stay so where they are used: the data were right."""
    import pyreadstat

    frame = work.columns().frame
    used = [name for name in frame if name in _named(work) and frame[name].dtype.kind in "MO"]
    readers = {"SPSS": pyreadstat.read_sav, "Stata": pyreadstat.read_dta}
    kept = []
    for kind, content in files:
        if kind not in readers or not used:
            continue
        # The library's own choice of the formats that are dates is the one that those releases had.
        with suppress(pyreadstat.ReadstatError, ValueError, OverflowError):
            earlier, about = readers[kind](io.BytesIO(content), usecols=used)
            for name, column in earlier.items():
                is_number = column.infer_objects().dtype.kind in "if"
                if is_number and name not in about.variable_value_labels:
                    kept.append(str(name))
    if kept:
        work.options = replace(work.options, keep_numbers=tuple(dict.fromkeys(kept)))


def _earlier_label(text: str) -> str:
    """Lengths of time were cut to 24 hours, and Stata's 0.1 was 0.100000001490116."""
    clock = _CLOCK.fullmatch(text)
    if clock:
        return f"{int(clock[1]) % 24:02}{clock[2]}"
    try:
        return label(float(np.float32(text)))
    except ValueError:
        return text


def _shortest(number: float, values: set[float]) -> float:
    """0.1 for 0.100000001490116, if the table has that value."""
    short = float(str(np.float32(number)))
    return short if short in values and label(float(np.float32(short))) == label(number) else number


def _follow_labels(work: TableWork) -> Iterator[str]:
    frame, shaping = work.columns().frame, work.shaping
    responses = frame[[name for name in work.roles.values if name in frame]].select_dtypes(float)
    for codes in shaping.as_missing.values():
        codes[:] = [_shortest(code, set(responses.to_numpy().ravel())) for code in codes]
    for name in [name for name in frame if name in _named(work)]:
        values = frame[name].dropna().unique().tolist()
        rule = shaping.filters.get(name)
        if rule and frame[name].dtype.kind == "f":
            rule.low = rule.low and _shortest(rule.low, set(values))
            rule.high = rule.high and _shortest(rule.high, set(values))
        if name in work.roles.values and not rule:
            continue
        labels = list(map(label, values))
        now: dict[str, list[str]] = {}
        for text in labels:
            now.setdefault(_earlier_label(text), []).append(text)
        lists = [shaping.level_order.get(name, []), shaping.left_out.get(name, [])]
        for chosen in [*lists, rule.labels if rule else []]:
            chosen[:] = [text for old in chosen for text in now.get(old, [old])]
        if any(_CLOCK.fullmatch(text) and _earlier_label(text) != text for text in labels):
            yield f"In “{name}”, lengths of time of a day or more are levels of their own."


def _follow_repeated_names(work: TableWork) -> None:
    """Of the columns of an R data frame that share a name, only the last was read."""
    frame, roles, shaping = work.columns().frame, work.roles, work.shaping
    last = {}
    for name in frame:
        found = re.fullmatch(r"(.+) \(\d+\)", name)
        if found and found[1] in frame and name not in _named(work):
            last[found[1]] = name
    if not any(note.startswith("Several columns are") for note in work.columns().record.notes):
        return
    for role in ("within", "between", "values", "covariates"):
        setattr(roles, role, [last.get(name, name) for name in getattr(roles, role)])
    for role in ("unit", "named_by", "response"):
        setattr(roles, role, last.get(getattr(roles, role), getattr(roles, role)))
    for choice in ("filters", "level_order", "bins", "left_out", "as_missing", "conversions"):
        by_name = getattr(shaping, choice)
        setattr(shaping, choice, {last.get(name, name): x for name, x in by_name.items()})


def _follow_header(work: TableWork) -> Iterator[str]:
    columns = work.columns()
    lost = sorted(work.roles.used - set(columns.names))
    if columns.record.set_aside.get("settings") and not lost:
        yield "All its sessions are read, and none of the settings between them."
    # Names that come from the names of a wide table's columns are no columns themselves.
    elif lost and lost != [work.roles.named_by] and "titles" in columns.record.set_aside:
        work.roles, work.shaping.filters = guess_roles(columns), {}
        yield (
            f"Its header was found on another line, without {listing(lost)}, so the roles were "
            "guessed again. Check them."
        )
