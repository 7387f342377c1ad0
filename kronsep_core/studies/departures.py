"""Covariances that are not separable."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

from kronsep_core.errors import NotEstimableError
from kronsep_core.stats.fitting.sample import Sample
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.tensors import Array, cholesky, kron
from kronsep_core.stats.separability.check import sample_kappa

# The values of t between which `twisted_root` looks for its κ.
_TWISTS = (0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3)


def true_kappa(root: Array, sizes: Sequence[int]) -> float:
    """κ of the covariance root root′."""
    return sample_kappa(Sample(root[None], None, 1), Covariance.parse(Design.plain(sizes, 1)))


def twisted_root(factors: Sequence[Array], kappa: float) -> Array:
    """The Cholesky root of a covariance at the distance `kappa` from separability.

    The correlations stay. Each standard deviation is multiplied by exp(t a b), where a and b run
    from −1 to 1 over the levels of the first two factors: the spread grows along the first factor
    at one end of the second, and shrinks at the other. The rest of the product is untouched and
    does not change κ.
    """
    first, second, *rest = factors
    sizes, root = (len(first), len(second)), cholesky(kron([first, second]))
    saddle = np.outer(*(np.linspace(-1, 1, n) for n in sizes)).reshape(-1, 1)
    # Two opposite corners come to dominate. The more alike their variances, the further κ goes.
    if np.log(first[-1, -1] / first[0, 0]) * np.log(second[-1, -1] / second[0, 0]) > 0:
        saddle = -saddle

    def shortfall(twist: float) -> float:
        return (true_kappa(np.exp(twist * saddle) * root, sizes) if twist else 0) - kappa

    for low, high in itertools.pairwise(_TWISTS):
        if shortfall(high) >= 0:
            twist = brentq(shortfall, low, high, xtol=1e-7)
            return kron([np.exp(twist * saddle) * root, *map(cholesky, rest)])
    raise NotEstimableError(
        f"Changing the spread takes this covariance to κ = "
        f"{kappa + max(map(shortfall, _TWISTS)):.2f} at most, not {kappa:g}. Choose a smaller κ."
    )


def gottfridsson(n_cells: int) -> dict[str, Array]:
    """The two alternatives of Gottfridsson (2011), which treat the cells as one long series."""
    lags = np.abs(np.subtract.outer(np.arange(n_cells), np.arange(n_cells)))
    return {"0.2 ^ lag": 0.2**lags, "0.7 ^ √lag": 0.7 ** np.sqrt(lags)}
