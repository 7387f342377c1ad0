"""A stand of series, cross-dated: what is wrong with each, and the figures that show it."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from kronsep_core.wood.dating import statistics
from kronsep_core.wood.dating.alignment import FOLLOWS, Alignment, Member
from kronsep_core.wood.dating.faults import Fault, find_faults
from kronsep_core.wood.dating.patterns import LEAST_RINGS, Floats, GrowthPattern, Indices, pattern
from kronsep_core.wood.dating.statistics import LAGS, LEAST_OVERLAP, Match, critical_r
from kronsep_core.wood.dating.undated_series import Candidate, Placement, known, place

Status = Literal["agrees", "miscounted", "misdated", "unconfirmed", "unchecked", "undated"]

_REFERENCE = "\0reference"
_FEW = 4  # If no more series than this have changed, only their trees are dated again.
_CLEAR_LAG = 0.0005  # the level at which one of ten lags is more than chance
_AT_BARK = 8  # rings: several faults of one kind within them may be a wrong last year


@dataclass(frozen=True, eq=False)
class CountedSeries:
    """A series as it was counted. One with too few rings, or too even ones, has no pattern."""

    name: str
    tree: str
    last_year: int | None
    size: int
    pattern: GrowthPattern | None


def is_datable(widths: Floats) -> bool:
    """Whether a series has enough rings, and enough variation, to be compared."""
    formed = widths[widths > 0]
    return formed.size >= LEAST_RINGS and bool(np.ptp(formed) > 0.01 * formed.max())


def reference_member(series: Sequence[tuple[Floats, int]]) -> Member | None:
    """One chronology from dated series, each given from the pith with its last year."""
    # A residual chronology may dip below zero, where it is taken for a ring that was not formed.
    usable = [(pattern(np.maximum(w[::-1], 0)), last) for w, last in series if is_datable(w)]
    if len(usable) < 2:
        return Member(*usable[0], _REFERENCE, fixed=True) if usable else None
    latest = max(last for _, last in usable)
    total, depth = np.zeros((2, max(latest - last + p.size for p, last in usable)))
    for own, last in usable:
        years = slice(latest - last, latest - last + own.size)
        total[years] += np.nan_to_num(own.z[0])
        depth[years] += ~np.isnan(own.z[0])
    # The mean index, shrunk where there are few series, is turned back into widths around 1.
    widths = np.where(depth > 0, 1 + 0.15 * np.clip(total / (depth + 1), -5, 5), np.nan)
    return Member(pattern(widths), latest, _REFERENCE, fixed=True)


class Stand:
    """The cross-dating of a set of series, which is done when the object is made.

    A series is identified by k, its place in `series`. Its rings run from the bark.

    Attributes
    ----------
    faults : dict
        The rings at fault, for each series that has any.
    placements : dict
        For each undated series, and each that fits better with another last year.
    matches : dict
        How each dated series agrees with its master, as it was counted.
    """

    def __init__(
        self,
        series: Sequence[CountedSeries],
        reference: Member | None = None,
        progress: Callable[[float], None] = lambda done: None,
    ) -> None:
        self.series, self.reference = list(series), reference
        possible = {k: _member(s) for k, s in enumerate(series)}
        members = {k: member for k, member in possible.items() if member}
        self._rows = {k: row for row, k in enumerate(members)}
        everyone = [*members.values(), *([reference] if reference else [])]
        self._alignment = Alignment(everyone) if everyone else None
        self.faults: dict[int, list[Fault]] = {}
        self.placements: dict[int, Placement] = {}
        self.matches: dict[int, Match] = {}
        if self._alignment:
            if len(everyone) > 1:
                self._alignment.settle(progress)
            self._shifts = self._alignment.shared_errors().doubts()
        self._judge(range(len(series)))

    def updated(self, series: Sequence[CountedSeries]) -> Stand | None:
        """The dating after a few series were corrected, with only their trees dated again.

        None if too much has changed for that, so that the whole stand must be dated anew.
        """
        if self._alignment is None or len(series) != len(self.series):
            return None
        changed = {k: _member(s) for k, s in enumerate(series) if s is not self.series[k]}
        members = {self._rows[k]: m for k, m in changed.items() if m and k in self._rows}
        if not len(members) == len(changed) <= _FEW:
            return None
        alignment = self._alignment.replaced(members)
        if alignment is None:
            return None
        new = copy.copy(self)
        for name in ("table", "segments", "chronology", "_out_of_step"):
            vars(new).pop(name, None)
        new.series, new._alignment = list(series), alignment
        new.faults, new.placements = dict(self.faults), dict(self.placements)
        new.matches = dict(self.matches)
        trees = {series[k].tree for k in changed}
        new._judge([k for k, s in enumerate(series) if s.tree in trees])
        return new

    def _judge(self, chosen: Sequence[int]) -> None:
        """Work out the faults, placements and matches of the chosen series."""
        alignment = self._alignment
        if alignment:
            self._prediction = alignment.master.predict()
            new_series = alignment.master.predict_new_series()
        for k in chosen:
            s = self.series[k]
            self.faults.pop(k, None)
            self.placements.pop(k, None)
            if alignment and s.pattern and k in self._rows:
                self._judge_dated(alignment, k, s.pattern)
            elif alignment and s.pattern:
                self.placements[k] = place(s.pattern, *new_series, alignment.latest)
            elif s.last_year is None:
                self.placements[k] = Placement("short")

    def _judge_dated(self, alignment: Alignment, k: int, own: GrowthPattern) -> None:
        """A dated series is either misdated as a whole, or miscounted at some rings, or sound."""
        row = self._rows[k]
        steps = alignment.assignments[row].steps
        self.matches[k] = self.match(k)
        is_lost = alignment.assignments[row].evidence < FOLLOWS and not self.agrees(k)
        if is_lost or abs(steps[:_AT_BARK].sum()) > 1:
            mean, variance = (values[row] for values in self._prediction)
            found = place(own, mean, variance, alignment.latest)
            moved = (found.last_year or 0) - alignment.members[row].last_year
            # One year off is as likely a miscount in the outermost rings, and is mended as one.
            if found.last_year is not None and abs(moved) > (1 if steps.any() else 0):
                self.placements[k] = found
                return
        # A fault right at the bark moves the whole series, which takes a sure match.
        if steps.any() and (alignment.assignments[row].evidence >= FOLLOWS or not steps[:3].any()):
            self.faults[k] = find_faults(alignment, row, self._prediction, self._shifts)

    def placement_as_counted(self, k: int) -> Placement:
        """The last year that a series of a floating chronology has, with its match there."""
        best = Candidate(self.series[k].last_year or 0, self.match(k, corrected=True))
        has_faults = k in self.faults
        return Placement("dated", (best,), confident=not has_faults, miscounted=has_faults)

    def match(self, k: int, *, corrected: bool = False) -> Match:
        """How a series agrees with its master, as it was counted or once `corrected`."""
        return statistics.match(*self.curves(k, corrected=corrected)[1:])

    def agrees(self, k: int, level: float = 0.01) -> bool:
        """Whether its correlation with the master, as counted, is significant at this level."""
        found = self.matches[k]
        return bool(found.r > critical_r(np.array(found.overlap), level))

    def status(self, k: int) -> Status:
        if self.series[k].last_year is None:
            return "undated"
        if k in self.placements or k in self.faults:
            return "misdated" if k in self.placements else "miscounted"
        if k not in self.matches or self.matches[k].overlap < LEAST_OVERLAP:
            return "unchecked"
        return "agrees" if self.agrees(k) and k not in self._out_of_step else "unconfirmed"

    @cached_property
    def _out_of_step(self) -> set[int]:
        """The series with a segment that fails as counted, and fits clearly at a lag."""
        table = self.segments
        clear = critical_r((table["last_year"] - table["first_year"] + 1).to_numpy(), _CLEAR_LAG)
        lagged = set(
            table["series"][(table["r"] < table["critical_r"]) & (table["r_best"] > clear)]
        )
        return {k for k, s in enumerate(self.series) if s.name in lagged}

    def years(self, k: int) -> Indices:
        """The year proposed for each ring of a dated series, whose last year is trusted."""
        s = self.series[k]
        if self._alignment and k in self.faults:
            return self._alignment.latest - self._alignment.columns(self._rows[k])
        return (s.last_year or 0) - np.arange(s.size)

    def curves(self, k: int, *, corrected: bool = False) -> tuple[Indices, Floats, Floats]:
        """The years of a series, its width indices, and the master's without it.

        If `corrected`, with its faults mended, or at the best of its other places.
        """
        s, alignment, row = self.series[k], self._alignment, self._rows.get(k)
        z = s.pattern.z[0] if s.pattern else np.full(s.size, np.nan)
        years = (s.last_year or 0) - np.arange(s.size)
        if corrected and k in self.placements and self.placements[k].candidates:
            years = self.placements[k].candidates[0].last_year - np.arange(s.size)
        elif alignment and row is not None and corrected:
            years, z = self.years(k), alignment.indices(row, alignment.assignments[row].steps)[0]
        elif row is None:
            alignment = None
        if alignment is None:
            return years, z, np.full(s.size, np.nan)
        mean = alignment.master.predict_new_series()[0] if row is None else self._prediction[0][row]
        return years, z, known(mean[0].take(alignment.latest - years, mode="clip"))

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row a series, as it was counted."""
        nothing, rows = Match(0, np.nan, np.nan, np.nan), []
        between = dict(zip(self._rows, self._interseries(), strict=True))
        for k, s in enumerate(self.series):
            found = self.matches.get(k, nothing)
            is_off = k in self.faults or (k in self.placements and self.placements[k].last_year)
            after = self.match(k, corrected=True) if is_off else found
            first = None if s.last_year is None else s.last_year + 1 - s.size
            verdict = (len(self.faults.get(k, ())), after.r, self.status(k))
            counted = (s.name, s.tree, first, s.last_year, s.size)
            rows.append((*counted, *found, between.get(k, np.nan), *verdict))
        names = ["series", "tree", "first_year", "last_year", "rings", *Match._fields]
        table = pd.DataFrame(
            rows, columns=[*names, "interseries", "proposals", "r_after", "status"]
        )
        return table.astype({"first_year": "Int64", "last_year": "Int64"})

    def _interseries(self) -> Floats:
        if self._alignment is None or len(self._rows) < 2:
            return np.full(len(self._rows), np.nan)
        members = self._alignment.members[: len(self._rows)]
        first = min(m.last_year - m.pattern.size for m in members)
        widths = np.full((len(members), self._alignment.latest - first), np.nan)
        for own, m in zip(widths, members, strict=True):
            stop = m.last_year - first
            own[stop - m.pattern.size : stop] = m.pattern.widths[::-1]
        return statistics.interseries(widths)

    @cached_property
    def segment_years(self) -> int:
        """50 years, as is usual, or fewer where the series are short."""
        usual = np.median([self.series[k].size for k in self._rows] or [0])
        return 50 if usual >= 100 else 30 if usual >= 60 else 20

    @cached_property
    def segments(self) -> pd.DataFrame:
        """The correlation of each half-overlapping segment as counted, and at its best lag.

        A lag of -1 says that the segment fits one year earlier: a ring is missing outside it.
        """
        length, parts = self.segment_years, []
        for k, row in self._rows.items() if self._alignment else ():
            years, z, _ = self.curves(k)
            half = length // 2
            # Segments end on round years. The arrays below are (lags, segments, rings).
            ends = np.arange((years[-1] // half + 1) * half, years[0] + length, half) - 1
            rings = years[0] - ends[:, None] + np.arange(length)
            own = np.where((rings >= 0) & (rings < z.size), z.take(rings, mode="clip"), np.nan)
            columns = self._latest - years[0] + rings - LAGS[:, None, None]
            master = known(self._prediction[0][row, 0]).take(columns, mode="clip")
            r, n = statistics.correlations(own, master)
            r = np.where(n >= max(0.6 * length, LEAST_OVERLAP), r, np.nan)
            best = np.nan_to_num(r, nan=-2).argmax(axis=0)
            first, last = np.maximum(ends + 1 - length, years[-1]), np.minimum(ends, years[0])
            figures = (r[0], critical_r(n[0]), LAGS[best], r[best, np.arange(ends.size)])
            part = np.array([np.full(ends.size, k), ends + 1 - length, first, last, *figures])
            parts.append(part[:, ~np.isnan(r[0])])
        whole = ["series", "segment", "first_year", "last_year"]
        columns = [*whole, "r", "critical_r", "best_lag", "r_best"]
        table = pd.DataFrame(np.hstack([np.empty((8, 0)), *parts]).T, columns=columns)
        table = table.astype(dict.fromkeys([*whole, "best_lag"], int))
        return table.assign(series=[self.series[k].name for k in table["series"]])

    @property
    def _latest(self) -> int:
        return self._alignment.latest if self._alignment else 0

    @cached_property
    def chronology(self) -> pd.DataFrame:
        """The mean index of the series in their proposed years, without the reference."""
        dated = [self.curves(k, corrected=True) for k in self._rows if k not in self.placements]
        years, z = (np.concatenate([[], *(own[i] for own in dated)]) for i in (0, 1))
        by_year = pd.Series(z, pd.Index(years.astype(int), name="year")).dropna().groupby("year")
        return pd.DataFrame({"index": by_year.mean(), "series": by_year.size()})


def _member(s: CountedSeries) -> Member | None:
    return Member(s.pattern, s.last_year, s.tree) if s.pattern and s.last_year is not None else None
