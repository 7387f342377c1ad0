"""Report: paragraphs for a paper, and the files to keep."""

from collections.abc import Callable
from copy import deepcopy
from functools import partial

import streamlit as st

from kronsep_core.analysis.analysis import Analysis, attempt
from kronsep_core.analysis.questions import Inquiry
from kronsep_core.analysis.responses import other_responses
from kronsep_core.project.questions import DriverQuestion, TimeQuestion
from kronsep_core.project.state import Project
from kronsep_core.report.export import paragraphs
from kronsep_core.report.export.contents import Contents, Response
from kronsep_core.report.export.document import html_report
from kronsep_core.report.export.script import python_script
from kronsep_core.report.export.sections import overview, walk
from kronsep_core.report.export.workbook import workbook
from kronsep_core.report.parts.verdicts import Verdict
from kronsep_core.report.questions.answers import answers
from ui import show, state
from ui.analysis import results

HOW = """
The report starts with your own questions. Then come the results of every page with the options that
you chose there: the transformation, the covariance model, the means that you plotted and the trend.
It also lists all that was merged, averaged or left out. The same data and seed always give the same
numbers.

The script carries the data as they were analysed, and calls Kronsep's Python interface. To come
back to the work itself, with its scans and corrections, use **Save project** in the sidebar.
"""
XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


def download(label: str, about: str, name: str, mime: str, make: Callable[[], str | bytes]) -> None:
    show.download_button(label, make, name, mime=mime, width="stretch")
    st.caption(about)


def prepare(response: Response) -> tuple[str, str]:
    """The two paragraphs. The slow parts run here, so a download only has to write them out."""

    def write() -> tuple[str, str]:
        walk(response)
        return paragraphs.methods(analysis, asked), paragraphs.results(analysis, asked)

    analysis, asked = response.analysis, response.answers
    answered = [(answer.verdict.text, answer.method) for answer in asked]
    return analysis.memory.get((analysis.raw.digest, analysis.choices, *answered), write)


def subject(project: Project) -> Analysis:
    """The analysis of the open data; or of the rings' chronology, if only that is asked about."""
    along_time: list[TimeQuestion | DriverQuestion]
    along_time = [*project.questions.times, *project.questions.drivers]
    kinds = [question.chronology for question in along_time if question.chronology]
    if kinds and not (project.work and attempt(state.build_data)):
        return Inquiry(project).subject(kinds[0])
    return results.analysis(draft=False)


def frozen(analysis: Analysis) -> Analysis:
    """A copy for a download, which is made later and off the page."""
    return Analysis(analysis.raw, deepcopy(analysis.options), analysis.memory)


def more_responses(analysis: Analysis) -> list[Analysis | str]:
    project = state.project()
    work = project.table if project.source == "table" else None
    if not (work and len(work.responses) > 1):
        return []
    options, label = analysis.options, f"Cover all {len(work.responses)} responses"
    options.all_responses = st.toggle(label, options.all_responses, key=state.key("all-responses"))
    found = other_responses(work, analysis) if options.all_responses else []
    for other in found:
        if isinstance(other, Analysis):
            prepare(Response(other))
    return [frozen(other) if isinstance(other, Analysis) else other for other in found]


def leave_out(name: str) -> None:
    setattr(state.project().options, name, None)
    state.reset_widgets()


show.heading("report")
project = state.project()
analysis = subject(project)
wood = project.wood if project.source == "rings" and analysis.raw.n_units > 1 else None
response = Response(analysis, answers(project, analysis), wood)
methods, findings = prepare(response)
ready = "Your report is ready, with a methods and a results paragraph to adapt for a paper."
unanswered = [
    f"“{answer.heading}” has no answer. {answer.verdict.text}"
    for answer in response.answers
    if not answer.is_answered
]
results.verdict(analysis, Verdict.of([ready], unanswered))
contents = Contents.of(frozen(analysis), response.answers, wood, more_responses(analysis))
document, tables, script = st.columns(3)
with document:
    about = "One file with every figure and table. It works offline, and prints to PDF."
    download("Report (HTML)", about, "report.html", "text/html", partial(html_report, contents))
with tables:
    about = "Every table on a sheet of its own, with all digits."
    download("Tables (Excel)", about, "tables.xlsx", XLSX, partial(workbook, contents))
with script:
    about = "A script, with your data in it, that gives the same numbers."
    code = partial(python_script, contents)
    download("Script (Python)", about, "analysis.py", "text/x-python", code)

whole = overview(contents)
if whole:
    st.subheader(whole.title, anchor=False)
    for table in whole.tables:
        results.table(table)
    for text in whole.texts:
        st.markdown(show.md(text))
for title, text in (("Methods", methods), ("Results", findings)):
    st.subheader(title, anchor=False)
    for paragraph in text.split("\n\n"):
        st.markdown(show.md(paragraph))
with st.container(horizontal=True):
    for name, what in (("trend", "the trend"), ("model", "the chosen covariance model")):
        if getattr(analysis.options, name) is not None:
            st.button(
                f"Leave out {what}", on_click=leave_out, args=(name,), icon=":material/remove:"
            )
with st.expander("References", icon=":material/library_books:"):
    for reference in paragraphs.references(response):
        show.caption(reference)
show.how_it_works(HOW)
results.footer(analysis)
show.link("lab", "To plan the next study, go to")
