"""Figures of profiles, discs, shared years and the calibration."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from numpy.typing import NDArray

from kronsep_core.errors import KronsepError
from kronsep_core.report.ring_sentences import radius_caption
from kronsep_core.report.theme import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, faint, plain, styled
from kronsep_core.wood.disc import heading, shrink
from kronsep_core.wood.review import Flag
from kronsep_core.wood.rings import Rings
from kronsep_core.wood.scan import Scan
from kronsep_core.wood.selection import Choice, density_unit
from kronsep_core.wood.trim import runs
from kronsep_core.wood.work import Series, WoodWork, ring_table

if TYPE_CHECKING:
    from kronsep_core.wood.calibration import Calibration

_MOST_POINTS = 20_000
_MOST_TARGETS = 2_000
_MOST_YEARS = 32
# Plotly reports clicks only on markers, so a chart to click carries a trace of unseen ones.
_UNSEEN: dict[str, Any] = {
    "mode": "markers",
    "marker": {"opacity": 0},
    "selected": {"marker": {"opacity": 0}},
    "unselected": {"marker": {"opacity": 0}},
    "showlegend": False,
}
_CLICK_ANYWHERE: dict[str, Any] = {
    "hovermode": "x",
    "hoverdistance": -1,
    "dragmode": "zoom",
    "yaxis_fixedrange": True,
}

Window = tuple[float, float]


@dataclass(frozen=True, eq=False)
class RingSummary:
    """For a report: a typical radius with its caption, and every ring of every radius."""

    figure: go.Figure
    caption: str
    table: pd.DataFrame


def ring_summary(work: WoodWork) -> RingSummary:
    """The radius with the median number of rings, and the whole ring table."""
    series, problems = work.measure()
    if not series:
        raise KronsepError(" ".join(problems[:3]) or "No scans are open.")
    typical = sorted(series, key=lambda s: s.rings.peaks.size)[len(series) // 2]
    return RingSummary(profile_figure(typical), radius_caption(work, typical), ring_table(series))


def stretches(rings: Rings) -> dict[str, Window]:
    """Parts of a long radius, named by their years, that are short enough to read and click."""
    years, starts, ends = (rings.columns[c] for c in ("year", "start_mm", "end_mm"))
    parts = np.array_split(np.arange(len(years)), min(math.ceil(len(years) / 24), 12))
    windows = {}
    for i, part in enumerate(parts):
        start = starts[part[0] - 1] if i else rings.origin_mm
        last = i == len(parts) - 1
        end = rings.to_mm(rings.density.size - 1) if last else ends[part[-1] + 1]
        windows[f"{years[part[0]]} to {years[part[-1]]}"] = (float(start), float(end))
    return windows


def profile_figure(
    series: Series,
    flags: Sequence[Flag] = (),
    window: Window | None = None,
    marked_mm: float | None = None,
) -> go.Figure:
    """A radius with its peaks, limits and years. `marked_mm` is a crack's first edge."""
    radius, rings = series.radius, series.rings
    x = rings.to_mm(np.arange(radius.density.size))
    start, end = window or _extent(series, x)
    shown = np.flatnonzero((x >= start - radius.step_mm) & (x <= end + radius.step_mm))
    drawn = shown[:: math.ceil(shown.size / _MOST_POINTS)]
    low, high = _density_range(radius.density[shown], rings.density[shown])

    traces = _band(x[drawn], rings.density[drawn], radius.error, drawn)
    if (np.isnan(rings.density) & ~np.isnan(radius.density))[drawn].any():
        beside = np.convolve(np.isnan(rings.density[drawn]), np.ones(3), "same") > 0
        unused = np.where(beside, radius.density[drawn], np.nan)
        traces.append(_line(x[drawn], unused, "not wood", GREY, 1.2))
    traces.append(_line(x[drawn], rings.density[drawn], "density", BLUE, 1.6))
    traces += _marks(series, low, high, crowded=_in(rings.peaks_mm, start, end).sum() > 80)
    if places := [flag.position_mm for flag in flags if flag.position_mm is not None]:
        top = [low + 0.96 * (high - low)] * len(places)
        traces.append(_points(places, top, "to check", RED, "triangle-down", 11))
    if marked_mm is not None:
        traces.append(_uprights([marked_mm], low, high, "crack from here", RED, 2))
    traces.append(_targets(series, x, shown, (low + high) / 2))

    unit = density_unit([series])
    figure = styled(go.Figure(traces), "distance from the pith (mm)", f"density ({unit})", 340)
    return figure.update_layout(
        **_CLICK_ANYWHERE,
        xaxis={"range": [start, end], "showgrid": False, "showspikes": True, "spikethickness": -1},
        yaxis={"range": [low, high]},
        annotations=_years(rings, start, end),
        margin={"t": 62},
        legend={"yref": "container", "y": 1, "yanchor": "top", "traceorder": "normal"},
    )


