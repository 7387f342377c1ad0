"""The planner, against textbook sizes and a direct simulation; and its sheets."""

import io

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.power import TTestIndPower, TTestPower

import kronsep_core as ks
from kronsep_core.analysis.scale import Scale
from kronsep_core.io.export import csv_bytes
from kronsep_core.report.lab.planning import analysed_difference
from kronsep_core.studies.anova import AnovaStudy
from kronsep_core.studies.plan import StudyPlan, TypedFactor, units_needed, verdict_power
from kronsep_core.studies.study import Runs
from kronsep_core.table.work import TableWork


def typed(*sizes, n_groups=1, correlation=0.6):
    names = ("year", "height", "side")
    return StudyPlan.typed(
        [TypedFactor(*factor, correlation) for factor in zip(names, sizes, strict=False)],
        30,
        n_groups,
        "tree",
    )


def needed(plan, effect, difference, target=0.8, n_runs=4000):
    studies = {
        k: plan.anova_study(k, effect, difference)
        for k in plan.units_for_effect(effect, difference, target)
    }
    powers = {k: verdict_power(s.run(Runs(n_runs, 0)), effect)[0] for k, s in studies.items()}
    return units_needed(powers, target, plan.n_groups)


@pytest.mark.parametrize(
    ("sizes", "to_fit"), [((2, 2), 4), ((5, 3), 4), ((40, 10), 6), ((2, 2, 2), 3), ((5, 3, 4), 2)]
)
def test_fewest_units_follow_the_exact_rule(sizes, to_fit):
    assert typed(*sizes).fewest_to_fit == to_fit
    plan = typed(*sizes, n_groups=3)
    assert (plan.fewest_to_fit, plan.fewest_for_lrt) == (to_fit + 2, np.prod(sizes) + 3)


@pytest.mark.parametrize("sizes", [(4, 3), (5, 3, 4), (2, 2, 2), (5, 3)])
def test_the_fewest_units_to_test_are_those_that_the_test_accepts(sizes):
    fewest = typed(*sizes).fewest_for_score
    values = np.random.default_rng(0).normal(size=(fewest, *sizes))
    test = ks.separability_test(ks.RepeatedMeasures.from_array(values), n_resamples=99, rng=0)
    assert test.method == "score"
    with pytest.raises(ks.KronsepError):
        ks.separability_test(ks.RepeatedMeasures.from_array(values[1:]), n_resamples=99, rng=0)
    with pytest.raises(ks.KronsepError):
        ks.separability_study(sizes, n_units=fewest - 1)


def test_the_planner_skips_a_size_whose_separable_fit_is_saturated():
    assert min(typed(4, 3).units_for_effect("factor1", 300, 0.8)) == 4


@pytest.mark.parametrize("difference", [1, 10, 40])
def test_two_levels_need_what_a_paired_t_test_needs(difference):
    exact = TTestPower().solve_power(difference / (30 * np.sqrt(2 * 0.4)), alpha=0.05, power=0.9)
    assert needed(typed(2), "factor1", difference, 0.9) == pytest.approx(
        exact + 0.5, rel=0.05, abs=1
    )


def test_two_groups_need_what_a_t_test_of_the_units_means_needs():
    each = TTestIndPower().solve_power(20 / (30 * np.sqrt(0.8)), alpha=0.05, power=0.8)
    assert needed(typed(2, n_groups=2), "group", 20) == pytest.approx(2 * np.ceil(each), abs=2)


def test_the_planned_study_has_its_power_under_the_public_anova():
    plan, effect = typed(4, 3, n_groups=2), "group:factor1"
    n_units = needed(plan, effect, 40, n_runs=2000)
    between = {"group": np.sort(np.arange(n_units) % 2)}
    rejected = []
    for seed in range(400):
        values = plan.simulated(n_units, effect, 40, seed).iloc[:, -1].to_numpy()
        data = ks.RepeatedMeasures.from_array(values.reshape(n_units, 4, 3), between=between)
        rejected.append(
            ks.rm_anova(data).table.set_index("effect").at[effect, "separable_p"] < 0.05
        )
    study = AnovaStudy(plan.factors, n_units, 2, effect, 40).run(Runs(10_000, 1))
    power = verdict_power(study, effect)[0]
    assert 0.785 < power < 0.86
    assert np.mean(rejected) == pytest.approx(power, abs=3 * np.sqrt(0.8 * 0.2 / 400))


@pytest.mark.parametrize("example", ["spruce", "lakes", "dental"])
@pytest.mark.parametrize("size", [0.05, 0.5, 50])
def test_the_simulated_sizes_reach_the_power_for_every_effect(example, size):
    plan = StudyPlan.fitted(ks.example_data(example))
    for effect in list(plan.effects)[:3]:
        assert needed(plan, effect, size * plan.sd, n_runs=100) % plan.n_groups == 0


def test_a_fitted_plan_simulates_the_fitted_covariance_less_its_bias():
    data = ks.example_data("lakes")
    plan, fit = StudyPlan.fitted(data), ks.fit_separable(data)
    values = plan.simulated(20_000, "factor1", 0, seed=0).iloc[:, -1].to_numpy()
    fitted = 17 / 15 * fit.scale * np.kron(*(u.to_numpy() for u in fit.factors.values()))
    np.testing.assert_allclose(np.cov(values.reshape(-1, 9).T), fitted, atol=0.04 * fitted.max())


