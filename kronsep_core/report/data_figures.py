"""What the data look like: the design in a sentence, each unit's line, and the missing cells."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go
from numpy.typing import NDArray
from plotly.subplots import make_subplots

from kronsep_core.data import RepeatedMeasures
from kronsep_core.io.coverage import Coverage
from kronsep_core.report import theme
from kronsep_core.text import count, listing

_MOST_PANELS, _MOST_POINTS, _MOST_COLOURS = 12, 40_000, 7
_MOST_ROWS, _MOST_COLUMNS = 200, 150
# Wholly complete and wholly missing each stand apart from the shades between them.
_MISSING_COLOURS = [(0, theme.BLUE), (1e-6, theme.SKY), (1 - 1e-6, "#E3F1FA"), (1, theme.ORANGE)]

Floats = NDArray[np.float64]


def design_sentence(data: RepeatedMeasures) -> str:
    """The response, the units, their groups and the repeated factors, in the user's names."""
    factors = " × ".join(f"{name} ({len(levels):,})" for name, levels in data.within.items())
    groups = ""
    if data.between:
        groups = f" in {count(data.n_groups, 'group')} by {listing(data.between)}"
        sizes = np.bincount(data.groups)
        if sizes.min() == sizes.max():
            groups += f" ({sizes[0]:,} in each)"
        elif data.n_groups > 4:
            groups += f" ({sizes.min():,} to {sizes.max():,} in each)"
        else:
            pairs = zip(data.group_labels, sizes, strict=True)
            groups += f" ({'; '.join(f'{label}: {n:,}' for label, n in pairs)})"
    return (
        f"The data hold {data.value_name} for {count(data.n_units, 'unit')} ({data.unit_name})"
        f"{groups}, each measured {data.n_cells:,} times: {factors}."
    )


def longest_factor(data: RepeatedMeasures) -> str:
    """The repeated factor with the most levels; of several, one that is a number or a date."""
    return max(data.within, key=lambda f: (len(data.within[f]), data.positions(f) is not None))


