"""Place series that are all undated against each other: a floating chronology."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from kronsep_core.wood.dating.alignment import Member
from kronsep_core.wood.dating.stand import CountedSeries, Stand
from kronsep_core.wood.dating.undated_series import Placement

_SEEDS = 8  # the most series that are tried as the first of a floating chronology


def place_undated(
    series: Sequence[CountedSeries],
    reference: Member | None = None,
    progress: Callable[[float], None] = lambda done: None,
) -> tuple[Stand, dict[int, Placement]]:
    """Date each undated series that matches the dated ones, which may then date further ones.

    Returns the stand with those years, and the match that dated each of the series.
    """
    series, placed = list(series), dict[int, Placement]()
    while True:
        stand = Stand(series, reference, progress)
        found = {
            k: placement
            for k, placement in stand.placements.items()
            if series[k].last_year is None and placement.last_year is not None
        }
        if not found:
            return stand, placed
        placed |= found
        for k, placement in found.items():
            series[k] = replace(series[k], last_year=placement.last_year)


def floating_years(series: Sequence[CountedSeries]) -> dict[int, int]:
    """The last year of each series in the largest group that match each other; empty if none do.

    A group grows from one long series, which is given an arbitrary year. In the result the oldest
    ring of the group has the year 1.
    """
    longest_first = sorted(range(len(series)), key=lambda k: -series[k].size)
    untried = [k for k in longest_first if series[k].pattern]
    best: dict[int, int] = {}
    for _ in range(_SEEDS):
        if len(untried) <= max(len(best), 1):
            break
        seed = untried[0]
        seeded = [replace(s, last_year=0) if k == seed else s for k, s in enumerate(series)]
        grown = place_undated(seeded)[0].series
        group = {k: s.last_year for k, s in enumerate(grown) if s.last_year is not None}
        untried = [k for k in untried if k not in group]
        if len(group) > max(len(best), 1):
            best = group
    before_oldest = min((last - series[k].size for k, last in best.items()), default=0)
    return {k: last - before_oldest for k, last in best.items()}
