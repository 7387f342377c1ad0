"""Mean models: a product of one basis a factor, of which each group may use a part."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_COEFFICIENTS
from kronsep_core.stats.model.bases import Basis, cycle
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.arguments import whole_number
from kronsep_core.stats.numeric.packed_symmetric import invert, pack, unpack
from kronsep_core.stats.numeric.tensors import Array, kron, multiply, reordering
from kronsep_core.text import listing

# "free", "constant", "surface", or for each factor a degree, "free", a degree for each group, or
# a cycle such as {"harmonics": 1, "period": 12}.
MeanSpec = str | Mapping[str, Any] | None


@dataclass(frozen=True, eq=False)
class Mean:
    """`used` (rank, q) marks the columns of the product of the `bases` that each group has, and
    then each regressor of the covariates and blocks.

    A `shared` mean has one set of coefficients for all groups. An `ordinary` one is fitted by
    least squares that ignore the covariance, as the grand mean of Manceur (2012) is.
    """

    bases: tuple[Basis, ...]
    used: NDArray[np.bool_]
    design: Design
    shared: bool = False
    ordinary: bool = False

    @property
    def n_parameters(self) -> int:
        return len(self.terms[1])

    @cached_property
    def terms(self) -> tuple[Array, NDArray[np.intp]]:
        """For each parameter, the regressors that it belongs to (rank, n) and its column."""
        owners, used, groups = np.eye(self.design.rank), self.used.copy(), self.design.group_columns
        if self.shared:  # the first group's parameters stand for those of all groups
            owners[groups, 0] = 1
            used[groups][1:] = False
        rows, columns = np.nonzero(used)
        return owners[:, rows], columns

    def pooled(self) -> Mean:
        """One curve for all groups, with the terms that they all have."""
        used, groups = self.used.copy(), self.design.group_columns
        used[groups] = used[groups].all(axis=0)
        return replace(self, used=used, shared=True)

    def without(self, regressors: int | slice) -> Mean:
        """The mean with no terms for some `regressors`: those of a covariate or blocking factor."""
        used = self.used.copy()
        used[regressors] = False
        return replace(self, used=used)

    def coefficients(self, means: Array, model: Covariance, precisions: Sequence[Array]) -> Array:
        """Generalised least squares: (B, q, rank) from a `Sample`'s `means` (B, p, rank).

        `means` are in the model's order of cells; the coefficients are in the data's order.
        """
        layout = _layout(self.bases, model)
        weighted = layout.weighted(None if self.ordinary else precisions)
        # The coefficients are (Z′Σ⁻¹Z)⁻¹ Z′Σ⁻¹ y, where Z and Σ are both Kronecker products.
        sums = multiply([w.mT for w in weighted], means).take(layout.back, axis=1)
        if self.design.adjustments and (self.shared or len(self._alike) > 1):
            return self._jointly(sums, layout.normal(weighted, self.terms[1]))
        if self.shared:  # project on the one combination of the groups that is their grand mean
            share = np.sqrt(np.array(self.design.group_sizes) / self.design.n_units)
            sums = sums @ np.outer(share, share)
        coefficients = np.zeros_like(sums)
        for groups, kept in self._alike:
            places = (slice(None), kept[:, None], groups)
            coefficients[places] = layout.inverse(weighted, kept) @ sums[places]
        return coefficients

    def _jointly(self, sums: Array, normal: Array) -> Array:
        """Where covariates or blocks tie groups with different terms, all are solved at once."""
        owners, columns = self.design.basis[1] @ self.terms[0], self.terms[1]
        right = np.einsum("bng,gn->bn", sums[:, columns], owners)
        inverse = unpack(invert(pack(normal * (owners.T @ owners)))[0])
        return np.eye(sums.shape[1])[:, columns] @ (inverse @ right[..., None] * owners.T)

    def departures(self, means: Array, model: Covariance, precisions: Sequence[Array]) -> Array:
        """What the fit leaves of `means`, in the model's order of cells."""
        layout, coefficients = (
            _layout(self.bases, model),
            self.coefficients(means, model, precisions),
        )
        return means - multiply(layout.bases, coefficients.take(layout.columns, axis=1))

    def variances(
        self, rows: Array, model: Covariance, factors: Sequence[Array], precisions: Sequence[Array]
    ) -> Array:
        """(B, m, rank): large-sample variances of `rows` (m, q) times the scaled coefficients."""
        layout = _layout(self.bases, model)
        weighted = layout.weighted(None if self.ordinary else precisions)
        variances = np.empty((factors[0].shape[1], len(rows), len(self.used)))
        for groups, kept in self._alike:
            inverse, own = layout.inverse(weighted, kept), rows[:, kept]
            if self.ordinary:
                inverse = inverse @ layout.normal(layout.weighted(factors), kept) @ inverse
            variances[..., groups] = np.einsum("bmq,mq->bm", own @ inverse, own)[..., None]
        return variances

    @cached_property
    def _alike(self) -> list[tuple[list[int], NDArray[np.intp]]]:
        """The groups that use the same columns, with those columns."""
        alike = dict[bytes, list[int]]()
        for group, used in enumerate(self.used):
            alike.setdefault(used.tobytes(), []).append(group)
        return [(groups, np.flatnonzero(self.used[groups[0]])) for groups in alike.values()]


