"""The layout of a study without its values: repeated factors, and the between-unit design."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence, Sized
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kronsep_core.data.levels import natural
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError, LimitError, NotEstimableError
from kronsep_core.limits import MAX_CELLS, MAX_FACTORS, MAX_GAP_CELLS
from kronsep_core.stats.numeric.arguments import whole_number
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.text import listing

MAX_BLOCKS = 500  # of all blocking factors together; each block is a column of the design


class Term(NamedTuple):
    """Some `columns` of the between-unit design. A covariate has no `levels`."""

    name: str
    kind: Literal["groups", "covariate", "block"]
    columns: slice
    levels: tuple[str, ...] = ()

    @property
    def coding(self) -> Array:
        """(levels, columns): what a unit at each level has in the term's columns.

        Groups have an indicator each. Blocks are sum-coded, so that their effects add up to zero
        and a group's coefficient is its mean over the blocks.
        """
        indicators = np.eye(len(self.levels))
        if self.kind == "block":
            return indicators[:, :-1] - indicators[:, -1:]
        return indicators


@dataclass(frozen=True)
class Design:
    """The repeated factors, with their levels as numbers where they are, and the units.

    `covariates` hold each unit's centred value, `blocks` the label of its block, and `gaps` its
    missing cells. All three have the units in the order of their groups.
    """

    names: tuple[str, ...]
    sizes: tuple[int, ...]
    positions: tuple[tuple[float, ...] | None, ...]
    group_labels: tuple[str, ...]
    group_sizes: tuple[int, ...]
    covariates: tuple[tuple[str, tuple[float, ...]], ...] = ()
    gaps: tuple[tuple[int, ...], ...] = field(default=(), repr=False)
    blocks: tuple[tuple[str, tuple[str, ...]], ...] = ()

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
        # A factor with a single block separates no units.
        blocks = {name: labels for name, labels in data.blocks.items() if len(set(labels)) > 1}
        design = cls(
            tuple(data.within),
            data.sizes,
            tuple(None if x is None else tuple(x.tolist()) for x in positions),
            tuple(data.group_labels),
            tuple(np.bincount(data.groups).tolist()),
            tuple((name, tuple(x[order] - x.mean())) for name, x in data.covariates.items()),
            tuple(tuple(np.flatnonzero(cells).tolist()) for cells in lacking),
            tuple((name, tuple(labels[k] for k in order)) for name, labels in blocks.items()),
        )
        _check_limits(design, data)
        if design.adjustments:
            _check_estimable(design, data)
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

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The groups, each covariate and each blocking factor, in the order of their columns."""
        terms = [Term("groups", "groups", slice(0, self.n_groups), self.group_labels)]
        for name, _ in self.covariates:
            start = terms[-1].columns.stop
            terms.append(Term(name, "covariate", slice(start, start + 1)))
        for name, labels in self.blocks:
            start, levels = terms[-1].columns.stop, sorted(dict.fromkeys(labels), key=natural)
            terms.append(Term(name, "block", slice(start, start + len(levels) - 1), tuple(levels)))
        return tuple(terms)

    @property
    def adjustments(self) -> tuple[Term, ...]:
        """The terms that the groups' means are adjusted for: covariates and blocks."""
        return self.terms[1:]

    @property
    def group_columns(self) -> slice:
        return self.terms[0].columns

    @property
    def adjustment_columns(self) -> slice:
        return slice(self.n_groups, self.rank)

    @property
    def n_adjustments(self) -> int:
        """The number of columns that covariates and blocks have."""
        return self.rank - self.n_groups

    @property
    def between_key(self) -> Hashable:
        """Equal for equal `regressors`, to key caches on."""
        return self.group_sizes, self.covariates, self.blocks

    @property
    def rank(self) -> int:
        """The number of columns of the between-unit design."""
        return self.terms[-1].columns.stop

    @property
    def df(self) -> int:
        """ν, the degrees of freedom that the between-unit design leaves for error."""
        return self.n_units - self.rank

    @property
    def n_free_means(self) -> int:
        """The parameters of free means. A cell that a group lacks altogether has none."""
        empty = (self.seen.T @ self.membership == 0).sum() if self.gaps else 0
        return self.rank * self.n_cells - int(empty)

    @cached_property
    def membership(self) -> Array:
        """(K, groups): 1 where a unit is in a group."""
        return np.repeat(np.eye(self.n_groups), self.group_sizes, axis=0)

    @cached_property
    def regressors(self) -> Array:
        """X (K, rank), the between-unit design: the columns of each of the `terms` in turn."""
        columns = [self.membership, *(np.array(x) for _, x in self.covariates)]
        for term in self.adjustments:
            if term.kind == "block":
                columns.append(term.coding[self.block_codes(term)])
        return np.column_stack(columns)

    def block_codes(self, term: Term) -> NDArray[np.intp]:
        """(K,): each unit's block, as an index into the term's levels."""
        places = {level: i for i, level in enumerate(term.levels)}
        return np.array([places[label] for label in dict(self.blocks)[term.name]])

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


