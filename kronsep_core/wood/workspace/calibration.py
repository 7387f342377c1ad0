"""Estimate the fraction from profiles with known limits (Manceur 2012, appendix G)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from scipy.special import stdtrit

from kronsep_core.errors import KronsepError
from kronsep_core.text import count
from kronsep_core.wood.base.ring_metrics import ring_densities
from kronsep_core.wood.detect.peaks import detect_peaks, place_limits
from kronsep_core.wood.workspace.radius_rings import RingSeries
from kronsep_core.wood.workspace.work import WoodWork

Truth = Literal["file", "moved", "steepest"]

# Moving averages of order 11 and 51 at SilviScan's 0.025 mm.
THESIS_BLUR_MM = (0.275, 1.275)
_MIN_LIMITS = 3


@dataclass(frozen=True, eq=False)
class Calibration:
    """The mean of `fractions`, with a 95% interval.

    `errors` compares the estimate, the fraction in use and the steepest fall with the known
    limits, and their ring densities on the blurred profile with the true ones.
    """

    fraction: float
    interval: tuple[float, float]
    fractions: NDArray[np.float64]
    n_radii: int
    n_known: int
    errors: pd.DataFrame


@dataclass(frozen=True, eq=False)
class _Pairs:
    """A blurred radius. `known` is the one known limit after each peak but the last, or NaN."""

    sharp: NDArray[np.float64]
    blurred: NDArray[np.float64]
    step_mm: float
    peaks: NDArray[np.intp]
    known: NDArray[np.float64]

    @property
    def fractions(self) -> NDArray[np.float64]:
        return ((self.known - self.peaks[:-1]) / np.diff(self.peaks))[~np.isnan(self.known)]


def known_limits(work: WoodWork, series: RingSeries, truth: Truth) -> NDArray[np.float64]:
    """The limits taken as true, in samples of the radius."""
    if truth == "steepest":
        return work.series(series.scan, series.ray, "steepest").rings.edges[1:-1]
    if truth == "file":
        scan = series.scan
        places = [scan.place_on(series.ray, *limit) for limit in scan.known_limits]
        return np.sort([at - series.radius.offset for at in places if at is not None])
    limits = series.rings.edges[1:-1]
    moved = [c.at - series.radius.offset for c in series.corrections if c.kind == "limit"]
    return limits[np.isclose(limits[:, None], moved).any(axis=1)]


def displaced(work: WoodWork, series: list[RingSeries]) -> list[RingSeries]:
    """The radii whose known limits have left the distances in mm that their file gave.

    That happens when the step, the pith or the direction is changed after the upload.
    """

    def is_displaced(s: RingSeries) -> bool:
        given = np.sort([s.radius.to_sample(mm) for mm in s.ray.known_limits_mm])
        given, now = given[given > 0], known_limits(work, s, "file")
        now = now[now > 0]
        return given.size != now.size or not np.allclose(given, now, rtol=0, atol=0.5)

    return [s for s in series if s.ray.known_limits_mm and is_displaced(s)]


def calibrate(
    work: WoodWork, series: list[RingSeries], truth: Truth, blur_mm: tuple[float, ...] = ()
) -> Calibration:
    """Blur each profile by moving averages `blur_mm` wide, and see where its limits then lie.

    A limit counts if it is the only one between two neighbouring peaks of the blurred profile.
    """
    known = [(s, known_limits(work, s, truth)) for s in series]
    radii = [_pair(s, limits, blur_mm, work.smoothing_mm) for s, limits in known if limits.size]
    radii = [radius for radius in radii if radius.fractions.size]
    groups = [radius.fractions for radius in radii]
    n = sum(map(len, groups))
    if n < _MIN_LIMITS:
        raise KronsepError(
            f"Calibration takes at least {_MIN_LIMITS} known limits that each lie between two "
            f"peaks, and there {'is' if n == 1 else 'are'} {count(n, 'limit')}. "
            "Give more of them, or blur less."
        )
    fractions = np.concatenate(groups)
    mean, half = float(fractions.mean()), _half_interval(groups)
    rules: dict[str, float | None] = {
        f"estimated fraction, {mean:.0%}": mean,
        f"fraction in use, {work.fraction:.0%}": work.fraction,
    }
    if truth != "steepest" or blur_mm:  # Against itself it could not miss.
        rules["steepest fall"] = None
    errors = pd.DataFrame([{"rule": name, **_errors(radii, f)} for name, f in rules.items()])
    interval = (max(mean - half, 0.0), min(mean + half, 1.0))
    n_known = sum(limits.size for _, limits in known)
    return Calibration(mean, interval, fractions, len(radii), n_known, errors)


def _pair(
    series: RingSeries,
    limits: NDArray[np.float64],
    blur_mm: tuple[float, ...],
    smoothing: float | None,
) -> _Pairs:
    wood, step, first = series.found.wood, series.rings.step_mm, series.found.first
    blurred, peaks = wood, series.rings.peaks - first
    orders = [2 * int(min(width / step, wood.size) / 2) + 1 for width in blur_mm]
    if max(orders, default=1) > 1:
        gaps = np.isnan(wood)
        blurred = np.interp(np.arange(wood.size), np.flatnonzero(~gaps), wood[~gaps])
        for order in orders:
            blurred = uniform_filter1d(blurred, order, mode="nearest")
        blurred[gaps] = np.nan
        peaks = detect_peaks(blurred, step, smoothing_mm=smoothing)
    # The number of known limits before each peak rises by 1 where just one lies between two.
    before = np.searchsorted(limits - first, peaks)
    after_peak = np.append(limits - first, np.nan)[before[:-1]]
    return _Pairs(wood, blurred, step, peaks, np.where(np.diff(before) == 1, after_peak, np.nan))


def _half_interval(groups: list[NDArray[np.float64]]) -> float:
    """Half the width of the 95% t interval for the mean of all the groups' values.

    Limits on one radius are correlated. So with three radii or more, the standard error is the
    cluster-robust one, from the residuals summed over each radius (Liang and Zeger 1986).
    """
    values = np.concatenate(groups)
    residuals = values - values.mean()
    if len(groups) >= 3:
        residuals = np.array([np.sum(group - values.mean()) for group in groups])
    n = residuals.size
    error = np.sqrt(n / (n - 1) * np.sum(residuals**2)) / values.size
    return float(stdtrit(n - 1, 0.975) * error)


def _errors(radii: list[_Pairs], fraction: float | None) -> dict[str, float]:
    """How far a rule misses, in its limits and in rings whose two limits are both known."""
    misses, changes = [], []
    for r in radii:
        rule: Literal["steepest", "fraction"] = "steepest" if fraction is None else "fraction"
        placed = place_limits(r.blurred, r.step_mm, r.peaks, rule=rule, fraction=fraction or 0.0)
        usable = ~np.isnan(r.known)
        misses += list(np.abs(placed - r.known)[usable] * r.step_mm)
        if placed.size > 1:
            true = ring_densities(r.sharp, np.where(usable, r.known, placed))["mean_density"]
            change = ring_densities(r.blurred, placed)["mean_density"] - true
            changes += list(change[usable[:-1] & usable[1:] & ~np.isnan(change)])
    return {
        "median miss of a limit (mm)": float(np.median(misses)),
        "ring density: bias": float(np.mean(changes)) if changes else np.nan,
        "ring density: typical error (RMS)": (
            float(np.sqrt(np.mean(np.square(changes)))) if changes else np.nan
        ),
    }
