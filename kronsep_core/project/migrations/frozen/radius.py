"""Frozen from release 0.1.0: cutting a radius from a scan, and replaying its corrections."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from kronsep_core.project.migrations.frozen.peaks import detect_peaks, place_limits
from kronsep_core.project.migrations.frozen.profile import Floats, Indices
from kronsep_core.project.migrations.frozen.trim import runs, wood_span

_MM_PER = {"µm": 0.001, "mm": 1.0, "cm": 10.0, "m": 1000.0}
_LINDGREN = (1053.0, 1.052)


def rings_of(work: Any, scan: Any, angle: int) -> dict[str, Any] | None:
    """All that stood on one radius, or None where it had no rings."""
    step = (scan.step or 0.0) * _MM_PER[scan.length_unit]
    if not 1e-5 <= step <= 1000:
        return None
    line = (work.equation.intercept, work.equation.slope)
    calibrated = scan.unit != "grey value" or line != _LINDGREN
    if not (scan.unit in ("CT number", "grey value") and calibrated):
        line = (0.0, 1000.0 if scan.unit == "g/cm³" else 1.0)
    density, origin, offset, air = _cut(scan, line[0] + line[1] * scan.values.astype(float), angle)
    span = wood_span(density - (0.0 if calibrated else air), step)
    own = [c for c in work.corrections if (c.scan, c.angle) == (scan.name, angle)]
    first, wood, cracks = _clear(density, span, offset, own)
    known = wood[~np.isnan(wood)]
    if known.size < 10 or known.min() == known.max():
        return None
    detected = detect_peaks(wood, step, smoothing_mm=work.smoothing_mm)
    placed = [(c.kind, c.at - offset - first) for c in own]
    placed = [(kind, at) for kind, at in placed if -0.5 <= at <= wood.size - 0.5]
    peaks = _corrected(detected, placed, wood.size)
    if peaks.size == 0:
        return None
    limits = place_limits(
        wood, step, peaks, rule=work.rule, fraction=work.fraction, smoothing_mm=work.smoothing_mm
    )
    edges = np.concatenate([[0], limits, [wood.size - 1]])
    for kind, at in placed:
        if kind == "limit" and peaks[0] <= at < peaks[-1]:
            edges[np.searchsorted(peaks, at, side="right")] = at
    missing = [int(np.searchsorted(peaks, at, side="right")) for k, at in placed if k == "missing"]
    return {
        "step_mm": step,
        "origin_mm": origin,
        "offset": offset,
        "line": line,
        "samples": density,
        "span": span,
        "wood": (first, first + wood.size),
        "cracks": cracks,
        "detected": first + detected,
        "peaks": first + peaks,
        "edges": first + edges,
        "missing": tuple(sorted(missing)),
    }


def _cut(scan: Any, density: Floats, angle: int) -> tuple[Floats, float, float, float]:
    """The samples, the first one's distance and place in the scan, and a disc's level of air."""
    mm = _MM_PER[scan.length_unit]
    if scan.layout == "disc":
        samples, offset = _ray(density, scan.pith, angle)
        return samples, 0.0, offset, float(np.nanpercentile(density, 2))
    sign = 1 if angle == 90 else -1
    if scan.layout == "bark to bark":
        pith = min(max(round(scan.pith[1], 6), 0), density.size - 1)
        first = math.ceil(pith) if sign > 0 else math.floor(pith)
        origin = abs(first - pith) * (scan.step * mm)
    else:
        first, origin = (0, scan.start * mm) if sign > 0 else (density.size - 1, 0.0)
    return np.ascontiguousarray(density[first::sign]), origin, sign * first, 0.0


def _ray(image: Floats, pith: tuple[float, float], angle: float) -> tuple[Floats, float]:
    way = np.round([-math.cos(math.radians(angle)), math.sin(math.radians(angle))], 12)
    centre = np.array(pith)
    room = np.where(way > 0, np.subtract(image.shape, 1) - centre, centre)
    length = np.min(room[way != 0] / np.abs(way[way != 0]))
    distance = np.arange(max(int(length), 0) + 1)
    turn = math.radians(angle) + np.arange(-2, 3)[:, None] / np.maximum(distance, 8)
    places = [pith[0] - distance * np.cos(turn), pith[1] + distance * np.sin(turn)]
    samples = ndimage.map_coordinates(image, places, order=1, mode="nearest")
    return samples.mean(axis=0), float(centre @ way)


def _clear(
    density: Floats, span: tuple[int, int], offset: float, corrections: Sequence[Any]
) -> tuple[int, Floats, tuple[tuple[int, int], ...]]:
    """The first sample of wood, the wood without its cracks, and those."""
    first, stop = span
    cracked = np.zeros(density.size + 1, dtype=bool)
    for cut in corrections:
        places = (cut.at, cut.at if cut.to is None else cut.to)
        a, b = sorted(int(np.clip(round(p - offset), 0, density.size)) for p in places)
        if cut.kind == "crack":
            cracked[a : b + 1] = True
        elif cut.kind in ("start", "end"):
            first, stop = (a, stop) if cut.kind == "start" else (first, a + 1)
    wood = np.where(cracked[:-1], np.nan, density)[first:stop]
    return first, wood, tuple((a, b) for a, b in runs(cracked).tolist())


def _corrected(peaks: Indices, placed: list[tuple[str, float]], size: int) -> Indices:
    for kind, at in placed:
        same = None
        if peaks.size:
            nearest = int(np.argmin(np.abs(peaks - at)))
            gaps = np.diff(peaks[max(nearest - 1, 0) : nearest + 2])
            reach = max(0.12 * gaps.min(), 0.5) if gaps.size else 0.5
            same = nearest if abs(peaks[nearest] - at) <= reach else None
        if kind == "add" and same is None:
            peaks = np.union1d(peaks, [min(round(at), size - 1)])
        elif kind == "remove" and same is not None and peaks.size > 1:
            peaks = np.delete(peaks, same)
    return peaks
