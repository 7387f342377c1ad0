"""Weigh every way of giving years to the rings of a series, by dynamic programming.

A ring's offset is the years that the count has lost between the bark and it. A ring keeps the
offset, or joins the next as one year (-1), or holds two or three years (+1, +2). Many series are
worked on at once: the large arrays are (rings, offsets, series).
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kronsep_core.wood.dating.patterns import (
    CLIP,
    FLOOR,
    Floats,
    GrowthPattern,
    Indices,
    likelihood,
)

BEYOND = 2  # the years past its own that a ring may hold
_ABSENT, _ABSENT_ANY_YEAR = 3.0, 0.1  # beside a hidden limit: in a very narrow year, and in any
_ODD = 0.003  # the likelihood of a ring that is odd for reasons of its own
_STEP_COST = 0.5  # rings in their right year that one unit of a step's log probability is worth


@dataclass(frozen=True, eq=False)
class Path:
    """The best reading of one series.

    Attributes
    ----------
    steps : ndarray of int
        The years that each ring adds to the count.
    chances : ndarray (2, rings)
        The probability that a ring adds a year too many, and that it adds too few.
    evidence : float
        The log likelihood of the series given the master, less that of the series alone.
    spread : (ndarray, ndarray) or None
        Where the years are in doubt: the indices and their weights, as (traits, years from the
        last), with each ring spread over the years that it may have.
    """

    steps: Indices
    chances: Floats
    evidence: float
    spread: tuple[Floats, Floats] | None = None

    @classmethod
    def counted(cls, n_rings: int, evidence: float = 0.0) -> "Path":
        return cls(np.zeros(n_rings, np.intp), np.zeros((2, n_rings)), evidence)


def lost_years(steps: Indices) -> Indices:
    """The offset of each ring. One that holds several years has the latest of them."""
    return np.cumsum(steps) - steps


def hidden_weights(
    z: Floats, centre: Floats, scatter: Floats, mean: Sequence[Floats], variance: Sequence[Floats]
) -> tuple[Floats, Floats, Floats]:
    """How well a ring fits two years: as their sum, or with the earlier or the later absent."""
    later, earlier = (np.exp(centre + scatter * m) for m in mean)
    both = np.maximum(later + earlier - FLOOR, FLOOR)
    spread = (later**2 * variance[0] + earlier**2 * variance[1]) / both**2
    nothing = np.maximum((np.log(FLOOR) - centre) / scatter, -CLIP)
    absent = [
        _ABSENT * likelihood(nothing, m, v) + _ABSENT_ANY_YEAR / 2
        for m, v in zip(mean, variance, strict=True)
    ]
    return (
        likelihood(z, (np.log(both) - centre) / scatter, spread),
        likelihood(z, mean[0], variance[0]) * absent[1],
        likelihood(z, mean[1], variance[1]) * absent[0],
    )


def best_paths(
    patterns: Sequence[GrowthPattern], mean: Floats, variance: Floats, low: int
) -> list[Path]:
    """`mean` and `variance` are (traits, years, series), for the years of offset `low` onwards."""
    weights, alone = _weights(
        patterns, *(np.ascontiguousarray(v, np.float32) for v in (mean, variance))
    )
    before, scales = _forward(weights, -low)
    total = np.log(scales).sum(axis=0)
    counted = np.log(weights[1][:, -low], dtype=float).sum(axis=0)
    evidence = total - alone
    paths = [Path.counted(p.size, e) for p, e in zip(patterns, evidence, strict=True)]
    doubted = np.flatnonzero(total - counted > np.array([p.trust for p in patterns]))
    if doubted.size == 0:
        return paths
    shares = _posterior(
        [w[:, :, doubted] for w in weights], before[..., doubted], scales[:, doubted]
    )
    steps = _decode(shares, -low)
    z, weight = (v[:, -low:] for v in _spread([patterns[j] for j in doubted.tolist()], shares))
    chances = np.array([shares[0].sum(axis=1), (shares[2] + shares[3]).sum(axis=1)])
    for k, j in enumerate(doubted.tolist()):
        own = slice(patterns[j].size)
        spread = z[..., k], weight[..., k]
        paths[j] = Path(steps[own, k], chances[:, own, k], evidence[j], spread)
    return paths


def _weights(
    patterns: Sequence[GrowthPattern], mean: Floats, variance: Floats
) -> tuple[list[Floats], Floats]:
    """The weight of each of the four steps from every state, and each series' likelihood alone."""
    n_rings = max(p.size for p in patterns)
    n_offsets = mean.shape[1] - BEYOND - n_rings + 1

    def stacked(rows: Sequence[Floats], fill: float = np.nan) -> Floats:
        return _stacked(rows, n_rings, fill)

    def years(values: Floats, further: int = 0) -> Floats:
        windows = sliding_window_view(values, n_offsets, axis=0)
        return windows[further : further + n_rings].transpose(0, 2, 1)

    z = stacked([p.z[0] for p in patterns])
    known, z = ~np.isnan(z), np.nan_to_num(z)
    means, variances = ([years(v[0], k) for k in range(3)] for v in (mean, variance))
    plain = likelihood(z, means[0], variances[0])
    plain += _ODD
    np.copyto(plain, 1, where=~known)
    join = likelihood(np.nan_to_num(stacked([p.joined for p in patterns])), means[0], variances[0])
    join *= stacked([p.join_weight for p in patterns], 0)
    centre = stacked([p.centre for p in patterns], 0)
    scatter = stacked([p.scatter for p in patterns], 1)
    two = sum(hidden_weights(z, centre, scatter, means[:2], variances[:2]))
    two *= known * stacked([p.miss for p in patterns], 0)
    weights = [join, plain, two, np.zeros_like(two)]
    for size in (2, 3):
        splits = [(j, s) for j, p in enumerate(patterns) for s in p.splits if len(s.z) == size]
        if splits:
            series, rings = np.array([(j, s.ring) for j, s in splits]).T
            parts = np.array([s.z for _, s in splits])
            weight = np.array([[s.weight] for _, s in splits])
            for k in range(size):
                at = (rings, slice(None), series)
                weight = weight * likelihood(parts[:, [k]], means[k][at], variances[k][at])
            offsets = np.arange(n_offsets)
            np.add.at(weights[size], (rings[:, None], offsets, series[:, None]), weight)
    for trait in range(1, len(mean)):
        own = stacked(_trait(patterns, trait))
        ratio = likelihood(own, years(mean[trait]), years(variance[trait])) / likelihood(own)
        np.copyto(ratio, 1, where=np.isnan(own))
        for weight in weights:
            weight *= ratio
    alone = np.log(likelihood(z) + _ODD, where=known, out=np.zeros(z.shape)).sum(axis=(0, 1))
    return weights, alone + [np.logaddexp.reduce(p.odds, axis=0).sum() for p in patterns]