def _in(x: NDArray[np.float64], start: float, end: float) -> NDArray[np.bool_]:
    return (x >= start) & (x <= end)


def _extent(series: Series, x: NDArray[np.float64]) -> Window:
    """All but the empty ends of a radius."""
    known = x[~np.isnan(series.radius.density)]
    return float(known[0]), float(known[-1])


def _density_range(everything: NDArray[np.float64], wood: NDArray[np.float64]) -> Window:
    """Room for the wood and for dense bark. Air may run off the foot of the chart."""
    if np.isnan(wood).all():
        return 0.0, 1000.0
    low, high = np.nanmin(wood), np.nanmax(everything)
    return float(low - 0.15 * (high - low)), float(high + 0.12 * (high - low))


def _line(x: Any, y: Any, name: str, colour: str, width: float, **more: Any) -> dict[str, Any]:
    x, y = np.asarray(x, dtype=np.float32), np.asarray(y, dtype=np.float32)
    line = {"color": colour, "width": width}
    return {
        "x": x,
        "y": y,
        "name": name,
        "mode": "lines",
        "line": line,
        "hoverinfo": "skip",
        **more,
    }


def _points(x: Any, y: Any, name: str, colour: str, symbol: str, size: int) -> dict[str, Any]:
    style = {"mode": "markers", "marker": {"color": colour, "symbol": symbol, "size": size}}
    steady = {"unselected": {"marker": {"opacity": 1}}, "hoverinfo": "skip"}
    return {"x": x, "y": y, "name": name, **style, **steady}


def _uprights(
    x: Any, low: float, high: float, name: str, colour: str, width: float
) -> dict[str, Any]:
    return _line(np.repeat(x, 3), np.tile([low, high, np.nan], len(x)), name, colour, width)


def _band(
    x: NDArray[np.float64],
    y: NDArray[np.float64],
    error: NDArray[np.float64] | None,
    drawn: NDArray[np.intp],
) -> list[dict[str, Any]]:
    if error is None:
        return []
    outline: list[NDArray[np.float64]] = [np.empty((2, 0))]
    for a, b in runs(~np.isnan(y + error[drawn])):
        up, down = (np.array([x, y + sign * error[drawn]])[:, a:b] for sign in (1, -1))
        outline += [up, down[:, ::-1], np.full((2, 1), np.nan)]
    fill = {"fill": "toself", "fillcolor": faint(BLUE, 0.3)}
    across, along = np.hstack(outline)
    return [_line(across, along, "± standard error", BLUE, 0, **fill)]


