"""The container, the order of levels, and a message for each kind of bad table."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kronsep_core as ks
from kronsep_core.data.levels import encode
from kronsep_core.errors import LimitError

CELLS = itertools.product(["T1", "T2", "T3", "T4"], [1997, 1998], ["N", "S"])
TREES = pd.DataFrame(CELLS, columns=["tree", "year", "side"]).assign(
    site=np.repeat(["dry", "wet"], 8), density=np.arange(16.0)
)
NUMBERED = TREES.replace({"T3": "T1", "T4": "T2"})
ROLES = {"unit": "tree", "within": ["year", "side"], "between": ["site"], "value": "density"}


def changed(row, column, value):
    table = TREES.astype({column: object})
    table.loc[row, column] = value
    return table


@given(st.permutations(range(1, 16)))
def test_the_order_of_rows_does_not_matter(order):
    data = ks.RepeatedMeasures.from_long(TREES.iloc[[0, *order]], **ROLES)
    np.testing.assert_array_equal(data.values, np.arange(16).reshape(4, 2, 2))
    assert data.groups.tolist() == [0, 0, 1, 1]


def test_to_long_gives_the_table_back():
    table = ks.RepeatedMeasures.from_long(TREES, **ROLES).to_long()
    pd.testing.assert_frame_equal(table.astype(str), TREES.astype(str), check_like=True)


@pytest.mark.parametrize(
    "levels",
    [
        ["-5", "0.5", "2", "10"],
        ["T1", "T2", "T10"],
        ["0-5", "5-10", "10-20"],
        ["30/12/2019", "2/1/2020", "13/1/2020"],
        ["Feb", "June", "Oct"],
        ["Dec 2019", "Jan 2020"],
        ["6:00", "9:30", "12:00"],
        ["9:00 AM", "12:30 PM", "1:00 PM"],
        ["15-Jan", "1-Feb", "3-Mar"],
        ["May 20", "Jun 15", "Jul 3"],
        ["Dec-99", "Jan-00"],
        ["12/2020", "1/2021"],
        ["0,25 m", "0,5 m", "10 m"],
    ],
)
def test_levels_sort_naturally(levels):
    assert encode(pd.Series(levels[::-1])).labels == tuple(levels)


def test_words_keep_their_order_and_the_commonest_spelling():
    levels = encode(pd.Series(["pre", "Post ", "post", "post", "NA"], name="phase"))
    assert (levels.labels, levels.codes.tolist()) == (("pre", "post", "NA"), [0, 1, 1, 1, 2])
    assert "“post” and “Post ” as “post”" in levels.notes[0]


@pytest.mark.parametrize(
    ("table", "roles", "words"),
    [
        (TREES.drop(5), {}, "tree “T2” has no value for year 1997, side S.*Fill them in"),
        (changed(5, "density", None), {}, r"“T2” has no value for year 1997, side S \(row 5"),
        (changed(5, "side", "N"), {}, "tree “T2” has 2 values for year 1997, side N.*average"),
        (changed(5, "side", "Z"), {}, "side “Z” is only on row 5.*spelling"),
        (changed(5, "density", "4o5"), {}, r"“4o5” on row 5 .*\(tree T2\).*Correct it"),
        (changed(5, "density", np.inf), {}, "“inf” on row 5"),
        (changed(5, "site", "wet"), {}, "tree “T2” is in more than one group of “site”"),
        (changed(5, "tree", None), {}, "“tree” is empty in 1 row"),
        (TREES.query("year == 1997"), {}, "“year” has only one level.*Leave it out"),
        (TREES, {"within": ["year", "side", "site"], "between": []}, "Make it a grouping factor"),
        (TREES, {"value": "densty"}, "no column “densty”. Choose among “tree”"),
        (TREES, {"within": ["year", "density"]}, "“density” is chosen as the response and again"),
        (TREES.assign(density=np.nan), {}, "“density” has no values"),
        (TREES.to_dict(), {}, "must be a pandas DataFrame"),
        (NUMBERED, {}, "start again in each group.*“site,tree”"),
        (TREES, {"within": []}, "at least one repeated factor"),
    ],
)
def test_a_bad_table_names_the_place_and_the_remedy(table, roles, words):
    with pytest.raises(ks.KronsepError, match=words):
        ks.RepeatedMeasures.from_long(table, **ROLES | roles)


@pytest.mark.parametrize("unit", [["site", "tree"], "site,tree"])
def test_two_columns_name_the_unit(unit):
    data = ks.RepeatedMeasures.from_long(NUMBERED, **ROLES | {"unit": unit})
    assert data.units == ("dry / T1", "dry / T2", "wet / T1", "wet / T2")
    assert (data.unit_name, data.groups.tolist()) == ("tree", [0, 0, 1, 1])
    np.testing.assert_array_equal(data.values.ravel(), np.arange(16))


@pytest.mark.parametrize(
    "table",
    [
        TREES.set_index(["tree", "year"]),
        TREES.set_axis([0] * 16),
        TREES.convert_dtypes(dtype_backend="pyarrow"),
        TREES.astype({"year": "Float32", "density": "category"}),
        TREES.rename(columns=str.upper),
    ],
)
def test_frames_as_pandas_leaves_them(table):
    data = ks.RepeatedMeasures.from_long(table, **ROLES)
    assert list(data.within.values()) == [("1997", "1998"), ("N", "S")]
    np.testing.assert_array_equal(data.values.ravel(), np.arange(16))


@pytest.mark.parametrize("column", ["tree", "year", "site"])
def test_a_list_is_no_label(column):
    labels = TREES[column].tolist()
    labels[3] = [1, 2]
    with pytest.raises(ks.KronsepError, match=f"“{column}” holds a list.*row 3"):
        ks.RepeatedMeasures.from_long(TREES.assign(**{column: labels}), **ROLES)


def test_levels_with_one_unit_of_measurement_have_positions():
    x = np.zeros((3, 2, 2))
    data = ks.RepeatedMeasures.from_array(x, within={"a": ["0.5 m", "10m"], "b": ["5 cm", "1 m"]})
    assert (data.positions("a").tolist(), data.positions("b")) == ([0.5, 10], None)


def test_from_array_names_its_axes_and_groups():
    data = ks.RepeatedMeasures.from_array(
        np.zeros((3, 2, 2)), within={"depth": [0.5, 5.0], "side": "NS"}, between={"g": list("aab")}
    )
    assert data.cell_labels == ["0.5, N", "0.5, S", "5, N", "5, S"]
    assert (data.group_labels, data.positions("depth").tolist()) == (["a", "b"], [0.5, 5])


def test_from_array_refuses_gaps_and_designs_past_the_limits():
    with pytest.raises(ks.KronsepError, match="Unit 2 has a missing"):
        ks.RepeatedMeasures.from_array([[1, 2], [3, np.nan]])
    with pytest.raises(LimitError, match="the limit is 20,000"):
        ks.RepeatedMeasures.from_array(np.broadcast_to(0.0, (10**6, 10**3, 10**3)))
    with pytest.raises(LimitError, match="7 repeated factors"):
        ks.RepeatedMeasures.from_array(np.zeros((3,) + (2,) * 7))


def test_the_digest_sees_one_changed_value_among_many():
    x = np.zeros((1000, 600))
    before = ks.RepeatedMeasures.from_array(x).digest
    x[777, 333] = 1e-9
    assert ks.RepeatedMeasures.from_array(x).digest != before
