"""The Scans step's tables: the labels of each scan, and what is known of each radius."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, get_args

import pandas as pd
import streamlit as st

from kronsep_core.errors import KronsepError
from kronsep_core.io.export import csv_bytes
from kronsep_core.text import listing
from kronsep_core.wood.base.density_units import DensityUnit, LengthUnit
from kronsep_core.wood.formats.profiles.scan_labels import RESERVED
from kronsep_core.wood.scans import label_table
from kronsep_core.wood.scans.scan import Layout, NoStepError, Scan, with_layout, with_ray
from kronsep_core.wood.scans.strip import join
from kronsep_core.wood.workspace.history import edits_by_scan
from kronsep_core.wood.workspace.radius_rings import RingSeries
from kronsep_core.wood.workspace.simulate import is_example
from kronsep_core.wood.workspace.work import WoodWork
from ui import show, state
from ui.rings import edits, upload

_CHOICES = {"runs": Layout, "values": DensityUnit, "step unit": LengthUnit}
_OFFSET, _OWN_YEAR = "pith offset (mm)", "last year"


def without_rings(work: WoodWork, problems: list[str]) -> None:
    """Say why radii have no rings, and ask for the step where that is the reason."""
    waiting = [scan for scan in work.scans if scan.step is None]
    asked = {str(NoStepError(scan.name)) for scan in waiting}
    others = [problem for problem in problems if problem not in asked]
    if others:
        more = f" And {len(others) - 3} more." if len(others) > 3 else ""
        show.warning(" ".join(others[:3]) + more)
    if not waiting:
        return

    def give(step: float) -> None:
        work.put(label_table.with_step(replace(scan, length_unit="mm"), step) for scan in waiting)
        state.reset_widgets()

    show.note(
        f"{listing((scan.name for scan in waiting), 3)} came without distances. How far apart are "
        "the samples? You can give each scan its own step in the table under Scans."
    )
    step = edits.setter(state.key("step"), give)
    st.number_input("Step (mm)", 1e-4, 100.0, None, 0.001, "%g", width=240, **step)


def draw(work: WoodWork) -> None:
    show.caption(
        "These were guessed from the files and their names. Double-click a cell to change it. "
        "Your corrections stay with their scan."
    )
    if work.scans:
        _label_editor(work, work.scans, reading=True)
    if work.imported:
        _label_editor(work, [widths.scan for widths in work.imported], reading=False)
    with st.container(horizontal=True):
        with st.popover("Change, join or remove several"):
            _several(work)
        with st.popover("Add a block or covariate"):
            _new_column(work)
        show.download_button(
            "Download this table",
            lambda: csv_bytes(label_table.table_of(work.labelled, reading=not work.imported)),
            "scans.csv",
            help="Fill it in with a spreadsheet program and upload it like a scan.",
        )
        if is_example(work):
            upload.samples()


def _editor(
    table: pd.DataFrame,
    name: str,
    columns: dict[str, Any],
    apply: Callable[[dict[str, dict[str, Any]]], bool],
) -> None:
    """A table whose first column names its rows.

    `apply` gets the edited cells by that name, and returns whether they were taken as typed. The
    editor replays its edits on every run, so it starts afresh if they were not.
    """

    def change(value: Mapping[str, Any]) -> None:
        rows = {str(table.iat[int(i), 0]): cells for i, cells in value["edited_rows"].items()}
        if not apply(rows):
            state.reset_widgets()

    st.data_editor(
        table,
        hide_index=True,
        disabled=[str(table.columns[0])],
        placeholder="",
        column_config=columns,
        height=min(38 + 35 * len(table), 283),
        **edits.setter(state.key(name, *table.columns), change),
    )


def _year_column() -> Any:
    hint = "If it is empty, the year under Dating is used."
    return st.column_config.NumberColumn(
        format="%d", min_value=-9999, max_value=9998, step=1, help=hint
    )


def _label_editor(work: WoodWork, scans: Sequence[Scan], *, reading: bool) -> None:
    def apply(rows: dict[str, dict[str, Any]]) -> bool:
        changed = [label_table.edited(s, rows[s.name]) for s in work.labelled if s.name in rows]
        work.put(changed)
        return all(label_table.has_cells(scan, rows[scan.name]) for scan in changed)

    columns: dict[str, Any] = {
        name: st.column_config.SelectboxColumn(options=get_args(kind), required=True)
        for name, kind in _CHOICES.items()
    }
    columns |= {"last year": _year_column(), "step": st.column_config.NumberColumn(format="%g")}
    name = "scans" if reading else "widths"
    if not reading:
        columns["scan"] = st.column_config.TextColumn("ring widths")
    table = state.cached(
        f"labels-{name}", tuple(scans), lambda: label_table.table_of(scans, reading=reading), keep=1
    )
    _editor(table, name, columns, apply)


def _new_column(work: WoodWork) -> None:
    def add(key: str) -> None:
        name = " ".join(st.session_state[key].split())
        if not name or name.lower() in RESERVED:
            raise KronsepError("Give the column a name that the table does not use already.")
        work.put(replace(scan, traits={name: ""} | scan.traits) for scan in work.labelled)
        state.reset_widgets()

    show.caption(
        "Fill in the column “block”, or add a column of your own, such as the diameter of each "
        "tree. Or upload a table with one row a tree. Under Results, say which are covariates."
    )
    key = state.key("new-column")
    st.text_input("Name of the column", key=key)
    edits.button("Add the column", add, key)


def _several(work: WoodWork) -> None:
    scans = {scan.name: scan for scan in work.labelled}
    names = st.multiselect("Scans", list(scans), placeholder="all", key=state.key("picked"))
    picked = [scans[name] for name in names or scans]
    imported = {widths.name for widths in work.imported}
    cells = _cells_to_set(with_reading=imported.isdisjoint(names or scans))

    def apply() -> None:
        work.put([label_table.edited(scan, cells) for scan in picked])
        state.reset_widgets()

    def close(replacement: Callable[[], list[Scan]]) -> None:
        new = replacement()
        if len(names) == len(scans) or any(edits_by_scan(work)[name].total() for name in names):
            state.set_aside()  # Undo lasts only as long as this visit does.
        work.remove(names)
        work.add(new)
        state.reset_widgets()

    def joined() -> list[Scan]:
        return [label_table.laid_out(with_layout(join(picked), "pith to bark"))]

    def make_reference() -> None:
        work.make_reference(names)
        state.reset_widgets()

    with st.container(horizontal=True):
        edits.button("Apply", apply, type="primary", disabled=not cells)
        if work.scans:
            edits.button(
                "Join by their overlap",
                close,
                joined,
                disabled=len(names) < 2 or not imported.isdisjoint(names),
                help="Choose overlapping scans of one strip, in their order along it. "
                "Corrections made on the parts are dropped.",
            )
        if imported:
            edits.button(
                "Use only as a reference",
                make_reference,
                disabled=not (0 < len(names) < len(scans) and imported.issuperset(names)),
                help="The other radii are dated against these ring widths, which are not sent on.",
            )
        edits.button("Remove", close, list, disabled=not names)


def _cells_to_set(*, with_reading: bool) -> dict[str, Any]:
    """Fields for the cells to fill in on several scans at once, and those that are filled."""
    unset: dict[str, Any] = {"placeholder": "as it is"}
    cells: dict[str, Any] = {}
    for place, name in zip(st.columns(3, width=560), ("height", "group", "block"), strict=True):
        cells[name] = place.text_input(name.capitalize(), key=state.key(name), **unset)
    if with_reading:
        *places, last = st.columns(4, width=560)
        for place, (name, kind) in zip(places, _CHOICES.items(), strict=True):
            label, key = name.capitalize(), state.key(name)
            cells[name] = place.selectbox(label, get_args(kind), None, key=key, **unset)
        key = state.key("steps")
        cells["step"] = last.number_input("Step", 0.0, value=None, format="%g", key=key, **unset)
    return {name: value for name, value in cells.items() if value}


def radii(work: WoodWork, series: list[RingSeries]) -> None:
    """The table in which each radius gets its own pith offset and last year."""

    def apply(rows: dict[str, dict[str, Any]]) -> bool:
        for name, cells in rows.items():
            if _OFFSET in cells:
                work.set_pith_offset(
                    name, None if cells[_OFFSET] is None else float(cells[_OFFSET])
                )
            if _OWN_YEAR in cells:
                scan, ray = work.radius(name)
                year = None if cells[_OWN_YEAR] is None else int(cells[_OWN_YEAR])
                work.put([with_ray(scan, replace(ray, last_year=year))])
        return True

    show.caption(
        "If a core misses the pith, give the distance from the pith to its first ring. Cambial age "
        "and basal area depend on it. If a radius has lost its outer rings, give it its own year."
    )
    rows = [
        (s.name, s.ray.pith_offset_mm, s.ray.last_year, s.pith_offset_mm, s.ages[0]) for s in series
    ]
    used, age = "offset in use (mm)", "age of the first ring"
    table = pd.DataFrame(rows, columns=["radius", _OFFSET, _OWN_YEAR, used, age])
    columns = {
        _OFFSET: st.column_config.NumberColumn(min_value=0, max_value=10_000),
        _OWN_YEAR: _year_column(),
        used: st.column_config.NumberColumn(format="%.1f", disabled=True),
        age: st.column_config.NumberColumn(disabled=True),
    }
    _editor(table.astype({_OFFSET: float, _OWN_YEAR: "Int64"}), "radii", columns, apply)
