"""The shape of a study, without its values."""

from __future__ import annotations

import math
from collections.abc import Sequence, Sized
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError, LimitError, NotEstimableError
from kronsep_core.limits import MAX_CELLS, MAX_FACTORS, MAX_GAP_CELLS
from kronsep_core.stats.numeric.arguments import whole_number
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.text import listing


@dataclass(frozen=True)
class Design:
    """The repeated factors, with their levels as numbers where they are, and the groups.

    `covariates` are centred. They and `gaps`, which lists each unit's missing cells, have the units
    in the order of their groups.
    """

    names: tuple[str, ...]
    sizes: tuple[int, ...]
    positions: tuple[tuple[float, ...] | None, ...]
    group_labels: tuple[str, ...]
    group_sizes: tuple[int, ...]
    covariates: tuple[tuple[str, tuple[float, ...]], ...] = ()
    gaps: tuple[tuple[int, ...], ...] = field(default=(), repr=False)

    @classmethod
    def of(cls, data: RepeatedMeasures) -> Design:
        if not isinstance(data, RepeatedMeasures):
            raise KronsepError(
                f"The data must be RepeatedMeasures, not {type(data).__name__}. "
                "Use RepeatedMeasures.from_long or from_array."
            )
        positions = (data.positions(name) for name in data.within)
        order = np.argsort(data.groups, kind="stable")
        lacking = np.isnan(data.values[order]) if data.has_gaps else ()
        design = cls(
            tuple(data.within),
            data.sizes,
            tuple(None if x is None else tuple(x.tolist()) for x in positions),
            tuple(data.group_labels),
            tuple(np.bincount(data.groups).tolist()),
            tuple((name, tuple(x[order] - x.mean())) for name, x in data.covariates.items()),
            tuple(tuple(np.flatnonzero(cells).tolist()) for cells in lacking),
        )
        design._check(data)
        return design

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
    def rank(self) -> int:
        """The number of groups and covariates."""
        return self.n_groups + len(self.covariates)

    @property
    def df(self) -> int:
        """ν, the degrees of freedom that the groups and covariates leave."""
        return self.n_units - self.rank

    @property
    def n_free_means(self) -> int:
        """The parameters of free means. A cell that a group lacks altogether has none."""
        empty = (self.seen.T @ self.regressors[:, : self.n_groups] == 0).sum() if self.gaps else 0
        return self.rank * self.n_cells - int(empty)

    @cached_property
    def regressors(self) -> Array:
        """X (K, rank): an indicator for each group, then the covariates."""
        members = np.repeat(np.eye(self.n_groups), self.group_sizes, axis=0)
        return np.column_stack([members, *(x for _, x in self.covariates)])

    @cached_property
    def basis(self) -> tuple[Array, Array]:
        """Q and R with X = QR. A group's column of Q is 1/√n on its n units."""
        q, r = np.linalg.qr(self.regressors)
        signs = np.where(r.diagonal() < 0, -1, 1)
        return q * signs, r * signs[:, None]

    @cached_property
    def seen(self) -> NDArray[np.bool_]:
        """(K, p): the cells that have a value."""
        seen = np.ones((self.n_units, self.n_cells), bool)
        for row, cells in zip(seen, self.gaps, strict=False):
            row[list(cells)] = False
        return seen

    @property
    def gap_cells(self) -> NDArray[np.intp]:
        """The cells that some unit lacks."""
        return np.flatnonzero(~self.seen.all(axis=0))

    def axis(self, name: str) -> int:
        if name not in self.names:
            raise KronsepError(
                f"“{name}” is not a repeated factor. Choose among {listing(self.names)}."
            )
        return self.names.index(name)

    def _check(self, data: RepeatedMeasures) -> None:
        if self.gaps and (n := len(self.gap_cells)) > MAX_GAP_CELLS:
            raise LimitError(
                f"{n:,} cells have a gap in some {data.unit_name}; the limit is {MAX_GAP_CELLS:,}. "
                "Keep fewer levels, or analyse one level of a factor at a time."
            )
        if self.covariates and self.df < 1:
            raise NotEstimableError(
                f"{self.n_units:,} units are too few for these groups and covariates, which need "
                f"{self.rank + 1:,}. Leave out a covariate."
            )
        for j, (name, _) in enumerate(self.covariates, self.n_groups):
            if self.basis[1][j, j] <= 1e-10 * np.linalg.norm(data.covariates[name]):
                raise NotEstimableError(
                    f"The covariate “{name}” is the same for every {data.unit_name} of a group, "
                    "or follows from the other covariates, so it has no effect of its own. "
                    "Leave it out."
                )
