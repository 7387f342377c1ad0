"""The chronology in words, tables and a figure."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from kronsep_core.report.parts.panels import NO_HOVER, Panel, chart, scatter
from kronsep_core.report.parts.theme import BLUE, GREY, ORANGE, RED, faint
from kronsep_core.wood.dating.chronology import Chronology, findings, weak_periods
from kronsep_core.wood.dating.common_signal import ADEQUATE_EPS
from kronsep_core.wood.workspace.chronology import yearly_table


def verdict(site: Chronology, dating_caution: str = "") -> tuple[list[str], bool]:
    """The findings, one to a line, and whether they call for caution."""
    lines = findings(site)
    if dating_caution:
        lines.append(dating_caution)
    return lines, bool(dating_caution or weak_periods(site))


def years_table(site: Chronology) -> pd.DataFrame:
    """One row a year, the latest first."""
    table = yearly_table(site).round(3).iloc[::-1]
    return table.rename(columns={"depth": "radii", "eps": "EPS"})


def windows_table(site: Chronology) -> pd.DataFrame:
    """One row for each running window, the latest first."""
    titles = {"first_year": "from", "last_year": "to", "trees": "mean number of trees"}
    table = site.running.round({"trees": 1, "rbar": 3, "eps": 3}).iloc[::-1]
    return table.rename(columns=titles | {"rbar": "mean correlation (r̄)", "eps": "EPS"})


def chronology_figure(site: Chronology, measure: str, year_title: str = "year") -> go.Figure:
    """Both chronologies over the sample depth, with the years of a weak signal shaded."""
    table = site.table
    hover: dict[str, Any] = {"hovertemplate": "%{x}: %{y:.3~f}<extra>%{fullData.name}</extra>"}
    traces = [
        scatter(table.index, table[name], name, colour, line={"color": colour, "width": w}, **hover)
        for name, colour, w in (("residual", ORANGE, 1), ("standard", BLUE, 1.6))
    ]
    if weak := weak_periods(site):
        values = table[["standard", "residual"]].to_numpy()
        traces.insert(0, _shading(weak, float(np.nanmin(values)), float(np.nanmax(values))))
    panel = Panel(traces, x={"tickformat": "d", "anchor": "y2"}, y={"domain": [0.26, 1]})
    depth_axis = {"domain": [0, 0.2], "title": {"text": "radii"}, "rangemode": "tozero"}
    figure = chart([panel], year_title, f"index of {measure}", height=400, yaxis2=depth_axis)
    steps = {"line": {"color": GREY, "width": 1, "shape": "hvh"}, "fillcolor": faint(GREY)}
    depth = scatter(table.index, table["depth"], "sample depth", GREY, fill="tozeroy", **hover)
    return figure.add_trace(depth | steps | {"yaxis": "y2"})


def _shading(periods: list[tuple[int, int]], low: float, high: float) -> dict[str, Any]:
    """One filled trace, in which NaN separates the rectangles."""
    x = [[a - 0.5, a - 0.5, b + 0.5, b + 0.5, np.nan] for a, b in periods]
    y = [[low, high, high, low, np.nan] for _ in periods]
    fill = {"fill": "toself", "fillcolor": faint(RED, 0.12), "line": {"width": 0}}
    name = f"EPS under {ADEQUATE_EPS}, or unknown"
    return scatter(np.ravel(x), np.ravel(y), name, RED) | fill | NO_HOVER
