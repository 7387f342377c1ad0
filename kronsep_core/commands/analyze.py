"""``kronsep analyze``: normality, separability and the ANOVA for a long table."""

from __future__ import annotations

import argparse
import sys
import textwrap
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import kronsep_core
from kronsep_core.commands.reading import add_reading_arguments, reading_keywords
from kronsep_core.errors import KronsepError
from kronsep_core.limits import MAX_RESAMPLES
from kronsep_core.project.options import Options

if TYPE_CHECKING:
    from kronsep_core.project.analysis import Analysis

_MOST_ROWS, _MOST_COLUMNS = 300, 14


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a table with one row a measurement")
    add("--unit", required=True, metavar="COL", help="the column that names the tree or lake")
    add("--within", required=True, metavar="A,B,C", help="the repeated factors")
    add("--between", default="", metavar="G,H", help="the factors that group the units")
    add("--value", required=True, metavar="COL", help="the response")
    add("--seed", type=int, default=0, metavar="N", help="for the simulations (0)")
    add("--resamples", type=int, metavar="N", help="simulated data sets (9999, fewer if large)")
    add("--transform", choices=("log", "sqrt", "boxcox"), help="transform the response first")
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
    from kronsep_core.project.analysis import Analysis
    from kronsep_core.report.export.summary import json_summary

    _check(arguments)
    table = kronsep_core.read_table(arguments.file, **reading_keywords(arguments))

    def columns(text: str) -> list[str]:
        return (
            [text] if text in table.columns else [n.strip() for n in text.split(",") if n.strip()]
        )

    data = kronsep_core.RepeatedMeasures.from_long(
        table,
        unit=arguments.unit,
        within=columns(arguments.within),
        between=columns(arguments.between),
        value=arguments.value,
    )
    options = Options(arguments.seed, arguments.resamples, pooled=arguments.pooled)
    options.transformation = arguments.transform or "none"
    analysis = Analysis(data, options, progress=_progress)
    analysis.anova()  # where not even this can be had, the input is at fault
    if arguments.degrees:
        for name in arguments.degrees:
            data.positions(name)  # refuses a name that is no repeated factor
        options.trend, options.degrees = (
            "polynomial",
            dict.fromkeys(data.within) | arguments.degrees,
        )
        analysis.trend()
    output = json_summary(analysis) if arguments.json else _text(analysis)
    if arguments.report:
        _write_report(analysis, Path(arguments.report))
    print(output)


def _check(arguments: argparse.Namespace) -> None:
    """Refuse bad options before the slow work."""
    if arguments.seed < 0:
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


def _text(analysis: Analysis) -> str:
    from kronsep_core.report.export.sections import sections

    blocks = []
    for section in sections(analysis, full=False):
        blocks.append(f"{section.title}\n{'=' * len(section.title)}")
        texts = [section.verdict.text] if section.verdict else []
        blocks += [textwrap.fill(text, 100) for text in texts + section.notes]
        for table in section.tables:
            rows, columns = table.frame.shape
            if rows > _MOST_ROWS or columns > _MOST_COLUMNS:
                blocks.append(f"{table.title}: {rows:,} × {columns:,}; see --json.")
            else:
                blocks.append(f"{table.title}\n{table.readable().to_string(index=False)}")
    return "\n\n".join(blocks)


def _write_report(analysis: Analysis, path: Path) -> None:
    from kronsep_core.report.export.document import html_report
    from kronsep_core.report.export.script import python_script
    from kronsep_core.report.export.workbook import workbook

    if path.suffix.lower() == ".xlsx":
        path.write_bytes(workbook(analysis))
    else:
        write = python_script if path.suffix.lower() == ".py" else html_report
        path.write_text(write(analysis), "utf-8")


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
