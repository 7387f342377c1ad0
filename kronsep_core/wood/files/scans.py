"""Open any mix of profiles, images and zips. A bad file never stops the others."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from kronsep_core.data.levels import natural
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.io.export import csv_bytes
from kronsep_core.io.grid import Grid, ReadOptions, read_grid
from kronsep_core.io.sources import Source, check_size, unzip
from kronsep_core.limits import MAX_PROFILES
from kronsep_core.wood.files.images import ImageOptions, average, stacks
from kronsep_core.wood.files.profile_labels import LabelTable, read_labels
from kronsep_core.wood.files.profiles import read_profiles
from kronsep_core.wood.files.slices import Slice, is_image, list_slices
from kronsep_core.wood.scans.labels import PART, guess_labels, strip_suffix
from kronsep_core.wood.scans.scan import Scan
from kronsep_core.wood.scans.strip import join

EVERY_SHEET = "*"  # No sheet can have this name.


@dataclass(frozen=True)
class ScanOptions:
    """`column` names the densities in a file with other columns of numbers, and `step_mm` is for
    the scans that have no step of their own."""

    grid: ReadOptions = field(default_factory=ReadOptions)
    column: str | None = None
    images: ImageOptions = field(default_factory=ImageOptions)
    step_mm: float | None = None


@dataclass
class Opened:
    """The scans that could be read, each profile as pith to bark, and why others could not.

    `labels` are the tables that describe scans, and `sheets` those of any workbooks.
    """

    scans: list[Scan] = field(default_factory=list)
    problems: list[KronsepError] = field(default_factory=list)
    labels: list[LabelTable] = field(default_factory=list)
    sheets: tuple[str, ...] = ()

    @contextmanager
    def trying(self) -> Iterator[None]:
        try:
            yield
        except KronsepError as error:
            self.problems.append(error.with_traceback(None))

    def each(self, scans: list[Scan], change: Callable[[Scan], Scan]) -> list[Scan]:
        """These scans changed, without those that cannot be."""
        changed = []
        for scan in scans:
            with self.trying():
                changed.append(change(scan))
        return changed

    def relabel(self, scans: list[Scan]) -> tuple[list[Scan], list[str]]:
        """These scans as the tables describe them, and a sentence on each table."""
        sentences = []
        for table in self.labels:
            with self.trying():
                scans, sentence = table.apply(scans)
                sentences.append(sentence)
        return scans, sentences


def open_scans(
    sources: Iterable[Source],
    options: ScanOptions | None = None,
    progress: Callable[[float], None] = lambda done: None,
) -> Opened:
    """Read files into scans, with labels guessed from their names and overlapping parts joined."""
    options, opened = options or ScanOptions(), Opened()
    slices: list[Slice] = []
    files: list[Source] = []
    for source in sources:
        with opened.trying():
            content = source.read()
            check_size(source.name, len(content))
            files += unzip(source.name, content) or [source]
    for done, file in enumerate(files):
        progress(done / len(files) / 2)
        with opened.trying():
            _read(file, options, opened, slices)
    grouped = stacks(slices, options.images)
    for done, (name, stack) in enumerate(grouped):
        progress((1 + done / len(grouped)) / 2)
        with opened.trying():
            _check_room(opened, name)
            opened.scans.append(average(name, stack, options.images))
    opened.scans = [replace(s, step=options.step_mm) if s.step is None else s for s in opened.scans]
    opened.scans = _labelled(_joined(opened))
    return opened


def _read(source: Source, options: ScanOptions, opened: Opened, slices: list[Slice]) -> None:
    content = source.read()
    if is_image(source.name, content):
        slices += list_slices(source, content)
        return
    every = options.grid.sheet == EVERY_SHEET
    grid = read_grid(
        content, source.name, replace(options.grid, sheet=None) if every else options.grid
    )
    opened.sheets = tuple(dict.fromkeys((*opened.sheets, *grid.sheets)))
    if not (every and len(grid.sheets) > 1):
        _read_grid(grid, options.column, opened)
        return
    for sheet in grid.sheets:
        with opened.trying():
            own = read_grid(content, source.name, replace(options.grid, sheet=sheet))
            name = f"{strip_suffix(source.name)}_{sheet}"
            _read_grid(replace(own, name=name), options.column, opened)


def _read_grid(grid: Grid, column: str | None, opened: Opened) -> None:
    _check_room(opened, grid.name)
    if labels := read_labels(grid):
        opened.labels.append(labels)
    else:
        scans, problems = read_profiles(grid, column)
        opened.scans += scans
        opened.problems += problems


def _check_room(opened: Opened, name: str) -> None:
    if len(opened.scans) >= MAX_PROFILES:
        raise LimitError(f"{name} was not read: open at most {MAX_PROFILES:,} scans at once.")


def _joined(opened: Opened) -> list[Scan]:
    """Join the profiles whose names differ only in a part number, where they do overlap."""
    groups: dict[str | int, list[Scan]] = {}
    for i, scan in enumerate(opened.scans):
        is_part = PART.search(scan.name) and scan.layout != "disc" and scan.step is not None
        groups.setdefault(PART.sub("", scan.name) if is_part else i, []).append(scan)
    scans = []
    for parts in groups.values():
        if len(parts) > 1:
            parts.sort(key=lambda scan: natural(scan.name))
            try:
                parts = [join(parts)]
            except KronsepError as error:
                parts = [replace(part, notes=(*part.notes, str(error))) for part in parts]
        scans += parts
    return scans


def _labelled(scans: list[Scan]) -> list[Scan]:
    """Label the scans that their files did not, and keep saying so where data are simulated."""
    guesses = iter(guess_labels([scan.name for scan in scans if not scan.tree]))
    labelled = []
    for scan in scans:
        if not scan.tree:
            guess = next(guesses)
            rays = tuple(replace(r, direction=r.direction or guess.direction) for r in scan.rays)
            scan = replace(scan, tree=guess.tree, height=scan.height or guess.height, rays=rays)
        labelled.append(replace(scan, simulated="simulated" in scan.name.lower()))
    return labelled


def sample_files(scans: list[Scan]) -> bytes:
    """A zip with a CSV file for each simulated CT profile."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for scan in scans:
            distance = np.round(np.arange(scan.values.size) * scan.step_mm, 6)
            table = pd.DataFrame({"distance_mm": distance, "ct_number": scan.values})
            archive.writestr(f"{scan.name}_NS_simulated.csv", csv_bytes(table))
    return buffer.getvalue()
