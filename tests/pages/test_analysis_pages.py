"""The pages from Normality to Report, without a browser."""

import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import kronsep_core
from dashboard import ROOT, open_page
from kronsep_core.analysis.analysis import Analysis
from kronsep_core.examples import load_example
from kronsep_core.project.file import load_project, save_project
from kronsep_core.project.state import Project
from kronsep_core.report.topics.separability.verdicts import statistic
from kronsep_core.table.work import TableWork
from simulated import normal_data, project_of

PAGES = ("normality", "separability", "anova", "trends", "report")


def with_gaps(data, missing):
    table = data.to_long().assign(age=lambda t: t["unit"].astype(int) ** 2 % 7)
    roles = {"within": list(data.within), "between": list(data.between), "covariates": ["age"]}
    work = TableWork.from_frame(
        table.drop(table.index[missing]),
        "t.csv",
        unit="unit",
        value="value",
        missing="keep",
        **roles,
    )
    return Project(table=work)


def quick(project):
    project.options.n_resamples = 19 if project.work.build().has_gaps else 99
    return project


def text(app):
    kinds = (app.success, app.warning, app.info, app.error, app.markdown, app.caption)
    return " ".join(element.value for kind in kinds for element in kind).replace("\\", "")


def widget(widgets, label):
    return next(w for w in widgets if w.label.replace("\\", "").startswith(label))


def in_models(app, tab):
    app.session_state["models"], app.session_state["models-tab"] = True, tab
    return app.run()


def test_a_page_without_data_says_what_is_missing():
    app = open_page("start")
    for page in PAGES:
        assert "There are no data to analyse yet" in text(app.switch_page(f"{page}.py").run()), page


def test_the_start_page_opens_an_example_and_imports_nothing_heavy():
    code = (
        "import sys; from dashboard import open_page; app = open_page('start'); "
        "assert not {'scipy', 'pandas'} & set(sys.modules); "
        "app.button(key='example-lakes').click().run(); assert '17 units' in app.success[0].value"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT / "tests").returncode == 0


def test_an_unknown_example_is_named():
    assert "no example “oak”" in text(open_page("start", "oak"))


def test_the_spruce_example_says_what_it_is():
    app = open_page("normality", "spruce")
    assert "results are not those of Manceur (2012)" in text(app)
    shown = text(app.switch_page("separability.py").run())
    assert "Λ = 68.2" in shown
    assert "with 11 trees the test has little power" in shown
    assert "reconstructed" in shown


def test_one_factor_has_nothing_to_separate():
    assert "nothing to separate" in text(open_page("separability", "dental"))


def test_a_transformation_holds_on_later_pages():
    app = open_page("normality", project=quick(load_example("lakes")))
    widget(app.radio, "Transform").set_value("log").run()
    assert "geometric means" in text(app.switch_page("anova.py").run())
    assert widget(app.switch_page("normality.py").run().radio, "Transform").value == "log"


def test_a_transformation_that_does_not_suit_can_be_taken_back():
    data = normal_data((2, 2), 9)
    data.values[0, 0, 0] = -1
    app = open_page("normality", project=quick(project_of(data)))
    assert "needs positive values" in text(widget(app.radio, "Transform").set_value("log").run())
    assert "needs positive values" in text(app.switch_page("anova.py").run())
    app.switch_page("normality.py").run()
    assert "needs positive" not in text(widget(app.radio, "Transform").set_value("none").run())


def test_pooled_errors_come_with_their_warning():
    app = open_page("anova", project=quick(load_example("spruce")))
    assert "no clear direction × height interaction (p = 0.140)" in text(app)
    widget(app.toggle, "Pooled").set_value(True).run()
    assert "p = 0.032)" in text(app)
    assert "reject true hypotheses too often" in text(app)


def test_a_model_is_tested_saved_and_reported():
    app = in_models(open_page("separability", project=quick(load_example("lakes"))), "Test a model")
    widget(app.selectbox, "Start from").set_value("Does the correlation fade steadily along year?")
    assert "“depth ⊗ year [AR(1)]” is" in text(in_models(app, "Test a model"))
    [w for w in app.selectbox if w.label == "Structure for year"][1].set_value("cs")
    assert "not nested" in text(in_models(app, "Test a model"))
    [w for w in app.selectbox if w.label == "Structure for year"][1].set_value("unstructured")
    in_models(app, "Test a model").switch_page("trends.py").run()
    widget(app.selectbox, "Along depth").set_value(2).run()
    report = text(app.switch_page("report.py").run())
    assert "The model “depth ⊗ year [AR(1)]” was" in report
    assert "degree 2 in depth and degree 1 in year" in report
    reopened = load_project(save_project(app.session_state["project"]))
    assert text(open_page("report", project=reopened)) == report


