from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, signal

import kronsep_core as ks
from kronsep_core.stats.assumptions.serial import serial_check


@pytest.mark.parametrize("rho", [0.3, 0.6])
def test_the_inflation_is_the_variance_of_the_mean_of_an_ar1_series(rho):
    n, random = 400, np.random.default_rng(0)
    shared = signal.lfilter([1], [1, -rho], random.normal(size=n))
    data = ks.RepeatedMeasures.from_array(shared[:, None] + random.normal(0, 0.01, (n, 2)))
    found = serial_check(replace(data, unit_name="year"))
    assert found.correlation == pytest.approx(rho, abs=0.1)
    # n times the variance of the mean, from the whole correlation matrix.
    exact = linalg.toeplitz(found.correlation ** np.arange(n)).sum() / n
    assert found.inflation == pytest.approx(exact, rel=0.01)
    assert found.effective_units == pytest.approx(n / exact, rel=0.01)
