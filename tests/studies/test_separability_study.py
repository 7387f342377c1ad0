"""Critical values, penalties and power against the printed tables and the public test."""

import math

import numpy as np
import pytest

import kronsep_core as ks
from kronsep_core.report.lab.printed import printed_nulls
from kronsep_core.report.lab.tables import penalties_table
from kronsep_core.studies.departures import gottfridsson, twisted_root
from kronsep_core.studies.nulls import short_penalty
from kronsep_core.studies.scenarios import SPRUCE, fading


@pytest.mark.parametrize(
    ("sizes", "n_units"),
    [((2, 2), 10), ((2, 3), 15), ((4, 4), 25), ((2, 2, 2), 20), ((2, 3, 3), 50)],
)
def test_gottfridsson_tables_3_1_to_3_4(sizes, n_units):
    study = ks.separability_study(sizes, n_units=n_units, n_runs=10_000, rng=0)
    *limits, rejected = printed_nulls(sizes).nulls[n_units]
    width = 3 * math.sqrt(1 + 10_000 / 5000)
    for level, printed in zip((0.10, 0.05, 0.01), limits, strict=True):
        error = width * study.critical_values_se[level]
        assert study.critical_values[level] == pytest.approx(printed, abs=error)
    shares, errors = study.rejections, study.rejections_se
    assert shares["chi2"] == pytest.approx(rejected / 100, abs=width * errors["chi2"])
    for test in ("modified", "monte_carlo"):
        assert shares[test] == pytest.approx(0.05, abs=3 * errors[test])


@pytest.mark.parametrize(
    ("sizes", "n_units", "mean"),
    [
        *(((2, 2), 10, mean) for mean in ("constant", "surface", "free")),
        *(((4, 3), 25, mean) for mean in ("constant", "surface", "free")),
        *(((2, 2, 2), 11, mean) for mean in ("constant", "free")),
    ],
)
def test_thesis_tables_4_1_and_e_1(sizes, n_units, mean):
    study = ks.separability_study(sizes, n_units=n_units, mean=mean, n_runs=5000, rng=0)
    short = {n_units: short_penalty(study, n_units)} if len(sizes) == 3 else {}
    table = penalties_table({n_units: study}, printed_nulls(sizes, mean), short).numbers
    *_, ours, error, printed = table.iloc[0]  # on the thesis's degrees of freedom
    # The thesis searched a grid with steps of 0.1.
    assert ours == pytest.approx(printed, abs=0.1 + 3 * error)


@pytest.mark.parametrize(
    ("kappa", "printed"), [(0.021, 0.1255), (0.0404, 0.4787), (0.0694, 0.9882)]
)
def test_thesis_table_4_2(kappa, printed):
    study = ks.separability_study([4, 3], n_units=2000, kappa=kappa, n_runs=5000, rng=0)
    error = 3 * study.rejections_se["monte_carlo"]
    assert study.rejections["monte_carlo"] == pytest.approx(printed, abs=error)


@pytest.mark.parametrize("factors", [SPRUCE, (fading(30, 0.99), fading(3, 0.99))])
@pytest.mark.parametrize("kappa", [0.02, 0.4])
def test_departures_have_the_kappa_that_the_public_test_finds(factors, kappa):
    root = twisted_root(factors, kappa)
    exact = np.concatenate([root.T, -root.T]).reshape(-1, *map(len, factors))
    test = ks.separability_test(ks.RepeatedMeasures.from_array(exact), n_resamples=9, rng=0)
    assert test.kappa == pytest.approx(kappa, abs=1e-5)


FACTORS = (fading(3, 0.6), fading(2, 0.4))
TWISTED = twisted_root(FACTORS, 0.35)
LAGGED = gottfridsson(6)["0.7 ^ √lag"]


@pytest.mark.parametrize(
    ("options", "root", "method"),
    [
        ({"n_units": 24, "n_groups": 2, "kappa": 0.35}, TWISTED, "lrt"),
        ({"n_units": 6, "n_groups": 1, "kappa": 0.35}, TWISTED, "score"),
        ({"n_units": 14, "n_groups": 1, "covariance": LAGGED}, np.linalg.cholesky(LAGGED), "lrt"),
    ],
)
def test_power_agrees_with_a_loop_over_the_public_test(options, root, method):
    study = ks.separability_study(FACTORS, rng=0, **options)
    n, groups = options["n_units"], options["n_groups"]
    between = {"group": np.arange(n) % groups} if groups > 1 else None
    rejected = [
        ks.separability_test(
            ks.RepeatedMeasures.from_array((z @ root.T).reshape(n, 3, 2), between=between),
            n_resamples=9999,
            rng=0,
        ).pvalue
        < 0.05
        for z in np.random.default_rng(1).standard_normal((400, n, 6))
    ]
    power = study.rejections["monte_carlo"]
    error = math.hypot(math.sqrt(power * (1 - power) / 400), study.rejections_se["monte_carlo"])
    assert study.method == method
    assert 0.1 < power < 0.9
    assert np.mean(rejected) == pytest.approx(power, abs=3 * error)


def test_errors_match_the_spread_between_seeds():
    studies = [
        ks.separability_study([2, 2], n_units=15, kappa=0.4, n_runs=2000, rng=i) for i in range(60)
    ]
    for name, key in (("rejections", "monte_carlo"), ("critical_values", 0.05)):
        spread = np.std([getattr(study, name)[key] for study in studies])
        stated = np.mean([getattr(study, f"{name}_se")[key] for study in studies])
        assert stated == pytest.approx(spread, rel=0.3)
