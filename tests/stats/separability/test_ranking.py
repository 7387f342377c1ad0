import threading
from dataclasses import replace

import numpy as np
import pytest

import kronsep_core as ks
from kronsep_core.stats.numeric import cancellation, simulation
from kronsep_core.stats.separability import ranking
from simulated import ar1, normal_data


class Left(BaseException):
    pass


def leave(_):
    raise Left


def test_a_costly_model_is_named_and_skipped():
    data = normal_data((101, 2), 12, covariance=np.kron(ar1(101, 0.6), ar1(2, 0.5)))
    table = ks.rank_covariances(data)
    assert table.sort_values("bic")["model"].iloc[0] == "a [AR(1)] ⊗ b [compound symmetric]"
    assert table.attrs["skipped"]
    assert all("Toeplitz" in model for model in table.attrs["skipped"])
    assert not table["model"].isin(table.attrs["skipped"]).any()


def test_a_fit_that_is_cut_short_is_named(monkeypatch):
    monkeypatch.setattr(ranking, "_MOST_SWEEPS", 3)
    skipped = ks.rank_covariances(ks.example_data("dental")).attrs["skipped"]
    assert skipped == {"age [Toeplitz]": "it had not settled in 3 sweeps"}


def test_gaps_and_covariates_are_ranked_by_their_own_fits():
    x = normal_data((4, 2), 16).values.copy()
    x[::5, 1, 0] = np.nan
    data = replace(
        ks.RepeatedMeasures.from_array(x, missing="keep"), covariates={"x": np.arange(16.0)}
    )
    best = ks.rank_covariances(data).iloc[0]
    assert ks.fit_separable(data, structure=best["structure"]).aic == pytest.approx(best["aic"])


def test_ranking_can_be_left_within_its_first_fit(monkeypatch):
    finished, fit = [], ranking.fit_model
    monkeypatch.setattr(cancellation, "_SECONDS_BETWEEN_CALLS", 0)
    monkeypatch.setattr(ranking, "fit_model", lambda *a, **k: finished.append(fit(*a, **k)))
    with pytest.raises(Left):
        ks.rank_covariances(normal_data((4, 2), 12), progress=leave)
    assert not finished


def test_a_simulation_can_be_left_within_a_chunk():
    def endless(count, random):
        while True:
            cancellation.check_cancelled()

    before = threading.active_count()
    with pytest.raises(Left):
        simulation.simulate(endless, 4, 1, 0, leave)
    assert threading.active_count() == before
