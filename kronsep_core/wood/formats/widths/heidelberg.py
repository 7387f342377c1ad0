"""Read the Heidelberg format (.fh) of TSAP-Win, in blocks or in a column."""

import itertools
import math
import re
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np
from numpy.typing import NDArray

from kronsep_core.errors import KronsepError
from kronsep_core.text import listing
from kronsep_core.wood.base.ring_metrics import pith_offset
from kronsep_core.wood.base.width_series import WidthSeries
from kronsep_core.wood.formats.widths.collection import Collection

_HEADER = re.compile(r"(?i)\s*HEADER\s*:\s*")
_DATA = re.compile(r"(?i)\s*DATA\s*:\s*(\w*)\s*")
_UNIT = re.compile(r"(?:(\d+(?:\.\d+)?)(?:/([1-9]\d*))?)?(?:th)?(mm|cm|[µμu]m|microns?)?")
_MM = {"cm": 10.0, "mm": 1.0, None: 1.0}
# The numbers given for each year: a chronology adds its trees, and those that rise and fall.
_PER_YEAR = {"double": (2,), "halfchrono": (2,), "quad": (4,), "quadro": (4,), "chrono": (4, 2)}
_WIDTHS = re.compile(r"|.*ringwidths?|(total)?widths?|t?rw|earlylatewood|index")


def recognises(lines: list[str]) -> bool:
    pairs = itertools.pairwise(line for line in lines if line)
    return any(_HEADER.fullmatch(a) and ("=" in b or _DATA.fullmatch(b)) for a, b in pairs)


def read(file: str, lines: list[str]) -> Collection:
    starts = [i for i, line in enumerate(lines) if _HEADER.fullmatch(line)]
    found = Collection()
    by_quantity: dict[str, list[WidthSeries]] = {}
    for start, stop in itertools.pairwise([*starts, len(lines)]):
        block = lines[start:stop]
        keys = _keys(block)
        name, quantity = keys.get("keycode", PurePosixPath(file).stem), _quantity(keys)
        with found.reading(name):
            series = _series(file, name, keys, block, start + 1)
            kind = "" if _WIDTHS.fullmatch(quantity) else quantity
            by_quantity.setdefault(kind, []).append(series)
    found.series = by_quantity.pop("", [])
    _add_seasons(found.series, by_quantity.get("earlywood", []), by_quantity.get("latewood", []))
    others = listing(quantity for quantity, series in by_quantity.items() if series)
    if others and not found.series:
        raise KronsepError(f"{file} holds no ring widths, only {others} series. Export the widths.")
    if others:
        found.notes.append(f"The {others} series of {file} were not read: they are no ring widths.")
    return found


def _keys(block: list[str]) -> dict[str, str]:
    """The header's values, under their keys in lower case."""
    header = itertools.takewhile(lambda line: not _DATA.fullmatch(line), block)
    pairs = (line.partition("=") for line in header)
    return {key.strip().lower(): value.strip() for key, _, value in pairs if value.strip()}


def _word(keys: dict[str, str], key: str) -> str:
    return re.sub(r"[\s_/-]", "", keys.get(key, "").lower())


def _quantity(keys: dict[str, str]) -> str:
    """What a block measures, such as "ringwidth" or "maxdensity".

    DataType says so. SeriesType tells a single curve from a mean, but some programs put the
    quantity there.
    """
    series_type = _word(keys, "seriestype")
    if re.search("wood|dens|index|correlation", series_type):
        return series_type
    return _word(keys, "datatype")


def _add_seasons(
    whole: list[WidthSeries], earlywood: list[WidthSeries], latewood: list[WidthSeries]
) -> None:
    """Move each pair of earlywood and latewood series into the series of their whole rings."""

    def same_rings(a: WidthSeries, b: WidthSeries) -> bool:
        return a.name == b.name and np.array_equal(a.years, b.years)

    for early in list(earlywood):
        late = next((s for s in latewood if same_rings(s, early)), None)
        if late is None:
            continue
        earlywood.remove(early)
        latewood.remove(late)
        total = next((s for s in whole if same_rings(s, early)), None)
        if total is None:
            total = replace(early, widths=early.widths + late.widths)
        else:
            whole.remove(total)
        whole.append(replace(total, earlywood=early.widths, latewood=late.widths))


