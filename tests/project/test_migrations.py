"""Files of earlier releases open with the rings, years and values that those gave them."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from kronsep_core.errors import KronsepError
from kronsep_core.project.file import load_project, project_parts, save_project
from kronsep_core.wood.base.density_units import Equation
from kronsep_core.wood.scans.scan import with_layout
from kronsep_core.wood.workspace import corrections, measuring
from kronsep_core.wood.workspace.calibration import known_limits

FIXTURES = Path(__file__).parent / "fixtures"
BUILT = json.loads((FIXTURES / "format-1" / "built.json").read_text())


def opened(name):
    return load_project(next(FIXTURES.rglob(f"{name}.kronsep")).read_bytes())


def assert_as_built(project, expected):
    data = project.work.build()
    assert list(data.units) == expected["units"]
    for factors in ("within", "between"):
        found = [(name, list(levels)) for name, levels in getattr(data, factors).items()]
        assert found == list(expected[factors].items())
    assert data.groups.tolist() == expected["groups"]
    np.testing.assert_allclose(data.values, expected["values"], rtol=1e-12)
    series = project.wood.measure()[0] if project.wood else []
    assert [s.name for s in series] == list(expected["rings"])
    for s in series:
        rows = np.array(expected["rings"][s.name], dtype=float)
        table = s.rings.table.iloc[:, : rows.shape[1]].to_numpy(float, na_value=np.nan)
        np.testing.assert_allclose(table, rows, rtol=0, atol=1e-5)


@pytest.fixture
def other_detector(monkeypatch):
    """A later release, which trims, detects and places limits quite differently."""
    cut, place = measuring.cut_radius, corrections.place_limits
    monkeypatch.setattr(measuring, "cut_radius", lambda *a: replace(cut(*a), span=(5, 40)))
    monkeypatch.setattr(corrections, "detect_peaks", lambda *a, **k: np.array([3, 20]))
    monkeypatch.setattr(corrections, "place_limits", lambda *a, **k: place(*a, **k) - 0.2)


@pytest.mark.parametrize("name", BUILT)
def test_format_1_builds_what_its_release_did_and_still_does_once_saved(name, other_detector):
    assert_as_built(project := opened(name), BUILT[name])
    assert_as_built(load_project(save_project(project)), BUILT[name])


def test_format_2_opens_with_the_rings_that_it_holds(other_detector):
    project = opened("format-2")
    assert_as_built(project, json.loads((FIXTURES / "format-2.json").read_text()))
    assert [s.name for s in project.wood.reference] == ["simulated site"]
    assert project.table.build().values.tolist() == BUILT["table"]["values"]


def test_format_3_opens_with_the_rings_that_it_holds(other_detector):
    project = opened("format-3")
    expected = json.loads((FIXTURES / "format-3.json").read_text())
    assert_as_built(project, expected)
    assert {k: list(v) for k, v in project.wood.build().blocks.items()} == expected["blocks"]
    assert ([s.name for s in project.wood.versions], project.wood.chronology.wavelength) == (
        ["standard", "residual"],
        8,
    )
    assert [len(project.questions.asked), len(project.questions.driver_files)] == expected["asked"]


@pytest.mark.parametrize("is_saved_again", [False, True])
def test_every_edit_of_format_2_has_the_effect_that_it_had(is_saved_again):
    project, expected = opened("edits"), json.loads((FIXTURES / "format-2/edits.json").read_text())
    work = (load_project(save_project(project)) if is_saved_again else project).wood
    series = work.measure()[0]
    assert [s.name for s in series] == list(expected)
    for s in series:
        was = expected[s.name]
        for column, values in was["columns"].items():
            np.testing.assert_allclose(s.columns[column], np.array(values, float), atol=1e-5)
        assert [c.kind for c in s.corrections] == was["corrections"]
        np.testing.assert_allclose(known_limits(work, s, "file"), was["known_limits"], atol=1e-5)
        assert all(work.is_checked(s, *place) for place in was["checked"])
        assert not work.is_checked(s, 1.0)
    assert work.pieces["CT number"] == [(-700, 300), (-500, 500)]


def test_a_correction_that_was_idle_in_format_2_returns_with_its_direction():
    work = opened("edits").wood
    assert [c.scan for c in work.idle_corrections()] == ["flipped"]
    work.put([with_layout(work.radius("flipped")[0], "pith to bark")])
    assert work.series(*work.radius("flipped")).rings.missing


@pytest.mark.parametrize(
    "damage", [{"wood": (0, 10**6)}, {"missing": (99,)}, {"peaks": np.array([9, 3])}]
)
def test_saved_rings_that_do_not_fit_their_scan_are_refused(damage):
    work = opened("clean").wood
    saved = work.rings_to_save()[0]
    with pytest.raises(KronsepError, match="damaged"):
        work.restore([replace(saved, rings=replace(saved.rings, **damage))])


def test_the_noisy_fixture_has_every_kind_of_correction():
    kinds = {c.kind for c in opened("noisy").wood.corrections}
    assert kinds == {"add", "remove", "limit", "missing", "crack", "start", "end"}


def test_years_labels_and_the_equation_move_no_saved_ring(other_detector):
    work = opened("disc").wood
    before = work.measure()[0]
    work.last_year = 1999
    work.set_equation(work.scans, Equation(2020, 2.02))
    work.put([replace(work.scans[0], tree="Z")])
    for old, new in zip(before, work.measure()[0], strict=True):
        np.testing.assert_array_equal(new.rings.edges, old.rings.edges)
        np.testing.assert_allclose(new.measure("mean_density"), 2 * old.measure("mean_density"))
        assert new.rings.years[-1] == 1999


def test_another_rule_keeps_the_saved_peaks(other_detector):
    work = opened("noisy").wood
    before = work.measure()[0]
    work.rule = "fraction"
    for old, new in zip(before, work.measure()[0], strict=True):
        np.testing.assert_array_equal(new.rings.peaks, old.rings.peaks)


@pytest.mark.parametrize("click", [("remove", 30.0), ("crack", 29.0, 29.4), ("end", 30.0)])
def test_a_correction_moves_only_the_saved_rings_beside_it(click, other_detector):
    work = opened("noisy").wood
    before = work.measure()[0][4]
    work.correct(before, *click)
    after = work.measure()[0][4]
    inner = before.rings.limits_mm[before.rings.limits_mm < 24]
    np.testing.assert_array_equal(after.rings.limits_mm[: inner.size], inner)
    assert after.fingerprint != before.fingerprint
    work.undo(after)
    assert work.measure()[0][4].fingerprint == before.fingerprint


def test_a_saved_limit_that_was_moved_by_hand_can_be_taken_back():
    work = opened("noisy").wood
    assert 30.0 in work.measure()[0][0].rings.limits_mm.round(6)
    work.undo(work.measure()[0][0])
    assert 30.0 not in work.measure()[0][0].rings.limits_mm.round(6)


@pytest.mark.parametrize(
    "change",
    [
        lambda work: work.detect_again(work.scans),
        lambda work: setattr(work, "smoothing_mm", 0.3),
        lambda work: work.put([replace(work.scans[0], step=0.2)]),
    ],
)
def test_detection_runs_again_when_asked_for_or_needed(change, other_detector):
    work = opened("clean").wood
    digest = work.digest()
    change(work)
    assert work.measure()[0][0].rings.peaks.size == 2
    assert work.digest() != digest


def test_saving_detects_nothing_and_reuses_the_parts_that_did_not_change(monkeypatch):
    project = opened("disc")
    project.wood.detect_again(project.wood.scans)
    series = project.wood.measure()[0]
    monkeypatch.delattr(corrections, "detect_peaks")
    before = project_parts(project)
    project.wood.correct(series[0], "remove", 9.0)
    changed = [name for name, part in project_parts(project).items() if part is not before[name]]
    assert len(changed) <= 4
