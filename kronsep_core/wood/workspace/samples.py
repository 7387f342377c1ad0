"""Scans and ring widths, with the settings and corrections that give each radius its rings."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from kronsep_core.errors import KronsepError
from kronsep_core.memo import Memo
from kronsep_core.wood.base.density_units import LINDGREN, Equation
from kronsep_core.wood.base.width_series import WidthSeries
from kronsep_core.wood.detect.rings import DEFAULT_FRACTION, Rings, Rule, check_options
from kronsep_core.wood.scans.scan import Radius, Ray, Scan, cut_radius
from kronsep_core.wood.workspace import corrections as correcting
from kronsep_core.wood.workspace.corrections import CUTS, Correction, Detection, Kind
from kronsep_core.wood.workspace.imported_widths import NO_PEAKS, NO_PROFILE, ImportedWidths
from kronsep_core.wood.workspace.radius_rings import RingSeries
from kronsep_core.wood.workspace.saved_rings import Recipe, Restored, SavedRadius, SavedRings

T = TypeVar("T")
Progress = Callable[[float], None]
Slot = tuple[str, int]


@dataclass
class Samples:
    """The wood that is open, and all that says where its rings lie and what years they have.

    Attributes
    ----------
    pieces : list of (float, float)
        The CT numbers and densities of the reference pieces that an equation is fitted to.
    last_year : int or None
        The year of the last ring, for each radius that has none of its own.
    corrections : list of Correction
        In the order made, which is also the undo history.
    known_limits : dict
        Limits to calibrate the fraction on, in mm from the pith, by radius.
    checked : list of str
        The keys of the flagged places that the user has looked at and accepted.
    measured, reference : list
        Ring widths measured elsewhere: as data, and only to date the data against.
    pith_offsets : dict
        The user's distances in mm from the pith to the first ring, by radius.
    kept : dict
        The rings that a project file brought. They stand until a setting under them changes.
    """

    scans: list[Scan] = field(default_factory=list)
    equation: Equation = LINDGREN
    pieces: list[tuple[float, float]] = field(default_factory=list)
    rule: Rule = "fraction"
    fraction: float = DEFAULT_FRACTION
    smoothing_mm: float | None = None
    last_year: int | None = None
    corrections: list[Correction] = field(default_factory=list)
    known_limits: dict[str, list[float]] = field(default_factory=dict)
    checked: list[str] = field(default_factory=list)
    measured: list[ImportedWidths] = field(default_factory=list)
    reference: list[WidthSeries] = field(default_factory=list)
    pith_offsets: dict[str, float] = field(default_factory=dict)
    kept: dict[Slot, Restored] = field(default_factory=dict, repr=False, metadata={"saved": False})

    @property
    def is_empty(self) -> bool:
        return not (self.scans or self.measured)

    @property
    def names(self) -> list[str]:
        """Of every radius, with or without rings."""
        return [scan.radius_name(ray) for scan, ray in self.radii()]

    def radii(self) -> list[tuple[Scan, Ray]]:
        scans = (*self.scans, *(m.scan for m in self.measured))
        return [(scan, ray) for scan in scans for ray in scan.rays]

    def put(self, scans: Iterable[Scan]) -> None:
        """Put changed scans in the place of the open ones of the same names."""
        self.scans = list({scan.name: scan for scan in (*self.scans, *scans)}.values())

    def add(self, scans: Iterable[Scan], *, twins: bool = False) -> list[Scan]:
        """Add scans beside the open ones, and return those that were not open already.

        Different values under a name that is in use get a number after that name, and with
        `twins` so do the same values.
        """
        added = [replace(scan, name=name) for scan, name in self._named(scans, twins)]
        self.scans = [*self.scans, *added]
        return added

    def add_widths(
        self, series: Iterable[WidthSeries], *, twins: bool = False
    ) -> list[ImportedWidths]:
        """Add ring widths as `add` does scans. A chronology is no tree, so it is a reference."""
        series = list(series)
        if chronologies := [s for s in series if s.chronology]:
            self.reference = list({s.name: s for s in (*self.reference, *chronologies)}.values())
        trees = {ImportedWidths(s).scan: s for s in series if not s.chronology}
        added = [
            ImportedWidths(replace(trees[s], name=name)) for s, name in self._named(trees, twins)
        ]
        self.measured = [*self.measured, *added]
        return added

    def make_reference(self, names: Collection[str]) -> None:
        """Keep these series of widths, as they stand, only to date the others against."""
        moved = [self.series(m.scan, m.scan.rays[0]) for m in self.measured if m.name in names]
        if undated := [s.name for s in moved if s.rings.last_year is None]:
            raise KronsepError(f"{undated[0]} has no years, so it cannot be a reference.")
        self.reference = self.reference + [
            WidthSeries(s.name, s.measure("width_mm"), s.rings.last_year, tree=s.tree)
            for s in moved
        ]
        self.remove(names)

    def _named(self, scans: Iterable[Scan], twins: bool) -> Iterator[tuple[Scan, str]]:
        known = {scan.name: scan.values for scan, _ in self.radii()}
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
        """Close the scans and series of widths with these names."""
        gone = set(names)
        for scan, ray in self.radii():
            if scan.name in gone:
                self.pith_offsets.pop(scan.radius_name(ray), None)
        self.scans = [scan for scan in self.scans if scan.name not in gone]
        self.measured = [m for m in self.measured if m.name not in gone]
        self.corrections = [c for c in self.corrections if c.scan not in gone]
        self.kept = {slot: kept for slot, kept in self.kept.items() if slot[0] not in gone}
        self._memo.forget(lambda slot: slot[1] in gone)

    def measure(self, progress: Progress = lambda done: None) -> tuple[list[RingSeries], list[str]]:
        """Every radius that has rings, and a sentence on each one that has none."""
        check_options(self.rule, self.fraction, self.smoothing_mm)
        series, problems, radii = [], [], self.radii()
        for done, (scan, ray) in enumerate(radii):
            progress(done / len(radii))
            try:
                series.append(self.series(scan, ray))
            except KronsepError as error:
                problems.append(str(error))
        return series, list(dict.fromkeys(problems))

    def series(self, scan: Scan, ray: Ray, rule: Rule | None = None) -> RingSeries:
        """One radius, by the chosen rule or by `rule`.

        Each stage is redone only if something that it depends on has changed.
        """
        slot, rule = (scan.name, ray.angle), rule or self.rule
        own = tuple([c for c in self.corrections if c.scan == scan.name and c.angle == ray.angle])
        kept, offset = self.kept.get(slot), self.pith_offsets.get(scan.radius_name(ray))
        fraction = self.fraction if rule == "fraction" else None
        settings = (self.equation, self.smoothing_mm, fraction, self.last_year)
        return self.remember(
            (f"series {rule}", *slot),
            (scan, ray, own, kept, offset, settings),
            lambda: self._series(scan, ray, self._recipe(scan, own, rule), own, offset),
        )

    def _recipe(self, scan: Scan, own: Iterable[Correction], rule: Rule) -> Recipe:
        placed = tuple(c for c in own if c.kind != "year")
        cuts = tuple(c for c in placed if c.kind in CUTS)
        fraction = self.fraction if rule == "fraction" else DEFAULT_FRACTION
        return Recipe(scan.geometry, self.smoothing_mm, cuts, rule, fraction, placed)

    def _series(
        self,
        scan: Scan,
        ray: Ray,
        recipe: Recipe,
        own: tuple[Correction, ...],
        offset: float | None,
    ) -> RingSeries:
        slot = (scan.name, ray.angle)
        widths = next(
            (m for m in self.measured if m.name == scan.name and m.scan.geometry == scan.geometry),
            None,
        )
        if widths:
            key: Hashable = (widths.digest, recipe.corrections)
            radius, found = NO_PROFILE, NO_PEAKS
            rings: Rings = self.remember(
                ("widths", *slot), key, partial(widths.rings, recipe.corrections)
            )
            known = widths.widths.pith_offset_mm or 0.0
        else:
            kept = self.kept.get(slot)
            kept = kept if kept and kept.recipe.geometry == scan.geometry else None
            radius, found, rings = self._scanned(scan, ray, recipe, kept)
            key = (recipe, self.equation, kept)
            has_pith = scan.layout in ("disc", "bark to bark")
            known = float(rings.to_mm(rings.edges[0])) if has_pith else 0.0
        years = [int(c.at) for c in own if c.kind == "year" and c.to == ray.last_year]
        year = years[-1] if years else self.last_year if ray.last_year is None else ray.last_year
        rings = self.remember(
            (f"dated {recipe.rule}", *slot), (rings, year), partial(rings.dated, year)
        )
        offset = known if offset is None else offset
        return RingSeries(scan, ray, radius, found, rings, own, (slot, key), offset, bool(widths))

    def _scanned(
        self, scan: Scan, ray: Ray, recipe: Recipe, kept: Restored | None
    ) -> tuple[Radius, Detection, Rings]:
        name, slot, equation = scan.radius_name(ray), (scan.name, ray.angle), self.equation
        cut = kept.standing.radius if kept and kept.standing else cut_radius
        key = (scan.geometry, equation, kept)
        radius = self.remember(("cut", *slot), key, lambda: cut(scan, ray.angle, equation))
        found = self.remember(
            ("peaks", *slot),
            (radius, recipe.cuts, recipe.smoothing_mm),
            lambda: recipe.detect(radius, name, kept),
        )
        rings = self.remember(
            (recipe.rule, *slot), (found, recipe), lambda: recipe.place(radius, found, name, kept)
        )
        return radius, found, rings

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
        made raises `KronsepError` and changes nothing.
        """
        radius, scan, ray = series.radius, series.scan, series.ray
        at = radius.to_sample(at_mm)
        if not series.imported:
            at = radius.offset + correcting.snap(series.rings, kind, at, exact=dated)
        to = None if to_mm is None else float(radius.offset + radius.to_sample(to_mm))
        self.corrections.append(Correction(scan.name, ray.angle, kind, float(at), to, dated))
        try:
            self.series(scan, ray)
        except KronsepError:
            self.corrections.pop()
            if series.imported:
                raise
            raise KronsepError("That would leave too little wood to find rings in.") from None

    def set_last_year(self, series: RingSeries, year: int, *, dated: bool = False) -> None:
        """Give the last ring of a radius its year, as a correction that can be undone."""
        ray = series.ray
        own = None if ray.last_year is None else float(ray.last_year)
        made = Correction(series.scan.name, ray.angle, "year", float(year), own, dated)
        self.corrections.append(made)

    def undo(self, series: RingSeries) -> None:
        """Take back the latest correction of a radius."""
        own = [i for i, c in enumerate(self.corrections) if c in series.corrections]
        if own:
            del self.corrections[own[-1]]

    def set_equation(self, scans: Iterable[Scan], equation: Equation) -> None:
        """Convert the CT numbers or grey values of these scans to density by `equation`."""
        self.equation = equation

    def set_pith_offset(self, radius: str, distance_mm: float | None) -> None:
        """Set the distance from the pith to the first ring of the radius of this name."""
        self.pith_offsets.pop(radius, None)
        if distance_mm is not None:
            self.pith_offsets[radius] = distance_mm

    def mark_checked(self, series: RingSeries, position_mm: float | None, reason: str = "") -> None:
        """Record that the user has looked at a flagged place and found it right."""
        place = reason if position_mm is None else f"{position_mm:.1f} mm"
        self.checked.append(f"{series.name}: {place}")

    def is_checked(self, series: RingSeries, position_mm: float | None, reason: str = "") -> bool:
        """Whether the user has accepted this place, or without a position this `reason`."""
        place = reason if position_mm is None else f"{position_mm:.1f} mm"
        return f"{series.name}: {place}" in self.checked

    @property
    def imported(self) -> list[ImportedWidths]:
        return self.measured

    def standing(self) -> list[SavedRadius]:
        """The rings of every scan as they stand, for a project file."""
        saved = []
        for scan in self.scans:
            for ray in scan.rays:
                slot, rings = (scan.name, ray.angle), None
                with suppress(KronsepError):
                    check_options(self.rule, self.fraction, self.smoothing_mm)
                    series = self.series(scan, ray)
                    take = partial(SavedRings.of, series, self.equation)
                    rings = self.remember(("standing", *slot), series, take)
                saved.append(SavedRadius(*slot, rings))
        return saved

    def restore(self, saved: Iterable[SavedRadius]) -> None:
        """Take these as the rings that the present settings give."""
        radii = {(scan.name, ray.angle): scan for scan in self.scans for ray in scan.rays}
        for radius in saved:
            scan = radii[slot := (radius.scan, radius.angle)]
            if radius.standing:
                radius.standing.check(scan, radius.angle)
            own = [c for c in self.corrections if (c.scan, c.angle) == slot]
            self.kept[slot] = Restored(self._recipe(scan, own, self.rule), radius.standing)

    def detect_again(self, scans: Iterable[Scan]) -> None:
        """Let go of the saved rings of these scans. Their corrections stay."""
        names = {scan.name for scan in scans}
        self.kept = {slot: kept for slot, kept in self.kept.items() if slot[0] not in names}

    def remember(self, slot: tuple[str, str, int], key: Hashable, compute: Callable[[], T]) -> T:
        """The result of `compute`, kept for each stage, scan and ray until its `key` changes."""
        return self._memo.get(key, compute, slot=slot)

    @cached_property
    def _memo(self) -> Memo:
        return Memo(keep=1)
