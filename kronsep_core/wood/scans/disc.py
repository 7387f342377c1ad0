"""Geometry of a cross-section: where the wood is, where its rings centre, and rays from there."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

_WORKING_SIZE = 768  # larger images are averaged down to about this before they are searched
_RAY_HALF_WIDTH = 2  # pixels
EDGES = 6  # pixels: the blur at the two edges of a strip, where air mixes with wood


@dataclass(frozen=True)
class ImageShape:
    """What an image shows: a whole disc, or a strip whose middle row (or column) is `centre`.

    `thickness` is how many rows (or columns) of a strip are clear of its blurred edges.
    A short piece of a strip round the pith has rings that face every way too, but is not round.
    A sector is a broad piece whose rings are not parallel, such as half a disc.
    """

    is_disc: bool
    is_round: bool
    upright: bool
    centre: int
    thickness: int
    is_sector: bool


def shrink(image: NDArray[np.floating], size: float) -> tuple[NDArray[np.float64], int]:
    """The image averaged in square blocks to at most about `size` pixels a side, and their size."""
    block = max(1, min(math.ceil(max(image.shape) / size), *image.shape))
    rows, columns = (n // block for n in image.shape)
    blocks = image[: rows * block, : columns * block].reshape(rows, block, columns, block)
    return blocks.mean(axis=(1, 3), dtype=float), block


def air_dark(image: NDArray[np.float64]) -> NDArray[np.float64]:
    """The image, negated if what surrounds the wood is evenly bright, as on a print or a photo."""
    rim = np.concatenate([image[0], image[-1], image[:, 0], image[:, -1]])
    if np.isnan(rim).mean() > 0.5:
        return image
    (low, high), around = np.nanpercentile(image, [1, 99]), np.nanpercentile(rim, 35)
    return -image if around > high - 0.15 * (high - low) else image


def _wood(image: NDArray[np.floating]) -> tuple[NDArray[np.float64], NDArray[np.bool_], int]:
    """A smaller image without gaps, the mask of its largest piece of wood, and the block size."""
    small, block = shrink(image, _WORKING_SIZE)
    small = air_dark(small)
    known = ~np.isnan(small)
    if not known.any():
        return np.zeros(small.shape), ~known, block
    air, top = np.percentile(small[known], [1, 99])
    small = np.where(known, small, air)
    solid = ndimage.gaussian_filter(small, 1.5) > air + 0.2 * (top - air)
    pieces, n = ndimage.label(solid)
    if n == 0:
        return small, known, block
    largest = pieces == 1 + np.argmax(np.bincount(pieces.ravel())[1:])
    # Without air, the threshold falls inside the wood and picks out one band of latewood.
    return small, largest if largest.sum() > 0.5 * solid.sum() else known, block


def _gradients(image: NDArray[np.float64], wood: NDArray[np.bool_]) -> NDArray[np.float64]:
    """The structure tensor (rr, rc, cc) at each pixel, zero near the wood's edge."""
    depth = ndimage.distance_transform_edt(np.pad(wood, 1))[1:-1, 1:-1]
    down, across = (ndimage.gaussian_filter(image, 1.0, order=o) for o in ((1, 0), (0, 1)))
    inside = depth > min(max(5, 0.1 * depth.max()), 0.7 * depth.max())
    products = (down * down, down * across, across * across)
    return np.array([ndimage.gaussian_filter(p * inside, 2.0) * inside for p in products])


def read_shape(image: NDArray[np.floating], aspect: float = 1.0) -> ImageShape:
    """Tell a disc, whose rings face every way, from a strip, whose rings are parallel.

    `aspect` is a pixel's height over its width.
    """
    small, wood, block = _wood(image)
    rr, rc, cc = _gradients(small, wood).sum(axis=(1, 2)) / [aspect**2, aspect, 1]
    rows, columns = np.nonzero(wood)
    tall = aspect * (np.ptp(rows) + 1) / (np.ptp(columns) + 1)
    # The coherence of the structure tensor (Bigün and Granlund 1987) is 1 for parallel rings.
    parallel = math.hypot(rr - cc, 2 * rc) > 0.5 * (rr + cc)
    oblong = not 0.55 < tall < 1 / 0.55
    thin = min(np.ptp(rows), np.ptp(columns)) < 3 * EDGES  # Its edges outweigh its rings.
    # Rings may be so tilted that they face the long side of a strip more than its ends.
    stout = bool(1 / 3 < tall < 3)
    tilted = not stout and abs(2 * rc) > 0.6 * (rr + cc)
    outline_decides = oblong and (thin or tilted or not parallel)
    upright = bool(tall > 1 if outline_decides else rr > cc)
    middle = np.median(columns if upright else rows)
    filled = rows.size / (np.ptp(rows) + 1) / (np.ptp(columns) + 1)
    axis = 1 if upright else 0
    across = wood.sum(axis=axis)
    thickness = int(np.median(across[across > 0]))
    if thickness < wood.shape[axis]:
        thickness = max((thickness - EDGES) * block, 1)
    else:
        thickness = image.shape[axis]
    centre = int((middle + 0.5) * block)
    return ImageShape(
        not (parallel or oblong),
        bool(filled < 0.9),
        upright,
        centre,
        thickness,
        stout and not parallel,
    )


