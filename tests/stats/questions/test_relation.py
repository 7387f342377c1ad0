import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.regression.linear_model import OLS

import kronsep_core as ks

GROUPS = np.arange(10) % 2


def measures(values, **roles):
    return ks.RepeatedMeasures.from_array(values, within=["year"], missing="keep", **roles)


def by_dummies(y, x, units, covariate):
    """The slope within, from one regression with a column for every constant and cell mean."""
    unit, cell = np.nonzero(~np.isnan(y + x) & units[:, None])
    cells = np.eye(y.shape[1])[cell]
    between = [GROUPS[unit] == 0, GROUPS[unit] == 1, covariate[unit]]
    columns = [x[unit, cell], np.eye(len(y))[unit], *(cells * b[:, None] for b in between)]
    return np.linalg.lstsq(np.column_stack(columns), y[unit, cell])[0][0]


@settings(max_examples=10)
@given(st.integers(0, 999), st.sampled_from([0, 0.2]))
def test_the_slope_within_and_its_jackknife_are_those_of_plain_least_squares(seed, gaps):
    random = np.random.default_rng(seed)
    (y, x), size = random.normal(size=(2, 10, 6)), random.normal(size=10)
    for values in (y, x):
        values[:, 1:][random.random((10, 5)) < gaps / 2] = np.nan
    roles = {"between": {"g": GROUPS}, "covariates": {"size": size}}
    row = ks.relation_test(measures(y, **roles), measures(x)).table.loc["within"]
    refits = [by_dummies(y, x, np.arange(10) != k, size) for k in range(10)]
    assert row["estimate"] == pytest.approx(by_dummies(y, x, np.ones(10, bool), size))
    assert row["se"] == pytest.approx(np.sqrt(9 * np.var(refits)))


def test_the_slopes_within_and_between_are_told_apart():
    random = np.random.default_rng(0)
    level, swing = random.normal(size=(10, 1)), random.normal(size=(10, 8))
    swing -= swing.mean(axis=1, keepdims=True)
    years = 5 * random.normal(size=8)
    y = 2 * level - 3 * swing + years + 0.1 * random.normal(size=(10, 8))
    relation = ks.relation_test(measures(y), measures(level + swing + years))
    assert relation.table["estimate"].tolist() == pytest.approx([-3, 2], abs=0.05)
    for name, points in relation.points.items():
        slope = np.polyfit(points["x"], points["y"], 1)[0]
        assert slope == pytest.approx(relation.table.loc[name, "estimate"])
    assert "between" in repr(relation)


@pytest.mark.parametrize("scatters_far_out", [False, True])
def test_the_error_between_is_a_covariates_or_the_robust_one_if_that_is_larger(scatters_far_out):
    noise, x = np.random.default_rng(1).normal(size=(2, 10, 4))
    means = x.mean(axis=1)
    distance = np.abs(means - means.mean())
    y = noise * ((distance > np.median(distance)) == scatters_far_out)[:, None]
    found = ks.relation_test(measures(y, between={"g": GROUPS}), measures(x)).table.loc["between"]
    fit = OLS(y.mean(axis=1), np.column_stack([means, GROUPS, 1 - GROUPS])).fit()
    assert found["estimate"] == pytest.approx(fit.params[0])
    assert found["se"] == pytest.approx(fit.HC3_se[0] if scatters_far_out else fit.bse[0])


def test_young_trees_that_lack_the_early_years_give_no_false_slope_between():
    noise = 0.01 * np.random.default_rng(2).normal(size=(2, 10, 8))
    y, x = noise + np.arange(8) + np.array([0, 1])[:, None, None] * np.arange(10)[:, None]
    y[:5, :4] = np.nan
    relation = ks.relation_test(measures(y), measures(x))
    assert relation.table.loc["between", "estimate"] == pytest.approx(0, abs=0.01)
    assert relation.notes == ("Left out, with no partner: 20 values.",)


def test_units_and_levels_are_matched_by_their_labels():
    table = ks.example_data("lakes").to_long().astype({"lake": str})
    table["x"] = table["temperature_c"] * 2
    y = ks.example_data("lakes")
    x = ks.RepeatedMeasures.from_long(
        table[::-1][9:], unit="lake", within=["year", "depth_m"], value="x"
    )
    assert ks.relation_test(y, x).table["estimate"].tolist() == pytest.approx([0.5, 0.5])


def test_ring_age_has_no_slope_apart_from_the_years():
    y = measures(np.random.default_rng(0).normal(size=(10, 6)))
    age = np.arange(6) + 3 * np.arange(10)[:, None]
    with pytest.raises(ks.KronsepError, match="Make it the repeated factor"):
        ks.relation_test(y, measures(age))


@pytest.mark.parametrize(
    ("x", "cause"),
    [
        (pd.Series([1.0]), "as RepeatedMeasures"),
        (ks.RepeatedMeasures.from_array(np.eye(6), within=["depth"]), "same repeated factors"),
        (measures(np.eye(6)[:2] + 1), "at least 3"),
    ],
)
def test_a_relation_without_an_answer_names_the_cause(x, cause):
    with pytest.raises(ks.KronsepError, match=cause):
        ks.relation_test(measures(np.eye(6)), x)
