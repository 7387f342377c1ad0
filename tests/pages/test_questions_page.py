"""The Questions page, without a browser."""

from dashboard import open_page
from kronsep_core.examples import load_example
from kronsep_core.project.questions import ComparisonQuestion, DriverQuestion, Questions
from kronsep_core.table.drivers import Season


def labelled(widgets, label, nth=0):
    return [widget for widget in widgets if widget.label == label][nth]


def stand(questions=None):
    project = load_example("stand")
    project.questions = questions or Questions()
    return project


def test_a_comparison_is_asked_changed_and_removed():
    project = stand()
    app = open_page("questions", project=project)
    labelled(app.button, "Compare my levels").click().run()
    assert "ring width in 2019 compare with that in 1990" in app.markdown[0].value
    labelled(app.selectbox, "Compare").select("2010").run()
    labelled(app.selectbox, "to", 1).select("2009").run()
    labelled(app.selectbox, "Control group").select("unthinned").run()
    labelled(app.toggle, "As a ratio").set_value(True).run()
    assert "From 1990–2009 to 2010–2019, ring width for thinned rose by a" in app.success[0].value
    (saved,) = project.questions.asked
    assert (len(saved.levels), len(saved.against), saved.ratio) == (10, 20, True)
    labelled(app.button, "Remove").click().run()
    assert (project.questions.asked, len(app.exception)) == ([], 0)


def test_drivers_are_uploaded_asked_about_and_given_a_season():
    climate = load_example("stand").questions.driver_files[0].source.content.decode().splitlines()
    climate[100] = climate[100].rpartition(",")[0] + ",-88"
    project = stand(Questions(drivers=[DriverQuestion("year", first_month=6, last_month=7)]))
    app = open_page("questions", project=project)
    files = [
        ("a.csv", "\n".join(climate).encode(), "text/csv"),
        ("b.csv", b"x,y\nA,1\n", "text/csv"),
    ]
    app.main.file_uploader[0].set_value(files).run()
    assert "b.csv has no column of years or dates" in app.error[0].value
    assert not app.success
    labelled(app.button, "Treat them as missing").click().run()
    labelled(app.button, "Name a season").click().run()
    labelled(app.selectbox, "from").select(9).run()
    assert project.questions.drivers[0].seasons == [Season("rain (mm)", 9, 9)]
    assert "has no clear link with rain in September" in app.success[0].value


def test_a_question_that_no_longer_fits_is_shown_with_the_cause_and_left_as_it_is():
    question = ComparisonQuestion("year", ["2030"], ["1990"], "felled", {"height": ["top"]})
    before = repr(question)
    app = open_page("questions", project=stand(Questions([question])))
    assert "These data have no year 2030" in app.warning[0].value
    assert (repr(question), len(app.success), len(app.exception)) == (before, 0, 0)


def test_what_the_data_cannot_answer_has_a_reason_in_place_of_a_button():
    app = open_page("questions", example="lakes")
    assert [button.label for button in app.main.button] == ["Compare my levels"]
    assert any("“year” has 3 levels" in caption.value for caption in app.caption)
