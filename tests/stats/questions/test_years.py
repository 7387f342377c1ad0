import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kronsep_core as ks
from kronsep_core.stats.numeric.multiplicity import holm
from validation import page_questions

LIMITS = ["estimate", "lower", "upper", "p"]
YEARS = np.arange(2001, 2021)


def stand(slopes=(0, 0), noise=1.0, seed=0, **roles):
    """Two groups of six trees at two heights, with these trends a year."""
    random = np.random.default_rng(seed)
    groups = np.repeat([0, 1], 6)
    values = noise * (random.normal(size=(20, 1)) + random.normal(size=(12, 20, 2)))
    values += np.array(slopes)[groups, None, None] * (YEARS - 2010)[:, None]
    within = {"year": YEARS, "height": ["low", "high"]}
    between = {"plot": np.array(["none", "thinned"])[groups]}
    return values, {"within": within, "between": between, "missing": "keep", **roles}


def measures(*args, **keywords):
    values, roles = stand(*args, **keywords)
    return ks.RepeatedMeasures.from_array(values, **roles)


def weather(seed=1, n=1):
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(20, n)), YEARS).add_prefix("d")


def test_the_stations_match_the_reference():
    assert [row for row in page_questions.station_rows() if not row.agrees] == []


def test_real_climate_and_pines_match_the_reference(reference):
    assert [row for row in page_questions.outside_rows(reference) if not row.agrees] == []


def test_an_unrelated_driver_is_seldom_linked_to_real_rings(reference):
    _, shares = page_questions.unrelated_driver(reference / "ring_widths" / "wa082.rwl", 400)
    assert max(shares) <= 0.08


def test_shared_years_are_not_taken_for_a_trend():
    assert page_questions.Stand(12, 0.3, trees=6).rejections(60).max() <= 0.12


def test_groups_come_first_and_then_their_difference():
    table = ks.time_test(measures((0, 0.5)), "year").table.set_index("group")
    assert list(table.index) == ["none", "thinned", "thinned − none"]
    assert list(table["p"] < 0.05) == [False, True, True]
    assert table.loc["thinned − none", "lower"] < 0.5 < table.loc["thinned − none", "upper"]
    # The difference is free of the shared years.
    widths = table["upper"] - table["lower"]
    assert widths["thinned − none"] < widths["thinned"]


def test_trees_that_differ_in_their_slopes_widen_the_interval():
    values, roles = stand(noise=0.1)
    own = np.tile([-1.0, 1.0], 6)[:, None, None] * (YEARS - 2010)[:, None]
    alike, unlike = (
        ks.time_test(ks.RepeatedMeasures.from_array(v, **roles), "year")
        for v in (values, values + own)
    )
    assert unlike.table["upper"][0] == pytest.approx(2.571 * np.sqrt(1.2 / 6), rel=0.02)
    assert alike.diagnostics["unit_share"][0] < 0.3 < 0.99 < unlike.diagnostics["unit_share"][0]


def test_one_level_of_another_factor_can_be_taken():
    values, roles = stand(noise=0.01)
    values[:, :, 1] += YEARS
    data = ks.RepeatedMeasures.from_array(values, **roles)
    found = [
        ks.time_test(data, "year", at=at).table["estimate"][0]
        for at in ({"height": "low"}, {"height": "high"}, None)
    ]
    assert found == pytest.approx([0, 1, 0.5], abs=0.005)


def test_gaps_and_a_covariate_do_not_bias_the_trend():
    size = np.linspace(-1, 1, 12)
    values, roles = stand((0.2, 0.2), noise=0.05, covariates={"size": size})
    values += size[:, None, None] * (5 + (YEARS - 2010)[:, None])
    values[[0, 6], :6] = np.nan
    found = ks.time_test(ks.RepeatedMeasures.from_array(values, **roles), "year").table
    assert found["estimate"].tolist() == pytest.approx([0.2, 0.2, 0], abs=0.02)


def test_two_lakes_with_gaps_use_the_years_that_both_have():
    values = np.random.default_rng(0).normal(size=(2, 20))
    values[0, 3] = np.nan
    data = ks.RepeatedMeasures.from_array(
        values, within={"year": YEARS}, between={"lake": ["a", "b"]}, missing="keep"
    )
    test = ks.time_test(data)
    alone = ks.time_test(pd.Series(values[1] - values[0], YEARS))
    np.testing.assert_allclose(
        test.table.loc[2, LIMITS].tolist(), alone.table.loc[0, LIMITS].tolist()
    )
    assert "2004" in test.notes[0]


