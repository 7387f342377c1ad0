"""Saved questions and their answers: the numbers, the sentences and the refusals."""

import io
import re
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest

import kronsep_core as ks
from dashboard import ROOT
from kronsep_core.analysis.question_offers import offers
from kronsep_core.analysis.question_series import time_columns
from kronsep_core.analysis.questions import Inquiry
from kronsep_core.examples import load_example
from kronsep_core.project.file import load_project, save_project
from kronsep_core.project.questions import (
    ComparisonQuestion,
    DriverQuestion,
    Questions,
    RelationQuestion,
    TimeQuestion,
)
from kronsep_core.project.state import Project
from kronsep_core.report.questions.answers import answer, answers
from kronsep_core.table.drivers import DriverFile, Season
from kronsep_core.table.work import TableWork, UploadedFile

STATIONS = pd.read_csv(ROOT / "tests" / "cases" / "questions" / "stations.csv")


def years(first, last):
    return [str(year) for year in range(first, last + 1)]


def project_of(table, unit, within, value, **roles):
    roles |= {"unit": unit, "within": within, "value": value, "missing": "keep"}
    return Project(table=TableWork.from_frame(table, "table.csv", **roles))


def stations(table=STATIONS):
    return project_of(table.rename(columns={"temp": "temp_c"}), "station", ["year"], "temp_c")


def ask(project, question):
    found = answer(Inquiry(project), question)
    for picture in found.pictures:
        assert picture.draw().data
    return found


def driver_file(table, name="climate.csv"):
    return DriverFile(UploadedFile(name, table.to_csv(index=False).encode()))


@pytest.fixture(scope="module")
def stand():
    return load_example("stand")


def test_the_stations_warm_no_more_than_good_and_bad_years_could():
    found = ask(stations(), TimeQuestion("year"))
    assert found.rows.loc[0, ["estimate", "lower", "upper"]].tolist() == pytest.approx(
        [0.07071, -0.00475, 0.13612], abs=1e-5
    )
    trend, advice = found.verdict.lines
    assert "no clear trend from 1996 to 2020. It rose by about 0.7 °C a decade" in trend
    assert "p = 0.061), but good and bad years alone" in trend
    assert advice == "More years would narrow the interval; more stations would hardly do so."
    assert found.tables[0].frame["Change a decade (°C)"][0] == pytest.approx(0.7071, abs=1e-4)


def test_a_clear_fall_is_told_as_one():
    cooled = STATIONS.assign(temp=STATIONS["temp"] - 0.3 * (STATIONS["year"] - 1996))
    (trend,) = ask(stations(cooled), TimeQuestion("year")).verdict.lines
    assert trend.startswith("Temperature fell by 2.3 °C a decade from 1996 to 2020 (95% CI 1.6 to")


def test_the_simulated_thinning_is_a_step_in_one_group(stand):
    lines = ask(
        stand, TimeQuestion("year", "step", years(2010, 2019), years(1990, 2009))
    ).verdict.lines
    assert lines[0].startswith("For unthinned, ring width shows no clear step from 1990–2009 to")
    assert lines[1].startswith("For thinned, ring width rose by")
    assert re.match(r"The step is 0\.6\d mm higher for thinned than for unthinned", lines[2])


def test_a_comparison_along_time_without_a_control_has_the_step_beside_it():
    found = ask(stations(), ComparisonQuestion("year", years(2008, 2020), years(1996, 2007)))
    step = found.tables[1].frame.iloc[0]
    assert step[["Change (°C)", "95% from", "95% to"]].tolist() == pytest.approx(
        [0.63073, -0.70326, 1.80613], abs=1e-5
    )
    assert "With the years as the sample, temperature shows no clear step" in found.verdict.text
    short = ask(stations(), ComparisonQuestion("year", ["2020"], ["1996"]))
    assert "takes a control, or 5 years" in short.verdict.lines[-1]


