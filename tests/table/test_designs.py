"""Blocks and single series on the Data page, and roles and filters that are typed as text."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kronsep_core as ks
from kronsep_core.paths import ASSETS
from kronsep_core.table import remedies, suggesting
from kronsep_core.table.by_name import open_files
from kronsep_core.table.work import TableWork, UploadedFile

THINNING = Path(__file__).parents[1] / "cases" / "questions" / "thinning_blocks.csv"
ASPARAGUS = ASSETS / "examples" / "asparagus.csv"


def work_of(table):
    return TableWork.from_file(table.to_csv(index=False).encode(), "table.csv")


def press_stressed(work):
    """Press the first button for the first doubt or the error, and return its words."""
    try:
        fix = remedies.for_doubt(work, work.build().doubts[0])[0]
    except ks.KronsepError as error:
        fix = remedies.for_error(work, error)[0]
    fix.apply()
    return fix.label


def f_test(data, name):
    table = ks.rm_anova(data, n_resamples=19, rng=0).table
    table = table.set_index("effect") if "effect" in table else table
    return table.loc[name, ["df", "error_df", "F"]].tolist()


def test_trees_in_plots_in_blocks_take_two_clicks():
    work = work_of(pd.read_csv(THINNING))
    clicks = [press_stressed(work), press_stressed(work)]
    assert (clicks, work.doubts()) == (["Take “plot” as the unit", "Take “block” as blocks"], [])
    assert f_test(work.build(), "treatment") == pytest.approx([2, 6, 4.70791], abs=1e-5)


def test_plots_that_have_no_label_take_one_click():
    work = work_of(pd.read_csv(ASPARAGUS))
    press_stressed(work)
    assert (work.build().n_units, work.doubts()) == (16, [])
    # From R's car::Anova.
    assert f_test(work.build(), "trt") == pytest.approx([3, 9, 28.0571], abs=1e-4)


def test_blocks_that_only_help_to_name_the_plots_are_doubted():
    roles = {"unit": "block,trt", "within": "year", "between": "trt", "value": "yield"}
    table = pd.read_csv(ASPARAGUS)
    (doubt,) = ks.RepeatedMeasures.from_long(table, **roles).doubts
    assert "--blocks block" in doubt.advice
    work = TableWork.from_frame(
        table, "t", unit=["block", "trt"], within=["year"], between=["trt"], value="yield"
    )
    press_stressed(work)
    assert f_test(work.build(), "trt") == pytest.approx([3, 9, 28.0571], abs=1e-4)
    assert ks.RepeatedMeasures.from_long(table, blocks="block", **roles).doubts == ()


def test_sites_that_hold_every_treatment_are_offered_as_blocks_without_a_doubt():
    table = pd.read_csv(THINNING).groupby(["block", "treatment", "plot", "year"])["growth"].mean()
    work = work_of(table.reset_index().rename(columns={"block": "site"}))
    work.roles.between = ["treatment"]
    assert (suggesting.groups_and_blocks(work.long()), work.doubts()) == (([], ["site"]), [])
    work.roles.between = []
    assert suggesting.groups_and_blocks(work.long()) == (["site", "treatment"], [])


def test_blocks_of_wood_with_a_side_repeated_are_units():
    table = pd.read_csv(ASPARAGUS).rename(columns={"trt": "side"})
    assert work_of(table).doubts() == []


SERIES = pd.DataFrame({"year": range(2001, 2013), "temp": np.sin(np.arange(12)).round(2) + 8})


@pytest.mark.parametrize("more", [{}, {"samp.depth": np.arange(12) // 2}])
def test_years_beside_a_value_are_one_series(more):
    data = work_of(SERIES.assign(**more)).build()
    assert (data.value_name, list(data.within), data.doubts) == ("temp", ["year"], ())
    np.testing.assert_allclose(data.values, [SERIES["temp"]])


def test_one_depth_of_one_lake_becomes_one_series():
    table = pd.concat([SERIES.assign(depth=1), SERIES.assign(depth=5, temp=SERIES["temp"] / 2)])
    source = UploadedFile("lake.csv", table.to_csv(index=False).encode())
    work = open_files([source], unit="year", within="depth", value="temp", only=["depth=1.0"])
    clicks = [press_stressed(work), press_stressed(work)]
    assert clicks == ["Take “depth” out of the factors", "Analyse one series, by year"]
    np.testing.assert_allclose(work.build().values, [SERIES["temp"]])


def thinning(**choices):
    roles = {"unit": "plot", "within": "year", "between": "Treatment", "value": "growth"}
    return open_files([UploadedFile("t.csv", THINNING.read_bytes())], **(roles | choices))


def test_typed_roles_filters_and_averaging():
    with pytest.raises(ks.KronsepError, match="--average"):
        thinning().build()
    data = thinning(blocks="block", average=True, only=["year=2020..", "block=b1, B3"]).build()
    table = pd.read_csv(THINNING).query("year >= 2020 and block in ['B1', 'B3']")
    assert data.values.mean() == pytest.approx(table["growth"].mean())
    assert data.blocks == {"block": ("B1",) * 3 + ("B3",) * 3}


@pytest.mark.parametrize(
    ("only", "message"),
    [
        (["year"], "as COLUMN=A,B"),
        (["yr=2020"], "no column “yr”"),
        (["block=B9"], "no level “B9”. Choose among B1"),
        (["block=B1..B3"], "A range needs a column of numbers or dates"),
        (["year=a..2020"], "are numbers, not “a”"),
        (["year=2020", "year=2021"], "filtered twice"),
    ],
)
def test_a_faulty_filter_is_named(only, message):
    with pytest.raises(ks.KronsepError, match=message):
        thinning(only=only)


def test_a_labelled_score_beside_years_is_the_response():
    path = THINNING.parents[1] / "formats" / "labelled_score.sav"
    data = TableWork.from_file(path.read_bytes(), path.name).build()
    assert (data.value_name, list(data.within)) == ("damage", ["year"])
    assert set(np.unique(data.values)) <= {0, 1, 2, 3}


@pytest.mark.parametrize("name", ["rep", "Wiederholung", "site"])
def test_blocks_by_other_names_are_not_taken_for_the_treatments(name):
    work = work_of(pd.read_csv(THINNING).rename(columns={"block": name}))
    assert (work.roles.between, press_stressed(work)) == (["treatment"], "Take “plot” as the unit")
    assert [doubt.column for doubt in work.doubts()] == ([] if name == "site" else [name])


def test_days_of_the_month_are_ordered_as_days_and_years_as_years():
    work = work_of(pd.read_csv(ASPARAGUS))
    assert work.long().levels["trt"].labels == ("Jun-01", "Jun-15", "Jul-01", "Jul-15")
    months = dict(
        zip(work.long().levels["trt"].labels, ["Jun-20", "Jun-21", "Jul-20", "Jul-21"], strict=True)
    )
    work = work_of(pd.read_csv(ASPARAGUS).replace({"trt": months}))
    assert work.long().levels["trt"].labels == ("Jun-20", "Jul-20", "Jun-21", "Jul-21")
