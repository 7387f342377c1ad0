"""Data with planted shapes, groups and covariates: each statement must agree with the truth."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import kronsep_core as ks
from answer_cases import numbers
from kronsep_core.analysis.analysis import Analysis
from kronsep_core.analysis.names import Name, Names
from kronsep_core.analysis.scale import Scale
from kronsep_core.project.options import Options
from kronsep_core.report.parts.amounts import Estimate
from kronsep_core.report.parts.tables import table_of
from kronsep_core.report.parts.wording import Wording
from kronsep_core.report.topics import anova, trends
from kronsep_core.report.topics.anova.means import Means
from kronsep_core.stats.describe.observed import plain_means
from printed_equations import evaluate
from simulated import ar1, normal_data

DEPTHS = np.array([1, 2, 3, 4, 5])
# Each is a polynomial of degree 2 at most, with the depths at which it starts, turns and ends.
SHAPES = {
    "rise": (DEPTHS - 1.0, [1, 5]),
    "fall": (2 * (5.0 - DEPTHS), [1, 5]),
    "hump": (9.0 - (DEPTHS - 4) ** 2, [1, 4, 5]),
    "dip": ((DEPTHS - 2.0) ** 2, [1, 2, 5]),
}
FORWARD = {"none": lambda y: y, "log": np.log, "sqrt": np.sqrt, "boxcox": lambda y: -1 / y}
BACK = {"none": lambda z: z, "log": np.exp, "sqrt": np.square, "boxcox": lambda z: -1 / z}
MEAN = r"# mg/L(?: \[[^]]*\])?"


class Planted(NamedTuple):
    """`truth` has each group's true means by depth, in mg/L and at the average covariate."""

    analysis: Analysis
    truth: dict
    shapes: dict


@st.composite
def studies(draw, unlike):
    kinds = st.sampled_from(list(SHAPES))
    shapes = dict(
        zip(
            ("limed", "plain"),
            draw(st.lists(kinds, min_size=2, max_size=2, unique=True)),
            strict=True,
        )
    )
    if not unlike:
        shapes["plain"] = shapes["limed"]
    scale, size = draw(st.sampled_from(list(BACK))), draw(st.sampled_from([0.003, 1, 700]))
    groups = np.repeat([0, 1], [8, draw(st.sampled_from([8, 12]))])
    random = np.random.default_rng(draw(st.integers(0, 999)))
    low, high = FORWARD[scale](np.array([10.0, 30.0]) * size)
    step = (high - low) / 12
    means = low + step * np.array(
        [SHAPES[shapes[g]][0] + lift for g, lift in (("limed", 2.5), ("plain", 0))]
    )
    age = random.normal(40 + 2 * groups, 5)
    has_age, has_blocks = draw(st.booleans()), draw(st.booleans())
    blocks = np.arange(len(groups)) % 2
    noise = random.normal(0, 0.01, (len(groups), 5))
    if not unlike:  # so that chance never makes an interaction
        design = np.column_stack([groups, 1 - groups, age, blocks])
        noise -= design @ np.linalg.lstsq(design, noise)[0]
    shifts = has_age * 0.05 * (age - age.mean()) + has_blocks * (blocks - 0.5)
    data = ks.RepeatedMeasures.from_array(
        BACK[scale](means[groups] + step * (noise + shifts[:, None])),
        within={"depth_m": DEPTHS},
        between={"treatment": np.array(list(shapes))[groups]},
        covariates={"age": age} if has_age else None,
        blocks={"block": blocks} if has_blocks else None,
    )
    options = Options(n_resamples=99, transformation=scale, power=-1, trend="polynomial")
    options.degrees, options.names = {"depth_m": 2}, {"value": ("Oxygen", "mg/L")}
    truth = dict(zip(shapes, BACK[scale](means), strict=True))
    truth["all"] = BACK[scale](means.mean(axis=0))
    return Planted(Analysis(data, options), truth, shapes)


