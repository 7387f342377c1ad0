from dataclasses import replace

import numpy as np
import pytest

from kronsep_core.errors import KronsepError
from kronsep_core.report.rings.figures import ring_summary
from kronsep_core.wood.review import flags
from kronsep_core.wood.scans import sheet
from kronsep_core.wood.selection import Selection, select
from kronsep_core.wood.series import MEASURES, ring_table
from kronsep_core.wood.simulate import LAST_YEAR, example_work, simulate_scans
from kronsep_core.wood.work import WoodWork

SCANS = [simulated.scan for simulated in simulate_scans(3)]


def three_trees(**selection):
    return WoodWork(list(SCANS), last_year=LAST_YEAR, selection=Selection(**selection))


def test_the_example_gives_the_true_densities_in_the_right_cells():
    data = example_work().build()
    years = [int(year) - LAST_YEAR - 1 for year in data.within["year"]]
    truth = np.array([[s.densities[side][years] for side in "NS"] for s in simulate_scans()])
    expected = truth.reshape(16, 2, 2, 3).transpose(0, 3, 2, 1)
    assert list(data.within) == ["year", "direction", "height"]
    assert np.sqrt(np.mean((data.values - expected) ** 2)) < 0.3 * expected.std()
    assert "simulated" in data.notes[0]


def test_the_edge_of_sound_wood_is_no_place_to_check():
    work = three_trees()
    assert flags(work, work.measure()[0]) == []


@pytest.mark.parametrize("response", MEASURES)
def test_any_measure_can_be_the_response(response):
    work = three_trees(response=response, years=[2000, 2001])
    table = ring_table(work.measure()[0]).query("year in (2000, 2001)")
    expected = table.sort_values(["tree", "year", "direction", "height"])[response]
    np.testing.assert_array_equal(work.build().values.ravel(), expected)


def test_a_tree_that_lacks_a_chosen_ring_is_left_out_by_name():
    work = three_trees(years=[2000, 2001], keep_gaps=False)
    series = work.measure()[0][0]
    work.correct(series, "missing", series.rings.table.set_index("year").loc[2001, "end_mm"])
    assert 2001 not in select(work.measure()[0], work.selection).shared_years
    data = work.build()
    assert data.units == ("T02", "T03")
    assert "T01 (no value for 2001 at N, breast)" in data.notes[-1]


def test_groups_and_a_single_height_shape_the_design():
    work = three_trees(skipped_heights=["crown"])
    work.put(sheet.edited(s, {"group": "wet" if s.tree == "T01" else "dry"}) for s in SCANS)
    data = work.build()
    assert (list(data.within), data.between) == (["year", "direction"], {"group": ("dry", "wet")})
    assert data.membership.ravel().tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ({"height": "crown"}, "same tree, height and direction"),
        ({"directions": "N"}, "its own direction"),
        ({"step": -1}, "positive length"),
        ({"runs": "disc"}, "cannot change"),
    ],
)
def test_labels_that_cannot_work_are_refused(row, cause):
    with pytest.raises(KronsepError, match=cause):
        WoodWork([sheet.edited(SCANS[0], row), *SCANS[1:]]).build()


def test_the_digest_follows_every_change_of_data_or_choice():
    work, edited = three_trees(), SCANS[0].values.copy()
    edited[500] += 0.1
    others = [
        replace(work, fraction=0.3),
        replace(work, scans=[replace(SCANS[0], values=edited), *SCANS[1:]]),
        replace(work, scans=[replace(SCANS[0], tree="T9"), *SCANS[1:]]),
        three_trees(years=[2000, 2001]),
    ]
    assert work.digest() == three_trees().digest()
    assert len({each.digest() for each in (work, *others)}) == 5


def test_the_summary_for_a_report_has_every_ring():
    summary = ring_summary(three_trees())
    assert len(summary.table) == sum(2 * len(s.densities["N"]) for s in simulate_scans(3))
    assert "simulated" in summary.caption
