"""Heavy tails and unequal groups: the failures that they cause, and the remedies."""

import numpy as np
import pytest
from scipy import stats

import kronsep_core as ks
from kronsep_core.studies.anova import AnovaStudy
from kronsep_core.studies.scenarios import fading
from kronsep_core.studies.separability import SeparabilityStudy

FACTORS = (4 * fading(3, 0.6), fading(2, 0.3))
UNEQUAL = {"group_sizes": (5, 12), "group_spreads": (2.0, 1.0), "tail_df": 5}


def one_data_set(study):
    """The data that `study` draws from seed 0."""
    values = study.units(1, np.random.default_rng(0))[0].T.reshape(-1, *study.design.sizes)
    groups = np.repeat(study.design.group_labels, study.design.group_sizes)
    return ks.RepeatedMeasures.from_array(values, between={"group": groups})


def test_each_pvalue_is_that_of_rm_anova():
    study = AnovaStudy(FACTORS, 17, 2, **UNEQUAL)
    table = ks.rm_anova(one_data_set(study)).table
    pvalues = np.array(list(study._pvalues(1, np.random.default_rng(0))))[:, [0, 1, 2, 3, 5], 0]
    expected = table[["p", "gg_p", "hf_p", "separable_p", "welch_p"]]
    np.testing.assert_allclose(pvalues, expected, atol=1e-3)


@pytest.mark.parametrize("method", ["lrt", "score"])
def test_each_statistic_is_that_of_separability_test(method):
    class OnData(SeparabilityStudy):
        def units(self, count, random, root=None):
            return super().units(count, np.random.default_rng(0))

    study = OnData(FACTORS, 17, 2, method=method, **UNEQUAL)
    data, drawn = one_data_set(study), study._statistics(None, 1, np.random.default_rng(1))[0]
    expected = [
        ks.separability_test(data, method=m, n_resamples=9).statistic for m in (method, "sign")
    ]
    assert drawn[[1, 3]] == pytest.approx(expected, rel=2e-3)


def test_units_have_t_tails_and_their_group_s_covariance():
    study = AnovaStudy(FACTORS, 3, 2, tail_df=7, group_sizes=(1, 2), group_spreads=(3.0, 1.0))
    first, *_, last = study.units(40_000, np.random.default_rng(0)).T
    np.testing.assert_allclose(np.cov(first / 3), np.kron(*FACTORS), atol=0.15)
    np.testing.assert_allclose(np.cov(last), np.kron(*FACTORS), atol=0.15)
    assert stats.kstest(last[0] / 2 * np.sqrt(7 / 5), stats.t(7).cdf).pvalue > 0.01


@pytest.mark.parametrize(("spreads", "low", "high"), [((2, 1), 0.13, 0.3), ((1, 2), 0, 0.02)])
def test_unequal_groups_mislead_all_but_the_welch_type_test(spreads, low, high):
    study = ks.anova_study(FACTORS, group_sizes=[6, 18], group_spreads=spreads, n_runs=3000, rng=0)
    assert study.rejections["gg"].between(low, high).all()
    assert study.rejections["welch"].between(0.035, 0.07).all()


def test_the_welch_type_test_has_nearly_the_power_of_the_t_test():
    options = {"effect": "group", "difference": 1, "n_runs": 4000, "rng": 0}
    shares = ks.anova_study([2], group_sizes=[12, 12], **options).rejections["welch"]
    exact = stats.ncf.sf(stats.f.isf(0.05, 1, 22), 1, 22, 12)
    assert shares["group"] == pytest.approx(exact, abs=0.02)


def test_heavy_tails_mislead_the_usual_test_but_not_the_sign_test():
    shares = ks.separability_study([3, 3], n_units=30, tail_df=5, n_runs=2000, rng=0).rejections
    assert shares["monte_carlo"] > 0.4
    assert 0.03 < shares["sign"] < 0.07
    assert 0.01 < shares["both"] < shares["sign"]


def test_the_sign_test_finds_a_real_departure():
    study = ks.separability_study([2, 2], n_units=60, kappa=0.4, tail_df=np.inf, n_runs=200, rng=0)
    assert study.rejections["both"] > 0.8


def test_without_these_arguments_the_numbers_are_those_of_release_0_1_0():
    options = {"n_units": 11, "n_groups": 2, "n_runs": 400, "rng": 0}
    shares = ks.separability_study(FACTORS, kappa=0.3, **options).rejections
    assert shares == {"chi2": 0.7875, "modified": 0.135, "monte_carlo": 0.13}
    shares = ks.anova_study(FACTORS, effect="factor1", difference=1, **options).rejections
    assert shares.loc["factor1"].to_dict() == {
        "none": 0.3725,
        "gg": 0.3225,
        "hf": 0.3425,
        "separable": 0.33,
        "pooled": 0.385,
    }


@pytest.mark.parametrize("study", [ks.anova_study, ks.separability_study])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "n_units must be"),
        ({"n_units": 9, "tail_df": 2}, "above 2"),
        ({"n_units": 9, "tail_df": np.nan}, "above 2"),
        ({"n_units": 9, "tail_df": "heavy"}, "above 2"),
        ({"group_sizes": 9}, "one number a group"),
        ({"group_sizes": []}, "one number a group"),
        ({"group_sizes": [9, 0]}, "group's size"),
        ({"group_sizes": [4, 5], "n_units": 10}, "makes 9 units in 2 groups"),
        ({"group_sizes": [4, 5], "n_groups": 3}, "makes 9 units in 2 groups"),
        ({"group_sizes": [10**9, 5]}, "past the limit"),
        ({"n_units": 9, "group_spreads": [1, 2]}, "number of groups is 1"),
        ({"group_sizes": [4, 5], "group_spreads": [1, 0]}, "from 0.001"),
    ],
)
def test_bad_requests_are_refused_with_their_cause(study, options, message):
    with pytest.raises(ks.KronsepError, match=message):
        study([2, 2], **options)


def test_a_group_too_small_for_the_welch_type_test_gives_nan():
    shares = ks.anova_study([3], group_sizes=[2, 9], n_runs=100, rng=0).rejections
    assert np.isnan(shares.at["factor1", "welch"])
    assert shares["gg"].notna().all()
