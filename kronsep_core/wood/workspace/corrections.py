"""The corrections of a radius, replayed on the peaks that were detected."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from kronsep_core.errors import KronsepError
from kronsep_core.wood.detect.peaks import detect_peaks, place_limits
from kronsep_core.wood.detect.profile import runs
from kronsep_core.wood.detect.rings import Rings, Rule, check_profile
from kronsep_core.wood.scans.scan import Radius, Ray, Scan

Kind = Literal["add", "remove", "limit", "missing", "crack", "start", "end"]

ACTIONS: dict[Kind | Literal["year"], str] = {
    "add": "ring added",
    "remove": "ring removed",
    "limit": "limit moved",
    "missing": "absent ring marked",
    "crack": "crack marked",
    "start": "start of the wood moved",
    "end": "end of the wood moved",
    "year": "year of the last ring set",
}
_PEAK_REACH = 0.12  # of the distance to the next peak: any nearer, and a peak is the same one
CUTS = ("crack", "start", "end")
_REVERSED: dict[str, Kind] = {"start": "end", "end": "start"}
FAR = 1e12  # samples: an end of the wood put here only switches the trim off


@dataclass(frozen=True)
class Correction:
    """One correction, at a place on a scan (see `Scan`).

    Attributes
    ----------
    scan : str
        The scan's name.
    angle, at
        The place. For the kind "year", `at` is the year of the last ring of that radius.
    to : float or None
        The other edge of a crack. For the kind "year" it is the last year in the radius's
        labels: a label that the user changes later overrules the correction.
    dated : bool
        Whether cross-dating proposed it.
    own_ray_only : bool
        Whether it holds only on the ray at `angle`, and not on the same wood read the other way.
        That is so for a start of the wood beside the pith of a bark-to-bark profile.
    floating : bool
        For the kind "year", whether it is a year of a floating chronology, and no calendar year.
    """

    scan: str
    angle: int
    kind: Kind | Literal["year"]
    at: float
    to: float | None = None
    dated: bool = False
    own_ray_only: bool = False
    floating: bool = False

    @property
    def has_place(self) -> bool:
        """Whether it concerns one place on the wood."""
        return self.kind != "year" and abs(self.at) < FAR

    def on(self, scan: Scan, ray: Ray) -> Correction | None:
        """The correction as it applies to a radius of its scan, or None if it does not."""
        if self.own_ray_only or not self.has_place:
            return self if self.angle == ray.angle else None
        edges = (self.at, self.at if self.to is None else self.to)
        if all(scan.place_on(ray, self.angle, at) is None for at in edges):
            return None
        if self.angle == ray.angle:
            return self
        kind = _REVERSED.get(self.kind, self.kind)
        to = None if self.to is None else -self.to
        return replace(self, angle=ray.angle, kind=kind, at=-self.at, to=to)


@dataclass(frozen=True, eq=False)
class Detection:
    """A radius trimmed and cleared of cracks: its wood starts at sample `first`."""

    first: int
    wood: NDArray[np.float64]
    peaks: NDArray[np.intp]
    cracks: tuple[tuple[int, int], ...]


def detect(
    radius: Radius, cuts: Sequence[Correction], smoothing_mm: float | None, name: str
) -> Detection:
    """Apply the trims and cracks, then find the peaks in the wood that is left."""
    density, (first, stop) = radius.density.copy(), radius.span
    cracked = np.zeros(density.size + 1, dtype=bool)
    for a, b in radius.cracks:
        cracked[a:b] = True
    for cut in cuts:
        places = (cut.at, cut.at if cut.to is None else cut.to)
        a, b = sorted(int(np.clip(round(p - radius.offset), 0, density.size)) for p in places)
        if cut.kind == "crack":
            cracked[a : b + 1] = True
        else:
            first, stop = (a, stop) if cut.kind == "start" else (first, a + 1)
    density[cracked[:-1]] = np.nan
    wood = density[first:stop]
    check_profile(wood, f"The wood of {name}")
    peaks = detect_peaks(wood, radius.step_mm, smoothing_mm=smoothing_mm)
    return Detection(first, wood, peaks, tuple((a, b) for a, b in runs(cracked).tolist()))


def keep_saved_peaks(fresh: Detection, before: Detection, size: int) -> Detection:
    """The `fresh` peaks where wood was added or taken away, and elsewhere those of `before`."""
    if before.peaks.size == 0:
        return fresh
    was, now = np.zeros((2, size), dtype=bool)
    for is_wood, found in ((was, before), (now, fresh)):
        is_wood[found.first : found.first + found.wood.size] = ~np.isnan(found.wood)
    old, new = before.first + before.peaks, fresh.first + fresh.peaks
    # Each old peak owns the wood up to half way to its neighbours.
    middles = (old[:-1] + old[1:]) / 2
    touched = np.searchsorted(middles, np.flatnonzero(was != now))
    peaks = np.union1d(
        np.delete(old, touched), new[np.isin(np.searchsorted(middles, new), touched)]
    )
    return replace(fresh, peaks=peaks[now[peaks]] - fresh.first)


def apply(
    radius: Radius,
    found: Detection,
    corrections: Sequence[Correction],
    name: str,
    *,
    rule: Rule,
    fraction: float,
    smoothing_mm: float | None,
    settled: Mapping[tuple[int, int], float],
) -> Rings:
    """The undated rings of a radius, after its corrections in the order that they were made.

    `settled` has the limits that stay where they are, by the two peaks that they lie between.
    """
    wood, peaks = found.wood, found.peaks
    placed = [(c.kind, c.at - radius.offset - found.first) for c in corrections]
    placed = [(kind, at) for kind, at in placed if -0.5 <= at <= wood.size - 0.5]
    for kind, at in placed:
        same = _same_peak(peaks, at)
        if kind == "add" and same is None:
            peaks = np.union1d(peaks, [min(round(at), wood.size - 1)])
        elif kind == "remove" and same is not None and peaks.size > 1:
            peaks = np.delete(peaks, same)
    if peaks.size == 0:
        raise KronsepError(f"{name} shows no rings. Check its step and unit, or smooth it less.")
    limits = place_limits(
        wood, radius.step_mm, peaks, rule=rule, fraction=fraction, smoothing_mm=smoothing_mm
    )
    edges = np.concatenate([[0], limits, [wood.size - 1]])
    for i, pair in enumerate(itertools.pairwise((found.first + peaks).tolist()), 1):
        if pair in settled:
            edges[i] = settled[pair] - found.first
    for kind, at in placed:
        if kind == "limit" and peaks[0] <= at < peaks[-1]:
            edges[np.searchsorted(peaks, at, side="right")] = at
    missing = [int(np.searchsorted(peaks, at, side="right")) for k, at in placed if k == "missing"]
    return rings_on(radius, found, found.first + peaks, found.first + edges, tuple(sorted(missing)))


def rings_on(
    radius: Radius,
    found: Detection,
    peaks: NDArray[np.intp],
    edges: NDArray[np.float64],
    missing: tuple[int, ...],
) -> Rings:
    """Undated rings at these samples of the radius."""
    density = np.full(radius.density.size, np.nan)
    density[found.first : found.first + found.wood.size] = found.wood
    return Rings(
        density, radius.step_mm, peaks, edges, None, radius.origin_mm, missing, found.cracks
    )


def _same_peak(peaks: NDArray[np.intp], at: float) -> int | None:
    """The peak that a correction meant, even if other smoothing has shifted it a little."""
    if peaks.size == 0:
        return None
    nearest = int(np.argmin(np.abs(peaks - at)))
    gaps = np.diff(peaks[max(nearest - 1, 0) : nearest + 2])
    reach = max(_PEAK_REACH * gaps.min(), 0.5) if gaps.size else 0.5
    return nearest if abs(peaks[nearest] - at) <= reach else None


def snap(
    rings: Rings, kind: Kind, at: float, *, exact: bool = False, removed: Sequence[float] = ()
) -> float:
    """The sample that a click at sample `at` means, or an error that says where to click.

    A ring is added at the highest density nearby, unless the place is `exact`. `removed` has the
    peaks that were removed before, so that a second click on one does not take its neighbour.
    """
    peaks = rings.peaks
    if kind in CUTS:
        return at
    if not rings.edges[0] - 0.5 <= at <= rings.edges[-1] + 0.5:
        raise KronsepError("That place is trimmed off. Move the start or end of the wood first.")
    if kind == "remove":
        nearest = float(peaks[np.argmin(np.abs(peaks - at))])
        gone = [peak for peak in removed if _same_peak(peaks, peak) is None]
        if any(abs(peak - at) < abs(nearest - at) for peak in gone):
            raise KronsepError("That peak is removed already. To remove another, click on it.")
        if peaks.size == 1:
            raise KronsepError("That is the only ring of this radius, so it stays.")
        return nearest
    if kind == "limit" and not peaks[0] <= at < peaks[-1]:
        raise KronsepError("A limit lies between two latewood peaks. Click between two of them.")
    if kind == "add":
        reach = 0 if exact else int(np.abs(peaks - at).min() / 5)
        first = max(round(at) - reach, 0)
        near = rings.density[first : round(at) + reach + 1]
        if not np.isnan(near).all():
            at = first + int(np.nanargmax(near))
        if _same_peak(peaks, at) is not None:
            raise KronsepError("That peak has a ring already. Click the latewood of the new one.")
    return float(at)
