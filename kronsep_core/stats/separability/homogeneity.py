"""Whether the groups share one covariance."""

from dataclasses import dataclass, replace

import numpy as np

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import NotEstimableError
from kronsep_core.stats.fitting.fit import fit_separable
from kronsep_core.stats.fitting.flipflop import Model
from kronsep_core.stats.fitting.sample import group_contrasts, in_data_order, residuals
from kronsep_core.stats.inference.gap_bootstrap import GapBootstrap
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.packed_symmetric import unpack
from kronsep_core.stats.numeric.simulation import (
    Progress,
    Seed,
    chunk_size,
    number_of_draws,
    seed_of,
    simulate,
    upper_pvalue,
)
from kronsep_core.stats.numeric.tensors import Array, gram_root, multiply
from kronsep_core.stats.numeric.threads import one_blas_thread

_MOST_NUMBERS = 3e7  # the shape of a factor that would need more is not compared


@dataclass(frozen=True)
class EqualCovariance:
    """The test of one covariance for all groups.

    Attributes
    ----------
    statistic, pvalue : float
    n_resamples : int
    spread : dict
        Each group's standard deviation relative to the pooled one.
    """

    statistic: float
    pvalue: float
    n_resamples: int
    spread: dict[str, float]


@one_blas_thread
def equal_covariance_test(
    data: RepeatedMeasures,
    *,
    n_resamples: int | None = None,
    rng: Seed = None,
    progress: Progress = None,
) -> EqualCovariance:
    """Test one separable covariance for all groups against one for each, by the score.

    The null comes from permuting contrasts within groups among the groups. They are independent
    and alike under the hypothesis, so the test is exact for normal data, separable or not, and
    works for groups too small to fit on their own. With gaps or covariates it is approximate: it
    takes the residuals from the covariates, and fills each gap with a draw from the fit.

    Parameters
    ----------
    data : RepeatedMeasures
    n_resamples, rng, progress
        As for `separability_test`.

    Returns
    -------
    EqualCovariance

    Examples
    --------
    >>> test = ks.equal_covariance_test(ks.example_data("dental"), n_resamples=99, rng=0)
    >>> len(test.spread)
    2
    """
    seed = seed_of(rng)
    data = _plain(data, seed)
    design = Design.of(data)
    dfs = {g: n - 1 for g, n in zip(design.group_labels, design.group_sizes, strict=True) if n > 1}
    if len(dfs) < 2:
        raise NotEstimableError("Comparing covariances needs two groups of two or more units.")
    counts, features = np.array(list(dfs.values())), _features(data)
    starts = np.cumsum(counts) - counts
    variances = np.add.reduceat(features[:, 0], starts) / counts / np.sqrt(design.n_cells) + 1
    if features.shape[1] > design.df:
        features = gram_root(features.T)

    def statistic(rows: Array) -> Array:
        return (np.add.reduceat(rows, starts, axis=-2) ** 2).sum(axis=-1) @ (0.5 / counts)

    def task(count: int, random: np.random.Generator) -> Array:
        order = np.broadcast_to(np.arange(design.df), (count, design.df))
        return statistic(features[random.permuted(order, axis=1)])

    n = number_of_draws(n_resamples, 20 * features.size)
    null = simulate(task, n, chunk_size(features.size), seed, progress)
    observed = float(statistic(features))
    spread = dict(zip(dfs, np.sqrt(np.maximum(variances, 0)).tolist(), strict=True))
    return EqualCovariance(observed, upper_pvalue(observed * (1 - 1e-9), null), n, spread)


def _plain(data: RepeatedMeasures, seed: int) -> RepeatedMeasures:
    """Residuals with neither gaps nor covariates, where the data have either."""
    design = Design.of(data)
    if design.gaps:
        fitted = GapBootstrap.of(data, Model(Covariance.parse(design))).observed
        rows = in_data_order(data, fitted.drawn(np.random.default_rng(seed))[0].T)
    elif design.covariates:
        rows = residuals(data)
    else:
        return data
    return replace(data, values=rows.reshape(data.values.shape), covariates={})


def _features(data: RepeatedMeasures) -> Array:
    """Each contrast's score: for the scale first, then for the shape of each factor."""
    try:
        fit = fit_separable(data)
    except NotEstimableError:
        fit = fit_separable(data, structure="identity")
    whiteners = [np.linalg.inv(np.linalg.cholesky(unpack(f)[0])) for f in fit._estimates.factors]
    white = multiply(whiteners, group_contrasts(data)[..., None]).reshape(-1, *data.sizes)
    white /= np.sqrt((white**2).mean())
    p, size = data.n_cells, (white**2).reshape(len(white), -1).mean(axis=1)
    features = [np.sqrt(p) * (size[:, None] - 1)]
    for axis, n in enumerate(data.sizes, 1):
        if n * n * len(white) <= _MOST_NUMBERS:
            x = np.moveaxis(white, axis, 1).reshape(len(white), n, -1)
            shape = x @ x.mT * (n / p) - size[:, None, None] * np.eye(n)
            features.append(np.sqrt(p / n) * shape.reshape(len(white), -1))
    return np.hstack(features)
