"""The size of an effect, as the one difference that shows it best."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kronsep_core.stats.anova.contrasts import Contrasts
from kronsep_core.stats.numeric.tensors import Array

_NEARLY = 0.8  # the share of the largest difference that a more natural one must reach
# Of a factor with more than a few levels, one with this many times the usual error is passed over.
_ERRATIC, _FEW_LEVELS = 2, 6

Pairs = Mapping[str, tuple[str, str]]


class Size(NamedTuple):
    """A difference of means, or of slopes on a `covariate`, with its 95% interval.

    Attributes
    ----------
    pairs : dict
        Two levels of each factor. The `estimate` is the second less the first, so for an
        interaction it is a difference of differences.
    covariate : str or None
    estimate, lower, upper : float
        The limits are NaN where the units do not differ in it.
    parts : tuple
        The two means or differences that are compared last: those at the last pair's levels.
    steady : bool
        Whether the means rise or fall from one end of a numeric factor to the other.
    picked_from : int
        The number of such differences. The interval is Bonferroni's over all of them.
    """

    pairs: dict[str, tuple[str, str]]
    covariate: str | None
    estimate: float
    lower: float
    upper: float
    parts: tuple[float, float]
    steady: bool = False
    picked_from: int = 1


def size_of(
    contrasts: Contrasts, effect: Sequence[str], scales: Mapping[str, Array | None], prefer: Pairs
) -> Size:
    """The largest difference in `effect`; or that between `prefer`red levels if it comes close.

    `scales` hold the levels of the numeric factors. A main effect's estimate is positive unless it
    is steady. For an interaction, the first factor is a preferred one or has the most levels, and
    the second of the `parts` is the larger.
    """
    all_levels = contrasts.strata.levels
    covariate = next((name for name in effect if name not in all_levels), None)
    factors = sorted(
        (name for name in effect if name != covariate),
        key=lambda name: (name not in prefer, -len(all_levels[name])),
    )
    levels = [all_levels[name] for name in factors]
    # What is picked must not depend on the bootstrap's draws.
    means, errors, _ = replace(contrasts, calibration=None).grid(factors, {}, covariate)
    if len(factors) > 1:
        kept = _well_measured(errors)
        levels = [tuple(own[i] for i in at) for own, at in zip(levels, kept, strict=True)]
        means = means[np.ix_(*kept)]
    places = _largest(means)
    places[:-1] = [(min(pair), max(pair)) for pair in places[:-1]]
    ends = _steady_ends(scales.get(factors[0]), means) if len(factors) == 1 else None
    if ends:
        places = [ends]
    elif len(factors) > 1 and factors[0] in prefer and set(prefer[factors[0]]) <= set(levels[0]):
        first, second = map(levels[0].index, prefer[factors[0]])
        natural = [(first, second), *_largest(means[second] - means[first])]
        if abs(np.diff(_parts(means, natural))) >= _NEARLY * abs(np.diff(_parts(means, places))):
            places = natural
    parts = _parts(means, places) if factors else (0.0, float(means))
    if len(factors) > 1 and abs(parts[0]) > abs(parts[1]):
        places[-1], parts = places[-1][::-1], parts[::-1]

    pairs, weights = {}, {}
    for name, own, (i, j) in zip(factors, levels, places, strict=True):
        pairs[name] = own[i], own[j]
        labels = np.array([all_levels[name]], object)
        weights[name] = (labels == own[j]).astype(float) - (labels == own[i])
    # The data chose even the natural differences, so every pair of levels counts as a candidate.
    picked_from = math.prod(math.comb(len(all_levels[name]), 2) for name in factors)
    found = contrasts.one(weights, covariate, picked_from)
    lower, upper = (found["lower"], found["upper"]) if found["se"] > 0 else (math.nan, math.nan)
    return Size(pairs, covariate, found["estimate"], lower, upper, parts, bool(ends), picked_from)


def comparison_label(size: Size) -> str:
    """What a size is of: "2017 − 2015", "(15 − 0.5) × (south − north)" or "per unit of age"."""
    steps = [f"{second} − {first}" for first, second in size.pairs.values()]
    parts = [f"per unit of {size.covariate}"] if size.covariate else []
    if steps:
        parts.append(steps[0] if len(steps) == 1 else " × ".join(f"({step})" for step in steps))
    return ", ".join(parts)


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
    # Try every pair on the shorter axes. On the longest, the best pair is the lowest and highest.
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
    """The differences over all pairs of `places` but the last, at each place of the last."""
    for first, second in places[:-1]:
        means = means[second] - means[first]
    return float(means[places[-1][0]]), float(means[places[-1][1]])


def _steady_ends(x: Array | None, means: Array) -> tuple[int, int] | None:
    """The ends of the scale `x`, if the `means` mostly rise or fall along it."""
    if x is None or len(x) < 3 or not np.ptp(means):
        return None
    first, last = int(x.argmin()), int(x.argmax())
    spans = abs(means[last] - means[first]) >= _NEARLY * np.ptp(means)
    in_order = abs(np.corrcoef(x.argsort().argsort(), means)[0, 1]) >= _NEARLY
    return (first, last) if spans and in_order else None
