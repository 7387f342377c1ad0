"""Cross-date the radii that are open, and turn what is found into ordinary corrections."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.text import count
from kronsep_core.wood.base.ring_metrics import bridged
from kronsep_core.wood.dating import sentences
from kronsep_core.wood.dating.alignment import Member
from kronsep_core.wood.dating.crossdate import placement_table
from kronsep_core.wood.dating.faults import Fault
from kronsep_core.wood.dating.floating_chronology import floating_years
from kronsep_core.wood.dating.stand import Stand, reference_member
from kronsep_core.wood.dating.undated_series import Placement
from kronsep_core.wood.detect.places import PlaceToCheck
from kronsep_core.wood.detect.profile import find_drops
from kronsep_core.wood.workspace.dating_evidence import Evidence, gather
from kronsep_core.wood.workspace.measuring import Progress
from kronsep_core.wood.workspace.radius_rings import RingSeries
from kronsep_core.wood.workspace.samples import Samples

_PASSES = 4  # the most times that confident proposals are accepted and the radii dated again
# A radius is listed if, over so many years or more, it fails to match even at this level.
_UNMATCHED_YEARS, _UNMATCHED_LEVEL = 20, 0.2
_LATEWOOD = 0.15  # of a ring's width: how far its peak is put before its end, if none shows


@dataclass(frozen=True)
class DatingFix:
    """A fault as the correction that mends it, `at_mm` from the pith.

    If `relative`, the year of the fault counts back from 0 at the bark.
    """

    radius: str
    kind: Literal["add", "remove", "missing"]
    at_mm: float
    fault: Fault
    sentence: str
    relative: bool = False

    @property
    def key(self) -> str:
        """The same as the key of its entry in the list to check."""
        return f"{self.radius}: {self.at_mm:.1f} mm"


@dataclass(frozen=True, eq=False)
class DatedRadii:
    """The dating of the open radii, which have the same places in `series` as in `stand`.

    If `relative`, no radius has a year, and the scans are taken to end in the same one. If
    `floating`, there are only undated widths, which were placed against each other.
    `fixes` run from the bark inwards on each radius, without those that the user has turned down.
    `refusal` says why nothing could be compared.
    """

    evidence: list[Evidence]
    stand: Stand
    relative: bool
    fixes: list[DatingFix] = field(default_factory=list)
    refusal: str = ""
    floating: bool = False

    @cached_property
    def series(self) -> list[RingSeries]:
        return [own.series for own in self.evidence]

    @property
    def has_floating_years(self) -> bool:
        """Whether the years are those of a floating chronology, proposed or accepted."""
        counted = zip(self.series, self.stand.series, strict=True)
        return self.floating or any(s.is_floating and c.last_year is not None for s, c in counted)

    @property
    def table(self) -> pd.DataFrame:
        return self.stand.table

    @cached_property
    def placements(self) -> dict[str, Placement]:
        return {self.series[k].name: p for k, p in sorted(self.stand.placements.items())}

    @property
    def datable(self) -> list[tuple[RingSeries, int, Placement]]:
        """The undated radii whose last year is sure. One that the user gave is not overruled."""
        if self.floating:
            return [
                (s, counted.last_year, self.stand.placement_as_counted(k))
                for k, (s, counted) in enumerate(zip(self.series, self.stand.series, strict=True))
                if counted.last_year is not None
            ]
        return [
            (self.series[k], p.last_year, p)
            for k, p in sorted(self.stand.placements.items())
            if p.last_year is not None and p.confident and not self.relative
            if self.stand.series[k].last_year is None
        ]

    @cached_property
    def problems(self) -> list[PlaceToCheck]:
        """The places and the radii to check by eye."""
        found = [PlaceToCheck(fix.radius, fix.at_mm, fix.sentence) for fix in self.fixes]
        if self.floating:
            for s, year, fit in self.datable:
                found.append(PlaceToCheck(s.name, None, sentences.floats(s.name, year, fit)))
        for k, s in enumerate(self.series):
            placement = self.stand.placements.get(k)
            if placement and placement.last_year is not None:
                sentence = sentences.placement(self.stand.series[k], placement, self.relative)
                found.append(PlaceToCheck(s.name, None, sentence))
            elif self._is_unmatched(k):
                found.append(PlaceToCheck(s.name, None, sentences.unmatched(s.name)))
        return found + self._uneven_discs()

    def _is_unmatched(self, k: int) -> bool:
        """Whether a radius does not match the master, and no correction would help it."""
        return (
            k in self.stand.matches
            and k not in self.stand.faults
            and self.stand.matches[k].overlap >= _UNMATCHED_YEARS
            and self.stand.matches[k].r < 1  # It is NaN where the widths are too even to tell.
            and not self.stand.agrees(k, _UNMATCHED_LEVEL)
        )

    def _uneven_discs(self) -> list[PlaceToCheck]:
        """Radii from one pith must have as many rings, which dating cannot see at the pith."""
        discs: dict[str, list[tuple[str, int]]] = {}
        for k, s in enumerate(self.series):
            if s.scan.layout in ("disc", "bark to bark") and k not in self.stand.placements:
                lost = sum(-1 if f.kind == "false" else 1 for f in self.stand.faults.get(k, ()))
                first = (s.rings.last_year or 0) - s.rings.years.size - lost
                discs.setdefault(s.scan.name, []).append((s.name, first))
        found = []
        for radii in discs.values():
            other, usual = sorted(radii, key=lambda radius: -radius[1])[len(radii) // 2]
            found += [
                PlaceToCheck(name, None, sentences.uneven(name, other, usual - first))
                for name, first in radii
                if first != usual
            ]
        return found


@dataclass
class _LatestDating:
    """The latest dating of the open radii. It is `whole` unless only some were dated again."""

    key: object = None
    stand: Stand | None = None
    whole: bool = False
    results: dict[frozenset[object], DatedRadii] = field(default_factory=dict)


def date_radii(
    work: Samples,
    series: list[RingSeries],
    progress: Progress = lambda done: None,
    *,
    whole: bool = False,
) -> DatedRadii:
    """Cross-date these radii. After a correction only its tree is dated again, unless `whole`."""
    relative = not work.reference and all(s.rings.last_year is None for s in series)
    floating = {}
    if relative and all(s.imported for s in series):
        floating, relative = _floating_years(work, series), False
    has_calendar = bool(work.reference) or any(s.has_calendar_years for s in series)
    evidence = []
    for k, s in enumerate(series):
        year = 0 if relative and not s.imported else floating.get(k, s.rings.last_year)
        if s.is_floating and has_calendar:
            year = None  # Floating years give way, so that the radius can get calendar years.
        evidence.append(_evidence(work, s, year))
    counted = [own.counted for own in evidence]
    held = work.remember(("dating", "", 0), None, _LatestDating)
    key, checked = (tuple(work.reference), bool(floating)), frozenset(work.checked)
    stand = held.stand if held.key == key else None
    if stand is None or stand.series != counted or (whole and not held.whole):
        stand = stand.updated(counted) if stand and not whole else None
        is_whole = stand is None
        try:
            stand = stand or Stand(counted, _reference(work), progress)
        except LimitError as error:
            return DatedRadii([], Stand([]), relative, refusal=str(error))
        held.key, held.stand, held.whole, held.results = key, stand, is_whole, {}
    if checked not in held.results:
        fixes = [
            fix
            for k, faults in sorted(stand.faults.items())
            for fix in (_fix(evidence[k], fault, relative) for fault in faults)
            if not work.is_checked(series[k], fix.at_mm)
        ]
        held.results = {
            checked: DatedRadii(evidence, stand, relative, fixes, floating=bool(floating))
        }
    return held.results[checked]


def _floating_years(work: Samples, series: list[RingSeries]) -> dict[int, int]:
    def compute() -> dict[int, int]:
        with suppress(LimitError):
            return floating_years([gather(work, s, None).counted for s in series])
        return {}

    return work.remember(("floating", "", 0), tuple(series), compute)


def _evidence(work: Samples, s: RingSeries, year: int | None) -> Evidence:
    """On limits at the steepest fall, so that dating does not change with the fraction."""

    def compute() -> Evidence:
        return gather(work, work.series(s.scan, s.ray, "steepest"), year)

    peaks = s.key if s.imported else (s.found, s.corrections, s.rings.peaks.tobytes())
    key = (peaks, s.name, s.tree, year, work.smoothing_mm)
    return work.remember(("evidence", s.scan.name, s.ray.angle), key, compute)


def _reference(work: Samples) -> Member | None:
    dated = [(s.widths, s.last_year) for s in work.reference if s.last_year is not None]
    return work.remember(
        ("reference", "", 0), tuple(work.reference), partial(reference_member, dated)
    )


def _fix(evidence: Evidence, fault: Fault, relative: bool) -> DatingFix:
    """The correction that mends a fault, at its place on the wood."""
    s = evidence.series
    starts, ends = s.rings.measure("start_mm"), s.rings.measure("end_mm")
    ring = starts.size - 1 - fault.ring
    at = float(ends[ring] - fault.share * (ends[ring] - starts[ring]))
    kind: Literal["add", "remove", "missing"] = "add"
    if fault.kind == "absent":
        kind = "missing"
    elif fault.kind == "false":
        peaks = s.rings.peaks_mm
        kind, at = "remove", float(peaks[max(int(np.searchsorted(peaks, at, "right")) - 1, 0)])
    elif fault.peak is not None:
        at = float(evidence.peaks_mm[fault.peak])
    elif not s.imported:
        at = _likeliest_peak(s, float(starts[ring]), float(ends[ring]), at)
    return DatingFix(
        s.name, kind, at, fault, sentences.fault(fault, s.imported, relative), relative
    )


def _likeliest_peak(s: RingSeries, start: float, end: float, limit: float) -> float:
    """Where to put the peak of a ring that detection saw no trace of: on any bump near the
    limit that the master suggests, or else a little before it."""
    guess = limit - _LATEWOOD * (limit - start)
    first, stop = (round(s.radius.to_sample(mm)) for mm in (start, end))
    wood = bridged(s.rings.density[first : stop + 1])
    wood = gaussian_filter1d(np.nan_to_num(wood), wood.size / 40, mode="nearest")
    tops, feet = find_drops(wood, 0.0)
    places, width = s.rings.to_mm(first + tops), end - start
    merit = (wood[tops] - wood[feet]) * (np.abs(places - guess) < width / 5)
    merit *= np.abs(places[:, None] - s.rings.peaks_mm).min(axis=1) > width / 5
    return float(places[merit.argmax()]) if merit.any() else guess


def accept(work: Samples, fix: DatingFix) -> str:
    """Make the correction, which can be undone like any other, and say what was done."""
    own = work.series(*work.radius(fix.radius))
    work.correct(own, fix.kind, fix.at_mm, dated=True)
    return f"{fix.radius}: {sentences.mended(fix.fault, fix.at_mm, fix.relative)}"


def apply_confident(work: Samples, progress: Progress = lambda done: None) -> list[str]:
    """Accept each confident proposal, and date again until none is left. Return a line on each."""
    applied: list[str] = []
    tried: set[str] = set()
    for _ in range(_PASSES):
        dating = date_radii(work, work.measure()[0], progress, whole=True)
        before = len(applied)
        for s, year, placement in dating.datable:
            work.set_last_year(s, year, dated=True, floating=dating.has_floating_years)
            applied.append(f"{s.name}: {sentences.placed(placement)}")
        for fix in dating.fixes:
            if fix.fault.confident and fix.key not in tried:
                tried.add(fix.key)
                with suppress(KronsepError):
                    applied.append(accept(work, fix))
        if len(applied) == before:
            break
    return applied


def check_same_last_year(dating: DatedRadii) -> None:
    """Refuse to line up undated widths by their last rings if they match in other positions."""
    if dating.floating and len({year for _, year, _ in dating.datable}) > 1:
        raise KronsepError(
            "These ring widths have no years, and cross-dating finds that they end in different "
            "ones. Under Dating on the Rings page, accept the years of the floating chronology or "
            "enter the last year. Or align the trees by cambial age, under Results."
        )


def dating_note(work: Samples, series: list[RingSeries]) -> str:
    """For the methods: how the years were checked, and what is left open."""
    dating = date_radii(work, series, whole=True)
    if dating.refusal:
        return f"The years were not checked by cross-dating. {dating.refusal}"
    names = [s.name for s in work.reference]
    against = (
        "" if not names else names[0] if len(names) == 1 else count(len(names), "series", "series")
    )
    return sentences.method(
        dating.table, against if dating.stand.reference else "", len(dating.fixes)
    )


def records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """The rows of a table for JSON, with None where a value is not known."""
    return table.astype(object).where(table.notna(), None).to_dict("records")


def summary(dating: DatedRadii) -> dict[str, Any]:
    """The statistics, the open proposals and the placements, as plain values for JSON."""
    proposals = [
        (x.radius, x.kind, x.at_mm, f.year, f.r_before, f.r_after, f.probability, f.confident)
        for x in dating.fixes
        for f in [x.fault]
    ]
    names = ["radius", "kind", "at_mm", "year", "r_before", "r_after", "probability", "confident"]
    between = dating.table["interseries"].astype(float).mean()
    placements = dating.stand.placements
    if dating.floating:
        placements = placements | {dating.series.index(s): p for s, _, p in dating.datable}
    return {
        "floating": dating.has_floating_years,
        "interseries_correlation": None if np.isnan(between) else float(between),
        "series": records(dating.table),
        "proposals": records(pd.DataFrame(proposals, columns=names)),
        "placements": records(placement_table(dating.stand, placements)),
    }
