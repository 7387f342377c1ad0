import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.ndimage import gaussian_filter1d

from drawn_rings import SHAPES, draw, true_limits, true_peaks
from kronsep_core.wood.detect.peaks import detect_peaks, place_limits
from kronsep_core.wood.detect.profile import find_drops
from kronsep_core.wood.detect.rings import find_rings
from marked_cores import Core, f1, micro_ct, silviscan

STEP = 0.05
even_widths = st.lists(st.integers(10, 40).map(lambda n: 2 * n), min_size=1, max_size=25)
seeds = st.integers(0, 10_000)


def peaks_of(density, **options):
    return detect_peaks(density, STEP, **options)


def noisy_rings(seed, noise=12):
    random = np.random.default_rng(seed)
    widths = random.integers(40, 90, 20)
    return widths, draw(widths) + random.normal(0, noise, widths.sum())


def test_scoring_allows_a_quarter_of_the_narrower_ring_and_uses_each_limit_once():
    core = Core("drawn", np.zeros(300), STEP, np.array([10, 110, 150, 153, 290]))
    assert core.errors([5, 119, 151.5, 200]) == ([153], [200])
    assert core.errors([121, 150, 153]) == ([110], [121])


@pytest.mark.parametrize(("read", "least"), [(silviscan, 0.95), (micro_ct, 0.93)])
def test_f1_against_the_limits_that_people_marked(reference, read, least):
    assert f1(read(reference / "wood")) >= least


@pytest.mark.parametrize(
    ("read", "sigma_mm", "every"), [(silviscan, 0.15, 4), (silviscan, 0.35, 10), (micro_ct, 0.1, 2)]
)
def test_f1_holds_up_on_blurred_cores(reference, read, sigma_mm, every):
    cores = read(reference / "wood")
    assert f1([core.blurred(sigma_mm, every) for core in cores]) >= 0.9


def test_ring_counts_match_the_years_of_the_xring_profiles(reference):
    profiles = pd.read_csv(reference / "wood" / "xray_profiles_by_column.csv")
    dated = pd.read_csv(reference / "wood" / "xray_profiles_years.csv").dropna()
    surplus = [
        find_rings(profiles[name].dropna(), STEP).limits_mm.size - (last - first + 1)
        for name, first, last in dated.itertuples(index=False)
    ]
    assert len(surplus) == 6
    assert np.abs(surplus).max() <= 1


@pytest.mark.parametrize("shape", SHAPES)
@given(widths=even_widths)
def test_clean_profiles_give_the_true_peaks_and_limits_at_32_percent(shape, widths):
    rings = find_rings(draw(widths, shape), STEP)
    peaks = true_peaks(widths, shape) * STEP
    assert rings.peaks_mm == pytest.approx(peaks)
    assert rings.limits_mm == pytest.approx(peaks[:-1] + 0.32 * np.diff(peaks))


@given(widths=even_widths, shape=st.sampled_from(["sawtooth", "conifer"]))
def test_the_steepest_fall_of_a_sharp_ring_is_its_end(widths, shape):
    limits = find_rings(draw(widths, shape), STEP, rule="steepest").limits_mm / STEP
    assert limits == pytest.approx(true_limits(widths), abs=0.1)


def test_the_steepest_fall_is_placed_between_samples():
    period = 9.3
    density = 500 - 150 * np.cos(2 * np.pi * np.arange(112) / period)
    limits = place_limits(density, 0.4, peaks_of(density), rule="steepest")
    assert limits == pytest.approx((np.arange(11) + 0.75) * period, abs=0.05)


def test_a_flat_top_has_its_peak_in_the_middle():
    density = np.tile(np.repeat([350.0, 750.0, 350.0], [40, 21, 10]), 5)
    assert peaks_of(density).tolist() == [50, 121, 192, 263, 334]


def test_widths_that_vary_fortyfold():
    widths = np.geomspace(480, 12, 45).astype(int)
    density = draw(widths) + np.random.default_rng(0).normal(0, 10, widths.sum())
    limits = find_rings(density, STEP, rule="steepest").limits_mm / STEP
    assert limits == pytest.approx(true_limits(widths), abs=1)


def test_a_false_ring_is_skipped_and_a_faint_ring_in_step_is_kept():
    widths = [100] * 12
    density = draw(widths, heights=[1] * 8 + [0.55] + [1] * 3)
    density += 170 * np.exp(-0.5 * ((np.arange(1200) - 365) / 3) ** 2)
    assert peaks_of(density).tolist() == true_peaks(widths, "conifer").tolist()


def test_one_ring_a_fifth_as_wide_as_the_rest_is_kept():
    widths = [100] * 5 + [20] + [100] * 5
    assert peaks_of(draw(widths)).tolist() == true_peaks(widths, "conifer").tolist()


