"""The parts that the Lab's figures share, and the picture of a Kronecker product."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from kronsep_core.report.parts.panels import Panel, Trace, chart, diverging, heatmap, scatter, ticks
from kronsep_core.report.parts.theme import GREY, plain
from kronsep_core.stats.numeric.tensors import Array

# Values by the number of units, each with its Monte Carlo error or None.
Points = Mapping[int, tuple[float, float | None]]

# Hover labels that take their format from the axis.
AXIS_HOVER: Trace = {"hovertemplate": None}
SHARES = {"tickformat": ".0%", "hoverformat": ".1%", "rangemode": "tozero"}
_PRODUCT_DOMAINS = ([0, 0.21], [0.29, 0.5], [0.58, 1])


def curve(name: str, points: Points, colour: str, dash: str = "solid") -> Trace:
    at = sorted(points)
    values, errors = zip(*(points[k] for k in at), strict=True)
    style = {"line": {"color": colour, "dash": dash}, "marker": {"size": 5}}
    bars = error_bars([error or 0 for error in errors])
    return scatter(at, values, name, colour, "lines+markers") | style | bars | AXIS_HOVER


def error_bars(errors: Iterable[float], **style: str) -> Trace:
    """Two Monte Carlo errors to either side."""
    return {"error_y": {"array": [2 * e for e in errors], "thickness": 1, "width": 0, **style}}


def printed_rings(values: Iterable[tuple[int, float]]) -> list[Trace]:
    """Rings at the values that a paper printed, if there are any."""
    x, y = np.reshape(list(values), (-1, 2)).T
    ring = {"symbol": "circle-open", "size": 13, "color": GREY, "line": {"width": 2}}
    return [scatter(x, y, "Printed", GREY, "markers", marker=ring) | AXIS_HOVER] if x.size else []


def level_line(y: float) -> Trace:
    line = {"color": GREY, "dash": "dot", "width": 1.5}
    return {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y, "line": line}


def upright_line(x: float, colour: str, label: str = "", place: str = "start") -> Trace:
    """`label` stands beside the line's "start" or "end", which is its top."""
    edge = "bottom" if place == "start" else "top"
    text = {"text": label, "textposition": place, "textangle": 0}
    return {"type": "line", "yref": "paper", "x0": x, "x1": x, "y0": 0, "y1": 1} | {
        "line": {"color": colour, "dash": "dash"},
        "label": text | {"xanchor": "left", "yanchor": edge},
    }


def log_units(sizes: Iterable[int]) -> dict[str, Any]:
    """A logarithmic axis with ticks at those of `sizes` whose labels do not collide."""
    by_log = {math.log(k): k for k in sorted(sizes)}
    spaced = ticks(np.array(list(by_log)), [""] * len(by_log), 6)["tickvals"]
    return {"type": "log", "tickvals": [by_log[x] for x in spaced], "tickangle": 0}


def log_shares(traces: Sequence[Trace], least: float) -> dict[str, Any]:
    """A logarithmic axis of percentages that goes no lower than `least`."""
    values = np.log10(np.maximum(np.concatenate([trace["y"] for trace in traces]), least))
    return {
        "type": "log",
        "range": [values.min() - 0.15, values.max() + 0.15],
        "tickvals": [k * 10.0**power for power in range(-4, 4) for k in (1, 3)],
        "tickformat": ".2~%",
        "hoverformat": ".3~%",
    }


def curves_chart(panel: Panel, x: str, y: str, *shapes: Trace, **layout: Any) -> go.Figure:
    return chart([panel], x, y, **{"height": 320, **layout}, shapes=shapes, hovermode="x unified")


def product_figure(names: Sequence[str], tables: Sequence[Array], title: str) -> go.Figure:
    """The correlations of two named factors, then of their product, as heatmaps in a row."""
    outer, inner = (
        [f"{x} {i + 1}" for i in range(len(u))] for x, u in zip(names, tables, strict=False)
    )
    n, cells = len(inner), [", ".join(cell) for cell in itertools.product(outer, inner)]
    marks: list[dict[float, str]] = [{i: str(i + 1) for i in range(len(u))} for u in tables[:2]]
    marks.append({n * i + (n - 1) / 2: plain(label) for i, label in enumerate(outer)})
    panels = [
        _square(heatmap(tables[i], labels, "", ".2f"), i, marks[i])
        for i, labels in enumerate((outer, inner, cells))
    ]
    titles = [*(f"Between {plain(name)}s" for name in names), title]
    note = {"xref": "paper", "yref": "paper", "xanchor": "center", "showarrow": False}
    notes = [
        note | {"text": text, "x": sum(domain) / 2, "y": 1, "yanchor": "bottom"}
        for text, domain in zip(titles, _PRODUCT_DOMAINS, strict=True)
    ] + [
        note | {"text": sign, "x": domain[1] + 0.03, "y": 0.5, "font": {"size": 24}}
        for sign, domain in zip("⊗=", _PRODUCT_DOMAINS, strict=False)
    ]
    line = {"type": "line", "xref": "x3", "yref": "y3", "line": {"color": GREY, "width": 3}}
    borders = [
        line | {f"{a}0": edge, f"{a}1": edge, f"{b}0": -0.5, f"{b}1": len(cells) - 0.5}
        for edge in np.arange(n, len(cells), n) - 0.5
        for a, b in ("xy", "yx")
    ]
    colours = diverging(1, "correlation")
    return chart(panels, share_y=False, annotations=notes, shapes=borders, coloraxis=colours)


def _square(panel: Panel, column: int, marks: Mapping[float, str]) -> Panel:
    """The heatmap with square cells, in its column of the product, and with these ticks."""
    span = [-0.5, len(panel.traces[0]["z"]) - 0.5]
    axis = {"showgrid": False, "constrain": "domain"}
    shared = axis | {"tickvals": list(marks), "ticktext": list(marks.values())}
    x = {"range": span, "domain": _PRODUCT_DOMAINS[column], "tickangle": 0}
    y = {"range": span[::-1], "scaleanchor": ("x", "x2", "x3")[column]}
    return panel._replace(x=shared | x, y=shared | y | {"tickangle": -90 if column == 2 else 0})
