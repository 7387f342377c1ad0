"""The methods of Klein (2021). His slides print few numbers, so these were computed apart."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

import kronsep_core as ks
from kronsep_core.stats.fitting.fit import solution_of
from kronsep_core.stats.fitting.flipflop import Model, flip_flop
from kronsep_core.stats.fitting.sample import Sample
from kronsep_core.stats.growth.moments import curve_moments, estimator_moments
from kronsep_core.stats.inference.approximations import contrast_sphericity, normal_z
from kronsep_core.stats.inference.exact import ExactNull
from kronsep_core.stats.inference.test_statistics import Criterion
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.model.means import parse_mean
from kronsep_core.stats.numeric.packed_symmetric import pack
from simulated import ar1
from validation.row import Row, rows

LINE = {"age": 1}


def named(name, quantities):
    return (f"{name}, {quantity}" for quantity in quantities.split("; "))


def against_unstructured(design, structure, method="lrt", mean=None):
    mean = parse_mean(design, mean)
    models = Covariance.parse(design, structure), Covariance.unstructured(design)
    return Criterion(design, *(Model(model, mean) for model in models), method)


def percent(name, published, hits):
    share = float(published) / 100
    return Row(name, published, 100 * np.mean(hits), 400 * np.sqrt(share * (1 - share) / len(hits)))


def exact_nulls():
    """Exact nulls (Klein 2021, recomputed)"""
    dental, lakes = ks.example_data("dental"), ks.example_data("lakes")
    years, depths = {("year", "depth_m"): "bcs"}, {("depth_m", "year"): "bcs"}
    for name, data, structure, mean, published, simulated in (
        ("Dental, sphericity", dental, "identity", "free", "60.9725 9 3.4216e-8 19.5462", "0.000"),
        ("Dental, CS", dental, "cs", "free", "10.1236 8 0.36721 18.0295", "0.368"),
        ("Dental, circular", dental, "circular", "free", "8.0563 7 0.441735 16.4853", "0.441"),
        ("Lakes, years exchangeable", lakes, years, "free", "71.6299 33 0.08611 76.3104", "0.087"),
        (
            "Lakes, depths exchangeable",
            lakes,
            depths,
            "free",
            "78.3533 33 0.03893 76.3104",
            "0.039",
        ),
        ("Dental, CS about lines", dental, "cs", LINE, "9.1620 8 0.43232 17.7552", "0.432"),
    ):
        test = ks.covariance_test(data, structure, mean=mean, n_resamples=19_999, rng=0)
        ours = [test.statistic, test.df, test.pvalue_exact, test.critical_value]
        yield from rows(named(name, "Λ; df; exact p; 95% point"), published, ours)
        yield Row(f"{name}, simulated p", simulated, test.pvalue, 4 * test.pvalue_se)
        yield percent(f"{name}, % of draws past that point", "5.0", test.null > test.critical_value)
    w, p = ks.rm_anova(dental).table.set_index("effect").loc["age", ["mauchly_w", "mauchly_p"]]
    point = 27 * ExactNull.of_blocks([(1, 3)], [(3, 1)], 25).critical(0.05)
    names = named("Dental, Mauchly", "λ; Λ; exact p; 95% point")
    yield from rows(names, "0.73533 8.3006 0.20008 12.6109", [w, -27 * np.log(w), p, point])

    circle = against_unstructured(
        Design.plain((4, 2), 12), {("factor1", "factor2"): "block_circular"}
    )
    curve = against_unstructured(Design.plain((4,), 7, 2), "cs", mean={"factor1": 1})
    for name, criterion, published in (
        ("Block circular, 4 × 2, K = 12", circle, "27 69.8276"),
        ("CS about lines, p = 4, K = 7, 2 groups", curve, "8 35.4749"),
    ):
        point, draws = (
            criterion.design.n_units * criterion.exact.critical(0.05),
            criterion.draws(20_000, 0),
        )
        yield from rows(named(name, "df; 95% point"), published, [criterion.df, point])
        yield percent(f"{name}, % of draws past that point", "5.0", draws > point)
    ratios = np.exp(-draws / 7)
    yield Row("The same, E λ", "0.14828", np.exp(curve.exact.log_moment(1.0)))
    yield Row("The same, simulated", "0.14828", ratios.mean(), 4 * ratios.std() / ratios.size**0.5)


def normal_approximations():
    """Normal approximations for many cells (Klein 2021, recomputed)"""
    dental, z = ks.example_data("dental"), ndtri(0.95)
    designs = [Design.plain((p,), k) for k, p in ((64, 32), (64, 56), (20, 60))]
    labels = [f"% rejected at K = {d.n_units}, p = {d.n_cells}" for d in designs]
    for name, structure, method, published, rates in (
        ("Sphericity, likelihood ratio", "identity", "lrt", "10.8155", "5.3 5.4"),
        ("Sphericity, John", "identity", "score", "12.8570", "5.3 5.0 5.4"),
        ("CS, score", "cs", "score", "-0.4340", "5.7 5.3 5.6"),
        ("CS, likelihood ratio", "cs", "lrt", "0.1776", "5.2 5.2"),
    ):
        test = ks.covariance_test(dental, structure, method=method, n_resamples=1)
        yield Row(f"{name}, dental z", published, test.z_normal)
        if (structure, method) == ("cs", "score"):
            yield Row(f"{name}, dental statistic", "8.3139", test.statistic)
        for design, label, rate in zip(designs, labels, rates.split(), strict=False):
            criterion = against_unstructured(design, structure, method)
            point = brentq(lambda x, c=criterion: normal_z(c, x) - z, 0, 1e5)
            if criterion.exact:  # ours is then exact, and the margin is the other simulation's
                share = criterion.exact.pvalue(point / design.n_units)
                yield Row(f"{name}, {label}", rate, 100 * share, 0.3)
            else:
                yield percent(f"{name}, {label}", rate, criterion.draws(2000, 0) > point)
    name, random = "Sphericity of the contrasts", np.random.default_rng(0)
    table = ks.rm_anova(dental).table.set_index("effect")
    yield Row(f"{name}, dental z", "0.2959", table["sphericity_z"]["age"])
    for design, label, rate in zip(designs, labels, ("5.5", "5.1", "5.5"), strict=True):
        errors = random.standard_normal((2000, design.df, design.n_cells - 1))
        yield percent(f"{name}, {label}", rate, [contrast_sphericity(x) > z for x in errors])
    test = ks.covariance_test(ks.example_data("lakes"), {("year", "depth_m"): "bcs"}, exact=True)
    yield Row("Lakes, years exchangeable, p", "0.0770", test.pvalue_normal)


def linear_structures():
    """Linear structures (Klein 2021, recomputed)"""
    dental, lakes = ks.example_data("dental"), ks.example_data("lakes")
    for name, structure, published in (
        ("Banded Toeplitz, lag 1", "banded_toeplitz(1)", "2 -228.0960 -228.7083"),
        ("Banded Toeplitz, lags 1 and 2", "banded_toeplitz(2)", "3 -215.2184 -216.5787"),
        ("Banded, lag 1", "banded(1)", "7 -221.4396 -222.7321"),
        ("Banded, lags 1 and 2", "banded(2)", "9 -212.5412 -213.8499"),
        ("Generalised CS in age", "gcs", "2 -214.8666 -215.8267"),
        ("I and 11′ as given matrices", [np.eye(4), np.ones((4, 4))], "2 -213.3165 -214.3195"),
    ):
        free, line = (ks.fit_separable(dental, structure=structure, mean=m) for m in ("free", LINE))
        names = named(f"Dental, {name}", "parameters; log-likelihood; the same about lines")
        yield from rows(names, published, [free.n_parameters - 8, free.loglik, line.loglik])
    band, gcs = (
        ks.fit_separable(dental, structure=s, mean=LINE) for s in ("banded_toeplitz", "gcs")
    )
    theta = band.scale * band.factors["age"].iloc[0, :2]
    yield from rows(named("Banded Toeplitz about lines", "θ₁; θ₂"), "4.5294 1.6120", theta)
    yield from rows(
        named("Generalised CS about lines", "θ₁; θ₂"), "1.9573 0.0234", gcs.theta["age"]
    )

    shift, entries = np.roll(np.eye(3), 1, axis=1), np.eye(9).reshape(9, 3, 3)
    halves = [np.kron(np.eye(3), e) for e in entries if np.triu(e).any()]
    halves += [np.kron(shift, e) for e in entries]
    for name, structure, published in (
        ("block circular", "block_circular", "12 -280.1583"),
        ("the same without symmetric blocks", [h + h.T for h in halves], "15 -277.9124"),
    ):
        fit = ks.fit_separable(lakes, structure={("year", "depth_m"): structure})
        names = named(f"Lakes, {name}", "parameters; log-likelihood")
        yield from rows(names, published, [fit.n_parameters - 18, fit.loglik])


def explicit_estimators():
    """Explicit estimators, on the dental data (Klein 2021, recomputed)"""
    e = ks.explicit_estimates(ks.example_data("dental"), degree=1)
    yield Row("Unbiased variance", "5.2604", e.variance)
    names = named("Intraclass correlation", "by moments; F; lower end; upper end")
    yield from rows(names, "0.62455 7.6538 0.4450 0.7837", [e.icc, e.icc_f, *e.icc_interval])
    ours = [e.cs_correlation, e.cs_variance]
    yield from rows(named("CS about lines", "ρ; σ²"), "0.61783 4.9052", ours)
    yield from rows(named("AR(1)", "REMLS; likelihood"), "0.61705 0.61527", [e.ar1_remls, e.ar1_ml])
    lags = (f"Toeplitz, lag {lag}" for lag in range(4))
    yield from rows(lags, "5.2604 3.2582 3.6137 2.7102", e.toeplitz)

    def simulated(covariance, n=1000):
        x = np.random.default_rng(0).multivariate_normal(np.zeros(4), covariance, (n, 26))
        return [ks.explicit_estimates(ks.RepeatedMeasures.from_array(values)) for values in x]

    exchangeable, chained = simulated(0.6 + 0.4 * np.eye(4)), simulated(ar1(4, 0.6))
    covered = [found.icc_interval[0] < 0.6 < found.icc_interval[1] for found in exchangeable]
    yield percent("% of intervals that cover a true 0.6", "95.0", covered)
    for name, published, ours in (
        ("Mean intraclass correlation", "0.587", [found.icc for found in exchangeable]),
        ("Mean REMLS correlation", "0.589", [found.ar1_remls for found in chained]),
    ):
        yield Row(f"{name} for a true 0.6", published, np.mean(ours), 4 * np.std(ours) / 1000**0.5)


def moments():
    """Moments in the extended growth curve (Klein 2021, recomputed)"""
    fit = ks.fit_growth_curve(ks.example_data("dental"), {"age": {"Female": 1, "Male": 2}})
    found = curve_moments(fit)
    table, ages = found.coefficients, [f"age {age}" for age in (8, 10, 12, 14)]
    terms = table["group"] + ", " + table["term"]
    yield from rows(terms + ", exact se", "1.17856 0.09966 3.98817 0.71736 0.03131", table["se"])
    published = "1.12838 0.09542 3.90739 0.70286 0.03068"
    yield from rows(terms + ", large-sample se", published, table["se_asymptotic"])
    for name, matrix, published in (
        ("E Σ̂", found.expected_covariance, "4.7465 3.6457 5.7493 4.2980"),
        ("Σ̂", found.covariance, "5.0272 3.8811 6.0104 4.6164"),
    ):
        yield from rows(named(name, "; ".join(ages)), published, np.diag(matrix))
    sigma, published = found.covariance.to_numpy(), "1.176 0.0994 3.988 0.717 0.0313"
    variances, diagonal = simulated_moments(solution_of(fit).model, sigma)
    yield from simulated_rows(terms + ", simulated se", published, np.sqrt(variances), 0.022)
    names = named("Simulated E Σ̂", "; ".join(ages))
    yield from simulated_rows(names, "4.750 3.644 5.744 4.294", diagonal, 0.008)

    mean = parse_mean(Design.plain((5,), 12, 3), {"factor1": {"1": 0, "2": 1, "3": 2}})
    exact, large, expected = estimator_moments(mean, ar1(5, 0.5))
    name, terms = "Degrees 0, 1, 2 in groups of 4", "intercept; t; t²"
    yield from rows(named(f"{name}, variance", terms), "1.13036 0.60245 0.01570", exact[2])
    yield from rows(named(f"{name}, large-sample", terms), "0.88581 0.48100 0.01256", large[2])
    yield Row(f"{name}, E Σ̂₁₁", "0.91103", expected[0, 0])
    variances, diagonal = simulated_moments(Model(Covariance.parse(mean.design), mean), ar1(5, 0.5))
    names = named(f"{name}, simulated variance", terms)
    yield from simulated_rows(names, "1.132 0.603 0.0157", variances[-3:], 0.045)
    yield from simulated_rows([f"{name}, simulated E Σ̂₁₁"], "0.912", diagonal[:1], 0.013)


def simulated_moments(model, sigma, n=20_000):
    """The variances of the coefficients in the groups' order, and the mean of Σ̂'s diagonal."""
    covariance, mean = model
    sample = Sample.draw(mean.design, n, np.random.default_rng(0), means=True)
    sample = sample.coloured(covariance, [pack(sigma[None])])
    fits = flip_flop(sample, model, tolerance=1e-6)
    scaled = mean.bases[0].to_powers() @ mean.coefficients(
        sample.means, covariance, fits.precisions
    )
    variances = (scaled.var(axis=0) / mean.design.group_sizes).T[mean.used]
    return variances, fits.factors[0][: len(sigma)].mean(axis=1)


def simulated_rows(quantities, published, ours, share):
    """Four standard errors are about this `share` of each value."""
    return (row._replace(margin=share * row.ours) for row in rows(quantities, published, ours))


def other_designs():
    """Covariates, harmonics and random terms (Klein 2021; Manceur 2012, Table 6.1; recomputed)"""
    dental = ks.example_data("dental")
    table = dental.to_long().assign(baseline=dental.values[:, 0].repeat(4))
    roles = {"unit": dental.unit_name, "between": list(dental.between), "value": dental.value_name}
    later = ks.RepeatedMeasures.from_long(
        table[table["age"].astype(float) > 8], within="age", covariates="baseline", **roles
    )
    curve = ks.fit_growth_curve(later, LINE, n_resamples=9)
    terms = (
        "Baseline as a covariate, "
        + curve.coefficients["group"]
        + ", "
        + curve.coefficients["term"]
    )
    published = "18.2456 0.4556 14.2409 0.9191 0.7508 -0.0147"
    yield from rows(terms, published, curve.coefficients["estimate"])
    test = ks.covariance_test(later, "cs", exact=True)
    names = named("The same", "log-likelihood; with free means; Λ for CS; exact p")
    ours = [curve.loglik, ks.fit_separable(later).loglik, test.statistic, test.pvalue_exact]
    yield from rows(names, "-149.3117 -148.1773 6.3145 0.26167", ours)

    cycle = {"age": {"harmonics": 1, "period": 8}}
    curve = ks.fit_growth_curve(dental, cycle, structure="circular", n_resamples=9)
    terms = "One harmonic, " + curve.coefficients["group"] + ", " + curve.coefficients["term"]
    published = "22.6477 -0.9545 -0.9318 24.9688 -1.4219 -1.8281"
    yield from rows(terms, published, curve.coefficients["estimate"])
    yield Row("One harmonic, log-likelihood", "-218.7456", curve.loglik)

    random = ks.rm_anova(ks.example_data("spruce"), pooled=True).random_terms
    terms = "Spruce, " + random["effect"]
    yield from rows(terms + ", SS", "26709.8 15446.3 32675.1", random["ss"])
    yield from rows(terms + ", F", "6.579 3.805 8.049", random["F"])
    yield from rows(terms + ", p", "2.1e-6 7.3e-4 1.5e-7", random["p"])


SOURCES = [
    exact_nulls,
    normal_approximations,
    linear_structures,
    explicit_estimators,
    moments,
    other_designs,
]
