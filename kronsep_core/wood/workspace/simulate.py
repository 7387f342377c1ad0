"""Simulated bark-to-bark CT profiles of spruce-like trees, whose true rings are known."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from kronsep_core.wood.base.density_units import LINDGREN
from kronsep_core.wood.scans.scan import LEFT, RIGHT, Ray, Scan
from kronsep_core.wood.workspace.selection import Selection
from kronsep_core.wood.workspace.work import WoodWork

LAST_YEAR = 2006
STEP_MM = 0.1

_HEIGHTS = {"breast": (32, 41), "crown": (18, 25)}  # the range of the number of rings
_OLDEST = 40
_FINE = 5  # the wood is drawn this many times finer than it is sampled
_BLUR_MM = 0.3
_AIR_MM = 3.0
_NOTE = "Simulated for the example."
# Relative density across a ring. Once blurred, its limit lies about 32% past its peak.
_RING_SHAPE = ((0.0, 0.2, 0.62, 1.0), (0.0, 0.05, 1.0, 0.85))
# Rings that a count gets wrong, by tree, height and direction: their kind and year.
_FAULTS = {
    ("T03", "breast", "S"): ("faint", 1992),
    ("T07", "breast", "N"): ("false", 1989),
    ("T10", "breast", "S"): ("faint", 1987),
    ("T12", "breast", "N"): ("false", 1990),
}
_FAINT = 0.15  # of the usual contrast
_FALSE_RING = (
    (0.0, 0.1, 0.35, 0.45, 0.47, 0.6, 0.88, 1.0),
    (0.0, 0.0, 1.0, 1.0, 0.0, 0.0, 1.0, 1.0),
)


@dataclass(frozen=True, eq=False)
class SimulatedScan:
    """A scan and, for each direction, its rings' edges (mm from the pith) and mean densities."""

    scan: Scan
    edges_mm: dict[str, NDArray[np.float64]]
    densities: dict[str, NDArray[np.float64]]


def simulate_scans(n_trees: int = 16, *, rng: int = 1, faults: bool = False) -> list[SimulatedScan]:
    """Scan `n_trees` trees at breast height and in the live crown, from north to south.

    Ring densities have a separable covariance over years, directions and heights. Years differ
    in their means, and the south side is denser in the crown, as in Manceur (2012). With `faults`,
    a few radii have a false ring or one too faint to be detected. The density of such a ring is
    not the one listed.
    """
    random = np.random.default_rng(rng)
    growth = random.normal(0, 0.16, _OLDEST)
    mean = 440 - 90 * growth[:, None, None] + np.array([[0, -4], [0, 22]])
    lags = np.abs(np.subtract.outer(np.arange(_OLDEST), np.arange(_OLDEST)))
    factors = (0.8**lags, [[1, 0.45], [0.45, 1]], [[1, 0.25], [0.25, 0.8]])
    # Noise multiplied along each axis by the Cholesky root of its factor has the Kronecker
    # product of the factors as its covariance.
    roots = [np.linalg.cholesky(factor) for factor in factors]
    scans = []
    for k in range(n_trees):
        noise = random.standard_normal(mean.shape)
        density = mean + 24 * np.einsum("ai,bj,ck,ijk->abc", *roots, noise, optimize=True)
        vigour = growth + random.normal(0, 0.06) + random.normal(0, 0.05, _OLDEST)
        for h, (height, ages) in enumerate(_HEIGHTS.items()):
            n = int(random.integers(*ages))
            trend = 1.9 + 1.5 * np.exp(-np.arange(n) / 10)
            sides = random.normal(0, 0.05, (2, 1)) + random.normal(0, 0.04, (2, n))
            widths = trend * np.exp(vigour[-n:] + sides)
            tree = f"T{k + 1:02}"
            odd = [_FAULTS.get((tree, height, side)) if faults else None for side in "NS"]
            scans.append(_scan(tree, height, widths, density[-n:, :, h].T, odd, random))
    return scans


def _scan(
    tree: str,
    height: str,
    widths: NDArray[np.float64],
    densities: NDArray[np.float64],
    faults: list[tuple[str, int] | None],
    random: np.random.Generator,
) -> SimulatedScan:
    edges = np.cumsum(np.pad(widths, ((0, 0), (1, 0))), axis=1)
    north, south = (_radius(*side, random) for side in zip(edges, densities, faults, strict=True))
    blurred = gaussian_filter1d(np.append(north[::-1], south[1:]), _BLUR_MM / STEP_MM * _FINE)
    density = blurred[::_FINE]
    density += gaussian_filter1d(random.normal(0, 5, density.size), 1.0)
    scan = Scan(
        f"{tree}_{height}",
        np.round((density - LINDGREN.intercept) / LINDGREN.slope, 1),
        unit="CT number",
        step=STEP_MM,
        layout="bark to bark",
        pith=(0.0, (north.size - 1) / _FINE),
        rays=(Ray(LEFT, "N"), Ray(RIGHT, "S")),
        tree=tree,
        height=height,
        simulated=True,
        notes=(_NOTE,),
    )
    return SimulatedScan(scan, *(dict(zip("NS", a, strict=True)) for a in (edges, densities)))


def _radius(
    edges: NDArray[np.float64],
    densities: NDArray[np.float64],
    fault: tuple[str, int] | None,
    random: np.random.Generator,
) -> NDArray[np.float64]:
    """Sharp wood from the pith outwards, then air: each ring rises to latewood and drops."""
    x = np.arange(0, edges[-1] + _AIR_MM, STEP_MM / _FINE)
    ring = np.minimum(np.searchsorted(edges, x, side="right") - 1, len(densities) - 1)
    season, level = _RING_SHAPE
    along = (x - edges[ring]) / np.diff(edges)[ring]
    late = np.interp(along, season, level)
    if fault:
        odd = ring == len(densities) - 1 - (LAST_YEAR - fault[1])
        late[odd] = (
            _FAINT * late[odd] if fault[0] == "faint" else np.interp(along[odd], *_FALSE_RING)
        )
    late -= np.trapezoid(level, season)
    contrast = random.normal(270, 25, len(densities))
    return np.where(x < edges[-1], densities[ring] + contrast[ring] * late, 0.0)


def example_work() -> WoodWork:
    """The "ct" example: 16 simulated trees with four rings to date, and three years chosen."""
    scans = [simulated.scan for simulated in simulate_scans(faults=True)]
    selection = Selection(years=[1997, 2000, 2003], counts_from_one=True)
    return WoodWork(scans, last_year=LAST_YEAR, selection=selection)


def is_example(work: WoodWork) -> bool:
    """Whether only the simulated example's scans are open."""
    return bool(work.scans) and not work.imported and all(_NOTE in s.notes for s in work.scans)
