"""Factors whose levels go round: compass directions, months, seasons and hours."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from kronsep_core.data.measures import RepeatedMeasures

_POINTS = "n nne ne ene e ese se sse s ssw sw wsw w wnw nw nnw"
MONTHS = ["january", "february", "march", "april", "may", "june", "july", "august"]
MONTHS += ["september", "october", "november", "december"]
_WORDS: list[tuple[dict[str, float], float]] = [
    ({point: 22.5 * i for i, point in enumerate(_POINTS.split())}, 360),
    ({name[:n]: i for i, name in enumerate(MONTHS, 1) for n in (3, 4, 9)}, 12),
    ({"spring": 1, "summer": 2, "autumn": 3, "fall": 3, "winter": 4}, 4),
]
_PERIODS = {
    "angle|azimuth|aspect|bearing|direction|compass": 360,
    "month": 12,
    "quarter|season": 4,
    "hour": 24,
    "week": 52,
    "doy|julian|day.of.year": 365,
}


class Cycle(NamedTuple):
    """Where each level lies on a circle of length `period`."""

    period: float
    positions: list[float]

    @property
    def most_harmonics(self) -> int:
        return (len(self.positions) - 1) // 2


def cycle_of(data: RepeatedMeasures, factor: str) -> Cycle | None:
    """The circle that a repeated factor's labels or name suggest, if it has room for a wave."""
    levels, x = data.within[factor], data.positions(factor)
    # "North-east" and "NE" both become "ne". No month or season holds one of these endings.
    words = [re.sub(r"orth|outh|ast|est|[ _-]", "", level.lower()) for level in levels]
    found = [
        Cycle(period, [places[word] for word in words])
        for places, period in _WORDS
        if all(word in places for word in words)
    ]
    if x is not None and all(re.fullmatch(r"[\d.]+", level) for level in levels):
        found += [
            Cycle(period, x.tolist())
            for name, period in _PERIODS.items()
            if re.search(name, factor, re.I) and period / 10 < x.max() <= period + 1
        ]
    distinct = (c for c in found if len({p % c.period for p in c.positions}) == len(levels) > 2)
    return next(distinct, None)
