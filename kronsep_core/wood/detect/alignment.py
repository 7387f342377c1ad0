"""Match the ring widths of two radii year by year, allowing for missed and false rings."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from kronsep_core.wood.detect.profile import Floats, nearby_mean

# Costs are negative logarithms of likelihoods. A step takes so many rings of each radius.
_STEPS = ((1, 1), (1, 2), (2, 1), (1, 0), (0, 1))
_JOIN = 5.0  # one ring of a radius is two of the other
_ABSENT = 6.0  # a ring has no counterpart
_SHORT, _SHORT_RING = 3.5, 0.5  # a radius stops short of the pith, and each ring that it lacks
_LEAST_SCATTER = 0.04


@dataclass(frozen=True)
class Alignment:
    """How a radius matches its reference.

    Attributes
    ----------
    edits : list of (int, int)
        A ring of the radius, and how many rings too many it has there; negative for too few.
    at_pith : int
        The same for the innermost rings, which only one of the two has.
    agree : bool
        Whether the matched rings are wide and narrow in the same years, as far as one can tell.
    """

    edits: list[tuple[int, int]]
    at_pith: int
    agree: bool


def detrended(widths: Floats) -> tuple[Floats, Floats]:
    """The logarithms of each ring's width and of its sum with the next, less the growth trend.

    A ring marked as missing has no width, and gives NaN.
    """
    formed = np.flatnonzero(widths > 0)
    logs = np.log(widths[formed])
    trend = nearby_mean(median_filter(logs, 7, mode="reflect"), 3.0)
    scale = np.exp(np.interp(np.arange(widths.size), formed, trend))
    own: Floats = np.where(widths > 0, widths, np.nan)
    return np.log(own / scale), np.log((own + np.append(own[1:], np.nan)) / scale)


def align(widths: Floats, reference: Floats) -> Alignment:
    """Align two series of widths, pith to bark, that end in the same year."""
    ours, theirs = detrended(widths), detrended(reference)
    scatter = 0.12
    for _ in range(3):
        path = _cheapest_path(ours, theirs, scatter)
        pairs = np.array([(ours[0][i], theirs[0][j]) for i, j, step in path if step == (1, 1)])
        pairs = pairs[np.isfinite(pairs.sum(axis=-1))].reshape(-1, 2)
        if len(pairs) < 8:
            break
        scatter = max(1.3 * float(np.median(np.abs(np.diff(pairs)))), _LEAST_SCATTER)
    edits: Counter[int] = Counter()
    for i, _, (a, b) in path:
        edits[min(i, widths.size - 1)] += a - b
    at_pith = path[0][0] - path[0][1]
    needless = sum(map(abs, edits.values())) + abs(at_pith) - abs(widths.size - reference.size)
    return Alignment([edit for edit in edits.items() if edit[1]], at_pith, _agree(pairs, needless))


def _agree(pairs: Floats, needless: int) -> bool:
    """Whether the correlation is more than edits that cancel out could have made by chance.

    A few rings, or rings of even width, cannot show that two radii differ.
    """
    if len(pairs) < 12 or pairs.std(axis=0).min() < 0.1:
        return True
    correlation = np.asarray(np.corrcoef(pairs.T))[0, 1]
    evidence = -len(pairs) / 2 * np.log(max(1 - correlation**2, 1e-12))
    return bool(correlation > 0.25 and evidence > 3 * needless)


def _misfit(ours: Floats, theirs: Floats, scatter: float) -> Floats:
    """Student's t on 4 degrees of freedom, for every pair of rings."""
    squares = np.nan_to_num(np.subtract.outer(ours, theirs) / scatter, nan=1.0) ** 2
    return 2.5 * np.log1p(squares / 4)


def _cheapest_path(
    ours: tuple[Floats, Floats], theirs: tuple[Floats, Floats], scatter: float
) -> list[tuple[int, int, tuple[int, int]]]:
    """Each step from the pith to the bark: the first ring that it takes of each, and how many."""
    n, m = ours[0].size, theirs[0].size
    costs = (
        _misfit(ours[0], theirs[0], scatter),
        _misfit(ours[0], theirs[1], scatter) + _JOIN,
        _misfit(ours[1], theirs[0], scatter) + _JOIN,
        np.full((n, m), _ABSENT),
    )
    rest = np.full((n + 2, m + 2), np.inf)  # the cost from rings i and j out to the bark
    rest[n, : m + 1] = _ABSENT * np.arange(m, -1, -1)
    rest[: n + 1, m] = _ABSENT * np.arange(n, -1, -1)
    choice = np.full((n + 1, m + 1), 4, dtype=np.int8)
    choice[:, m] = 3
    ramp = _ABSENT * np.arange(m + 1)
    for i in reversed(range(n)):
        options = np.array(
            [c[i] + rest[i + a, b : b + m] for c, (a, b) in zip(costs, _STEPS[:4], strict=True)]
        )
        direct = np.append(options.min(axis=0), rest[i, m]) + ramp
        best = np.minimum.accumulate(direct[::-1])[::-1]
        rest[i, : m + 1] = best - ramp
        choice[i, :m] = np.where(best[:m] < direct[:m], 4, options.argmin(axis=0))

    starts = [(i, 0) for i in range(n)] + [(0, j) for j in range(1, m)]
    i, j = min(starts, key=lambda s: rest[s] + _SHORT * any(s) + _SHORT_RING * sum(s))
    path = []
    while i < n or j < m:
        step = _STEPS[choice[i, j]]
        path.append((i, j, step))
        i, j = i + step[0], j + step[1]
    return path
