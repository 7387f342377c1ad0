"""Data: from a table as it was kept to a complete grid of measurements."""

from contextlib import suppress

import streamlit as st

from kronsep_core.data.cells import AmbiguityError
from kronsep_core.data.filling import MissingCellsError
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError
from kronsep_core.report.topics.data import design_sentence, independence_caution
from kronsep_core.table.work import TableWork
from kronsep_core.wood.work import WoodWork
from ui import show, state
from ui.data import file as data_file
from ui.data import gaps as data_gaps
from ui.data import levels as data_levels
from ui.data import roles as data_roles
from ui.data import views as data_views

WELCOME = """
Upload your table as it is: **long**, with one row a measurement, or **wide**, with column names
like `1997_N_breast` or `wtr_0.5`. Kronsep guesses what each column is, and you confirm it.
"""
HOW = """
The analyses need a **complete grid**: one value of the response for each **unit** (a tree, a
lake, a year) in each combination of the **repeated factors** (depth, height, month). Units are
taken to be independent of each other. They may fall into **groups**, of any sizes.

Kronsep finds the separator, the decimal mark and the header, and asks where a file can be read in
two ways. The year and the month of a column of dates can be chosen like any other column. Nothing
is dropped or averaged until you say so, and all that is done is listed in the notes and the report.

Dropping incomplete units or levels is safe where the gaps have nothing to do with the values.
Where they do, as when a lake is too shallow for the deepest level, the results hold only for what
is kept.
"""
SOURCES = {"table": "The table", "rings": "The rings"}


def overview(data: RepeatedMeasures) -> None:
    data_views.plot(data)
    data_views.notes(data)


def table_overview(work: TableWork) -> None:
    try:
        overview(work.build())
    except MissingCellsError:
        data_gaps.missing_cells(work)
    except KronsepError:
        data_views.as_read(work)


def tables(work: TableWork) -> None:
    data_views.as_read(work)
    with suppress(KronsepError):
        data_views.as_analysed(work.build())


def reading(work: TableWork) -> None:
    data_file.reading_options(work.source, work.options)
    data_views.as_read(work)


def answer(work: TableWork) -> bool:
    """The design in a sentence, or what is in its way. Returns whether there are data."""
    try:
        work.check_dates()
        data = work.build()
        caution = independence_caution(data)
        changed = work.shaping.changes_data
        notes = "The notes under the plot say what was left out or averaged." if changed else ""
        show.verdict(f"{design_sentence(data)} {caution} {notes}", caution=bool(caution))
    except AmbiguityError as error:
        data_file.ask(error, work.source, work.options)
    except KronsepError as error:
        data_gaps.obstacle(work, error)
    else:
        return True
    return False


def table_page(work: TableWork) -> bool:
    try:
        columns = work.columns()
    except KronsepError as error:
        show.error(str(error))
        data_file.uploader()
        return False
    top = st.container()
    about, another = st.columns([13, 4], vertical_alignment="center")
    with about, st.container(horizontal=True, vertical_alignment="bottom"):
        data_file.sheet_choice(work.source, work.options, columns.sheet)
        show.caption(" ".join(work.notes) or data_roles.reminder(work))
    with another:
        data_file.another("Open another table")
    data_roles.draw(work)
    views = {
        "Overview": table_overview,
        "Table": tables,
        "Filter": data_levels.filters,
        "Level order": data_levels.order,
        "Missing cells": data_gaps.missing_cells,
        "Replicates and labels": data_gaps.choices,
        "Reading options": reading,
    }
    show.tabs("data-tab", views, work)
    with top:
        return answer(work)


def rings_page(work: WoodWork) -> bool:
    try:
        data = state.cached("data", work.digest(), work.build, keep=2)
    except KronsepError as error:
        show.warning(str(error))
        show.link("rings")
        data_file.uploader()
        return False
    simulated = any(scan.simulated for scan in work.scans)
    show.verdict(design_sentence(data) + (" These data are simulated." if simulated else ""))
    about, another = st.columns([13, 4], vertical_alignment="center")
    with about:
        show.link("rings", "To change the rings or the years, go to")
    with another:
        data_file.another("Open a table")
    show.tabs("data-rings-tab", {"Overview": overview, "Table": data_views.as_analysed}, data)
    return True


def open_work() -> bool:
    project = state.project()
    if project.table and project.wood:
        key = state.key("source", project.source)
        project.source = show.choice("Analyse", SOURCES, project.source, key)
    work = project.work or project.table or project.wood
    return table_page(work) if isinstance(work, TableWork) else bool(work and rings_page(work))


show.heading("data")
if not data_file.refusal():
    if not state.has_work():
        st.markdown(WELCOME)
        data_file.uploader()
        show.link("rings", "Have CT scans or density profiles? Go to")
        show.link("start", "No data at hand? Open an example on")
    elif open_work():
        show.next_step("normality")
show.how_it_works(HOW)
