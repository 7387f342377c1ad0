"""The bootstrap that makes the Welch-type tests and intervals hold their level with gaps."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kronsep_core.stats.anova.pseudo import pseudo_values
from kronsep_core.stats.fitting.em import Completion
from kronsep_core.stats.fitting.fit import Fit
from kronsep_core.stats.inference.gap_bootstrap import bootstrap_of
from kronsep_core.stats.numeric.simulation import Progress, upper_pvalue
from kronsep_core.stats.numeric.tensors import Array

_MOST_KEPT = 2**23  # numbers, beyond the draws that an interval needs
_FEWEST_KEPT = 199
_FEWEST_FOR_TAIL = 99


@dataclass(frozen=True, eq=False)
class GapCalibration:
    """Draws with no effects and the data's gaps: each effect's nominal `pvalues` (n, effects), and
    for later contrasts the pseudo-values of the first ones, in chunks (B, K, n1, ..., nJ)."""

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
        def statistic(_: Array, fitted: Completion) -> tuple[Array, Array]:
            values = pseudo_values(fitted).reshape(-1, *fit._data.values.shape)
            return tests(values), values

        replicates, pvalues, chunks = bootstrap_of(fit), [], []
        room = max(_FEWEST_KEPT, _MOST_KEPT // fit._data.values.size)
        for p, values in replicates.chunks(
            statistic, replicates.count(n_resamples), seed, progress
        ):
            pvalues.append(p)
            chunks += [values] * (room > 0)
            room -= len(values)
        return cls(np.concatenate(pvalues), chunks)

    def over_draws(self, statistic: Callable[[Array], Array]) -> Array:
        return np.concatenate([statistic(values) for values in self.chunks])


def calibrated(nominal: float, draws: Array) -> float:
    """How often the `draws` of a nominal p-value are as small.

    Past the last draw, the power law that fits their lowest tenth takes over, so that a very clear
    effect is not held at 1 / (draws + 1).
    """
    if math.isnan(nominal):
        return nominal
    pvalue = upper_pvalue(-nominal, -draws)
    if pvalue * (draws.size + 1) > 1.5 or draws.size < _FEWEST_FOR_TAIL:
        return pvalue
    lowest = np.maximum(np.sort(draws)[: draws.size // 10], 1e-300)
    power = min(1.0, 1 / np.log(lowest[-1] / lowest[:-1]).mean())
    return float(min(pvalue, 0.1 * (nominal / lowest[-1]) ** power))
