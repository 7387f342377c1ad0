"""Find the cores or strips in an image, and a path along the middle of each."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from kronsep_core.wood.detect.profile import find_drops, runs
from kronsep_core.wood.scans.disc import EDGES, ImageShape, air_dark, shrink
from kronsep_core.wood.scans.path import Floats, Picture, Points, likeness, mean_of_rows, track

Mask = NDArray[np.bool_]

_WORKING_PIXELS = 1_000_000
_OBLONG = 2.5  # a core is at least this many times as long as it is thick
_SMALLEST = 0.1  # of the largest piece of wood
_SHORTEST = 40  # pixels
_MOST_PIECES = 60
_THINNEST = 6  # rows
_LANES = 64  # the most groups of rows that are compared


@dataclass(frozen=True)
class Core:
    """A path along a core, from edge to edge of the image.

    `thickness` is the number of pixels across it that are clear of its blurred edges. A core is
    `upright` if it runs down the image rather than across.
    """

    path: Points
    thickness: int
    upright: bool
    is_sector: bool = False

    @property
    def _across(self) -> list[float]:
        """Where each point of the path lies across the core: its row, or if upright its column."""
        return [column if self.upright else row for row, column in self.path]

    @property
    def is_slanted(self) -> bool:
        return len(set(self._across)) > 1

    def strip(self, rows: int) -> tuple[Points, int]:
        """The path and width of at most `rows` central rows, on whole pixels if it is straight."""
        rows = min(max(rows, 1), self.thickness)
        if self.is_slanted:
            return self.path, rows
        middle, half = self._across[0], (rows - 1) / 2
        return self.moved(math.floor(middle - half + 0.5) + half - middle).path, rows

    def moved(self, rows: float) -> "Core":
        down, right = (0, rows) if self.upright else (rows, 0)
        return replace(self, path=tuple((r + down, c + right) for r, c in self.path))


def separate_cores(image: Floats) -> list[Core]:
    """The long pieces of wood with air between them and with rings across them."""
    small, block = shrink(image, max(image.shape) / math.sqrt(image.size / _WORKING_PIXELS))
    small = air_dark(small)
    known = ~np.isnan(small)
    if not known.any():
        return []
    air, top = np.percentile(small[known], [1, 99])
    small = np.where(known, small, air)
    smooth = ndimage.uniform_filter(small, 3)
    # The lower threshold is for earlywood that is very light beside its latewood.
    for share in (0.25, 0.1):
        threshold = air + share * (top - air)
        solid = smooth > threshold
        if solid[known].mean() > 0.98:
            continue
        low, middle, high = np.percentile(smooth[~solid], [25, 50, 75])
        # Air lies well under the threshold, unlike the darker half of noisy wood.
        is_air = threshold - middle > 1.2 * (high - low)
        cores = _pieces(small, solid, block, image.shape) if is_air else []
        if cores:
            return cores
    return []


def _pieces(small: Floats, solid: Mask, block: int, shape: tuple[int, ...]) -> list[Core]:
    labels, _ = ndimage.label(solid)
    areas = np.bincount(labels.ravel())[1:]
    large = np.flatnonzero(areas >= _SMALLEST * areas.max(initial=0)) + 1
    if not 0 < large.size <= _MOST_PIECES:
        return []
    way = _long_axis(labels == 1 + np.argmax(areas))
    if way is None:
        return []
    upright = bool(abs(way[0]) > abs(way[1]))
    if not _rings_cross(small, solid, way):
        return []
    if upright:
        labels, small, way, shape = labels.T, small.T, way[::-1], shape[::-1]
    woods = (np.isin(labels, group) for group in _in_line(labels, large, way))
    cores = (_core(wood, block, shape, upright) for wood in woods if _has_rings(small, wood))
    return [core for core in cores if core]


def _has_rings(image: Floats, wood: Mask) -> bool:
    """Whether the mean profile of a piece has at least three clear drops in density."""
    counts = wood.sum(axis=0)
    profile = (image * wood).sum(axis=0)[counts > 0] / counts[counts > 0]
    profile = ndimage.uniform_filter1d(profile, 3)
    return find_drops(profile, 0.3 * np.ptp(np.percentile(profile, [5, 95])))[0].size >= 3


def _rings_cross(image: Floats, solid: Mask, way: Floats) -> bool:
    """Whether density changes along the pieces, as it does in cores.

    In an image without air the pieces are bands of latewood, in which it changes only across.
    """
    down, right = (ndimage.gaussian_filter(image, 1.5, order=o) for o in ((1, 0), (0, 1)))
    along, across = (down * way[0] + right * way[1]) ** 2, (down * way[1] - right * way[0]) ** 2
    depth = ndimage.distance_transform_cdt(solid)
    inside = depth >= max(4, np.percentile(depth[solid], 60))
    outside = ndimage.distance_transform_cdt(~solid) > 4
    if not inside.any():
        return False
    ours, theirs = along[inside].mean(), across[inside].mean()
    in_air = outside.any() and (along + across)[outside].mean() < ours / 4
    return bool(ours > (0.2 if in_air else 2) * theirs)


def _long_axis(piece: Mask) -> Floats | None:
    """The direction of a piece's first principal axis, or None if it is too short or stout."""
    spreads, axes = np.linalg.eigh(np.cov(np.argwhere(piece).T, ddof=0))
    # Points spread evenly over a length L have variance L² / 12.
    thickness, length = np.sqrt(12 * np.abs(spreads))
    return axes[:, 1] if length >= max(_OBLONG * thickness, _SHORTEST) else None


