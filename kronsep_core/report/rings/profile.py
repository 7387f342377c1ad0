"""The figure in which a radius is checked and corrected, and the part of it that is in view."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go
from numpy.typing import NDArray

from kronsep_core.report.parts.panels import Panel, Trace, chart
from kronsep_core.report.parts.theme import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, faint
from kronsep_core.report.rings.traces import CLICK_ANYWHERE, UNSEEN, greys, line, points, uprights
from kronsep_core.wood.detect.places import PlaceToCheck
from kronsep_core.wood.detect.profile import runs
from kronsep_core.wood.scans.disc import ray_picture
from kronsep_core.wood.workspace.radius_rings import RingSeries
from kronsep_core.wood.workspace.selection import density_unit

Window = tuple[float, float]

_MOST_POINTS = 12_000
_MOST_TARGETS = 900  # about one a pixel
_MOST_YEARS = 26
_HEIGHT = 300  # pixels: what a laptop's first screen has left
_CROWDED = 80  # rings in view
_CROSSHAIR = {"showspikes": True, "spikethickness": -1}
_LAYOUT: dict[str, Any] = {
    "margin": {"l": 10, "r": 36, "t": 56, "b": 10},
    "modebar": {"orientation": "v"},
    **CLICK_ANYWHERE,
}


def extent(series: RingSeries) -> Window:
    """The whole radius in mm from the pith, but for gaps at its ends."""
    if series.imported:
        return 0.0, float(series.rings.edges[-1])
    known = np.flatnonzero(~np.isnan(series.radius.density))
    start, end = series.rings.to_mm(known[[0, -1]])
    return float(start), float(end)


def rings_in(series: RingSeries, window: Window | None) -> int:
    start, end = window or extent(series)
    return int(np.diff(np.searchsorted(series.rings.peaks_mm, [start, end + 1e-9]))[0])


def around(series: RingSeries, at_mm: float, n_rings: int) -> Window | None:
    """A window of about so many rings round a place; None where that is the whole radius."""
    peaks = series.rings.peaks_mm
    if n_rings >= peaks.size:
        return None
    start, end = extent(series)
    bounds = np.concatenate([[start], (peaks[:-1] + peaks[1:]) / 2, [end]])
    first = int(np.clip(np.searchsorted(peaks, at_mm) - n_rings // 2, 0, peaks.size - n_rings))
    return float(bounds[first]), float(bounds[first + n_rings])


def beside(series: RingSeries, window: Window, way: int) -> Window | None:
    """The next window towards the pith (-1) or the bark (1), with a ring or two in common."""
    peaks, n = series.rings.peaks_mm, max(rings_in(series, window), 4)
    middle = np.searchsorted(peaks, window[0]) + n // 2 + way * (n - 1 - n // 10)
    return around(series, peaks[np.clip(middle, 0, peaks.size - 1)], n)


def profile_figure(
    series: RingSeries,
    flags: Sequence[PlaceToCheck] = (),
    window: Window | None = None,
    marked_mm: float | None = None,
) -> go.Figure:
    """A radius with its peaks, limits and years. `marked_mm` is a place to point at."""
    if series.imported:
        return _width_figure(series, flags, window or extent(series), marked_mm)
    radius, rings = series.radius, series.rings
    x = rings.to_mm(np.arange(radius.density.size))
    start, end = window or extent(series)
    shown = np.flatnonzero((x >= start - radius.step_mm) & (x <= end + radius.step_mm))
    drawn = shown[:: math.ceil(shown.size / _MOST_POINTS)]
    low, high = _density_range(radius.density[shown], rings.density[shown])

    traces = _band(x[drawn], rings.density[drawn], radius.error, drawn)
    if (np.isnan(rings.density) & ~np.isnan(radius.density))[drawn].any():
        near = np.convolve(np.isnan(rings.density[drawn]), np.ones(3))[1:-1] > 0
        unused = np.where(near, radius.density[drawn], np.nan)
        traces.append(line(x[drawn], unused, "trimmed off", GREY, 1.2, legendrank=2000))
    crowded = rings_in(series, window) > _CROWDED
    traces.append(line(x[drawn], rings.density[drawn], "density", BLUE, 1.0 if crowded else 1.6))
    heights = rings.density[rings.peaks]
    size, thickness = (4, 0.5) if crowded else (7, 1)
    traces += [
        uprights(rings.to_mm(rings.edges), low, high, "limit", faint(GREY, 0.7), thickness),
        points(rings.peaks_mm, heights, "latewood peak", ORANGE, "circle", size),
        *_marks(series, flags, marked_mm, low, high),
    ]
    at = shown[:: math.ceil(shown.size / _MOST_TARGETS)]
    traces.append(_targets(series, x[at], np.nan_to_num(radius.density[at], nan=(low + high) / 2)))

    across = {"range": [start, end + (end - start) / 200], "showgrid": False, **_CROSSHAIR}
    up: dict[str, Any] = {"range": [low, high], "fixedrange": True}
    layout: dict[str, Any] = _LAYOUT | {
        "annotations": _years(series, start, end),
        "height": _HEIGHT,
    }
    picture = _picture(series, shown) if series.scan.layout == "disc" else []
    if picture:
        across["anchor"], up["domain"] = "y2", [0.25, 1]
        below = {"domain": [0, 0.25], "range": [0, 1], "visible": False, "fixedrange": True}
        layout |= {"yaxis2": below, "height": _HEIGHT + 40}
    title = f"density ({density_unit([series])})"
    figure = chart([Panel(traces, x=across, y=up)], "distance from the pith (mm)", title, **layout)
    return figure.add_traces(picture) if picture else figure


def _width_figure(
    series: RingSeries, flags: Sequence[PlaceToCheck], window: Window, marked_mm: float | None
) -> go.Figure:
    """Rings without a profile: each one a square, as high as it is wide."""
    rings, (start, end) = series.rings, window
    starts, ends, widths = map(rings.measure, ("start_mm", "end_mm", "width_mm"))
    high = 1.15 * np.nanmax(widths[(ends >= start) & (starts <= end)], initial=0.01)
    corners = np.column_stack([starts, starts, ends, ends]).ravel()
    outline = np.outer(np.nan_to_num(widths), [0, 1, 1, 0]).ravel()
    x = np.linspace(start, end, _MOST_TARGETS)
    traces = [
        line(corners, outline, "ring", BLUE, 1, fill="tozeroy", fillcolor=faint(BLUE, 0.2)),
        *_marks(series, flags, marked_mm, 0, high),
        _targets(series, x, np.interp(x, corners, outline)),
    ]
    across = {"range": [start, end], "showgrid": False, **_CROSSHAIR}
    panel = Panel(traces, x=across, y={"range": [0, high], "fixedrange": True})
    layout: dict[str, Any] = _LAYOUT | {
        "annotations": _years(series, start, end),
        "height": _HEIGHT,
    }
    return chart([panel], "distance from the first ring (mm)", "ring width (mm)", **layout)


def _density_range(everything: NDArray[np.float64], wood: NDArray[np.float64]) -> Window:
    """The range of the density axis. It covers the wood and dense bark, but not the air."""
    if np.isnan(wood).all():
        return 0.0, 1000.0
    low, high = np.nanmin(wood), np.nanmax(everything)
    return float(low - 0.12 * (high - low)), float(high + 0.12 * (high - low))


def _band(
    x: NDArray[np.float64],
    y: NDArray[np.float64],
    error: NDArray[np.float64] | None,
    drawn: NDArray[np.intp],
) -> list[Trace]:
    """A band of one standard error about the profile, broken at gaps."""
    if error is None:
        return []
    outline: list[NDArray[np.float64]] = [np.empty((2, 0))]
    up, down = (np.array([x, y + sign * error[drawn]]) for sign in (1, -1))
    for a, b in runs(~np.isnan(up[1])):
        outline += [up[:, a:b], down[:, a:b][:, ::-1], np.full((2, 1), np.nan)]
    fill = {"fill": "toself", "fillcolor": faint(BLUE, 0.3), "legendrank": 1500}
    across, along = np.hstack(outline)
    return [line(across, along, "± standard error", BLUE, 0, **fill)]


def _marks(
    series: RingSeries,
    flags: Sequence[PlaceToCheck],
    marked_mm: float | None,
    low: float,
    high: float,
) -> list[Trace]:
    rings, traces = series.rings, []
    if rings.missing:
        at = rings.to_mm(rings.edges[list(rings.missing)])
        traces.append(uprights(at, low, high, "absent ring", PURPLE, 3))
    made = [c.at - series.radius.offset for c in series.corrections if c.has_place]
    if made:
        foot = [low + 0.04 * (high - low)] * len(made)
        traces.append(points(rings.to_mm(made), foot, "corrected", GREEN, "diamond", 9))
    places = [flag.position_mm for flag in flags if flag.position_mm is not None]
    if places:
        top = [low + 0.97 * (high - low)] * len(places)
        traces.append(points(places, top, "to check", RED, "triangle-down", 11))
    if marked_mm is not None:
        traces.append(uprights([marked_mm], low, high, "", faint(RED), 14) | {"showlegend": False})
    return traces


def _picture(series: RingSeries, shown: NDArray[np.intp]) -> list[Trace]:
    """The wood along a disc's ray, to go under its profile, with a tick at each limit."""
    scan, rings = series.scan, series.rings
    at = shown[:: math.ceil(shown.size / _MOST_TARGETS)]
    image = ray_picture(scan.values, scan.pith, series.ray.angle, at, shown.size / 12)
    wood = image[:, ~np.isnan(rings.density[at])]
    if not np.isnan(wood).all():
        image = np.clip(image, *np.nanpercentile(wood, [2, 98]))
    place = {"x": rings.to_mm(at), "y": np.linspace(1, 0, len(image))}
    ticks = uprights(rings.to_mm(rings.edges), 0.35, 0.65, "", ORANGE, 1.5)
    return [greys(image) | place | {"yaxis": "y2"}, ticks | {"yaxis": "y2", "showlegend": False}]