def test_the_extended_model_has_a_degree_for_each_group():
    app = open_page("trends", project=quick(load_example("dental")))
    widget(app.toggle, "A degree for each group").set_value(True).run()
    widget(app.selectbox, "Along age, for Male").set_value(2).run()
    boys = re.search(r"Male:\S* distance = (\S+) − (\S+) · age \+ (\S+) · age²", text(app))
    assert list(map(float, boys.groups())) == pytest.approx([22.042, 0.3145, 0.05013], rel=2e-4)


def test_a_verdict_loses_its_tick_when_a_check_of_its_assumptions_fails():
    data = normal_data((2, 2), 40)
    assert open_page("anova", project=quick(project_of(data))).success
    skewed = replace(data, values=np.exp(data.values - 20))
    app = open_page("anova", project=quick(project_of(skewed)))
    assert "depart from normality" in app.warning[-1].value
    assert not app.success
    assert not app.run().success


def test_nothing_unchanged_is_recomputed_and_changed_data_are(monkeypatch):
    calls = []
    for name in ("normality_test", "separability_test", "rm_anova"):
        real = getattr(kronsep_core, name)

        def counted(*arguments, real=real, **keywords):
            calls.append(real.__name__)
            return real(*arguments, **keywords)

        monkeypatch.setattr(kronsep_core, name, counted, raising=False)
    project = quick(project_of(normal_data((3, 2), 12)))
    app = open_page("anova", project=project)
    before = text(app)
    for page in (*PAGES, "anova"):
        app.switch_page(f"{page}.py").run()
    assert sorted(calls) == ["normality_test", "rm_anova", "separability_test", "separability_test"]
    data = normal_data((3, 2), 12)
    data.values[5, 1, 1] += 9
    project.table = project_of(data).table
    assert text(app.run()) != before
    assert len(calls) == 7


def test_one_click_applies_the_transformation_that_helps():
    data = normal_data((2, 2), 40)
    project = quick(project_of(replace(data, values=np.exp(data.values - 20))))
    app = open_page("normality", project=project)
    assert "departs from normality" in text(app)
    assert "You may treat log(value)" in text(widget(app.button, "Use the logarithm").click().run())


def test_one_click_leaves_out_an_outlier_and_the_report_says_so():
    data = normal_data((2,), 30)
    data.values[6, 0] -= 40
    app = open_page("normality", project=quick(project_of(data)))
    assert "You may treat value" in text(widget(app.button, "Leave out 7").click().run())
    assert re.search("Left out.* 7", text(app.switch_page("report.py").run()))


def test_one_click_drops_the_levels_that_too_few_units_have():
    app = open_page("anova", project=quick(with_gaps(normal_data((4,), 12), slice(8, None, 4))))
    assert not app.success
    shown = text(widget(app.button, "Leave out a 1").click().run())
    assert "Data: 12 units" in shown
    assert app.success
    assert app.session_state["project"].work.build().within == {"a": ("2", "3", "4")}


def test_a_first_answer_is_replaced_by_the_full_one():
    project = project_of(data := normal_data((15, 2, 2), 18))
    project.options.n_resamples = 499
    draft = Analysis(data, project.options, draft=True)
    assert (draft.separability().n_resamples, len(draft.pending)) == (199, 1)
    shown = text(open_page("separability", project=project))
    assert statistic(Analysis(data, project.options).separability()) in shown
    assert "first answer" not in shown


def test_each_response_keeps_its_transformation_and_the_report_covers_all():
    table = normal_data((3,), 12).to_long().assign(width_mm=lambda t: t["value"] ** 2 % 5 + 1)
    project = quick(project_of(normal_data((3,), 12)))
    project.table = TableWork.from_frame(table, "t.csv", unit="unit", within=["a"], value="value")
    project.table.roles.values, project.table.roles.separate = ["value", "width_mm"], True
    app = open_page("normality", project=project)
    widget(app.radio, "Transform").set_value("log").run()
    first = project.table
    project.table = first.with_response("width_mm")
    assert widget(app.run().radio, "Transform").value == "none"
    widget(app.switch_page("report.py").run().toggle, "Cover all 2").set_value(True).run()
    assert list(app.dataframe[0].value) == ["Test", "Width (mm), p", "log(value), p"]
    project.table = first
    assert widget(app.switch_page("normality.py").run().radio, "Transform").value == "log"
