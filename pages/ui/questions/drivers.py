"""The controls of a question about drivers: their files, their variables and the seasons."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import streamlit as st

from kronsep_core.analysis.analysis import attempt
from kronsep_core.data.cells import AmbiguityError
from kronsep_core.errors import KronsepError
from kronsep_core.project.questions import DriverQuestion
from kronsep_core.report.questions.drivers import driver_name
from kronsep_core.table.drivers import (
    EARLIEST_MONTH,
    LATEST_MONTH,
    Driver,
    DriverFile,
    Season,
    drivers_of,
    month_name,
)
from kronsep_core.table.work import UploadedFile
from ui import show, state
from ui.questions import fields

if TYPE_CHECKING:
    from streamlit.delta_generator import DeltaGenerator

_UPLOAD = (
    "Climate or other drivers: a table with a row for each year, month or date, or with a row for "
    "each year and a column for each month. Several files are welcome."
)
_MONTHS = list(range(EARLIEST_MONTH, LATEST_MONTH + 1))
_YEARS = {(1, 12): "The same year", (-11, 0): "The year before"}
_CODE_ANSWERS = {"Treat them as missing": True, "They are real values": False}
_REFUSED = "refused-drivers"


def draw(question: DriverQuestion, row: DeltaGenerator, *, by_year: bool) -> None:
    """The controls go at the end of `row`, and the seasons and what needs an answer under it."""
    files = state.project().questions.driver_files
    drivers = attempt(lambda: drivers_of(files)) or {}
    if files:
        with row:
            if drivers and by_year:
                add = partial(_add_season, question, drivers, len(question.seasons))
                st.button("Name a season", icon=":material/add:", on_click=add)
            with st.popover("Files and months", icon=":material/thermostat:"):
                _settings(question, drivers, by_year)
    else:
        _uploader()
    for message in st.session_state.pop(_REFUSED, []):
        show.error(message)
    for i, season in enumerate(question.seasons):
        with st.container(horizontal=True, vertical_alignment="bottom", gap="xsmall"):
            _season(question, season, drivers, i)
    for file in files:
        _open_points(file)


def _uploader() -> None:
    key = state.key("driver-upload")

    def take() -> None:
        refused = st.session_state[_REFUSED] = []
        for upload in st.session_state[key]:
            source = UploadedFile(upload.name, upload.getvalue())
            for file in attempt(partial(DriverFile.each_sheet, source)) or [DriverFile(source)]:
                try:
                    _add_file(file)
                except KronsepError as error:
                    refused.append(f"{error} {file.title} was not added.")
        state.reset_widgets()

    show.uploader(_UPLOAD, key, take, many=True)


def _add_file(new: DriverFile) -> None:
    """A file of the same name is a corrected one: it takes the old one's place and its answers."""
    with suppress(AmbiguityError):  # The page asks about that.
        new.read()
    files = state.project().questions.driver_files
    for i, old in enumerate(files):
        if old.title == new.title:
            files[i] = replace(old, source=new.source, options=new.options)
            return
    files.append(new)


def are_ready() -> bool:
    """Whether there are driver files, and none waits for an answer on how to read it."""
    files = state.project().questions.driver_files
    try:
        drivers_of(files)
    except KronsepError as error:
        return not isinstance(error, AmbiguityError)
    return bool(files)


def _open_points(file: DriverFile) -> None:
    """What the user has to say about a file: how to read it, and whether −99.9 is a value."""
    try:
        doubts = file.read().doubts
    except AmbiguityError as error:
        show.warning(f"{file.title}: {error.question}")
        with st.container(horizontal=True):
            for words, value in error.choices.items():
                answer: dict[str, Any] = {error.option: value}
                keep = partial(setattr, file, "options", replace(file.options, **answer))
                label = show.md(words[0].upper() + words[1:])
                st.button(label, key=f"read-{file.title}-{value}", on_click=keep)
        return
    except KronsepError:
        return  # The answer gives the cause.
    for doubt in doubts[:1]:
        show.warning(doubt.text)
        with st.container(horizontal=True):
            for label, is_missing in _CODE_ANSWERS.items():
                st.button(
                    label,
                    key=f"settle-{file.title}-{doubt.key}-{is_missing}",
                    type="primary" if is_missing else "secondary",
                    on_click=partial(file.settle, doubt, is_missing=is_missing),
                )


