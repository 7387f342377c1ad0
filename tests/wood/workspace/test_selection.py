from dataclasses import replace

import numpy as np
import pytest

from kronsep_core.errors import KronsepError
from kronsep_core.project.file import load_project, save_project
from kronsep_core.project.state import Project
from kronsep_core.report.rings.figures import ring_summary
from kronsep_core.wood.scans import label_table
from kronsep_core.wood.scans.scan import Scan
from kronsep_core.wood.workspace.radius_rings import MEASURES, ring_table
from kronsep_core.wood.workspace.review import flags
from kronsep_core.wood.workspace.selection import Selection, select, too_thin
from kronsep_core.wood.workspace.simulate import LAST_YEAR, example_work, simulate_scans
from kronsep_core.wood.workspace.work import WoodWork
from wood_files import EDGES, STEP, profile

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


def test_dated_and_undated_radii_are_not_aligned_by_year():
    first = replace(SCANS[0], rays=tuple(replace(ray, last_year=2006) for ray in SCANS[0].rays))
    with pytest.raises(KronsepError, match="Some radii are dated and others are not"):
        WoodWork([first, *SCANS[1:]]).build()


def test_the_edge_of_sound_wood_is_no_place_to_check():
    work = three_trees()
    assert flags(work, work.measure()[0]) == []


@pytest.mark.parametrize("response", MEASURES)
def test_any_measure_can_be_the_response(response):
    work = three_trees(response=response, years=[2000, 2001])
    table = ring_table(work.measure()[0]).query("year in (2000, 2001)")
    table = table.assign(chronology_index=table["spline_index"])  # by the chronology's defaults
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


def test_trees_of_different_ages_are_sent_on_whole():
    work = three_trees()
    data, table = work.build(), ring_table(work.measure()[0])
    assert data.values.size - data.n_missing == len(table)
    assert np.nansum(data.values) == pytest.approx(table["mean_density"].sum())
    assert f"{data.n_missing} of the {data.values.size} values are missing" in data.notes[-1]


def test_dropping_the_thin_years_leaves_those_that_all_three_trees_have():
    work = three_trees()
    thin = too_thin(whole := work.build())
    work.leave_out(levels=thin)
    youngest = min(s.rings.peaks.size for s in work.measure()[0])
    assert (work.build().sizes, too_thin(work.build())) == ((youngest, 2, 2), {})
    assert f"year {thin['year'][0]} to {LAST_YEAR - youngest}." in work.build().notes[-1]
    work.put_back()
    assert work.build().digest == whole.digest


def test_trees_and_levels_are_left_out_noted_and_saved():
    work = three_trees(years=[2000, 2001, 2002])
    work.leave_out(["T02"], {"height": ["crown"], "year": ["2001"]})
    with pytest.raises(KronsepError, match="leaves 1 tree"):
        work.leave_out(["T01"])
    data = load_project(save_project(Project(wood=work))).wood.build()
    assert (data.units, data.within["year"], data.sizes) == (
        ("T01", "T03"),
        ("2000", "2002"),
        (2, 2),
    )
    assert data.notes[-1] == "Left out by choice: tree T02; height crown; year 2001."


def test_directions_can_be_averaged():
    apart, together = (three_trees(years=[2000, 2001], average=x).build() for x in (False, True))
    np.testing.assert_allclose(together.values, apart.values.mean(axis=2))


def test_earlywood_and_latewood_widths_are_those_drawn():
    work = WoodWork([Scan("core", profile(), step=STEP)], rule="steepest")
    table = ring_table(work.measure()[0])[1:-1]
    np.testing.assert_allclose(table["earlywood_mm"] + table["latewood_mm"], table["width_mm"])
    # The density rises with the cube of the season, so it passes its midpoint at 0.5 ** (1 / 3).
    np.testing.assert_allclose(table["earlywood_mm"], 0.79 * np.diff(EDGES)[1:-1], atol=0.3)


def test_groups_and_a_single_height_shape_the_design():
    work = three_trees(skipped_heights=["crown"])
    work.put(label_table.edited(s, {"group": "wet" if s.tree == "T01" else "dry"}) for s in SCANS)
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
        WoodWork([label_table.edited(SCANS[0], row), *SCANS[1:]]).build()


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
