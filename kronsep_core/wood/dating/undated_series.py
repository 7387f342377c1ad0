"""Find the last year of a series by sliding it along the master."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtri

from kronsep_core.wood.dating.alignment import assign_years
from kronsep_core.wood.dating.patterns import Floats, GrowthPattern, Indices
from kronsep_core.wood.dating.statistics import Match, match
from kronsep_core.wood.dating.year_assignment import lost_years

LEAST_SHARED = 30  # years
_BY_CHANCE = 0.002  # the chance that an unrelated series gets a date, at any of the places tried
_LEAD = 1.0  # standard errors, over the best place that no miscount would explain
_MISCOUNT = 3  # years: a place so near to the best may be the same match, with a miscount
_HEAD_START = 3.0  # the log odds for the best place as counted, against its neighbours
_SURE = 0.9  # the probability of a confident last year, among its neighbours
_SHOWN = 5  # candidates

Outcome = Literal["dated", "short", "weak", "ambiguous"]


class Candidate(NamedTuple):
    last_year: int
    match: Match


@dataclass(frozen=True)
class Placement:
    """Where a series fits: `candidates` holds the best place, then the runners-up.

    It is `confident` unless a miscount near the bark would make a neighbouring year as good.
    If it is `miscounted`, the figures of the best place are those with the miscounts mended.
    """

    outcome: Outcome
    candidates: tuple[Candidate, ...] = ()
    confident: bool = False
    miscounted: bool = False

    @property
    def last_year(self) -> int | None:
        return self.candidates[0].last_year if self.outcome == "dated" else None


def known(mean: Floats) -> Floats:
    """A prediction, with NaN in the years that no other series has."""
    return np.where(np.abs(mean) > 1e-6, mean, np.nan)


def _normal_scores(values: Floats) -> Floats:
    """Normal scores, so that a few extreme years cannot make a match. Unknown values are 0."""
    at, scores = np.flatnonzero(~np.isnan(values)), np.zeros(values.size)
    scores[at[np.argsort(values[at], kind="stable")]] = ndtri((np.arange(at.size) + 0.5) / at.size)
    return scores


def _scores(own: Floats, master: Floats) -> tuple[Floats, Floats]:
    """For each place of a series along the master: Fisher's z in standard errors, and the overlap.

    At the first place the outermost ring lies in column 1 - len(own).
    """
    (x, has_x), (y, has_y) = ((_normal_scores(v), 1.0 * ~np.isnan(v)) for v in (own, master))

    def total(a: Floats, b: Floats) -> Floats:
        return np.correlate(b, a, "full")

    n = total(has_x, has_y)
    r = total(x, y) / np.sqrt(np.maximum(total(x * x, has_y) * total(has_x, y * y), 1e-12))
    # Series that both alternate, or both persist, agree more often by chance. Bartlett's (1935)
    # formula gives the factor by which that inflates the variance of r.
    lagged = sum((x[k:] @ x[:-k]) * (y[k:] @ y[:-k]) for k in (1, 2, 3))
    inflation = max(1 + 2 * lagged / float((x @ x) * (y @ y) + 1e-12), 1)
    return np.arctanh(np.clip(r, -0.995, 0.995)) * np.sqrt(np.maximum(n - 3, 0) / inflation), n


def place(own: GrowthPattern, mean: Floats, variance: Floats, latest: int) -> Placement:
    """Find the last year at which a series matches the master, and judge that match.

    `mean` and `variance` are the master's, as (traits, years), with the year `latest` in column 0.
    """
    master = known(mean)
    slides = [_scores(z, m) for z, m in zip(own.z, master, strict=False)]
    strengths = np.sqrt((mean[: len(slides)] ** 2).mean(axis=1))
    tried = np.flatnonzero(slides[0][1] >= LEAST_SHARED)
    if tried.size == 0:
        return Placement("short")
    # Width and density are combined by Stouffer's method, weighted by the master's strength.
    scores = (strengths @ [z for z, _ in slides] / np.linalg.norm(strengths))[tried]
    order = np.argsort(-scores, kind="stable")
    first, scores = (tried + 1 - own.size)[order], scores[order]
    rival = scores[np.abs(first - first[0]) > _MISCOUNT].max(initial=0)

    def candidate(column: int, lost: Indices | int = 0) -> Candidate:
        years = master[0].take(column + np.arange(own.size) + lost, mode="clip")
        return Candidate(int(latest - column), match(own.z[0], years))

    shown = [candidate(column) for column in first[:_SHOWN]]
    # Bonferroni's bound, over at least 100 places so that a short master is no easier to match.
    if scores[0] < -ndtri(_BY_CHANCE / max(tried.size, 100)):
        return Placement("weak", tuple(shown))
    if scores[0] < rival + _LEAD:
        return Placement("ambiguous", tuple(shown))
    # The longer part of a miscounted series matches best, but the outer part has the last year.
    near = first[0] + np.arange(-_MISCOUNT, _MISCOUNT + 1)
    mean, variance = (np.broadcast_to(v, (near.size, *v.shape)) for v in (mean, variance))
    assignments = assign_years([own] * near.size, near, (mean, variance))
    evidence = np.array([assignment.evidence for assignment in assignments])
    k = int(np.argmax(evidence + _HEAD_START * (near == first[0])))
    confident = bool(np.exp(evidence[k] - np.logaddexp.reduce(evidence)) >= _SURE)
    best = candidate(near[k], lost_years(assignments[k].steps))
    others = [other for other in shown if other.last_year != best.last_year]
    return Placement(
        "dated", (best, *others[: _SHOWN - 1]), confident, bool(assignments[k].steps.any())
    )
