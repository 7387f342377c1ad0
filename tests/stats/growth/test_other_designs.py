"""Growth curves with covariates, cycles and gaps."""

from dataclasses import replace

import numpy as np
import pytest

import kronsep_core as ks
from simulated import normal_data, with_covariate, with_gaps

DRAWS = {"n_resamples": 39, "rng": 0}


@pytest.mark.parametrize("gaps", [False, True])
def test_a_covariate_with_a_degree_for_each_group_is_generalised_least_squares(gaps):
    data = with_covariate(normal_data((4,), 24, groups=2))
    data = with_gaps(data) if gaps else data
    curve = ks.fit_growth_curve(data, {"a": {"g0": 1, "g1": 2}}, **DRAWS)
    sigma, z = curve.scale * curve.factors["a"].to_numpy(), np.vander([1, 2, 3, 4], 3, True)
    normal, right, x = 0, 0, data.covariates["x"] - data.covariates["x"].mean()
    for y, g, own in zip(data.values, data.groups, x, strict=True):
        seen = ~np.isnan(y)
        rows = np.hstack([z[:, :2] * (g == 0), z * (g == 1), z * own])[seen]
        weighted = rows.T @ np.linalg.inv(sigma[np.ix_(seen, seen)])
        normal, right = normal + weighted @ rows, right + weighted @ y[seen]
    table = curve.coefficients
    np.testing.assert_allclose(table["estimate"], np.linalg.solve(normal, right), atol=1e-4)
    if gaps:
        np.testing.assert_allclose(table["se_asymptotic"] ** 2, np.linalg.inv(normal).diagonal())
    assert table["group"].tolist() == ["g0"] * 2 + ["g1"] * 3 + ["x"] * 3
    assert np.isnan(curve.residuals).sum() == data.n_missing


@pytest.mark.parametrize(("slope", "found"), [(0, False), (2, True)])
def test_the_covariate_is_tested_both_ways(slope, found):
    data = with_covariate(normal_data((4,), 24, groups=2), slope)
    tests = ks.fit_growth_curve(data, {"a": 1}, **DRAWS).tests.set_index("test")
    assert (tests.loc["x", "p"] < 0.05) == found
    assert tests["df"].tolist() == [6, 2, 2]


def test_a_cycle_finds_its_wave_and_its_highest_level():
    data = normal_data((8,), 30)
    wave = 3 * np.sin(np.radians(45 * np.arange(8)))
    cycle = {"period": 360, "positions": 45 * np.arange(8)}
    curve = ks.fit_growth_curve(replace(data, values=data.values + wave), {"a": cycle}, **DRAWS)
    assert curve.coefficients["term"].tolist()[1:] == ["cos(2π · a/360)", "sin(2π · a/360)"]
    assert curve.coefficients["estimate"].tolist() == pytest.approx([20, 0, 3], abs=0.5)
    assert curve.changes.iloc[0][["first", "last"]].tolist() == ["7", "3"]


@pytest.mark.parametrize(
    ("cycle", "words"),
    [
        ({"period": 4, "harmonics": 2}, "cannot tell apart"),
        ({"period": 2}, "cannot tell apart"),
        ({"harmonics": 1}, "takes a period"),
        ({"period": 4, "positions": [1, 2]}, "4 positions"),
    ],
)
def test_a_cycle_that_the_levels_cannot_carry_is_refused(cycle, words):
    with pytest.raises(ks.KronsepError, match=words):
        ks.fit_growth_curve(normal_data((4,), 12), {"a": cycle})


def test_a_term_that_no_value_bears_on_is_refused():
    data = normal_data((3, 2), 20, groups=2)
    values = data.values.copy()
    values[data.groups == 1, :, 0] = np.nan
    with pytest.raises(ks.KronsepError, match="Each cell needs 3 units"):
        ks.fit_growth_curve(replace(data, values=values), {"a": 1})
