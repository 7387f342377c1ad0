"""Weigh every way of giving years to the rings of a series, by dynamic programming.

This is a hidden Markov model (Rabiner 1989). A ring's state is its offset: the number of years that
the count has lost between the bark and that ring. A ring keeps the offset (step 0), or is one year
together with the next ring (step -1), or holds two or three years (steps 1 and 2). Lists of weights
have those steps in the order -1, 0, 1, 2. Many series are worked on at once, so the large arrays
are (rings, offsets, series).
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
# The weight of a ring that the tree did not form, against 1 for a limit that was overlooked: in
# proportion to how well a width of zero fits that year, and in any year.
_ABSENT, _ABSENT_ANY_YEAR = 3.0, 0.1
_ODD = 0.003  # the likelihood of a ring that is odd for reasons of its own
_STEP_COST = 0.5  # rings in their right year that one unit of a step's log probability is worth


@dataclass(frozen=True, eq=False)
class Assignment:
    """The years that suit the rings of one series best, as steps in the count.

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
    def counted(cls, n_rings: int, evidence: float = 0.0) -> "Assignment":
        """The series as it was counted, with no correction."""
        return cls(np.zeros(n_rings, np.intp), np.zeros((2, n_rings)), evidence)


def lost_years(steps: Indices) -> Indices:
    """The offset of each ring. One that holds several years has the latest of them."""
    return np.cumsum(steps) - steps


def hidden_weights(
    z: Floats, centre: Floats, scatter: Floats, mean: Sequence[Floats], variance: Sequence[Floats]
) -> tuple[Floats, Floats, Floats]:
    """How well a ring fits two years: as their sum, or with the earlier or the later absent."""
    # The two years' expected widths are added, and the variance of the sum's logarithm follows by
    # the delta method.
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


def best_assignments(
    patterns: Sequence[GrowthPattern], mean: Floats, variance: Floats, low: int
) -> list[Assignment]:
    """The best assignment of years for each series, given what its master predicts.

    `mean` and `variance` are (traits, years, series). Their first year is that of the outermost
    ring at `low`, the lowest offset that is tried.
    """
    weights, alone = _weights(
        patterns, *(np.ascontiguousarray(v, np.float32) for v in (mean, variance))
    )
    before, scales = _forward(weights, -low)
    # The log likelihood summed over every assignment, and that of the series as it was counted.
    total = np.log(scales).sum(axis=0)
    counted = np.log(weights[1][:, -low], dtype=float).sum(axis=0)
    evidence = total - alone
    assignments = [Assignment.counted(p.size, e) for p, e in zip(patterns, evidence, strict=True)]
    doubted = np.flatnonzero(total - counted > np.array([p.trust for p in patterns]))
    if doubted.size == 0:
        return assignments
    # Only the series that gain enough from corrections need the backward pass.
    shares = _posterior(
        [w[:, :, doubted] for w in weights], before[..., doubted], scales[:, doubted]
    )
    steps = _decode(shares, -low)
    z, weight = (v[:, -low:] for v in _spread([patterns[j] for j in doubted.tolist()], shares))
    chances = np.array([shares[0].sum(axis=1), (shares[2] + shares[3]).sum(axis=1)])
    for k, j in enumerate(doubted.tolist()):
        own = slice(patterns[j].size)
        spread = z[..., k], weight[..., k]
        assignments[j] = Assignment(steps[own, k], chances[:, own, k], evidence[j], spread)
    return assignments


def _weights(
    patterns: Sequence[GrowthPattern], mean: Floats, variance: Floats
) -> tuple[list[Floats], Floats]:
    """The weight of each of the four steps from every state, and each series' likelihood alone."""
    n_rings = max(p.size for p in patterns)
    n_offsets = mean.shape[1] - BEYOND - n_rings + 1

    def stacked(rows: Sequence[Floats], fill: float = np.nan) -> Floats:
        return _stacked(rows, n_rings, fill)

    def years(values: Floats, further: int = 0) -> Floats:
        """For each ring and offset, the value of its year, or of one `further` back."""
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
    for size in (2, 3):  # A ring that is split at its faint peaks into so many years.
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
    for trait in range(1, len(mean)):  # Densities multiply every step by their likelihood ratio.
        own = stacked(_trait(patterns, trait))
        ratio = likelihood(own, years(mean[trait]), years(variance[trait])) / likelihood(own)
        np.copyto(ratio, 1, where=np.isnan(own))
        for weight in weights:
            weight *= ratio
    alone = np.log(likelihood(z) + _ODD, where=known, out=np.zeros(z.shape)).sum(axis=(0, 1))
    return weights, alone + [np.logaddexp.reduce(p.odds, axis=0).sum() for p in patterns]


def _forward(weights: list[Floats], start: int) -> tuple[Floats, Floats]:
    """The forward pass: the weight of reaching each state, scaled to a sum of 1 at each ring
    against underflow, and those scale factors."""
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
        after += 1e-25  # This keeps out subnormal numbers, which are slow to work with.
        # A join takes up two rings, so it arrives one ring later than the other steps.
        joining = now[1:] * join[i, 1:] / scale
    return before[:-1], scales


def _posterior(weights: list[Floats], before: Floats, scales: Floats) -> list[Floats]:
    """The backward pass, which gives the probability of each step from each state."""
    join, plain, two, three = (weight / scales[:, None] for weight in weights)
    join[:-1] /= scales[1:, None]
    # The weight of all that may follow a state, as far as the pith.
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
    """The steps that put the most rings in their right year, at the likeliest places.

    This maximises the expected number of rightly dated rings, where Viterbi's algorithm would take
    the single likeliest assignment. A cost on improbable steps settles where each one goes.
    """
    # The probability that each ring has each offset.
    right = shares[0] + shares[1] + shares[2] + shares[3]
    right[1:, :-1] += shares[0][:-1, 1:]
    n_rings, n_offsets, n = right.shape
    costs = [_STEP_COST * np.log(np.maximum(shares[k], 1e-30)) for k in (0, 2, 3)]
    # The best score from each state to the pith. The offsets are padded, by one and by two.
    best = np.full((n_rings + 2, n_offsets + 3, n), -np.inf, dtype=np.float32)
    best[n_rings:, 1:-2] = 0
    costs[0][:-1, 1:] += right[1:, :-1]
    for i in reversed(range(n_rings)):
        most = np.maximum(best[i + 1, 1:-2], best[i + 2, :-3] + costs[0][i])
        np.maximum(most, best[i + 1, 2:-1] + costs[1][i], out=most)
        np.maximum(most, best[i + 1, 3:] + costs[2][i], out=most)
        np.add(most, right[i], out=best[i, 1:-2])
    # Follow each series from the bark, straight to the next ring at which a step beats staying.
    stay = best[1:-1, 1:-2]
    others = (best[2:, :-3] + costs[0], best[1:-1, 2:-1] + costs[1], best[1:-1, 3:] + costs[2])
    leaves = np.maximum.reduce(others) > stay
    steps = np.zeros((n_rings, n), dtype=np.intp)
    for j in range(n):
        i, offset = 0, start
        while leaves[i:, offset, j].any():
            i += int(leaves[i:, offset, j].argmax())
            step = (-1, 1, 2)[np.argmax([way[i, offset, j] for way in others])]
            steps[i, j] = step
            offset += step
            i += 2 if step < 0 else 1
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
    """Rows of unequal lengths as one array of (rings, 1, series)."""
    table = np.full((n_rings, 1, len(rows)), fill, dtype=np.float32)
    for j, row in enumerate(rows):
        table[: row.size, 0, j] = row
    return table
