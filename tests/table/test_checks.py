"""Each doubt is raised where it should be, and not on clean tables."""

import itertools

import numpy as np
import pandas as pd
import pytest

import kronsep_core as ks
from kronsep_core.data.physical_units import conversion


def study(seed=0, draw=lambda rng, n: rng.normal(2, 0.4, n).round(2), n_trees=12):
    cells = itertools.product([f"T{k}" for k in range(n_trees)], range(2001, 2005))
    table = pd.DataFrame(cells, columns=["tree", "year"])
    site = np.repeat(["dry", "wet"], len(table) // 2)
    return table.assign(site=site, y=draw(np.random.default_rng(seed), len(table)))


def doubts(table, **roles):
    roles = {"unit": "tree", "within": ["year"], "between": ["site"], "value": "y"} | roles
    data = ks.RepeatedMeasures.from_long(table, **roles)
    assert all(doubt.text in data.notes for doubt in data.doubts)
    return data.doubts


def kinds(table, **roles):
    return [doubt.kind for doubt in doubts(table, **roles)]


def put(table, rows, value):
    return table.assign(y=table["y"].mask(table.index.isin(rows), value))


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, n: rng.normal(450, 40, n).round(),
        lambda rng, n: rng.standard_t(5, n).round(1),
        lambda rng, n: rng.lognormal(-4, 1, n).round(4),
        lambda rng, n: rng.poisson(1.5, n),
        lambda rng, n: rng.integers(1, 6, n),
        lambda rng, n: rng.normal(-2, 4, n).round(),
        lambda rng, n: rng.uniform(0, 100, n).round(),
    ],
    ids=["normal", "t5", "lognormal", "counts", "scores", "frost", "percent"],
)
def test_clean_tables_seldom_raise_a_doubt(draw):
    assert sum(bool(kinds(study(seed, draw))) for seed in range(25)) <= 1


@pytest.mark.parametrize("code", [-9, -1, -99, -9.99, -888, 99, 999, 9999])
@pytest.mark.parametrize("rows", [[5], range(0, 48, 3)])
def test_codes_are_doubted_with_their_rows(code, rows):
    (doubt,) = doubts(put(study(), rows, code))
    assert (doubt.kind, doubt.numbers, doubt.rows) == ("code", (code,), tuple(rows))


@pytest.mark.parametrize("mean", [-3, 2, 6])
def test_a_real_minus_nine_degrees_is_data(mean, tmp_path):
    table = put(study(draw=lambda rng, n: rng.normal(mean, 2.5, n).round(1)), [3, 20], -9)
    table.rename(columns={"y": "air_temp"}).to_csv(path := tmp_path / "t.csv", index=False)
    table = ks.read_table(path)
    assert (table["air_temp"].min(), table.attrs["notes"]) == (-9, [])
    assert kinds(table, value="air_temp") == []


def test_the_reader_cautions_where_it_keeps_a_possible_code(tmp_path):
    put(study(), [3], -9).to_csv(path := tmp_path / "t.csv", index=False)
    assert "-9 was kept, but may be a code" in ks.read_table(path).attrs["notes"][0]


@pytest.mark.parametrize("slip", [21.3, 213, -7.1])
def test_a_slipped_decimal_point_is_far(slip):
    (doubt,) = doubts(put(study(), [7], slip))
    assert (doubt.kind, doubt.rows) == ("far", (7,))


def test_a_level_that_stands_apart_is_an_effect():
    table = study()
    assert kinds(table.assign(y=table["y"] + 15 * (table["year"] == 2004))) == []


@pytest.mark.parametrize(("column", "label"), [("year", 2003), ("tree", "T4"), ("site", "wet")])
def test_a_change_of_scale_with_no_column_of_units(column, label):
    table = study()
    (doubt,) = doubts(table.assign(y=table["y"] * np.where(table[column] == label, 1000, 1)))
    assert (doubt.kind, doubt.column) == ("scale", column)
    assert doubt.numbers == ((0.001,) if doubt.labels == (str(label),) else (1000,))


