"""Find cracks across a profile: sudden dips far below the earlywood of the rings near them."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter, uniform_filter1d

from kronsep_core.wood.detect.profile import find_drops, runs

Floats = NDArray[np.float64]

_LIGHTER = 0.4  # of the earlywood's density: how far below it a crack reaches
_DEEPER = (0.25, 3.0)  # of the depth of a ring limit: the least and the most that this asks for
_OFFSET = 25  # such depths: earlywood that is further from 0 is on a scale with another zero
_EDGE_MM = 0.6  # the most that a blurred side takes


def without_cracks(
    density: Floats, step_mm: float, span: tuple[int, int]
) -> tuple[Floats, tuple[tuple[int, int], ...]]:
    """The slices of the wood in `span` that are cracks, and the profile without their sides.

    A crack is as wide as it is at half its depth. Its blurred sides are wood, but their density
    is partly that of air, so they become gaps.
    """
    wood = density[span[0] : span[1]]
    known = np.flatnonzero(~np.isnan(wood))
    if known.size < 50:
        return density, ()
    wood = np.interp(np.arange(wood.size), known, wood[known])
    smooth = uniform_filter1d(wood, 2 * int(0.03 / step_mm) + 1)
    tops, feet = find_drops(smooth, 0.3 * np.ptp(np.percentile(smooth, [15, 95])))
    if feet.size < 4:
        return density, ()
    # The usual earlywood and the usual depth of a limit, over the nine nearest drops.
    floor, depth = (
        median_filter(v, 9, mode="mirror") for v in (smooth[feet], smooth[tops] - smooth[feet])
    )
    needed = np.clip(_LIGHTER * np.abs(floor), _DEEPER[0] * depth, _DEEPER[1] * depth)
    needed = np.where(np.abs(floor) > _OFFSET * depth, depth / 2, needed)
    cleared, cracks = density.copy(), list[tuple[int, int]]()
    for i in np.flatnonzero(floor - smooth[feet] > needed):
        foot, drop = feet[i], floor[i] - smooth[feet[i]]
        low = runs(smooth < floor[i] - drop / 2)
        first, stop = low[np.searchsorted(low[:, 0], foot, side="right") - 1].tolist()
        if first == 0 or stop == wood.size or (cracks and span[0] + first < cracks[-1][1]):
            continue
        before, after = smooth[:first][::-1], smooth[stop:]
        reach = max(round(_EDGE_MM / step_mm), 3)
        # A crack has steep sides: on both, the density is soon back near the earlywood's.
        if min(before[:reach].max(), after[:reach].max()) > floor[i] - drop / 4:
            cracks.append((span[0] + first, span[0] + stop))
            start, end = cracks[-1]
            cleared[start - _side(before[:reach], smooth[first]) : start] = np.nan
            cleared[end : end + _side(after[:reach], smooth[stop - 1])] = np.nan
    return cleared, tuple(cracks)


def _side(outward: Floats, inside: float) -> int:
    """How many samples beside a crack still rise steeply."""
    rise = np.diff(outward, prepend=inside)
    return max(int(np.argmax(np.append(rise < 0.12 * np.maximum.accumulate(rise), True))) - 1, 0)
