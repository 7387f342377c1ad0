"""A density profile made ready for detection: its running means, its noise and its drops."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kronsep_core.wood.detect.mount import mount

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

_STRETCH_MM = 25.0  # wider than nearly any ring, and short against a trend along the radius
_PARTS = 7  # into which a short profile is cut, to judge its contrast
_NOISE_LEFT = 1 / 45  # of the contrast, after the automatic smoothing
_GRID = 2.0**-24  # values are rounded to this, so that ties stay ties in any unit


class SmoothedProfile:
    """A profile scaled to run from 0 to 1, with straight lines across its gaps.

    Attributes
    ----------
    values, fine : ndarray
        The profile, and the same with as little smoothing as its noise needs, or the user's.
    gaps : ndarray of bool
    contrast : float
        The usual range of the values within a stretch of a few rings; 0 if they are all equal.
    """

    def __init__(self, density: ArrayLike, step_mm: float, smoothing_mm: float | None = None):
        raw = np.asarray(density, dtype=float)
        self.size = raw.size
        self.gaps = _not_wood(raw, step_mm)
        self.samples = np.arange(self.size, dtype=float)
        self.values = _scaled(raw, self.gaps)
        self._is_smoothing_given = smoothing_mm is not None
        self._stretch = max(_STRETCH_MM / step_mm, 50)
        self._noise = _noise(self.values[~self.gaps])
        self.contrast = self._contrast(self.values)
        self._reach = 0.0
        if smoothing_mm is None:
            self._reach = self._noise_reach()
            self.fine = running_mean(self.values, self._reach)
        else:
            self.fine = self.values
            for _ in range(3):  # three running means are close to a Gaussian of this deviation
                self.fine = running_mean(self.fine, np.hypot(smoothing_mm / step_mm, 0.5))
        if self.fine is not self.values:
            self.contrast = self._contrast(self.fine)

    def smoothed(self, reach: Floats) -> Floats:
        """Means over `reach` samples to each side, unless the user has chosen the smoothing."""
        if self._is_smoothing_given:
            return self.fine
        return running_mean(self.values, np.maximum(reach, self._reach))

    def _contrast(self, values: Floats) -> float:
        """The upper quartile of the ranges of the profile's stretches."""
        known = values[~self.gaps]
        if known.size == 0:
            return 0.0
        n = max(int(known.size / self._stretch), 1)
        contrast = float(_ranges(known, n)[3 * n // 4] or np.ptp(known))
        # In a short profile, one knot or step could dwarf faint rings that stand clear of noise.
        if n < _PARTS and known.size >= 50 * _PARTS:
            usual = _ranges(known, _PARTS)[_PARTS // 2]
            if usual < contrast / 3 and usual > 8 * self._noise > 0:
                return float(1.5 * usual)
        return contrast

    def _noise_reach(self) -> float:
        """The reach of a running mean that tames white noise.

        Very narrow rings look like noise too. So the reach shrinks while the mean takes away
        more than such noise could explain, or half of the profile's variance.
        """
        known = self.values[~self.gaps]
        if known.size < 4 or self.contrast == 0:
            return 0.0
        noise = self._noise
        # A mean over 2 × reach samples divides the noise by the square root of that number.
        reach = min((noise / (_NOISE_LEFT * self.contrast)) ** 2 / 2, self.size)
        most = min(1.5 * noise**2, 0.5 * known.var())
        while reach > 0.5 and np.var(self.values - running_mean(self.values, reach)) > most:
            reach *= 0.75
        return float(reach)


def _noise(values: Floats) -> float:
    """The standard deviation of white noise, judged from third differences."""
    if values.size < 4:
        return 0.0
    # Third differences of white noise have 20 times its variance, and a quarter of their absolute
    # values lie under 0.3186 standard deviations. Sharp limits could reach the median.
    quartile = values.size // 4 - 1
    return np.partition(np.abs(np.diff(values, 3)), quartile)[quartile] / (0.3186 * np.sqrt(20))


def _ranges(values: Floats, n: int) -> Floats:
    """The ranges of `n` equal stretches less their outliers, in rising order."""
    stretches = np.sort(values[: values.size // n * n].reshape(n, -1))
    outliers = stretches.shape[1] // 100
    return np.sort(stretches[:, -1 - outliers] - stretches[:, outliers])


def _not_wood(raw: Floats, step_mm: float) -> NDArray[np.bool_]:
    """The gaps, and any air or mount at the ends: the drop to it would dwarf those of the rings."""
    gaps = ~np.isfinite(raw)
    known = np.flatnonzero(~gaps)
    values = raw[known] / 4  # so that differences cannot overflow
    for order in (1, -1):
        outside = mount(values[::order], step_mm)
        if outside:  # That may have been air, with a mount after it.
            outside += mount(values[::order][outside:], step_mm)
        gaps[known[::order][:outside]] = True
    return gaps if np.count_nonzero(~gaps) > 1 else ~np.isfinite(raw)


def _scaled(raw: Floats, gaps: NDArray[np.bool_]) -> Floats:
    known = raw[~gaps] / 2  # so that the range cannot overflow
    if known.size == 0 or known.min() == known.max():
        return np.zeros(raw.size)
    values = (known - known.min()) / np.ptp(known)
    if known.size < raw.size:
        values = np.interp(np.arange(raw.size), np.flatnonzero(~gaps), values)
    return _rounded(values)


def _rounded(values: Floats) -> Floats:
    return np.rint(values / _GRID) * _GRID


def running_mean(values: Floats, reach: float | Floats) -> Floats:
    """The mean within `reach` samples of each sample, where `reach` need not be whole.

    Each sample stands for a cell one unit long, and a cell at the edge of the reach counts in part.
    """
    if values.size == 0 or np.max(reach) <= 0.5:
        return values
    reach = np.maximum(reach, 0.5)
    cells = np.arange(values.size + 1.0)
    totals = np.append(0.0, np.cumsum(values))
    start = np.maximum(cells[:-1] + 0.5 - reach, 0)
    stop = np.minimum(cells[:-1] + 0.5 + reach, values.size)
    return _rounded(
        (np.interp(stop, cells, totals) - np.interp(start, cells, totals)) / (stop - start)
    )


def nearby_mean(values: Floats, spread: float) -> Floats:
    """The mean of each value's neighbours in the sequence, with Gaussian weights."""
    half = int(3 * spread)
    kernel = np.exp(-0.5 * (np.arange(-half, half + 1) / spread) ** 2)
    total, weight = (np.convolve(v, kernel)[half:-half] for v in (values, np.ones(values.size)))
    return total / weight


def local_widths(profile: SmoothedProfile, marks: Floats | Indices) -> Floats:
    """The usual ring width around every sample, given one mark in each ring."""
    if marks.size < 2:
        return np.full(profile.size, profile.size / 2)
    widths = np.exp(nearby_mean(np.log(np.maximum(np.diff(marks), 1)), 3.0))
    return np.interp(profile.samples, (marks[1:] + marks[:-1]) / 2, widths)


def find_drops(values: Floats, least: float | Floats) -> tuple[Indices, Indices]:
    """The top and the foot of each drop, ignoring any rise or drop of `least` or less.

    A drop that the profile opens with has no rise before it, and is left out.
    """
    # Find the turning points, and then walk through them. An extreme is confirmed once the values
    # have moved back from it by more than `least`.
    slope = np.diff(values)
    moving = np.flatnonzero(slope)
    rising = slope[moving] > 0
    turns = np.concatenate([[0], moving[1:][rising[1:] != rising[:-1]], [values.size - 1]])
    least = np.broadcast_to(least, values.shape)
    turns = _without_ripples(values, turns, least)
    steps = least[turns].tolist()
    found, sign, at, extreme = [], -1.0, 0, values[0]
    for i, (value, step) in enumerate(zip(values[turns].tolist(), steps, strict=True)):
        change = sign * (value - extreme)
        if change > 0:
            at, extreme = i, value
        elif change < -step:
            found.append(at)
            sign, at, extreme = -sign, i, value
    ends = turns[[*found, at][1:]]
    return ends[: ends.size // 2 * 2 : 2], ends[1::2]


def _without_ripples(values: Floats, turns: Indices, least: Floats) -> Indices:
    """For speed: remove, many at a time, the small swings that lie between two larger ones."""
    while turns.size > 100:
        swing = np.abs(np.diff(values[turns]))
        inner = swing[1:-1]
        small = (inner < swing[:-2]) & (inner <= swing[2:]) & (inner <= least[turns[1:-2]])
        if np.count_nonzero(small) < turns.size / 20:
            break
        keep = np.ones(turns.size, dtype=bool)
        keep[1:-2] = ~small
        keep[2:-1] &= ~small
        turns = turns[keep]
    return turns


def highest(values: Floats, starts: Indices, stops: Indices) -> Indices:
    """Where each slice of `values` is highest. A slice holds at least its first sample."""
    if starts.size == 0:
        return starts
    # The slices are laid end to end, so that one reduceat finds all their maxima.
    sizes = np.maximum(stops - starts, 1)
    offsets = np.cumsum(sizes) - sizes
    index = np.arange(sizes.sum()) + np.repeat(starts - offsets, sizes)
    chosen = values[index]
    tops = np.flatnonzero(chosen == np.repeat(np.maximum.reduceat(chosen, offsets), sizes))
    return index[tops[np.searchsorted(tops, offsets)]]


def runs(mask: NDArray[np.bool_]) -> Indices:
    """The start and stop of each run of true values, one run a row."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def middle_of_ties(values: Floats, index: Indices) -> Floats:
    """The middle of the run of equal values that each index lies in."""
    starts = np.flatnonzero(np.abs(np.diff(values, prepend=np.inf, append=np.inf)) > 2 * _GRID)
    run = np.searchsorted(starts, index, side="right")
    return (starts[run - 1] + starts[run] - 1) / 2
