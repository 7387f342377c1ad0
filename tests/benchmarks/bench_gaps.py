"""Large studies with gaps beside the same ones without, each in a fresh process."""

import tempfile
from pathlib import Path

import numpy as np
from measure import python

import kronsep_core as ks
from simulated import ar1

ROLES = ["--unit", "unit", "--within", "year,height", "--value", "value", "--missing", "keep"]


def study(n_trees, n_years, n_heights, random):
    """Each tree has a level of its own, and its years and heights follow AR(1)."""
    root = np.linalg.cholesky(np.kron(0.6 * ar1(n_years, 0.7) + 0.4, ar1(n_heights, 0.5)))
    return (random.standard_normal((n_trees, len(root))) @ root.T).reshape(n_trees, n_years, -1)


def analyze(values):
    data = ks.RepeatedMeasures.from_array(values, within=["year", "height"], missing="keep")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "rings.csv")
        data.to_long().to_csv(file, index=False)
        return python("-m", "kronsep_core", "analyze", str(file), *ROLES, "--json")


def compared(values, patterns, target):
    complete = analyze(values)
    for name, gaps in patterns.items():
        run = analyze(np.where(gaps, np.nan, values))
        yield (
            f"`kronsep analyze --missing keep`, {' × '.join(map(str, values.shape))}, {name}",
            target,
            f"{run.seconds:.1f} s, {run.seconds / complete.seconds:.1f} times the complete grid "
            f"({run.cpu_seconds / complete.cpu_seconds:.1f} in CPU time); {run.megabytes:.0f} MB",
        )


def rows():
    random = np.random.default_rng(0)
    values, first_years = study(50, 60, 3, random), np.linspace(-12, 39, 50)
    patterns = {
        "a quarter missing at random": random.random(values.shape) < 0.25,
        "a quarter missing in young trees": np.arange(60)[:, None] < first_years[:, None, None],
    }
    yield from compared(values, patterns, "at most 3 times; under 400 MB")
    values = study(20, 300, 2, random)
    patterns = {"5% missing at random": random.random(values.shape) < 0.05}
    yield from compared(values, patterns, "at most 10 times")
