"""Fit a mean model with a covariance model to the user's data."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import NotEstimableError
from kronsep_core.memo import Memo
from kronsep_core.stats.fitting.degeneracy import (
    check_variation,
    empty_blocks,
    redundant_cells,
    redundant_levels,
)
from kronsep_core.stats.fitting.em import EM, Completion
from kronsep_core.stats.fitting.flipflop import Estimates, Model, flip_flop
from kronsep_core.stats.fitting.result import Fit, Solution, solution_of
from kronsep_core.stats.fitting.sample import Sample, in_group_order
from kronsep_core.stats.model.covariance import Covariance, StructureSpec
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.model.existence import check_existence
from kronsep_core.stats.model.means import MeanSpec, parse_mean
from kronsep_core.stats.model.structures import TITLES
from kronsep_core.stats.numeric import packed_symmetric
from kronsep_core.stats.numeric.arguments import whole_number
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.stats.numeric.threads import one_blas_thread

T = TypeVar("T")

MAX_SWEEPS = 5000
_TOLERANCE_A_VALUE = 1e-12  # the change in −2 ln L, for each value, at which a fit has converged
_DRIFT = 1e-5  # the most that ln|Σ̂| may still move after that, for each cell
_SINGULAR = 1e12  # a level's variance over the part of it that the other levels leave unexplained


class UnsettledError(NotEstimableError):
    """A fit that was still moving at the last sweep that it was allowed."""


def fit_separable(
    data: RepeatedMeasures,
    *,
    structure: StructureSpec = None,
    mean: MeanSpec = "free",
    max_iterations: int = MAX_SWEEPS,
) -> Fit:
    """Fit a Kronecker product of one covariance a repeated factor, by maximum likelihood.

    Gaps are handled by EM, and none is imputed. Where they leave an unstructured factor without
    an estimate, AR(1) or compound symmetry stands in, whichever has the better AIC.

    Parameters
    ----------
    data : RepeatedMeasures
    structure : str, dict or list of matrices, optional
        One of "unstructured", "identity", "diagonal", "cs", "ar1", "toeplitz", "circular", "gcs",
        "banded(k)" and "banded_toeplitz(k)" for every factor, or a dict with one for each factor
        that is not unstructured. A band ends at lag k. A list of symmetric matrices stands for
        their linear combinations. A tuple of factors as a key merges them; "bcs" then makes the
        first of them exchangeable, and "block_circular" puts it round a circle.
    mean : "free", "constant", "surface" or dict
        Each group's mean: free in every cell, one grand mean, a response surface, or the
        `degrees` of `fit_growth_curve`.
    max_iterations : int
        The most sweeps over the factors.

    Returns
    -------
    Fit

    Raises
    ------
    KronsepError
        If there is no unique estimate, or the fit does not converge.

    References
    ----------
    Manceur (2012), section 5.4; Dempster, Laird and Rubin (1977).

    Examples
    --------
    >>> fit = ks.fit_separable(ks.example_data("dental"), structure="cs", mean={"age": 1})
    >>> round(fit.loglik, 4)
    -214.3195
    """
    design = Design.of(data)
    model = Model(Covariance.parse(design, structure), parse_mean(design, mean))
    return fit_or_simpler(data, model, whole_number(max_iterations, "max_iterations"))


def fit_or_simpler(data: RepeatedMeasures, model: Model, max_sweeps: int = MAX_SWEEPS) -> Fit:
    """`fit_model`, or a simpler structure where gaps leave an unstructured factor no estimate."""
    try:
        return fit_model(data, model, max_sweeps=max_sweeps)
    except NotEstimableError as error:
        design, blocks = Design.of(data), model.covariance.blocks
        free = [j for j, b in enumerate(blocks) if b.structure.name == "unstructured"]
        if not (design.gaps and free) or max_sweeps < MAX_SWEEPS:
            raise
        # Simplify the factor that came nearest to being singular, or else the largest.
        nearness = getattr(error, "inflation", model.covariance.block_sizes)
        names = tuple(design.names[a] for a in blocks[max(free, key=nearness.__getitem__)].axes)
        fits = []
        for kind in ("cs", "ar1") if len(names) == 1 else ("cs",):
            simpler = Covariance.parse(design, model.covariance.spec(design) | {names: kind})
            with suppress(NotEstimableError):
                fits.append((fit_or_simpler(data, model._replace(covariance=simpler)), kind))
        if not fits:
            raise
    fit, kind = min(fits, key=lambda pair: pair[0].aic)
    note = (
        f"With these gaps there are too few values to estimate every covariance between the levels "
        f"of {' × '.join(names)}, so a simpler pattern stands in: {TITLES[kind]}."
    )
    return replace(fit, notes=(note, *fit.notes))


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
    if design.gaps:
        return _fit_with_gaps(data, design, model, smaller, max_sweeps)
    sample = Sample.of(data)
    tolerance = _TOLERANCE_A_VALUE * data.values.size
    starts = [None, *_other_starts(sample, model, smaller)]
    tries = [
        flip_flop(sample, model, tolerance=tolerance, max_sweeps=max_sweeps, start=start)
        for start in starts
    ]
    # A fit that broke down comes first: the likelihood then has no maximum at all.
    best = min(tries, key=lambda t: np.nan_to_num(t.logdet[0], nan=-np.inf))
    sweeps, settled = int(best.sweeps[0]), best.converged[0] and not _is_singular(best)
    if settled:
        # The likelihood is flat at its top, so as many sweeps again square the error in the
        # factors. They also expose a fit that had only stalled on its way to a singular one.
        before = best.logdet[0]
        best = flip_flop(sample, model, tolerance=-np.inf, max_sweeps=sweeps, start=best.factors)
        settled = abs(before - best.logdet[0]) < _DRIFT * design.n_cells and not _is_singular(best)
    if not settled:
        kind = UnsettledError if sweeps == max_sweeps else NotEstimableError
        raise kind(_failure(data, covariance.label(design), best))
    return _result(data, design, model, best, sweeps)


# Fits with gaps are slow and several tests rest on each, so they last as long as their data.
_memos = WeakKeyDictionary[RepeatedMeasures, Memo]()


def remembered(data: RepeatedMeasures, model: Model, key: Hashable, compute: Callable[[], T]) -> T:
    """The result of `compute`, which must not hold on to `data`. Only free means are kept."""
    if model.mean:
        return compute()
    key = (key, model.covariance, Design.of(data), hashlib.sha256(data.values.tobytes()).digest())
    return _memos.setdefault(data, Memo(keep=12)).get(key, compute)


class _RunawayError(NotEstimableError):
    """A fit with gaps that does not settle. `inflation` is how near each block is to singular."""

    inflation: Sequence[float] = ()


def _fit_with_gaps(
    data: RepeatedMeasures, design: Design, model: Model, smaller: Fit | None, max_sweeps: int
) -> Fit:
    covariance = model.covariance

    def compute() -> Completion:
        check_variation(data)
        found = EM(design, model)(
            in_group_order(data).T[None],
            tolerance=_TOLERANCE_A_VALUE * data.values.size,
            max_steps=max_sweeps,
            start=_factors_from(smaller, covariance) if smaller else None,
        )
        if not found.converged[0]:
            error = _RunawayError(
                f"With these gaps the covariance “{covariance.label(design)}” has no estimate: "
                f"its fit had not settled after {found.steps[0]:,.0f} steps. Keep the levels that "
                "most units have, or choose a simpler structure."
            )
            error.inflation = found.method.inflation(found.state)[:, 0].tolist()
            raise error
        return found

    key = ("fit", max_sweeps, smaller and solution_of(smaller).model.covariance)
    found = remembered(data, model, key, compute)
    return _result(data, design, model, found.estimates, int(found.steps[0]), found)


def _result(
    data: RepeatedMeasures,
    design: Design,
    model: Model,
    best: Estimates,
    sweeps: int,
    completion: Completion | None = None,
) -> Fit:
    covariance = model.covariance
    n_mean = model.mean.n_parameters if model.mean else design.n_free_means
    return Fit(
        covariance.label(design),
        math.prod(float(factor[0, 0]) for factor in best.factors),
        -data.n_units
        / 2
        * (design.n_cells * math.log(2 * math.pi * math.e) + float(best.logdet[0])),
        covariance.n_parameters + n_mean,
        sweeps,
        Solution(data, model, best, completion),
        tuple(filter(None, [empty_blocks(data)])) if completion else (),
    )


def _factors_from(smaller: Fit, covariance: Covariance) -> list[Array]:
    """The fit of a `smaller` model, written as factors of `covariance`."""
    inner, factors = solution_of(smaller).model.covariance, solution_of(smaller).estimates.factors
    return [
        packed_symmetric.pack(inner.product(factors, block.axes)) for block in covariance.blocks
    ]


def _other_starts(sample: Sample, model: Model, smaller: Fit | None) -> Iterator[Sequence[Array]]:
    """Where the likelihood can have several peaks, the fits of simpler models to start from."""
    covariance = model.covariance
    if smaller and (model.mean or not covariance.equivariant):
        yield _factors_from(smaller, covariance)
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
    """Whether the fit broke down, or the other levels explain nearly all of one's variance."""
    inflation = (
        (factor * precision)[: packed_symmetric.order(factor)].max()
        for factor, precision in zip(estimates.factors, estimates.precisions, strict=True)
    )
    return not (np.isfinite(estimates.logdet[0]) and all(x < _SINGULAR for x in inflation))


def _failure(data: RepeatedMeasures, label: str, estimates: Estimates) -> str:
    """Why a fit gave no result, in the user's words."""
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
