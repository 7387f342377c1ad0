"""Read NRRD, MetaImage and NIfTI volumes: each is a header, and one block of pixels.

Libraries parse the headers. The block is unpacked here, where its size can be bounded, and a
header can name no file but one that was given with it.
"""

from __future__ import annotations

import bz2
import io
import math
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kronsep_core.errors import KronsepError
from kronsep_core.io.sources import Source
from kronsep_core.wood.formats.images.slices import (
    Frames,
    Slice,
    check_pixels,
    decoding,
    grey,
    mm_per,
    spacing_of,
    unsupported,
)

_HEAD = 2**16  # bytes that hold any header
_GZIP = b"\x1f\x8b"
_C_TYPES = {
    "char": "i1",
    "short": "i2",
    "int": "i4",
    "longlong": "i8",
    "float": "f4",
    "double": "f8",
}


@dataclass(frozen=True)
class _Volume:
    """`sizes` and `steps` (mm; 0 if unknown) go from the fastest axis, which follows the `colours`.

    The block starts `start` bytes into its `file`, and the pixels `skip` bytes into the block.
    `rescale` is the slope and the intercept that turn a stored value into the true one.
    """

    dtype: np.dtype[Any]
    sizes: list[int]
    steps: list[float]
    encoding: str = "raw"
    file: str = ""
    start: int = 0
    skip: int = 0
    colours: int = 1
    rescale: tuple[float, float] = (1.0, 0.0)


def _parser(content: bytes) -> Callable[[bytes], _Volume] | None:
    if content.startswith(b"NRRD000"):
        return _nrrd
    if all(re.search(rb"(?m)^\s*%s\s*=" % key, content[:4096]) for key in (b"NDims", b"DimSize")):
        return _metaimage
    head = _nifti_head(content)
    return _nifti if head[344:348] == b"n+1\x00" or head[4:8] == b"n+2\x00" else None


def is_volume(content: bytes) -> bool:
    return _parser(content) is not None


def companions(path: Path) -> list[Path]:
    """The file of pixels that the header at `path` names, if it lies in the same folder."""
    if path.suffix.lower() not in (".mhd", ".nhdr"):
        return []
    try:
        with path.open("rb") as stream, decoding(path.name):
            head = stream.read(_HEAD)
            parser = _parser(head)
            name = parser(head).file if parser else ""
        return [path.parent / name] if name and (path.parent / name).is_file() else []
    except (OSError, KronsepError):
        return []  # Reading the header itself will name the cause.


def _dtype(name: str, *, big: bool) -> np.dtype[Any]:
    """A type as NRRD or MetaImage spells it, such as "unsigned short", "int16_t" or "MET_UCHAR"."""
    word = re.sub(r"^met_|_t$|(?<=short) int|(?<=long) int|[ _]|^signed", "", name.lower())
    unsigned, word = word.startswith("u"), re.sub("^(unsigned|u)", "", word)
    code = (
        f"i{int(word[3:]) // 8}"
        if word[3:].isdigit()
        else _C_TYPES[word.replace("long", "int") if word == "long" else word]
    )
    return np.dtype((">" if big else "<") + (code.replace("i", "u") if unsigned else code))


def _base_name(path: str) -> str:
    return re.split(r"[/\\]", path.strip())[-1]


def _nrrd(content: bytes) -> _Volume:
    import nrrd

    stream = io.BytesIO(content)
    header = {key.replace(" ", ""): value for key, value in nrrd.read_header(stream).items()}
    sizes = [int(size) for size in header["sizes"]]
    if "spacedirections" in header:
        ways = header["spacedirections"]
        steps = [0.0 if way is None else float(np.linalg.norm(way)) for way in ways]
        units = header.get("spaceunits", ["mm"])[:1] * len(sizes)
    else:
        steps, units = header.get("spacings", [0] * len(sizes)), header.get("units")
    scales = [mm_per(unit or "mm") for unit in units or [""] * len(sizes)]
    steps = np.nan_to_num(np.abs(steps) * scales).tolist()
    colours = 1
    # A short first axis without a step holds the colours of a pixel.
    if len(sizes) > 2 and sizes[0] <= 4 and not steps[0]:
        colours, sizes, steps = sizes[0], sizes[1:], steps[1:]
    file = _base_name(header.get("datafile", ""))
    return _Volume(
        _dtype(header["type"], big=header.get("endian") == "big"),
        sizes,
        steps,
        "lines to skip" if header.get("lineskip") else header["encoding"].lower(),
        file,
        0 if file else stream.tell(),
        int(header.get("byteskip", 0)),
        colours,
    )