def units_figure(
    data: RepeatedMeasures, along: str | None = None, highlight: str | None = None
) -> go.Figure:
    """A thin line for each unit and a thick one for each group's mean.

    The lines run `along` one repeated factor, in a panel for each cell of the others. What is
    averaged or left out to keep the figure readable is said under it.
    """
    along = along or longest_factor(data)
    values, titles, averaged = _panels(data, along)
    n_columns = {4: 2, 7: 4, 8: 4}.get(len(titles), min(len(titles), 3 if len(titles) < 10 else 4))
    n_rows = math.ceil(len(titles) / n_columns)
    height = max(360, 185 * n_rows + 90)
    figure = make_subplots(
        n_rows,
        n_columns,
        shared_yaxes="all",
        subplot_titles=[theme.plain(_short(title, 110 // n_columns)) for title in titles],
        horizontal_spacing=0.02,
        vertical_spacing=80 / height,
    )
    x, axis = _x_axis(data, along, 16 // n_columns)
    most = max(1, _MOST_POINTS // values[0].size)
    drawn = np.linspace(0, data.n_units - 1, min(most, data.n_units)).astype(int)
    for panel in range(len(titles)):
        traces = _unit_traces(data, x, values[:, panel], drawn, highlight, legend=panel == 0)
        row, column = divmod(panel, n_columns)
        figure.add_traces(traces, row + 1, column + 1)
        figure.update_xaxes(
            axis,
            title_text=theme.plain(along) if panel + n_columns >= len(titles) else "",
            row=row + 1,
            col=column + 1,
        )
    figure.update_yaxes(
        title_text=theme.plain(_short(data.value_name, 50)), row=n_rows // 2 + 1, col=1
    )
    figure.update_annotations(font_size=13)
    remarks = [f"Averaged over {listing(averaged)}."] * bool(averaged)
    if len(drawn) < data.n_units:
        remarks.append(f"{len(drawn):,} of {data.n_units:,} units are drawn; the means use all.")
    theme.styled(figure, height=height).update_layout(
        legend={"yref": "container", "y": 1, "yanchor": "top"}, margin_t=60, hovermode="closest"
    )
    if remarks:
        figure.add_annotation(
            text=theme.plain(" ".join(remarks)),
            **{"xref": "paper", "yref": "paper", "x": 0, "y": 0, "yshift": -85},
            showarrow=False,
        ).update_layout(margin_b=90)
    return figure


def _panels(data: RepeatedMeasures, along: str) -> tuple[Floats, list[str], list[str]]:
    """Values as (units, panels, levels), the panels' titles, and the factors averaged over."""
    others = [name for name in data.within if name != along]
    shown: dict[str, tuple[str, ...]] = {}
    for name in others:
        if math.prod(map(len, shown.values())) * len(data.within[name]) <= _MOST_PANELS:
            shown[name] = data.within[name]
    averaged = [name for name in others if name not in shown]
    values = np.moveaxis(data.values, 1 + list(data.within).index(along), -1)
    values = values.mean(axis=tuple(1 + others.index(name) for name in averaged))
    # A word speaks for itself; a number or a code needs its factor's name.
    named = (
        levels if all(level[:2].isalpha() for level in levels) else [f"{name} {v}" for v in levels]
        for name, levels in shown.items()
    )
    titles = [", ".join(cell) for cell in itertools.product(*named)]
    return values.reshape(data.n_units, len(titles), -1), titles, averaged


def _x_axis(data: RepeatedMeasures, along: str, most: int) -> tuple[Floats, dict[str, Any]]:
    """Numbers and dates keep their spacing, unless the user has put them in another order."""
    labels, x = data.within[along], data.positions(along)
    if x is None or not (np.diff(x) > 0).all():
        x = np.arange(len(labels), dtype=float)
    return x, _ticks(x, labels, max(most, 6))


def _ticks(x: Floats, labels: Sequence[str], most: int) -> dict[str, Any]:
    """At most about `most` labels, none close to the one before it."""
    gap, at = (x[-1] - x[0]) / (2 * most if len(x) <= most else most), [0]
    for i in range(1, len(x)):
        if x[i] - x[at[-1]] >= gap:
            at.append(i)
    return {"tickvals": x[at], "ticktext": [theme.plain(_short(labels[i], 24)) for i in at]}


def _short(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width - 1] + "…"


def _unit_traces(
    data: RepeatedMeasures,
    x: Floats,
    y: Floats,
    drawn: NDArray[np.intp],
    highlight: str | None,
    *,
    legend: bool,
) -> list[go.Scatter]:
    """One panel. All of a group's units are one trace, broken by gaps."""
    coloured = 1 < data.n_groups <= _MOST_COLOURS
    groups = data.groups if coloured else np.zeros(data.n_units, int)
    names = [f"mean of {label}" for label in data.group_labels] if coloured else ["mean"]
    opacity = float(np.clip(2 / math.sqrt(len(drawn)), 0.12, 0.45))
    hover = f"{theme.plain(data.unit_name)} %{{text}}: %{{y:.5g}}<extra></extra>"
    thin, thick = [], []
    for g, name in enumerate(names):
        own, colour = drawn[groups[drawn] == g], theme.colour(g)
        common = {"legendgroup": str(g), "name": theme.plain(_short(name, 40))}
        thin.append(
            go.Scatter(
                x=np.tile(np.append(x, np.nan), len(own)),
                y=np.pad(y[own], ((0, 0), (0, 1)), constant_values=np.nan).ravel(),
                text=np.repeat([theme.plain(data.units[k]) for k in own], len(x) + 1),
                mode="lines",
                line={"color": theme.faint(colour, opacity), "width": 1},
                hovertemplate=hover,
                showlegend=False,
                **common,
            )
        )
        thick.append(_bold(x, y[groups == g].mean(axis=0), colour, legend, **common))
    if highlight in data.units:
        name = theme.plain(f"{data.unit_name} {highlight}")
        own_line = _bold(x, y[data.units.index(highlight)], theme.RED, legend, name=name)
        thick.append(own_line.update(line_dash="dot", legendgroup="highlight"))
    return thin + thick


def _bold(x: Floats, y: Floats, colour: str, legend: bool, **options: Any) -> go.Scatter:
    return go.Scatter(
        x=x,
        y=y,
        mode="lines+markers" if len(x) <= 30 else "lines",
        line={"color": colour, "width": 3},
        hovertemplate="%{fullData.name}: %{y:.5g}<extra></extra>",
        showlegend=legend,
        **options,
    )


def missing_figure(coverage: Coverage) -> go.Figure:
    """The units against their cells. Where cells are many, against each factor's levels in turn."""
    (unit, units), *factors = ((name, c.labels) for name, c in coverage.long.axes.items())
    missing = ~coverage.present
    if len(units) > 60:
        short = np.flatnonzero(missing.reshape(len(units), -1).any(axis=1))
        missing, units = missing[short], tuple(units[k] for k in short.tolist())
        unit += f" (the {len(units):,} with gaps)"
    if missing[0].size <= 60:
        cells = tuple(map(", ".join, itertools.product(*(labels for _, labels in factors))))
        factors = [(", ".join(name for name, _ in factors), cells)]
        missing = missing.reshape(len(units), -1)
    widths = [min(len(labels), 60) + 6 for _, labels in factors]
    figure = make_subplots(
        1, len(factors), shared_yaxes=True, column_widths=widths, horizontal_spacing=0.02
    )
    for j, (name, labels) in enumerate(factors, 1):
        share = missing.mean(axis=tuple(a for a in range(1, missing.ndim) if a != j))
        share, rows = _pooled(share, units, _MOST_ROWS)
        share, columns = _pooled(share.T, labels, _MOST_COLUMNS)
        figure.add_trace(_map(100 * share.T, rows, columns), 1, j)
        ticks = _ticks(
            np.arange(len(columns), dtype=float), columns, 48 * widths[j - 1] // sum(widths) + 1
        )
        figure.update_xaxes(ticks, title_text=theme.plain(_short(name, 90)), col=j)
    figure.update_yaxes(_ticks(np.arange(len(rows), dtype=float), rows, 40), autorange="reversed")
    kinds = {
        "complete": theme.BLUE,
        "partly missing (paler is more)": theme.SKY,
        "missing": theme.ORANGE,
    }
    for name, colour in kinds.items():
        marker = {"color": colour, "symbol": "square", "size": 12}
        figure.add_scatter(x=[None], y=[None], mode="markers", marker=marker, name=name)
    figure.update_xaxes(showgrid=False, zeroline=False).update_yaxes(showgrid=False, zeroline=False)
    return theme.styled(figure, y=unit, height=min(620, 200 + 12 * len(rows)))


def _pooled(share: Floats, labels: Sequence[str], most: int) -> tuple[Floats, Sequence[str]]:
    """Neighbouring rows averaged, so that there are at most `most`."""
    step = math.ceil(len(labels) / most)
    if step == 1:
        return share, labels
    starts = np.arange(0, len(labels), step)
    ends = np.minimum(starts + step, len(labels))
    spans = zip(starts.tolist(), ends.tolist(), strict=True)
    names = [f"{labels[a]} to {labels[b - 1]}" for a, b in spans]
    return np.add.reduceat(share, starts) / (ends - starts)[:, None], names


def _map(percent: Floats, rows: Sequence[str], columns: Sequence[str]) -> go.Heatmap:
    gap = 1 if max(percent.shape) <= 80 else 0
    return go.Heatmap(
        z=percent,
        text=[[theme.plain(f"{row} · {column}") for column in columns] for row in rows],
        hovertemplate="%{text}: %{z:.3~g}% missing<extra></extra>",
        colorscale=_MISSING_COLOURS,
        zmin=0,
        zmax=100,
        showscale=False,
        xgap=gap,
        ygap=gap,
    )
