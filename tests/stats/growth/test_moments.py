from dataclasses import replace

import numpy as np
import pytest

import kronsep_core as ks
from simulated import normal_data


def test_with_a_covariate_the_variances_grow_by_the_classical_factor():
    data = replace(normal_data((4,), 14, groups=2), covariates={"x": np.arange(14.0) ** 2})
    curve = ks.fit_growth_curve(data, {"a": 1}, n_resamples=9)
    table, df = curve.moments().coefficients, 14 - 3
    columns = ["group", "term"]
    assert table[columns].equals(curve.coefficients[columns])
    assert table["se_asymptotic"].tolist() == pytest.approx(curve.coefficients["se_asymptotic"])
    ratios = (table["se"] / table["se_asymptotic"]) ** 2
    assert ratios.to_numpy() == pytest.approx((df - 1) / (df - 1 - (4 - 2)))


@pytest.mark.parametrize(
    ("sizes", "degrees", "structure", "message"),
    [
        ((4,), {"a": 1}, "cs", "one unstructured covariance"),
        ((3, 2), {"a": 1}, None, "one unstructured covariance"),
        ((4,), "constant", None, "known for a curve"),
        (
            (3, 2),
            {"a": {"g0": 0, "g1": 1}, "b": {"g0": 1, "g1": 0}},
            {("a", "b"): "unstructured"},
            "include those of the simpler",
        ),
    ],
)
def test_other_models_are_refused(sizes, degrees, structure, message):
    curve = ks.fit_growth_curve(normal_data(sizes, 16, groups=2), degrees, structure=structure)
    with pytest.raises(ks.KronsepError, match=message):
        curve.moments()
