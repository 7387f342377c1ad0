"""Figures of whole scans, the shared years and the calibration."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from kronsep_core.errors import KronsepError
from kronsep_core.report.parts.panels import Panel, Trace, band, bars, chart
from kronsep_core.report.parts.theme import BLUE, GREY, ORANGE, RED, faint, plain
from kronsep_core.report.rings.profile import profile_figure
from kronsep_core.report.rings.sentences import radius_caption
from kronsep_core.report.rings.traces import CLICK_ANYWHERE, UNSEEN, greys, line, points, uprights
from kronsep_core.wood.scans.disc import heading, shrink
from kronsep_core.wood.scans.path import Picture, Points, outline
from kronsep_core.wood.scans.scan import Scan
from kronsep_core.wood.workspace.choice import Choice
from kronsep_core.wood.workspace.radius_rings import RingSeries, ring_table
from kronsep_core.wood.workspace.work import WoodWork

if TYPE_CHECKING:
    from kronsep_core.wood.workspace.calibration import Calibration

_MOST_POINTS = 6_000
_MOST_PIXELS = 400_000
_CLICK = 9  # screen pixels between the places that can be clicked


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


def scan_figure(scan: Scan) -> go.Figure:
    """A whole profile as it was read, with its pith if it runs from bark to bark."""
    at = np.arange(0, scan.values.size, math.ceil(scan.values.size / _MOST_POINTS))
    x, y = scan.start_mm + at * scan.step_mm, scan.values[at]
    hover = {"hovertemplate": "move the pith here<extra></extra>"}
    traces = [line(x, y, " to ".join(ray.direction for ray in scan.rays), BLUE, 1.2)]
    if scan.has_pith:
        traces += [
            uprights([scan.pith_mm], np.nanmin(y), np.nanmax(y), "pith", RED, 2),
            {"x": x, "y": np.nan_to_num(y, nan=np.nanmedian(y)), **hover, **UNSEEN},
        ]
    panel = Panel(traces, y={"fixedrange": True})
    return chart([panel], "distance along the scan (mm)", scan.unit, height=240, **CLICK_ANYWHERE)


def disc_figure(scan: Scan, series: list[RingSeries]) -> go.Figure:
    """A disc with its pith, its rays and their limits. The axes count pixels."""
    image, block = shrink(scan.values, 600)
    place = {"x0": (block - 1) / 2, "y0": (block - 1) / 2, "dx": block, "dy": block}
    traces, labels = [greys(image) | place], []
    for s in series:
        rows, columns = np.array(scan.pith)[:, None] + np.outer(heading(s.ray.angle), s.rings.edges)
        ticks = points(columns, rows, "limit", ORANGE, "line-ew-open", 9)
        ticks["marker"] |= {"angle": s.ray.angle, "line": {"width": 1.5}}
        traces += [line(columns, rows, "ray", faint(ORANGE, 0.5), 1), ticks]
        down, right = 18 * heading(s.ray.angle)
        at = {"x": columns[-1], "y": rows[-1], "xshift": right, "yshift": -down}
        style = {"font": {"color": "black"}, "bgcolor": ORANGE, "showarrow": False}
        labels.append({"text": plain(s.ray.direction), **at, **style})
    traces += [points([scan.pith[1]], [scan.pith[0]], "pith", RED, "x", 10), _pith_targets(scan)]
    height, width = scan.values.shape
    axis = {"showgrid": False, "constrain": "domain"}
    panel = Panel(
        traces,
        x={"range": [0, width], **axis},
        y={"range": [height, 0], "scaleanchor": "x", **axis},
    )
    layout: dict[str, Any] = {"showlegend": False, "dragmode": "zoom", "hoverdistance": -1}
    return chart([panel], "column", "row", height=620, annotations=labels, **layout)


def _pith_targets(scan: Scan) -> Trace:
    """A coarse grid over the image and a fine one round the pith: two clicks reach any pixel."""
    shape, spacing = np.array(scan.values.shape), max(scan.values.shape) / 40
    coarse = np.mgrid[0 : shape[0] : spacing, 0 : shape[1] : spacing].reshape(2, -1)
    fine = np.mgrid[-12:13, -12:13].reshape(2, -1) * max(spacing / 12, 1)
    places = np.hstack([coarse, fine + np.array(scan.pith)[:, None]]).round()
    rows, columns = np.clip(places, 0, shape[:, None] - 1)
    hover = "move the pith to row %{y}, column %{x}<extra></extra>"
    return {"x": columns, "y": rows, "hovertemplate": hover, **UNSEEN}


def path_figure(picture: Picture, drawn: Points) -> go.Figure:
    """An image with the strip that is measured on it, and the points of a new path."""
    shape = np.array(picture.pixels.shape)
    image, block = shrink(picture.pixels, shape.max() / math.sqrt(shape.prod() / _MOST_PIXELS))
    place = {"x0": (block - 1) / 2, "y0": (block - 1) / 2, "dx": block, "dy": block}
    traces = [greys(image) | place]
    if picture.path:
        rows, columns = outline(picture)
        start = picture.path[0]
        traces += [
            line(columns, rows, "measured now", ORANGE, 2),
            points([start[1]], [start[0]], "its start", ORANGE, "circle", 10),
        ]
    if drawn:
        rows, columns = np.transpose(drawn)
        marker = {"color": RED, "size": 10}
        traces.append(line(columns, rows, "new path", RED, 2, mode="lines+markers", marker=marker))
    # A core is so much longer than wide that it is drawn wider, to be seen and clicked.
    tall = shape[0] * picture.scale[0] / (shape[1] * picture.scale[1])
    height = int(np.clip(900 * tall, 150, 520))
    counts = np.minimum(shape, np.ceil([height / _CLICK, min(height / tall, 900) / _CLICK]))
    counts = np.maximum(counts, np.minimum(shape, 20)).astype(int)
    axes = (np.linspace(0, size - 1, n).round() for size, n in zip(shape, counts, strict=True))
    rows, columns = np.reshape(np.meshgrid(*axes), (2, -1))
    hover = "row %{y}, column %{x}<extra></extra>"
    traces.append({"x": columns, "y": rows, "hovertemplate": hover, **UNSEEN})
    axis: dict[str, Any] = {"showgrid": False, "zeroline": False, "constrain": "domain"}
    square = {"scaleanchor": "x", "scaleratio": picture.scale[0] / picture.scale[1]}
    panel = Panel(
        traces,
        x={"range": [-0.5, shape[1] - 0.5], **axis},
        y={"range": [shape[0] - 0.5, -0.5], **axis, **(square if 1 / 6 < tall < 3 else {})},
    )
    layout: dict[str, Any] = {"dragmode": "zoom", "hoverdistance": -1, "hovermode": "closest"}
    return chart([panel], "column", "row", height=height + 110, **layout)


def years_figure(choice: Choice) -> go.Figure:
    """For each year, the trees that have its ring on every radius."""
    years, trees = np.array(choice.all_years), choice.complete.sum(axis=0)
    chosen, shared = np.isin(years, choice.years), trees == len(choice.trees)
    kinds = {
        "chosen": (chosen, ORANGE),
        "on every radius": (shared & ~chosen, BLUE),
        "some trees lack it": (~shared & ~chosen, GREY),
    }
    more = {"hovertemplate": "%{x}: %{y} trees<extra></extra>", "width": 0.8}
    traces = [bars(years[m], trees[m], name, c) | more for name, (m, c) in kinds.items() if m.any()]
    across = {"tickformat": "d", "range": [int(years[0]) - 1, int(years[-1]) + 1]}
    up = {"range": [0, len(choice.trees)], "dtick": math.ceil(len(choice.trees) / 5)}
    panel = Panel(traces, x=across, y=up)
    return chart([panel], choice.time, "complete trees", height=280, barmode="overlay")


def calibration_figure(result: Calibration, in_use: float) -> go.Figure:
    counts, edges = np.histogram(100 * result.fractions, bins=40, range=(0, 100))
    top, interval = 1.05 * counts.max(), 100 * np.array(result.interval)
    traces = [
        bars(edges[:-1] + 1.25, counts, "known limits", BLUE),
        band(interval, [0, 0], [top, top], "95% interval", ORANGE),
        uprights([100 * result.fraction], 0, top, "estimate", ORANGE, 2),
        uprights([100 * in_use], 0, top, "in use", GREY, 2),
    ]
    across = "place between one latewood peak and the next (%)"
    return chart([Panel(traces)], across, "limits", height=280, bargap=0.05)
