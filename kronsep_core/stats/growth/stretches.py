"""Where a curve rises and where it falls, along one factor and averaged over the others."""

import itertools
from collections.abc import Sequence

import numpy as np

from kronsep_core.stats.model.bases import Basis
from kronsep_core.stats.numeric.tensors import Array, kron

_FEWEST_CANDIDATES = 9

Pair = tuple[int, int]


def level_rows(bases: Sequence[Basis], axis: int) -> Array:
    """(levels, q): what turns coefficients into the mean at each level of one factor."""
    parts = [basis.at().mean(axis=0, keepdims=True) for basis in bases]
    parts[axis] = bases[axis].at()
    return kron(parts)


def difference_rows(rows: Array, pairs: Sequence[Pair]) -> Array:
    """For each pair of levels, the row of the second less that of the first."""
    first, second = np.transpose(pairs)
    return np.asarray(rows[second] - rows[first], float)


def can_turn(basis: Basis) -> bool:
    return bool(basis.degree and (basis.period or basis.degree > 1))


def candidates(basis: Basis) -> list[Pair]:
    """The pairs of levels among which a stretch is picked.

    A curve of few terms is smooth, so of many levels twice as many as it has terms stand for all.
    """
    order = np.argsort(basis.positions)
    places = np.linspace(0, len(order) - 1, max(_FEWEST_CANDIDATES, 2 * basis.size))
    return list(itertools.combinations(order[np.unique(places.round().astype(int))].tolist(), 2))


def extremes(x: Array) -> Pair:
    """The places of the lowest and of the highest."""
    return int(x.argmin()), int(x.argmax())


def ends(basis: Basis) -> Pair:
    """A factor's first level and its last."""
    return extremes(np.array(basis.positions))


def monotone_parts(basis: Basis, means: Array) -> list[Pair]:
    """The levels between which `means` only rise or only fall; for a cycle, their `extremes`."""
    if basis.period:
        return [extremes(means)]
    order = np.argsort(basis.positions, kind="stable")
    steps = np.diff(means[order])
    moving = np.flatnonzero(np.abs(steps) > 1e-12 * np.abs(means).max())
    turns = moving[1:][np.diff(np.sign(steps[moving])) != 0]
    return list(itertools.pairwise(order[[0, *turns, -1]].tolist()))
