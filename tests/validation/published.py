"""Published values beside ours. The tests check each row, and docs/validation.md lists them."""

import numpy as np
import pandas as pd
from scipy.special import chdtri

import kronsep_core as ks
from kronsep_core.paths import ASSETS
from kronsep_core.stats.fitting.flipflop import Model
from kronsep_core.stats.inference.compare import penalty_from
from kronsep_core.stats.inference.test_statistics import Criterion
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.model.existence import fewest_units
from kronsep_core.stats.separability.check import separability_criterion
from kronsep_core.stats.separability.groupings import level_slice
from validation import klein
from validation.row import Row, rows, upper


def sample_sizes():
    """Fewest units with a unique estimate (Derksen, Makam and Walter's rule)"""
    designs = [(2, 2), (5, 3), (40, 10), (2, 2, 2), (5, 3, 4)]
    fewest = (fewest_units(Covariance.parse(Design.plain(sizes, 2))) for sizes in designs)
    return rows((" × ".join(map(str, sizes)) for sizes in designs), "4 4 6 3 2", fewest)


def spruce():
    """The spruce study (Manceur 2012, chapter 6), on trees reconstructed from its moments"""
    data = ks.example_data("spruce")
    fit, test = ks.fit_separable(data), ks.separability_test(data, n_resamples=99_999, rng=0)
    ring, direction, height = (u.to_numpy() for u in fit.factors.values())
    # The thesis shares the scale out in its own way, so its leading entries are taken as given.
    yield from upper("U(ring)", ring * 1071.7, "1071.7 735.2 989.1", 0.1)
    yield from upper("U(direction)", direction * 1.058, "1.058 0.284 0.953", 0.001)
    yield from upper("U(height)", height * 1.130, "1.130 0.020 0.873", 0.001)
    yield Row("Product of the leading entries", "1281", fit.scale, 1)
    yield from rows(["Λ", "Degrees of freedom"], "68.20 29", [test.statistic, test.df])
    yield Row("Monte Carlo p", "0.148", test.pvalue, 0.004)
    yield Row("Λ* with penalty 5.38", "34.85", test.with_penalty(5.38).modified_statistic)
    slices = ks.slice_tests(data, penalty=3.57, n_resamples=9, rng=0)
    published = "11.31 9.91 0.77 10.77 7.19 9.32"
    yield from rows("Λ* at " + slices["at"], published, slices["modified_statistic"])

    own = ks.rm_anova(data).table.set_index("effect")
    for effect, published in (
        ("direction", "1.44 0.257"),
        ("height", "0.56 0.473"),
        ("direction:height", "2.58 0.140"),
    ):
        yield from rows([f"{effect}, F", f"{effect}, p"], published, own.loc[effect, ["F", "p"]])
    pooled = ks.rm_anova(data, pooled=True).table.set_index("effect")
    columns = ["error_ss", "error_df", "F", "p", "separable_eps", "separable_p"]
    names = (
        f"Pooled direction:height, {c}"
        for c in ("error SS", "error df", "F", "p", "ε", "adjusted p")
    )
    yield from rows(
        names, "20298 50 5.07 0.029 0.917 0.032", pooled.loc["direction:height", columns]
    )
    effects = ["ring:direction", "ring:height", "ring:direction:height"]
    yield from rows(
        (f"Pooled {e}, ε" for e in effects), "0.641 0.566 0.585", pooled["separable_eps"][effects]
    )
    crown = ks.rm_anova(level_slice(data, {"height": "live crown"}), pooled=True).table
    # The published means have two decimals, which leaves this F uncertain by 0.01.
    yield Row("Live crown, direction, F", "10.41", crown["F"][1], 0.005)
    names = ["Live crown, direction, p", "Live crown, interaction, ε"]
    yield from rows(names, "0.003 0.838", [crown["p"][1], crown["separable_eps"][2]])


def penalty_row(quantity, published, draws, df, n_units):
    """The margin is four standard errors of a difference: the published value is simulated too."""
    spread = np.std([penalty_from(batch, df, n_units) for batch in np.split(draws, 50)], ddof=1)
    return Row(quantity, published, penalty_from(draws, df, n_units), 4 * spread * np.sqrt(2 / 50))


