from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import kronsep_core as ks
from simulated import ar1, normal_data, separable

QUICK = {"n_resamples": 199, "rng": 0}


@pytest.mark.parametrize("change", ["scale", "shape"])
def test_unequal_covariances_are_found(change):
    data = normal_data((3, 2), 200, groups=2)
    if change == "scale":
        data.values[data.groups == 1] *= 2
    else:
        data.values[data.groups == 1, :, 1] *= -1
    test = ks.equal_covariance_test(data, **QUICK)
    assert test.pvalue < 0.02
    if change == "scale":
        assert test.spread["g1"] / test.spread["g0"] == pytest.approx(2, rel=0.2)


@given(st.integers(0, 1000), st.sampled_from([5, 30]))
def test_the_score_is_raos_formula(seed, n_units):
    data = normal_data((3, 2, 2), n_units, seed)
    fit = ks.fit_separable(data)
    sigma = fit.scale * reduce(np.kron, fit.factors.values())
    e = np.linalg.solve(sigma, np.cov(data.values.reshape(n_units, -1).T, bias=True)) - np.eye(12)
    test = ks.separability_test(data, method="score", n_resamples=9, rng=0)
    assert test.statistic == pytest.approx(n_units / 2 * np.trace(e @ e))
    assert test.penalty is None


