"""The ANOVA with gaps, unequal groups and covariates."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import kronsep_core as ks
from kronsep_core.stats.anova.calibration import calibrated
from kronsep_core.stats.anova.pseudo import pseudo_values
from kronsep_core.stats.fitting.fit import solution_of
from simulated import normal_data, thinned_lakes, with_covariate, with_gaps


def grouped(counts, seed=0, sizes=(3, 2)):
    x = np.random.default_rng(seed).normal(size=(sum(counts), *sizes))
    groups = {"g": np.repeat(np.arange(len(counts)), counts)} if len(counts) > 1 else None
    return ks.RepeatedMeasures.from_array(x, within=list("ab"[: len(sizes)]), between=groups)


def test_the_thinned_lakes_have_the_reference_f():
    table = ks.rm_anova(thinned_lakes(), n_resamples=0).table.set_index("effect")
    assert table["F"][["region", "depth_m", "year"]].tolist() == pytest.approx(
        [3.7441, 55.601, 10.803], rel=2e-5
    )


@pytest.mark.parametrize("covariate", [False, True])
def test_pseudo_values_are_the_jackknife_of_generalised_least_squares(covariate):
    data = normal_data((3, 2), 24, groups=2)
    values = with_gaps(data, 0.2).values
    values[:, 1] = data.values[:, 1]  # some cells have no gap
    data = replace(data, values=values)
    data = with_covariate(data) if covariate else data
    fit = ks.fit_separable(data)
    sigma = reduce(np.kron, [u.to_numpy() for u in fit.factors.values()])
    x = np.column_stack([np.eye(2)[data.groups], *data.covariates.values()])
    y, weights = np.nan_to_num(data.values).reshape(24, 6), np.zeros((24, 6, 6))
    for w, seen in zip(weights, ~np.isnan(data.values).reshape(24, 6), strict=True):
        w[np.ix_(seen, seen)] = np.linalg.inv(sigma[np.ix_(seen, seen)])

    def gls(units):
        normal = sum(np.kron(np.outer(x[k], x[k]), weights[k]) for k in units)
        right = sum(np.kron(x[k], weights[k] @ y[k]) for k in units)
        return np.linalg.solve(normal, right).reshape(-1, 6)

    whole, hat = gls(range(24)), x @ np.linalg.pinv(x)
    errors = [(1 / hat[k, k] - 1) * x[k] @ (whole - gls(set(range(24)) - {k})) for k in range(24)]
    expected = x @ whole + (np.eye(24) - hat) @ errors
    np.testing.assert_allclose(pseudo_values(solution_of(fit).completion)[0], expected, atol=1e-6)


def test_effects_with_gaps_are_found_where_they_are_and_only_there():
    data = with_gaps(grouped((9, 14), seed=1))
    data = replace(data, values=data.values + np.array([0, 1, 2])[:, None])
    anova = ks.rm_anova(data, n_resamples=199, rng=0)
    pvalues = anova.table.set_index("effect")["welch_p"]
    assert pvalues["a"] < 0.001
    assert pvalues.drop("a").min() > 0.05 / 6  # six true hypotheses
    assert anova.calibrated
    assert not ks.rm_anova(data, n_resamples=0).calibrated
    difference = anova.pairwise("a").iloc[1]
    assert 1 < difference["lower"] < 2 < difference["upper"]
    assert anova.simple_effects("a", by="g")["holm_p"].max() < 0.01


def test_calibration_undoes_a_liberal_test_and_leaves_a_sound_one():
    uniform = (np.arange(999) + 1) / 1000
    assert calibrated(0.0501, uniform) == pytest.approx(0.051)
    assert calibrated(0.0501**2, uniform**2) == pytest.approx(0.051)
    assert 1e-8 <= calibrated(1e-8, uniform) < 2e-8
    assert 5e-5 < calibrated(1e-8, uniform**2) < 2e-4


def test_thin_cells_are_refused_with_the_levels_to_drop():
    data = grouped((6, 6), sizes=(5, 2))
    values = data.values.copy()
    values[:4, 0] = values[6:11, 1, 0] = np.nan
    data = replace(data, values=values)
    with pytest.raises(ks.KronsepError, match="Leave out a 1 and 2") as refusal:
        ks.rm_anova(data)
    assert ks.rm_anova(data.without(levels=refusal.value.levels)).levels["a"] == ("3", "4", "5")


@given(st.integers(2, 9), st.integers(2, 9), st.integers(0, 99))
def test_one_contrast_is_welchs_t_test(n, m, seed):
    data = grouped((n, m), seed)
    x = data.values.mean(axis=(1, 2))
    test = stats.ttest_ind(x[:n], x[n:], equal_var=False)
    row = ks.rm_anova(data).table.iloc[0][["welch_F", "welch_error_df", "welch_p"]]
    assert row.tolist() == pytest.approx([test.statistic**2, test.df, test.pvalue])


@pytest.mark.parametrize(
    ("data", "separable", "choice"),
    [
        (grouped((8, 8)), True, ("separable", "separable")),
        (grouped((8, 8)), False, ("welch", "not_separable")),
        (grouped((5, 11)), True, ("welch", "unequal_groups")),
        (grouped((2, 11)), True, ("gg", "small_group")),
        (grouped((1, 11)), True, ("gg", "small_group")),
        (grouped((8,), sizes=(3,)), True, ("welch", "one_factor")),
        (grouped((3,), sizes=(9, 2)), True, ("welch", "no_fit")),
        (with_gaps(grouped((8, 8))), True, ("welch", "gaps")),
    ],
)
def test_the_verdict_chooses_by_the_design(data, separable, choice):
    anova = ks.rm_anova(data, n_resamples=0)
    assert anova.choose(separable) == choice
    assert anova.table[f"{choice[0]}_p"].notna().all()
    assert anova.marginal_means("a")["se"].gt(0).all()


def test_a_covariate_matches_least_squares_on_the_units_means():
    data = with_covariate(normal_data((3, 2), 17, groups=2))
    data = replace(data, membership=data.membership[::-1])
    x = data.covariates["x"]
    regressors = np.column_stack([np.ones(17), data.groups, x - x.mean()])
    ols = sm.OLS(data.values.mean(axis=(1, 2)), regressors).fit()
    anova = ks.rm_anova(data)
    assert anova.table.set_index("effect")["p"][["g", "x"]].tolist() == pytest.approx(
        ols.pvalues[1:]
    )
    assert anova.slopes.loc["x", "slope"] == pytest.approx(ols.params[2])
    assert anova.marginal_means("g")["mean"].iloc[0] == pytest.approx(ols.params[0])
    row = anova.contrast({"g": [-1, 1]}, equal_var=True)
    assert row[["lower", "upper"]].tolist() == pytest.approx(ols.conf_int()[1])


def test_slopes_that_differ_between_groups_are_noted():
    data = with_covariate(grouped((12, 12)))
    steeper = data.values + (3 * data.covariates["x"] * data.groups)[:, None, None]
    assert ks.rm_anova(data).notes == ()
    assert "differs between the groups" in ks.rm_anova(replace(data, values=steeper)).notes[0]


def test_a_covariate_that_only_repeats_the_groups_is_refused():
    data = grouped((5, 5))
    with pytest.raises(ks.KronsepError, match="“dose” is the same for every unit of a group"):
        ks.rm_anova(replace(data, covariates={"dose": 50.0 * data.groups}))
