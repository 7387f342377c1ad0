from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize, stats

import kronsep_core as ks
from kronsep_core.stats.fitting.flipflop import Model, flip_flop
from kronsep_core.stats.fitting.sample import Sample
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.model.existence import existence
from kronsep_core.stats.model.means import parse_mean
from simulated import normal_data

STRUCTURES = ["unstructured", "identity", "diagonal", "cs", "ar1", "toeplitz", "circular"]
sizes = st.lists(st.integers(2, 4), min_size=1, max_size=3).map(tuple)
seeds = st.integers(0, 10_000)


def dense(fit):
    return fit.scale * reduce(np.kron, [u.to_numpy() for u in fit.factors.values()])


def centred(data):
    x = data.values.reshape(data.n_units, -1)
    return (
        x - np.array([x[data.groups == g].mean(axis=0) for g in range(data.n_groups)])[data.groups]
    )


def loglik(residuals, covariance):
    sign, logdet = np.linalg.slogdet(covariance)
    if sign <= 0 or np.linalg.eigvalsh(covariance)[0] <= 0:
        return -1e9
    k, p = residuals.shape
    return (
        -(
            k * (p * np.log(2 * np.pi) + logdet)
            + np.sum(residuals.T * np.linalg.solve(covariance, residuals.T))
        )
        / 2
    )


@given(sizes, seeds, st.integers(1, 3))
def test_loglik_is_that_of_the_reported_factors(sizes, seed, groups):
    data = normal_data(sizes, 12, seed, groups=groups)
    fit = ks.fit_separable(data)
    assert all(u.iloc[0, 0] == 1 for u in fit.factors.values())
    assert fit.loglik == pytest.approx(
        stats.multivariate_normal(cov=dense(fit)).logpdf(centred(data)).sum()
    )


@given(seeds, st.sampled_from([1e-30, 1e-6, 1e9, 1e40]), st.sampled_from(STRUCTURES))
def test_units_of_measurement_change_only_the_scale(seed, unit, structure):
    data = normal_data((4, 2), 9, seed)
    plain, scaled = (
        ks.fit_separable(d, structure=structure)
        for d in (data, replace(data, values=data.values * unit))
    )
    assert scaled.scale == pytest.approx(plain.scale * unit**2, rel=1e-5)
    np.testing.assert_allclose(scaled.factors["a"], plain.factors["a"], atol=1e-5)


@given(seeds, st.permutations([0, 1, 2]))
def test_the_order_of_the_factors_does_not_matter(seed, order):
    data = normal_data((2, 3, 4), 6, seed)
    turned = ks.RepeatedMeasures.from_array(
        data.values.transpose(0, *np.add(order, 1)), within=["abc"[j] for j in order]
    )
    first, second = ks.fit_separable(data), ks.fit_separable(turned)
    for name in "abc":
        np.testing.assert_allclose(first.factors[name], second.factors[name], rtol=1e-6, atol=1e-7)


def test_six_factors():
    fit = ks.fit_separable(normal_data((2,) * 6, 40))
    for u in fit.factors.values():
        np.testing.assert_allclose(u, [[1, 0.8], [0.8, 2.56]], rtol=0.2)


