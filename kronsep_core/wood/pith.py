"""Find the pith of a bark-to-bark profile, and guess which way a profile runs."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

Orientation = Literal["pith_to_bark", "bark_to_pith", "bark_to_bark"]


def _votes(density: ArrayLike) -> NDArray[np.float64]:
    slope = np.nan_to_num(np.diff(np.asarray(density, dtype=float)))
    return -slope * np.abs(slope)


def find_pith(density: ArrayLike, step_mm: float) -> float:
    """The pith of a bark-to-bark profile, in mm from sample 0."""
    return float(np.argmin(np.cumsum(np.append(0.0, _votes(density))))) * step_mm


def orientation(density: ArrayLike, step_mm: float) -> Orientation:
    """Guess which way a profile runs; "pith_to_bark" unless the evidence is clear."""
    votes = _votes(density)
    clear = -0.3 * np.abs(votes).sum()
    if votes.sum() < clear:
        return "bark_to_pith"
    return "bark_to_bark" if np.cumsum(votes).min(initial=0) < clear / 2 else "pith_to_bark"
