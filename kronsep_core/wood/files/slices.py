"""Decode DICOM and TIFF files, one slice at a time."""

from __future__ import annotations

import io
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.io.sources import Source
from kronsep_core.limits import MAX_PIXELS, MAX_UNPACKED_BYTES

# The only DICOM tags that are read. None of them is about a person, a place or a date.
DICOM_TAGS = (
    *("Rows", "Columns", "NumberOfFrames", "SamplesPerPixel", "PlanarConfiguration"),
    *("PhotometricInterpretation", "BitsAllocated", "BitsStored", "PixelRepresentation"),
    *("RescaleSlope", "RescaleIntercept", "PixelSpacing", "ImagerPixelSpacing"),
    *("SeriesInstanceUID", "InstanceNumber", "SliceLocation"),
    *("ImagePositionPatient", "ImageOrientationPatient"),
    *("SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence"),
    *("PixelData", "FloatPixelData"),
)
_TIFF_MARKS = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")
_DEFLATED = b"1.2.840.10008.1.2.1.99"
_PICTURE_MARKS = (b"\x89PNG", b"\xff\xd8\xff")
_MM_PER = {"mm": 1.0, "cm": 10.0, "inch": 25.4, "m": 1000.0, "nm": 1e-6}
_MICRON = re.compile(r"micro.*|[uµμ]m|\\u00b5m")
_SCREEN_DPI = (1, 72, 96)  # what programs write when they know no scale


@dataclass(frozen=True)
class Slice:
    """One image in a file. `spacing` is the pixel's height and width in mm, where known."""

    source: Source
    frame: int
    is_dicom: bool
    shape: tuple[int, int]
    spacing: tuple[float, float] | None
    series: str = ""
    position: float | None = None
    number: int | None = None


def is_image(name: str, content: bytes) -> bool:
    if content.startswith(_PICTURE_MARKS):
        raise KronsepError(f"{name} is a PNG or JPEG picture. Export the scan as DICOM or TIFF.")
    suffixes = (".dcm", ".dicom", ".ima", ".tif", ".tiff")
    marked = content[:4] in _TIFF_MARKS or content[128:132] == b"DICM"
    return marked or name.lower().endswith(suffixes)


def list_slices(source: Source, content: bytes) -> list[Slice]:
    """The slices of a file, without decoding them."""
    is_tiff = content[:4] in _TIFF_MARKS and content[128:132] != b"DICM"
    with _decoding(source.name):
        slices = _tiff_slices(source, content) if is_tiff else _dicom_slices(source, content)
    if not slices or min(min(s.shape) for s in slices) < 1:
        raise KronsepError(f"{source.name} holds no image. Export the scan again.")
    return slices


def decode(slices: Sequence[Slice]) -> Iterator[NDArray[np.float64]]:
    """The rescaled values of slices of one file. Padding outside the field of view is NaN."""
    first = slices[0]
    reader = _dicom_frames if first.is_dicom else _tiff_frames
    frames = reader(first.source, [s.frame for s in slices])
    for expected in slices:
        with _decoding(first.source.name):
            image = next(frames).reshape(expected.shape)
        corners = image[[0, 0, -1, -1], [0, -1, 0, -1]]
        if corners[0] < -1500 and (corners == corners[0]).all():
            image[image == corners[0]] = np.nan
        image[np.abs(image) > 1e30] = np.nan
        yield image


@contextmanager
def _decoding(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    except KronsepError:
        raise
    except Exception as error:  # The decoders raise every kind of error on a damaged file.
        raise KronsepError(
            f"{name} is damaged or cut short, or is no DICOM or TIFF image. Export it again."
        ) from error


def _unsupported(name: str, compression: object) -> KronsepError:
    return KronsepError(
        f"{name} could not be decompressed: its compression ({compression}) is not supported, "
        "or the file is damaged. Export it again without compression."
    )


def _check_size(name: str, frames: int, pixels: int) -> None:
    if pixels > MAX_PIXELS or 2 * frames * max(pixels, 2**13) > MAX_UNPACKED_BYTES:
        raise LimitError(
            f"{name} has over {MAX_PIXELS:,} pixels a slice, or unpacks to over "
            f"{MAX_UNPACKED_BYTES / 2**30:g} GB. Crop it, or export fewer slices."
        )


def _spacing(height: Any, width: Any) -> tuple[float, float] | None:
    sizes = float(height), float(width)
    return sizes if min(sizes) > 0 and max(sizes) < min(20 * min(sizes), math.inf) else None


def _read_dicom(content: bytes) -> Any:
    import pydicom

    dataset = pydicom.dcmread(io.BytesIO(content), force=True, specific_tags=list(DICOM_TAGS))
    if "TransferSyntaxUID" not in dataset.file_meta:
        dataset.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
    return dataset


def _tag(dataset: Any, frame: int, group: str, tag: str) -> Any:
    """A tag of one frame. A multi-frame file keeps it in a functional `group`."""
    groups = [
        *dataset.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1],
        *dataset.get("SharedFunctionalGroupsSequence", []),
    ]
    holders = [*(item for g in groups for item in g.get(group, [])), dataset]
    return next((h.get(tag) for h in holders if h.get(tag) not in (None, "")), None)


