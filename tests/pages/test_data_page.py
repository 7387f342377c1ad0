"""The Data page and the sidebar, without a browser."""

import datetime
import io
from pathlib import Path

import pandas as pd
import pytest

from dashboard import open_page
from kronsep_core.examples import load_example
from kronsep_core.paths import ASSETS
from kronsep_core.project.file import save_project
from table_steps import click, data, in_tab, labelled, upload

LAKES = pd.read_csv(ASSETS / "examples" / "swedish_lakes.csv")
DATED = "lake,date,y\n" + "".join(
    f"{lake},0{n}/01/2020,{i}.{n}5\n" for i, lake in enumerate("ABCDE") for n in (1, 2, 3)
)


@pytest.mark.parametrize(
    "tab",
    ["Table", "Filter", "Level order", "Missing cells", "Choices made", "Reading options"],
)
def test_opening_a_tab_changes_no_choice(tab):
    project = load_example("lakes")
    before = project.table.digest()
    assert data(in_tab(open_page("data", project=project), tab)).n_units == 17
    assert project.table.digest() == before


def test_rings_are_shown_and_stay_beside_an_uploaded_table():
    app = open_page("data", example="ct")
    assert "16 units (tree)" in app.success[0].value
    assert data(upload(app, LAKES)).unit_name == "lake"
    assert data(labelled(app.radio, "Analyse").set_value("rings").run()).unit_name == "tree"


def test_pasted_cells():
    app = open_page("data")
    app.text_area[0].set_value(LAKES.to_csv(sep="\t", index=False, decimal=","))
    assert data(click(app, "Read the pasted")).values[0, 0, 0] == 7.7


def test_a_file_that_does_not_open_leaves_the_work():
    app = upload(open_page("data", example="dental"), "a,b\n")
    assert "no rows of data" in app.error[0].value
    assert data(click(app, "Back to the open data")).unit_name == "Subject"


def test_the_question_on_dates():
    app = upload(open_page("data"), DATED)
    assert "Does the day or the month come first?" in app.warning[0].value
    assert data(click(app, "Month first")).within["date"] == (
        "2020-01-01",
        "2020-02-01",
        "2020-03-01",
    )
    labelled(in_tab(app, "Filter").date_input, "date to").set_value(datetime.date(2020, 2, 1))
    assert data(in_tab(app, "Filter")).sizes == (2,)


def test_the_question_on_commas():
    app = upload(open_page("data"), "tree\tN\tS\nA\t1,234\t980\nB\t987\t1,001\nC\t990\t995\n")
    assert "decimal comma" in app.warning[0].value
    assert data(click(app, "Thousands")).values[0].tolist() == [1234, 980]


def test_the_choice_of_sheet():
    with pd.ExcelWriter(book := io.BytesIO()) as writer:
        LAKES.to_excel(writer, sheet_name="all", index=False)
        LAKES.head(27).to_excel(writer, sheet_name="three", index=False)
    app = upload(open_page("data"), book.getvalue(), "lakes.xlsx")
    assert data(labelled(app.selectbox, "Sheet").set_value("three").run()).n_units == 3


def test_roles_filters_and_order():
    app = upload(open_page("data"), LAKES)
    assert data(labelled(app.multiselect, "Groups").set_value([]).run()).between == {}
    labelled(in_tab(app, "Filter").multiselect, "Levels of year").set_value(["1990", "2009"])
    assert data(in_tab(app, "Filter")).within["year"] == ("1990", "2009")
    labelled(in_tab(app, "Level order").multiselect, "year").set_value(["2009"])
    assert data(in_tab(app, "Level order")).within["year"] == ("2009", "1990")
    assert data(labelled(app.selectbox, "Unit").set_value("year").run()).sizes == (3, 17)


def test_an_offer_is_recorded_and_can_be_taken_back():
    app = upload(open_page("data"), LAKES.drop(0))
    assert "Keeps 144 of the 152 values" in " ".join(text.value for text in app.markdown)
    assert "Left out: lake L01." in data(click(app, "Drop incomplete units")).notes[0]
    click(in_tab(app, "Missing cells"), "Drop incomplete units", "Missing cells")
    assert "lake “L01” has no value" in app.warning[0].value


def test_a_damaged_project_leaves_the_work_and_a_sound_one_replaces_it():
    saved = save_project(load_example("lakes"))
    app = upload(open_page("data", example="dental"), saved[:-30], "a.kronsep", "sidebar")
    assert "damaged" in app.sidebar.error[0].value
    assert data(app).unit_name == "Subject"
    assert data(upload(app, saved, "a.kronsep", "sidebar")).unit_name == "lake"


@pytest.mark.parametrize(
    ("answer", "n_units", "within"),
    [("The labels start again", 12, ["height"]), ("The same units", 3, ["site", "height"])],
)
def test_trees_numbered_at_every_site_are_asked_about(answer, n_units, within):
    cells = pd.MultiIndex.from_product([list("ABCD"), [1, 2, 3], ["low", "top"]])
    table = cells.to_frame(name=["site", "tree", "height"]).assign(
        y=LAKES["temperature_c"].values[:24]
    )
    app = upload(open_page("data"), table)
    assert not app.success
    found = data(click(app, answer))
    assert (found.n_units, list(found.within)) == (n_units, within)


