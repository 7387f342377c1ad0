"""The small-sample moments of the extended growth curve's estimators (Klein 2021, part I)."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import NotEstimableError
from kronsep_core.stats.fitting.fit import Fit, solution_of
from kronsep_core.stats.growth.equations import list_terms, to_terms
from kronsep_core.stats.model.means import Mean
from kronsep_core.stats.numeric.packed_symmetric import unpack
from kronsep_core.stats.numeric.tensors import Array, kron
from kronsep_core.text import cell_titles


@dataclass(frozen=True, eq=False)
class CurveMoments:
    """How the estimators would behave in a study of this size, if the fitted covariance were true.

    That covariance is itself too small on average, so take intervals from the bootstrap.

    Attributes
    ----------
    coefficients : DataFrame
        group, term, se (exact) and se_asymptotic. The coefficients themselves are unbiased.
    covariance, expected_covariance : DataFrame
        The fitted covariance of the cells, and the mean of its estimate.
    """

    coefficients: pd.DataFrame
    covariance: pd.DataFrame = field(repr=False)
    expected_covariance: pd.DataFrame = field(repr=False)


def curve_moments(fit: Fit) -> CurveMoments:
    """The moments at the `fit` of a modelled mean, or an error where they are not known."""
    (covariance, mean), data = solution_of(fit).model, solution_of(fit).data
    if not covariance.is_unstructured or mean is None or mean.ordinary or data.has_gaps:
        raise NotEstimableError(
            "The exact moments are known for a curve through complete data, with one "
            "unstructured covariance for all cells."
        )
    sigma = unpack(solution_of(fit).estimates.factors[0])[0]
    exact, large, expected = estimator_moments(mean, sigma, to_terms(data, mean))
    cells = cell_titles(data.within, data.within)
    return CurveMoments(
        _table(data, mean, exact, large),
        pd.DataFrame(sigma, cells, cells),
        pd.DataFrame(expected, cells, cells),
    )


def estimator_moments(
    mean: Mean, sigma: Array, powers: Array | None = None
) -> tuple[Array, Array, Array]:
    """Exact and large-sample variances (rank, q) of the coefficients of the powers, and E Σ̂.

    `powers` turns the fit's coefficients into those wanted; by default, the bases' own powers.
    """
    design, p = mean.design, len(sigma)
    terms = sorted(np.unique(mean.used, axis=0), key=np.count_nonzero)
    crossing = any((low & ~high).any() for low, high in itertools.pairwise(terms))
    if crossing or (design.rank > design.n_groups and len(terms) > 1):
        raise NotEstimableError(
            "The exact moments need each group's terms to include those of the simpler curves, "
            "and with covariates or blocks the same terms in every group."
        )
    columns = kron([basis.at() for basis in mean.bases])
    if powers is None:
        powers = kron([basis.to_powers() for basis in mean.bases])
    shares = (np.linalg.inv(design.basis[1]) ** 2).sum(axis=1)  # the diagonal of (X′X)⁻¹
    exact, large, expected = np.zeros(mean.used.shape), np.zeros(mean.used.shape), sigma.copy()
    carried, remaining = np.zeros_like(sigma), design.rank
    # From the simplest curve to the fullest. `a` is the large-sample covariance of a fitted curve,
    # and `t` what estimating Σ adds to it, part of which is `carried` over from simpler curves.
    for used in terms:
        own, z = (mean.used == used).all(axis=1), columns[:, used]
        g, k = int(own.sum()), z.shape[1]
        e = design.n_units - remaining - p + k - 1  # the inverse Wishart's denominator
        if e <= 0:
            raise NotEstimableError(
                f"With {design.n_units:,} units the coefficients have no finite variance. "
                f"That needs {design.n_units - e + 1:,}."
            )
        a = z @ np.linalg.solve(z.T @ np.linalg.solve(sigma, z), z.T)
        t, rows = (p - k) / e * (a + carried), powers[:, used] @ np.linalg.pinv(z)
        for variances, matrix in ((exact, a + t), (large, a)):
            variances[own] = np.outer(shares[own], np.vecdot(rows @ matrix, rows))
        expected += g * (t - a) / design.n_units
        carried, remaining = carried + g / e * (a + carried), remaining - g
    return exact, large, expected


def _table(data: RepeatedMeasures, mean: Mean, exact: Array, large: Array) -> pd.DataFrame:
    errors = np.sqrt([exact, large])
    rows = [
        (group, term.name, *errors[:, g, term.column])
        for g, group in enumerate([*data.group_labels, *data.covariates])
        for term in list_terms(data, mean)
        if mean.used[g, term.column]
    ]
    return pd.DataFrame(rows, columns=["group", "term", "se", "se_asymptotic"])