def _forward(weights: list[Floats], start: int) -> tuple[Floats, Floats]:
    """The weight of reaching each state, and the factor taken out of it at each ring."""
    join, plain, two, three = weights
    before = np.zeros((len(plain) + 1, *plain.shape[1:]), dtype=np.float32)
    scales = np.empty(plain.shape[::2], dtype=np.float32)
    before[0, start] = 1
    joining, any_three = np.zeros_like(before[0, 1:]), three.max(axis=(1, 2)) > 0
    for i, (now, after) in enumerate(itertools.pairwise(before)):
        np.multiply(now, plain[i], out=after)
        after[1:] += now[:-1] * two[i, :-1]
        if any_three[i]:
            after[2:] += now[:-2] * three[i, :-2]
        after[:-1] += joining
        scales[i] = scale = after.sum(axis=0)
        after /= scale
        after += 1e-25  # Smaller numbers are slow to work with.
        joining = now[1:] * join[i, 1:] / scale
    return before[:-1], scales


def _posterior(weights: list[Floats], before: Floats, scales: Floats) -> list[Floats]:
    """The probability of each step from each state."""
    join, plain, two, three = (weight / scales[:, None] for weight in weights)
    join[:-1] /= scales[1:, None]
    rest = np.ones((len(plain) + 2, *plain.shape[1:]))
    for i in reversed(range(len(plain))):
        np.multiply(plain[i], rest[i + 1], out=rest[i])
        rest[i, :-1] += two[i, :-1] * rest[i + 1, 1:]
        rest[i, :-2] += three[i, :-2] * rest[i + 1, 2:]
        rest[i, 1:] += join[i, 1:] * rest[i + 2, :-1]
    rest = np.pad(np.minimum(rest, 1e30), ((0, 0), (1, 2), (0, 0))).astype(np.float32)
    onward = (rest[2:, :-3], rest[1:-1, 1:-2], rest[1:-1, 2:-1], rest[1:-1, 3:])
    return [before * w * r for w, r in zip((join, plain, two, three), onward, strict=True)]


