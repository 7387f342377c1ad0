import html
import io
import json
import re
import runpy
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kronsep_core as ks
from dashboard import ROOT
from kronsep_core.analysis.analysis import Analysis
from kronsep_core.examples import load_example
from kronsep_core.project.file import load_project, save_project
from kronsep_core.project.options import Options
from kronsep_core.report.export import paragraphs
from kronsep_core.report.export.contents import Contents, Response
from kronsep_core.report.export.document import html_report
from kronsep_core.report.export.script import python_script
from kronsep_core.report.export.sections import walk
from kronsep_core.report.export.summary import json_summary
from kronsep_core.report.export.workbook import workbook
from kronsep_core.report.parts.references import REFERENCES
from kronsep_core.report.topics.trends.tables import written
from simulated import hostile_data, normal_data


def everything(data):
    """An analysis with a choice made on each page."""
    first = next(iter(data.within))
    options = Options(seed=4, n_resamples=199, transformation="boxcox", penalty=3.0)
    options.model, options.against = [((first,), "ar1")], []
    options.trend, options.trend_model = "polynomial", [((first,), "cs")]
    return Analysis(data, options)


@pytest.fixture(scope="module")
def lakes():
    return everything(ks.example_data("lakes"))


@pytest.fixture(scope="module")
def hostile():
    return everything(hostile_data())


@pytest.fixture(scope="module")
def field():
    """Gaps, unequal groups and a covariate together."""
    data = normal_data((3, 2), 20, groups=2)
    data.values.flat[::11] = np.nan
    analysis = everything(replace(data, covariates={"dbh_cm": np.sqrt(np.arange(20.0) * 7 % 20)}))
    analysis.options.n_resamples, analysis.options.transformation = 19, "log"
    return analysis


def test_gaps_and_covariates_reach_every_file(field):
    text = html.unescape(html_report(Contents.of(field)).split("<script>")[0])
    for expected in ("11 of 120 values are missing", "Dempster AP", "adjusted for DBH", "Trends"):
        assert expected in text
    assert not re.search(r"\bnan\b", text)
    assert {"slopes", "sizes"} <= set(
        openpyxl.load_workbook(io.BytesIO(workbook(Contents.of(field)))).sheetnames
    )
    summary = json.loads(json_summary(Contents.of(field)))
    assert (summary["correction"], summary["design"]["n_missing"]) == ("welch", 11)
    assert "dbh_cm" in [row["effect"] for row in summary["anova"]]


def test_the_html_file_has_every_part(lakes):
    text = html.unescape(html_report(Contents.of(lakes)).split("<script>")[0])
    for expected in (
        f"Kronsep {ks.__version__}, seed 4",
        paragraphs.methods(lakes),
        paragraphs.results(lakes),
        "Manceur MA (2012)",
        "Potthoff RF",
        "SLU monitoring",
        "Box-Cox transformed",
        *written(lakes).values(),
        *(table.title for section in walk(Response(lakes)) for table in section.tables),
    ):
        assert expected in text
    assert text.count("<figure>") == 9
    assert not re.search(r"<(script|link|img)[^>]* (src|href)=", text)


def test_the_report_of_rings_says_that_they_are_simulated():
    project = load_example("ct")
    analysis = Analysis(project.work.build(), Options(n_resamples=99))
    text = html_report(Contents.of(analysis, wood=project.wood))
    assert "<h2>Rings</h2>" in text
    assert "The CT profiles are simulated" in text
    assert "Lindgren LO (1991)" in text


def test_the_results_paragraph_gives_the_thesis_figures():
    analysis = Analysis(ks.example_data("spruce"))
    assert "reconstructed from the published mean" in paragraphs.methods(analysis)
    text = paragraphs.results(analysis)
    assert "Separability was not rejected (Λ = 68.2" in text
    assert "direction × height (F(1, 10) = 2.58, p = 0.140)" in text


def test_labels_stay_text_in_the_html_file(hostile):
    text = html_report(Contents.of(hostile)).split("<script>")[0]
    assert "&lt;img src=" in text
    assert not re.search("<img|<a |<b>", text)
    for figure in re.findall('"application/json">(.*?)</script>', text):
        assert not re.search("<img|<a |<b>", json.dumps(json.loads(figure)))


def test_the_workbook_has_all_digits_and_no_formula(hostile):
    book = openpyxl.load_workbook(io.BytesIO(workbook(Contents.of(hostile))))
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert "=1+1" in [cell.value for cell in cells]
    assert not [cell for cell in cells if cell.data_type == "f" or cell.hyperlink]
    assert len(book.sheetnames) == 1 + sum(len(s.tables) for s in walk(Response(hostile)))
    header, *rows = book["anova"].iter_rows(min_row=3, values_only=True)
    np.testing.assert_allclose(
        [row[header.index("F")] for row in rows], hostile.anova().table["welch_F"], rtol=1e-14
    )


