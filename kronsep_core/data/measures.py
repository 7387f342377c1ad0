"""The container that every analysis takes."""

from __future__ import annotations

import hashlib
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_CELLS, MAX_FACTORS, MAX_GROUPS
from kronsep_core.text import listing

if TYPE_CHECKING:
    import pandas as pd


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
        values = _as_values(x)
        factors = _name_axes(within, values.shape[1:])
        if not isinstance(between, Mapping | None):
            raise KronsepError('Give `between` as a dict, such as {"site": one label a unit}.')
        groups, membership, notes = _name_groups(between or {}, len(values))
        check_design(factors, groups)
        units = tuple(map(str, range(1, len(values) + 1)))
        data = cls(values.astype(float, order="C"), factors, units, groups, membership, notes=notes)
        finite = np.isfinite(data.values)
        if not finite.all():
            k, cell = divmod(int(finite.argmin()), data.n_cells)
            raise KronsepError(
                f"Unit {k + 1} has a missing or infinite value in the cell "
                f"({data.cell_labels[cell]}). Fill it in, or leave that unit or level out."
            )
        return data

    @classmethod
    def from_long(
        cls,
        table: pd.DataFrame,
        *,
        unit: str | Sequence[str],
        within: str | Sequence[str],
        between: str | Sequence[str] | None = (),
        value: str,
    ) -> RepeatedMeasures:
        """Arrange a table with one row a measurement.

        Labels that differ only in case or spaces are one level, with a note. Numbers sort by
        value, dates by date, month names by month and T2 before T10. Other words keep the order
        in which they first appear, and a Categorical keeps the order of its categories.

        Parameters
        ----------
        table : DataFrame
            Exactly one value for each unit and each combination of the repeated factors.
        unit : str or sequence of str
            The column that names the unit. For trees 1 to n at every site, give both columns:
            ``["site", "tree"]`` or ``"site,tree"``.
        value : str
            The column that holds the response.
        within : sequence of str
            One to six repeated factors, in the order of the axes.
        between : sequence of str, optional
            Grouping factors, each constant within a unit.

        Raises
        ------
        KronsepError
            Naming the unit or column at fault and the remedy.
        """
        from kronsep_core.data.long_table import from_long

        return from_long(table, _names(unit), _names(within), _names(between), value)

    def to_long(self) -> pd.DataFrame:
        """One row a measurement: the unit, its groups, the repeated factors and the response."""
        import pandas as pd

        unit, *cell = np.unravel_index(np.arange(self.values.size), self.values.shape)
        factors = [(self.unit_name, self.units), *self.between.items(), *self.within.items()]
        codes = [unit, *self.membership[unit].T, *cell]
        columns = [
            pd.Series(pd.Categorical.from_codes(at, labels), name=name)
            for (name, labels), at in zip(factors, codes, strict=True)
        ]
        return pd.concat([*columns, pd.Series(self.values.ravel(), name=self.value_name)], axis=1)

    def positions(self, factor: str) -> NDArray[np.float64] | None:
        """A repeated factor's levels as numbers, dates as days since the earliest; else None."""
        from kronsep_core.data.levels import positions

        if factor not in self.within:
            raise KronsepError(
                f"“{factor}” is not a repeated factor. Choose among {listing(self.within)}."
            )
        return positions(self.within[factor])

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


def check_size(within: Mapping[str, Sequence[str]], between: Mapping[str, Sequence[str]]) -> None:
    """Refuse a design past the limits on factors, cells and groups."""
    if not within:
        raise KronsepError("Choose at least one repeated factor, such as year or depth.")
    for factors, kind, noun, most in (
        (within, "repeated", "cells a unit", MAX_CELLS),
        (between, "grouping", "groups", MAX_GROUPS),
    ):
        if len(factors) > MAX_FACTORS:
            raise LimitError(
                f"There are {len(factors)} {kind} factors; the limit is {MAX_FACTORS}. "
                "Combine some, or analyse one level at a time."
            )
        total = math.prod(map(len, factors.values()))
        if total > most:
            sizes = " × ".join(f"“{name}” ({len(levels):,})" for name, levels in factors.items())
            raise LimitError(
                f"The levels of {sizes} make {total:,} {noun}; the limit is {most:,}. Check that "
                "no id or measurement is chosen as a factor, or keep fewer levels."
            )


