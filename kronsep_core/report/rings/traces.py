"""The traces that figures of wood are made of, as plain dictionaries."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kronsep_core.report.parts.panels import NO_HOVER, Trace, scatter

# Plotly reports clicks only on markers, so a chart to click carries a trace of unseen ones.
UNSEEN: Trace = {
    "type": "scatter",
    "mode": "markers",
    "marker": {"opacity": 0},
    "selected": {"marker": {"opacity": 0}},
    "unselected": {"marker": {"opacity": 0}},
    "showlegend": False,
}
CLICK_ANYWHERE: dict[str, Any] = {"hovermode": "x", "hoverdistance": -1, "dragmode": "zoom"}


def line(x: Any, y: Any, name: str, colour: str, width: float, **more: Any) -> Trace:
    style = {"line": {"color": colour, "width": width}, **NO_HOVER, **more}
    return scatter(np.float32(x), np.float32(y), name, colour) | style


def points(x: Any, y: Any, name: str, colour: str, symbol: str, size: int) -> Trace:
    marker = {"color": colour, "symbol": symbol, "size": size}
    undimmed = {"marker": {"opacity": 1}}
    return line(x, y, name, colour, 0, mode="markers", marker=marker, unselected=undimmed)


def uprights(x: Any, low: float, high: float, name: str, colour: str, width: float) -> Trace:
    return line(np.repeat(x, 3), np.tile([low, high, np.nan], len(x)), name, colour, width)


def greys(image: NDArray[np.float64]) -> Trace:
    """An image in 256 shades, with gaps black."""
    known = image[~np.isnan(image)]
    dark, bright = np.percentile(known, [1, 99.8]) if known.size else (0, 1)
    shade = np.nan_to_num(np.clip((image - dark) / (bright - dark or 1), 0, 1) * 255)
    style = {"colorscale": [[0, "black"], [1, "white"]], "showscale": False, "zsmooth": "fast"}
    return {"type": "heatmap", "z": shade.astype(np.uint8), "hoverinfo": "skip", **style}