def nulls():
    """Critical values and penalties (Gottfridsson 2011, Tables 3.1 to 3.4, recomputed)"""
    for sizes, k, quantiles, penalty in (
        ((2, 2), 5, "32.8 39.9 56.2", "3.62"),
        ((2, 2), 10, "14.1 16.9 23.1", "3.46"),
        ((4, 3), 25, "104.6 111.2 124.0", "6.44"),
        ((4, 4), 17, "343.2 369.2 425.9", "10.47"),
        ((2, 2, 2), 11, "72.5 79.6 94.2", "5.13"),
        ((2, 2, 2), 20, "50.8 55.4 64.6", "4.63"),
        ((2, 3, 3), 25, "283.0 295.0 317.6", "9.04"),
    ):
        draws = ks.null_distribution(sizes, k, n_resamples=100_000, rng=0)
        name, df = (
            f"{' × '.join(map(str, sizes))}, K = {k}",
            separability_criterion(Design.plain(sizes, k)).df,
        )
        for level, printed in zip((0.90, 0.95, 0.99), quantiles.split(), strict=True):
            error = 4 * np.sqrt(level * (1 - level) / draws.size)
            margin = np.ptp(np.quantile(draws, [level - error, level + error])) / 2
            yield Row(f"{name}, {level:.0%} point", printed, np.quantile(draws, level), margin)
        yield penalty_row(f"{name}, penalty", penalty, draws, df, k)
        if (sizes, k) == ((2, 2, 2), 11):
            yield Row(
                f"{name}, % rejected by χ² at 5%",
                "75",
                100 * np.mean(draws > chdtri(df, 0.05)),
                0.5,
            )
    for sizes, k, df, penalty in (((2, 2), 10, 5, "2.54"), ((4, 3), 25, 63, "5.45")):
        draws = ks.null_distribution(sizes, k, mean="constant", n_resamples=50_000, rng=0)
        name = f"{' × '.join(map(str, sizes))}, K = {k}, penalty with a constant mean"
        yield penalty_row(name, penalty, draws, df, k)


def nested_tests():
    """Percent rejected by χ² at K = 50 (Gottfridsson 2011, section 3.3, recomputed)"""
    merged = {("factor2", "factor3"): "unstructured"}
    for name, sizes, small, large, df, published in (
        ("2 × 2 × 2 against 2 × 4", (2, 2, 2), {}, merged, "5", "11.6 6.0 1.2"),
        ("Identity in 2 × 4", (2, 4), {"factor1": "identity"}, {}, "2", "10.5 5.3 1.1"),
        ("Identity in 2 × 2 × 2", (2, 2, 2), {"factor1": "identity"}, {}, "2", "10.5 5.3 1.1"),
    ):
        design = Design.plain(sizes, 50)
        models = (Model(Covariance.parse(design, spec)) for spec in (small, large))
        criterion = Criterion(design, *models, "lrt")
        draws = criterion.draws(100_000, 0)
        yield Row(f"{name}, df", df, criterion.df)
        for alpha, printed in zip((0.10, 0.05, 0.01), published.split(), strict=True):
            share = 100 * np.mean(draws > chdtri(criterion.df, alpha))
            yield Row(f"{name}, at {alpha:.0%}", printed, share, 400 * np.sqrt(alpha / draws.size))


def dental():
    """Dental growth (Potthoff and Roy 1964; Klein 2021)"""
    data = ks.example_data("dental")
    curve = ks.fit_growth_curve(data, {"age": 1}, n_resamples=9)
    names = ["Girls, intercept", "Girls, slope", "Boys, intercept", "Boys, slope"]
    yield from rows(names, "17.425 0.476 15.842 0.827", curve.coefficients["estimate"])
    for structure, loglik, parameters in (
        ("unstructured", "-209.7385", ""),
        ("toeplitz", "-212.3215", ""),
        ("cs", "-214.3195", "4.905 0.618"),
        ("ar1", "-220.3405", "4.891 0.607"),
        ("identity", "-239.1209", ""),
    ):
        curve = ks.fit_growth_curve(data, {"age": 1}, structure={"age": structure})
        yield Row(f"Log-likelihood, {structure}", loglik, curve.loglik)
        if parameters:
            ours = [curve.scale, curve.factors["age"].iloc[0, 1]]
            yield from rows([f"σ², {structure}", f"ρ, {structure}"], parameters, ours)
    curve = ks.fit_growth_curve(data, {"age": {"Female": 1, "Male": 2}}, n_resamples=9)
    names = (f"Boys quadratic, {term}" for term in ("intercept", "t", "t²", "log-likelihood"))
    ours = [*curve.coefficients["estimate"][2:], curve.loglik]
    yield from rows(names, "22.042 -0.3145 0.05013 -208.4845", ours)


