"""Open any mix of profiles, images and zips. A bad file never stops the others."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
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
from kronsep_core.text import listing
from kronsep_core.wood.base.density_units import MM_PER
from kronsep_core.wood.base.labels import PART, guess_labels, strip_suffix
from kronsep_core.wood.base.width_series import WidthSeries
from kronsep_core.wood.formats.images import dicom, photos, tiff, volumes
from kronsep_core.wood.formats.images.averaging import ImageOptions, average
from kronsep_core.wood.formats.images.slices import NoImageError, Slice, decoding
from kronsep_core.wood.formats.images.stacks import stacks
from kronsep_core.wood.formats.profiles.reading import read_profiles
from kronsep_core.wood.formats.profiles.scan_labels import LabelTable, read_labels
from kronsep_core.wood.formats.widths.reading import is_ring_widths, read_widths, widths_in_grid
from kronsep_core.wood.scans.scan import Scan
from kronsep_core.wood.scans.strip import join

EVERY_SHEET = "*"  # No sheet can have this name.
MAX_KEPT_PIXELS = 100_000_000  # of the images behind the profiles of one upload

_IMAGES = (
    *(".dcm", ".dicom", ".ima", ".tif", ".tiff", ".png", ".jpg", ".jpeg"),
    *(".nrrd", ".nhdr", ".mha", ".mhd", ".nii", ".nii.gz"),
)
_OTHER_IMAGES = (".bmp", ".gif", ".webp", ".heic", ".jp2", ".psd", ".czi", ".nd2", ".vgi", ".txm")


@dataclass(frozen=True)
class ScanOptions:
    """What the user says about the files of an upload.

    `column` names the densities in a file with other columns of numbers. `step_mm` is for scans
    that have no step of their own, and `width_unit_mm` for tables of widths in whole numbers.
    """

    grid: ReadOptions = field(default_factory=ReadOptions)
    column: str | None = None
    images: ImageOptions = field(default_factory=ImageOptions)
    step_mm: float | None = None
    width_unit_mm: float | None = None


@dataclass
class Opened:
    """The scans that could be read, each profile as pith to bark, and why others could not.

    `widths` are rings that were measured elsewhere, `labels` the tables that describe scans, and
    `sheets` those of any workbooks. `notes` tell of files that were passed over, and of options
    that applied to no file.
    """

    scans: list[Scan] = field(default_factory=list)
    problems: list[KronsepError] = field(default_factory=list)
    widths: list[WidthSeries] = field(default_factory=list)
    labels: list[LabelTable] = field(default_factory=list)
    sheets: tuple[str, ...] = ()
    notes: list[str] = field(default_factory=list)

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
    files, data = _with_data_files(files, opened)
    tables, passed = 0, list[NoImageError]()
    for done, file in enumerate(files):
        progress(done / len(files) / 2)
        with opened.trying():
            content = file.read()
            try:
                found = _list_slices(file, content, data.get(file.name))
            except NoImageError as error:
                passed.append(error)
                continue
            slices += found
            if not found and is_ring_widths(file.name, content):
                opened.widths += read_widths(file.name, content, options.width_unit_mm)
            elif not found:
                tables += 1
                _read_table(file, content, options, opened)
    _read_images(slices, options, opened, lambda done: progress((1 + done) / 2))
    if opened.scans or opened.widths:
        opened.notes += [f"{error} It was passed over." for error in passed[:5]]
    else:
        opened.problems += passed
    if opened.scans or opened.widths:
        opened.notes += _unused(options, tables, slices, opened.scans)
    opened.scans = [_stepped(replace(s, skip_cracks=True), options.step_mm) for s in opened.scans]
    opened.scans = _labelled(_joined(opened))
    return opened


def _with_data_files(files: list[Source], opened: Opened) -> tuple[list[Source], dict[str, Source]]:
    """The files to read, and for each header among them the file that holds its pixels."""
    named, data = {file.name.casefold(): file for file in files}, {}
    for file in files:
        if file.name.lower().endswith((".mhd", ".nhdr")):
            with opened.trying():
                wanted = volumes.data_file(file.name, file.read()) or ""
                if wanted.casefold() in named:
                    data[file.name] = named[wanted.casefold()]
    used = {file.name for file in data.values()}
    return [file for file in files if file.name not in used], data


def _list_slices(source: Source, content: bytes, data: Source | None) -> list[Slice]:
    """The slices of an image, which is known by its content; none for any other file."""
    name = source.name.lower()
    with decoding(source.name):
        if dicom.is_dicom(content):
            slices = dicom.list_slices(source, content)
        elif content.startswith(tiff.MARKS):
            slices = tiff.list_slices(source, content)
        elif content.startswith(photos.MARKS):
            slices = photos.list_slices(source, content)
        elif volumes.is_volume(content):
            slices = volumes.list_slices(source, content, data)
        elif name.endswith(_IMAGES):
            slices = dicom.list_slices(source, content)  # Old DICOM files have no mark at all.
        else:
            _refuse_other_images(source.name, content)
            return []
    if not slices or min(min(s.shape) for s in slices) < 1:
        raise KronsepError(f"{source.name} holds no image. Export the scan again.")
    return slices


def _refuse_other_images(name: str, content: bytes) -> None:
    if name.lower().endswith(_OTHER_IMAGES):
        raise KronsepError(
            f"{name} is in an image format that is not read. Save it as TIFF or PNG."
        )
    is_text = not content[:4096].translate(None, b"\t\n\r" + bytes(range(32, 127)))
    is_table = is_text and b"\n" in content[:4096] and any(map(content[:4096].count, b"0123456789"))
    if name.lower().endswith((".raw", ".zraw", ".raw.gz", ".img", ".vol")) and not is_table:
        raise KronsepError(
            f"{name} holds bare pixels, without their size. Open it together with its header, "
            f"such as {strip_suffix(name)}.mhd or .nhdr, or save the image as TIFF."
        )


def _read_images(
    slices: list[Slice], options: ScanOptions, opened: Opened, progress: Callable[[float], None]
) -> None:
    grouped, kept = stacks(slices, options.images.stacking), 0
    for done, stack in enumerate(grouped):
        progress(done / len(grouped))
        with opened.trying():
            _check_room(opened, stack.name)
            scans = average(stack, options.images, options.step_mm)
            kept += scans[0].picture.pixels.size if scans[0].picture else 0
            if scans[0].picture and kept > MAX_KEPT_PIXELS:
                note = "Its image was not kept. To draw a path on it, open fewer images at once."
                scans = [replace(s, picture=None, notes=(*s.notes, note)) for s in scans]
            opened.scans += scans


def _unused(options: ScanOptions, tables: int, slices: list[Slice], scans: list[Scan]) -> list[str]:
    """A sentence on the options that were given and applied to no file."""
    images, usual, grid = options.images, ImageOptions(), options.grid
    for_tables = {
        "column": options.column,
        "sheet": grid.sheet,
        "decimal mark": grid.decimal,
        "encoding": grid.encoding,
    }
    for_images = {
        "kind of image": images.kind != usual.kind,
        "stacking": images.stacking != usual.stacking,
        "range of slices": (images.first_slice, images.last_slice) != (1, None),
        "channel": images.channel != usual.channel,
        "path": images.paths,
    }
    for_strips = {"number of rows": images.rows != usual.rows, "tilt": not images.tilt}
    unmet: list[tuple[bool, Mapping[str, object], str]] = [
        (not scans, {"step": options.step_mm}, "ring widths have none"),
        (not tables, for_tables, "no file is a table"),
        (not slices, for_images, "no file is an image"),
        (not any(s.picture for s in scans), for_strips, "no image shows a strip"),
        (
            bool(images.paths and slices),
            {"kind of image": images.kind == "disc"},
            "a path was given",
        ),
    ]
    sentences = []
    for lacking, given, reason in unmet:
        names = [name for name, value in given.items() if value]
        if lacking and names:
            sentences.append(f"The choice of {listing(names)} was not used, since {reason}.")
    return sentences


def _stepped(scan: Scan, step_mm: float | None) -> Scan:
    """Give `step_mm` to a scan without a step. It also settles the unit of unnamed distances."""
    if step_mm is None or scan.step is None:
        return scan if step_mm is None else replace(scan, step=step_mm)
    for unit in (scan.length_unit, *MM_PER):
        if abs(scan.step * MM_PER[unit] / step_mm - 1) < 0.01:
            note = f"Its distances were taken to be in {unit}, to fit the step that was given."
            notes = scan.notes if unit == scan.length_unit else (*scan.notes, note)
            return replace(scan, length_unit=unit, step_doubt="", notes=notes)
    note = (
        f"It has its own step, {scan.step:.6g} {scan.length_unit}, so the step that was given "
        f"({step_mm:g} mm) was not used for it."
    )
    return replace(scan, notes=(*scan.notes, note))


def _read_table(source: Source, content: bytes, options: ScanOptions, opened: Opened) -> None:
    every = options.grid.sheet == EVERY_SHEET
    grid = read_grid(
        content, source.name, replace(options.grid, sheet=None) if every else options.grid
    )
    opened.sheets = tuple(dict.fromkeys((*opened.sheets, *grid.sheets)))
    if not (every and len(grid.sheets) > 1):
        _read_grid(grid, options, opened)
        return
    for sheet in grid.sheets:
        with opened.trying():
            own = read_grid(content, source.name, replace(options.grid, sheet=sheet))
            name = f"{strip_suffix(source.name)}_{sheet}"
            _read_grid(replace(own, name=name), options, opened)


def _read_grid(grid: Grid, options: ScanOptions, opened: Opened) -> None:
    """A table holds ring widths, the labels of scans, or density profiles."""
    _check_room(opened, grid.name)
    widths = widths_in_grid(grid, options.width_unit_mm)
    if widths:
        opened.widths += widths
        return
    labels = read_labels(grid)
    if labels:
        opened.labels.append(labels)
        return
    scans, problems = read_profiles(grid, options.column)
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