def _marks(series: Series, low: float, high: float, *, crowded: bool) -> list[dict[str, Any]]:
    rings = series.rings
    heights = rings.density[rings.peaks]
    traces = [
        _uprights(rings.to_mm(rings.edges), low, high, "limit", faint(GREY, 0.7), 1 - crowded / 2),
        _points(rings.peaks_mm, heights, "latewood peak", ORANGE, "circle", 4 if crowded else 7),
    ]
    if rings.missing:
        at = rings.to_mm(rings.edges[list(rings.missing)])
        traces.append(_uprights(at, low, high, "missing ring", PURPLE, 3))
    if series.corrections:
        at = rings.to_mm([c.at - series.radius.offset for c in series.corrections])
        foot = [low + 0.04 * (high - low)] * len(at)
        traces.append(_points(at, foot, "corrected", GREEN, "diamond", 9))
    return traces


def _targets(
    series: Series, x: NDArray[np.float64], shown: NDArray[np.intp], level: float
) -> dict[str, Any]:
    at = shown[:: math.ceil(shown.size / _MOST_TARGETS)]
    columns = series.rings.columns
    ring = np.searchsorted(columns["end_mm"][:-1], x[at], side="right")
    return {
        "x": x[at],
        "y": np.nan_to_num(series.radius.density[at], nan=level).astype(np.float32),
        "customdata": columns["year"][ring].astype(np.int32),
        "hovertemplate": "year %{customdata}<extra></extra>",
        **_UNSEEN,
    }


def _years(rings: Rings, start: float, end: float) -> list[dict[str, Any]]:
    """Years above their rings: each one where there is room, otherwise round ones."""
    columns = rings.columns
    middles = (columns["start_mm"] + columns["end_mm"]) / 2
    visible = _in(middles, start, end) & (columns["width_mm"] > 0)
    years, middles = columns["year"][visible], middles[visible]
    room = (end - start) / _MOST_YEARS
    placed: list[int] = []
    every = 1 if len(years) <= _MOST_YEARS else 5 if len(years) <= 100 else 10
    for i in np.lexsort((-years, years % 5 != 0, years % 10 != 0)):
        wanted = years[i] % every == 0 or years[i] == columns["year"][-1]
        if wanted and all(abs(middles[i] - middles[j]) >= room for j in placed):
            placed.append(i)
    style = {"y": 1, "yref": "paper", "yanchor": "bottom", "showarrow": False, "font": {"size": 11}}
    return [{"x": middles[i], "text": str(years[i]), **style} for i in sorted(placed)]


def scan_figure(scan: Scan) -> go.Figure:
    """A whole bark-to-bark profile as it was read, with its pith."""
    at = np.arange(0, scan.values.size, math.ceil(scan.values.size / (3 * _MOST_TARGETS)))
    x, y = scan.start_mm + at * scan.step_mm, scan.values[at]
    hover = {"hovertemplate": "move the pith here<extra></extra>"}
    figure = go.Figure(
        [
            _line(x, y, " to ".join(plain(ray.direction) for ray in scan.rays), BLUE, 1.2),
            _uprights([scan.pith_mm], np.nanmin(y), np.nanmax(y), "pith", RED, 2),
            {"x": x, "y": np.nan_to_num(y, nan=np.nanmedian(y)), **hover, **_UNSEEN},
        ]
    )
    styled(figure, "distance along the scan (mm)", scan.unit, 300)
    return figure.update_layout(**_CLICK_ANYWHERE)


