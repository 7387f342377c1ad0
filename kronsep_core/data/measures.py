"""The container that every analysis takes."""

from __future__ import annotations

import hashlib
import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kronsep_core.data import arrays
from kronsep_core.data.factors import check_design
from kronsep_core.errors import KronsepError
from kronsep_core.text import listing

if TYPE_CHECKING:
    import pandas as pd

    from kronsep_core.data.doubt import Doubt
    from kronsep_core.data.levels import Levels

Missing = Literal["refuse", "keep"]


@dataclass(frozen=True, eq=False)
class RepeatedMeasures:
    """A grid of measurements on each unit.

    Attributes
    ----------
    values : ndarray of shape (units, n1, ..., nJ)
        Finite numbers, with NaN for gaps. Cells are in C order, the last factor fastest.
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
    covariates : dict of ndarray
        Numbers that describe the units, such as a diameter. Analyses adjust for them.
    doubts : tuple
        What looks wrong in the table and has not been settled: a code such as -9, a unit of
        measurement that changes, a copied unit. Each has a `kind`, a `text`, which is among the
        notes too, and the `rows` of the table that it concerns.
    blocks : dict of tuple of str
        Each blocking factor, with the label of each unit's block, in the order of `units`.
        Groups are compared within blocks.
    n_units, n_groups, n_cells, n_missing : int
    sizes : tuple of int
        The number of levels of each repeated factor.
    has_gaps : bool
    groups : ndarray of shape (units,)
        Each unit's group, as an index into `group_labels`.
    group_labels, cell_labels : list of str
    digest : str
        A hash of every value and label.

    Examples
    --------
    >>> lakes = ks.example_data("lakes")
    >>> lakes.n_units, lakes.sizes, lakes.has_gaps
    (17, (3, 3), False)
    """

    values: NDArray[np.float64] = field(repr=False)
    within: dict[str, tuple[str, ...]]
    units: tuple[str, ...]
    between: dict[str, tuple[str, ...]]
    membership: NDArray[np.intp] = field(repr=False)
    unit_name: str = "unit"
    value_name: str = "value"
    notes: tuple[str, ...] = ()
    covariates: dict[str, NDArray[np.float64]] = field(default_factory=dict, repr=False)
    doubts: tuple[Doubt, ...] = field(default=(), repr=False)
    blocks: dict[str, tuple[str, ...]] = field(default_factory=dict, repr=False)

    @classmethod
    def from_array(
        cls,
        x: ArrayLike,
        *,
        within: Sequence[str] | Mapping[str, Sequence[object]] | None = None,
        between: Mapping[str, Sequence[object]] | None = None,
        covariates: Mapping[str, ArrayLike] | None = None,
        blocks: Mapping[str, Sequence[object]] | None = None,
        missing: Missing = "refuse",
    ) -> RepeatedMeasures:
        """Wrap an array of shape (units, n1, ..., nJ).

        Parameters
        ----------
        x : array_like
        within : sequence of str or dict, optional
            The factors' names, or each name with its levels. The default is "factor1",
            "factor2", ... with levels 1, 2, ...
        between : dict, optional
            Each grouping factor, with one label a unit.
        covariates : dict, optional
            Each covariate, with one number a unit.
        blocks : dict, optional
            Each blocking factor, with one label a unit.
        missing : "refuse" or "keep"
            Whether NaN is an error or a gap.

        Examples
        --------
        >>> x = [[1.0, 2.0], [2.0, np.nan], [4.0, 5.0]]
        >>> ks.RepeatedMeasures.from_array(x, within=["side"], missing="keep").n_missing
        1
        """
        values = arrays.as_values(x)
        factors = arrays.name_axes(within, values.shape[1:])
        for role, given, example in (
            ("between", between, '{"site": one label a unit}'),
            ("blocks", blocks or None, '{"block": one label a unit}'),
            ("covariates", covariates or None, '{"age": one number a unit}'),
        ):
            if not isinstance(given, Mapping | None):
                raise KronsepError(f"Give `{role}` as a dict, such as {example}.")
        grid = values.astype(float, order="C")
        arrays.check_finite(grid, factors, keep_gaps=_keeps(missing))
        numbers = {
            name: arrays.as_covariate(name, column, len(grid))
            for name, column in (covariates or {}).items()
        }
        return build(grid, within=factors, between=between, blocks=blocks, covariates=numbers)

    @classmethod
    def from_long(
        cls,
        table: pd.DataFrame,
        *,
        unit: str | Sequence[str],
        within: str | Sequence[str],
        between: str | Sequence[str] | None = (),
        value: str,
        covariates: str | Sequence[str] | None = (),
        blocks: str | Sequence[str] | None = (),
        missing: Missing = "refuse",
    ) -> RepeatedMeasures:
        """Arrange a table with one row a measurement.

        Labels that differ only in case or spaces are one level, with a note. Numbers sort by
        value, dates by date, month names by month and T2 before T10. Other words keep the order
        in which they first appear, and a Categorical keeps the order of its categories.
        Whatever looks wrong, in these columns or the others, is in the result's `doubts`.

        Parameters
        ----------
        table : DataFrame
            At most one value for each unit and each combination of the repeated factors.
        unit : str or sequence of str
            The column that names the unit. For trees 1 to n at every site, give both columns:
            ``["site", "tree"]`` or ``"site,tree"``.
        value : str
            The column that holds the response.
        within : sequence of str
            One to six repeated factors, in the order of the axes.
        between : sequence of str, optional
            Grouping factors, each constant within a unit.
        covariates : sequence of str, optional
            Numbers that describe a unit, each constant within it.
        blocks : sequence of str, optional
            Blocking factors, such as the block of a field trial or the pair of a paired design,
            each constant within a unit.
        missing : "refuse" or "keep"
            Whether a cell without a value is an error or a gap. Units and levels that have no
            value at all are left out, with a note.

        Raises
        ------
        KronsepError
            Naming the unit or column at fault and the remedy.

        Examples
        --------
        >>> table = ks.example_data("lakes").to_long()
        >>> ks.RepeatedMeasures.from_long(
        ...     table[1:], unit="lake", within=["depth_m", "year"], value="temperature_c",
        ...     missing="keep",
        ... ).n_missing
        1
        """
        from kronsep_core.table.long_table import from_table

        lists = {"within": within, "between": between, "covariates": covariates, "blocks": blocks}
        named = {role: _names(names) for role, names in lists.items()} | {"values": [value]}
        return from_table(table, _names(unit), named, keep_gaps=_keeps(missing))

    def without(
        self, units: Collection[str] = (), levels: Mapping[str, Collection[str]] | None = None
    ) -> RepeatedMeasures:
        """The data less some `units`, and less some `levels` of each factor named, with a note.

        Units and levels that then have no value go too.

        Examples
        --------
        >>> ks.example_data("lakes").without(levels={"year": ["1990"]}).sizes
        (3, 2)
        """
        if not (units or levels or self.has_gaps):
            return self
        from kronsep_core.data.sparse_cells import trimmed

        named = {self.unit_name: self.units} | self.between | self.within
        (k, *cells), notes = trimmed(
            ~np.isnan(self.values),
            named,
            self.membership,
            {self.unit_name: _names(units), **(levels or {})},
        )
        between, membership = {}, self.membership[k]
        for (name, labels), column in zip(self.between.items(), membership.T, strict=True):
            kept, column[:] = np.unique(column, return_inverse=True)
            between[name] = tuple(labels[i] for i in kept)
        axes = zip(self.within.items(), cells, strict=True)
        within = {name: tuple(labels[i] for i in kept) for (name, labels), kept in axes}
        check_design(within, between)
        return replace(
            self,
            values=self.values[np.ix_(k, *cells)],
            within=within,
            units=tuple(self.units[i] for i in k),
            between=between,
            membership=membership,
            notes=(*self.notes, *notes),
            covariates={name: x[k] for name, x in self.covariates.items()},
            blocks={name: tuple(labels[i] for i in k) for name, labels in self.blocks.items()},
        )

    def to_long(self) -> pd.DataFrame:
        """One row a measurement: the unit, its groups, factors, blocks, covariates and response."""
        import pandas as pd

        unit, *cell = np.nonzero(~np.isnan(self.values))
        factors = [(self.unit_name, self.units), *self.between.items(), *self.within.items()]
        codes = [unit, *self.membership[unit].T, *cell]
        columns = [
            pd.Series(pd.Categorical.from_codes(at, labels), name=name)
            for (name, labels), at in zip(factors, codes, strict=True)
        ]
        for name, labels in self.blocks.items():
            blocks = pd.Categorical(labels, categories=list(dict.fromkeys(labels)))
            columns.append(pd.Series(blocks[unit], name=name))
        columns += [pd.Series(x[unit], name=name) for name, x in self.covariates.items()]
        columns.append(pd.Series(self.values[unit, *cell], name=self.value_name))
        return pd.concat(columns, axis=1)

    def positions(self, factor: str) -> NDArray[np.float64] | None:
        """The levels of `factor` as numbers, dates as days since the earliest; else None."""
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

    @cached_property
    def n_missing(self) -> int:
        return int(np.isnan(self.values).sum())

    @property
    def has_gaps(self) -> bool:
        return self.n_missing > 0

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
        digest.update(repr({name: x.tolist() for name, x in self.covariates.items()}).encode())
        if self.blocks:
            digest.update(repr(self.blocks).encode())
        return digest.hexdigest()


