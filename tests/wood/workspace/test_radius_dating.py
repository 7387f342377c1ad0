"""Dating from scan to year, on simulated cores."""

import json
from dataclasses import replace

import numpy as np
import pytest

from kronsep_core.errors import KronsepError
from kronsep_core.report.rings.dating import (
    proposals_table,
    segments_figure,
    segments_table,
    series_figure,
    verdict,
)
from kronsep_core.wood.formats.widths.reading import WidthSeries
from kronsep_core.wood.workspace.chronology import has_calendar_years
from kronsep_core.wood.workspace.radius_dating import (
    accept,
    apply_confident,
    date_radii,
    dating_note,
    summary,
)
from kronsep_core.wood.workspace.simulate import example_work
from kronsep_core.wood.workspace.work import WoodWork
from marked_cores import f1_of, silviscan
from miscounts import in_true_year, pine_work, scored, stand


def dated(work, **options):
    return date_radii(work, work.measure()[0], **options)


def sound(n_trees=4):
    return stand(1, n_trees=n_trees, shared=0.7, faults=0)


def test_a_stand_with_faint_and_false_rings_gets_its_years_only_when_asked():
    work, edges = stand(1)
    assert len(dated(work).fixes) > 10
    assert in_true_year(work, edges).mean() < 0.7
    lines = apply_confident(work)
    assert in_true_year(work, edges).mean() >= 0.95
    assert len(lines) == len(work.corrections) == sum(c.dated for c in work.corrections)
    assert any("faint peak" in line for line in lines)


def test_a_sound_stand_has_a_green_verdict_and_a_lone_radius_has_none():
    work, _ = sound()
    assert (dated(work).problems, apply_confident(work)) == ([], [])
    assert verdict(dated(work))[1] is False
    work.remove([scan.name for scan in work.scans[1:]])
    assert verdict(dated(work))[1] is True
    assert "could not be checked" in dating_note(work, work.measure()[0])


@pytest.mark.parametrize("last_year", [2020, None])
def test_a_lost_peak_is_proposed_again_and_accepting_it_can_be_undone(last_year):
    work, _ = sound()
    work.last_year = last_year
    first = dated(work).series[0]
    peak = first.rings.peaks_mm[-21]
    work.correct(first, "remove", peak)
    (fix,) = dated(work).fixes
    assert (fix.radius, fix.kind, fix.at_mm) == (first.name, "add", pytest.approx(peak, abs=0.1))
    assert ("near 2000" if last_year else "near ring 21 from the bark") in fix.sentence
    assert [x.key for x in dated(work, whole=True).fixes] == [fix.key]
    accept(work, fix)
    assert dated(work).fixes == []
    work.undo(work.measure()[0][0])
    assert len(dated(work).fixes) == 1
    work.mark_checked(work.measure()[0][0], fix.at_mm)
    assert (dated(work).fixes, apply_confident(work)) == ([], [])
    assert verdict(dated(work))[1] is True


def test_an_undated_radius_is_dated_but_a_given_year_is_only_questioned():
    work, _ = sound()
    for k, year in ((0, None), (2, 2009), *((k, 2020) for k in (1, 3, 4, 5, 6, 7))):
        (ray,) = work.scans[k].rays
        work.put([replace(work.scans[k], rays=(replace(ray, last_year=year),))])
    work.last_year = None
    assert {name: p.last_year for name, p in dated(work).placements.items()} == {
        "T01A": 2020,
        "T02A": 2020,
    }
    json.dumps(summary(dated(work)), allow_nan=False)
    assert len(apply_confident(work)) == 1
    assert [s.rings.last_year for s in work.measure()[0][:3]] == [2020, 2020, 2009]
    assert "T02A were not confirmed" in dating_note(work, work.measure()[0])


def test_measured_widths_are_mended_against_a_reference():
    true = {name: np.diff(own) for name, own in sound(6)[1].items()}
    own = true.pop("T01A")
    wrong = np.concatenate([own[:20], own[20] * np.array([0.6, 0.4]), own[21:-16], own[-15:]])
    wrong[-15] += own[-16]
    work = WoodWork(reference=[WidthSeries(name, w, 2020) for name, w in true.items()])
    work.add_widths([WidthSeries("beam", wrong, 2020)])
    assert [fix.kind for fix in dated(work).fixes] == ["add", "remove"]
    apply_confident(work)
    widths = work.measure()[0][0].measure("width_mm")
    assert widths[:-16] == pytest.approx(own[:-16])
    assert widths.sum() == pytest.approx(own.sum())
    assert "reference chronology (11 series)" in dating_note(work, work.measure()[0])


def test_radii_from_one_pith_must_have_as_many_rings():
    work = example_work()
    work.remove([scan.name for scan in work.scans[2:]])
    assert dated(work).problems == []
    first = work.measure()[0][0]
    work.correct(first, "start", first.rings.limits_mm[1] + 0.3)
    (problem,) = dated(work).problems
    assert problem.radius == first.name
    assert "2 rings fewer" in problem.reason


def test_short_real_cores_get_a_complete_list_and_no_harm_from_confident_proposals(reference):
    cores = silviscan(reference / "wood")
    work = pine_work(cores)
    counts, (listed, rings, caught, errors) = scored(work, cores)
    assert listed <= 0.25 * rings
    assert caught >= 0.85 * errors
    apply_confident(work)
    assert f1_of(scored(work, cores)[0]) >= f1_of(counts)


def test_undated_rings_are_numbered_from_the_bark():
    work, _ = sound()
    work.last_year = None
    first = dated(work).series[0]
    work.correct(first, "remove", first.rings.peaks_mm[-21])
    dating = dated(work)
    assert proposals_table(dating)["ring from the bark"].tolist() == [21]
    assert segments_table(dating)["outer ring from the bark"].min() > 0
    assert series_figure(dating, 0).data[-1]["x"].min() == 1
    assert "-" not in segments_figure(dating, [first.name]).data[0]["hovertext"][0].split(":")[0]
    assert "near ring 21 from the bark" in accept(work, dating.fixes[0])


def test_a_floating_chronology_gets_calendar_years_from_a_later_reference():
    true = [np.diff(own) for own in sound()[1].values()]
    work = WoodWork()
    work.add_widths(WidthSeries(f"T{k}", true[2 * k][: -1 - 3 * k]) for k in range(3))
    with pytest.raises(KronsepError, match="end in different"):
        work.build()
    apply_confident(work)
    assert (work.build().within["year"][0], has_calendar_years(work)) == ("1", False)
    work.add_reference([WidthSeries("master", true[6], 2020)])
    apply_confident(work)
    assert [s.rings.last_year for s in work.measure()[0]] == [2019, 2016, 2013]
    assert has_calendar_years(work)
