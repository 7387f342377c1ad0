"""Every page and tab on the examples, on awkward designs, and on every kind of factor."""

import itertools
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import streamlit as st

from dashboard import open_page
from kronsep_core.examples import EXAMPLES, load_example
from kronsep_core.project.options import Options
from kronsep_core.project.state import Project
from kronsep_core.table.work import TableWork
from simulated import hostile_data, normal_data, project_of

FACTORS = {
    "year": [2001, 2002, 2003, 2004, 2006],
    "tissue": ["bark", "sapwood", "heartwood"],
    "date": ["2020-04-01", "2020-05-15", "2020-07-01"],
    "direction": ["N", "E", "S", "W"],
    "month": ["Jan", "Apr", "Jul", "Oct"],
    "depth": ["0.5 m", "2 m", "10 m"],
}
FEATURES = ("gaps", "groups", "covariate", "blocks")
# Each kind of factor gets one row and its opposite, so it meets each feature with and without.
# Over the rows, every two features also meet in all four ways.
ROWS = [(1, 1, 1, 1), (1, 1, 0, 0), (1, 0, 1, 0), (1, 0, 0, 1), (1, 1, 1, 0), (1, 1, 0, 1)]
DESIGNS = [
    (factor, [name for name, bit in zip(FEATURES, row, strict=True) if bit == wanted])
    for (factor, row), wanted in itertools.product(zip(FACTORS, ROWS, strict=True), (1, 0))
]
ANSWERING = ("normality", "anova", "trends")
PAGES = ("data", "normality", "separability", "anova", "trends", "questions", "report")
ANALYSES = ("normality", "separability", "anova", "trends", "report")
AWKWARD = {
    "many rings": lambda: normal_data((30, 2), 6),
    "too few units": lambda: normal_data((5, 3), 3),
    "four factors": lambda: normal_data((2, 2, 2, 2), 8, groups=2),
    "hostile labels": hostile_data,
}


class OpenTab(nullcontext):
    open = True


@pytest.fixture
def open_tabs(monkeypatch):
    """Every tab is open, so that one run of a page draws them all."""
    monkeypatch.setattr(st, "tabs", lambda titles, **_: [OpenTab() for _ in titles])


def visit(app, page):
    app.switch_page(f"{page}.py").run()
    assert not app.exception, (page, app.exception[0].stack_trace)
    assert not app.error, page


def project_with(factor, features):
    levels, random = FACTORS[factor], np.random.default_rng(0)
    within = {factor: levels} | ({} if "gaps" in features else {"side": ["inner", "outer"]})
    cells = pd.MultiIndex.from_product([range(16), *within.values()], names=["tree", *within])
    table = cells.to_frame(index=False)
    tree, place = table["tree"], table[factor].map(levels.index)
    roles = {"unit": "tree", "within": list(within), "value": "width_mm", "missing": "keep"}
    table["width_mm"] = 20 + 2 * np.sin(place) + random.normal(size=16)[tree]
    table["width_mm"] += random.normal(size=len(table))
    if "groups" in features:
        table["treatment"], roles["between"] = (
            np.where(tree % 2, "thinned", "control"),
            ["treatment"],
        )
        table["width_mm"] += tree % 2 * place
    if "covariate" in features:
        table["age"], roles["covariates"] = random.integers(30, 60, 16)[tree], ["age"]
    if "blocks" in features:
        table["block"], roles["blocks"] = np.where(tree < 8, "B1", "B2"), ["block"]
    if "gaps" in features:
        table = table.drop([1, 17])
    work = TableWork.from_frame(table, "trees.csv", **roles)
    return Project(table=work, options=Options(n_resamples=19))


def test_the_designs_cover_every_pair_of_choices():
    for first, second in itertools.combinations(FEATURES, 2):
        assert len({(first in features, second in features) for _, features in DESIGNS}) == 4


@pytest.mark.parametrize(
    ("factor", "features"), DESIGNS, ids=["-".join([f, *features]) for f, features in DESIGNS]
)
def test_every_page_opens_and_answers(factor, features):
    app = open_page("start", project=project_with(factor, features))
    # Rings and the Lab open on their own inputs, so one design for each kind of factor will do.
    for page in (*PAGES, "rings", "lab") if "gaps" in features else PAGES:
        visit(app, page)
        verdicts = [box.value for box in (*app.success, *app.warning) if "warning" not in box.icon]
        if page == "trends" and factor == "tissue":
            assert "A curve needs" in app.info[0].value
        elif page in ANSWERING:
            assert "idth" in verdicts[0] or "too few" in verdicts[0] or "curves" in verdicts[0], (
                page
            )
            assert "nan" not in " ".join(verdicts).split()
        if page == "anova":
            assert ("blocks were allowed for" in verdicts[0]) == ("blocks" in features)
            assert ("Adjusted to age" in verdicts[0]) == ("covariate" in features)
        if page == "trends" and factor == "year":
            assert [header.value for header in app.subheader] == ["Curves of these years"]


@pytest.mark.usefixtures("open_tabs")
@pytest.mark.parametrize("name", [*EXAMPLES, *AWKWARD, "gaps and a covariate"])
def test_every_tab_of_every_analysis_draws(name):
    if name in EXAMPLES:
        project = load_example(name)
    elif name in AWKWARD:
        project = project_of(AWKWARD[name]())
    else:
        project = project_with("date", ["gaps", "groups", "covariate"])
    project.options.n_resamples = 19 if project.work.build().has_gaps else 99
    app = open_page("start", project=project)
    for page in ANALYSES:
        app.session_state["models"] = True  # the expander of other covariance models
        visit(app, page)
        assert app.success or app.warning
        if page == "anova":
            assert any(caption.value.startswith("Differences in") for caption in app.caption)
