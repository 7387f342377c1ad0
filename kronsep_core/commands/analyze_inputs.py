"""From the arguments of ``kronsep analyze`` to a project and the questions about it."""

from __future__ import annotations

import argparse
import re
from pathlib import Path

from kronsep_core.analysis.analysis import attempt
from kronsep_core.analysis.question_series import levels_of, time_columns
from kronsep_core.commands.reading import column_names, read_options, reading_keywords
from kronsep_core.data.levels import month_key, positions
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError
from kronsep_core.io.sources import load
from kronsep_core.project.file import load_project
from kronsep_core.project.questions import (
    ComparisonQuestion,
    DriverQuestion,
    Questions,
    RelationQuestion,
    TimeQuestion,
)
from kronsep_core.project.state import Project
from kronsep_core.stats.anova.comparisons import mean_over
from kronsep_core.table.by_name import open_files
from kronsep_core.table.drivers import DriverFile, Season, drivers_of
from kronsep_core.table.labels import find_column
from kronsep_core.table.work import UploadedFile
from kronsep_core.text import listing

_SHAPING = ("unit", "within", "value", "between", "covariates", "blocks", "average", "only")


def open_projects(arguments: argparse.Namespace) -> list[Project]:
    """A project for each response."""
    saved = [name for name in arguments.files if Path(name).suffix.lower() == ".kronsep"]
    if saved and len(arguments.files) > 1:
        raise KronsepError(f"A project opens alone. Give {saved[0]} without the other files.")
    return [_saved_project(arguments)] if saved else _tables(arguments)


def _tables(arguments: argparse.Namespace) -> list[Project]:
    within = arguments.within or arguments.trend
    is_series = bool(arguments.trend or arguments.drivers)
    needed = {"--unit": arguments.unit or is_series, "--within": within, "--value": arguments.value}
    absent = [flag for flag, given in needed.items() if not given]
    if absent:
        raise KronsepError(f"A table needs {listing(absent)}. Only a .kronsep project has its own.")
    work = open_files(
        [_uploaded(name) for name in arguments.files],
        read_options(arguments),
        unit=arguments.unit,
        within=within,
        between=arguments.between,
        value=arguments.value,
        covariates=arguments.covariates,
        blocks=arguments.blocks,
        average=arguments.average,
        only=arguments.only or (),
        missing="keep" if arguments.missing == "keep" else "ask",
    )
    return [Project(table=work.with_response(name)) for name in work.responses]


def _uploaded(path: str) -> UploadedFile:
    content, name = load(path)
    return UploadedFile(name, content)


def _saved_project(arguments: argparse.Namespace) -> Project:
    given = [f"--{name}" for name in _SHAPING if getattr(arguments, name)]
    if given or any(value is not None for value in reading_keywords(arguments).values()):
        raise KronsepError(
            f"A project keeps its own roles and way of reading, so leave out "
            f"{listing(given) or 'the options for reading'}, or change them in the dashboard."
        )
    project = load_project(Path(arguments.files[0]).read_bytes())
    if project.work is None:
        raise KronsepError("This project was saved before any data were opened.")
    if arguments.missing and project.table and project.source == "table":
        project.table.shaping.missing = "keep" if arguments.missing == "keep" else "ask"
    elif arguments.missing:
        raise KronsepError("Choose which rings to keep on the Rings page, and leave out --missing.")
    return project


def add_questions(project: Project, data: RepeatedMeasures, arguments: argparse.Namespace) -> None:
    """Add the questions that the flags ask to those that the project has."""
    questions = project.questions
    for text in arguments.compare or ():
        factor, levels, against = _sides(text, data)
        if data.n_units == 1:
            questions.add(TimeQuestion(factor, "step", levels, against))
        else:
            questions.add(ComparisonQuestion(factor, levels, against, arguments.control or ""))
    if arguments.trend:
        questions.add(TimeQuestion(_factor(arguments.trend, data)))
    if arguments.drivers:
        _add_drivers(questions, _time(data, arguments.trend), arguments)
    if arguments.relate:
        y, x = data.value_name, arguments.relate
        if project.source == "rings" and project.wood:
            y = project.wood.selection.response
        elif project.table:
            x = find_column(project.table.columns().names, x)
        questions.add(RelationQuestion(y, x))


