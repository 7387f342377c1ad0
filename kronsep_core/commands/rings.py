"""``kronsep rings``: find, date and measure the rings in profiles and images."""

from __future__ import annotations

import argparse
import json
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kronsep_core.commands.reading import add_reading_arguments, read_options
from kronsep_core.errors import KronsepError

if TYPE_CHECKING:
    import pandas as pd

    from kronsep_core.io.sources import Source
    from kronsep_core.wood.scans.scan import Scan
    from kronsep_core.wood.scans.units import DensityUnit, LengthUnit
    from kronsep_core.wood.series import Series
    from kronsep_core.wood.work import WoodWork

_DENSITY_UNITS: dict[str, DensityUnit] = {
    "ct": "CT number",
    "kg/m3": "kg/m³",
    "g/cm3": "g/cm³",
    "grey": "grey value",
}
_LENGTH_UNITS: dict[str, LengthUnit] = {"um": "µm", "mm": "mm", "cm": "cm", "m": "m"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="profiles, DICOM or TIFF images, zips or folders")
    add("--step-mm", type=float, metavar="X", help="the step, for files without distances")
    add("--pith-mm", type=pith, metavar="X|auto", help="split a bark-to-bark profile here")
    add("--last-year", type=int, metavar="Y", help="the year of the outermost ring")
    add("--rule", choices=("fraction", "steepest"), default="fraction", help="where limits go")
    add("--fraction", type=float, default=0.32, metavar="F", help="from peak to peak (0.32)")
    add("--json", action="store_true", help="print JSON")
    add("--out", metavar="FILE", help="write the ring table as .csv, or the widths as .rwl")

    add = parser.add_argument_group("profiles (detected unless given)").add_argument
    add("--reverse", action="store_true", help="the profiles run from bark to pith")
    add("--unit", choices=_DENSITY_UNITS, help="of the values; densities come out in kg/m3")
    add("--length-unit", choices=_LENGTH_UNITS, help="of the distances in the file")
    add("--column", metavar="NAME", help="the one column that holds densities")
    add("--equation", type=float, nargs=2, metavar=("A", "B"), help="density = A + B x CT number")
    add("--smoothing-mm", type=float, metavar="X", help="the smoothing for finding peaks")
    add("--join", action="store_true", help="they are overlapping scans of one strip, in order")
    add("--no-trim", action="store_true", help="keep what looks like air or bark at the ends")

    add = parser.add_argument_group("images").add_argument
    add("--image", choices=("auto", "strip", "disc"), default="auto", help="what they show")
    add("--stacking", choices=("auto", "together", "apart"), default="auto", help="of the files")
    add("--rows", type=int, default=25, metavar="N", help="central rows of a strip (25)")
    add("--slices", type=int, nargs=2, metavar=("FIRST", "LAST"), help="to average, from 1")
    add("--rays", type=angles, metavar="A,B", help="on a disc, in degrees clockwise from the top")
    add("--pith-pixel", type=float, nargs=2, metavar=("ROW", "COLUMN"), help="on a disc")
    add_reading_arguments(parser)


def pith(text: str) -> float | str:
    return text if text == "auto" else float(text)


def angles(text: str) -> list[int]:
    return [int(angle) % 360 for angle in text.split(",")]


def run(arguments: argparse.Namespace) -> None:
    from kronsep_core.wood.work import ring_table

    out = Path(arguments.out) if arguments.out else None
    if out and out.resolve() in (Path(file).resolve() for file in arguments.files):
        raise KronsepError(f"--out would overwrite {out}. Give another name.")
    if out and out.suffix.lower() in (".xlsx", ".xls", ".ods", ".json"):
        raise KronsepError(f"--out writes .csv or .rwl, not {out.suffix}. Give another name.")
    work, unread = _open(arguments)
    series, unmeasured = work.measure()
    if series:
        if out:
            _write(out, ring_table(series))
        _advise(work, series)
        if arguments.json:
            print(json.dumps({"radii": [_radius_json(s) for s in series]}, allow_nan=False))
        else:
            _print_tables(work, series)
    if problems := [*unread, *unmeasured]:
        kept = ["The results are those of the other profiles."] if series else []
        raise KronsepError("\n".join(problems + kept))
    if not series:
        raise KronsepError("These files hold no profile.")


def _note(sentence: str) -> None:
    print(sentence, file=sys.stderr)


def _open(arguments: argparse.Namespace) -> tuple[WoodWork, list[str]]:
    """The scans that can be used, and why the others cannot."""
    from kronsep_core.wood.corrections import Correction, Kind
    from kronsep_core.wood.files.images import ImageOptions
    from kronsep_core.wood.files.scans import ScanOptions, open_scans
    from kronsep_core.wood.rings import check_options, check_step
    from kronsep_core.wood.scans.strip import join
    from kronsep_core.wood.scans.units import Equation
    from kronsep_core.wood.work import WoodWork

    check_options(arguments.rule, arguments.fraction, arguments.smoothing_mm)
    if arguments.step_mm is not None:
        check_step(arguments.step_mm)
    if abs(arguments.last_year or 0) > 99_999 or arguments.rows < 1:
        raise KronsepError("--last-year takes a calendar year, and --rows at least 1.")
    options = ScanOptions(
        read_options(arguments),
        arguments.column,
        ImageOptions(arguments.image, arguments.stacking, arguments.rows, *arguments.slices or ()),
        arguments.step_mm,
    )
    opened = open_scans([s for file in arguments.files for s in _sources(Path(file))], options)
    scans, sentences = opened.relabel(opened.scans)
    for sentence in sentences:
        _note(sentence)
    scans = opened.each(scans, lambda scan: _in_units(scan, arguments))
    if arguments.join and opened.problems:
        scans = []  # A strip that lacks a part would be dated wrongly.
    elif arguments.join and len(scans) > 1:
        scans = [join(scans)]
    work = WoodWork(
        equation=Equation(*arguments.equation or ()),
        rule=arguments.rule,
        fraction=arguments.fraction,
        smoothing_mm=arguments.smoothing_mm,
        last_year=arguments.last_year,
    )
    work.add(opened.each(scans, lambda scan: _laid_out(scan, arguments)), twins=True)
    if arguments.no_trim:
        ends: dict[Kind, float] = {"start": -1e12, "end": 1e12}
        work.corrections = [
            Correction(scan.name, ray.angle, kind, at)
            for scan in work.scans
            for ray in scan.rays
            for kind, at in ends.items()
        ]
    return work, list(dict.fromkeys(map(str, opened.problems)))