def test_a_ratio_against_the_control_is_that_of_the_geometric_means(stand):
    question = stand.questions.comparisons[0]
    logs = np.log(stand.table.build().values)
    change = logs[:, 20:25].mean(axis=1) - logs[:, 15:20].mean(axis=1)
    ratio = np.exp(change[6:].mean() - change[:6].mean())
    found = ask(stand, question)
    assert found.tables[0].frame["Ratio"].iloc[-1] == pytest.approx(ratio)
    assert f"for thinned rose by a factor of {ratio:.2f} relative to the" in found.verdict.lines[0]
    assert (len(found.tables), stand.options.transformation) == (1, "none")
    other = ComparisonQuestion("year", question.levels, question.against, "thinned", ratio=True)
    assert f"unthinned changed by a factor of {1 / ratio:.2f}" in ask(stand, other).verdict.text


def test_the_asparagus_is_compared_within_its_blocks():
    table = pd.read_csv(ROOT / "assets" / "examples" / "asparagus.csv")
    plots = table.pivot_table("yield", "block", "trt")
    difference = (
        plots[["Jul-01", "Jul-15"]].stack().mean() - plots[["Jun-01", "Jun-15"]].stack().mean()
    )
    errors = plots - plots.mean() - plots.mean(axis=1).to_numpy()[:, None] + plots.stack().mean()
    se = np.sqrt((errors**2).stack().sum() / 9 * (1 / 8 + 1 / 8))
    late, course = answers(load_example("asparagus"))
    assert late.rows.loc[0, ["difference", "se", "df"]].tolist() == pytest.approx(
        [difference, se, 9]
    )
    assert late.verdict.text.startswith(
        "Yield is 83 oz lower for 1 July and 15 July than for 1 June"
    )
    # Every group gained, so a smaller gain is no fall.
    assert "yield for 15 July rose by 166 oz less than in the control" in course.verdict.text
    assert "yield for 15 June shows no clear departure from the control" in course.verdict.text


def test_with_two_grouping_factors_each_group_has_the_control_at_its_own_site():
    plots = pd.MultiIndex.from_product([["dry", "wet"], ["none", "thinned"], range(3), [1, 2]])
    table = plots.to_frame(index=False, name=["site", "treatment", "plot", "ring"])
    table["plot"] = np.arange(len(table)) // 2
    gain = 5 * (table["site"] == "wet") * (table["treatment"] == "thinned") - 9
    table["y"] = gain * table["ring"] + np.random.default_rng(0).normal(0, 0.1, len(table))
    project = project_of(table, "plot", ["ring"], "y", between=["site", "treatment"])
    found = ask(project, ComparisonQuestion("ring", ["2"], ["1"], "none"))
    assert found.tables[0].frame["Group"].iloc[-1] == "wet, thinned − wet, none"
    assert re.search(r"“wet, thinned” fell by (4\.9|5\.0)\d less than in", found.verdict.lines[1])


def test_a_comparison_keeps_the_levels_that_are_named():
    lakes = load_example("lakes")
    found = ask(lakes, ComparisonQuestion("depth_m", ["15"], ["0.5"], at={"year": ["1990"]}))
    data = lakes.table.build()
    falls = data.values[:, 2, 0] - data.values[:, 0, 0]
    assert found.rows["difference"].tolist() == pytest.approx(
        [falls[data.groups == group].mean() for group in (0, 1)]
    )
    assert "In the south, temperature in 1990 is" in found.verdict.text


def test_a_comparison_loses_its_tick_where_the_data_are_not_normal():
    question = ComparisonQuestion("depth_m", ["15"], ["0.5"])
    lakes = load_example("lakes")
    lakes.options.n_resamples = 199
    assert "depart from normality" in ask(lakes, question).verdict.lines[-1]
    assert not answers(load_example("asparagus"))[0].verdict.caution


def test_gaps_at_other_levels_do_not_stand_in_a_comparisons_way():
    thinned = STATIONS[(STATIONS["year"] > 1997) | (STATIONS["station"] == "A")]
    question = ComparisonQuestion("year", ["2020"], ["2010"])
    with_gaps, whole = ask(stations(thinned), question), ask(stations(), question)
    pd.testing.assert_frame_equal(with_gaps.rows, whole.rows)
    assert offers(Inquiry(stations(thinned)))[ComparisonQuestion].against == ["1998"]