def test_a_driver_is_found_and_a_shared_drift_is_not():
    rain, drift = weather(n=2), 0.5 * (YEARS - 2010)
    growth = 3 * rain["d0"] + drift + weather(2)["d0"]
    table = ks.time_test(growth, drivers=rain.assign(d1=rain["d1"] + drift)).table
    assert list(table["p"] < 0.05) == [True, False]
    assert table["lower"][0] < 3 < table["upper"][0]
    np.testing.assert_allclose(table["holm_p"], holm(table["p"]))
    assert table["holm_p"][0] == pytest.approx(2 * table["p"][0])


def test_each_driver_uses_its_own_years_and_those_without_any_are_named():
    drivers, series = weather(n=2).drop([2001, 2002, 2003, 2010]), weather(2)["d0"]
    drivers.loc[2020, "d1"], drivers["snow"] = np.nan, 0.0
    test = ks.time_test(series, "year", drivers=drivers)
    assert test.diagnostics["n_levels"].tolist() == [16, 15, 16]
    assert "2001 to 2003 and 2010" in test.notes[0]
    assert "“snow” cannot be tested" in test.notes[1]
    alone = ks.time_test(series, drivers=drivers["d1"].dropna())
    assert test.table["p"][1] == pytest.approx(alone.table["p"][0])
    assert "snow" in repr(test)


def test_dates_give_a_trend_a_day_even_where_they_are_uneven():
    days = np.cumsum(np.random.default_rng(0).integers(5, 40, 20))
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")
    series = pd.Series(0.1 * days + weather()["d0"].to_numpy(), dates)
    row = ks.time_test(series).table.loc[0]
    assert row["lower"] < 0.1 < row["upper"] < 0.11


def test_an_exact_line_has_a_slope_and_no_test():
    test = ks.time_test(pd.Series(0.1 * YEARS, YEARS))
    assert test.table["estimate"][0] == pytest.approx(0.1)
    assert test.table[["lower", "p"]].isna().all(axis=None)
    assert "no error" in test.notes[0]


def test_long_swings_get_a_caution():
    assert "long swings" in ks.time_test(pd.Series(np.sin(YEARS / 2), YEARS)).cautions[0]
    assert ks.time_test(weather()["d0"]).notes == ()


@given(st.integers(0, 99), st.floats(0.01, 100), st.floats(-1e6, 1e6))
def test_the_order_scale_and_origin_of_a_series_do_not_matter(seed, scale, shift):
    series = weather(seed)["d0"]
    changed = (scale * series + shift).sample(frac=1, random_state=seed)
    before, after = (ks.time_test(s).table.loc[0, LIMITS] for s in (series, changed))
    assert after.tolist() == pytest.approx((before * [scale, scale, scale, 1]).tolist(), rel=1e-4)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"factor": "height"}, "cannot be taken as time"),
        ({"factor": None}, "Name the factor"),
        ({"levels": [2001], "against": [2002, 2003]}, "only 3 of the levels"),
        ({"levels": [2001], "against": range(2001, 2010)}, "2001 cannot be on both sides"),
        ({"levels": [1990]}, "“1990” is not a level"),
        ({"against": [2001]}, "needs some `levels`"),
        ({"drivers": pd.Series(4.0, YEARS, name="rain")}, "“rain” cannot be tested"),
        ({"drivers": pd.Series(YEARS, YEARS)}, "straight line"),
        ({"drivers": pd.Series([1.0, 2.0], [1950, 1951])}, "run from 1950 to 1951"),
        ({"drivers": pd.Series([1.0, 2.0], [2001, 2001])}, "several for 2001"),
        ({"drivers": pd.Series("wet", YEARS)}, "numbers alone"),
        ({"drivers": weather(), "levels": [2001]}, "one at a time"),
        ({"at": {"year": 2001}}, "is the time"),
    ],
)
def test_a_question_without_an_answer_names_the_cause(keywords, cause):
    with pytest.raises(ks.KronsepError, match=cause):
        ks.time_test(measures(), **{"factor": "year"} | keywords)


def test_blocks_that_differ_in_their_trends_do_not_blur_the_groups_difference():
    blocks = np.arange(12) % 6
    values, roles = stand((0, 0.1), noise=0.1)
    values += blocks[:, None, None] * (YEARS - 2010)[:, None]
    with_blocks, without = (
        ks.time_test(ks.RepeatedMeasures.from_array(values, **roles, blocks=b), "year").table.loc[2]
        for b in ({"block": blocks}, None)
    )
    assert with_blocks["estimate"] == pytest.approx(0.1, abs=0.01)
    assert with_blocks["p"] < 0.001 < 0.5 < without["p"]
