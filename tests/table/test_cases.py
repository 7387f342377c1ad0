"""Tables that are easy to misread, each against a value that was worked out apart."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kronsep_core as ks
from kronsep_core.table import remedies, suggesting
from kronsep_core.table.long_table import column_names
from kronsep_core.table.numbers import BelowLimitError
from kronsep_core.table.to_grid import MissingCellsError, RepeatedCellsError
from kronsep_core.table.work import TableWork, UploadedFile

CASES = Path(__file__).parent / "cases"
RINGS = {"unit": "tree", "within": "year", "value": "width_mm"}


def opened(name):
    paths = sorted(CASES.glob(name))
    return TableWork.from_sources([UploadedFile(path.name, path.read_bytes()) for path in paths])


def arranged(name, **roles):
    return ks.RepeatedMeasures.from_long(ks.read_table(CASES / name), **roles)


def cure(work, kind, start=""):
    (doubt,) = work.doubts()
    assert doubt.kind == kind
    next(f for f in remedies.for_doubt(work, doubt) if f.label.startswith(start)).apply()
    assert work.doubts() == []
    return work.build()


def effect(data, name):
    table = ks.rm_anova(data, n_resamples=19, rng=0).table
    return (table.set_index("effect") if "effect" in table else table).loc[name]


def group_means(data):
    return [data.values[data.groups == g].mean() for g in range(data.n_groups)]


def near(expected, digits=3):
    return pytest.approx(expected, abs=0.51 * 10**-digits)


@pytest.mark.parametrize(
    ("name", "n_missing", "mean"),
    [("01_code_99_near_value.csv", 3, 0.006129), ("01_code_9.csv", 2, 0.006143)],
)
def test_codes_are_missing_values(name, n_missing, mean):
    table = ks.read_table(CASES / name)
    assert (table["tp_mg_l"].isna().sum(), table["tp_mg_l"].mean()) == (n_missing, near(mean, 6))
    assert "was read as a missing value" in table.attrs["notes"][0]


@pytest.mark.parametrize(
    ("name", "depths", "slope"),
    [
        ("02_wide_decimal_depths.wtr", [0, 0.5, 1, 1.5, 2, 2.5], -1.482),
        ("02_wide_depths_as_words.csv", [0.5, 1, 4, 10], -1.190),
    ],
)
def test_depths_in_column_names(name, depths, slope):
    data = opened(name).build()
    assert (list(data.within), data.positions("depth").tolist()) == (["depth"], depths)
    assert np.polyfit(depths, data.values.mean(axis=0), 1)[0] == near(slope)


def test_tree_numbers_that_sites_share():
    work = opened("03*")
    with pytest.raises(RepeatedCellsError, match="“site,tree”"):
        work.build()
    work.shaping.average = True
    assert [doubt.column for doubt in work.build().doubts] == ["site"]
    data = cure(work, "replicates", "Each site")
    assert (data.n_units, group_means(data)) == (18, near([1.216, 1.956, 2.626]))
    assert effect(data, "site")["F"] == near(47.64, 2)


def test_a_table_in_which_nothing_is_repeated():
    (doubt,) = opened("04_no_repeats.csv").doubts()
    assert "Nothing else seems to be repeated" in doubt.text


def test_a_row_counter_is_no_unit():
    work = opened("04_row_number.csv")
    assert (work.roles.unit, work.roles.within, work.long().shape[0]) == ("lake", ["depth"], 8)
    assert work.roles.values + suggesting.measured_columns(work.columns(), work.roles) == [
        "temperature",
        "oxygen",
    ]
    with pytest.raises(MissingCellsError):
        work.build()


def test_measured_depths_are_rounded():
    work = opened("05*")
    columns = {"depth_m": work.columns().column("depth_m")}
    work.shaping.bins = suggesting.roundings(work.long(), columns)
    data = work.build()
    assert (data.values.shape, data.within["depth_m"]) == ((8, 4), ("0.5", "1", "2", "4"))
    assert data.values.mean(axis=0) == near([21.056, 20.145, 18.746, 15.519])
    assert "“depth_m” was rounded to the nearest 0.5." in data.notes


@pytest.mark.parametrize(("choice", "july"), [(0, 0.1175), (1, 0.105), (2, 0.130)])
def test_values_below_a_detection_limit(choice, july):
    work = opened("06*")
    with pytest.raises(BelowLimitError) as error:
        work.build()
    remedies.for_error(work, error.value)[choice].apply()
    data = work.build()
    assert (data.n_units, data.values[:, 1].mean(), data.doubts) == (8, near(july, 4), ())
    assert "2 values of 24 (8.33%) lay below a detection limit (0.1)" in data.notes[0]


def test_a_sonde_export():
    table = ks.read_table(CASES / "07_sonde_export.csv")
    assert (table.shape, table["Temp °C"].mean()) == ((24, 18), near(18.748))
    assert opened("07_sonde*").build().values.shape == (6, 4)


def test_a_ctd_cast():
    table = ks.read_table(CASES / "07_ctd_cast.cnv")
    temperature = table["tv290C: Temperature [ITS-90, deg C]"]
    assert (len(table), temperature.isna().sum(), temperature.mean()) == (24, 1, near(15.677))


@pytest.mark.parametrize("ending", ["csv.gz", "zip", "dta", "sav", "parquet", "rds", "RData"])
def test_formats(ending):
    table = ks.read_table(CASES / f"08_formats.{ending}")
    pd.testing.assert_frame_equal(table, pd.read_csv(CASES / "08_formats.csv"))
    assert table["width_mm"].mean() == near(1.7358, 4)


def test_a_dose_of_none():
    for data in (
        arranged("09_level_none.csv", between="dose", **RINGS),
        opened("09_level_none*").build(),
    ):
        means = dict(zip(data.group_labels, group_means(data), strict=True))
        assert means == near({"none": 2.007, "50": 2.216, "100": 2.623})


@pytest.mark.parametrize(("marks", "n_groups"), [(("none", "NA"), 4), (("-", "-"), 3)])
def test_other_words_among_doses(marks, n_groups, tmp_path):
    text = (CASES / "09_level_none.csv").read_text().replace("none", marks[0])
    (path := tmp_path / "t.csv").write_text(text.replace("None", marks[1]))
    assert arranged(path, between="dose", **RINGS).n_groups == n_groups


def test_a_label_that_pandas_blanks():
    name, roles = "09_level_NA_pandas.csv", RINGS | {"between": ["region"]}
    with pytest.raises(ks.KronsepError, match="read_table keeps it"):
        ks.RepeatedMeasures.from_long(pd.read_csv(CASES / name), **roles)
    assert np.bincount(arranged(name, **roles).groups).tolist() == [6, 6]


def test_the_oldest_ring_is_no_misspelling():
    with pytest.raises(MissingCellsError, match="All have year 1995 to 2000") as error:
        arranged("10_oldest_ring.csv", **RINGS)
    assert "spelling" not in str(error.value)
    work = opened("10*")
    work.shaping.missing = "levels"
    assert work.build().values.shape == (8, 6)
    work.shaping.missing = "keep"
    assert np.isfinite(work.build().values).sum() == 71


def test_mixed_units():
    (doubt,) = arranged("11_mixed_units.csv", unit="lake", within="year", value="tp").doubts
    assert doubt.rows == tuple(range(2, 24, 3))
    data = cure(opened("11*"), "unit change", "Convert to ug/L")
    assert data.values.mean(axis=0) == near([11.44, 13.08, 11.80], 2)
    assert effect(data, "year")[["F", "gg_p"]].tolist() == near([2.462, 0.142])


def test_ids_that_would_be_one_number():
    data = arranged("12_ids_1.1_and_1.10.csv", **RINGS)
    assert data.n_units == 8
    assert {"1.1", "1.10", "2.1", "2.10"} < set(data.units)


@pytest.mark.parametrize("name", ["13_several_responses.csv", "13_parameter_column.csv"])
def test_several_responses(name):
    work, names = opened(name), ["temperature_c", "oxygen_mg_l", "ph"]
    if "several" in name:
        work.roles.values = names
    cure(work, "quantities")
    assert work.responses == names
    each = [work.with_response(response).build() for response in names]
    assert [data.value_name for data in each] == names
    assert [effect(d, "depth_m")["F"] for d in each] == pytest.approx([518.6, 54.47, 0.456], 1e-3)


def test_a_file_a_tree():
    data = opened("14*/*").build()
    assert (data.values.shape, list(data.between)) == ((8, 4), ["site", "treatment"])
    means = data.to_long().groupby("treatment")["width_mm"].mean()
    assert means.to_dict() == near({"control": 1.937, "thinned": 2.614})


def test_a_treatment_given_to_plots():
    assert arranged("15_trees_in_plots.csv", between="treatment", **RINGS).doubts[0].kind == "plots"
    row = effect(cure(opened("15*"), "plots", "Take “plot”"), "treatment")
    assert row[["df", "error_df", "F", "p"]].tolist() == near([1, 4, 2.004, 0.230])


def test_a_covariate():
    work = opened("16*")
    work.roles.covariates = suggesting.covariates(work.columns(), work.roles, work.long())
    assert work.roles.covariates == ["dbh_cm"]
    row = effect(work.build(), "treatment")
    assert row[["df", "error_df", "F", "p"]].tolist() == near([1, 13, 1.728, 0.211])


def test_times_that_were_filled_down():
    times = ks.read_table(CASES / "filled_down_times.xlsx")["time"]
    assert (str(times[0]), set(times.dt.second)) == ("2020-07-01 00:00:00", {0})


def test_elapsed_hours():
    assert opened("elapsed_hours.xlsx").build().positions("elapsed").tolist() == [6, 12, 24, 48]


def test_formulas_without_results():
    with pytest.raises(ks.KronsepError, match=r"no saved result.*spreadsheet program"):
        arranged("formulas_not_computed.xlsx", unit="lake", within="depth", value="temp")


def test_newer_spreadsheet_errors_are_missing():
    assert ks.read_table(CASES / "error_spill.xlsx")["temp"].isna().sum() == 2


def test_polish_names():
    assert set(ks.read_table(CASES / "lakes_cp1250.csv")["lake"]) == {
        "Śniardwy",
        "Łebsko",
        "Jeziorak",
    }


@pytest.mark.parametrize(("page", "other"), [("gbk", "cp949"), ("cp949", "gbk")])
def test_a_close_guess_at_the_encoding_is_a_question(page, other):
    work, path = opened(f"labels-{page}.csv"), CASES / f"labels-{page}.csv"
    assert set(work.build().group_labels) == set(pd.read_csv(path, encoding=page)["region"])
    data = cure(work, "encoding", "Read it as")
    assert set(data.group_labels) == set(pd.read_csv(path, encoding=other)["region"])


def test_a_copied_unit():
    work = opened("copied-unit.csv")
    assert "“T3” has exactly the values of tree “T1”" in work.build().notes[0]
    assert "T3" not in cure(work, "copied", "Leave out").units


def test_commas_in_names():
    names = ks.read_table(CASES / "comma-in-name.csv").columns
    assert column_names("ring, no,side", names) == ["ring, no", "side"]


def test_an_error_in_a_label_is_quoted():
    with pytest.raises(
        ks.KronsepError, match="“depth_m” holds “#DIV/0!” in 1 row, first on line 2"
    ):
        opened("error-in-label.csv").build()


def test_a_file_with_no_numbers_is_refused():
    with pytest.raises(ks.KronsepError, match="holds no measurements"):
        opened("field-notes.txt")
