"""Measure an image along a path, at right angles to the rings that the path crosses."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_PIXELS
from kronsep_core.wood.detect.rings import MIN_SAMPLES

Floats = NDArray[np.float64]
Points = tuple[tuple[float, float], ...]

_STEEPEST = np.tan(np.radians(65))
_LEAST_TILT = 4.0  # degrees; it widens a ring by 0.2%
_ALIGNED = 0.9  # A tilt is real if following it shrinks the differences between rows to this.


@dataclass(frozen=True, eq=False)
class Picture:
    """The image behind a profile, and where on it the profile was taken.

    Attributes
    ----------
    pixels : ndarray
        In the unit of the profile.
    scale : tuple of float
        A pixel's height and width, in steps of the profile.
    path : tuple of (float, float)
        The row and column of each corner of the strip's middle line.
    width : int
        Of the strip, in pixels.
    tilt : bool
        Whether tilted rings are measured at right angles to them.
    remarks : tuple of str
        Those of the scan's notes and warnings that hold for this path only.
    """

    pixels: NDArray[np.floating] = field(repr=False)
    scale: tuple[float, float] = (1.0, 1.0)
    path: Points = ()
    width: int = 25
    tilt: bool = True
    remarks: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.pixels.ndim != 2 or not all(0.01 < size < 100 for size in self.scale):
            raise KronsepError("The image of a scan is damaged. Open the scan's own file again.")


@dataclass(frozen=True, eq=False)
class Track:
    """Where a strip's samples lie: rows and columns, each of shape (width, length).

    `tilt` is that of the rings at each sample, in degrees; it is 0 where they are not followed.
    """

    places: Floats
    tilt: Floats

    def band(self, image: NDArray[np.floating]) -> Floats:
        """The strip, straightened. It is NaN in gaps and outside the image."""
        gaps = np.isnan(image)
        values, weight = (
            ndimage.map_coordinates(plane, self.places, float, order=1, mode="grid-constant")
            for plane in (np.where(gaps, 0, image), (~gaps).view(np.uint8))
        )
        return np.divide(values, weight, out=np.full(values.shape, np.nan), where=weight > 0.5)


def track(picture: Picture) -> Track:
    """The samples along the picture's path, one step apart in the direction of growth."""
    line = _Line(picture)
    along = np.arange(int(line.length + 1e-6) + 1.0)
    straight = Track(line.places(along, np.zeros(along.size)), np.zeros(along.size))
    slope = _slope(line, straight, picture.pixels) if picture.tilt else None
    if slope is None:
        return straight
    # A step along the path crosses tilted rings by only the cosine of their tilt.
    cosine = 1 / np.hypot(1, slope)
    grown = np.cumsum(cosine) - cosine[0]
    at = np.interp(np.arange(int(grown[-1]) + 1), grown, along)
    slope = np.interp(at, along, slope)
    return Track(line.places(at, slope), np.degrees(np.arctan(np.abs(slope))))


def outline(picture: Picture) -> Floats:
    """The rows and columns of a line round the picture's strip."""
    line = _Line(picture)
    places = line.places(np.linspace(0, line.length, 200), np.zeros(200))
    return np.hstack([places[:, 0], places[:, -1, ::-1], places[:, 0, :1]])


class _Line:
    """A path measured in steps of the profile, so that lengths are true if pixels are oblong."""

    def __init__(self, picture: Picture) -> None:
        points = np.array(picture.path, dtype=float).reshape(-1, 2)
        height, width = picture.pixels.shape
        if not ((points >= -0.5) & (points <= [height - 0.5, width - 0.5])).all():
            raise KronsepError(
                f"The path leaves the image, which has rows 0 to {height - 1} and columns 0 to "
                f"{width - 1}. Keep its points inside."
            )
        self.scale = np.array(picture.scale)
        points = points[np.diff(points, axis=0, prepend=np.inf).any(axis=1)] * self.scale
        legs = np.diff(points, axis=0)
        self.corners, self.at = points, np.append(0, np.cumsum(np.hypot(*legs.T)))
        self.length = float(self.at[-1])
        if self.length < MIN_SAMPLES:
            raise KronsepError(
                f"A path needs two points or more, and a length of {MIN_SAMPLES} pixels or more."
            )
        if self.length * picture.width > MAX_PIXELS:
            raise LimitError(f"The strip would have over {MAX_PIXELS:,} pixels. Make it narrower.")
        self.pitch = float(self.scale[np.argmin(np.abs(legs).sum(axis=0))])
        self.across = (np.arange(picture.width) - (picture.width - 1) / 2)[:, None] * self.pitch
        self.legs = legs / np.diff(self.at)[:, None]

    def _point(self, at: Floats) -> Floats:
        """The points at these distances along the path, which goes straight on past its ends."""
        leg = np.clip(np.searchsorted(self.at, at) - 1, 0, len(self.legs) - 1)
        return np.moveaxis(
            self.corners[leg] + (at - self.at[leg])[..., None] * self.legs[leg], -1, 0
        )

    def places(self, at: Floats, slope: Floats) -> Floats:
        """The pixels on lines that cross the path at `at`, and lean along it by `slope`."""
        reach = self.across[-1, 0] + 1  # A corner is turned over the width of the strip.
        way = self._point(at + reach) - self._point(at - reach)
        down, right = way / np.maximum(np.hypot(*way), 1e-9)
        aside = np.array([right + slope * down, slope * right - down])[:, None] * self.across
        return np.round((self._point(at)[:, None] + aside) / self.scale[:, None, None], 9)