def _factor(name: str, data: RepeatedMeasures) -> str:
    names = [*data.within, *data.between, data.unit_name]
    for known in names:
        if known.casefold() == name.strip().casefold():
            return known
    raise KronsepError(f"“{name}” is not a factor. Choose {listing(names[:-1], last='or')}.")


def _sides(text: str, data: RepeatedMeasures) -> tuple[str, list[str], list[str]]:
    """The factor and its two sets of levels in "year=1990..1994:1982..1986"."""
    name, _, sides = text.partition("=")
    if ":" not in sides:
        raise KronsepError(
            f"Write the comparison “{text}” as FACTOR=LEVELS:AGAINST, such as "
            "year=1990..1994:1982..1986."
        )
    factor = _factor(name, data)
    labels, refusals = levels_of(data, factor), []
    # A level such as 6:30 has a colon of its own, so each colon is tried.
    for colon in re.finditer(":", sides):
        try:
            pair = sides[: colon.start()], sides[colon.end() :]
            return factor, _levels(pair[0], labels, factor), _levels(pair[1], labels, factor)
        except KronsepError as error:
            refusals.append(error)
    raise refusals[0]


def _levels(text: str, labels: tuple[str, ...], factor: str) -> list[str]:
    """The levels in "A,B" or "FIRST..LAST", or in a list of such."""
    chosen = set[int]()
    for part in column_names(text, labels):
        ends = [part] if part in labels else part.split("..", 1)
        places = [int(mean_over(end.strip(), labels, factor).argmax()) for end in ends]
        # A range runs along the levels' numbers or dates, whatever order they are shown in.
        scale = positions(labels)
        order = list(range(len(labels)) if scale is None else scale)
        low, high = sorted([order[places[0]], order[places[-1]]])
        chosen.update(i for i, x in enumerate(order) if low <= x <= high)
    return [labels[i] for i in sorted(chosen)]


def _time(data: RepeatedMeasures, named: str | None) -> str:
    times = [_factor(named, data)] if named else time_columns(data) or list(data.within)
    if len(times) > 1:
        raise KronsepError(f"Name the time with --trend: {listing(times, last='or')}.")
    return times[0]


def _add_drivers(questions: Questions, factor: str, arguments: argparse.Namespace) -> None:
    codes = arguments.missing_code or []
    for path in arguments.drivers:
        sheets = DriverFile.each_sheet(_uploaded(path))
        # A workbook may have a sheet of notes too. If no sheet can be read, the first says why.
        for file in [sheet for sheet in sheets if attempt(sheet.read)] or sheets[:1]:
            file.as_missing = {driver.name: list(codes) for driver in file.read().drivers}
            questions.driver_files.append(file)
    variables = list(drivers_of(questions.driver_files))
    seasons = [season for text in arguments.season or () for season in _seasons(text, variables)]
    questions.add(DriverQuestion(factor, seasons))


def _seasons(text: str, variables: list[str]) -> list[Season]:
    """The season in "May..Jul" or "rain=last Oct..Mar", for one variable or for all."""
    name, _, months = text.rpartition("=")
    if name and name not in variables:
        raise KronsepError(f"There is no driver “{name}”. Choose {listing(variables, last='or')}.")
    first, _, last = months.partition("..")
    start, end = _month(first), _month(last or first)
    # October to March starts in the year before.
    start -= 12 if start > end and start > 0 else 0
    return [Season(variable, start, end) for variable in ([name] if name else variables)]


def _month(text: str) -> int:
    """A month as `Season` numbers it: 7 for "July", and −5 for "last July"."""
    name = text.strip().lower()
    key = month_key(name.removeprefix("last").lstrip(" _-"))
    if not key:
        raise KronsepError(f"“{text}” is not a month. Write a season as May..Jul or “last Aug”.")
    return key[1] - 12 if name.startswith("last") else key[1]