@pytest.mark.parametrize(
    ("name", "labels", "expected"),
    [
        ("units", ["mm", "cm"], ["unit change"]),
        ("ResultMeasure.MeasureUnitCode", ["mg/l as P", "ug/l"], ["unit change"]),
        ("x", ["°C", "°F"], ["unit change"]),
        ("unit", ["µg/L", "ppb"], []),
        ("unit", ["U1", "U2"], []),
        ("observer", ["CM", "MM"], []),
        ("site_unit", ["m", "ft"], []),
    ],
)
def test_a_column_of_units(name, labels, expected):
    assert kinds(study().assign(**{name: labels * 24})) == expected


@pytest.mark.parametrize(
    ("unit", "to", "value", "converted"),
    [
        ("mg/L", "µg/l", 2, 2000),
        ("g/cm3", "kg m-3", 0.45, 450),
        ("mg m-3", "ug/L", 7, 7),
        ("°F", "deg C", 212, 100),
        ("mS/m", "uS/cm", 1, 10),
        ("ft", "m", 10, 3.048),
    ],
)
def test_conversions(unit, to, value, converted):
    scale, shift = conversion(unit, to)
    assert value * scale + shift == pytest.approx(converted)


def test_mass_and_moles_are_not_converted():
    assert conversion("mg/L", "umol/L") is None


@pytest.mark.parametrize(
    ("name", "labels", "expected"),
    [
        ("what", ["Temp", "DO", "pH", "Cond"], ["quantities"]),
        ("analyte", ["Ca", "Mg", "K", "Fe"], ["quantities"]),
        ("variable", ["north", "east", "south", "west"], []),
        ("ring", ["width_1", "width_2", "width_3", "width_4"], []),
    ],
)
def test_quantities_as_levels(name, labels, expected):
    table = study().drop(columns="year").assign(**{name: labels * 12})
    assert kinds(table, within=[name]) == expected


def test_a_response_that_looks_like_an_id():
    table = study()
    assert kinds(table.assign(y=np.arange(1, 49))) == ["id"]
    assert kinds(table.assign(y=np.repeat(table["y"][:12].to_numpy(), 4))) == ["id"]
    assert kinds(table.rename(columns={"y": "Sample ID"}), value="Sample ID") == ["id"]
    assert kinds(table.rename(columns={"y": "tree height"}), value="tree height") == []


def test_plots_are_doubted_only_where_they_carry_the_treatment():
    table = study()
    assert kinds(table.assign(stand=np.repeat([1, 2, 3, 4], 12))) == ["plots"]
    assert kinds(table.assign(block=np.tile(np.repeat([1, 2, 3], 8), 2))) == ["blocks"]
    assert kinds(table.assign(site=np.tile(np.repeat([1, 2, 3], 8), 2))) == []
    assert kinds(table.assign(soil=table["site"].str.upper())) == []


def test_plots_that_are_part_of_the_units_name():
    table = study().assign(
        plot=np.repeat(list("ABCD"), 12), tree=np.tile(np.repeat([1, 2, 3], 4), 4)
    )
    assert kinds(table, unit=["plot", "tree"]) == ["plots"]


def test_a_copied_unit_and_a_copied_year():
    table = study()
    y = table["y"].to_numpy().reshape(12, 4)
    (doubt,) = doubts(table.assign(y=y[[0, 1, 2, 3, 4, 5, 6, 7, 2, 9, 10, 11]].ravel()))
    assert (doubt.kind, doubt.labels, doubt.rows) == ("copied", ("T8",), (32, 33, 34, 35))
    (doubt,) = doubts(table.assign(y=y[:, [0, 1, 1, 3]].ravel()))
    assert (doubt.column, doubt.labels) == ("year", ("2003",))


def test_a_spreadsheets_error_among_the_groups():
    table = study()
    assert kinds(table.assign(site=table["site"].mask(table["tree"] == "T3", "#N/A"))) == ["label"]


def test_a_misspelt_unit_does_not_hide_among_the_gaps():
    table = study()
    slipped = table.assign(tree=table["tree"].mask(table.index == 5, "T 1"))
    (doubt,) = doubts(slipped, missing="keep")
    assert (doubt.kind, doubt.labels, doubt.rows) == ("label", ("T 1",), (5,))
    assert kinds(table.drop([4, 5, 6]), missing="keep") == []
