"""Take a profile from an image along a path, and say how it was taken."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from kronsep_core.errors import KronsepError
from kronsep_core.text import count
from kronsep_core.wood.detect.rings import check_profile
from kronsep_core.wood.scans.path import (
    Floats,
    Picture,
    Points,
    Track,
    likeness,
    mean_of_rows,
    track,
)
from kronsep_core.wood.scans.scan import LEFT, RIGHT, Ray, Scan, with_layout

_ALIKE = 0.4  # the least correlation between the two sides of one core


class RunningMean:
    """A mean and its standard error by the updates of Welford (1962), passing over gaps."""

    def __init__(self, arrays: Iterable[Floats] = ()) -> None:
        self._n = self._mean = self._squares = np.zeros(())
        for array in arrays:
            self.add(array)

    def add(self, array: Floats) -> None:
        known = ~np.isnan(array)
        n = self._n = self._n + known
        change = np.where(known, array - self._mean, 0.0)
        self._mean = self._mean + change / np.maximum(n, 1)
        self._squares = self._squares + change**2 * (n - 1) / np.maximum(n, 1)

    @property
    def value(self) -> Floats:
        return np.where(self._n > 0, self._mean, np.nan)

    @property
    def error(self) -> Floats | None:
        n = self._n
        error = np.sqrt(self._squares / np.maximum(n * (n - 1), 1))
        return np.where(n > 1, error, np.nan) if (n > 1).any() else None


def picture_of(scan: Scan) -> Picture | None:
    """The image on which a path can be drawn, if the scan has one."""
    if scan.layout == "disc":
        return Picture(scan.values, width=5)
    return scan.picture


def along_path(scan: Scan, path: Points, width: int, *, tilt: bool = True) -> Scan:
    """The scan's image measured along a path, which if it is a new one runs from pith to bark."""
    old = picture_of(scan)
    if old is None:
        raise KronsepError(f"{scan.name} has no image to draw a path on. Open its image again.")
    if scan.layout == "disc":
        rays = (Ray(last_year=scan.rays[0].last_year),)
        scan = replace(scan, values=np.zeros(1), layout="pith to bark", rays=rays, idle_rays=())
    elif path != old.path:
        scan = replace(with_layout(scan, "pith to bark"), idle_rays=())
    scan = replace(
        scan,
        notes=tuple(note for note in scan.notes if note not in old.remarks),
        warnings=tuple(warning for warning in scan.warnings if warning not in old.remarks),
        start=0.0,
    )
    picture = replace(old, path=path, width=width, tilt=tilt, remarks=())
    return with_profile(scan, picture, track(picture), describe(picture))


def place_mover(old: Picture, new: Picture) -> Callable[[int, float], tuple[int, float] | None]:
    """A function that moves a place on the profile of one path to that of another path.

    It gives None for a place that the new strip passes at more than its own width, or does not
    reach, since the ring there cannot be told.
    """
    centres, strip = track(old).places.mean(axis=1), track(new).places

    def nearest(sample: float) -> tuple[float, float]:
        """The new sample whose line across the strip passes nearest, and the miss in pixels."""
        own = int(np.clip(round(sample), 0, centres.shape[1] - 1))
        misses = np.hypot(*(strip - centres[:, own, None, None])).min(axis=0)
        return int(misses.argmin()) + sample - own, float(misses.min())

    is_reversed = nearest(0)[0] > nearest(centres.shape[1] - 1)[0]

    def move(angle: int, at: float) -> tuple[int, float] | None:
        sample, miss = nearest(at if angle == RIGHT else -at)
        at_an_end = not 0 < round(sample) < strip.shape[2] - 1
        if miss > (1 if at_an_end else new.width):
            return None
        return (RIGHT, sample) if (angle == RIGHT) != is_reversed else (LEFT, -sample)

    return move


def describe(picture: Picture) -> str:
    start, *_, end = (f"row {r:.0f}, column {c:.0f}" for r, c in picture.path)
    return f"Read along a strip {count(picture.width, 'pixel')} wide, from {start} to {end}."


def with_profile(
    scan: Scan, picture: Picture, way: Track, note: str, slices: RunningMean | None = None
) -> Scan:
    """The scan with the profile along `way`. Its error is between `slices`, or else rows."""
    band = way.band(picture.pixels)
    mean = slices or RunningMean(band)
    check_profile(mean.value, scan.name)
    notes, warnings = (note, *_tilt(way)), tuple(_unlike_sides(band))
    return replace(
        scan,
        values=mean.value,
        error=mean.error,
        picture=replace(picture, remarks=(*picture.remarks, *notes, *warnings)),
        notes=(*notes, *scan.notes),
        warnings=(*warnings, *scan.warnings),
    )


def _tilt(way: Track) -> Iterator[str]:
    if way.tilt.any():
        low, high = np.percentile(way.tilt, [5, 95])
        angle = f"{low:.0f}° to {high:.0f}°" if high - low > 5 else f"{np.median(way.tilt):.0f}°"
        yield (
            f"Its rings are tilted by {angle}, so widths and densities were measured at right "
            "angles to the rings."
        )


def _unlike_sides(band: Floats) -> Iterator[str]:
    """A warning if the strip's two sides differ by more than the noise within each explains."""
    third = len(band) // 3
    if third < 2:
        return
    sides = band[:third], band[-third:]
    own = max(likeness(mean_of_rows(side[::2]), mean_of_rows(side[1::2])) for side in sides)
    if own > 0.7 and likeness(mean_of_rows(sides[0]), mean_of_rows(sides[1])) < _ALIKE * own:
        yield (
            "The two sides of this strip do not show the same rings, so their mean may be wrong. "
            "It may cover two cores, an edge or tilted rings: use a narrower strip or another path."
        )
