"""Covariance models: a Kronecker product of blocks, each of one factor or of several merged.

These blocks are terms of the product. They have nothing to do with the blocks of a field trial.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_MERGED_CELLS
from kronsep_core.stats.model.catalogue import make_structure, read_name
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.model.linear import GIVEN, Spanned
from kronsep_core.stats.model.structures import BLOCKWISE, TITLES, Spectrum, Structure
from kronsep_core.stats.numeric import packed_symmetric
from kronsep_core.stats.numeric.tensors import Array, kron, reordering
from kronsep_core.text import listing

# A structure for every factor, or one for each factor, or tuple of factors, that is named.
# A structure is a name, or the matrices that span it; those alone are for all cells together.
StructureSpec = str | Mapping[Any, Any] | Sequence[ArrayLike] | Array | None

_FOR_MERGED = ("unstructured", "identity", "diagonal", "cs", *BLOCKWISE)


class Block(NamedTuple):
    """One term of the Kronecker product: the factors that it spans, and their structure."""

    axes: tuple[int, ...]
    structure: Structure


@dataclass(frozen=True)
class Covariance:
    """A model for factors of `sizes`. It knows no names, so equal designs share their nulls."""

    sizes: tuple[int, ...]
    blocks: tuple[Block, ...]

    @classmethod
    def parse(cls, design: Design, spec: StructureSpec = None) -> Covariance:
        """The model that `spec` describes. Factors that it leaves out are unstructured."""
        if isinstance(spec, str):
            spec = dict.fromkeys(design.names, spec)
        elif isinstance(spec, np.ndarray) or (
            isinstance(spec, Sequence) and not any(isinstance(x, str) for x in spec)
        ):
            spec = {design.names: spec}
        if not isinstance(spec, Mapping | None):
            raise KronsepError('A structure is a name, or a dict like {"year": "ar1"}.')
        blocks = []
        for factors, kind in (spec or {}).items():
            axes = tuple(map(design.axis, factors if isinstance(factors, tuple) else [factors]))
            blocks += _blocks(design, axes, kind)
        used = [axis for block in blocks for axis in block.axes]
        for axis, factor in enumerate(design.names):
            if used.count(axis) > 1:
                raise KronsepError(f"“{factor}” is given more than one structure. Name it once.")
            if axis not in used:
                blocks += _blocks(design, (axis,), "unstructured")
        return cls(design.sizes, tuple(sorted(blocks, key=lambda block: min(block.axes))))

    @classmethod
    def unstructured(cls, design: Design) -> Covariance:
        return cls.parse(design, {design.names: "unstructured"})

    @property
    def n_parameters(self) -> int:
        """The free parameters, with one scale in all."""
        return 1 + sum(block.structure.n_parameters - 1 for block in self.blocks)

    @property
    def block_sizes(self) -> tuple[int, ...]:
        return tuple(block.structure.n for block in self.blocks)

    @property
    def axes(self) -> tuple[int, ...]:
        """The factors in the model's order, block by block."""
        return tuple(axis for block in self.blocks for axis in block.axes)

    @property
    def is_unstructured(self) -> bool:
        return len(self.blocks) == 1 and self.blocks[0].structure.name == "unstructured"

    @property
    def equivariant(self) -> bool:
        return all(block.structure.equivariant for block in self.blocks)

    @property
    def spectrum(self) -> Spectrum | None:
        """See `Structure.spectrum`. A product has one only if all blocks but one are identities."""
        free = [block.structure for block in self.blocks if block.structure.n_parameters > 1]
        if not free:
            return [(1, math.prod(self.sizes))]
        own = free[0].spectrum
        if len(free) > 1 or own is None:
            return None
        return [(q, r * math.prod(self.sizes) // free[0].n) for q, r in own]

    @cached_property
    def cells(self) -> NDArray[np.intp]:
        """The data's cells in the model's order."""
        return reordering(self.sizes, self.axes)

    def arrange(self, x: Array) -> Array:
        """`x` (B, cells, r), from the data's order of cells to the model's."""
        in_order = list(self.axes) == sorted(self.axes)
        return np.ascontiguousarray(x) if in_order else x.take(self.cells, axis=1)

    def restore(self, x: Array) -> Array:
        """The inverse of `arrange`."""
        return x.take(np.argsort(self.cells), axis=1)

    def block_names(self, design: Design) -> list[str]:
        return [" × ".join(design.names[axis] for axis in block.axes) for block in self.blocks]

    def label(self, design: Design) -> str:
        """Such as "(ring × direction) ⊗ height [identity]"."""
        if self.is_unstructured:
            return "unstructured"
        parts = []
        for (axes, structure), name in zip(self.blocks, self.block_names(design), strict=True):
            title = structure.title
            title += f" over {design.names[axes[0]]}" if structure.name in BLOCKWISE else ""
            name = f"({name})" if len(axes) > 1 else name
            parts.append(name if structure.name == "unstructured" else f"{name} [{title}]")
        return " ⊗ ".join(parts)

    def spec(self, design: Design) -> dict[tuple[str, ...], Any]:
        """What `parse` turns into this model."""
        return {tuple(design.names[a] for a in b.axes): b.structure.spec for b in self.blocks}

    def swapped(self, old: str, new: str) -> Covariance:
        """The model with each structure `old` replaced by `new`, on evenly spaced levels."""
        blocks = (
            Block(axes, make_structure(new, (kind.n,)) if kind.name == old else kind)
            for axes, kind in self.blocks
        )
        return replace(self, blocks=tuple(blocks))

    def within(self, axes: Sequence[int]) -> list[int]:
        """The blocks that lie wholly within `axes`."""
        return [b for b, block in enumerate(self.blocks) if set(block.axes) <= set(axes)]

    def product(self, factors: Sequence[Array], axes: Sequence[int]) -> Array:
        """The product (B, n, n) of the packed `factors` within `axes`, in the order `axes`."""
        inside = self.within(axes)
        have = [axis for b in inside for axis in self.blocks[b].axes]
        cells = reordering([self.sizes[a] for a in have], [have.index(a) for a in axes])
        return kron([packed_symmetric.unpack(factors[b]) for b in inside])[:, cells[:, None], cells]

    def contains(self, other: Covariance) -> bool:
        """Whether every covariance of `other` is also one of this model.

        A structure contains a matrix if fitting it changes nothing, so it is enough to try one
        member of `other` that has no special values.
        """
        for axes, structure in self.blocks:
            parts = [other.blocks[b] for b in other.within(axes)]
            if sum(len(part.axes) for part in parts) < len(axes):
                return False
            if structure.name != "unstructured" and parts != [(axes, structure)]:
                members = [
                    _generic_member(block.structure, b) if block in parts else np.empty(0)
                    for b, block in enumerate(other.blocks)
                ]
                member = packed_symmetric.pack(other.product(members, axes))
                if not np.allclose(_estimate(structure, member), member, rtol=0, atol=1e-5):
                    return False
        return True


def _estimate(structure: Structure, target: Array) -> Array:
    start = packed_symmetric.identity(structure.n)
    with np.errstate(all="ignore"):
        return structure.estimate(target, start, start)


def _generic_member(structure: Structure, seed: int) -> Array:
    """A matrix of this structure that has no special values by chance."""
    loadings = np.random.default_rng(seed).uniform(0.1, 1, (1, structure.n, 2))
    return _estimate(structure, packed_symmetric.pack(loadings @ loadings.mT + np.eye(structure.n)))


def _blocks(design: Design, axes: tuple[int, ...], kind: Any) -> list[Block]:
    """The block for `axes`, in the one form that equal models share."""
    names = listing(f"“{design.names[axis]}”" for axis in axes)
    if not axes:
        raise KronsepError("A structure is given for no factor. Name at least one.")
    name, band = read_name(kind)
    if len(axes) > 1 and name not in (*_FOR_MERGED, GIVEN):
        raise KronsepError(
            f"{TITLES[name]} needs the levels of one factor, but {names} are merged. "
            f"Give it to each factor, or choose {listing(_FOR_MERGED, 9, 'or')}."
        )
    if len(axes) > 1 and name == "identity":
        return [block for axis in axes for block in _blocks(design, (axis,), name)]
    name = BLOCKWISE.get(name, name) if len(axes) == 1 else name
    # Given matrices fix the order of all the factors, and a blockwise structure that of the first.
    fixed = len(axes) if name == GIVEN else int(name in BLOCKWISE)
    axes = (*axes[:fixed], *sorted(axes[fixed:]))
    sizes, positions = tuple(design.sizes[axis] for axis in axes), design.positions[axes[0]]
    if name != "unstructured" and math.prod(sizes) > MAX_MERGED_CELLS:
        raise LimitError(
            f"A structure for {names} would span {math.prod(sizes):,} cells; the limit is "
            f"{MAX_MERGED_CELLS:,}. Keep the factors apart, or keep fewer levels."
        )
    try:
        if name == GIVEN:
            return [Block(axes, Spanned.of(kind, math.prod(sizes)))]
        return [Block(axes, make_structure(name, sizes, positions, band))]
    except KronsepError as error:
        raise type(error)(f"The structure for {names} cannot be used. {error}") from None
