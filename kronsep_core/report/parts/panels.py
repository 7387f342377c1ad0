"""Figures of one or more panels, built from plain dicts.

Plotly's own subplots and validation take longer than the rest of a page's rerun.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import plotly.graph_objects as go
from numpy.typing import ArrayLike, NDArray

from kronsep_core.report.parts import theme

MOST_PANELS, MOST_LINES = 12, len(theme.PALETTE)
MOST_MARKED = 15  # levels that get a symbol each
SYMBOLS = ("circle", "square", "diamond", "triangle-up", "triangle-down", "cross", "x")
_MOST_WRITTEN = 6  # levels of a heatmap whose numbers are written in it
_DIVERGING = [[0, theme.RED], [0.5, "#F4F4F4"], [1, theme.BLUE]]

Trace = dict[str, Any]
NO_HOVER: Trace = {"hoverinfo": "skip", "hovertemplate": None}


class Panel(NamedTuple):
    """`title` is plain text; `x` and `y` are more layout for the panel's axes."""

    traces: list[Trace]
    title: str = ""
    x: dict[str, Any] | None = None
    y: dict[str, Any] | None = None


def columns_for(n_panels: int) -> int:
    """The columns of a grid that leaves few places empty."""
    return {4: 2, 7: 4, 8: 4}.get(n_panels, min(n_panels, 3 if n_panels < 10 else 4))


