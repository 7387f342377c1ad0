from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from scipy import stats

import kronsep_core as ks
from simulated import normal_data


def with_levels(data, **levels):
    return replace(data, within=data.within | {k: tuple(map(str, v)) for k, v in levels.items()})


@pytest.mark.parametrize("structure", [None, {"a": "ar1"}, {("a", "c"): "unstructured"}])
def test_a_trilinear_fit_is_generalised_least_squares_at_its_own_covariance(structure):
    data = normal_data((4, 3, 3), 25, groups=2)
    curve = ks.fit_growth_curve(data, {"a": 2, "b": 1, "c": 1}, structure=structure, n_resamples=9)
    sigma = curve.scale * reduce(np.kron, curve.factors.values())
    if len(curve.factors) == 2:
        cells = np.arange(36).reshape(4, 3, 3).transpose(0, 2, 1).ravel()
        sigma = sigma[np.ix_(cells, cells)]
    x = reduce(
        np.kron,
        [np.vander(np.arange(1.0, n + 1), d + 1, True) for n, d in ((4, 2), (3, 1), (3, 1))],
    )
    information = x.T @ np.linalg.solve(sigma, x)
    for g, (_, table) in enumerate(curve.coefficients.groupby("group")):
        y = data.values[data.groups == g].reshape(-1, 36)
        beta = np.linalg.solve(information, x.T @ np.linalg.solve(sigma, y.mean(axis=0)))
        se = np.sqrt(np.diag(np.linalg.inv(information)) / len(y))
        for ours, theirs in ((table["estimate"], beta), (table["se_asymptotic"], se)):
            np.testing.assert_allclose(ours, theirs.reshape(3, 2, 2).T.ravel(), rtol=1e-6)
    density = stats.multivariate_normal(cov=sigma).logpdf(curve.residuals.reshape(25, -1))
    assert curve.loglik == pytest.approx(density.sum())


def test_raw_years_with_a_cubic_cost_no_accuracy():
    data = normal_data((20, 2), 25)
    raw, small = (
        ks.fit_growth_curve(with_levels(data, a=range(first, first + 20)), {"a": 3}, n_resamples=9)
        for first in (1990, 0)
    )
    assert raw.loglik == pytest.approx(small.loglik, abs=1e-9)
    np.testing.assert_allclose(raw.fitted, small.fitted, rtol=1e-10)
    np.testing.assert_allclose(
        raw.coefficients["estimate"], small.coefficients["estimate"], rtol=1e-8
    )
    assert "(a − 1990)³" in raw.equations["b 1"]


def test_full_degrees_are_free_means():
    data = normal_data((3, 2), 10, groups=2)
    curve = ks.fit_growth_curve(data, {"a": 2}, n_resamples=9)
    assert curve.loglik == pytest.approx(ks.fit_separable(data).loglik)
    assert curve.tests["test"].tolist() == ["groups differ"]


def test_the_constant_is_the_plain_grand_mean_and_the_surface_has_its_terms():
    data = normal_data((4, 3), 10)
    constant = ks.fit_growth_curve(data, "constant", n_resamples=9)
    np.testing.assert_allclose(constant.fitted, data.values.mean())
    sigma = constant.scale * np.kron(*constant.factors.values())
    assert constant.coefficients["se_asymptotic"][0] == pytest.approx(np.sqrt(sigma.mean() / 10))
    terms = ks.fit_growth_curve(data, "surface", n_resamples=9).coefficients["term"]
    assert set(terms) == {"intercept", "a", "b", "a²", "b²", "a · b"}


def test_a_change_is_the_difference_between_the_ends_of_the_curve():
    curve = ks.fit_growth_curve(ks.example_data("lakes"), {"depth_m": 2}, n_resamples=9)
    expected = (curve.fitted[:, -1] - curve.fitted[:, 0]).mean(axis=1)
    np.testing.assert_allclose(curve.changes["change"], expected)


def test_dates_count_in_days():
    data = with_levels(normal_data((3,), 8), a=["2020-01-01", "2020-01-11", "2020-03-01"])
    assert "(days since 2020-01-01)" in ks.fit_growth_curve(data, {"a": 1}).equations["all"]


@pytest.mark.parametrize(
    ("example", "degrees", "message"),
    [
        ("lakes", {"year": 3}, "at most 2, not 3"),
        ("lakes", {"year": -1}, "whole number of 0 or more"),
        ("lakes", {"year": 1.5}, "whole number"),
        ("lakes", {"region": 1}, "not a repeated factor"),
        ("lakes", {"year": {"north": 1}}, "each of the groups north and south"),
        ("spruce", {"direction": 1}, "not numbers or dates.*Leave that factor free"),
    ],
)
def test_bad_degrees_say_what_would_work(example, degrees, message):
    with pytest.raises(ks.KronsepError, match=message):
        ks.fit_growth_curve(ks.example_data(example), degrees)


def test_too_few_units_say_what_would_work():
    data = normal_data((6,), 4)
    with pytest.raises(ks.KronsepError, match=r"at least 7 units.*simpler structure"):
        ks.fit_growth_curve(data, {"a": 1})
    assert ks.fit_growth_curve(data, {"a": 1}, structure="ar1").n_parameters == 4
