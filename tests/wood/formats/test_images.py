import io
import tracemalloc

import numpy as np
import pydicom
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from kronsep_core.wood.formats.images.averaging import ImageOptions
from kronsep_core.wood.formats.images.dicom import DICOM_TAGS, read_header
from kronsep_core.wood.workspace.simulate import simulate_scans
from kronsep_core.wood.workspace.work import WoodWork
from wood_files import (
    AIR,
    EDGES,
    STEP,
    as_ct,
    dicom,
    disc_image,
    opened,
    profile,
    profile_csv,
    scans_of,
    strip_image,
    tiff,
    zipped,
)

CT = as_ct(profile()).round()
STRIP = strip_image(CT)
GREY = (STRIP + 1000).astype(np.uint16)


def stack(images, name="T1_crown/IM{}", **options):
    return {name.format(i): dicom(image, z=i, **options) for i, image in enumerate(images)}


@pytest.mark.parametrize("upright", [False, True])
def test_a_strip_is_rescaled_and_has_the_step_along_it(upright):
    image, spacing = (STRIP.T, (STEP, 0.3)) if upright else (STRIP, (0.3, STEP))
    (scan,) = scans_of({"T1.dcm": dicom(image, spacing=spacing)})
    np.testing.assert_allclose(scan.values, CT)
    assert (scan.step_mm, scan.unit) == (STEP, "CT number")


@pytest.mark.parametrize("rows", [4, 12, 24])
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_no_air_is_averaged_into_a_thin_strip(rows, turn):
    (scan,) = scans_of({"T1.dcm": dicom(turn(strip_image(CT, rows, 20, 30)))})
    np.testing.assert_allclose(scan.values, CT)
    assert "too thin" in " ".join(scan.notes)


def test_a_stack_gives_the_mean_and_standard_error_of_its_central_rows():
    images = (STRIP + np.random.default_rng(0).normal(0, 15, (12, *STRIP.shape))).round()
    (scan,) = scans_of({"scans.zip": zipped(stack(images))})
    means = images[:, 7:32].mean(axis=1)
    np.testing.assert_allclose(scan.values, means.mean(axis=0))
    np.testing.assert_allclose(scan.error, means.std(axis=0, ddof=1) / np.sqrt(12))
    assert (scan.tree, scan.height) == ("T1", "crown")


def test_slices_are_chosen_by_their_position_and_not_by_their_names():
    files = {
        f"{name}.dcm": dicom(STRIP + 10 * z, z=z) for name, z in zip("abc", (2, 0, 1), strict=True)
    }
    (scan,) = scans_of(files, images=ImageOptions(first_slice=1, last_slice=2))
    np.testing.assert_allclose(scan.values, CT + 5)


def test_slices_beyond_the_sample_are_left_out_with_a_note():
    air = np.full(STRIP.shape, AIR)
    (scan,) = scans_of(stack([air, STRIP, STRIP, STRIP, air]))
    np.testing.assert_allclose(scan.values, CT)
    assert "no wood: 2 slices" in " ".join(scan.notes)


def test_two_series_in_one_folder_stay_apart():
    files = stack([STRIP] * 2, "T1_{}.dcm") | stack([STRIP + 9] * 2, "T2_{}.dcm", series="b")
    scans = scans_of(files)
    assert [(scan.name, scan.values[0]) for scan in scans] == [("T1", CT[0]), ("T2", CT[0] + 9)]


@pytest.mark.parametrize("names", [("AF1001", "AF1003"), ("tree_001", "tree_002"), ("T1", "T2")])
def test_numbered_samples_are_not_taken_for_slices(names):
    scans = scans_of({f"{name}.tif": tiff(GREY) for name in names})
    assert tuple(scan.name for scan in scans) == names


def lzw():
    Image.fromarray(GREY).save(
        buffer := io.BytesIO(), "TIFF", compression="tiff_lzw", dpi=(254, 254)
    )
    return buffer.getvalue()


