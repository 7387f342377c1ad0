"""``kronsep analyze``: normality, separability and the ANOVA for a long table or a project."""

from __future__ import annotations

import argparse
import sys
import textwrap
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import kronsep_core
from kronsep_core.commands.reading import add_reading_arguments, column_names, reading_keywords
from kronsep_core.errors import KronsepError
from kronsep_core.limits import MAX_RESAMPLES
from kronsep_core.project.options import Options
from kronsep_core.text import listing

if TYPE_CHECKING:
    from kronsep_core.analysis.analysis import Analysis
    from kronsep_core.data.measures import RepeatedMeasures
    from kronsep_core.project.state import Project

_MOST_ROWS, _MOST_COLUMNS = 300, 14
_ROLES = ("unit", "within", "value", "between", "covariates", "missing")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a table with one row a measurement, or a .kronsep project")
    role = parser.add_argument_group("a table's roles (a project has its own)").add_argument
    role("--unit", metavar="COL", help="the column that names the tree or lake")
    role("--within", metavar="A,B,C", help="the repeated factors")
    role("--between", metavar="G,H", help="the factors that group the units")
    role("--value", metavar="COL", help="the response, or several with commas")
    role("--covariates", metavar="A,B", help="numbers that describe a unit, to adjust for")
    role("--missing", choices=("refuse", "keep"), help="whether gaps are an error (refuse)")
    add("--drop-thin", action="store_true", help="leave out levels that too few units have")
    add("--seed", type=int, metavar="N", help="for the simulations (0, or the project's)")
    add("--resamples", type=int, metavar="N", help="simulated data sets (9999, fewer if large)")
    add("--transform", choices=("none", "log", "sqrt", "boxcox"), help="of the response")
    add("--pooled", action="store_true", help="pool errors as in Manceur (2012); too liberal")
    add("--degrees", type=degrees, metavar="A=1,B=2", help="also fit growth curves")
    add("--json", action="store_true", help="print JSON")
    add(
        "--report",
        metavar="OUT.html",
        help="write the report; or .xlsx for its tables, .py for a script",
    )
    add_reading_arguments(parser)


def degrees(text: str) -> dict[str, int]:
    pairs = (part.rsplit("=", 1) for part in text.split(","))
    return {name.strip(): int(degree) for name, degree in pairs}


def run(arguments: argparse.Namespace) -> None:
    from kronsep_core.report.export.summary import json_summary

    _check(arguments)
    is_project = Path(arguments.file).suffix.lower() == ".kronsep"
    sets, project = _project(arguments) if is_project else _table(arguments)
    analysis, *others = (_analysis(data, deepcopy(project.options), arguments) for data in sets)
    if others and (arguments.report or "").lower().endswith(".py"):
        raise KronsepError("A script holds one response. Give --value one column.")
    output = json_summary(analysis, others) if arguments.json else _text(analysis, others)
    if arguments.report:
        _write_report(Path(arguments.report), analysis, project, others)
    print(output)


def _table(arguments: argparse.Namespace) -> tuple[list[RepeatedMeasures], Project]:
    from kronsep_core.project.state import Project

    if absent := [f"--{role}" for role in _ROLES[:3] if getattr(arguments, role) is None]:
        raise KronsepError(f"A table needs {listing(absent)}. Only a .kronsep project has its own.")
    table = kronsep_core.read_table(arguments.file, **reading_keywords(arguments))
    within, between, covariates, values = (
        column_names(getattr(arguments, role) or "", table.columns)
        for role in ("within", "between", "covariates", "value")
    )
    sets = [
        kronsep_core.RepeatedMeasures.from_long(
            table,
            unit=arguments.unit,
            within=within,
            between=between,
            value=value,
            covariates=covariates,
            missing=arguments.missing or "refuse",
        )
        for value in dict.fromkeys(values or [arguments.value])
    ]
    return sets, Project()