def _decode(shares: list[Floats], start: int) -> Indices:
    """The steps that put the most rings in their right year, at the likeliest places."""
    right = shares[0] + shares[1] + shares[2] + shares[3]
    right[1:, :-1] += shares[0][:-1, 1:]
    n_rings, n_offsets, n = right.shape
    costs = [_STEP_COST * np.log(np.maximum(shares[k], 1e-30)) for k in (0, 2, 3)]
    best = np.full((n_rings + 2, n_offsets + 3, n), -np.inf, dtype=np.float32)
    best[n_rings:, 1:-2] = 0
    costs[0][:-1, 1:] += right[1:, :-1]
    for i in reversed(range(n_rings)):
        most = np.maximum(best[i + 1, 1:-2], best[i + 2, :-3] + costs[0][i])
        np.maximum(most, best[i + 1, 2:-1] + costs[1][i], out=most)
        np.maximum(most, best[i + 1, 3:] + costs[2][i], out=most)
        np.add(most, right[i], out=best[i, 1:-2])
    stay = best[1:-1, 1:-2]
    others = (best[2:, :-3] + costs[0], best[1:-1, 2:-1] + costs[1], best[1:-1, 3:] + costs[2])
    leaves = np.maximum.reduce(others) > stay
    steps = np.zeros((n_rings, n), dtype=np.intp)
    for j in range(n):
        i, offset = 0, start
        while (ahead := np.flatnonzero(leaves[i:, offset, j])).size:
            i += ahead[0]
            steps[i, j] = step = (-1, 1, 2)[np.argmax([way[i, offset, j] for way in others])]
            i, offset = i + 1 + (step < 0), offset + step
    return steps


def _spread(patterns: Sequence[GrowthPattern], shares: list[Floats]) -> tuple[Floats, Floats]:
    """Indices and weights as (traits, years, series). A ring that may lie in several years says
    less of each: its weight is the sum of the squared probabilities."""
    n_rings, n_offsets, n = shares[0].shape
    n_traits = max(len(p.z) for p in patterns)
    total, weight = np.zeros((2, n_traits, n_rings + n_offsets, n), dtype=np.float32)

    def add(trait: int, rows: Sequence[Floats], share: Floats, further: int = 0) -> None:
        z = np.clip(_stacked(rows, n_rings), -CLIP, CLIP)
        share = share * ~np.isnan(z)
        parts, squares = share * np.nan_to_num(z), share * share
        for offset in range(n_offsets):
            years = slice(offset + further, offset + further + n_rings)
            total[trait, years] += parts[:, offset]
            weight[trait, years] += squares[:, offset]

    add(0, [p.z[0] for p in patterns], shares[1])
    add(0, [p.joined for p in patterns], shares[0])
    if any(p.splits for p in patterns):
        for further in (0, 1):
            add(0, [p.halves[further] for p in patterns], shares[2], further)
    for trait in range(1, n_traits):
        add(trait, _trait(patterns, trait), shares[0] + shares[1] + shares[2])
    return total / (weight + 1e-6), np.minimum(weight, 1)


def _trait(patterns: Sequence[GrowthPattern], trait: int) -> list[Floats]:
    return [p.z[trait] if trait < len(p.z) else np.empty(0) for p in patterns]


def _stacked(rows: Sequence[Floats], n_rings: int, fill: float = np.nan) -> Floats:
    table = np.full((n_rings, 1, len(rows)), fill, dtype=np.float32)
    for j, row in enumerate(rows):
        table[: row.size, 0, j] = row
    return table
