"""What one browser has open. Nothing here is shared between users.

The project is the only store of choices. A widget takes its first value from the project and
writes back to it, so a choice survives a page switch and goes into the project file::

    options.pooled = st.toggle("Pool errors", options.pooled, key=state.key("pooled"))

The core is imported late, so that the start page does not wait for it.
"""

from __future__ import annotations

import secrets
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, NoReturn, TypeVar

import streamlit as st

from kronsep_core.autosave.browser import Tab, title
from kronsep_core.commands.server import owner
from kronsep_core.memo import Memo
from ui import show
from ui.streamlit_internals import connection_check

if TYPE_CHECKING:
    from kronsep_core.autosave.disk import Entry
    from kronsep_core.data.measures import RepeatedMeasures
    from kronsep_core.project.state import Project

T = TypeVar("T")

_PROJECT, _GENERATION, _CACHE, _TAB, _EXAMPLE = "project", "generation", "cache", "tab", "example"


class PageEnd(BaseException):
    """The page has no more to show. The router catches it."""


def end_page() -> NoReturn:
    """End the page here. After ``st.stop`` the sidebar could not say whether the work is kept."""
    raise PageEnd


def has_project() -> bool:
    """Whether `project` can be called without importing the core."""
    return _PROJECT in st.session_state


def has_work() -> bool:
    """Whether a table or profiles are open."""
    return has_project() and bool(project().table or project().wood)


def project() -> Project:
    if _PROJECT not in st.session_state:
        from kronsep_core.project.state import Project

        st.session_state[_PROJECT] = tab().project = Project()
    return st.session_state[_PROJECT]


def tab() -> Tab:
    """The autosave of this browser tab."""
    if _TAB not in st.session_state:
        st.session_state[_TAB] = Tab(owner(st.context.cookies), connection_check())
    found: Tab = st.session_state[_TAB]
    found.project = st.session_state.get(_PROJECT)
    return found


def open_project(new: Project) -> None:
    """Switch to other work. What was open goes under Recent work."""
    tab().begin(new)
    _switch_to(new)


def open_example(name: str) -> None:
    from kronsep_core.examples import load_example

    new = load_example(name)
    tab().begin(new, is_example=True)
    _switch_to(new)
    name_example(name)


def resume(key: str) -> bool:
    """Switch to kept work. False if this browser has none under `key`."""
    if found := tab().resume(key):
        _switch_to(found)
        # A page that outlived its session still sends the values of its old widgets.
        st.session_state[_GENERATION] = secrets.randbits(40)
    return found is not None


def delete(entry: Entry) -> None:
    """Delete kept work, and close it if it is open."""
    mine = tab()
    mine.delete(entry)
    if mine.project is None and has_project():
        for name in (_PROJECT, _CACHE, _EXAMPLE):
            st.session_state.pop(name, None)
        reset_widgets()


def set_aside() -> None:
    """Call this just before an upload or an example takes the place of a table or of scans."""
    tab().set_aside()
    name_example(None)


def example() -> str | None:
    """The example that the open work began as, for as long as no other data have come in."""
    name, data = st.session_state.get(_EXAMPLE, (None, None))
    return name if name and data == _data_names() else None


def name_example(name: str | None) -> None:
    st.session_state[_EXAMPLE] = (name, name and _data_names())


def _data_names() -> str:
    return title(st.session_state.get(_PROJECT))


def _switch_to(new: Project) -> None:
    st.session_state[_PROJECT] = new
    name_example(None)
    reset_widgets()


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


def build_data() -> RepeatedMeasures:
    """The data of the open work. Raises `KronsepError` where it gives none."""
    work, wood = project().work, project().wood
    assert work is not None
    if wood and work is wood:
        with show.progress("Finding the rings") as progress:
            wood.measure(progress)
    return cached("data", work.digest(), work.build, keep=2)


def data() -> RepeatedMeasures:
    """The data to analyse. Where there are none, say what is missing and end the page."""
    from kronsep_core.errors import KronsepError

    if not (has_work() and project().work):
        show.note("There are no data to analyse yet. Upload a table, or open an example.")
        for step in ("data", "rings", "start"):
            show.link(step)
        end_page()
    try:
        return build_data()
    except KronsepError as error:
        # An ambiguous file's full message names the command's options.
        show.error(getattr(error, "question", str(error)))
        show.link("rings" if project().source == "rings" else "data")
        end_page()
