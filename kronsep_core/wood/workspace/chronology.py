"""The chronology of the radii that are open, and its files."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from kronsep_core.errors import KronsepError
from kronsep_core.io.export import csv_bytes
from kronsep_core.text import Cited, count, listing
from kronsep_core.wood.base.ring_metrics import Detrending, Floats, ring_index
from kronsep_core.wood.dating.chronology import Chronology, chronology, eps_by_year
from kronsep_core.wood.dating.common_signal import tree_depth
from kronsep_core.wood.dating.ring_tables import check_extent
from kronsep_core.wood.dating.sentences import FLOATING
from kronsep_core.wood.formats.widths import crn
from kronsep_core.wood.workspace.radius_dating import date_radii, records
from kronsep_core.wood.workspace.radius_rings import MEASURES, RingSeries, without_years
from kronsep_core.wood.workspace.samples import Samples

ChronologyMeasure = Literal["width_mm", "max_density"]


@dataclass
class ChronologyOptions:
    """What the chronology is made of, and how each radius's growth curve is drawn.

    `wavelength` is the spline's, in years. None stands for 67% of each radius's rings.
    """

    measure: ChronologyMeasure = "width_mm"
    detrend: Detrending = "spline"
    wavelength: int | None = None

    @property
    def spline_wavelength(self) -> int | None:
        """The wavelength, if the growth curve has one."""
        return self.wavelength if self.detrend == "spline" else None


def index_of(series: RingSeries, options: ChronologyOptions) -> Floats:
    """The index of each ring of a radius, as it enters the chronology."""
    return ring_index(series.measure(options.measure), options.detrend, options.spline_wavelength)


def has_calendar_years(work: Samples) -> bool:
    """Whether the chronology has calendar years. A floating one has not."""
    return any(s.has_calendar_years for s in work.measure()[0])


def site_chronology(work: Samples, options: ChronologyOptions) -> Chronology:
    """The chronology of every radius that has years. It is remembered until a ring changes."""
    series = work.measure()[0]
    key = (tuple(series), tuple(work.reference), repr(options))
    return work.remember(("chronology", "", 0), key, lambda: _build(work, series, options))


def _build(work: Samples, series: list[RingSeries], options: ChronologyOptions) -> Chronology:
    last_years, notes = _last_years(work, series)
    if not last_years:
        raise KronsepError(
            "A chronology averages the rings of each year, and no radius has years. "
            "Enter the year of the last ring, or date the radii against a reference."
        )
    undated = [s.name for s in series if s.name not in last_years]
    if undated:
        notes.append(f"Left out for having no date: {listing(undated, 12)}.")
    columns = {}
    for s in series:
        if s.name in last_years:
            values, stop = s.measure(options.measure), last_years[s.name] + 1
            columns[s.name] = pd.Series(values, range(stop - values.size, stop))
    check_extent(max(last_years.values()) - min(last_years.values()), len(columns))
    table = pd.DataFrame(columns).sort_index()
    if table.isna().all(axis=None):
        raise KronsepError(f"These radii have no {MEASURES[options.measure]}. Choose ring width.")
    if (table < 0).any(axis=None):
        raise KronsepError(
            "Some maximum densities are below zero, so they cannot be divided by a growth curve. "
            "Check the unit and the density equation."
        )
    trees = {s.name: s.tree for s in series}
    site = chronology(table, options.detrend, trees, wavelength=options.spline_wavelength)
    return replace(site, notes=(*notes, *site.notes))


def _last_years(work: Samples, series: list[RingSeries]) -> tuple[dict[str, int], list[str]]:
    """The last year of each radius that has one, and a note if those are no calendar years."""
    undated = without_years(series)
    dated = {s.name: int(s.rings.years[-1]) for s in series if s not in undated}
    if dated:
        return dated, [] if any(s.has_calendar_years for s in series) else [FLOATING]
    dating = date_radii(work, series)
    placed = [s for s in dating.stand.series if s.last_year is not None]
    before_oldest = min(((s.last_year or 0) - s.size for s in placed), default=0)
    how = "placed against each other" if dating.floating else "taken to end in the same year"
    note = f"No radius has a calendar year. They were {how}, and year 1 is the oldest ring."
    return {s.name: (s.last_year or 0) - before_oldest for s in placed}, [note]


def dating_caution(work: Samples) -> str:
    """A sentence if cross-dating doubts the years that the chronology rests on, or else nothing."""
    dating = date_radii(work, work.measure()[0])
    doubted = list(dict.fromkeys(problem.radius for problem in dating.problems))
    if dating.floating:  # Its radii are all listed, for having no calendar years.
        doubted = list(dict.fromkeys(fix.radius for fix in dating.fixes))
    if not doubted:
        return ""
    return (
        f"Cross-dating doubts the years of {count(len(doubted), 'radius', 'radii')} "
        f"({listing(doubted, 4)}). Rings in the wrong year blur the chronology, so settle those "
        "first."
    )


def method_note(options: ChronologyOptions) -> str:
    """For a paper's methods: how the indices and the chronology were made."""
    waves = f"{options.wavelength} years" if options.wavelength else "67% of its length"
    curve = {
        "spline": f"a cubic smoothing spline that halves a wave of {waves} (Cook and Peters 1981)",
        "exponential": "a negative exponential curve",
        "mean": "its mean",
    }[options.detrend]
    return Cited(
        f"Each radius's {MEASURES[options.measure]} was divided by {curve}. The standard "
        "chronology is each year's biweight mean of those indices, and the residual chronology is "
        "the same after each radius's autoregression was taken out (Bunn 2008).",
        "bunn2008",
        *(["cook1981"] if options.detrend == "spline" else []),
    )


def yearly_table(site: Chronology) -> pd.DataFrame:
    """One row a year: both chronologies, the number of series and of trees, and the EPS."""
    trees = tree_depth(site.indices, list(site.trees.values()))
    return site.table.assign(trees=trees, eps=eps_by_year(site)).reset_index()


def summary(site: Chronology) -> dict[str, Any]:
    """The chronology and its statistics, as plain values for JSON."""
    (overall,) = records(pd.DataFrame({"rbar": [site.rbar], "eps": [site.eps]}))
    return overall | {"running": records(site.running), "years": records(yearly_table(site))}


def csv_file(site: Chronology, *, is_simulated: bool = False) -> bytes:
    table = yearly_table(site).round(6)
    return csv_bytes(table.assign(source="simulated") if is_simulated else table)


def crn_file(
    site: Chronology, name: str, kind: Literal["standard", "residual"] = "standard"
) -> bytes:
    """One of the two chronologies as a Tucson file, whose site code comes from `name`."""
    depth = site.table["depth"] if kind == "standard" else site.residual_indices.count(axis=1)
    table = pd.DataFrame({"index": site.table[kind], "depth": np.asarray(depth)})
    return crn.write(name, "std" if kind == "standard" else "res", table)
