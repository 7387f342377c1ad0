"""The chronology panel: its verdict, options, plot, tables and downloads."""

from functools import partial
from typing import Any, Literal

import streamlit as st

from kronsep_core.errors import KronsepError
from kronsep_core.report.rings import chronology as report
from kronsep_core.wood.dating.chronology import Chronology
from kronsep_core.wood.workspace import chronology as chronologies
from kronsep_core.wood.workspace.chronology import ChronologyOptions
from kronsep_core.wood.workspace.radius_rings import MEASURES, RingSeries
from kronsep_core.wood.workspace.work import WoodWork
from ui import show, state
from ui.questions import ask
from ui.rings import edits

_MEASURES = {"width_mm": "Ring width", "max_density": "Maximum density"}
_CURVES = {"spline": "Spline", "exponential": "Negative exponential", "mean": "Mean"}
_KINDS: tuple[Literal["standard", "residual"], ...] = ("standard", "residual")
_HOW = """
Rings narrow as a tree ages. Dividing each radius by its own **growth curve** takes that out, and
leaves an **index** that is 1 in an ordinary year. The **standard chronology** is each year's robust
mean of the indices. A good or bad year carries over into the next few; the **residual chronology**
has that taken out, which suits a comparison with each year's weather. A growth curve also removes
slow changes of climate, so a chronology cannot show a trend as long as its trees' lives.

**r̄** is the mean correlation between trees. The **expressed population signal (EPS)** says how
closely the mean of this many trees follows that of the whole site: 1 is perfect, and 0.85 is the
customary least. A tree with several radii counts once. Each year's EPS comes from that year's
number of trees and the r̄ of the nearest 50-year window.
"""


def draw(work: WoodWork, series: list[RingSeries]) -> None:
    answer, options = st.container(), work.chronology
    _options(options, has_densities=not all(s.imported for s in series))
    with answer:
        try:
            site = chronologies.site_chronology(work, options)
        except KronsepError as problem:
            show.note(str(problem))
            return
        lines, caution = report.verdict(site, chronologies.dating_caution(work))
        show.verdict("\n".join(lines), caution=caution)
        for note in site.notes:
            show.caption(note)
    is_dated = chronologies.has_calendar_years(work)
    year_title = "year" if is_dated else "year, counted from the oldest ring"
    plot = partial(report.chronology_figure, site, MEASURES[options.measure], year_title)
    show.figure(state.cached("chronology-figure", site, plot), "chronology")
    _downloads(site, is_simulated=any(s.scan.simulated for s in series))
    if is_dated and st.button("Does it follow the climate?", icon=":material/rainy:"):
        ask.about_chronology()
    _tables(site)
    with st.expander("How the chronology is made", icon=":material/menu_book:"):
        st.markdown(_HOW)
        show.caption(f"For your methods: {chronologies.method_note(options)}")


def _options(options: ChronologyOptions, *, has_densities: bool) -> None:
    def sets(name: str) -> dict[str, Any]:
        return edits.setter(state.key("chronology", name), partial(setattr, options, name))

    def radio(label: str, titles: dict[str, str], name: str) -> None:
        index = list(titles).index(getattr(options, name))
        st.radio(label, titles, index, titles.__getitem__, horizontal=True, **sets(name))

    with st.container(horizontal=True, vertical_alignment="bottom", gap="large"):
        if has_densities or options.measure != "width_mm":
            radio("Chronology of", _MEASURES, "measure")
        radio("Growth curve", _CURVES, "detrend")
        if options.detrend == "spline":
            st.number_input(
                "Wavelength (years)",
                3,
                10_000,
                options.wavelength,
                placeholder="67% of each radius",
                help="The spline removes slower changes than this. A short one removes more.",
                width=220,
                **sets("wavelength"),
            )


def _downloads(site: Chronology, *, is_simulated: bool) -> None:
    with st.container(horizontal=True):
        csv = partial(chronologies.csv_file, site, is_simulated=is_simulated)
        show.download_button("Both chronologies (CSV)", csv, "chronology.csv")
        for kind in _KINDS:
            with show.guarded():
                content = chronologies.crn_file(site, "simulated" if is_simulated else "site", kind)
                show.download_button(f"{kind.capitalize()} (.crn)", content, f"{kind}.crn")


def _tables(site: Chronology) -> None:
    with st.expander("The chronology, year by year"):
        show.table(report.years_table(site), "chronology-by-year")
    if site.running["rbar"].notna().any():
        with st.expander("r̄ and EPS in running windows"):
            show.table(report.windows_table(site), "running-eps")
    if (box := st.expander("The index of each radius", key="indices", on_change="rerun")).open:
        with box:
            show.table(site.indices.round(4).reset_index(allow_duplicates=True), "indices")
