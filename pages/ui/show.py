"""One way to show each kind of thing. Text arguments are plain text unless said otherwise."""

from __future__ import annotations

import re
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar, cast

import streamlit as st

from kronsep_core.autosave.browser import check_room
from kronsep_core.errors import KronsepError
from kronsep_core.limits import MAX_UPLOAD_BYTES
from ui.steps import STEPS

if TYPE_CHECKING:
    import pandas as pd
    import plotly.graph_objects as go
    import pyarrow as pa

T = TypeVar("T")

# The characters that Markdown would act on, in the places where it would.
_MARKUP = re.compile(
    r"[\\`*\[\]#|~$&]|<(?! )|(?<![^\W_])_|_(?![^\W_])|:(?=\S)|^[>+=-]|(?<=^\d)[.)](?= )"
)
# Links, emoji and icons are made after escapes are read, so a word joiner breaks them up.
_AUTOMATIC = re.compile(r":(?=//|[\w+/-]+:)|(?<=www)\.|@", re.IGNORECASE)


class Cancelled(BaseException):
    """The user has stopped a computation. It is no error, so nothing remembers it as a result."""


@dataclass
class _Run:
    """What the slow computations of one run of a page share."""

    on_slow: Callable[[], None]
    is_cancelled: bool
    has_said_so: bool = False
    n_bars: int = 0


_CANCEL = "cancel"
_run: ContextVar[_Run | None] = ContextVar("run", default=None)


def md(text: object) -> str:
    """Text that Markdown shows literally. Use it on any user's label in a widget's label."""
    line = _AUTOMATIC.sub("\\g<0>\u2060", " ".join(str(text).split()))
    return _MARKUP.sub(r"\\\g<0>", line)


def heading(step: str) -> None:
    st.title(STEPS[step].title, anchor=False)
    st.caption(STEPS[step].question)


def verdict(text: str, *, caution: bool = False) -> None:
    """The page's answer, with one finding to a line."""
    if caution:
        st.warning(_lines(text), icon=":material/flag:")
    else:
        st.success(_lines(text), icon=":material/check_circle:")


def note(text: str) -> None:
    st.info(_lines(text), icon=":material/info:")


def _lines(text: str) -> str:
    """Markdown that shows `text` literally, and several lines as a list."""
    lines = [md(line) for line in text.split("\n") if line.strip()]
    return "\n".join(f"- {line}" for line in lines) if len(lines) > 1 else "".join(lines)


def warning(sentence: str) -> None:
    st.warning(md(sentence), icon=":material/warning:")


def error(sentence: str) -> None:
    st.error(md(sentence), icon=":material/error:")


def caption(sentence: str) -> None:
    st.caption(md(sentence))


def link(step: str, prefix: str = "Go to") -> None:
    st.page_link(f"{step}.py", label=f"{prefix} {STEPS[step].title}", icon=STEPS[step].icon)


def next_step(step: str) -> None:
    link(step, "Next:")


def how_it_works(markdown: str) -> None:
    """Formulas and references, collapsed. This is Markdown: put no user's text in it."""
    with st.expander("How this works", icon=":material/menu_book:"):
        st.markdown(markdown)


def figure(chart: go.Figure, name: str, **options: Any) -> Any:
    """A chart whose camera button saves `name`.svg. `options` go to ``st.plotly_chart``."""
    config = {
        "displaylogo": False,
        "toImageButtonOptions": {"format": "svg", "filename": name},
        "modeBarButtonsToRemove": ["lasso2d", "select2d", "sendChartToCloud"],
    }
    return st.plotly_chart(chart, config=config, **{"key": f"figure-{name}", **options})


