"""``kronsep rings``: find, date and measure the rings in profiles, images and ring widths."""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kronsep_core.commands.reading import add_reading_arguments
from kronsep_core.errors import KronsepError
from kronsep_core.text import count

if TYPE_CHECKING:
    from kronsep_core.wood.workspace.chronology import ChronologyMeasure
    from kronsep_core.wood.workspace.radius_rings import RingSeries
    from kronsep_core.wood.workspace.work import WoodWork

_DENSITY_UNITS = {
    "ct": "CT number",
    "kg/m3": "kg/m³",
    "g/cm3": "g/cm³",
    "lb/ft3": "lb/ft³",
    "grey": "grey value",
}
_LENGTH_UNITS = {"um": "µm", "mm": "mm", "cm": "cm", "m": "m", "in": "in"}
_CHRONOLOGY_MEASURES: dict[str, ChronologyMeasure] = {
    "width": "width_mm",
    "max-density": "max_density",
}
_REMEDIES = {"inverted": " Try {}.", "direction": " Try --reverse, or {}."}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "files",
        nargs="+",
        metavar="FILE",
        help="profiles; images (DICOM, TIFF, PNG, JPEG, NRRD, MetaImage, NIfTI); ring widths "
        "(Tucson, Heidelberg, CooRecorder, WinDENDRO, tables by year); zips, folders or patterns "
        "like *.tif",
    )
    add("--step-mm", type=float, metavar="X", help="the step, for files without distances")
    add("--width-unit", type=float, metavar="MM", help="of a table of whole-number widths: 0.01")
    add("--pith-mm", type=pith, metavar="X|auto", help="split a bark-to-bark profile here")
    add("--rule", choices=("fraction", "steepest"), help="where limits go (fraction)")
    add("--fraction", type=float, metavar="F", help="from peak to peak (0.32)")
    add("--json", action="store_true", help="print JSON")
    add("--out", metavar="FILE", help="write the ring table as .csv, or the widths as .rwl")

    add = parser.add_argument_group("dating").add_argument
    add("--last-year", type=int, metavar="Y", help="the year of the outermost ring")
    add("--crossdate", action="store_true", help="apply the confident proposals, and list them")
    add("--reference", action="append", metavar="FILE", help="dated ring widths to compare with")
    add(
        "--reference-series", metavar="NAME", help="of a file with several chronologies (the first)"
    )
    add("--pith-offset-mm", type=float, metavar="X", help="from the pith to the first ring")

    add = parser.add_argument_group("chronology").add_argument
    add("--chronology", metavar="OUT", help="write the standard one as .crn, or both as .csv")
    add("--chronology-of", choices=_CHRONOLOGY_MEASURES, help="what it is made of (width)")
    add("--detrend", choices=("spline", "exponential", "mean"), help="the growth curve (spline)")
    add("--wavelength", type=int, metavar="YEARS", help="of the spline (67%% of each radius)")

    add = parser.add_argument_group("profiles (detected unless given)").add_argument
    add("--reverse", action="store_true", help="the profiles run from bark to pith")
    add("--unit", choices=_DENSITY_UNITS, help="of the values; densities come out in kg/m3")
    add("--length-unit", choices=_LENGTH_UNITS, help="of the distances in the file")
    add("--column", metavar="NAME", help="the one column that holds densities")
    add("--equation", type=float, nargs=2, metavar=("A", "B"), help="density = A + B x CT number")
    add("--smoothing-mm", type=float, metavar="X", help="the smoothing for finding peaks")
    add("--invert", action="store_true", help="latewood is dark: it has the low values")
    add("--join", action="store_true", help="they are overlapping scans of one strip, in order")
    add("--no-trim", action="store_true", help="keep what looks like air or bark at the ends")
    add("--keep-cracks", action="store_true", help="count what looks like a crack as wood")

    add = parser.add_argument_group("images").add_argument
    add("--image", choices=("auto", "strip", "disc"), default="auto", help="what they show")
    add("--stacking", choices=("auto", "together", "apart"), default="auto", help="of the files")
    add("--rows", type=int, default=25, metavar="N", help="the width of a strip or path (25)")
    add("--slices", type=int, nargs=2, metavar=("FIRST", "LAST"), help="to average, from 1")
    add("--channel", type=int, default=1, metavar="N", help="of an image with several (1)")
    add(
        "--path",
        type=pixel,
        nargs="+",
        action="append",
        metavar="ROW,COLUMN",
        help="read along these pixels, from the pith; give it once for each core",
    )
    add("--no-tilt", action="store_true", help="measure along the strip, however its rings lean")
    add("--rays", type=angles, metavar="A,B", help="on a disc, in degrees clockwise from the top")
    add("--pith-pixel", type=float, nargs=2, metavar=("ROW", "COLUMN"), help="on a disc")
    add_reading_arguments(parser)


