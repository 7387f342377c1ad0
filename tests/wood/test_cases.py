"""Simulated files with one trap each, read as the page and the command read them."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kronsep_core as ks
from kronsep_core.cli import main
from kronsep_core.wood.base.density_units import Equation
from kronsep_core.wood.scans.label_table import laid_out
from kronsep_core.wood.scans.scan import with_inverted, with_layout
from kronsep_core.wood.workspace.review import cautions
from kronsep_core.wood.workspace.work import WoodWork
from wood_files import opened, scans_of

CASES = Path(__file__).parent / "cases"
TRUTH = pd.read_csv(CASES / "00_truth.csv")


def files(*names):
    return {name: (CASES / name).read_bytes() for name in names}


def radii(scans, **choices):
    series, problems = WoodWork(list(scans), **{"rule": "steepest", **choices}).measure()
    assert not problems
    return series


def read(*names, **options):
    return radii(scans_of(files(*names), **options))


def said(series):
    return {caution.kind: caution.reason for caution in cautions(series.scan, series.rings)}


def assert_true_widths(series, atol=0.1):
    np.testing.assert_allclose(series.rings.measure("width_mm"), TRUTH["width_mm"], atol=atol)


@pytest.mark.parametrize(
    ("names", "mean"),
    [
        ("00_core.csv", 475),
        ("01_faint_control.csv", 637.5),
        ("01_faint_then_air.csv", 637.5),
        ("01_faint_then_mount.csv", 637.5),
        ("03_inches.csv", 475),
        ("03_lb_ft3.csv", 475),
        ("06_thin_bark.csv", 475),
        *(
            (name, 20 + 475 / 4)
            for name in (
                *("00_strip.tif", "10_strip.png", "10_strip.jpg", "10_strip.nrrd", "10_strip.nii"),
                *("10_strip.nii.gz", "10_strip.raw 10_strip.mhd", "11_tilted_30.tif"),
            )
        ),
    ],
)
def test_the_core_has_its_true_rings_and_nothing_to_check(names, mean):
    (series,) = read(*names.split())
    assert_true_widths(series)
    assert series.rings.measure("mean_density").mean() == pytest.approx(mean, abs=1.5)
    assert said(series) == {}


@pytest.mark.parametrize("name", ["01_faint_then_air.csv", "01_faint_then_mount.csv"])
def test_faint_rings_are_found_with_the_end_left_on(name):
    density = pd.read_csv(CASES / name).iloc[:, 1]
    rings = ks.find_rings(density, 0.02, rule="steepest", trim=False)
    np.testing.assert_allclose(rings.limits_mm, TRUTH["end_mm"][:-1], atol=0.08)
    assert "last ring" in " ".join(rings.notes)


def test_gaps_are_told_and_one_that_hides_a_limit_loses_no_ring():
    (short,), (long,) = read("04_gaps_short.csv"), read("04_gap.csv")
    assert "10 gaps (100 samples): 0.2 mm from 3.8 mm" in said(short)["gaps"]
    assert "1.2 mm from 17.2 mm" in said(long)["gaps"]
    assert_true_widths(long)


@pytest.mark.parametrize(
    ("name", "place"), [("04_crack.csv", "12.4 to 12.7"), ("04_crack_late.csv", "13.0 to 13.3")]
)
def test_a_crack_is_flagged_and_counts_in_neither_width_nor_density(name, place):
    (series,) = read(name)
    assert list(said(series)) == ["crack"]
    alone = ks.find_rings(series.scan.values, 0.02, rule="steepest")
    assert place in said(series)["crack"] == alone.notes[0]
    for rings in (series.rings, alone):
        np.testing.assert_allclose(rings.table["width_mm"], TRUTH["width_mm"], atol=0.06)
        assert rings.table["mean_density"][4] == pytest.approx(474, abs=5)
        assert rings.table["min_density"][4] == pytest.approx(340, abs=5)
    assert not radii([replace(series.scan, skip_cracks=False)])[0].rings.cracks


def test_a_column_named_as_grey_takes_the_users_equation():
    (scan,) = scans_of(files("05_grey.csv"))
    assert scan.unit == "grey value"
    (series,) = radii([replace(scan, equations={"grey value": Equation(-133.33, 0.6667)})])
    assert series.rings.measure("mean_density").mean() == pytest.approx(475, abs=1)


def test_a_step_that_is_not_used_is_told():
    (other,), (same,) = (scans_of(files("00_core.csv"), step_mm=step) for step in (0.05, 0.02))
    assert "0.02 mm, so the step that was given (0.05 mm) was not used" in other.notes[-1]
    assert not same.notes


@pytest.mark.parametrize(("step", "kinds"), [(0.2, ["step"]), (0.002, ["step"]), (0.02, [])])
def test_a_step_that_gives_unlikely_wood_is_questioned(step, kinds):
    (series,) = read("07_no_step.txt", step_mm=step)
    assert list(said(series)) == kinds


@pytest.mark.parametrize("name", ["08_two_cores.tif", "08_two_cores_touching.tif"])
def test_two_cores_on_one_film_are_two_scans(name):
    upper, lower = read(name)
    assert_true_widths(upper)
    assert lower.rings.peaks.size == 14
    assert lower.rings.measure("width_mm").sum() == pytest.approx(41.4, abs=0.1)


def test_dark_latewood_is_named_whichever_way_it_is_read_and_can_be_inverted():
    (scan,) = scans_of(files("09_latewood_dark.tif"))
    assert laid_out(scan).layout == "pith to bark"
    for series in radii([scan]) + radii([with_layout(scan, "bark to pith")]):
        assert "inverted" in said(series)
    (series,) = radii([with_inverted(scan, True)])
    assert_true_widths(series)
    assert said(series) == {}


def test_a_reversed_picture_is_told_both_of_its_possible_faults():
    (scan,) = scans_of(files("00_strip.tif"))
    reason = said(radii([with_layout(scan, "bark to pith")])[0])["direction"]
    assert "reversing" in reason
    assert "inverting" in reason


def test_tilted_rings_keep_their_sharp_latewood():
    (series,) = read("11_tilted_30.tif")
    assert series.rings.measure("max_density").mean() == pytest.approx(217, abs=2)
    assert "tilted by 30°" in " ".join(series.scan.notes)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("10_strip.raw", "10_strip.mhd"),
        ("10_strip.mhd", "10_strip.raw"),
        ("dose_report.dcm", "no image"),
    ],
)
def test_a_file_without_a_picture_names_what_it_lacks(name, cause):
    (problem,) = opened(files(name)).problems
    assert cause in str(problem)


def test_a_dose_report_beside_an_image_is_passed_over_with_a_note():
    result = opened(files("dose_report.dcm", "control.dcm"))
    assert (len(result.scans), result.problems) == (1, [])
    assert "dose_report.dcm" in result.notes[0]


@pytest.mark.parametrize(
    "name",
    [
        *("control.dcm", "padding_one_side.dcm", "padding_corner.dcm", "localizer_in_series.zip"),
        *("lzw_signed_be.tif", "lzw_float_be.tif", "lzw_rgb16.tif", "lzw_f64.tif"),
        *("orient6_lzw.tif", "imagej_channels.tif", "imagej_poly2.tif", "imagej_one_ifd.tif"),
        *("imagej_millimeter.tif", "ome_entity.ome.tif", "modality_lut.dcm", "IM_no_preamble"),
        *("imager_spacing.dcm", "nominal_spacing.dcm"),
    ],
)
def test_the_strip_is_the_same_in_every_form(name):
    (series,) = radii(scans_of(files(name)), rule="fraction")
    assert series.rings.peaks.size == 10
    assert series.rings.measure("width_mm").sum() == pytest.approx(39.9)
    assert series.rings.measure("mean_density").mean() == pytest.approx(476, abs=2.5)
    assert said(series) == {}


@pytest.mark.parametrize(
    "name",
    ["monochrome1.dcm", "white_is_zero.tif", "white_is_zero_lzw.tif", "palette_reversed.tif"],
)
def test_latewood_that_is_bright_on_screen_is_dense(name):
    (series,) = radii(scans_of(files(name)), rule="fraction")
    assert series.rings.limits_mm[0] == pytest.approx(4.68, abs=0.02)
    assert said(series) == {}


@pytest.mark.parametrize(
    ("name", "length"), [("two_acquisitions.zip", 40), ("two_images.ome.tif", 20)]
)
def test_two_samples_in_one_series_or_file_stay_apart(name, length):
    first, second = read(name)
    assert (first.rings.peaks.size, second.rings.peaks.size) == (10, 8)
    assert second.rings.measure("width_mm").sum() == pytest.approx(length, abs=0.11)


def test_the_resolution_of_a_screen_is_no_step_in_any_unit():
    assert scans_of(files("screen_dpi_in_cm.tif"))[0].step is None


def test_labels_come_from_a_name_with_two_suffixes_or_unmarked_utf8():
    scans = scans_of(files("T07_breast_N.ome.tif", "names_utf8_no_flag.zip"))
    assert {scan.tree for scan in scans} == {"T07", "Träd07", "Bøg08"}


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("04_gap.csv", "1.2 mm from 17.2 mm"),
        ("04_crack_late.csv", "13.0 to 13.3"),
        ("09_latewood_dark.tif", "--invert"),
        ("imagej_channels.tif", "channel 1"),
        ("10_strip.mhd", "central rows"),
    ],
)
def test_the_commands_json_carries_what_reading_found(name, words, capsys):
    assert not main(["rings", str(CASES / name), "--json"])
    (radius,) = json.loads(capsys.readouterr().out)["radii"]
    assert words in " ".join(radius["notes"])
