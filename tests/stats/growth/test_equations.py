"""An equation, evaluated as it is printed, gives the fitted values."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kronsep_core as ks
from printed_equations import evaluate

# A factor's labels, what a reader puts in for the variable at each, and the variable's name.
KINDS = {
    "small": ([1, 2, 4, 7, 9], [1, 2, 4, 7, 9], "{}"),
    "years": ([1990, 1993, 2000, 2009, 2020], [1990, 1993, 2000, 2009, 2020], "{}"),
    "negative": ([-504, -503, -501, -500.5, -500], [-504, -503, -501, -500.5, -500], "{}"),
    "tiny": ([1e-7, 2e-7, 4e-7, 5e-7, 9e-7], [1e-7, 2e-7, 4e-7, 5e-7, 9e-7], "{}"),
    "lengths": (["0.5 m", "2 m", "5 m", "10 m", "30 m"], [0.5, 2, 5, 10, 30], "{}"),
    "clock": (
        ["6:30", "8:00", "12:00", "15:15", "20:30"],
        [0, 1.5, 5.5, 8.75, 14],
        "hours since 6:30",
    ),
    "dates": (
        ["2020-01-01", "2020-01-11", "2020-03-01", "2021-01-01", "2022-01-01"],
        [0, 10, 60, 366, 731],
        "days since 2020-01-01",
    ),
}
WAVES = [{"harmonics": n, "period": 12} for n in (1, 2)]


@given(
    kind=st.sampled_from(list(KINDS)),
    degree=st.sampled_from([0, 1, 2, 4, *WAVES]),
    second=st.sampled_from(["free", 1]),
    offset=st.sampled_from([0, -400, 1e6]),
    covariate=st.sampled_from([None, 0, 45.23456, -1987.654321]),
    seed=st.integers(0, 99),
)
def test_each_unit_gets_its_fitted_values(kind, degree, second, offset, covariate, seed):
    kind = "small" if degree in WAVES else kind
    (labels, xs, variable), random = KINDS[kind], np.random.default_rng(seed)
    age = random.normal(size=12)
    values = offset + random.normal(size=(12, 5, 2)) + 3 * age[:, None, None]
    covariates = {} if covariate is None else {"age": age + covariate}
    data = ks.RepeatedMeasures.from_array(
        values + np.arange(5)[:, None] ** 2,
        within={"x": labels, "z": [1, 3]},
        between={"site": ["dry", "wet"] * 6},
        covariates=covariates,
    )
    curve = ks.fit_growth_curve(data, {"x": degree, "z": second}, structure="identity")
    fitted = data.values - curve.residuals
    for k, (i, x), (j, z) in itertools.product(range(4), enumerate(xs), enumerate([1, 3])):
        group = data.group_labels[data.groups[k]]
        equation = curve.equations[f"{group}, z {z}" if second == "free" else group]
        known = {variable.format("x"): x, "z": z} | {name: c[k] for name, c in covariates.items()}
        assert evaluate(equation, known) == pytest.approx(fitted[k, i, j], rel=0, abs=0.02)


def test_with_blocks_the_equation_is_that_of_an_average_block():
    random = np.random.default_rng(0)
    values = random.normal(size=(12, 3)) + np.repeat([0, 5, 30], 4)[:, None] * [1, 2, 3]
    data = ks.RepeatedMeasures.from_array(
        values,
        within=["x"],
        between={"trt": ["a", "b"] * 6},
        blocks={"block": np.repeat([1, 2, 3], 4)},
    )
    curve = ks.fit_growth_curve(data, {"x": 2}, n_resamples=19)
    assert list(curve.equations) == list(curve.coefficients["group"].unique()) == ["a", "b"]
    told = [evaluate(curve.equations["b"], {"x": x}) for x in (1, 2, 3)]
    assert told == pytest.approx(values[1::2].mean(axis=0), abs=0.01)
    assert curve.changes["upper"][0] - curve.changes["lower"][0] < 5  # blocks are no error


def test_a_curve_prints_as_a_summary_without_starting_the_bootstrap():
    calls = []
    curve = ks.fit_growth_curve(
        ks.example_data("dental"), {"age": 1}, n_resamples=19, progress=calls.append
    )
    before = len(calls)
    assert "Female: distance = 17.425 + 0.47636 · age" in repr(curve)
    assert len(calls) == before
    assert f"{curve.tests['statistic'][0]:.4g}" in str(curve)


def test_the_largest_change_of_a_wave_in_noise_holds_zero_as_often_as_promised():
    wave, missed = {"month": {"harmonics": 2, "period": 12}}, 0
    for seed in range(60):
        values = np.random.default_rng(seed).normal(size=(8, 12))
        data = ks.RepeatedMeasures.from_array(values, within=["month"])
        curve = ks.fit_growth_curve(data, wave, structure="identity", n_resamples=99, rng=seed)
        missed += curve.stretches["lower"][0] > 0
    assert missed <= 7  # 3 are expected; an interval that ignores the picking misses about 20
