"""Open the files of ``kronsep rings`` as its options say, and tell which options did nothing."""

import glob
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from kronsep_core.commands.reading import read_options
from kronsep_core.errors import KronsepError
from kronsep_core.io.sources import Source, check_size, is_clutter
from kronsep_core.text import listing
from kronsep_core.wood.base.density_units import Equation
from kronsep_core.wood.detect.rings import DEFAULT_FRACTION, check_options, check_step
from kronsep_core.wood.formats.images.averaging import ImageOptions
from kronsep_core.wood.formats.images.volumes import companions
from kronsep_core.wood.formats.opening import ScanOptions, open_scans
from kronsep_core.wood.formats.widths.reading import read_widths
from kronsep_core.wood.scans import scan as layouts
from kronsep_core.wood.scans.scan import Scan
from kronsep_core.wood.scans.strip import join
from kronsep_core.wood.workspace.corrections import FAR, Correction, Kind
from kronsep_core.wood.workspace.work import WoodWork

_REMEDIES = {"bark to bark": "--pith-mm auto, or the pith's place", "bark to pith": "--reverse"}


def expand(names: list[str]) -> list[Path]:
    """These files and folders, with patterns expanded, which some shells leave undone."""
    paths: list[Path] = []
    for name in names:
        found = [name]
        if glob.has_magic(name) and not Path(name).exists():
            found = sorted(glob.glob(name, recursive=True))
        if not found:
            raise KronsepError(f"No file matches {name}. Check the folder and the pattern.")
        paths += map(Path, found)
    return paths


def open_work(paths: list[Path], arguments: Namespace) -> tuple[WoodWork, list[str], list[str]]:
    """The wood that can be used, notes on the whole of it, and why the rest cannot."""
    equation, work = Equation(*arguments.equation or ()), _settings(arguments)
    references = [
        series
        for path in expand(arguments.reference or [])
        for file in _sources(path)
        for series in read_widths(file.name, file.read(), arguments.width_unit)
    ]
    undated = [s.name for s in references if s.last_year is None]
    if undated:
        raise KronsepError(f"A reference needs dated rings, so {listing(undated)} cannot be one.")
    work.add_reference(references)
    paths = paths + [x for path in paths for x in companions(path) if x not in paths]
    opened = open_scans([s for path in paths for s in _sources(path)], _options(arguments))
    scans, notes = opened.relabel(opened.scans)
    scans = opened.each(scans, lambda scan: _in_units(scan, arguments))
    n_scans = len(scans)
    if arguments.join and opened.problems:
        scans = []  # A strip that lacks a part would be dated wrongly.
    elif arguments.join and len(scans) > 1:
        scans = [join(scans)]
    work.add(opened.each(scans, lambda scan: _laid_out(scan, arguments)), twins=True)
    work.set_equation(work.scans, equation)
    work.add_widths(opened.widths, twins=True)
    notes += _choose_version(work, arguments.reference_series)
    given_as_data = {s.name for s in opened.widths if s.chronology}
    for reference in work.reference:
        if reference.name in given_as_data:
            notes.append(f"{reference.name} is a chronology, so it is a reference.")
        notes += reference.notes
    if arguments.pith_offset_mm is not None:
        for name in work.names:
            work.set_pith_offset(name, arguments.pith_offset_mm)
    if arguments.no_trim:
        ends: dict[Kind, float] = {"start": -FAR, "end": FAR}
        work.corrections = [
            Correction(scan.name, ray.angle, kind, at)
            for scan in work.scans
            for ray in scan.rays
            for kind, at in ends.items()
        ]
    notes += [*opened.notes, *([] if work.is_empty else _unused(work, n_scans, arguments))]
    return work, notes, list(dict.fromkeys(map(str, opened.problems)))


def _choose_version(work: WoodWork, name: str | None) -> list[str]:
    """Use the chronology of this name from a file with several, and tell of those not used."""
    if name is not None:
        chosen = [s for s in work.versions if s.name == name]
        if not chosen and name not in (s.name for s in work.reference if s.chronology):
            names = listing(s.name for s in work.versions or work.reference if s.chronology)
            raise KronsepError(
                f"No reference chronology is called {name}. There is {names or 'none'}."
            )
        for version in chosen:
            work.choose_version(version)
    used = [s.name for s in work.versions if s in work.reference]
    others = [s.name for s in work.versions if s not in work.reference]
    if not others:
        return []
    choices = listing(others, last="or")
    return [f"The reference is {listing(used)}. --reference-series can choose {choices}."]


def _settings(arguments: Namespace) -> WoodWork:
    work = WoodWork(
        rule=arguments.rule or "fraction",
        fraction=DEFAULT_FRACTION if arguments.fraction is None else arguments.fraction,
        smoothing_mm=arguments.smoothing_mm,
        last_year=arguments.last_year,
    )
    check_options(work.rule, work.fraction, work.smoothing_mm)
    if arguments.step_mm is not None:
        check_step(arguments.step_mm)
    if arguments.width_unit is not None and not 0 < arguments.width_unit <= 1000:
        raise KronsepError("--width-unit takes the length of the unit in mm, such as 0.01.")
    if abs(arguments.last_year or 0) > 99_999 or arguments.rows < 1:
        raise KronsepError("--last-year takes a calendar year, and --rows at least 1.")
    if not 0 <= (arguments.pith_offset_mm or 0) <= 10_000:
        raise KronsepError("--pith-offset-mm takes a distance from 0 to 10,000 mm.")
    return work