def build(
    values: NDArray[np.float64],
    *,
    within: Mapping[str, Sequence[str]],
    units: Sequence[str] | None = None,
    between: Mapping[str, Sequence[object] | Levels] | None = None,
    blocks: Mapping[str, Sequence[object] | Levels] | None = None,
    covariates: Mapping[str, ArrayLike] | None = None,
    unit_name: str = "unit",
    value_name: str = "value",
    notes: Sequence[str] = (),
) -> RepeatedMeasures:
    """Make `RepeatedMeasures` from a grid and its roles. Arrays, tables and rings all end here.

    `between` and `blocks` give each factor one label a unit, which are merged and ordered like
    those of a table's column, or else `Levels`, which are taken as they are. Units and levels that
    have no value are left out, with a note.
    """
    n_units = len(values)
    groups = {name: _unit_levels(name, x, n_units) for name, x in (between or {}).items()}
    blocking = {name: _unit_levels(name, x, n_units) for name, x in (blocks or {}).items()}
    group_labels = {name: levels.labels for name, levels in groups.items()}
    check_design(within, group_labels)
    for name in covariates or {}:
        if name in within or name in groups:
            raise KronsepError(f"“{name}” is both a covariate and a factor. Rename one.")
    for name in blocking:
        if name in within or name in groups or name in (covariates or {}):
            raise KronsepError(f"“{name}” is a blocking factor and has another role. Rename one.")
    membership = np.zeros((n_units, len(groups)), np.intp)
    for j, levels in enumerate(groups.values()):
        membership[:, j] = levels.codes
    merged = [note for levels in (groups | blocking).values() for note in levels.notes]
    return RepeatedMeasures(
        values,
        {name: tuple(labels) for name, labels in within.items()},
        tuple(map(str, range(1, n_units + 1)) if units is None else units),
        group_labels,
        membership,
        unit_name,
        value_name,
        (*notes, *merged),
        {name: np.array(x, float) for name, x in (covariates or {}).items()},
        blocks={name: tuple(x.labels[i] for i in x.codes) for name, x in blocking.items()},
    ).without()


def _unit_levels(name: str, labels: Sequence[object] | Levels, n_units: int) -> Levels:
    import pandas as pd

    from kronsep_core.data.levels import Levels, encode

    levels = labels if isinstance(labels, Levels) else encode(pd.Series(labels, name=name))
    if len(levels.codes) != n_units or (levels.codes < 0).any():
        raise KronsepError(f"“{name}” needs one label for each of the {n_units:,} units.")
    return levels


def _keeps(missing: str) -> bool:
    if missing not in ("refuse", "keep"):
        raise KronsepError(f'`missing` must be "refuse" or "keep", not {missing!r}.')
    return missing == "keep"


def _names(role: str | Collection[str] | None) -> list[str]:
    if role is None:
        return []
    return [role] if isinstance(role, str | int) else list(role)
