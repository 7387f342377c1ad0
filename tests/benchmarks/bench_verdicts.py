"""How soon the ANOVA has a first answer, with its means, on a large grid with gaps."""

import time

import numpy as np

import kronsep_core as ks
from kronsep_core.analysis.analysis import Analysis
from kronsep_core.report.topics import anova
from simulated import normal_data


def rows():
    values = normal_data((60, 3), 50).values
    values[np.random.default_rng(1).random(values.shape) < 0.25] = np.nan
    analysis = Analysis(ks.RepeatedMeasures.from_array(values, missing="keep"), draft=True)
    start, cpu = time.perf_counter(), time.process_time()
    anova.verdicts.verdict(analysis)
    anova.figures.means_figure(analysis)
    yield (
        "ANOVA, first answer and means, 50 × 60 × 3 with a quarter missing",
        "Seconds",
        f"{time.perf_counter() - start:.1f} s ({time.process_time() - cpu:.1f} s of CPU)",
    )