def _dicom_slices(source: Source, content: bytes) -> list[Slice]:
    # Such a file is unpacked whole before any tag is read, to up to 1,000 times its size.
    if _DEFLATED in content[:4096] and 1000 * len(content) > MAX_UNPACKED_BYTES:
        raise _unsupported(source.name, "deflate, in a file of over 2 MB")
    dataset = _read_dicom(content)
    shape, n = (int(dataset.Rows), int(dataset.Columns)), int(dataset.get("NumberOfFrames") or 1)
    _check_size(source.name, n, shape[0] * shape[1] * int(dataset.get("SamplesPerPixel") or 1))
    series, number = str(dataset.get("SeriesInstanceUID") or ""), dataset.get("InstanceNumber")
    slices = []
    for frame in range(n):
        spacing = _tag(dataset, frame, "PixelMeasuresSequence", "PixelSpacing")
        spacing = spacing or dataset.get("ImagerPixelSpacing")
        slices.append(
            Slice(
                source,
                frame,
                True,
                shape,
                _spacing(*spacing) if spacing else None,
                series,
                _position(dataset, frame),
                None if number in (None, "") else int(number),
            )
        )
    return slices


def _position(dataset: Any, frame: int) -> float | None:
    """How far the slice lies along the normal to its own plane."""
    corner = _tag(dataset, frame, "PlanePositionSequence", "ImagePositionPatient")
    axes = _tag(dataset, frame, "PlaneOrientationSequence", "ImageOrientationPatient")
    if corner is None:
        location = dataset.get("SliceLocation")
        return None if location in (None, "") else float(location)
    normal = np.cross(*np.array(axes or [1, 0, 0, 0, 1, 0], dtype=float).reshape(2, 3))
    return float(normal @ np.array(corner, dtype=float))


def _dicom_frames(source: Source, frames: list[int]) -> Iterator[NDArray[np.float64]]:
    from pydicom.pixels import pixel_array

    dataset = _read_dicom(source.read())
    syntax = dataset.file_meta.TransferSyntaxUID
    for frame in frames:
        try:
            stored = pixel_array(dataset, index=frame)
        except (RuntimeError, ValueError):
            if syntax.is_transfer_syntax and not syntax.is_compressed:
                raise
            raise _unsupported(source.name, syntax.name) from None
        slope, intercept = (
            _tag(dataset, frame, "PixelValueTransformationSequence", tag)
            for tag in ("RescaleSlope", "RescaleIntercept")
        )
        yield _grey(stored) * float(slope or 1) + float(intercept or 0)


def _grey(pixels: NDArray[Any]) -> NDArray[np.float64]:
    """Grey values, from an image that may have been saved as grey and alpha, or as colour."""
    if pixels.ndim == 2:
        return pixels.astype(float)
    return pixels[..., : 1 if pixels.shape[-1] == 2 else 3].mean(axis=-1, dtype=float)


def _tiff_slices(source: Source, content: bytes) -> list[Slice]:
    import tifffile

    with tifffile.TiffFile(io.BytesIO(content)) as tiff:
        pages = [page.aspage() for page in tiff.pages]
        _check_size(source.name, len(pages), max(page.size for page in pages))
        if len(pages) < (tiff.imagej_metadata or {}).get("images", 0):
            raise EOFError
        spacing = _tiff_spacing(tiff)
        return [
            Slice(source, frame, False, (page.imagelength, page.imagewidth), spacing)
            for frame, page in enumerate(pages)
            if not page.is_reduced
        ]


def _tiff_spacing(tiff: Any) -> tuple[float, float] | None:
    """The pixel size from OME's, ImageJ's or the plain TIFF resolution."""

    def mm_per(unit: str) -> float:
        return 0.001 if _MICRON.fullmatch(unit.lower()) else _MM_PER.get(unit.lower(), 0.0)

    ome = dict(re.findall(r'PhysicalSize(\w+)="([^"]+)"', tiff.ome_metadata or ""))
    if "X" in ome:
        scale = mm_per(ome.get("XUnit", "µm"))
        return _spacing(float(ome.get("Y", ome["X"])) * scale, float(ome["X"]) * scale)
    page = tiff.pages.first
    across, down = page.resolution
    unit = (tiff.imagej_metadata or {}).get("unit")
    if unit is None:
        unit = {2: "inch", 3: "cm", 4: "mm", 5: "µm"}.get(page.resolutionunit, "")
        unit = "" if unit == "inch" and round(across) in _SCREEN_DPI else unit
    scale = mm_per(str(unit))
    return _spacing(scale / down, scale / across) if across and down else None


def _tiff_frames(source: Source, frames: list[int]) -> Iterator[NDArray[np.float64]]:
    import tifffile

    content = source.read()
    with tifffile.TiffFile(io.BytesIO(content)) as tiff:
        # ImageJ keeps a straight-line rescale here, and stores signed images through one.
        imagej = tiff.imagej_metadata or {}
        line = (imagej.get("c0", 0), imagej.get("c1", 1)) if imagej.get("cf") == 0 else (0, 1)
        for frame in frames:
            page = tiff.pages[frame].aspage()
            try:
                stored = np.moveaxis(page.asarray(squeeze=False)[:, 0], 0, -1)
                stored = stored.reshape(page.imagelength, page.imagewidth, -1)
            except (ValueError, ImportError, NotImplementedError):
                if page.compression == tifffile.COMPRESSION.NONE:
                    raise
                stored = _with_pillow(content, frame, source.name, page.compression)
            yield _grey(stored) * float(line[1]) + float(line[0])


def _with_pillow(content: bytes, frame: int, name: str, compression: Any) -> NDArray[Any]:
    """Pillow decodes LZW and JPEG, for which tifffile would need a large extra package."""
    from PIL import Image

    try:
        with Image.open(io.BytesIO(content), formats=["TIFF"]) as image:
            image.seek(frame)
            return np.asarray(image)
    except (OSError, ValueError, KeyError):
        raise _unsupported(name, getattr(compression, "name", compression)) from None
