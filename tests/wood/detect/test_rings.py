from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter1d

import kronsep_core as ks
from kronsep_core.wood.base.density_units import LINDGREN, fit_equation
from kronsep_core.wood.base.labels import guess_labels
from kronsep_core.wood.detect.trim import wood_span
from kronsep_core.wood.scans.scan import guess_layout, with_layout
from kronsep_core.wood.workspace.simulate import simulate_scans
from kronsep_core.wood.workspace.work import WoodWork
from wood_files import EDGES, STEP, as_ct, profile

WOOD = profile()


@pytest.mark.parametrize("fraction", [0.32, 0.1, 0.5])
def test_a_limit_lies_at_the_fraction_of_the_way_between_peaks(fraction):
    waves = 500 - 150 * np.cos(2 * np.pi * np.arange(2001) * 0.025 / 5)
    rings = ks.find_rings(waves, step_mm=0.025, rule="fraction", fraction=fraction)
    peaks = 2.5 + 5 * np.arange(10)
    np.testing.assert_allclose(rings.peaks_mm, peaks, atol=0.03)
    np.testing.assert_allclose(rings.limits_mm, peaks[:-1] + 5 * fraction, atol=0.03)
    np.testing.assert_allclose(rings.table["mean_density"][1:-1], 500, atol=1)


def test_the_steepest_fall_finds_the_true_limits_and_years_count_back():
    rings = ks.find_rings(WOOD, step_mm=STEP, rule="steepest", last_year=2020)
    np.testing.assert_allclose(rings.limits_mm, EDGES[1:-1], atol=1.1 * STEP)
    assert list(rings.table["year"]) == list(range(2011, 2021))
    assert rings.table["end_mm"].iloc[-1] == pytest.approx((WOOD.size - 1) * STEP)


def test_ring_measures_match_a_plain_loop_and_pass_over_gaps():
    wood = WOOD.copy()
    wood[85:90] = np.nan
    table, x = ks.find_rings(wood, step_mm=STEP).table, np.arange(wood.size) * STEP
    assert table["year"].isna().all()
    for ring in table.itertuples():
        end = ring.end_mm + (STEP if ring.ring == len(table) else 0)
        own = pd.Series(wood[(x > ring.start_mm - 1e-6) & (x < end - 1e-6)]).dropna()
        late = own >= (own.min() + own.max()) / 2
        expected = (own.mean(), own.min(), own.max(), own[~late].mean(), own[late].mean())
        assert ring[-5:] == pytest.approx(expected)
        assert ring.width_mm == pytest.approx(ring.end_mm - ring.start_mm)


@pytest.mark.parametrize("scale", [lambda x: x, as_ct, lambda x: x / 1000])
@pytest.mark.parametrize("outside", [0.0, np.nan])
def test_trimming_shifts_no_distance(scale, outside):
    plain = ks.find_rings(scale(WOOD), step_mm=STEP)
    padded = ks.find_rings(scale(np.pad(WOOD, 70, constant_values=outside)), step_mm=STEP)
    np.testing.assert_allclose(padded.limits_mm, plain.limits_mm + 7, atol=1e-9)
    np.testing.assert_allclose(padded.table["mean_density"], plain.table["mean_density"], rtol=0.01)


@pytest.mark.parametrize("values", [WOOD - WOOD.mean(), (WOOD - WOOD.min()) / np.ptp(WOOD)])
def test_earlywood_on_an_arbitrary_scale_is_not_taken_for_air(values):
    assert wood_span(values, STEP) == (0, WOOD.size)


@pytest.mark.parametrize("bark", [1000, 500, 200])
def test_dense_even_or_light_bark_is_trimmed(bark):
    wood = np.tile(WOOD, 3)
    first, stop = wood_span(np.r_[wood, [bark] * 40, [0] * 50], STEP)
    assert (first, stop) == pytest.approx((0, wood.size), abs=2)


def test_blur_does_not_give_the_last_latewood_to_dense_bark():
    wood = np.tile(WOOD, 3)
    blurred = gaussian_filter1d(np.r_[wood, [1000] * 40, [0] * 50], 3)
    assert ks.find_rings(blurred, step_mm=STEP).peaks.size == 30


def test_wood_that_grows_lighter_outwards_is_no_bark():
    wood = 700 + 20 * np.sin(np.arange(800) / 4) - np.arange(800) / 5
    assert wood_span(np.r_[wood, [0] * 50], STEP)[1] == pytest.approx(800, abs=3)


