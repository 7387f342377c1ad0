"""Average a stack of slices into the profile of each core in it, or into a disc's image."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_PIXELS
from kronsep_core.text import count, listing
from kronsep_core.wood.base.density_units import guess_density_unit
from kronsep_core.wood.base.labels import PART
from kronsep_core.wood.detect.rings import check_profile
from kronsep_core.wood.formats.images.slices import Frames, Slice, decode
from kronsep_core.wood.formats.images.stacks import Stack, Stacking, by_file, repeats_places
from kronsep_core.wood.scans.cores import Core, separate_cores, split, whole_strip
from kronsep_core.wood.scans.disc import read_shape
from kronsep_core.wood.scans.path import Picture, Points, likeness, mean_of_rows, track
from kronsep_core.wood.scans.path_profile import RunningMean, describe, with_profile
from kronsep_core.wood.scans.scan import Scan, with_layout

_SECTOR = (
    "It was read along its middle, but its rings face many ways, as in part of a disc. "
    "Read it as a disc, or draw a path from the pith to the bark."
)
# A darker slice with less than this share of the middle slice's contrast shows no wood.
_LEAST_CONTRAST = 0.6
# A slice shows other rings if its likeness to the middle one is under this share of the best.
_UNLIKE = 0.4


@dataclass(frozen=True)
class ImageOptions:
    """How images are read.

    Attributes
    ----------
    kind : {"auto", "strip", "disc"}
    stacking : {"auto", "together", "apart"}
        Whether the files of a folder are slices of one sample.
    rows : int
        How many central rows of a strip are averaged, or how wide a path is.
    first_slice, last_slice : int
        The slices to average, counted from 1 in the order of their positions.
    channel : int
        Counted from 1.
    paths : tuple
        Each is the (row, column) of two or more points, and gives one profile.
    tilt : bool
        Whether tilted rings are measured at right angles to them.
    """

    kind: Literal["auto", "strip", "disc"] = "auto"
    stacking: Stacking = "auto"
    rows: int = 25
    first_slice: int = 1
    last_slice: int | None = None
    channel: int = 1
    paths: tuple[Points, ...] = ()
    tilt: bool = True


def average(stack: Stack, options: ImageOptions, step_mm: float | None = None) -> list[Scan]:
    """The scans in a stack, which is held in memory one slice at a time.

    `step_mm` takes the place of a pixel size that is in doubt.
    """
    slices, notes = _one_channel(stack.slices, options.channel)
    chosen = slices[max(options.first_slice, 1) - 1 : options.last_slice]
    if not chosen:
        raise KronsepError(
            f"{slices[0].source.name} is in a stack of {count(len(slices), 'slice')}, and none "
            "is in the range chosen. Choose other slices."
        )
    _check_alike(chosen)
    first, middle = chosen[0], next(decode([chosen[len(chosen) // 2]]))
    check_profile(middle, chosen[len(chosen) // 2].source.name)
    height, width = first.spacing or (1, 1)
    shape, empty = read_shape(middle, height / width), list[Slice]()
    images = _with_wood(chosen, middle, empty) if len(chosen) > 1 else iter([middle])
    is_disc = options.kind == "disc" and not options.paths
    cores = [] if is_disc or options.paths else separate_cores(middle)
    guessed = options.kind == "auto" and not (options.paths or cores)
    is_part = PART.search(stack.name)
    is_disc |= guessed and shape.is_disc and (shape.is_round or not is_part)
    if is_disc:
        scans = [with_layout(_disc(stack.name, first, images), "disc")]
    else:
        pictures = _pictures(first, middle, cores or [whole_strip(shape, middle.shape)], options)
        doubts = (_SECTOR,) if guessed and shape.is_sector and not is_part else ()
        scans = _strips(stack.name, first, pictures, images if len(chosen) > 1 else None, doubts)
    notes += [*stack.notes, *first.notes, *_averaged(len(slices), len(chosen), len(empty))]
    warnings = tuple(_stack_warnings(chosen))
    return [
        replace(
            scan,
            unit=guess_density_unit(scan.values),
            step=step_mm if first.step_doubt and step_mm else scan.step,
            step_doubt="" if step_mm else first.step_doubt,
            notes=(*scan.notes, *notes),
            warnings=(*scan.warnings, *warnings),
        )
        for scan in scans
    ]


def _one_channel(slices: list[Slice], channel: int) -> tuple[list[Slice], list[str]]:
    n = max(s.channel for s in slices)
    if not 1 <= channel <= n:
        raise KronsepError(
            f"{slices[0].source.name} has {count(n, 'channel')}, so none is number {channel}."
        )
    notes = [f"Of its {n} channels, only channel {channel} was used."] if n > 1 else []
    return [s for s in slices if s.channel == channel], notes


def _stack_warnings(slices: list[Slice]) -> Iterator[str]:
    if repeats_places(slices):
        yield (
            "Some of its slices lie at the same position, so it may be the mean of several "
            "samples. Read the files as separate samples, or choose a range of slices."
        )
    if len(slices) > 2 * max(slices[0].shape):
        yield (
            "It has far more slices than pixels across. If the core runs through the slices, they "
            "show no rings: reslice the stack along the core."
        )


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
    odd = [s for s in slices if size(s) != usual]
    if odd:
        names = listing(dict.fromkeys(s.source.name for s in odd), most=3)
        raise KronsepError(
            f"The slices of one stack have mixed sizes: {size(odd[0])} in {names}, and {usual} "
            "in the others. Take the odd ones out, or read the files as separate samples."
        )


def _with_wood(slices: list[Slice], middle: NDArray[np.float64], empty: list[Slice]) -> Frames:
    """Decode the slices. Those beyond the sample, which are dark and plain, go to `empty`."""
    level, contrast = np.nanmean(middle), _LEAST_CONTRAST * np.nanstd(middle)
    for of_file in by_file(slices):
        for s, image in zip(of_file, decode(of_file), strict=True):
            known = image[~np.isnan(image)]
            if not known.size or (known.mean() < level and known.std() < contrast):
                empty.append(s)
            else:
                yield image


def _pictures(
    first: Slice, image: NDArray[np.float64], cores: list[Core], options: ImageOptions
) -> list[tuple[Picture, str]]:
    """The user's paths, or else one along each core; with a sentence on each."""
    height, width = first.spacing or (1, 1)
    # The step is the side of a pixel that lies most nearly along the first path.
    points = (options.paths[0] if options.paths else cores[0].path) or [(0, 0)]
    down, across = np.abs(np.subtract(points[-1], points[0]))
    step = height if down > across else width
    blank = Picture(image, (height / step, width / step), width=options.rows, tilt=options.tilt)
    if options.paths:
        try:
            drawn = [replace(blank, path=path) for path in options.paths]
            return [(picture, describe(picture)) for picture in drawn if track(picture)]
        except KronsepError as error:
            raise KronsepError(f"{first.source.name}: {error}") from None
    cores, pictures = [part for core in cores for part in split(core, blank)], []
    for number, core in enumerate(cores, 1):
        path, rows = core.strip(options.rows)
        picture, line = replace(blank, path=path, width=rows), "column" if core.upright else "row"
        note = f"Read as a strip, along its {count(rows, f'central {line}')}."
        note = describe(picture) if core.is_slanted or len(cores) > 1 else note
        if core.thickness < options.rows:
            note += " It is too thin for more."
        if len(cores) > 1:
            side = "left" if core.upright else "top"
            note = f"It is core {number} of the {len(cores)} in its image, from the {side}. {note}"
        pictures.append((picture, note))
    return pictures


