"""The bootstrap that makes the ANOVA's tests and intervals hold their level with gaps.

See docs/methods/gaps.md, "The ANOVA".
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from kronsep_core.stats.anova.pseudo import pseudo_values, pseudo_values_with
from kronsep_core.stats.fitting.fit import Fit, solution_of
from kronsep_core.stats.inference.gap_bootstrap import bootstrap_of
from kronsep_core.stats.numeric.simulation import Progress, run_with_progress, upper_pvalue
from kronsep_core.stats.numeric.tensors import Array

_MOST_KEPT = 2**23  # numbers, beyond the draws that an interval needs
_FEWEST_KEPT = 199
_FEWEST_FOR_TAIL = 99
_NUMBERS_A_CHUNK, _FEWEST_CHUNKS = 2**20, 4


@dataclass(frozen=True, eq=False)
class GapCalibration:
    """Simulated data sets that have no effects, and the same gaps as the data.

    Attributes
    ----------
    pvalues : ndarray of shape (draws, effects)
        Each effect's uncalibrated p-value.
    chunks : list of ndarray of shape (B, K, n1, ..., nJ)
        The pseudo-values of the first draws, for contrasts that are asked for later.
    """

    pvalues: Array
    chunks: list[Array]

    @classmethod
    def of(
        cls,
        fit: Fit,
        tests: Callable[[Array], Array],
        n_resamples: int | None,
        seed: int,
        progress: Progress,
    ) -> GapCalibration:
        """Draw from `fit`, and apply `tests` to each chunk of pseudo-values."""
        shape = solution_of(fit).data.values.shape
        room = max(_FEWEST_KEPT, _MOST_KEPT // math.prod(shape))

        def tested(values: Array) -> tuple[Array, Array]:
            values = values.reshape(-1, *shape)
            return tests(values), values

        pvalues, chunks = [], []
        for own_pvalues, values in _draws(fit, tested, n_resamples, seed, progress):
            pvalues.append(own_pvalues)
            if room > 0:
                chunks.append(values)
            room -= len(values)
        return cls(np.concatenate(pvalues), chunks)

    def over_draws(self, statistic: Callable[[Array], Array]) -> Array:
        """`statistic` of the pseudo-values of each draw that was kept."""
        return np.concatenate([statistic(values) for values in self.chunks])


def _draws(
    fit: Fit,
    tested: Callable[[Array], tuple[Array, Array]],
    n_resamples: int | None,
    seed: int,
    progress: Progress,
) -> Iterator[tuple[Array, Array]]:
    """`tested` of the pseudo-values (B, K, p) of each chunk of draws.

    A well determined covariance is not fitted again to each draw.
    """
    bootstrap, estimates = bootstrap_of(fit), solution_of(fit).estimates
    design, covariance = bootstrap.design, bootstrap.model.covariance
    n = bootstrap.n_draws(n_resamples)
    if not bootstrap.is_well_determined:
        return bootstrap.chunks(lambda fitted: tested(pseudo_values(fitted)), n, seed, progress)

    def task(count: int, random: np.random.Generator) -> tuple[Array, Array]:
        values = bootstrap.draw(estimates.factors, count, random)
        return tested(pseudo_values_with(design, covariance, estimates.precisions, values))

    # The weights are worked out once a chunk, so the chunks are as large as memory allows.
    largest = max(_NUMBERS_A_CHUNK, len(design.gap_cells) ** 2) // design.seen.size
    chunk = max(1, min(largest, math.ceil(n / _FEWEST_CHUNKS)))
    return run_with_progress(task, n, chunk, seed, progress)


def calibrated(nominal: float, draws: Array) -> float:
    """How often the `draws` of a `nominal` p-value are as small as it.

    Past the last draw, a power law that fits their lowest tenth takes over (Hill 1975), so that a
    very clear effect is not held at 1 / (draws + 1).
    """
    if math.isnan(nominal):
        return nominal
    pvalue = upper_pvalue(-nominal, -draws)
    past_the_last = pvalue * (draws.size + 1) < 1.5
    if not past_the_last or draws.size < _FEWEST_FOR_TAIL:
        return pvalue
    lowest = np.maximum(np.sort(draws)[: draws.size // 10], 1e-300)
    power = min(1.0, 1 / np.log(lowest[-1] / lowest[:-1]).mean())
    return float(min(pvalue, 0.1 * (nominal / lowest[-1]) ** power))
