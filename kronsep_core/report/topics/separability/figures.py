"""Pictures of covariances, and of a statistic on its simulated null."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from kronsep_core.analysis.names import Names
from kronsep_core.report.parts import theme
from kronsep_core.report.parts.panels import (
    NO_HOVER,
    Panel,
    bars,
    chart,
    diverging,
    heatmap,
    named_points,
    scatter,
    short,
    spread_out,
    ticks,
)
from kronsep_core.stats.describe import covariances, observed
from kronsep_core.stats.fitting.fit import Fit, solution_of
from kronsep_core.stats.inference.compare import Comparison
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.stats.numeric.tensors import correlations
from kronsep_core.text import p_equals

_MOST_LEVELS, _MOST_CELLS, _MOST_BARS = 200, 120, 15


def correlation_figure(fit: Fit, names: Names) -> go.Figure:
    """A heatmap of each fitted factor, as correlations."""
    panels, thinned = [], False
    for name, factor in fit.factors.items():
        shown = spread_out(len(factor), _MOST_LEVELS)
        u = factor.to_numpy()[np.ix_(shown, shown)]
        thinned |= len(shown) < len(factor)
        panels.append(heatmap(correlations(u), factor.index[shown], names[name].label, ".2f"))
    remark = f"At most {_MOST_LEVELS} levels of a factor are drawn." if thinned else ""
    return chart(
        panels, height=310, share_y=False, remark=remark, coloraxis=diverging(1, "correlation")
    )


def covariance_figure(fit: Fit) -> go.Figure:
    """The observed covariance of the cells beside the fitted one."""
    data = solution_of(fit).data
    n = min(data.n_cells, _MOST_CELLS)
    seen, fitted = observed.covariance(data, n), covariances.fitted_covariance(fit, n)
    labels = data.cell_labels[:n]
    panels = [heatmap(seen, labels, "Observed", ".3~g"), heatmap(fitted, labels, "Fitted", ".3~g")]
    remark = f"The first {n} of {data.n_cells:,} cells." if n < data.n_cells else ""
    panels = [panel._replace(x={"visible": False}) for panel in panels]  # the rows have the labels
    colours = diverging(max(np.nanmax(seen), fitted.max()), "covariance")
    return chart(panels, height=400, remark=remark, coloraxis=colours)


def null_figure(test: Comparison) -> go.Figure:
    """The statistic on its simulated null, with the χ² density."""
    centres, heights, x, density = covariances.null_shape(test)
    low, high = min(x[0], centres[0], test.statistic), max(x[-1], centres[-1])
    at = min(test.statistic, high + 0.4 * (high - low))
    name = f"your data: {test.statistic:,.1f}" + (" (off the scale)" if at < test.statistic else "")
    dashed = {"color": theme.ORANGE, "dash": "dash"}
    traces = [
        bars(centres, heights, "simulated", theme.SKY) | NO_HOVER,
        scatter(x, density, f"χ² on {test.df:,} df", theme.ORANGE, line=dashed) | NO_HOVER,
        scatter([at, at], [0, 1.05 * heights.max()], name, theme.RED) | NO_HOVER,
    ]
    title = "Likelihood ratio Λ" if test.method == "lrt" else "Score statistic"
    return chart([Panel(traces, y={"showticklabels": False})], title, "How often", bargap=0.05)


def spread_figure(spread: pd.Series, unit_name: str) -> go.Figure:
    """Each unit's spread, the widest first."""
    shown = spread.iloc[spread_out(len(spread), _MOST_LEVELS)]
    x = np.arange(len(shown), dtype=float)
    own = bars(x, shown, "", theme.BLUE) | named_points(shown.index) | {"textposition": "none"}
    line = {"color": theme.ORANGE, "dash": "dash"}
    typical = scatter([-0.5, x[-1] + 0.5], [1, 1], "typical", theme.ORANGE, line=line) | NO_HOVER
    remark = f"{len(shown)} of {len(spread):,} units are drawn." if len(shown) < len(spread) else ""
    panel = Panel([own, typical], x=ticks(x, list(shown.index), 30))
    return chart([panel], unit_name, "Relative spread", remark=remark)


def grouping_figure(table: pd.DataFrame, names: Names) -> go.Figure:
    """How far the covariance is from each grouping, and whether that is more than chance."""
    shown = table.dropna(subset="p").head(_MOST_BARS)
    places, rejected, traces = np.arange(len(shown)), shown["p"].to_numpy() <= ALPHA, []
    style = {
        "orientation": "h",
        "textposition": "outside",
        "hovertemplate": "κ = %{x:.3f}<extra></extra>",
    }
    for own, name, colour in (
        (~rejected, "not rejected", theme.BLUE),
        (rejected, "rejected", theme.ORANGE),
    ):
        if own.any():
            text = [theme.plain(p_equals(p)) for p in shown["p"][own]]
            traces.append(
                bars(shown["kappa"][own], places[own], name, colour) | style | {"text": text}
            )
    labels = [theme.plain(short(names.inside(model), 60)) for model in shown["model"]]
    y = {"tickvals": places.tolist(), "ticktext": labels, "autorange": "reversed"}
    x = {"range": [0, 1.2 * shown["kappa"].max()]}
    remark = f"The {_MOST_BARS} finest groupings." if table["p"].count() > _MOST_BARS else ""
    title = "κ, the distance from the observed covariance (0 is exact)"
    return chart(
        [Panel(traces, x=x, y=y)],
        title,
        height=160 + 30 * len(shown),
        remark=remark,
        barmode="overlay",
        showlegend=True,
    )