def _strips(
    name: str,
    first: Slice,
    pictures: list[tuple[Picture, str]],
    images: Frames | None,
    doubts: tuple[str, ...],
) -> list[Scan]:
    """A scan for each picture of the middle slice, measured there or through all the `images`."""
    pixels, ways = pictures[0][0].pixels, [track(picture) for picture, _ in pictures]
    middles = [mean_of_rows(way.band(pixels)) for way in ways]
    means, alike = [RunningMean() for _ in ways], [list[float]() for _ in ways]
    if images is not None:
        whole = RunningMean()
        for image in images:
            whole.add(image)
            for way, middle, mean, own in zip(ways, middles, means, alike, strict=True):
                line = mean_of_rows(way.band(image))
                mean.add(line)
                own.append(likeness(line, middle))
        pixels = whole.value
    pixels, scans = pixels.astype(np.float32), []
    for i, (picture, note) in enumerate(pictures):
        step = first.spacing[0] / picture.scale[0] if first.spacing else None
        scan = Scan(name if len(ways) == 1 else f"{name}_{i + 1}", middles[i], step=step)
        scan = replace(scan, warnings=(*doubts, *_unlike_slices(alike[i])))
        picture = replace(picture, remarks=doubts)
        between = means[i] if images else None
        scans.append(with_profile(scan, replace(picture, pixels=pixels), ways[i], note, between))
    return scans


def _unlike_slices(alike: list[float]) -> Iterator[str]:
    """`alike` is each slice's likeness to the middle one. Noise lowers all but its own."""
    others = np.sort(alike)[:-1]
    best = others[-1] if others.size > 1 else 1.0
    n = np.count_nonzero(others < _UNLIKE * best)
    # Where even the best is low, the slices are too noisy to be judged.
    if best > 0.6 and n > 0 and n >= len(alike) / 10:
        yield (
            f"{n:,} of its {len(alike):,} slices do not show the rings where the middle one does, "
            "so their mean may be wrong. Choose fewer slices, or read them as separate samples."
        )


def _disc(name: str, first: Slice, images: Frames) -> Scan:
    image, spacing, notes = RunningMean(images).value, first.spacing, []
    check_profile(image, first.source.name)
    if spacing and max(spacing) > 1.001 * min(spacing):
        zoom = np.divide(spacing, min(spacing))
        if image.size * zoom.prod() > MAX_PIXELS:
            raise LimitError(f"{name} has over {MAX_PIXELS:,} pixels once square. Crop it.")
        size = np.floor(np.subtract(image.shape, 1) * zoom).astype(int) + 1
        image = ndimage.affine_transform(image, 1 / zoom, output_shape=tuple(size), order=1)
        notes.append("Its oblong pixels were resampled to square ones.")
    step = min(spacing) if spacing else None
    return Scan(name, image.astype(np.float32), step=step, layout="disc", notes=tuple(notes))
