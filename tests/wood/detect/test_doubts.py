import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from drawn_rings import draw, true_limits
from kronsep_core.wood.detect.doubts import compare_radii, doubtful_rings
from marked_cores import flag_rates, micro_ct, silviscan

WIDTHS = [60, 70, 55, 65, 60, 75, 50, 60, 70, 60]
LIMITS = true_limits(WIDTHS)


def doubts(density, limits=LIMITS):
    return [(doubt.ring, doubt.kind) for doubt in doubtful_rings(density, 0.05, limits)]


def disc(seed, n=30):
    """Four radii that share their good and bad years."""
    random = np.random.default_rng(seed)
    years = np.linspace(1.2, 0.4, n) + random.normal(0, 0.25, n)
    return {
        name: np.exp(years + random.normal(0, 0.05, n) + random.normal(0, 0.2)) for name in "NESW"
    }


def test_clean_rings_raise_no_doubt():
    assert doubts(draw(WIDTHS)) == []


def test_a_limit_taken_away_is_flagged_where_it_was():
    (doubt,) = doubtful_rings(draw(WIDTHS), 0.05, np.delete(LIMITS, 4))
    assert (doubt.ring, doubt.kind) == (4, "missed")
    assert doubt.position_mm == pytest.approx(0.05 * LIMITS[4])


def test_a_ring_too_narrow_to_be_detected_is_flagged():
    widths = [100] * 5 + [12] + [100] * 5
    assert doubts(draw(widths), np.delete(true_limits(widths), 5)) == [(5, "missed")]


def test_a_faint_limit_and_a_limit_with_no_fall_are_weak():
    assert doubts(draw(WIDTHS, heights=[1, 1, 1, 0.4, 1, 1, 1, 1, 1, 1])) == [(3, "weak")]
    assert doubts(draw(WIDTHS), np.append(LIMITS, LIMITS[5] - 30)) == [(5, "weak")]


def test_a_gap_is_flagged_unless_it_is_too_short_to_hide_a_ring():
    density = draw(WIDTHS)
    density[70:100] = density[270] = np.nan
    assert doubts(density) == [(1, "gap")]


def test_a_crack_is_flagged():
    density = draw(WIDTHS) + 200
    density[270:276] = 0
    assert doubts(density) == [(4, "crack")]


@pytest.mark.parametrize("odd", [15, 200])
def test_an_odd_width_is_flagged(odd):
    widths = [60] * 4 + [odd] + [60] * 4
    assert doubts(draw(widths), true_limits(widths)) == [(4, "width")]


@pytest.mark.parametrize("read", [silviscan, micro_ct])
def test_few_flags_lie_beside_most_errors_on_marked_cores(reference, read):
    flagged, caught = flag_rates(read(reference / "wood"))
    assert flagged < 0.2
    assert caught > 0.5


@given(
    density=arrays(float, st.integers(1, 60), elements=st.floats() | st.floats(0, 9)),
    limits=st.lists(st.floats(-5, 70), max_size=8),
)
@pytest.mark.filterwarnings("error")
def test_any_profile_and_limits_give_doubts_within_it(density, limits):
    found = doubtful_rings(density, 1.0, limits)
    assert all(0 <= d.position_mm <= density.size and 0 <= d.ring <= len(limits) for d in found)
    assert len({d.ring for d in found}) == len(found)


@given(seed=st.integers(0, 1000))
def test_radii_that_agree_are_not_reported(seed):
    assert compare_radii(disc(seed)) == []


@given(seed=st.integers(0, 1000), ring=st.integers(2, 27), false=st.booleans())
def test_a_missed_or_false_ring_is_located_on_the_right_radius(seed, ring, false):
    radii = disc(seed)
    w = radii["E"]
    if false:
        radii["E"] = np.concatenate([w[:ring], w[ring] * np.array([0.65, 0.35]), w[ring + 1 :]])
    else:
        radii["E"] = np.concatenate([w[:ring], [w[ring] + w[ring + 1]], w[ring + 2 :]])
    (found,) = compare_radii(radii)
    assert (found.radius, found.kind) == ("E", "extra" if false else "missing")
    assert abs(found.ring - ring) <= 1
    assert radii["E"][: found.ring].sum() < found.position_mm < radii["E"][: found.ring + 1].sum()


def test_an_absent_ring_is_located_and_settled_by_marking_it_missing():
    radii = disc(1)
    (found,) = compare_radii({**radii, "S": np.delete(radii["S"], 12)})
    assert (found.radius, found.kind) == ("S", "missing")
    assert abs(found.ring - 12) <= 1
    radii["S"][12] = 0
    assert compare_radii(radii) == []


def test_errors_that_cancel_in_the_count_are_both_located():
    radii = disc(2)
    w = radii["W"]
    radii["W"] = np.concatenate([w[:5], [w[5] + w[6]], w[7:22], [w[22] / 2] * 2, w[23:]])
    found = [(d.radius, d.kind, d.ring) for d in compare_radii(radii)]
    assert found == [("W", "missing", 5), ("W", "extra", 21)]


def test_a_radius_that_stops_short_of_the_pith():
    radii = disc(3)
    (found,) = compare_radii({**radii, "N": radii["N"][4:]})
    assert (found.radius, found.ring) == ("N", 0)
    assert "4 rings fewer next to the pith" in found.reason


def test_a_radius_of_another_tree_has_no_likely_place():
    (found,) = compare_radii({**disc(4), "S": disc(5)["S"]})
    assert (found.radius, found.kind, found.ring) == ("S", "pattern", None)


@given(
    widths=st.lists(st.lists(st.just(0) | st.floats(0.01, 30), max_size=16), min_size=2, max_size=4)
)
@pytest.mark.filterwarnings("error")
def test_unequal_counts_are_always_reported(widths):
    found = compare_radii({str(k): radius for k, radius in enumerate(widths)})
    assert found or len({len(radius) for radius in widths}) == 1
    assert all(d.ring is None or d.ring < len(widths[int(d.radius)]) for d in found)
