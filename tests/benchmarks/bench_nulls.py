"""The batched nulls, beside loops that fit one sample at a time."""
# ruff: noqa: B023 (each lambda is called before its loop goes on)

import itertools
import math
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from measure import allocated, seconds

import kronsep_core as ks
from kronsep_core.stats.fitting.flipflop import DRAW_TOLERANCE


def plain_statistic(x):
    """Λ for one sample (K, n1, ..., nJ) by a plain NumPy flip-flop, with the same stopping rule."""
    k, sizes, p = len(x), x.shape[1:], x[0].size
    x = x - x.mean(axis=0)
    tolerance = DRAW_TOLERANCE * (1 + sum(n * (n + 1) // 2 - 1 for n in sizes))
    inverses, logdets, previous = [np.eye(n) for n in sizes], [0.0] * len(sizes), np.inf
    while True:
        for j, n in enumerate(sizes):
            z = x
            for i, inverse in enumerate(inverses):
                if i != j:
                    z = np.moveaxis(np.tensordot(inverse, z, (1, i + 1)), 0, i + 1)
            others = [axis for axis in range(x.ndim) if axis != j + 1]
            u = np.tensordot(x, z, (others, others)) * (n / (k * p))
            inverses[j], logdets[j] = np.linalg.inv(u), np.linalg.slogdet(u)[1] * p / n
        if k * (previous - sum(logdets)) < tolerance:
            rows = x.reshape(k, p)
            return k * (sum(logdets) - np.linalg.slogdet(rows.T @ rows / k)[1])
        previous = sum(logdets)


def floor(sizes, k, n, threads):
    """Seconds a draw for the random numbers of Bartlett's factor alone."""
    p = math.prod(sizes)

    def chunk(seed):
        random = np.random.Generator(np.random.SFC64(seed))
        random.standard_normal((p * (p - 1) // 2, 5000))
        for i in range(p):
            random.chisquare(k - 1 - i, 5000)

    with ThreadPoolExecutor(threads) as pool:
        return seconds(lambda: list(pool.map(chunk, range(n // 5000)))) / n


def separability_rows():
    for sizes, k, n, target in (((2, 2, 2), 11, 1_000_000, 300), ((2, 3, 3), 25, 200_000, 100)):
        name = f"Null, {' × '.join(map(str, sizes))}, K = {k}"
        samples = np.random.default_rng(0).standard_normal((300, k, *sizes))
        public = ks.separability_test(ks.RepeatedMeasures.from_array(samples[0]), n_resamples=1)
        assert abs(plain_statistic(samples[0]) - public.statistic) < 1e-3
        loop = seconds(lambda: list(map(plain_statistic, samples))) / len(samples)
        times = {}
        for threads in (1, os.cpu_count()):
            os.environ["KRONSEP_THREADS"] = str(threads)
            times[threads] = (
                seconds(lambda: ks.null_distribution(sizes, k, n_resamples=n, rng=0)) / n
            )
        del os.environ["KRONSEP_THREADS"]
        ours = times[threads]
        yield (
            name,
            f"{target} times the plain loop",
            f"{loop / ours:,.0f} times ({1 / ours:,.0f} draws a second against {1 / loop:,.0f}); "
            f"{loop / times[1]:,.0f} times on one thread",
        )
        if target == 300:
            ratios = [times[t] / floor(sizes, k, n, t) for t in (threads, 1)]
            yield (
                f"{name}, against drawing its random numbers",
                "aim: within 3 times",
                f"{ratios[0]:.1f} times; {ratios[1]:.1f} times on one thread",
            )
    peaks = [
        allocated(lambda n=n: ks.null_distribution((2, 2, 2), 11, n_resamples=n, rng=0))
        - 8 * n / 1e6
        for n in (300_000, 3_000_000)
    ]
    yield (
        "Memory beyond the result, 300,000 and 3 million draws",
        "no growth",
        f"{peaks[0]:.0f} and {peaks[1]:.0f} MB",
    )


def model_rows():
    random, seeds = np.random.default_rng(0), itertools.count()
    data = ks.RepeatedMeasures.from_array(
        random.standard_normal((20, 4, 2, 2)), within=["a", "b", "c"]
    )
    others = [replace(data, values=random.standard_normal(data.values.shape)) for _ in range(20)]
    merged = {("b", "c"): "unstructured"}
    cases = {
        name: ({"a": name}, {}, "free")
        for name in ("identity", "diagonal", "cs", "ar1", "toeplitz", "circular")
    }
    cases |= {
        "double against simple": ({}, merged, "free"),
        "block compound symmetry": ({("a", "b", "c"): "bcs"}, None, "free"),
        "constant mean": ({}, None, "constant"),
        "response surface": ({}, None, "surface"),
        "growth curve": ({}, None, {"a": 1}),
    }
    for name, (small, large, mean) in cases.items():
        # The loop fits the smaller model alone, where each draw of the null fits both.
        loop = (
            seconds(lambda: [ks.fit_separable(d, structure=small, mean=mean) for d in others], 2)
            / 20
        )
        ours = (
            seconds(
                lambda: ks.covariance_test(
                    data, small, against=large, mean=mean, n_resamples=9999, rng=next(seeds)
                ),
                2,
            )
            / 9999
        )
        yield (
            f"Null for {name}, 4 × 2 × 2, K = 20",
            "20 times a loop over the public fit",
            f"{loop / ours:,.0f} times",
        )


def rows():
    return itertools.chain(separability_rows(), model_rows())
