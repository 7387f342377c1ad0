"""Read TIFF images, with what ImageJ and OME say about them."""

from __future__ import annotations

import io
import json
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from kronsep_core.errors import KronsepError
from kronsep_core.io.sources import Source
from kronsep_core.wood.formats.images.slices import (
    INVERTED,
    Frames,
    Slice,
    Spacing,
    check_pixels,
    from_resolution,
    grey,
    mm_per,
    spacing_of,
    unsupported,
)

MARKS = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")

_WHITE_IS_ZERO, _RGB, _PALETTE, _CMYK = 0, 2, 3, 5
_ORIENTATION = 274
_PER_INCH = {2: 1.0, 3: 2.54, 4: 25.4, 5: 25400.0}
# ImageJ's calibration curves, by the number that it saves as "cf".
_CURVES: dict[int, Callable[[NDArray[np.float64], list[float]], Any]] = {
    **dict.fromkeys((0, 1, 2, 3), lambda x, c: np.polyval(c[::-1], x)),
    4: lambda x, c: c[0] * np.exp(c[1] * x),
    5: lambda x, c: c[0] * x ** c[1],
    6: lambda x, c: c[0] * np.log(c[1] * np.maximum(x, 0.5)),
    7: lambda x, c: c[3] + (c[0] - c[3]) / (1 + (x / c[2]) ** c[1]),
}


def _open(content: bytes) -> Any:
    import tifffile

    return tifffile.TiffFile(io.BytesIO(content))