def pith(text: str) -> float | str:
    return text if text == "auto" else float(text)


def angles(text: str) -> list[int]:
    return [int(angle) % 360 for angle in text.split(",")]


def pixel(text: str) -> tuple[float, float]:
    row, column = map(float, text.split(","))
    return row, column


def run(arguments: argparse.Namespace) -> None:
    from kronsep_core.commands.wood import expand, open_work
    from kronsep_core.wood.workspace.radius_dating import apply_confident

    paths, out = expand(arguments.files), Path(arguments.out) if arguments.out else None
    _check_outputs(arguments, paths + expand(arguments.reference or []))
    arguments.unit = _DENSITY_UNITS.get(arguments.unit)
    arguments.length_unit = _LENGTH_UNITS.get(arguments.length_unit)
    work, notes, unread = open_work(paths, arguments)
    applied = apply_confident(work) if arguments.crossdate else []
    if arguments.crossdate:
        notes.append(f"Cross-dating made {count(len(applied), 'correction')}.")
    series, unmeasured = work.measure()
    problems = [*unread, *unmeasured]
    if series:
        notes += _write(out, series) if out else []
        more = {}
        if arguments.chronology:
            try:
                more["chronology"] = _write_chronology(work, arguments, notes)
            except KronsepError as error:
                raise KronsepError("\n".join([*problems, str(error)])) from None
        _report(work, series, notes, applied, problems, more, as_json=arguments.json)
    if problems:
        kept = ["The results are those of the other files."] if series else []
        raise KronsepError("\n".join(problems + kept))
    if not series:
        raise KronsepError(" ".join(["These files hold no profile and no tree's widths.", *notes]))


def _check_outputs(arguments: argparse.Namespace, inputs: list[Path]) -> None:
    """Refuse, before any work is done, a file that cannot be written as it was asked for."""
    taken = [path.resolve() for path in inputs]
    for flag, name in (("--out", arguments.out), ("--chronology", arguments.chronology)):
        if name and Path(name).resolve() in taken:
            raise KronsepError(f"{flag} would overwrite {name}. Give another name.")
        if name:
            taken.append(Path(name).resolve())
    suffix = Path(arguments.out or "").suffix
    if suffix.lower() in (".xlsx", ".xls", ".ods", ".json"):
        raise KronsepError(f"--out writes .csv or .rwl, not {suffix}. Give another name.")
    if not arguments.chronology:
        if arguments.chronology_of or arguments.detrend or arguments.wavelength is not None:
            raise KronsepError("--chronology-of, --detrend and --wavelength need --chronology OUT.")
    elif Path(arguments.chronology).suffix.lower() not in (".crn", ".csv"):
        raise KronsepError("--chronology writes .crn or .csv. Give a name that ends so.")
    if arguments.wavelength is not None and arguments.detrend not in (None, "spline"):
        raise KronsepError("Only a spline has a wavelength. Leave out --wavelength or --detrend.")


def _write_chronology(
    work: WoodWork, arguments: argparse.Namespace, notes: list[str]
) -> dict[str, Any]:
    """Write the chronology, add its findings to `notes`, and return its figures for the JSON."""
    from kronsep_core.report.rings.chronology import verdict
    from kronsep_core.wood.workspace import chronology

    path, measure = (
        Path(arguments.chronology),
        _CHRONOLOGY_MEASURES[arguments.chronology_of or "width"],
    )
    options = chronology.ChronologyOptions(
        measure, arguments.detrend or "spline", arguments.wavelength
    )
    site = chronology.site_chronology(work, options)
    is_crn = path.suffix.lower() == ".crn"
    _save(path, chronology.crn_file(site, path.stem) if is_crn else chronology.csv_file(site))
    notes += [*verdict(site, chronology.dating_caution(work))[0], *site.notes]
    return chronology.summary(site)


