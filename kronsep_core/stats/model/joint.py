"""One simulation of separable normal data for the score test, the sign test and normality."""

from __future__ import annotations

from functools import partial
from typing import Literal

import numpy as np

from kronsep_core.stats.model.design import Design
from kronsep_core.stats.model.em import _NEAREST as NEAREST
from kronsep_core.stats.model.whitening import Residuals
from kronsep_core.stats.numeric.simulation import (
    MOST_REMEMBERED_DRAWS,
    Progress,
    envelope_ranks,
    simulate,
)
from kronsep_core.stats.numeric.single import Single, standard_normal
from kronsep_core.stats.numeric.tensors import Array

Part = Literal["score", "sign", "normality"]

_COLUMNS: dict[Part, int | slice] = {"score": 0, "sign": 1, "normality": slice(2, None)}
_FEWEST_CELLS, _FEWEST_DF = 32, 4
_FULLEST = 0.9  # nearer to having no estimate, a statistic may not vary, and needs more digits
_NUMBERS_A_CHUNK = 2**18


def suits(design: Design) -> bool:
    """Whether there are many cells, no more degrees of freedom, and no gaps."""
    p = design.n_cells
    wide = _FEWEST_DF <= design.df <= p and p >= _FEWEST_CELLS and design.n_units <= 2 * p
    return wide and not design.gaps and _fill(design) <= _FULLEST


def work(design: Design) -> int:
    """As a `Criterion` counts it for the score, so that all parts take the same number of draws."""
    return sum(design.n_cells * design.df * n + n**3 for n in design.sizes)


def null(design: Design, part: Part, n: int, seed: int, progress: Progress) -> Array:
    """`n` draws of one `part`; the others are then at hand for the same `n` and `seed`.

    Those of normality are the whitened skewness, kurtosis and spread, and the sorted distances.
    """
    numbers, columns = design.n_cells * design.n_units, _COLUMNS[part]
    chunk = max(1, _NUMBERS_A_CHUNK // numbers)

    def task(count: int, random: np.random.Generator) -> Array:
        return statistics(design, standard_normal((count, numbers), random))

    if n > MOST_REMEMBERED_DRAWS:
        return simulate(lambda *chunk: task(*chunk)[:, columns], n, chunk, seed, progress)
    key = ("joint", tuple(sorted(design.sizes)), design.group_sizes, design.covariates)
    return simulate(task, n, chunk, seed, progress, key, private=bool(design.covariates))[
        :, columns
    ]


def statistics(design: Design, values: Single) -> Array:
    """The columns of all parts, for `values` (B, p × K) in the layout of `Residuals`."""
    (k, p), fill = (design.n_units, design.n_cells), _fill(design)
    basis, residuals = design.basis[0].astype(np.float32), Residuals(values, design.sizes, k)
    residuals.multiply(np.eye(k, dtype=np.float32) - basis @ basis.T, residuals.units)
    residuals.settle(Residuals.sweep, fill)
    pairs, distances = _products(residuals, p)
    score = (pairs + (distances**2).sum(axis=1)) / (2 * k) - k * p / 2
    squares = residuals.values**2
    variance = squares.mean(axis=1)
    skewness = np.vecdot(squares, residuals.values) / (p * k * variance**1.5)
    kurtosis = np.vecdot(squares, squares) / (p * k * variance**2) - 3

    residuals.settle(partial(_weighted_sweep, basis), fill)
    sign = _products(residuals, p)[0] / (2 * p**2)
    spread, envelope = distances.var(axis=1) / (2 * p), np.sort(distances)[:, envelope_ranks(k)]
    return np.column_stack([score, sign, skewness, kurtosis, spread, envelope])


def _fill(design: Design) -> float:
    """About the share of the residuals' dimensions that the fit takes."""
    return sum(n * n for n in design.sizes) / (design.df * design.n_cells)


def _products(residuals: Residuals, p: int) -> tuple[Array, Array]:
    """The sum of the squared products of different units, and each unit's squared length."""
    gram = residuals.gram(residuals.units).astype(float)
    gram *= p / np.einsum("bii->bi", gram).mean(axis=1)[:, None, None]
    distances = np.einsum("bii->bi", gram)
    return np.einsum("bij,bij->b", gram, gram) - np.vecdot(distances, distances), distances


def _weighted_sweep(basis: Single, residuals: Residuals, stretch: float) -> Single:
    """A sweep of the sign test's fit: centre by weights, give the units one length, and whiten."""
    gram, lengths = residuals.gram(residuals.units), residuals.lengths
    eye, squares = np.eye(len(basis), dtype=np.float32), np.einsum("bii->bi", gram)
    weighted = basis.T / _floored(lengths**2 * squares)[:, None]
    step = (eye - basis @ (np.linalg.inv(weighted @ basis) @ weighted)) * lengths[:, None]
    centred = np.vecdot(step @ gram, step)
    lengths = lengths * (_floored(centred) / lengths) ** stretch
    lengths *= np.sqrt((centred / lengths**2).sum(axis=1) / squares.sum(axis=1))[:, None]
    step /= lengths[..., None]
    residuals.multiply(step, residuals.units)
    residuals.lengths = lengths
    step -= eye
    return 2 * np.vecdot(step @ gram, step).sum(axis=1) + residuals.sweep(stretch)


def _floored(squares: Single) -> Single:
    """The roots, kept from 0 as in the fit of the data."""
    ordered, k = np.sort(squares), squares.shape[1]
    median = (ordered[:, k // 2] + ordered[:, (k - 1) // 2]) / 2
    return np.sqrt(np.maximum(squares, NEAREST * median[:, None]))
