"""Whether the groups share one covariance (docs/methods.md, "Equal covariances")."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import NotEstimableError
from kronsep_core.stats.fitting.conditional_moments import Factored, Gaps
from kronsep_core.stats.fitting.fit import Solution, fit_separable, solution_of
from kronsep_core.stats.fitting.sample import group_contrasts, in_data_order, residuals
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.packed_symmetric import unpack
from kronsep_core.stats.numeric.simulation import (
    Progress,
    Seed,
    chunk_size,
    number_of_draws,
    run_with_progress,
    seed_of,
    simulate,
    upper_pvalue,
)
from kronsep_core.stats.numeric.tensors import Array, cholesky, gram_root, helmert, multiply
from kronsep_core.stats.numeric.threads import one_blas_thread
from kronsep_core.text import format_number, p_equals

_MOST_NUMBERS = 3e7  # the shape of a factor that would need more is not compared
_FILLS, _PERMUTATIONS_A_FILL = (20, 100), 10  # with gaps: the fewest and the most fills
_LEAST_VARIANCE_KEPT = 0.25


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

    def __repr__(self) -> str:
        spreads = ", ".join(f"{group} {x:.2f}" for group, x in self.spread.items())
        return (
            "Test of one covariance for all groups\n"
            f"Score {format_number(self.statistic)}, {p_equals(self.pvalue)} "
            f"({self.n_resamples:,} permutations)\n"
            f"Standard deviation relative to the pooled one: {spreads}"
        )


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
    works for groups too small to fit on their own. It is approximate with covariates or blocks,
    whose residuals it takes, and with gaps, where it combines many random fills of them.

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
    seed, design = seed_of(rng), Design.of(data)
    dfs = {g: n - 1 for g, n in zip(design.group_labels, design.group_sizes, strict=True) if n > 1}
    if len(dfs) < 2:
        raise NotEstimableError("Comparing covariances needs two groups of two or more units.")
    if design.gaps:
        return _with_gaps(data, dfs, n_resamples, seed, progress)
    if design.adjustments:
        values = residuals(data).reshape(data.values.shape)
        data = replace(data, values=values, covariates={}, blocks={})
    white = multiply(_whiteners(_pooled_fit(data)), group_contrasts(data)[..., None])
    scores = _Scores(white.reshape(-1, *data.sizes), np.array(list(dfs.values())))
    n = number_of_draws(n_resamples, scores.work)
    null = simulate(scores.permuted, n, chunk_size(scores.rows.size), seed, progress)
    pvalue = upper_pvalue(scores.observed * (1 - 1e-9), null)  # a tie counts, however rounded
    spread = dict(zip(dfs, np.sqrt(scores.variances).tolist(), strict=True))
    return EqualCovariance(scores.observed, pvalue, n, spread)


class _Scores:
    """The score of each of the whitened contrasts (ν, n1, ..., nJ), in groups of `counts`.

    A contrast has one score for the scale and a matrix for the shape of each factor, all scaled so
    that the information is half the identity. `variances` are the groups', relative to the pooled.
    """

    def __init__(self, white: Array, counts: NDArray[np.intp]) -> None:
        self._counts, self._starts = counts, np.cumsum(counts) - counts
        white, p = white / np.sqrt((white**2).mean()), white[0].size
        scale = (white**2).reshape(len(white), -1).mean(axis=1)
        columns = [math.sqrt(p) * (scale[:, None] - 1)]
        for axis, n in enumerate(white.shape[1:], 1):
            if n * n * len(white) <= _MOST_NUMBERS:
                x = np.moveaxis(white, axis, 1).reshape(len(white), n, -1)
                shape = x @ x.mT * (n / p) - scale[:, None, None] * np.eye(n)
                columns.append(math.sqrt(p / n) * shape.reshape(len(white), -1))
        self.rows = np.hstack(columns)
        if self.rows.shape[1] > len(white):  # only the rows' products matter
            self.rows = gram_root(self.rows.T)
        self.variances = np.add.reduceat(scale, self._starts) / counts
        self.observed, self.work = float(self._statistic(self.rows)), 20 * self.rows.size

    def permuted(self, count: int, random: np.random.Generator) -> Array:
        """The statistic for `count` random assignments of the contrasts to the groups."""
        order = np.broadcast_to(np.arange(len(self.rows)), (count, len(self.rows)))
        n_parts = math.ceil(count / chunk_size(self.rows.size))
        parts = np.array_split(random.permuted(order, axis=1), n_parts)
        return np.concatenate([self._statistic(self.rows[part]) for part in parts])

    @property
    def expected(self) -> float:
        """The statistic's mean over all permutations."""
        df, centre = len(self.rows), self.rows.mean(axis=0)
        variance = ((self.rows - centre) ** 2).sum() / (df - 1)
        return float((len(self._counts) - 1) * variance + df * centre @ centre) / 2

    def _statistic(self, rows: Array) -> Array:
        """Σ ‖the sum of a group's scores‖² / 2ν, over the groups."""
        sums = np.add.reduceat(rows, self._starts, axis=-2)
        return (sums**2).sum(axis=-1) @ (0.5 / self._counts)


