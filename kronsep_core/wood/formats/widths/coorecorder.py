"""Read CooRecorder's points (.pos) and CDendro's widths (.wid). Both run from the bark inwards."""

import itertools
import math
import re
from pathlib import PurePosixPath
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kronsep_core.errors import KronsepError
from kronsep_core.wood.base.width_series import WidthSeries
from kronsep_core.wood.formats.widths.collection import Collection

_NUMBER = r"-?\d{1,9}(?:\.\d+)?"
_POINT = re.compile(rf"({_NUMBER})\s*,\s*({_NUMBER})")
_POINTS = re.compile(rf"\s*([DW]?)\s*((?:{_NUMBER}\s*,\s*{_NUMBER}(?:\s+|$|(?=#))){{1,2}})(#.*)?")
_WIDTH = re.compile(r"\s*(\d{1,9}(?:[.,]\d+)?)\s*(#.*)?")
_Floats = NDArray[np.float64]


class _Mark(NamedTuple):
    """The path reaches a mark at one point, and may leave it at another, further along a limit."""

    kind: Literal["limit", "season", "gap"]
    reached: tuple[float, ...]
    left: tuple[float, ...]
    line: int


def recognises(lines: list[str]) -> bool:
    return any(re.match(r"(?i)\s*#\s*(DENDRO\b|C DATED\b)", line) for line in lines)


def read(file: str, lines: list[str]) -> Collection:
    name = PurePosixPath(file).stem
    header = "\n".join(line for line in lines if re.match(r"(?i)\s*(#|SCALE)", line))
    body = [(n, x) for n, x in enumerate(lines, 1) if x and not re.match(r"(?i)\s*(#|SCALE)", x)]
    dated = re.search(r"(?i)#\s*C +DATED[ \t]+(-?\d{1,9})", header)
    pith = re.search(r"(?i)DistanceToPith=(\d{1,9}(?:[.,]\d+)?)", header)
    late, notes = None, []
    listed = [_WIDTH.fullmatch(line) for _, line in body]
    has_points = file.lower().endswith(".pos") or re.search(r"(?im)^\s*(SCALE|#DPI)", header)
    if body and all(listed) and (file.lower().endswith(".wid") or not has_points):
        widths = np.array([float(found[1].replace(",", ".")) for found in listed if found])
    else:
        marks = [mark for number, line in body for mark in _marks(file, number, line)]
        _check_scale(file, header)
        widths, late = _widths(file, marks)
        notes += _turns(name, marks)
    if late is not None and np.isnan(late).all():
        late = None
    series = WidthSeries(
        name,
        widths[::-1].copy(),
        int(dated[1]) if dated else None,
        None if late is None else (widths - late)[::-1].copy(),
        None if late is None else late[::-1].copy(),
        float(pith[1].replace(",", ".")) if pith else None,
        notes=tuple(notes),
    )
    return Collection([series])


def _check_scale(file: str, header: str) -> None:
    scale = re.search(r"(?im)^\s*SCALE\s+(\S+)", header)
    if (scale and not re.fullmatch(r"1([.,]0*)?", scale[1])) or re.search(
        r"(?i)coordinates in (?!millimet|mm)", header
    ):
        raise KronsepError(
            f"The points of {file} are not in mm at a scale of 1. Calibrate the image in "
            "CooRecorder and save it again, or export the widths as .rwl."
        )


def _marks(file: str, number: int, line: str) -> list[_Mark]:
    found = _POINTS.fullmatch(line[:500])
    if not found:
        raise KronsepError(
            f"Line {number} of {file} is no point like 12.345,6.789: “{line.strip()[:40]}”. "
            "Save the file again from CooRecorder."
        )
    points = [tuple(map(float, pair)) for pair in _POINT.findall(found[2])]
    label = (found[3] or "").lower()
    if "%gap" in label:
        return [_Mark("gap", points[0], points[-1], number)]
    if found[1]:
        is_season = found[1] == "W" or re.match(r"#w\b", label)
        return [_Mark("season", points[0], points[-1], number)] if is_season else []
    zeros = re.search(r"#zero(\d{0,3})", label)
    # A ring that the tree did not form is a second limit at the same point.
    n_absent = int(zeros[1] or 1) if zeros else 0
    absent = [_Mark("limit", points[-1], points[-1], number)] * n_absent
    return [_Mark("limit", points[0], points[-1], number), *absent]


def _widths(file: str, marks: list[_Mark]) -> _Floats:
    """The width of each ring, and of its latewood. The path after an odd gap mark is no wood."""
    limits = [i for i, mark in enumerate(marks) if mark.kind == "limit"]
    if len(limits) < 2:
        raise KronsepError(f"{file} marks fewer than two ring limits, so it holds no ring.")
    rings, width, late, in_gap = [], 0.0, math.nan, False
    for a, b in itertools.pairwise(marks[limits[0] : limits[-1] + 1]):
        in_gap = a.kind == "gap" and not in_gap
        width += 0 if in_gap else math.dist(a.left, b.reached)
        if b.kind == "season":
            late = width
        elif b.kind == "limit":
            rings.append((width, late if width else 0.0))
            width, late = 0.0, math.nan
    widths = np.array(rings).T
    widths[1] = widths[1] if any(mark.kind == "season" for mark in marks) else np.nan
    return widths


def _turns(name: str, marks: list[_Mark]) -> list[str]:
    """A point that was put in out of order makes the path double back."""
    steps = [(np.subtract(b.reached, a.left), a.line) for a, b in itertools.pairwise(marks)]
    steps = [(step / np.hypot(*step), line) for step, line in steps if step.any()]
    for (before, _), (after, line) in itertools.pairwise(steps):
        if before @ after < -0.7:  # the cosine of a turn of about 135°
            return [
                f"The path of {name} doubles back at line {line}: its points may be out of "
                "order, and the widths there wrong. Check it in CooRecorder."
            ]
    return []
