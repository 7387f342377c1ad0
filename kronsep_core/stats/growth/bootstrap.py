"""Linear combinations of a mean model's coefficients, with bootstrap-t intervals."""

import numpy as np

from kronsep_core.stats.fitting.conditional_moments import entry_places
from kronsep_core.stats.fitting.flipflop import Estimates, Model
from kronsep_core.stats.inference.simulator import Fitted, Statistic
from kronsep_core.stats.inference.test_statistics import Criterion, numbers_a_draw
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.packed_symmetric import unpack
from kronsep_core.stats.numeric.tensors import Array, kron, multiply


def coefficients(means: Array, model: Model, estimates: Estimates) -> Array:
    """The coefficients (B, q terms, regressors) of B data sets, from their `Sample.means`."""
    covariance, mean = model
    assert mean is not None
    scaled = mean.coefficients(covariance.arrange(means), covariance, estimates.precisions)
    return scaled @ np.linalg.inv(mean.design.basis[1]).T


def combine(means: Array, model: Model, estimates: Estimates, rows: Array) -> tuple[Array, Array]:
    """`rows` (m, q) times the coefficients, and their large-sample standard errors.

    Both are (B, m, outputs), for the `outputs`. The errors take no account of gaps.
    """
    covariance, mean = model
    assert mean is not None
    values = rows @ coefficients(means, model, estimates)
    variances = mean.variances(rows, covariance, estimates.factors, estimates.precisions)
    # The regressors are X = QR, and the coefficients of the columns of Q are independent.
    weights, inverse = outputs(mean.design), np.linalg.inv(mean.design.basis[1])
    spread = np.sqrt(variances)[..., None, :] * weights.T @ inverse
    return values @ weights, np.sqrt((spread**2).sum(axis=-1))


def outputs(design: Design) -> Array:
    """(rank, outputs): each regressor alone, then each later group less the first."""
    eye = np.eye(design.rank)
    return np.hstack([eye, eye[:, 1 : design.n_groups] - eye[:, :1]])


def coefficient_covariance(model: Model, estimates: Estimates) -> Array:
    """With gaps, the large-sample covariance of the mean's `terms`, from each unit's own cells."""
    covariance, mean = model
    assert mean is not None
    design, (owners, columns) = mean.design, mean.terms
    basis = kron([basis.at() for basis in mean.bases])[covariance.cells]
    precisions = estimates.precisions
    weighted = multiply([unpack(v)[0] for v in precisions], basis[None])[0]
    # A unit's information is that of a complete one, Z′Σ⁻¹Z, less the part that its missing cells
    # would have added: the Schur complement of their block of the precision Σ⁻¹.
    complete, information = basis.T @ weighted, np.zeros((len(columns),) * 2)
    for x, seen in zip(design.regressors @ owners, design.seen, strict=True):
        cells = np.flatnonzero(~seen[covariance.cells])
        places = entry_places(cells[:, None], cells, covariance.block_sizes)
        block = np.prod([v[at, 0] for v, at in zip(precisions, places, strict=True)], axis=0)
        own = complete - weighted[cells].T @ np.linalg.solve(block, weighted[cells])
        information += np.outer(x, x) * own[columns[:, None], columns]
    scale = np.sqrt(((design.regressors @ owners) ** 2).sum(axis=0) * complete.diagonal()[columns])
    if np.linalg.eigvalsh(information / np.outer(scale, scale))[0] < 1e-12:
        raise np.linalg.LinAlgError
    return np.asarray(np.linalg.inv(information), float)


def pivot(design: Design, model: Model, rows: Array) -> Statistic:
    """|t| for what `combine` gives, to simulate with the fitted covariance.

    The error of a coefficient does not depend on its value, so the data are drawn about zero.
    """

    def t(fitted: Fitted) -> Array:
        assert fitted.means is not None
        return np.abs(np.divide(*combine(fitted.means, model, fitted.estimates, rows)))

    work = Criterion(design, model, model, "lrt").work
    return Statistic(t, "moments", work, numbers_a_draw(design, model))


def critical(t: Array) -> Array:
    """The 95% point over the draws, at the rank where the bootstrap p-value is 0.05.

    A term that a group does not have is 0 / 0 in every draw, and gets 0.
    """
    return np.quantile(np.nan_to_num(t), 0.95, axis=0, method="weibull")
