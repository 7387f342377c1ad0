"""Cross-dating in words, tables and figures."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from numpy.typing import ArrayLike, NDArray

from kronsep_core.report.parts.panels import Panel, chart, scatter, short
from kronsep_core.report.parts.theme import BLUE, GREY, ORANGE, RED, faint, plain
from kronsep_core.report.rings.traces import uprights
from kronsep_core.text import count, listing
from kronsep_core.wood.dating.sentences import FLOATING
from kronsep_core.wood.dating.stand import Status
from kronsep_core.wood.dating.undated_series import Placement
from kronsep_core.wood.workspace.radius_dating import DatedRadii

MOST_ROWS = 70  # of the figure of segments
_FINDINGS: dict[Status, str] = {
    "misdated": "fits another last year",
    "miscounted": "miscounted",
    "undated": "undated",
    "unconfirmed": "not confirmed",
    "unchecked": "too little to compare",
    "agrees": "agrees",
}
_ACTIONS = {"add": "add a ring", "remove": "remove a ring", "missing": "mark a missing ring"}
_SHADES = (BLUE, ORANGE, RED)
_MEANINGS = ("matches", "matches weakly", "matches better at a lag")
_MATCH = {"overlap": "years compared", "r": "r", "t": "t", "glk": "Gleichläufigkeit (%)"}


def verdict(dating: DatedRadii) -> tuple[str, bool]:
    """The answer, and whether it calls for caution."""
    table = dating.table
    if dating.refusal:
        return f"The years could not be checked. {dating.refusal}", True
    names = {status: list(table["series"][table["status"] == status]) for status in _FINDINGS}
    if not names["agrees"] and table["r"].isna().all() and not names["undated"]:
        return (
            "The years are counted, but cannot be checked: cross-dating compares at least two "
            "radii that share ten years of varying width. Add radii, or a reference chronology."
        ), True
    n, between = len(names["agrees"]), table["interseries"].astype(float).mean()
    figure = "" if np.isnan(between) else f" The interseries correlation is {between:.2f}."
    if dating.floating:
        figure += f" {FLOATING} Accept those years to line the series up by them."
    elif n == len(table):
        subject = "The radius agrees" if n == 1 else f"All {n:,} radii agree"
        if table["tree"].nunique() == 1 and not dating.stand.reference:
            figure += " They are of one tree, so a ring that all of them lack would not show."
        return f"{subject} with the master, and no miscount shows.{figure}", False
    parts = [
        f"{n:,} of {count(len(table), 'radius', 'radii')} {_verb(n, 'agree')} with the master."
    ]
    if dating.fixes:
        radii = listing(dict.fromkeys(fix.radius for fix in dating.fixes), 4)
        parts.append(f"Cross-dating proposes {count(len(dating.fixes), 'correction')}, on {radii}.")
    proposed = {fix.radius for fix in dating.fixes}
    kept = [name for name in names["miscounted"] if name not in proposed]
    for these, verb, rest in (
        (kept, "keep", "a count that you chose over the proposal"),
        (names["misdated"], "fit", "better with another last year"),
        (names["undated"], "lack", "a last year"),
        (names["unconfirmed"], "resemble", "it too little, or only in part"),
        (names["unchecked"], "share", "too few years with the others to be checked"),
    ):
        if these:
            parts.append(f"{listing(these, 3)} {_verb(len(these), verb)} {rest}.")
    return " ".join(parts) + figure, True


def _verb(n: int, verb: str) -> str:
    return f"{verb}s" if n == 1 else verb


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    table = table.astype(dict.fromkeys(("r", "t", "glk"), float))
    return table.assign(glk=100 * table["glk"]).round({"t": 1, "glk": 0}).round(2)


def statistics_table(dating: DatedRadii) -> pd.DataFrame:
    """One row a radius as it is counted now, those that need attention first."""
    table = dating.table
    table = table.iloc[
        np.argsort([list(_FINDINGS).index(x) for x in table["status"]], kind="stable")
    ]
    table = _rounded(table).assign(status=table["status"].map(_FINDINGS))
    years = {} if dating.relative else {"first_year": "first year", "last_year": "last year"}
    titles = {"series": "radius", "status": "finding", **years, **_MATCH}
    titles["interseries"] = "interseries correlation"
    if dating.stand.faults or dating.placements:
        titles["r_after"] = "r if corrected"
    return table[list(titles)].rename(columns=titles)


def proposals_table(dating: DatedRadii) -> pd.DataFrame:
    rows = [
        (x.radius, _ACTIONS[x.kind], f.year, x.at_mm, f.r_before, f.r_after, f.probability)
        for x in dating.fixes
        for f in [x.fault]
    ]
    titles = ["radius", "proposal", "year", "at (mm)", "r before", "r after", "probability"]
    table = pd.DataFrame(rows, columns=titles).round(2)
    table = table.assign(year=_shown(dating, table["year"]))
    table = table.rename(columns={"year": _axis_title(dating)})
    return table.assign(confident=["yes" if x.fault.confident else "no" for x in dating.fixes])


def segments_table(dating: DatedRadii) -> pd.DataFrame:
    """The match of every segment of every radius. Undated rings are numbered from the bark."""
    table = dating.stand.segments
    if not dating.relative:
        return table
    titles = {"first_year": "inner ring from the bark", "last_year": "outer ring from the bark"}
    numbers = {name: _shown(dating, table[name]) for name in titles}
    return table.drop(columns="segment").assign(**numbers).rename(columns=titles)


def candidates_table(placement: Placement, *, relative: bool = False) -> pd.DataFrame:
    """The best last year of a radius, then the runners-up."""
    title = "years after the others' last ring" if relative else "last year"
    rows = [{title: year, **found._asdict()} for year, found in placement.candidates]
    return _rounded(pd.DataFrame(rows)).rename(columns=_MATCH)


def _axis_title(dating: DatedRadii) -> str:
    if dating.has_floating_years:
        return "year, counted from the oldest ring"
    return "ring from the bark" if dating.relative else "year"


def _shown(dating: DatedRadii, years: ArrayLike) -> NDArray[Any]:
    """Years as they are. Undated rings, which count back from 0, are numbered from the bark."""
    return 1 - np.asarray(years) if dating.relative else np.asarray(years)


def _year_axis(dating: DatedRadii) -> dict[str, Any]:
    """The bark is on the right, however the rings are numbered."""
    return {"tickformat": "d", "autorange": "reversed" if dating.relative else True}


def series_figure(dating: DatedRadii, k: int) -> go.Figure:
    """A radius over the master of the others: as it is counted, and as it would be corrected."""
    stand, name = dating.stand, dating.series[k].name
    views = [("as counted", False)] if stand.series[k].last_year is not None else []
    if k in stand.faults:
        views.append(("with the proposals", True))
    elif k in stand.placements and stand.placements[k].candidates:
        ending = f"ending in {stand.placements[k].candidates[0].last_year}"
        views.append(("at its best match" if dating.relative else ending, True))
    panels = []
    for title, corrected in views:
        years, own, master = stand.curves(k, corrected=corrected)
        years = _shown(dating, years)
        size = np.sqrt(np.nanmean(master**2)) if np.isfinite(master).any() else 1
        style: dict[str, Any] = {"hovertemplate": "%{x}: %{y:.1f}<extra>%{fullData.name}</extra>"}
        thin = {"color": BLUE, "width": 1.5}
        traces = [
            scatter(years, master / size, "master", GREY, **style),
            scatter(years, own, name, BLUE, line=thin, connectgaps=corrected, **style),
        ]
        places = _shown(dating, [fault.year for fault in stand.faults.get(k, ())]).tolist()
        if places:
            traces.insert(0, uprights(places, -3, 3, "proposal", faint(RED, 0.35), 8))
        r = stand.match(k, corrected=corrected).r
        title += "" if np.isnan(r) else f": r = {r:.2f}"
        panels.append(Panel(traces, title, _year_axis(dating)))
    return chart(panels, _axis_title(dating), "width index (standard deviations)", height=320)


def segments_figure(dating: DatedRadii, names: list[str]) -> go.Figure:
    """Each segment of these radii, coloured by its match and marked with a better lag."""
    table = dating.stand.segments
    table = table[table["series"].isin(names)]
    names = [name for name in names if name in set(table["series"])]
    if dating.relative:
        last_of_segment = table["segment"] + dating.stand.segment_years - 1
        table = table.assign(
            segment=1 - last_of_segment,
            first_year=1 - table["last_year"],
            last_year=1 - table["first_year"],
        )
    length, row = dating.stand.segment_years, {name: i for i, name in enumerate(names)}
    is_lagged = (table["best_lag"] != 0) & (table["r_best"] > table["critical_r"])
    kind = np.where(is_lagged, 2, table["r"] < table["critical_r"])
    labelled = table["segment"].nunique() <= 24
    traces = []
    for i, (shade, meaning) in enumerate(zip(_SHADES, _MEANINGS, strict=True)):
        own = table[kind == i]
        lags = [f" ({lag:+d})" if i == 2 else "" for lag in own["best_lag"]]
        texts = [f"{r:.2f}{lag}" for r, lag in zip(own["r"], lags, strict=True)]
        hints = [
            f"{plain(name)}, {first} to {last}: r = {r:.2f}; best lag {lag}, r = {best:.2f}"
            for name, _, first, last, r, _, lag, best in own.itertuples(index=False)
        ]
        bars: dict[str, Any] = {
            "type": "bar",
            "orientation": "h",
            "name": meaning,
            "base": (own["segment"] + length / 4).tolist(),
            "x": [0.98 * length / 2] * len(own),
            "y": own["series"].map(row).tolist(),
            "width": 0.88,
            "marker": {"color": faint(shade, 0.75 if i == 2 else 0.35)},
            "text": texts if labelled else None,
            "textposition": "inside",
            "insidetextanchor": "middle",
            "hovertext": hints,
            "hoverinfo": "text",
        }
        traces += [bars] if len(own) else []
    labels = {"tickvals": list(row.values()), "ticktext": [plain(short(x, 24)) for x in names]}
    up = {"range": [len(names) - 0.5, -0.5], "showgrid": False, "fixedrange": True, **labels}
    panel = Panel(traces, x=_year_axis(dating), y=up)
    title = f"{_axis_title(dating)}, in the middle of each segment of {length} rings"
    figure = chart([panel], title, barmode="overlay")
    return figure.update_layout(height=120 + 21 * len(names))
