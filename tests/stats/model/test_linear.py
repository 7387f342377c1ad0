import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import kronsep_core as ks
from simulated import normal_data

BAND = [np.eye(4), np.eye(4, k=1) + np.eye(4, k=-1)]


@settings(max_examples=8)
@given(st.integers(0, 99), st.floats(-6, 6))
def test_given_matrices_reach_the_optimisers_maximum_at_any_scale(seed, exponent):
    roots = np.random.default_rng(seed).standard_normal((2, 4, 4))
    matrices = roots @ roots.mT + np.eye(4)
    data = normal_data((4,), 40, seed, covariance=matrices.sum(axis=0))
    s = np.cov(data.values.T, bias=True)

    def deviance(theta):
        sigma = np.tensordot(theta, matrices, 1)
        if np.linalg.eigvalsh(sigma)[0] <= 0:
            return np.inf
        return np.linalg.slogdet(sigma)[1] + np.trace(np.linalg.solve(sigma, s))

    best = minimize(deviance, [1, 1], method="Nelder-Mead", tol=1e-9)
    fit = ks.fit_separable(data, structure=[matrices[0], matrices[1] * 10**exponent])
    assert fit.theta["a"] * [1, 10**exponent] == pytest.approx(best.x, abs=1e-4)


@pytest.mark.parametrize(
    ("one", "same"),
    [
        ({"a": "banded Toeplitz"}, {"a": BAND}),
        ({"a": "banded_toeplitz(3)"}, {"a": "toeplitz"}),
        ({"a": "banded(0)"}, {"a": "diagonal"}),
        ({"a": "banded(9)"}, {}),
        ({"a": "block circular"}, {"a": "circular"}),
        ({("b", "a"): "block_circular"}, {("b", "a"): "bcs"}),
        ({("b", "a"): [np.kron(np.eye(3), g) for g in BAND]}, {"a": BAND, "b": "identity"}),
    ],
)
def test_one_model_written_two_ways_has_one_fit(one, same):
    first, second = (ks.fit_separable(normal_data((4, 3), 14), structure=s) for s in (one, same))
    assert (first.loglik, first.n_parameters) == (pytest.approx(second.loglik), second.n_parameters)


def test_a_span_without_the_identity_is_fitted_with_gaps_too():
    x = normal_data((3,), 30).values.copy()
    matrices = [np.diag([1.0, -2, 3]), np.diag([0.0, 1, 0]), np.ones((3, 3))]
    x[0, 0] = np.nan
    fit = ks.fit_separable(ks.RepeatedMeasures.from_array(x, missing="keep"), structure=matrices)
    (theta,), (factor,) = fit.theta.values(), fit.factors.values()
    assert np.tensordot(theta, matrices, 1) == pytest.approx(fit.scale * factor.to_numpy())


@pytest.mark.parametrize("method", ["lrt", "score"])
def test_a_band_is_kept_where_true_and_rejected_where_false(method):
    options = {"against": "banded(2)", "method": method, "n_resamples": 99, "rng": 0}
    true = normal_data((4,), 60, covariance=BAND[0] + 0.4 * BAND[1])
    false = normal_data((4,), 60, covariance=np.eye(4) + 0.7 * (np.eye(4, k=2) + np.eye(4, k=-2)))
    kept, rejected = (ks.covariance_test(d, "banded_toeplitz(1)", **options) for d in (true, false))
    assert (kept.df, kept.bootstrap, rejected.pvalue) == (7, True, 0.01)
    assert kept.pvalue == pytest.approx(kept.pvalue_asymptotic, abs=0.15)


def test_models_are_nested_when_their_spans_are():
    data = normal_data((4,), 20)
    assert ks.covariance_test(data, BAND, against="toeplitz", n_resamples=9).df == 2
    with pytest.raises(ks.KronsepError, match="not nested"):
        ks.covariance_test(data, "gcs", against="toeplitz")
    with pytest.raises(ks.KronsepError, match="same model"):
        ks.covariance_test(data, BAND, against="banded_toeplitz")


@pytest.mark.parametrize(
    ("structure", "message"),
    [
        ([], "4 × 4 matrices"),
        (np.eye(4), "4 × 4 matrices"),
        ([np.eye(4), np.eye(3)], "4 × 4 matrices"),
        ([np.full((4, 4), np.nan)], "finite numbers"),
        ([np.eye(4), np.eye(4, k=1)], "Matrix 2 is not symmetric"),
        ([*BAND, BAND[0] - BAND[1]], "combination of the others"),
        ([np.eye(4), np.zeros((4, 4))], "is zero"),
        ([np.ones((4, 4)), BAND[1]], "No combination"),
        ("banded(-1)", "no structure"),
        ("cs(2)", "no structure"),
    ],
)
def test_bad_matrices_and_names_are_refused(structure, message):
    with pytest.raises(ks.KronsepError, match=message):
        ks.fit_separable(normal_data((4,), 9), structure={"a": structure})


def test_the_blocks_are_replicates_for_another_factor_but_not_for_their_own_mean():
    blocks = {("b", "c"): "block_circular"}
    assert ks.fit_separable(normal_data((12, 4, 2), 5), structure=blocks).n_parameters == 96 + 86
    with pytest.raises(ks.KronsepError, match="at least 4 units"):
        ks.fit_separable(normal_data((4, 3), 3), structure={("a", "b"): "block_circular"})


def test_a_growing_unit_effect_needs_numbers_for_levels():
    with pytest.raises(ks.KronsepError, match=r"“direction”.*must be numbers"):
        ks.fit_separable(ks.example_data("spruce"), structure={"direction": "gcs"})
