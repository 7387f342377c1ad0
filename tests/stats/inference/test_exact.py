import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import fdtrc
from scipy.stats import kstest

import kronsep_core as ks
from kronsep_core.stats.inference.exact import ExactNull
from simulated import normal_data


@given(st.integers(2, 5000), st.floats(-8, 3))
def test_sphericity_of_two_cells_has_its_closed_form_far_into_the_tail(df, exponent):
    w = 10**exponent / df
    pvalue = ExactNull.of_blocks([(1, 2)], [(2, 1)], df).pvalue(w)
    assert pvalue == pytest.approx(math.exp(-w * (df - 1) / 2), rel=1e-8)


@settings(max_examples=15)
@given(st.integers(2, 150), st.integers(0, 300))
def test_pvalues_fall_from_one_to_zero_for_any_size(p, spare):
    law = ExactNull.of_blocks([(1, 1), (1, p - 1)], [(p, 1)], p + spare)
    point = law.critical(0.05)
    pvalues = [law.pvalue(w) for w in point * np.array([0, 1e-6, 0.3, 0.9, 1, 1.1, 3, 1e6])]
    assert (pvalues[0], pvalues[4], pvalues[-1]) == (1, pytest.approx(0.05), 0)
    assert (np.diff(pvalues) <= 1e-9).all()


def test_equal_variances_of_two_cells_is_the_two_sided_f_test():
    data = normal_data((2,), 9, covariance=np.diag([1.0, 5.0]))
    test = ks.covariance_test(data, "identity", against="diagonal", exact=True)
    small, large = sorted(data.values.var(axis=0))
    assert test.pvalue_exact == pytest.approx(2 * fdtrc(8, 8, large / small))


@pytest.mark.parametrize(
    ("sizes", "units", "structure", "against", "mean"),
    [
        ((5,), 9, "diagonal", None, "free"),
        ((6,), 5, "cs", "circular", "free"),
        ((3, 2), 10, {"a": "identity"}, None, "free"),
        ((3, 2), 6, {"a": "identity", "b": "cs"}, {"a": "identity"}, "free"),
        ((5, 2), 6, {("a", "b"): "bcs"}, {("a", "b"): "block_circular"}, "free"),
        ((3, 2), 11, {("a", "b"): "cs"}, None, {"a": 1}),
        ((3,), 8, [np.eye(3), np.ones((3, 3))], None, "free"),
    ],
)
def test_simulation_agrees_also_with_a_covariate(sizes, units, structure, against, mean):
    data = replace(normal_data(sizes, units, groups=2), covariates={"x": np.arange(units) ** 2.0})
    test = ks.covariance_test(data, structure, against=against, mean=mean, n_resamples=3999, rng=0)
    assert not test.bootstrap
    grid = np.quantile(test.null, np.linspace(0, 1, 60))
    shares = [1 - test._exact.pvalue(x / units) for x in grid]
    assert kstest(test.null, lambda x: np.interp(x, grid, shares)).statistic < 0.035


@pytest.mark.parametrize(
    ("structure", "options"),
    [
        ("ar1", {}),
        ("banded", {}),
        ("cs", {"method": "score"}),
        ("cs", {"against": "toeplitz"}),
        ("cs", {"mean": "constant"}),
        ("cs", {"mean": {"age": {"Female": 1, "Male": 2}}}),
        ("circular", {"mean": {"age": 1}}),
    ],
)
def test_other_tests_are_simulated_even_when_asked_to_be_exact(structure, options):
    dental = ks.example_data("dental")
    test = ks.covariance_test(dental, structure, exact=True, n_resamples=19, rng=0, **options)
    assert (test.pvalue_exact, test.n_resamples) == (None, 19)


def test_products_and_gaps_have_no_exact_null():
    assert ks.covariance_test(normal_data((3, 2), 12), "cs", n_resamples=9).pvalue_exact is None
    x = normal_data((3,), 20).values.copy()
    x[0, 0] = np.nan
    gappy = ks.RepeatedMeasures.from_array(x, missing="keep")
    for method in ("lrt", "score"):
        test = ks.covariance_test(gappy, "cs", method=method, exact=True, n_resamples=9)
        assert (test.pvalue_exact, test.pvalue_normal, test.n_resamples) == (None, None, 9)


def test_skipping_the_simulation_leaves_every_attribute():
    dental = ks.example_data("dental")
    quick, full = (ks.covariance_test(dental, "cs", exact=e, rng=0) for e in (True, False))
    assert (quick.pvalue, quick.pvalue_se, quick.null.size) == (full.pvalue_exact, 0, 0)
    assert quick.penalty == pytest.approx(full.penalty, abs=0.8)
    assert full.pvalue * 10_000 == pytest.approx(1 + (full.null >= full.statistic).sum())
    with pytest.raises(ks.KronsepError, match="resamples"):
        ks.covariance_test(dental, "cs", exact=True, n_resamples=0)


def test_mauchlys_test_keeps_its_level_where_the_approximation_does_not():
    tables = [
        ks.rm_anova(normal_data((15,), 16, seed, covariance=np.eye(15))).table.iloc[-1]
        for seed in range(120)
    ]
    assert np.mean([row["mauchly_p"] < 0.05 for row in tables]) < 0.1
    assert np.mean([row["mauchly_p_asymptotic"] < 0.05 for row in tables]) > 0.12
