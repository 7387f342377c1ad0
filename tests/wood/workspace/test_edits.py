"""A user's edits stay on their wood, whatever else changes."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kronsep_core.errors import KronsepError
from kronsep_core.project.file import load_project, save_project
from kronsep_core.project.state import Project
from kronsep_core.wood.base.density_units import Equation
from kronsep_core.wood.base.width_series import WidthSeries
from kronsep_core.wood.formats.images.averaging import ImageOptions
from kronsep_core.wood.scans.label_table import edited, laid_out
from kronsep_core.wood.scans.path_profile import along_path
from kronsep_core.wood.scans.scan import LEFT, Ray, Scan, with_layout, with_pith, with_rays
from kronsep_core.wood.workspace.calibration import calibrate, displaced, known_limits
from kronsep_core.wood.workspace.history import History
from kronsep_core.wood.workspace.known_limits import add_known_limits
from kronsep_core.wood.workspace.rereading import measure_along, read_again, read_widths_again
from kronsep_core.wood.workspace.selection import Selection, too_thin
from kronsep_core.wood.workspace.simulate import LAST_YEAR, simulate_scans
from kronsep_core.wood.workspace.work import WoodWork
from wood_files import EDGES, STEP, as_ct, csv, dicom, disc_image, profile, scans_of

CASES = Path(__file__).parents[2] / "cases" / "edits"
WOOD = profile()


def opened(pattern):
    files = {path.name: path.read_bytes() for path in sorted(CASES.glob(pattern))}
    return WoodWork([laid_out(scan) for scan in scans_of(files)], last_year=2020)


def first(work):
    return work.measure()[0][0]


def relabel(work, name, **cells):
    work.put(edited(scan, cells) for scan in work.labelled if scan.name == name)


def test_a_second_click_on_a_removed_peak_takes_no_other():
    work = opened("T01*")
    peaks = first(work).rings.peaks_mm
    work.correct(first(work), "remove", peaks[4] + 0.1)
    with pytest.raises(KronsepError, match="removed already"):
        work.correct(first(work), "remove", peaks[4] + 0.1)
    work.correct(first(work), "remove", peaks[5])
    np.testing.assert_allclose(first(work).rings.peaks_mm, np.delete(peaks, [4, 5]))


def test_a_correction_is_not_made_twice_unless_it_is_an_absent_ring():
    work = opened("T01*")
    work.correct(first(work), "limit", 9.0)
    with pytest.raises(KronsepError, match="made already"):
        work.correct(first(work), "limit", 9.0)
    for _ in range(2):
        work.correct(first(work), "missing", 9.0)
    assert len(first(work).rings.missing) == 2


def test_corrections_stay_on_their_wood_when_the_profile_is_reversed():
    work = opened("T01*")
    peaks, length = first(work).rings.peaks_mm, (work.scans[0].values.size - 1) * 0.05
    for click in (("remove", peaks[4]), ("limit", peaks[6] + 1), ("start", peaks[0] - 1)):
        work.correct(first(work), *click)
    relabel(work, "T01_breast_N", runs="bark to pith")
    mirrored = first(work).rings
    assert np.abs(length - mirrored.peaks_mm - peaks[4]).min() > 1
    assert np.abs(length - mirrored.limits_mm - peaks[6] - 1).min() < 1e-9
    assert length - mirrored.measure("end_mm")[-1] == pytest.approx(peaks[0] - 1)


def test_a_correction_passes_to_the_other_radius_when_the_pith_moves_past_it():
    sides = (Ray(LEFT, "N"), Ray(direction="S"))
    scan = Scan("both", np.r_[WOOD[:0:-1], WOOD], step=STEP, layout="bark to bark", rays=sides)
    work = WoodWork([with_pith(scan, (WOOD.size - 1) * STEP)])
    work.correct(first(work), "missing", EDGES[1])
    work.correct(first(work), "start", 0.5)
    work.put([with_pith(work.scans[0], work.scans[0].pith_mm - EDGES[2])])
    north, south = work.measure()[0]
    assert ([c.kind for c in north.corrections], len(south.rings.missing)) == (["start"], 1)


def test_bark_to_bark_and_back_keeps_the_direction():
    work = opened("T0*")
    before = work.build()
    for runs in ("bark to bark", "pith to bark"):
        relabel(work, "T01_breast_N", runs=runs)
    assert work.scans[0].rays[0].direction == "N"
    assert work.build().digest == before.digest


def test_a_ray_of_a_disc_returns_with_its_label_offset_and_corrections():
    work = WoodWork(scans_of({"T1.dcm": dicom(disc_image(), spacing=(0.3, 0.3))}))
    relabel(work, "T1", directions="up, right, down, left")
    work.set_pith_offset("T1 up", 4.0)
    work.correct(first(work), "missing", 9.0)
    work.put([with_rays(work.scans[0], [180])])
    assert (len(work.idle_corrections()), first(work).corrections) == (1, ())
    work.put([with_rays(work.scans[0], [0, 180])])
    back = first(work)
    assert (back.name, back.pith_offset_mm, len(back.rings.missing)) == ("T1 up", 4.0, 1)


def test_known_limits_follow_the_step():
    work = opened("T02*")
    content = (CASES / "limits_samples.csv").read_bytes()
    add_known_limits(work, content, "limits.csv")
    for step in (0.05, 0.055):
        relabel(work, "T02_breast_N", step=step)
        assert calibrate(work, [first(work)], "file").fraction == pytest.approx(0.109, abs=5e-4)
        assert not displaced(work, [first(work)])


def test_limits_in_mm_can_be_placed_again_once_a_wrong_step_is_put_right():
    work = opened("T02*")
    true = first(work).rings.limits_mm
    relabel(work, "T02_breast_N", step=0.055)
    add_known_limits(work, csv(limit_mm=true), "T02_breast_N.csv")
    assert not displaced(work, [first(work)])
    relabel(work, "T02_breast_N", step=0.05)
    (series,) = displaced(work, [first(work)])
    work.set_known_limits(series.name, series.ray.known_limits_mm)
    assert not displaced(work, [first(work)])
    assert calibrate(work, [first(work)], "file").fraction == pytest.approx(0.32, abs=1e-3)


def test_widths_that_are_read_again_are_replaced_only_where_they_differ():
    work, one, two = WoodWork(), *(WidthSeries(k, np.arange(1.0, 9), 2000) for k in "AB")
    as_read = read_widths_again(work, {}, [one, two])
    for series in work.measure()[0]:
        work.correct(series, "missing", 3.0)
    history = History(work)
    read_widths_again(work, as_read, [replace(one), replace(two, widths=two.widths / 2)])
    history.observe()
    assert [s.measure("width_mm").sum() for s in work.measure()[0]] == [36, 18]
    assert history.changes[-1].dropped == "1 correction on B"


def test_undated_rings_count_from_one_unless_they_were_saved_counting_back():
    work = opened("T0*")
    work.last_year = None
    data = work.build()
    assert data.within["year"] == tuple(map(str, range(1, data.sizes[0] + 1)))
    work.selection = Selection(years=[-2, -1])
    assert work.build().within["year"] == ("-2", "-1")
    np.testing.assert_array_equal(work.build().values, data.values[:, -3:-1])
    work.last_year = 2020
    assert work.build().within["year"][-1] == "2020"


def test_a_pith_offset_and_what_is_left_out_outlast_new_labels():
    work = WoodWork([simulated.scan for simulated in simulate_scans(4)], last_year=LAST_YEAR)
    work.set_pith_offset("T01_breast N", 25.0)
    work.leave_out(["T02"])
    work.selection.skipped_directions = ["S"]
    work.put([edited(s, {"directions": "up, down", "tree": f"x{s.tree}"}) for s in work.scans])
    assert first(work).ages[0] == 8
    assert (work.build().units, list(work.build().within)) == (
        ("xT01", "xT03", "xT04"),
        ["year", "height"],
    )


def test_a_later_scan_gets_the_equation_that_all_of_its_kind_have():
    work, (one, two, three) = WoodWork(last_year=2020), opened("C0*").scans[:3]
    work.add([one])
    work.set_equation(work.scans, Equation(1000, 1))
    assert work.add([two])[0].equation == Equation(1000, 1)
    work.set_equation(work.scans[:1], Equation(990, 1))
    assert work.add([three])[0].equation == Equation()
    work.selection.years = [2018, 2019]
    assert "CT numbers of C01_breast_N were converted" in work.build().notes[0]


@pytest.mark.parametrize("is_reversed", [False, True])
def test_a_new_path_replaces_its_scan_and_takes_the_corrections_along(is_reversed):
    work = opened("C0*")
    work.correct(work.measure()[0][1], "limit", 10.0)
    scan = work.scans[1]
    (row, _), (_, last) = scan.picture.path
    path = ((row + 1, 8.0), (row - 1, last))
    measure_along(work, scan, replace(scan.picture, path=path[::-1] if is_reversed else path))
    expected = last * scan.step_mm - 10 if is_reversed else 10 - 8 * scan.step_mm
    assert np.abs(work.measure()[0][1].rings.limits_mm - expected).min() < scan.step_mm
    if not is_reversed:
        assert work.build().values.shape == (4, 12)


def test_a_path_that_misses_a_correction_says_so_and_is_undone():
    work = opened("C02*")
    work.correct(first(work), "limit", 5.0)
    history, scan, before = History(work), work.scans[0], first(work).rings.table
    (row, _), (_, last) = scan.picture.path
    measure_along(work, scan, replace(scan.picture, path=((row, last / 2), (row, last))))
    history.observe()
    assert history.changes[-1].dropped == "1 correction on C02_breast_N"
    history.undo()
    assert first(work).rings.table.equals(before)


def test_reading_an_image_with_fewer_rows_keeps_the_direction_and_the_corrections():
    files, work = {"C02.dcm": (CASES / "C02_breast_N.dcm").read_bytes()}, WoodWork()
    as_read = read_again(work, {}, scans_of(files))
    relabel(work, "C02", runs="bark to pith", directions="W")
    work.correct(first(work), "limit", 10.0)
    read_again(work, as_read, scans_of(files, images=ImageOptions(rows=3)))
    assert (work.scans[0].picture.width, first(work).ray) == (3, Ray(LEFT, "W"))
    assert 10.0 in first(work).rings.limits_mm.round(6)


def test_a_direction_that_one_tree_has_is_dropped_rather_than_the_years():
    work = opened("C0*")
    twin = along_path(work.scans[1], work.scans[1].picture.path, 5)
    work.add([edited(twin, {"directions": "2"})], twins=True)
    assert too_thin(work.build()) == {"direction": ["2"]}


def test_another_measure_lies_on_the_grid_of_the_response():
    work = opened("T0*")
    work.correct(first(work), "missing", 12.0)
    work.selection.keep_gaps, work.selection.years = False, list(range(2012, 2020))
    density, width = work.build(), work.build_measure("width_mm")
    assert (width.units, width.within) == (density.units, density.within)
    assert width.units[0] == "T02"
    assert width.values[0].tolist() == work.measure()[0][1].measure("width_mm")[-9:-1].tolist()


def test_the_index_that_is_sent_on_is_that_of_the_chronology():
    work = opened("T0*")
    work.selection.response = "chronology_index"
    work.chronology.measure, work.chronology.detrend = "max_density", "mean"
    data, density = work.build(), first(work).measure("max_density")
    assert data.value_name == "maximum-density index"
    np.testing.assert_allclose(data.values[0], density / density.mean())


@pytest.mark.parametrize(
    ("cell", "message"), [("", "“dbh” is empty for T02"), ("ca. 30", "“dbh” of T02 is “ca. 30”")]
)
def test_a_covariate_that_a_tree_lacks_is_named(cell, message):
    work = opened("T0*")
    work.put(edited(s, {"dbh": cell if s.tree == "T02" else "25"}) for s in work.scans)
    work.selection.covariates = ["dbh"]
    with pytest.raises(KronsepError, match=message):
        work.build()


# The property: one work gets only edits, and its twin also gets what should change nothing.
AS_READ = [
    Scan("A", as_ct(WOOD), "CT number", STEP, rays=(Ray(direction="N"),), tree="A"),
    Scan(
        "B",
        as_ct(np.r_[WOOD[:0:-1], WOOD]),
        "CT number",
        STEP,
        layout="bark to bark",
        pith=(0.0, WOOD.size - 1.0),
        rays=(Ray(LEFT, "N"), Ray(direction="S")),
        tree="B",
    ),
]
CLICKS = ("add", "remove", "limit", "missing", "crack", "start", "end")
EDITS = (*CLICKS, "offset", "known limits", "checked", "equation", "year")
HARMLESS = ("relabel", "step", "layout", "unit", "read again", "reload", "remove and undo")
SHARES = st.floats(0.1, 0.9)
ACTIONS = st.tuples(st.sampled_from(EDITS + HARMLESS), st.integers(0, 2), SHARES)


def edit(work, action, k, share):
    series = work.measure()[0][k]
    # Whole samples and a quarter, so that rounding cannot depend on the step.
    at = (round(share * series.radius.density.size) + 0.25) * series.radius.step_mm
    if action in CLICKS:
        with suppress(KronsepError):
            to = at + 3 * series.radius.step_mm if action == "crack" else None
            work.correct(series, action, at, to)
    elif action == "offset":
        work.set_pith_offset(series.name, 20 * share)
    elif action == "known limits":
        work.set_known_limits(series.name, [at, at / 2])
    elif action == "checked":
        work.mark_checked(series, at)
    elif action == "equation":
        work.set_equation([series.scan], Equation(1000 + 100 * share, 1.0))
    else:
        work.set_last_year(series, 1990 + k)


def disturb(work, as_read, action, k, share):
    """Do something that loses nothing, and return the work and its scans as they were read."""
    scan = work.measure()[0][k].scan
    if action == "relabel":
        directions = ", ".join(f"{share:.2f}{ray.angle}" for ray in scan.rays)
        relabel(work, scan.name, directions=directions, tree=f"tree {share}", height="crown")
    elif action == "step":
        relabel(work, scan.name, step=STEP * (1 + share / 100))
    elif action in ("layout", "unit"):
        ways = [
            way for way in ("pith to bark", "bark to pith", "bark to bark") if way != scan.layout
        ]
        other = with_layout(scan, ways[share > 0.5])
        work.put([other if action == "layout" else replace(scan, unit="grey value")])
        work.measure()
        relabel(work, scan.name, runs=scan.layout, values=scan.unit)
    elif action == "read again":
        scans = [replace(s, name=f"{s.name}_density", values=s.values.copy()) for s in AS_READ]
        as_read = read_again(work, as_read, scans, other_wood=True)
    elif action == "reload":
        work = load_project(save_project(Project(wood=work))).wood
        as_read = {s.name: replace(as_read[s.name], values=s.values) for s in work.scans}
    else:
        history = History(work)
        work.remove([scan.name])
        history.observe()
        history.undo()
    return work, as_read


@settings(max_examples=40)
@given(st.lists(ACTIONS, min_size=4, max_size=14))
def test_no_sequence_of_edits_labels_readings_and_reloads_loses_anything(actions):
    plain, busy, steps = WoodWork(list(AS_READ)), WoodWork(), {}
    as_read = read_again(busy, {}, AS_READ)
    for action, k, share in actions:
        if action in EDITS:
            edit(plain, action, k, share)
            edit(busy, action, k, share)
            continue
        busy, as_read = disturb(busy, as_read, action, k, share)
        if action == "step":
            steps["AB"[k > 0]] = STEP * (1 + share / 100)
    assert [scan.step for scan in busy.scans] == [steps.get(name, STEP) for name in "AB"]
    assert_same_edits(plain, busy)


def disturb_image(work, action, k, share):
    """Change how an image is measured, look at its rings, and change it back."""
    scan = work.measure()[0][k].scan
    if action == "reload":
        return load_project(save_project(Project(wood=work))).wood
    if scan.layout == "disc":
        pith = (scan.pith[0] + 3 * share, scan.pith[1] - 2)
        work.put([with_rays(scan, [45]) if action == "turn" else replace(scan, pith=pith)])
        work.measure()
        work.put([replace(with_rays(work.scans[0], [0, 90]), pith=scan.pith)])
        return work
    beside = tuple((row + 2 * share, column) for row, column in scan.picture.path)
    path = scan.picture.path[::-1] if action == "turn" else beside
    measure_along(work, scan, replace(scan.picture, path=path, width=5))
    work.measure()
    measure_along(work, work.scans[1], scan.picture)
    return work


@pytest.fixture(scope="module")
def images():
    (disc,) = scans_of({"T1.dcm": dicom(disc_image(), spacing=(0.3, 0.3))})
    (strip,) = opened("C02*").scans
    return with_rays(disc, [0, 90]), along_path(strip, strip.picture.path, 5)


IMAGE_ACTIONS = st.sampled_from((*EDITS, *("turn", "shift") * 3, "reload"))


@settings(max_examples=12)
@given(st.lists(st.tuples(IMAGE_ACTIONS, st.integers(0, 2), SHARES), min_size=6, max_size=12))
def test_no_sequence_of_edits_rays_piths_and_paths_loses_anything(images, actions):
    plain, busy = WoodWork(list(images)), WoodWork(list(images))
    for action, k, share in actions:
        if action in EDITS:
            edit(plain, action, k, share)
            edit(busy, action, k, share)
        else:
            busy = disturb_image(busy, action, k, share)
    assert_same_edits(plain, busy)


def assert_same_edits(plain, busy):
    for one, other in zip(plain.measure()[0], busy.measure()[0], strict=True):
        assert [c.kind for c in other.corrections] == [c.kind for c in one.corrections]
        np.testing.assert_allclose(other.rings.edges, one.rings.edges)
        np.testing.assert_array_equal(other.rings.years, one.rings.years)
        np.testing.assert_allclose(other.measure("mean_density"), one.measure("mean_density"))
        np.testing.assert_allclose(
            known_limits(busy, other, "file"), known_limits(plain, one, "file")
        )
        assert other.ray.pith_offset_mm == one.ray.pith_offset_mm
        for place in plain.checked:
            sample = place.at - one.radius.offset
            assert busy.is_checked(other, other.rings.to_mm(sample)) == plain.is_checked(
                one, one.rings.to_mm(sample)
            )
