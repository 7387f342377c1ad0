"""From the years assigned to a series to the rings at fault, and how sure each fault is."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import expit

from kronsep_core.wood.dating.alignment import FOLLOWS, Alignment
from kronsep_core.wood.dating.patterns import FLOOR, Floats, GrowthPattern, Indices, likelihood
from kronsep_core.wood.dating.statistics import correlations, critical_r, t_value
from kronsep_core.wood.dating.undated_series import known
from kronsep_core.wood.dating.year_assignment import hidden_weights

# A confident fault lies within NEAR rings of the one named with the probability SURE, and within
# _CLOSE rings with the probability _LIKELY.
SURE, NEAR = 0.9, 5
_LIKELY, _CLOSE = 0.6, 2
_BEYOND_DOUBT = 12.0  # the log likelihood ratio of a series that surely follows the master
_HIGH_T = 8.0  # or its t once corrected, for a long series with many faults
_STRETCH = 20  # rings: the least that a correlation is taken over

Kind = Literal["missed", "absent", "false"]


@dataclass(frozen=True)
class Fault:
    """A ring at fault, counted from the bark.

    Attributes
    ----------
    kind : {"missed", "absent", "false"}
        The ring holds two years; or a year beside it formed no ring; or the limit on its pith
        side is false.
    share : float
        Where the fault lies: the part of the ring that is on its bark side.
    peak : int or None
        Which of the series' faint peaks ends the missed ring.
    year : int
        That of the ring which is missed or absent, or which the false limit cuts in two.
    probability : float
        That there is such a fault within `NEAR` rings, and on this series, not on the others.
    may_be_theirs : bool
        Whether the opposite fault in the other series might explain it as well.
    r_before, r_after : float
        The correlation with the master, without and with this correction, over the years of `span`:
        from the fault inwards to the next.
    """

    kind: Kind
    ring: int
    share: float
    peak: int | None
    year: int
    probability: float
    may_be_theirs: bool
    r_before: float
    r_after: float
    span: tuple[int, int]
    confident: bool


def find_faults(
    alignment: Alignment, row: int, prediction: tuple[Floats, Floats], shifts: Floats
) -> list[Fault]:
    """The faults of the member in this row, from the bark inwards.

    `shifts` are the log odds, by year, that the master lacks a year and that it has one over.
    """
    assignment, own = alignment.assignments[row], alignment.members[row].pattern
    mean, variance = (values[row, 0] for values in prediction)
    master, columns = known(mean), alignment.columns(row)

    def correlation(steps: Indices, rings: slice) -> tuple[float, int]:
        indices, years = alignment.indices(row, steps)[0], alignment.columns(row, steps)
        r, n = correlations(indices[rings], master[years][rings])
        return float(r), int(n)

    t = float(t_value(*np.array(correlation(assignment.steps, slice(None)))))
    stand_evidence = float(np.median([other.evidence for other in alignment.assignments]))
    rings, faults = np.flatnonzero(assignment.steps).tolist(), []
    for ring, next_fault in zip(rings, [*rings[1:], own.size], strict=False):
        step, column = int(assignment.steps[ring]), int(columns[ring])
        side = int(step > 0)
        near, close = (
            min(assignment.chances[side, max(ring - reach, 0) : ring + reach + 1].sum(), 1)
            for reach in (NEAR, _CLOSE)
        )
        is_own = float(expit(-shifts[side, column]))  # that the fault is not the master's
        stop = min(max(next_fault, ring + _STRETCH), own.size)
        stretch = slice(max(min(ring, stop - _STRETCH), 0), stop)
        uncorrected = np.where(np.arange(own.size) == ring, 0, assignment.steps)
        r_before, r_after = (
            correlation(steps, stretch)[0] for steps in (uncorrected, assignment.steps)
        )
        oldest, newest = (int(alignment.latest - c) for c in columns[stretch][[-1, 0]])
        moved = correlation(assignment.steps, slice(ring + 1, next_fault))
        confident = bool(
            near * is_own >= SURE
            and close >= _LIKELY
            and r_after > r_before
            and _is_well_supported(assignment.evidence, stand_evidence, t, len(rings), *moved)
        )
        figures = (float(near * is_own), is_own < SURE, r_before, r_after, (oldest, newest))
        years = [values.take(column + np.arange(3), mode="clip") for values in (mean, variance)]
        for kind, share, peak, further in _causes(own, ring, step, *years):
            year = alignment.latest - column - further
            faults.append(Fault(kind, ring, share, peak, year, *figures, confident))
    return faults


def _is_well_supported(
    evidence: float, stand_evidence: float, t: float, n_faults: int, r: float, n_years: int
) -> bool:
    """Whether a series matches the master too well for its corrections to be chance.

    The probabilities take the master as true, but the master was itself fitted to the series. Short
    or weakly matched series can be bent to agree with each other. So the match must be beyond
    doubt, by the series' `evidence`, the median of the stand's, or the series' `t`. Or else the
    evidence must pay for each correction, and the `n_years` that this one moves must then correlate
    (`r`) at the 1% level.
    """
    if max(evidence, stand_evidence) >= _BEYOND_DOUBT or t >= _HIGH_T:
        return evidence >= FOLLOWS
    return evidence >= FOLLOWS * (n_faults + 1) and bool(r > critical_r(np.array(n_years)))


def _causes(
    own: GrowthPattern, ring: int, step: int, mean: Floats, variance: Floats
) -> list[tuple[Kind, float, int | None, int]]:
    """The likeliest reading of a step: kind, share, peak, and years before the ring's own."""
    if step < 0:
        return [("false", 1.0, None, 0)]
    readings: list[tuple[Floats, list[tuple[Kind, float, int | None, int]]]] = []
    for split in own.splits:
        if split.ring == ring and len(split.peaks) == step:
            fit = likelihood(np.array(split.z), mean[: step + 1], variance[: step + 1]).prod()
            peaks = enumerate(split.peaks, 1)
            readings.append(
                (split.weight * fit, [("missed", own.peaks[k].share, k, i) for i, k in peaks])
            )
    if step == 1 or not readings:
        centre, scatter = own.centre[ring], own.scatter[ring]
        summed, earlier, later = hidden_weights(
            own.z[0, ring], centre, scatter, [*mean[:2]], [*variance[:2]]
        )
        widths = np.maximum(np.exp(centre + scatter * mean[:2]) - FLOOR, 0.1)
        if own.widths[ring] > 0:
            # With no peak to go by, the ring is split in the proportions of the master's years.
            readings.append(
                (own.miss[ring] * summed, [("missed", float(widths[0] / widths.sum()), None, 1)])
            )
        readings.append((own.miss[ring] * earlier, [("absent", 1.0, None, 1)]))
        if ring > 0:  # The outermost ring has the last year.
            readings.append((own.miss[ring] * later, [("absent", 0.0, None, 0)]))
    return max(readings, key=lambda reading: float(reading[0]))[1]
