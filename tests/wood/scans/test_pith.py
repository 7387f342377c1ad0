from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from drawn_rings import SHAPES, draw
from kronsep_core.wood.detect.pith import find_pith, orientation
from kronsep_core.wood.workspace.simulate import simulate_scans
from marked_cores import diameter, disc_rays, micro_ct, silviscan


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("stretch", [1, 0.75, 1.4])
def test_the_pith_of_mirrored_rings_on_or_off_centre(shape, stretch):
    widths = np.random.default_rng(1).integers(30, 70, 14)
    density, pith = diameter(draw((widths * stretch).astype(int), shape), draw(widths, shape))
    assert find_pith(density, 0.1) == pytest.approx(0.1 * pith, abs=0.2)


def test_the_lean_finds_a_pith_with_few_rings_on_one_side():
    random = np.random.default_rng(2)
    density, pith = diameter(draw(random.integers(30, 70, 5)), draw(random.integers(30, 70, 25)))
    assert find_pith(density, 0.1) == pytest.approx(0.1 * pith, abs=2)


def test_the_pith_and_layout_of_simulated_scans():
    for simulated in simulate_scans(4):
        scan = simulated.scan
        wood = scan.values[35:-35]
        assert orientation(wood, scan.step_mm) == "bark to bark"
        assert find_pith(wood, scan.step_mm) + 3.5 == pytest.approx(scan.pith_mm, abs=0.3)


def test_real_cores_are_read_the_right_way_round(reference):
    for core in silviscan(reference / "wood") + micro_ct(reference / "wood"):
        assert orientation(core.density, core.step_mm) == "pith to bark", core.name
        assert orientation(core.density[::-1], core.step_mm) == "bark to pith", core.name


def test_a_real_core_and_its_mirror_image(reference):
    for core in silviscan(reference / "wood"):
        density, pith = diameter(core.density, core.density)
        assert find_pith(density, 0.025) == pytest.approx(0.025 * pith, abs=0.05), core.name


def test_two_different_real_cores_joined_at_the_pith(reference):
    pairs = list(permutations(silviscan(reference / "wood"), 2))[::5]
    joined = [diameter(a.density, b.density) for a, b in pairs]
    assert {orientation(density, 0.025) for density, _ in joined} == {"bark to bark"}
    misses = [abs(find_pith(density, 0.025) - 0.025 * pith) for density, pith in joined]
    assert np.median(misses) < 0.5


def test_diameters_of_the_medical_ct_disc(reference):
    rays = disc_rays(reference / "wood")
    assert {orientation(ray, 0.436) for ray in rays} == {"pith to bark"}
    joined = [diameter(a, b) for a, b in zip(rays[:12], rays[12:], strict=True)]
    assert np.median([abs(find_pith(d, 0.436) - 0.436 * pith) for d, pith in joined]) < 2


@pytest.mark.parametrize("shape", ["sinusoid", "gaussian"])
def test_peaks_that_do_not_lean_are_taken_to_run_from_the_pith(shape):
    density = draw(np.linspace(80, 20, 30).astype(int), shape)
    assert orientation(density, 0.1) == orientation(density[::-1], 0.1) == "pith to bark"


@given(density=arrays(float, st.integers(1, 60), elements=st.floats() | st.floats(0, 9)))
@pytest.mark.filterwarnings("error")
def test_any_values_give_a_pith_within_the_profile(density):
    assert 0 <= find_pith(density, 0.5) <= 0.5 * (density.size - 1)
    assert orientation(density, 0.5) in ("pith to bark", "bark to pith", "bark to bark")
