"""A scan as it was read, and the radii that are cut from it."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from kronsep_core.errors import KronsepError
from kronsep_core.wood.base.density_units import (
    LINDGREN,
    MM_PER,
    DensityUnit,
    Equation,
    LengthUnit,
    conversion,
    guess_density_unit,
)
from kronsep_core.wood.base.labels import guess_labels
from kronsep_core.wood.detect.cracks import without_cracks
from kronsep_core.wood.detect.pith import Orientation, find_pith, looks_inverted, orientation
from kronsep_core.wood.detect.rings import MIN_SAMPLES, check_step
from kronsep_core.wood.detect.trim import wood_span
from kronsep_core.wood.scans.disc import find_disc_pith, heading, sample_ray
from kronsep_core.wood.scans.path import Picture

Layout = Literal[Orientation, "disc"]

_WHITES = (1, 255, 4095, 65535)  # the value of white in images of floats and of 8, 12 and 16 bits
RIGHT, LEFT = 90, 270
# The units that need an equation to become densities.
RAW_UNITS: tuple[DensityUnit, ...] = ("CT number", "grey value")
COMPASS = dict(zip(range(0, 360, 45), ("N", "NE", "E", "SE", "S", "SW", "W", "NW"), strict=True))


class NoStepError(KronsepError):
    """A scan that waits for the distance between its samples."""

    def __str__(self) -> str:
        return f"{self.args[0]} has no distances. Give the step between its samples."


@dataclass(frozen=True)
class Ray:
    """A line from the pith to the bark, with what the user has said about that radius.

    Attributes
    ----------
    angle : int
        In degrees clockwise from the top of an image. On a profile it is `RIGHT` for a radius
        that runs the way the samples do, and `LEFT` for one that runs against them.
    pith_offset_mm : float or None
        The distance from the pith to the first ring, if the user has given it.
    known_limits_mm : tuple of float
        Its known limits as a file gave them, if that was as distances from the pith. Their
        places on the wood are the scan's `known_limits`.
    """

    angle: int = RIGHT
    direction: str = ""
    last_year: int | None = None
    pith_offset_mm: float | None = None
    known_limits_mm: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Scan:
    """One profile, or one image of a disc, with what the user has said about it.

    A place on a scan is an angle and a number of samples in that direction, counted from the
    scan's first sample or from the image's top left corner. So it stays on the same wood when
    the step, the pith or the labels change.

    Attributes
    ----------
    name : str
        Its identity. It is unique among the open scans, and never changes while it is open.
    values, error : ndarray
        Samples or square pixels in `unit`, NaN in gaps; and a profile's standard errors.
    step, start : float
        The distance between samples, None until it is known, and that of the first sample.
        Both are in `length_unit`.
    pith : tuple of float
        Its row and column in samples. A bark-to-bark profile is row 0.
    notes, warnings : tuple of str
        What was assumed or done in reading it, and what may have gone wrong.
    step_doubt : str
        Why the step or its unit may be wrong. Setting either one clears it.
    inverted : bool
        Whether dense wood has the low values, as in a photograph or a positive of a film.
    skip_cracks : bool
        Whether cracks are looked for, and left out of widths and densities.
    picture : Picture or None
        The image that a profile was taken from.
    equations : dict
        The user's density equation for each of `RAW_UNITS`. That of `unit` is in use.
    known_limits : tuple of (int, float)
        The places of ring limits that are known, to calibrate the fraction on.
    idle_rays : tuple of Ray
        Rays that it had when it was laid out another way. They return with their labels.
    traits : dict
        The user's further columns of the label table, such as a block or a covariate.
    """

    name: str
    values: NDArray[np.float64] = field(repr=False)
    unit: DensityUnit = "kg/m³"
    step: float | None = None
    length_unit: LengthUnit = "mm"
    start: float = 0.0
    error: NDArray[np.float64] | None = field(default=None, repr=False)
    layout: Layout = "pith to bark"
    pith: tuple[float, float] = (0.0, 0.0)
    rays: tuple[Ray, ...] = (Ray(),)
    tree: str = ""
    height: str = ""
    group: str = ""
    simulated: bool = False
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    step_doubt: str = ""
    inverted: bool = False
    skip_cracks: bool = False
    picture: Picture | None = None
    equations: dict[str, Equation] = field(default_factory=dict)
    known_limits: tuple[tuple[int, float], ...] = ()
    idle_rays: tuple[Ray, ...] = ()
    traits: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        shape = self.values.shape
        if (
            len(shape) != 1 + (self.layout == "disc")
            or self.values.dtype.kind != "f"
            or not (self.values.size and self.rays and np.isfinite([*self.pith, self.start]).all())
            or (self.error is not None and self.error.shape != shape)
        ):
            raise KronsepError(f"{self.name} is damaged. Open the scan's own file again.")

    @cached_property
    def geometry(self) -> str:
        """A hash of what the radii's samples depend on, apart from the density equation."""
        pith = self.pith if self.has_pith else None
        settings = (self.unit, self.step, self.length_unit, self.start, self.layout, pith)
        switches = (self.inverted, self.skip_cracks)
        digest = hashlib.sha256(repr((settings, switches, self.values.shape)).encode())
        for array in (self.values, self.error):
            digest.update(b"" if array is None else np.ascontiguousarray(array).data)
        return digest.hexdigest()

    @cached_property
    def digest(self) -> str:
        return self.geometry + repr([getattr(self, f.name) for f in fields(self) if f.repr])

    @property
    def has_pith(self) -> bool:
        """Whether the pith lies within the scan, so that several radii start from it."""
        return self.layout in ("disc", "bark to bark")

    @property
    def step_mm(self) -> float:
        if self.step is None:
            raise NoStepError(self.name)
        check_step(self.step * MM_PER[self.length_unit])
        return self.step * MM_PER[self.length_unit]

    @property
    def start_mm(self) -> float:
        return self.start * MM_PER[self.length_unit]

    @property
    def pith_mm(self) -> float:
        """Where the pith of a bark-to-bark profile lies, on the file's own distances."""
        return self.start_mm + self.pith[1] * self.step_mm

    @cached_property
    def equation(self) -> Equation:
        """What turns its values into kg/m³. For CT numbers it is Lindgren's by default."""
        return conversion(self.unit, self.equations.get(self.unit, LINDGREN))

    def density(self) -> NDArray[np.float64]:
        values = self.values
        if self.inverted:
            top = np.nanmax(values)
            values = next((white for white in _WHITES if white >= top), top) - values
        return self.equation(values)

    @property
    def is_calibrated(self) -> bool:
        """Whether its values convert to kg/m³. Grey values need the user's own equation."""
        return self.unit != "grey value" or self.unit in self.equations

    @property
    def may_be_inverted(self) -> bool:
        """Whether nothing in the file says that its high values are the dense ones."""
        is_image = self.picture is not None or self.layout == "disc"
        return self.unit == "grey value" or (is_image and self.unit != "CT number")

    def radius_name(self, ray: Ray) -> str:
        return self.name if len(self.rays) == 1 else f"{self.name} {ray.direction or ray.angle}"

    def place_on(self, ray: Ray, angle: int, at: float) -> float | None:
        """A place on the scan in samples along `ray`, or None if that ray does not cross it."""
        if self.layout == "disc":
            return at if angle == ray.angle else None
        along = at if angle == ray.angle else -at
        if self.layout == "bark to bark":
            pith = self.pith[1] if ray.angle == RIGHT else -self.pith[1]
            return along if along > pith or (along == pith and angle == ray.angle) else None
        return along


