"""Covariance models: a Kronecker product of blocks, each of one factor or of several merged."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_MERGED_CELLS
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.model.structures import TITLES, Structure, make_structure
from kronsep_core.stats.numeric import packed
from kronsep_core.stats.numeric.tensors import Array, kron, reordering
from kronsep_core.text import listing

# A structure for every factor, or one for each factor, or tuple of factors, that is named.
StructureSpec = str | Mapping[Any, str] | None

_FOR_MERGED = ("unstructured", "identity", "diagonal", "cs", "bcs")


class Block(NamedTuple):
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
        if not isinstance(spec, Mapping | None):
            raise KronsepError('A structure is a name, or a dict like {"year": "ar1"}.')
        blocks = []
        for factors, name in (spec or {}).items():
            axes = tuple(map(design.axis, factors if isinstance(factors, tuple) else [factors]))
            blocks += _blocks(design, axes, _structure_name(name))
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
            title = TITLES[structure.name]
            title += f" over {design.names[axes[0]]}" if structure.name == "bcs" else ""
            name = f"({name})" if len(axes) > 1 else name
            parts.append(name if structure.name == "unstructured" else f"{name} [{title}]")
        return " ⊗ ".join(parts)

    def spec(self, design: Design) -> dict[tuple[str, ...], str]:
        """What `parse` turns into this model."""
        return {tuple(design.names[a] for a in b.axes): b.structure.name for b in self.blocks}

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
        return kron([packed.unpack(factors[b]) for b in inside])[:, cells[:, None], cells]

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
                member = packed.pack(other.product(members, axes))
                if not np.allclose(_estimate(structure, member), member, rtol=0, atol=1e-5):
                    return False
        return True


def _estimate(structure: Structure, target: Array) -> Array:
    start = packed.identity(structure.n)
    with np.errstate(all="ignore"):
        return structure.estimate(target, start, start)


def _generic_member(structure: Structure, seed: int) -> Array:
    loadings = np.random.default_rng(seed).uniform(0.1, 1, (1, structure.n, 2))
    return _estimate(structure, packed.pack(loadings @ loadings.mT + np.eye(structure.n)))


def _structure_name(text: object) -> str:
    def letters(words: object) -> str:
        return re.sub(r"[\W_]", "", str(words)).lower().replace("symmetry", "symmetric")

    known = {letters(word): name for name, title in TITLES.items() for word in (name, title)}
    known |= {"un": "unstructured", "diag": "diagonal"}
    if letters(text) not in known:
        raise KronsepError(f"There is no structure “{text}”. Choose {listing(TITLES, 9, 'or')}.")
    return known[letters(text)]


def _blocks(design: Design, axes: tuple[int, ...], name: str) -> list[Block]:
    """The block for `axes`, in the one form that equal models share."""
    names = listing(f"“{design.names[axis]}”" for axis in axes)
    if not axes:
        raise KronsepError("A structure is given for no factor. Name at least one.")
    if len(axes) > 1 and name not in _FOR_MERGED:
        raise KronsepError(
            f"{TITLES[name]} needs the levels of one factor, but {names} are merged. "
            f"Give it to each factor, or choose {listing(_FOR_MERGED, last='or')}."
        )
    if len(axes) > 1 and name == "identity":
        return [block for axis in axes for block in _blocks(design, (axis,), name)]
    name = "cs" if name == "bcs" and len(axes) == 1 else name
    axes = (axes[0], *sorted(axes[1:])) if name == "bcs" else tuple(sorted(axes))
    sizes = tuple(design.sizes[axis] for axis in axes)
    if name != "unstructured" and math.prod(sizes) > MAX_MERGED_CELLS:
        raise LimitError(
            f"A structure for {names} would span {math.prod(sizes):,} cells; the limit is "
            f"{MAX_MERGED_CELLS:,}. Keep the factors apart, or keep fewer levels."
        )
    return [Block(axes, make_structure(name, sizes, design.positions[axes[0]]))]
