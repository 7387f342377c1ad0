"""Sort slices into stacks, and average each stack into a strip's profile or a disc's image."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from kronsep_core.data.levels import natural
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_PIXELS
from kronsep_core.text import count, listing
from kronsep_core.wood.files.slices import Slice, decode
from kronsep_core.wood.rings import check_profile
from kronsep_core.wood.scans.disc import Shape, read_shape
from kronsep_core.wood.scans.labels import PART, sample_name, strip_suffix
from kronsep_core.wood.scans.scan import Scan, with_layout
from kronsep_core.wood.scans.units import guess_density_unit

Images = Iterator[NDArray[np.float64]]

_LEAST_CONTRAST = 0.6  # of the middle slice's
_SLICE_NUMBER = re.compile(
    r"(?i)(?:(?<![a-z])(slice|image|img|im|rec|frame|ct|i|z)[\s_.-]*)?([0-9]+)$"
)
_NUMBERS_A_SAMPLE = re.compile(
    r"(?i)(?<![a-z])(tree|dis[ck]|core|sample|strip|log|height|t|h)[\s_.-]*$"
)


@dataclass(frozen=True)
class ImageOptions:
    """How images are read.

    Attributes
    ----------
    kind : {"auto", "strip", "disc"}
    stacking : {"auto", "together", "apart"}
        Whether the files of a folder are slices of one sample.
    rows : int
        How many central rows of a strip are averaged.
    first_slice, last_slice : int
        The slices to average, counted from 1 in the order of their positions.
    """

    kind: Literal["auto", "strip", "disc"] = "auto"
    stacking: Literal["auto", "together", "apart"] = "auto"
    rows: int = 25
    first_slice: int = 1
    last_slice: int | None = None


def stacks(slices: list[Slice], options: ImageOptions) -> list[tuple[str, list[Slice]]]:
    """Each stack's name, and its slices in order.

    DICOM files go together by their series, and other files by names that differ only in a
    slice number.
    """
    files = {s.source.name: s for s in slices if s.series}.values()
    series = Counter((_folder(s), s.series) for s in files)
    places = Counter((_folder(s), s.series, s.position, s.number) for s in files)
    # Copies of one header, as some exports make, put different samples in one series.
    reused = {key[:2] for key, n in places.items() if n > 1 and key[2:] != (None, None)}
    groups: dict[tuple[str, ...], list[Slice]] = {}
    for s in slices:
        own = (_folder(s), s.series)
        if options.stacking != "auto":
            key = (_folder(s), "" if options.stacking == "together" else s.source.name)
        elif series[own] > 1 and own not in reused:
            key = own
        else:
            key = (_folder(s), _without_slice_number(_stem(s), wary=series[own] == 1))
        groups.setdefault(key, []).append(s)
    found = []
    for shared, group in groups.items():
        doubtful = options.stacking == "auto" and shared not in series and not _is_run(group)
        found += _by_file(group) if doubtful else [group]
    return [(_stack_name(group), _in_order(group)) for group in found]


def _by_file(slices: list[Slice]) -> list[list[Slice]]:
    return [list(group) for _, group in itertools.groupby(slices, key=lambda s: s.source.name)]


def _is_run(slices: list[Slice]) -> bool:
    """Whether numbered files are slices, as "core_0001" on are, and not samples like "AF1003"."""
    numbers = [found for s in slices if (found := _SLICE_NUMBER.search(_stem(s)))]
    if len(numbers) < 2 or len(_by_file(slices)) < len(slices):
        return False
    steps = set(np.diff(sorted(float(number[2]) for number in numbers)))
    counted = len(numbers) >= 10 or any(number[2][0] == "0" for number in numbers)
    return bool(numbers[0][1] or not numbers[0].start() or (counted and len(steps) == 1))


def _folder(s: Slice) -> str:
    return s.source.name.rpartition("/")[0]


def _stem(s: Slice) -> str:
    return strip_suffix(PurePosixPath(s.source.name).name)


def _without_slice_number(stem: str, *, wary: bool = False) -> str:
    """ "T1_slice07" gives "T1", but "tree07" stays. If `wary`, only "slice" marks a number."""
    number = _SLICE_NUMBER.search(stem)
    if number is None or PART.search(stem):
        return stem
    rest, word = stem[: number.start()], (number[1] or "").lower()
    padded = len(number[2]) > 2 + bool(_NUMBERS_A_SAMPLE.search(rest))
    is_slice = word == "slice" if wary else word or padded or not rest
    return rest.rstrip(" _.-") if is_slice else stem


def _stack_name(slices: list[Slice]) -> str:
    stems = {_stem(s) for s in slices}
    if len(stems) > 1:
        stems = {_SLICE_NUMBER.sub("", stem).rstrip(" _.-") for stem in stems}
    folder = _folder(slices[0])
    stem = stems.pop() if len(stems) == 1 else ""
    if folder and len({s.source.name for s in slices}) > 1 and len(stem) < 3 and stem.isalpha():
        stem = ""
    return sample_name(f"{folder}/{stem}") or "stack"


def _in_order(slices: list[Slice]) -> list[Slice]:
    placed = all(s.position is not None for s in slices)
    return sorted(
        slices,
        key=lambda s: (placed and s.position, s.number or 0, natural(s.source.name), s.frame),
    )


def average(name: str, slices: list[Slice], options: ImageOptions) -> Scan:
    """Average a stack, holding one slice in memory at a time."""
    chosen = slices[max(options.first_slice, 1) - 1 : options.last_slice]
    if not chosen:
        raise KronsepError(
            f"{slices[0].source.name} is in a stack of {count(len(slices), 'slice')}, and none "
            "is in the range chosen. Choose other slices."
        )
    _check_alike(chosen)
    middle = next(decode([chosen[len(chosen) // 2]]))
    check_profile(middle, chosen[len(chosen) // 2].source.name)
    height, width = chosen[0].spacing or (1, 1)
    shape, empty = read_shape(middle, height / width), list[Slice]()
    images = _with_wood(chosen, middle, empty)
    looks_round = shape.is_disc and (shape.is_round or not PART.search(name))
    if options.kind == "disc" or (options.kind == "auto" and looks_round):
        scan = _disc(name, chosen[0], images)
    else:
        scan = _strip(name, chosen, images, shape, options.rows)
    check_profile(scan.values, chosen[0].source.name)
    notes = [*scan.notes, *_averaged(len(slices), len(chosen), len(empty))]
    scan = replace(scan, unit=guess_density_unit(scan.values), notes=tuple(notes))
    return with_layout(scan, "disc") if scan.layout == "disc" else scan


def _averaged(n_slices: int, n_chosen: int, n_empty: int) -> Iterator[str]:
    if n_slices > 1:
        of = f" of its {n_slices:,}" if n_chosen - n_empty < n_slices else ""
        yield f"It is the mean of {n_chosen - n_empty:,}{of} slices."
    if n_empty:
        yield f"Left out for showing little or no wood: {count(n_empty, 'slice')}."


def _check_alike(slices: list[Slice]) -> None:
    def size(s: Slice) -> str:
        spacing = f" of {s.spacing[1]:.3g} mm" if s.spacing else ""
        return f"{s.shape[1]} × {s.shape[0]} pixels{spacing}"

    usual = Counter(map(size, slices)).most_common(1)[0][0]
    if odd := [s for s in slices if size(s) != usual]:
        names = listing(dict.fromkeys(s.source.name for s in odd), most=3)
        raise KronsepError(
            f"The slices of one stack have mixed sizes: {size(odd[0])} in {names}, and {usual} "
            "in the others. Take the odd ones out, or read the files as separate samples."
        )


def _with_wood(slices: list[Slice], middle: NDArray[np.float64], empty: list[Slice]) -> Images:
    """Decode the slices. Those beyond the sample, which are dark and plain, go to `empty`."""
    level, contrast = np.nanmean(middle), _LEAST_CONTRAST * np.nanstd(middle)
    for of_file in _by_file(slices):
        for s, image in zip(of_file, decode(of_file), strict=True):
            known = image[~np.isnan(image)]
            if not known.size or (known.mean() < level and known.std() < contrast):
                empty.append(s)
            else:
                yield image


def _mean_and_error(arrays: Images) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The mean and its standard error by Welford's updates, passing over gaps."""
    first = next(arrays)
    n, mean, squares = (np.zeros(first.shape) for _ in range(3))
    for array in itertools.chain([first], arrays):
        known = ~np.isnan(array)
        n += known
        change = np.where(known, array - mean, 0.0)
        mean += change / np.maximum(n, 1)
        squares += change**2 * (n - 1) / np.maximum(n, 1)
    error = np.sqrt(squares / np.maximum(n * (n - 1), 1))
    return np.where(n > 0, mean, np.nan), np.where(n > 1, error, np.nan)


