"""What one browser has open. Nothing here is shared between users.

The project is the only store of choices. A widget takes its first value from the project and
writes back to it, so a choice survives a page switch and goes into the project file::

    options.pooled = st.toggle("Pool errors", options.pooled, key=state.key("pooled"))

The core is imported late, so that the start page does not wait for it.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, TypeVar

import streamlit as st

from kronsep_core.memo import Memo
from ui import show

if TYPE_CHECKING:
    from kronsep_core.data.measures import RepeatedMeasures
    from kronsep_core.project.state import Project

T = TypeVar("T")

_PROJECT, _GENERATION, _CACHE, _LINK = "project", "generation", "cache", "example_link"


def has_project() -> bool:
    """Whether `project` can be called without importing the core."""
    return _PROJECT in st.session_state


def has_work() -> bool:
    """Whether a table or profiles are open."""
    return has_project() and bool(project().table or project().wood)


def project() -> Project:
    if _PROJECT not in st.session_state:
        from kronsep_core.project.state import Project

        st.session_state[_PROJECT] = Project()
    return st.session_state[_PROJECT]


def open_project(new: Project) -> None:
    """Replace the open work."""
    st.session_state[_PROJECT] = new
    reset_widgets()


def set_aside() -> None:
    """Call this just before an upload or an example takes the place of a table or of scans."""


def reset_widgets() -> None:
    """Make every widget keyed with `key` read its value from the project again."""
    st.session_state[_GENERATION] = st.session_state.get(_GENERATION, 0) + 1


def key(*parts: object) -> str:
    """A widget key that lasts until `reset_widgets`."""
    return "-".join(map(str, (*parts, st.session_state.get(_GENERATION, 0))))


def cached(name: str, inputs: Hashable, compute: Callable[[], T], keep: int = 4) -> T:
    """The result of `compute`, remembered for this browser's last `keep` values of `inputs`."""
    memo: Memo = st.session_state.setdefault(_CACHE, Memo())
    return memo.get(inputs, compute, slot=name, keep=keep)


def follow_example_link() -> None:
    """Open the example that ``?example=`` names, once."""
    name = st.query_params.get("example")
    if name and name != st.session_state.get(_LINK):
        from kronsep_core.examples import load_example

        st.session_state[_LINK] = name
        open_project(load_example(name))


def data() -> RepeatedMeasures:
    """The data to analyse. Where there are none, say what is missing and end the page."""
    from kronsep_core.errors import KronsepError

    work = project().work if has_work() else None
    if work is None:
        show.note("There are no data to analyse yet. Upload a table, or open an example.")
        for step in ("data", "rings", "start"):
            show.link(step)
        st.stop()
    try:
        return cached("data", work.digest(), work.build, keep=2)
    except KronsepError as error:
        # An ambiguous file's full message names the command's options.
        show.error(getattr(error, "question", str(error)))
        show.link("rings" if project().source == "rings" else "data")
        st.stop()
