"""The shape of a study, without its values."""

from __future__ import annotations

import math
from collections.abc import Sequence, Sized
from dataclasses import dataclass

import numpy as np

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_CELLS, MAX_FACTORS
from kronsep_core.stats.numeric.arguments import whole_number
from kronsep_core.text import listing


@dataclass(frozen=True)
class Design:
    """The repeated factors, with their levels as numbers where they are, and the groups."""

    names: tuple[str, ...]
    sizes: tuple[int, ...]
    positions: tuple[tuple[float, ...] | None, ...]
    group_labels: tuple[str, ...]
    group_sizes: tuple[int, ...]

    @classmethod
    def of(cls, data: RepeatedMeasures) -> Design:
        if not isinstance(data, RepeatedMeasures):
            raise KronsepError(
                f"The data must be RepeatedMeasures, not {type(data).__name__}. "
                "Use RepeatedMeasures.from_long or from_array."
            )
        positions = (data.positions(name) for name in data.within)
        return cls(
            tuple(data.within),
            data.sizes,
            tuple(None if x is None else tuple(x.tolist()) for x in positions),
            tuple(data.group_labels),
            tuple(np.bincount(data.groups).tolist()),
        )

    @classmethod
    def plain(cls, sizes: Sequence[int], n_units: int, n_groups: int = 1) -> Design:
        """Factors "factor1", ... with levels 1, 2, ..., and groups as equal as can be."""
        if not isinstance(sizes, Sized):
            raise KronsepError(
                f"Give the factors' sizes as a tuple, such as (2, 3), not {sizes!r}."
            )
        if not 1 <= len(sizes) <= MAX_FACTORS:
            raise KronsepError(f"Give from 1 to {MAX_FACTORS} factor sizes, not {len(sizes)}.")
        sizes = tuple(whole_number(n, "A factor's size", 2) for n in sizes)
        n_units, n_groups = whole_number(n_units, "n_units"), whole_number(n_groups, "n_groups")
        if math.prod(sizes) > MAX_CELLS:
            raise LimitError(f"That is {math.prod(sizes):,} cells; the limit is {MAX_CELLS:,}.")
        if n_groups > n_units:
            raise KronsepError(f"{n_units:,} units cannot fill {n_groups:,} groups.")
        return cls(
            tuple(f"factor{j + 1}" for j in range(len(sizes))),
            sizes,
            tuple(tuple(map(float, range(1, n + 1))) for n in sizes),
            tuple(str(i + 1) for i in range(n_groups)),
            tuple(len(range(i, n_units, n_groups)) for i in range(n_groups)),
        )

    @property
    def n_cells(self) -> int:
        return math.prod(self.sizes)

    @property
    def n_units(self) -> int:
        return sum(self.group_sizes)

    @property
    def n_groups(self) -> int:
        return len(self.group_sizes)

    @property
    def df(self) -> int:
        """ν, the degrees of freedom within groups."""
        return self.n_units - self.n_groups

    def axis(self, name: str) -> int:
        if name not in self.names:
            raise KronsepError(
                f"“{name}” is not a repeated factor. Choose among {listing(self.names)}."
            )
        return self.names.index(name)
