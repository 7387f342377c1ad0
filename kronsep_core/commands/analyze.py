"""``kronsep analyze``: the user's questions, the ANOVA and its assumptions, from files."""

from __future__ import annotations

import argparse
import sys
import textwrap
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from kronsep_core.commands.reading import add_reading_arguments
from kronsep_core.errors import KronsepError, NotEstimableError
from kronsep_core.limits import MAX_RESAMPLES

if TYPE_CHECKING:
    from kronsep_core.analysis.analysis import Analysis
    from kronsep_core.data.measures import RepeatedMeasures
    from kronsep_core.project.options import Blocks, Options
    from kronsep_core.project.state import Project
    from kronsep_core.report.export.contents import Contents, Response

_MOST_ROWS, _MOST_COLUMNS = 300, 14
# Each of these options means something only beside the other.
_NEEDS = {"control": "compare", "season": "drivers", "missing_code": "drivers"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", metavar="FILE", nargs="+", help="long tables to stack or join, or a project")

    role = parser.add_argument_group("a table's roles (a project has its own)").add_argument
    role("--unit", metavar="COL", help="the column that names the tree or lake")
    role("--within", metavar="A,B,C", help="the repeated factors")
    role("--between", metavar="G,H", help="the factors that group the units")
    role("--value", metavar="COL", help="the response, or several with commas")
    role("--covariates", metavar="A,B", help="numbers that describe a unit, to adjust for")
    role("--blocks", metavar="A,B", help="sets of units that are alike but for their treatment")
    role("--average", action="store_true", help="average the replicates of each unit and cell")
    role("--only", action="append", metavar="COL=A,B", help="keep these rows; or COL=LOW..HIGH")
    role("--missing", choices=("refuse", "keep"), help="whether gaps are an error (refuse)")

    ask = parser.add_argument_group("questions").add_argument
    ask("--compare", action="append", metavar="F=A..B:C..D", help="these levels against those")
    ask("--control", metavar="LEVEL", help="the group that the others are set against")
    ask("--trend", metavar="FACTOR", help="test for a trend, with the years as the sample")
    ask("--drivers", action="append", metavar="FILE", help="a table of climate or other drivers")
    ask("--season", action="append", metavar="May..Jul", help="also test these months together")
    ask("--missing-code", action="append", type=float, metavar="X", help="in the drivers")
    ask("--relate", metavar="COL", help="the slope of the response on this one")

    add("--drop-thin", action="store_true", help="leave out levels that too few units have")
    add("--seed", type=int, metavar="N", help="for the simulations (0, or the project's)")
    add("--resamples", type=int, metavar="N", help="simulated data sets (9999, fewer if large)")
    add("--transform", choices=("none", "log", "sqrt", "boxcox"), help="of the response")
    add("--pooled", action="store_true", help="pool errors as in Manceur (2012); too liberal")
    add("--degrees", type=degrees, metavar="A=1,B=2", help="also fit growth curves")
    add("--structure", type=pairs, metavar="A=ar1", help="a covariance model for some factors")
    add("--json", action="store_true", help="print JSON")
    add(
        "--report",
        metavar="OUT.html",
        help="write the report; or .xlsx for its tables, .py for a script",
    )
    add_reading_arguments(parser)


def pairs(text: str) -> dict[str, str]:
    split = (part.rsplit("=", 1) for part in text.split(","))
    return {name.strip(): value.strip() for name, value in split}


def degrees(text: str) -> dict[str, int]:
    return {name: int(degree) for name, degree in pairs(text).items()}


def run(arguments: argparse.Namespace) -> None:
    from kronsep_core.commands.analyze_inputs import open_projects
    from kronsep_core.report.export.contents import Contents
    from kronsep_core.report.export.summary import json_summary

    _check(arguments)
    projects = open_projects(arguments)
    contents = Contents([_response(project, arguments) for project in projects])
    output = json_summary(contents) if arguments.json else _text(contents)
    if arguments.report:
        _write_report(Path(arguments.report), contents, projects[0])
    print(output)


def _response(project: Project, arguments: argparse.Namespace) -> Response:
    """Answer the questions. The input is at fault only if neither they nor the ANOVA can be had."""
    from kronsep_core.commands.analyze_inputs import add_questions
    from kronsep_core.report.export.contents import Response
    from kronsep_core.report.questions.answers import answers

    assert project.work is not None
    data = project.work.build()
    for doubt in data.doubts:
        _warn(f"check the table: {doubt.text}")
    analysis = _analysis(data, project.options, arguments)
    add_questions(project, data, arguments)
    for file in project.questions.driver_files:
        for doubt in file.read().doubts:
            _warn(f"check the drivers: {doubt.text} If it is a code, name it with --missing-code.")
    wood = project.wood if project.source == "rings" else None
    response = Response(analysis, answers(project, analysis), wood)
    for answer in response.answers:
        if not answer.is_answered:
            _warn(f"no answer to “{answer.heading}”: {answer.verdict.text}")
    try:
        _check_anova(analysis)
    except KronsepError as error:
        if not any(answer.is_answered for answer in response.answers):
            raise
        if response.has_walk:
            _warn(f"no ANOVA: {error}")
    if arguments.degrees:
        try:
            analysis.trend()
        except NotEstimableError as error:
            _warn(f"no growth curves: {error}")
    return response


def _warn(text: str) -> None:
    print(f"kronsep: {text}", file=sys.stderr)


def _analysis(data: RepeatedMeasures, options: Options, arguments: argparse.Namespace) -> Analysis:
    from kronsep_core.analysis.analysis import Analysis
    from kronsep_core.data.sparse_cells import ThinCellsError

    options.suit(data)
    analysis = Analysis(data, _overruled(options, arguments, data), progress=_progress)
    if arguments.drop_thin:
        try:
            analysis.check_cells()
        except ThinCellsError as error:
            analysis = Analysis(data.without(levels=error.levels), options, progress=_progress)
    _ = analysis.data  # raises where the transformation does not suit the values
    return analysis


def _check_anova(analysis: Analysis) -> None:
    from kronsep_core.data.sparse_cells import ThinCellsError

    try:
        analysis.check_cells()
    except ThinCellsError as error:
        if error.levels:
            raise KronsepError(f"{error} Add --drop-thin to leave out just those.") from None
        raise
    analysis.anova()


def _overruled(options: Options, arguments: argparse.Namespace, data: RepeatedMeasures) -> Options:
    """The choices as saved, but for those that a flag makes."""
    from kronsep_core.stats.model.covariance import Covariance
    from kronsep_core.stats.model.design import Design

    if arguments.seed is not None:
        options.seed = arguments.seed
    options.n_resamples = arguments.resamples or options.n_resamples
    options.pooled |= arguments.pooled
    if arguments.transform:
        options.transformation, options.power = arguments.transform, None
    for name in {**(arguments.degrees or {}), **(arguments.structure or {})}:
        data.positions(name)  # refuses a name that is no repeated factor
    if arguments.structure:
        Covariance.parse(Design.of(data), arguments.structure)  # refuses an unknown structure
        model: Blocks = [((name,), kind) for name, kind in arguments.structure.items()]
        if arguments.degrees:
            options.trend_model = model
        else:
            options.model, options.against = model, []
    if arguments.degrees:
        options.trend, options.harmonics = "polynomial", {}
        options.degrees = dict.fromkeys(data.within) | arguments.degrees
    return options


def _check(arguments: argparse.Namespace) -> None:
    """Refuse bad options before the slow work."""
    if arguments.seed is not None and arguments.seed < 0:
        raise KronsepError(f"--seed must be 0 or more, not {arguments.seed}.")
    if arguments.resamples is not None and not 0 < arguments.resamples <= MAX_RESAMPLES:
        raise KronsepError(
            f"--resamples must be from 1 to {MAX_RESAMPLES:,}, not {arguments.resamples}."
        )
    for option, other in _NEEDS.items():
        if getattr(arguments, option) and not getattr(arguments, other):
            raise KronsepError(f"--{option.replace('_', '-')} needs --{other}.")
    if arguments.report:
        report = Path(arguments.report)
        if not report.parent.is_dir():
            raise KronsepError(
                f"The folder {report.parent} does not exist. Create it for the report."
            )
        inputs = map(Path, [*arguments.files, *(arguments.drivers or ())])
        if report.exists() and any(path.exists() and report.samefile(path) for path in inputs):
            raise KronsepError("The report would overwrite the data. Give it another name.")


def _text(contents: Contents) -> str:
    """The user's questions, the ANOVA and the curves, and only then the data and the checks."""
    from kronsep_core.report.export.sections import ANOVA, TRENDS, overview, questions, walk

    asked, steps = [], []
    for response in contents.responses:
        label = f"{response.label}: " if len(contents.responses) > 1 else ""
        asked += [(label, section) for section in questions(response)]
        steps += [(label, section) for section in walk(response, full=False)]
    steps.sort(key=lambda step: step[1].title not in (ANOVA, TRENDS))
    blocks = []
    for label, section in [*asked, ("", overview(contents)), *steps]:
        if section is None:
            continue
        title = label + section.title
        blocks.append(f"{title}\n{'=' * len(title)}")
        blocks += [textwrap.fill(text, 100) for text in section.texts]
        for table in section.tables:
            rows, columns = table.frame.shape
            if rows > _MOST_ROWS or columns > _MOST_COLUMNS:
                blocks.append(f"{table.title}: {rows:,} × {columns:,}; see --json.")
            else:
                blocks.append(f"{table.title}\n{table.readable().to_string(index=False)}")
    return "\n\n".join(blocks)


def _write_report(path: Path, contents: Contents, project: Project) -> None:
    from kronsep_core.analysis.responses import other_responses
    from kronsep_core.report.export.contents import Contents
    from kronsep_core.report.export.document import html_report
    from kronsep_core.report.export.script import python_script
    from kronsep_core.report.export.workbook import workbook

    first = contents.responses[0]
    if project.table and not first.wood and project.options.all_responses:
        others = other_responses(project.table, first.analysis)
        contents = Contents.of(first.analysis, first.answers, others=others)
    if path.suffix.lower() == ".xlsx":
        path.write_bytes(workbook(contents))
    elif path.suffix.lower() == ".py":
        path.write_text(python_script(contents), "utf-8")
    else:
        path.write_text(html_report(contents), "utf-8")


@contextmanager
def _progress(label: str) -> Iterator[Callable[[float], None]]:
    """After a second, show the share done on standard error: in place, or a line at a time."""
    terminal, due, shown = sys.stderr.isatty(), time.monotonic() + 1, False

    def report(done: float) -> None:
        nonlocal due, shown
        if time.monotonic() > due:
            due, shown = time.monotonic() + (0.2 if terminal else 3), True
            print(
                f"{label}: {done:.0%}", end="\r" if terminal else "\n", file=sys.stderr, flush=True
            )

    yield report
    if shown and terminal:
        print(" " * (len(label) + 6), end="\r", file=sys.stderr)