def _in_line(labels: NDArray[np.integer], pieces: NDArray[np.intp], way: Floats) -> list[list[int]]:
    """The pieces in groups, from the top: those in line with each other are one broken core."""
    spans = []
    for piece in pieces.tolist():
        rows, columns = np.nonzero(labels == piece)
        low, high = np.percentile(rows - columns * way[0] / way[1], [5, 95])
        spans.append(((low + high) / 2, high, piece))
    groups: list[list[int]] = []
    end = -np.inf
    for middle, high, piece in sorted(spans):
        if middle > end:
            groups.append([])
            end = high
        groups[-1].append(piece)
    return groups


def _core(wood: Mask, block: int, shape: tuple[int, ...], upright: bool) -> Core | None:
    """The middle line of wood that lies along the rows: level, straight or bent, as it needs."""
    counts = wood.sum(axis=0)
    usual = float(np.median(counts[counts > 0]))
    whole = np.flatnonzero(np.abs(counts - usual) <= 0.2 * usual + 1)
    if whole.size < max(usual, _SHORTEST / 2):
        return None
    middles = (np.arange(len(wood)) @ wood[:, whole] / counts[whole] + 0.5) * block - 0.5
    columns, ends = (whole + 0.5) * block - 0.5, np.array([0.0, shape[1] - 1])
    slope, level = np.polyfit(columns, middles, 1)
    rim = 0 if usual == len(wood) else EDGES - 1
    thickness = max(round((usual / math.hypot(1, slope) - rim) * block), 1)
    slack = max(2 * block, usual * block / 10)
    # The medians of a dozen stretches show whether the core is level, slanted or bent.
    knots = np.array([np.median(part, axis=0) for part in _parts(np.c_[middles, columns])])
    if np.ptp(knots[:, 0]) <= slack:
        path = np.c_[np.full(2, np.median(middles)), ends]
    elif np.abs(knots[:, 0] - level - slope * knots[:, 1]).max() <= slack / 2:
        path = np.c_[level + slope * ends, ends]
    else:
        first, last = (
            a + (b - a) * (end - a[1]) / (b[1] - a[1])
            for a, b, end in ((*knots[:2], ends[0]), (*knots[-2:], ends[1]))
        )
        path = np.vstack([first, knots, last])
    path = _within(path, shape[0] - 1)
    path = np.fliplr(path) if upright else path
    points = tuple((r, c) for r, c in np.round(path, 2).tolist())
    return Core(points, thickness, upright)


def _parts(points: Floats) -> list[Floats]:
    return np.array_split(points, min(12, len(points)))


def _within(path: Floats, last_row: int) -> Floats:
    """A path cut short where it leaves the image through the top or the bottom."""
    cut = path.copy()
    for end, inner in ((0, 1), (-1, -2)):
        (row, _), way = path[end], path[inner] - path[end]
        if not 0 <= row <= last_row:
            cut[end] += way * (np.clip(row, 0, last_row) - row) / way[0]
    return cut


def whole_strip(shape: ImageShape, size: tuple[int, ...]) -> Core:
    """The one strip of an image in which no core stands out from air."""
    height, length = size[::-1] if shape.upright else size
    half = (shape.thickness - 1) / 2
    middle = float(np.clip(shape.centre, half, height - 1 - half))
    path = ((middle, 0.0), (middle, length - 1.0))
    turned = tuple((c, r) for r, c in path) if shape.upright else path
    return Core(turned, shape.thickness, shape.upright, shape.is_sector)


def split(core: Core, picture: Picture) -> list[Core]:
    """The cores that lie side by side in one piece: their rings do not go on across the seam.

    Rows without rings, such as those of a mount, belong to none.
    """
    if core.is_sector or core.thickness < 2 * _THINNEST + 2:
        return [core]
    path, rows = core.strip(core.thickness)
    band = track(replace(picture, path=path, width=rows, tilt=False)).band(picture.pixels)
    band = band[::-1] if core.upright else band  # so that it counts from the left of the image
    size = max(2, math.ceil(rows / _LANES))
    # A lane is the mean profile of a few rows. Neighbouring lanes of one core are alike.
    lanes = [mean_of_rows(band[i : i + size]) for i in range(rows - size + 1)]
    starts = np.arange(0, rows - 2 * size, max(size // 2, 1))
    alike = np.array([likeness(lanes[i], lanes[i + size + 1], 2 * size) for i in starts])
    usual = np.percentile(alike, 75)
    if usual < 0.6:
        return [core]
    spans = [(starts[a], starts[b - 1] + 2 * size + 1) for a, b in runs(alike > 0.75 * usual)]
    spans = [(a, b) for a, b in spans if b - a >= max(_THINNEST + size, rows / 25)]
    if not spans:
        return [core]
    joined = [spans[0]]
    # Spans with the same rings are one core with a scratch along it, and are joined again.
    for (_, above), (below, stop) in pairwise(spans):
        a, b = max(above - 2 * size, 0), min(below + size, len(lanes) - 1)
        seam = alike[(starts >= a - size) & (starts <= b)].min() < 0.6 * usual
        same = not seam or likeness(lanes[a], lanes[b], abs(b - a) + size) > 0.75 * usual
        if same:
            joined[-1] = (joined[-1][0], stop)
        else:
            joined.append((below, stop))
    if len(joined) == 1 and joined[0][1] - joined[0][0] > 0.8 * rows:
        return [core]
    cores = [
        replace(
            replace(core, path=path).moved((a + b - rows) / 2),
            thickness=max(int(b - a) - 2 * size, 1),
        )
        for a, b in joined
    ]
    most = np.subtract(picture.pixels.shape, 1)
    return [replace(c, path=tuple(map(tuple, np.clip(c.path, 0, most).tolist()))) for c in cores]
