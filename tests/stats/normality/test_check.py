from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.multitest import multipletests

import kronsep_core as ks
from kronsep_core.stats.normality import check as normality
from kronsep_core.stats.normality.royston import shapiro_pvalues
from kronsep_core.stats.normality.transformation import box_cox_power
from kronsep_core.stats.numeric.multiplicity import holm
from simulated import normal_data

QUICK = {"n_resamples": 199, "rng": 0}


@pytest.mark.parametrize("n_units", [8, 40])
def test_skewed_data_are_rejected_and_their_log_is_not(n_units):
    data = normal_data((3, 4), n_units, 1, covariance=np.eye(12))
    skewed = replace(data, values=np.exp(data.values - 20))
    assert ks.normality_test(skewed, **QUICK).pvalue < 0.05
    assert ks.normality_test(ks.transform(skewed, "log"), **QUICK).pvalue > 0.05


@pytest.mark.parametrize("n_units", [7, 30, 80])
def test_an_outlier_is_named(n_units):
    data = normal_data((3, 3), n_units)
    data.values[4] += 12 * np.random.default_rng(1).standard_normal((3, 3))
    assert ks.normality_test(data, **QUICK).outliers == ["5"]


@pytest.mark.parametrize(
    ("n_units", "problem"), [(9, "do not depend on the data"), (6, "do not exist")]
)
def test_few_units_fall_back_on_the_whitened_residuals(n_units, problem):
    result = ks.normality_test(normal_data((2, 2, 2), n_units), **QUICK)
    assert result.whitened
    assert result.table.loc[list(normality.INVARIANT)].isna().all(axis=None)
    assert problem in result.notes[0]
    assert "normality and separability together" in result.notes[0]


def test_one_long_factor_is_checked_cell_by_cell():
    result = ks.normality_test(normal_data((12,), 6), **QUICK)
    assert result.table["pvalue"].dropna().index.tolist() == ["royston"]
    assert result.distances.empty


def test_a_redundant_cell_is_left_out_with_a_note():
    data = normal_data((5,), 30)
    alone = ks.normality_test(ks.RepeatedMeasures.from_array(data.values[:, :4]), **QUICK)
    data.values[:, 4] = data.values[:, :4].sum(axis=1)
    result = ks.normality_test(data, **QUICK)
    np.testing.assert_allclose(result.table.iloc[:3, :3], alone.table.iloc[:3, :3])
    assert "collinear" in result.notes[0]


def test_very_many_units_are_sampled_with_a_note(monkeypatch):
    monkeypatch.setattr(normality, "MOST_UNITS", 50)
    result = ks.normality_test(normal_data((2,), 80, groups=2), **QUICK)
    assert len(result.distances) == 50
    assert "50 of the units" in result.notes[0]


def test_two_units_are_too_few():
    with pytest.raises(ks.KronsepError, match="at least 4 units"):
        ks.normality_test(normal_data((2, 2), 2))


@given(st.integers(4, 300), st.integers(0, 1000))
def test_shapiro_wilk_matches_scipy(n, seed):
    x = np.random.default_rng(seed).gamma(4, size=n)
    assert shapiro_pvalues(x - x.mean()) == pytest.approx(stats.shapiro(x).pvalue, rel=1e-4)


@settings(max_examples=8)  # statsmodels collects garbage on each call
@given(st.lists(st.floats(0, 1), min_size=1, max_size=8))
def test_holm_matches_statsmodels(pvalues):
    expected = np.append(multipletests(pvalues, method="holm")[1], np.nan)
    np.testing.assert_allclose(holm([*pvalues, np.nan]), expected)


@pytest.mark.parametrize("power", [-1, 0.5, 2])
def test_box_cox_recovers_the_power(power):
    data = normal_data((3, 2), 1500, covariance=12 * np.eye(6))
    assert box_cox_power(replace(data, values=data.values ** (1 / power))) == pytest.approx(
        power, abs=0.25
    )


def test_box_cox_is_scipys_up_to_a_linear_change():
    data = normal_data((3,), 9)
    changed = ks.transform(data, "boxcox", power=0.3)
    assert np.corrcoef(changed.values.ravel(), stats.boxcox(data.values.ravel(), 0.3))[
        0, 1
    ] == pytest.approx(1)
    assert "λ = 0.3" in changed.notes[-1]


@pytest.mark.parametrize("kind", ["log", "sqrt", "boxcox"])
def test_a_value_out_of_range_is_named(kind):
    data = normal_data((2, 2), 6)
    data.values[3, 1, 0] = -0.5
    with pytest.raises(ks.KronsepError, match=r"unit 4 has -0.5 in the cell \(a 2, b 1\)"):
        ks.transform(data, kind)


def test_an_outlier_outside_the_sample_is_still_named(monkeypatch):
    monkeypatch.setattr(normality, "MOST_UNITS", 30)
    data = normal_data((2, 2), 600, groups=2)
    data.values[7, 0, 1] += 20
    assert ks.normality_test(data, **QUICK).outliers == ["8"]


def test_a_fit_that_suits_any_data_whitens_nothing():
    result = ks.normality_test(normal_data((8, 3), 4), **QUICK)
    assert (result.whitened, result.outliers) == (False, [])