PAGES = np.array([GREY, GREY, GREY])
CM = {"resolution": (100, 100), "resolutionunit": "CENTIMETER"}
FORMATS = {
    "frames.dcm": lambda: dicom(PAGES.astype(float)),
    "no suffix": lambda: dicom(GREY.astype(float)),
    "rle.dcm": lambda: dicom(GREY.astype(float), compression=pydicom.uid.RLELossless),
    "pages.tif": lambda: tiff(PAGES, compression="zlib", **CM),
    "float.tif": lambda: tiff(GREY.astype(np.float32), **CM),
    "imagej.tif": lambda: tiff(
        PAGES, imagej=True, resolution=(0.01, 0.01), metadata={"unit": "um"}
    ),
    "ome.tif": lambda: tiff(PAGES, ome=True, metadata={"PhysicalSizeX": 100, "PhysicalSizeY": 100}),
    "lzw.tif": lzw,
    "tiffs.zip": lambda: zipped({f"core_{i:04}.tif": tiff(GREY, **CM) for i in range(3)}),
}


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_gives_the_same_strip(name):
    (scan,) = scans_of({name: FORMATS[name]()})
    np.testing.assert_allclose(scan.values, CT + 1000)
    assert scan.step_mm == pytest.approx(STEP)


def test_a_tiff_without_a_scale_waits_for_its_step():
    (scan,) = scans_of({"core.tif": tiff(GREY, resolution=(72, 72), resolutionunit="INCH")})
    assert scan.step is None


def test_no_personal_tag_is_read():
    content = dicom(STRIP, PatientName="Doe^Jane", PatientID="4711", InstitutionName="Clinic")
    assert {element.keyword for element in read_header(content)} <= set(DICOM_TAGS)
    assert "Doe" not in repr(scans_of({"T1.dcm": content}))


def test_a_stack_is_averaged_one_slice_at_a_time():
    image, peaks = strip_image(np.tile(CT, 2), rows=120), []
    for n in (2, 4, 40):
        files = stack([image] * n)
        tracemalloc.start()
        scans_of(files)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 2 * image.nbytes


def test_overlapping_scans_join_into_the_whole_profile():
    whole = simulate_scans(1)[0].scan.values
    noise, files = np.random.default_rng(0), {}
    for part, (start, stop) in enumerate([(1100, None), (500, 1250), (0, 620)], 1):
        image = strip_image(whole[start:stop])
        images = image + noise.normal(0, 15, (3, *image.shape))
        files |= stack(images, f"T1_part{part}/{{}}.dcm", series=str(part))
    (scan,) = scans_of({"scans.zip": zipped(files)})
    assert scan.name == "T1"
    np.testing.assert_allclose(scan.values, whole, atol=9)


def test_scans_of_different_trees_do_not_join():
    profiles = [simulated.scan.values[200:700] for simulated in simulate_scans(4)]
    for a, b in zip(profiles, profiles[::-1], strict=True):
        scans = scans_of({"scan1.csv": profile_csv(a), "scan2.csv": profile_csv(b)})
        assert len(scans) == 2
        assert "No clear overlap" in scans[0].notes[-1]


@pytest.mark.parametrize("name", ["T1.dcm", "scan1.dcm"])
def test_a_disc_has_its_pith_found_and_its_rings_on_every_ray(name):
    (scan,) = scans_of({name: dicom(disc_image(pith=(150, 120)), spacing=(0.3, 0.3))})
    assert scan.pith == pytest.approx((150, 120), abs=0.5)
    series, _ = WoodWork([scan], rule="steepest").measure()
    assert [s.ray.direction for s in series] == ["N", "E", "S", "W"]
    for s in series:
        np.testing.assert_allclose(s.rings.to_mm(s.rings.edges), EDGES, atol=0.45)