class _Layout(NamedTuple):
    """The basis of each block of a covariance model, and its order of the columns."""

    bases: list[Array]
    columns: NDArray[np.intp]
    back: NDArray[np.intp]

    def weighted(self, weights: Sequence[Array] | None) -> list[Array]:
        """Each basis, times its block's packed weight if there is one."""
        if weights is None:
            return [basis[None] for basis in self.bases]
        return [unpack(weight) @ basis for weight, basis in zip(weights, self.bases, strict=True)]

    def normal(self, weighted: Sequence[Array], kept: NDArray[np.intp]) -> Array:
        """The normal matrix of the `kept` columns."""
        places = self.back[kept]
        return kron(self._products(weighted))[:, places[:, None], places]

    def inverse(self, weighted: Sequence[Array], kept: NDArray[np.intp]) -> Array:
        """Its inverse; with all columns kept, that is a product of the blocks' own."""
        if kept.size < self.back.size:
            return unpack(invert(pack(self.normal(weighted, kept)))[0])
        inverses = [unpack(invert(pack(product))[0]) for product in self._products(weighted)]
        return kron(inverses)[:, self.back[:, None], self.back]

    def _products(self, weighted: Sequence[Array]) -> list[Array]:
        return [basis.T @ w for basis, w in zip(self.bases, weighted, strict=True)]


@lru_cache(maxsize=16)
def _layout(bases: tuple[Basis, ...], model: Covariance) -> _Layout:
    columns = reordering([basis.size for basis in bases], model.axes)
    blocks = [kron([bases[axis].at() for axis in block.axes]) for block in model.blocks]
    return _Layout(blocks, columns, np.argsort(columns))


def parse_mean(design: Design, spec: MeanSpec) -> Mean | None:
    """The model that `spec` describes; None for free means. Factors left out are free."""
    if spec is None or spec == "free":
        return None
    if spec == "constant":
        return replace(_polynomial(design, dict.fromkeys(design.names, 0)), ordinary=True)
    if spec == "surface":
        return _surface(design)
    if isinstance(spec, Mapping):
        return _polynomial(design, spec)
    raise KronsepError(
        f"There is no mean model “{spec}”. Choose free, constant or surface, or give a degree "
        'for each factor, such as {"year": 1}.'
    )


def _surface(design: Design) -> Mean:
    """Quadratic with all cross terms, or linear if a factor has only two levels."""
    order = min(2, min(design.sizes) - 1)
    coded = zip(design.positions, design.sizes, strict=True)
    positions = tuple(x or ((0.0, 1.0) if n == 2 else None) for x, n in coded)
    mean = _polynomial(replace(design, positions=positions), dict.fromkeys(design.names, order))
    total = np.indices([basis.size for basis in mean.bases]).sum(axis=0).ravel()
    return replace(mean, used=mean.used & (total <= order))


def _polynomial(design: Design, degrees: Mapping[str, Any]) -> Mean:
    chosen = {design.axis(name): degree for name, degree in degrees.items()}
    bases, limits = [], []
    for axis, n in enumerate(design.sizes):
        spec = chosen.get(axis)
        if isinstance(spec, Mapping) and {"period", "harmonics"} & set(spec):
            bases.append(cycle(design, axis, spec))
            limits.append([n] * design.rank)
            continue
        each = _degrees(design, axis, chosen.get(axis))
        positions = design.positions[axis] or tuple(map(float, range(n)))
        bases.append(Basis(positions, None if each is None else max(each)))
        limits.append([n] * design.rank if each is None else each + [n] * design.n_adjustments)
    shape = [basis.size for basis in bases]
    total = math.prod(shape) * design.rank
    if total > MAX_COEFFICIENTS:
        raise LimitError(
            f"That mean has {total:,} coefficients; the limit is "
            f"{MAX_COEFFICIENTS:,}. Give a low degree to a factor with many levels."
        )
    # A regressor has a column if, along every factor, that is within the regressor's own degree.
    used = (np.indices(shape).reshape(len(shape), 1, -1) <= np.array(limits)[..., None]).all(axis=0)
    used = np.array(used)
    used[design.adjustment_columns] = used[design.group_columns].any(axis=0)
    return Mean(tuple(bases), used, design)


def _degrees(design: Design, axis: int, degree: object) -> list[int] | None:
    """One factor's degree in each group, checked; None if its levels are free."""
    name, n, groups = design.names[axis], design.sizes[axis], design.group_labels
    if degree is None or degree == "free":
        return None
    given = {str(k): v for k, v in degree.items()} if isinstance(degree, Mapping) else None
    if given is not None and set(given) != set(groups):
        raise KronsepError(f"“{name}” needs a degree for each of the groups {listing(groups)}.")
    each = [
        whole_number(given[g] if given else degree, f"The degree of “{name}”", 0) for g in groups
    ]
    positions = design.positions[axis]
    if max(each) and positions is None:
        raise KronsepError(
            f"The levels of “{name}” are not numbers or dates, so they cannot follow a curve. "
            "Leave that factor free, or give its levels as numbers."
        )
    distinct = len(set(positions)) if positions else n
    if max(each) >= distinct:
        raise KronsepError(
            f"“{name}” has {distinct} levels, which allow a degree of at most {distinct - 1}, "
            f"not {max(each)}. Lower the degree."
        )
    return each
