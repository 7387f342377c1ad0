"""The sidebar of every page: saving and opening the project. It imports the core only on use."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import streamlit as st

from kronsep_core import __version__
from kronsep_core.errors import KronsepError
from kronsep_core.limits import MAX_UNPACKED_BYTES
from ui import show, state

if TYPE_CHECKING:
    from kronsep_core.project.state import Project

SUFFIX = ".kronsep"

_UPLOADS, _OUTCOME = "project-uploads", "project-outcome"


def draw() -> None:
    with st.sidebar:
        _save_button()
        # New keys empty the uploader and close the popover.
        key = f"project-upload-{st.session_state.get(_UPLOADS, 0)}"
        with st.popover(
            "Open project", icon=":material/folder_open:", width="stretch", key=f"{key}-popover"
        ):
            st.file_uploader(
                f"A {SUFFIX} file. It replaces the open work.",
                key=key,
                on_change=lambda: open_file(st.session_state[key].getvalue()),
            )
        outcome = st.session_state.pop(_OUTCOME, None)
        if isinstance(outcome, KronsepError):
            show.error(f"{outcome} Nothing was changed.")
        elif outcome:
            st.toast(outcome, icon=":material/check_circle:")
        st.caption(f"Kronsep {__version__}")


def open_file(content: bytes) -> None:
    """Open a project file. If that fails the open work stays, and the sidebar says why."""
    from kronsep_core.project.file import load_project

    st.session_state[_UPLOADS] = st.session_state.get(_UPLOADS, 0) + 1
    try:
        project = load_project(content)
        if not (project.table or project.wood):
            raise KronsepError("This project was saved before any data were opened.")
    except KronsepError as error:
        st.session_state[_OUTCOME] = error
    else:
        state.open_project(project)
        st.session_state[_OUTCOME] = "The project is open."


def _save_button() -> None:
    # The file is made on the click, so it holds what the page changes after this is drawn.
    project = state.project() if state.has_project() else None
    stem = project.table.name.rsplit(".", 1)[0] if project and project.table else "project"
    st.download_button(
        "Save project",
        partial(_content, project) if project else b"",
        stem + SUFFIX,
        "application/octet-stream",
        key="project-save",
        help="Reloading the page loses your work. This file keeps the data and every choice.",
        on_click="ignore",
        icon=":material/save:",
        disabled=project is None,
        width="stretch",
    )
    scans = project.wood.scans if project and project.wood else []
    if sum(scan.values.nbytes for scan in scans) > MAX_UNPACKED_BYTES:
        show.caption("These scans are past the 2 GB that a project file can hold. Remove some.")


def _content(project: Project) -> bytes:
    from kronsep_core.project.file import save_project

    return save_project(project)
