"""The report as one HTML file that needs no network."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import plotly.io
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from kronsep_core import __version__
from kronsep_core.analysis.analysis import Analysis
from kronsep_core.paths import ASSETS
from kronsep_core.report.export import paragraphs
from kronsep_core.report.export.sections import Figure, overview, sections
from kronsep_core.report.topics import assumptions
from kronsep_core.text import listing

if TYPE_CHECKING:
    from kronsep_core.wood.workspace.work import WoodWork

_MOST_ROWS, _MOST_COLUMNS = 70, 14


def html_report(
    analysis: Analysis, wood: WoodWork | None = None, others: Sequence[Analysis | str] = ()
) -> str:
    """Every section with its figures, and the paragraphs. Long tables are left to the workbook.

    `others` has the analyses of more responses, or for each that has none the reason.
    """
    analyses = [analysis, *(other for other in others if isinstance(other, Analysis))]
    responses = [
        {
            "name": one.names[one.raw.value_name],
            "doubts": [assumptions.doubts(one), *(doubt.text for doubt in one.raw.doubts)],
            "methods": paragraphs.methods(one),
            "results": paragraphs.results(one),
            "sections": sections(one, wood),
        }
        for one in analyses
    ]
    environment = Environment(
        loader=FileSystemLoader(ASSETS),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    return environment.get_template("report.html").render(
        value=listing(one.names[one.raw.value_name].noun for one in analyses),
        version=__version__,
        seed=analysis.options.seed,
        overview=overview(analysis, others),
        responses=responses,
        references=paragraphs.references(*analyses),
        most_rows=_MOST_ROWS,
        most_columns=_MOST_COLUMNS,
        chart=_chart,
        plotly=get_plotlyjs(),
    )


def _chart(figure: Figure) -> str:
    """The figure as JSON, in a theme that prints."""
    content = figure.draw().to_plotly_json()
    content["layout"]["template"] = plotly.io.templates["plotly_white"].to_plotly_json()
    return plotly.io.json.to_json_plotly(content)