def _metaimage(content: bytes) -> _Volume:
    last = re.search(rb"ElementDataFile\s*=([^\r\n]*)(\r?\n|$)", content[:_HEAD])
    if last is None:
        raise EOFError
    text = content[: last.end()].decode(errors="replace")
    header = {key: value.strip() for key, value in re.findall(r"(\w+)[ \t]*=(.*)", text)}

    def is_set(*keys: str) -> bool:
        """The format's own library reads only the first character of a yes or no."""
        return any(header.get(key, "").lower().startswith(("t", "1")) for key in keys)

    sizes, file = [int(size) for size in header["DimSize"].split()], header["ElementDataFile"]
    steps = (header.get("ElementSpacing") or header.get("ElementSize", "0 " * len(sizes))).split()
    plain = "raw" if "BinaryData" not in header or is_set("BinaryData") else "text"
    local = file.upper() == "LOCAL"
    # "?" is how the format says that the unit is unknown; programs then take it for mm.
    scale = mm_per(header.get("DistanceUnits", "").strip("?") or "mm")
    slope = float(header.get("ElementToIntensityFunctionSlope", 1))
    offset = float(header.get("ElementToIntensityFunctionOffset", 0))
    return _Volume(
        _dtype(header["ElementType"], big=is_set("BinaryDataByteOrderMSB", "ElementByteOrderMSB")),
        sizes,
        [float(step) * scale for step in steps],
        "gzip" if is_set("CompressedData") else plain,
        "" if local else _base_name(file),
        last.end() if local else 0,
        int(header.get("HeaderSize", 0)),
        int(header.get("ElementNumberOfChannels", 1)),
        (slope or 1.0, offset),
    )


def _nifti_head(content: bytes) -> bytes:
    try:
        packed = content.startswith(_GZIP)
        return zlib.decompressobj(31).decompress(content[:_HEAD], 540) if packed else content[:540]
    except zlib.error:
        return b""


def _nifti(content: bytes) -> _Volume:
    import nibabel

    head = _nifti_head(content)
    kind: Any = nibabel.Nifti2Header if head[4:8] == b"n+2\x00" else nibabel.Nifti1Header
    header = kind(head[: kind.sizeof_hdr], check=False)
    dtype, (slope, level) = header.get_data_dtype(), header.get_slope_inter()
    scale = mm_per(header.get_xyzt_units()[0].replace("unknown", "mm"))
    return _Volume(
        np.dtype("u1") if dtype.names else dtype,
        [int(size) for size in header.get_data_shape()],
        [float(f"{abs(step):.7g}") * scale for step in header.get_zooms()],
        "gzip" if content.startswith(_GZIP) else "raw",
        skip=max(header.get_data_offset(), kind.sizeof_hdr + 4),
        colours=len(dtype.names or "1"),
        rescale=(slope or 1.0, level or 0.0),
    )


def data_file(name: str, content: bytes) -> str | None:
    """The name of the other file in which a header's pixels are."""
    parser = _parser(content)
    with decoding(name):
        file = parser(content).file if parser else ""
    return name[: name.rfind("/") + 1] + file if file else None


def list_slices(source: Source, content: bytes, data: Source | None) -> list[Slice]:
    """`data` is the file that `data_file` named, if it was given."""
    volume = (_parser(content) or _nifti)(content)
    if volume.file.upper().startswith("LIST") or "%" in volume.file:
        raise KronsepError(f"{source.name} has a file for each slice. Save the volume as one file.")
    if volume.file and data is None:
        raise KronsepError(
            f"{source.name} is only a header: its pixels are in {volume.file}. Open both together."
        )
    if volume.encoding not in ("raw", "gzip", "gz", "bzip2", "bz2", "text", "txt", "ascii"):
        raise unsupported(source.name, volume.encoding)
    sizes, steps = [*volume.sizes, 1, 1][:3], [*volume.steps, 0.0, 0.0][:3]
    if math.prod(volume.sizes) != math.prod(sizes) or volume.dtype.kind not in "fiu":
        raise KronsepError(f"{source.name} has more than one value a voxel. Export the densities.")
    # Slices must show the rings, so those of a core that lies along the last axis are cut anew.
    lengthwise = sizes[2] > 2 * max(sizes[:2]) or (min(sizes[:2]) == 1 < sizes[2])
    through = 2  # the axis along which the slices follow each other
    if lengthwise:
        through = 1 if sizes[1] <= sizes[0] else 0
    across, down = (axis for axis in range(3) if axis != through)
    pixel_bytes = volume.colours * volume.dtype.itemsize
    check_pixels(source.name, sizes[through], sizes[down] * sizes[across], pixel_bytes)
    check_pixels(source.name, 1, 1, volume.skip)
    # Programs that know no scale write a step of 1.
    spacing = None if steps[down] == steps[across] == 1 else spacing_of(steps[down], steps[across])
    reader = partial(_frames, volume, sizes, through, data)
    notes = ("It was sliced along its longest axis.",) if lengthwise else ()
    shape = sizes[down], sizes[across]
    return [Slice(source, i, reader, shape, spacing, notes=notes) for i in range(sizes[through])]


def _frames(
    volume: _Volume,
    sizes: list[int],
    through: int,
    data: Source | None,
    source: Source,
    frames: list[int],
) -> Frames:
    block: Any = memoryview((data or source).read())[volume.start :]
    n = math.prod(sizes) * volume.colours
    size = n * volume.dtype.itemsize
    if volume.encoding in ("text", "txt", "ascii"):
        values = np.fromstring(bytes(block), sep=" ")
    else:
        if volume.encoding != "raw":
            unpacker = bz2.BZ2Decompressor() if "b" in volume.encoding else zlib.decompressobj(47)
            block = unpacker.decompress(block, size + max(volume.skip, 0))
        skip = len(block) - size if volume.skip < 0 else volume.skip
        values = np.frombuffer(block, volume.dtype, n, skip)
    stack = np.moveaxis(values.reshape(*sizes[::-1], volume.colours), 2 - through, 0)
    for frame in frames:
        yield grey(stack[frame]) * volume.rescale[0] + volume.rescale[1]