def test_clean_rings_of_uneven_width_and_height_are_all_found():
    for seed in range(20):
        random = np.random.default_rng(seed)
        widths, heights = random.integers(40, 200, 15), random.uniform(0.45, 1, 15)
        assert peaks_of(draw(widths, heights=heights)).size == 15


def test_a_trend_and_a_fading_contrast_lose_no_ring():
    density = draw([60] * 40, heights=np.geomspace(1, 0.2, 40)) + np.linspace(0, 900, 2400)
    assert peaks_of(density).size == 40


def test_a_crack_does_not_hide_the_rings_beside_it():
    widths = [60] * 15
    density = draw(widths, heights=[0.4] * 15) + 300
    density[425:430] = 0
    assert set(true_peaks(widths, "conifer")) <= set(peaks_of(density))


def test_an_unfinished_last_ring_counts_and_is_listed():
    density = np.append(draw([80] * 8), np.linspace(350, 470, 35))
    rings = find_rings(density, STEP, rule="steepest", last_year=2020)
    assert rings.limits_mm / STEP == pytest.approx(true_limits([80] * 9), abs=0.5)
    assert "The last ring" in rings.notes[0]
    assert repr(rings).startswith("9 rings (2012 to 2020) from 0.00 to 33.70 mm")


def test_remnants_at_the_ends_are_no_rings():
    density = draw([80] * 7)[79:490]  # the last sample of a ring, five rings, some earlywood
    assert peaks_of(density).tolist() == [80, 160, 240, 320, 400]


@pytest.mark.parametrize("shape", SHAPES)
@given(seed=seeds, width=st.sampled_from([40, 150, 500]))
def test_noise_of_a_twentieth_of_the_contrast_adds_no_ring(shape, seed, width):
    noise = np.random.default_rng(seed).normal(0, 20, 8 * width)
    assert peaks_of(draw([width] * 8, shape) + noise).size == 8


@given(seed=seeds, unit=st.sampled_from([1e-3, 1 / 1.052, 65.0]), offset=st.integers(-2000, 2000))
def test_the_unit_and_the_offset_do_not_matter(seed, unit, offset):
    density = np.round(noisy_rings(seed)[1])
    other, peaks = unit * (density + offset), peaks_of(density)
    assert peaks_of(other).tolist() == peaks.tolist()
    first, second = (place_limits(d, STEP, peaks, rule="steepest") for d in (density, other))
    assert first == pytest.approx(second, abs=1e-3)


@given(seed=seeds, start=st.integers(100, 600), size=st.integers(1, 150))
def test_a_gap_holds_no_peak_and_spares_the_limits_away_from_it(seed, start, size):
    widths, density = noisy_rings(seed)
    density[start : start + size] = np.nan
    rings = find_rings(density, STEP, rule="steepest")
    assert np.isnan(rings.density).sum() == size
    assert not np.isnan(density[rings.peaks]).any()
    limits = true_limits(widths)
    away = limits[(limits < start - 20) | (limits > start + size + 40)]
    assert np.abs(away[:, None] - rings.limits_mm / STEP).min(axis=1).max() < 1


@pytest.mark.parametrize("step", [0.02, 0.1])
def test_smoothing_is_in_millimetres(step):
    x = np.arange(0, 60, step)
    density = 500 - 40 * np.cos(2 * np.pi * x / 10) - 100 * np.cos(2 * np.pi * x)
    assert detect_peaks(density, step, smoothing_mm=0.05).size == 60
    assert detect_peaks(density, step, smoothing_mm=1.0).size == 6


@given(
    density=arrays(float, st.integers(0, 80), elements=st.floats() | st.floats(0, 9)),
    smoothing_mm=st.sampled_from([None, 0.0, 0.2, 100.0]),
)
@pytest.mark.filterwarnings("error")
def test_any_values_give_ordered_peaks_with_one_limit_between_each_two(density, smoothing_mm):
    peaks = peaks_of(density, smoothing_mm=smoothing_mm)
    limits = place_limits(density, STEP, peaks, rule="steepest", smoothing_mm=smoothing_mm)
    assert np.isfinite(density[peaks]).all()
    assert limits.size == max(peaks.size - 1, 0)
    assert ((peaks[:-1] < limits) & (limits < peaks[1:])).all()


@given(seed=seeds, least=st.floats(0.05, 1.5))
def test_falls_are_deeper_than_asked_and_hide_no_such_rise(seed, least):
    values = gaussian_filter1d(np.random.default_rng(seed).normal(size=1500), 1.0)
    top, foot = find_drops(values, least)
    assert (values[top] - values[foot] > least).all()
    assert (values[top[1:]] - values[foot[:-1]] > least).all()
    for fall in (values[a : b + 1] for a, b in zip(top, foot, strict=True)):
        assert (fall - np.minimum.accumulate(fall)).max() <= least
