"""The report's tables as an Excel workbook, in which no label becomes a formula or a link."""

from __future__ import annotations

import io
import math
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import xlsxwriter

from kronsep_core import __version__
from kronsep_core.report.export import paragraphs
from kronsep_core.report.export.contents import Contents
from kronsep_core.report.export.sections import overview, questions, walk
from kronsep_core.report.parts.tables import Table

_LONGEST_NAME = 31  # of a sheet, in Excel


def workbook(contents: Contents) -> bytes:
    """A sheet of verdicts and notes, then one for each table, with every digit.

    With several responses, each one's sheets start with its number.
    """
    content, sheets = io.BytesIO(), dict[str, Table]()
    summary = [("Kronsep", f"Version {__version__}, seed {contents.seed}.")]
    whole = overview(contents)
    if whole:
        summary += [(whole.title, text) for text in whole.texts]
        sheets |= {table.name: table for table in whole.tables}
    for i, response in enumerate(contents.responses, 1):
        asked, steps, prefix = questions(response), walk(response), f"{i} " if whole else ""
        if whole:
            summary.append((f"Response {i}", response.label))
        summary += [(section.title, text) for section in asked for text in section.texts]
        summary.append(("Methods", paragraphs.methods(response.analysis, response.answers)))
        summary.append(("Results", paragraphs.results(response.analysis, response.answers)))
        summary += [(section.title, text) for section in steps for text in section.texts]
        for section in (*asked, *steps):
            sheets |= {(prefix + table.name)[:_LONGEST_NAME]: table for table in section.tables}
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        bold, wrap = book.add_format({"bold": True}), book.add_format({"text_wrap": True})
        sheet = book.add_worksheet("summary")
        sheet.set_column(0, 0, 34, book.add_format({"bold": True, "text_wrap": True}))
        sheet.set_column(1, 1, 120, wrap)
        _write(sheet, summary, 0)
        for name, table in sheets.items():
            sheet = book.add_worksheet(name)
            _write(sheet, [list(map(str, table.frame.columns))], 2, bold)
            _write(sheet, table.frame.itertuples(index=False, name=None), 3)
            sheet.autofit()
            sheet.write_string(0, 0, table.title, bold)
            sheet.freeze_panes(3, 0)
    return content.getvalue()


def _write(sheet: Any, rows: Iterable[Sequence[Any]], first: int, style: Any = None) -> None:
    for r, row in enumerate(rows, first):
        for c, cell in enumerate(row):
            if isinstance(cell, str):
                sheet.write_string(r, c, cell, style)
            elif isinstance(cell, Real) and math.isfinite(cell):
                sheet.write_number(r, c, float(cell), style)
