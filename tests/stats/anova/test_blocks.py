"""Blocks, against R's car package (type III, sum contrasts) and against least squares."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.anova import anova_lm

import kronsep_core as ks
from kronsep_core.paths import ASSETS
from kronsep_core.stats.model.design import Design

HERE = Path(__file__).parent


def asparagus():
    table = pd.read_csv(ASSETS / "examples" / "asparagus.csv")
    roles = {"within": "year", "between": "trt", "blocks": "block", "value": "yield"}
    return ks.RepeatedMeasures.from_long(table, unit=["block", "trt"], **roles)


def trial(groups, sizes=(3, 2), covariates=None, **blocks):
    """Noise, with large effects of the first blocking factor."""
    random = np.random.default_rng(0)
    codes = pd.factorize(np.array(next(iter(blocks.values()))))[0]
    x = random.normal(size=(len(codes), *sizes)) + 5 * random.normal(size=(99, *sizes))[codes]
    between = groups if isinstance(groups, dict) else {"g": list(groups)}
    return ks.RepeatedMeasures.from_array(
        x, within=list("ab"[: len(sizes)]), between=between, blocks=blocks, covariates=covariates
    )


@pytest.mark.parametrize(
    ("lost", "f", "error_df", "epsilon"),
    [
        ([], [28.0571, 3.6061, 513.6631, 17.9891], 9, 0.558310),
        (["B2 / Jul-01"], [25.26066, 2.91262, 444.71776, 16.57070], 8, 0.519564),
    ],
)
def test_the_asparagus_trial_matches_car(lost, f, error_df, epsilon):
    anova = ks.rm_anova(asparagus().without(lost))
    table = anova.table.set_index("effect")
    assert table.index.tolist() == ["trt", "block", "year", "trt:year", "block:year"]
    assert table["F"][:4].tolist() == pytest.approx(f, rel=2e-5)
    assert table.loc["trt:year", ["df", "error_df"]].tolist() == [12, 4 * error_df]
    assert table.at["year", "gg_eps"] == pytest.approx(epsilon, abs=1e-6)
    assert (anova.correction, anova.reason, anova.blocks) == ("gg", "blocks", ("block",))


def test_plots_in_blocks_show_the_thinning():
    trees = pd.read_csv(HERE.parents[1] / "cases" / "questions" / "thinning_blocks.csv")
    plots = trees.groupby(["block", "treatment", "plot", "year"])["growth"].mean().reset_index()
    roles = {"within": "year", "between": "treatment", "blocks": "block", "value": "growth"}
    data = ks.RepeatedMeasures.from_long(plots, unit=["block", "plot"], **roles)
    table = ks.rm_anova(data).table.set_index("effect")
    assert table.loc["treatment", ["F", "df", "error_df"]].tolist() == pytest.approx(
        [4.70791, 2, 6]
    )
    assert table.at["treatment:year", "F"] == pytest.approx(0.56168, abs=1e-5)


LATIN = trial("ABCDBCDACDABDABC", row=list("1111222233334444"), column=list("1234" * 4))
INCOMPLETE = trial("ABACADBCBDCD", block=list("112233445566"))
WITH_COVARIATE = trial(
    "ABCCABBCAACB", covariates={"x": np.arange(12.0) ** 2}, block=list("222111444333")
)


@pytest.mark.parametrize("data", [LATIN, INCOMPLETE, WITH_COVARIATE])
def test_tests_means_and_differences_are_those_of_least_squares(data):
    units = pd.DataFrame({"g": np.array(data.group_labels)[data.groups], **data.blocks})
    units = units.assign(**{name: x - x.mean() for name, x in data.covariates.items()})
    terms = ["C(g, Sum)", *data.covariates, *(f"C({name}, Sum)" for name in data.blocks)]

    def fitted(y):
        return smf.ols(f"y ~ {' + '.join(terms)}", units.assign(y=y)).fit()

    anova, ols = ks.rm_anova(data), fitted(data.values.mean(axis=(1, 2)))
    assert anova.table["p"][: len(terms)].tolist() == pytest.approx(
        anova_lm(ols, typ=3)["PR(>F)"][terms].tolist()
    )
    for name in ("g", *data.blocks):
        first = ols.t_test(f"Intercept + C({name}, Sum)[S.{anova.levels[name][0]}]")
        row = anova.marginal_means(name).iloc[0]
        assert row[["lower", "upper"]].tolist() == pytest.approx(first.conf_int()[0])

    change = fitted((data.values[:, 2] - data.values[:, 0]).mean(axis=1))
    first, second = (f"C(g, Sum)[S.{level}]" for level in anova.levels["g"][:2])
    expected = change.t_test(f"{second} - {first}").conf_int()[0]
    row = anova.compare("a", 3, 1, control=anova.levels["g"][0]).iloc[data.n_groups]
    assert row[["lower", "upper"]].tolist() == pytest.approx(expected)


def test_pairs_give_the_paired_t_test():
    data = trial("AB" * 7, pair=np.arange(14) // 2)
    means = data.values.mean(axis=(1, 2))
    paired = stats.ttest_rel(means[1::2], means[::2])
    anova = ks.rm_anova(data)
    row = anova.compare("g", "B", against="A").loc["all"]
    assert row[["lower", "upper"]].tolist() == pytest.approx(paired.confidence_interval())
    assert anova.tests["p"][0] == pytest.approx(paired.pvalue)


def test_blocks_never_take_the_welch_type_test():
    data = trial("ABC" * 5, block=np.arange(15) // 3).without(["1"])
    assert ks.rm_anova(data).correction == "separable"
    anova = ks.rm_anova(data, separable=False)
    assert (anova.correction, anova.reason) == ("gg", "blocks")
    assert anova.table["welch_p"].isna().all()
    assert anova.simple_effects("g", by="a")["holm_p"].notna().all()


def test_with_gaps_the_size_of_the_block_effects_does_not_matter():
    data = trial("ABC" * 5, block=np.arange(15) // 3)
    values = data.values + np.array([0, 0, 4])[data.groups, None, None]
    values[[0, 4, 8, 10], [0, 1, 2, 0], [0, 1, 0, 1]] = np.nan
    shifts = 100.0 * (np.arange(15) // 3)[:, None, None] * [[1], [2], [-3]]
    first, second = (
        ks.rm_anova(replace(data, values=x), n_resamples=99, rng=0)
        for x in (values, values + shifts)
    )
    assert first.correction == "gg"
    assert first.tests["p"][0] < 0.001
    # The bootstrap's fits stop after a few steps, so they keep a trace of where they began.
    pd.testing.assert_frame_equal(
        *(anova.compare("g", "C", "A")[["lower", "upper"]] for anova in (first, second)), rtol=0.005
    )


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (trial("AABBAABB", plot=list("11223344")), "only one level of “g”.*Make “plot” the unit"),
        (trial("ABABCDCD", block=list("11223344")), "no block holds A or B together with C or D"),
        (trial("ABAB", block=list("1234")), "Every unit has a “block” of its own"),
        (trial("ABC", block=list("112")), "confounded"),
        (trial("ABBC", block=list("1122")), "too few for these groups and blocks"),
        (
            trial({"site": list("NNNNSSSS"), "g": list("AB" * 4)}, block=list("11223344")),
            "“site” is the same throughout each block",
        ),
        (
            trial("AB" * 6, block=list("112233445566"), site=list("NNNNNNSSSSSS")),
            "“site” are confounded with “block”",
        ),
        (
            trial("AB" * 4, covariates={"pH": [5, 5, 6, 6, 4, 4, 7, 7]}, block=list("11223344")),
            "“block” are confounded with “pH”",
        ),
    ],
)
def test_a_design_that_cannot_be_analysed_is_refused_with_the_cause(data, cause):
    with pytest.raises(ks.KronsepError, match=cause):
        ks.rm_anova(data)


def test_too_many_blocks_are_refused():
    pairs = {"pair": np.arange(1002) // 2}
    with pytest.raises(ks.KronsepError, match="501 blocks; the limit is 500"):
        ks.rm_anova(ks.RepeatedMeasures.from_array(np.ones((1002, 2)), blocks=pairs))


def test_a_single_block_changes_nothing_and_is_noted():
    data = trial("AB" * 4, block=["I"] * 8)
    anova = ks.rm_anova(data)
    pd.testing.assert_frame_equal(anova.table, ks.rm_anova(replace(data, blocks={})).table)
    assert "All units are in one “block”" in anova.notes[0]


def test_the_key_of_a_design_follows_its_blocks():
    designs = [
        trial("AB" * 4, block=list(labels)) for labels in ("11223344", "11112222", "11111111")
    ]
    assert len({Design.of(data).between_key for data in designs}) == 3
