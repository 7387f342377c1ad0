"""Bias and dispersion against the printed tables, and against plain loops."""

import math
from dataclasses import replace

import numpy as np
import pytest

import kronsep_core as ks
from kronsep_core.report.lab.printed import GROWTH, printed_accuracy, printed_decomposition
from kronsep_core.stats.numeric.tensors import kron
from kronsep_core.studies.convergence import draw_units, sweeps
from kronsep_core.studies.estimators import EstimatorStudy
from kronsep_core.studies.growth import GrowthStudy
from kronsep_core.studies.scenarios import SCENARIOS, fading
from kronsep_core.studies.study import Runs


def agrees(ours, error, printed, runs_ratio):
    """Within three errors of the difference; the paper's own comes from its number of runs."""
    return ours == pytest.approx(printed, abs=3 * error * math.sqrt(1 + runs_ratio))


@pytest.mark.parametrize(
    ("name", "norm"),
    [("T1", 7.746), ("T6", 31.19), ("T7", 230.54), ("T8", 450.02)],
)
def test_scenarios_have_the_norms_of_thesis_section_5_5(name, norm):
    assert np.linalg.norm(kron(SCENARIOS[name])) == pytest.approx(norm, rel=5e-4)


@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.parametrize("n_units", [5, 20])
def test_thesis_tables_5_2_5_3_and_f_1(name, n_units):
    study = ks.estimator_study(SCENARIOS[name], n_units=n_units, n_runs=2500, rng=0)
    bias, dispersion = printed_accuracy(name)[n_units]
    assert agrees(study.bias, study.bias_se, bias, 0.05)
    assert agrees(study.dispersion, study.dispersion_se, dispersion, 0.05)
    assert (study.n_failed, study.unique) == (0, True)
    assert type(study.bias) is type(study.dispersion) is float


@pytest.mark.parametrize("n_units", [20, 200])
def test_growth_curve_table_1(n_units):
    study = GrowthStudy.published(n_units).run(Runs(4000, 0))
    bias, dispersion, _, curves_dispersion = printed_accuracy(GROWTH)[n_units]
    assert agrees(study.bias, study.bias_se, bias, 4)
    assert agrees(study.dispersion, study.dispersion_se, dispersion, 4)
    curves = study.coefficients
    assert agrees(curves.dispersion, curves.dispersion_se, curves_dispersion, 4)
    assert curves.bias < 3 * curves.bias_se


def test_thesis_decomposition_for_5_by_2():
    study = ks.estimator_study([5, 2], n_units=1000, n_runs=300_000, rng=0)
    ergodic, estimation, fluctuation = printed_decomposition((5, 2))[1000]
    assert agrees(study.ergodic_bias, study.ergodic_bias_se, ergodic, 0.3)
    assert agrees(study.estimation_bias, study.estimation_bias_se, estimation, 0.3)
    assert agrees(study.bias, study.bias_se, fluctuation, 0.3)
    assert study.non_orthogonality == pytest.approx(4.51e-4, abs=6 * study.estimation_bias_se)


def test_pseudo_theoretical_bias_is_that_of_quadratic_forms_around_the_truth():
    x = np.random.default_rng(0).standard_normal((100_000, 4, 2, 2, 3))
    squares = (x - x.mean(axis=1, keepdims=True)) ** 2
    product = (
        squares[:, :, 0].mean(axis=(1, 2, 3))
        * squares[:, :, :, 0].mean(axis=(1, 2, 3))
        * squares[..., 0].mean(axis=(1, 2, 3))
    )
    study = ks.estimator_study([2, 2, 3], n_units=4, n_runs=100, rng=0)
    assert study.pseudo_theoretical_bias == pytest.approx(1 - product.mean(), abs=0.004)


def test_ergodic_bias_peaks_beside_the_sizes_without_a_unique_estimate():
    studies = [ks.estimator_study([2, 2], n_units=k, n_runs=5000, rng=0) for k in range(2, 7)]
    assert [study.unique for study in studies] == [False, False, True, True, True]
    assert np.argmax([study.ergodic_bias for study in studies]) in (1, 2)
    assert np.all(np.diff([study.pseudo_theoretical_bias for study in studies]) < 0)


def test_one_factor_has_the_known_bias_of_the_sample_covariance():
    study = ks.estimator_study([fading(3, 0.5)], n_units=12, n_groups=3, n_runs=20_000, rng=0)
    assert agrees(study.bias, study.bias_se, 3 / 12, 0)


def test_errors_match_the_spread_between_seeds():
    studies = [ks.estimator_study([3, 2], n_units=12, n_runs=1000, rng=i) for i in range(60)]
    for name in ("bias", "dispersion", "ergodic_bias"):
        spread = np.std([getattr(study, name) for study in studies])
        stated = np.mean([getattr(study, f"{name}_se") for study in studies])
        assert stated == pytest.approx(spread, rel=0.3)


def test_failed_fits_are_counted_and_left_out():
    class Spoiled(EstimatorStudy):
        def draw(self, count, random):
            sample = super().draw(count, random)
            root = sample.root.copy()
            root[::10] = 0
            return replace(sample, root=root)

    study = Spoiled(SCENARIOS["T1"], 5).run(Runs(1000, 0))
    assert study.n_failed == 100
    assert agrees(study.dispersion, study.dispersion_se, 0.4824, 0)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_units_of_measurement_do_not_matter(unit):
    u1, u2, u3 = SCENARIOS["T4"]
    plain, scaled = (
        ks.estimator_study([a * u1, a * u2, u3], n_units=6, n_runs=200, rng=1) for a in (1, unit)
    )
    assert (scaled.bias, scaled.dispersion) == pytest.approx((plain.bias, plain.dispersion))


def test_stepping_the_flip_flop_ends_at_the_public_fit():
    values = draw_units([fading(3, 0.5), fading(4, 0.8)], 8, seed=0)
    path, fit = sweeps(values), ks.fit_separable(ks.RepeatedMeasures.from_array(values))
    fitted = fit.scale * kron([u.to_numpy() for u in fit.factors.values()])
    assert len(path) > 4
    np.testing.assert_allclose(kron(path[-1].factors), fitted, atol=1e-3)
