"""From scans, settings and corrections to the rings of each radius, redoing only what changed."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TypeVar

from kronsep_core.errors import KronsepError
from kronsep_core.memo import Memo
from kronsep_core.wood.detect.rings import DEFAULT_FRACTION, Rings, Rule, check_options
from kronsep_core.wood.scans.scan import Radius, Ray, Scan, cut_radius
from kronsep_core.wood.workspace.corrections import CUTS, Correction, Detection
from kronsep_core.wood.workspace.imported_widths import NO_PEAKS, NO_PROFILE, ImportedWidths
from kronsep_core.wood.workspace.radius_rings import RingSeries
from kronsep_core.wood.workspace.saved_rings import Recipe, Restored, SavedRadius, SavedRings

T = TypeVar("T")
Progress = Callable[[float], None]
RadiusId = tuple[str, int]  # the scan's name and the ray's angle


@dataclass
class Measuring:
    """All that says where the rings of the open wood lie, and what years they have.

    Attributes
    ----------
    imported : list of ImportedWidths
        Ring widths that were measured elsewhere.
    last_year : int or None
        The year of the last ring, for each radius that has none of its own.
    corrections : list of Correction
        In the order in which they were made.
    restored : dict
        The rings that a project file brought. They are used until a setting under them changes.
    """

    scans: list[Scan] = field(default_factory=list)
    imported: list[ImportedWidths] = field(default_factory=list)
    rule: Rule = "fraction"
    fraction: float = DEFAULT_FRACTION
    smoothing_mm: float | None = None
    last_year: int | None = None
    corrections: list[Correction] = field(default_factory=list)
    restored: dict[RadiusId, Restored] = field(
        default_factory=dict, repr=False, metadata={"saved": False}
    )

    @property
    def is_empty(self) -> bool:
        return not (self.scans or self.imported)

    @property
    def labelled(self) -> list[Scan]:
        """The scans, and then the stand-ins that hold the labels of the imported widths."""
        return [*self.scans, *(x.scan for x in self.imported)]

    @property
    def names(self) -> list[str]:
        """The name of every radius, with or without rings."""
        return [scan.radius_name(ray) for scan, ray in self.radii()]

    def radii(self) -> list[tuple[Scan, Ray]]:
        return [(scan, ray) for scan in self.labelled for ray in scan.rays]

    def corrections_on(self, scan: Scan, ray: Ray) -> tuple[Correction, ...]:
        """The corrections that apply to one radius, with their places along its ray."""
        own = [c.on(scan, ray) for c in self.corrections if c.scan == scan.name]
        return tuple(filter(None, own))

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
        """The rings of one radius, by the chosen rule or by `rule`."""
        radius_id, rule = (scan.name, ray.angle), rule or self.rule
        own = self.corrections_on(scan, ray)
        fraction = self.fraction if rule == "fraction" else None
        settings = (self.smoothing_mm, fraction, self.last_year)
        return self.remember(
            (f"series {rule}", *radius_id),
            (scan, ray, own, self.restored.get(radius_id), settings),
            lambda: self._series(scan, ray, self._recipe(scan, own, rule), own),
        )

    def _recipe(self, scan: Scan, own: Iterable[Correction], rule: Rule) -> Recipe:
        placed = tuple(c for c in own if c.kind != "year")
        cuts = tuple(c for c in placed if c.kind in CUTS)
        fraction = self.fraction if rule == "fraction" else DEFAULT_FRACTION
        return Recipe(scan.geometry, self.smoothing_mm, cuts, rule, fraction, placed)

    def _series(
        self, scan: Scan, ray: Ray, recipe: Recipe, own: tuple[Correction, ...]
    ) -> RingSeries:
        radius_id = (scan.name, ray.angle)
        imported = next(
            (x for x in self.imported if x.name == scan.name and x.scan.geometry == scan.geometry),
            None,
        )
        if imported:
            key: Hashable = (imported.digest, recipe.corrections)
            radius, found = NO_PROFILE, NO_PEAKS
            rings: Rings = self.remember(
                ("widths", *radius_id), key, partial(imported.rings, recipe.corrections)
            )
            offset = imported.widths.pith_offset_mm or 0.0
        else:
            restored = self.restored.get(radius_id)
            if restored and restored.recipe.geometry != scan.geometry:
                restored = None
            radius, found, rings = self._scanned(scan, ray, recipe, restored)
            key = (recipe, scan.equation, restored)
            offset = float(rings.to_mm(rings.edges[0])) if scan.has_pith else 0.0
        if ray.pith_offset_mm is not None:
            offset = ray.pith_offset_mm
        year, is_floating = self._last_year(ray, own)
        rings = self.remember(
            (f"dated {recipe.rule}", *radius_id), (rings, year), partial(rings.dated, year)
        )
        return RingSeries(
            scan,
            ray,
            radius,
            found,
            rings,
            own,
            (radius_id, key),
            offset,
            bool(imported),
            is_floating,
        )

    def _last_year(self, ray: Ray, own: tuple[Correction, ...]) -> tuple[int | None, bool]:
        """The year of the last ring of a radius, and whether it is a floating one.

        The latest correction holds, else the radius's label, else the year for all. A floating
        year holds only for as long as the user has given none.
        """
        given = self.last_year if ray.last_year is None else ray.last_year
        for c in reversed(own):
            if c.kind == "year" and c.to == ray.last_year and (given is None or not c.floating):
                return int(c.at), c.floating
        return given, False

    def _scanned(
        self, scan: Scan, ray: Ray, recipe: Recipe, restored: Restored | None
    ) -> tuple[Radius, Detection, Rings]:
        """Cut the radius, find its peaks and place its limits, each only if its inputs changed."""
        name, radius_id = scan.radius_name(ray), (scan.name, ray.angle)
        cut = restored.rings.radius if restored and restored.rings else cut_radius
        radius = self.remember(
            ("cut", *radius_id),
            (scan.geometry, scan.equation, restored),
            lambda: cut(scan, ray.angle),
        )
        found = self.remember(
            ("peaks", *radius_id),
            (radius, recipe.cuts, recipe.smoothing_mm),
            lambda: recipe.detect(radius, name, restored),
        )
        rings = self.remember(
            (recipe.rule, *radius_id),
            (found, recipe),
            lambda: recipe.place(radius, found, name, restored),
        )
        return radius, found, rings

    def rings_to_save(self) -> list[SavedRadius]:
        """The present rings of every scan, for a project file."""
        saved = []
        for scan in self.scans:
            for ray in scan.rays:
                rings = None
                with suppress(KronsepError):
                    check_options(self.rule, self.fraction, self.smoothing_mm)
                    series = self.series(scan, ray)
                    take = partial(SavedRings.of, series)
                    rings = self.remember(("saved", scan.name, ray.angle), series, take)
                saved.append(SavedRadius(scan.name, ray.angle, rings))
        return saved

    def restore(self, saved: Iterable[SavedRadius]) -> None:
        """Take these as the rings that the present settings give."""
        radii = {(scan.name, ray.angle): (scan, ray) for scan in self.scans for ray in scan.rays}
        for radius in saved:
            scan, ray = radii[radius.scan, radius.angle]
            if radius.rings:
                radius.rings.check(scan, ray.angle)
            recipe = self._recipe(scan, self.corrections_on(scan, ray), self.rule)
            self.restored[scan.name, ray.angle] = Restored(recipe, radius.rings)

    def detect_again(self, scans: Iterable[Scan]) -> None:
        """Let go of the saved rings of these scans. Their corrections stay."""
        self.forget({scan.name for scan in scans})

    def forget(self, names: Collection[str]) -> None:
        """Drop the saved rings and the remembered results of the scans with these names."""
        self.restored = {key: own for key, own in self.restored.items() if key[0] not in names}
        self._memo.forget(lambda slot: slot[1] in names)

    def remember(self, slot: tuple[str, str, int], key: Hashable, compute: Callable[[], T]) -> T:
        """The result of `compute`, kept for each stage, scan and ray until its `key` changes."""
        return self._memo.get(key, compute, slot=slot)

    @cached_property
    def _memo(self) -> Memo:
        return Memo(keep=1)
