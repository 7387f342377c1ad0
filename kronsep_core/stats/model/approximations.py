"""Normal approximations for many cells (Klein 2021). Each z is large where the null is false."""

import math

import numpy as np

from kronsep_core.stats.numeric.tensors import Array, trace_of_square


def sphericity_ratio(w: float, p: int, df: int) -> float:
    """From w = Λ / K, for fewer cells than degrees of freedom."""
    log = math.log1p(-p / df)
    return (w + (p - df + 0.5) * log - p) / math.sqrt(-2 * log - 2 * p / df)


def sphericity_score(score_a_unit: float, p: int, df: int) -> float:
    """John's test, whose U is twice the score statistic over K p."""
    return df * score_a_unit / p - (p + 1) / 2


def compound_symmetry_score(score_a_unit: float, p: int, df: int) -> float:
    return df * score_a_unit / (p - 1) - (p + 2) / 2


def contrast_sphericity(errors: Array) -> float:
    """Srivastava and Singull's z for the `errors` (ν, q) of orthonormal contrasts.

    It tests what Mauchly's test does, and exists for q > ν too. It is NaN for q or ν under 2.
    """
    df, q = errors.shape
    if min(df, q) < 2 or not errors.any():
        return math.nan
    unit = errors / np.linalg.norm(errors)
    first = 1 / (df * q)
    second = first * (df * float(trace_of_square(unit, unit)) - 1) / ((df - 1) * (df + 2))
    return df / 2 * (second / (first**2 - 2 * first * second) - 1)
