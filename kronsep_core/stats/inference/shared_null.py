"""One simulation of separable normal data for the score test, the sign test and normality.

See docs/methods/structures.md, "How large nulls are simulated".
"""

from __future__ import annotations

from functools import partial
from typing import Literal

import numpy as np

from kronsep_core.stats.fitting.em import SMALLEST_DISTANCE
from kronsep_core.stats.inference.whitening import WhitenedBatch
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.float32_random import Single, standard_normal
from kronsep_core.stats.numeric.simulation import (
    MOST_REMEMBERED_DRAWS,
    Progress,
    envelope_ranks,
    simulate,
)
from kronsep_core.stats.numeric.tensors import Array

Part = Literal["score", "sign", "normality"]

_COLUMNS: dict[Part, int | slice] = {"score": 0, "sign": 1, "normality": slice(2, None)}
_FEWEST_CELLS, _FEWEST_DF = 32, 4
# With fewer cells only the sign test is faster this way, and only with few units in large groups.
_FEW_UNITS, _SMALLEST_GROUP = 30, 7
_FULLEST = 0.9  # nearer to having no estimate, a statistic may not vary, and needs more digits
_NUMBERS_A_CHUNK = 2**19
_TOLERANCE = 6e-3  # moves the mean of a statistic by under 0.01 of its standard deviation


def suits(design: Design, part: Part) -> bool:
    """Whether this is the fastest sound way to the null of `part`."""
    p, k = design.n_cells, design.n_units
    if design.gaps or design.df < _FEWEST_DF or _fill(design) > _FULLEST:
        return False
    if p < _FEWEST_CELLS:
        return part == "sign" and k <= _FEW_UNITS and min(design.group_sizes) >= _SMALLEST_GROUP
    return k <= 2 * p and (part == "sign" or design.df <= p)


def work(design: Design) -> int:
    """The work in one draw of the score test. All parts count this, so their draws are as many."""
    return sum(design.n_cells * design.df * n + n**3 for n in design.sizes)


def null(design: Design, part: Part, n: int, seed: int, progress: Progress) -> Array:
    """`n` draws of one `part`; the others are then at hand for the same `n` and `seed`.

    Those of normality are the whitened skewness, kurtosis and spread, and the sorted distances.
    """
    numbers, columns = design.n_cells * design.n_units, _COLUMNS[part]
    chunk = max(1, _NUMBERS_A_CHUNK // max(numbers, design.n_units**2))

    def task(count: int, random: np.random.Generator) -> Array:
        return statistics(design, standard_normal((count, numbers), random))

    if n > MOST_REMEMBERED_DRAWS:
        return simulate(lambda *chunk: task(*chunk)[:, columns], n, chunk, seed, progress)
    key = ("joint", tuple(sorted(design.sizes)), design.between_key)
    draws = simulate(task, n, chunk, seed, progress, key, private=bool(design.adjustments))
    return draws[:, columns]


def statistics(design: Design, values: Single) -> Array:
    """The columns of all parts, for `values` (B, p × K) in the layout of `WhitenedBatch`."""
    (k, p), fill = (design.n_units, design.n_cells), _fill(design)
    basis, residuals = design.basis[0].astype(np.float32), WhitenedBatch(values, design.sizes, k)
    residuals.multiply(np.eye(k, dtype=np.float32) - basis @ basis.T, residuals.unit_axis)
    residuals.settle(WhitenedBatch.sweep, fill, _TOLERANCE)
    # The score (K/2) tr[(Σ̂⁻¹S − I)²], from the products of the units' whitened residuals.
    pairs, distances = _products(residuals.unit_gram(), p)
    score = (pairs + (distances**2).sum(axis=1)) / (2 * k) - k * p / 2
    squares = residuals.values**2
    variance = squares.mean(axis=1)
    skewness = np.vecdot(squares, residuals.values) / (p * k * variance**1.5)
    kurtosis = np.vecdot(squares, squares) / (p * k * variance**2) - 3

    # Covariates and blocks let the centre creep towards a unit, in steps that look small.
    tolerance = _TOLERANCE / (100 if design.adjustments else 1)
    residuals.settle(partial(_weighted_sweep, basis), fill, tolerance)
    gram = residuals.unit_gram()  # a last reweighting needs only this, and not the data
    step = _reweighting(basis, gram, residuals.lengths, 1)[0]
    sign = _products(step @ gram @ step.mT, p)[0] / (2 * p**2)
    spread, envelope = distances.var(axis=1) / (2 * p), np.sort(distances)[:, envelope_ranks(k)]
    return np.column_stack([score, sign, skewness, kurtosis, spread, envelope])


def _fill(design: Design) -> float:
    """About the share of the residuals' dimensions that the fit takes."""
    return sum(n * n for n in design.sizes) / (design.df * design.n_cells)


def _products(gram: Single, p: int) -> tuple[Array, Array]:
    """The sum of the squared products of different units, and each unit's squared length."""
    gram = gram.astype(float)
    gram *= p / np.einsum("bii->bi", gram).mean(axis=1)[:, None, None]
    distances = np.einsum("bii->bi", gram)
    return np.einsum("bij,bij->b", gram, gram) - np.vecdot(distances, distances), distances


def _weighted_sweep(basis: Single, residuals: WhitenedBatch, stretch: float) -> Single:
    """A sweep of the sign test's fit: centre by weights, give the units one length, and whiten."""
    gram = residuals.unit_gram()
    step, residuals.lengths = _reweighting(basis, gram, residuals.lengths, stretch)
    residuals.multiply(step, residuals.unit_axis)
    step -= np.eye(len(basis), dtype=np.float32)
    return 2 * np.vecdot(step @ gram, step).sum(axis=1) + residuals.sweep(stretch)


def _reweighting(
    basis: Single, gram: Single, lengths: Single, stretch: float
) -> tuple[Single, Single]:
    """The matrix (B, K, K) that centres the units and gives them one length; and the new `lengths`.

    It multiplies each unit by its old length, takes off the means weighted by 1 / length, and
    divides by the new length (Tyler 1987).
    """
    eye, squares = np.eye(len(basis), dtype=np.float32), np.einsum("bii->bi", gram)
    weighted = basis.T / _floored(lengths**2 * squares)[:, None]
    step = (eye - basis @ (np.linalg.inv(weighted @ basis) @ weighted)) * lengths[:, None]
    centred = np.vecdot(step @ gram, step)
    lengths = lengths * (_floored(centred) / lengths) ** stretch
    lengths *= np.sqrt((centred / lengths**2).sum(axis=1) / squares.sum(axis=1))[:, None]
    return np.divide(step, lengths[..., None], dtype=np.float32), lengths


def _floored(squares: Single) -> Single:
    """The square roots of squared lengths, kept away from 0 as in the robust fit of the data."""
    ordered, k = np.sort(squares), squares.shape[1]
    median = (ordered[:, k // 2] + ordered[:, (k - 1) // 2]) / 2
    return np.sqrt(np.maximum(squares, SMALLEST_DISTANCE * median[:, None]))
