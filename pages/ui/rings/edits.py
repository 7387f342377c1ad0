"""How the Rings page changes the open wood: each action applies once, and can be undone.

Widgets make their changes in callbacks. The page then calls `observe` once a run, which turns
whatever has changed into one step of the history.
"""

from collections.abc import Callable
from typing import Any

import streamlit as st

from kronsep_core.errors import KronsepError
from kronsep_core.wood.workspace.corrections import ACTIONS
from kronsep_core.wood.workspace.history import History
from kronsep_core.wood.workspace.radius_rings import RingSeries
from kronsep_core.wood.workspace.work import WoodWork
from ui import show, state

# The latest upload and the options to read it with. Undo takes them back along with the wood.
UPLOAD, READING_OPTIONS = "rings-batch", "rings-options"
_HISTORY, _REFUSAL = "rings-history", "rings-refusal"


def history() -> History:
    """The history of the open wood. It starts afresh when other work is opened."""
    work, known = state.project().wood, st.session_state.get(_HISTORY)
    if known is None or (work is not None and known.work is not work):
        revision = known.revision + 1 if known else 0
        st.session_state[_HISTORY] = History(work or WoodWork(), revision)
    return st.session_state[_HISTORY]


def observe() -> None:
    history().observe(st.session_state.get(UPLOAD))


def attempt(action: Callable[..., object], *args: object) -> Callable[[], None]:
    """A callback that runs `action`, and shows its refusal if it raises one."""

    def run() -> None:
        try:
            action(*args)
        except KronsepError as error:
            st.session_state[_REFUSAL] = str(error)
            state.reset_widgets()

    return run


def once(action: Callable[..., object], *args: object) -> Callable[[], None]:
    """Like `attempt`, but it does nothing once the wood differs from what is drawn now.

    A double click runs a callback twice, and the second run would act on other rings.
    """
    drawn_for = history().revision

    def run() -> None:
        observe()
        if history().revision == drawn_for:
            attempt(action, *args)()

    return run


def button(label: str, action: Callable[..., object], *args: object, **options: Any) -> None:
    """A button whose action applies once. assets/page/once.js knows it by its key."""
    key = f"once-{label}-{history().revision}"
    st.button(label, on_click=once(action, *args), key=key, **options)


def setter(key: str, change: Callable[[Any], object]) -> dict[str, Any]:
    """The arguments that make the widget with this key pass its new value to `change`."""
    return {"key": key, "on_change": attempt(lambda: change(st.session_state[key]))}


def undo_button(shown: RingSeries | None) -> None:
    """Undo the latest change. In work just opened, undo corrections of the radius on show."""
    changes, description = history().changes, ""
    if changes:
        description = changes[-1].description
    elif shown and shown.corrections:
        description = f"{ACTIONS[shown.corrections[-1].kind]} on {shown.name}"
    with st.container(horizontal=True, horizontal_alignment="right", vertical_alignment="center"):
        if description:
            st.caption(show.md(f"Last change: {description}"), text_alignment="right")
        button("Undo", undo, shown, icon=":material/undo:", disabled=not description)


def undo(shown: RingSeries | None = None) -> None:
    own = history()
    if own.changes:
        own.undo()
        st.session_state[UPLOAD] = own.context
        st.session_state.pop(READING_OPTIONS, None)
        state.reset_widgets()
    elif shown:
        own.work.undo(shown)
        observe()
        own.changes.clear()


def notices() -> None:
    """Why the last action was refused, and what the last change could not carry along."""
    refusal, changes = st.session_state.pop(_REFUSAL, None), history().changes
    if refusal:
        st.toast(show.md(refusal), icon=":material/info:", duration="long")
    if changes and changes[-1].dropped:
        show.warning(f"That change dropped {changes[-1].dropped}. Press Undo to take it back.")