def test_a_column_or_a_masked_array_is_a_profile_too():
    gapped = np.where(np.arange(WOOD.size) // 5 == 17, np.nan, WOOD)
    expected = ks.find_rings(gapped, step_mm=STEP).table
    for form in (gapped[:, None], np.ma.masked_equal(np.nan_to_num(gapped, nan=9e3), 9e3)):
        pd.testing.assert_frame_equal(ks.find_rings(form, step_mm=STEP).table, expected)


def test_real_wood_with_air_round_it_and_no_bark_loses_no_ring(reference):
    for path in (reference / "wood" / "silviscan").glob("GD-*"):
        density = pd.read_csv(path)["Den"].to_numpy(float)
        for size in (density.size, int(0.9 * density.size)):
            span = wood_span(np.pad(density[:size], 200), 0.025)
            assert span == pytest.approx((200, 200 + size), abs=20)


def test_the_operators_broken_outer_rings_are_kept(reference):
    path = reference / "wood" / "xct" / "2-2-23-1"
    density, limits = (np.loadtxt(f"{path}_{kind}_corr.txt") for kind in ("density", "zpos"))
    first, stop = wood_span(density, 0.029)
    assert first > 500
    assert limits[-3] < stop < limits[-1] + 20


@pytest.mark.parametrize(
    ("density", "options", "cause"),
    [
        ([400] * 99, {}, "flat"),
        (range(500, 400, -1), {}, "no rings"),
        (WOOD, {"step_mm": None}, "positive length"),
        (WOOD[:4], {}, "too short"),
        ([np.nan] * 99, {}, "too short"),
        (["a"] * 99, {}, "numbers only"),
        ([WOOD, WOOD], {}, "one row"),
        (WOOD, {"step_mm": 0}, "step"),
        (WOOD, {"step_mm": np.nan}, "step"),
        (WOOD, {"fraction": 32}, "0.32 for 32%"),
        (WOOD, {"rule": "best"}, "steepest"),
        (WOOD, {"smoothing_mm": -1}, "smoothing"),
    ],
)
def test_bad_input_is_refused_with_its_cause(density, options, cause):
    with pytest.raises(ks.KronsepError, match=cause):
        ks.find_rings(density, **{"step_mm": STEP, **options})


def test_the_simulated_rings_are_recovered_on_both_sides_of_the_pith():
    for truth in simulate_scans(4, rng=5):
        unsplit = with_layout(truth.scan, "pith to bark")
        assert guess_layout(unsplit) == "bark to bark"
        found = with_layout(unsplit, "bark to bark")
        assert found.pith_mm == pytest.approx(truth.scan.pith_mm, abs=0.3)
        for s in WoodWork([found]).measure()[0]:
            side = s.ray.direction
            misses = s.rings.limits_mm - truth.edges_mm[side][1:-1]
            assert np.sqrt(np.mean(misses**2)) < 0.3, "the scanner's blur"
            errors = s.rings.measure("mean_density") - truth.densities[side]
            assert np.sqrt(np.mean(errors**2)) < 12, "half the spread between trees"


def test_the_pith_is_found_on_the_files_own_distances():
    scan = replace(simulate_scans(1)[0].scan, start=50.0)
    found = with_layout(with_layout(scan, "pith to bark"), "bark to bark")
    assert found.pith_mm == pytest.approx(scan.pith_mm, abs=0.5)


def test_lindgrens_equation_is_fitted_back_from_reference_pieces():
    assert LINDGREN(np.array([0.0, -1000.0])) == pytest.approx([1053, 1])
    ct = np.array([-700.0, -550, -300, np.nan])
    assert fit_equation(ct, LINDGREN(ct)).equation == LINDGREN
    with pytest.raises(ks.KronsepError, match="at least two"):
        fit_equation([-500, -500], [500, 510])


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("T07_breast_N", ("T07", "breast", "N")),
        ("tree 7 1.3m south", ("tree 7", "1.3m", "S")),
        ("N12-crown-W", ("N12", "crown", "W")),
        ("L-722-1_density_corr", ("L-722-1", "", "")),
    ],
)
def test_labels_are_guessed_from_a_name(name, labels):
    (guess,) = guess_labels([name])
    assert (guess.tree, guess.height, guess.direction) == labels
