"""The rings that a project file holds, so that a later detector cannot move them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kronsep_core.errors import KronsepError
from kronsep_core.wood.base.density_units import Equation
from kronsep_core.wood.detect.rings import Rings, Rule, check_step
from kronsep_core.wood.scans.scan import RIGHT, Radius, Scan
from kronsep_core.wood.workspace import corrections
from kronsep_core.wood.workspace.corrections import Correction, Detection
from kronsep_core.wood.workspace.radius_rings import RingSeries

_DAMAGED = "The saved rings do not fit their scan: the project is damaged. Open another copy."


@dataclass(frozen=True, eq=False)
class SavedRings:
    """Rings, with the samples, the step, the unit and the trim that they rest on.

    Attributes
    ----------
    step_mm, origin_mm, offset : float
        As in `Radius`. All other places are in samples of the radius.
    line : (float, float)
        The intercept and slope that turned the scan's values into densities.
    samples : ndarray or None
        The densities; None where they are simply the profile's, from `offset` outwards.
    span, wood : (int, int)
        The wood as it was trimmed automatically, and after the user's corrections.
    cracks, found_cracks : tuple of (int, int)
        All that are left out, and those of them that were found automatically.
    detected, peaks : ndarray
        The latewood peaks before and after the corrections.
    """

    step_mm: float
    origin_mm: float
    offset: float
    line: tuple[float, float]
    samples: NDArray[np.float64] | None = field(repr=False)
    span: tuple[int, int]
    wood: tuple[int, int]
    cracks: tuple[tuple[int, int], ...]
    detected: NDArray[np.intp] = field(repr=False)
    peaks: NDArray[np.intp] = field(repr=False)
    edges: NDArray[np.float64] = field(repr=False)
    missing: tuple[int, ...]
    found_cracks: tuple[tuple[int, int], ...] = ()

    @classmethod
    def of(cls, series: RingSeries) -> SavedRings:
        radius, found, rings = series.radius, series.found, series.rings
        line = series.scan.equation
        return cls(
            radius.step_mm,
            radius.origin_mm,
            radius.offset,
            (line.intercept, line.slope),
            radius.density,
            radius.span,
            (found.first, found.first + found.wood.size),
            found.cracks,
            found.first + found.peaks,
            rings.peaks,
            rings.edges,
            rings.missing,
            radius.cracks,
        ).compact(series.scan, series.ray.angle)

    def compact(self, scan: Scan, angle: int) -> SavedRings:
        """The same without `samples`, if the scan gives them as they are."""
        if self.samples is None or scan.values.ndim > 1:
            return self
        plain = replace(self, samples=None)
        same = np.array_equal(plain._densities(scan, angle), self.samples, equal_nan=True)
        return plain if same else self

    def _along(self, values: NDArray[np.float64], angle: int) -> NDArray[np.float64]:
        return values[abs(round(self.offset)) :: 1 if angle == RIGHT else -1]

    def _densities(self, scan: Scan, angle: int) -> NDArray[np.float64]:
        if self.samples is not None:
            return self.samples
        return Equation(*self.line)(self._along(scan.values, angle))

    def check(self, scan: Scan, angle: int) -> None:
        """Refuse what no release can have saved."""
        check_step(self.step_mm)
        if not np.isfinite([self.offset, self.origin_mm, *self.line]).all() or self.line[1] <= 0:
            raise KronsepError(_DAMAGED)
        density, (first, stop) = self._densities(scan, angle), self.wood
        places = (self.detected, self.peaks, self.edges)
        if not (
            all(x.ndim == 1 for x in (density, *places))
            and density.dtype.kind == self.edges.dtype.kind == "f"
            and self.detected.dtype.kind == self.peaks.dtype.kind == "i"
            and 0 <= first < stop <= density.size
            and 0 <= min(self.span) <= max(self.span) <= density.size
            and self.edges.size == self.peaks.size + 1 > 1
            and all(((first <= x) & (x < stop)).all() and (np.diff(x) >= 0).all() for x in places)
            and all(0 <= n <= self.peaks.size for n in self.missing)
        ):
            raise KronsepError(_DAMAGED)

    def radius(self, scan: Scan, angle: int) -> Radius:
        """The radius, with its densities by the scan's equation, which moves no ring."""
        density, line = self._densities(scan, angle), scan.equation
        if (line.intercept, line.slope) != self.line:
            density = line((density - self.line[0]) / self.line[1])
        error = None if scan.error is None else self._along(scan.error, angle) * line.slope
        return Radius(
            density,
            error if error is not None and error.shape == density.shape else None,
            self.step_mm,
            self.origin_mm,
            self.offset,
            self.span,
            scan.is_calibrated,
            self.found_cracks,
        )

    def detection(self, radius: Radius) -> Detection:
        """The saved trim, cracks and peaks."""
        density, (first, stop) = radius.density.copy(), self.wood
        for start, end in self.cracks:
            density[start:end] = np.nan
        return Detection(first, density[first:stop], self.detected - first, self.cracks)


@dataclass(frozen=True)
class SavedRadius:
    """One radius in a project file. `rings` is None if it had none."""

    scan: str
    angle: int
    rings: SavedRings | None


class Recipe(NamedTuple):
    """The settings that the rings of a scanned radius follow from."""

    geometry: str
    smoothing_mm: float | None
    cuts: tuple[Correction, ...]
    rule: Rule
    fraction: float
    corrections: tuple[Correction, ...]

    def detect(self, radius: Radius, name: str, restored: Restored | None) -> Detection:
        """The peaks. Saved ones give way only to other smoothing, or near a new cut."""
        if restored is None or restored.recipe.smoothing_mm != self.smoothing_mm:
            return corrections.detect(radius, self.cuts, self.smoothing_mm, name)
        if restored.rings and restored.recipe.cuts == self.cuts:
            return restored.rings.detection(radius)
        fresh = corrections.detect(radius, self.cuts, self.smoothing_mm, name)
        if restored.rings:
            before = restored.rings.detection(radius)
            return corrections.keep_saved_peaks(fresh, before, radius.density.size)
        if fresh.peaks.size and restored.recipe.cuts == self.cuts:
            raise KronsepError(
                f"{name} had no rings when the project was saved. "
                "Press Find the rings again, under Rings."
            )
        return fresh

    def place(
        self, radius: Radius, found: Detection, name: str, restored: Restored | None
    ) -> Rings:
        """The rings. A saved limit stays for as long as its two peaks and the rule do."""
        settled = {}
        if restored and restored.rings:
            was = restored.rings
            if restored.recipe == self:
                return corrections.rings_on(radius, found, was.peaks, was.edges, was.missing)
            if restored.recipe._replace(cuts=self.cuts, corrections=self.corrections) == self:
                moved = [
                    c.at - radius.offset for c in restored.recipe.corrections if c.kind == "limit"
                ]
                limits = zip(pairwise(was.peaks.tolist()), was.edges[1:-1], strict=True)
                settled = {pair: at for pair, at in limits if not np.isclose(at, moved).any()}
        return corrections.apply(
            radius,
            found,
            self.corrections,
            name,
            rule=self.rule,
            fraction=self.fraction,
            smoothing_mm=self.smoothing_mm,
            settled=settled,
        )


@dataclass(frozen=True, eq=False)
class Restored:
    """Rings from a project file, and the settings that they were saved with."""

    recipe: Recipe
    rings: SavedRings | None