def uploader(label: str, key: str, on_change: Callable[[], None], *, many: bool = False) -> None:
    """A place for data files, which the browser refuses at once if they are past the limit."""

    def take() -> None:
        files = st.session_state[key] if many else [st.session_state[key]]
        try:
            check_room(sum(file.size for file in files if file))
        except KronsepError as problem:
            st.toast(md(problem), icon=":material/error:", duration="infinite")
        else:
            on_change()

    most = min(MAX_UPLOAD_BYTES // 2**20, st.get_option("server.maxUploadSize"))
    st.file_uploader(
        label, accept_multiple_files=many, key=key, on_change=take, max_upload_size=most
    )


def choice(label: str, titles: Mapping[str, str], current: T, key: str) -> T:
    """A row of radio buttons, one for each key of `titles`."""
    index = list(titles).index(str(current))
    return cast(T, st.radio(label, titles, index, titles.__getitem__, key=key, horizontal=True))


@contextmanager
def guarded(say: Callable[[str], None] = warning) -> Iterator[None]:
    """Where one result cannot be had, `say` why in its place and go on with the page."""
    try:
        with suppress(Cancelled):
            yield
    except KronsepError as problem:
        say(str(problem))


def tabs(key: str, views: Mapping[str, Callable[..., object]], *inputs: object) -> None:
    """Tabs of which only the open one is computed, by ``view(*inputs)``. An error stays in it."""
    memory, titles = st.session_state, f"{key}-titles"
    if memory.get(titles) != list(views) and memory.get(key) in views:
        memory[key] = memory[key]  # or else a tab that comes or goes would close the open one
    memory[titles] = list(views)
    for tab, view in zip(
        st.tabs(list(views), key=key, on_change="rerun"), views.values(), strict=True
    ):
        if tab.open:
            with tab, guarded():
                view(*inputs)


def download_button(
    label: str, content: bytes | Callable[[], str | bytes], file_name: str, **options: Any
) -> None:
    """A click does not rerun the page. A callable `content` is made only then."""
    icon = ":material/download:"
    st.download_button(label, content, file_name, on_click="ignore", icon=icon, **options)


def csv_button(frame: pd.DataFrame, name: str) -> None:
    from kronsep_core.io.export import csv_bytes

    options = {"mime": "text/csv", "key": f"download-{name}", "type": "tertiary"}
    download_button("Download CSV", lambda: csv_bytes(frame), f"{name}.csv", **options)


def table(
    frame: pd.DataFrame | pa.Table,
    name: str,
    *,
    download: pd.DataFrame | None = None,
    right: Sequence[str] = (),
) -> None:
    """A table, without its index, and a button that saves it (or `download`) as `name`.csv.

    `right` names the columns of text that align like numbers.
    """
    config = {header: st.column_config.TextColumn(alignment="right") for header in right}
    st.dataframe(frame, hide_index=True, placeholder="", column_config=config)
    csv_button(frame if download is None else download, name)


@contextmanager
def cancellable(on_slow: Callable[[], None]) -> Iterator[None]:
    """Around a page. `on_slow` is called whenever a computation turns out to be slow."""
    token = _run.set(_Run(on_slow, st.session_state.pop(_CANCEL, False)))
    try:
        with suppress(Cancelled):
            yield
    finally:
        _run.reset(token)


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a callback that takes the fraction done. Slow work gets a bar and a Cancel button.

    Streamlit ends the script inside the callback when the user has left, changed an option or
    cancelled. In the run that follows a cancellation, the callback of slow work raises `Cancelled`.
    """
    run = _run.get()
    if run is None:  # a download is made apart from any page
        yield lambda done: None
        return
    place, thread, due = st.empty(), threading.get_ident(), time.monotonic() + 0.5
    bar = None

    def report(done: float) -> None:
        nonlocal bar, due
        if time.monotonic() < due or threading.get_ident() != thread:
            return
        if run.is_cancelled:
            _say_cancelled(run, place)
            raise Cancelled
        if bar is None:
            run.on_slow()
            run.n_bars += 1
            row = place.container(horizontal=True, vertical_alignment="bottom")
            bar = row.empty()
            row.button("Cancel", key=f"{_CANCEL}-{run.n_bars}", on_click=_cancel)
        bar.progress(min(max(done, 0.0), 1.0), md(label))
        due = time.monotonic() + 0.2

    try:
        yield report
    except KronsepError:
        place.empty()
        raise
    place.empty()


def _cancel() -> None:
    st.session_state[_CANCEL] = True


def _say_cancelled(run: _Run, place: Any) -> None:
    if not run.has_said_so:
        run.has_said_so = True
        with place.container(horizontal=True, vertical_alignment="center"):
            note("You stopped this computation. Change an option, or start it again.")
            st.button("Start again", key=f"{_CANCEL}-undo", icon=":material/replay:")
