"""The fit with gaps beside R's mmrm and nlme, where `Rscript` is on the path or in RSCRIPT.

Neither package has a Kronecker product, so the tables have one repeated factor.
"""

import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import kronsep_core as ks
from simulated import ar1

SCRIPT = Path(__file__).parent / "r" / "fit.R"
FITS = (("unstructured", 8), ("ar1", 12))
N_UNITS = 50


def our_fit(values, structure):
    """The least CPU seconds of a few fits, and the log-likelihood."""
    times = []
    for _ in range(3):
        data = ks.RepeatedMeasures.from_array(values, within=["year"], missing="keep")
        start = time.process_time()  # new data each time, since a fit is remembered with its data
        fit = ks.fit_separable(data, structure=structure)
        times.append(time.process_time() - start)
    return data, min(times), fit.loglik


def rows():
    rscript = os.environ.get("RSCRIPT") or shutil.which("Rscript")
    if not rscript:
        yield "The fit beside R's mmrm and nlme", "", "skipped, since R was not found"
        return
    random = np.random.default_rng(0)
    for structure, n_years in FITS:
        x = random.standard_normal((N_UNITS, n_years)) @ np.linalg.cholesky(ar1(n_years, 0.7)).T
        data, ours, loglik = our_fit(np.where(random.random(x.shape) < 0.15, np.nan, x), structure)
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "rings.csv")
            data.to_long().to_csv(file, index=False)
            one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
            output = subprocess.check_output(
                [rscript, SCRIPT, file, structure], env=one_thread, text=True
            )
        found = [
            f"{name} {version} takes {float(seconds) / ours:.1f} times as long "
            f"(log-likelihoods {abs(float(theirs) - loglik):.0e} apart)"
            for name, version, seconds, theirs in map(str.split, output.splitlines())
        ]
        yield (
            f"`fit_separable`, {structure}, {N_UNITS} trees × {n_years} years, 15% missing",
            "faster than both",
            "; ".join([f"{1000 * ours:.0f} ms of CPU time", *found]),
        )
