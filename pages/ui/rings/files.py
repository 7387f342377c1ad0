"""Checking and changing what was guessed about each scan."""

from dataclasses import replace
from typing import Any, get_args

import streamlit as st

from kronsep_core.errors import KronsepError
from kronsep_core.io.export import csv_bytes
from kronsep_core.text import listing
from kronsep_core.wood.base.density_units import DensityUnit, LengthUnit
from kronsep_core.wood.scans import label_table
from kronsep_core.wood.scans.scan import Layout, NoStepError, Scan, with_layout
from kronsep_core.wood.scans.strip import join
from kronsep_core.wood.workspace.simulate import is_example
from kronsep_core.wood.workspace.work import WoodWork
from ui import show, state
from ui.rings import upload

_REFUSAL = "rings-sheet-refusal"
_CHOICES = {"runs": Layout, "values": DensityUnit, "step unit": LengthUnit}


def unmeasured(work: WoodWork, problems: list[str]) -> None:
    """Radii without rings, but for those that only wait for their step."""
    waiting = {str(NoStepError(scan.name)) for scan in work.scans if scan.step is None}
    if others := [problem for problem in problems if problem not in waiting]:
        show.warning(" ".join(others[:3]) + (f" And {len(others) - 3} more." if others[3:] else ""))
    if grey := [s.name for s in work.scans if not s.is_calibrated(work.equation)]:
        show.warning(
            f"The values of {listing(grey, 3)} are grey values, so they are shown as they are. "
            "Set the unit under Files, or your own line under Density equation."
        )


def ask_for_step(work: WoodWork) -> None:
    if not (waiting := [scan for scan in work.scans if scan.step is None]):
        return
    show.note(
        f"{listing((scan.name for scan in waiting), 3)} came without distances. How far apart are "
        "the samples? You can give each scan its own step under Files."
    )
    key = state.key("step")
    step = st.number_input("Step (mm)", 1e-4, 100.0, None, 0.001, "%g", key=key, width=240)
    if step is not None:
        work.put(label_table.with_step(replace(scan, length_unit="mm"), step) for scan in waiting)
        state.reset_widgets()
        st.rerun()


def manage(work: WoodWork) -> None:
    example = is_example(work)
    show.caption("Guessed from the files and their names. Double-click a cell to change it.")
    if refusal := st.session_state.pop(_REFUSAL, None):
        show.error(refusal)
    try:
        _sheet(work)
        with st.container(horizontal=True):
            with st.popover("Change, join or remove several"):
                _several(work)
            show.download_button(
                "Download this table",
                lambda: csv_bytes(label_table.table_of(work.scans)),
                "scans.csv",
                help="Fill it in with a spreadsheet program and upload it like a scan.",
            )
            if example:
                upload.samples()
    except KronsepError as error:
        st.session_state[_REFUSAL] = str(error)
        state.reset_widgets()
        st.rerun()
    upload.uploader("Replace the example with your own scans" if example else "Add scans")


def _sheet(work: WoodWork) -> None:
    columns: dict[str, Any] = {
        name: st.column_config.SelectboxColumn(options=get_args(kind), required=True)
        for name, kind in _CHOICES.items()
    }
    columns["last year"] = st.column_config.NumberColumn(
        format="%d", min_value=-9999, max_value=9998, help="Empty: the year above the chart."
    )
    columns["step"] = st.column_config.NumberColumn(format="%g")
    now = state.cached(
        "ring-sheet", tuple(work.scans), lambda: label_table.table_of(work.scans), keep=1
    )
    rows = st.data_editor(
        now,
        hide_index=True,
        disabled=["scan"],
        placeholder="",
        key=state.key("scans"),
        column_config=columns,
    )
    if rows.equals(now):
        return
    work.scans = list(map(label_table.edited, work.scans, rows.to_dict("records")))
    # The editor replays its edits on every run, so it starts afresh if one was tidied.
    if not label_table.table_of(work.scans).equals(rows):
        state.reset_widgets()
    st.rerun()


def _several(work: WoodWork) -> None:
    scans = {scan.name: scan for scan in work.scans}
    names = st.multiselect("Scans", list(scans), placeholder="all", key=state.key("picked"))
    picked: list[Scan] = [scans[name] for name in names or scans]
    cells = iter([*st.columns(3, width=560), *st.columns(3, width=560)])
    unset: dict[str, Any] = {"placeholder": "as it is"}
    changes = {
        name: next(cells).selectbox(
            name.capitalize(), get_args(kind), None, key=state.key(name), **unset
        )
        for name, kind in _CHOICES.items()
    }
    changes["step"] = next(cells).number_input(
        "Step", 0.0, value=None, format="%g", key=state.key("steps"), **unset
    )
    for name in ("height", "group"):
        changes[name] = next(cells).text_input(name.capitalize(), key=state.key(name), **unset)
    changes = {name: value for name, value in changes.items() if value}
    order = "Choose overlapping scans of one strip, in their order along it."
    row = st.container(horizontal=True)
    if row.button("Apply", type="primary", disabled=not changes):
        work.put([label_table.edited(scan, changes) for scan in picked])
    elif row.button("Join by their overlap", disabled=len(names) < 2, help=order):
        joined = label_table.laid_out(with_layout(join(picked), "pith to bark"))
        if any(c.scan in names for c in work.corrections):
            state.set_aside()
        work.remove(names)
        work.add([joined])
        upload.forget()
    elif row.button("Remove", disabled=not names):
        if len(names) == len(scans) or any(c.scan in names for c in work.corrections):
            state.set_aside()
        work.remove(names)
        upload.forget()
    else:
        return
    state.reset_widgets()
    st.rerun()