def chart(
    panels: Sequence[Panel],
    x: str = "",
    y: str = "",
    *,
    height: int = 340,
    share_y: bool = True,
    remark: str = "",
    **layout: Any,
) -> go.Figure:
    """Lay out `panels` in a grid. `x`, `y` and the `remark` under the figure are plain text.

    Traces of the same name share one entry in the legend.
    """
    n_columns = columns_for(len(panels))
    n_rows = math.ceil(len(panels) / n_columns)
    height = max(height, (190 if share_y else 300) * n_rows + 90)
    gap_x, gap_y = (0.02 if share_y else 0.1), (70 if share_y else 110) / height
    wide, tall = (1 + gap_x) / n_columns, (1 + gap_y) / n_rows
    traces, notes, named = [], list(layout.pop("annotations", [])), set()
    for i, panel in enumerate(panels):
        row, column = divmod(i, n_columns)
        n = str(i + 1) if i else ""  # Plotly calls the axes x, x2, x3, ...
        across = [column * wide, min(1.0, (column + 1) * wide - gap_x)]
        up = [max(0.0, 1 - (row + 1) * tall + gap_y), 1 - row * tall]
        first = column == 0
        layout[f"xaxis{n}"] = _axis(
            across, f"y{n}", x if i + n_columns >= len(panels) else "", panel.x
        )
        layout[f"yaxis{n}"] = _axis(up, f"x{n}", y if first and row == n_rows // 2 else "", panel.y)
        if share_y and i:
            layout[f"yaxis{n}"] |= {"matches": "y", "showticklabels": first}
        for trace in panel.traces:
            name = trace.get("name") if trace.get("showlegend", True) else None
            legend = {
                "showlegend": bool(name) and name not in named,
                "legendgroup": trace.get("name"),
            }
            traces.append(trace | legend | {"xaxis": f"x{n}", "yaxis": f"y{n}"})
            named.add(name)
        if panel.title:
            title = short(panel.title, 110 // n_columns)
            notes.append(_note(title, sum(across) / 2, up[1], xanchor="center", yanchor="bottom"))
    if remark:
        notes.append(_note(remark, 0, 0, xanchor="left", yanchor="top", yshift=-62))
    has_legend, has_titles = bool(named - {None}), any(panel.title for panel in panels)
    top = 60 if has_legend and has_titles else 36
    layout = {
        "height": height + 40 if remark else height,
        "margin": {"l": 10, "r": 10, "t": top, "b": 90 if remark else 10},
        "legend": {"orientation": "h", "x": 0, "yref": "container", "y": 1, "yanchor": "top"},
        "hovermode": "closest",
        "annotations": notes,
        **layout,
    }
    return go.Figure({"data": traces, "layout": layout}, _validate=False)


def scatter(
    x: ArrayLike, y: ArrayLike, name: str, colour: str, mode: str = "lines", **more: Any
) -> Trace:
    """Lines or markers. `name` is plain text; `more` may replace any attribute."""
    return {
        "type": "scatter",
        "x": np.asarray(x),
        "y": np.asarray(y),
        "name": theme.plain(short(name, 40)),
        "mode": mode,
        "line": {"color": colour, "width": 2.5},
        "marker": {"color": colour, "size": 8},
        "hovertemplate": "%{y:.5g}<extra>%{fullData.name}</extra>",
        **more,
    }


def band(
    x: ArrayLike, lower: ArrayLike, upper: ArrayLike, name: str, colour: str, **more: Any
) -> Trace:
    across, up = np.append(x, np.flip(x)), np.append(lower, np.flip(np.asarray(upper)))
    fill = {"fill": "toself", "fillcolor": theme.faint(colour), "line": {"width": 0}}
    return scatter(across, up, name, colour, **more) | fill | NO_HOVER


def named_points(labels: Iterable[str]) -> Trace:
    """What makes a trace's hover show each point's label."""
    return {
        "text": list(map(theme.plain, labels)),
        "hovertemplate": "%{text}: %{y:.4g}<extra></extra>",
    }


def level_axis(
    labels: Sequence[str], positions: NDArray[np.float64] | None, most: int = 16
) -> tuple[NDArray[np.float64], dict[str, Any]]:
    """Where a factor's levels go, and their ticks.

    Numbers and dates keep their spacing, unless the user has put them in another order.
    """
    if positions is None or not (np.diff(positions) > 0).all():
        positions = np.arange(len(labels), dtype=float)
    return positions, ticks(positions, labels, max(most, 6))


def ticks(x: NDArray[np.float64], labels: Sequence[str], most: int) -> dict[str, Any]:
    """At most about `most` labels, none close to the one before it. `x` ascends."""
    gap, at = (x[-1] - x[0]) / (2 * most if len(x) <= most else most), [0]
    for i in range(1, len(x)):
        if x[i] - x[at[-1]] >= gap:
            at.append(i)
    return {"tickvals": x[at].tolist(), "ticktext": [theme.plain(short(labels[i], 24)) for i in at]}


def spread_out(n: int, most: int) -> NDArray[np.intp]:
    """At most `most` of `n` places, evenly spread."""
    return np.linspace(0, n - 1, min(n, most)).round().astype(np.intp)


def short(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width - 1] + "…"


def _axis(domain: list[float], anchor: str, title: str, more: dict[str, Any] | None) -> Trace:
    text = {"text": theme.plain(short(title, 60))}
    base = {
        "domain": domain,
        "anchor": anchor,
        "title": text,
        "automargin": True,
        "zeroline": False,
    }
    return base | (more or {})


def _note(text: str, x: float, y: float, **more: Any) -> Trace:
    place = {"x": x, "y": y, "xref": "paper", "yref": "paper", "showarrow": False}
    return {"text": theme.plain(text), "font": {"size": 13}, **place, **more}


def bars(x: ArrayLike, y: ArrayLike, name: str, colour: str) -> Trace:
    return {
        "type": "bar",
        "x": np.asarray(x),
        "y": np.asarray(y),
        "name": name,
        "marker": {"color": colour},
    }


def heatmap(matrix: NDArray[np.float64], labels: Sequence[str], title: str, number: str) -> Panel:
    """A square matrix. `number` is the format of its entries, such as ".2f"."""
    n, names = len(labels), [theme.plain(label) for label in labels]
    trace = {
        "type": "heatmap",
        "z": matrix,
        "text": [[f"{row} · {column}" for column in names] for row in names] if n <= 40 else None,
        "hovertemplate": ("%{text}: " if n <= 40 else "") + f"%{{z:{number}}}<extra></extra>",
        "texttemplate": (f"%{{z:{number}}}" if n <= _MOST_WRITTEN else ""),
        "coloraxis": "coloraxis",
        "xgap": 1 if n <= 30 else 0,
        "ygap": 1 if n <= 30 else 0,
    }
    axis = ticks(np.arange(n, dtype=float), list(labels), 10) | {"showgrid": False}
    return Panel([trace], title, axis, axis | {"autorange": "reversed"})


def diverging(largest: float, title: str) -> dict[str, Any]:
    """A colour scale from red through white to blue, with white at zero."""
    bar = {"title": {"text": title, "side": "right"}, "thickness": 12}
    return {"colorscale": _DIVERGING, "cmin": -largest, "cmax": largest, "colorbar": bar}
