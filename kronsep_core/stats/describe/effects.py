"""The size of each effect of an ANOVA, as the one difference that shows it best."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import stdtrit

from kronsep_core.stats.anova.result import Anova
from kronsep_core.stats.numeric.tensors import Array

_NEARLY = 0.8  # the share of the largest difference that a more natural one must reach
_ERRATIC, _FEW_LEVELS = 2, 6

Pairs = Mapping[str, tuple[str, str]]


class Size(NamedTuple):
    """A difference of means, or of slopes on a `covariate`, with its 95% interval.

    It is the second less the first level in each of `pairs`, so a difference of differences for an
    interaction. `parts` are the two things compared last: those at the last pair's levels. `steady`
    says that the means rise or fall from one end of a numeric factor to the other.
    """

    pairs: dict[str, tuple[str, str]]
    covariate: str | None
    estimate: float
    lower: float
    upper: float
    parts: tuple[float, float]
    steady: bool = False
    picked_from: int = 1


def size_of(anova: Anova, effect: Sequence[str], equal_var: bool, prefer: Pairs) -> Size:
    """The largest difference in `effect`; or that between `prefer`red levels if it comes close.

    A main effect's estimate is positive unless it is steady. For an interaction, the first factor
    is a preferred one or has the most levels, and the second of the `parts` is the larger.
    """
    covariate = next((name for name in effect if name not in anova.levels), None)
    factors = sorted(
        (name for name in effect if name != covariate),
        key=lambda name: (name not in prefer, -len(anova.levels[name])),
    )
    levels = [anova.levels[name] for name in factors]
    table = anova.marginal_means(factors, equal_var=equal_var, slope=covariate)
    means = table.iloc[:, 0].to_numpy().reshape([len(own) for own in levels])
    if len(factors) > 1:
        kept = _well_measured(table["se"].to_numpy().reshape(means.shape))
        levels = [tuple(own[i] for i in at) for own, at in zip(levels, kept, strict=True)]
        means = means[np.ix_(*kept)]
    places, steady = _largest(means), False
    places[:-1] = [(min(pair), max(pair)) for pair in places[:-1]]
    if len(factors) == 1 and (ends := _steady_ends(anova, factors[0], means)):
        places, steady = [ends], True
    elif len(factors) > 1 and set(prefer.get(factors[0], [None])) <= set(levels[0]):
        first, second = map(levels[0].index, prefer[factors[0]])
        natural = [(first, second), *_largest(means[second] - means[first])]
        if abs(np.diff(_parts(means, natural))) >= _NEARLY * abs(np.diff(_parts(means, places))):
            places = natural
    parts = _parts(means, places) if factors else (0.0, float(means))
    if len(factors) > 1 and abs(parts[0]) > abs(parts[1]):
        places[-1], parts = places[-1][::-1], parts[::-1]
    weights, pairs = {}, {}
    for name, own, (i, j) in zip(factors, levels, places, strict=True):
        pairs[name] = own[i], own[j]
        weights[name] = [float(x == own[j]) - (x == own[i]) for x in anova.levels[name]]
    found = anova.contrast(weights, equal_var=equal_var, slope=covariate)
    # Bonferroni's interval over every difference that could have been picked.
    picked_from = math.prod(math.comb(len(anova.levels[name]), 2) for name in factors)
    half = found.se * stdtrit(found.df, 1 - 0.025 / picked_from)
    lower, upper = found.estimate - half, found.estimate + half
    return Size(pairs, covariate, found.estimate, lower, upper, parts, steady, picked_from)


def f_tests(table: pd.DataFrame, correction: str) -> tuple[pd.Series, pd.Series, pd.Series]:
    """F and its two degrees of freedom, as one `correction` in an ANOVA's table has them."""
    if correction == "welch":
        return table["welch_F"], table["welch_df"], table["welch_error_df"]
    eps = table[f"{correction}_eps"]
    return table["F"], eps * table["df"], eps * table["error_df"]


def _well_measured(errors: Array) -> list[NDArray[np.intp]]:
    """The places on each axis, less those of a long one whose few values make them erratic."""
    kept = []
    for axis, n in enumerate(errors.shape):
        own = np.moveaxis(errors, axis, 0).reshape(n, -1).max(axis=1)
        kept.append(np.flatnonzero(~(own > _ERRATIC * np.median(own)) | (n <= _FEW_LEVELS)))
    return kept


def _largest(means: Array) -> list[tuple[int, int]]:
    """A pair of places on each axis, such that the difference of differences is largest."""
    if not means.ndim:
        return []
    longest = int(np.argmax(means.shape))
    x = np.moveaxis(means, longest, -1)
    pairs = [np.triu_indices(n, 1) for n in x.shape[:-1]]
    for axis, (first, second) in enumerate(pairs):
        x = x.take(second, axis) - x.take(first, axis)
    best = np.unravel_index(np.ptp(x, axis=-1).argmax(), x.shape[:-1])
    places = [
        (int(first[i]), int(second[i])) for (first, second), i in zip(pairs, best, strict=True)
    ]
    order = np.argsort(x[best], kind="stable")
    places.insert(longest, (int(order[0]), int(order[-1])))
    return places


def _parts(means: Array, places: Sequence[tuple[int, int]]) -> tuple[float, float]:
    for first, second in places[:-1]:
        means = means[second] - means[first]
    return float(means[places[-1][0]]), float(means[places[-1][1]])


def _steady_ends(anova: Anova, factor: str, means: Array) -> tuple[int, int] | None:
    data = anova._strata.data
    x = data._scale(factor)
    if x is None or len(x) < 3 or not np.ptp(means):
        return None
    first, last = int(x.argmin()), int(x.argmax())
    spans = abs(means[last] - means[first]) >= _NEARLY * np.ptp(means)
    in_order = abs(np.corrcoef(x.argsort().argsort(), means)[0, 1]) >= _NEARLY
    return (first, last) if spans and in_order else None
