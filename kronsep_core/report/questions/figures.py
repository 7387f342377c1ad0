"""The pictures of the answers. Means and changes are drawn in the user's own units."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from kronsep_core.analysis.question_series import chosen_levels, levels_of
from kronsep_core.report.parts import panels, theme
from kronsep_core.report.parts.panels import NO_HOVER, Panel, Trace
from kronsep_core.report.parts.tables import INTERVAL
from kronsep_core.report.parts.wording import Wording
from kronsep_core.report.questions.answer import group_title
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.stats.questions.unit_series import times_of

if TYPE_CHECKING:
    from kronsep_core.analysis.analysis import Analysis
    from kronsep_core.analysis.names import Name
    from kronsep_core.project.questions import ComparisonQuestion, TimeQuestion
    from kronsep_core.stats.questions.relation import Relation
    from kronsep_core.stats.questions.years import TimeTest

_MOST_POINTS, _MOST_ROWS, _MOST_BAR_PANELS = 3000, 24, 6
_HEIGHT = 320


def comparison(question: ComparisonQuestion, analysis: Analysis, table: pd.DataFrame) -> go.Figure:
    """The means along the factor, beside the rows of the answer's `table`."""
    words, factor = Wording.of(analysis), question.factor
    labels = levels_of(analysis.raw, factor)
    is_repeated = factor in analysis.raw.within
    x, axis = panels.level_axis(labels, times_of(labels) if is_repeated else None, 7)
    means = _observed_means(question, analysis).reindex(labels).map(words.scale.back)
    titles = table["Group"][: len(means.columns)]
    mode = "markers" if not is_repeated else _mode(len(labels))
    lines = [
        panels.scatter(x, means[group], title, theme.colour(i), mode, showlegend=len(titles) > 1)
        for i, (group, title) in enumerate(zip(means.columns, titles, strict=False))
    ][: panels.MOST_LINES]
    shown = table[:_MOST_ROWS]
    header, no_difference = str(table.columns[1]), 1 if words.logged else 0
    colours = [theme.colour(i) if i < len(lines) else theme.GREY for i in range(len(shown))]
    rows = np.arange(len(shown))
    marks = [
        _with_limits(shown[i : i + 1], header, [i], "", colour, across=True)
        for i, colour in enumerate(colours)
    ]
    names = {
        "tickvals": rows,
        "ticktext": [theme.plain(panels.short(g, 30)) for g in shown["Group"]],
    }
    right = names | {"range": [len(shown) - 0.5, -0.5], "side": "right", "showgrid": False}
    right["showticklabels"] = len(table) > 1
    shapes = [_rule("x2", no_difference, "y2 domain")]
    for side, colour in ((question.against, theme.GREY), (question.levels, theme.SKY)):
        shapes += _shading(x, np.isin(labels, side), colour)
    return panels.chart(
        [
            Panel(lines, "", axis | _title(words.names[factor].label), None),
            Panel(marks, "", _title(header), right),
        ],
        y=words.response.label,
        height=_HEIGHT,
        share_y=False,
        shapes=shapes,
    )


def _observed_means(question: ComparisonQuestion, analysis: Analysis) -> pd.DataFrame:
    """One row a level of the compared factor, and one column a group."""
    data, table = analysis.data, analysis.data.to_long()
    for name, levels in chosen_levels(data, question.at, question.factor).items():
        table = table[table[name].isin(levels)]
    groups = [name for name in data.between if name != question.factor]
    means = table.groupby([question.factor, *groups], observed=True)[data.value_name].mean()
    if not groups:
        return means.to_frame()
    return means.unstack(groups).sort_index(axis=1)


def over_time(
    question: TimeQuestion, analysis: Analysis, words: Wording, test: TimeTest
) -> go.Figure:
    """Each group's series, with a line through its centre that has the estimated trend or step."""
    labels = list(test.series.index)
    x, axis = _time_axis(labels)
    traces = _series(test, x, words, opacity=0.6)
    for i, group in enumerate(test.series.columns[: panels.MOST_LINES]):
        term = x
        if question.shape == "step":
            sides = [np.isin(labels, question.levels), np.isin(labels, question.against)]
            term = np.select(sides, [1.0, 0.0], np.nan)
        centre = test.series[group][~np.isnan(term)].mean()
        fitted = centre + test.table["estimate"][i] * (term - np.nanmean(term))
        line = {"color": theme.colour(i), "width": 3}
        if question.shape == "step":
            line["shape"] = "hvh"
        y = [words.scale.back(value) for value in fitted]
        title = group_title(words, group)
        traces.append(panels.scatter(x, y, title, "", line=line, showlegend=False) | NO_HOVER)
    x_title = analysis.names[question.factor].label
    return panels.chart([Panel(traces, x=axis)], x_title, words.response.label, height=_HEIGHT)


