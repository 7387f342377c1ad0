"""Find a mount, glue or air at the end of a profile: an even stretch with a sudden edge.

No test here needs to know which value is a density of zero.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

_SHORTEST_MM = 0.5  # also the most that its blurred edge takes
_WOOD_MM = 25.0  # of wood beside it, to compare with
_LIGHTER, _DENSER = 0.12, 0.5  # of the wood's range: how far beyond that range its level lies
_LONGER = 1.25  # times the widest ring: the length of a mount whose level wood could have


def mount(inward: NDArray[np.float64], step_mm: float, *, outer: bool = False) -> int:
    """How many samples at the start of `inward` are no wood.

    At the `outer` end, where no ring is much wider than those before, length alone can tell.
    """
    edge = max(round(_SHORTEST_MM / step_mm), 4)
    if inward.size < 8 * edge:
        return 0
    smooth = uniform_filter1d(inward, 2 * (edge // 8) + 1)
    level = np.sort(smooth[:edge])[edge // 2]
    away = np.abs(smooth - level)
    # Try each place at which the profile first leaves that level, the furthest first.
    stops = {int(np.argmax(away > share * away.max())) for share in (0.5, 0.25, 0.1, 0.05)}
    for stop in sorted(stops, reverse=True):
        reach = min(max(round(_WOOD_MM / step_mm), 50), 2 * (inward.size - stop) // 3)
        wood = smooth[stop + edge :][:reach]
        if stop < edge or wood.size < 4 * edge:
            continue
        low, high = _range(wood, 0.03)
        spread = np.ptp(_range(smooth[: stop - edge // 4], 0.1))
        # How far the level lies outside the wood's range, and the size of the step at the edge.
        beyond, jump = max(low - level, level - high), away[stop : stop + edge].max()
        # A trough of earlywood, or the light pith, is short and near the level of the wood.
        least = _DENSER if level > high else _LIGHTER
        if stop < (2 if outer else 3) * edge:
            least = 1
        apart = beyond > least * (high - low)
        sudden = jump > 0.8 * beyond and away[max(stop - edge, 0)] < 0.3 * jump
        # Light sapwood with narrow rings is even too, so the nearer the level, the more even.
        even = spread < min(np.clip(beyond / 8, (high - low) / 6, (high - low) / 2), beyond / 1.5)
        # Far below faint rings, a short stretch is a mount whatever its own grain.
        far = outer and stop < inward.size / 4 and low - level > 3 * max(spread, high - low)
        if sudden and (far or (apart and even)):
            return stop + int(np.argmax(away[stop:] >= min(max(jump / 2, 0.9 * beyond), jump)))
        if outer and jump > 0.2 * (high - low) > 2 * spread and _outlasts_rings(stop, wood):
            return stop + int(np.argmax(away[stop:] >= jump / 2))
    return 0


def _range(values: NDArray[np.float64], tail: float) -> NDArray[np.float64]:
    """The lowest and the highest value, once the share `tail` is left out at each end."""
    k = int(tail * values.size)
    return np.sort(values)[[k, -1 - k]]


def _outlasts_rings(length: int, wood: NDArray[np.float64]) -> bool:
    """Whether a stretch of this length is clearly longer than any of the six nearest rings."""
    rises = np.flatnonzero(np.diff((wood > _range(wood, 0.03).mean()).astype(int)) > 0)
    return bool(rises.size > 3 and length > _LONGER * np.diff(rises[:7]).max())
