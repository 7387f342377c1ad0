"""Studies of a test whose assumptions may fail: heavy tails, and groups that are not alike."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from kronsep_core.errors import KronsepError
from kronsep_core.stats.fitting.sample import Sample
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.arguments import whole_number
from kronsep_core.stats.numeric.tensors import Array, cholesky, helmert, multiply
from kronsep_core.studies.study import Study

_WIDEST_SPREAD = 1000


@dataclass(frozen=True, eq=False, kw_only=True)
class UnitStudy(Study):
    """A study that can give its units heavy tails, or its groups unequal sizes and spreads.

    Where any of these fields is set, each unit is drawn, and not just the sums of squares.
    That is slower, but it is what the sign test and the Welch-type test need.
    """

    tail_df: float | None = None
    group_sizes: tuple[int, ...] | None = None
    group_spreads: tuple[float, ...] | None = None

    @cached_property
    def design(self) -> Design:
        even = Design.plain([len(u) for u in self.factors], self.n_units, self.n_groups)
        return replace(even, group_sizes=self.group_sizes or even.group_sizes)

    @property
    def draws_units(self) -> bool:
        """Whether each unit is drawn."""
        return (self.tail_df, self.group_sizes, self.group_spreads) != (None, None, None)

    @property
    def n_values(self) -> int:
        return self.n_units * self.design.n_cells

    @property
    def numbers(self) -> int:
        return max(super().numbers, 2 * self.n_values if self.draws_units else 0)

    def units(self, count: int, random: np.random.Generator, root: Array | None = None) -> Array:
        """(count, p, K), group by group, around zero. `root` replaces the true factors' own."""
        values = random.standard_normal((count, self.design.n_cells, self.n_units))
        if self.tail_df and self.tail_df < math.inf:
            # Multivariate t: one random number, with a mean square of 1, stretches a whole unit.
            squares = random.chisquare(self.tail_df, (count, 1, self.n_units))
            values *= np.sqrt((self.tail_df - 2) / squares)
        if self.group_spreads:
            values *= np.repeat(self.group_spreads, self.design.group_sizes)
        return multiply([*map(cholesky, self.factors)], values) if root is None else root @ values

    def sample_of(self, values: Array) -> Sample:
        """The sums of squares and the group means of `units`."""
        groups = np.split(values, np.cumsum(self.design.group_sizes)[:-1], axis=-1)
        # In each group, the first Helmert coordinate is √n times the mean, and the rest are errors.
        parts = [helmert(group, -1) for group in groups]
        root = np.concatenate([part[..., 1:] for part in parts], axis=-1)
        tall = self.design.df >= self.design.n_cells
        if tall:  # a triangle has the same sums of squares and products, and is smaller
            root = np.asarray(np.linalg.qr(root.mT, "r")).mT
        return Sample(root, np.stack([part[..., 0] for part in parts], axis=-1), self.n_units, tall)


def checked_units(
    n_units: int | None,
    n_groups: int,
    tail_df: float | None,
    group_sizes: Sequence[int] | None,
    group_spreads: Sequence[float] | None,
) -> dict[str, Any]:
    """The fields of a `UnitStudy`, from a public function's arguments."""
    if tail_df is not None and not (isinstance(tail_df, Real) and float(tail_df) > 2):
        raise KronsepError(
            f"tail_df must be a number above 2, not {tail_df!r}: heavier tails have no variance."
        )
    sizes, spreads = _each(group_sizes, "group_sizes"), _each(group_spreads, "group_spreads")
    if sizes:
        sizes = tuple(whole_number(n, "A group's size") for n in sizes)
        if n_units not in (None, sum(sizes)) or n_groups not in (1, len(sizes)):
            raise KronsepError(
                f"group_sizes makes {sum(sizes):,} units in {len(sizes):,} groups. Leave out "
                "n_units and n_groups, or make them agree."
            )
        n_units, n_groups = sum(sizes), len(sizes)
    if spreads:
        if len(spreads) != n_groups or not all(
            isinstance(x, Real) and 1 / _WIDEST_SPREAD <= float(x) <= _WIDEST_SPREAD
            for x in spreads
        ):
            raise KronsepError(
                f"group_spreads needs one number from {1 / _WIDEST_SPREAD} to {_WIDEST_SPREAD:,} "
                f"for each group, and the number of groups is {n_groups}."
            )
        spreads = tuple(map(float, spreads))
    return {
        "n_units": n_units,
        "n_groups": n_groups,
        "tail_df": tail_df,
        "group_sizes": sizes,
        "group_spreads": spreads,
    }


def _each(numbers: Sequence[Any] | None, name: str) -> tuple[Any, ...] | None:
    if numbers is None:
        return None
    if np.asarray(numbers, object).ndim == 1 and len(numbers):
        return tuple(numbers)
    raise KronsepError(f"{name} must be a list with one number a group, not {numbers!r}.")