def by_level(table: pd.DataFrame, has_groups: bool) -> go.Figure:
    """The estimates of a table by level, whose first column holds the levels."""
    factor, header = str(table.columns[0]), str(table.columns[2 if has_groups else 1])
    labels = list(table[factor].unique())
    places, axis = panels.level_axis(labels, times_of(labels))
    groups = list(table.groupby("Group", sort=False)) if has_groups else [("", table)]
    width, traces = np.diff(places).min() if len(places) > 1 else 1, []
    for i, (group, rows) in enumerate(groups[: panels.MOST_LINES]):
        shift = 0.4 * width * (i - (len(groups) - 1) / 2) / len(groups)
        x = places[[labels.index(level) for level in rows[factor]]] + shift
        traces.append(_with_limits(rows, header, x, str(group), theme.colour(i)))
    shapes = [_rule("y", 0, "x domain")]
    return panels.chart([Panel(traces, x=axis)], factor, header, height=_HEIGHT, shapes=shapes)


def driver_bars(bars: pd.DataFrame, words: Wording) -> go.Figure:
    """A panel for each variable, with a bar for each month."""
    has_groups, drawn = bars["group"].nunique() > 1, []
    variables = list(bars.groupby("variable", sort=False))
    for _, own in variables[:_MOST_BAR_PANELS]:
        months = list(own["months"].unique())
        traces = []
        for i, (group, rows) in enumerate(own.groupby("group", sort=False)):
            x, colour = [months.index(month) for month in rows["months"]], theme.colour(i)
            fill = [colour if p <= ALPHA else theme.faint(colour, 0.3) for p in rows["holm_p"]]
            trace = panels.bars(x, rows["estimate"], theme.plain(group), colour)
            trace |= panels.named_points(rows["term"]) | {"textposition": "none"}
            trace["marker"] = {"color": fill, "line": {"color": colour, "width": 1}}
            trace["error_y"] = _limits(rows["estimate"], rows["lower"], rows["upper"], theme.GREY)
            traces.append(trace | {"showlegend": has_groups})
        short = [month[:8] if month.startswith("last") else month[:3] for month in months]
        axis = {"tickvals": list(range(len(months))), "ticktext": short, "tickangle": -60}
        drawn.append(
            Panel(traces[: panels.MOST_LINES], own["panel"].iloc[0], axis, {"zeroline": True})
        )
    unit = words.change_unit
    title = f"Change in {words.response.noun}" + (f" ({unit})" if unit else "")
    n_more = len(variables) - len(drawn)
    remark = f"The table has {n_more} more variables." if n_more else ""
    return panels.chart(drawn, y=title, height=_HEIGHT, share_y=False, remark=remark)


def side_by_side(test: TimeTest, driver: pd.Series, words: Wording) -> go.Figure:
    """The response and one driver over the times that both have, each on its own axis."""
    driver = driver.reindex(test.series.index)
    known = np.flatnonzero(driver.notna())
    shared = slice(known[0], known[-1] + 1) if len(known) else slice(None)
    x, axis = _time_axis(list(test.series.index[shared]))
    traces = _series(test, x, words, rows=shared)
    line = {"color": theme.GREY, "width": 2, "dash": "dot"}
    traces.append(panels.scatter(x, driver[shared], str(driver.name), theme.GREY, line=line))
    right = _title(str(driver.name)) | {"overlaying": "y", "side": "right", "showgrid": False}
    figure = panels.chart(
        [Panel([trace | {"showlegend": True} for trace in traces], x=axis)],
        words.names[test.factor].label,
        words.response.label,
        height=_HEIGHT,
        yaxis2=right | {"automargin": True, "zeroline": False, "tickmode": "auto"},
    )
    figure.data[-1].yaxis = "y2"
    return figure


