"""Jackknife pseudo-values, which let the ANOVA run on data with gaps. They are never data.

Their means are the generalised least-squares estimates, and their spread gives the sandwich errors
of those, so a wrong covariance model costs power, not validity. Without gaps they are the values.
"""

import numpy as np
from numpy.typing import NDArray

from kronsep_core.stats.fitting.conditional_moments import entry_places, unit_weights
from kronsep_core.stats.fitting.em import Completion
from kronsep_core.stats.numeric.packed_symmetric import unpack
from kronsep_core.stats.numeric.tensors import Array, multiply


def pseudo_values(fitted: Completion) -> Array:
    """(B, K, p), with the units in the order of their groups.

    Given the cells that every unit has, the others are independent of them, so only the cells with
    a gap enter the matrices.
    """
    design, covariance = fitted.method.design, fitted.method.model.covariance
    basis, precisions = design.basis[0], fitted.estimates.precisions
    seen, residuals = fitted.method.gaps.seen, covariance.arrange(fitted.residuals)
    cells = np.flatnonzero(~seen.all(axis=1))
    places = entry_places(cells[:, None], cells, covariance.block_sizes)
    precision = np.prod([v.T[:, at] for v, at in zip(precisions, places, strict=True)], axis=0)
    scores = multiply([unpack(v) for v in precisions], residuals)[:, cells]
    residuals[:, cells] -= np.linalg.solve(precision, scores)
    shifts = np.zeros_like(residuals)
    # Covariates tie the groups together; without them each is on its own.
    members = design.regressors.T > 0
    for units, columns in (
        [(slice(None), slice(None))]
        if design.covariates
        else [(own, [g]) for g, own in enumerate(members)]
    ):
        rows, lacking = basis[units][:, columns], ~seen[cells][:, units]
        shift, errors = _jackknife(precision, scores[..., units], rows, lacking)
        at = (slice(None), cells[:, None], np.arange(design.n_units)[units])
        shifts[at] = shift
        residuals[at] += errors
    values = covariance.restore(shifts + residuals - residuals @ basis @ basis.T)
    return (values + fitted.means @ basis.T).mT


def _jackknife(
    precision: Array, scores: Array, basis: Array, lacking: NDArray[np.bool_]
) -> tuple[Array, Array]:
    """The step that makes each unit's fitted mean exact, and its pseudo-residual: (B, n, K).

    `scores` (B, n, K) are the residuals times each unit's weights, `basis` is (K, r).
    """
    (batch, n, k), r = scores.shape, basis.shape[1]
    information = np.zeros((batch, r, n, r, n))
    for row, own in zip(basis, lacking.T, strict=True):
        information += (
            np.outer(row, row)[:, None, :, None] * unit_weights(precision, own)[:, None, :, None]
        )
    inverse = np.linalg.inv(information.reshape(batch, r * n, -1))
    step = (inverse @ (scores @ basis).mT.reshape(batch, -1, 1)).reshape(batch, r, n)
    shifts, errors = step.mT @ basis.T, np.zeros((batch, n, k))
    for unit, (row, own) in enumerate(zip(basis, lacking.T, strict=True)):
        # What all units know about this one's mean; the same throughout a plain group.
        if not unit or np.abs(row - basis[unit - 1]).max() > 1e-12:
            blocks = inverse.reshape(information.shape)
            known = np.linalg.inv(np.einsum("a,baicj,c->bij", row, blocks, row))
        if (leverage := row @ row) > 1 - 1e-9:
            continue
        weights = unit_weights(precision, own)
        score = scores[..., unit, None] - weights @ shifts[..., unit, None]
        errors[..., unit] = (1 / leverage - 1) * np.linalg.solve(known - weights, score)[..., 0]
    return shifts, errors
