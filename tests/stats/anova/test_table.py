from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import kronsep_core as ks
from kronsep_core.stats.separability.groupings import level_slice
from simulated import normal_data

sizes = st.lists(st.integers(2, 4), min_size=1, max_size=4).map(tuple)


@given(sizes, st.integers(0, 1000), st.integers(3, 9))
def test_the_sums_of_squares_add_up_and_epsilons_are_in_range(sizes, seed, n_units):
    data = normal_data(sizes, n_units, seed)
    table, x = ks.rm_anova(data).table, data.values.reshape(n_units, -1)
    between_units = x.shape[1] * n_units * x.mean(axis=1).var()
    assert table["ss"].sum() + table["error_ss"].sum() + between_units == pytest.approx(
        x.size * x.var()
    )
    for column in ("gg_eps", "separable_eps"):
        assert (
            table[column].isna() | table[column].between(1 / table["df"] - 1e-9, 1 + 1e-9)
        ).all()
        assert (table[column][table["df"] == 1] == 1).all()
    errors = table["error_ss"].sum() + between_units
    np.testing.assert_allclose(table["generalised_eta2"], table["ss"] / (table["ss"] + errors))


def test_the_separable_epsilon_is_that_of_the_fitted_covariance():
    data = normal_data((4, 3), 7)
    a, b = ks.fit_separable(data).factors.values()
    contrasts = np.kron(linalg.helmert(4), linalg.helmert(3))
    e = contrasts @ np.kron(a, b) @ contrasts.T
    assert ks.rm_anova(data).table["separable_eps"][2] == pytest.approx(
        np.trace(e) ** 2 / (6 * np.trace(e @ e))
    )


def test_means_and_differences_of_a_repeated_factor_are_t_tests():
    data = normal_data((3, 2), 9)
    anova, x = ks.rm_anova(data), data.values.mean(axis=2)
    interval = stats.ttest_1samp(x[:, 1], 0).confidence_interval()
    np.testing.assert_allclose(anova.marginal_means("a").iloc[1][["lower", "upper"]], interval)
    paired = stats.ttest_rel(data.values[:, 2, 1], data.values[:, 0, 1])
    row = anova.pairwise("a", by="b").loc["2", "3 − 1"]
    np.testing.assert_allclose(
        row[["t", "p", "lower", "upper"]], [*paired, *paired.confidence_interval()]
    )


def test_differences_and_simple_effects_of_groups_are_the_usual_tests():
    data = normal_data((3, 2), 21, groups=3)
    x = data.values[:, 1].mean(axis=1)
    row = ks.rm_anova(data).simple_effects("g", by="a").loc["2"].iloc[0]
    np.testing.assert_allclose(
        row[["F", "gg_p"]], stats.f_oneway(*(x[data.groups == g] for g in range(3)))
    )
    two = normal_data((3, 2), 13, groups=2)
    x = two.values.mean(axis=(1, 2))
    for equal_var in (True, False, None):
        test = stats.ttest_ind(x[two.groups == 1], x[two.groups == 0], equal_var=bool(equal_var))
        row = ks.rm_anova(two).pairwise("g", equal_var=equal_var).iloc[0]
        np.testing.assert_allclose(row[["t", "p", "df"]], [*test, test.df])


def test_a_simple_effect_is_the_main_effect_in_that_slice():
    data = normal_data((4, 3), 15, groups=2)
    row = ks.rm_anova(data).simple_effects("a", by="b").iloc[2]
    main = ks.rm_anova(level_slice(data, {"b": "3"})).table.set_index("effect").loc["a"]
    np.testing.assert_allclose(
        row[["F", "gg_eps", "gg_p"]], main[["F", "gg_eps", "gg_p"]].astype(float)
    )


def test_marginal_means_weigh_groups_equally_in_the_order_asked():
    data = normal_data((3, 2), 13, groups=2)
    cells = np.array([data.values[data.groups == g].mean(axis=0) for g in (0, 1)])
    anova = ks.rm_anova(data)
    np.testing.assert_allclose(anova.marginal_means("b")["mean"], cells.mean(axis=(0, 1)))
    np.testing.assert_allclose(
        anova.marginal_means(["b", "g", "a"])["mean"], cells.transpose(2, 0, 1).ravel()
    )


def test_an_empty_combination_of_groups_makes_one_factor():
    x = normal_data((3,), 9).values
    crossed = ks.RepeatedMeasures.from_array(
        x, between={"u": list("aaaaaabbb"), "v": list("xxxyyyxxx")}
    )
    single = ks.RepeatedMeasures.from_array(x, between={"w": list("aaabbbccc")})
    anova = ks.rm_anova(crossed)
    np.testing.assert_allclose(anova.table["F"], ks.rm_anova(single).table["F"])
    assert "“u & v”" in anova.notes[0]


def test_without_a_separable_fit_the_rest_is_computed():
    anova = ks.rm_anova(normal_data((5, 3), 3))
    assert anova.table["separable_p"].isna().all()
    assert anova.table["gg_p"].notna().all()
    assert "at least 4 units" in anova.notes[0]


def test_an_effect_without_error_has_no_test():
    data = normal_data((3, 2), 8)
    data.values[:, :, 1] = data.values[:, :, 0] + 0.3
    anova = ks.rm_anova(data)
    assert anova.table["F"].notna().tolist() == [True, False, False]
    assert "no test" in anova.notes[-1]


def test_pooling_carries_its_warning():
    assert "too often" in ks.rm_anova(ks.example_data("spruce"), pooled=True).notes[-1]


def test_data_that_allow_no_test_are_refused():
    data = normal_data((2, 2), 5)
    with pytest.raises(ks.KronsepError, match="is constant"):
        ks.rm_anova(replace(data, values=np.full_like(data.values, 0.1)))
    with pytest.raises(ks.KronsepError, match="more units than groups"):
        ks.rm_anova(normal_data((2, 2), 1))
    with pytest.raises(ks.KronsepError, match="Name each factor once"):
        ks.rm_anova(data).pairwise("a", by="a")
