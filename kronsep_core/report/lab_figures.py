"""The Lab's figures. All that they show is simulated."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots
from scipy.special import chdtr, chdtri

from kronsep_core.report.lab_charts import Curve, add_printed, as_shares, curves_figure
from kronsep_core.report.lab_printed import PrintedNulls
from kronsep_core.report.lab_tables import ANOVA_TESTS, SEPARABILITY_TESTS, accuracies, biases
from kronsep_core.report.theme import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    colour,
    faint,
    plain,
    styled,
)
from kronsep_core.stats.existence import existence
from kronsep_core.stats.studies.anova import AnovaResult
from kronsep_core.stats.studies.convergence import Sweep
from kronsep_core.stats.studies.estimators import Accuracy, EstimatorResult
from kronsep_core.stats.studies.plan import verdict_power
from kronsep_core.stats.studies.separability import SeparabilityResult
from kronsep_core.stats.studies.study import ALPHA
from kronsep_core.stats.tensors import Array

_UNITS = "Number of units (trees, lakes)"
_SHOWN_TREES = 4


def trees_figure(values: Array) -> go.Figure:
    """The first few of `values` (trees, heights, years), one panel a tree."""
    trees = values[:_SHOWN_TREES]
    titles = [f"Simulated tree {k + 1}" for k in range(len(trees))]
    figure = make_subplots(cols=len(trees), shared_yaxes=True, subplot_titles=titles)
    for k, tree in enumerate(trees):
        for i, series in enumerate(tree):
            figure.add_scatter(
                x=np.arange(1, len(series) + 1),
                y=series,
                name=f"height {i + 1}",
                legendgroup=str(i),
                showlegend=not k,
                line_color=colour(i),
                row=1,
                col=k + 1,
            )
    styled(figure, y="Departure from the mean (SD)", height=290)
    figure.update_xaxes(title_text="Year", dtick=1)
    return figure.update_layout(legend={"orientation": "v", "x": 1.02, "y": 1, "yanchor": "top"})


def convergence_figure(path: Sequence[Sweep], shown: int) -> go.Figure:
    points = {i: (sweep.change, None) for i, sweep in enumerate(path) if i}
    curve = Curve("Change in the estimate", points, BLUE)
    figure = curves_figure([curve], "Round", "Change in the estimate", log_x=False)
    figure.add_vline(shown, line={"color": ORANGE, "width": 2})
    figure.update_xaxes(dtick=math.ceil(len(path) / 15), range=[-0.3, len(path) - 0.7])
    figure.update_yaxes(type="log", dtick=1, tickformat=".2~%", hoverformat=".3%")
    return figure.update_layout(showlegend=False, height=240, margin_t=10)


def null_figure(result: SeparabilityResult, n_units: int) -> go.Figure:
    """The simulated null over χ², with the part that χ² would call significant."""
    quantiles, limit = result._quantiles, float(chdtri(result.df, ALPHA))
    low = min(quantiles[1], chdtri(result.df, 0.9995))
    high = max(quantiles[-8], chdtri(result.df, 0.001))
    width = (high - low) / 50
    # One edge falls on the limit, so that each bar is on one side of it.
    edges = limit + width * np.arange((low - limit) // width, (high - limit) // width + 2)
    middles = edges[:-1] + width / 2
    shares = np.diff(np.interp(edges, quantiles, np.linspace(0, 1, len(quantiles))))
    figure = go.Figure()
    for name, side, fill in (
        ("Not rejected", middles < limit, BLUE),
        ("Rejected by χ²", middles > limit, RED),
    ):
        bars = {"x": middles[side], "y": shares[side], "width": width}
        figure.add_bar(**bars, name=name, marker_color=faint(fill, 0.7))
    expected = np.diff(chdtr(result.df, np.maximum(edges, 0)))
    line = {"color": GREY, "width": 3, "shape": "spline"}
    figure.add_scatter(x=middles, y=expected, name="χ² curve", mode="lines", line=line)
    figure.add_vline(
        result.critical_values[ALPHA],
        line={"color": GREEN, "dash": "dash"},
        annotation_text="true 5% limit ",
        annotation_position="top left",
    )
    styled(figure, f"Test statistic, with {n_units:,} units", "Share of simulated data sets", 320)
    return figure.update_yaxes(tickformat=".0%", hoverformat=".1%").update_layout(barmode="overlay")


def false_rejections_figure(
    results: Mapping[int, SeparabilityResult], printed: PrintedNulls
) -> go.Figure:
    looks = ((RED, "solid"), (ORANGE, "solid"), (GREEN, "dot"))
    curves = [
        Curve(name, {k: _rejections(result, test) for k, result in results.items()}, *look)
        for (test, name), look in zip(SEPARABILITY_TESTS.items(), looks, strict=True)
    ]
    figure = curves_figure(curves, _UNITS, "False rejections")
    add_printed(figure, ((k, row[-1] / 100) for k, row in printed.nulls.items()), "Printed")
    return as_shares(figure, ALPHA)


def accuracy_figure(
    results: Mapping[int, Accuracy], printed: Mapping[int, Sequence[float]]
) -> go.Figure:
    rows = {k: accuracies(result) for k, result in results.items()}
    curves = [
        Curve(name, {k: row[name] for k, row in rows.items()}, colour(i))
        for i, name in enumerate(next(iter(rows.values())))
    ]
    figure = curves_figure(curves, _UNITS, "Error, as a share of the truth")
    add_printed(figure, ((k, x) for k, row in printed.items() for x in row), "Printed")
    return _log_shares(figure, 1e-4)


def decomposition_figure(
    results: Mapping[int, EstimatorResult], sizes: Sequence[int], units: Sequence[int]
) -> go.Figure:
    """The biases at `units`, shaded where there is no estimate or no unique one."""
    rows = {k: biases(results[k]) for k in units if k in results}
    looks = (*((shade, "solid") for shade in (BLUE, ORANGE, GREEN)), (PURPLE, "dot"), (GREY, "dot"))
    curves = [
        Curve(name, {k: row[name] for k, row in rows.items()}, *look)
        for name, look in zip(next(iter(rows.values())), looks, strict=True)
    ]
    figure = curves_figure(curves, _UNITS, "Bias, as a share of the truth", log_x=False)
    for kind, name, fill in (
        ("none", "No estimate", GREY),
        ("not unique", "No unique estimate", RED),
    ):
        for i, k in enumerate(k for k in units if existence(sizes, k - 1) == kind):
            band = {"fillcolor": faint(fill), "line_width": 0, "layer": "below"}
            figure.add_vrect(k - 0.5, k + 0.5, name=name, showlegend=not i, **band)
    figure.update_xaxes(tickvals=list(units), range=[units[0] - 0.5, units[-1] + 0.5])
    return _log_shares(figure, 1e-3).update_layout(height=360)


def anova_figure(result: AnovaResult, effects: Mapping[str, str]) -> go.Figure:
    figure, labels = (
        go.Figure(),
        [plain(name).replace(" × ", " ×<br>") for name in effects.values()],
    )
    shades = (RED, BLUE, ORANGE, GREEN, PURPLE)
    for (test, name), shade in zip(ANOVA_TESTS.items(), shades, strict=True):
        errors = 2 * result.rejections_se.loc[list(effects), test]
        figure.add_bar(
            x=labels,
            y=result.rejections.loc[list(effects), test],
            error_y={"array": errors, "thickness": 1, "width": 0, "color": GREY},
            name=name,
            marker_color=shade,
        )
    return as_shares(styled(figure, y="False rejections", height=320), ALPHA)


def power_figure(
    results: Mapping[int, AnovaResult], effect: str, target: float, needed: int | None, units: str
) -> go.Figure:
    curve = Curve("Power", {k: verdict_power(r, effect) for k, r in results.items()}, BLUE)
    figure = curves_figure([curve], f"Number of {units}", "Chance to detect it", log_x=False)
    if needed:
        label = {"annotation_text": f"{needed:,}", "annotation_position": "bottom right"}
        figure.add_vline(needed, line={"color": GREEN, "dash": "dash"}, **label)
    figure.update_layout(showlegend=False, height=300, margin_t=10)
    return as_shares(figure, target).update_yaxes(range=[0, 1.02])


def separability_power_figure(
    results: Mapping[tuple[str, str, int], SeparabilityResult], units: str
) -> go.Figure:
    """`results` are by departure, method and number of units."""
    points: dict[tuple[str, str], dict[int, tuple[float, float | None]]] = {}
    for (departure, method, k), result in results.items():
        points.setdefault((departure, method), {})[k] = _rejections(result, "monte_carlo")
    departures = list(dict.fromkeys(departure for departure, _ in points))
    kinds = {"lrt": ("LRT", "solid"), "score": ("score", "dot")}
    curves = [
        Curve(f"{name}, {kinds[method][0]}", at, colour(departures.index(name)), kinds[method][1])
        for (name, method), at in points.items()
    ]
    figure = curves_figure(curves, f"Number of {units}", "Chance to detect it")
    figure.update_layout(legend={"orientation": "v", "x": 1.02, "y": 1, "yanchor": "top"})
    return (
        as_shares(figure, 0.8).update_yaxes(range=[0, 1.02]).update_layout(margin_t=10, height=320)
    )


def _rejections(result: SeparabilityResult, test: str) -> tuple[float, float]:
    return result.rejections[test], result.rejections_se[test]


def _log_shares(figure: go.Figure, least: float) -> go.Figure:
    """A logarithmic axis of percentages that goes no lower than `least`."""
    values = np.log10(np.maximum(np.concatenate([trace.y for trace in figure.data]), least))
    span = [values.min() - 0.15, values.max() + 0.15]
    ticks = [k * 10.0**power for power in range(-4, 4) for k in (1, 3)]
    return figure.update_yaxes(
        type="log", range=span, tickvals=ticks, tickformat=".2~%", hoverformat=".3~%"
    )