def test_a_trend_by_depth_tells_where_it_is_clear():
    deep = STATIONS.assign(depth_m=10)
    top = STATIONS.assign(depth_m=1, temp=STATIONS["temp"] + 0.3 * (STATIONS["year"] - 1996))
    project = project_of(pd.concat([top, deep]), "station", ["year", "depth_m"], "temp")
    question = offers(Inquiry(project))[TimeQuestion]
    found = ask(project, question)
    assert "By depth: it rose at 1 m; it shows no clear trend at 10 m." in found.verdict.lines
    assert found.rows["estimate"].tolist() == pytest.approx([0.22071, 0.37071, 0.07071], abs=1e-5)


def test_years_as_units_are_one_series_adjusted_for_the_places_that_each_has():
    """Plain means would jump, as the cold station is first visited in 2005."""
    warmth = STATIONS.groupby("year")["temp"].mean()
    table = pd.concat(
        [
            warmth.reset_index().assign(station="warm"),
            (warmth - 10).loc[2005:].reset_index().assign(station="cold"),
        ]
    )
    found = ask(project_of(table, "year", ["station"], "temp"), TimeQuestion("year"))
    assert found.rows["estimate"][0] == pytest.approx(ks.time_test(warmth).table["estimate"][0])
    spanned = TimeQuestion("year", span=("2000", "2010"), at={"station": ["warm"]})
    assert ask(project_of(table, "year", ["station"], "temp"), spanned).rows["estimate"][
        0
    ] == pytest.approx(ks.time_test(warmth.loc[2000:2010]).table["estimate"][0])


def test_the_simulated_rain_is_found_and_the_temperature_is_not(stand):
    question = DriverQuestion("year", [Season("rain (mm)", 5, 7), Season("temperature (°C)", 1, 3)])
    lines = ask(stand, question).verdict.lines
    assert "is 0.62 mm higher for each 100 mm more rain from May to July" in lines[0]
    assert "has no clear link with temperature from January to March" in lines[2]
    assert "of the 34 single months tested, rain in June stands out" in lines[4]


def test_last_years_month_is_matched_to_this_years_value_and_unmatched_years_are_named():
    warmth = STATIONS.groupby("year")["temp"].mean()
    rain = pd.DataFrame(np.random.default_rng(0).gamma(5, 13, (20, 12)), range(2000, 2020))
    rain[7] += 50 * warmth.loc[2001:].to_numpy()  # August of the year before
    project = stations()
    table = rain.set_axis(range(1, 13), axis=1).rename_axis("year").reset_index()
    project.questions.driver_files.append(driver_file(table.round(1), "rain.csv"))
    found = ask(project, DriverQuestion("year"))
    assert (
        "higher for each rise of 10 in rain last August (adjusted p < 0.001)" in found.verdict.text
    )
    assert "with no drivers: 1996 to 1999." in " ".join(found.notes)
    assert "Some drivers have no value for 2000 and 2020." in " ".join(found.notes)


def test_the_examples_climate_gets_no_tick_beside_other_data(stand):
    project = stations()
    project.questions = deepcopy(stand.questions)
    verdict = ask(project, DriverQuestion("year", first_month=7, last_month=7)).verdict
    assert (verdict.caution, "does not belong to these data" in verdict.text) == (True, True)
    assert not ask(stand, DriverQuestion("year", first_month=7, last_month=7)).verdict.caution
    project.start_another_study()
    assert project.questions == Questions()


def test_an_open_doubt_about_a_code_takes_the_tick_away():
    values = np.random.default_rng(0).normal(-5, 6, 25).round(1)
    values[3] = -99.9
    project = stations()
    file = driver_file(pd.DataFrame({"year": range(1996, 2021), "temperature": values}))
    project.questions.driver_files.append(file)
    assert ask(project, DriverQuestion("year")).verdict.caution
    file.settle(file.read().doubts[0], is_missing=True)
    found = ask(project, DriverQuestion("year"))
    assert (found.verdict.caution, found.tables[0].frame["Years"][0]) == (False, 24)


