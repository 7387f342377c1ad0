"""Cells and levels that carry no information of their own, named for the user."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.data.sparse_cells import FEWEST_UNITS, ThinCellsError, thin_cells, thin_levels
from kronsep_core.errors import NotEstimableError
from kronsep_core.stats.fitting.sample import group_contrasts, residuals
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.text import cell_titles, count, listing

_TOLERANCE = 1e-6


class Redundancy(NamedTuple):
    """Which cells add nothing, and a sentence that says so; empty if there are none."""

    cells: NDArray[np.intp]
    sentence: str


def redundant_cells(data: RepeatedMeasures) -> Redundancy:
    """Constant cells, and cells that others determine exactly."""
    if data.has_gaps:
        return _constant_cells(data)
    rows = group_contrasts(data)
    if not len(rows):
        return Redundancy(np.empty(0, np.intp), "")
    found = _describe(rows, cell_titles(data.within, data.within), "cell", data)
    if found.cells.size and rows.any(axis=0).all() and len(rows) < 2 * data.n_cells:
        return found._replace(sentence=_identical_units(data) or found.sentence)
    return found


def redundant_levels(data: RepeatedMeasures) -> str:
    """A sentence on levels that are constant or copies, which no separable fit survives."""
    if data.has_gaps:
        return ""
    rows = group_contrasts(data).reshape(-1, *data.sizes)
    sentences = (
        _describe(
            np.moveaxis(rows, j + 1, -1).reshape(-1, len(levels)), levels, f"“{name}” level", data
        )
        for j, (name, levels) in enumerate(data.within.items())
    )
    return next((found.sentence for found in sentences if found.sentence), "")


def check_cells(data: RepeatedMeasures) -> None:
    """Refuse gaps that leave a group too few units in some cell, and name the levels to drop."""
    seen = ~np.isnan(data.values)
    thin = thin_cells(seen, data.groups).any(axis=0)
    if not thin.any():
        _check_comparable(data)
        return
    where = " in each group" if data.between else ""
    levels = thin_levels(seen, data.groups, data.within)
    without = "; ".join(f"{name} {listing(labels, 12)}" for name, labels in levels.items())
    error = ThinCellsError(
        f"Each cell needs {FEWEST_UNITS} units{where}, and "
        f"{count(int(thin.sum()), 'cell has', 'cells have')} fewer, such as "
        f"({cell_titles(data.within, data.within)[thin.argmax()]}). "
        + (f"Leave out {without}." if levels else "Add units, or merge or leave out small groups.")
    )
    error.levels = levels
    raise error


def _check_comparable(data: RepeatedMeasures) -> None:
    """Refuse gaps that leave a cell's groups confounded with its covariates or blocks."""
    design = Design.of(data)
    if not design.adjustments:
        return
    x, blocks = design.basis[0], _block_indicators(design)
    # Beyond what the blocks explain, each group but one and each covariate must add a dimension.
    needed = design.n_groups - 1 + len(design.covariates)
    for cell in design.gap_cells:
        seen = design.seen[:, cell]
        ranks = [np.linalg.matrix_rank(columns[seen], tol=1e-8) for columns in (x, blocks)]
        if ranks[0] - ranks[1] < needed:
            others = listing(f"“{term.name}”" for term in design.adjustments)
            raise NotEstimableError(
                f"In the cell ({cell_titles(data.within, data.within)[cell]}) the gaps leave too "
                f"few units to tell the groups' means from the effects of {others}. Leave out that "
                "level, or a covariate or blocking factor."
            )


def empty_blocks(data: RepeatedMeasures) -> str:
    """A sentence on blocks that have no value in some cell; empty if there are none."""
    design, found = Design.of(data), []
    for term in design.adjustments:
        if term.kind == "block":
            counts = np.eye(len(term.levels))[design.block_codes(term)].T @ design.seen
            found += [(f"{term.name} {term.levels[i]}", c) for i, c in np.argwhere(counts == 0)]
    if not found:
        return ""
    titles = cell_titles(data.within, data.within)
    places = listing((f"{block} at ({titles[cell]})" for block, cell in found), 3)
    return (
        f"There is no value for {places}. Such a block's effect there is predicted from its other "
        "cells. The groups are still compared within blocks, but the means of those cells are less "
        "certain than their intervals show."
    )