def _project(
    arguments: argparse.Namespace,
) -> tuple[list[RepeatedMeasures], Project]:
    from kronsep_core.project.file import load_project

    given = [f"--{role}" for role in _ROLES[:-1] if getattr(arguments, role) is not None]
    if given or any(value is not None for value in reading_keywords(arguments).values()):
        raise KronsepError(
            f"A project keeps its own roles and way of reading, so leave out "
            f"{listing(given) or 'the options for reading'}, or change them in the dashboard."
        )
    project = load_project(Path(arguments.file).read_bytes())
    if project.work is None:
        raise KronsepError("This project was saved before any data were opened.")
    if arguments.missing and project.table and project.source == "table":
        project.table.shaping.missing = "keep" if arguments.missing == "keep" else "ask"
    elif arguments.missing:
        raise KronsepError("Choose which rings to keep on the Rings page, and leave out --missing.")
    return [project.work.build()], project


def _analysis(data: RepeatedMeasures, options: Options, arguments: argparse.Namespace) -> Analysis:
    """The input is at fault where the ANOVA, or a trend that was asked for, cannot be had."""
    from kronsep_core.analysis.analysis import Analysis
    from kronsep_core.data.sparse_cells import ThinCellsError

    for doubt in data.doubts:
        print(f"kronsep: check the table: {doubt.text}", file=sys.stderr)
    options.suit(data)
    analysis = Analysis(data, _overruled(options, arguments, data), progress=_progress)
    try:
        analysis.check_cells()
    except ThinCellsError as error:
        if not error.levels:
            raise
        if not arguments.drop_thin:
            raise KronsepError(f"{error} Add --drop-thin to leave out just those.") from None
        analysis = Analysis(data.without(levels=error.levels), options, progress=_progress)
    analysis.anova()
    if arguments.degrees:
        analysis.trend()
    return analysis


def _overruled(options: Options, arguments: argparse.Namespace, data: RepeatedMeasures) -> Options:
    """The choices as saved, but for those that a flag makes."""
    if arguments.seed is not None:
        options.seed = arguments.seed
    options.n_resamples = arguments.resamples or options.n_resamples
    options.pooled |= arguments.pooled
    if arguments.transform:
        options.transformation, options.power = arguments.transform, None
    if arguments.degrees:
        for name in arguments.degrees:
            data.positions(name)  # refuses a name that is no repeated factor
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
    if arguments.report:
        report = Path(arguments.report)
        if not report.parent.is_dir():
            raise KronsepError(
                f"The folder {report.parent} does not exist. Create it for the report."
            )
        if report.exists() and Path(arguments.file).exists() and report.samefile(arguments.file):
            raise KronsepError("The report would overwrite the data. Give it another name.")


def _text(analysis: Analysis, others: Sequence[Analysis]) -> str:
    from kronsep_core.report.export.sections import overview, sections

    blocks, parts = [], [overview(analysis, others)]
    for one in (analysis, *others):
        label = f"{one.names[one.raw.value_name].label}: " if others else ""
        parts += [replace(part, title=label + part.title) for part in sections(one, full=False)]
    for section in filter(None, parts):
        blocks.append(f"{section.title}\n{'=' * len(section.title)}")
        blocks += [textwrap.fill(text, 100) for text in section.texts]
        for table in section.tables:
            rows, columns = table.frame.shape
            if rows > _MOST_ROWS or columns > _MOST_COLUMNS:
                blocks.append(f"{table.title}: {rows:,} × {columns:,}; see --json.")
            else:
                blocks.append(f"{table.title}\n{table.readable().to_string(index=False)}")
    return "\n\n".join(blocks)


def _write_report(
    path: Path, analysis: Analysis, project: Project, others: Sequence[Analysis | str]
) -> None:
    from kronsep_core.analysis.responses import other_responses
    from kronsep_core.report.export.document import html_report
    from kronsep_core.report.export.script import python_script
    from kronsep_core.report.export.workbook import workbook

    wood = project.wood if project.source == "rings" else None
    if project.table and not wood and project.options.all_responses:
        others = other_responses(project.table, analysis)
    if path.suffix.lower() == ".xlsx":
        path.write_bytes(workbook(analysis, wood, others))
    elif path.suffix.lower() == ".py":
        path.write_text(python_script(analysis), "utf-8")
    else:
        path.write_text(html_report(analysis, wood, others), "utf-8")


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
