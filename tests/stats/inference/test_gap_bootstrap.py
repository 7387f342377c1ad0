"""The checks of assumptions with gaps, each both ways."""

from dataclasses import replace

import numpy as np
import pytest

import kronsep_core as ks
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
