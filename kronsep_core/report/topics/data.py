"""What the data look like: the design in a sentence, each unit's line, and the missing cells."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
import plotly.graph_objects as go
from numpy.typing import NDArray

from kronsep_core.data.cells import looks_like_date
from kronsep_core.data.levels import positions
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.data.sparse_cells import FEWEST_UNITS
from kronsep_core.report.parts import panels, theme
from kronsep_core.report.parts.panels import Panel, Trace
from kronsep_core.table.coverage import Coverage
from kronsep_core.text import cell_titles, count, listing, plural_unit

# Where dropping the thin levels loses more than this share, a filter is the better advice.
MOST_THIN = 0.4
_MOST_POINTS, _MOST_COLOURS = 40_000, 7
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
    times = f"each measured {data.n_cells:,} times: {factors}."
    if data.has_gaps:
        n_values = data.values.size - data.n_missing
        times = (
            f"each measured up to {data.n_cells:,} times: {factors}. There are {n_values:,} values "
            f"and {count(data.n_missing, 'gap')}."
        )
    if data.n_units == 1:
        return f"The data hold one series of {data.value_name}, {times.removeprefix('each ')}"
    if data.blocks:
        blocks = (f"{name} ({len(set(labels)):,})" for name, labels in data.blocks.items())
        times += f" Groups are compared within blocks: {listing(blocks)}."
    if data.covariates:
        times += f" Comparisons are adjusted for {listing(data.covariates)}."
    return (
        f"The data hold {data.value_name} for {count(data.n_units, 'unit')} ({data.unit_name})"
        f"{groups}, {times}"
    )


def rows_sentence(counts: Mapping[str, int]) -> str:
    """What became of every row of the files, from the number of rows for each reason."""
    words = {"header": "headers", "units": "units of measurement"}
    parts = [f"{words.get(reason, reason)}: {n:,}" for reason, n in counts.items()]
    return f"{count(sum(counts.values()), 'row')} in all ({'; '.join(parts)})."


def thin_sentence(
    data: RepeatedMeasures, levels: Mapping[str, Sequence[str]], n_values: int
) -> str:
    """Which `levels` have cells with too few units, and the `n_values` that dropping them costs."""
    named = "; ".join(f"{name} {_runs(data.within[name], gone)}" for name, gone in levels.items())
    total = data.values.size - data.n_missing
    share = n_values / total
    advice = (
        "The table may hold several designs. Under Filter, first keep the levels that your "
        "question is about."
        if share > MOST_THIN
        else "Filter lets you choose the levels yourself."
    )
    return (
        f"Some cells have values from fewer than {FEWEST_UNITS} {plural_unit(data.unit_name)}"
        f"{' of a group' if data.between else ''}, too few to analyse: those of {named}. Dropping "
        f"these levels loses {n_values:,} of the {total:,} values "
        f"({f'{share:.0%}' if share >= 0.01 else 'under 1%'}). {advice}"
    )


def _runs(labels: Sequence[str], chosen: Sequence[str]) -> str:
    """The chosen labels, with "1961 to 1975" for numbers that follow each other in `labels`."""
    runs = [list(run) for on, run in itertools.groupby(labels, set(chosen).__contains__) if on]
    ranged = positions(labels) is not None
    parts = ([f"{run[0]} to {run[-1]}"] if ranged and len(run) > 2 else run for run in runs)
    return listing(itertools.chain(*parts), 8)


def grid_sentence(coverage: Coverage) -> str:
    """The end of a sentence on the grid that some choices give, and how full it is."""
    axes = coverage.records.axes
    sizes = " × ".join(f"{name} ({len(levels.labels):,})" for name, levels in axes.items())
    share = math.floor(100 * coverage.n_present / coverage.present.size)
    filled = f"{share}% of the cells" if coverage.n_missing else "every cell"
    again = ", some more than once" if coverage.has_replicates else ""
    return f"{sizes}, with {filled} filled{again}."


def independence_caution(data: RepeatedMeasures) -> str:
    """A sentence where the units are dates under a month apart; else empty."""
    dated = all(map(looks_like_date, data.units[:20]))
    days = positions(data.units[:1000]) if dated and data.n_units > 1 else None
    if days is None or np.median(np.diff(np.sort(days))) > 27:
        return ""
    return (
        "The tests take the units to be independent, which dates so close together seldom are: "
        "the p-values may be far too small."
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
    n_ticks = 16 // panels.columns_for(len(titles))
    x, axis = panels.level_axis(data.within[along], data.positions(along), n_ticks)
    drawn = panels.spread_out(data.n_units, max(1, _MOST_POINTS // values[0].size))
    remarks = [f"Averaged over {listing(averaged)}."] if averaged else []
    if data.has_gaps:
        remarks.append("Means are of the values present, so they shift where units come and go.")
    if len(drawn) < data.n_units:
        remarks.append(f"{len(drawn):,} of {data.n_units:,} units are drawn; the means use all.")
    parts = [
        Panel(_unit_traces(data, x, values[:, i], drawn, highlight), title, axis)
        for i, title in enumerate(titles)
    ]
    return panels.chart(parts, along, data.value_name, remark=" ".join(remarks))


def _panels(data: RepeatedMeasures, along: str) -> tuple[Floats, list[str], list[str]]:
    """Values as (units, panels, levels), the panels' titles, and the factors averaged over."""
    others = [name for name in data.within if name != along]
    shown: dict[str, tuple[str, ...]] = {}
    for name in others:
        if math.prod(map(len, shown.values())) * len(data.within[name]) <= panels.MOST_PANELS:
            shown[name] = data.within[name]
    averaged = [name for name in others if name not in shown]
    values = np.moveaxis(data.values, 1 + list(data.within).index(along), -1)
    values = _mean(values, tuple(1 + others.index(name) for name in averaged))
    titles = cell_titles(shown, shown)
    return values.reshape(data.n_units, len(titles), -1), titles, averaged