def check_design(within: Mapping[str, Sequence[str]], between: Mapping[str, Sequence[str]]) -> None:
    """Refuse a design past the limits, or with a factor that does not vary."""
    check_size(within, between)
    for name, levels in (*within.items(), *between.items()):
        if name in within and name in between:
            raise KronsepError(f"“{name}” is both a repeated and a grouping factor. Rename one.")
        if len(levels) < 2:
            raise KronsepError(
                f"The factor “{name}” has only one level (“{listing(levels)}”), so there is "
                "nothing to compare. Leave it out of the factors, or include more of its levels."
            )


def _names(role: str | Sequence[str] | None) -> list[str]:
    if role is None:
        return []
    return [role] if isinstance(role, str | int) else list(role)


def _as_values(x: ArrayLike) -> NDArray[np.generic]:
    """`x` as an array of numbers, not yet copied."""
    try:
        values = np.asarray(x)
        if values.dtype.kind in "OUS":
            values = values.astype(float)
    except (TypeError, ValueError) as error:
        raise KronsepError(f"The data must be a full array of numbers: {error}.") from error
    if values.dtype.kind not in "biuf" or values.ndim < 2 or not values.size:
        raise KronsepError(
            "The data must be real numbers in an array of shape (units, n1, ..., nJ), "
            f"not {values.dtype} of shape {values.shape}."
        )
    if math.prod(values.shape[1:]) > MAX_CELLS:
        raise LimitError(
            f"The shape {values.shape} has {math.prod(values.shape[1:]):,} cells a unit; "
            f"the limit is {MAX_CELLS:,}. Check that the units are on the first axis."
        )
    if isinstance(x, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(x), np.nan, values)
    return values


def _name_axes(
    within: Sequence[str] | Mapping[str, Sequence[object]] | None, sizes: tuple[int, ...]
) -> dict[str, tuple[str, ...]]:
    if within is None:
        within = [f"factor{j + 1}" for j in range(len(sizes))]
    if isinstance(within, str):
        within = [within]
    if len(within) != len(sizes) or len(set(within)) != len(sizes):
        raise KronsepError(
            f"The array has {len(sizes)} repeated factors, so `within` needs as many names, "
            f"all different, not {listing(within) or 'none'}."
        )
    if not isinstance(within, Mapping):
        axes = zip(within, sizes, strict=True)
        return {name: tuple(map(str, range(1, n + 1))) for name, n in axes}
    from kronsep_core.data.levels import label

    factors = {name: tuple(map(label, levels)) for name, levels in within.items()}
    for (name, levels), n in zip(factors.items(), sizes, strict=True):
        if len(levels) != n or len(set(levels)) != n:
            raise KronsepError(f"“{name}” needs {n} labels, all different, not {listing(levels)}.")
    return factors


def _name_groups(
    between: Mapping[str, Sequence[object]], n_units: int
) -> tuple[dict[str, tuple[str, ...]], NDArray[np.intp], tuple[str, ...]]:
    """The levels of each grouping factor, each unit's membership, and notes on merged labels."""
    groups, membership = {}, np.zeros((n_units, len(between)), np.intp)
    notes: tuple[str, ...] = ()
    for j, (name, column) in enumerate(between.items()):
        import pandas as pd

        from kronsep_core.data.levels import encode

        levels = encode(pd.Series(column, name=name))
        if len(levels.codes) != n_units or (levels.codes < 0).any():
            raise KronsepError(f"“{name}” needs one label for each of the {n_units:,} units.")
        groups[name], membership[:, j], notes = levels.labels, levels.codes, notes + levels.notes
    return groups, membership, notes
