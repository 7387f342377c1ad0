"""The Lab without a browser."""

import ast
import json
import re

import pandas as pd
import pytest
from streamlit.testing.v1 import AppTest

from dashboard import ROOT
from kronsep_core.project.options import Options
from kronsep_core.project.state import Project
from kronsep_core.report.lab.printed import GROWTH
from kronsep_core.studies.anova import AnovaStudy
from kronsep_core.studies.budget import share_of_budget
from kronsep_core.studies.growth import GrowthStudy
from kronsep_core.table.work import TableWork


def lesson(name, choices=(), project=None, **link):
    """The lesson, opened by its link with `choices` made beforehand."""
    app = AppTest.from_file(ROOT / "pages" / "router.py", default_timeout=120)
    app.switch_page("lab.py").query_params.update(lesson=name, **link)
    for key, value in dict(choices).items():
        app.session_state[f"lab-{key}"] = value
    if project:
        app.session_state["project"] = project
    assert not app.run().exception
    return app


def change(app, kind, label, value):
    widget = next(w for w in getattr(app, kind) if w.label == label)
    assert not widget.set_value(value).run().exception
    return app


def answer(app):
    assert not app.error
    return app.info[-1].value


def test_the_product_and_the_parameters_follow_the_sliders():
    app = change(lesson("separability"), "slider", "Number of heights", 5)
    assert "210 numbers to estimate and needs 21 trees" in answer(app)
    assert "has 24 and needs 3" in answer(app)


def test_an_unknown_lesson_is_named_and_the_first_opens():
    app = lesson("nonsense")
    assert "no lesson “nonsense”" in app.warning[0].value
    assert "A separable one" in answer(app)


def test_a_design_that_no_paper_printed_has_no_printed_columns():
    app = change(lesson("chi-square", {"null-runs-inf": 200}), "number_input", "Groups", 2)
    assert "With 12 units" in answer(app)
    assert not any("rinted" in name for table in app.dataframe for name in table.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [("3", "not a design"), ("2 x 1", "not a design"), ("a×b", "not a design"), ("99x99", "1,000")],
)
def test_a_bad_design_is_refused(text, message):
    assert message in lesson("chi-square", {"null-sizes": text}).warning[0].value


def percentages(text):
    return [float(x) for x in re.findall(r"([\d.]+)%", text)]


def test_heavy_tails_show_the_failure_and_the_sign_test():
    link = {"lab-null-sizes": "2x2", "lab-null-tails": "Very heavy", "lab-tails-runs-inf": "200"}
    app = lesson("chi-square", **link)
    assert "and 7 units" in answer(app)  # the fewest for 2 × 2, and two more
    table = app.dataframe[0].value.set_index("Units").loc["60"].str.split().str[0].astype(float)
    assert table["Monte Carlo (%)"] > 40 > 10 > table["Sign (%)"] >= table["Both (%)"]
    assert "The sign test gives" in answer(app)


def test_unequal_groups_show_the_failure_and_the_welch_type_test():
    app = lesson("anova", {"anova-groups": "Small group varies more", "anova-runs-inf": 2000})
    assert "groups of 6 and 18 trees" in answer(app)
    least, _, _, low, high = percentages(answer(app))
    assert least > 12 > 7.5 > high > low > 3


def test_sizes_without_an_estimate_are_marked():
    choices = {"decomposition-sizes": "5x3", "decomposition-runs-inf": 200}
    app = lesson("estimates", choices, part="decomposition")
    assert app.dataframe[0].value["Estimate"].tolist()[:3] == ["none", "none", "unique"]
    shapes = json.loads(app.get("plotly_chart")[0].proto.spec)["layout"]["shapes"]
    assert [(s["name"], s["x0"] + 0.5) for s in shapes] == [("No estimate", k) for k in (2, 3)]


def test_the_growth_study_is_offered_only_within_the_budget():
    app = lesson("estimates", {"scenario": GROWTH})
    table, most = app.dataframe[0].value, app.selectbox[1].options[-1]
    assert table["Curves' dispersion, printed"][0] == "0.1552"
    studies = [GrowthStudy.published(int(k.replace(",", ""))) for k in table["Units"]]
    assert share_of_budget(studies, int(most.replace(",", ""))) < 1


