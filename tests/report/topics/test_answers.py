"""The sentences on the made-up tables in tests/cases/answers, against their known answers."""

import itertools

import numpy as np
import pytest
from scipy import stats

from answer_cases import case, numbers
from kronsep_core.errors import NotEstimableError
from kronsep_core.report.export import paragraphs
from kronsep_core.report.topics import anova, trends
from printed_equations import evaluate

CURVES = {"trend": "polynomial"}


@pytest.mark.parametrize(
    ("name", "model", "top"),
    [("compass", [], "S"), ("months20", [], "Jul"), ("months", [(("month",), "cs")], "Jul")],
)
def test_a_wave_has_a_verdict_and_an_equation_with_its_codes(name, model, top):
    analysis = case(name, trend_model=model, **CURVES)
    assert f" {top} (" in trends.verdicts.verdict(analysis).text.split("lowest")[0]
    ((factor, levels),) = analysis.data.within.items()
    (equation,), (legend,) = (
        trends.tables.written(analysis).values(),
        trends.tables.legend(analysis),
    )
    values = [evaluate(equation, {factor: numbers(f" {x} = #", legend)[0]}) for x in levels]
    assert values == pytest.approx(analysis.trend().fitted[0], abs=0.01)


def test_a_picked_difference_has_a_computed_limit_even_where_the_test_is_unclear():
    analysis = case("interval")
    by_year = dict(zip(analysis.data.within["year"], analysis.data.values.T, strict=True))
    test = stats.ttest_rel(by_year["2015"], by_year["2017"])
    assert test.confidence_interval() == pytest.approx((3.7, 14.1), abs=0.05)
    n_pairs = len(by_year) * (len(by_year) - 1) / 2
    lower, upper = test.confidence_interval(1 - 0.05 / n_pairs)
    row = anova.tables.sizes(analysis).frame.iloc[0]
    assert [row["95% from"], row["95% to"]] == pytest.approx([lower, upper])
    assert "picking" in row["Note"]
    told = numbers("CI # to #, allowing for the picking", anova.verdicts.verdict(analysis).text)
    assert told == [round(lower, 2), round(upper)]


def test_adjusted_means_are_called_so_with_the_raw_ones_and_a_warning():
    analysis = case("confounded")
    verdict = anova.verdicts.verdict(analysis)
    told = numbers(
        r"Adjusted to age #, density is higher in the north \(#\) than in the south \(#\).* "
        "The raw means are # in the north and # in the south",
        verdict.text,
    )
    assert told == pytest.approx([50, 399, 361, 360, 400], abs=0.6)
    assert all(line.startswith("Adjusted to age") for line in verdict.lines[1:-1])
    assert verdict.caution
    for text in (
        verdict.text,
        paragraphs.results(analysis),
        trends.verdicts.verdict(analysis).text,
    ):
        assert "The groups share no values of age: it runs from 13 to 36 in the north" in text
    table = anova.tables.means(analysis)
    assert "adjusted to age 50" in table.title
    assert table.frame["Raw mean"].tolist() == pytest.approx([360, 400], abs=0.1)


def test_a_slope_has_one_interval_and_a_shared_covariate_no_warning():
    analysis = case("cov")
    verdict = anova.verdicts.verdict(analysis)
    row = anova.tables.slopes(analysis).frame.iloc[0]
    told = numbers(r"rises by # per unit of age \(95% CI # to #", verdict.text)
    assert told == pytest.approx(row[["Slope", "95% from", "95% to"]].tolist(), abs=0.005)
    assert not verdict.caution


def test_one_equation_gives_the_density_of_a_tree_of_any_age():
    equation = trends.tables.written(case("cov", **CURVES))["control"]
    assert "(age − 45.2)" in equation
    assert evaluate(equation, {"year": 2015, "age": 45}) == pytest.approx(392, abs=0.6)


@pytest.mark.parametrize("name", ["turn", "turn_age"])
@pytest.mark.parametrize("topic", [trends, anova])
def test_a_peak_belongs_to_the_group_that_has_it(name, topic):
    lines = topic.verdicts.verdict(case(name, degrees={"year": 2}, **CURVES)).lines
    (peak,) = (line for line in lines if "peak" in line)
    assert "or fertilised, density rises" in peak
    assert numbers("a peak of # in 2014", peak) == pytest.approx([480], abs=3)
    assert any("or control, density rises" in line and "then" not in line for line in lines)


def test_a_hump_is_told_with_both_of_its_sizes():
    text = trends.verdicts.verdict(case("hump", degrees={"year": 2}, **CURVES)).text
    told = numbers(
        "^Oxygen rises from # in 2010 to a peak of # in 2013, by # .* falls to # .* by #", text
    )
    assert told == pytest.approx([6, 12, 6, 6, 6], abs=0.25)


def test_a_rise_that_turns_is_not_a_rise_with_depth():
    text = anova.verdicts.verdict(case("nonmono")).text
    assert "with depth" not in text
    assert numbers("peak of # at 8 m.* then falls to #", text) == pytest.approx([11, 9.9], abs=0.06)