def _mean(values: Floats, axes: tuple[int, ...]) -> Floats:
    """The mean of the values that are there; NaN where there is none."""
    seen = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.where(seen, values, 0).sum(axis=axes) / seen.sum(axis=axes))


def _unit_traces(
    data: RepeatedMeasures, x: Floats, y: Floats, drawn: NDArray[np.intp], highlight: str | None
) -> list[Trace]:
    """One panel. All of a group's units are one trace, broken by gaps."""
    coloured = 1 < data.n_groups <= _MOST_COLOURS
    groups = data.groups if coloured else np.zeros(data.n_units, int)
    factor = f"{listing(data.between)} " if data.group_labels[0][0].isdigit() else ""
    names = [f"mean of {factor}{label}" for label in data.group_labels] if coloured else ["mean"]
    opacity = float(np.clip(2 / math.sqrt(len(drawn)), 0.16, 0.45))
    mode = "lines+markers" if len(x) <= 30 else "lines"
    # A value between two gaps has no line to show it.
    gaps = np.isnan(np.pad(y, ((0, 0), (1, 1)), constant_values=np.nan))
    needs_markers = (~gaps[:, 1:-1] & gaps[:, :-2] & gaps[:, 2:]).any()
    thin, thick = [], []
    for g, name in enumerate(names):
        own, colour = drawn[groups[drawn] == g], theme.colour(g)
        thin.append(
            panels.scatter(
                np.tile(np.append(x, np.nan), len(own)),
                np.column_stack([y[own], np.full(len(own), np.nan)]).ravel(),
                name,
                colour,
                "lines+markers" if needs_markers else "lines",
                marker={"color": theme.faint(colour, opacity), "size": 3},
                text=np.repeat([theme.plain(data.units[k]) for k in own], len(x) + 1).tolist(),
                line={"color": theme.faint(colour, opacity), "width": 1},
                hovertemplate=f"{theme.plain(data.unit_name)} %{{text}}: %{{y:.5g}}<extra></extra>",
                showlegend=False,
            )
        )
        thick.append(panels.scatter(x, _mean(y[groups == g], (0,)), name, colour, mode))
    if highlight in data.units:
        line, name = y[data.units.index(highlight)], f"{data.unit_name} {highlight}"
        dotted = {"color": theme.RED, "width": 3, "dash": "dot"}
        thick.append(panels.scatter(x, line, name, theme.RED, mode, line=dotted))
    return thin + thick


