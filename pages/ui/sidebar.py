"""The sidebar of every page: saving and opening the project. It imports the core only on use."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import streamlit as st

from kronsep_core import __version__
from kronsep_core.autosave.browser import check_room, title
from kronsep_core.autosave.snapshot import size
from kronsep_core.errors import KronsepError
from kronsep_core.limits import MAX_UNPACKED_BYTES
from ui import kept, show, state

if TYPE_CHECKING:
    from streamlit.delta_generator import DeltaGenerator

    from kronsep_core.autosave.browser import Tab
    from kronsep_core.project.state import Project

SUFFIX = ".kronsep"

_ANALYSES = ("data", "normality", "separability", "anova", "questions", "trends", "report")
_UPLOADS, _OUTCOME = "project-uploads", "project-outcome"


def draw(page: str, tab: Tab) -> DeltaGenerator:
    """Returns the place that says whether the work is kept, which the page may change."""
    with st.sidebar:
        if page in _ANALYSES and state.has_work():
            from ui.analysis import names
            from ui.data import responses

            responses.switch()
            names.editor()
        _save_button()
        # New keys empty the uploader and close the popover.
        key = f"project-upload-{st.session_state.get(_UPLOADS, 0)}"
        with st.popover(
            "Open project", icon=":material/folder_open:", width="stretch", key=f"{key}-popover"
        ):
            st.file_uploader(
                f"A {SUFFIX} file. The open work is set aside.",
                key=key,
                on_change=lambda: open_file(st.session_state[key].getvalue()),
            )
        outcome = st.session_state.pop(_OUTCOME, None)
        if isinstance(outcome, KronsepError):
            show.error(f"{outcome} Nothing was changed.")
        elif outcome:
            st.toast(outcome, icon=":material/check_circle:")
        if page != "start" or not tab.owner:
            kept.back_button(tab)
        status = st.empty()
        with status.container():
            kept.status(tab, "first")
        st.caption(f"Kronsep {__version__}")
    return status


def open_file(content: bytes) -> None:
    """Open a project file. If that fails the open work stays, and the sidebar says why."""
    from kronsep_core.project.file import load_project

    st.session_state[_UPLOADS] = st.session_state.get(_UPLOADS, 0) + 1
    try:
        check_room(len(content))
        project = load_project(content)
        if not title(project):
            raise KronsepError("This project was saved before any data were opened.")
        check_room(size(project))
    except KronsepError as error:
        st.session_state[_OUTCOME] = error
    else:
        state.open_project(project)
        st.session_state[_OUTCOME] = "The project is open."


def _save_button() -> None:
    # The file is made on the click, so it holds what the page changes after this is drawn.
    project = state.project() if state.has_project() and title(state.project()) else None
    stem = project.table.name.rsplit(".", 1)[0] if project and project.table else "project"
    st.download_button(
        "Save project",
        partial(_content, project) if project else b"",
        stem + SUFFIX,
        "application/octet-stream",
        key="project-save",
        help="One file with the data and every choice, to keep for good or to send to others.",
        on_click="ignore",
        icon=":material/save:",
        disabled=project is None,
        width="stretch",
    )
    if state.tab().size > MAX_UNPACKED_BYTES:
        show.caption("These scans are past the 2 GB that a project file can hold. Remove some.")


def _content(project: Project) -> bytes:
    from kronsep_core.project.file import save_project

    return save_project(project)
