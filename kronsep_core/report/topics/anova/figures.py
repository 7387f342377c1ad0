"""The interaction plot."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go

from kronsep_core.analysis.names import Names
from kronsep_core.report.parts import theme
from kronsep_core.report.parts.panels import (
    MOST_LINES,
    MOST_MARKED,
    MOST_PANELS,
    SYMBOLS,
    Panel,
    band,
    chart,
    columns_for,
    level_axis,
    scatter,
    spread_out,
)
from kronsep_core.report.parts.wording import cell_names
from kronsep_core.stats.anova.result import Anova


def interaction_figure(
    anova: Anova, names: Names, effect: Sequence[str], equal_var: bool
) -> go.Figure:
    """Means with 95% intervals: the first factor along x, the next as lines, the rest as panels."""
    data, levels = anova._strata.data, anova.levels
    along, *others = effect
    lined = next(([name] for name in others if len(levels[name]) <= MOST_LINES), [])
    split = [name for name in others if name not in lined]
    lines, titles = cell_names(names, levels, lined), cell_names(names, levels, split)
    table = anova.marginal_means([*split, *lined, along], equal_var=equal_var)
    values = table[["mean", "lower", "upper"]].to_numpy().reshape(len(titles), len(lines), -1, 3)
    shown = spread_out(len(titles), MOST_PANELS)
    positions = data._scale(along)
    x, axis = level_axis(levels[along], positions, 16 // columns_for(len(shown)))
    dodge = min(np.diff(x).min() / 2, np.ptp(x) / 20) / len(lines)
    panels = []
    for i in shown:
        traces = []
        for j, name in enumerate(lines):
            (mean, lower, upper), colour = values[i, j].T, theme.colour(j)
            if len(x) > MOST_MARKED:
                traces.append(band(x, lower, upper, name, colour, showlegend=False))
                traces.append(scatter(x, mean, name, colour))
                continue
            errors = {"array": upper - mean, "color": colour, "thickness": 1.5, "width": 4}
            marker = {"color": colour, "size": 9, "symbol": SYMBOLS[j]}
            at = x + dodge * (j - (len(lines) - 1) / 2)
            traces.append(
                scatter(at, mean, name, colour, "lines+markers", error_y=errors, marker=marker)
            )
        panels.append(Panel(traces, titles[i], axis))
    remark = (
        f"{len(shown)} of {len(titles):,} panels are drawn." if len(shown) < len(titles) else ""
    )
    return chart(panels, names[along].label, names[data.value_name].label, remark=remark)
