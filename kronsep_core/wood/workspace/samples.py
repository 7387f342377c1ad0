"""The open scans and ring widths, and the edits that a user has made to them."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kronsep_core.errors import KronsepError
from kronsep_core.wood.base.density_units import LINDGREN, Equation
from kronsep_core.wood.base.width_series import WidthSeries
from kronsep_core.wood.scans.scan import RAW_UNITS, Ray, Scan, with_ray
from kronsep_core.wood.workspace.corrections import Correction, Kind, snap
from kronsep_core.wood.workspace.imported_widths import ImportedWidths
from kronsep_core.wood.workspace.measuring import Measuring
from kronsep_core.wood.workspace.radius_rings import RingSeries

# From a place on a scan to the same wood on another reading of it, or to None if that lacks it.
Move = Callable[[int, float], tuple[int, float] | None]

_SAME_PLACE_MM = 0.051  # Places are shown to 0.1 mm.


@dataclass(frozen=True)
class CheckedPlace:
    """A flagged place that the user found right. A warning on a whole radius has a `reason`."""

    scan: str
    angle: int
    at: float | None
    reason: str = ""


@dataclass
class Samples(Measuring):
    """The wood that is open, and the ways in which a user edits it.

    An edit is held by its scan, or names the scan and a place on it. It never depends on a label,
    on the step or on the way that the scan runs, so it outlasts changes to those.

    Attributes
    ----------
    pieces : dict
        For CT numbers and for grey values, the values and densities of the reference pieces that
        an equation is fitted to.
    checked : list of CheckedPlace
        The flagged places that the user has looked at and found right.
    reference : list of WidthSeries
        Dated series that the others are dated against, and that are not analysed.
    versions : list of WidthSeries
        The chronologies of files that hold several. One from each file is in `reference`.
    """

    pieces: dict[str, list[tuple[float, float]]] = field(default_factory=dict)
    checked: list[CheckedPlace] = field(default_factory=list)
    reference: list[WidthSeries] = field(default_factory=list)
    versions: list[WidthSeries] = field(default_factory=list)

    def put(self, scans: Iterable[Scan]) -> None:
        """Put changed scans, or stand-ins of imported widths, in place of those of their names."""
        changed = {scan.name: scan for scan in scans}
        imported = [x.labelled_like(changed.get(x.name, x.scan)) for x in self.imported]
        self.scans = [changed.get(scan.name, scan) for scan in self.scans]
        self.imported = imported

    def add(self, scans: Iterable[Scan], *, twins: bool = False) -> list[Scan]:
        """Add scans beside the open ones, and return those that were not open already.

        Different values under a name that is in use get a number after that name, and with
        `twins` so do the same values. Where all open scans of a unit have one density equation,
        a new scan of that unit gets it too.
        """
        shared: dict[str, Equation] = {}
        for unit in RAW_UNITS:
            used = {scan.equations.get(unit) for scan in self.scans if scan.unit == unit}
            if len(used) == 1:
                shared |= {str(unit): equation for equation in used if equation}
        added = [
            replace(scan, name=name, equations=shared | scan.equations)
            for scan, name in self._named(scans, twins)
        ]
        self.scans = [*self.scans, *added]
        return added

    def add_widths(
        self, series: Iterable[WidthSeries], *, twins: bool = False
    ) -> list[ImportedWidths]:
        """Add ring widths as `add` does scans. A chronology is no tree, so it is a reference."""
        series = list(series)
        self.add_reference(s for s in series if s.chronology)
        trees = {ImportedWidths(s).scan: s for s in series if not s.chronology}
        added = [ImportedWidths(replace(trees[s], name=n)) for s, n in self._named(trees, twins)]
        self.imported = [*self.imported, *added]
        return added

    def add_reference(self, series: Iterable[WidthSeries]) -> None:
        """Add series to date the others against, in place of any of the same name and years.

        Of several versions of one chronology, the first is used until `choose_version`.
        """
        series = list(series)
        files = {s.version_of for s in series if s.version_of}
        self.versions = [s for s in self.versions if s.version_of not in files]
        self.versions += [s for s in series if s.version_of]
        first = {s.version_of: s for s in reversed(series)}
        chosen = [s for s in series if not s.version_of or s is first[s.version_of]]
        others = [s for s in self.reference if s.version_of not in files]
        # Files of different sites often use the same names, so a name alone tells too little.
        distinct = {(s.name, s.last_year, s.widths.size): s for s in (*others, *chosen)}
        self.reference = list(distinct.values())

    def choose_version(self, chosen: WidthSeries) -> None:
        """Date against this one of `versions`, in place of the other from its file."""
        self.reference = [
            chosen if s.version_of == chosen.version_of else s for s in self.reference
        ]

    def make_reference(self, names: Collection[str]) -> None:
        """Keep these imported series, with their corrections, only to date the others against."""
        moved = [self.series(x.scan, x.scan.rays[0]) for x in self.imported if x.name in names]
        undated = [s.name for s in moved if s.rings.last_year is None]
        if undated:
            raise KronsepError(f"{undated[0]} has no years, so it cannot be a reference.")
        self.reference = self.reference + [
            WidthSeries(s.name, s.measure("width_mm"), s.rings.last_year, tree=s.tree)
            for s in moved
        ]
        self.remove(names)

    def _named(self, scans: Iterable[Scan], twins: bool) -> Iterator[tuple[Scan, str]]:
        """Each scan that is to be added, with a name that no other has."""
        known = {scan.name: scan.values for scan in self.labelled}
        for scan in scans:
            numbered = (f"{scan.name} ({n})" for n in itertools.count(2))
            for name in itertools.chain([scan.name], numbered):
                if name not in known:
                    known[name] = scan.values
                    yield scan, name
                    break
                if not twins and np.array_equal(known[name], scan.values, equal_nan=True):
                    break

    def remove(self, names: Iterable[str]) -> None:
        """Close the scans and imported series with these names, and drop their edits."""
        gone = set(names)
        self.scans = [scan for scan in self.scans if scan.name not in gone]
        self.imported = [x for x in self.imported if x.name not in gone]
        self.corrections = [c for c in self.corrections if c.scan not in gone]
        self.checked = [place for place in self.checked if place.scan not in gone]
        self.forget(gone)

    def put_resampled(self, scan: Scan, move: Move) -> None:
        """Put in a scan whose samples lie elsewhere than before, and `move` its edits there."""

        def moved(edit: Any) -> Any:
            if edit.scan != scan.name or edit.at is None or not getattr(edit, "has_place", True):
                return edit
            place = move(edit.angle, edit.at)
            if place is None:
                return None
            if getattr(edit, "to", None) is not None:
                other_edge = move(edit.angle, edit.to)
                if other_edge is None:
                    return None
                edit = replace(edit, to=other_edge[1])
            return replace(edit, angle=place[0], at=place[1])

        limits = tuple(filter(None, itertools.starmap(move, scan.known_limits)))
        self.corrections = list(filter(None, map(moved, self.corrections)))
        self.checked = list(filter(None, map(moved, self.checked)))
        self.put([replace(scan, known_limits=limits)])

    def radius(self, name: str) -> tuple[Scan, Ray]:
        """The scan and the ray of the radius that has this name at present."""
        return next((scan, ray) for scan, ray in self.radii() if scan.radius_name(ray) == name)

    def set_equation(self, scans: Iterable[Scan], equation: Equation) -> None:
        """Convert the CT numbers or grey values of these scans to density by `equation`.

        Lindgren's equation is the default for CT numbers, and leaves grey values as they are.
        """
        changed = []
        for scan in scans:
            equations = {unit: own for unit, own in scan.equations.items() if unit != scan.unit}
            if scan.unit in RAW_UNITS and equation != LINDGREN:
                equations[scan.unit] = equation
            if equations != scan.equations:
                changed.append(replace(scan, equations=equations))
        self.put(changed)

    def set_pith_offset(self, radius: str, distance_mm: float | None) -> None:
        """Set the distance from the pith to the first ring of the radius of this name."""
        scan, ray = self.radius(radius)
        self.put([with_ray(scan, replace(ray, pith_offset_mm=distance_mm))])

    def set_known_limits(
        self, radius: str, limits_mm: Sequence[float], *, given_in_mm: bool = True
    ) -> None:
        """Take these distances from the pith as the true ring limits of a radius.

        They stay on that wood. Distances that were `given_in_mm` are kept too, so that the limits
        can be placed again if the step or the pith turns out to have been wrong.
        """
        scan, ray = self.radius(radius)
        series = self.series(scan, ray)
        others = [limit for limit in scan.known_limits if scan.place_on(ray, *limit) is None]
        own = [(ray.angle, series.place(distance)) for distance in limits_mm]
        ray = replace(ray, known_limits_mm=tuple(limits_mm) if given_in_mm else ())
        self.put([with_ray(replace(scan, known_limits=(*others, *own)), ray)])

    def forget_known_limits(self) -> None:
        def cleared(rays: tuple[Ray, ...]) -> tuple[Ray, ...]:
            return tuple(replace(ray, known_limits_mm=()) for ray in rays)

        self.put(
            replace(s, known_limits=(), rays=cleared(s.rays), idle_rays=cleared(s.idle_rays))
            for s in self.scans
            if s.known_limits
        )

    def mark_checked(self, series: RingSeries, position_mm: float | None, reason: str = "") -> None:
        """Record that the user has looked at a flagged place and found it right."""
        if not self.is_checked(series, position_mm, reason):
            self.checked.append(_checked_place(series, position_mm, reason))

    def is_checked(self, series: RingSeries, position_mm: float | None, reason: str = "") -> bool:
        """Whether the user has accepted this place, or without a position this `reason`."""
        if not self.checked:
            return False
        wanted, scan = _checked_place(series, position_mm, reason), series.scan
        if wanted.at is None:
            return wanted in self.checked
        places = [
            scan.place_on(series.ray, place.angle, place.at)
            for place in self.checked
            if place.scan == scan.name and place.at is not None
        ]
        reach = _SAME_PLACE_MM / series.radius.step_mm
        return any(at is not None and abs(at - wanted.at) <= reach for at in places)

    def correct(
        self,
        series: RingSeries,
        kind: Kind,
        at_mm: float,
        to_mm: float | None = None,
        *,
        dated: bool = False,
    ) -> None:
        """Correct a radius at a distance from its pith; a crack runs from there to `to_mm`.

        With `dated`, cross-dating proposed it, at that very place. A correction that cannot be
        made, or that repeats the one before, raises `KronsepError` and changes nothing.
        """
        scan, ray, offset = series.scan, series.ray, series.radius.offset
        at, earlier = series.place(at_mm), self.corrections_on(scan, ray)
        if not series.imported:
            removed = [c.at - offset for c in earlier if c.kind == "remove"]
            sample = series.radius.to_sample(at_mm)
            at = offset + snap(series.rings, kind, sample, exact=dated, removed=removed)
        to = None if to_mm is None else series.place(to_mm)
        beside_pith = kind == "start" and scan.layout == "bark to bark"
        made = Correction(scan.name, ray.angle, kind, float(at), to, dated, beside_pith)
        # A tree can lack two rings in a row, so that correction alone may be repeated.
        if kind != "missing" and earlier[-1:] == (made,):
            raise KronsepError("That correction is made already.")
        self.corrections.append(made)
        try:
            self.series(scan, ray)
        except KronsepError:
            self.corrections.pop()
            if series.imported:
                raise
            raise KronsepError("That would leave too little wood to find rings in.") from None

    def set_last_year(
        self, series: RingSeries, year: int, *, dated: bool = False, floating: bool = False
    ) -> None:
        """Give the last ring of a radius its year, as a correction that can be undone."""
        scan, ray = series.scan, series.ray
        labelled = None if ray.last_year is None else float(ray.last_year)
        made = Correction(
            scan.name, ray.angle, "year", float(year), labelled, dated, floating=floating
        )
        if self.corrections_on(scan, ray)[-1:] != (made,):
            self.corrections.append(made)

    def undo(self, series: RingSeries, index: int = -1) -> None:
        """Take back one of the corrections of a radius: by default the latest."""
        scan, ray = series.scan, series.ray
        own = [i for i, c in enumerate(self.corrections) if c.scan == scan.name and c.on(scan, ray)]
        if own:
            del self.corrections[own[index]]

    def idle_corrections(self) -> list[Correction]:
        """Corrections on wood that no radius crosses at present. They apply once one does."""
        scans = {scan.name: scan for scan in self.scans}
        return [
            c
            for c in self.corrections
            if c.scan in scans and not any(c.on(scans[c.scan], ray) for ray in scans[c.scan].rays)
        ]


def _checked_place(series: RingSeries, position_mm: float | None, reason: str) -> CheckedPlace:
    scan, angle = series.scan.name, series.ray.angle
    if position_mm is None:
        # The radius's name follows its direction, so it is no part of what is remembered.
        return CheckedPlace(scan, angle, None, reason.replace(series.name, ""))
    return CheckedPlace(scan, angle, series.place(position_mm))
