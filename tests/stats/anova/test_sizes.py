import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kronsep_core as ks
from kronsep_core.stats.anova.result import effect_size
from simulated import normal_data


@settings(max_examples=12)
@given(st.lists(st.integers(2, 4), min_size=2, max_size=3).map(tuple), st.integers(0, 99))
def test_an_interaction_is_sized_by_its_largest_difference_of_differences(sizes, seed):
    data = normal_data(sizes, 9, seed)
    for axis in range(1, len(sizes) + 1):  # with no main effects, no levels are preferred
        others = tuple(a for a in range(len(sizes) + 1) if a != axis)
        data = replace(data, values=data.values - data.values.mean(others, keepdims=True))
    size = effect_size(ks.rm_anova(data), tuple(data.within))

    def difference(pairs):
        x = data.values.mean(axis=0)
        for first, second in pairs:
            x = x[second] - x[first]
        return x

    every = itertools.product(*(itertools.combinations(range(n), 2) for n in sizes))
    assert abs(size.estimate) == pytest.approx(max(abs(difference(pairs)) for pairs in every))
    named = [map(levels.index, size.pairs[name]) for name, levels in data.within.items()]
    assert size.estimate == pytest.approx(difference(named))
    assert size.estimate == pytest.approx(size.parts[1] - size.parts[0])


def test_an_erratic_level_does_not_stand_for_an_interaction():
    data = normal_data((8, 2), 20, covariance=np.eye(16))
    values = data.values.copy()
    values[:, 0] = 20 + 50 * (values[:, 0] - 20)
    values[:, 5, 1] += 3
    size = effect_size(ks.rm_anova(replace(data, values=values)), ("a", "b"))
    assert "6" in size.pairs["a"]
    assert "1" not in size.pairs["a"]


def test_an_interaction_keeps_the_levels_of_a_clear_main_effect_if_they_come_close():
    data = normal_data((3, 2), 12)
    noise = (data.values - data.values.mean(axis=0)) / 10
    means = np.array([[0, 0], [5, 6], [10, 10.9]])  # b matters most at a = 2, and nearly so at 3
    sizes = ks.rm_anova(replace(data, values=noise + means)).effect_sizes().set_index("effect")
    assert sizes.loc["a", "comparison"] == "3 − 1"
    assert sizes.loc["a:b", "comparison"] == "(3 − 1) × (2 − 1)"
    assert sizes.loc["a:b", "difference"] == pytest.approx(0.9)
