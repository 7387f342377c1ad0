"""Drivers and relations, at the size of a large study."""

import numpy as np
import pandas as pd
from measure import seconds

import kronsep_core as ks


def rows():
    random = np.random.default_rng(0)
    y, x = (ks.RepeatedMeasures.from_array(v) for v in random.normal(size=(2, 50, 100)))
    drivers = pd.DataFrame(random.normal(size=(100, 48)), range(1, 101))
    driving = seconds(lambda: ks.time_test(y, drivers=drivers))
    relating = seconds(lambda: ks.relation_test(y, x))
    return [
        ("48 drivers on 50 trees × 100 years", "< 1 s", f"{driving:.3f} s"),
        ("A relation on 50 trees × 100 years", "", f"{relating:.3f} s"),
    ]
