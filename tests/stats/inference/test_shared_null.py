from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import ks_2samp, kstest

import kronsep_core as ks
from kronsep_core.stats.fitting.flipflop import FlipFlopFit
from kronsep_core.stats.fitting.sample import Sample
from kronsep_core.stats.inference import shared_null
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.normality import royston
from kronsep_core.stats.normality.statistics import whitened_statistics
from kronsep_core.stats.numeric import simulation
from kronsep_core.stats.numeric.float32_random import standard_normal
from kronsep_core.stats.separability.check import separability_criterion
from kronsep_core.stats.separability.sign import sign_statistics
from simulated import ar1, normal_data

COVARIATE = (("x", tuple(np.linspace(-1, 1, 12) ** 3)),)


def residuals_of(design, values):
    return values - values @ design.basis[0] @ design.basis[0].T


@pytest.mark.parametrize(
    "design",
    [
        Design.plain((2, 3, 12), 9),
        Design.plain((3, 20), 9),
        Design.plain((2, 5, 24), 7),
        Design.plain((3, 3), 17, 2),
        replace(Design.plain((4, 8), 12, 3), group_sizes=(1, 2, 9)),
        replace(Design.plain((4, 8), 12, 2), covariates=COVARIATE),
    ],
    ids=["three factors", "nearly full", "many levels", "few cells", "tiny groups", "covariate"],
)
def test_each_draw_has_the_statistics_that_its_data_would(design):
    *smaller, largest = design.sizes
    k, criterion = design.n_units, separability_criterion(design, method="score")
    x = standard_normal((60, *smaller, k, largest), np.random.default_rng(0))
    values = x.swapaxes(-1, -2).reshape(60, -1, k).astype(float)
    residuals = residuals_of(design, values)
    expected = np.column_stack(
        [
            criterion(Sample(residuals, None, k)),
            sign_statistics(values, design, criterion.null),
            whitened_statistics(FlipFlopFit(Sample(residuals, None, k), criterion.null))[0][:, 2],
        ]
    )
    errors = (shared_null.statistics(design, x)[:, [0, 1, 4]] - expected) / expected.std(axis=0)
    assert shared_null.suits(design, "sign")
    assert np.abs(errors.mean(axis=0)).max() < 0.01
    assert errors.std(axis=0).max() < 0.03


def test_skewness_and_kurtosis_have_the_null_of_whitening_by_cholesky_factors():
    design = Design.plain((8, 4), 6)
    model = separability_criterion(design, method="score").null
    values = np.random.default_rng(0).standard_normal((4000, 32, 6))
    plain = whitened_statistics(FlipFlopFit(Sample(residuals_of(design, values), None, 6), model))[
        0
    ]
    fast = shared_null.null(design, "normality", 4000, 0, None)
    assert min(ks_2samp(plain[:, j], fast[:, j]).pvalue for j in range(3)) > 0.01


def test_three_tests_take_one_simulation_with_any_number_of_threads(monkeypatch):
    data, results, calls = normal_data((12, 3, 2), 20), [], []
    original = shared_null.statistics
    monkeypatch.setattr(
        shared_null, "statistics", lambda d, x: calls.append(len(x)) or original(d, x)
    )
    monkeypatch.setenv("KRONSEP_KEEP", "memory")
    for threads in "13":
        monkeypatch.setenv("KRONSEP_THREADS", threads)
        simulation._nulls.forget()
        options = {"n_resamples": 799, "rng": 5}
        nulls = [ks.separability_test(data, method=m, **options).null for m in ("auto", "sign")]
        results.append([*nulls, ks.normality_test(data, **options).table["pvalue"].dropna()])
    assert sum(calls) == 2 * 799
    assert all(map(np.array_equal, *results))


def test_the_single_precision_numbers_are_normal_and_independent():
    x = standard_normal((3, 100_001), np.random.default_rng(0)).astype(float).ravel()
    assert kstest(x, "norm").pvalue > 0.01
    assert np.mean(x**4) == pytest.approx(3, abs=0.06)
    for y in (x, x * x - 1):
        lagged = np.fft.irfft(np.abs(np.fft.rfft(y, 2**20)) ** 2)
        assert np.abs(lagged[1:]).max() / lagged[0] < 6 / np.sqrt(x.size)


@pytest.mark.parametrize("k", [4, 11, 20, 1000])
def test_roystons_table_gives_the_statistic_of_the_formulas(k):
    x = np.random.default_rng(k).standard_t(8, (40, 6, k))
    x -= x.mean(axis=-1, keepdims=True)
    exact = royston.mean_chi_square(x)
    assert royston.drawn_chi_square(x.astype(np.float32)) == pytest.approx(exact, rel=2e-3)


def test_roystons_rotated_draws_are_uncorrelated_and_have_the_plain_null(monkeypatch):
    roots = [np.linalg.cholesky(ar1(n, 0.8)) for n in (8, 4)]
    basis = Design.plain((8, 4), 7, 2).basis[0]
    monkeypatch.setattr(royston, "_NUMBERS_A_CHUNK", 32 * 7 * 25)
    rotated = royston.bootstrap(roots, basis, 4000, 0, None)
    monkeypatch.setattr(royston, "_FEWEST_CELLS_TO_ROTATE", 99)
    assert ks_2samp(rotated, royston.bootstrap(roots, basis, 4000, 1, None)).pvalue > 0.01
    assert abs(np.corrcoef(rotated[:-25], rotated[25:])[0, 1]) < 0.05  # of the same data set


def test_the_cells_scales_do_not_change_roystons_pvalue():
    data = normal_data((3,), 12)
    scaled = replace(data, values=data.values * [1e-3, 1, 1e25])
    first, second = (ks.normality_test(d, n_resamples=199, rng=0).table for d in (data, scaled))
    assert first["pvalue"]["royston"] == second["pvalue"]["royston"]
