from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kronsep_core as ks
from simulated import ar1, normal_data


@settings(max_examples=10)
@given(st.integers(2, 7), st.floats(-0.9, 0.9), st.integers(0, 99))
def test_the_likelihood_estimates_are_those_of_the_fits(n, rho, seed):
    data = normal_data((n,), 12, seed, covariance=ar1(n, rho), groups=2)
    data = replace(data, covariates={"x": np.arange(12.0) ** 2})
    found = ks.explicit_estimates(data, degree=1)
    chain = ks.fit_separable(data, structure="ar1")
    line = ks.fit_separable(data, structure="cs", mean={"a": 1})
    assert found.ar1_ml == pytest.approx(chain.factors["a"].iloc[0, 1], abs=1e-5)
    assert (found.cs_variance, found.cs_correlation) == pytest.approx(
        (line.scale, line.factors["a"].iloc[0, 1])
    )


def test_other_factors_are_averaged_over():
    data = normal_data((3, 4), 10)
    alone = ks.explicit_estimates(ks.RepeatedMeasures.from_array(data.values.mean(axis=1)))
    assert ks.explicit_estimates(data, "b").icc_interval == pytest.approx(alone.icc_interval)
    with pytest.raises(ks.KronsepError, match="Name the factor: a or b"):
        ks.explicit_estimates(data)


def test_uneven_levels_have_no_explicit_ar1():
    found = ks.explicit_estimates(ks.example_data("lakes"), "depth_m")
    assert np.isnan([found.ar1_remls, found.ar1_ml]).all()
    assert found.icc_interval[0] < found.icc < found.icc_interval[1]


@pytest.mark.parametrize(
    ("values", "message"),
    [(np.ones((5, 3)), "no correlation"), ([[1, 2], [2, np.nan], [4, 1], [0, 5]], "complete data")],
)
def test_data_that_cannot_give_them_are_refused(values, message):
    with pytest.raises(ks.KronsepError, match=message):
        ks.explicit_estimates(ks.RepeatedMeasures.from_array(values, missing="keep"))