def test_a_disc_with_oblong_pixels_keeps_its_distances():
    image = disc_image(pith=(300, 240), shape=(600, 560), pixel_mm=0.15)[::2]
    (scan,) = scans_of({"T1.dcm": dicom(image, spacing=(0.3, 0.15))})
    for s in WoodWork([scan], rule="steepest").measure()[0]:
        np.testing.assert_allclose(s.rings.limits_mm, EDGES[1:-1], atol=0.3)


def test_the_real_disc_has_the_published_pith_and_density(reference):
    (scan,) = scans_of({"disc.dcm": (reference / "wood" / "disc.dcm").read_bytes()})
    assert (scan.layout, scan.unit, round(scan.step_mm, 3)) == ("disc", "CT number", 0.436)
    assert scan.pith == pytest.approx((232, 230), abs=2)
    series, _ = WoodWork([scan]).measure()
    wood = np.concatenate([s.found.wood for s in series])
    assert np.median(wood) == pytest.approx(433, abs=30)
    assert max(s.found.wood[-5:].max() for s in series) < 650, "the dense bark is trimmed"


def in_syntax(syntax):
    file = pydicom.dcmread(io.BytesIO(dicom(GREY.astype(float), slope=1)))
    if syntax == pydicom.uid.JPEG2000Lossless:
        Image.fromarray(file.pixel_array).save(frame := io.BytesIO(), "JPEG2000", no_jp2=True)
        file.PixelData = pydicom.encaps.encapsulate([frame.getvalue()])
    file.file_meta.TransferSyntaxUID = syntax
    file.save_as(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize(
    "syntax", [pydicom.uid.JPEG2000Lossless, pydicom.uid.DeflatedExplicitVRLittleEndian]
)
def test_compressed_dicom_gives_the_same_strip(syntax):
    (scan,) = scans_of({"T1.dcm": in_syntax(syntax)})
    np.testing.assert_allclose(scan.values, CT + 1000)


def in_jpeg_ls():
    file = pydicom.dcmread(io.BytesIO(dicom(STRIP, compression=pydicom.uid.RLELossless)))
    file.file_meta.TransferSyntaxUID = pydicom.uid.JPEGLSLossless
    file.save_as(buffer := io.BytesIO())
    return buffer.getvalue()


BAD = {
    "cut": (lambda: {"bad.dcm": dicom(STRIP)[:-5000]}, "damaged"),
    "cut tiff": (lambda: {"bad.tif": tiff(GREY)[:300]}, "damaged"),
    "text": (lambda: {"bad.dcm": b"no image"}, "damaged"),
    "compression": (lambda: {"bad.dcm": in_jpeg_ls()}, "JPEG-LS"),
    "flat": (lambda: {"bad.dcm": dicom(STRIP * 0)}, "flat"),
    "huge": (lambda: {"bad.dcm": dicom(STRIP, Rows=60_000, Columns=60_000)}, "pixels a slice"),
    "mixed": (lambda: stack([STRIP] * 2, "{}.dcm") | {"bad.dcm": dicom(STRIP[1:], z=5)}, "mixed"),
    "photograph": (lambda: {"bad.png": b"\x89PNG\r\n\x1a\n" + bytes(range(256))}, "damaged"),
}


@pytest.mark.parametrize("case", BAD)
def test_a_bad_image_is_named_and_the_others_are_kept(case):
    files, cause = BAD[case]
    result = opened(files() | {"good.dcm": dicom(STRIP, series="b")})
    assert [scan.name for scan in result.scans] == ["good"]
    (message,) = map(str, result.problems)
    assert "bad." in message
    assert cause in message


SMALL = {"odd.dcm": dicom(STRIP[:20, :90]), "odd.tif": tiff(GREY[:20, :90], **CM)}


@given(st.sampled_from(list(SMALL)), st.integers(0, 900), st.binary(min_size=1, max_size=4))
def test_a_damaged_header_gives_a_scan_or_a_message(name, at, noise):
    result = opened({name: SMALL[name][:at] + noise + SMALL[name][at + len(noise) :]})
    assert result.scans or "odd" in str(result.problems[0])