def disc_figure(scan: Scan, series: list[Series]) -> go.Figure:
    """A disc with its pith, its rays and their limits. The axes count pixels."""
    image, block = shrink(scan.values, 600)
    dark, bright = np.nanpercentile(image, [1, 99.8])
    grey = np.nan_to_num(np.clip((image - dark) / (bright - dark or 1), 0, 1) * 255)
    place = {"x0": (block - 1) / 2, "y0": (block - 1) / 2, "dx": block, "dy": block}
    shades = {"colorscale": "gray", "showscale": False, "hoverinfo": "skip", "zsmooth": "fast"}
    figure = go.Figure(go.Heatmap(z=grey.astype(np.uint8), **place, **shades))
    for s in series:
        rows, columns = np.array(scan.pith)[:, None] + np.outer(heading(s.ray.angle), s.rings.edges)
        ticks = _points(columns, rows, "limit", ORANGE, "line-ew-open", 9)
        ticks["marker"] |= {"angle": s.ray.angle, "line": {"width": 1.5}}
        figure.add_traces([_line(columns, rows, "ray", faint(ORANGE, 0.5), 1), ticks])
        label = {"text": plain(s.ray.direction), "font_color": "black", "bgcolor": ORANGE}
        shift = 18 * heading(s.ray.angle)
        figure.add_annotation(
            x=columns[-1], y=rows[-1], xshift=shift[1], yshift=-shift[0], showarrow=False, **label
        )
    figure.add_trace(_points([scan.pith[1]], [scan.pith[0]], "pith", RED, "x", 10))
    figure.add_trace(_pith_targets(scan))
    height, width = scan.values.shape
    return styled(figure, "column", "row", 620).update_layout(
        showlegend=False,
        dragmode="zoom",
        hoverdistance=-1,
        xaxis={"range": [0, width], "showgrid": False, "constrain": "domain"},
        yaxis={"range": [height, 0], "showgrid": False, "scaleanchor": "x", "constrain": "domain"},
    )


def _pith_targets(scan: Scan) -> dict[str, Any]:
    """A coarse grid over the image and a fine one round the pith: two clicks reach any pixel."""
    shape, spacing = np.array(scan.values.shape), max(scan.values.shape) / 40
    coarse = np.mgrid[0 : shape[0] : spacing, 0 : shape[1] : spacing].reshape(2, -1)
    fine = np.mgrid[-12:13, -12:13].reshape(2, -1) * max(spacing / 12, 1)
    points = np.hstack([coarse, fine + np.array(scan.pith)[:, None]]).round()
    rows, columns = np.clip(points, 0, shape[:, None] - 1)
    hover = "move the pith to row %{y}, column %{x}<extra></extra>"
    return {"x": columns, "y": rows, "hovertemplate": hover, **_UNSEEN}


def years_figure(choice: Choice) -> go.Figure:
    """For each year, the trees that have its ring on every radius."""
    years, trees = np.array(choice.all_years), choice.complete.sum(axis=0)
    chosen, shared = np.isin(years, choice.years), trees == len(choice.trees)
    kinds = {
        "chosen": (chosen, ORANGE),
        "on every radius": (shared & ~chosen, BLUE),
        "would leave trees out": (~shared & ~chosen, GREY),
    }
    hover = "%{x}: %{y} trees<extra></extra>"
    figure = go.Figure(
        [
            go.Bar(
                x=years[m], y=trees[m], name=name, marker_color=c, hovertemplate=hover, width=0.8
            )
            for name, (m, c) in kinds.items()
        ]
    )
    styled(figure, "year", "complete trees", 240)
    return figure.update_layout(barmode="overlay", xaxis_tickformat="d")


def calibration_figure(result: Calibration, in_use: float) -> go.Figure:
    counts, edges = np.histogram(100 * result.fractions, bins=40, range=(0, 100))
    top, (low, high) = 1.05 * counts.max(), 100 * np.array(result.interval)
    fill = {"fill": "toself", "fillcolor": faint(ORANGE, 0.3)}
    figure = go.Figure(
        [
            go.Bar(x=edges[:-1] + 1.25, y=counts, name="known limits", marker_color=BLUE),
            _line([low, low, high, high], [0, top, top, 0], "95% interval", ORANGE, 0, **fill),
            _uprights([100 * result.fraction], 0, top, "estimate", ORANGE, 2),
            _uprights([100 * in_use], 0, top, "in use", GREY, 2),
        ]
    )
    styled(figure, "place between one latewood peak and the next (%)", "limits", 280)
    return figure.update_layout(bargap=0.05, legend_traceorder="normal")
