"""The Lab's figures. All that they show is simulated."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
import plotly.graph_objects as go

from kronsep_core.report.lab.charts import (
    AXIS_HOVER,
    SHARES,
    curve,
    curves_chart,
    error_bars,
    level_line,
    log_shares,
    log_units,
    printed_rings,
    upright_line,
)
from kronsep_core.report.lab.printed import PrintedNulls
from kronsep_core.report.lab.tables import ANOVA_TESTS, SEPARABILITY_TESTS, accuracies, biases
from kronsep_core.report.parts.panels import Panel, bars, chart, scatter
from kronsep_core.report.parts.theme import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    colour,
    faint,
    plain,
)
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.studies.anova import AnovaResult
from kronsep_core.studies.convergence import Sweep
from kronsep_core.studies.estimators import Accuracy, EstimatorResult
from kronsep_core.studies.nulls import Histogram
from kronsep_core.studies.plan import PowerCurve
from kronsep_core.studies.separability import SeparabilityResult

_UNITS = "Number of units (trees, lakes)"
_CHANCE = "Chance to detect it"
_POWERS = SHARES | {"range": [0, 1.02]}
_NOTHING_ABOVE = {"l": 10, "r": 10, "t": 10, "b": 10}
_SHOWN_TREES = 3


def trees_figure(values: Array) -> go.Figure:
    """The first few of `values` (trees, heights, years), one panel a tree."""
    years = np.arange(1, values.shape[2] + 1)
    panels = [
        Panel(
            [
                scatter(years, y, f"height {i + 1}", colour(i), "lines+markers")
                for i, y in enumerate(tree)
            ],
            f"Simulated tree {k + 1}",
            {"dtick": 1},
        )
        for k, tree in enumerate(values[:_SHOWN_TREES])
    ]
    return chart(panels, "Year", "Departure from the mean (SD)", height=310)


def convergence_figure(path: Sequence[Sweep], shown: int) -> go.Figure:
    title = "Change in the estimate"
    points = {i: (sweep.change, None) for i, sweep in enumerate(path) if i}
    x = {"dtick": math.ceil(len(path) / 15), "range": [-0.3, len(path) - 0.7]}
    y = {"type": "log", "dtick": 1, "tickformat": ".2~%", "hoverformat": ".3%"}
    panel = Panel([curve(title, points, BLUE)], x=x, y=y)
    return curves_chart(panel, "Round", title, upright_line(shown, ORANGE), showlegend=False)


def null_figure(histogram: Histogram, n_units: int, assumed: str, rejected: str) -> go.Figure:
    """The simulated statistics under the curve that a test has `assumed`, and those `rejected`."""
    middles, width, shares, expected, limit, true_limit = histogram
    sides = (("Not rejected", middles < limit, BLUE), (rejected, middles > limit, RED))
    traces = [
        bars(middles[side], shares[side], name, faint(fill, 0.7)) | {"width": width}
        for name, side, fill in sides
    ]
    return chart(
        [Panel([*traces, scatter(middles, expected, assumed, GREY) | AXIS_HOVER], y=SHARES)],
        f"Test statistic, with {n_units:,} units",
        "Share of simulated data sets",
        height=320,
        shapes=[upright_line(true_limit, GREEN, "true 5% limit", "end")],
        barmode="overlay",
    )


def false_rejections_figure(
    results: Mapping[int, SeparabilityResult], printed: PrintedNulls
) -> go.Figure:
    looks = {"chi2": (RED,), "modified": (ORANGE,), "monte_carlo": (GREEN, "dot"), "sign": (BLUE,)}
    traces = [
        curve(
            SEPARABILITY_TESTS[test], {k: _rejections(r, test) for k, r in results.items()}, *look
        )
        for test, look in looks.items()
        if all(test in result.rejections for result in results.values())
    ] + printed_rings((k, row[-1] / 100) for k, row in printed.nulls.items())
    panel = Panel(traces, x=log_units(results), y=SHARES)
    return curves_chart(panel, _UNITS, "False rejections", level_line(ALPHA))


def accuracy_figure(
    results: Mapping[int, Accuracy], printed: Mapping[int, Sequence[float]]
) -> go.Figure:
    rows = {k: accuracies(result) for k, result in results.items()}
    traces = [
        curve(name, {k: row[name] for k, row in rows.items()}, colour(i))
        for i, name in enumerate(next(iter(rows.values())))
    ] + printed_rings((k, x) for k, row in printed.items() for x in row)
    panel = Panel(traces, x=log_units(results), y=log_shares(traces, 1e-4))
    return curves_chart(panel, _UNITS, "Error, as a share of the truth")


def decomposition_figure(
    results: Mapping[int, EstimatorResult], existence: Mapping[int, str]
) -> go.Figure:
    """The biases by the units, shaded where there is no estimate or no unique one."""
    units = list(existence)
    rows = {k: biases(results[k]) for k in units if k in results}
    looks = (*((shade, "solid") for shade in (BLUE, ORANGE, GREEN)), (PURPLE, "dot"), (GREY, "dot"))
    traces = [
        curve(name, {k: row[name] for k, row in rows.items()}, *look)
        for name, look in zip(next(iter(rows.values())), looks, strict=True)
    ]
    kinds = (("none", "No estimate", GREY), ("not unique", "No unique estimate", RED))
    band = {
        "type": "rect",
        "yref": "paper",
        "y0": 0,
        "y1": 1,
        "layer": "below",
        "line": {"width": 0},
    }
    bands = [
        band
        | {
            "x0": k - 0.5,
            "x1": k + 0.5,
            "fillcolor": faint(fill),
            "name": name,
            "showlegend": not i,
        }
        for kind, name, fill in kinds
        for i, k in enumerate(k for k in units if existence[k] == kind)
    ]
    x = {"tickvals": units, "range": [units[0] - 0.5, units[-1] + 0.5]}
    panel = Panel(traces, x=x, y=log_shares(traces, 1e-3))
    return curves_chart(panel, _UNITS, "Bias, as a share of the truth", *bands, height=360)


def anova_figure(result: AnovaResult, effects: Mapping[str, str]) -> go.Figure:
    labels = [plain(name).replace(" × ", " ×<br>") for name in effects.values()]
    shares, errors = result.rejections.loc[list(effects)], result.rejections_se.loc[list(effects)]
    shades = (RED, BLUE, ORANGE, GREEN, PURPLE, SKY)
    traces = [
        bars(labels, shares[test], ANOVA_TESTS[test], shade) | error_bars(errors[test], color=GREY)
        for test, shade in zip(shares, shades, strict=False)
    ]
    return curves_chart(Panel(traces, y=SHARES), "", "False rejections", level_line(ALPHA))


def power_figure(power: PowerCurve, units: str) -> go.Figure:
    points, target, needed = power
    lines = [level_line(target), *([upright_line(needed, GREEN, f"{needed:,}")] if needed else [])]
    panel = Panel([curve("Power", points, BLUE)], y=_POWERS)
    layout = {"showlegend": False, "margin": _NOTHING_ABOVE, "height": 300}
    return curves_chart(panel, f"Number of {units}", _CHANCE, *lines, **layout)


def separability_power_figure(
    curves: Mapping[tuple[str, str], PowerCurve], units: str
) -> go.Figure:
    """`curves` are by departure and method."""
    points = {name: power.points for name, power in curves.items()}
    departures = list(dict.fromkeys(departure for departure, _ in points))
    kinds = {"lrt": ("LRT", "solid"), "score": ("score", "dot")}
    traces = [
        curve(f"{name}, {kinds[method][0]}", at, colour(departures.index(name)), kinds[method][1])
        for (name, method), at in points.items()
    ]
    panel = Panel(traces, x=log_units(k for at in points.values() for k in at), y=_POWERS)
    layout = {"legend": {"x": 1.02, "tracegroupgap": 0}, "margin": _NOTHING_ABOVE}
    return curves_chart(panel, f"Number of {units}", _CHANCE, level_line(0.8), **layout)


def _rejections(result: SeparabilityResult, test: str) -> tuple[float, float]:
    return result.rejections[test], result.rejections_se[test]
