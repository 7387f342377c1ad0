"""The checks of assumptions with gaps, each both ways."""

from dataclasses import replace

import numpy as np
import pytest

import kronsep_core as ks
from kronsep_core.stats.fitting.flipflop import Model
from kronsep_core.stats.inference import gap_bootstrap
from kronsep_core.stats.inference.gap_bootstrap import GapBootstrap, smoothed
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.packed_symmetric import pack, unpack
from simulated import ar1, normal_data, with_covariate, with_gaps

DRAWS = {"n_resamples": 199, "rng": 0}


@pytest.mark.parametrize("method", ["auto", "lrt", "sign"])
def test_separability_with_gaps_both_ways(method):
    tangled = np.kron(np.diag([1, 0]), ar1(2, 0.9)) + np.kron(np.diag([0, 1]), ar1(2, -0.9))
    pvalues = [
        ks.separability_test(
            with_gaps(normal_data((2, 2), 40, covariance=c)), method=method, **DRAWS
        ).pvalue
        for c in (None, tangled)
    ]
    assert pvalues[0] > 0.05 > pvalues[1]


def test_normality_with_gaps_both_ways():
    data = with_gaps(with_covariate(normal_data((3, 2), 30, groups=2)))
    assert ks.normality_test(data, **DRAWS).pvalue > 0.05
    assert ks.normality_test(replace(data, values=np.exp(data.values / 2)), **DRAWS).pvalue < 0.05


def test_an_outlier_with_gaps_is_named_whatever_the_order_of_the_groups():
    data = with_gaps(normal_data((3, 2), 30, groups=2))
    values = data.values.copy()
    values[4] += [[9, -9], [-9, 9], [9, -9]]
    data = replace(data, values=values[::-1], membership=data.membership[::-1])
    assert ks.normality_test(data, **DRAWS).outliers == ["26"]


def test_equal_covariances_with_gaps_both_ways():
    data = with_gaps(normal_data((3, 2), 40, groups=2))
    wider = replace(data, values=data.values * (1 + data.groups)[:, None, None])
    pvalues = [ks.equal_covariance_test(d, **DRAWS).pvalue for d in (data, wider)]
    assert pvalues[0] > 0.05 > pvalues[1]


def test_slices_may_lack_a_unit():
    data = normal_data((2, 2, 2), 16)
    values = data.values.copy()
    values[0, 0] = np.nan
    assert ks.slice_tests(replace(data, values=values), n_resamples=19, rng=0)["p"].notna().all()


def test_the_same_seed_gives_the_same_draws_with_any_threads(monkeypatch):
    nulls = []
    for threads in "13":
        monkeypatch.setenv("KRONSEP_THREADS", threads)
        nulls.append(ks.separability_test(with_gaps(normal_data((2, 2), 12)), **DRAWS).null)
    np.testing.assert_array_equal(*nulls)


def test_values_changed_in_place_are_fitted_anew():
    data = with_gaps(normal_data((2, 2), 12))
    before = ks.fit_separable(data).scale
    data.values[:] *= 2
    assert ks.fit_separable(data).scale == pytest.approx(4 * before)


def test_equal_covariances_depend_neither_on_the_order_of_the_rows_nor_on_one_fill():
    table = with_gaps(normal_data((3, 2), 20, groups=2), 0.25).to_long()
    roles = {"unit": "unit", "within": ["a", "b"], "between": ["g"], "value": "value"}

    def result(order, seed):
        rows = table.sample(frac=1, random_state=order)
        rows["unit"] = [f"tree {code}" for code in rows["unit"].factorize()[0]]
        data = ks.RepeatedMeasures.from_long(rows, missing="keep", **roles)
        return ks.equal_covariance_test(data, n_resamples=1999, rng=seed)

    first, shuffled, reseeded = result(0, 0), result(1, 0), result(0, 1)
    assert shuffled.pvalue == first.pvalue
    assert shuffled.spread == pytest.approx(first.spread)
    assert reseeded.statistic == pytest.approx(first.statistic, rel=0.15)
    assert reseeded.pvalue == pytest.approx(first.pvalue, abs=0.05)


