"""The test of separability, its null distribution and its effect size."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError, NotEstimableError
from kronsep_core.stats.fitting.flipflop import Model
from kronsep_core.stats.fitting.sample import Sample
from kronsep_core.stats.fitting.scatter import moments_of
from kronsep_core.stats.inference.compare import Comparison, covariance_test
from kronsep_core.stats.inference.gap_bootstrap import GapBootstrap
from kronsep_core.stats.inference.test_statistics import Criterion, Method
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.model.existence import check_existence, fewest_to_test, is_testable
from kronsep_core.stats.model.means import MeanSpec, parse_mean
from kronsep_core.stats.numeric import packed_symmetric
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.stats.numeric.simulation import Progress, Seed, seed_of, sustained
from kronsep_core.stats.numeric.tensors import Array, trace_of_square
from kronsep_core.stats.numeric.threads import one_blas_thread
from kronsep_core.stats.separability.sign import sign_test


def separability_test(
    data: RepeatedMeasures,
    *,
    mean: MeanSpec = "free",
    method: Literal["auto", "lrt", "score", "sign"] = "auto",
    penalty: float | None = None,
    n_resamples: int | None = None,
    rng: Seed = None,
    progress: Progress = None,
) -> Comparison:
    """Test whether the covariance is a Kronecker product of one matrix a repeated factor.

    Parameters
    ----------
    data : RepeatedMeasures
        With two or more repeated factors.
    mean : "free", "constant", "surface" or dict
        As for `fit_separable`.
    method : "auto", "lrt", "score" or "sign"
        "auto" is the likelihood ratio, or Rao's score where there are gaps or where cells
        outnumber units − groups. Both take units of unequal spread for a departure from
        separability. The sign test does not; it is always made about free means.
    penalty : float, optional
        For the modified statistic. The default is computed for the design from the same draws.
    n_resamples : int, optional
        The default is 9,999, or down to 999 for a large design; with gaps 1,999 down to 199.
        With gaps in a large design, the sign test stops sooner once its p-value must exceed 0.1.
    rng : int or Generator, optional
        The same seed gives the same result, whatever the number of threads.
    progress : callable, optional
        Called with the fraction done.

    Returns
    -------
    Comparison

    References
    ----------
    Manceur (2012), chapters 4 and 5; Klein (2021), part III; Tyler (1987).

    Examples
    --------
    >>> test = ks.separability_test(ks.example_data("spruce"), n_resamples=999, rng=0)
    >>> round(test.statistic, 2), test.df, test.pvalue > 0.05
    (68.2, 29, True)
    """
    design = Design.of(data)
    check_factors(design)
    if method not in ("auto", "lrt", "score", "sign"):
        raise KronsepError(f"There is no method “{method}”. Choose auto, lrt, score or sign.")
    if method == "sign":
        criterion = separability_criterion(design, method="score")
        with sustained(progress) as progress:
            result = sign_test(data, criterion, n_resamples, seed_of(rng), progress)
    else:
        result = covariance_test(
            data, {}, mean=mean, method=method, n_resamples=n_resamples, rng=rng, progress=progress
        )
    return replace(result.with_penalty(penalty), kappa=kappa(data, Covariance.parse(design)))


def conclusion(
    usual: Comparison, sign: Comparison | None
) -> Literal["stands", "rejected", "spread"]:
    """Separability is rejected where both tests reject it, or the only one that could be made.

    Where the sign test does not, units of unequal "spread" would explain the usual test.
    """
    if usual.pvalue > ALPHA:
        return "stands"
    return "spread" if sign and sign.pvalue > ALPHA else "rejected"


@one_blas_thread
def kappa(data: RepeatedMeasures, model: Covariance) -> float:
    """‖S − nearest product of the model's blocks‖ / ‖S‖, by the higher-order power method.

    This is κ of Manceur (2012), section 2.1.4. With gaps S is its expectation under the model,
    which makes the distance somewhat smaller.
    """
    if data.has_gaps:
        return sample_kappa(GapBootstrap.of(data, Model(model)).observed.sample(), model)
    return sample_kappa(Sample.of(data), model)


def sample_kappa(sample: Sample, model: Covariance) -> float:
    """`kappa` for a batch of one, whose root may be that of a true covariance."""
    n_cells = sample.root.shape[1]
    sample = replace(sample, root=sample.root / np.abs(sample.root).max(), n_units=1)
    total = float(trace_of_square(sample.root, sample.root)[0])
    moments, explained = moments_of(sample, model), 0.0
    directions = [packed_symmetric.identity(n) for n in model.block_sizes]
    # Each block's direction is in turn the one that agrees best with S, given the others.
    for _ in range(500):
        for j, partial in enumerate(moments.partials(directions)):
            norm = math.sqrt(packed_symmetric.trace_product(partial, partial)[0])
            directions[j] = partial / norm
        previous, explained = explained, (norm * n_cells / model.block_sizes[-1]) ** 2 / total
        if abs(explained - previous) < 1e-14:
            break
    return math.sqrt(max(0.0, 1 - explained))


def null_distribution(
    sizes: Sequence[int],
    n_units: int,
    *,
    n_groups: int = 1,
    mean: MeanSpec = "free",
    method: Method = "lrt",
    n_resamples: int | None = None,
    rng: Seed = None,
    progress: Progress = None,
) -> Array:
    """Simulate the separability statistic where the covariance is separable.

    Parameters
    ----------
    sizes : sequence of int
        The number of levels of each repeated factor.
    n_units, n_groups : int
    mean : "free", "constant" or "surface"
        With free means the result holds for every separable covariance. With the others it is
        for the identity, on evenly spaced levels.
    method : "lrt" or "score"
    n_resamples, rng, progress
        As for `separability_test`.

    Returns
    -------
    ndarray of shape (n_resamples,)

    References
    ----------
    Manceur (2012), chapter 4; Gottfridsson (2011), Tables 3.1 to 3.4.

    Examples
    --------
    >>> null = ks.null_distribution((2, 2), n_units=10, n_resamples=20_000, rng=0)
    >>> round(np.quantile(null, 0.95))
    17
    """
    criterion = separability_criterion(Design.plain(sizes, n_units, n_groups), mean, method)
    return criterion.draws(n_resamples, seed_of(rng), progress)


def separability_criterion(
    design: Design, mean: MeanSpec = "free", method: Method = "lrt"
) -> Criterion:
    """The separable against the unstructured model, if the design can support the test."""
    if method not in ("lrt", "score"):
        raise KronsepError(f"There is no method “{method}”. Choose lrt or score.")
    check_factors(design)
    separable, full = Covariance.parse(design), Covariance.unstructured(design)
    check_existence(separable, design)
    if not is_testable(design.sizes, design.df):
        raise NotEstimableError(
            f"With {design.n_units:,} units a separable covariance fits any data equally well, so "
            f"it cannot be tested. That needs {fewest_to_test(design.sizes, design.rank):,}."
        )
    if method == "lrt" and design.df < design.n_cells:
        raise NotEstimableError(
            f"The likelihood ratio needs at least {design.n_cells + design.rank:,} units for "
            f"{design.n_cells:,} cells, not {design.n_units:,}. Use the score test."
        )
    means = parse_mean(design, mean)
    return Criterion(design, Model(separable, means), Model(full, means), method)


def check_factors(design: Design) -> None:
    if len(design.sizes) < 2:
        raise NotEstimableError(
            f"With one repeated factor ({design.names[0]}) there is nothing to separate: "
            "separability is about two or more."
        )