def test_a_request_past_the_budget_gets_its_python_at_once():
    app = lesson("estimates", {"accuracy-runs-inf": 1_000_000})
    assert "run this in Python" in app.warning[0].value
    assert "ks.estimator_study(factors, n_units=500, **runs)" in app.code[0].value
    assert "n_runs=1000000" in ast.unparse(ast.parse(app.code[0].value))
    assert not app.get("plotly_chart")


def test_a_request_just_past_the_budget_is_called_a_little_more():
    warning = lesson("chi-square", {"null-runs-inf": 1_000_000}).warning[0].value
    assert "That is a little more than the Lab takes on at once" in warning


def test_a_rough_picture_comes_first_and_nothing_is_computed_twice(monkeypatch):
    run, seen = AnovaStudy.run, []
    monkeypatch.setattr(AnovaStudy, "run", lambda s, runs: seen.append(runs.n) or run(s, runs))
    choices = {"anova-units": 70, "seed": 5}
    first = answer(lesson("anova", choices))
    assert answer(lesson("anova", choices)) == first
    assert seen == [1250, 10_000]


def test_what_comes_from_a_user_s_data_is_not_shared(monkeypatch):
    run, seen = AnovaStudy.run, []
    monkeypatch.setattr(AnovaStudy, "run", lambda s, runs: seen.append(runs.n) or run(s, runs))
    choices = {"source": "My data", "plan-runs-inf": 200}
    app = lesson("planner", choices, example="lakes")
    once = len(seen)
    assert re.search(r"lakes \(\d+ in each group\)", answer(app.run()))
    assert len(seen) == once
    lesson("planner", choices, example="lakes")
    assert len(seen) == 2 * once


def test_half_the_difference_takes_about_four_times_the_trees():
    app = lesson("planner")
    before = int(re.search(r"about (\d+) trees", answer(app))[1])
    app = change(app, "number_input", "Difference", 7.5)
    assert int(re.search(r"about (\d+) trees", answer(app))[1]) / before == pytest.approx(
        4, abs=0.4
    )


def test_one_factor_has_nothing_to_separate():
    app = lesson("planner", {"source": "My data"}, example="dental", part="test")
    assert "this design has one" in answer(app)


def test_gottfridsson_s_alternatives_are_offered_with_their_kappa():
    app = lesson("planner", {"departures": ["0.7 ^ √lag"], "plan-runs-inf": 200}, part="test")
    assert "departure of κ = 0.14" in answer(app)


def test_typed_names_stay_text():
    app = lesson("planner", {"name-0": "![x](http://a.invalid/b)", "plan-runs-inf": 200})
    assert "!\\[x\\]" in answer(app)


def test_a_sheet_past_the_limit_is_refused():
    app = lesson("planner", {"sheet-units-2": 100_000}, part="sheets")
    assert "1,200,000 rows" in app.warning[0].value


def test_after_a_logarithm_the_plan_is_on_that_scale_and_in_percent():
    table = pd.read_csv(ROOT / "tests" / "cases" / "answers" / "skew.csv")
    roles = {"within": ["depth_m", "year"], "between": ["treatment"], "value": "chlorophyll_ug_l"}
    work = TableWork.from_frame(table, "skew.csv", unit="lake", missing="keep", **roles)
    project = Project(table=work, options=Options(transformation="log"))
    app = lesson("planner", {"source": "My data", "plan-runs-inf": 200}, project)
    captions = " ".join(caption.value for caption in app.caption).replace("\\", "")
    sd = re.search(r"is about ([\d.]+) on the logarithmic scale", captions)
    assert float(sd[1]) == pytest.approx(0.7, abs=0.1)
    assert re.search(r"to detect a difference of 4\d% in", answer(app).replace("\\", ""))


def test_a_link_sets_up_a_block_trial():
    link = {"lab-groups": "3", "lab-blocks": "true", "lab-share": "60", "lab-plan-runs-inf": "200"}
    found = re.search(r"(\d+) blocks of 3 \((\d+) trees\)", answer(lesson("planner", **link)))
    assert int(found[2]) == 3 * int(found[1])
