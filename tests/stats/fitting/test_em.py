from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import kronsep_core as ks
from answer_cases import case
from kronsep_core.stats.fitting.conditional_moments import Factored, Gaps
from kronsep_core.stats.fitting.em import EM
from kronsep_core.stats.fitting.fit import solution_of
from kronsep_core.stats.fitting.flipflop import Model
from kronsep_core.stats.fitting.sample import in_group_order
from kronsep_core.stats.model.catalogue import make_structure
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.packed_symmetric import pack, unpack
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
    assert fitted.estimates.logdet == pytest.approx(
        solution_of(ks.fit_separable(data)).estimates.logdet
    )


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


@pytest.mark.parametrize("whole", ["a", "b", "ab", "bc", ""])
def test_large_gaps_have_the_conditional_moments_of_the_dense_formulas(whole):
    """Units lack `whole` factors or scattered cells, in numbers that need padding or not."""
    random, sizes = np.random.default_rng(0), (5, 4, 3)
    shape = [1 if name in whole else n for name, n in zip("abc", sizes, strict=True)]
    seen = np.broadcast_to(random.random((7, *shape)) > 0.5, (7, *sizes)).reshape(7, 60).copy()
    seen[0], seen[1] = random.random(60) > 0.3, random.random(60) > 0.05
    seen[~seen.any(axis=1)] = True
    roots = [random.standard_normal((2, n, 2 * n)) for n in sizes]
    factors = [root @ root.mT for root in roots]
    covariance, values = Factored.of(list(map(pack, factors))), random.normal(size=(2, 60, 7))
    found = Gaps(seen.T, sizes).expect(values, covariance)
    for b in range(2):
        sigma, total, logdet = reduce(np.kron, [u[b] for u in factors]), 0, 0
        for k, own in enumerate(seen):
            regression = sigma[:, own] @ np.linalg.inv(sigma[np.ix_(own, own)])
            assert found.residuals[b, :, k] == pytest.approx(regression @ values[b, own, k])
            total = total + sigma - regression @ sigma[own]
            logdet += np.linalg.slogdet(sigma[np.ix_(own, own)])[1] - np.linalg.slogdet(sigma)[1]
        assert found.logdet[b] == pytest.approx(logdet)
        root = found.covariance.root(seen.T)[b]
        np.testing.assert_allclose(root @ root.T, total, atol=1e-7)
        inverses = [np.linalg.inv(u[b]) for u in factors]
        for j, rule in enumerate(["abcxyz,by,cz->ax", "abcxyz,ax,cz->by", "abcxyz,ax,by->cz"]):
            partial = unpack(found.covariance.partial(covariance.precisions, j))[b]
            expected = np.einsum(rule, total.reshape(sizes * 2), *inverses[:j], *inverses[j + 1 :])
            np.testing.assert_allclose(partial, expected, atol=1e-7)


def test_the_closed_form_inverse_of_ar1_on_uneven_levels_in_any_order():
    positions = np.array([4.0, 0.0, 1.0, 7.5, 2.0])
    matrix = 3 * 0.8 ** np.abs(np.subtract.outer(positions, positions))
    inverse, logdet = make_structure("ar1", (5,), tuple(positions)).invert(pack(matrix[None]))
    np.testing.assert_allclose(unpack(inverse)[0], np.linalg.inv(matrix), atol=1e-12)
    assert logdet == pytest.approx(np.linalg.slogdet(matrix)[1])


def test_values_near_a_billion_are_fitted_as_without_the_offset():
    data = case("offset_gaps").data
    fit = ks.fit_separable(data)
    assert (fit.loglik, fit.notes) == (pytest.approx(-282.815, abs=5e-3), ())
    without = ks.fit_separable(replace(data, values=data.values - 1e9))
    assert fit.loglik == pytest.approx(without.loglik, abs=1e-5)
    lines = [
        ks.fit_separable(replace(data, values=data.values - offset), mean={"year": 1})
        for offset in (0, 1e9)
    ]
    assert lines[0].label == lines[1].label
    assert lines[0].loglik == pytest.approx(lines[1].loglik, abs=1e-3)
