"""What a fitted covariance says, and how a simulated null compares with χ²."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, gammaln, xlogy

from kronsep_core.data.factors import scale_of
from kronsep_core.stats.fitting.fit import Fit, solution_of
from kronsep_core.stats.inference.compare import Comparison
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.stats.numeric.packed_symmetric import unpack
from kronsep_core.stats.numeric.tensors import Array, correlations


class FactorSummary(NamedTuple):
    """One fitted factor.

    `widest` and `narrowest` are a level and its standard deviation, at average levels of the other
    factors. `near` and `far` are the typical correlations of neighbours and of levels at least
    half the range apart; they are None unless there are three or more levels that are numbers.
    """

    name: str
    n_levels: int
    widest: tuple[str, float]
    narrowest: tuple[str, float]
    lowest: float
    highest: float
    near: float | None
    far: float | None


class NullHistogram(NamedTuple):
    """A histogram of simulated statistics as a density, and the χ² density at `x`."""

    centres: Array
    heights: Array
    x: Array
    density: Array


def factors(fit: Fit) -> list[FactorSummary]:
    """A summary of each of `fit`'s factors."""
    data, found = solution_of(fit).data, []
    variance = fit.scale * np.prod([np.diag(u).mean() for u in fit.factors.values()])
    for name, u in fit.factors.items():
        sd = np.sqrt(variance * np.diag(u) / np.diag(u).mean())
        r, near, far = correlations(u.to_numpy()), None, None
        x = scale_of(data, name)
        if x is not None and len(x) > 2:
            order = np.argsort(x)
            first, second = np.triu_indices(len(x), max(2, len(x) // 2))
            near = float(np.median(r[order[:-1], order[1:]]))
            far = float(np.median(r[order[first], order[second]]))
        pairs = r[np.triu_indices(len(r), 1)]
        widest, narrowest = ((u.index[i], float(sd[i])) for i in (sd.argmax(), sd.argmin()))
        found.append(
            FactorSummary(name, len(u), widest, narrowest, pairs.min(), pairs.max(), near, far)
        )
    return found


def fitted_covariance(fit: Fit, n_cells: int) -> Array:
    """The fitted covariance of the first `n_cells` cells, in the data's order."""
    model, product = solution_of(fit).model.covariance, np.ones((n_cells, n_cells))
    # Each entry of a Kronecker product is the product of one entry from each factor.
    places = np.unravel_index(np.argsort(model.cells)[:n_cells], model.block_sizes)
    for factor, place in zip(solution_of(fit).estimates.factors, places, strict=True):
        product *= unpack(factor)[0][np.ix_(place, place)]
    return product


def chi_square_level(test: Comparison) -> float:
    """The share of the simulated, true models that χ² would reject at 5%."""
    return float(np.mean(test.null > chdtri(test.df, ALPHA)))


def null_shape(test: Comparison) -> NullHistogram:
    """The null of `test` beside χ²."""
    draws = test.null[np.isfinite(test.null)]
    counts, edges = np.histogram(draws, 50, tuple(np.quantile(draws, [0, 0.999])))
    left, right = chdtri(test.df, [0.999, 0.001])
    x, half = np.linspace(max(left, right / 100), right, 200), test.df / 2
    # The χ² density, written out because scipy.stats takes a second to import.
    density = np.exp(xlogy(half - 1, x) - x / 2 - half * np.log(2) - gammaln(half))
    return NullHistogram(
        (edges[1:] + edges[:-1]) / 2, counts / (draws.size * np.diff(edges)), x, density
    )
