"""What each image format can say about its pixels, on files made by the format's own library."""

import gzip
import io
import zlib

import imagecodecs
import nibabel
import nrrd
import numpy as np
import pydicom
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from kronsep_core.errors import LimitError
from kronsep_core.io.grid import ReadOptions
from kronsep_core.wood.formats import opening
from kronsep_core.wood.formats.images.averaging import ImageOptions
from kronsep_core.wood.formats.images.volumes import companions
from wood_files import STEP, as_ct, csv, dicom, opened, profile, profile_csv, scans_of, tiff

WOOD = profile().round()
GREY = np.tile(WOOD, (12, 1)).astype(np.uint16)
SIGNED = np.tile(as_ct(WOOD).round(), (12, 1)).astype(np.int16)
CM = {"resolution": (100, 100), "resolutionunit": "CENTIMETER"}


def edited(content, *dropped, **tags):
    file = pydicom.dcmread(io.BytesIO(content))
    for tag in dropped:
        delattr(file, tag)
    file.update(tags)
    file.save_as(buffer := io.BytesIO())
    return buffer.getvalue()


def compressed(syntax, encode, pixels, bits):
    file = pydicom.dcmread(io.BytesIO(dicom(GREY * 1.0, RescaleSlope=1, RescaleIntercept=0)))
    file.PixelRepresentation, file.BitsStored = int(pixels.dtype.kind == "i"), bits
    file.PixelData = pydicom.encaps.encapsulate([encode(pixels.view(np.uint16) & (2**bits - 1))])
    file.file_meta.TransferSyntaxUID = syntax
    file.save_as(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize(("pixels", "bits"), [(GREY, 16), (SIGNED, 16), (SIGNED, 12)])
@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (pydicom.uid.JPEGLSLossless, imagecodecs.jpegls_encode),
        (pydicom.uid.JPEGLossless, imagecodecs.ljpeg_encode),
        (
            pydicom.uid.JPEGLosslessSV1,
            lambda x: imagecodecs.jpeg8_encode(x, lossless=True, bitspersample=16),
        ),
    ],
)
def test_the_lossless_jpegs_of_hospital_scanners_are_exact(syntax, encode, pixels, bits):
    (scan,) = scans_of({"T1.dcm": compressed(syntax, encode, pixels, bits)})
    np.testing.assert_allclose(scan.values, pixels[0])


@pytest.mark.parametrize(
    "name", ["MR_small_jpeg_ls_lossless.dcm", "MR_small_bigendian.dcm", "MR_small_RLE.dcm"]
)
def test_pydicoms_own_samples_equal_their_uncompressed_twin(name):
    def pixels(name):
        path = pydicom.data.get_testdata_file(name, download=False)
        with open(path, "rb") as file:
            return scans_of({name: file.read()}, images=ImageOptions("disc"))[0].values

    np.testing.assert_array_equal(pixels(name), pixels("MR_small.dcm"))


def test_padding_is_a_range_of_stored_values():
    image = np.hstack([SIGNED, np.tile([-1100, -1099, -1098], (12, 9))])
    content = edited(dicom(image * 1.0, slope=1))
    file = pydicom.dcmread(io.BytesIO(content))
    file.add_new("PixelPaddingValue", "US", 2)
    file.add_new("PixelPaddingRangeLimit", "US", 0)
    file.save_as(buffer := io.BytesIO())
    (scan,) = scans_of({"T1.dcm": buffer.getvalue()})
    np.testing.assert_allclose(scan.values, [*SIGNED[0], *[np.nan] * 27])


def test_a_detectors_pixel_size_is_doubted_unless_magnified_or_overruled():
    bare = edited(dicom(SIGNED * 1.0), "PixelSpacing", ImagerPixelSpacing=[0.2, 0.2])
    placed = edited(bare, DistanceSourceToDetector=900, DistanceSourceToPatient=450)
    found = [
        scans_of({"T1.dcm": content}, step_mm=step)[0]
        for content, step in ((bare, None), (bare, STEP), (placed, None))
    ]
    assert [(s.step, bool(s.step_doubt)) for s in found] == [
        (0.2, True),
        (0.1, False),
        (0.1, False),
    ]


def series(images, positions, **tags):
    return {
        f"IM{i}": dicom(image * 1.0, z=z, InstanceNumber=i, **{k: v[i] for k, v in tags.items()})
        for i, (image, z) in enumerate(zip(images, positions, strict=True))
    }


def test_acquisitions_that_follow_each_other_are_one_sample():
    (scan,) = scans_of(series([SIGNED] * 4, range(4), AcquisitionNumber=[1, 1, 2, 2]))
    assert not scan.warnings


def test_a_view_from_another_side_is_left_out_without_its_type():
    axes = [[1, 0, 0, 0, 1, 0]] * 2 + [[1, 0, 0, 0, 0, -1]]
    files = series([SIGNED, SIGNED, SIGNED[:9] + 500], range(3), ImageOrientationPatient=axes)
    np.testing.assert_allclose(scans_of(files)[0].values, SIGNED[0])


