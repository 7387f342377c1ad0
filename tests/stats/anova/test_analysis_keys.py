"""What `Analysis` remembers must follow every part of its inputs."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import kronsep_core as ks
from kronsep_core.analysis.analysis import Analysis
from kronsep_core.analysis.names import Name, Names


class Wave(NamedTuple):
    period: float
    positions: list


def changed_in_the_middle(by):
    values = np.zeros(5000)
    values[2500] += by
    return values


@pytest.mark.parametrize(
    "wrap",
    [
        lambda x: x,
        pd.Series,
        lambda x: pd.DataFrame({"rain": x}),
        lambda x: Wave(360, x.tolist()),
        lambda x: ({"drivers": [pd.Series(x)]},),
        lambda x: Names({"y": Name(str(x.sum()))}),
    ],
)
def test_a_derived_result_is_kept_until_any_part_of_an_input_changes(wrap):
    analysis, made = Analysis(ks.example_data("dental")), []
    for by in (0, 0, 1e-12, 0):
        analysis.derived(made.append, wrap(changed_in_the_middle(by)))
    assert len(made) == 2
