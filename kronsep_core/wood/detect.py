"""Find each ring's latewood peak in a density profile, and place the limits between rings."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import gaussian_filter1d


@dataclass(frozen=True)
class Peaks:
    """The latewood peaks of a profile: sorted sample indices, and a confidence of 0 to 1."""

    index: NDArray[np.intp]
    confidence: NDArray[np.float64]


def _smooth(density: ArrayLike, step_mm: float, smoothing_mm: float | None) -> NDArray[np.float64]:
    values = np.asarray(density, dtype=float)
    known = np.flatnonzero(np.isfinite(values))
    if known.size == 0:
        return np.zeros(values.size)
    filled = np.interp(np.arange(values.size), known, values[known])
    sigma = (0.05 if smoothing_mm is None else smoothing_mm) / step_mm
    return gaussian_filter1d(filled, max(sigma, 0.01), mode="nearest")


def detect_peaks(density: ArrayLike, step_mm: float, *, smoothing_mm: float | None = None) -> Peaks:
    """Find the latewood peak of every ring in a pith-to-bark profile."""
    from scipy.signal import find_peaks

    smooth = _smooth(density, step_mm, smoothing_mm)
    if smooth.size < 5 or np.ptp(smooth) == 0:
        return Peaks(np.empty(0, np.intp), np.empty(0))
    spread = np.subtract(*np.percentile(smooth, [95, 5]))
    index, found = find_peaks(np.append(smooth, smooth.min()), prominence=0.2 * spread)
    return Peaks(index, np.minimum(found["prominences"] / max(spread, 1e-300), 1.0))


def place_limits(
    density: ArrayLike,
    step_mm: float,
    peaks: ArrayLike,
    *,
    rule: Literal["fraction", "steepest"] = "fraction",
    fraction: float = 0.32,
    smoothing_mm: float | None = None,
) -> NDArray[np.float64]:
    """Place one limit, in samples, between each pair of neighbouring peaks (sample indices)."""
    index = np.asarray(peaks.index if isinstance(peaks, Peaks) else peaks, dtype=float)
    if rule == "fraction" or index.size < 2:
        return index[:-1] + fraction * np.diff(index)
    slope = np.diff(_smooth(density, step_mm, smoothing_mm))
    at = np.rint(index).astype(int)
    pairs = zip(at[:-1], at[1:], strict=True)
    return np.array([a + 0.5 + np.argmin(slope[a : max(b, a + 1)]) for a, b in pairs])
