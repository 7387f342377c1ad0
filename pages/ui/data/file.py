"""Bringing a table in, and saying how to read it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import streamlit as st

from kronsep_core.data.cells import AmbiguityError
from kronsep_core.errors import KronsepError
from kronsep_core.io.code_pages import CODE_PAGES
from kronsep_core.io.grid import ReadOptions
from kronsep_core.io.headers import MOST_HEADER_ROWS
from kronsep_core.table import following
from kronsep_core.table.work import TableWork, UploadedFile
from ui import show, sidebar, state

Sources = tuple[UploadedFile, ...]

_REFUSED = "data-refused"
_CHOICES: dict[str, tuple[str, dict[Any, str]]] = {
    "decimal": ("Decimal mark", {".": "Point (1.5)", ",": "Comma (1,5)"}),
    "dayfirst": ("Dates", {True: "Day first", False: "Month first"}),
    "encoding": ("Encoding", {"utf-8": "UTF-8", **CODE_PAGES}),
}
_NUMBERS = {
    "header_line": ("Header on line", 1, None),
    "header_rows": ("Header rows", 0, MOST_HEADER_ROWS),
}


@dataclass(frozen=True)
class _Refused:
    """A file that did not open. It waits beside the open work, to be tried with other options."""

    sources: Sources
    options: ReadOptions
    error: KronsepError


def _open(sources: Sources, options: ReadOptions) -> None:
    """Open files. If they are the open ones again, the choices made so far are kept."""
    project = state.project()
    earlier = project.table
    is_same = earlier is not None and sources == earlier.sources

    def read() -> TableWork:
        nonlocal is_same
        if not is_same:
            work = TableWork.from_sources(sources, options)
            is_same = earlier is not None and following.is_same_study(earlier, work)
        return following.revised(earlier, sources, options) if earlier and is_same else work

    change(read, sources, options)
    if project.table is not earlier and not is_same:
        project.start_another_study()


def change(read: Callable[[], TableWork], sources: Sources, options: ReadOptions) -> None:
    """Turn to the work that `read` gives. If it fails on these `sources`, the open work stays."""
    state.reset_widgets()
    project = state.project()
    try:
        work = read()
    except KronsepError as error:
        refused = _Refused(sources, options, error.with_traceback(None))
        st.session_state[state.key(_REFUSED)] = refused
        return
    if project.table is None or work.sources != project.table.sources:
        state.set_aside()
    project.table, project.source = work, "table"


def uploaded(key: str) -> Sources:
    return tuple(UploadedFile(file.name, file.getvalue()) for file in st.session_state[key] or ())


def uploader() -> None:
    key = state.key("data-upload")

    def upload() -> None:
        sources = uploaded(key)
        if len(sources) == 1 and sources[0].name.lower().endswith(sidebar.SUFFIX):
            sidebar.open_file(sources[0].content)
        elif sources:
            _open(sources, ReadOptions())

    def paste() -> None:
        text = st.session_state[f"{key}-text"]
        _open((UploadedFile("The pasted table", text.encode()),), ReadOptions())

    label = "A table, or several: CSV, text, Excel, a sonde's export, a zip, R, Stata or SPSS"
    show.uploader(label, key, upload, many=True)
    form = st.expander("Paste from a spreadsheet").form(f"{key}-form", border=False)
    form.text_area("Copy the cells with their header, and paste them here", key=f"{key}-text")
    form.form_submit_button("Read the pasted table", on_click=paste)


def another(label: str, work: TableWork | None = None) -> None:
    """A place to open a table instead, or to add files to the open `work`."""
    key = state.key("data-another")
    with st.popover(label, icon=":material/upload_file:", key=key, width="stretch"):
        uploader()
        if work is not None:
            adder(work, f"{key}-add", "Or add to the open table")


def adder(work: TableWork, key: str, opening: str) -> None:
    """A place to add files to the open `work`."""

    def add() -> None:
        added = uploaded(key)
        names = {source.name for source in added}
        tried = (*(source for source in work.sources if source.name not in names), *added)
        if added:
            change(lambda: following.with_added(work, added), tried, work.options)

    words = f"{opening}: more files like it, or a table of sites or treatments"
    show.uploader(words, key, add, many=True)


def refusal() -> bool:
    """Show why the latest file did not open, with what may help. False if there is no such file."""
    refused: _Refused | None = st.session_state.get(state.key(_REFUSED))
    if refused is None:
        return False
    if isinstance(refused.error, AmbiguityError):
        ask(refused.error, refused.sources, refused.options)
    else:
        show.error(str(refused.error))
        sheet_choice(refused.sources, refused.options, None)
        with st.expander("Reading options"):
            reading_options(refused.sources, refused.options)
    if state.has_work():
        st.button("Back to the open data", on_click=state.reset_widgets, icon=":material/undo:")
    uploader()
    return True


def ask(error: AmbiguityError, sources: Sources, options: ReadOptions) -> None:
    show.warning(error.question)
    with st.container(horizontal=True):
        for words, value in error.choices.items():
            answer: dict[str, Any] = {error.option: value}
            label = show.md(words[0].upper() + words[1:])
            st.button(label, on_click=_open, args=(sources, replace(options, **answer)))


def _option(sources: Sources, options: ReadOptions, name: str) -> dict[str, Any]:
    """The keywords of a widget that reads the file again with another value of one option."""
    key = state.key("data-read", name)
    return {
        "key": key,
        "on_change": lambda: _open(sources, replace(options, **{name: st.session_state[key]})),
    }


def sheet_choice(sources: Sources, options: ReadOptions, current: str | None) -> None:
    sheets = sources[0].sheets if len(sources) == 1 else ()
    if len(sheets) > 1:
        current = current or options.sheet
        index = sheets.index(current) if current in sheets else None
        fresh = replace(options, header_line=None, header_rows=None)
        st.selectbox("Sheet", sheets, index, width=220, **_option(sources, fresh, "sheet"))


def reading_options(sources: Sources, options: ReadOptions) -> None:
    places = iter(st.columns(len(_CHOICES) + len(_NUMBERS)))
    for name, (label, choices) in _CHOICES.items():
        value = getattr(options, name)
        words = {None: "Detect", value: choices.get(value, value or "Detect"), **choices}
        next(places).selectbox(
            label,
            list(words),
            list(words).index(value),
            words.__getitem__,
            placeholder="Detect",
            **_option(sources, options, name),
        )
    for name, (label, least, most) in _NUMBERS.items():
        widget = _option(sources, options, name)
        # Given this way, the value can be emptied again.
        st.session_state.setdefault(widget["key"], getattr(options, name))
        next(places).number_input(label, least, most, None, placeholder="Detect", **widget)
