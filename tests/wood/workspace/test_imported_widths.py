from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kronsep_core.errors import KronsepError
from kronsep_core.project.file import load_project, save_project
from kronsep_core.project.state import Project
from kronsep_core.report.rings.profile import profile_figure
from kronsep_core.wood.base.width_series import WidthSeries
from kronsep_core.wood.scans.label_table import edited
from kronsep_core.wood.workspace.radius_rings import ring_table
from kronsep_core.wood.workspace.selection import responses
from kronsep_core.wood.workspace.work import WoodWork

WIDTHS = np.array([3.0, 2.0, 0.0, 1.0, 4.0])
OAK = WidthSeries("A1", WIDTHS, 2000, 0.75 * WIDTHS, 0.25 * WIDTHS, tree="A")


def held(*series):
    work = WoodWork()
    work.add_widths(series or [OAK])
    return work


def first(work):
    return work.measure()[0][0]


@pytest.mark.parametrize(
    ("click", "widths", "latewood"),
    [
        (("add", 4.5), [3, 1.5, 0.5, 0, 1, 4], [0.75, np.nan, np.nan, 0, 0.25, 1]),
        (("remove", 1.0), [5, 0, 1, 4], [0.5, 0, 0.25, 1]),
        (("missing", 6.2), [3, 2, 0, 1, 0, 4], [0.75, 0.5, 0, 0.25, 0, 1]),
    ],
)
def test_rings_are_split_joined_and_marked_as_missing(click, widths, latewood):
    work = held()
    work.correct(first(work), *click)
    table = ring_table([first(work)])
    np.testing.assert_allclose(table[["width_mm", "latewood_mm"]].T, [widths, latewood])
    assert list(table["year"]) == list(range(2001 - len(widths), 2001))
    work.undo(first(work))
    np.testing.assert_array_equal(first(work).measure("width_mm"), WIDTHS)


@pytest.mark.parametrize("click", [("crack", 1.0, 2.0), ("remove", 9.0)])
def test_what_needs_a_profile_or_a_next_ring_is_refused(click):
    work = held()
    with pytest.raises(KronsepError, match="no profile"):
        work.correct(first(work), *click)
    assert work.corrections == []


@given(st.lists(st.tuples(st.sampled_from(["add", "remove", "missing"]), st.floats(0, 10))))
def test_any_clicks_keep_the_wood_and_survive_saving(clicks):
    work = held()
    for click in clicks:
        try:
            work.correct(first(work), *click)
        except KronsepError:
            continue
    table = ring_table([first(work)])
    assert table["width_mm"].sum() == pytest.approx(10)
    np.testing.assert_allclose(table["end_mm"] - table["start_mm"], table["width_mm"], atol=1e-9)
    assert ring_table([first(load_project(save_project(Project(wood=work))).wood)]).equals(table)


def test_basal_area_and_age_count_from_the_pith():
    work = held(replace(OAK, pith_offset_mm=5.0))
    areas = np.pi * np.diff(np.array([5, 8, 10, 10, 11, 15]) ** 2)
    np.testing.assert_allclose(first(work).measure("basal_area_mm2"), areas)
    assert list(first(work).ages) == [3, 4, 5, 6, 7]
    work.set_pith_offset("A1", 0.0)
    assert list(first(work).ages) == [1, 2, 3, 4, 5]


def test_widths_alone_are_sent_on_by_year_or_by_age():
    work = held(OAK, WidthSeries("B1", np.array([1.0, np.nan, 2.0]), 2001))
    assert "mean_density" not in responses(work.measure()[0])
    data = work.build()
    assert (data.value_name, data.within["year"][::5]) == ("ring width (mm)", ("1996", "2001"))
    np.testing.assert_array_equal(data.values[1], [np.nan] * 3 + [1, np.nan, 2])
    assert "2 radii were measured elsewhere" in data.notes[0]
    work.selection.time = "cambial age"
    np.testing.assert_array_equal(work.build().values[:, 0], [3, 1])
    assert profile_figure(work.measure()[0][1]).data


def test_a_dated_year_can_be_undone_and_yields_to_a_later_label():
    work = held(replace(OAK, last_year=None))
    work.set_last_year(first(work), 1950, dated=True)
    assert first(work).rings.last_year == 1950
    work.undo(first(work))
    assert first(work).rings.last_year is None
    work.set_last_year(first(work), 1950)
    work.put([edited(work.labelled[0], {"last year": 1960, "group": " wet "})])
    assert (first(work).rings.last_year, first(work).scan.group) == (1960, "wet")


def test_a_chronology_and_chosen_series_serve_only_as_a_reference():
    other = replace(OAK, name="B1", last_year=None)
    work = held(OAK, OAK, other, replace(OAK, name="site", chronology=True))
    assert (work.names, [s.name for s in work.reference]) == (["A1", "B1"], ["site"])
    with pytest.raises(KronsepError, match="B1 has no years"):
        work.make_reference(["B1"])
    work.make_reference(["A1"])
    assert (work.names, [s.name for s in work.reference]) == (["B1"], ["site", "A1"])


def test_references_of_one_name_are_both_kept_unless_they_cover_the_same_years():
    work = WoodWork()
    for last_year in (1900, 2000, 2000):
        work.add_reference([WidthSeries("01A", np.arange(1.0, 31), last_year)])
    assert [series.last_year for series in work.reference] == [1900, 2000]