def _title(variable: str) -> str:
    return driver_name(state.project().options, variable).text


def _month_title(month: int) -> str:
    name = month_name(month)
    return name[0].upper() + name[1:]


def _add_season(question: DriverQuestion, drivers: dict[str, Driver], n_before: int) -> None:
    if len(question.seasons) == n_before:  # or else this is the second half of a double click
        driver = next(iter(drivers.values()))
        months = (1, 12) if driver.resolution == "year" else (6, 8)
        question.seasons.append(Season(driver.name, *months))


def _season(question: DriverQuestion, season: Season, drivers: dict[str, Driver], i: int) -> None:
    def set_variable(name: str) -> None:
        season.variable = name
        if drivers[name].resolution == "year":
            set_months(1, 12)

    def set_months(first: int, last: int) -> None:
        season.first, season.last = first, last

    def remove() -> None:
        question.seasons = [other for other in question.seasons if other is not season]

    names = list(drivers)
    fields.one_of(
        "Season of", names, season.variable, set_variable, _title, key=f"of-{i}", width=260
    )
    driver = drivers.get(season.variable)
    if driver and driver.resolution == "year":
        months, title = (season.first, season.last), _YEARS.__getitem__
        fields.one_of("in", list(_YEARS), months, lambda x: set_months(*x), title, key=f"in-{i}")
    else:
        _months(f"season-{i}", season.first, season.last, set_months)
    key = f"remove-season-{id(season)}"
    st.button("Remove", key=key, icon=":material/close:", type="tertiary", on_click=remove)


def _months(
    key: str, first: int, last: int, keep: Callable[[int, int], None], label: str = "from"
) -> None:
    """Two boxes of months. Moving one past the other takes that one along."""
    fields.one_of(label, _MONTHS, first, lambda m: keep(m, max(m, last)), _month_title, key=key)
    fields.one_of(
        "to", _MONTHS, last, lambda m: keep(min(m, first), m), _month_title, key=f"{key}-to"
    )


def _settings(question: DriverQuestion, drivers: dict[str, Driver], by_year: bool) -> None:
    def set_months(first: int, last: int) -> None:
        question.first_month, question.last_month = first, last

    if by_year and any(driver.resolution != "year" for driver in drivers.values()):
        with st.container(horizontal=True):
            first, last = question.first_month, question.last_month
            _months("bars", first, last, set_months, "Single months from")
    files = state.project().questions.driver_files
    names = iter(drivers)  # in the order of the files' own variables
    for file in files:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.markdown(f"**{show.md(file.title)}**")
            if file.as_missing or file.accepted:
                label, key = "Ask again about codes", f"codes-{file.title}"
                st.button(label, key=key, type="tertiary", on_click=_ask_again, args=(file,))
            key = f"remove-{file.title}"
            st.button("Remove", key=key, type="tertiary", on_click=_remove, args=(file,))
        for driver in file.read().drivers if drivers else ():
            _variable(question, file, driver, next(names))
    _uploader()


def _ask_again(file: DriverFile) -> None:
    file.as_missing, file.accepted = {}, {}


def _remove(file: DriverFile) -> None:
    questions = state.project().questions
    questions.driver_files = [other for other in questions.driver_files if other is not file]
    state.reset_widgets()


def _variable(question: DriverQuestion, file: DriverFile, driver: Driver, variable: str) -> None:
    options = state.project().options
    name = driver_name(options, variable)
    keys = state.key("driver-name", variable), state.key("driver-unit", variable)

    def rename() -> None:
        text, unit = (" ".join(st.session_state[key].split()) for key in keys)
        options.names[variable] = (text or name.text, unit)

    def set_tested(is_tested: bool) -> None:
        others = [other for other in question.left_out if other != variable]
        question.left_out = others if is_tested else [*others, variable]

    with st.container(horizontal=True, vertical_alignment="bottom"):
        st.text_input("Name", name.text, 60, keys[0], on_change=rename, width=220)
        st.text_input("Unit", name.unit, 20, keys[1], on_change=rename, width=80)
        if driver.resolution != "year":
            fields.one_of(
                "A season is its",
                [True, False],
                driver.is_summed,
                partial(file.summed.__setitem__, driver.name),
                lambda is_summed: "Sum" if is_summed else "Mean",
                key=f"summed-{variable}",
                width=120,
            )
        fields.switch("Test it", variable not in question.left_out, set_tested, key=variable)
