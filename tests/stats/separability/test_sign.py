from dataclasses import replace

import numpy as np
import pytest

import kronsep_core as ks
from kronsep_core.stats.separability.check import conclusion
from simulated import ar1, normal_data

DRAWS = {"n_resamples": 199, "rng": 0}


def concluded(data):
    return conclusion(*(ks.separability_test(data, method=m, **DRAWS) for m in ("auto", "sign")))


def test_the_lakes_have_the_reference_statistic():
    test = ks.separability_test(ks.example_data("lakes"), method="sign", n_resamples=1999, rng=0)
    assert test.statistic == pytest.approx(14.46624, abs=1e-5)
    assert test.pvalue == pytest.approx(0.39, abs=0.04)


def test_the_three_conclusions():
    data = normal_data((4, 3), 24)
    spreads = np.where(np.arange(24) < 3, 4, 1)[:, None, None]
    uneven = replace(data, values=(data.values - 20) * spreads)
    assert concluded(data) == "stands"
    assert concluded(uneven) == "spread"
    assert concluded(normal_data((4, 3), 60, covariance=ar1(12, 0.9))) == "rejected"
    widest = ks.separability_test(uneven, method="sign", **DRAWS).spread.nlargest(3)
    assert set(widest.index) == {"1", "2", "3"}


@pytest.mark.parametrize("counts", [(1, 12), (2, 12), (3, 3, 3, 3)])
def test_tiny_groups_leave_the_null_sound(counts):
    x = np.random.default_rng(0).normal(size=(sum(counts), 2, 2))
    data = ks.RepeatedMeasures.from_array(x, between={"g": np.repeat(range(len(counts)), counts)})
    test = ks.separability_test(data, method="sign", **DRAWS)
    assert np.isfinite([test.statistic, *test.null, *test.spread]).all()
