"""Bringing a table in, and saying how to read it."""

from dataclasses import dataclass, replace
from typing import Any

import streamlit as st

from kronsep_core.data.cells import AmbiguityError
from kronsep_core.errors import KronsepError
from kronsep_core.io.decoding import CODE_PAGES
from kronsep_core.io.grid import ReadOptions
from kronsep_core.io.headers import MOST_HEADER_ROWS
from kronsep_core.project.options import Options
from kronsep_core.table.work import Source, TableWork
from ui import show, sidebar, state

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

    source: Source
    options: ReadOptions
    error: KronsepError


def _open(source: Source, options: ReadOptions) -> None:
    state.reset_widgets()
    try:
        work = TableWork.from_file(source.content, source.name, options)
    except KronsepError as error:
        st.session_state[state.key(_REFUSED)] = _Refused(
            source, options, error.with_traceback(None)
        )
        return
    project = state.project()
    if not (project.table and work.follow(project.table)):
        state.set_aside()
        project.options = Options(seed=project.options.seed)
    project.table, project.source = work, "table"


def uploader() -> None:
    key = state.key("data-upload")

    def upload() -> None:
        if (file := st.session_state[key]) is None:
            return
        if file.name.lower().endswith(sidebar.SUFFIX):
            sidebar.open_file(file.getvalue())
        else:
            _open(Source(file.name, file.getvalue()), ReadOptions())

    def paste() -> None:
        _open(Source("The pasted table", st.session_state[f"{key}-text"].encode()), ReadOptions())

    show.uploader("A table: CSV, TSV, text, .wtr, Excel or OpenDocument", key, upload)
    form = st.expander("Paste from a spreadsheet").form(f"{key}-form", border=False)
    form.text_area("Copy the cells with their header, and paste them here", key=f"{key}-text")
    form.form_submit_button("Read the pasted table", on_click=paste)


def another(label: str) -> None:
    key = state.key("data-another")
    with st.popover(label, icon=":material/upload_file:", key=key, width="stretch"):
        uploader()


def refusal() -> bool:
    """Show why the latest file did not open, with what may help. False if there is no such file."""
    refused: _Refused | None = st.session_state.get(state.key(_REFUSED))
    if refused is None:
        return False
    if isinstance(refused.error, AmbiguityError):
        ask(refused.error, refused.source, refused.options)
    else:
        show.error(str(refused.error))
        sheet_choice(refused.source, refused.options, None)
        with st.expander("Reading options"):
            reading_options(refused.source, refused.options)
    if state.has_work():
        st.button("Back to the open data", on_click=state.reset_widgets, icon=":material/undo:")
    uploader()
    return True


def ask(error: AmbiguityError, source: Source, options: ReadOptions) -> None:
    show.warning(error.question)
    with st.container(horizontal=True):
        for words, value in error.choices.items():
            answer: dict[str, Any] = {error.option: value}
            label = show.md(words[0].upper() + words[1:])
            st.button(label, on_click=_open, args=(source, replace(options, **answer)))


def _option(source: Source, options: ReadOptions, name: str) -> dict[str, Any]:
    """The keywords of a widget that reads the file again with another value of one option."""
    key = state.key("data-read", name)
    return {
        "key": key,
        "on_change": lambda: _open(source, replace(options, **{name: st.session_state[key]})),
    }


def sheet_choice(source: Source, options: ReadOptions, current: str | None) -> None:
    if len(sheets := source.sheets) > 1:
        current = current or options.sheet
        index = sheets.index(current) if current in sheets else None
        fresh = replace(options, header_line=None, header_rows=None)
        st.selectbox("Sheet", sheets, index, width=220, **_option(source, fresh, "sheet"))


def reading_options(source: Source, options: ReadOptions) -> None:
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
            **_option(source, options, name),
        )
    for name, (label, least, most) in _NUMBERS.items():
        widget = _option(source, options, name)
        # Given this way, the value can be emptied again.
        st.session_state.setdefault(widget["key"], getattr(options, name))
        next(places).number_input(label, least, most, None, placeholder="Detect", **widget)
