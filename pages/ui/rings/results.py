"""The Results step: the downloads, the ring table, the chronology and what is sent on."""

from functools import partial

import pandas as pd
import streamlit as st

from kronsep_core.errors import KronsepError
from kronsep_core.io.export import csv_bytes
from kronsep_core.report.rings import sentences
from kronsep_core.wood.formats.widths import tucson
from kronsep_core.wood.workspace.radius_rings import RingSeries, ring_table
from kronsep_core.wood.workspace.selection import density_unit
from kronsep_core.wood.workspace.work import WoodWork
from ui import show, state
from ui.questions import ask
from ui.rings import chronology, send, steps

_FEWEST_TREES = 3


def draw(work: WoodWork, series: list[RingSeries]) -> None:
    with st.container(horizontal=True):
        _downloads(series)
        _density_against_width(series)
    views = {
        "Send on": partial(send.draw, work, series),
        "Ring table": partial(_table, series),
        "Chronology": partial(chronology.draw, work, series),
    }
    steps.tabs(steps.RESULTS_VIEW, views)


def _downloads(series: list[RingSeries]) -> None:
    def widths() -> bytes:
        return tucson.write(ring_table(series, ["width_mm"]))

    show.download_button(
        "Ring table (CSV)", lambda: csv_bytes(ring_table(series)), "rings.csv", mime="text/csv"
    )
    try:
        content = state.cached("ring-widths", tuple(series), widths, keep=1)
    except KronsepError as error:
        show.warning(str(error))
    else:
        show.download_button("Ring widths (Tucson .rwl)", content, "rings.rwl")


def _density_against_width(series: list[RingSeries]) -> None:
    if len({s.tree for s in series if not s.imported}) < _FEWEST_TREES:
        return
    hint = "Is fast-grown wood lighter? This takes the rings that are chosen under Send on."
    if st.button("Density against ring width", icon=":material/scatter_plot:", help=hint):
        ask.about_ring_measures()


def _table(series: list[RingSeries]) -> None:
    rings = state.cached("ring-table", tuple(series), lambda: ring_table(series), keep=1)
    unit = "" if all(s.imported for s in series) else f" Densities: {density_unit(series)}."
    show.caption(f"Distances run from the pith.{unit} The download has the labels too.")
    show.table(sentences.readable(rings), "rings", download=rings)
    ids = tucson.series_ids(rings)
    if any(name != short for name, short in ids.items()):
        with st.expander("Names in the .rwl file, which allows eight characters"):
            show.table(pd.DataFrame({"radius": list(ids), "series": list(ids.values())}), "names")