def _save(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        raise KronsepError(f"{path} cannot be written: {error.strerror}.") from None


def _report(
    work: WoodWork,
    series: list[RingSeries],
    notes: list[str],
    applied: list[str],
    problems: list[str],
    more: dict[str, Any],
    *,
    as_json: bool,
) -> None:
    """Print the rings, and say on standard error what was assumed, converted or trimmed.

    `applied` has a line for each correction that cross-dating made, and `more` has further
    entries for the JSON.
    """
    from kronsep_core.report.rings import dating, sentences
    from kronsep_core.wood.workspace.method_notes import conversion_notes
    from kronsep_core.wood.workspace.radius_dating import date_radii, summary
    from kronsep_core.wood.workspace.review import flags

    dated = date_radii(work, series, whole=True)
    doubts, scanned = flags(work, series), [s for s in series if not s.imported]
    mismatch = sentences.rule_mismatch(work, scanned)
    notes = [*notes, *conversion_notes(work, scanned), *filter(None, [mismatch])]
    notes += [sentences.verdict(series, doubts), dating.verdict(dated)[0]]
    sure = sum(fix.fault.confident for fix in dated.fixes) + len(dated.datable)
    if sure:
        notes.append(f"--crossdate would apply {count(sure, 'confident proposal')}.")
    read = {
        scan: sentences.scan_summary(scan, [s for s in scanned if s.scan is scan])
        for scan in work.scans
    } | {m.scan: " ".join(m.scan.notes) for m in work.imported}
    said = {s.name: [sentences.radius_caption(work, s)] for s in series}
    names = {(s.scan.name, s.ray.angle): s.name for s in series}
    for made, line in zip((c for c in work.corrections if c.dated), applied, strict=True):
        said[names[made.scan, made.angle]].append(f"Cross-dated {line}")
    inverted = {s.name for s in series if s.scan.inverted}
    for flag in doubts:
        invert = "without --invert" if flag.radius in inverted else "--invert"
        remedy = _REMEDIES.get(flag.kind, "").format(invert)
        said[flag.radius].append(f"To check: {sentences.flag_sentence(flag)}{remedy}")
    for s in [] if mismatch else scanned:
        said[s.name] += filter(None, [sentences.rule_mismatch(work, [s])])
    for sentence in dict.fromkeys(filter(None, (*read.values(), *notes))):
        print(sentence, file=sys.stderr)
    if as_json:
        radii = [_radius_json(s, [*said[s.name], read[s.scan], *notes]) for s in series]
        rest = {"dating": summary(dated), "notes": notes, "problems": problems}
        print(json.dumps({"radii": radii, **rest, **more}, allow_nan=False))
        return
    for s in series:
        table = sentences.readable(s.rings.table).to_string(index=False, na_rep="")
        print(said[s.name][0], table, *said[s.name][1:], sep="\n", end="\n\n")
    if dated.table["r"].notna().any():
        print(dating.statistics_table(dated).to_string(index=False, na_rep=""))


def _radius_json(series: RingSeries, notes: list[str]) -> dict[str, Any]:
    rings = series.rings
    more = {name: x for name, x in series.columns.items() if name not in rings.table}
    table = rings.table.assign(**more).round(9).astype(object)
    return {
        "name": series.name,
        "peaks_mm": [] if series.imported else rings.peaks_mm.round(9).tolist(),
        "limits_mm": rings.limits_mm.round(9).tolist(),
        "rings": table.where(table.notna(), None).to_dict("records"),
        "notes": [note for note in notes if note],
    }


def _write(path: Path, series: list[RingSeries]) -> list[str]:
    """Write the rings, and return a sentence on each name that the file cannot hold."""
    from kronsep_core.io.export import csv_bytes
    from kronsep_core.wood.formats.widths import tucson
    from kronsep_core.wood.workspace.radius_rings import ring_table

    is_rwl, table = path.suffix.lower() == ".rwl", ring_table(series)
    _save(path, tucson.write(table) if is_rwl else csv_bytes(table))
    ids = tucson.series_ids(table) if is_rwl else {}
    return [f"{name} is called {x} in {path.name}." for name, x in ids.items() if name != x]
