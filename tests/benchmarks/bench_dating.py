"""Cross-dating: its speed, beside that of finding the same rings."""

import numpy as np
import pandas as pd
from measure import seconds

from kronsep_core.wood.dating.crossdate import crossdate
from kronsep_core.wood.workspace.radius_dating import date_radii
from miscounts import miscount, stand


def simulated(n_series=200, n_rings=300):
    """Widths of two cores a tree, every third with two miscounts."""
    random = np.random.default_rng(0)
    logs = random.normal(0, 0.2, (n_rings, 1)) + random.normal(0, 0.15, (n_rings, n_series))
    logs += random.normal(0, 0.15, (n_rings, n_series // 2)).repeat(2, axis=1)
    true, counted = np.exp(logs).T, {}
    for k, widths in enumerate(true):
        years = np.arange(2021 - n_rings, 2021)
        for _ in range(2 * (k % 3 == 0)):
            widths, years = miscount(widths, years, random)
        counted[f"T{k // 2}{'AB'[k % 2]}"] = pd.Series(widths, range(2021 - widths.size, 2021))
    return pd.DataFrame(counted)


def from_scans():
    """The seconds to find the rings of 200 simulated cores, and then to date them."""
    work = stand(0, n_trees=100, rings=(299, 300), faults=0.003)[0]
    finding = seconds(work.measure, repeats=1)
    series = work.measure()[0]
    return finding, seconds(lambda: date_radii(work, series).fixes, repeats=1)


def rows():
    widths, (finding, from_profiles) = simulated(), from_scans()
    dating = seconds(lambda: crossdate(widths).table)
    target = f"< {finding:.2f} s, the time to find their rings"
    return [
        ("Dating 200 simulated series of 300 widths, with statistics", target, f"{dating:.2f} s"),
        ("Dating 200 simulated profiles of 300 rings", target, f"{from_profiles:.2f} s"),
    ]
