"""Which units and levels of a grid with gaps have too few values."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kronsep_core.errors import KronsepError, NotEstimableError
from kronsep_core.text import listing

FEWEST_UNITS = 3  # in each cell of each group; the jackknife leaves one out and needs a spread

# Which cells of a grid of shape (units, n1, ..., nJ) have a value.
Seen = NDArray[np.bool_]


class ThinCellsError(NotEstimableError):
    """Cells with too few units. Without the `levels` of each factor named, none is left."""

    levels: Mapping[str, Sequence[str]] = {}


def trimmed(
    seen: Seen,
    named: Mapping[str, Sequence[str]],
    membership: NDArray[np.intp],
    unwanted: Mapping[str, Collection[str]],
) -> tuple[list[NDArray[np.intp]], list[str]]:
    """The places to keep along each axis of `seen`, and a note on those that go.

    `named` has the labels of the units, of each grouping factor, and of each repeated factor.
    """
    notes, wanted = [], {name: np.ones(len(labels), bool) for name, labels in named.items()}
    for name, labels in unwanted.items():
        if unknown := sorted(set(labels) - set(named.get(name, ()))):
            raise KronsepError(f"There is no {name} “{unknown[0]}” to leave out.")
        if labels:
            wanted[name] = ~np.isin(named[name], list(labels))
            notes.append(f"Left out by choice: {name} {listing(labels, 20)}.")
    names, n_between = list(named), membership.shape[1]
    # A group that goes takes its units with it. After that, `names` are the axes of `seen`.
    for name, column in zip(names[1:], membership.T, strict=False):
        wanted[names[0]] &= wanted[name][column]
    del names[1 : 1 + n_between]
    places = [np.flatnonzero(wanted[name]) for name in names]
    seen = seen[np.ix_(*places)]
    if not seen.any():
        raise KronsepError("That leaves no values to analyse. Leave out less.")
    for axis, name in enumerate(names):
        filled = seen.any(axis=_others(seen, axis))
        if not filled.all():
            empty = listing((named[name][i] for i in places[axis][~filled]), 20)
            notes.append(f"Left out for having no values: {name} {empty}.")
            places[axis] = places[axis][filled]
    return places, notes


def thin_cells(seen: Seen, groups: NDArray[np.intp]) -> Seen:
    """(groups, n1, ..., nJ): the cells in which gaps leave a group under three units."""
    counts = np.stack([seen[groups == g].sum(axis=0) for g in range(groups.max() + 1)])
    needed = np.minimum(np.bincount(groups), FEWEST_UNITS)
    return counts < np.expand_dims(needed, _others(counts, 0))


def thin_levels(
    seen: Seen,
    groups: NDArray[np.intp],
    within: Mapping[str, Sequence[str]],
) -> dict[str, list[str]]:
    """Levels whose loss leaves no thin cell, at a small cost in values; empty if none is thin.

    Each step drops the level with the most thin cells for each value lost. Every factor keeps two
    levels, so where gaps are everywhere some thin cells may remain.
    """
    thin, values = thin_cells(seen, groups).any(axis=0), seen.sum(axis=0)
    kept = [list(labels) for labels in within.values()]
    while thin.any() and max(thin.shape) > 2:
        gains = [
            thin.sum(axis=_others(thin, j)) / (values.sum(axis=_others(thin, j)) + 1)
            if n_levels > 2
            else np.zeros(n_levels)
            for j, n_levels in enumerate(thin.shape)
        ]
        axis = int(np.argmax([gain.max() for gain in gains]))
        level = int(gains[axis].argmax())
        thin, values = (np.delete(x, level, axis) for x in (thin, values))
        del kept[axis][level]
    gone = zip(within.items(), kept, strict=True)
    return {
        name: [x for x in labels if x not in left]
        for (name, labels), left in gone
        if len(left) < len(labels)
    }


def _others(x: ArrayLike, axis: int) -> tuple[int, ...]:
    """All axes of `x` but this one."""
    return tuple(j for j in range(np.ndim(x)) if j != axis)