@pytest.mark.parametrize("name", ["lakes", "hostile", "spruce", "field"])
def test_the_script_gives_the_same_numbers(request, name, tmp_path, capsys):
    spruce = name == "spruce"
    analysis = everything(ks.example_data(name)) if spruce else request.getfixturevalue(name)
    (script := tmp_path / "analysis.py").write_text(python_script(Contents.of(analysis)), "utf-8")
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    tables = [analysis.normality().table, analysis.anova().table, analysis.trend().coefficients]
    tables += [analysis.slices(), analysis.groupings()] if spruce else [analysis.trend().tests]
    for table in tables:
        assert table.to_string() in printed
    for test in (analysis.separability(), analysis.model_test()):
        assert f"{test.statistic}\n{test.df}\n{test.pvalue}\n{test.modified_statistic}" in printed
    assert spruce or str(analysis.equal_covariance()) in printed


def test_references_follow_what_was_done_and_not_the_labels():
    data = normal_data((2, 2), 20, groups=2)
    data = replace(data, between={"g": ("Kleinbach", "Lindgren's (1991)")})
    analysis = Analysis(data, Options(n_resamples=19))
    assert "Kleinbach" in paragraphs.methods(analysis)
    cited = {text.split()[0] for text in paragraphs.references(Response(analysis))}
    assert cited == {"Brunner", "Henze", "Holm", "Manceur", "Mardia", "Royston"}
    reopened = load_project(save_project(load_example("lakes"))).work.build()
    assert REFERENCES["klein2021"] in paragraphs.references(
        Response(Analysis(reopened, analysis.options))
    )


def test_the_docs_list_the_same_references():
    listed = " ".join((ROOT / "docs" / "reference" / "papers.md").read_text("utf-8").split()).split(
        " - "
    )[1:]
    assert listed == sorted(REFERENCES.values())


def test_digits_follow_the_width_of_the_interval():
    data = normal_data((2,), 12)
    data = replace(data, values=999.7 + (data.values - 20 + [0, 3]) / 100)
    analysis = Analysis(data, Options(n_resamples=19))
    mean, _, _, lower, upper = analysis.anova().marginal_means("a").iloc[0]
    assert f"{mean:.3f} ({lower:.3f} to {upper:.3f})" in paragraphs.results(analysis)


def test_the_json_keeps_the_columns_names():
    options = Options(n_resamples=19, names={"depth_m": ("Drop", "ft")}, trend="polynomial")
    summary = json.loads(json_summary(Contents.of(Analysis(ks.example_data("lakes"), options))))
    assert "with drop, from 14.89 °C at 0.5 ft" in summary["verdicts"]["Analysis of variance"]
    assert summary["anova"][1]["effect"] in summary["design"]["within"]
    assert summary["trend"]["equations"]["north"].startswith("temperature_c = ")
    assert summary["correction"] == "welch"
    assert {"welch_p", "welch_eps"} <= set(summary["anova"][0])
    assert 0 < summary["separability"]["robust_pvalue"] <= 1


@settings(max_examples=12)
@given(
    st.lists(st.integers(2, 4), min_size=1, max_size=3).map(tuple),
    st.integers(2, 9),
    st.integers(1, 3),
    st.sampled_from(["none", "constant cell", "copied level", "coarse", "gap", "covariate"]),
)
def test_any_small_design_gives_a_whole_report(sizes, n_units, groups, flaw):
    data = normal_data(sizes, n_units + groups, groups=groups)
    if flaw == "constant cell":
        data.values.reshape(data.n_units, -1)[:, 0] = 4
    elif flaw == "copied level":
        data.values[:, 1] = data.values[:, 0]
    elif flaw == "gap":
        data.values.flat[1] = np.nan
        data = replace(data)
    elif flaw == "covariate":
        data = replace(data, covariates={"x": np.cos(np.arange(data.n_units))})
    elif flaw == "coarse":
        data = replace(data, values=(data.values > 20) * 1.0)
    analysis = Analysis(data, Options(n_resamples=19, trend="polynomial"))
    for section in walk(Response(analysis)):
        assert section.verdict or section.notes or section.tables
        assert all(figure.draw().data for figure in section.figures)
        assert all(len(table.readable()) for table in section.tables)
    assert "nan" not in re.findall(
        r"\w+", paragraphs.methods(analysis) + paragraphs.results(analysis)
    )
    assert json.loads(json_summary(Contents.of(analysis)))["design"]["n_units"] == data.n_units


def test_pooled_errors_without_a_separable_fit_still_give_a_verdict():
    analysis = Analysis(normal_data((8, 2), 3), Options(pooled=True, n_resamples=9))
    assert analysis.anova().tests["p"].notna().all()
    assert "liberal" in paragraphs.methods(analysis)
