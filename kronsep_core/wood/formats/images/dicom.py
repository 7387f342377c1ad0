"""Read DICOM images."""

from __future__ import annotations

import io
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kronsep_core.io.sources import Source
from kronsep_core.limits import MAX_UNPACKED_BYTES
from kronsep_core.wood.formats.images.slices import (
    INVERTED,
    Frames,
    NoImageError,
    Slice,
    Spacing,
    check_pixels,
    grey,
    spacing_of,
    unsupported,
)

_PALETTE = [
    f"{segmented}{colour}PaletteColorLookupTable{part}"
    for colour in ("Red", "Green", "Blue")
    for segmented, part in (("", "Descriptor"), ("", "Data"), ("Segmented", "Data"))
]
# The only tags that are read. None of them is about a person, a place or a date.
DICOM_TAGS = (
    *("Rows", "Columns", "NumberOfFrames", "SamplesPerPixel", "PlanarConfiguration"),
    *("PhotometricInterpretation", "BitsAllocated", "BitsStored", "PixelRepresentation"),
    *("RescaleSlope", "RescaleIntercept", "ModalityLUTSequence", *_PALETTE),
    *("PixelPaddingValue", "PixelPaddingRangeLimit"),
    *("FloatPixelPaddingValue", "FloatPixelPaddingRangeLimit"),
    *("PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing"),
    *("PixelSpacingCalibrationType", "EstimatedRadiographicMagnificationFactor"),
    *("DistanceSourceToDetector", "DistanceSourceToPatient"),
    *("SOPClassUID", "ImageType", "SeriesInstanceUID", "AcquisitionNumber", "InstanceNumber"),
    *("SliceLocation", "ImagePositionPatient", "ImageOrientationPatient"),
    *("SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence"),
    *("PixelData", "FloatPixelData", "DoubleFloatPixelData"),
)
_DEFLATED = b"1.2.840.10008.1.2.1.99"
# The syntaxes for which pydicom would need a decoder of its own, with imagecodecs' names for them.
_CODECS = {
    **dict.fromkeys((f"1.2.840.10008.1.2.4.{n}" for n in (51, 57, 70)), "jpeg_decode"),
    **dict.fromkeys((f"1.2.840.10008.1.2.4.{n}" for n in (80, 81)), "jpegls_decode"),
}


def is_dicom(content: bytes) -> bool:
    """By its mark; or, without a preamble, by a first tag of group 2 or 8 and a DICOM UID."""
    bare = content[:2] in (b"\x02\x00", b"\x08\x00") and b"1.2.840.10008." in content[:2048]
    return content[128:132] == b"DICM" or bare


def read_header(content: bytes) -> Any:
    import pydicom

    dataset = pydicom.dcmread(io.BytesIO(content), force=True, specific_tags=list(DICOM_TAGS))
    if "TransferSyntaxUID" not in dataset.file_meta:
        implicit = dataset.original_encoding[0]
        uid = pydicom.uid.ImplicitVRLittleEndian if implicit else pydicom.uid.ExplicitVRLittleEndian
        dataset.file_meta.TransferSyntaxUID = uid
    return dataset


def _holder(dataset: Any, frame: int, group: str, *tags: str) -> Any:
    """Where one of these tags is for a frame. A multi-frame file has a functional `group`."""
    groups = [
        *dataset.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1],
        *dataset.get("SharedFunctionalGroupsSequence", []),
    ]
    holders = (item for g in groups for item in g.get(group, []))
    return next((h for h in holders if any(h.get(t) not in (None, "") for t in tags)), dataset)


def _tag(dataset: Any, frame: int, group: str, tag: str) -> Any:
    value = _holder(dataset, frame, group, tag).get(tag)
    return None if value == "" else value


