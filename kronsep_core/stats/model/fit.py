"""Fit a mean model with a covariance model to the user's data."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import NotEstimableError
from kronsep_core.stats.model.covariance import Covariance, StructureSpec
from kronsep_core.stats.model.degeneracy import redundant_cells, redundant_levels
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.model.existence import check_existence
from kronsep_core.stats.model.flipflop import Estimates, Model, flip_flop
from kronsep_core.stats.model.means import MeanSpec, parse_mean
from kronsep_core.stats.model.sample import Sample
from kronsep_core.stats.numeric import packed
from kronsep_core.stats.numeric.arguments import whole_number
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.stats.numeric.threads import one_blas_thread

MAX_SWEEPS = 5000
_TOLERANCE_A_VALUE = 1e-12
_DRIFT = 1e-5
_SINGULAR = 1e12  # a level's variance over the part of it that the other levels leave unexplained


@dataclass(frozen=True, eq=False)
class Fit:
    """A converged maximum likelihood fit.

    Attributes
    ----------
    scale : float
    factors : dict of DataFrame
        The covariance is `scale` times the Kronecker product of these. Each has a leading 1.
        Merged factors are one entry, named like "ring × direction".
    loglik, aic, bic : float
        BIC counts the units.
    n_parameters : int
        Of the covariance and the mean together.
    iterations : int
    label : str
        The covariance model in words.
    """

    label: str
    scale: float
    loglik: float
    n_parameters: int
    iterations: int
    _data: RepeatedMeasures = field(repr=False)
    _model: Model = field(repr=False)
    _estimates: Estimates = field(repr=False)

    @cached_property
    def factors(self) -> dict[str, pd.DataFrame]:
        covariance, levels = self._model.covariance, list(self._data.within.values())
        names, factors = covariance.block_names(Design.of(self._data)), {}
        for name, block, factor in zip(
            names, covariance.blocks, self._estimates.factors, strict=True
        ):
            labels = [
                ", ".join(cell) for cell in itertools.product(*(levels[a] for a in block.axes))
            ]
            factors[name] = pd.DataFrame(packed.unpack(factor / factor[0])[0], labels, labels)
        return factors

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        return math.log(self._data.n_units) * self.n_parameters - 2 * self.loglik


def fit_separable(
    data: RepeatedMeasures,
    *,
    structure: StructureSpec = None,
    mean: MeanSpec = "free",
    max_iterations: int = MAX_SWEEPS,
) -> Fit:
    """Fit a Kronecker product of one covariance a repeated factor, by maximum likelihood.

    Parameters
    ----------
    data : RepeatedMeasures
    structure : str or dict, optional
        One of "unstructured", "identity", "diagonal", "cs", "ar1", "toeplitz" and "circular" for
        every factor, or a dict with one for each factor that is not unstructured. A tuple of
        factors as a key merges them; "bcs" then makes the first of them exchangeable.
    mean : "free", "constant", "surface" or dict
        Each group's mean: free in every cell, one grand mean, a response surface, or the
        `degrees` of `fit_growth_curve`.
    max_iterations : int

    Raises
    ------
    KronsepError
        If there is no unique estimate, or the fit does not converge.
    """
    design = Design.of(data)
    model = Model(Covariance.parse(design, structure), parse_mean(design, mean))
    return fit_model(data, model, max_sweeps=whole_number(max_iterations, "max_iterations"))


@one_blas_thread
def fit_model(
    data: RepeatedMeasures,
    model: Model,
    *,
    smaller: Fit | None = None,
    max_sweeps: int = MAX_SWEEPS,
) -> Fit:
    """Fit `model`; also from the fit of a `smaller` one, so that it cannot come out worse."""
    design, covariance = Design.of(data), model.covariance
    check_existence(covariance, design)
    sample = Sample.of(data)
    tolerance = _TOLERANCE_A_VALUE * data.values.size
    starts = [None, *_other_starts(sample, model, smaller)]
    tries = [
        flip_flop(sample, model, tolerance=tolerance, max_sweeps=max_sweeps, start=start)
        for start in starts
    ]
    best = min(tries, key=lambda t: np.nan_to_num(t.logdet[0], nan=-np.inf))
    sweeps, settled = int(best.sweeps[0]), best.converged[0] and not _is_singular(best)
    if settled:
        # The likelihood is flat at its top, so as many sweeps again square the error in the
        # factors. They also expose a fit that had only stalled on its way to a singular one.
        before = best.logdet[0]
        best = flip_flop(sample, model, tolerance=-np.inf, max_sweeps=sweeps, start=best.factors)
        settled = abs(before - best.logdet[0]) < _DRIFT * design.n_cells and not _is_singular(best)
    if not settled:
        raise NotEstimableError(_failure(data, covariance.label(design), best))
    n_mean = model.mean.n_parameters if model.mean else design.n_groups * design.n_cells
    return Fit(
        covariance.label(design),
        math.prod(float(factor[0, 0]) for factor in best.factors),
        -data.n_units
        / 2
        * (design.n_cells * math.log(2 * math.pi * math.e) + float(best.logdet[0])),
        covariance.n_parameters + n_mean,
        sweeps,
        data,
        model,
        best,
    )


def _other_starts(sample: Sample, model: Model, smaller: Fit | None) -> Iterator[Sequence[Array]]:
    """Where the likelihood can have several peaks, the fits of simpler models to start from."""
    covariance = model.covariance
    if smaller and (model.mean or not covariance.equivariant):
        inner, factors = smaller._model.covariance, smaller._estimates.factors
        yield [packed.pack(inner.product(factors, block.axes)) for block in covariance.blocks]
    simpler = [Model(covariance)] if model.mean else []
    if any(block.structure.name == "toeplitz" for block in covariance.blocks):
        swaps = (covariance.swapped("toeplitz", name) for name in ("ar1", "cs", "circular"))
        simpler += [model._replace(covariance=swap) for swap in swaps]
    for other in simpler:
        estimates = flip_flop(sample, other, tolerance=1e-7, max_sweeps=200)
        if not _is_singular(estimates):
            yield estimates.factors


@np.errstate(all="ignore")
def _is_singular(estimates: Estimates) -> bool:
    inflation = (
        (factor * precision)[: packed.order(factor)].max()
        for factor, precision in zip(estimates.factors, estimates.precisions, strict=True)
    )
    return not (np.isfinite(estimates.logdet[0]) and all(x < _SINGULAR for x in inflation))


def _failure(data: RepeatedMeasures, label: str, estimates: Estimates) -> str:
    cause = redundant_levels(data) or redundant_cells(data).sentence
    remedy = "Add units, keep fewer levels, or choose a simpler structure."
    if cause:
        return f"The covariance “{label}” has no estimate for these data. {cause}"
    if _is_singular(estimates):
        return f"The covariance “{label}” has no estimate for these data. {remedy}"
    return (
        f"The fit of the covariance “{label}” did not converge in {estimates.sweeps[0]:,} "
        f"iterations, so there is no result. {remedy}"
    )
