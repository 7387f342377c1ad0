"""The level of every verdict, and the correction for the number of tests."""

import numpy as np
from numpy.typing import ArrayLike

from kronsep_core.stats.numeric.tensors import Array

ALPHA = 0.05


def holm(pvalues: ArrayLike) -> Array:
    """Holm's adjusted p-values. Tests that are not defined stay NaN and do not count.

    The one in statsmodels runs the garbage collector on each call, which a page would feel.
    """
    adjusted = np.array(pvalues, float)
    order = np.argsort(adjusted)[: np.count_nonzero(~np.isnan(adjusted))]
    adjusted[order] = np.maximum.accumulate(adjusted[order] * np.arange(order.size, 0, -1))
    return np.minimum(adjusted, 1)
