import numpy as np
import pytest

import kronsep_core as ks
from kronsep_core.analysis.cycles import cycle_of


@pytest.mark.parametrize(
    ("name", "levels", "cycle"),
    [
        ("side", ["South", "north-east", "W"], (360, [180, 45, 270])),
        ("when", ["Jan", "June", "Sept"], (12, [1, 6, 9])),
        ("season", ["winter", "spring", "autumn"], (4, [4, 1, 3])),
        ("azimuth", [0, 120, 240], (360, [0, 120, 240])),
        ("azimuth", [0, 180, 360], None),
        ("direction", [1, 2, 3], None),
        ("month", [6, 12, 24], None),
        ("depth", [1, 4, 8], None),
        ("side", ["N", "S"], None),
    ],
)
def test_only_levels_that_go_round_have_a_cycle(name, levels, cycle):
    data = ks.RepeatedMeasures.from_array(np.eye(len(levels)), within={name: levels})
    assert cycle_of(data, name) == cycle
