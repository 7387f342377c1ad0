"""The result of a fit: what users see of it, and what other modules may ask of it."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.stats.fitting.em import Completion
from kronsep_core.stats.fitting.flipflop import Estimates, Model
from kronsep_core.stats.fitting.sample import Sample, group_means
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.model.linear import Spanned
from kronsep_core.stats.numeric import packed_symmetric
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.text import count, format_number

_MOST_PRINTED = 8  # levels of a factor


@dataclass(frozen=True, eq=False)
class Solution:
    """What a `Fit` was computed from and with. Other modules get it from `solution_of`.

    `completion` is the EM fit of data with gaps, and None for complete data.
    """

    data: RepeatedMeasures
    model: Model
    estimates: Estimates
    completion: Completion | None

    @cached_property
    def sample(self) -> Sample:
        """The data's moments; with gaps their expectations, about the fitted mean."""
        return self.completion.sample() if self.completion else Sample.of(self.data)


@dataclass(frozen=True, eq=False)
class Fit:
    """A converged maximum likelihood fit.

    Attributes
    ----------
    scale : float
    factors : dict of DataFrame
        The covariance is `scale` times the Kronecker product of these. Each has a leading 1.
        Merged factors are one entry, named like "ring × direction".
    theta : dict of ndarray
        For each factor whose structure is given by matrices, or is "gcs": the coefficients of
        those matrices in `scale` times that factor.
    loglik, aic, bic : float
        Of the values that there are. BIC counts the units.
    n_parameters : int
        Of the covariance and the mean together.
    iterations : int
    label : str
        The covariance model in words.
    means : ndarray of shape (groups, n1, ..., nJ)
        The fitted means, at the average of any covariates and blocks. NaN where a group has no
        value to go by.
    notes : tuple of str
        With gaps, says where a simpler structure stands in for one that has no estimate.
    """

    label: str
    scale: float
    loglik: float
    n_parameters: int
    iterations: int
    _solution: Solution = field(repr=False)
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        lines = [
            f"Maximum likelihood fit of the covariance “{self.label}”",
            f"Log-likelihood {self.loglik:.3f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}, "
            f"with {count(self.n_parameters, 'parameter')}",
            f"The covariance is {format_number(self.scale)} times the Kronecker product of:",
        ]
        for name, factor in self.factors.items():
            size = {"max_rows": _MOST_PRINTED, "max_cols": _MOST_PRINTED}
            lines += [f"\n{name}", factor.to_string(float_format="{:.3f}".format, **size)]
        return "\n".join([*lines, *self.notes])

    @cached_property
    def factors(self) -> dict[str, pd.DataFrame]:
        covariance, levels = (
            self._solution.model.covariance,
            list(self._solution.data.within.values()),
        )
        names, factors = covariance.block_names(Design.of(self._solution.data)), {}
        for name, block, factor in zip(
            names, covariance.blocks, self._solution.estimates.factors, strict=True
        ):
            labels = [
                ", ".join(cell) for cell in itertools.product(*(levels[a] for a in block.axes))
            ]
            factors[name] = pd.DataFrame(
                packed_symmetric.unpack(factor / factor[0])[0], labels, labels
            )
        return factors

    @property
    def theta(self) -> dict[str, Array]:
        parts = zip(
            self.factors,
            self._solution.model.covariance.blocks,
            self._solution.estimates.factors,
            strict=True,
        )
        return {
            name: structure.coefficients(factor * (self.scale / factor[0]))
            for name, (_, structure), factor in parts
            if isinstance(structure, Spanned)
        }

    @cached_property
    def means(self) -> Array:
        design, (covariance, mean) = Design.of(self._solution.data), self._solution.model
        means = self._solution.sample.means
        assert means is not None
        if mean:
            left = mean.departures(
                covariance.arrange(means), covariance, self._solution.estimates.precisions
            )
            means = means - covariance.restore(left)
        means = np.linalg.solve(design.basis[1], means[0].T)[design.group_columns]
        if not mean:
            means[np.isnan(group_means(self._solution.data))] = np.nan
        return means.reshape(-1, *design.sizes)

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        return math.log(self._solution.data.n_units) * self.n_parameters - 2 * self.loglik


def solution_of(fit: Fit) -> Solution:
    """The inner workings of `fit`, for Kronsep's own modules. They are not public."""
    return fit._solution
