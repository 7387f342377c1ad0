"""Each verdict, both ways, on data where the truth is known."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import kronsep_core as ks
from answer_cases import numbers
from kronsep_core.analysis.analysis import Analysis
from kronsep_core.analysis.remedies import remedies
from kronsep_core.project.options import Options
from kronsep_core.report.export import paragraphs
from kronsep_core.report.topics import anova, assumptions, normality, separability, trends
from simulated import ar1, normal_data


def analysed(data, **choices):
    return Analysis(data, Options(**{"n_resamples": 199, **choices}))


def shifted(data, shift):
    return replace(data, values=data.values + shift)


def with_means(data, means):
    """`data` with exactly these means in each group."""
    now = np.stack([data.values[data.groups == g].mean(axis=0) for g in range(data.n_groups)])
    return shifted(data, (np.array(means) - now)[data.groups])


def two_groups(sizes, n_units, seed=0):
    """Groups of one size, with no effect at all."""
    x = normal_data(sizes, n_units, seed).values
    between = {"site": ["dry", "wet"] * (n_units // 2)}
    return ks.RepeatedMeasures.from_array(x, within=list("abcd"[: len(sizes)]), between=between)


def test_normal_data_pass_and_get_no_advice():
    analysis = analysed(normal_data((2, 2), 40))
    verdict = normality.verdict(analysis)
    assert verdict.text.startswith("You may treat value as normal")
    assert not verdict.caution
    assert normality.advice(analysis) == assumptions.of_the_anova(analysis) == []
    assert "normality was not rejected" in paragraphs.results(analysis)


def test_draws_too_few_to_reject_give_no_tick():
    assert normality.verdict(analysed(normal_data((2, 2), 40), n_resamples=39)).caution


def test_log_normal_data_fail_and_the_logarithm_mends_them():
    data = normal_data((2, 2), 40)
    analysis = analysed(replace(data, values=np.exp(data.values - 20)))
    verdict = normality.verdict(analysis)
    assert verdict.text.startswith("Value departs from normality")
    assert verdict.caution
    assert "long tail of high values" in verdict.text
    assert "With the logarithm the data pass as normal" in normality.advice(analysis)[0]
    assert "depart from normality" in assumptions.of_the_anova(analysis)[0]
    assert "normality was rejected" in paragraphs.results(analysis)


def test_an_outlier_is_named_with_the_conclusion_that_it_hides():
    data = shifted(normal_data((2,), 30), [-20, -19])
    data.values[6, 0] += 40
    analysis = analysed(data)
    found, (transforming, leaving, holding) = (
        remedies(analysis),
        normality.advice(analysis),
    )
    assert (found.outliers, found.transformation) == (["7"], None)
    without = np.delete(data.values, 6, 0)
    assert found.pvalues["without"].iloc[0] == pytest.approx(stats.ttest_rel(*without.T).pvalue)
    assert transforming.startswith("No transformation")
    assert "unit 7" in leaving
    assert "the rest pass as normal. In the ANOVA, a would become clear" in leaving
    assert "Treat a with care" in holding


def test_a_conclusion_that_no_remedy_changes_is_said_to_hold():
    data = shifted(normal_data((2,), 30), [-20, -10])
    data.values[6] += 15
    assert "Every conclusion of the ANOVA holds" in normality.holding(analysed(data))


def test_separable_data_stand_and_their_factors_are_told():
    sd = np.array([1, 1, 1, 3])
    covariance = np.kron(ar1(4, 0.7) * np.outer(sd, sd), ar1(2, -0.4))
    analysis = analysed(normal_data((4, 2), 300, covariance=covariance))
    verdict = separability.verdicts.verdict(analysis)
    assert not verdict.caution
    assert "no proof" in verdict.text
    assert float(re.search(r"most at a 4 \(SD (\S+)\)", verdict.text)[1]) == pytest.approx(3, 0.1)
    told = re.search(
        r"falls along a from (\S+) between neighbours to (\S+) .* is −(\S+) ", verdict.text
    )
    assert list(map(float, told.groups())) == pytest.approx([0.7, 0.49, 0.4], abs=0.06)
    assert analysis.choice() == ("separable", "separable")
    assert "Separability was not rejected" in paragraphs.results(analysis)


def test_tangled_data_are_rejected_and_take_the_welch_test():
    analysis = analysed(normal_data((3, 3), 60, covariance=ar1(9, 0.9)), trend="polynomial")
    verdict = separability.verdicts.verdict(analysis)
    assert verdict.text.startswith("The covariance is not separable")
    assert verdict.caution
    assert analysis.anova().tests["p"].equals(analysis.anova().table["welch_p"])
    assert "Welch-type test, since separability was rejected" in anova.verdicts.method(analysis)
    assert "Separability was rejected" in assumptions.of_trends(analysis)[-1]


def test_units_of_unequal_spread_do_not_reject_separability():
    data = normal_data((6, 3), 24)
    spread = np.where(np.arange(24) == 4, 5, np.linspace(0.5, 2, 24))[:, None, None]
    analysis = analysed(replace(data, values=(data.values - 20) * spread))
    assert analysis.separability().pvalue < 0.05
    text = separability.verdicts.verdict(analysis).text
    assert "units of unequal spread would explain" in text
    assert "Unit 5 varies" in text
    assert analysis.correction() == "separable"
    assert "but not by the sign test" in paragraphs.results(analysis)


def test_a_mean_that_does_not_fit_leaves_the_anova_alone():
    analysis = analysed(shifted(normal_data((3, 2), 20), [0, 9]), mean="constant")
    assert "about a constant mean is rejected" in separability.verdicts.verdict(analysis).text
    assert analysis.correction() == "separable"


@pytest.mark.parametrize(
    ("covariance", "start"),
    [
        (np.kron(np.eye(2), ar1(6, 0.9)), "Separability breaks between b and c."),
        (np.eye(12), "No factor is shown to break it"),
    ],
)
def test_the_factors_that_break_separability_are_named(covariance, start):
    analysis = analysed(normal_data((2, 3, 2), 80, covariance=covariance))
    assert separability.verdicts.groupings(analysis).text.startswith(start)


@pytest.mark.parametrize(("kind", "rejected"), [("ar1", False), ("cs", True)])
def test_a_covariance_model_is_rejected_only_where_it_is_wrong(kind, rejected):
    analysis = analysed(normal_data((5,), 80, covariance=ar1(5, 0.8)), model=[(("a",), kind)])
    verdict = separability.verdicts.model_test(analysis)
    assert verdict.caution == rejected == ("is not rejected" not in verdict.text)
    assert "AR(1)" in separability.verdicts.ranking(analysis).text


@pytest.mark.parametrize("ratio", [1, 3])
def test_groups_of_unequal_spread_are_noticed(ratio):
    data = two_groups((2, 2), 40)
    data.values[1::2] *= ratio
    verdict = separability.verdicts.equal_covariance(analysed(data))
    assert verdict.caution == (ratio > 1) == ("spread at wet that is" in verdict.text)


def test_the_lakes_are_told_with_direction_size_and_unit():
    analysis = analysed(ks.example_data("lakes"))
    text = anova.verdicts.verdict(analysis).text
    start, end, fall = numbers(
        "^Temperature falls with depth, from # °C at 0.5 m to # °C at 15 m, a fall of #", text
    )
    by_region = [analysis.data.values[analysis.data.groups == g].mean((0, 2)) for g in (0, 1)]
    assert [start, end] == pytest.approx(np.mean(by_region, axis=0)[[0, -1]], abs=0.005)
    assert start - end == pytest.approx(fall)
    falls = numbers("In the south, temperature is # °C lower .* north it is only # °C lower", text)
    assert falls == pytest.approx([means[0] - means[-1] for means in by_region[::-1]], abs=0.005)
    north, south = (analysis.data.values[analysis.data.groups == g].mean((1, 2)) for g in (0, 1))
    low, high = stats.ttest_ind(south, north, equal_var=False).confidence_interval()
    assert f"from {-low:.1f} °C lower to {high:.1f} °C higher in the south" in text


@pytest.mark.parametrize(
    ("means", "told"),
    [
        ([1, 5, 9], "Value rises with a, from 1.00 at a 1 to 9.00 at a 3, a rise of 8.00 ("),
        ([9, 5, 1], "Value falls with a, from 9.00 at a 1 to 1.00 at a 3, a fall of 8.00 ("),
        (
            [2, 9, 1],
            "Value rises from 2.00 at a 1 to a peak of 9.00 at a 2, by 7.00 (",
        ),
        ([1, 1, 1.1], "No factor has a clear effect on value"),
    ],
)
def test_a_main_effect_is_told_the_right_way_round(means, told):
    data = with_means(normal_data((3,), 60), [means])
    text = anova.verdicts.verdict(analysed(data)).text
    assert text.startswith(told)
    if np.ptp(means) > 1:
        ends = (data.values[:, pick(means)] for pick in (np.argmax, np.argmin))
        picked_of_three = stats.ttest_rel(*ends).confidence_interval(1 - 0.05 / 3)
        assert "CI {:.2f} to {:.2f}, allowing for the picking;".format(*picked_of_three) in text


def test_a_crossing_interaction_comes_first_and_is_told_by_its_difference():
    data = with_means(two_groups((3,), 80), [[0, 2, 6], [0, -2, -5]])
    data = shifted(data, np.array([-2.5, 2.5])[data.groups, None])
    assert anova.verdicts.verdict(analysed(data)).text.startswith(
        "The effect of site crosses over: at a 3, value is 6.0 higher at dry than at wet, but at "
        "a 1 it is 5.0 lower, a difference of 11.0"
    )


def test_a_logarithm_is_told_in_percent():
    data = shifted(normal_data((2,), 40), -20)
    data = replace(data, values=100 * np.exp(data.values / 50) * [1, 0.75])
    text = anova.verdicts.verdict(analysed(data, transformation="log")).text
    assert re.match(
        r"Value is higher at a 1 \((99|100)\.\d+\) than at a 2 \(7[45]\.\d+\), by 3[23]\.\d+%", text
    )


@pytest.mark.parametrize("slope", [2, -2, 0])
def test_a_covariate_is_told_by_its_slope(slope):
    x = np.linspace(10, 30, 40)
    data = replace(shifted(normal_data((2,), 40, 1), slope * x[:, None]), covariates={"dbh_cm": x})
    line = stats.linregress(x, data.values.mean(axis=1))
    text = paragraphs.results(analysed(data))
    if slope:
        way = "rises" if slope > 0 else "falls"
        assert re.match(rf"Value {way} by {abs(line.slope):.2f}\d? per cm of DBH", text)
    else:
        assert "DBH has no clear effect" in text


def test_many_effects_still_take_few_lines():
    data = two_groups((3, 2, 2, 2), 12)
    data.values[:] += np.random.default_rng(0).normal(0, 9, (2, 3, 2, 2, 2))[data.groups]
    analysis = analysed(data, n_resamples=19)
    assert len(anova.verdicts.verdict(analysis).lines) <= 7
    assert len(anova.tables.sizes(analysis).frame) == 31


@pytest.mark.parametrize(("extra", "differ"), [(0, False), (-3, True)])
def test_curves_differ_only_where_they_do(extra, differ):
    data = shifted(two_groups((4,), 60), np.arange(4))
    data.values[1::2] += extra * np.arange(4)
    analysis = analysed(data, trend="polynomial")
    verdict = trends.verdicts.verdict(analysis)
    assert ("The curves differ with site" in verdict.text) == differ
    assert ("do not clearly differ with site" in verdict.text) != differ
    assert (
        bool(re.search(r"falls by [56]\.\d+ at wet .* rises by [23]\.\d+ at dry", verdict.text))
        == differ
    )
    assert "no clear lack of fit" in verdict.text
    assert not verdict.caution
    assert ("groups' curves was significant" in paragraphs.results(analysis)) == differ


def test_a_line_that_misses_the_means_gives_no_slope():
    data = shifted(normal_data((5,), 30), [0, 20, 25, 20, 0])
    line, arch = (analysed(data, trend="polynomial", degrees={"a": d}) for d in (1, 2))
    assert trends.verdicts.verdict(line).lines[1:] == [
        "The measured means are highest at a 3 and lowest at a 1.",
        "Along a, a quadratic can follow a bend, and free levels follow every mean.",
    ]
    assert "The fitted mean" not in paragraphs.results(line)
    verdict = trends.verdicts.verdict(arch)
    assert re.match(r"Value rises from .* to a peak of \S+ at a 3, .* then falls", verdict.text)
    assert verdict.caution == ("miss part of the pattern" in verdict.text) is True


def test_compass_directions_follow_a_wave_whatever_their_order():
    data = shifted(normal_data((4,), 30, covariance=np.eye(4)), [0, -3, 3, 0])
    analysis = analysed(replace(data, within={"side": ("E", "N", "S", "W")}), trend="polynomial")
    text = trends.verdicts.verdict(analysis).text
    assert re.match(r"Value is highest for side S .* lowest for side N .* of [56]\.", text)
    assert "no clear lack of fit" in text
    assert trends.figures.curve_figure(analysis, "side")


def test_gaps_at_random_bring_the_assumption_but_no_warning():
    data = two_groups((4, 2), 40)
    data.values[np.random.default_rng(0).random(data.values.shape) < 0.15] = np.nan
    analysis = analysed(replace(data))
    assert "missing because of its own size" in assumptions.gaps(analysis)
    assert assumptions.gap_warnings(analysis) == []
    assert assumptions.gaps(analysed(two_groups((4, 2), 40))) == ""


def test_gaps_that_go_with_a_group_or_a_mean_bring_a_warning():
    data = two_groups((4, 2), 40)
    data.values[1::2, 0] = np.where(np.arange(20)[:, None] < 15, np.nan, 20)
    (warning,) = assumptions.gap_warnings(analysed(replace(data)))
    assert "19% of the values are missing at wet, and 0% at dry" in warning
    data = two_groups((4, 2), 40)
    data.values[data.values < 19] = np.nan
    (warning,) = assumptions.gap_warnings(analysed(replace(data)))
    assert warning.startswith("Units with low value have more gaps")
    assert "the means are too high" in warning


def years(common):
    data = shifted(normal_data((3,), 40, covariance=np.eye(3)), common[:, None])
    order = np.random.default_rng(1).permutation(40)
    labels = tuple(str(1981 + k) for k in order)
    return replace(data, values=data.values[order], units=labels, unit_name="year")


def test_independent_years_and_numbered_trees_bring_no_warning():
    assert assumptions.time_warnings(analysed(years(np.zeros(40)))) == []
    trees = replace(years(np.arange(40.0)), unit_name="tree")
    assert assumptions.time_warnings(analysed(trees)) == []


def test_serial_correlation_and_trend_are_told_with_what_they_do():
    (warning,) = assumptions.time_warnings(analysed(years(2 * np.cos(np.arange(40) * np.pi / 6.5))))
    assert warning.startswith("Successive years resemble each other in mean value")
    assert "The p-values are too small" in warning
    assert anova.verdicts.verdict(analysed(years(np.arange(40.0)))).caution
    assert not anova.verdicts.verdict(analysed(years(np.zeros(40)))).caution
    data = years(np.linspace(0, -4, 40))
    line = stats.linregress(list(map(int, data.units)), data.values.mean(axis=1))
    warning = assumptions.time_warnings(analysed(data))[-1]
    assert warning.startswith(f"From 1981 to 2020, mean value falls by {-39 * line.slope:.1f}")


def test_the_largest_difference_in_noise_leaves_zero_open():
    analysis = analysed(normal_data((30, 3), 12), n_resamples=19)
    sizes = anova.tables.sizes(analysis).frame
    assert (sizes["The effect's p"] > 0.05).all()
    assert (sizes["95% from"] * sizes["95% to"] <= 0).all()
    assert "allow for the picking" in anova.verdicts.method(analysis)


def test_nothing_rises_with_the_number_of_a_station():
    data = with_means(normal_data((3,), 60), [[1, 5, 9]])
    analysis = analysed(replace(data, within={"Station no": ("200", "210", "220")}))
    assert anova.verdicts.verdict(analysis).text.startswith("Value is highest at ")
    assert analysis.degrees() == {"Station no": None}


@pytest.mark.parametrize("wild", [False, True])
def test_groups_of_unequal_spread_are_not_taken_for_outliers(wild):
    data = two_groups((2, 2), 80)
    values = data.values * np.array([1, 4])[data.groups, None, None]
    values[1] *= 1 + 7 * wild
    analysis = analysed(replace(data, values=values))
    assert normality.is_rejected(analysis)
    assert ("no units need to be left out" in normality.leaving_out(analysis)) != wild
    assert ("divided by its own spread" in paragraphs.results(analysis)) != wild
    assert ("2" in remedies(analysis).outliers) == wild


def test_the_remedies_do_not_tell_blocks_as_a_conclusion():
    data = replace(two_groups((2,), 20), blocks={"block": ("A",) * 10 + ("B",) * 10})
    pvalues = remedies(analysed(data, n_resamples=19)).pvalues
    assert set(pvalues.index) == {("site",), ("a",), ("site", "a")}
