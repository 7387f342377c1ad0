"""How often each test rejects a true hypothesis at 5%, on seeded simulated data.

A study takes a seed and gives, for each test, whether ours rejects and whether the large-sample
version does (None where there is none).
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np

import kronsep_core as ks
from kronsep_core.report.parts.verdicts import NORMALITY_TESTS
from simulated import ar1, normal_data, separable


def rejections(test):
    return test.pvalue <= 0.05, test.pvalue_asymptotic <= 0.05


def assumptions(sizes, n_units, groups, seed):
    data = normal_data(sizes, n_units, seed, groups=groups)
    found = {"Separability, score": rejections(ks.covariance_test(data, {}, method="score", rng=0))}
    if n_units - groups >= data.n_cells:
        found["Separability, likelihood ratio"] = rejections(ks.covariance_test(data, {}, rng=0))
    normality = ks.normality_test(data, n_resamples=399, rng=seed)
    for name, row in normality.table.dropna(subset="pvalue").iterrows():
        ours, theory = rejections(row)
        found[NORMALITY_TESTS[name]] = ours, None if np.isnan(row.pvalue_asymptotic) else theory
    found["Normality, the verdict"] = normality.pvalue <= 0.05, None
    found["Any unit named an outlier"] = bool(normality.outliers), None
    return found


def equal_covariances(seed):
    covariance = separable((2, 2, 2)) + np.diag(np.arange(8.0))
    data = normal_data((2, 2, 2), 11, seed, covariance=covariance, groups=2)
    test = ks.equal_covariance_test(data, n_resamples=99, rng=seed)
    return {"Equal covariances": (test.pvalue <= 0.05, None)}


def autoregression(seed):
    data = normal_data((4, 2), 10, seed, covariance=np.kron(ar1(4, 0.7), separable((2,))))
    test = ks.covariance_test(data, {"a": "ar1"}, against={}, n_resamples=39, rng=seed)
    return {"AR(1) against unstructured, bootstrap": rejections(test)}


@cache
def _lakes():
    lakes = ks.example_data("lakes")
    fitted = ks.fit_growth_curve(lakes, {"depth_m": 1, "year": 1})
    return lakes, np.linalg.cholesky(fitted.scale * np.kron(*fitted.factors.values()))


def growth_curves(seed):
    """The true curves are zero, so an interval misses when it leaves zero out."""
    lakes, root = _lakes()
    values = np.random.default_rng(seed).standard_normal((17, 9)) @ root.T
    data = replace(lakes, values=values.reshape(17, 3, 3))
    curve = ks.fit_growth_curve(data, {"depth_m": 1, "year": 1}, n_resamples=99, rng=seed)
    tables = {
        "A coefficient's interval": curve.coefficients,
        "A difference's interval": curve.differences,
        "A change's interval": curve.changes,
        "The band at 10 m": curve.predict({"depth_m": [10.0]}),
    }
    found = {}
    for name, table in tables.items():
        row = table.iloc[seed % len(table)]
        plain = abs(row["estimate"]) > 1.96 * row["se_asymptotic"] if "estimate" in row else None
        found[name] = row["lower"] * row["upper"] > 0, plain
    for row in curve.tests.itertuples():
        found[row.test.capitalize()] = row.p <= 0.05, row.p_asymptotic <= 0.05
    return found


# Each study, and the number of data sets that the tests give it.
STUDIES = {
    "2 × 2 × 2, 11 units": (partial(assumptions, (2, 2, 2), 11, 1), 300),
    "2 × 2 × 2, 16 units in 3 groups": (partial(assumptions, (2, 2, 2), 16, 3), 300),
    "4 × 3, 9 units in 2 groups": (partial(assumptions, (4, 3), 9, 2), 200),
    "2 × 2 × 2, 11 units in 2 groups, not separable": (equal_covariances, 300),
    "4 × 2, 10 units": (autoregression, 150),
    "17 lakes, with the fitted covariance": (growth_curves, 200),
}


def rates(study, n):
    """For each test, the shares of `n` data sets that ours and the large-sample version reject."""
    results = [study(seed) for seed in range(n)]
    return {
        name: np.mean(np.array([r[name] for r in results], float), axis=0) for name in results[0]
    }