def test_unmarked_samples_in_one_stack_are_warned_of():
    images = [SIGNED, SIGNED, np.roll(SIGNED, 14, axis=1), np.roll(SIGNED, 14, axis=1)]
    (repeated,), (unlike,) = (
        scans_of(series(images, [0, 1, 0, 1])),
        scans_of(series(images, range(4))),
    )
    assert "same position" in " ".join(repeated.warnings)
    assert "2 of its 4 slices" in " ".join(unlike.warnings)


@pytest.mark.parametrize("kind", ["ome", "imagej", "shaped"])
def test_another_channel_can_be_chosen(kind):
    stack = np.array([[GREY, GREY + 7]] * 3)
    content = tiff(stack, **{kind: True}, metadata={"axes": "ZCYX"})
    (scan,) = scans_of({"T1.tif": content}, images=ImageOptions(channel=2))
    np.testing.assert_allclose(scan.values, WOOD + 7)
    assert "2 channels" in str(opened({"T1.tif": content}, images=ImageOptions(channel=3)).problems)


@pytest.mark.parametrize("compression", [None, "lzw", "zstd", "packbits"])
def test_a_tiffs_orientation_gives_one_result_for_every_compression(compression):
    content = tiff(GREY, compression=compression, extratags=[(274, "H", 1, 2)], **CM)
    (scan,) = scans_of({"T1.tif": content})
    np.testing.assert_allclose(scan.values, WOOD)
    assert "mirroring" in " ".join(scan.notes)