def _slope(line: _Line, straight: Track, image: NDArray[np.floating]) -> Floats | None:
    """How far the rings lean along the path for each step across it. None if they hardly do.

    It is the shear under which the rows of the strip differ least, found by Gauss-Newton steps
    in a window that moves along the strip, as in the optical flow of Lucas and Kanade (1981).
    """
    width, size = straight.places.shape[1:]
    if width < 5:
        return None
    along, slope = np.arange(float(size)), np.zeros(size)
    window = max(2 * width * line.pitch, size / 40)
    band, unlike = straight.band(image), []
    for _ in range(5):
        across, onward = _gradients(band)
        unlike.append(np.sum(across**2))
        # The edge of a crack or of the sample counts for no more than a strong ring limit.
        energy = (onward**2).sum(axis=0)
        cap = np.percentile(energy, 95)
        weight = np.divide(cap, energy, out=np.ones(size), where=energy > cap)
        change, total = (_pooled(weight * v, window) for v in ((across * onward).sum(0), energy))
        step = np.divide(change, total * line.pitch, out=np.zeros(size), where=total > 0)
        slope = np.clip(slope - step, -_STEEPEST, _STEEPEST)
        if np.degrees(np.abs(slope).max()) < _LEAST_TILT:
            return None
        band = Track(line.places(along, slope), slope).band(image)
    return slope if np.sum(_gradients(band)[0] ** 2) < _ALIGNED * unlike[0] else None


def _gradients(band: Floats) -> tuple[Floats, Floats]:
    """A band's gradients across and along it. Shading that a whole row shares is taken out."""
    smooth = ndimage.gaussian_filter1d(band, 1.5, axis=1, truncate=3)
    smooth = (smooth[:-2] + smooth[1:-1] + smooth[2:]) / 3
    across, onward = np.diff(smooth, axis=0), np.gradient(smooth[1:] + smooth[:-1], axis=1) / 2
    known = ~np.isnan(across + onward)
    across, onward = np.where(known, across, 0), np.where(known, onward, 0)
    return known * (across - np.median(across, axis=1, keepdims=True)), onward


def _pooled(values: Floats, window: float) -> Floats:
    """Means over a window; wider ones carry the result through wide rings and gaps."""

    def mean(size: float) -> Floats:
        smooth = values
        for _ in range(3):
            smooth = ndimage.uniform_filter1d(smooth, 2 * round(size / 2) + 1, mode="constant")
        return smooth

    return mean(window) + 0.1 * mean(4 * window) + 0.01 * values.mean()


def likeness(a: Floats, b: Floats, slack: int = 0) -> float:
    """The correlation of the rises and falls of two profiles, at the best shift up to `slack`.

    Steps far larger than the rings' own, such as those to air, count for little.
    """
    changes = []
    for values in (a, b):
        change = np.nan_to_num(ndimage.gaussian_filter1d(values, max(2, a.size / 600), order=1))
        most = np.percentile(np.abs(change), 95)
        change = np.clip(change, -most, most)
        changes.append((change - change.mean()) / (change.std() or 1))
    shifts = range(-slack, slack + 1)
    return max(float(changes[0] @ np.roll(changes[1], k)) / a.size for k in shifts)


def mean_of_rows(band: Floats) -> Floats:
    n = np.count_nonzero(~np.isnan(band), axis=0)
    return np.nansum(band, axis=0) / np.where(n > 0, n, np.nan)
