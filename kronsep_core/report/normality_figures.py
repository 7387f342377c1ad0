"""Q-Q plots of the units and of each cell."""

import numpy as np
import plotly.graph_objects as go
from scipy.special import betaincinv, ndtri

from kronsep_core.data import RepeatedMeasures
from kronsep_core.report import theme
from kronsep_core.report.panels import Panel, Trace, band, chart, scatter, spread_out
from kronsep_core.stats.normality import Normality
from kronsep_core.stats.sample import residuals

_MOST_NAMED, _MOST_POINTS = 8, 1000
_HOVER = "%{text}: %{y:.4g}<extra></extra>"


def distance_figure(result: Normality, unit_name: str) -> go.Figure:
    """Each unit's distance from its group's mean, against what normal data give."""
    table = result.distances
    x, usual, outliers = (
        table["expected"].to_numpy(),
        table[~table["outlier"]],
        table[table["outlier"]],
    )
    traces = [
        band(x, table["lower"], table["upper"], "where 95% of normal data fall", theme.GREY),
        _diagonal(x),
    ]
    for part, name, colour in ((usual, unit_name, theme.BLUE), (outliers, "outlier", theme.RED)):
        if len(part):
            named = part is outliers and len(part) <= _MOST_NAMED
            labels = {"text": [theme.plain(unit) for unit in part["unit"]], "hovertemplate": _HOVER}
            mode = "markers+text" if named else "markers"
            traces.append(
                scatter(
                    part["expected"],
                    part["distance"],
                    name,
                    colour,
                    mode,
                    textposition="middle left",
                    **labels,
                )
            )
    return chart([Panel(traces)], "Expected for normal data", "Squared distance from the mean")


def cell_figure(data: RepeatedMeasures, cells: tuple[int, ...]) -> go.Figure:
    """A normal Q-Q plot of each of `cells`, in standard deviations."""
    k, labels, values = data.n_units, data.cell_labels, residuals(data)
    shown = spread_out(k, _MOST_POINTS)
    x = ndtri((shown + 0.625) / (k + 0.25))
    lower, upper = (ndtri(betaincinv(shown + 1, k - shown, q)) for q in (0.025, 0.975))
    panels = []
    for cell in cells:
        order = np.argsort(values[:, cell])[shown]
        y = values[order, cell] / (values[:, cell].std(ddof=data.n_groups) or 1)
        text = [theme.plain(data.units[i]) for i in order]
        points = scatter(x, y, "", theme.BLUE, "markers", text=text, hovertemplate=_HOVER)
        points["marker"]["size"] = 6
        panels.append(
            Panel([band(x, lower, upper, "", theme.GREY), _diagonal(x), points], labels[cell])
        )
    return chart(panels, "Expected for normal data", "Standard deviations from the mean")


def _diagonal(x: np.ndarray) -> Trace:
    line = {"color": theme.GREY, "width": 1, "dash": "dash"}
    return scatter(
        x[[0, -1]], x[[0, -1]], "", theme.GREY, line=line, hoverinfo="skip", hovertemplate=None
    )