def relation(result: Relation, titles: Sequence[str], y: Name, x: Name) -> go.Figure:
    drawn, n_points = [], len(result.points["within"])
    for (name, points), title in zip(result.points.items(), titles, strict=True):
        ends = np.array([points["x"].min(), 0, points["x"].max()])
        points = points.iloc[panels.spread_out(len(points), _MOST_POINTS)]
        marker = {"color": theme.BLUE, "size": 5 if len(points) > 200 else 8, "opacity": 0.55}
        dots = panels.scatter(points["x"], points["y"], "", theme.BLUE, "markers", marker=marker)
        slope = result.table.loc[name]
        lower, upper = np.sort([slope["lower"] * ends, slope["upper"] * ends], axis=0)
        traces = [
            dots | panels.named_points(points["unit"]),
            panels.band(ends, lower, upper, "", theme.RED),
            panels.scatter(ends, slope["estimate"] * ends, "", theme.RED) | NO_HOVER,
        ]
        drawn.append(Panel(traces, title))
    is_cut = n_points > _MOST_POINTS
    remark = f"{_MOST_POINTS:,} of the {n_points:,} points are drawn." if is_cut else ""
    labels = (f"{name.label}, departure" for name in (x, y))
    return panels.chart(drawn, *labels, height=_HEIGHT, share_y=False, remark=remark)


def _series(
    test: TimeTest, x: np.ndarray, words: Wording, rows: slice = slice(None), opacity: float = 1
) -> list[Trace]:
    means, has_groups = test.series[rows].map(words.scale.back), len(test.series.columns) > 1
    return [
        panels.scatter(
            x,
            means[group],
            group_title(words, group) if has_groups else words.response.label,
            theme.colour(i),
            _mode(len(x) // 3),
            line={"color": theme.colour(i), "width": 1.5},
            marker={"color": theme.colour(i), "size": 6},
            opacity=opacity,
            showlegend=has_groups,
        )
        for i, group in enumerate(means.columns[: panels.MOST_LINES])
    ]


def _mode(n_levels: int) -> str:
    return "lines+markers" if n_levels <= panels.MOST_MARKED else "lines"


def _time_axis(labels: list[str]) -> tuple[np.ndarray, dict[str, Any]]:
    """Plotly finds round ticks for plain numbers. Dates and months keep their own labels."""
    x, axis = panels.level_axis(labels, times_of(labels), 8)
    is_plain = len(labels) > 12 and all(label.removeprefix("-").isdecimal() for label in labels)
    return x, {"tickformat": "d"} if is_plain else axis


def _with_limits(
    rows: pd.DataFrame, header: str, places: Any, name: str, colour: str, *, across: bool = False
) -> Trace:
    """Estimates with their intervals, standing at `places`, or lying `across` at them."""
    estimates = rows[header]
    limits = _limits(estimates, rows[INTERVAL["lower"]], rows[INTERVAL["upper"]], colour)
    if not across:
        return panels.scatter(places, estimates, name, colour, "markers", error_y=limits)
    hover = "%{x:.4g}<extra></extra>"
    return panels.scatter(
        estimates, places, name, colour, "markers", error_x=limits, hovertemplate=hover
    )


def _limits(estimates: pd.Series, lower: pd.Series, upper: pd.Series, colour: str) -> Trace:
    above, below = (upper - estimates).to_numpy(), (estimates - lower).to_numpy()
    return {"array": above, "arrayminus": below, "color": colour, "thickness": 1.5, "width": 3}


def _shading(x: np.ndarray, is_chosen: np.ndarray, colour: str) -> list[Trace]:
    """A band behind each run of chosen levels."""
    half = np.diff(x).min() / 2
    places = np.flatnonzero(is_chosen)
    runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
    band = {"type": "rect", "xref": "x", "yref": "y domain", "y0": 0, "y1": 1, "layer": "below"}
    band |= {"fillcolor": theme.faint(colour), "line": {"width": 0}}
    return [band | {"x0": x[run[0]] - half, "x1": x[run[-1]] + half} for run in runs]


def _rule(axis: str, value: float, other: str) -> Trace:
    """A dashed line at `value` of one axis, across the whole of the `other`."""
    a, b = axis[0], other[0]
    ends = {
        f"{a}ref": axis,
        f"{a}0": value,
        f"{a}1": value,
        f"{b}ref": other,
        f"{b}0": 0,
        f"{b}1": 1,
    }
    return {"type": "line", "line": {"color": theme.GREY, "width": 1, "dash": "dash"}, **ends}


def _title(text: str) -> dict[str, Any]:
    return {"title": {"text": theme.plain(panels.short(text, 60))}}
