from contextlib import suppress
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kronsep_core.errors import KronsepError
from kronsep_core.project.file import load_project, save_project
from kronsep_core.project.state import Project
from kronsep_core.report.rings.profile import around, beside, extent, profile_figure
from kronsep_core.wood.scans.scan import LEFT, Ray, Scan, with_pith
from kronsep_core.wood.workspace import corrections
from kronsep_core.wood.workspace.review import flags
from kronsep_core.wood.workspace.work import WoodWork
from wood_files import EDGES, STEP, profile

WOOD = profile()
CORE = Scan("core", WOOD, step=STEP)
BOTH = replace(
    CORE,
    values=np.r_[WOOD[:0:-1], WOOD],
    layout="bark to bark",
    pith=(0.0, WOOD.size - 1.0),
    rays=(Ray(LEFT, "N"), Ray(direction="S")),
)


def first(work):
    return work.measure()[0][0]


def corrected(*clicks, scan=CORE):
    work = WoodWork([scan], rule="steepest", last_year=2020)
    for click in clicks:
        work.correct(first(work), *click)
    return work


def test_the_halves_of_a_bark_to_bark_profile_mirror_each_other():
    north, south = WoodWork([BOTH]).measure()[0]
    assert north.rings.table.equals(south.rings.table)


def test_removing_and_adding_a_ring_shift_the_earlier_years():
    work = corrected(("remove", EDGES[4] - 0.6))
    np.testing.assert_allclose(first(work).rings.peaks_mm, np.delete(EDGES[1:], 3), atol=0.4)
    assert list(first(work).rings.years) == list(range(2012, 2021))
    work.correct(first(work), "add", EDGES[4] - 0.4)
    assert first(work).rings.years[0] == 2011
    np.testing.assert_allclose(first(work).rings.limits_mm, EDGES[1:-1], atol=0.11)


def test_a_missing_ring_has_a_year_but_no_width_or_density():
    table = first(corrected(("missing", EDGES[7]))).rings.table.set_index("year")
    assert list(table.index) == list(range(2010, 2021))
    assert list(table.index[table["mean_density"].isna()]) == [2017]
    assert table.loc[2017, "width_mm"] == 0


def test_a_crack_counts_in_neither_width_nor_density():
    cracked = replace(CORE, values=np.insert(WOOD, 85, np.zeros(10)))
    table = first(corrected(("crack", 9.4, 8.5), scan=cracked)).rings.table
    whole = first(corrected()).rings.table
    for column in ("width_mm", "mean_density", "min_density"):
        np.testing.assert_allclose(table[column], whole[column], rtol=1e-3)


def test_moving_the_ends_of_the_wood_keeps_the_distances():
    rings = first(corrected(("start", EDGES[2] + 0.2), ("end", EDGES[8] + 0.1))).rings
    np.testing.assert_allclose(rings.limits_mm, EDGES[3:8], atol=0.11)


def test_corrections_stay_on_their_wood_when_the_rule_or_the_pith_changes():
    work = corrected(("limit", 12.5), ("remove", EDGES[7]), scan=BOTH)
    work.rule, work.fraction = "fraction", 0.4
    work.put([with_pith(BOTH, BOTH.pith_mm + 0.5)])
    north, south = work.measure()[0]
    assert north.rings.limits_mm[2] == pytest.approx(13.0)
    assert (north.rings.peaks.size, south.rings.peaks.size) == (9, 10)


def test_a_change_recomputes_only_what_depends_on_it(monkeypatch):
    work, calls, detect = corrected(scan=BOTH), [], corrections.detect
    before = work.measure()[0]
    monkeypatch.setattr(corrections, "detect", lambda *a: calls.append(a[-1]) or detect(*a))
    work.correct(before[0], "crack", 8.0, 8.5)
    assert work.measure()[0][1].rings is before[1].rings
    work.rule = "fraction"
    work.measure()
    assert calls == ["core N"]


def test_radii_that_disagree_are_flagged_until_accepted():
    work = corrected(("remove", EDGES[4]), scan=BOTH)
    found = flags(work, work.measure()[0])
    assert {flag.radius for flag in found if flag.kind == "dating"} == {"core N"}
    for flag in found:
        work.mark_checked(first(work), flag.position_mm, flag.reason)
    assert flags(work, work.measure()[0]) == []


def test_panning_reaches_both_ends_and_skips_no_wood():
    series = first(corrected())
    window = around(series, 0.0, 4)
    assert window[0] == extent(series)[0]
    for _ in range(3):
        window, before = beside(series, window, 1), window
        assert before[0] <= window[0] < before[1]
    assert window[1] == extent(series)[1]


PLACES = st.floats(0, EDGES[-1] - STEP)


@given(st.lists(st.tuples(st.sampled_from(get_args(corrections.Kind)), PLACES, PLACES), max_size=8))
def test_any_clicks_leave_ordered_rings_that_save_and_undo(clicks):
    work = corrected(scan=BOTH)
    before = first(work).rings.table
    for kind, at, to in clicks:
        with suppress(KronsepError):
            work.correct(first(work), kind, at, to if kind == "crack" else None)
    series = first(work)
    rings, table = series.rings, series.rings.table
    assert series.name == "core N"
    assert (rings.edges[:-1] <= rings.peaks).all()
    assert (rings.peaks <= rings.edges[1:]).all()
    assert list(table["year"]) == list(range(2021 - len(table), 2021))
    assert profile_figure(series, flags(work, [series])).data
    assert first(load_project(save_project(Project(wood=work))).wood).rings.table.equals(table)
    while work.corrections:
        work.undo(first(work))
    assert first(work).rings.table.equals(before)
