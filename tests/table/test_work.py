"""Guessing roles, shaping, and the remedies for missing cells."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.project.file import load_project, save_project
from kronsep_core.project.state import Project
from kronsep_core.table import labels, numbers, remedies, suggesting, to_grid
from kronsep_core.table.bins import Bins
from kronsep_core.table.choices import Roles
from kronsep_core.table.filters import Filter
from kronsep_core.table.wide import split_names
from kronsep_core.table.work import TableWork

NTL = "NTL-LTER_Lake_ChemistryPhysics_Raw.csv"
WITH_RESULTS_FROM_R = [
    *["bone_mineral", "cork", "eeg", "iris_setosa", "lakes_temperature", "obrien_kaiser"],
    *["separate_data3d", "sitka", "sk2011_2"],
]


def outside(reference, name):
    return TableWork.from_file((reference / "tables" / name).read_bytes(), name)


def work_of(table):
    return TableWork.from_file(table.to_csv(index=False).encode(), "table.csv")


def crossed(**factors):
    table = pd.DataFrame(itertools.product(*factors.values()), columns=list(factors))
    return table.assign(y=np.arange(len(table)) + 0.5)


@pytest.fixture
def lakes():
    return crossed(lake=list("ABCDEF"), depth=[1, 5, 10], season=["spring", "autumn"])


@pytest.mark.parametrize("name", WITH_RESULTS_FROM_R)
def test_guessed_roles_are_the_published_design(reference, name):
    design = json.loads((reference / "tables" / f"{name}.expected.json").read_text())["design"]
    work = outside(reference, f"{name}.csv")
    assert work.roles == Roles(
        design["unit"], design["within"], design["between"], [design["value"]]
    )
    assert {f: list(levels) for f, levels in work.build().within.items()} == {
        f: design["levels"][f] for f in design["within"]
    }


def test_a_wtr_file(reference):
    data = outside(reference, "Sparkling.daily.wtr").build()
    expected = pd.read_csv(reference / "tables" / "Sparkling.daily.wtr", sep="\t", index_col=0)
    np.testing.assert_array_equal(data.values, expected)
    assert data.positions("depth").tolist() == [float(name[4:]) for name in expected]


def test_raw_field_records_give_the_published_monthly_means(reference):
    work, monthly = outside(reference, NTL), outside(reference, "lakes_temperature.csv").build()
    assert work.roles == Roles("year", ["lakename", "depth", "month"], [], ["temperature_C"])
    work.shaping.average = True
    work.shaping.filters = {
        "lakename": Filter("keep", ["Paul Lake", "Peter Lake"]),
        "depth": Filter("keep", ["1", "3", "5"]),
        "month": Filter("range", low=6, high=8),
    }
    np.testing.assert_allclose(work.build().values, monthly.values, atol=5e-4)


def test_dropping_a_level_gives_the_complete_file(reference):
    work = outside(reference, "lakes_temperature_missing.csv")
    work.shaping.missing = "levels"
    complete = outside(reference, "lakes_temperature.csv").build()
    np.testing.assert_array_equal(work.build().values, complete.values)
    assert "Left out: lake Tuesday." in work.build().notes[-1]


def test_dropping_units_matches_pandas(reference):
    work = outside(reference, "tree_wateruse_missing.csv")
    assert work.roles == Roles("tree", ["day"], ["species", "age"], ["water"])
    assert work.coverage().n_missing == 48
    table = pd.read_csv(reference / "tables" / work.name)
    work.shaping.missing = "units"
    expected = table.pivot(index="tree", columns="day", values="water").dropna()
    np.testing.assert_array_equal(work.build().values, expected)


def test_the_suggested_grid_beats_dropping_only_units_or_only_levels():
    table = crossed(tree=range(1, 11), year=range(2001, 2011))
    work = work_of(table.query("not (tree == 1 and year > 2003 or year == 2001 and tree > 3)"))
    coverage = work.coverage()
    assert [coverage.remedy(k).shape for k in ("units", "levels", "grid")] == [
        (2, 10),
        (10, 2),
        (9, 9),
    ]
    assert coverage.cost(coverage.remedy("grid")) == (
        "Keeps 81 of the 86 values (94%): tree 9 of 10, year 9 of 10."
    )


@given(arrays(bool, array_shapes(min_dims=2, max_dims=3, min_side=2), fill=st.just(True)))
def test_every_offer_is_a_complete_grid_of_the_right_values(present):
    assume(present.any())
    names, values = ["u", "a", "b"][: present.ndim], np.arange(present.size).reshape(present.shape)
    table = pd.DataFrame(list(np.ndindex(present.shape)), columns=names)
    table["y"] = np.where(present, values, np.nan).ravel()
    work = TableWork.from_frame(table, "t", unit="u", within=names[1:], value="y")
    for kind in ("units", "levels", "grid"):
        work.shaping.missing = kind
        if remedy := work.coverage().remedy(kind):
            np.testing.assert_array_equal(work.build().values, values[np.ix_(*remedy.kept)])


@pytest.mark.parametrize(
    ("names", "factors", "value"),
    [
        (
            ["1997_N_breast", "1997_S_breast", "1998_N_breast", "1998_S_breast"],
            {"year": ["1997", "1997", "1998", "1998"], "direction": ["N", "S", "N", "S"]},
            "breast",
        ),
        (["wtr_0", "wtr_0.5"], {"depth": ["0", "0.5"]}, "water temperature"),
        (["X1990", "X2000"], {"year": ["1990", "2000"]}, "value"),
        (["Temp 0,5 m", "Temp 2 m"], {"position (m)": ["0.5", "2"]}, "Temp"),
        (["2020-06-01", "2020-07-01"], {"date": ["2020-06-01", "2020-07-01"]}, "value"),
        (["oxygen_mg", "temp_C"], {"measure": ["oxygen_mg", "temp_C"]}, "value"),
    ],
)
def test_factors_in_column_names(names, factors, value):
    found = split_names(names)
    assert (found.labels, found.value) == (factors, value)


def test_a_wide_table_without_ids_numbers_its_rows():
    table = pd.DataFrame(np.arange(18).reshape(6, 3) + 0.5, columns=["day1", "day2", "day3"])
    data = work_of(table).build()
    assert (data.unit_name, data.within) == ("row number", {"day": ("1", "2", "3")})
    np.testing.assert_array_equal(data.values, table)


def test_several_responses_are_one_more_factor_to_rename_filter_and_order(lakes):
    work = work_of(lakes.assign(oxygen=lakes["y"] + 100, ph=lakes["y"] / 7))
    work.roles.values = ["y", "oxygen", "ph"]
    work.shaping.renamed = {"measure": "variable"}
    work.shaping.filters = {"measure": Filter("drop", ["ph"])}
    work.shaping.level_order = {"variable": ["oxygen"], "depth": ["10", "5"]}
    data = work.build()
    assert data.within["variable"] == ("oxygen", "y")
    assert data.values[0, :, 0].tolist() == [[104.5, 4.5], [102.5, 2.5], [100.5, 0.5]]


def test_a_range_of_dates_takes_in_its_last_day():
    times = pd.date_range("1970-01-01 10:00", periods=5)
    work = work_of(crossed(lake=list("ABCDEF"), time=times))
    work.shaping.filters = {"time": Filter("range", low=1.0, high=2.0)}
    assert work.build().within == {"time": ("1970-01-02 10:00:00", "1970-01-03 10:00:00")}
    assert (
        "at least 1970-01-02 and at most 1970-01-03, which left out 18 rows"
        in work.build().notes[0]
    )


def test_replicates_are_averaged_only_on_request(lakes):
    work = work_of(pd.concat([lakes, lakes.head(1).assign(y=2.5), lakes.head(1).assign(y=None)]))
    with pytest.raises(to_grid.RepeatedCellsError, match=r"“A” has 2 .*line 2 and line 38"):
        work.build()
    work.shaping.average = True
    assert work.build().values[0, 0].tolist() == [1.5, 1.5]
    assert work.build().notes == (
        "Replicates were averaged: 2 values in 1 cell, at most 2 in one.",
    )


def test_words_in_the_response_are_missing_only_on_request(lakes):
    work = work_of(lakes.assign(y=lakes["y"].astype(object).mask(lakes.index == 7, "<0.5")))
    with pytest.raises(numbers.NotANumberError, match=r"“<0.5” on line 9 \(lake B\)"):
        work.build()
    work.shaping.skip_words, work.shaping.missing = True, "units"
    assert work.build().units == tuple("ACDEF")
    assert "1 cell with no number (“<0.5”)" in work.build().notes[0]


def test_labels_written_once_are_filled_only_on_request(lakes):
    work = work_of(lakes.assign(lake=lakes["lake"].mask(lakes["lake"].duplicated())))
    with pytest.raises(labels.UnlabelledError, match="“lake” is empty in 30 rows"):
        work.build()
    work.shaping.unlabelled = "fill"
    np.testing.assert_array_equal(work.build().values.ravel(), lakes["y"])


def test_a_slip_in_a_group_is_reported_and_not_guessed_away(lakes):
    region = np.where((lakes["lake"] < "D") | (lakes.index == 35), "north", "south")
    with pytest.raises(to_grid.TwoGroupsError, match="lake “F” is in more than one group"):
        work_of(lakes.assign(region=region)).build()


def test_unit_labels_that_start_again_in_each_group():
    work = work_of(crossed(site=["A", "B"], tree=[1, 2, 3], height=["low", "top"]))
    work.roles, work.shaping.nested = Roles("tree", ["height"], ["site"], ["y"]), True
    assert work.build().units == ("A / 1", "A / 2", "A / 3", "B / 1", "B / 2", "B / 3")


def test_a_repeated_factor_that_becomes_the_unit_changes_places_with_it():
    roles = Roles("lake", ["depth", "year"], [], ["y"])
    roles.assign("unit", "year")
    roles.assign("between", ["lake"])
    assert roles == Roles("year", ["depth"], ["lake"], ["y"])


def test_an_id_or_a_measurement_as_a_factor_is_refused():
    table = crossed(lake=range(12_000), depth=[1, 5])
    work = work_of(table.assign(id=np.arange(len(table)) + 1, z=table["y"] / 3))
    for mistake in ("id", "z"):
        work.roles = Roles("lake", ["depth", mistake], [], ["y"])
        with pytest.raises(LimitError, match=f"“{mistake}”.*no id or measurement"):
            work.build()


def test_filters_that_leave_nothing(lakes):
    work = work_of(lakes)
    work.shaping.filters = {"depth": Filter("range", low=50)}
    with pytest.raises(KronsepError, match="The filters leave no data"):
        work.build()


def test_leaving_out_is_noted_and_saved(lakes):
    work = work_of(lakes)
    work.leave_out(["B"], {"depth": ["10"]})
    work.leave_out(["C"])
    data = load_project(save_project(Project(work))).table.build()
    assert (data.units, data.within["depth"]) == (tuple("ADEF"), ("1", "5"))
    assert data.notes[0] == "Left out by choice: lake B and C (12 values)."


def test_many_substitutes_for_a_limit_raise_a_doubt(lakes):
    work = work_of(lakes.assign(y=lakes["y"].astype(object).mask(lakes.index % 5 == 0, "< 0,5")))
    work.shaping.below_limit = "half"
    assert work.build().values[0, 0, 0] == 0.25
    assert work.build().doubts[0].finding.startswith("22% of the values")


@pytest.mark.parametrize(("n_below", "n_doubts"), [(3, 1), (2, 0)])
def test_a_level_that_is_mostly_substitutes_raises_a_doubt(n_below, n_doubts):
    table = crossed(lake=list("ABCDE"), depth=range(1, 7))
    below = (table["depth"] == 6) & table["lake"].isin(list("ABC"[:n_below]))
    work = work_of(table.assign(y=table["y"].astype(object).mask(below, "<0.5")))
    work.shaping.below_limit = "half"
    assert ["depth 6" in doubt.finding for doubt in work.doubts()] == [True] * n_doubts


def test_a_bin_holds_its_lower_edge_and_the_last_one_both():
    binned = Bins("edges", edges=[0, 2, 6]).apply(pd.Series([0, 1.9, 2, 6, 6.1]))
    np.testing.assert_array_equal(binned, [1, 1, 4, 4, np.nan])


def test_dates_are_taken_by_the_month():
    days = ["2020-06-03", "2020-07-09", "2020-06-28", "2020-07-01", "2020-06-14", "2020-07-30"]
    work = work_of(pd.DataFrame({"lake": list("AABBCC"), "date": days, "y": np.arange(6) + 0.5}))
    work.roles = Roles("lake", ["date"], [], ["y"])
    work.shaping.bins = suggesting.roundings(work.long(), {"date": work.columns().column("date")})
    assert work.build().within == {"date": ("2020-06-01", "2020-07-01")}


def test_quantities_in_the_names_of_a_wide_table_become_responses():
    values = np.random.default_rng(0).normal(10, 1, (6, 4)).round(2)
    work = work_of(pd.DataFrame(values, columns=["temp_1", "temp_5", "do_1", "do_5"]))
    remedies.for_doubt(work, work.doubts()[0])[0].apply()
    assert work.responses == ["temp", "do"]
    np.testing.assert_array_equal(work.with_response("do").build().values, values[:, 2:])


def test_the_covariate_of_a_plot_is_the_mean_of_its_trees():
    table = crossed(plot=list("ABCD"), tree=[1, 2], year=[2001, 2002, 2003])
    table = table.assign(dbh=table.index // 3 + 0.5, cut=np.repeat(["no", "yes"], 12)).drop(0)
    work = work_of(table)
    work.roles = Roles("tree", ["year"], ["cut"], ["y"], ["dbh"])
    work.shaping.nested_in, work.shaping.missing = "plot", "keep"
    remedies.for_doubt(work, work.doubts()[0])[0].apply()
    assert work.build().covariates["dbh"].tolist() == [1, 3, 5, 7]


def test_the_only_doubt_about_the_outside_tables_is_the_plots_of_the_pines(reference):
    found = []
    for path in [*(reference / "tables").iterdir(), *(reference / "field").glob("*.csv")]:
        if path.suffix != ".json":
            work = TableWork.from_file(path.read_bytes(), path.name)
            work.shaping.average, work.shaping.missing = True, "keep"
            found += [(path.name, doubt.kind) for doubt in work.build().doubts]
    assert found == [("patti_pine_rings.csv", "plots")]


def test_the_raw_phosphorus_of_lake_sunapee(reference):
    name = "sunapee_phosphorus.csv"
    work = TableWork.from_file((reference / "field" / name).read_bytes(), name)
    assert work.roles == Roles("year", ["STATION", "LAYER", "month"], [], ["TP"])
    assert work.columns().frame["TP"].mean() == pytest.approx(0.01428, abs=5e-6)
    work.roles.within.remove("month")
    work.shaping.filters = {
        "STATION": Filter("keep", ["200", "210", "220", "230"]),
        "LAYER": Filter("keep", ["E", "M", "H"]),
    }
    work.shaping.average, work.shaping.missing = True, "keep"
    assert np.nanmean(work.long().y) == pytest.approx(0.005424, abs=5e-7)
    assert work.coverage().n_present == 345


def test_a_column_that_flags_detection_limits(lakes):
    table = lakes.assign(y_flag=np.where(lakes.index == 4, "<", ""), other=1.5, other_flag="<")
    work = work_of(table)
    (doubt,) = work.doubts()
    remedies.for_doubt(work, doubt)[0].apply()
    assert (work.build().values.ravel()[3:6].tolist(), work.doubts()) == ([3.5, 2.25, 5.5], [])


def test_a_code_in_a_covariate(lakes):
    work = work_of(lakes.assign(area=np.repeat([12.5, 14.1, -9, 11.2, 19.3, 16.4], 6)))
    work.roles.covariates = ["area"]
    remedies.for_doubt(work, work.doubts()[0])[0].apply()
    assert (work.build().units, work.doubts()) == (tuple("ABDEF"), [])
