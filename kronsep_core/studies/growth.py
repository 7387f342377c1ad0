"""The simulation study of the 2-fold growth curve model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from kronsep_core.stats.fitting.flipflop import Model
from kronsep_core.stats.model.means import parse_mean
from kronsep_core.stats.numeric.tensors import kron
from kronsep_core.studies.estimators import Accuracy, Errors, EstimatorStudy, added
from kronsep_core.studies.study import Runs, Study

# The covariances, positions and coefficients behind that paper's Table 1.
_FACTORS = (
    np.array([[2, 1, 0.5, 2], [1, 3, -2, 0.4], [0.5, -2, 4, -1], [2, 0.4, -1, 5]]),
    np.array([[3, 0.5, 0.6], [0.5, 2, 0.4], [0.6, 0.4, 1]]),
)
_POSITIONS = ((2.0, 3.0, 4.0, 5.0), (0.5, 5.5, 10.5))
# One column a group; the rows go with 1, the second factor, the first, and their product.
_COEFFICIENTS = np.array([[1.0, 3], [1, 2], [1, 4], [2, 5]])


@dataclass(frozen=True)
class GrowthResult(Accuracy):
    """The accuracy of the covariance, and that of the curves' `coefficients`."""

    coefficients: Accuracy
    n_runs: int
    n_failed: int


class _GrowthTally(NamedTuple):
    covariance: Errors
    coefficients: Errors


@dataclass(frozen=True, eq=False)
class GrowthStudy(Study):
    """Two groups, whose means are linear in each of two repeated factors."""

    @classmethod
    def published(cls, n_units: int) -> GrowthStudy:
        return cls(_FACTORS, n_units, 2)

    @cached_property
    def model(self) -> Model:
        design = replace(self.design, positions=_POSITIONS)
        mean = parse_mean(design, dict.fromkeys(design.names, 1))
        return self._covariance.model._replace(mean=mean)

    def run(self, runs: Runs) -> GrowthResult:
        covariance, coefficients = reduce(added, self.chunks(self._tally, runs))
        return GrowthResult(
            **vars(covariance.accuracy(self._covariance.unit_truth)),
            coefficients=coefficients.accuracy(_COEFFICIENTS / np.linalg.norm(_COEFFICIENTS)),
            n_runs=runs.n,
            n_failed=runs.n - covariance.runs,
        )

    @cached_property
    def _covariance(self) -> EstimatorStudy:
        return EstimatorStudy(self.factors, self.n_units, self.n_groups)

    def _tally(self, count: int, random: np.random.Generator) -> _GrowthTally:
        sample, (covariance, mean) = self.draw(count, random), self.model
        assert mean is not None
        assert sample.means is not None
        estimates = self.fit(sample)
        # The true means are zero here, so what is fitted is the coefficients' error.
        errors = mean.coefficients(sample.means, covariance, estimates.precisions)
        errors = kron([basis.to_powers() for basis in mean.bases]) @ errors[estimates.converged]
        norm = np.linalg.norm(_COEFFICIENTS)
        fitted = (_COEFFICIENTS + errors / np.sqrt(self.design.group_sizes)) / norm
        lengths, along = ((fitted * x).sum(axis=(1, 2)) for x in (fitted, _COEFFICIENTS / norm))
        return _GrowthTally(
            self._covariance.errors(estimates), Errors.of(fitted.sum(0), lengths, along)
        )
