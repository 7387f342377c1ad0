"""Read the Heidelberg format (.fh) of TSAP-Win, in blocks or in a column."""

import itertools
import re
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np
from numpy.typing import NDArray

from kronsep_core.errors import KronsepError
from kronsep_core.wood.base.ring_metrics import pith_offset
from kronsep_core.wood.base.width_series import WidthSeries

_HEADER = re.compile(r"(?i)\s*HEADER\s*:\s*")
_DATA = re.compile(r"(?i)\s*DATA\s*:\s*(\w*)\s*")
_UNIT = re.compile(r"(?:(\d+(?:\.\d+)?)(?:/([1-9]\d*))?)?(?:th)?(mm|cm|[µμu]m|microns?)?")
_MM = {"cm": 10.0, "mm": 1.0, None: 1.0}
# The numbers given for each year: a chronology adds its trees, and those that rise and fall.
_PER_YEAR = {"double": (2,), "halfchrono": (2,), "quad": (4,), "chrono": (4, 2)}
_WIDTHS = ("", "ringwidth", "earlylatewood", "index")


def is_heidelberg(lines: list[str]) -> bool:
    pairs = itertools.pairwise(line for line in lines if line)
    return any(_HEADER.fullmatch(a) and ("=" in b or _DATA.fullmatch(b)) for a, b in pairs)


def read_heidelberg(name: str, lines: list[str]) -> list[WidthSeries]:
    starts = [i for i, line in enumerate(lines) if _HEADER.fullmatch(line)]
    found: dict[str, list[WidthSeries]] = {}
    for start, stop in itertools.pairwise([*starts, len(lines)]):
        kind, series = _series(name, lines[start:stop], start + 1)
        found.setdefault("" if kind in _WIDTHS else kind, []).append(series)
    early, late = ({s.name: s for s in found.pop(k, [])} for k in ("earlywood", "latewood"))
    whole = found.pop("", [])
    for key in [key for key in early if key in late]:
        a, b = early[key], late[key]
        if np.array_equal(a.years, b.years):
            del early[key], late[key]
            own = [s for s in whole if s.name == key and np.array_equal(s.years, a.years)]
            total = own[0] if own else replace(a, widths=a.widths + b.widths)
            whole = [s for s in whole if s is not total]
            whole.append(replace(total, earlywood=a.widths, latewood=b.widths))
    other = ", ".join([*found, *["earlywood"] * bool(early), *["latewood"] * bool(late)])
    if not whole:
        only = f", only {other} series" if other else ""
        raise KronsepError(f"{name} holds no ring widths{only}. Export those.")
    if other:
        note = f"The {other} series of {name} were not read: they are no ring widths."
        whole[0] = replace(whole[0], notes=(*whole[0].notes, note))
    return whole


def _series(file: str, lines: list[str], first_line: int) -> tuple[str, WidthSeries]:
    """What one block measures, and its series."""
    split = next((i for i, line in enumerate(lines) if _DATA.fullmatch(line)), len(lines))
    pairs = (line.partition("=") for line in lines[:split])
    keys = {key.strip().lower(): value.strip() for key, _, value in pairs if value.strip()}
    name = keys.get("keycode", PurePosixPath(file).stem)
    where = f"Series {name} of {file} (line {first_line})"
    if split == len(lines):
        raise KronsepError(f"{where} has no DATA line. The file may be cut short: export it again.")
    begin, end, length, lacking = (
        _whole(keys, key, where) for key in ("DateBegin", "DateEnd", "Length", "MissingRingsBefore")
    )
    if not length and begin is not None and end:
        length = end - begin + 1
    layout = lines[split].partition(":")[2].strip().lower()
    kind = re.sub(r"[\s_/-]", "", keys.get("seriestype", "").lower())
    numbers = _numbers(file, lines[split + 1 :], first_line + split + 1, layout)
    steps = _PER_YEAR.get(layout, (2,) if kind == "earlylatewood" else (1,))
    table = _by_year(numbers, steps, length, where)
    table = np.where(table < 0, np.nan, table) * _unit(keys.get("unit", "1/100 mm"), where)

    notes = [] if "unit" in keys else [f"{name} gives no unit, and was read in 0.01 mm."]
    if begin and end and end - begin + 1 - len(table) not in (0, begin < 0 < end):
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
    elif table.shape[1] > 1 or kind == "index":
        series = replace(series, chronology=True)
    if "treeno" in keys and keys["treeno"] != "0":
        tree = " ".join(filter(None, (keys.get("sitecode"), keys["treeno"])))
        series = replace(series, tree=tree, core=keys.get("coreno", keys.get("radiusno", "")))
    if lacking is not None and lacking > 0:
        series = replace(series, pith_offset_mm=pith_offset(series.widths, lacking))
    return kind, series


def _whole(keys: dict[str, str], key: str, where: str) -> int | None:
    text = keys.get(key.lower())
    if text is not None and not re.fullmatch(r"[+-]?\d{1,9}", text):
        raise KronsepError(f"{where} has {key}={text[:20]}, which is no whole number. Mend it.")
    return None if text is None else int(text)


def _unit(text: str, where: str) -> float:
    found = _UNIT.fullmatch(text.lower().replace(" ", "").replace(",", "."))
    if not found or float(found[1] or 1) == 0:
        raise KronsepError(f"{where} has the unit “{text[:20]}”. Give one like Unit=1/100 mm.")
    return float(found[1] or 1) / float(found[2] or 1) * _MM.get(found[3], 0.001)


def _numbers(file: str, lines: list[str], first_line: int, layout: str) -> list[float]:
    numbers: list[float] = []
    for number, line in enumerate(lines, first_line):
        text = line.partition(";")[0].rstrip()
        cells, size = text.split(), 5 if layout in ("quad", "chrono") else 6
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
    filled = int(np.flatnonzero([1.0, *numbers])[-1])
    for step in steps:
        n = length or -(-filled // step)
        if filled <= n * step <= len(numbers) and n > 0:
            return np.reshape(numbers[: n * step], (n, step))
    raise KronsepError(
        f"{where} should have {length or 'some'} rings, but has {-(-filled // steps[0]):,}. "
        "The file may be cut short: export it again, or mend its Length."
    )
