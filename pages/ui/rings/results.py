"""The Rings page's outputs: the ring table and the places to check."""

import pandas as pd
import streamlit as st

from kronsep_core.errors import KronsepError
from kronsep_core.report.rings import sentences
from kronsep_core.text import count
from kronsep_core.wood.formats.widths.rwl import rwl_bytes, series_ids
from kronsep_core.wood.workspace.radius_rings import RingSeries, ring_table
from kronsep_core.wood.workspace.review import Flag
from kronsep_core.wood.workspace.selection import density_unit
from kronsep_core.wood.workspace.work import WoodWork
from ui import show, state
from ui.rings import view


def table(work: WoodWork, series: list[RingSeries]) -> None:
    rings = state.cached("ring-table", digest := work.digest(), lambda: ring_table(series), keep=1)
    unit = "" if all(s.imported for s in series) else f" Densities: {density_unit(series)}."
    show.caption(f"Distances run from the pith.{unit} The download has the labels too.")
    show.table(sentences.readable(rings), "rings", download=rings)
    try:
        widths = state.cached("ring-widths", digest, lambda: rwl_bytes(rings), keep=1)
    except KronsepError as error:
        show.warning(str(error))
        return
    show.download_button("Download ring widths (Tucson .rwl)", widths, "rings.rwl", type="tertiary")
    ids = series_ids([s.name for s in series])
    if any(name != short for name, short in ids.items()):
        with st.expander("Names in the .rwl file, which allows eight characters"):
            show.table(pd.DataFrame({"radius": list(ids), "series": list(ids.values())}), "names")


def to_check(work: WoodWork, series: list[RingSeries], flags: list[Flag]) -> None:
    if work.checked:
        accepted = count(len(work.checked), "accepted place")
        st.button(f"Flag the {accepted} again", on_click=work.checked.clear)
    if not flags:
        show.note("Nothing is left to check: no doubtful ring, and no fault of dating.")
        return
    show.caption("Select a row to see that place in the chart above.")
    rings = {s.name: s.rings for s in series}
    years = [
        None if f.position_mm is None else rings[f.radius].year_at(f.position_mm) for f in flags
    ]
    rows = [(f.radius, y, f.position_mm, f.reason) for f, y in zip(flags, years, strict=True)]
    frame = pd.DataFrame(rows, columns=["radius", "year", "mm from the pith", "why"])
    frame = frame.astype({"year": "Int64", "mm from the pith": float}).round(1)
    key = state.key("to-check", len(flags))

    def follow() -> None:
        for row in st.session_state[key]["selection"]["rows"]:
            view.go_to(flags[row], series)

    st.dataframe(
        frame,
        hide_index=True,
        placeholder="",
        key=key,
        on_select=follow,
        selection_mode="single-row",
    )
    show.csv_button(frame, "to-check")
