"""Pictures of covariances, and of a statistic on its simulated null."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from scipy.special import chdtri, gammaln, xlogy

from kronsep_core.report.parts import theme
from kronsep_core.report.parts.panels import (
    NO_HOVER,
    Panel,
    bars,
    chart,
    diverging,
    heatmap,
    scatter,
    short,
    spread_out,
)
from kronsep_core.stats.model.compare import Comparison
from kronsep_core.stats.model.fit import Fit
from kronsep_core.stats.model.sample import residuals
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.stats.numeric.packed import unpack
from kronsep_core.stats.numeric.tensors import correlations
from kronsep_core.text import p_equals

_MOST_LEVELS, _MOST_CELLS, _MOST_BARS = 200, 120, 15


def correlation_figure(fit: Fit) -> go.Figure:
    """A heatmap of each fitted factor, as correlations."""
    panels, thinned = [], False
    for name, factor in fit.factors.items():
        shown = spread_out(len(factor), _MOST_LEVELS)
        u, thinned = factor.to_numpy()[np.ix_(shown, shown)], thinned or len(shown) < len(factor)
        panels.append(heatmap(correlations(u), factor.index[shown], name, ".2f"))
    remark = f"At most {_MOST_LEVELS} levels of a factor are drawn." if thinned else ""
    return chart(
        panels, height=310, share_y=False, remark=remark, coloraxis=diverging(1, "correlation")
    )


def covariance_figure(fit: Fit) -> go.Figure:
    """The observed covariance of the cells beside the fitted one."""
    data, model = fit._data, fit._model.covariance
    cells = np.arange(min(data.n_cells, _MOST_CELLS))
    rows, labels = residuals(data)[:, cells], data.cell_labels[: cells.size]
    observed, fitted = rows.T @ rows / data.n_units, np.ones((cells.size, cells.size))
    places = np.unravel_index(np.argsort(model.cells)[cells], model.block_sizes)
    for factor, place in zip(fit._estimates.factors, places, strict=True):
        fitted *= unpack(factor)[0][np.ix_(place, place)]
    panels = [
        heatmap(observed, labels, "Observed", ".3~g"),
        heatmap(fitted, labels, "Fitted", ".3~g"),
    ]
    remark = (
        f"The first {cells.size} of {data.n_cells:,} cells." if cells.size < data.n_cells else ""
    )
    panels = [panel._replace(x={"visible": False}) for panel in panels]  # as the rows are
    colours = diverging(max(observed.max(), fitted.max()), "covariance")
    return chart(panels, height=400, remark=remark, coloraxis=colours)


def null_figure(test: Comparison) -> go.Figure:
    """The statistic on its simulated null, with the χ² density."""
    draws = test.null[np.isfinite(test.null)]
    heights, edges = np.histogram(draws, 50, tuple(np.quantile(draws, [0, 0.999])))
    heights = heights / (draws.size * np.diff(edges))
    left, right = chdtri(test.df, [0.999, 0.001])
    low, high = min(left, edges[0], test.statistic), max(right, edges[-1])
    at = min(test.statistic, high + 0.4 * (high - low))
    x, half = np.linspace(max(left, right / 100), right, 200), test.df / 2
    density = np.exp(xlogy(half - 1, x) - x / 2 - half * np.log(2) - gammaln(half))
    centres = (edges[1:] + edges[:-1]) / 2
    name = f"your data: {test.statistic:,.1f}" + (" (off the scale)" if at < test.statistic else "")
    dashed = {"color": theme.ORANGE, "dash": "dash"}
    traces = [
        bars(centres, heights, "simulated", theme.SKY) | NO_HOVER,
        scatter(x, density, f"χ² on {test.df:,} df", theme.ORANGE, line=dashed) | NO_HOVER,
        scatter([at, at], [0, 1.05 * heights.max()], name, theme.RED) | NO_HOVER,
    ]
    title = "Likelihood ratio Λ" if test.method == "lrt" else "Score statistic"
    return chart([Panel(traces, y={"showticklabels": False})], title, "How often", bargap=0.05)


def grouping_figure(table: pd.DataFrame) -> go.Figure:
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
    names = [theme.plain(short(model, 60)) for model in shown["model"]]
    y = {"tickvals": places.tolist(), "ticktext": names, "autorange": "reversed"}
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