def _check_limits(design: Design, data: RepeatedMeasures) -> None:
    n_gap_cells = len(design.gap_cells) if design.gaps else 0
    if n_gap_cells > MAX_GAP_CELLS:
        raise LimitError(
            f"{n_gap_cells:,} cells have a gap in some {data.unit_name}; the limit is "
            f"{MAX_GAP_CELLS:,}. Keep fewer levels, or analyse one level of a factor at a time."
        )
    n_blocks = sum(len(term.levels) for term in design.adjustments)
    if n_blocks > MAX_BLOCKS:
        raise LimitError(
            f"There are {n_blocks:,} blocks; the limit is {MAX_BLOCKS:,}. For pairs, make the "
            "pair the unit and the treatment a repeated factor."
        )


def _check_estimable(design: Design, data: RepeatedMeasures) -> None:
    """Refuse a term whose effect cannot be told from the others', and say why."""
    blocks = [term for term in design.adjustments if term.kind == "block"]
    for term in blocks:
        _check_groups_meet(design, term, data)
    if design.df < 1:
        kinds = dict.fromkeys(f"{term.kind}s" for term in design.adjustments)
        spare = "covariate" if design.covariates else "blocking factor"
        raise NotEstimableError(
            f"{design.n_units:,} units are too few for these {listing(['groups', *kinds])}, "
            f"which need {design.rank + 1:,}. Leave out a {spare}."
        )
    # R's diagonal is the length of what the earlier columns leave unexplained of each column.
    unexplained = design.basis[1].diagonal()
    for term in design.adjustments:
        least = unexplained[term.columns].min()
        if term.kind == "covariate" and least <= 1e-10 * np.linalg.norm(data.covariates[term.name]):
            raise NotEstimableError(
                f"The covariate “{term.name}” is the same for every {data.unit_name} of a group, "
                "or follows from the other covariates, so it has no effect of its own. "
                "Leave it out."
            )
        if term.kind == "block" and least <= 1e-8:
            earlier = design.adjustments[: design.adjustments.index(term)]
            raise NotEstimableError(
                f"The blocks of “{term.name}” are confounded with "
                f"{listing(f'“{other.name}”' for other in earlier)}: one follows from the other, "
                "at least in part, so their effects cannot be told apart. Keep the one that "
                "divides the units more finely, and leave out the other."
            )


def _check_groups_meet(design: Design, term: Term, data: RepeatedMeasures) -> None:
    """Groups are compared within blocks, so shared blocks must link every group to the others."""
    unit, name = data.unit_name, term.name
    if len(term.levels) == design.n_units:
        raise NotEstimableError(
            f"Every {unit} has a “{name}” of its own, so these are no blocks: a block holds "
            f"several units that are alike. Leave “{name}” out of the blocks."
        )
    codes = design.block_codes(term)
    incidence = np.eye(len(term.levels))[codes].T @ design.membership > 0
    linked = np.arange(design.n_groups) == 0
    for _ in range(design.n_groups):
        linked = incidence[incidence[:, linked].any(axis=1)].any(axis=0)
    if linked.all():
        return
    grouping = " and ".join(f"“{factor}”" for factor in data.between)
    if (incidence.sum(axis=1) == 1).all():
        raise NotEstimableError(
            f"The blocks of “{name}” are confounded with the groups: each block has only one "
            f"level of {grouping}, so no groups can be compared within a block. Each “{name}” is "
            f"then one replicate. Make “{name}” the unit, and average within it."
        )
    in_order = data.membership[np.argsort(data.groups, kind="stable")]
    for factor, levels in zip(data.between, in_order.T, strict=True):
        if len(set(zip(codes, levels, strict=True))) == len(term.levels):
            raise NotEstimableError(
                f"The blocks of “{name}” are confounded with the groups: “{factor}” is the same "
                f"throughout each block, so its effect cannot be told from theirs. Leave "
                f"“{factor}” out of the groups, since the blocks already allow for it."
            )
    labels = np.array(design.group_labels)
    raise NotEstimableError(
        f"The blocks of “{name}” are confounded with the groups: no block holds "
        f"{listing(labels[linked], 4, 'or')} together with {listing(labels[~linked], 4, 'or')}, so "
        f"they cannot be compared within blocks. Analyse the two sets apart, or leave out “{name}”."
    )