def _mean_of_rows(band: NDArray[np.float64]) -> NDArray[np.float64]:
    n = np.count_nonzero(~np.isnan(band), axis=0)
    return np.nansum(band, axis=0) / np.where(n > 0, n, np.nan)


def _strip(name: str, slices: list[Slice], images: Images, shape: Shape, rows: int) -> Scan:
    """The mean of the central rows. Its error is between slices, or between one slice's rows."""
    size = slices[0].shape[shape.upright]
    thin = " It is too thin for more." if shape.thickness < rows else ""
    rows = min(max(rows, 1), shape.thickness)
    top = min(max(shape.centre - rows // 2, 0), size - rows)
    bands = ((image.T if shape.upright else image)[top : top + rows] for image in images)
    lines = iter(next(bands)) if len(slices) == 1 else map(_mean_of_rows, bands)
    mean, error = _mean_and_error(lines)
    spacing = slices[0].spacing
    across = count(rows, "central column" if shape.upright else "central row")
    return Scan(
        name,
        mean,
        step=spacing[not shape.upright] if spacing else None,
        error=None if np.isnan(error).all() else error,
        notes=(f"Read as a strip, along its {across}.{thin}",),
    )


def _disc(name: str, first: Slice, images: Images) -> Scan:
    image, spacing, notes = _mean_and_error(images)[0], first.spacing, []
    if spacing and max(spacing) > 1.001 * min(spacing):
        zoom = np.divide(spacing, min(spacing))
        if image.size * zoom.prod() > MAX_PIXELS:
            raise LimitError(f"{name} has over {MAX_PIXELS:,} pixels once square. Crop it.")
        size = np.floor(np.subtract(image.shape, 1) * zoom).astype(int) + 1
        image = ndimage.affine_transform(image, 1 / zoom, output_shape=tuple(size), order=1)
        notes.append("Its oblong pixels were resampled to square ones.")
    step = min(spacing) if spacing else None
    return Scan(name, image.astype(np.float32), step=step, layout="disc", notes=tuple(notes))
