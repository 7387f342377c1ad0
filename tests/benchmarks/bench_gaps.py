"""A large study with gaps beside the same one without, each in a fresh process."""

import tempfile
from pathlib import Path

import numpy as np
from measure import python, seconds

import kronsep_core as ks
from simulated import ar1

ROLES = ["--unit", "unit", "--within", "year,height", "--value", "value", "--missing", "keep"]


def rows():
    random = np.random.default_rng(0)
    root = np.linalg.cholesky(np.kron(0.6 * ar1(60, 0.7) + 0.4, ar1(3, 0.5)))
    x = (random.standard_normal((50, 180)) @ root.T).reshape(50, 60, 3)
    patterns = {
        "at random": random.random(x.shape) < 0.25,
        "in young trees": np.arange(60)[:, None] < np.linspace(-12, 39, 50)[:, None, None],
    }

    def data(gaps):
        values = np.where(gaps, np.nan, x)
        return ks.RepeatedMeasures.from_array(values, within=["year", "height"], missing="keep")

    def analyze(gaps):
        with tempfile.TemporaryDirectory() as folder:
            data(gaps).to_long().to_csv(file := Path(folder, "rings.csv"), index=False)
            return python("-m", "kronsep_core", "analyze", str(file), *ROLES, "--json")

    complete = analyze(False)
    for name, gaps in patterns.items():
        run = analyze(gaps)
        first = seconds(lambda gaps=gaps: ks.rm_anova(data(gaps), n_resamples=0), 1)
        yield (
            f"`kronsep analyze --missing keep`, 50 trees × 60 × 3, a quarter missing {name}",
            "10 times the complete grid, with progress; under 1 GB",
            f"{run.seconds:.0f} s, {run.seconds / complete.seconds:.1f} times the complete grid; "
            f"{run.megabytes:.0f} MB; {run.messages.count('%')} lines of progress; the fit and the "
            f"means after {first:.1f} s",
        )