def check_course(line, truth, shape):
    """The levels, the means, the directions and the sizes in one sentence on a shape."""
    line, depths = line.split(". The raw")[0], SHAPES[shape][1]
    assert [int(depth) for depth in re.findall(r"at (\d) m", line)] == depths
    means = [numbers(f"{MEAN} at {depth} m", line)[0] for depth in depths]
    assert means == pytest.approx(truth[np.array(depths) - 1], rel=0.01)
    ways = ["rises" if step > 0 else "falls" for step in np.diff(means)]
    assert re.findall("rises|falls", line) == ways
    assert ("a peak" in line, "a low" in line) == (shape == "hump", shape == "dip")
    sizes = re.findall(r"(?:, by|a rise of|a fall of) (about )?([\d,.]*\d)(%?)", line)
    for (about, size, percent), start, end in zip(sizes, means[:-1], means[1:], strict=True):
        change = abs(100 * (end / start - 1) if percent else end - start)
        last_digit = 10.0 ** -len(size.partition(".")[2])
        allowed = 0.01 * change + last_digit if about else last_digit / 2
        assert float(size.replace(",", "")) == pytest.approx(change, abs=allowed)


def line_with(verdict, pattern):
    (line,) = (line for line in verdict.lines if re.search(pattern, line, re.IGNORECASE))
    return line


@settings(max_examples=16)
@given(studies(unlike=True))
def test_each_group_is_told_by_its_own_shape(planted):
    analysis, truth, shapes = planted
    verdict = anova.verdicts.verdict(analysis)
    for group, shape in shapes.items():
        line = line_with(verdict, f"for {group}, oxygen (rises|falls)")
        check_course(line, truth[group], shape)
        assert line.startswith("Adjusted to age") == bool(analysis.data.covariates)
    assert not re.search("with depth|(treatment|depth) has no clear", verdict.text, re.IGNORECASE)
    assert ("blocks were allowed for" in verdict.text) == bool(analysis.data.blocks)
    assert verdict.text.count("block") == len(analysis.data.blocks)
    gap = truth["limed"] - truth["plain"]
    for line in verdict.lines:
        if re.search(r"oxygen is (higher|lower) for", line, re.IGNORECASE):
            assert ("does not hold" in line) == (gap.min() < 0 < gap.max())
    if "effect of treatment crosses over" in verdict.text:
        first, second = numbers("crosses over: at # m.* but at # m", verdict.text)
        assert gap[int(first) - 1] * gap[int(second) - 1] < 0


@settings(max_examples=16)
@given(studies(unlike=False))
def test_a_shape_that_the_groups_share_is_told_once_with_their_difference(planted):
    analysis, truth, shapes = planted
    verdict, data = anova.verdicts.verdict(analysis), analysis.data
    line = line_with(verdict, "oxygen (rises|falls) (from|with)")
    check_course(line, truth["all"], shapes["limed"])
    assert ("weighted equally" in line) == (data.n_units > 16)
    scale = analysis.options.transformation
    levels = [BACK[scale](FORWARD[scale](truth[group]).mean()) for group in shapes]
    told = numbers(rf"higher for limed \({MEAN}\) than for plain \({MEAN}\)", verdict.text)
    assert told == pytest.approx(levels, rel=0.01)
    if data.covariates:
        assert numbers("Adjusted to age #", line) == pytest.approx(
            [data.covariates["age"].mean()], abs=0.06
        )
        assert re.search("Oxygen rises by .* per unit of age", verdict.text)


@settings(max_examples=12)
@given(studies(unlike=True))
def test_each_curve_is_told_by_its_own_shape_and_its_equation_gives_it(planted):
    analysis, truth, shapes = planted
    verdict, equations = trends.verdicts.verdict(analysis), trends.tables.written(analysis)
    ages = {name: x.mean() for name, x in analysis.data.covariates.items()}
    ways_back = [line for line in trends.tables.legend(analysis) if "gives y" in line]
    for group, shape in shapes.items():
        if "From 1 m to 5 m" in verdict.text.replace("from", "From"):
            assert re.search(rf"{shape}s by \S+( mg/L)? for {group}", verdict.text)
        else:
            check_course(line_with(verdict, f"for {group}, oxygen"), truth[group], shape)
        values = [evaluate(equations[group], {"depth": depth, **ages}) for depth in DEPTHS]
        for line in ways_back:
            values = [evaluate(line.replace(" is ", " = ").rstrip("."), {"y": y}) for y in values]
        assert values == pytest.approx(truth[group], rel=0.01)