def test_a_relation_finds_the_simulated_slope_and_none_in_noise(stand):
    found = ask(stand, stand.questions.relations[0])
    assert found.rows["lower"][0] < -25 < found.rows["upper"][0]
    assert "Within a tree, density is 22 kg/m³ lower for each 1 mm more ring" in found.verdict.text
    noisy = STATIONS.assign(oxygen=np.random.default_rng(0).normal(9, 1, len(STATIONS)))
    project = project_of(noisy, "station", ["year"], "temp")
    question = offers(Inquiry(project))[RelationQuestion]
    assert (
        "Within a station, temperature has no clear link with"
        in ask(project, question).verdict.text
    )


def test_a_chronology_is_asked_as_it_stands():
    project = load_example("ct")
    question = TimeQuestion("year", chronology="standard")
    found = ask(project, question)
    assert found.heading == "Is ring-width index rising or falling over the years?"
    project.wood.chronology.detrend = "mean"
    undetrended = ask(project, question)
    assert undetrended.rows["estimate"][0] != found.rows["estimate"][0]
    assert ["takes out slow changes" in a.verdict.text for a in (found, undetrended)] == [
        True,
        False,
    ]


def test_each_call_gives_the_answers_numbers(stand):
    for found in answers(stand):
        results = [call.run() for call in found.calls]
        tables = [getattr(result, "table", result) for result in results]
        assert pd.concat(tables)["p"].tolist() == found.rows["p"].tolist()


def test_a_remembered_answer_follows_a_change_to_one_value_of_a_driver(stand):
    project = deepcopy(stand)
    inquiry, question = Inquiry(project), DriverQuestion("year", first_month=6, last_month=6)
    before = answer(inquiry, question).rows["estimate"][0]
    table = ks.read_table(io.BytesIO(project.questions.driver_files[0].source.content))
    table.loc[185, "rain (mm)"] += 1  # June 2004
    project.questions.driver_files = [driver_file(table)]
    assert answer(inquiry, question).rows["estimate"][0] != before


@pytest.mark.parametrize(
    ("question", "cause"),
    [
        (ComparisonQuestion("year", ["2021"], ["1996"]), "have no year 2021"),
        (ComparisonQuestion("depth", ["1"], ["5"]), "no factor “depth”"),
        (ComparisonQuestion("year", ["2000"], ["2000"]), "both sides"),
        (ComparisonQuestion("year", ["2001"], ["2000"], "none"), "control “none”"),
        (TimeQuestion("year", span=("2000", "2003")), "needs 5"),
        (TimeQuestion("year", by="depth"), "no factor “depth”"),
        (TimeQuestion("year", chronology="standard"), "no rings with calendar years"),
        (DriverQuestion("year", [Season("snow", 1, 3)]), "No driver file has “snow”"),
        (DriverQuestion("year"), "constant"),
        (RelationQuestion("temp_c", "oxygen"), "no response “oxygen”"),
    ],
)
def test_a_question_without_an_answer_is_kept_and_says_why(question, cause):
    project = stations()
    constant = pd.DataFrame({"year": range(1996, 2021), "co2": 1.5})
    project.questions.driver_files.append(driver_file(constant))
    project.questions.add(deepcopy(question))
    (found,) = answers(project)
    assert (found.is_answered, found.verdict.caution) == (False, True)
    assert cause in found.verdict.text
    assert project.questions.asked == [question]


def test_only_the_questions_that_the_data_allow_are_offered():
    offered = offers(Inquiry(load_example("lakes")))
    assert isinstance(offered[ComparisonQuestion], ComparisonQuestion)
    assert "“year” has 3 levels" in offered[TimeQuestion]
    assert "second response" in offered[RelationQuestion]


