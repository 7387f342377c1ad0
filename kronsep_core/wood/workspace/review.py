"""What to check by eye: doubtful rings, faults of dating, and a rule that does not fit.

All of it is judged on limits at the steepest fall, so it does not change with the fraction.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kronsep_core.wood.detect.doubts import doubtful_rings
from kronsep_core.wood.detect.rings import Rings
from kronsep_core.wood.workspace.checks import cautions
from kronsep_core.wood.workspace.radius_dating import date_radii
from kronsep_core.wood.workspace.radius_rings import Series
from kronsep_core.wood.workspace.samples import Progress, Samples


@dataclass(frozen=True)
class Flag:
    """A place to check on a radius, in mm from its pith. None where no one place is likely.

    `kind` is that of the doubt or the caution behind it.
    """

    radius: str
    position_mm: float | None
    reason: str
    kind: str = ""

    @property
    def key(self) -> str:
        """What tells it from other flags, whatever happens to the years."""
        place = self.reason if self.position_mm is None else f"{self.position_mm:.1f} mm"
        return f"{self.radius}: {place}"


def flags(
    work: Samples, series: list[Series], progress: Progress = lambda done: None
) -> list[Flag]:
    """What cross-dating finds at fault, then each radius's cautions and doubtful rings.

    Places that the user has accepted or corrected are not flagged again.
    """
    within: list[Flag] = []
    for done, s in enumerate(series):
        progress(done / len(series) / 2)
        within += [] if s.measured else _doubts(work, s)
    dating = date_radii(work, series, lambda done: progress((1 + done) / 2))
    between = [Flag(*problem, "dating") for problem in dating.problems]
    # A doubt in a ring that has a proposal is the same place.
    rings = {s.name: s.rings for s in series}
    proposed = {(x.radius, rings[x.radius].year_at(x.at_mm)) for x in dating.fixes}
    radii = {radius for radius, _ in proposed}
    within = [
        flag
        for flag in within
        if flag.radius not in radii
        or flag.kind not in ("missed", "weak", "width")
        or (flag.radius, rings[flag.radius].year_at(flag.position_mm or 0.0)) not in proposed
    ]
    checked = set(work.checked)
    return [flag for flag in between + within if not (checked and flag.key in checked)]


def _doubts(work: Samples, series: Series) -> list[Flag]:
    def compute() -> list[Flag]:
        s = work.series(series.scan, series.ray, "steepest")
        limits = s.rings.edges[1:-1] - s.found.first
        start = float(s.rings.to_mm(s.found.first))
        doubts = doubtful_rings(
            s.found.wood, s.rings.step_mm, limits, smoothing_mm=work.smoothing_mm
        )
        places = [c.at - s.radius.offset - s.found.first for c in s.corrections if c.has_place]
        seen = set(np.searchsorted(limits, places).tolist())
        # The fall at the very end of the wood closes the last ring, and hides none.
        end = s.rings.measure("end_mm")[-1] - s.rings.measure("width_mm")[-1] / 4 - start
        warned = [
            Flag(s.name, c.position_mm, c.reason, c.kind)
            for c in cautions(s.scan, s.rings)
            if c.position_mm is None
            or np.searchsorted(limits, (c.position_mm - start) / s.rings.step_mm) not in seen
        ]
        return warned + [
            Flag(s.name, start + d.position_mm, d.reason, d.kind)
            for d in doubts
            if d.ring not in seen and not (d.kind == "missed" and d.position_mm > end)
        ]

    return work.remember(
        ("doubts", series.scan.name, series.ray.angle),
        (series.scan, series.name, series.found, series.corrections),
        compute,
    )


def fractions(rings: Rings) -> NDArray[np.float64]:
    """Where each limit lies, as a fraction of the way from its peak to the next."""
    return (rings.edges[1:-1] - rings.peaks[:-1]) / np.diff(rings.peaks)


def steepest_fractions(work: Samples, series: list[Series]) -> NDArray[np.float64]:
    """Where the density falls fastest after each peak of these radii, as such a fraction."""
    sharp = [fractions(work.series(s.scan, s.ray, "steepest").rings) for s in series]
    return np.concatenate([np.empty(0), *sharp])
