"""Fitted curves and their residuals."""

import numpy as np
import plotly.graph_objects as go

from kronsep_core.analysis.analysis import Analysis
from kronsep_core.analysis.cycles import Cycle
from kronsep_core.analysis.names import Names
from kronsep_core.report.parts import theme
from kronsep_core.report.parts.panels import (
    MOST_LINES,
    MOST_MARKED,
    MOST_PANELS,
    SYMBOLS,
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
from kronsep_core.report.parts.wording import Wording, cell_names, group_name
from kronsep_core.stats.describe.curves import residuals
from kronsep_core.stats.describe.observed import cell_means
from kronsep_core.stats.fitting.fit import solution_of
from kronsep_core.stats.growth.curve import GrowthCurve
from kronsep_core.stats.numeric.tensors import Array

_MOST_POINTS = 6000


def curve_figure(analysis: Analysis, along: str) -> go.Figure:
    """The fitted curves with 95% bands over the data, in the units of the measurements."""
    inputs = analysis.trend(), Wording.of(analysis), along, analysis.wave(along)
    return analysis.derived(_curve_figure, *inputs)


def caption(analysis: Analysis) -> str:
    words, how = Wording.of(analysis), ["Fitted curves with 95% bands"]
    if words.adjusted_to:
        how.append(f"adjusted to {words.adjusted_to}")
    means = "geometric means" if words.logged else "means"
    if words.scale.kind != "none":
        how.append(f"converted back from the {words.scale.name} scale")
    if words.scale.is_power:
        means += ", converted back too"
    return f"{', '.join(how)}. Small marks are units, and large ones the observed {means}."


def _curve_figure(curve: GrowthCurve, words: Wording, along: str, cycle: Cycle | None) -> go.Figure:
    """There is a panel for each cell of the other factors."""
    names = words.names
    data, mean_model = solution_of(curve).data, solution_of(curve).model.mean
    assert mean_model is not None
    axis = list(data.within).index(along)
    positions = np.array(cycle.positions) if cycle else data.positions(along)
    titles = cell_names(names, data.within, [name for name in data.within if name != along])
    shown, groups = spread_out(len(titles), MOST_PANELS), range(min(data.n_groups, MOST_LINES))
    most = max(6, 16 // columns_for(len(shown)))
    if positions is not None and mean_model.bases[axis].degree is not None:
        x, order = positions, np.argsort(positions)
        marks = ticks(x[order], [data.within[along][i] for i in order], most)
        grid = np.linspace(x.min(), x.max(), 40)
        table = curve.predict({along: grid})
    else:
        grid, marks = x, _ = level_axis(data.within[along], positions, most)
        table = curve.predict()

    def by_panel(values: Array, n: int) -> Array:
        """(rows, panels, n), converted back, from values with `n` points along the axis."""
        values = words.scale.back(values)
        values = np.where(np.isinf(values), np.nan, values)
        shape = (-1, *data.sizes[:axis], n, *data.sizes[axis + 1 :])
        return np.moveaxis(values.reshape(shape), axis + 1, -1).reshape(-1, len(titles), n)

    mean, lower, upper = (by_panel(table[column].to_numpy(), len(grid)) for column in table)
    observed, centres = by_panel(data.values, len(x)), by_panel(cell_means(data), len(x))
    drawn = spread_out(data.n_units, max(1, _MOST_POINTS // (len(x) * len(shown))))
    few, panels = len(x) <= MOST_MARKED, []
    for i in shown:
        units, means, lines = [], [], []
        for g in groups:
            name = group_name(names, data.between, data.group_labels[g]) if data.between else ""
            colour = theme.colour(g)
            own = drawn[data.groups[drawn] == g]
            at = x + (np.ptp(x) / 70 * (g - (len(groups) - 1) / 2) if few else 0)
            pale = theme.faint(colour, 0.4 if few and drawn.size <= 40 else 0.1)
            units.append(
                _dots(np.tile(at, own.size), observed[own, i], name, pale, 4 if few else 3)
            )
            means.append(_dots(at, centres[g, i], name, colour, 9 if few else 5, SYMBOLS[g]))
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
    return chart(panels, names[along].label, words.response.label, remark=remark)


def residual_figure(curve: GrowthCurve, names: Names, along: str) -> go.Figure:
    """Residuals against the fitted values and against one factor, each with a smooth line."""
    data, left = solution_of(curve).data, residuals(curve, along, _MOST_POINTS)
    x, marks = level_axis(data.within[along], data.positions(along), 8)

    def panel(at: Array, line: Array, title: str, marks: Trace) -> Panel:
        dots = _dots(at, left.values, "", theme.faint(theme.BLUE, 0.5), 5) | named_points(
            data.units[k] for k in left.units
        )
        average = scatter(line[0], line[1], "average", theme.ORANGE)
        return Panel(
            [dots, average],
            "",
            {"title": {"text": theme.plain(title)}, **marks},
            {"zeroline": True},
        )

    panels = [
        panel(left.fitted, left.smooth, f"Fitted {names[data.value_name].noun}", {}),
        panel(x[left.levels], np.array([x, left.by_level]), names[along].label, marks),
    ]
    drawn, total = left.values.size, data.values.size - data.n_missing
    remark = f"{drawn:,} of {total:,} values are drawn." if drawn < total else ""
    return chart(panels, y="Residual", remark=remark)


def _dots(x: Array, y: Array, name: str, colour: str, size: int, symbol: str = "circle") -> Trace:
    marker = {"color": colour, "size": size, "symbol": symbol}
    return scatter(x, y.ravel(), name, colour, "markers", marker=marker, showlegend=False)