def _block_indicators(design: Design) -> Array:
    """(K, columns): a constant, and the columns of every blocking factor."""
    blocks = (design.regressors[:, t.columns] for t in design.adjustments if t.kind == "block")
    return np.column_stack([np.ones(design.n_units), *blocks])


def check_variation(data: RepeatedMeasures) -> None:
    """Refuse data whose residuals are all zero."""
    if not np.nan_to_num(residuals(data)).any():
        raise NotEstimableError(
            f"No two units of a group differ in “{data.value_name}” in any cell, so there is no "
            "covariance to estimate. Add units, or check the roles of the columns."
        )


def _constant_cells(data: RepeatedMeasures) -> Redundancy:
    """With gaps: the cells that have values enough to vary, and do not."""
    rows = residuals(data)
    enough = (~np.isnan(rows)).sum(axis=0) > Design.of(data).rank + 1
    varies = np.nan_to_num(rows).any(axis=0) | ~enough
    return _describe(varies[None] * 1.0, cell_titles(data.within, data.within), "cell", data)


def _identical_units(data: RepeatedMeasures) -> str:
    """With few units, two that are the same make the cells look collinear."""
    first: dict[bytes, str] = {}
    for unit, values in zip(data.units, data.values, strict=True):
        other = first.setdefault(values.tobytes(), unit)
        if other != unit:
            return (
                f"The values of {data.unit_name} {other} and {unit} are the same throughout, "
                "which leaves too few different ones. Check for a copied row."
            )
    return ""


def _describe(rows: Array, labels: Sequence[str], noun: str, data: RepeatedMeasures) -> Redundancy:
    """Name the columns of the residual `rows` that are constant, or that follow from others."""

    def named(columns: NDArray[np.intp]) -> str:
        names = listing((f"({labels[i]})" for i in columns), 4)
        return f"{noun}s {names}" if columns.size > 1 else f"{noun} {names}"

    length = np.linalg.norm(rows, axis=0)
    constant, varying = np.flatnonzero(length == 0), np.flatnonzero(length)
    copies, sources = (varying[i] for i in _dependent(rows[:, varying] / length[varying]))
    sentences = []
    if constant.size:
        where = f"every {data.unit_name}" + (" of a group" if data.between else "")
        sentences.append(
            f"“{data.value_name}” is constant in the {named(constant)}: {where} has the same value."
        )
    if copies.size:
        sentences.append(
            f"The {named(copies)} can be worked out exactly from others (collinear), "
            f"such as the {named(sources)}."
        )
    if sentences:
        sentences.append("Check for copied, filled-in or computed values, or leave that level out.")
    return Redundancy(np.union1d(constant, copies), " ".join(sentences))


def _dependent(columns: Array) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The unit-length `columns` that others determine, and those that determine the first."""
    n_rows, n = columns.shape
    if n_rows >= n > 0:  # QR with pivoting puts the dependent columns last
        r, order = linalg.qr(columns, mode="r", pivoting=True)
        rank = np.count_nonzero(np.abs(r.diagonal()) > _TOLERANCE)
        weights = linalg.solve_triangular(r[:rank, :rank], r[:rank, rank : rank + 1])
        return np.sort(order[rank:]), np.sort(order[np.flatnonzero(np.abs(weights) > 1e-4)])
    # With more columns than rows some always depend on others, so only copies are a fault.
    # Sorting by the product with an arbitrary vector brings copies next to each other.
    order = np.argsort(np.abs(np.cos(np.arange(n_rows)) @ columns), kind="stable")
    cosines = np.abs(np.einsum("ij,ij->j", columns[:, order[1:]], columns[:, order[:-1]]))
    same = (cosines > 1 - _TOLERANCE**2) & (n_rows > 4)
    return order[1:][same], order[:-1][same][:1]
