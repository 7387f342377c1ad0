"""The two kinds of chart that the Lab's figures are made of."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from kronsep_core.report.theme import BLUE, GREY, RED, plain, styled
from kronsep_core.stats.studies.study import correlations
from kronsep_core.stats.tensors import Array, kron

_NUMBERED = 6  # levels; larger matrices have no room for their values
_GAP = 0.08


class Curve(NamedTuple):
    """Values against the number of units, each with its Monte Carlo error or None."""

    name: str
    points: Mapping[int, tuple[float, float | None]]
    colour: str
    dash: str = "solid"


def curves_figure(curves: Iterable[Curve], x: str, y: str, *, log_x: bool = True) -> go.Figure:
    """Lines with bars of two Monte Carlo errors, and ticks at simulated sizes."""
    figure, sizes = go.Figure(), set[int]()
    for name, points, colour, dash in curves:
        at = sorted(points)
        sizes.update(at)
        errors = [2 * (points[k][1] or 0) for k in at]
        figure.add_scatter(
            x=at,
            y=[points[k][0] for k in at],
            error_y={"array": errors, "thickness": 1, "width": 0},
            name=plain(name),
            mode="lines+markers",
            line={"color": colour, "dash": dash},
            marker_size=5,
            showlegend=True,
        )
    if log_x:
        figure.update_xaxes(type="log", tickvals=_spaced(sorted(sizes)), tickangle=0)
    return styled(figure, x, y, 320).update_layout(hovermode="x unified")


def add_printed(figure: go.Figure, values: Iterable[tuple[int, float]], name: str) -> go.Figure:
    """Rings at the values that a paper printed."""
    if points := list(values):
        x, y = zip(*points, strict=True)
        ring = {"symbol": "circle-open", "size": 13, "color": GREY, "line_width": 2}
        figure.add_scatter(x=x, y=y, mode="markers", marker=ring, name=name)
    return figure


def as_shares(figure: go.Figure, reference: float) -> go.Figure:
    """Percentages on the vertical axis, and a dotted line at `reference`."""
    figure.add_hline(reference, line={"color": GREY, "dash": "dot", "width": 1.5})
    return figure.update_yaxes(tickformat=".0%", hoverformat=".1%", rangemode="tozero")


def product_figure(factors: Mapping[str, Array], title: str) -> go.Figure:
    """Two factors' correlations, then their Kronecker product, as heatmaps in a row."""
    levels = [[f"{plain(name)} {i + 1}" for i in range(len(u))] for name, u in factors.items()]
    titles = [*(f"Between {plain(name)}s" for name in factors), title]
    figure = make_subplots(
        cols=3, column_widths=[1, 1, 2], horizontal_spacing=_GAP, subplot_titles=titles
    )
    for column, (u, labels) in enumerate(zip(factors.values(), levels, strict=True), 1):
        _add_heatmap(figure, column, u, labels, {i: str(i + 1) for i in range(len(u))})
    n, p = len(levels[1]), len(levels[0]) * len(levels[1])
    blocks = {n * i + (n - 1) / 2: label for i, label in enumerate(levels[0])}
    cells = [", ".join(cell) for cell in itertools.product(*levels)]
    _add_heatmap(figure, 3, kron(list(factors.values())), cells, blocks)
    for edge in np.arange(n, p, n) - 0.5:
        line = {"type": "line", "line": {"color": GREY, "width": 3}, "row": 1, "col": 3}
        figure.add_shape(x0=edge, x1=edge, y0=-0.5, y1=p - 0.5, opacity=1, **line)
        figure.add_shape(y0=edge, y1=edge, x0=-0.5, x1=p - 0.5, opacity=1, **line)
    for column, sign in ((2, "⊗"), (3, "=")):
        x = figure.get_subplot(1, column).xaxis.domain[0] - _GAP * 0.6
        place = {"x": x, "y": 0.5, "xref": "paper", "yref": "paper", "xanchor": "center"}
        figure.add_annotation(text=sign, showarrow=False, font_size=24, **place)
    scale = [[0, RED], [0.5, "#F7F7F7"], [1, BLUE]]
    bar = {"title_text": "correlation", "title_side": "right", "thickness": 12}
    figure.update_layout(coloraxis={"colorscale": scale, "cmin": -1, "cmax": 1, "colorbar": bar})
    return styled(figure, height=330).update_yaxes(tickangle=-90, row=1, col=3)


def _add_heatmap(
    figure: go.Figure, column: int, u: Array, labels: Sequence[str], ticks: Mapping[float, str]
) -> None:
    figure.add_heatmap(
        z=correlations(u),
        hovertext=[[f"{a}<br>with {b}" for b in labels] for a in labels],
        hovertemplate="%{hovertext}<br>%{z:.3f}<extra></extra>",
        texttemplate="%{z:.2f}" if len(u) <= _NUMBERED else None,
        coloraxis="coloraxis",
        xgap=1,
        ygap=1,
        row=1,
        col=column,
    )
    axes, span = figure.get_subplot(1, column), [-0.5, len(u) - 0.5]
    for axis in axes:
        axis.update(tickvals=list(ticks), ticktext=list(ticks.values()), constrain="domain")
        axis.update(showgrid=False, zeroline=False)
    axes.xaxis.update(range=span, tickangle=0)
    axes.yaxis.update(range=span[::-1], scaleanchor=axes.yaxis.anchor)


def _spaced(sizes: Sequence[int]) -> list[int]:
    """Those of `sizes` whose labels do not collide on a logarithmic axis."""
    kept = list(sizes[:1])
    for size in sizes[1:]:
        if math.log(size / kept[-1]) > math.log(sizes[-1] / sizes[0]) / 12:
            kept.append(size)
    return kept