@given(st.floats(1, 1000), st.floats(1, 1000), st.floats(0.01, 30))
def test_printed_numbers_add_up_or_say_about(start, end, half):
    words = Wording(Names({}), Name("Oxygen"), Scale(), ())
    *means, difference = (Estimate(x, x - half, x + half) for x in (start, end, end - start))
    (change,) = words.changes(means, [difference])
    first, second, size = numbers(
        "# # (?:about )?#", f"{change.start} {change.end} {change.size()}"
    )
    assert "about" in change.size() or abs(second - first) == pytest.approx(size)
    assert (first, second) == pytest.approx((start, end), abs=max(half, 0.5))


@pytest.mark.parametrize(
    ("kind", "power"), [("log", None), ("sqrt", None), ("boxcox", 0), ("boxcox", None)]
)
def test_the_way_back_undoes_the_transformation(kind, power):
    analysis = Analysis(ks.example_data("dental"), Options(transformation=kind, power=power))
    scale, values = Scale.of(analysis), analysis.data.values
    np.testing.assert_allclose(np.vectorize(scale.back)(values), analysis.raw.values)
    np.testing.assert_allclose(
        eval(scale.formula("x"), {"np": np, "x": values}), analysis.raw.values
    )


def test_a_curve_averaged_over_opposite_courses_says_so():
    noise = np.random.default_rng(0).normal(0, 0.1, (10, 3, 2))
    within = {"year": [2001, 2002, 2003], "layer": ["top", "bottom"]}
    for slopes, hides in (([3, -1], True), ([3, 1], False)):
        data = ks.RepeatedMeasures.from_array(noise + np.outer([0, 1, 2], slopes), within=within)
        text = trends.verdicts.verdict(Analysis(data, Options(n_resamples=99))).text
        assert ("the curve rises in top but falls in bottom" in text) == hides
        assert "curves of these years only" in text


def test_raw_means_follow_merged_groups_and_blocks():
    between = {"site": ["dry"] * 10 + ["wet"] * 4, "soil": ["clay"] * 6 + ["sand"] * 8}
    random = np.random.default_rng(0)
    data = ks.RepeatedMeasures.from_array(
        random.normal(size=(14, 3)) + np.arange(14)[:, None],
        within=["x"],
        between=between,  # no wet clay, so the three groups are one factor
        blocks={"block": ["B2", "B10"] * 7},
        covariates={"age": random.normal(size=14)},
    )
    for effect, columns in ((["x", "site & soil"], ["x", "site", "soil"]), (["block"], ["block"])):
        analysis = Analysis(data, Options(n_resamples=19))
        levels = {name: analysis.anova().levels[name] for name in effect}
        expected = (
            data.to_long().astype({"block": str}).groupby(columns, observed=True)["value"].mean()
        )
        expected = expected[list(levels["block"])] if effect == ["block"] else expected
        assert plain_means(data, levels).ravel() == pytest.approx(expected.to_numpy())
    assert not Means(analysis).weighs_groups(["site & soil"])
    assert Means(analysis).weighs_groups(["x"])


def test_erratic_years_do_not_crowd_out_the_treatment():
    random = np.random.default_rng(0)
    years = random.normal(0, 3, 12)
    means = np.array([years, years + 1 + random.normal(0, 1, 12), 6 * np.sin(np.arange(12) / 3.5)])
    data = ks.RepeatedMeasures.from_array(
        np.tile(means, (6, 1)) + random.normal(0, 0.2, (18, 12)),
        within=["year"],
        between={"treatment": ["none", "light", "heavy"] * 6},
    )
    text = anova.verdicts.verdict(Analysis(data, Options(n_resamples=19))).text
    assert re.search("Value is highest for heavy .* lowest for none .* does not hold", text)
    assert "For heavy, value rises" not in text


def with_ages(means, slopes, back=lambda z: z, **options):
    """20 trees aged 30 to 49, with these `means` at the average age and `slopes` on age."""
    age = np.arange(30, 50)
    noise = np.random.default_rng(0).normal(0, 0.001, (20, 2))
    data = ks.RepeatedMeasures.from_array(
        back(means + np.outer(age - age.mean(), slopes) + noise),
        within={"layer": ["top", "bottom"]},
        covariates={"age": age},
    )
    return Analysis(data, Options(n_resamples=19, **options))