@dataclass(frozen=True, eq=False)
class Radius:
    """The density along one ray, from the pith, with any air and bark still on.

    Sample i lies ``origin_mm + i * step_mm`` from the pith, and ``offset + i`` samples along
    the scan, which stays so when the pith is moved. `span` is the slice that is wood, and
    `cracks` are slices within it that are not.
    """

    density: NDArray[np.float64]
    error: NDArray[np.float64] | None
    step_mm: float
    origin_mm: float
    offset: float
    span: tuple[int, int]
    calibrated: bool
    cracks: tuple[tuple[int, int], ...] = ()

    def to_sample(self, distance_mm: float) -> float:
        return (distance_mm - self.origin_mm) / self.step_mm


def radius_start(scan: Scan, angle: int) -> tuple[float, float]:
    """The distance in mm from the pith to a radius's first sample, and that sample's place."""
    if scan.layout == "disc":
        return 0.0, float(np.array(scan.pith) @ heading(angle))
    last = scan.values.size - 1
    if scan.layout != "bark to bark":
        return (scan.start_mm, 0) if angle == RIGHT else (0.0, -last)
    pith = min(max(round(scan.pith[1], 6), 0), last)
    if angle == RIGHT:
        return (math.ceil(pith) - pith) * scan.step_mm, math.ceil(pith)
    return (pith - math.floor(pith)) * scan.step_mm, -math.floor(pith)


def cut_radius(scan: Scan, angle: int) -> Radius:
    """The densities along one ray, with its wood told from air and bark, and its cracks found."""
    step, density, error, air = scan.step_mm, scan.density(), None, 0.0
    origin, offset = radius_start(scan, angle)
    if scan.layout == "disc":
        if not scan.is_calibrated:
            air = float(np.nanpercentile(density, 2))
        density = sample_ray(density, scan.pith, angle)[0]
    else:
        outwards = slice(abs(round(offset)), None, 1 if angle == RIGHT else -1)
        density = np.ascontiguousarray(density[outwards])
        if scan.error is not None:
            error = scan.error[outwards] * scan.equation.slope
    span = wood_span(density - air, step)
    density, cracks = without_cracks(density, step, span) if scan.skip_cracks else (density, ())
    return Radius(density, error, step, origin, offset, span, scan.is_calibrated, cracks)


