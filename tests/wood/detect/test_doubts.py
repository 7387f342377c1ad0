import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from drawn_rings import draw, true_limits
from kronsep_core.wood.detect.doubts import doubtful_rings, weigh_limits
from marked_cores import flag_rates, micro_ct, silviscan

WIDTHS = [60, 70, 55, 65, 60, 75, 50, 60, 70, 60]
LIMITS = true_limits(WIDTHS)


def doubts(density, limits=LIMITS):
    """The number of each flagged ring, from 0 at the pith, and the kind of doubt."""
    found = doubtful_rings(density, 0.05, limits)
    return [(np.searchsorted(np.sort(limits), d.position_mm / 0.05), d.kind) for d in found]


def test_clean_rings_raise_no_doubt():
    assert doubts(draw(WIDTHS)) == []


def test_a_limit_taken_away_is_flagged_where_it_was():
    (doubt,) = doubtful_rings(draw(WIDTHS), 0.05, np.delete(LIMITS, 4))
    assert doubt.kind == "missed"
    assert doubt.position_mm == pytest.approx(0.05 * LIMITS[4])


def test_a_ring_too_narrow_to_be_detected_is_flagged():
    widths = [100] * 5 + [12] + [100] * 5
    assert doubts(draw(widths), np.delete(true_limits(widths), 5)) == [(5, "missed")]


def test_a_faint_limit_and_a_limit_with_no_fall_are_weak():
    assert doubts(draw(WIDTHS, heights=[1, 1, 1, 0.4, 1, 1, 1, 1, 1, 1])) == [(3, "weak")]
    assert doubts(draw(WIDTHS), np.append(LIMITS, LIMITS[5] - 30)) == [(5, "weak")]


def test_a_barely_resolved_ring_is_listed_and_the_same_ring_scanned_finely_is_not():
    widths = np.array([20, 22, 18, 20, 10, 20, 21, 19, 20, 20])
    assert doubts(draw(widths), true_limits(widths)) == [(4, "width")]
    assert doubts(draw(3 * widths), true_limits(3 * widths)) == []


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
    assert flagged < 0.25
    assert caught > 0.85


@given(
    density=arrays(float, st.integers(1, 60), elements=st.floats() | st.floats(0, 9)),
    limits=st.lists(st.floats(-5, 70), max_size=8),
)
@pytest.mark.filterwarnings("error")
def test_any_profile_and_limits_give_doubts_within_it(density, limits):
    found = doubtful_rings(density, 1.0, limits)
    assert all(0 <= d.position_mm <= density.size for d in found)
    assert len(found) <= len(limits) + 1


def test_a_limit_taken_away_is_a_drop_that_very_likely_ends_a_ring():
    weighed = weigh_limits(draw(WIDTHS), 0.05, np.delete(LIMITS, 4))
    assert weighed.probability.min() > 0.99
    assert weighed.other_at[weighed.other_probability > 0.99] == pytest.approx([LIMITS[4]], abs=1)