def _with_gaps(
    data: RepeatedMeasures,
    dfs: dict[str, int],
    n_resamples: int | None,
    seed: int,
    progress: Progress,
) -> EqualCovariance:
    """The test by multiple imputation: each batch of permutations has its own fill of the gaps."""
    labels = sorted(dfs)
    fill = _filler(data, labels)
    n = number_of_draws(n_resamples, fill(np.random.default_rng(seed)).work)

    def task(count: int, random: np.random.Generator) -> tuple[Array, float, float, Array]:
        scores = fill(random)
        null = scores.permuted(count, random)
        return null / scores.expected, scores.observed, scores.expected, scores.variances

    n_fills = int(np.clip(n // _PERMUTATIONS_A_FILL, *_FILLS))
    parts = run_with_progress(task, n, math.ceil(n / n_fills), seed, progress)
    nulls, statistics, expected, variances = zip(*parts, strict=True)
    # Roots have about the same variance whatever their size. The mean over the fills lacks the
    # variance that lies between fills, so the null is narrowed by as much.
    null, roots = np.sqrt(np.concatenate(nulls)), np.sqrt(np.divide(statistics, expected))
    kept = max(1 - roots.var() / null.var(), _LEAST_VARIANCE_KEPT) if null.var() else 1
    pvalue = upper_pvalue(roots.mean(), null.mean() + math.sqrt(kept) * (null - null.mean()))
    spread = dict(zip(labels, np.sqrt(np.mean(variances, axis=0)).tolist(), strict=True))
    return EqualCovariance(float(np.mean(statistics)), pvalue, n, {g: spread[g] for g in dfs})


def _filler(data: RepeatedMeasures, labels: list[str]) -> Callable[[np.random.Generator], _Scores]:
    """A function that fills the gaps with draws from the fit, and scores the groups `labels`.

    The units of a group are taken in the order of their residuals' totals, which the order of the
    table's rows cannot change. Contrasts depend on that order, so each fill shuffles it anew.
    """
    solution, values = _pooled_fit(data), data.values.reshape(data.n_units, -1)
    assert solution.completion is not None
    filled = in_data_order(data, solution.completion.residuals[0].T)
    by_total = np.argsort(filled.sum(axis=1))
    groups = [by_total[data.groups[by_total] == data.group_labels.index(g)] for g in labels]
    units, sizes = np.concatenate(groups), np.array([len(group) for group in groups])
    filled, gaps = filled[units].T[None], Gaps(~np.isnan(values[units].T), data.sizes)
    covariance, whiteners = Factored.of(solution.estimates.factors), _whiteners(solution)
    roots = [cholesky(unpack(factor)[0]) for factor in covariance.factors]
    # A group's mean was fitted without the filled values, yet contrasts take 1 / n of them off.
    widening = np.repeat(np.sqrt(sizes / (sizes - 1)), sizes)

    def fill(random: np.random.Generator) -> _Scores:
        # A draw less its own conditional mean is 0 in the seen cells, and noise in the gaps.
        draw = multiply(roots, random.standard_normal(filled.shape))
        noise = draw - gaps.expect(draw, covariance).residuals
        white = multiply(whiteners, filled + widening * noise)[0].T
        parts = np.split(white, np.cumsum(sizes)[:-1])
        contrasts = np.vstack([helmert(random.permutation(part))[1:] for part in parts])
        return _Scores(contrasts.reshape(-1, *data.sizes), sizes - 1)

    return fill


def _pooled_fit(data: RepeatedMeasures) -> Solution:
    try:
        return solution_of(fit_separable(data))
    except NotEstimableError:
        return solution_of(fit_separable(data, structure="identity"))


def _whiteners(solution: Solution) -> list[Array]:
    """The inverse of each factor's Cholesky root."""
    return [np.linalg.inv(np.linalg.cholesky(unpack(f)[0])) for f in solution.estimates.factors]
