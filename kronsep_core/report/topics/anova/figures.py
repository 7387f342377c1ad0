"""The interaction plot."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go

from kronsep_core.analysis.analysis import Analysis
from kronsep_core.analysis.scale import Scale
from kronsep_core.data.factors import scale_of
from kronsep_core.data.measures import RepeatedMeasures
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
from kronsep_core.report.parts.wording import Wording, cell_names
from kronsep_core.report.topics.anova.means import Means
from kronsep_core.stats.anova.result import Anova


def means_figure(analysis: Analysis) -> go.Figure:
    """The chosen effect's means with 95% intervals, in the units of the measurements."""
    inputs = analysis.anova(), Wording.of(analysis), analysis.data, analysis.effect()
    return analysis.derived(_interaction_figure, *inputs)


def caption(analysis: Analysis) -> str:
    scale, how = Scale.of(analysis), Means(analysis).adjustments(analysis.effect())
    if scale.is_power:
        how.insert(0, f"converted back from the {scale.name} scale")
    means = "Geometric means" if scale.kind == "log" else "Means"
    return ", ".join([f"{means} with 95% confidence intervals", *how]) + "."


def _interaction_figure(
    anova: Anova, words: Wording, data: RepeatedMeasures, effect: Sequence[str]
) -> go.Figure:
    """The first factor of `effect` lies along x, the next makes lines, and the rest panels."""
    names, levels = words.names, anova.levels
    along, *others = effect
    lined = next(([name] for name in others if len(levels[name]) <= MOST_LINES), [])
    split = [name for name in others if name not in lined]
    lines, titles = cell_names(names, levels, lined), cell_names(names, levels, split)
    table = anova.marginal_means([*split, *lined, along])
    values = words.scale.back(table[["mean", "lower", "upper"]].to_numpy())
    values = np.where(np.isinf(values), np.nan, values).reshape(len(titles), len(lines), -1, 3)
    shown = spread_out(len(titles), MOST_PANELS)
    positions = scale_of(data, along)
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
            errors = {"array": upper - mean, "arrayminus": mean - lower, "symmetric": False}
            errors |= {"color": colour, "thickness": 1.5, "width": 4}
            marker = {"color": colour, "size": 9, "symbol": SYMBOLS[j]}
            at = x + dodge * (j - (len(lines) - 1) / 2)
            traces.append(
                scatter(at, mean, name, colour, "lines+markers", error_y=errors, marker=marker)
            )
        panels.append(Panel(traces, titles[i], axis))
    remark = (
        f"{len(shown)} of {len(titles):,} panels are drawn." if len(shown) < len(titles) else ""
    )
    return chart(panels, names[along].label, words.response.label, remark=remark)
