"""The one way to a project's answers, for the pages, the command and the exported files."""

from __future__ import annotations

from kronsep_core.analysis.analysis import Analysis
from kronsep_core.analysis.names import guess
from kronsep_core.analysis.questions import Inquiry
from kronsep_core.errors import KronsepError
from kronsep_core.project.questions import (
    ComparisonQuestion,
    DriverQuestion,
    Question,
    RelationQuestion,
    TimeQuestion,
)
from kronsep_core.project.state import Project
from kronsep_core.report.parts.verdicts import Verdict
from kronsep_core.report.questions import comparison, drivers, relation, time
from kronsep_core.report.questions.answer import Answer, Kind
from kronsep_core.text import listing
from kronsep_core.wood.workspace.radius_rings import MEASURES


def answers(project: Project, analysis: Analysis | None = None) -> list[Answer]:
    """An answer to each saved question. Give the open data's `analysis` to share its results."""
    inquiry = Inquiry(project, analysis, analysis.memory) if analysis else Inquiry(project)
    return [answer(inquiry, question) for question in project.questions.asked]


def answer(inquiry: Inquiry, question: Question) -> Answer:
    """The answer to a question, saved or not. Where there is none, its verdict says why."""
    try:
        match question:
            case ComparisonQuestion():
                return comparison.answer(question, inquiry.compare(question))
            case TimeQuestion():
                return time.answer(question, inquiry.over_time(question))
            case DriverQuestion():
                files = inquiry.project.questions.driver_files
                return drivers.answer(question, inquiry.on_drivers(question), files)
            case RelationQuestion():
                return relation.answer(question, inquiry.relate(question))
    except KronsepError as error:
        verdict = Verdict.of([str(error)], caution=True)
        return Answer(question, _kind(question), title(question), verdict, is_answered=False)


def title(question: Question) -> str:
    """A few words that tell a question from the others. They need no data."""
    match question:
        case ComparisonQuestion():
            return _sides(question.levels, question.against) or "A comparison"
        case TimeQuestion():
            what = "Chronology: a" if question.chronology else "A"
            return f"{what} {question.shape} over time"
        case DriverQuestion():
            return "The chronology and climate" if question.chronology else "Climate and drivers"
        case RelationQuestion():
            y, x = (guess(MEASURES.get(name, name)) for name in (question.y, question.x))
            return f"{y.text} against {x.noun}"


def _sides(levels: list[str], against: list[str]) -> str:
    def side(labels: list[str]) -> str:
        is_numbered = len(labels) > 1 and all(map(str.isdecimal, labels))
        if is_numbered and int(labels[-1]) - int(labels[0]) == len(labels) - 1:
            return f"{labels[0]}–{labels[-1]}"
        return listing(labels, 2)

    return f"{side(levels)} against {side(against)}" if levels and against else ""


def _kind(question: Question) -> Kind:
    if isinstance(question, ComparisonQuestion):
        return "comparison"
    return "relation" if isinstance(question, RelationQuestion) else "time"
