"""The seeded public results on every example, which a change must not move by accident.

After a change that is meant to move them, record the topic again and read the difference:

    python tests/snapshot/results.py TOPIC ...
"""

import json
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import kronsep_core as ks

HERE = Path(__file__).parent
EXAMPLES = ("spruce", "lakes", "lakes-gaps", "ct", "dental")
SEEDED = {"n_resamples": 99, "rng": 0}

example = cache(ks.example_data)


def members(result, *names):
    return {name: getattr(result, name) for name in names}


def values(data):
    return {"levels": [*data.within.values()], "means": np.nanmean(data.values, axis=0)}


def fit(data):
    result = ks.fit_separable(data)
    return members(result, "scale", "loglik") | {"factors": dict(result.factors)}


def normality(data):
    return members(ks.normality_test(data, **SEEDED), "pvalue", "table")


def separability(data):
    if len(data.within) == 1:
        return members(ks.covariance_test(data, "cs", **SEEDED), "statistic", "pvalue")
    tests = {m: ks.separability_test(data, method=m, **SEEDED) for m in ("auto", "sign")}
    return {m: members(test, "statistic", "pvalue") for m, test in tests.items()}


def anova(data):
    result, last = ks.rm_anova(data, **SEEDED), list(data.within)[-1]
    return {
        "table": result.table,
        "means": result.marginal_means([*data.between, last]),
        "pairs": result.pairwise(last),
    }


def growth(data):
    factor = next(name for name in data.within if data.positions(name) is not None)
    curve = ks.fit_growth_curve(data, {factor: 1}, **SEEDED)
    return members(curve, "loglik", "coefficients", "tests")


TOPICS = {f.__name__: f for f in (values, fit, normality, separability, anova, growth)}


def flat(value, path=""):
    """Each leaf of a result under its path, with a column or an array as one list."""
    if isinstance(value, pd.DataFrame):
        value = dict(value.items())
    if isinstance(value, dict):
        for key, item in value.items():
            yield from flat(item, f"{path}/{key}")
    else:
        leaves = np.concatenate(value) if isinstance(value, list) else np.ravel(value)
        yield path, [_plain(leaf) for leaf in leaves.tolist()]


def _plain(leaf):
    if isinstance(leaf, str):
        return leaf
    return None if pd.isna(leaf) else float(f"{leaf:.9g}")


def computed(topic, name):
    return dict(flat(TOPICS[topic](example(name)), name))


def recorded(topic):
    return json.loads((HERE / f"{topic}.json").read_text("utf-8"))


if __name__ == "__main__":
    for topic in sys.argv[1:]:
        leaves = {path: x for name in EXAMPLES for path, x in computed(topic, name).items()}
        lines = (f"{json.dumps(path)}: {json.dumps(x)}" for path, x in leaves.items())
        (HERE / f"{topic}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
