"""Mounts, bark and cracks in simulated profiles, and real wood that has none of them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d

import kronsep_core as ks
import marked_cores as marked
from kronsep_core.wood.detect.cautions import ring_cautions
from wood_files import wood_at

EDGES = np.cumsum([0, *np.random.default_rng(0).uniform(1.2, 3, 20)])
CONIFER = wood_at(np.arange(0, EDGES[-1], 0.02), EDGES)
FAINT = 620 + (CONIFER - 350) / 6


def even(level, mm):
    return np.full(round(mm / 0.02), float(level))


def rings_of(*pieces, **options):
    density = gaussian_filter1d(np.concatenate(pieces), 1.5)
    density += np.random.default_rng(1).normal(0, 4, density.size)
    return ks.find_rings(density, 0.02, rule="steepest", **options)


def kinds(rings):
    return [caution.kind for caution in ring_cautions(rings)]


def assert_true(rings):
    np.testing.assert_allclose(rings.measure("width_mm"), np.diff(EDGES), atol=0.16)


@settings(max_examples=30)
@given(st.booleans(), st.sampled_from([0, 150, 250, 500, 1200]), st.floats(4, 30), st.floats(0, 3))
def test_a_mount_of_any_density_and_length_is_trimmed(faint, level, mm, air):
    rings = rings_of(FAINT if faint else CONIFER, even(level, mm), even(0, air * (air > 1)))
    assert_true(rings)


@pytest.mark.parametrize("wood", [CONIFER, FAINT])
def test_a_mount_at_both_ends_hides_no_ring_trimmed_or_not(wood):
    pieces = even(250, 4), wood, even(250, 3), even(0, 2)
    assert_true(rings_of(*pieces))
    assert rings_of(*pieces, trim=False).peaks.size == 20


@pytest.mark.parametrize("grain", [30 * np.sin(np.arange(200) / 6), np.linspace(40, -40, 200)])
def test_an_uneven_mount_beside_faint_rings_is_trimmed(grain):
    assert_true(rings_of(FAINT, 250 + grain))


def test_neither_a_step_nor_a_speck_dwarfs_faint_rings():
    assert rings_of(FAINT[:1000], FAINT[1000:] + 350).peaks.size == 20
    rings = rings_of(FAINT[:1000], even(2000, 0.3), FAINT[1000:])
    assert np.count_nonzero(np.abs(rings.peaks - 1007) > 8) == 20
    assert "At 20.1 mm: The density is far above" in " ".join(rings.notes)


@pytest.mark.parametrize("dip", [0, 0.15, 0.4])
@pytest.mark.parametrize("level", [500, 650, 900])
@pytest.mark.parametrize("mm", [0.5, 1.2])
def test_thin_bark_adds_no_year_unflagged(dip, level, mm):
    rings = rings_of(CONIFER, even(400, dip), even(level, mm), even(0, 2))
    assert rings.peaks.size == 20 or "bark" in kinds(rings)


@settings(max_examples=30)
@given(st.booleans(), st.integers(200, 1600), st.sampled_from([0, 120]), st.floats(0.15, 2))
def test_a_crack_anywhere_adds_no_year_and_no_width(faint, at, level, mm):
    wood = FAINT if faint else CONIFER
    rings = rings_of(wood[:at], even(level, mm), wood[at:])
    assert kinds(rings) == ["crack"]
    assert_true(rings)


@pytest.mark.parametrize("wood", [CONIFER, FAINT])
@pytest.mark.parametrize("ring", [-3, -2])
def test_outer_rings_that_broke_off_keep_their_years(wood, ring):
    at = round(EDGES[ring] / 0.02) + 10
    rings = rings_of(wood[:at], even(0, 0.8), wood[at:], even(0, 2))
    assert kinds(rings) == ["crack"]
    assert_true(rings)


def test_loose_bark_is_no_ring():
    assert_true(rings_of(CONIFER, even(0, 0.8), even(600, 2), even(0, 2)))


def test_vessels_in_every_earlywood_are_no_cracks():
    ring = np.r_[even(150, 0.15), np.linspace(550, 750, 100)]
    assert not rings_of(*[ring] * 15).cracks


def test_sound_real_cores_have_no_crack_mount_or_odd_step(reference):
    for core in marked.silviscan(reference / "wood"):
        rings = ks.find_rings(core.density, core.step_mm)
        assert not {"crack", "step"} & {*kinds(rings)}
        assert np.ptp(rings.edges) > core.density.size - 80
