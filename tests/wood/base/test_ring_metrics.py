import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import curve_fit

from kronsep_core.wood.base import ring_metrics

AGE = np.arange(120)
WIDTHS = (2.5 * np.exp(-AGE / 30) + 0.8) * np.random.default_rng(0).lognormal(0, 0.2, 120)


@given(st.lists(st.floats(0, 20), min_size=1, max_size=30), st.floats(0, 100))
def test_ring_areas_add_up_to_the_stem(widths, offset):
    areas = ring_metrics.basal_area_increment(np.array(widths), offset)
    stem = np.pi * ((offset + sum(widths)) ** 2 - offset**2)
    assert areas.sum() == pytest.approx(stem, abs=1e-6)


def test_an_unmeasured_ring_has_no_area_but_still_takes_room():
    areas = ring_metrics.basal_area_increment(np.array([1, np.nan, 1])) / np.pi
    assert areas == pytest.approx([1, np.nan, 5], nan_ok=True)


def test_cambial_age_counts_the_rings_that_the_offset_holds():
    assert ring_metrics.cambial_age(np.array([2.0, 0, 2.0]), 6.2).tolist() == [4, 5, 6]


def test_the_spline_halves_a_wave_of_its_own_length():
    wave = np.sin(np.arange(2000) * 2 * np.pi / 32)
    assert ring_metrics.spline(wave, 32)[500:1500] == pytest.approx(wave[500:1500] / 2, abs=1e-6)


def test_the_spline_index_matches_dplpy():
    """Every 17th index by dplPy 0.9.0's spline, with a wavelength of 80 years."""
    dplpy = [1.1120706, 0.9193144, 0.9811097, 0.7289726, 1.0766218, 1.1020912, 0.9544516, 1.2181668]
    assert ring_metrics.ring_index(WIDTHS)[::17] == pytest.approx(dplpy, rel=1e-6)


def test_the_exponential_index_matches_scipy():
    def curve(t, a, b, k):
        return a * np.exp(-b * t) + k

    trend = curve(AGE, *curve_fit(curve, AGE, WIDTHS, (2, 0.03, 1))[0])
    assert ring_metrics.ring_index(WIDTHS, "exponential") == pytest.approx(WIDTHS / trend, rel=1e-3)


def test_rising_widths_are_indexed_by_their_mean():
    rising = np.linspace(1, 3, 20)
    assert ring_metrics.ring_index(rising, "exponential") == pytest.approx(rising / 2)


def test_latewood_is_the_denser_part_of_each_ring():
    density = np.array([3, 3, 3, 8, 4, 4, 9, 9, 4.0])
    assert ring_metrics.latewood_share(density, np.array([0, 4, 7.9])).tolist() == [0.25, 0.5]
