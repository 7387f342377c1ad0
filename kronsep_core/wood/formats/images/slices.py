"""What every reader of images gives: slices that are listed first and decoded when needed."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.io.sources import Source
from kronsep_core.limits import MAX_PIXELS, MAX_UNPACKED_BYTES
from kronsep_core.wood.base.density_units import MM_PER
from kronsep_core.wood.formats.distances import named_unit

Frames = Iterator[NDArray[np.float64]]
Spacing = tuple[float, float]

INVERTED = "The file stores bright as low, so its values were inverted to match the picture."
_SCREEN_DPI = (1, 72, 96)  # what programs write when they know no scale
_PRINT_DPI = (100, 120, 144, 150, 180, 200, 240, 300, 350)


@dataclass(frozen=True)
class Slice:
    """One image in a file.

    Attributes
    ----------
    reader : callable
        Decodes the given frames of the source.
    spacing : (float, float) or None
        The pixel's height and width in mm, where known.
    series, part : str
        A DICOM series; and which of several samples in one series or file it shows.
    normal : tuple of float or None
        The direction at right angles to the slice.
    step_doubt : str
        Why the spacing may not be that of the wood.
    """

    source: Source
    frame: int
    reader: Callable[[Source, list[int]], Frames]
    shape: tuple[int, int]
    spacing: Spacing | None
    series: str = ""
    part: str = ""
    position: float | None = None
    normal: tuple[float, ...] | None = None
    number: int | None = None
    channel: int = 1
    scout: bool = False
    notes: tuple[str, ...] = ()
    step_doubt: str = ""


class NoImageError(KronsepError):
    """A sound file of an image format that holds something else, such as a dose report."""


def decode(slices: Sequence[Slice]) -> Frames:
    """The calibrated values of slices of one file. Padding outside the field of view is NaN."""
    first = slices[0]
    frames = first.reader(first.source, [s.frame for s in slices])
    for expected in slices:
        with decoding(first.source.name):
            image = next(frames)
            if image.shape != expected.shape:
                raise ValueError("the pixels do not fit the header")
        image[~(np.abs(image) < 1e30)] = np.nan
        # Padding that no tag declares: one value at the image's edge, far below that of air.
        rim = np.concatenate([image[0], image[-1], image[:, 0], image[:, -1]])
        lowest = np.fmin.reduce(rim)
        if lowest < -1500 and np.count_nonzero(rim == lowest) > 3:
            image[image == lowest] = np.nan
        yield image


@contextmanager
def decoding(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    except KronsepError:
        raise
    except Exception as error:  # The decoders raise every kind of error on a damaged file.
        raise KronsepError(
            f"{name} is damaged or cut short, or is not the image that its name says. "
            "Export it again."
        ) from error


def unsupported(name: str, compression: object) -> KronsepError:
    return KronsepError(
        f"{name} could not be decompressed: its compression ({compression}) is not supported, "
        "or the file is damaged. Export it again without compression."
    )


def too_large(name: str) -> LimitError:
    return LimitError(
        f"{name} has over {MAX_PIXELS:,} pixels a slice, or unpacks to over "
        f"{MAX_UNPACKED_BYTES / 2**30:g} GB. Crop it, or export fewer slices."
    )


def check_pixels(name: str, frames: int, pixels: int, pixel_bytes: int = 2) -> None:
    if pixels > MAX_PIXELS or frames * max(pixel_bytes * pixels, 2**14) > MAX_UNPACKED_BYTES:
        raise too_large(name)


def spacing_of(height: Any, width: Any) -> Spacing | None:
    sizes = float(height), float(width)
    return sizes if min(sizes) > 0 and max(sizes) < min(20 * min(sizes), math.inf) else None


def mm_per(unit: str) -> float:
    """The length of a unit that is written freely; 0 if it is none."""
    unit = re.sub(r"(?i)\\u00b5|\\u03bc", "µ", unit)
    if re.fullmatch(r"(?i)nm|nanomet\w*", unit):
        return 1e-6
    known = named_unit(f"({unit})")
    return MM_PER[known] if known else 0.0


def from_resolution(down: float, across: float) -> tuple[Spacing | None, str]:
    """The spacing for these dots an inch, and a doubt if programs write them by default."""

    def among(usual: tuple[int, ...]) -> bool:
        return any(abs(across / dpi - 1) < 0.003 for dpi in usual)

    if not (down > 0 and across > 0) or among(_SCREEN_DPI):
        return None, ""
    doubt = f"The step comes from the file's {across:.0f} dpi, which may be a setting for printing."
    return spacing_of(25.4 / down, 25.4 / across), doubt if among(_PRINT_DPI) else ""


def grey(pixels: NDArray[Any]) -> NDArray[np.float64]:
    """Grey values, from an image that may have been saved as grey and alpha, or as colour."""
    if pixels.ndim == 2:
        return pixels.astype(float)
    return pixels[..., : 1 if pixels.shape[-1] == 2 else 3].mean(axis=-1, dtype=float)