def _targets(series: RingSeries, x: NDArray[np.float64], y: NDArray[np.float64]) -> Trace:
    """Invisible points that take the user's clicks, and name the ring under the pointer."""
    return {
        "x": x,
        "y": y.astype(np.float32),
        "customdata": series.numbers_at(x).astype(np.int32),
        "hovertemplate": ("year" if series.is_dated else "ring") + " %{customdata}<extra></extra>",
        **UNSEEN,
    }


def _years(series: RingSeries, start: float, end: float) -> list[dict[str, Any]]:
    """Years above their rings: each one where there is room, otherwise round ones.

    The rings of an undated radius are numbered from the pith instead.
    """
    rings = series.rings
    middles = (rings.measure("start_mm") + rings.measure("end_mm")) / 2
    visible = (middles >= start) & (middles <= end) & (rings.measure("width_mm") > 0)
    middles = middles[visible]
    years = series.numbers_at(middles)
    room = (end - start) / _MOST_YEARS
    placed: list[int] = []
    every = 1 if len(years) <= _MOST_YEARS else 5 if len(years) <= 100 else 10
    # Decades get their room first, then years that end in 5, then the latest.
    for i in np.lexsort((-years, years % 5 != 0, years % 10 != 0)):
        if years[i] % every == 0 and all(abs(middles[i] - middles[j]) >= room for j in placed):
            placed.append(i)
    style = {"y": 1, "yref": "paper", "yanchor": "bottom", "showarrow": False, "font": {"size": 11}}
    return [{"x": float(middles[i]), "text": str(years[i]), **style} for i in sorted(placed)]
