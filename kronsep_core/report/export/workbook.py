"""The report's tables as an Excel workbook, in which no label becomes a formula or a link."""

from __future__ import annotations

import io
import math
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import xlsxwriter

from kronsep_core import __version__
from kronsep_core.analysis.analysis import Analysis
from kronsep_core.report.export import paragraphs
from kronsep_core.report.export.sections import overview, sections
from kronsep_core.report.parts.tables import Table

if TYPE_CHECKING:
    from kronsep_core.wood.workspace.work import WoodWork


def workbook(
    analysis: Analysis, wood: WoodWork | None = None, others: Sequence[Analysis | str] = ()
) -> bytes:
    """A sheet of verdicts and notes, then one for each table, with every digit.

    With `others`, as for `html_report`, each response's sheets start with its number.
    """
    content, sheets = io.BytesIO(), dict[str, Table]()
    summary = [("Kronsep", f"Version {__version__}, seed {analysis.options.seed}.")]
    if whole := overview(analysis, others):
        summary += [(whole.title, text) for text in whole.texts]
        sheets |= {table.name: table for table in whole.tables}
    for i, one in enumerate([analysis, *(x for x in others if isinstance(x, Analysis))], 1):
        summary += [(f"Response {i}", one.names[one.raw.value_name].label)] if whole else []
        summary += [("Methods", paragraphs.methods(one)), ("Results", paragraphs.results(one))]
        for section in sections(one, wood):
            summary += [(section.title, text) for text in section.texts]
            sheets |= {f"{i} " * bool(whole) + table.name: table for table in section.tables}
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        bold, wrap = book.add_format({"bold": True}), book.add_format({"text_wrap": True})
        sheet = book.add_worksheet("summary")
        sheet.set_column(0, 0, 34, bold)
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