def family(structure, n, positions):
    """A structure written from its definition, as a matrix of parameters, and a start."""
    lags = np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    distances = np.abs(np.subtract.outer(positions, positions))
    first = np.eye(n)[0]

    def cholesky(t):
        root = np.zeros((n, n))
        root[np.tril_indices(n)] = t
        return root @ root.T

    return {
        "unstructured": (cholesky, np.eye(n)[np.tril_indices(n)]),
        "identity": (lambda t: t[0] * np.eye(n), [1.0]),
        "diagonal": (np.diag, np.ones(n)),
        "cs": (lambda t: np.where(lags, t[1], t[0]), [1.0, 0.1]),
        "ar1": (lambda t: t[0] * min(abs(t[1]), 0.9999) ** distances, [1.0, 0.3]),
        "toeplitz": (linalg.toeplitz, first),
        "circular": (lambda t: t[np.minimum(lags, n - lags)], first[: n // 2 + 1]),
    }[structure]


@pytest.mark.parametrize("positions", [(1, 2, 3, 4), (0.5, 2, 3, 10)])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_each_structure_matches_a_general_optimiser(structure, positions):
    data = normal_data((4, 2), 14, 3, groups=2)
    data = replace(data, within={**data.within, "a": tuple(map(str, positions))})
    fit, residuals = ks.fit_separable(data, structure={"a": structure}), centred(data)
    matrix, start = family(structure, 4, np.array(positions))

    def loss(t):
        return -loglik(residuals, np.kron(matrix(t[2:]), [[1, t[0]], [t[0], t[1]]]))

    best = optimize.minimize(loss, [0, 1, *start])
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-6)
    assert fit.n_parameters == best.x.size + 2 * 8
    assert fit.loglik == pytest.approx(loglik(residuals, dense(fit)))


def test_block_compound_symmetry_matches_a_general_optimiser():
    data = normal_data((2, 3), 12, 1)
    fit = ks.fit_separable(data, structure={("b", "a"): "bcs"})

    def loss(t):
        same, other = t[[[0, 1], [1, 2]]], t[[[3, 4], [4, 5]]]
        return -loglik(
            centred(data), np.kron(same - other, np.eye(3)) + np.kron(other, np.ones((3, 3)))
        )

    assert fit.loglik == pytest.approx(-optimize.minimize(loss, [2, 0, 3, 0, 0, 0]).fun, abs=1e-6)
    assert list(fit.factors) == ["b × a"]


def test_merging_factors_that_are_not_neighbours_equals_reshaping():
    data = normal_data((2, 3, 2), 12)
    merged = ks.fit_separable(data, structure={("a", "c"): "unstructured"})
    reshaped = ks.RepeatedMeasures.from_array(data.values.transpose(0, 1, 3, 2).reshape(12, 4, 3))
    np.testing.assert_allclose(dense(merged), dense(ks.fit_separable(reshaped)), rtol=1e-7)


def test_ar1_finds_a_negative_correlation():
    data = normal_data((5,), 400, covariance=(-0.6) ** linalg.toeplitz(np.arange(5)))
    assert ks.fit_separable(data, structure="ar1").factors["a"].iloc[0, 1] == pytest.approx(
        -0.6, abs=0.05
    )


@settings(max_examples=15)
@given(seeds, st.sampled_from(["free", "surface", {"a": 1}]), st.booleans())
def test_a_larger_model_never_has_the_lower_likelihood(seed, mean, odd):
    root = np.random.default_rng(seed).standard_normal((8, 8))
    data = normal_data(
        (4, 2), 11, seed, covariance=root @ root.T + 0.1 * np.eye(8) if odd else None
    )
    specs = [{"a": name} for name in STRUCTURES] + [
        {("a", "b"): k} for k in ("bcs", "unstructured")
    ]
    fits = {
        Covariance.parse(Design.of(data), s): ks.fit_separable(data, structure=s, mean=mean)
        for s in specs
    }
    pairs = [(small, large) for small in fits for large in fits if large.contains(small)]
    assert len(pairs) == 34
    assert all(fits[large].loglik >= fits[small].loglik - 1e-6 for small, large in pairs)


@pytest.mark.parametrize("mean", ["free", "constant", "surface"])
@pytest.mark.parametrize("structure", [*STRUCTURES, {("c", "a"): "bcs"}])
def test_a_batch_gives_the_single_fits(structure, mean):
    sets = [normal_data((4, 3, 2), 30, seed) for seed in range(3)]
    design, samples = Design.of(sets[0]), [Sample.of(data) for data in sets] * 12
    batch = Sample(
        *(np.concatenate([getattr(s, part) for s in samples]) for part in ("root", "means")),
        30,
        True,
    )
    model = Model(Covariance.parse(design, structure), parse_mean(design, mean))
    logliks = -15 * (24 * np.log(2 * np.pi * np.e) + flip_flop(batch, model).logdet)
    singles = [ks.fit_separable(data, structure=structure, mean=mean).loglik for data in sets]
    np.testing.assert_allclose(logliks, singles * 12, atol=1e-3)


@pytest.mark.parametrize(
    ("sizes", "df", "answer"),
    [
        ((2, 2), 1, "not unique"),
        ((2, 2), 2, "not unique"),
        ((2, 2), 3, "unique"),
        ((5, 3), 2, "none"),
        ((3, 2), 2, "unique"),
        ((40, 10), 4, "not unique"),
        ((2, 2, 2), 1, "not unique"),
        ((5, 3, 4), 1, "unique"),
        ((4,), 3, "none"),
        ((4,), 4, "unique"),
    ],
)
def test_the_existence_rule_describes_what_the_flip_flop_does(sizes, df, answer):
    assert existence(sizes, df) == answer
    design, random = Design.plain(sizes, df + 1), np.random.default_rng(1)
    sample, model = Sample.draw(design, 1, random), Model(Covariance.parse(design))
    products = []
    for scale in (0.0, 0.5):
        start = [
            np.append(1 + scale * np.arange(n), np.full(n * (n - 1) // 2, scale / 2))[:, None]
            for n in sizes
        ]
        result = flip_flop(sample, model, tolerance=1e-13, max_sweeps=3000, start=start)
        products.append(model.covariance.product(result.factors, range(len(sizes)))[0])
    if answer == "none":
        assert not np.isfinite(products[0]).all() or np.linalg.cond(products[0]) > 1e12
    elif answer == "unique":
        np.testing.assert_allclose(*products, rtol=1e-3, atol=1e-4)


def test_too_few_units_says_how_many_would_do():
    with pytest.raises(ks.KronsepError, match=r"With 3 units.*no estimate.*at least 4 units"):
        ks.fit_separable(normal_data((5, 3), 3))
    with pytest.raises(ks.KronsepError, match=r"no unique estimate.*at least 4 units"):
        ks.fit_separable(normal_data((2, 2), 3))
    assert ks.fit_separable(normal_data((5, 3), 3), structure={"a": "ar1"}).iterations > 1


def test_a_fit_that_does_not_converge_is_no_result():
    with pytest.raises(ks.KronsepError, match="did not converge in 2 iterations"):
        ks.fit_separable(normal_data((3, 3), 6), max_iterations=2)


@pytest.mark.parametrize("change", ["constant", "copy"])
def test_a_degenerate_level_is_named(change):
    data = normal_data((3, 2), 12)
    data.values[:, 2] = 0.1 if change == "constant" else 2 * data.values[:, 0] + 1
    with pytest.raises(ks.KronsepError, match=r"no estimate.*“a” level \([13]\)"):
        ks.fit_separable(data)


@pytest.mark.parametrize(
    ("structure", "message"),
    [
        ({"z": "cs"}, "“z” is not a repeated factor"),
        ("striped", "no structure “striped”"),
        ({("a", "b"): "ar1"}, "needs the levels of one factor"),
        ({"a": "cs", ("a", "b"): "cs"}, "more than one structure"),
        (["cs"], "A structure is a name"),
    ],
)
def test_bad_structures_are_refused(structure, message):
    with pytest.raises(ks.KronsepError, match=message):
        ks.fit_separable(normal_data((3, 2), 8), structure=structure)
