"""Whether the groups share one covariance (docs/methods.md, "Equal covariances")."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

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
    seed_of,
    simulate,
    upper_pvalue,
)
from kronsep_core.stats.numeric.tensors import Array, gram_root, helmert, multiply
from kronsep_core.stats.numeric.threads import one_blas_thread
from kronsep_core.text import format_number, p_equals

_MOST_NUMBERS = 3e7  # the shape of a factor that would need more is not compared
_ORDERS = 40  # with gaps, the permutations are spread over this many orders of the units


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
    whose residuals it takes, and with gaps, where it takes the expected score given the seen cells.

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
    gappy = _WithGaps(data, sorted(dfs)) if design.gaps else None
    labels = sorted(dfs) if gappy else list(dfs)
    scores = gappy.scores() if gappy else _complete_scores(data)
    counts = np.array([dfs[label] for label in labels])
    starts = np.cumsum(counts) - counts
    variances = np.add.reduceat(scores[:, 0], starts) / counts / math.sqrt(design.n_cells) + 1
    scores = _fewest_columns(scores)

    def statistic(rows: Array) -> Array:
        """Σ ‖the sum of a group's scores‖² / 2ν, over the groups."""
        return (np.add.reduceat(rows, starts, axis=-2) ** 2).sum(axis=-1) @ (0.5 / counts)

    def task(count: int, random: np.random.Generator) -> Array:
        rows = _fewest_columns(gappy.scores(random)) if gappy else scores
        order = random.permuted(np.broadcast_to(np.arange(len(rows)), (count, len(rows))), axis=1)
        parts = np.array_split(order, math.ceil(count / chunk_size(rows.size)))
        return np.concatenate([statistic(rows[part]) for part in parts])

    n = number_of_draws(n_resamples, 20 * scores.size)
    chunk = math.ceil(n / _ORDERS) if gappy else chunk_size(scores.size)
    null, observed = simulate(task, n, chunk, seed, progress), float(statistic(scores))
    spread = dict(zip(labels, np.sqrt(np.maximum(variances, 0)).tolist(), strict=True))
    pvalue = upper_pvalue(observed * (1 - 1e-9), null)  # a tie counts, whatever the rounding
    return EqualCovariance(observed, pvalue, n, {label: spread[label] for label in dfs})


def _complete_scores(data: RepeatedMeasures) -> Array:
    """The `_scores` of each contrast within a group, for data without gaps."""
    if Design.of(data).adjustments:
        values = residuals(data).reshape(data.values.shape)
        data = replace(data, values=values, covariates={}, blocks={})
    white = multiply(_whiteners(_pooled_fit(data)), group_contrasts(data)[..., None])
    return _scores(_moments(white.reshape(-1, *data.sizes)), data.sizes)


class _WithGaps:
    """The expected scores of data with gaps, given the cells that were seen.

    The contrasts within a group depend on the order of its units, and the null with them. So the
    groups are taken in the order of `labels` and the units in that of their totals, which the order
    of the table's rows cannot change, and then shuffled anew for each batch of permutations.
    """

    def __init__(self, data: RepeatedMeasures, labels: list[str]) -> None:
        solution = _pooled_fit(data)
        assert solution.completion is not None
        filled = in_data_order(data, solution.completion.residuals[0].T)
        self._white = multiply(_whiteners(solution), filled[..., None]).reshape(data.values.shape)
        self._in_gaps = _gap_moments(solution)
        by_total = np.argsort(np.nansum(data.values.reshape(data.n_units, -1), axis=1))
        groups = data.groups[by_total]
        self._units = [by_total[groups == data.group_labels.index(label)] for label in labels]

    def scores(self, random: np.random.Generator | None = None) -> Array:
        """The `_scores` of each contrast, after shuffling the units if `random` is given."""
        rows = []
        for units in self._units:
            order = random.permutation(units) if random else units
            contrasts = helmert(np.eye(len(units)))[1:]
            # The conditional covariances count in full, since a filled value costs the group's
            # mean no degree of freedom: hence n / (n − 1).
            shares = contrasts**2 * len(units) / (len(units) - 1)
            moments = _moments(np.tensordot(contrasts, self._white[order], 1), len(self._white))
            rows.append(moments + shares @ self._in_gaps[order])
        return _scores(np.vstack(rows), self._white.shape[1:], len(self._white))


def _pooled_fit(data: RepeatedMeasures) -> Solution:
    try:
        return solution_of(fit_separable(data))
    except NotEstimableError:
        return solution_of(fit_separable(data, structure="identity"))


def _whiteners(solution: Solution) -> list[Array]:
    """The inverse of each factor's Cholesky root."""
    return [np.linalg.inv(np.linalg.cholesky(unpack(f)[0])) for f in solution.estimates.factors]


def _compared(sizes: tuple[int, ...], n_rows: int) -> list[int]:
    """The factors whose shapes are compared."""
    return [axis for axis, n in enumerate(sizes) if n * n * n_rows <= _MOST_NUMBERS]


def _moments(white: Array, n_rows: int | None = None) -> Array:
    """For each of `white` (rows, n1, ..., nJ): its sum of squares, then its sums of squares and
    products along each compared factor, flattened."""
    sizes = white.shape[1:]
    columns = [(white**2).reshape(len(white), -1).sum(axis=1, keepdims=True)]
    for axis in _compared(sizes, n_rows or len(white)):
        x = np.moveaxis(white, axis + 1, 1).reshape(len(white), sizes[axis], -1)
        columns.append((x @ x.mT).reshape(len(white), -1))
    return np.hstack(columns)


def _gap_moments(solution: Solution) -> Array:
    """The same for the whitened conditional covariance of each unit's gaps."""
    data, estimates, whiteners = solution.data, solution.estimates, _whiteners(solution)
    covariance = Factored.of(estimates.factors)
    compared, rows = _compared(data.sizes, data.n_units), []
    smallest = int(np.argmin(data.sizes))
    for seen in ~np.isnan(data.values.reshape(data.n_units, -1, 1)):
        in_gaps = Gaps(seen, data.sizes).expect(np.zeros((1, *seen.shape)), covariance).covariance
        along = {}
        for axis in {smallest, *compared}:
            packed = 0 * estimates.factors[axis] + in_gaps.partial(estimates.precisions, axis)
            along[axis] = whiteners[axis] @ unpack(packed)[0] @ whiteners[axis].T
        rows.append(np.hstack([along[smallest].trace(), *(along[j].ravel() for j in compared)]))
    return np.array(rows)


def _scores(moments: Array, sizes: tuple[int, ...], n_rows: int | None = None) -> Array:
    """From `_moments`, each row's score for the scale and then for the shape of each factor.

    They are scaled so that the information is half the identity.
    """
    p = math.prod(sizes)
    moments = moments / moments[:, 0].mean()
    scale, start = moments[:, :1], 1
    columns = [math.sqrt(p) * (scale - 1)]
    for axis in _compared(sizes, n_rows or len(moments)):
        n = sizes[axis]
        shape = n * moments[:, start : start + n * n] - scale * np.eye(n).ravel()
        columns.append(math.sqrt(p / n) * shape)
        start += n * n
    return np.hstack(columns)


def _fewest_columns(scores: Array) -> Array:
    """Rows with the same products as those of `scores`, and no more columns than rows."""
    return gram_root(scores.T) if scores.shape[1] > len(scores) else scores
