"""Q-Q plots of the units and of each cell."""

import plotly.graph_objects as go

from kronsep_core.analysis.names import Names
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.report.parts import theme
from kronsep_core.report.parts.panels import (
    NO_HOVER,
    Panel,
    Trace,
    band,
    chart,
    named_points,
    scatter,
)
from kronsep_core.stats.describe.observed import quantiles
from kronsep_core.stats.normality.check import Normality
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.text import cell_titles

_MOST_NAMED, _MOST_POINTS = 8, 1000


def distance_figure(result: Normality, unit_name: str) -> go.Figure:
    """Each unit's distance from its group's mean, against what normal data give."""
    table = result.distances
    x, far = table["expected"].to_numpy(), table["outlier"]
    envelope = band(x, table["lower"], table["upper"], "where 95% of normal data fall", theme.GREY)
    traces = [envelope, _diagonal(x)]
    for part, name, colour in (
        (table[~far], unit_name, theme.BLUE),
        (table[far], "outlier", theme.RED),
    ):
        if len(part):
            points = scatter(part["expected"], part["distance"], name, colour, "markers")
            traces.append(points | named_points(part["unit"]))
    if 0 < far.sum() <= _MOST_NAMED:
        traces[-1] |= {"mode": "markers+text", "textposition": "middle left"}
    return chart([Panel(traces)], "Expected for normal data", "Squared distance from the mean")


def cell_figure(data: RepeatedMeasures, names: Names, cells: tuple[int, ...]) -> go.Figure:
    """A normal Q-Q plot of each of `cells`, in standard deviations."""
    labels, panels = cell_titles(data.within, data.within), []
    for cell, plot in zip(cells, quantiles(data, cells, _MOST_POINTS), strict=True):
        x, units = plot.expected, named_points(data.units[k] for k in plot.units)
        points = scatter(x, plot.observed, "", theme.BLUE, "markers") | units
        points["marker"]["size"] = 6
        traces = [band(x, plot.lower, plot.upper, "", theme.GREY), _diagonal(x), points]
        panels.append(Panel(traces, names.inside(labels[cell])))
    return chart(panels, "Expected for normal data", "Standard deviations from the mean")


def _diagonal(x: Array) -> Trace:
    line = {"color": theme.GREY, "width": 1, "dash": "dash"}
    return scatter(x[[0, -1]], x[[0, -1]], "", theme.GREY, line=line) | NO_HOVER
