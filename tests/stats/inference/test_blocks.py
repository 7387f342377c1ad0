"""Blocks in the fits and the tests of assumptions, and the ANOVA's pseudo-values with gaps."""

from dataclasses import replace

import numpy as np
import pytest

import kronsep_core as ks
from kronsep_core.stats.anova import calibration
from kronsep_core.stats.anova.pseudo import pseudo_values, pseudo_values_with
from kronsep_core.stats.fitting.fit import solution_of
from kronsep_core.stats.fitting.sample import in_group_order
from kronsep_core.stats.inference import gap_bootstrap
from kronsep_core.stats.model.design import Design
from simulated import normal_data, with_covariate, with_gaps

DRAWS = {"n_resamples": 5, "rng": 0}


def trial(n_groups=3, n_blocks=6, strength=0.0, sizes=(3, 2)):
    """Complete blocks, each with its own effect of about this `strength` in every cell."""
    group, block = np.divmod(np.arange(n_groups * n_blocks), n_blocks)
    effects = np.random.default_rng(1).normal(0, strength, (n_blocks, *sizes))
    values = normal_data(sizes, group.size).values + (effects - effects.mean(axis=0))[block]
    return ks.RepeatedMeasures.from_array(
        values, within=["a", "b"], between={"g": group}, blocks={"block": block}
    )


def results(data):
    fit = ks.fit_separable(data)
    tests = [ks.separability_test(data, method=m, **DRAWS) for m in ("auto", "sign")]
    tests.append(ks.equal_covariance_test(data, **DRAWS))
    normality = ks.normality_test(data, **DRAWS).table["statistic"].dropna()
    return [fit.loglik, *fit.means.ravel(), *(t.statistic for t in tests), *normality]


@pytest.mark.parametrize("gaps", [0, 0.08])
def test_the_blocks_effects_change_no_fit_or_statistic(gaps):
    plain, strong = (with_gaps(trial(strength=s), gaps) for s in (0, 30))
    assert results(strong) == pytest.approx(results(plain), rel=1e-3)
    assert ks.fit_separable(plain, mean={"a": 1}).n_parameters == 8 + (3 + 5) * 2 * 2


@pytest.mark.parametrize("sizes", [(3, 2), (8, 4)])
def test_blocks_are_their_indicators_as_covariates(sizes):
    data = trial(sizes=sizes, strength=2)
    block = np.array(data.blocks["block"])
    indicators = {f"x{level}": 1.0 * (block == level) for level in sorted(set(block))[1:]}
    same = replace(data, blocks={}, covariates=indicators)
    assert results(data) == pytest.approx(results(same), rel=1e-4)
    nulls = [
        ks.separability_test(d, method="sign", **DRAWS).null
        for d in (data, same, replace(data, blocks={}))
    ]
    assert nulls[0] == pytest.approx(nulls[1], rel=0.01)
    assert nulls[0] != pytest.approx(nulls[2], rel=0.01)


def test_pairs_with_one_or_no_value_in_a_cell():
    data = trial(n_groups=2, n_blocks=10, strength=5)
    values = data.values.copy()
    values[0, 0, 0] = values[[1, 11], 2, 1] = np.nan
    whole, cut = (ks.rm_anova(d, n_resamples=0) for d in (data, replace(data, values=values)))
    assert "There is no value for block 1 at (a 3, b 2)" in " ".join(cut.notes)
    before, after = (anova.pairwise("g").iloc[0] for anova in (whole, cut))
    assert after["difference"] == pytest.approx(before["difference"], abs=0.3 * before["se"])
    assert after["se"] == pytest.approx(before["se"], rel=0.15)


def test_a_blocks_missing_cell_is_predicted_from_cells_that_are_nearly_the_same():
    data = trial()
    own_level = np.random.default_rng(0).normal(0, 100, (18, 1, 1))
    values = data.values + own_level
    values[[2, 8, 14], 0, 0] = np.nan
    sets = (replace(data, values=data.values + own_level), replace(data, values=values))
    whole, cut = (ks.rm_anova(d, n_resamples=0).marginal_means(["a", "b"])["mean"] for d in sets)
    assert cut.tolist() == pytest.approx(whole.tolist(), abs=0.5)


def test_groups_that_share_no_block_in_a_cell_are_refused():
    data = trial(n_groups=2, n_blocks=8)
    values = data.values.copy()
    values[4:12, 1, 0] = np.nan
    with pytest.raises(ks.KronsepError, match=r"In the cell \(a 2, b 1\).*effects of “block”"):
        ks.rm_anova(replace(data, values=values))


@pytest.mark.parametrize(
    "data",
    [trial(strength=3), with_covariate(normal_data((3, 2), 20, groups=2)), normal_data((3, 2), 12)],
    ids=["blocks", "covariate", "one group"],
)
def test_a_covariance_given_as_known_gives_the_pseudo_values_of_its_fit(data):
    data = with_gaps(data, 0.1)
    solution, values = solution_of(ks.fit_separable(data)), np.nan_to_num(in_group_order(data).T)
    covariance, precisions = solution.model.covariance, solution.estimates.precisions
    both = pseudo_values_with(Design.of(data), covariance, precisions, np.stack([values, -values]))
    expected = pseudo_values(solution.completion)[0]
    np.testing.assert_allclose(both, [expected, -expected], atol=1e-3)


def test_holding_few_parameters_fixed_calibrates_as_refitting_does(monkeypatch):
    data = with_gaps(normal_data((40, 2), 14), 0.1)
    values = []
    monkeypatch.setattr(calibration, "_FEWEST_CHUNKS", 2)  # the same random numbers for both
    for values_to_know in (200, np.inf):
        monkeypatch.setattr(gap_bootstrap, "_VALUES_TO_KNOW", values_to_know)
        drawn = calibration.GapCalibration.of(
            ks.fit_separable(data), lambda x: x[:, 0, 0], 8, 0, None
        )
        values.append(np.concatenate(drawn.chunks))
    held, refitted = values
    assert 0 < np.std(held - refitted) < 0.03 * np.std(held)


def test_the_bootstrap_reaches_the_anovas_pvalues_and_intervals():
    data = with_gaps(normal_data((3, 2), 14, groups=1), 0.3)
    rough, calibrated = (ks.rm_anova(data, n_resamples=n, rng=0) for n in (0, 39))
    pvalues = calibrated.tests["p"].to_numpy()
    assert pvalues * 40 == pytest.approx(np.round(pvalues * 40))  # a count among the draws
    assert pvalues != pytest.approx(rough.tests["p"].to_numpy())
    before, after = (anova.pairwise("a") for anova in (rough, calibrated))
    assert after["difference"].tolist() == pytest.approx(before["difference"].tolist())
    assert (np.abs(after["upper"] / before["upper"] - 1) > 1e-4).all()