def test_after_a_square_root_each_slope_is_converted_at_its_own_level():
    analysis = with_ages([10, 2], [0.1, 0.05], np.square, transformation="sqrt")
    text = " ".join(anova.verdicts.paragraph(analysis))
    # The slope of z² is 2 z z′.
    told = numbers("by # per unit of age in top and by # in bottom", text)
    assert told == pytest.approx([2 * 10 * 0.1, 2 * 2 * 0.05], rel=0.01)
    row = anova.tables.slopes(analysis).frame.iloc[0]
    assert [row["Slope"], row["At a level of"]] == pytest.approx([2 * 6 * 0.075, 36], rel=0.01)


@pytest.mark.parametrize(("slope", "where"), [(0.2, ["30"]), (-0.2, ["49"]), (0.05, [])])
def test_a_difference_that_a_covariate_reverses_says_where(slope, where):
    text = " ".join(anova.verdicts.paragraph(with_ages([11, 10], [slope, 0])))
    assert re.findall(r"higher in top .* does not hold at age (\d+)", text) == where


def test_a_difference_of_percentages_is_in_points():
    text = anova.verdicts.verdict(with_ages([60, 40], [0, 0], names={"value": ("Water", "%")})).text
    told = numbers(r"\(#%\) than in bottom \(#%\), by # percentage points", text)
    assert told == pytest.approx([60, 40, 20], abs=0.01)


def test_among_many_groups_a_curve_that_turns_is_told():
    means = [slope * DEPTHS for slope in (1, 2, 3, 4, 5)] + [2.5 * DEPTHS - 3 * (DEPTHS - 3) ** 2]
    data = ks.RepeatedMeasures.from_array(
        np.tile(means, (3, 1)) + np.random.default_rng(0).normal(0, 0.1, (18, 5)),
        within={"depth_m": DEPTHS},
        between={"clone": list("abcdef") * 3},
    )
    text = trends.verdicts.verdict(Analysis(data, Options(0, 39, degrees={"depth_m": 2}))).text
    assert re.findall(r"For clone (\w)", text) == ["e", "a", "f"]
    assert re.search("For clone f, .* a peak", text)
    assert (
        "other 3 groups change by an amount between that for clone e and that for clone a" in text
    )


@pytest.mark.parametrize(("n_units", "simpler"), [(6, True), (20, False)])
def test_curves_with_too_few_units_take_a_simpler_covariance_and_say_so(n_units, simpler):
    analysis = Analysis(normal_data((12,), n_units, covariance=ar1(12, 0.7)), Options(0, 19))
    note = "an unstructured covariance has no estimate, so the intervals assume the covariance"
    assert (f"{note} “a [AR(1)]”" in trends.verdicts.verdict(analysis).text) == simpler
    assert analysis.calls["trend"][1]["structure"] == ({"a": "ar1"} if simpler else {})
    assert analysis.options.trend_model == []


def test_a_limit_near_zero_keeps_its_side_in_a_table():
    frame = pd.DataFrame({"estimate": [0.9], "lower": [-0.02], "upper": [1.82]})
    headers = {"estimate": "Size", "lower": "95% from", "upper": "95% to"}
    assert list(table_of("", "", frame, headers).texts().values()) == [["0.9"], ["-0.02"], ["1.8"]]


@pytest.mark.parametrize("spreads", [(1, 0.1, 0.1), (0, 0.05, 1), (0, 1, 1)])
def test_a_converted_difference_holds_the_true_one_though_its_level_is_uncertain(spreads):
    """The `spreads` are those between units, and at each of two levels."""
    noise = np.random.default_rng(0).normal(size=(3, 8, 4000)) * np.reshape(spreads, (3, 1, 1))
    first, second = 3 + noise[0] + noise[1], 6 + noise[0] + noise[2]
    limits = [np.array(stats.ttest_1samp(x, 0).confidence_interval()) for x in (first, second)]
    steps = stats.ttest_rel(second, first).confidence_interval()
    lower, upper = Scale("sqrt").limits(*steps, tuple(sum(limits) / 2))
    assert 0.94 < np.mean((lower < 6**2 - 3**2) & (upper > 6**2 - 3**2)) < 0.999


def test_a_rise_along_negative_depths_is_no_rise_with_depth():
    values = np.random.default_rng(0).normal([5, 7, 9], 0.1, (8, 3))
    for depths, how in (([-10, -5, -1], "at every step"), ([1, 5, 10], "with depth")):
        data = ks.RepeatedMeasures.from_array(values, within={"depth_m": depths})
        assert f"rises {how}" in anova.verdicts.verdict(Analysis(data, Options(0, 19))).text
