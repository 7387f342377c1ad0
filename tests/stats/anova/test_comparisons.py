"""Named comparisons against SciPy's t tests, and one error for every interval."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import kronsep_core as ks
from kronsep_core.analysis.analysis import Analysis
from kronsep_core.analysis.effects import effects, exact_effects
from simulated import normal_data, with_covariate, with_gaps

CASES = Path(__file__).parents[2] / "cases" / "answers"
LIMITS = ["lower", "upper"]


def stand(seed=0, **between):
    between = between or {"trt": ["none"] * 5 + ["thinned"] * 7}
    x = np.random.default_rng(seed).normal(size=(12, 6, 2))
    within = {"year": range(1985, 1991), "height": ["0.5 m", "1.30 m"]}
    return ks.RepeatedMeasures.from_array(x, within=within, between=between)


def case(name, **roles):
    return ks.RepeatedMeasures.from_long(pd.read_csv(CASES / name), unit="tree", **roles)


@settings(max_examples=8)
@given(st.permutations(range(6)), st.integers(1, 3), st.integers(1, 3), st.integers(0, 99))
def test_a_change_is_a_t_test_in_each_group_and_welchs_against_the_control(order, n, m, seed):
    data, after, before = stand(seed), np.array(order[:n]), np.array(order[n : n + m])
    change = data.values[:, after].mean(axis=(1, 2)) - data.values[:, before].mean(axis=(1, 2))
    anova = ks.rm_anova(data)
    table = anova.compare("year", 1985 + after, against=1985 + before, control="none")
    assert table.index.tolist() == ["none", "thinned", "thinned − none"]
    assert table.columns.tolist() == anova.pairwise("year").columns.tolist()
    tests = [stats.ttest_1samp(x, 0) for x in (change[:5], change[5:])]
    tests.append(stats.ttest_ind(change[5:], change[:5], equal_var=False))
    for (_, row), test in zip(table.iterrows(), tests, strict=True):
        assert row[[*LIMITS, "p"]].tolist() == pytest.approx(
            [*test.confidence_interval(), test.pvalue]
        )


def test_levels_may_be_numbers_or_text_and_other_factors_may_be_held():
    data = stand()
    anova = ks.rm_anova(data)
    text = anova.compare("year", ["1989", "1990"], ["1985"], "none", at={"height": "1.30 m"})
    numbers = anova.compare("year", range(1989, 1991), 1985.0, "None", at={"height": [1.3]})
    pd.testing.assert_frame_equal(text, numbers)
    means = data.values[:5, :, 1].mean(axis=0)
    assert text["difference"]["none"] == pytest.approx(means[4:].mean() - means[0])
    after = anova.marginal_means("trt", at={"year": [1989, 1990], "height": 1.3})
    assert after["mean"].iloc[0] == pytest.approx(means[4:].mean())


def test_groups_themselves_can_be_compared_at_chosen_years():
    data = stand()
    row = ks.rm_anova(data).compare("trt", "thinned", "none", at={"year": [1989, 1990]}).loc["all"]
    late = data.values[:, 4:].mean(axis=(1, 2))
    welch = stats.ttest_ind(late[5:], late[:5], equal_var=False)
    assert row[LIMITS].tolist() == pytest.approx(welch.confidence_interval())


def test_with_two_grouping_factors_each_group_has_the_control_of_its_own_site():
    anova = ks.rm_anova(stand(trt=["thinned", "none"] * 6, site=["N"] * 6 + ["S"] * 6))
    change = anova.compare("year", 1990, 1985, control="none")["difference"]
    assert change.index[4:].tolist() == ["thinned, N − none, N", "thinned, S − none, S"]
    assert change.iloc[-1] == pytest.approx(change["thinned, S"] - change["none, S"])
    assert len(anova.compare("year", 1990, 1985, control="none, S")) == 7
    by_site = anova.compare("trt", "thinned", "none", control="N")
    assert by_site.index.tolist() == ["N", "S", "S − N"]
    interaction = anova.contrast({"trt": [1, -1], "site": [-1, 1]})
    assert by_site.loc["S − N", LIMITS].tolist() == pytest.approx(interaction[LIMITS].tolist())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("year", 1999, 1985), "“1999” is not a level of “year”, which has 1985"),
        (("year", [], 1985), "at least one level"),
        (("year", [1985, 1986], 1985), "on both sides of a comparison: 1985"),
        (("year", 1990, 1985, "ctrl"), "“ctrl” is not a group. Choose among “none” or “thinned”"),
        (("trt", "thinned", "none", "none"), "no other groups"),
        (("depth", 1, 2), "Name each factor once, from trt, year, height"),
    ],
)
def test_a_comparison_that_cannot_be_made_names_the_cause(arguments, cause):
    with pytest.raises(ks.KronsepError, match=cause):
        ks.rm_anova(stand()).compare(*arguments)


def test_a_comparison_with_gaps_and_a_covariate_is_the_same_as_its_pair():
    data = with_gaps(with_covariate(normal_data((3, 2), 16, groups=2)))
    anova = ks.rm_anova(data, n_resamples=59, rng=0)
    pairs = anova.pairwise("a", by="g").xs("3 − 1", level="a")
    np.testing.assert_allclose(anova.compare("a", 3, 1)[LIMITS], pairs[LIMITS])


def test_a_slope_has_one_interval_wherever_it_is_shown():
    data = case("cov.csv", within="year", between="treatment", covariates="age", value="density")
    analysis = Analysis(data)
    size = next(effect.size for effect in effects(analysis) if effect.names == ("age",))
    assert np.round([size.lower, size.upper], 2).tolist() == [1.25, 1.56]
    for anova in (analysis.anova(), ks.rm_anova(data)):
        for table in (anova.slopes, anova.effect_sizes().set_index("effect")):
            assert table.loc["age", LIMITS].tolist() == pytest.approx([size.lower, size.upper])
        assert anova.slopes.at["age", "p"] == pytest.approx(anova.tests["p"][1])


@pytest.mark.parametrize(("twist", "correction"), [(1, "separable"), (30, "welch")])
def test_the_analysis_and_its_script_carry_the_verdicts_error(twist, correction):
    x = np.random.default_rng(0).normal(size=(24, 2, 2)) * [[1, 1], [1, twist]]
    data = ks.RepeatedMeasures.from_array(x, within=["a", "b"], between={"g": [0, 1] * 12})
    analysis = Analysis(data)
    anova = analysis.anova()
    assert anova is analysis.anova()
    assert anova.correction == analysis.correction() == correction
    function, keywords = analysis.calls["anova"]
    again = getattr(ks, function)(data, **keywords)
    pd.testing.assert_frame_equal(again.effect_sizes(), anova.effect_sizes())
    assert anova.pairwise("g")["p"].iloc[0] == pytest.approx(anova.tests["p"][0], rel=1e-9)


def test_a_picked_difference_has_bonferronis_interval_and_a_named_one_the_plain():
    data = case("interval.csv", within="year", value="density")
    anova, (effect,) = ks.rm_anova(data), effects(Analysis(data))
    paired = stats.ttest_rel(data.values[:, 0], data.values[:, 2])
    named = anova.compare("year", 2015, against=2017).loc["all", LIMITS]
    assert named.round(1).tolist() == [3.7, 14.1]
    picked = anova.effect_sizes().iloc[0]
    assert picked[["effect", "comparison", "picked_from"]].tolist() == ["year", "2015 − 2017", 15]
    assert picked[LIMITS].tolist() == pytest.approx(paired.confidence_interval(1 - 0.05 / 15))
    assert not effect.is_clear
    assert effect.size.lower == picked["lower"] > 0


@pytest.mark.parametrize(("covariates", "exact"), [([], ["year"]), (["dbh"], ["dbh", "year"])])
def test_an_effect_without_error_is_recognised(covariates, exact):
    data = case(
        "noerr.csv", within=["year", "pos"], between="grp", covariates=covariates, value="y"
    )
    anova = ks.rm_anova(data)
    assert anova.tests["effect"][anova.tests["exact"]].tolist() == exact
    effect = exact_effects(Analysis(data))[-1]
    assert (effect.size.pairs, effect.size.estimate) == ({"year": ("1", "3")}, pytest.approx(0.2))
    assert anova.effect_sizes().loc[effect.row, LIMITS].isna().all()
    assert exact_effects(Analysis(stand())) == []


def test_the_result_prints_the_verdicts_test():
    anova = ks.rm_anova(ks.example_data("lakes"))
    lines = [line.split() for line in repr(anova).splitlines()]
    assert ["region", "3.284", "1", "9.368", "0.102"] in lines
    assert "Welch-type test, since the groups differ in size" in str(anova)


@pytest.mark.parametrize("blocks", [{}, {"block": tuple("1234" * 3)}])
def test_with_gaps_the_pvalues_and_the_intervals_are_calibrated(blocks):
    """Each is checked against the bootstrap's own draws, whose true effects are zero."""
    data = normal_data((2, 2), 12)
    data = replace(data, blocks=blocks, values=data.values + np.array([[0], [0.6]]))
    data.values[[0, 1, 2, 7], [0, 0, 1, 1], [0, 1, 0, 1]] = np.nan
    nominal, anova = (ks.rm_anova(data, n_resamples=n, rng=0) for n in (0, 199))
    rough = nominal.pairwise("a").iloc[0]

    def t_of_a(draws):
        change = (draws[:, :, 1] - draws[:, :, 0]).mean(axis=2)
        by_block = change.reshape(len(draws), 3, 4)
        centre = by_block.mean(axis=1 if blocks else (1, 2), keepdims=True)
        variance = ((by_block - centre) ** 2).sum(axis=(1, 2)) / rough["df"]
        return np.abs(change.mean(axis=1)) / np.sqrt(variance / 12)

    t = anova._calibration.over_draws(t_of_a)
    as_large = (1 + (t >= abs(rough["t"])).sum()) / 200
    assert anova.tests.set_index("effect").at["a", "p"] == pytest.approx(as_large)
    assert anova.simple_effects("a", by=[])["holm_p"].iloc[0] == pytest.approx(as_large)
    assert as_large != pytest.approx(rough["p"])
    for row in (anova.pairwise("a").iloc[0], anova.compare("a", 2, 1).iloc[0]):
        assert row["upper"] - row["difference"] == pytest.approx(np.sort(t)[189] * rough["se"])
