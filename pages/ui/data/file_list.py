"""The open files: what each is taken for, and how to change that, replace it or remove it."""

from functools import partial

import numpy as np
import pandas as pd
import streamlit as st

from kronsep_core.errors import KronsepError
from kronsep_core.report.topics.data import rows_sentence
from kronsep_core.table import file_remedies, following
from kronsep_core.table.files.parts import Part
from kronsep_core.table.files.stacking import stated_units
from kronsep_core.table.fixes import Fix
from kronsep_core.table.work import TableWork, UploadedFile
from kronsep_core.text import listing
from ui import show, state
from ui.data import file, views

_USES = {"stacked": "Measurements", "joined": "A table to join on", "aside": "Set aside"}
_HOW = {"stacked": "stack", "joined": "join", "aside": "aside"}


def draw(work: TableWork) -> None:
    parts = work.combined().parts
    table = _table(work)
    st.dataframe(table, hide_index=True, placeholder="", height=min(35 * len(table) + 38, 360))
    counts = work.row_counts()
    if counts:
        show.caption(rows_sentence(counts))
    with st.container(horizontal=True, vertical_alignment="bottom"):
        name = next(iter(parts))
        if len(parts) > 1:
            # This key outlasts a change of the choices, so that the file stays selected.
            name = st.selectbox("Change the file", list(parts), key="data-file", width=240)
            _use(work, parts[name])
        _replace_or_remove(work, name)
        _sheets(work)
    file.adder(work, state.key("data-files-add"), "Add to the open table")


def _table(work: TableWork) -> pd.DataFrame:
    units = _unit_codes(work)
    rows = [
        {
            "File": name,
            "Taken for": part.description,
            "Rows": len(part.table),
            f"Units ({work.roles.unit})": len(np.unique(units[part.rows])) if len(units) else None,
            "Columns": _columns(part),
        }
        for name, part in work.combined().parts.items()
    ]
    return pd.DataFrame(rows).dropna(axis=1, how="all")


def _unit_codes(work: TableWork) -> np.ndarray:
    """The unit of each row of the table; empty while the roles do not give one."""
    try:
        return work.unit_codes()
    except KronsepError:
        return np.zeros(0, int)


def _columns(part: Part) -> str:
    """The names of a file's columns, with the unit of measurement that it states for each."""
    units = stated_units(part.table)
    names = (
        name if units.get(name, "") in name else f"{name} ({units[name]})" for name in part.table
    )
    return listing(names, 8)


def _use(work: TableWork, part: Part) -> None:
    key = state.key("data-use", part.name)

    def choose(field: str, widget: str) -> None:
        chosen = st.session_state[widget]
        use = {"how": _HOW[chosen]} if field == "how" else {"how": "join", "keys": chosen}
        views.apply(Fix("", partial(file_remedies.use_as, work, [part.name], **use)))

    uses = list(_USES)
    st.selectbox(
        "Take it for",
        uses,
        uses.index(part.use) if part.use in uses else None,
        _USES.__getitem__,
        key=key,
        on_change=choose,
        args=("how", key),
        width=200,
    )
    if part.use in ("joined", "unused"):
        columns = list(part.table.columns[:200])
        chosen = work.files.use_of(part.name).keys or part.keys.values()
        st.multiselect(
            "Join it by",
            columns,
            [name for name in chosen if name in columns],
            key=f"{key}-keys",
            on_change=choose,
            args=("keys", f"{key}-keys"),
            placeholder="Choose a column",
            select_all=False,
            width=220,
        )


def _replace_or_remove(work: TableWork, name: str) -> None:
    """The buttons act on the uploaded file that holds the table `name`, such as its zip."""
    source = next(s for s in work.sources if name == s.name or name.startswith(f"{s.name}/"))
    key = state.key("data-replace", source.name)

    def replace() -> None:
        upload = st.session_state[key]
        if upload:
            new = UploadedFile(upload.name, upload.getvalue())
            read = partial(following.with_replaced, work, source.name, new)
            tried = tuple(new if other is source else other for other in work.sources)
            file.change(read, tried, work.options)

    def remove() -> None:
        others = tuple(other for other in work.sources if other is not source)
        file.change(partial(following.with_removed, work, source.name), others, work.options)

    with st.popover("Replace", icon=":material/swap_horiz:", key=f"{key}-popover"):
        is_stacked = source.name == name and work.combined().parts[name].label
        place = "the place and the name" if is_stacked else "the place"
        show.uploader(show.md(f"A file to take {place} of {source.name}"), key, replace)
    if work.others:
        label = "Remove" if source.name == name else show.md(f"Remove all of {source.name}")
        st.button(label, icon=":material/delete:", key=f"{key}-remove", on_click=remove)


def _sheets(work: TableWork) -> None:
    books = work.opened().workbooks
    if books:
        every = not work.files.all_sheets
        words = "Take every sheet" if every else "Take one sheet only"
        views.button(Fix(words, partial(file_remedies.take_sheets, work, books, every=every)))