def _sources(path: Path) -> list[Source]:
    from kronsep_core.io.sources import Source, check_size, is_clutter

    def source(file: Path, name: str) -> Source:
        def read() -> bytes:
            try:
                check_size(name, file.stat().st_size)
                return file.read_bytes()
            except OSError as error:
                raise KronsepError(f"{file} cannot be read: {error.strerror}.") from None

        return Source(name, read)

    if not path.is_dir():
        return [source(path, path.name)]
    root = path.resolve()
    files = {file.relative_to(root).as_posix(): file for file in sorted(root.rglob("*"))}
    kept = [n for n, file in files.items() if file.is_file() and not is_clutter(n)]
    if not kept:
        raise KronsepError(f"The folder {path} holds no files.")
    return [source(files[name], f"{root.name}/{name}") for name in kept]


def _in_units(scan: Scan, arguments: argparse.Namespace) -> Scan:
    """Apply the flags on units and the step. Distances in a file come before --step-mm."""
    from kronsep_core.wood.scans.units import MM_PER

    if arguments.unit:
        scan = replace(scan, unit=_DENSITY_UNITS[arguments.unit])
    step = arguments.step_mm
    if scan.step is None:
        raise KronsepError(f"{scan.name} has no distances. Give its step with --step-mm.")
    if arguments.length_unit and scan.step != step:
        return replace(scan, length_unit=_LENGTH_UNITS[arguments.length_unit])
    for unit, mm in MM_PER.items():
        if step and abs(scan.step * mm / step - 1) < 0.01:
            return replace(scan, length_unit=unit)
    if step:
        _note(f"{scan.name} has its own step, so --step-mm was not used for it.")
    return scan


def _laid_out(scan: Scan, arguments: argparse.Namespace) -> Scan:
    from kronsep_core.wood.scans import scan as scans

    if scan.layout == "disc":
        return _disc(scans.with_rays(scan, arguments.rays) if arguments.rays else scan, arguments)
    if arguments.pith_mm is not None:
        split = scans.with_layout(scan, "bark to bark")
        if arguments.pith_mm == "auto":
            return split
        return scans.without_bare_side(scans.with_pith(split, arguments.pith_mm))
    if arguments.reverse:
        return scans.with_layout(scan, "bark to pith")
    remedies = {"bark to bark": "--pith-mm auto, or the pith's place", "bark to pith": "--reverse"}
    if (layout := scans.guess_layout(scan)) != scan.layout:
        _note(
            f"Warning: {scan.name} was read as pith to bark, but looks as if it runs from "
            f"{layout}. If so, give {remedies[layout]}."
        )
    return scan


def _disc(scan: Scan, arguments: argparse.Namespace) -> Scan:
    if arguments.pith_pixel is None:
        return scan
    (row, column), (height, width) = arguments.pith_pixel, scan.values.shape
    if not (0 <= row <= height - 1 and 0 <= column <= width - 1):
        raise KronsepError(
            f"--pith-pixel lies outside {scan.name}, which has {height} rows and {width} columns."
        )
    return replace(scan, pith=(row, column))


def _advise(work: WoodWork, series: list[Series]) -> None:
    """Say on standard error what was assumed, converted or trimmed."""
    from kronsep_core.report.rings import sentences
    from kronsep_core.wood.methods import conversion_notes

    for scan in work.scans:
        _note(sentences.scan_summary(scan, [s for s in series if s.scan is scan]))
    for sentence in (*conversion_notes(work, series), sentences.rule_mismatch(work, series)):
        if sentence:
            _note(sentence)


def _radius_json(series: Series) -> dict[str, Any]:
    rings = series.rings
    table = rings.table.round(9).astype(object)
    return {
        "name": series.name,
        "peaks_mm": rings.peaks_mm.round(9).tolist(),
        "limits_mm": rings.limits_mm.round(9).tolist(),
        "rings": table.where(table.notna(), None).to_dict("records"),
    }


def _print_tables(work: WoodWork, series: list[Series]) -> None:
    from kronsep_core.report.rings import sentences
    from kronsep_core.wood.review import flags

    doubts = flags(work, series)
    for s in series:
        print(sentences.radius_caption(work, s))
        print(sentences.readable(s.rings.table).to_string(index=False, na_rep=""))
        for flag in doubts:
            if flag.radius == s.name:
                print(f"To check: {sentences.flag_sentence(flag)}")
        print()


def _write(path: Path, table: pd.DataFrame) -> None:
    from kronsep_core.io.export import csv_bytes
    from kronsep_core.wood.files.rwl import rwl_bytes, series_ids

    is_rwl = path.suffix.lower() == ".rwl"
    try:
        path.write_bytes(rwl_bytes(table) if is_rwl else csv_bytes(table))
    except OSError as error:
        raise KronsepError(f"{path} cannot be written: {error.strerror}.") from None
    for name, short in series_ids(list(table["radius"].unique())).items():
        if is_rwl and name != short:
            _note(f"{name} is called {short} in {path.name}.")
