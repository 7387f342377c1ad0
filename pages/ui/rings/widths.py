"""Checking and changing the labels of ring widths that were measured elsewhere."""

import streamlit as st

from kronsep_core.wood.workspace.imported_widths import label_table
from kronsep_core.wood.workspace.work import WoodWork
from ui import show, state


def manage(work: WoodWork) -> None:
    show.caption(
        "Ring widths. Trees and cores are guessed from the names: double-click a cell to change it."
    )
    key = state.key("widths")

    def edit() -> None:
        edits = {int(row): cells for row, cells in st.session_state[key]["edited_rows"].items()}
        work.measured = [
            m.edited(edits[i]) if i in edits else m for i, m in enumerate(work.measured)
        ]
        state.reset_widgets()

    year = st.column_config.NumberColumn(format="%d", min_value=-9999, max_value=9998, step=1)
    st.data_editor(
        label_table(work.measured),
        hide_index=True,
        disabled=["series", "rings"],
        placeholder="",
        column_config={"last year": year},
        key=key,
        on_change=edit,
    )
    with st.popover("Label, remove or use as a reference"):
        _several(work)


def _several(work: WoodWork) -> None:
    every = [m.name for m in work.measured]
    chosen = st.multiselect("Series", every, placeholder="all", key=state.key("picked-widths"))
    names = set(chosen or every)
    changes = {
        name: place.text_input(name.capitalize(), key=state.key("widths", name))
        for name, place in zip(("height", "group"), st.columns(2, width=480), strict=True)
    }
    changes = {name: value for name, value in changes.items() if value}
    row = st.container(horizontal=True)
    if row.button("Apply", type="primary", disabled=not changes, key="widths-apply"):
        work.measured = [m.edited(changes) if m.name in names else m for m in work.measured]
    elif row.button(
        "Use only as a reference",
        disabled=not work.scans and len(names) == len(every),
        help="The other radii are dated against them, and they are not sent on.",
    ):
        work.make_reference(names)
    elif row.button("Remove", key="widths-remove"):
        state.set_aside()
        work.remove(names)
    else:
        return
    state.reset_widgets()
    st.rerun()
