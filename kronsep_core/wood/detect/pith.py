"""Find the pith of a bark-to-bark profile, and guess which way a profile runs.

Outwards, density rises slowly through a ring and falls fast at its end. So every peak leans
towards the bark, and the pith is where the lean changes sides.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from kronsep_core.wood.detect.density_drops import REACH, first_guess
from kronsep_core.wood.detect.profile import (
    Floats,
    Indices,
    SmoothedProfile,
    find_drops,
    highest,
    local_widths,
)

Orientation = Literal["pith to bark", "bark to pith", "bark to bark"]

_LEAN_NOISE = 0.3  # the least standard deviation that is assumed for the lean of a peak
_CLEAR, _CLEAR_HALF = 3.0, 1.25  # standard errors, for the lean of all peaks and of one side's
_OFF_CENTRE = 0.12  # of the length: the standard deviation of the pith about the middle
_PLACES = 7  # the likeliest places between peaks, which are searched more closely
_MIRRORED_RINGS = 4
_STRETCH = 1.5  # how many times wider the inner rings may be on one side than on the other
_MIRROR = 0.8  # the likeness from which two sides count as mirror images
_AT_PEAK = 0.1  # the likeness that a centre loses by lying on a peak
_BRIEF = 1.8  # how many times further the dips reach from the median than the peaks do
_DIP = 0.15  # of the contrast: how much lighter than earlywood the tissue of a pith is


class _Peaks:
    """The clear peaks of a profile, and how each leans: from -1, left, to 1, right.

    Place k is the stretch between peaks k and k + 1.
    """

    def __init__(self, profile: SmoothedProfile, at: Indices):
        self.profile, self.at = profile, at
        self.values = profile.smoothed(REACH * local_widths(profile, at))
        bounds = np.concatenate([[0], at, [profile.size]])
        self.valleys = highest(-self.values, bounds[:-1], bounds[1:])
        # The lean is the skewness of the slopes: cubing lets the steeper side of a peak prevail.
        cubes = np.diff(self.values, append=self.values[-1]) ** 3
        signed, total = (np.add.reduceat(c, self.valleys)[:-1] for c in (-cubes, np.abs(cubes)))
        self.lean = signed / np.maximum(total, 1e-300)

    def outwards(self, k: int) -> Floats:
        """The leans towards the bark for a pith at place k, in standard deviations."""
        lean = np.where(np.arange(self.at.size) <= k, -self.lean, self.lean)
        return lean / max(lean.std(), _LEAN_NOISE)

    def log_likelihood(self) -> Floats:
        """For a pith at each place, up to a constant.

        It is high where the peaks lean away from that place, and the two sides are alike in length
        and in their number of rings.
        """
        n = self.at.size
        leaning = self.lean.sum() - 2 * np.cumsum(self.lean)[:-1]
        best = int(np.argmax(leaning))
        # For normal leans the log likelihood is their outward sum times their mean over variance.
        weight = self.outwards(best).sum() ** 2 / n / leaning[best] if leaning[best] > 0 else 0
        leaning -= np.diff(self.lean) / 2  # the innermost peaks often lean the wrong way
        surplus = (2 * np.arange(1, n) - n) / (1 + n / 20)
        off_centre = ((self.at[1:] + self.at[:-1]) / 2 / self.profile.size - 0.5) / _OFF_CENTRE
        prior = np.log(np.diff(self.at)) - off_centre**2 / 2 - 2 * np.log1p(surplus**2 / 3)
        return weight * leaning + prior


def _clear_peaks(profile: SmoothedProfile) -> _Peaks | None:
    """Peaks found alike in both directions, with false rings smoothed away. None if under two."""
    if profile.contrast == 0:
        return None
    at = first_guess(profile).top
    for _ in range(2):
        blurred = profile.smoothed(0.1 * local_widths(profile, at))
        merged = find_drops(blurred, 0.2 * profile.contrast)[0]
        at = merged if merged.size > 1 else at
    return _Peaks(profile, at) if at.size > 1 else None


def _standard_errors(leans: Floats) -> float:
    """The mean of standardised leans, in standard errors."""
    return float(leans.sum() / np.sqrt(leans.size))


def orientation(density: ArrayLike, step_mm: float) -> Orientation:
    """Guess which way a profile runs; "pith to bark" unless the evidence is clear."""
    peaks = _clear_peaks(SmoothedProfile(density, step_mm))
    if peaks is None:
        return "pith to bark"
    k = int(np.argmax(peaks.log_likelihood()))
    leans = peaks.outwards(k)
    weaker = min(map(_standard_errors, np.split(leans, [k + 1])))
    balanced = 0.25 < (k + 1) / leans.size < 0.75
    if balanced and _standard_errors(leans) > _CLEAR and weaker > _CLEAR_HALF:
        return "bark to bark"
    backwards = _standard_errors(peaks.outwards(peaks.at.size)) > _CLEAR
    return "bark to pith" if backwards else "pith to bark"


def looks_inverted(wood: Floats) -> bool:
    """Whether values dip briefly from a high level, where latewood would rise from a low one."""
    known = wood[~np.isnan(wood)]
    parts = np.array_split(known, max(min(known.size // 200, 8), 1))  # A trend counts little.
    low, middle, high = np.transpose([np.percentile(part, [5, 50, 95]) for part in parts])
    return bool(np.sum(middle - low) > _BRIEF * np.sum(high - middle))


def find_pith(density: ArrayLike, step_mm: float) -> float:
    """The pith of a bark-to-bark profile, in mm from sample 0; its middle if it shows no rings.

    Of the places that the lean of the peaks allows, one wins if the rings mirror each other
    about it and share their good and bad years, or if the light tissue of a pith shows there.
    """
    profile = SmoothedProfile(density, step_mm)
    peaks = _clear_peaks(profile)
    if peaks is None:
        return max(profile.size - 1, 0) / 2 * step_mm
    score = peaks.log_likelihood()
    places = np.argsort(-score, kind="stable")[:_PLACES]
    centres, likeness = np.transpose([_mirror_centre(peaks, k) for k in places])
    dips, depth = np.transpose([_dip(peaks, k) for k in places])
    middles = (peaks.at[places] + peaks.at[places + 1]) / 2
    piths = np.select([likeness > _MIRROR, depth > _DIP], [centres, dips], middles)
    # Mirror likeness, a light pith and shared years each add to the log likelihood of a place.
    support = 4 * np.arctanh(np.clip(likeness, 0, 0.99)) + 6 * np.clip(depth / _DIP - 0.5, 0, 1)
    support += [_shared_years(peaks, pith) for pith in piths]
    return float(piths[np.argmax(score[places] + support)] * step_mm)


def _shared_years(peaks: _Peaks, pith: float) -> float:
    """The evidence that the rings on the two sides change alike from one year to the next.

    Even rings mirror each other about any valley; their widths and densities tell them apart.
    """
    at, values = peaks.at, peaks.values
    near = 0.15 * np.diff(at).take(np.searchsorted(at, pith) - 1, mode="clip")  # a dense pith
    left, right = np.flatnonzero(at < pith - near)[::-1], np.flatnonzero(at > pith + near)
    n = min(left.size, right.size, 2 * _MIRRORED_RINGS)
    if n < 5:
        return 0.0
    rings = np.array([left[:n], right[:n]])
    widths, earlywood = np.abs(np.diff(at[rings])), peaks.valleys[rings + np.array([[0], [1]])]
    evidence = 0.0
    for a, b in map(np.diff, (np.log(widths), values[at[rings]], values[earlywood])):
        likeness = np.clip(2 * a @ b / (a @ a + b @ b + 1e-12), 0, 0.95)
        evidence -= a.size / 4 * np.log1p(-(likeness**2))
    return evidence


def _mirror_centre(peaks: _Peaks, k: int) -> tuple[float, float]:
    """The point of place k about which the inner rings are most alike, and how alike, up to 1."""
    at = peaks.at
    inner = at[max(k + 1 - _MIRRORED_RINGS, 0) : k + 1 + _MIRRORED_RINGS]
    offsets = np.linspace(0, np.ptp(inner) / 2, 96)
    middle, half = (at[k] + at[k + 1]) / 2, (at[k + 1] - at[k]) / 2
    best = np.array([middle, 0.0])  # a centre, and the logarithm of a stretch
    span = np.array([half, np.log(_STRETCH)])
    for size in (15, 7, 7, 7):  # a grid search, on ever finer grids
        axes = best[:, None] + span[:, None] * np.linspace(-1, 1, size)
        centre, stretch = np.reshape(np.meshgrid(*axes), (2, -1, 1))
        factor = np.exp(stretch / 2)
        points = np.array([centre - offsets * factor, centre + offsets / factor])
        sides = np.interp(points, peaks.profile.samples, peaks.values)
        left, right = sides - sides.mean(axis=-1, keepdims=True)
        likeness = 2 * (left * right).sum(axis=-1) / ((left**2 + right**2).sum(axis=-1) + 1e-12)
        # Rings mirror each other about a peak too, so the middle of the place is preferred.
        likeness -= 0.02 * np.abs(stretch[:, 0]) + _AT_PEAK * ((centre[:, 0] - middle) / half) ** 2
        top = np.argmax(likeness)
        best, span = np.append(centre[top], stretch[top]), span / (size // 2)
    return float(np.clip(best[0], at[k], at[k + 1])), float(likeness[top])


def _dip(peaks: _Peaks, k: int) -> tuple[float, float]:
    """The lightest point of place k, and its depth below the earlywood near it, in contrasts."""
    values = peaks.profile.fine
    lowest = peaks.at[k] + np.argmin(values[peaks.at[k] : peaks.at[k + 1]])
    earlywood = np.median(values[peaks.valleys[max(k - 1, 0) : k + 4]])
    return float(lowest), float((earlywood - values[lowest]) / peaks.profile.contrast)
