"""Normal approximations for many cells (Klein 2021). Each z is large where the null is false.

The formulas are in docs/methods/structures.md, "Normal approximations".
"""

import math

import numpy as np

from kronsep_core.stats.inference.test_statistics import Criterion
from kronsep_core.stats.numeric.tensors import Array, trace_of_square


def normal_z(criterion: Criterion, statistic: float) -> float | None:
    """For sphericity, compound symmetry, and any likelihood ratio whose moments are known."""
    design, (covariance, mean) = criterion.design, criterion.null
    p, df, w = design.n_cells, design.df, statistic / design.n_units
    plain = criterion.alternative.covariance.is_unstructured and not (mean or design.gaps)
    spectrum = covariance.spectrum if plain else None
    spherical, compound = spectrum == [(1, p)], spectrum == [(1, 1), (1, p - 1)]
    if criterion.method == "score":
        if spherical:
            return df * w / p - (p + 1) / 2  # John's, whose U is 2 w / p
        return df * w / (p - 1) - (p + 2) / 2 if compound else None
    if spherical and p < df:
        log = math.log1p(-p / df)
        return (w + (p - df + 0.5) * log - p) / math.sqrt(-2 * log - 2 * p / df)
    return criterion.exact.z(w) if criterion.exact else None


def contrast_sphericity(errors: Array) -> float:
    """Srivastava and Singull's z for the `errors` (ν, q) of orthonormal contrasts.

    It tests what Mauchly's test does, and exists for q > ν too. It is NaN for q or ν under 2.
    """
    df, q = errors.shape
    if min(df, q) < 2 or not errors.any():
        return math.nan
    unit = errors / np.linalg.norm(errors)
    # The means of the eigenvalues and of their squares, estimated without bias.
    first = 1 / (df * q)
    second = first * (df * float(trace_of_square(unit, unit)) - 1) / ((df - 1) * (df + 2))
    return df / 2 * (second / (first**2 - 2 * first * second) - 1)