@pytest.mark.parametrize(
    ("name", "levels", "is_time"),
    [
        ("ring", range(1990, 1996), True),
        ("visit", pd.date_range("2020-01-01", periods=6), True),
        ("week", range(1, 7), True),
        ("month", range(4, 10), False),
        ("day of the year", range(150, 156), False),
        ("depth", range(1, 7), False),
        ("sample_id", range(2001, 2007), False),
        ("age_years", range(1, 7), False),
        ("dose", range(1500, 2100, 100), False),
        ("station", range(2001, 2007), False),
    ],
)
def test_which_factors_are_time(name, levels, is_time):
    data = ks.RepeatedMeasures.from_array(np.eye(3, 6), within={name: list(levels)})
    assert time_columns(data) == ([name] if is_time else [])


def test_questions_and_their_files_are_saved_and_old_projects_have_none(stand):
    assert load_project(save_project(stand)).questions == stand.questions
    old = (ROOT / "tests" / "project" / "fixtures" / "format-1" / "table.kronsep").read_bytes()
    assert load_project(old).questions == Questions()


def test_data_by_date_take_each_driver_on_that_day():
    days = pd.DataFrame({"date": pd.date_range("2020-04-01", "2020-09-30")})
    days["wind"] = np.random.default_rng(0).gamma(4, 1, len(days)).round(1)
    visits = days[::14].assign(lake="A")
    visits["temp"] = 20 - visits["wind"] + np.random.default_rng(1).normal(0, 0.01, len(visits))
    project = project_of(visits, "lake", ["date"], "temp")
    project.questions.driver_files.append(driver_file(days))
    assert ask(project, DriverQuestion("date")).rows["estimate"][0] == pytest.approx(-1, abs=0.01)
    assert "a week" in ask(project, TimeQuestion("date")).verdict.text


@pytest.mark.parametrize("kind", ["log", "sqrt"])
def test_a_transformed_trend_is_told_in_the_users_terms(kind):
    project = stations()
    project.options.transformation = kind
    found = ask(project, TimeQuestion("year"))
    told = {"log": ("Change a decade (%)", 100 * 0.707 / STATIONS["temp"].mean())}
    header, size = told.get(kind, ("Change a decade (°C)", 0.707))
    assert found.tables[0].frame[header][0] == pytest.approx(size, rel=0.06)


def test_a_response_that_never_varies_gets_no_test():
    project = stations(STATIONS.assign(temp=4.0, oxygen=STATIONS["temp"]))
    project.questions.driver_files.append(
        driver_file(STATIONS.groupby("year").last().reset_index())
    )
    for question in offers(Inquiry(project)).values():
        text = ask(project, question).verdict.text
        assert text
        assert not re.search(r"\bnan\b|p [=<]", text)


def outside(path):
    return Project(table=TableWork.from_file(path.read_bytes(), path.name))


def test_rothenburg_spruce_follows_summer_rain(reference):
    project, rain = outside(reference / "climate" / "rothenburg_spruce.csv"), "rothenburg_rain.csv"
    file = UploadedFile(rain, (reference / "climate" / rain).read_bytes())
    project.questions.driver_files.append(DriverFile(file))
    found = ask(project, DriverQuestion("year", [Season("rothenburg_rain", 5, 7)]))
    assert found.rows.loc[0, ["estimate", "lower", "upper"]].tolist() == pytest.approx(
        [0.002671, 0.001712, 0.003633], abs=1e-6
    )


def test_heavy_thinning_doubled_the_growth_of_the_patti_pines(reference):
    table = pd.read_csv(reference / "field" / "patti_pine_rings.csv")
    plots = table.groupby(["Plot", "SDClass", "Year"], as_index=False)["RBA"].mean()
    project = project_of(plots, "Plot", ["Year"], "RBA", between=["SDClass"])
    question = ComparisonQuestion("Year", years(1990, 1994), years(1982, 1986), "1", ratio=True)
    assert "SDClass 4 rose by a factor of 2.1 relative" in ask(project, question).verdict.text
