"""Join overlapping scans of one strip into one profile."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import minimum_filter1d

from kronsep_core.errors import KronsepError
from kronsep_core.text import listing
from kronsep_core.wood.base.labels import PART
from kronsep_core.wood.scans.scan import Scan

_MIN_OVERLAP = 20  # samples
_MAX_MISFIT = 0.15
_MIN_LEAD = 3.0  # how many times worse the next best place must fit


def join(scans: list[Scan]) -> Scan:
    """One profile from scans that each overlap the one before, at either of its ends.

    Where scans overlap, their values are averaged.
    """
    first = scans[0]
    for scan in scans:
        alike = scan.unit == first.unit and np.isclose(scan.step_mm, first.step_mm, rtol=0.005)
        if scan.layout == "disc" or not alike:
            raise KronsepError(
                f"{scan.name} cannot be joined to {first.name}: only profiles with the same unit "
                "and step can."
            )
    starts, overlaps = [0], []
    for before, after in pairwise(scans):
        overlap = match(before.values, after.values)
        if overlap is None:
            raise KronsepError(
                f"No clear overlap was found between {before.name} and {after.name}, so they stay "
                "apart. Joined scans must be in order and share two rings or more."
            )
        shift, n = overlap
        starts.append(starts[-1] + shift)
        overlaps.append(f"{n * first.step_mm:.1f}")
    starts = [start - min(starts) for start in starts]
    values, error = _overlay(scans, starts)
    note = (
        f"Joined from {listing((s.name for s in scans), 4)}, which overlap by "
        f"{listing(overlaps, 30)} mm."
    )
    name = PART.sub("", first.name) or "strip"
    warnings = tuple(dict.fromkeys(text for scan in scans for text in scan.warnings))
    joined = replace(first, name=name, values=values, error=error, picture=None, known_limits=())
    return replace(joined, notes=(*first.notes, note), warnings=warnings)


def match(a: NDArray[np.float64], b: NDArray[np.float64]) -> tuple[int, int] | None:
    """Where `b` starts on `a` and how many samples they share, if one place clearly fits best.

    The misfit is 0 for equal curves and about 1 for unrelated ones. One ring looks much like
    another, so a short overlap must fit better, and the best must lead every other place.
    """
    size = fft.next_fast_len(a.size + b.size, real=True)
    shifts = np.arange(1 - b.size, a.size)
    level = np.nanmean(a)

    def powers(x: NDArray[np.float64]) -> NDArray[np.complex128]:
        centred = np.nan_to_num(x - level)
        return fft.rfft([~np.isnan(x), centred, centred**2], size)

    # For every shift at once, by FFT: the number of shared samples, and their sums and products.
    of_a, of_b = powers(a), powers(b).conj()
    n, sum_a, sum_b, aa, bb, ab = (
        fft.irfft(of_a[i] * of_b[j], size)[shifts]
        for i, j in ((0, 0), (1, 0), (0, 1), (2, 0), (0, 2), (1, 1))
    )
    n = np.maximum(np.rint(n), 1)
    # The misfit is the sum of squared differences over the sum of squares about the common mean.
    spread = aa + bb - (sum_a + sum_b) ** 2 / (2 * n)
    usable = (n >= _MIN_OVERLAP) & (spread > 0.02 * n * min(np.nanvar(a), np.nanvar(b)))
    misfit = np.divide(aa + bb - 2 * ab, spread, out=np.full(n.size, np.inf), where=usable)
    score = (misfit + 1e-4) * (1 + (100 / n) ** 2)
    dips = np.flatnonzero(score == minimum_filter1d(score, 5))
    best, *rivals = dips[np.argsort(score[dips])[:2]]
    if misfit[best] > _MAX_MISFIT or (score[rivals] < _MIN_LEAD * score[best]).any():
        return None
    return int(shifts[best]), int(n[best])


def _overlay(
    scans: list[Scan], starts: list[int]
) -> tuple[NDArray[np.float64], NDArray[np.float64] | None]:
    """The mean of the scans laid at these samples, and its standard error if they have one."""
    length = max(start + scan.values.size for scan, start in zip(scans, starts, strict=True))
    n, total, variance = np.zeros((3, length))
    for scan, start in zip(scans, starts, strict=True):
        place, known = slice(start, start + scan.values.size), ~np.isnan(scan.values)
        n[place] += known
        total[place] += np.where(known, scan.values, 0)
        variance[place] += np.where(known, np.nan if scan.error is None else scan.error**2, 0)
    n[n == 0] = np.nan
    error = np.sqrt(variance) / n
    return total / n, None if np.isnan(error).all() else error
