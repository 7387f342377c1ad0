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
from kronsep_core.wood.scans.disc import find_disc_pith, sample_ray
from kronsep_core.wood.scans.path import Picture

Layout = Literal[Orientation, "disc"]

_WHITES = (1, 255, 4095, 65535)
RIGHT, LEFT = 90, 270
COMPASS = dict(zip(range(0, 360, 45), ("N", "NE", "E", "SE", "S", "SW", "W", "NW"), strict=True))


class NoStepError(KronsepError):
    """A scan that waits for the distance between its samples."""

    def __str__(self) -> str:
        return f"{self.args[0]} has no distances. Give the step between its samples."


@dataclass(frozen=True)
class Ray:
    """One way out from the pith, in degrees clockwise from the top. Profiles run left to right."""

    angle: int = RIGHT
    direction: str = ""
    last_year: int | None = None


@dataclass(frozen=True, eq=False)
class Scan:
    """One profile, or one image of a disc, with what the user has said about it.

    Attributes
    ----------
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
        """A hash of all that the radii's samples depend on: everything but the labels."""
        settings = (self.unit, self.step, self.length_unit, self.start, self.layout, self.pith)
        switches = (self.inverted, self.skip_cracks)
        digest = hashlib.sha256(repr((settings, switches, self.values.shape)).encode())
        for array in (self.values, self.error):
            digest.update(b"" if array is None else np.ascontiguousarray(array).data)
        return digest.hexdigest()

    @cached_property
    def digest(self) -> str:
        return self.geometry + repr([getattr(self, f.name) for f in fields(self) if f.repr])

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

    def density(self, equation: Equation) -> NDArray[np.float64]:
        values = self.values
        if self.inverted:
            top = np.nanmax(values)
            values = next((white for white in _WHITES if white >= top), top) - values
        return conversion(self.unit, equation)(values)

    def is_calibrated(self, equation: Equation) -> bool:
        """Whether its values convert to kg/m³. Grey values need the user's own equation."""
        return self.unit != "grey value" or equation != LINDGREN

    @property
    def may_be_inverted(self) -> bool:
        """Whether nothing in the file says that its high values are the dense ones."""
        is_image = self.picture is not None or self.layout == "disc"
        return self.unit == "grey value" or (is_image and self.unit != "CT number")

    def radius_name(self, ray: Ray) -> str:
        return self.name if len(self.rays) == 1 else f"{self.name} {ray.direction or ray.angle}"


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


def cut_radius(scan: Scan, angle: int, equation: Equation) -> Radius:
    step, density, error = scan.step_mm, scan.density(equation), None
    calibrated = scan.is_calibrated(equation)

    def radius(density: NDArray[np.float64], origin: float, offset: float, air: float) -> Radius:
        span = wood_span(density - air, step)
        density, cracks = without_cracks(density, step, span) if scan.skip_cracks else (density, ())
        return Radius(density, error, step, origin, offset, span, calibrated, cracks)

    if scan.layout == "disc":
        air = 0.0 if calibrated else float(np.nanpercentile(density, 2))
        density, offset = sample_ray(density, scan.pith, angle)
        return radius(density, 0.0, offset, air)
    sign = 1 if angle == RIGHT else -1
    if scan.layout == "bark to bark":
        pith = min(max(round(scan.pith[1], 6), 0), density.size - 1)
        first = math.ceil(pith) if sign > 0 else math.floor(pith)
        origin = abs(first - pith) * step
    else:
        first, origin = (0, scan.start_mm) if sign > 0 else (density.size - 1, 0.0)
    if scan.error is not None:
        error = scan.error[first::sign] * conversion(scan.unit, equation).slope
    return radius(np.ascontiguousarray(density[first::sign]), origin, sign * first, 0.0)


def _wood(scan: Scan) -> tuple[int, NDArray[np.float64]]:
    """The first sample of wood in a profile, and the wood, with bark off both ends."""
    density = scan.density(LINDGREN)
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


def with_layout(scan: Scan, layout: Layout) -> Scan:
    """The scan read another way, with its pith found."""
    if layout == "disc":
        rays = tuple(Ray(angle, COMPASS[angle]) for angle in (0, 90, 180, 270))
        return replace(scan, layout=layout, pith=find_disc_pith(scan.values), rays=rays)
    ray = scan.rays[0] if len(scan.rays) == 1 else Ray(last_year=scan.rays[0].last_year)
    if layout != "bark to bark":
        angle = RIGHT if layout == "pith to bark" else LEFT
        return replace(scan, layout=layout, rays=(replace(ray, angle=angle),))
    first, wood = _wood(scan)
    sides = guess_labels([scan.name])[0].sides or ("N", "S")
    pith = first + find_pith(wood, scan.step_mm) / scan.step_mm
    rays = (Ray(LEFT, sides[0], ray.last_year), Ray(RIGHT, sides[1], ray.last_year))
    return replace(scan, layout=layout, pith=(0.0, float(pith)), rays=rays)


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
    """A disc with rays at these angles. Rays that it has already keep their labels."""
    known = {ray.angle: ray for ray in scan.rays}
    rays = [known.get(a) or Ray(a, COMPASS.get(a, f"{a}°")) for a in sorted(set(angles))]
    return replace(scan, rays=tuple(rays))
