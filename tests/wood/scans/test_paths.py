"""Cores in simulated images: tilted rings, slanted and neighbouring cores, and drawn paths."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from kronsep_core.errors import KronsepError
from kronsep_core.project.file import load_project, save_project
from kronsep_core.project.state import Project
from kronsep_core.wood.formats.images.averaging import ImageOptions
from kronsep_core.wood.scans.path_profile import along_path
from kronsep_core.wood.scans.scan import with_inverted
from kronsep_core.wood.workspace.work import WoodWork
from wood_files import EDGES, STEP, as_ct, dicom, disc_image, opened, scans_of, tiff, wood_at

OTHER = np.cumsum([0, 5.9, 2.8, 5.2, 4.4, 6.1, 3.5, 5.1])
Y, X = np.indices((120, 370)) * STEP
A, B = wood_at(X - 2), wood_at(X - 2, OTHER)


def rows(first, last):
    return (first <= Y) & (last > Y)


def film(density, noise=8, **options):
    image = gaussian_filter(density, 0.7) + np.random.default_rng(0).normal(0, noise, density.shape)
    content = tiff((20 + image / 4).clip(0, 255).astype(np.uint8))
    return scans_of({"film.tif": content}, step_mm=STEP, images=ImageOptions(**options))


def assert_widths(scan, edges=EDGES, atol=0.2):
    (series,), _ = WoodWork([scan], rule="steepest").measure()
    np.testing.assert_allclose(series.rings.measure("width_mm"), np.diff(edges), atol=atol)


def tilted(degrees):
    angle = np.radians(degrees)
    y, x = np.indices((40, round(EDGES[-1] / STEP / np.cos(angle)))) * STEP
    return wood_at((x * np.cos(angle) + (y - 2) * np.sin(angle)).clip(0, EDGES[-1] - 0.01))


@pytest.mark.parametrize(("degrees", "noise"), [(0, 60), (10, 8), (15, 60), (-40, 60), (55, 8)])
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_tilted_rings_are_measured_along_their_normal(degrees, noise, turn):
    (scan,) = film(turn(tilted(degrees)), noise)
    assert_widths(scan, atol=0.25)
    assert ("tilted" in " ".join(scan.notes)) == bool(degrees)


def test_a_tilt_that_is_not_followed_is_warned_of():
    (scan,) = film(tilted(40), tilt=False)
    assert scan.values.size == tilted(40).shape[1]
    assert "two sides" in scan.warnings[0]


def test_a_core_that_misses_the_pith_has_its_curved_rings_followed():
    (scan,) = film(wood_at(np.hypot(X, Y + 3))[:40, :320])
    (series,), _ = WoodWork([scan], rule="steepest").measure()
    np.testing.assert_allclose(
        series.rings.measure("width_mm")[1:-1], np.diff(EDGES)[2:-1], rtol=0.06
    )


@pytest.mark.parametrize("degrees", [4, 35, -15, 75])
def test_a_core_that_lies_aslant_is_followed(degrees):
    sin, cos = np.sin(np.radians(degrees)), np.cos(np.radians(degrees))
    y, x = (np.indices((380, 380)) - 190) * STEP
    (scan,) = film(wood_at(x * cos + y * sin + 16.5) * (np.abs(y * cos - x * sin) < 2))
    assert_widths(scan)


FILMS = {
    "apart": A * rows(1, 5) + B * rows(7, 11),
    "thin and close": A * rows(1, 2.2) + B * rows(2.6, 3.8),
    "touching": A * rows(1, 7) + B * rows(7, 10),
    "touching, without air": (A * rows(0, 6) + B * rows(6, 12))[:, 20:350],
    "on a mount": np.maximum(A * rows(1, 5) + B * rows(7, 11), 180),
}


@pytest.mark.parametrize("case", FILMS)
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_each_core_on_a_film_is_a_scan(case, turn):
    first, second = film(turn(FILMS[case]))
    assert_widths(first)
    assert_widths(second, OTHER)


def test_cores_on_a_bright_ground_are_found_before_they_are_inverted():
    first, second = (with_inverted(scan, True) for scan in film(940 - FILMS["apart"]))
    assert_widths(first)
    assert_widths(second, OTHER)


@pytest.mark.parametrize(
    "image",
    [A[:, 20:350], A * rows(2, 5) + 300 * rows(5, 10), A * rows(2, 6) * (abs(X - 15) > 0.2)],
)
def test_a_wide_mounted_or_broken_core_is_one_scan(image):
    (scan,) = film(image)
    assert_widths(scan, atol=0.45)


def test_a_drawn_path_takes_the_place_of_the_one_found_and_is_saved():
    first, _ = film(FILMS["apart"])
    drawn = along_path(first, ((80, 0), (95, 180), (85, 369)), 11)
    assert_widths(drawn, OTHER)
    assert not any("core 1" in note for note in drawn.notes)
    (loaded,) = load_project(save_project(Project(wood=WoodWork([drawn])))).wood.scans
    assert_widths(along_path(loaded, ((30, 0), (30, 369)), 25))


def test_a_path_over_two_cores_is_warned_of():
    (both,) = film(FILMS["touching"], paths=(((70, 0), (70, 369)),))
    assert "two sides" in both.warnings[0]
    assert not along_path(both, ((30, 0), (30, 369)), 25).warnings


def test_half_a_disc_is_questioned_until_a_path_is_drawn():
    (scan,) = scans_of({"T1.dcm": dicom(disc_image()[:150], spacing=(0.3, 0.3))})
    assert "part of a disc" in " ".join(scan.warnings)
    assert not along_path(scan, ((149, 120), (20, 120)), 5).warnings


def test_a_path_on_a_disc_with_oblong_pixels_has_true_distances():
    image = disc_image(pith=(20, 20), shape=(380, 380), pixel_mm=STEP)[::2]
    options = ImageOptions(rows=5, paths=(((10, 20), (150, 300)),))
    (scan,) = scans_of({"T1.dcm": dicom(image, spacing=(2 * STEP, STEP))}, images=options)
    assert_widths(scan, atol=0.3)


@pytest.mark.parametrize(
    ("path", "cause"),
    [(((5, 5), (5, 900)), "leaves the image"), (((5, 5), (5, 8)), "length"), (((5, 5),), "two")],
)
def test_an_impossible_path_is_refused(path, cause):
    (problem,) = opened({"T1.dcm": dicom(as_ct(A))}, images=ImageOptions(paths=(path,))).problems
    assert cause in str(problem)
    with pytest.raises(KronsepError, match=cause):
        along_path(film(A)[0], path, 5)