def _options(arguments: Namespace) -> ScanOptions:
    images = replace(
        ImageOptions(arguments.image, arguments.stacking, arguments.rows, *arguments.slices or ()),
        paths=tuple(map(tuple, arguments.path or ())),
        tilt=not arguments.no_tilt,
        channel=arguments.channel,
    )
    return ScanOptions(
        read_options(arguments), arguments.column, images, arguments.step_mm, arguments.width_unit
    )


def _sources(path: Path) -> list[Source]:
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


def _noted(scan: Scan, note: str) -> Scan:
    return replace(scan, notes=(*scan.notes, note))


def _in_units(scan: Scan, arguments: Namespace) -> Scan:
    if scan.step is None:
        raise KronsepError(f"{scan.name} has no distances. Give its step with --step-mm.")
    scan = layouts.with_inverted(scan, True) if arguments.invert else scan
    scan = replace(
        scan,
        unit=arguments.unit or scan.unit,
        skip_cracks=scan.skip_cracks and not arguments.keep_cracks,
    )
    if arguments.length_unit is None:
        return scan
    if scan.step == arguments.step_mm and arguments.length_unit != scan.length_unit:
        return _noted(scan, "--length-unit was not used for it, since --step-mm is in mm.")
    return replace(scan, length_unit=arguments.length_unit, step_doubt="")


def _laid_out(scan: Scan, arguments: Namespace) -> Scan:
    if scan.layout == "disc":
        return _disc(layouts.with_rays(scan, arguments.rays) if arguments.rays else scan, arguments)
    if arguments.pith_mm is not None:
        split = layouts.with_layout(scan, "bark to bark")
        if arguments.pith_mm == "auto":
            return split
        return layouts.without_bare_side(layouts.with_pith(split, arguments.pith_mm))
    if arguments.reverse:
        return layouts.with_layout(scan, "bark to pith")
    layout = layouts.guess_layout(scan)
    # Where the greys may be inverted, the radius's own checks name both causes.
    if layout == scan.layout or (layout == "bark to pith" and scan.may_be_inverted):
        return scan
    warning = (
        f"{scan.name} was read as pith to bark, but looks as if it runs from {layout}. "
        f"If so, give {_REMEDIES[layout]}."
    )
    return replace(scan, warnings=(*scan.warnings, warning))


def _disc(scan: Scan, arguments: Namespace) -> Scan:
    if arguments.pith_pixel is None:
        return scan
    (row, column), (height, width) = arguments.pith_pixel, scan.values.shape
    if not (0 <= row <= height - 1 and 0 <= column <= width - 1):
        raise KronsepError(
            f"--pith-pixel lies outside {scan.name}, which has {height} rows and {width} columns."
        )
    return replace(scan, pith=(row, column))


def _unused(work: WoodWork, n_scans: int, arguments: Namespace) -> list[str]:
    """A sentence for each reason why options that were given changed nothing."""
    discs = [scan.layout == "disc" for scan in work.scans]
    for_scans = (
        "rule fraction smoothing_mm unit length_unit equation invert keep_cracks no_trim join "
        "reverse pith_mm"
    )
    reasons = [
        (not work.scans, for_scans, "ring widths have no profile"),
        (not any(discs), "rays pith_pixel", "no image shows a whole disc"),
        (all(discs), "reverse pith_mm", "a disc's rays start at its pith (see --pith-pixel)"),
        (arguments.pith_mm is not None, "reverse", "--pith-mm reads both sides from the pith"),
        (work.rule == "steepest", "fraction", "the limits lie at the steepest fall"),
        (n_scans < 2, "join", "there is only one profile"),
        (
            not any(scan.unit in ("CT number", "grey value") for scan in work.scans),
            "equation",
            "the values were read as densities already (see --unit)",
        ),
        (
            all(ray.last_year is not None for _, ray in work.radii()),
            "last_year",
            "the files date every radius",
        ),
    ]
    given = {
        name for name, value in vars(arguments).items() if value is not None and value is not False
    }
    notes = []
    for holds, names, reason in reasons:
        idle = [name for name in names.split() if name in given]
        if holds and idle:
            given -= set(idle)
            flags = listing(f"--{name.replace('_', '-')}" for name in idle)
            notes.append(f"{flags} {'were' if idle[1:] else 'was'} not used, since {reason}.")
    own = [scan.radius_name(ray) for scan, ray in work.radii() if ray.last_year is not None]
    if "last_year" in given and own:
        notes.append(f"--last-year was not used for {listing(own)}, which the files date.")
    if arguments.dayfirst is not None:
        notes.append("--day-first and --month-first are not used, since rings have no dates.")
    return notes
