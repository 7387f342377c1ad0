"""Large designs, each in a fresh process."""

import json
import tempfile
from pathlib import Path

import numpy as np
from measure import python, seconds
from scipy.signal import lfilter

import kronsep_core as ks

FIT = """
import sys, time, numpy as np, kronsep_core as ks
random, times = np.random.default_rng(0), []
x = random.standard_normal((int(sys.argv[1]), 60, 4, 10))
data = ks.RepeatedMeasures.from_array(x + 0.5 * x.cumsum(axis=1))
for _ in range(3):
    start = time.perf_counter()
    ks.fit_separable(data), ks.rm_anova(data)
    times.append(time.perf_counter() - start)
print(min(times))
"""

# The three calls of `kronsep analyze` that simulate, with the fits of the data that they make.
SIMULATIONS = """
import json, os, sys, time, numpy as np, kronsep_core as ks
os.environ["KRONSEP_KEEP"] = "memory"
random = np.random.Generator(np.random.SFC64(0))
x = random.standard_normal((20, *map(int, sys.argv[1:])))
data, runs = ks.RepeatedMeasures.from_array(x + 0.5 * x.cumsum(axis=1)), []
clocks = lambda: np.array([time.perf_counter(), time.process_time()])
for seed in range(3):
    start = clocks()
    ks.normality_test(data, rng=seed), ks.separability_test(data, method="sign", rng=seed)
    draws = ks.separability_test(data, rng=seed).n_resamples
    middle = clocks()
    for _ in range(draws):
        random.standard_normal(out=x[1:])
    runs.append((*(middle - start), *(clocks() - middle)))
print(json.dumps([draws, *np.min(runs, axis=0)]))
"""


def simulation_rows():
    for sizes, target in (((40, 2, 3), "at most 3 times"), ((60, 4, 10), "12 times; under 500 MB")):
        run = python("-c", SIMULATIONS, *map(str, sizes))
        draws, elapsed, cpu, floor, floor_cpu = json.loads(run.output)
        yield (
            f"The simulations of `kronsep analyze`, {' × '.join(map(str, sizes))}, K = 20, "
            f"{draws:,} draws, against one thread drawing one null's normal numbers",
            target,
            f"{elapsed / floor:.1f} times ({elapsed:.1f} s against {floor:.2f} s); "
            f"{cpu / floor_cpu:.1f} times in CPU time; {run.megabytes:.0f} MB",
        )


def ranking_rows():
    noise = np.random.default_rng(0).standard_normal((12, 500, 2))
    chained = lfilter([1], [1, -0.7], noise, axis=1) @ [[1, 0.7], [0, 1]]
    for name, x in (("noise", noise), ("AR(1) data", chained)):
        data, tables = ks.RepeatedMeasures.from_array(x, within=["ring", "side"]), []
        one = seconds(lambda d=data: ks.fit_separable(d, structure={"ring": "ar1"}))
        ranking = seconds(lambda d=data, t=tables: t.append(ks.rank_covariances(d)), 2)
        yield (
            f"`rank_covariances`, 500 × 2, K = 12, {name}",
            "within 30 times one AR(1) fit",
            f"{ranking / one:.0f} times ({ranking:.1f} s); {len(tables[0])} models fitted, "
            f"{len(tables[0].attrs['skipped'])} named and skipped",
        )


def rows():
    yield from simulation_rows()
    yield from ranking_rows()
    small, large = (python("-c", FIT, k) for k in ("50", "500"))
    first, second = float(small.output), float(large.output)
    yield (
        "Fit and ANOVA, 60 × 4 × 10, K = 50 and 500",
        "at most 15-fold; under 700 MB",
        f"{first:.2f} and {second:.2f} s, {second / first:.1f}-fold; {large.megabytes:.0f} MB",
    )
    for sizes in ((40, 2, 3), (60, 4, 10)):
        x = np.random.default_rng(0).standard_normal((20, *sizes))
        data = ks.RepeatedMeasures.from_array(x + 0.5 * x.cumsum(axis=1), within=["a", "b", "c"])
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "large.csv")
            data.to_long().to_csv(file, index=False)
            roles = ["--unit", "unit", "--within", "a,b,c", "--value", "value", "--json"]
            run = python("-m", "kronsep_core", "analyze", str(file), *roles)
        draws = json.loads(run.output)["separability"]["n_resamples"]
        yield (
            f"`kronsep analyze`, {' × '.join(map(str, sizes))}, K = 20",
            "finishes with the default draws and shows progress",
            f"{run.seconds:.1f} s, {run.megabytes:.0f} MB, {draws:,} draws, "
            f"{run.messages.count('%')} lines of progress",
        )