def list_slices(source: Source, content: bytes) -> list[Slice]:
    with _open(content) as tiff:
        pages, imagej = [page.aspage() for page in tiff.pages], tiff.imagej_metadata or {}
        first, shaped = pages[0], _shaped(pages[0].shaped_description)
        stated = math.prod(shaped["shape"]) // first.size if shaped.get("truncated") else 0
        n = max(len(pages), int(imagej.get("images", 0)), stated)
        largest = max(pages, key=lambda page: page.size)
        check_pixels(source.name, n, largest.imagelength * largest.imagewidth)
        check_pixels(source.name, n, 1, largest.nbytes)
        if first.photometric == _CMYK:
            raise KronsepError(f"{source.name} is in CMYK colours. Save it as greys or as RGB.")
        reader = _frames
        if n > len(pages):  # ImageJ gives a large stack one directory, and the pixels in one block.
            if not first.is_final or first.dataoffsets[0] + n * first.nbytes > len(content):
                raise EOFError
            pages, reader = [first] * n, partial(_frames, in_block=True)
        slices = []
        for frame, page in enumerate(pages):
            spacing, doubt = _spacing(page if "XResolution" in page.tags else first, imagej)
            spacing, doubt = _spacing(first, imagej) if imagej else (spacing, doubt)
            shape, notes = (page.imagelength, page.imagewidth), tuple(_notes(page, imagej))
            slices.append(
                Slice(source, frame, reader, shape, spacing, notes=notes, step_doubt=doubt)
            )
        if tiff.ome_metadata:
            slices = _by_ome(slices, tiff.ome_metadata)
        elif imagej:
            channels, depth = (max(int(imagej.get(k, 1)), 1) for k in ("channels", "slices"))
            # A plain stack is often saved as frames, so only a stack of stacks has times.
            times = depth > 1 and imagej.get("frames", 1) > 1
            slices = [
                replace(
                    s,
                    channel=s.frame % channels + 1,
                    part=str(s.frame // (channels * depth) + 1) if times else "",
                )
                for s in slices
            ]
        elif "C" in str(shaped.get("axes")):
            axis = str(shaped["axes"]).index("C")
            each = max(math.prod(shaped["shape"][axis + 1 :]) // first.size, 1)
            slices = [
                replace(s, channel=s.frame // each % shaped["shape"][axis] + 1) for s in slices
            ]
        return [s for s in slices if not (pages[s.frame].is_reduced or pages[s.frame].is_mask)]


def _shaped(description: str | None) -> dict[str, Any]:
    """What tifffile says of the shape and the axes of an array that it wrote."""
    return json.loads(description) if description and description.startswith("{") else {}


def _spacing(page: Any, imagej: dict[str, Any]) -> tuple[Spacing | None, str]:
    across, down = page.resolution
    if "unit" not in imagej:
        per_inch = _PER_INCH.get(page.resolutionunit, 0.0)
        spacing, doubt = from_resolution(down * per_inch, across * per_inch)
        return spacing, doubt if per_inch == 1 else ""
    wide, high = (mm_per(str(imagej.get(k, imagej["unit"]))) for k in ("unit", "yunit"))
    if wide == 25.4:
        return from_resolution(down, across)
    return spacing_of(high / down, wide / across) if across and down else None, ""


def _by_ome(slices: list[Slice], xml: str) -> list[Slice]:
    """Give each page the image, channel and pixel size that the OME description gives it."""
    if "<!ENTITY" in xml:
        raise ValueError("entities can unpack without bound")
    images = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")
    start, described = 0, list(slices)
    for number, image in enumerate(images, 1):
        samples = max(
            (int(c.get("SamplesPerPixel", 1)) for c in image.findall("{*}Channel")), default=1
        )
        order = image.get("DimensionOrder", "XYCZT")[2:]
        sizes = {axis: max(int(image.get(f"Size{axis}", 1)), 1) for axis in order}
        sizes["C"] = max(sizes["C"] // samples, 1)
        wide, high = (
            float(image.get(f"PhysicalSize{axis}", 0))
            * mm_per(image.get(f"PhysicalSize{axis}Unit", "µm"))
            for axis in "XY"
        )
        data = image.find("{*}TiffData")
        start = int(data.get("IFD", start)) if data is not None and len(images) > 1 else start
        own = slices[start : start + math.prod(sizes.values())]
        for i, s in enumerate(own):
            at = dict(zip(order, np.unravel_index(i, list(sizes.values()), order="F"), strict=True))
            parts = [number] if len(images) > 1 else []
            if min(sizes["Z"], sizes["T"]) > 1:
                parts.append(int(at["T"]) + 1)
            s = replace(s, part="_".join(map(str, parts)), channel=int(at["C"]) + 1)
            spacing = spacing_of(high or wide, wide)
            described[s.frame] = replace(s, spacing=spacing, step_doubt="") if spacing else s
        start += len(own)
    return described


def _notes(page: Any, imagej: dict[str, Any]) -> Iterator[str]:
    if imagej.get("cf") in _CURVES:
        if (imagej["cf"], imagej.get("c0"), imagej.get("c1")) != (0, -32768, 1):  # its signed form
            yield "ImageJ's calibration was applied to its values."
    elif "cf" in imagej:
        yield "ImageJ's calibration is of a kind that is not known here, so it was not applied."
    elif page.photometric == _WHITE_IS_ZERO:
        yield INVERTED
    elif page.photometric == _PALETTE:
        yield (
            "The file's palette was applied to its values."
            if _palette(page) is not None
            else "The file's false colours were passed over for the values behind them."
        )
    if page.photometric < _RGB and page.samplesperpixel > 1:
        yield f"Of the {page.samplesperpixel} values of each pixel, only the first was used."
    if page.tags.valueof(_ORIENTATION, 1) != 1:
        yield "It was read as it is stored, without the turn or mirroring that it asks of viewers."


def _palette(page: Any) -> NDArray[np.float64] | None:
    """The grey of each value, on the values' own scale. None for a ramp of false colours."""
    colours = page.colormap.astype(float)
    # Writers scale a palette's 8 bits to 16 by 256 or by 257, or not at all.
    full = 255 if colours.max() < 256 else 65280 if not (page.colormap % 256).any() else 65535
    greys = colours.mean(axis=0)
    is_coloured = np.median(np.ptp(colours, axis=0)) > 0.02 * full
    is_ramp = np.percentile(np.abs(np.diff(colours)).max(axis=0), 90) < 0.04 * full
    if is_coloured and is_ramp and greys[0] - greys[-1] < full / 4:
        return None
    return greys * max(colours.shape[1] - 1, 255) / full


def _frames(source: Source, frames: list[int], *, in_block: bool = False) -> Frames:
    content = source.read()
    with _open(content) as tiff:
        imagej = tiff.imagej_metadata or {}
        for frame in frames:
            page = tiff.pages[0 if in_block else frame].aspage()
            if in_block:
                dtype, at = (
                    tiff.byteorder + page.dtype.char,
                    page.dataoffsets[0] + frame * page.nbytes,
                )
                stored = np.frombuffer(content, dtype, page.size, at).reshape(page.shaped)
            else:
                stored = _stored(page, source.name)
            stored = np.moveaxis(stored[:, 0], 0, -1).reshape(page.imagelength, page.imagewidth, -1)
            yield _values(stored, page, imagej)


def _stored(page: Any, name: str) -> NDArray[Any]:
    try:
        return page.asarray(squeeze=False, maxworkers=1)
    except (ValueError, ImportError, RuntimeError):
        if page.compression == 1:
            raise
        raise unsupported(name, getattr(page.compression, "name", page.compression)) from None


def _values(stored: NDArray[Any], page: Any, imagej: dict[str, Any]) -> NDArray[np.float64]:
    values = grey(stored[..., 0] if page.photometric < _RGB else stored)
    if imagej.get("cf") in _CURVES:
        terms = [float(imagej[f"c{i}"]) for i in range(5) if f"c{i}" in imagej]
        return _CURVES[imagej["cf"]](values, terms)
    if "cf" in imagej:
        return values
    if page.photometric == _WHITE_IS_ZERO:
        whole = {"u": 2**page.bitspersample - 1, "i": -1}
        return whole.get(stored.dtype.kind, 1) - values
    greys = _palette(page) if page.photometric == _PALETTE else None
    return values if greys is None else greys[stored[..., 0]]
