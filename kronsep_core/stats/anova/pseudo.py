"""Jackknife pseudo-values, which let the ANOVA run on data with gaps. They are never data.

Their means are the generalised least-squares estimates, and their spread gives the sandwich errors
of those, so a wrong covariance model costs power, not validity. Without gaps they are the values
themselves. The formulas are in docs/methods/gaps.md, "The ANOVA".
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import LimitError, NotEstimableError
from kronsep_core.limits import MAX_GAP_MEANS
from kronsep_core.stats.fitting.conditional_moments import entry_places
from kronsep_core.stats.fitting.degeneracy import check_cells
from kronsep_core.stats.fitting.em import Completion
from kronsep_core.stats.fitting.fit import Fit, fit_separable, solution_of
from kronsep_core.stats.fitting.sample import in_data_order
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.cancellation import check_cancelled
from kronsep_core.stats.numeric.packed_symmetric import unpack
from kronsep_core.stats.numeric.tensors import Array, multiply

# A block's only value in a cell is fitted exactly, and has no residual. This makes it count as 0.
_RIDGE = 1e-6
_MOST_NUMBERS = 2**21  # in the matrices of the data sets that are worked on at once


def pseudo_values(fitted: Completion) -> Array:
    """(B, K, p) for B fits, with the units in the order of their groups."""
    design, covariance = fitted.method.design, fitted.method.model.covariance
    basis, in_blocks = design.basis[0], _block_columns(design)
    # The blocks' effects stay in the deviations, to predict an effect that has no value.
    means = fitted.means
    centre = means[..., ~in_blocks] @ basis[:, ~in_blocks].T
    deviations = fitted.residuals + means[..., in_blocks] @ basis[:, in_blocks].T
    size, parts = max(1, _MOST_NUMBERS // _joint_means(design) ** 2), []
    for start in range(0, len(deviations), size):
        own = slice(start, start + size)
        precisions = [v[:, own] for v in fitted.estimates.precisions]
        parts.append(_pseudo_values(design, covariance, precisions, deviations[own, ..., None]))
    return (centre + np.concatenate(parts)[..., 0]).mT


def pseudo_values_with(
    design: Design, covariance: Covariance, precisions: Sequence[Array], values: Array
) -> Array:
    """The same for `values` (B, p, K) that are all weighted by one covariance, given as known."""
    return _pseudo_values(design, covariance, precisions, np.moveaxis(values, 0, -1)[None])[0].T


def _block_columns(design: Design) -> NDArray[np.bool_]:
    columns = np.zeros(design.rank, bool)
    for term in design.adjustments:
        columns[term.columns] = term.kind == "block"
    return columns


def _joint_means(design: Design) -> int:
    """How many means are solved for at once. Covariates and blocks tie all the groups together."""
    n_cells, n_columns = len(design.gap_cells), design.rank if design.adjustments else 1
    if n_cells * n_columns > MAX_GAP_MEANS:
        raise LimitError(
            f"With {n_cells:,} cells that have a gap, the groups, covariates and blocks make "
            f"{n_cells * n_columns:,} means to be estimated together; the limit is "
            f"{MAX_GAP_MEANS:,}. Keep fewer levels, or only those that every unit has."
        )
    return max(1, n_cells * n_columns)


def _pseudo_values(
    design: Design, covariance: Covariance, precisions: Sequence[Array], values: Array
) -> Array:
    """For `values` (B, p, K, R): R data sets for each of the B covariances.

    A cell that every unit has needs no weights. So those cells' part is taken out of the n others,
    and only what they leave unexplained enters the matrices.
    """
    shape, seen = values.shape, design.seen.T[covariance.cells]
    cells = np.flatnonzero(~seen.all(axis=1))
    places = entry_places(cells[:, None], cells, covariance.block_sizes)
    precision = reduce(np.multiply, (v.T[:, at] for v, at in zip(precisions, places, strict=True)))
    # The covariance of those n cells, given the complete ones.
    sigma = np.asarray(np.linalg.inv(precision), float)
    values = (values[:, covariance.cells] * seen[..., None]).reshape(*shape[:2], -1)
    unexplained = sigma @ multiply([unpack(v) for v in precisions], values)[:, cells]
    values[:, cells] -= unexplained
    unexplained = unexplained.reshape(len(values), cells.size, *shape[2:])
    basis, in_blocks = design.basis[0], _block_columns(design)
    if design.adjustments:
        parts = [(np.arange(design.n_units), np.arange(design.rank))]
    else:
        parts = [(np.flatnonzero(own), np.array([g])) for g, own in enumerate(design.membership.T)]
    for units, columns in parts:
        unexplained[:, :, units] = _jackknife(
            precision,
            sigma,
            unexplained[:, :, units],
            seen[cells][:, units],
            basis[units][:, columns],
            in_blocks[columns],
        )
    values[:, cells] += unexplained.reshape(len(values), cells.size, -1)
    return covariance.restore(values).reshape(shape)


def _jackknife(
    precision: Array,
    sigma: Array,
    values: Array,
    seen: NDArray[np.bool_],
    basis: Array,
    in_blocks: NDArray[np.bool_],
) -> Array:
    """The pseudo-values of `values` (B, n, K, R), for an orthonormal `basis` (K, r).

    Leaving out a unit moves its fitted mean by H_·o (Σ − H)_oo⁻¹ e_o, where H is the covariance of
    that mean and e_o the unit's residuals in its seen cells. So nothing is fitted again.
    """
    fitted, inverse = _least_squares(precision, sigma, values, seen, basis, in_blocks)
    errors, ridge = np.zeros_like(values), _RIDGE if in_blocks.any() else 0
    for unit, row in enumerate(basis):
        check_cancelled()
        if not unit or np.abs(row - basis[unit - 1]).max() > 1e-12:  # alike within a plain group
            of_mean = sigma @ np.einsum("a,baicj,c->bij", row, inverse, row) @ sigma
            of_residuals = (1 + ridge) * sigma - of_mean
        leverage, own = row @ row, np.flatnonzero(seen[:, unit])
        if leverage < 1 - 1e-9:
            residuals = (values[:, :, unit] - fitted[:, :, unit])[:, own]
            weighted = np.zeros_like(values[:, :, unit])
            weighted[:, own] = np.linalg.solve(of_residuals[:, own[:, None], own], residuals)
            errors[:, :, unit] = (1 / leverage - 1) * (of_mean @ weighted)
    return fitted + errors - basis @ (basis.T @ errors)


def _least_squares(
    precision: Array,
    sigma: Array,
    values: Array,
    seen: NDArray[np.bool_],
    basis: Array,
    in_blocks: NDArray[np.bool_],
) -> tuple[Array, Array]:
    """Each unit's mean by generalised least squares, and M⁻¹ (B, r, n, r, n).

    With C the conditional covariance of a unit's gaps, its weight matrix is P (Σ − C) P. So the
    information is P M P, where M sums x x′ ⊗ (Σ − C) over the units' rows x of the basis.
    """
    (batch, n, _, _), r = values.shape, basis.shape[1]
    filled = values * seen[..., None]
    weighted = (precision @ filled.reshape(batch, n, -1)).reshape(values.shape)
    total = sigma[..., None, None] * np.eye(r)
    if in_blocks.any():
        # A block that has no value in a cell leaves the means free in one direction. This side
        # condition makes the blocks' effects as small as Σ allows, which predicts the missing one
        # from the block's other cells, and changes nothing else.
        for cell, units in enumerate(seen):
            free = null_space(basis[units], rcond=1e-8) * in_blocks[:, None]
            total[:, cell, cell] += sigma[:, cell, cell, None, None] * (free @ free.T)
    for unit in np.flatnonzero(~seen.all(axis=0)):
        gaps, row = np.flatnonzero(~seen[:, unit]), basis[unit]
        conditional = np.linalg.inv(precision[:, gaps[:, None], gaps])
        filled[:, gaps, unit] = -conditional @ weighted[:, gaps, unit]
        total[:, gaps[:, None], gaps] -= conditional[..., None, None] * np.outer(row, row)
    joint = total.transpose(0, 3, 1, 4, 2).reshape(batch, r * n, r * n)
    inverse = np.asarray(np.linalg.inv(joint), float)
    sums = (basis.T @ filled).swapaxes(1, 2).reshape(batch, r * n, -1)
    coefficients = sigma[:, None] @ (inverse @ sums).reshape(batch, r, n, -1)
    return basis @ coefficients.swapaxes(1, 2), inverse.reshape(batch, r, n, r, n)


def analysed_values(data: RepeatedMeasures, fit: Fit | None = None) -> Array:
    """`data.values`, or with gaps their pseudo-values, which must never be shown as data.

    `fit` is the data's separable fit, if it is at hand.
    """
    if not data.has_gaps:
        return data.values
    if fit is None:
        check_cells(data)
        fit = fit_separable(data)
    completion = solution_of(fit).completion
    assert completion
    try:
        values = in_data_order(data, pseudo_values(completion)[0])
    except np.linalg.LinAlgError:
        values = np.full(data.values.size, np.inf)
    # A matrix that is singular but for rounding gives enormous values in place of an error.
    if not np.abs(values).max() < 1e6 * data.n_units * np.nanmax(np.abs(data.values)):
        others = "blocks" if data.blocks else "covariates"
        raise NotEstimableError(
            f"In some cell the gaps leave too few units to tell the groups and the {others} "
            f"apart. Leave out the levels that few units have, or the {others}."
        )
    return values.reshape(data.values.shape)