def lakes():
    """Swedish lakes (Klein 2021)"""
    data = ks.example_data("lakes")
    curve = ks.fit_growth_curve(data, {"depth_m": 1, "year": 1}, n_resamples=9)
    table = curve.coefficients
    published = "13.949 -0.370 -0.054 0.003 18.348 -0.708 -0.092 -0.001"
    yield from rows(table["group"] + ", " + table["term"], published, table["estimate"])
    yield Row("Log-likelihood", "-295.0084", curve.loglik)
    yield from upper("Depth", curve.factors["depth_m"], "1 0.381 0.015 0.988 0.185 0.574")
    year = curve.scale * curve.factors["year"]
    yield from upper("Year", year, "7.000 5.543 5.255 8.527 6.585 6.992")
    lrt, score = (
        ks.separability_test(data, method=m, n_resamples=49_999, rng=0) for m in ("lrt", "score")
    )
    ours = [lrt.statistic, lrt.df, lrt.pvalue_asymptotic, score.statistic, lrt.kappa]
    yield from rows(["Λ", "df", "χ² p", "Score", "κ"], "73.10 34 0.0001 50.33 0.176", ours)
    yield from rows(
        ["Λ, Monte Carlo p", "Score, Monte Carlo p"],
        "0.089 0.10",
        [lrt.pvalue, score.pvalue],
        0.005,
    )


def real_data():
    """The lakes with gaps, unequal groups and unequal spread (recomputed independently)"""
    data = ks.example_data("lakes")
    table = pd.read_csv(ASSETS / "examples" / "swedish_lakes.csv")
    roles = {"unit": data.unit_name, "within": list(data.within), "value": data.value_name}
    gappy = ks.RepeatedMeasures.from_long(
        table.drop(table.index[6::7]), between="region", missing="keep", **roles
    )
    fit, anova = ks.fit_separable(gappy), ks.rm_anova(gappy, n_resamples=9, rng=0)
    yield Row("Without every seventh row, log-likelihood", "-240.98829", fit.loglik)
    names = (f"The same, mean at 0.5 m in 1990, {region}" for region in gappy.group_labels)
    yield from rows(names, "14.4664 17.9279", fit.means[:, 0, 0])
    effects = ["region", "depth_m", "year"]
    f = anova.table.set_index("effect")["F"][effects]
    yield from rows((f"The same, F for {effect}" for effect in effects), "3.7441 55.601 10.803", f)
    welch = ks.rm_anova(data).table.set_index("effect")
    columns = ["welch_F", "welch_df", "welch_error_df", "welch_p"]
    for effect, published in (
        ("region", "3.28351 1.00000 9.36777 0.10209"),
        ("region:depth_m", "8.0711 1.37983 14.44948 0.00811"),
        ("region:year", "2.80286 2.00000 30.00000 0.07656"),
        ("depth_m:year", "3.38937 2.51868 39.96306 0.03390"),
    ):
        yield from rows((f"{effect}, {c}" for c in columns), published, welch.loc[effect, columns])
    sign = ks.separability_test(data, method="sign", n_resamples=2999, rng=0)
    yield Row("Sign test", "14.46624", sign.statistic)
    yield Row("Sign test, Monte Carlo p", "0.39", sign.pvalue, 4 * sign.pvalue_se)


SOURCES = [sample_sizes, spruce, nulls, nested_tests, dental, lakes, real_data, *klein.SOURCES]
