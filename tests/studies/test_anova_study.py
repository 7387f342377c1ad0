"""The batched ANOVA against the public one, and against exact power."""

import numpy as np
import pytest
from scipy import stats

import kronsep_core as ks
from kronsep_core.stats.fitting.sample import Sample
from kronsep_core.studies.anova import AnovaStudy
from kronsep_core.studies.convergence import draw_units
from kronsep_core.studies.scenarios import SPRUCE, equal, fading


@pytest.mark.parametrize(
    ("sizes", "n_units", "n_groups", "blocked"),
    [
        ((4, 3, 2), 11, 1, False),
        ((3, 3), 23, 3, False),
        ((5,), 9, 2, False),
        ((6,), 4, 1, False),
        ((3, 2), 15, 3, True),
    ],
)
def test_each_pvalue_is_that_of_rm_anova(sizes, n_units, n_groups, blocked):
    factors = tuple(fading(n, 0.3) for n in sizes)
    between = {"group": np.arange(n_units) % n_groups} if n_groups > 1 else None
    blocks = {"block": np.arange(n_units) // n_groups} if blocked else None
    values = draw_units(factors, n_units, 0)
    data = ks.RepeatedMeasures.from_array(values, between=between, blocks=blocks)

    class OnData(AnovaStudy):
        def draw(self, count, random, means):
            return Sample.of(data)

    study, table = OnData(factors, n_units, n_groups, blocked=blocked), ks.rm_anova(data).table
    table["pooled"] = ks.rm_anova(data, pooled=True).table["separable_p"]
    table = table[~table["effect"].str.startswith("block")]
    expected = table[["p", "gg_p", "hf_p", "separable_p", "pooled"]]
    assert study.effects == table["effect"].tolist()
    np.testing.assert_allclose(np.array(list(study._pvalues(1, None)))[..., 0], expected, atol=1e-3)


def test_only_the_uncorrected_test_rejects_far_too_often():
    factors = [fading(n, 0.8) for n in (5, 3, 4)]
    shares = ks.anova_study(factors, n_units=11, n_runs=5000, rng=0).rejections
    assert shares["none"].max() > 0.11
    assert shares["gg"].min() < 0.025
    assert shares["separable"].between(0.04, 0.06).all()


def test_pooling_rejects_too_often_under_the_spruce_covariance():
    shares = ks.anova_study(SPRUCE, n_units=11, n_runs=20_000, rng=0).rejections
    assert shares["pooled"].max() == pytest.approx(0.07, abs=0.01)
    assert shares["none"].between(0.045, 0.055).all()


@pytest.mark.parametrize(
    ("effect", "noncentrality", "df"),
    [
        # 12 units in 2 groups, 3 levels with variance 4 and correlation 0.5, a difference of 2.
        ("factor1", 12 * 2 / (4 * 0.5), (2, 20)),
        ("group", 12 * 3 * 1 / (4 * 2), (1, 10)),
        ("factor1:group", 12 * 2 * 0.25 / (4 * 0.5), (2, 20)),
    ],
)
def test_power_under_sphericity_is_that_of_the_noncentral_f(effect, noncentrality, df):
    study = ks.anova_study(
        [4 * equal(3, 0.5)], n_units=12, n_groups=2, effect=effect, difference=2, rng=0
    )
    row = ":".join(sorted(effect.split(":"), reverse=True))
    exact = stats.ncf.sf(stats.f.isf(0.05, *df), *df, noncentrality)
    shares, errors = study.rejections["none"], study.rejections_se["none"]
    assert shares[row] == pytest.approx(exact, abs=3 * errors[row])
    assert shares.drop(row).between(0.042, 0.058).all()


def test_a_correction_that_cannot_be_fitted_is_nan_and_no_failure():
    study = ks.anova_study([12, 2], n_units=4, n_runs=200, rng=0)
    assert study.rejections["gg"].notna().all()
    assert np.isnan(study.rejections.at["factor1", "separable"])
    assert study.n_failed == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"n_units": 12}, "two or more groups"),
        ({"n_units": 13, "n_groups": 3}, "13 units and n_groups=3"),
        ({"n_units": 1002, "n_groups": 2}, "501 blocks are past the limit"),
        ({"n_units": 12, "n_groups": 3, "tail_df": 5}, "Leave out tail_df"),
    ],
)
def test_a_block_trial_that_cannot_be_simulated_is_refused(options, cause):
    with pytest.raises(ks.KronsepError, match=cause):
        ks.anova_study([3], blocked=True, **options)
