from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import kronsep_core as ks
from kronsep_core.stats.fitting.em import EM
from kronsep_core.stats.fitting.flipflop import Model
from kronsep_core.stats.fitting.sample import in_group_order
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.design import Design
from simulated import ar1, normal_data, separable, thinned_lakes, with_gaps


def loglik(data, means, covariance):
    """Of the seen cells, unit by unit."""
    total = 0
    for y, g in zip(data.values.reshape(data.n_units, -1), data.groups, strict=True):
        seen = ~np.isnan(y)
        normal = stats.multivariate_normal(means[g].ravel()[seen], covariance[np.ix_(seen, seen)])
        total += normal.logpdf(y[seen])
    return total


def young(data, oldest):
    """Only the first `oldest` units have the first half of the first factor's levels."""
    values = data.values.copy()
    values[oldest:, : data.sizes[0] // 2] = np.nan
    return replace(data, values=values)


def test_the_thinned_lakes_match_a_general_optimiser():
    fit = ks.fit_separable(thinned_lakes())
    assert fit.loglik == pytest.approx(-240.98829, abs=1e-5)
    assert fit.means[:, 0, 0] == pytest.approx([14.4664, 17.9279], abs=1e-4)
    assert fit.notes == ()


@pytest.mark.parametrize(
    "structure", ["unstructured", "identity", "diagonal", "cs", "ar1", "toeplitz", "circular"]
)
@pytest.mark.parametrize("mean", ["free", {"a": 1}])
def test_the_likelihood_is_that_of_the_seen_cells_and_at_its_top(structure, mean):
    data = with_gaps(normal_data((4, 2), 24, groups=2))
    fit = ks.fit_separable(data, structure={"a": structure}, mean=mean)
    covariance = fit.scale * reduce(np.kron, [u.to_numpy() for u in fit.factors.values()])
    assert fit.loglik == pytest.approx(loglik(data, fit.means, covariance), abs=1e-7)
    for step in (-0.002, 0.002):
        assert loglik(data, fit.means + step, covariance) < fit.loglik
        assert loglik(data, fit.means, covariance * (1 + step)) < fit.loglik


def test_merged_factors_out_of_order_are_fitted_as_if_in_order():
    data = with_gaps(normal_data((2, 3, 2), 30))
    turned = replace(
        data,
        values=data.values.transpose(0, 1, 3, 2),
        within={name: data.within[name] for name in "acb"},
    )
    fits = [ks.fit_separable(d, structure={("a", "c"): "unstructured"}) for d in (data, turned)]
    assert fits[0].loglik == pytest.approx(fits[1].loglik, abs=1e-6)
    np.testing.assert_allclose(fits[0].means, fits[1].means.transpose(0, 1, 3, 2), atol=1e-5)


def test_without_gaps_em_is_the_flip_flop():
    data = normal_data((3, 4), 12, groups=2)
    design = Design.of(data)
    method = EM(design, Model(Covariance.parse(design)))
    fitted = method(in_group_order(data).T[None], tolerance=1e-11, max_steps=200)
    assert fitted.estimates.logdet == pytest.approx(ks.fit_separable(data)._estimates.logdet)


@settings(max_examples=8)
@given(st.integers(0, 99), st.sampled_from([1e-6, 1e5]), st.sampled_from([0, 1e4]))
def test_units_of_measurement_and_the_order_of_units_do_not_matter(seed, scale, shift):
    data = with_gaps(normal_data((3, 2), 20, seed, groups=2), 0.1, seed)
    changed = replace(
        data, values=(data.values[::-1] + shift) * scale, membership=data.membership[::-1]
    )
    seen = data.values.size - data.n_missing
    expected = ks.fit_separable(data).loglik - seen * np.log(scale)
    assert ks.fit_separable(changed).loglik == pytest.approx(expected, abs=1e-5)


def test_levels_that_are_nearly_the_same_still_have_a_fit():
    covariance = np.kron(1e4 + ar1(5, 0.5), separable((2,)))
    assert ks.fit_separable(with_gaps(normal_data((5, 2), 30, covariance=covariance))).notes == ()


@pytest.mark.parametrize(
    ("truth", "stand_in"), [(ar1(12, 0.8), "AR(1)"), (np.eye(12) + 2, "compound symmetric")]
)
def test_a_simpler_structure_stands_in_where_there_is_no_estimate(truth, stand_in):
    data = young(normal_data((12, 2), 20, covariance=np.kron(truth, separable((2,)))), 4)
    fit = ks.fit_separable(data)
    assert fit.label == f"a [{stand_in}] ⊗ b"
    assert stand_in in fit.notes[0]
    assert fit.notes[0] in ks.rm_anova(data, n_resamples=0).notes
    assert 0 < ks.separability_test(data, n_resamples=19, rng=0).pvalue <= 1


def test_a_cell_that_a_group_lacks_has_no_mean():
    data = normal_data((3, 2), 20, groups=2)
    values = data.values.copy()
    values[data.groups == 1, 0, 0] = np.nan
    fit = ks.fit_separable(replace(data, values=values))
    assert np.argwhere(np.isnan(fit.means)).tolist() == [[1, 0, 0]]
    assert fit.n_parameters == ks.fit_separable(data).n_parameters - 1


def test_too_many_cells_with_gaps_are_refused():
    x = np.random.default_rng(0).normal(size=(5, 40, 40))
    x[0, 1:] = np.nan
    with pytest.raises(ks.KronsepError, match="1,560 cells have a gap"):
        ks.fit_separable(ks.RepeatedMeasures.from_array(x, missing="keep"))