def test_a_cross_over_leaves_no_bare_main_effect():
    analysis = case("crossover")
    for text in (anova.verdicts.verdict(analysis).text, paragraphs.results(analysis)):
        crossing = (
            "at 1 m, oxygen is # lower for limed than for reference, but at 10 m it is # higher"
        )
        assert numbers(crossing, text) == [4.3, 3.7]
        assert "no clear effect" not in text
        assert "with depth" not in text
    assert "found for treatment on average" in paragraphs.results(analysis)


def test_depths_with_a_unit_are_no_days():
    (equation,) = trends.tables.written(case("dates", **CURVES)).values()
    assert "(days since 2020-04-01) · (depth − 0.5)" in equation


def test_a_logarithm_is_told_by_weighted_geometric_means_and_by_each_fall():
    analysis = case("skew", transformation="log")
    told = "from # µg/L at 1 m .* groups weighted equally.* raw geometric means are # µg/L at 1 m"
    assert numbers(told, anova.verdicts.verdict(analysis).text) == pytest.approx(
        [24, 29.8], abs=0.4
    )
    falls = numbers("changes by #% in 2019 and by #% in 2020", paragraphs.results(analysis))
    assert falls == [-62, -74]
    # Those allow for the gaps. Plain means, with the groups weighted equally, give 75% in 2020.
    logs = analysis.data.to_long().groupby(["year", "depth_m", "treatment"], observed=True)
    plain = logs[analysis.data.value_name].mean().unstack().mean(axis=1).unstack()
    assert round(100 * np.expm1(plain["10"] - plain["1"]))[["2019", "2020"]].tolist() == [-62, -75]
    sizes = anova.tables.sizes(analysis).frame.iloc[0]
    told = numbers(r"a fall of #% \(95% CI #% to #%", anova.verdicts.verdict(analysis).text)
    assert told == [-round(sizes[column]) for column in ("Size (%)", "95% to", "95% from")]


@pytest.mark.parametrize("kind", ["sqrt", "boxcox"])
def test_after_a_power_means_and_limits_are_converted_back(kind):
    analysis = case("skew", transformation=kind, power=0.2, effect=["depth_m"])
    # The transformation is monotone, so the pairs of measured and analysed values invert it.
    seen = ~np.isnan(analysis.raw.values)
    analysed, measured = np.sort(analysis.data.values[seen]), np.sort(analysis.raw.values[seen])
    means = analysis.anova().marginal_means("depth_m")[["mean", "lower", "upper"]].to_numpy()
    expected = np.interp(means, analysed, measured)
    one = r"# µg/L \[95% CI # to #\]"
    told = numbers(f"from {one} at 1 m to {one} at 10 m", anova.verdicts.verdict(analysis).text)
    assert told == pytest.approx(expected[[0, -1]].ravel(), abs=0.6)
    table = anova.tables.means(analysis).frame[["Mean", "95% from", "95% to"]]
    np.testing.assert_allclose(table, expected, rtol=0.01)
    np.testing.assert_allclose(anova.figures.means_figure(analysis).data[0].y, table["Mean"], 1e-6)


def test_after_a_square_root_a_difference_is_converted_at_its_own_level():
    analysis = case("nonmono", transformation="sqrt", trend="polynomial")
    roots = np.sqrt(analysis.raw.values)
    rows = anova.tables.pairwise(analysis).frame
    pairs = list(itertools.combinations(roots.T, 2))

    def converted(first, second, confidence=0.95):
        """b² − a² = (a + b)(b − a), with each factor at both ends of its interval."""
        sums = sum(np.array(stats.ttest_1samp(x, 0).confidence_interval()) for x in (first, second))
        products = np.outer(sums, stats.ttest_rel(second, first).confidence_interval(confidence))
        return [second.mean() ** 2 - first.mean() ** 2, products.min(), products.max()]

    table = rows[["Difference", "95% from", "95% to"]]
    np.testing.assert_allclose(table, [converted(*pair) for pair in pairs])
    picked = 1 - 0.05 / len(pairs)
    size = anova.tables.sizes(analysis).frame[["Size", "95% from", "95% to"]].iloc[0]
    assert size.tolist() == pytest.approx(converted(roots[:, 0], roots[:, -1], picked))
    peak = roots[:, roots.mean(axis=0).argmax()]
    told = numbers(r"by # \(95% CI # to #, converted back", anova.verdicts.verdict(analysis).text)
    assert told == pytest.approx(converted(roots[:, 0], peak, picked), abs=0.05)
    figure = trends.figures.curve_figure(analysis, *analysis.data.within)
    np.testing.assert_allclose(figure.data[0].y, analysis.raw.values.ravel(), 1e-6)
    (line,) = (trace.y for trace in figure.data if trace.mode == "lines" and not trace.fill)
    np.testing.assert_allclose([line[0], line[-1]], analysis.trend().fitted[0, [0, -1]] ** 2, 1e-6)


def test_a_rise_without_error_is_told_and_gets_no_tick():
    verdict = anova.verdicts.verdict(case("noerr", without=["dbh"]))
    assert numbers("^y rises by # from year 1 to year 3.* no error to test", verdict.text) == [0.2]
    assert "No factor has" not in verdict.text
    assert verdict.caution


def test_values_without_error_get_no_curve_from_a_simpler_covariance():
    with pytest.raises(NotEstimableError):
        case("noerr", without=["dbh"], **CURVES).trend()
