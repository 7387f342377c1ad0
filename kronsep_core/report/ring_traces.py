"""The traces that figures of wood are made of, as plain dictionaries."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Trace = dict[str, Any]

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
    style = {"mode": "lines", "line": {"color": colour, "width": width}}
    return _scatter(x, y, name) | style | more


def points(x: Any, y: Any, name: str, colour: str, symbol: str, size: int) -> Trace:
    style = {"mode": "markers", "marker": {"color": colour, "symbol": symbol, "size": size}}
    return _scatter(x, y, name) | style | {"unselected": {"marker": {"opacity": 1}}}


def uprights(x: Any, low: float, high: float, name: str, colour: str, width: float) -> Trace:
    return line(np.repeat(x, 3), np.tile([low, high, np.nan], len(x)), name, colour, width)


def greys(image: NDArray[np.float64]) -> Trace:
    """An image in 256 shades, with gaps black."""
    known = image[~np.isnan(image)]
    dark, bright = np.percentile(known, [1, 99.8]) if known.size else (0, 1)
    shade = np.nan_to_num(np.clip((image - dark) / (bright - dark or 1), 0, 1) * 255)
    style = {"colorscale": [[0, "black"], [1, "white"]], "showscale": False, "zsmooth": "fast"}
    return {"type": "heatmap", "z": shade.astype(np.uint8), "hoverinfo": "skip", **style}


def _scatter(x: Any, y: Any, name: str) -> Trace:
    x, y = np.asarray(x, dtype=np.float32), np.asarray(y, dtype=np.float32)
    return {"type": "scatter", "x": x, "y": y, "name": name, "hoverinfo": "skip"}
