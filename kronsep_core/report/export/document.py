"""The report as one HTML file that needs no network."""

from __future__ import annotations

import plotly.io
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from kronsep_core import __version__
from kronsep_core.paths import ASSETS
from kronsep_core.report.export import paragraphs
from kronsep_core.report.export.contents import Contents
from kronsep_core.report.export.sections import Figure, overview, questions, walk
from kronsep_core.report.topics import assumptions
from kronsep_core.text import listing

_MOST_ROWS, _MOST_COLUMNS = 70, 14


def html_report(contents: Contents) -> str:
    """Every section with its figures, and the paragraphs. Long tables are left to the workbook."""
    analyses = [response.analysis for response in contents.responses]
    responses = [
        {
            "label": response.label,
            "doubts": [assumptions.doubts(analysis), *(d.text for d in analysis.raw.doubts)],
            "questions": questions(response),
            "methods": paragraphs.methods(response.analysis, response.answers),
            "results": paragraphs.results(response.analysis, response.answers),
            "sections": walk(response),
        }
        for response, analysis in zip(contents.responses, analyses, strict=True)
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
        seed=contents.seed,
        overview=overview(contents),
        responses=responses,
        references=paragraphs.references(*contents.responses),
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
