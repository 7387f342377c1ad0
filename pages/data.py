"""Data: from a table as it was kept to a grid of measurements."""

from contextlib import suppress

import streamlit as st

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError
from kronsep_core.report.topics.data import design_sentence
from kronsep_core.table.to_grid import MissingCellsError
from kronsep_core.table.work import TableWork
from kronsep_core.wood.workspace.work import WoodWork
from ui import show, state
from ui.data import answer, bins, file, file_list, gaps, levels, roles, views

WELCOME = """
Upload your table as it is: **long**, with one row a measurement, or **wide**, with column names
like `1997_N_breast` or `wtr_0.5`. Kronsep guesses what each column is, and you confirm it.
Several files, such as one a tree and a table of the trees, are put together.
"""
HOW = """
The analyses take one value of the response for each **unit** (a tree, a lake, a year) in each
combination of the **repeated factors** (depth, height, month). Units are taken to be independent
of each other. They may fall into **groups**, of any sizes, and a number that describes a unit,
such as its diameter, can be a **covariate**. Where units were set out in **blocks** or pairs, the
groups are compared within these. A single lake or chronology is **one series**, which can be asked
about trends and drivers under Questions.

Kronsep finds the separator, the decimal mark and the header, and asks where a file can be read in
two ways. The year and the month of a column of dates can be chosen like any other column. Before
it gives its tick, it looks for codes such as −99, far values, units of measurement that change,
copied units, and treatments that were given to whole plots. Nothing is dropped or averaged until
you say so, and all that is done is listed in the notes and the report.

**Keep every value** analyses a grid with its gaps. That is sound where the values that are there
explain why others are missing, as when a young tree has no early rings. It is not where a value is
missing because of its own size, as when a ring was too narrow to measure.
"""
SOURCES = {"table": "The table", "rings": "The rings"}


def overview(data: RepeatedMeasures) -> None:
    views.plot(data)
    views.notes(data)


def table_overview(work: TableWork) -> None:
    try:
        overview(work.build())
    except MissingCellsError:
        gaps.missing_cells(work)
    except KronsepError:
        views.as_read(work)


def tables(work: TableWork) -> None:
    views.as_read(work)
    with suppress(KronsepError):
        views.as_analysed(work.build())


def reading(work: TableWork) -> None:
    file.reading_options(work.sources, work.options)
    views.as_read(work)


def needs_bins(work: TableWork) -> bool:
    """Whether some factor could be rounded, in a grid that is not simply complete."""
    with suppress(KronsepError):
        if not (work.shaping.bins or work.build().has_gaps or work.shaping.missing != "ask"):
            return False
    return bool(bins.measured(work))


def table_page(work: TableWork) -> RepeatedMeasures | None:
    try:
        columns = work.columns()
    except KronsepError as error:
        show.error(str(error))
        file.uploader()
        return None
    top = st.container()
    about, another = st.columns([13, 4], vertical_alignment="center")
    with about, st.container(horizontal=True, vertical_alignment="bottom"):
        if not work.files.all_sheets:
            file.sheet_choice(work.sources, work.options, columns.sheet)
        show.caption(" ".join(work.notes) or roles.reminder(work))
    with another:
        file.another("Open or add a table", work)
    roles.draw(work)
    tabs = {
        "Overview": table_overview,
        "Files": file_list.draw,
        "Table": tables,
        "Filter": levels.filters,
        "Level order": levels.order,
        **({"Round or bin": bins.draw} if needs_bins(work) else {}),
        "Missing cells": gaps.missing_cells,
        "Choices made": gaps.choices,
        "Reading options": reading,
    }
    show.tabs("data-tab", tabs, work)
    with top:
        return answer.draw(work)


def rings_page(work: WoodWork) -> RepeatedMeasures | None:
    try:
        data = state.cached("data", work.digest(), work.build, keep=2)
    except KronsepError as error:
        show.warning(str(error))
        show.link("rings")
        file.uploader()
        return None
    simulated = any(scan.simulated for scan in work.scans)
    sentences = [design_sentence(views.displayed(data, spoken=True))]
    if simulated:
        sentences.append("These data are simulated.")
    sentences += [doubt.text for doubt in data.doubts]
    show.verdict(" ".join(sentences), caution=bool(data.doubts))
    about, another = st.columns([13, 4], vertical_alignment="center")
    with about:
        show.link("rings", "To change the rings or the years, go to")
    with another:
        file.another("Open a table")
    show.tabs("data-rings-tab", {"Overview": overview, "Table": views.as_analysed}, data)
    return data


def open_work() -> RepeatedMeasures | None:
    project = state.project()
    if project.table and project.wood:
        key = state.key("source", project.source)
        project.source = show.choice("Analyse", SOURCES, project.source, key)
    work = project.work or project.table or project.wood
    if isinstance(work, TableWork):
        return table_page(work)
    return rings_page(work) if work else None


def next_steps(data: RepeatedMeasures | None) -> None:
    if data is None:
        return
    if data.n_units == 1:
        show.next_step("questions")
        return
    with st.container(horizontal=True, gap="large"):
        show.next_step("normality")
        show.link("questions", "Have a question of your own? Go to")


show.heading("data")
if not file.refusal():
    if not state.has_work():
        st.markdown(WELCOME)
        file.uploader()
        show.link("rings", "Have CT scans or density profiles? Go to")
        show.link("start", "No data at hand? Open an example on")
    else:
        next_steps(open_work())
show.how_it_works(HOW)