def _wood(scan: Scan) -> tuple[int, NDArray[np.float64]]:
    """The first sample of wood in a profile, and the wood, with bark off both ends."""
    density = replace(scan, equations={}).density()
    stop = wood_span(density, scan.step_mm)[1]
    first = density.size - wood_span(density[::-1], scan.step_mm)[1]
    return (first, density[first:stop]) if first < stop else (0, density)


def guess_layout(scan: Scan) -> Layout:
    if scan.layout != "pith to bark" or scan.step is None:
        return scan.layout
    if guess_labels([scan.name])[0].sides:
        return "bark to bark"
    wood = _wood(scan)[1]
    layout = orientation(wood, scan.step_mm)
    # Inverted greys lean backwards too.
    inverted = layout == "bark to pith" and scan.may_be_inverted and looks_inverted(wood)
    return scan.layout if inverted else layout


def detect_pith(scan: Scan) -> tuple[float, float]:
    """The row and column of the pith, on a disc or on a profile taken as bark to bark."""
    if scan.layout == "disc":
        return find_disc_pith(scan.values)
    first, wood = _wood(scan)
    return 0.0, float(first + find_pith(wood, scan.step_mm) / scan.step_mm)


def with_layout(scan: Scan, layout: Layout) -> Scan:
    """The scan laid out another way. Going back restores the rays and the pith that it had.

    Given the layout that it has already, its pith is found again.
    """
    if layout == "disc":
        rays = tuple(Ray(angle, COMPASS[angle]) for angle in (0, 90, 180, 270))
        return replace(scan, layout=layout, pith=find_disc_pith(scan.values), rays=rays)
    if layout == scan.layout:
        return replace(scan, pith=detect_pith(scan)) if scan.has_pith else scan
    last_year = scan.rays[0].last_year
    if layout == "bark to bark":
        if scan.idle_rays:
            return replace(scan, layout=layout, rays=scan.idle_rays, idle_rays=scan.rays)
        sides = guess_labels([scan.name])[0].sides or ("N", "S")
        rays = (Ray(LEFT, sides[0], last_year), Ray(RIGHT, sides[1], last_year))
        return replace(scan, layout=layout, pith=detect_pith(scan), rays=rays, idle_rays=scan.rays)
    ray, idle = scan.rays[0], scan.idle_rays
    if scan.layout == "bark to bark":
        ray, idle = idle[0] if idle else Ray(last_year=last_year), scan.rays
    ray = replace(ray, angle=RIGHT if layout == "pith to bark" else LEFT)
    return replace(scan, layout=layout, rays=(ray,), idle_rays=idle)


def with_ray(scan: Scan, ray: Ray) -> Scan:
    """The scan with `ray` in place of the one at the same angle."""
    return replace(scan, rays=tuple(ray if own.angle == ray.angle else own for own in scan.rays))


def with_inverted(scan: Scan, inverted: bool) -> Scan:
    """The scan with dark taken for dense, or not. Inverted values are no densities."""
    unit = "grey value" if inverted else guess_density_unit(scan.values)
    return scan if inverted == scan.inverted else replace(scan, inverted=inverted, unit=unit)


def with_pith(scan: Scan, pith_mm: float) -> Scan:
    """A bark-to-bark profile with its pith at `pith_mm` on the file's own distances."""
    end = scan.start_mm + (scan.values.size - 1) * scan.step_mm
    if not scan.start_mm <= pith_mm <= end + 1e-9:
        raise KronsepError(
            f"The pith at {pith_mm:g} mm lies outside {scan.name}, which runs from "
            f"{scan.start_mm:g} to {end:g} mm. Give a distance between those."
        )
    return replace(scan, pith=(0.0, (pith_mm - scan.start_mm) / scan.step_mm))


def without_bare_side(scan: Scan) -> Scan:
    """A bark-to-bark profile without a radius that has no wood: its pith is at one end."""
    first, wood = _wood(scan)
    sizes = (scan.pith[1] - first, first + wood.size - 1 - scan.pith[1])
    rays = tuple(ray for ray, size in zip(scan.rays, sizes, strict=True) if size >= MIN_SAMPLES)
    return replace(scan, rays=rays or scan.rays)


def with_rays(scan: Scan, angles: list[int]) -> Scan:
    """A disc with rays at these angles. A ray that it has, or had, keeps its labels."""
    known = {ray.angle: ray for ray in (*scan.idle_rays, *scan.rays)}
    rays = [known.pop(a, Ray(a, COMPASS.get(a, f"{a}°"))) for a in sorted(set(angles))]
    return replace(scan, rays=tuple(rays), idle_rays=tuple(known.values()))