def test_a_palette_of_false_colours_is_not_taken_for_density():
    colours = np.zeros((3, 256), np.uint16)
    colours[0], colours[2] = np.arange(256) * 257, np.arange(256)[::-1] * 257
    tifffile.imwrite(buffer := io.BytesIO(), (GREY // 4).astype(np.uint8), colormap=colours)
    np.testing.assert_allclose(scans_of({"T1.tif": buffer.getvalue()})[0].values, WOOD // 4)


def test_a_picture_reduced_to_a_palette_of_browns_is_looked_up():
    browns = np.dstack([GREY // 3, GREY // 4, GREY // 5]).astype(np.uint8)
    Image.fromarray(browns).quantize(256).save(buffer := io.BytesIO(), "TIFF")
    (scan,) = scans_of({"T1.tif": buffer.getvalue()})
    np.testing.assert_allclose(scan.values, browns[0].mean(axis=1), atol=1)


def test_a_stack_with_one_directory_has_all_its_slices():
    content = tiff(np.array([GREY, GREY + 3, GREY + 6]), truncate=True, byteorder=">")
    np.testing.assert_allclose(scans_of({"T1.tif": content})[0].values, WOOD + 3)


def photo(pixels, kind="PNG", **options):
    Image.fromarray(pixels).save(buffer := io.BytesIO(), kind, **options)
    return buffer.getvalue()


def test_a_png_keeps_sixteen_bits_of_colour():
    content = imagecodecs.png_encode(np.dstack([GREY] * 3))
    np.testing.assert_allclose(scans_of({"T1.png": content})[0].values, WOOD)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_photo_is_turned_as_viewers_turn_it(orientation):
    from PIL import ImageOps

    (exif := Image.Exif())[0x0112] = orientation
    content = photo(GREY + np.arange(12, dtype=np.uint16)[:, None], exif=exif)
    shown = np.asarray(ImageOps.exif_transpose(Image.open(io.BytesIO(content))))
    np.testing.assert_allclose(scans_of({"T1.png": content})[0].picture.pixels, shown)


@pytest.mark.parametrize(
    ("dpi", "step", "doubts"), [(96, None, 0), (300, 0.0847, 1), (1200, 0.0212, 0)]
)
def test_dots_an_inch_are_believed_unless_programs_write_them_by_default(dpi, step, doubts):
    (scan,) = scans_of({"T1.png": photo(GREY, dpi=(dpi, dpi))})
    assert (scan.step and round(scan.step, 4), bool(scan.step_doubt)) == (step, doubts)


VOLUME = np.array([SIGNED - 1, SIGNED, SIGNED + 1])


def as_nrrd(volume=VOLUME, **header):
    nrrd.write(buffer := io.BytesIO(), volume, header, index_order="C")
    return buffer.getvalue()


def as_nifti(kind, volume=VOLUME):
    image = kind(volume.T * 1.0, np.diag([100, 100, 100, 1]), dtype=np.int16)
    image.header.set_xyzt_units("micron")
    return image.to_bytes()


def as_metaimage(data, sizes="330 12 3", more=""):
    return (
        f"NDims = 3\r\nDimSize = {sizes}\r\nElementSpacing = 0.1 0.1 1\r\n{more}"
        "ElementType = MET_SHORT\r\nElementDataFile = LOCAL\r\n"
    ).encode() + data


SPACE = {"space dimension": 3, "space directions": np.diag([100.0, -100, 500])}
VOLUMES = {
    "gzip.nrrd": lambda: as_nrrd(**SPACE, **{"space units": ["um"] * 3}),
    "bzip2.nrrd": lambda: as_nrrd(VOLUME.astype(">f4"), spacings=[STEP] * 3, encoding="bzip2"),
    "text.nrrd": lambda: as_nrrd(spacings=[STEP] * 3, encoding="ascii"),
    "lengthwise.nrrd": lambda: as_nrrd(VOLUME.T.copy(), spacings=[1, STEP, STEP]),
    "one.nii": lambda: as_nifti(nibabel.Nifti1Image),
    "two.nii.gz": lambda: gzip.compress(as_nifti(nibabel.Nifti2Image)),
    "big.mha": lambda: as_metaimage(
        VOLUME.astype(">i2").tobytes(), more="ElementByteOrderMSB = True\n"
    ),
    "packed.mha": lambda: as_metaimage(zlib.compress(VOLUME), more="CompressedData = True\n"),
}


@pytest.mark.parametrize("name", VOLUMES)
def test_each_volume_gives_the_same_strip(name):
    (scan,) = scans_of({name: VOLUMES[name]()})
    np.testing.assert_allclose(scan.values, SIGNED[0], atol=0.02)
    assert (scan.name, scan.step_mm) == (name.partition(".")[0], pytest.approx(STEP))


def test_a_header_reaches_no_file_outside_its_folder(tmp_path):
    (tmp_path / "other.raw").write_bytes(VOLUME.tobytes())
    (header := tmp_path / "inner" / "T1.mhd").parent.mkdir()
    header.write_bytes(as_metaimage(b"").replace(b"LOCAL", b"../other.raw"))
    assert companions(header) == []
    assert "only a header" in str(opened({"T1.mhd": header.read_bytes()}).problems[0])


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("wide.mha", as_metaimage(b"", "9000 9000 1")),
        ("deep.mha", as_metaimage(b"", "2000 2000 2000")),
        ("wide.nrrd", as_nrrd().replace(b"330 12 3", b"9000 9000 3")),
        ("wide.png", photo(np.zeros((7000, 7000), bool))),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_image_past_the_limits_is_refused_by_its_header(name, content):
    (problem,) = opened({name: content}).problems
    assert isinstance(problem, LimitError)


def test_images_beyond_the_budget_give_their_profiles_only(monkeypatch):
    monkeypatch.setattr(opening, "MAX_KEPT_PIXELS", GREY.size)
    first, second = scans_of({"A.tif": tiff(GREY), "B.tif": tiff(GREY)})
    assert first.picture is not None
    assert second.picture is None
    assert "not kept" in second.notes[-1]


SMALL = {
    "odd.png": photo(GREY[:, :90]),
    "odd.jpg": photo((GREY[:, :90] // 4).astype(np.uint8), "JPEG"),
    "odd.nrrd": as_nrrd(VOLUME[:, :, :90].copy(), spacings=[STEP] * 3),
    "odd.nii": as_nifti(nibabel.Nifti1Image, VOLUME[:, :, :90]),
    "odd.mha": as_metaimage(VOLUME[:, :, :90].tobytes(), "90 12 3"),
}


@settings(max_examples=60)
@given(st.sampled_from(list(SMALL)), st.integers(0, 350), st.binary(min_size=1, max_size=4))
def test_a_damaged_header_gives_a_scan_or_a_message(name, at, noise):
    result = opened({name: SMALL[name][:at] + noise + SMALL[name][at + len(noise) :]})
    assert result.scans or "odd" in str(result.problems[0])


@pytest.mark.parametrize(
    ("header", "per_mm"),
    [
        *((name, 1 / 25.4) for name in ("Distance [inches]", "pos_in", 'x (")', "DistanceInch")),
        ("distance in mm", 1),
        ("position (1/100 mm)", 100),
        ("distance (0.001 in)", 1000 / 25.4),
    ],
)
def test_a_distance_is_in_the_unit_that_its_name_gives(header, per_mm):
    content = csv(**{header: (np.arange(WOOD.size) * STEP * per_mm).round(7), "density": WOOD})
    (scan,) = scans_of({"T1.csv": content})
    assert (scan.step_mm, scan.step_doubt) == (pytest.approx(STEP, rel=1e-4), "")


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        *((name, "lb/ft³") for name in ("density_lb_ft3", "Density [pcf]", "lbs/cu ft")),
        *((name, "grey value") for name in ("Gray_Value", "intensity", "greyscale")),
        ("density from grey (kg/m3)", "kg/m³"),
    ],
)
def test_a_density_is_in_the_unit_that_its_name_gives(header, unit):
    values = WOOD / 16 if unit == "lb/ft³" else WOOD
    assert scans_of({"T1.csv": profile_csv(values, name=header)})[0].unit == unit


def test_an_option_that_applies_to_no_file_is_told():
    options = {"images": ImageOptions(rows=9, first_slice=2), "grid": ReadOptions(decimal=".")}
    table, image = {"T1.csv": profile_csv(WOOD)}, {"T2.tif": tiff(np.array([GREY] * 2))}
    assert [note[14:29] for note in opened(table, **options).notes] == [
        "range of slices",
        "number of rows ",
    ]
    assert "decimal mark" in opened(image, **options).notes[0]
    assert opened(table | image, **options).notes == []