def list_slices(source: Source, content: bytes) -> list[Slice]:
    # Such a file is unpacked whole before any tag is read, to up to 1,000 times its size.
    if _DEFLATED in content[:4096] and 1000 * len(content) > MAX_UNPACKED_BYTES:
        raise unsupported(source.name, "deflate, in a file of over 2 MB")
    dataset = read_header(content)
    kind = dataset.get("SOPClassUID") or dataset.file_meta.get("MediaStorageSOPClassUID")
    if "Rows" not in dataset and kind and kind.is_valid and "Image Storage" not in kind.name:
        raise NoImageError(f"{source.name} is a DICOM file that holds no image ({kind.name}).")
    shape, n = (int(dataset.Rows), int(dataset.Columns)), int(dataset.get("NumberOfFrames") or 1)
    depth = int(dataset.get("SamplesPerPixel") or 1) * max(int(dataset.BitsAllocated) // 8, 2)
    check_pixels(source.name, n, shape[0] * shape[1], depth)
    number, slices = dataset.get("InstanceNumber"), []
    for frame in range(n):
        spacing, notes, doubt = _spacing(dataset, frame)
        position, normal = _place(dataset, frame)
        use = _tag(dataset, frame, "CTImageFrameTypeSequence", "FrameType")
        run = _tag(dataset, frame, "FrameContentSequence", "StackID")
        slices.append(
            Slice(
                source,
                frame,
                _frames,
                shape,
                spacing,
                series=str(dataset.get("SeriesInstanceUID") or ""),
                part=str(run or dataset.get("AcquisitionNumber") or ""),
                position=position,
                normal=normal,
                number=None if number in (None, "") else int(number),
                scout=bool({"LOCALIZER", "SCOUT"} & {*(use or dataset.get("ImageType") or ())}),
                notes=(*notes, *_value_notes(dataset)),
                step_doubt=doubt,
            )
        )
    return slices


def _spacing(dataset: Any, frame: int) -> tuple[Spacing | None, tuple[str, ...], str]:
    """The pixel size on the wood, a note and a doubt. A radiograph is larger than its object."""
    own = _tag(dataset, frame, "PixelMeasuresSequence", "PixelSpacing")
    detector = _tag(dataset, frame, "FramePixelDataPropertiesSequence", "ImagerPixelSpacing")
    if own and (own != detector or dataset.get("PixelSpacingCalibrationType")):
        return spacing_of(*own), (), ""
    if not detector:
        film = dataset.get("NominalScannedPixelSpacing")
        return spacing_of(*film) if film else None, (), ""
    far, near = (dataset.get(f"DistanceSourceTo{end}") for end in ("Detector", "Patient"))
    zoom = dataset.get("EstimatedRadiographicMagnificationFactor")
    if not zoom and far and near:
        zoom = far / near
    if not zoom:
        doubt = (
            "The step is the detector's pixel size, which is too large if the wood is magnified."
        )
        return spacing_of(*detector), (), doubt
    note = f"The step is the detector's pixel size divided by the magnification, {zoom:.4g}."
    return spacing_of(*(size / zoom for size in detector)), (note,), ""


def _place(dataset: Any, frame: int) -> tuple[float | None, tuple[float, ...] | None]:
    """How far the slice lies along the normal to its own plane, and that normal."""
    corner = _tag(dataset, frame, "PlanePositionSequence", "ImagePositionPatient")
    axes = _tag(dataset, frame, "PlaneOrientationSequence", "ImageOrientationPatient")
    normal = np.cross(*np.array(axes or [1, 0, 0, 0, 1, 0], dtype=float).reshape(2, 3))
    along = dataset.get("SliceLocation") if corner is None else normal @ np.array(corner, float)
    return None if along in (None, "") else float(along), tuple(normal.tolist()) if axes else None


def _is_negative(dataset: Any) -> bool:
    """Whether low values are dense. CT numbers never are, however they are to be shown."""
    is_ct = float(dataset.get("RescaleIntercept") or 0) <= -1000
    return dataset.get("PhotometricInterpretation") == "MONOCHROME1" and not is_ct


def _value_notes(dataset: Any) -> list[str]:
    notes = [INVERTED] if _is_negative(dataset) else []
    if dataset.get("ModalityLUTSequence") or "RedPaletteColorLookupTableDescriptor" in dataset:
        notes.append("The file's lookup table was applied to its values.")
    return notes


def _frames(source: Source, frames: list[int]) -> Frames:
    from pydicom.pixels import apply_color_lut, apply_modality_lut

    dataset = read_header(source.read())
    for frame in frames:
        stored = _stored(dataset, frame, source.name)
        if dataset.PhotometricInterpretation == "PALETTE COLOR":
            colours = apply_color_lut(stored, dataset)
            # 257 takes a 16-bit palette back to the scale of 8-bit values.
            yield grey(colours) / (257 if colours.itemsize == 2 and stored.itemsize == 1 else 1)
            continue
        tags = ("ModalityLUTSequence", "RescaleSlope", "RescaleIntercept")
        holder = _holder(dataset, frame, "PixelValueTransformationSequence", *tags)
        if holder.get("ModalityLUTSequence"):
            holder.file_meta = dataset.file_meta
            values = grey(apply_modality_lut(stored.astype(np.int64), holder))
            white = 2 ** int(holder.ModalityLUTSequence[0].LUTDescriptor[2]) - 1.0
        else:
            slope, level = float(holder.get(tags[1]) or 1), float(holder.get(tags[2]) or 0)
            values = grey(stored) * slope + level
            # The lowest value plus the highest, so that inverting keeps the range.
            white = (2 ** int(dataset.get("BitsStored") or 0) - 1) * slope + 2 * level
        values = white - values if _is_negative(dataset) else values
        values[_padding(dataset, stored)] = np.nan
        yield values


def _padding(dataset: Any, stored: NDArray[Any]) -> NDArray[np.bool_]:
    """The pixels whose stored value is the padding value, or lies between it and its limit."""
    prefix = "Float" if stored.dtype.kind == "f" else ""
    ends = [dataset.get(f"{prefix}PixelPadding{end}") for end in ("Value", "RangeLimit")]
    if ends[0] is None or stored.ndim > 2:
        return np.zeros(stored.shape[:2], dtype=bool)
    # Writers mix up the signed and the unsigned form of these tags.
    known = np.array([end for end in ends if end is not None])
    known = known.astype(stored.dtype) if stored.itemsize == 2 else known
    return np.asarray((stored >= known.min()) & (stored <= known.max()))


def _stored(dataset: Any, frame: int, name: str) -> NDArray[Any]:
    from pydicom.pixels import pixel_array

    syntax = dataset.file_meta.TransferSyntaxUID
    try:
        if syntax in _CODECS:
            return _decompressed(dataset, frame, _CODECS[syntax])
        return pixel_array(dataset, index=frame)
    except (RuntimeError, ValueError):
        if syntax.is_transfer_syntax and not syntax.is_compressed:
            raise
        raise unsupported(name, syntax.name) from None


def _decompressed(dataset: Any, frame: int, codec: str) -> NDArray[Any]:
    """Decode into an array of the size that the header states, which the limits were held to."""
    import imagecodecs
    from pydicom.encaps import get_frame

    n, samples = int(dataset.get("NumberOfFrames") or 1), int(dataset.get("SamplesPerPixel") or 1)
    data = get_frame(dataset.PixelData, frame, number_of_frames=n)
    size = (int(dataset.Rows), int(dataset.Columns))
    shape = (*size, samples) if samples > 1 else size
    decoder = getattr(imagecodecs, codec)
    try:
        bits = decoder(data, out=np.empty(shape, np.uint16))
    except ValueError:
        bits = decoder(data, out=np.empty(shape, np.uint8))
    # JPEG knows no sign, so signed values come as their lowest bits.
    spare = 16 - int(dataset.BitsStored)
    bits = bits.astype(np.uint16) << spare
    return (bits.view(np.int16) if dataset.PixelRepresentation else bits) >> spare
