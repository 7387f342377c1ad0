"""Interaction plots, fitted curves and their residuals."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go

from kronsep_core.report.parts import theme
from kronsep_core.report.parts.panels import (
    MOST_PANELS,
    Panel,
    Trace,
    band,
    chart,
    columns_for,
    level_axis,
    named_points,
    scatter,
    spread_out,
    ticks,
)
from kronsep_core.stats.anova.table import Anova
from kronsep_core.stats.growth.curve import GrowthCurve
from kronsep_core.stats.model.sample import group_means
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.text import cell_titles

_MOST_LINES, _MOST_BARS, _MOST_POINTS = len(theme.PALETTE), 15, 6000
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "triangle-down", "cross", "x")


def interaction_figure(anova: Anova, effect: Sequence[str]) -> go.Figure:
    """Means with 95% intervals: the first factor along x, the next as lines, the rest as panels."""
    data, levels = anova._strata.data, anova.levels
    along, *others = effect
    lined = next(([name] for name in others if len(levels[name]) <= _MOST_LINES), [])
    split = [name for name in others if name not in lined]
    lines, titles = cell_titles(levels, lined), cell_titles(levels, split)
    table = anova.marginal_means([*split, *lined, along])[["mean", "lower", "upper"]]
    values = table.to_numpy().reshape(len(titles), len(lines), -1, 3)
    shown = spread_out(len(titles), MOST_PANELS)
    positions = data.positions(along) if along in data.within else None
    x, axis = level_axis(levels[along], positions, 16 // columns_for(len(shown)))
    dodge = min(np.diff(x).min() / 2, np.ptp(x) / 20) / len(lines)
    panels = []
    for i in shown:
        traces = []
        for j, name in enumerate(lines):
            (mean, lower, upper), colour = values[i, j].T, theme.colour(j)
            if len(x) > _MOST_BARS:
                traces.append(band(x, lower, upper, name, colour, showlegend=False))
                traces.append(scatter(x, mean, name, colour))
                continue
            errors = {"array": upper - mean, "color": colour, "thickness": 1.5, "width": 4}
            marker = {"color": colour, "size": 9, "symbol": _SYMBOLS[j]}
            at = x + dodge * (j - (len(lines) - 1) / 2)
            traces.append(
                scatter(at, mean, name, colour, "lines+markers", error_y=errors, marker=marker)
            )
        panels.append(Panel(traces, titles[i], axis))
    remark = (
        f"{len(shown)} of {len(titles):,} panels are drawn." if len(shown) < len(titles) else ""
    )
    return chart(panels, along, data.value_name, remark=remark)


def curve_figure(curve: GrowthCurve, along: str) -> go.Figure:
    """The fitted curves with 95% bands over the data, in a panel for each cell of the others."""
    data = curve._data
    axis, positions = list(data.within).index(along), data.positions(along)
    titles = cell_titles(data.within, [name for name in data.within if name != along])
    shown, groups = spread_out(len(titles), MOST_PANELS), range(min(data.n_groups, _MOST_LINES))
    most = max(6, 16 // columns_for(len(shown)))
    if positions is not None and curve._mean.bases[axis].degree is not None:
        x, order = positions, np.argsort(positions)
        marks = ticks(x[order], [data.within[along][i] for i in order], most)
        grid = np.linspace(x.min(), x.max(), 40)
        table = curve.predict({along: grid})
    else:
        grid, marks = x, _ = level_axis(data.within[along], positions, most)
        table = curve.predict()

    def by_panel(values: Array, n: int) -> Array:
        """(rows, panels, n) from values in the data's order, with `n` points along the axis."""
        shape = (-1, *data.sizes[:axis], n, *data.sizes[axis + 1 :])
        return np.moveaxis(values.reshape(shape), axis + 1, -1).reshape(-1, len(titles), n)

    mean, lower, upper = (by_panel(table[column].to_numpy(), len(grid)) for column in table)
    observed, centres = by_panel(data.values, len(x)), by_panel(group_means(data), len(x))
    drawn = spread_out(data.n_units, max(1, _MOST_POINTS // (len(x) * len(shown))))
    few, panels = len(x) <= _MOST_BARS, []
    for i in shown:
        units, means, lines = [], [], []
        for g in groups:
            name, colour = data.group_labels[g] if data.between else "", theme.colour(g)
            own = drawn[data.groups[drawn] == g]
            at = x + (np.ptp(x) / 70 * (g - (len(groups) - 1) / 2) if few else 0)
            pale = theme.faint(colour, 0.4 if few and drawn.size <= 40 else 0.1)
            units.append(
                _dots(np.tile(at, own.size), observed[own, i], name, pale, 4 if few else 3)
            )
            means.append(_dots(at, centres[g, i], name, colour, 9 if few else 5, _SYMBOLS[g]))
            lines.append(band(grid, lower[g, i], upper[g, i], name, colour, showlegend=False))
            lines.append(scatter(grid, mean[g, i], name, colour))
        panels.append(Panel([*units, *lines, *means], titles[i], marks))
    cut = (
        (len(shown), len(titles), "panels"),
        (len(groups), data.n_groups, "groups"),
        (len(drawn), data.n_units, "units"),
    )
    remark = " ".join(
        f"{n:,} of {total:,} {noun} are drawn." for n, total, noun in cut if n < total
    )
    return chart(panels, along, data.value_name, remark=remark)


def residual_figure(curve: GrowthCurve, along: str) -> go.Figure:
    """Residuals against the fitted values and against one factor, each with a smooth line."""
    from statsmodels.nonparametric.smoothers_lowess import lowess

    data = curve._data
    points = np.sort(np.random.default_rng(0).permutation(data.values.size)[:_MOST_POINTS])
    units, *places = np.unravel_index(points, data.values.shape)
    y, fitted = curve.residuals.flat[points], curve.fitted[data.groups[units], *places]
    x, marks = level_axis(data.within[along], data.positions(along), 8)
    axis = list(data.within).index(along)
    with np.errstate(all="ignore"):
        smooth = lowess(y, fitted, it=0, delta=np.ptp(fitted) / 50).T
    means = np.moveaxis(curve.residuals, 1 + axis, 0).reshape(len(x), -1).mean(axis=1)

    def panel(at: Array, line: Array, title: str, marks: Trace) -> Panel:
        dots = _dots(at, y, "", theme.faint(theme.BLUE, 0.5), 5) | named_points(
            data.units[k] for k in units
        )
        average = scatter(line[0], line[1], "average", theme.ORANGE)
        return Panel(
            [dots, average],
            "",
            {"title": {"text": theme.plain(title)}, **marks},
            {"zeroline": True},
        )

    panels = [
        panel(fitted, smooth, f"Fitted {data.value_name}", {}),
        panel(x[places[axis]], np.array([x, means]), along, marks),
    ]
    remark = (
        f"{points.size:,} of {data.values.size:,} values are drawn."
        if points.size < data.values.size
        else ""
    )
    return chart(panels, y="Residual", remark=remark)


def _dots(x: Array, y: Array, name: str, colour: str, size: int, symbol: str = "circle") -> Trace:
    marker = {"color": colour, "size": size, "symbol": symbol}
    return scatter(x, y.ravel(), name, colour, "markers", marker=marker, showlegend=False)
