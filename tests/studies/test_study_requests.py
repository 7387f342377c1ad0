"""What all studies share: checks, seeds, executors, stopping, the budget and the manual."""

import doctest
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
from distributed import Client, LocalCluster

import kronsep_core as ks
from kronsep_core.studies.anova import AnovaStudy
from kronsep_core.studies.budget import passes, script, share_of_budget
from kronsep_core.studies.departures import gottfridsson
from kronsep_core.studies.estimators import EstimatorStudy
from kronsep_core.studies.scenarios import SCENARIOS, SPRUCE, fading
from kronsep_core.studies.separability import SeparabilityStudy
from kronsep_core.studies.study import Runs

STUDIES = (ks.estimator_study, ks.separability_study, ks.anova_study)


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize(
    ("factors", "options", "message"),
    [
        ([], {}, "from 1 to 6"),
        ([2] * 7, {}, "from 1 to 6"),
        ({"year": np.eye(2)}, {}, "list\\(fit.factors.values"),
        (np.eye(3), {}, "Factor 1 must be a square matrix"),
        (np.array(3), {}, "must be a list"),
        ([2, "three"], {}, "Factor 2 must be a square matrix of numbers"),
        ([2, 1], {}, "size must be a whole number of 2"),
        ([2, [[1, 0.5], [0.1, 1]]], {}, "Factor 2 is not symmetric"),
        ([2, [[1, 2], [2, 1]]], {}, "Factor 2 is not positive definite"),
        ([2, [[-1, 0], [0, 1]]], {}, "Factor 2 is not positive definite"),
        ([2, [[1, np.nan], [np.nan, 1]]], {}, "missing or infinite"),
        ([10**6, 2], {}, "at most 1,000"),
        ([np.eye(40), np.eye(40)], {}, "at most 1,000"),
        ([2, 2], {"n_units": 10.5}, "n_units must be a whole number"),
        ([2, 2], {"n_units": 10**9}, "past the limit"),
        ([2, 2], {"n_units": 1}, "units"),
        ([2, 2], {"n_groups": 11}, "cannot fill"),
        ([2, 2], {"n_runs": 5}, "n_runs must be a whole number of 100"),
        ([2, 2], {"n_runs": 10**12}, "past the limit"),
        ([2, 2], {"rng": "seed"}, "rng must be"),
        ([2, 2], {"executor": 4}, "get_executor"),
    ],
)
def test_bad_requests_are_refused_with_their_cause(study, factors, options, message):
    with pytest.raises(ks.KronsepError, match=message):
        study(factors, **{"n_units": 10, **options})


@pytest.mark.parametrize(
    ("study", "factors", "options", "message"),
    [
        (ks.estimator_study, [5, 3], {"n_units": 3}, "no estimate. It needs at least 4"),
        (ks.separability_study, [4], {}, "nothing to separate"),
        (ks.separability_study, [4, 3], {"method": "lrt"}, "at least 13 units"),
        (ks.separability_study, [2, 2], {"method": "wald"}, "no method"),
        (ks.separability_study, [2, 2], {"mean": "cubic"}, "no mean model"),
        (ks.separability_study, [2, 2], {"kappa": -1}, "kappa must be"),
        (ks.separability_study, [2, 2], {"kappa": 0.9}, "0.71 at most"),
        (ks.separability_study, [2, 2], {"covariance": np.eye(5)}, "4 cells"),
        (ks.separability_study, [2, 2], {"covariance": np.eye(4), "kappa": 0.1}, "not both"),
        (ks.anova_study, [2, 2], {"difference": 1}, "factor1, factor2 or factor1:factor2"),
        (ks.anova_study, [2, 2], {"effect": "group", "difference": 1}, "not 'group'"),
        (ks.anova_study, [2, 2], {"effect": "factor1", "difference": np.inf}, "must be a number"),
    ],
)
def test_what_one_study_cannot_do_is_refused(study, factors, options, message):
    with pytest.raises(ks.KronsepError, match=message):
        study(factors, **{"n_units": 10, **options})


def numbers(executor):
    options = {"n_units": 11, "n_runs": 12_000, "rng": 3, "executor": executor}
    return (
        ks.estimator_study(SPRUCE, **options),
        repr(ks.separability_study(SPRUCE, kappa=0.2, **options)),
        ks.anova_study(SPRUCE, effect="factor2", difference=20, **options).rejections.to_dict(),
    )


def test_a_dask_cluster_gives_the_same_numbers(monkeypatch):
    # A new process runs __main__ again, and an earlier AppTest leaves the dashboard there.
    monkeypatch.setitem(sys.modules, "__main__", ModuleType("__main__"))
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        assert numbers(client.get_executor()) == numbers(None)
        assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] > 0


def test_an_error_in_the_progress_callback_stops_the_work():
    class Counting(ThreadPoolExecutor):
        def submit(self, *task):
            futures.append(super().submit(*task))
            return futures[-1]

    def leave(done):
        raise InterruptedError

    futures = []
    with Counting(1) as executor, pytest.raises(InterruptedError):
        ks.estimator_study([5, 3, 4], n_units=10, n_runs=10**7, executor=executor, progress=leave)
    assert sum(not future.cancelled() for future in futures) < 20


def test_progress_rises_to_one():
    seen = []
    ks.anova_study([2, 2], n_units=5, n_runs=12_000, progress=seen.append)
    assert seen == pytest.approx([1 / 3, 2 / 3, 1])


def test_memory_does_not_grow_with_the_runs(monkeypatch):
    monkeypatch.setenv("KRONSEP_THREADS", "1")

    def peak(n_runs):
        tracemalloc.start()
        ks.estimator_study([2, 2], n_units=30, n_runs=n_runs, rng=0)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(400_000) < 1.2 * peak(40_000)


def test_the_printed_script_gives_what_the_page_would():
    typed = (900 * fading(3, 0.6), np.eye(2))
    studies = [
        EstimatorStudy(SCENARIOS["T7"], 5),
        SeparabilityStudy(typed, 12, 2, kappa=0.2, method="score"),
        SeparabilityStudy(typed, 12, mean="surface"),
        *(SeparabilityStudy(typed, 12, covariance=c) for c in gottfridsson(6).values()),
        AnovaStudy(typed, 12, 2, "group:factor1", 15.0),
    ]
    printed = []
    exec(script(studies, 200, 7), {"print": printed.append})
    ours = [study.run(Runs(200, 7)) for study in studies]
    assert printed[0].dispersion == pytest.approx(ours[0].dispersion)
    assert [r.rejections for r in printed[1:-1]] == [r.rejections for r in ours[1:-1]]
    assert printed[-1].rejections.equals(ours[-1].rejections)


def test_the_thesis_tables_are_within_the_budget_and_come_in_passes():
    table = [EstimatorStudy(SCENARIOS["T1"], k) for k in (5, 10, 15, 20, 100, 500)]
    assert share_of_budget(table, 50_000) < 1 < share_of_budget(table, 1_000_000)
    assert passes(table, 1000) == [1000]
    *rough, last = passes(table, 50_000)
    assert last == 50_000
    assert 0 < sum(rough) < last / 7


def test_the_manual_s_examples():
    manual = Path(__file__).parents[2] / "docs" / "reference" / "studies.md"
    text = manual.read_text("utf-8").replace("```", "")
    examples = doctest.DocTestParser().get_doctest(text, {}, manual.name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert (failed, attempted > 5) == (0, True)
