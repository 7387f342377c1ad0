"""Autosave on the pages: the work named in the address, the list of recent work, and its status."""

from __future__ import annotations

from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING

import streamlit as st

from kronsep_core.autosave.browser import Tab, title
from kronsep_core.autosave.disk import Entry
from kronsep_core.autosave.store import DISK_DAYS, MOST_PROJECTS
from kronsep_core.errors import KronsepError
from kronsep_core.paths import keeping
from ui import show, state
from ui.steps import STEPS

if TYPE_CHECKING:
    from streamlit.delta_generator import DeltaGenerator

_FOLLOWED, _NOTICE = "links-followed", "kept-notice"
_SHOWN = 3
_GONE = (
    "The work that was open at this address is not here: it belongs to another browser, or is no "
    "longer kept. If you have its project file, use Open project in the sidebar."
)
_FRESH_EXAMPLE = (
    "This is the example as it comes. The changes that this address names belong to another "
    "browser, or are no longer kept."
)
_PLACES = {
    "disk": f"Kept for this browser: the latest {MOST_PROJECTS}, for {DISK_DAYS} days after their "
    "last change.",
    "memory": "Kept for this browser in the server's memory, for up to a day and while there is "
    "room. Use Save project to keep it longer.",
}


def follow_address(page: str) -> Tab:
    """Open what the address names: this browser's kept work, or else an example."""
    is_new, tab = _FOLLOWED not in st.session_state, state.tab()
    followed = st.session_state.setdefault(_FOLLOWED, set())
    key, example = st.query_params.get("work"), st.query_params.get("example")
    try:
        if is_new and key and not state.resume(key):
            st.session_state[_NOTICE] = _FRESH_EXAMPLE if example else _GONE
    except KronsepError as error:
        st.session_state[_NOTICE] = str(error)
    if is_new and tab.key:
        state.name_example(example)
    elif example and example not in followed and (is_new or not key):
        try:
            state.open_example(example)
        except KronsepError as error:
            st.session_state[_NOTICE] = str(error)
    followed.update({example, state.example()})
    if is_new and not tab.key:
        tab.look_back()
    if page not in ("start", "lab"):
        tab.page = page
    return tab


def save(tab: Tab) -> None:
    """Keep the open work, and name it in the address."""
    tab.save()
    for name, value in (("example", state.example()), ("work", tab.key)):
        if not value:
            st.query_params.pop(name, None)
        elif st.query_params.get(name) != value:
            st.query_params[name] = value


def notice() -> None:
    sentence = st.session_state.pop(_NOTICE, None)
    if sentence:
        (show.note if sentence is _FRESH_EXAMPLE else show.warning)(sentence)


def final_status(tab: Tab, place: DeltaGenerator) -> None:
    """Once the page is drawn, wait for the last change to be written, and say how that went."""
    while not tab.wait(0.2):
        # Streamlit can end the run at this call, so the wait never holds up the next click.
        place.caption("Keeping your last change…")
    with place.container():
        status(tab, "final")


def status(tab: Tab, key: str) -> None:
    """Say whether the open work is safe. `key` tells apart the two times that a run says it."""
    if not (tab.key and title(tab.project)):
        return
    if tab.is_kept and tab.is_on_disk:
        show.caption("Your work is kept as you go.")
    elif tab.is_kept and keeping() == "memory":
        show.caption("Your work is kept for up to a day. Save the project to keep it longer.")
    else:
        # The page's script looks for this class, and has the browser ask before it leaves.
        with st.container(key=f"work-at-risk-{key}"):
            if tab.is_deleted:
                show.warning("This work was deleted in another tab, so it is not kept.")
                st.button("Keep it again", key=f"keep-again-{key}", on_click=tab.keep_again)
            elif tab.owner:
                reason = tab.problem() or "it is too large"
                show.warning(f"Your work could not be kept: {reason}. Use Save project.")
            else:
                show.caption("Work is not kept here. Use Save project before you leave.")


def back_button(tab: Tab) -> None:
    earlier = tab.earlier
    if earlier:
        name = earlier.title if len(earlier.title) < 40 else earlier.title[:36] + "…"
        label = show.md(f"Back to {name}")
        if st.button(label, key="work-back", icon=":material/undo:", type="tertiary"):
            _open(earlier.key)


def recent(tab: Tab) -> None:
    """This browser's kept work, to open or delete."""
    entries = tab.recent()
    if not entries:
        return
    with st.container(horizontal=True, vertical_alignment="center"):
        st.subheader("Recent work", anchor=False, width="content")
        show.caption(_PLACES[keeping()])
    with st.container(gap=None):
        for entry in entries[:_SHOWN]:
            _row(tab, entry)
    older = entries[_SHOWN:]
    if older:
        more = st.expander(f"{len(older)} older", key="recent-older", on_change="rerun")
        if more.open:
            with more, st.container(gap=None):
                for entry in older:
                    _row(tab, entry)


def _row(tab: Tab, entry: Entry) -> None:
    with st.container(horizontal=True, vertical_alignment="center", key=f"recent-{entry.key}"):
        step = STEPS.get(entry.page, STEPS["data"])
        if st.button(
            show.md(entry.title), key=f"open-{entry.key}", icon=step.icon, type="tertiary"
        ):
            _open(entry.key)
        when = _when(entry.changed_at)
        show.caption(f"{when} · open now" if entry.key == tab.key else when)
        with st.popover("Delete", type="tertiary", key=f"ask-{entry.key}"):
            st.button("Delete for good", key=f"delete-{entry.key}", on_click=_delete, args=(entry,))


def _when(moment: float) -> str:
    local = datetime.fromtimestamp(moment, UTC) - timedelta(minutes=st.context.timezone_offset or 0)
    return f"{local.day} {local:%b %Y, %H:%M}"


def _open(key: str) -> None:
    tab = state.tab()
    try:
        if key == tab.key or state.resume(key):
            st.switch_page(f"{tab.page if tab.page in STEPS else 'data'}.py")
        show.warning("That work is no longer kept.")
    except KronsepError as error:
        show.error(str(error))


def _delete(entry: Entry) -> None:
    try:
        state.delete(entry)
    except KronsepError as error:
        st.session_state[_NOTICE] = str(error)