def find_disc_pith(image: NDArray[np.floating]) -> tuple[float, float]:
    """The row and column nearest to the lines that cross the rings at right angles.

    The search narrows to the inner rings, since outer ones are often off centre, and gives
    little weight to lines that miss, such as those from knots and cracks.
    """
    small, wood, block = _wood(image)
    rr, rc, cc = _gradients(small, wood)
    points = np.argwhere(rr + cc > 0).astype(float)
    pith = np.argwhere(wood).mean(axis=0)
    rr, rc, cc = (t[rr + cc > 0] for t in (rr, rc, cc))
    angle = np.arctan2(2 * rc, rr - cc) / 2
    # At each pixel, the direction along its ring, and how clearly one direction stands out.
    along = np.column_stack([-np.sin(angle), np.cos(angle)])
    strength = np.hypot(rr - cc, 2 * rc)
    clarity = (strength / (rr + cc)) ** 4 * strength / (strength + strength.sum() / (rr.size + 1))
    radius = math.sqrt(wood.sum() / math.pi)
    for reach in np.geomspace(radius, max(0.03 * radius, 5), 24):
        offset = points - pith
        distance = np.hypot(*offset.T) + 2
        miss = (offset * along).sum(axis=1) / distance
        weight = clarity * np.exp(-0.5 * (distance / reach) ** 2) / distance / (0.04 + miss**2)
        # Weighted least squares: the step from the pith to a pixel should have no part along
        # the ring there.
        normal = (along.T * weight) @ along
        if not np.linalg.det(normal) > 1e-3 * np.trace(normal) ** 2:
            break
        pith = np.linalg.solve(normal, (along.T * weight) @ (points * along).sum(axis=1))
    row, column = np.clip((pith + 0.5) * block - 0.5, 0, np.subtract(image.shape, 1))
    return round(float(row), 1), round(float(column), 1)


def heading(angle: float) -> NDArray[np.float64]:
    """One step, in rows and columns, at `angle` degrees clockwise from the top."""
    return np.round([-math.cos(math.radians(angle)), math.sin(math.radians(angle))], 12)


def sample_ray(
    image: NDArray[np.float64], pith: tuple[float, float], angle: float
) -> tuple[NDArray[np.float64], float]:
    """The profile from the pith to the image's edge, and the pith's place along the ray.

    Each sample is the mean over a short arc about the pith, five pixels long.
    """
    way, centre = heading(angle), np.array(pith)
    room = np.where(way > 0, np.subtract(image.shape, 1) - centre, centre)
    length = np.min(room[way != 0] / np.abs(way[way != 0]))
    distance = np.arange(max(int(length), 0) + 1)
    arc = np.arange(-_RAY_HALF_WIDTH, _RAY_HALF_WIDTH + 1)[:, None] / np.maximum(distance, 8)
    turn = math.radians(angle) + arc
    places = [pith[0] - distance * np.cos(turn), pith[1] + distance * np.sin(turn)]
    samples = ndimage.map_coordinates(image, places, order=1, mode="nearest")
    return samples.mean(axis=0), float(centre @ way)


def ray_picture(
    image: NDArray[np.floating],
    pith: tuple[float, float],
    angle: float,
    distances: NDArray[np.intp],
    width: float,
) -> NDArray[np.float64]:
    """The image in a band `width` pixels wide along a ray, turned so that the ray runs right."""
    across = np.linspace(-width / 2, width / 2, 25)[:, None]
    places = zip(pith, heading(angle), heading(angle + 90), strict=True)
    coordinates = [start + along * distances + side * across for start, along, side in places]
    return ndimage.map_coordinates(image, coordinates, float, order=1, cval=np.nan)
