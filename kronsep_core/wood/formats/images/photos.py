"""Read PNG and JPEG pictures."""

from __future__ import annotations

import io
from typing import Any

import numpy as np

from kronsep_core.io.sources import Source
from kronsep_core.wood.formats.images.slices import (
    Frames,
    Slice,
    check_pixels,
    from_resolution,
    grey,
    too_large,
)

MARKS = (b"\x89PNG", b"\xff\xd8\xff")

_ORIENTATION, _EXIF, _FOCAL_LENGTH = 0x0112, 0x8769, 0x920A
# What EXIF's orientations ask for: to swap rows and columns, then a step down and one across.
_TURNS = {
    **{2: (False, 1, -1), 3: (False, -1, -1), 4: (False, -1, 1)},
    **{5: (True, 1, 1), 6: (True, 1, -1), 7: (True, -1, -1), 8: (True, -1, 1)},
}


def _open(name: str, content: bytes) -> tuple[Any, Any]:
    """The picture, not yet decoded, and its EXIF tags."""
    from PIL import Image

    try:
        image = Image.open(io.BytesIO(content), formats=["PNG", "JPEG"])
    except Image.DecompressionBombError:
        raise too_large(name) from None
    check_pixels(name, 1, image.width * image.height)
    return image, image.getexif() if "exif" in image.info else Image.Exif()


def _turn(exif: Any) -> tuple[bool, int, int]:
    return _TURNS.get(exif.get(_ORIENTATION), (False, 1, 1))


def list_slices(source: Source, content: bytes) -> list[Slice]:
    image, exif = _open(source.name, content)
    # Pillow gives the width first. A slice has the height first, unless the picture is turned.
    order = 1 if _turn(exif)[0] else -1
    # A camera knows nothing of the size of what it sees.
    dpi = (0, 0) if _FOCAL_LENGTH in exif.get_ifd(_EXIF) else image.info.get("dpi", (0, 0))
    spacing, doubt = from_resolution(*map(float, dpi[::order]))
    lossy = ("JPEG changes values a little, so its densities are less exact.",)
    notes = () if image.format == "PNG" else lossy
    return [Slice(source, 0, _frames, image.size[::order], spacing, notes=notes, step_doubt=doubt)]


def _frames(source: Source, frames: list[int]) -> Frames:
    import imagecodecs

    content = source.read()
    image, exif = _open(source.name, content)
    if image.format == "PNG":  # Pillow would cut 16-bit colours to 8 bits.
        pixels = imagecodecs.png_decode(content)
    else:
        pixels = np.asarray(image if image.mode == "L" else image.convert("RGB"))
    values = grey(pixels)
    if pixels.ndim == 3 and pixels.shape[2] in (2, 4):
        values[pixels[..., -1] == 0] = np.nan
    swap, down, across = _turn(exif)
    yield (values.T if swap else values)[::down, ::across]