def missing_figure(coverage: Coverage) -> go.Figure:
    """The units against their cells. Where cells are many, against each factor's levels in turn."""
    (unit, units), *factors = ((name, c.labels) for name, c in coverage.records.axes.items())
    missing = ~coverage.present
    if len(units) > 60:
        short = np.flatnonzero(missing.reshape(len(units), -1).any(axis=1))
        missing, units = missing[short], tuple(units[k] for k in short.tolist())
        unit += f" (the {len(units):,} with gaps)"
    if missing[0].size <= 60:
        cells = tuple(map(", ".join, itertools.product(*(labels for _, labels in factors))))
        factors = [(", ".join(name for name, _ in factors), cells)]
        missing = missing.reshape(len(units), -1)
    widths = np.array([min(len(labels), 60) + 6 for _, labels in factors])
    edges = np.append(0, np.cumsum(widths)) / widths.sum()
    parts = []
    for j, (name, labels) in enumerate(factors):
        share = missing.mean(axis=tuple(a for a in range(1, missing.ndim) if a != j + 1))
        share, rows = _merged_rows(share, units, _MOST_ROWS)
        share, columns = _merged_rows(share.T, labels, _MOST_COLUMNS)
        across = _map_axis(columns, int(48 * (edges[j + 1] - edges[j])) + 1) | {
            "title": {"text": theme.plain(panels.short(name, 90))},
            "domain": [edges[j] + (0.02 if j else 0), edges[j + 1]],
        }
        down = _map_axis(rows, 40) | {
            "title": {"text": "" if j else theme.plain(unit)},
            "domain": [0, 1],
            "autorange": "reversed",
        }
        parts.append(Panel([_map(100 * share.T, rows, columns)], x=across, y=down))
    kinds = {"complete": theme.BLUE, "missing": theme.ORANGE}
    if any((part.traces[0]["z"] % 100).any() for part in parts):
        kinds["partly missing (paler is more)"] = theme.SKY
    for name, colour in kinds.items():
        marker = {"color": colour, "symbol": "square", "size": 12}
        parts[0].traces.append(
            panels.scatter([np.nan], [np.nan], name, colour, "markers", marker=marker)
        )
    return panels.chart(parts, height=min(620, 200 + 12 * len(rows)))


def _map_axis(labels: Sequence[str], most: int) -> Trace:
    return panels.ticks(np.arange(len(labels), dtype=float), labels, most) | {"showgrid": False}


def _merged_rows(share: Floats, labels: Sequence[str], most: int) -> tuple[Floats, Sequence[str]]:
    """Neighbouring rows averaged, so that there are at most `most`."""
    step = math.ceil(len(labels) / most)
    if step == 1:
        return share, labels
    starts = np.arange(0, len(labels), step)
    ends = np.minimum(starts + step, len(labels))
    spans = zip(starts.tolist(), ends.tolist(), strict=True)
    names = [f"{labels[a]} to {labels[b - 1]}" for a, b in spans]
    return np.add.reduceat(share, starts) / (ends - starts)[:, None], names


def _map(percent: Floats, rows: Sequence[str], columns: Sequence[str]) -> Trace:
    gap = 1 if max(percent.shape) <= 80 else 0
    return {
        "type": "heatmap",
        "z": percent,
        "text": [[theme.plain(f"{row} · {column}") for column in columns] for row in rows],
        "hovertemplate": "%{text}: %{z:.3~g}% missing<extra></extra>",
        "colorscale": _MISSING_COLOURS,
        "zmin": 0,
        "zmax": 100,
        "showscale": False,
        "xgap": gap,
        "ygap": gap,
    }