def test_a_filter_stays_when_its_column_stops_being_a_factor():
    app = in_tab(open_page("data", example="lakes"), "Filter")
    labelled(app.multiselect, "Levels of year").set_value(["2009"])
    assert "only one level" in in_tab(app, "Filter").warning[0].value
    labelled(app.multiselect, "Repeated").set_value(["depth_m"])
    assert data(in_tab(app, "Filter")).values.sum() == pytest.approx(
        LAKES.query("year == 2009")["temperature_c"].sum()
    )


def test_hundreds_of_response_columns_are_counted_and_can_be_chosen_again():
    table = pd.DataFrame({f"day_{k}": [k + 0.5, k + 1.25, k + 3.5] for k in range(320)})
    app = upload(open_page("data"), table)
    assert data(app).n_cells == 320
    click(app, "Response: 320 columns")
    labelled(app.multiselect, "Response").set_value(["day_1", "day_2"])
    assert data(app.run()).n_cells == 2


CASES = Path(__file__).parents[1] / "table" / "cases"


def case(name):
    files = [(path.name, path.read_bytes(), "text/plain") for path in sorted(CASES.glob(name))]
    return open_page("data").main.file_uploader[0].set_value(files).run()


@pytest.mark.parametrize(
    ("name", "clicks", "shape"),
    [
        ("03*", ["Each site has its own trees"], (18, 3)),
        ("05*", ["Round depth_m to the nearest 0.5"], (8, 4)),
        ("06*", ["Use half the limit"], (8, 3)),
        ("10*", ["Keep every value", "Drop just these levels"], (8, 10)),
        ("11*", ["Convert to ug/L"], (8, 3)),
        ("15*", ["Take “plot” as the unit"], (6, 3)),
        ("copied*", ["It is no copy"], (12, 3, 2)),
    ],
)
def test_the_tick_waits_for_the_remedy_which_can_be_taken_back(name, clicks, shape):
    app = case(name)
    for label in clicks:
        assert not app.success
        click(app, label)
    assert data(app).values.shape == shape
    assert not click(in_tab(app, "Choices made"), "Take back").success


def test_several_files_are_put_together():
    assert data(case("14*/*")).n_groups == 4


def test_a_covariate_is_offered_and_then_has_a_field():
    app = case("16*")
    assert "Covariates" not in [field.label for field in app.multiselect]
    assert list(data(click(app, "Adjust for dbh_cm")).covariates) == ["dbh_cm"]
    assert data(labelled(app.multiselect, "Covariates").set_value([]).run()).covariates == {}


def test_the_sidebar_switches_between_responses():
    app = click(case("13_several*"), "Analyse oxygen_mg_l and ph too")
    assert (
        data(labelled(app.sidebar.selectbox, "Response").set_value("ph").run()).value_name == "ph"
    )


def test_bins_are_previewed_before_they_are_applied():
    app = in_tab(case("04_row*"), "Round or bin")
    labelled(app.selectbox, "How").set_value("edges")
    labelled(in_tab(app, "Round or bin").text_input, "Edges").set_value("0, 5, 10")
    assert "lake (8) × depth (2)" in " ".join(c.value for c in in_tab(app, "Round or bin").caption)
    assert not app.success
    click(click(app, "Put depth into these bins"), "Average the replicates")
    assert data(app).within == {"depth": ("2.5", "7.5")}


STACKS = Path(__file__).parents[1] / "cases" / "stacks"


def stack(*patterns):
    paths = [path for pattern in patterns for path in sorted(STACKS.glob(pattern))]
    return [(path.name, path.read_bytes(), "text/plain") for path in paths]


def test_the_list_of_files_adds_replaces_and_removes_and_the_choices_stay():
    app = open_page("data").main.file_uploader[0].set_value(stack("trees/*")).run()
    app.session_state["project"].table.leave_out((), {"year": ["2001"]})
    labelled(in_tab(app, "Files").main.file_uploader, "Add to").set_value(stack("treatments.csv"))
    listed = in_tab(app, "Files").dataframe[0].value
    assert listed.iloc[-1].tolist()[:4] == ["treatments.csv", "Joined by tree", 8, 8]
    assert "“treatment” is taken for groups" in app.info[0].value
    labelled(app.main.file_uploader, "A file to take").set_value(stack("trees-with-codes/T03*")[0])
    assert "“T03” has exactly the values of tree “T01”" in in_tab(app, "Files").warning[0].value
    found = data(click(app, "Remove", "Files"))
    assert (found.units[0], found.sizes, found.n_groups) == ("T02", (3, 2), 2)
    labelled(app.selectbox, "Take it for").set_value("aside")
    assert data(in_tab(app, "Files")).units[0] == "T03"


def test_nd_is_asked_about_before_the_gaps():
    app = open_page("data").main.file_uploader[0].set_value(stack("lake_nd10.csv")).run()
    assert "“not detected” or “no data”" in app.warning[0].value
    labelled(app.number_input, "Detection limit").set_value(3.5)
    assert data(click(app, "Not detected")).values.mean() == pytest.approx(7.89, abs=0.005)


def test_one_series_can_be_chosen_and_leads_to_the_questions():
    one_lake = LAKES.query("lake == 'L01'")[["year", "depth_m", "temperature_c"]]
    app = upload(open_page("data"), one_lake)
    assert data(labelled(app.selectbox, "Unit").set_value("one series").run()).sizes == (3, 3)
    assert [link.proto.label for link in app.main.get("page_link")] == ["Next: Questions"]
