"""The container that every analysis takes."""

from __future__ import annotations

import hashlib
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True, eq=False)
class RepeatedMeasures:
    """A complete grid of measurements on each unit.

    Attributes
    ----------
    values : ndarray of shape (units, n1, ..., nJ)
        Finite numbers. Cells are in C order, the last factor fastest.
    within : dict
        Each repeated factor's level labels, in the order of the axes.
    units : tuple of str
        Each unit's label.
    between : dict
        Each grouping factor's level labels.
    membership : ndarray of shape (units, len(between))
        Each unit's level of each grouping factor, as an index into `between`.
    unit_name, value_name : str
        What the units and the response are called.
    notes : tuple of str
        Sentences on where the data came from and what was merged, averaged or left out.
    """

    values: NDArray[np.float64] = field(repr=False)
    within: dict[str, tuple[str, ...]]
    units: tuple[str, ...]
    between: dict[str, tuple[str, ...]]
    membership: NDArray[np.intp] = field(repr=False)
    unit_name: str = "unit"
    value_name: str = "value"
    notes: tuple[str, ...] = ()

    @classmethod
    def from_array(
        cls,
        x: ArrayLike,
        *,
        within: Sequence[str] | Mapping[str, Sequence[object]] | None = None,
        between: Mapping[str, Sequence[object]] | None = None,
    ) -> RepeatedMeasures:
        """Wrap an array of shape (units, n1, ..., nJ).

        `within` names the factors, or maps each name to its levels; the default is
        "factor1", "factor2", ... with levels 1, 2, ... `between` maps each grouping
        factor to one label a unit.
        """
        values = np.array(x, dtype=float)
        sizes = values.shape[1:]
        if within is None:
            within = [f"factor{j + 1}" for j in range(len(sizes))]
        if not isinstance(within, Mapping):
            within = {name: range(1, n + 1) for name, n in zip(within, sizes, strict=True)}
        labels = {name: [str(v) for v in column] for name, column in (between or {}).items()}
        levels = {name: tuple(dict.fromkeys(column)) for name, column in labels.items()}
        codes = [[levels[name].index(v) for v in column] for name, column in labels.items()]
        return cls(
            values,
            {name: tuple(str(v) for v in column) for name, column in within.items()},
            tuple(str(k + 1) for k in range(len(values))),
            levels,
            np.array(codes, dtype=np.intp).reshape(len(codes), len(values)).T,
        )

    @property
    def n_units(self) -> int:
        return len(self.units)

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of levels of each repeated factor."""
        return self.values.shape[1:]

    @property
    def n_cells(self) -> int:
        return math.prod(self.sizes)

    @property
    def cell_labels(self) -> list[str]:
        """One label a cell, such as "1997, North, breast", in C order."""
        return [", ".join(cell) for cell in itertools.product(*self.within.values())]

    @cached_property
    def groups(self) -> NDArray[np.intp]:
        """Each unit's group, numbering the combinations of grouping levels that occur."""
        return np.unique(self.membership, axis=0, return_inverse=True)[1].ravel()

    @cached_property
    def group_labels(self) -> list[str]:
        """One label a group; "all" where there is no grouping factor."""
        return [
            ", ".join(levels[i] for levels, i in zip(self.between.values(), row, strict=True))
            or "all"
            for row in np.unique(self.membership, axis=0)
        ]

    @property
    def n_groups(self) -> int:
        return len(self.group_labels)

    @cached_property
    def digest(self) -> str:
        """A hash of every value and label, to key caches on."""
        labels = (self.within, self.units, self.between, self.unit_name, self.value_name)
        digest = hashlib.sha256(repr((labels, self.notes, self.membership.tolist())).encode())
        digest.update(np.ascontiguousarray(self.values).data)
        return digest.hexdigest()
