"""Take a profile from an image along a path, and say how it was taken."""

from collections.abc import Iterable, Iterator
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
from kronsep_core.wood.scans.scan import Ray, Scan

_ALIKE = 0.4  # the least correlation between the two sides of one core


class RunningMean:
    """A mean and its standard error by Welford's updates, passing over gaps."""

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
    """The scan's image, measured from pith to bark along another path."""
    if (old := picture_of(scan)) is None:
        raise KronsepError(f"{scan.name} has no image to draw a path on. Open its image again.")
    picture = replace(old, path=path, width=width, tilt=tilt, remarks=())
    notes, warnings = (
        tuple(text for text in texts if text not in old.remarks)
        for texts in (scan.notes, scan.warnings)
    )
    ray = scan.rays[0] if len(scan.rays) == 1 else Ray(last_year=scan.rays[0].last_year)
    plain = Scan(scan.name, np.zeros(1), rays=(replace(ray, angle=Ray().angle),))
    fresh = {name: getattr(plain, name) for name in ("values", "error", "layout", "pith", "rays")}
    scan = replace(scan, notes=notes, warnings=warnings, start=0.0, **fresh)
    return with_profile(scan, picture, track(picture), describe(picture))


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


measured = with_profile


def _tilt(way: Track) -> Iterator[str]:
    if way.tilt.any():
        low, high = np.percentile(way.tilt, [5, 95])
        angle = f"{low:.0f}° to {high:.0f}°" if high - low > 5 else f"{np.median(way.tilt):.0f}°"
        yield (
            f"Its rings are tilted by {angle}, so widths and densities were measured at right "
            "angles to the rings."
        )


def _unlike_sides(band: Floats) -> Iterator[str]:
    """Each side agrees with itself, so noise is not the cause, but not with the other."""
    if (third := len(band) // 3) < 2:
        return
    sides = band[:third], band[-third:]
    own = max(likeness(mean_of_rows(side[::2]), mean_of_rows(side[1::2])) for side in sides)
    if own > 0.7 and likeness(mean_of_rows(sides[0]), mean_of_rows(sides[1])) < _ALIKE * own:
        yield (
            "The two sides of this strip do not show the same rings, so their mean may be wrong. "
            "It may cover two cores, an edge or tilted rings: use a narrower strip or another path."
        )