def test_the_score_for_sphericity_is_johns_statistic_with_more_cells_than_units():
    data = normal_data((6, 5), 8)
    roots = np.linalg.eigvalsh(np.cov(data.values.reshape(8, -1).T))
    test = ks.covariance_test(data, "identity", **QUICK)
    assert (test.method, test.df) == ("score", 30 * 31 // 2 - 1)
    assert test.statistic == pytest.approx(8 * 30 / 2 * roots.var() / roots.mean() ** 2)
    assert test.pvalue < 0.01


@pytest.mark.parametrize(
    ("small", "large", "df"),
    [
        ({"a": "identity"}, {"a": "ar1"}, 1),
        ({"a": "identity"}, {"a": "diagonal"}, 3),
        ({"a": "ar1"}, {"a": "toeplitz"}, 2),
        ({"a": "cs"}, {"a": "circular"}, 1),
        ({"a": "circular"}, {}, 7),
        ({"a": "cs"}, {("a", "c"): "bcs"}, 2),
        ({}, {("a", "c"): "unstructured"}, 24),
        ({"a": "identity", "c": "identity"}, {("a", "c"): "cs"}, 1),
    ],
)
def test_score_and_likelihood_ratio_agree_in_large_samples(small, large, df):
    truth = reduce(np.kron, [np.eye(4), separable((2,)), np.eye(2)])
    data = normal_data((4, 2, 2), 4000, covariance=truth)
    lrt, score = (
        ks.covariance_test(data, small, against=large, method=m, **QUICK) for m in ("lrt", "score")
    )
    assert lrt.df == score.df == df
    assert score.statistic == pytest.approx(lrt.statistic, rel=0.04, abs=0.01)
    for test in (lrt, score):
        assert test.null.mean() == pytest.approx(df, abs=4 * np.sqrt(2 * df / 199))


@pytest.mark.parametrize(
    ("small", "large", "message"),
    [
        ({"a": "ar1"}, {"a": "cs"}, "not nested.*AIC"),
        ({"a": "diagonal"}, {"a": "toeplitz"}, "not nested"),
        ({("a", "b"): "unstructured"}, {("b", "c"): "unstructured"}, "not nested"),
        ({("a", "b"): "cs"}, {}, "not nested"),
        ({}, {"a": "cs"}, "not nested.*Swap"),
        ({"b": "cs"}, {"b": "ar1"}, "the same model"),
    ],
)
def test_models_that_are_not_nested_are_refused(small, large, message):
    with pytest.raises(ks.KronsepError, match=message):
        ks.covariance_test(normal_data((4, 2, 2), 30), small, against=large)


def test_ar1_on_uneven_levels_is_not_within_toeplitz():
    with pytest.raises(ks.KronsepError, match="not nested"):
        ks.covariance_test(
            ks.example_data("lakes"), {"depth_m": "ar1"}, against={"depth_m": "toeplitz"}
        )


def test_the_grouping_table_finds_the_factors_that_interact():
    tangled = linalg.block_diag(ar1(2, 0.9), 4 * ar1(2, -0.9))
    data = normal_data((2, 2, 3), 60, covariance=np.kron(tangled, ar1(3, 0.5)))
    table = ks.grouping_tests(data, **QUICK).set_index("model")
    assert table.index[table["p"] > 0.05].tolist() == ["(a × b) ⊗ c"]
    assert ks.rank_covariances(data)["model"][0].startswith("(a × b) ⊗ c")


def test_kappa_is_the_distance_to_van_loans_nearest_product():
    data = normal_data((3, 4), 9, covariance=ar1(12, 0.8))
    s = (
        np.cov(data.values.reshape(9, -1).T)
        .reshape(3, 4, 3, 4)
        .transpose(0, 2, 1, 3)
        .reshape(9, 16)
    )
    values = np.linalg.svd(s, compute_uv=False)
    assert ks.separability_test(data, **QUICK).kappa == pytest.approx(
        np.linalg.norm(values[1:]) / np.linalg.norm(values)
    )


@pytest.mark.parametrize("options", [{}, {"mean": "surface"}, {"method": "score"}])
def test_the_seed_alone_fixes_the_null_whatever_the_threads(monkeypatch, options):
    draws = []
    for threads in ("1", "2", "5"):
        monkeypatch.setenv("KRONSEP_THREADS", threads)
        draws.append(ks.null_distribution((3, 2), 9, n_resamples=11_000, rng=7, **options))
    np.testing.assert_array_equal(draws[0], draws[1])
    np.testing.assert_array_equal(draws[0], draws[2])
    assert np.unique(draws[0]).size == 11_000


def test_the_pvalue_counts_the_public_null():
    test = ks.separability_test(ks.example_data("spruce"), rng=5)
    null = ks.null_distribution((2, 2, 2), n_units=11, rng=5)
    assert null.shape == (9999,)
    assert test.pvalue == (1 + np.sum(null >= test.statistic)) / 10_000


def test_a_generator_is_advanced():
    random = np.random.default_rng(0)
    first, second = (ks.null_distribution((2, 2), 9, n_resamples=5, rng=random) for _ in range(2))
    assert not np.isin(first, second).any()


@pytest.mark.parametrize("change", ["constant", "collinear"])
def test_a_degenerate_cell_is_named_and_the_score_stands_in(change):
    data = normal_data((3, 2), 20)
    data.values[:, 2, 1] = (
        7.1 if change == "constant" else data.values[:, 0, 0] - data.values[:, 1, 0]
    )
    test = ks.separability_test(data, **QUICK)
    assert test.method == "score"
    assert change in test.notes[0]
    assert "(a 3, b 2)" in test.notes[0]
    with pytest.raises(ks.KronsepError, match=change):
        ks.separability_test(data, method="lrt")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ks.separability_test(ks.example_data("dental")), "nothing to separate"),
        (lambda: ks.separability_test(np.zeros((5, 2, 2))), "must be RepeatedMeasures"),
        (lambda: ks.separability_test(normal_data((2, 2), 9), penalty=9), "less than the 9 units"),
        (lambda: ks.separability_test(normal_data((2, 2), 9), mean="cubic"), "no mean model"),
        (lambda: ks.separability_test(normal_data((5, 3, 4), 2)), "cannot be tested"),
        (lambda: ks.separability_test(normal_data((3, 2), 3)), "cannot be tested"),
        (lambda: ks.null_distribution((4, 3), 3, method="score"), "That needs 4"),
        (lambda: ks.null_distribution((2, 2, 2), 8), "at least 9 units"),
        (lambda: ks.null_distribution((2, 1), 8), "size must be a whole number"),
        (lambda: ks.null_distribution((2, 2), 8, n_resamples=0), "resamples must be"),
        (lambda: ks.null_distribution((2, 2), 8, n_resamples=10**12), "past the limit"),
        (lambda: ks.null_distribution((2, 2), 8, rng=-1), "seed must be"),
        (lambda: ks.null_distribution((200, 200), 8), "the limit is 20,000"),
    ],
)
def test_bad_requests_name_the_cause(call, message):
    with pytest.raises(ks.KronsepError, match=message):
        call()


def test_a_copied_unit_is_not_taken_for_a_collinear_cell():
    data = normal_data((3, 2), 7)
    data.values[1] = data.values[0]
    assert "unit 1 and 2 are the same" in ks.separability_test(data, **QUICK).notes[0]