def test_a_pilot_with_gaps_and_a_covariate_plans_with_what_the_covariate_leaves():
    random, pilots = np.random.default_rng(0), []
    for _ in range(12):
        age = random.normal(size=24)
        values = 50 + 9 * age[:, None, None] + random.normal(0, 2, (24, 3, 2))
        values[random.random(values.shape) < 0.15] = np.nan
        roles = {"between": {"site": [0, 1] * 12}, "covariates": {"age": age}}
        pilots.append(
            StudyPlan.fitted(ks.RepeatedMeasures.from_array(values, **roles, missing="keep"))
        )
    assert np.mean([plan.sd**2 for plan in pilots]) == pytest.approx(4, rel=0.08)
    assert pilots[0].simulated(6, "factor1", 1, seed=0).notna().all(axis=None)


@pytest.mark.parametrize(
    ("sizes", "n_units", "test"),
    [((4, 3), 8, "separable"), ((6,), 8, "welch"), ((20, 2), 5, "welch"), ((20, 2), 2, "gg")],
)
def test_the_power_is_that_of_the_test_that_gives_the_verdict(sizes, n_units, test):
    plan = typed(*sizes)
    values = plan.simulated(n_units, "factor1", 30, seed=0).iloc[:, -1].to_numpy()
    anova = ks.rm_anova(ks.RepeatedMeasures.from_array(values.reshape(-1, *sizes)))
    assert anova.choose(separable=True)[0] == test
    result = plan.anova_study(n_units, "factor1", 30).run(Runs(500, 0))
    assert verdict_power(result, "factor1")[0] == result.rejections.at["factor1", test]


def test_a_difference_of_nothing_is_refused():
    with pytest.raises(ks.KronsepError, match="more than 100,000 units"):
        typed(3).units_for_effect("factor1", 0, 0.8)


@pytest.mark.parametrize("name", ["", " ", "Tree", "value"])
def test_names_that_would_clash_in_the_sheet_are_refused(name):
    with pytest.raises(ks.KronsepError, match="a name of their own"):
        StudyPlan.typed([TypedFactor(name, 3, 0.5)], 1, 1, "tree")


PLANS = [typed(4, 3), typed(2, 2, 2, n_groups=3), typed(5, n_groups=2), "spruce", "lakes", "dental"]


@pytest.mark.parametrize("plan", PLANS)
@pytest.mark.parametrize("n_units", [6, 25])
def test_both_sheets_open_with_no_choice_to_make(plan, n_units):
    plan = StudyPlan.fitted(ks.example_data(plan)) if isinstance(plan, str) else plan
    simulated = plan.simulated(n_units, "factor1", plan.sd, seed=0)
    sheet = pd.read_csv(io.BytesIO(csv_bytes(plan.empty_sheet(n_units))), dtype=str)
    assert sheet[plan.value_name].isna().all()
    sheet[plan.value_name] = simulated.iloc[:, -1]
    for table in (sheet, simulated):
        data = TableWork.from_file(csv_bytes(table), "sheet.csv").build()
        assert (data.within, data.n_groups) == (plan.within, plan.n_groups)
        np.testing.assert_allclose(data.values.ravel(), simulated.iloc[:, -1])
    assert all(text.startswith("simulated") for text in (data.value_name, *data.units))


def test_a_trial_in_pairs_needs_as_many_pairs_as_a_paired_t_test():
    plan = typed(2, n_groups=2).in_blocks(0.75)
    # Within a pair, two units' means differ with the variance 2 × (1 − 0.75) × σ² (1 + ρ) / 2.
    sd = typed(2).sd * np.sqrt(0.25 * 1.6)
    pairs = TTestPower().solve_power(10 / sd, power=0.8, alpha=0.05)
    assert needed(plan, "group", 10) == pytest.approx(2 * np.ceil(pairs), abs=2)
    assert (plan.fewest_for_lrt, typed(4, 3, n_groups=3).in_blocks(0).fewest_for_lrt) == (6, 21)


def test_a_simulated_block_trial_reads_back_with_its_blocks():
    plan = typed(3, 2, n_groups=3).in_blocks(0.8)
    sheet = plan.simulated(150, "group", 0, seed=0)
    roles = {"within": list(plan.within), "between": "group", "value": "simulated value"}
    data = ks.RepeatedMeasures.from_long(sheet, unit=plan.unit_name, blocks="block", **roles)
    assert (pd.crosstab(sheet["block"], sheet["group"]) == 6).all(axis=None)
    again = StudyPlan.fitted(data)
    assert again.blocked
    assert again.sd == pytest.approx(plan.sd, rel=0.1)
    assert data.values.std() == pytest.approx(typed(3, 2).sd, rel=0.2)
    assert {study.design.df for study in plan.separability_studies(0.1)} >= {8, 100}


@pytest.mark.parametrize(
    "scale", [Scale(), Scale("log", 3), Scale("sqrt", 5), Scale("boxcox", 20, -0.7, 18)]
)
def test_a_stated_difference_is_carried_to_the_analysed_scale(scale):
    assert scale.change(analysed_difference(scale, 12.5)) == pytest.approx(12.5)