def test_one_gap_barely_moves_the_statistic_of_equal_covariances():
    data = normal_data((3, 2), 60, groups=3)
    data = replace(data, values=data.values * (1 + data.groups)[:, None, None])
    values = data.values.copy()
    values[0, 0, 0] = np.nan
    whole, cut = (
        ks.equal_covariance_test(d, **DRAWS) for d in (data, replace(data, values=values))
    )
    assert cut.statistic == pytest.approx(whole.statistic, rel=0.03)
    assert cut.spread == pytest.approx(whole.spread, rel=0.03)


def test_groups_of_unequal_spread_are_normal_unless_they_are_not():
    data = with_gaps(normal_data((3, 2), 40, groups=2))
    assert len(ks.normality_test(data, **DRAWS).notes) == 1
    scales = (1 + 3 * data.groups)[:, None, None]
    result = ks.normality_test(replace(data, values=data.values * scales), **DRAWS)
    assert (result.pvalue > 0.05, result.outliers) == (True, [])
    assert "divided by their own spread" in result.notes[1]
    assert ks.normality_test(replace(data, values=np.exp(data.values)), **DRAWS).pvalue < 0.05


def test_levels_of_unequal_variance_are_not_taken_for_heavy_tails_where_ar1_stands_in():
    scales, draws = np.linspace(1, 4, 30)[:, None], {"n_resamples": 99, "rng": 0}
    data = with_gaps(normal_data((30, 2), 12), 0.1)
    data = replace(data, values=(data.values - 20) * scales)
    assert ks.normality_test(data, **draws).table["pvalue"].min() > 0.02
    heavy = replace(data, values=data.values**3)
    assert ks.normality_test(heavy, **draws).table["pvalue"]["whitened_kurtosis"] == 0.02


def test_a_factor_with_many_levels_both_ways():
    draws = {"n_resamples": 39, "rng": 0}
    data = with_gaps(normal_data((14, 3), 16), 0.1)
    assert GapBootstrap.of(data, Model(Covariance.parse(Design.of(data)))).long == (0,)
    first = np.diag([1, 0, 0])
    tangled = np.kron(ar1(14, 0.9), first) + np.kron(ar1(14, -0.5), np.eye(3) - first)
    other = with_gaps(normal_data((14, 3), 16, covariance=tangled), 0.1)
    for method in ("auto", "sign"):
        pvalues = [ks.separability_test(d, method=method, **draws).pvalue for d in (data, other)]
        assert pvalues[0] > 0.05 >= pvalues[1]


def test_smoothing_keeps_a_smooth_factor_and_the_variances_of_a_noisy_one():
    scales = np.linspace(1, 3, 15)
    smooth = (0.3 + 0.5 * ar1(15, 0.7) + 0.2 * np.eye(15)) * np.outer(scales, scales)
    np.testing.assert_allclose(unpack(smoothed(pack(smooth[None])))[0], smooth, rtol=5e-3)
    x = np.linalg.cholesky(smooth) @ np.random.default_rng(0).standard_normal((15, 30))
    noisy = x @ x.T / 30
    found = unpack(smoothed(pack(noisy[None])))[0]
    assert np.ptp(found.diagonal() / noisy.diagonal()) < 1e-9
    assert np.linalg.cond(found) < np.linalg.cond(noisy) / 2


def test_a_costly_sign_test_stops_early_only_where_it_cannot_reject(monkeypatch):
    monkeypatch.setattr(gap_bootstrap, "_BUDGET", 0)
    monkeypatch.setattr(gap_bootstrap, "_MOST_A_CHUNK", 50)
    tangled = np.kron(np.diag([1, 0]), ar1(2, 0.9)) + np.kron(np.diag([0, 1]), ar1(2, -0.9))
    sound, other = (with_gaps(normal_data((2, 2), 40, covariance=c)) for c in (None, tangled))
    early, whole = (
        ks.separability_test(sound, method="sign", n_resamples=n, rng=0) for n in (None, 199)
    )
    assert 49 <= early.n_resamples < whole.n_resamples == 199
    np.testing.assert_array_equal(early.null, whole.null[: early.n_resamples])
    assert min(early.pvalue, whole.pvalue) > 0.1
    assert ks.separability_test(other, method="sign", rng=0).n_resamples == 199
