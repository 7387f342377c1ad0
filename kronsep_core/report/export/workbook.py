"""The report's tables as an Excel workbook, in which no label becomes a formula or a link."""

from __future__ import annotations

import io
import math
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import xlsxwriter

from kronsep_core import __version__
from kronsep_core.project.analysis import Analysis
from kronsep_core.report.export import paragraphs
from kronsep_core.report.export.sections import sections

if TYPE_CHECKING:
    from kronsep_core.wood.work import WoodWork


def workbook(analysis: Analysis, wood: WoodWork | None = None) -> bytes:
    """A sheet of verdicts and notes, then one for each table, with every digit."""
    content, parts = io.BytesIO(), sections(analysis, wood)
    summary = [
        ("Kronsep", f"Version {__version__}, seed {analysis.options.seed}."),
        ("Methods", paragraphs.methods(analysis)),
        ("Results", paragraphs.results(analysis)),
    ]
    for section in parts:
        texts = [section.verdict.text] if section.verdict else []
        summary += [(section.title, text) for text in texts + section.notes]
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        bold, wrap = book.add_format({"bold": True}), book.add_format({"text_wrap": True})
        sheet = book.add_worksheet("summary")
        sheet.set_column(0, 0, 34, bold)
        sheet.set_column(1, 1, 120, wrap)
        _write(sheet, summary, 0)
        for table in (table for section in parts for table in section.tables):
            sheet = book.add_worksheet(table.name)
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
