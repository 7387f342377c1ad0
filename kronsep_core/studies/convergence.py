"""One simulated data set, and the flip-flop on it sweep by sweep."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.stats.fitting.flipflop import Model, flip_flop
from kronsep_core.stats.fitting.sample import Sample
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.model.existence import check_existence
from kronsep_core.stats.numeric import packed_symmetric
from kronsep_core.stats.numeric.tensors import Array, cholesky, correlations, kron, multiply

_MOST_SWEEPS = 60
_SETTLED = 1e-4


class Sweep(NamedTuple):
    """The factors after a sweep, and how far it moved their product, as a share of its norm."""

    factors: list[Array]
    change: float


def draw_units(factors: Sequence[Array], n_units: int, seed: int) -> Array:
    """(units, n1, ..., nJ), normal around zero. The same seed reshapes the same noise."""
    sizes = [len(u) for u in factors]
    white = np.random.default_rng(seed).standard_normal((n_units, math.prod(sizes), 1))
    return multiply([cholesky(u) for u in factors], white).reshape(n_units, *sizes)


def correlation_tables(factors: Sequence[Array]) -> list[Array]:
    """Each factor's correlations, then those of their Kronecker product."""
    return [correlations(u) for u in (*factors, kron(factors))]


def sweeps(values: Array) -> list[Sweep]:
    """The identity that the flip-flop starts from, then each sweep until the estimate settles."""
    data = RepeatedMeasures.from_array(values)
    design, sample = Design.of(data), Sample.of(data)
    model = Model(Covariance.parse(design))
    check_existence(model.covariance, design)
    path = [Sweep([np.eye(n) for n in design.sizes], math.nan)]
    while len(path) <= _MOST_SWEEPS and not path[-1].change < _SETTLED:
        start = [packed_symmetric.pack(u[None]) for u in path[-1].factors]
        estimates = flip_flop(sample, model, max_sweeps=1, start=start)
        factors = [packed_symmetric.unpack(factor)[0] for factor in estimates.factors]
        before, after = kron(path[-1].factors), kron(factors)
        path.append(Sweep(factors, float(np.linalg.norm(after - before) / np.linalg.norm(after))))
    return path
