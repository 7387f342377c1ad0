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

from kronsep_core.data.factors import check_design
from kronsep_core.data.names import UNSCALED
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_CELLS
from kronsep_core.text import listing

if TYPE_CHECKING:
    import pandas as pd

    from kronsep_core.data.doubt import Doubt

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
        values = _as_values(x)
        factors = _name_axes(within, values.shape[1:])
        if not isinstance(between, Mapping | None):
            raise KronsepError('Give `between` as a dict, such as {"site": one label a unit}.')
        groups, membership, notes = _name_groups(between or {}, len(values))
        check_design(factors, groups)
        units = tuple(map(str, range(1, len(values) + 1)))
        data = cls(values.astype(float, order="C"), factors, units, groups, membership, notes=notes)
        finite = ~np.isinf(data.values) if _keeps(missing) else np.isfinite(data.values)
        if not finite.all():
            k, cell = divmod(int(finite.argmin()), data.n_cells)
            raise KronsepError(
                f"Unit {k + 1} has a missing or infinite value in the cell "
                f"({data.cell_labels[cell]}). Fill it in, leave that unit or level out, or pass "
                'missing="keep" to analyse NaN as a gap.'
            )
        data = replace(data, covariates=_as_covariates(covariates or {}, data))
        return _with_blocks(data, blocks or {}).without()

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

        roles = _names(unit), _names(within), _names(between), value, _names(covariates)
        return from_table(table, *roles, _names(blocks), keep_gaps=_keeps(missing))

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

    def _scale(self, factor: str) -> NDArray[np.float64] | None:
        """The `positions` of a repeated factor, unless its numbers only name things."""
        scaled = factor in self.within and not UNSCALED.fullmatch(factor)
        return self.positions(factor) if scaled else None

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


def _keeps(missing: str) -> bool:
    if missing not in ("refuse", "keep"):
        raise KronsepError(f'`missing` must be "refuse" or "keep", not {missing!r}.')
    return missing == "keep"


def _as_covariates(
    covariates: Mapping[str, ArrayLike], data: RepeatedMeasures
) -> dict[str, NDArray[np.float64]]:
    if not isinstance(covariates, Mapping):
        raise KronsepError('Give `covariates` as a dict, such as {"age": one number a unit}.')
    columns = {}
    for name, numbers in covariates.items():
        if name in data.within or name in data.between:
            raise KronsepError(f"“{name}” is both a covariate and a factor. Rename one.")
        try:
            columns[name] = np.asarray_chkfinite(numbers, float).reshape(data.n_units).copy()
        except (TypeError, ValueError):
            raise KronsepError(
                f"The covariate “{name}” needs one number for each of the {data.n_units:,} units."
            ) from None
    return columns


def _with_blocks(
    data: RepeatedMeasures, blocks: Mapping[str, Sequence[object]]
) -> RepeatedMeasures:
    if not isinstance(blocks, Mapping):
        raise KronsepError('Give `blocks` as a dict, such as {"block": one label a unit}.')
    for name in blocks:
        if name in data.within or name in data.between or name in data.covariates:
            raise KronsepError(f"“{name}” is a blocking factor and has another role. Rename one.")
    levels, codes, notes = _name_groups(blocks, data.n_units)
    labels = {name: tuple(levels[name][i] for i in codes[:, j]) for j, name in enumerate(levels)}
    return replace(data, blocks=labels, notes=data.notes + notes)


def _names(role: str | Collection[str] | None) -> list[str]:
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