def _series(
    file: str, name: str, keys: dict[str, str], lines: list[str], first_line: int
) -> WidthSeries:
    """The series in one block, which runs from a HEADER line to the next."""
    split = next((i for i, line in enumerate(lines) if _DATA.fullmatch(line)), len(lines))
    where = f"Series {name} of {file} (line {first_line})"
    if split == len(lines):
        raise KronsepError(f"{where} has no DATA line. The file may be cut short: export it again.")
    begin, end, length = (_whole(keys, key, where) for key in ("DateBegin", "DateEnd", "Length"))
    if not length and begin is not None and end:
        length = end - begin + 1
    layout = lines[split].partition(":")[2].strip().lower() or _word(keys, "dataformat")
    kind = _quantity(keys)
    numbers = _numbers(file, lines[split + 1 :], first_line + split + 1, layout)
    steps = _PER_YEAR.get(layout, (2,) if kind == "earlylatewood" else (1,))
    table = _by_year(numbers, steps, length, where)
    table = np.where(table < 0, np.nan, table) * _unit(keys.get("unit", "1/100 mm"), where)

    notes = [] if "unit" in keys else [f"{name} gives no unit, and was read in 0.01 mm."]
    # The calendar has no year 0, so a series that crosses it may have one ring fewer.
    spare_years = (0, 1) if (begin or 0) < 0 < (end or 0) else (0,)
    if begin and end and end - begin + 1 - len(table) not in spare_years:
        raise KronsepError(
            f"{where} runs from {begin} to {end}, but has {len(table):,} rings. Mend its dates."
        )
    last = end or (begin + len(table) - 1 if begin else None)
    dated = keys.get("dated", "").lower()
    if dated.startswith(("un", "rel")) or (last == len(table) and dated != "dated"):
        last = None
    series = WidthSeries(name, table[:, 0], last, notes=tuple(notes))
    if kind == "earlylatewood":
        early, late = table[:, 0], table[:, 1]
        series = replace(series, widths=early + late, earlywood=early, latewood=late)
    elif kind == "index" or _is_chronology(keys, table):
        series = replace(series, chronology=True)
    if "treeno" in keys and keys["treeno"] != "0":
        tree = " ".join(filter(None, (keys.get("sitecode"), keys["treeno"])))
        series = replace(series, tree=tree, core=keys.get("coreno", keys.get("radiusno", "")))
    lacking = keys.get("missingringsbefore", "0")
    if not re.fullmatch(r"[+-]?\d{1,9}", lacking):
        note = f"{name} has MissingRingsBefore={lacking[:20]}, which gives no pith offset."
        series = replace(series, notes=(*series.notes, note))
    elif int(lacking) > 0:
        series = replace(series, pith_offset_mm=pith_offset(series.widths, int(lacking)))
    return series


def _is_chronology(keys: dict[str, str], table: NDArray[np.float64]) -> bool:
    """A series with a number of trees beside each width is one, unless it says otherwise."""
    series_type = _word(keys, "seriestype")
    if series_type in ("singlecurve", "radius"):
        return False
    return series_type == "chronology" or table.shape[1] > 1


def _whole(keys: dict[str, str], key: str, where: str) -> int | None:
    text = keys.get(key.lower())
    if text is not None and not re.fullmatch(r"[+-]?\d{1,9}", text):
        raise KronsepError(f"{where} has {key}={text[:20]}, which is no whole number. Mend it.")
    return None if text is None else int(text)


def _unit(text: str, where: str) -> float:
    short = re.sub("millimet(er|re)s?", "mm", text.lower())
    found = _UNIT.fullmatch(short.replace(" ", "").replace(",", "."))
    if not found or float(found[1] or 1) == 0:
        raise KronsepError(f"{where} has the unit “{text[:20]}”. Give one like Unit=1/100 mm.")
    return float(found[1] or 1) / float(found[2] or 1) * _MM.get(found[3], 0.001)


def _numbers(file: str, lines: list[str], first_line: int, layout: str) -> list[float]:
    numbers: list[float] = []
    for number, line in enumerate(lines, first_line):
        text = line.partition(";")[0].rstrip()
        cells, size = text.split(), 5 if layout in ("quad", "quadro", "chrono") else 6
        # Large numbers fill their columns, and touch.
        if len(text) % size == 0 and any(len(cell) > size and cell.isdigit() for cell in cells):
            cells = re.findall("." * size, text)
        for cell in cells:
            if not re.fullmatch(r" *-?\d{1,9}([.,]\d+)?", cell):
                raise KronsepError(
                    f"Line {number} of {file} has “{cell[:20]}” for a width. Mend that line."
                )
            numbers.append(float(cell.replace(",", ".")))
    return numbers


def _by_year(
    numbers: list[float], steps: tuple[int, ...], length: int | None, where: str
) -> NDArray[np.float64]:
    """One row a year, without the zeros that fill the last line."""
    filled = len(np.trim_zeros(np.array(numbers), "b"))
    for step in steps:
        n = length or math.ceil(filled / step)
        if filled <= n * step <= len(numbers) and n > 0:
            return np.reshape(numbers[: n * step], (n, step))
    raise KronsepError(
        f"{where} should have {length or 'some'} rings, but has {math.ceil(filled / steps[0]):,}. "
        "The file may be cut short: export it again, or mend its Length."
    )
