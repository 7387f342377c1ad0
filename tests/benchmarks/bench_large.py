"""Large designs, each in a fresh process."""

import json
import tempfile
from pathlib import Path

import numpy as np
from measure import python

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


def rows():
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
            data.to_long().to_csv(file := Path(folder, "large.csv"), index=False)
            roles = ["--unit", "unit", "--within", "a,b,c", "--value", "value", "--json"]
            run = python("-m", "kronsep_core", "analyze", str(file), *roles)
        draws = json.loads(run.output)["separability"]["n_resamples"]
        yield (
            f"`kronsep analyze`, {' × '.join(map(str, sizes))}, K = 20",
            "finishes with the default draws and shows progress",
            f"{run.seconds:.1f} s, {run.megabytes:.0f} MB, {draws:,} draws, "
            f"{run.messages.count('%')} lines of progress",
        )
