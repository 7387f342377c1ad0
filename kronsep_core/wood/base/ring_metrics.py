"""What is derived from the rings of one radius, whose widths run from pith to bark in mm.

A ring that the tree did not form is 0, and one that was not measured is NaN.
"""

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solveh_banded

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Detrending = Literal["spline", "exponential", "mean"]

_INNER = 5  # rings whose mean width stands for those between them and the pith
_SPLINE_SHARE = 0.67  # of the series' length: the wavelength that the spline halves


def bridged(values: Floats) -> Floats:
    """With straight lines across the values that are not known."""
    known = np.flatnonzero(~np.isnan(values))
    if known.size in (0, values.size):
        return values
    return np.interp(np.arange(values.size), known, values[known])


def basal_area_increment(widths: Floats, pith_offset_mm: float = 0.0) -> Floats:
    """The area of each ring in mm², in a round stem whose first ring starts at the offset."""
    outer = pith_offset_mm + np.cumsum(bridged(widths))
    return np.pi * widths * (2 * outer - widths)


def _inner_width(widths: Floats) -> float:
    return float(widths[widths > 0][:_INNER].mean()) if (widths > 0).any() else np.inf


def cambial_age(widths: Floats, pith_offset_mm: float = 0.0) -> NDArray[np.intp]:
    """Each ring's number from the pith. The offset holds rings as wide as the five innermost."""
    return np.arange(1, widths.size + 1) + round(pith_offset_mm / _inner_width(widths))


def pith_offset(widths: Floats, n_rings: int) -> float:
    """The offset in mm that stands for so many rings between the pith and the first one."""
    return n_rings * _inner_width(widths)


def ring_index(
    widths: Floats, method: Detrending = "spline", wavelength: float | None = None
) -> Floats:
    """Each width, or density, over the radius's growth curve, which leaves a mean near 1."""
    if not (widths > 0).any():
        return np.full(widths.size, np.nan)
    return widths / growth_curve(widths, method, wavelength)[0]


def growth_curve(
    widths: Floats, method: Detrending, wavelength: float | None = None
) -> tuple[Floats, bool]:
    """The trend of a radius with age, and whether it is of the kind that was asked for.

    The spline halves waves of `wavelength` years, by default 67% of the series' length (Cook and
    Peters 1981). The exponential is a·exp(-b·t) + k, or else a falling line. The mean stands in for
    a curve that is not positive throughout, and for one through fewer than four rings.
    """
    known = widths[~np.isnan(widths)]
    mean = np.full(widths.size, known.mean())
    if method == "mean" or known.size < 4:
        return mean, method == "mean"
    if method == "spline":
        curve = spline(bridged(widths), wavelength or max(int(_SPLINE_SHARE * widths.size), 3))
    else:
        curve = _exponential(widths)
    return (curve, True) if curve.min() > 0 else (mean, False)


def spline(values: Floats, wavelength: float) -> Floats:
    """The cubic smoothing spline that keeps half of a wave of this many years."""
    if len(values) < 4:
        return np.zeros_like(values) + values.mean(axis=0)
    # Reinsch's (1967) algorithm: a banded system gives the second derivatives at the inner years.
    cosine = np.cos(2 * np.pi / wavelength)
    stiffness = (cosine + 2) / (12 * (1 - cosine) ** 2)
    bands = np.array([2 / 3 + 6 * stiffness, 1 / 6 - 4 * stiffness, stiffness])
    bends = np.zeros((len(values) + 2, *values.shape[1:]))
    bends[2:-2] = solveh_banded(
        np.repeat(bands[:, None], len(values) - 2, axis=1),
        np.diff(values, 2, axis=0),
        lower=True,
        check_finite=False,
    )
    return np.asarray(values - stiffness * np.diff(bends, 2, axis=0))


def _exponential(widths: Floats) -> Floats:
    """Least squares: a and k follow from b, which is sought on a grid and then on finer ones."""
    age, known = np.arange(widths.size), ~np.isnan(widths)
    y = widths[known]
    low, high = np.log(0.01 / widths.size), np.log(2.0)
    for _ in range(4):
        rates = np.linspace(low, high, 25)
        curves = np.exp(-np.exp(rates)[:, None] * age)
        x = curves[:, known] - curves[:, known].mean(axis=1, keepdims=True)
        a = x @ y / np.maximum((x**2).sum(axis=1), 1e-300)
        best = int(np.argmax(a * (x @ y)))
        low, high = rates[max(best - 1, 0)], rates[min(best + 1, 24)]
    k = y.mean() - a[best] * curves[best, known].mean()
    if a[best] > 0 and k > 0:
        return np.asarray(a[best] * curves[best] + k)
    slope, intercept = np.polyfit(age[known], y, 1)
    return np.asarray(intercept + slope * age) if slope <= 0 else np.zeros(widths.size)


def _samples_by_ring(density: Floats, edges: Floats) -> tuple[Floats, Indices, Indices]:
    """The samples of all the rings, where each ring starts among them, and how many it has.

    A sample on an edge belongs to the ring that starts there, but the last ring keeps its end.
    """
    cuts = np.ceil(edges - 1e-9).astype(np.intp)
    cuts[-1] = int(edges[-1]) + 1
    values = density[cuts[0] : cuts[-1]]
    return values, np.minimum(cuts[:-1] - cuts[0], values.size - 1), np.diff(cuts)


def ring_densities(density: Floats, edges: Floats, *, mean_only: bool = False) -> dict[str, Floats]:
    """The densities of each ring, over its samples from one edge up to the next.

    Latewood is the samples at or above the midpoint of the ring's minimum and maximum.
    """
    values, starts, sizes = _samples_by_ring(density, edges)

    def mean(chosen: NDArray[np.bool_]) -> Floats:
        total = np.add.reduceat(np.where(chosen, values, 0.0), starts)
        n = np.add.reduceat(chosen, starts, dtype=np.intp) * (sizes > 0)
        return np.divide(total, n, out=np.full(len(n), np.nan), where=n > 0)

    means = {"mean_density": mean(~np.isnan(values))}
    if mean_only:
        return means
    low = np.where(sizes > 0, np.fmin.reduceat(values, starts), np.nan)
    high = np.where(sizes > 0, np.fmax.reduceat(values, starts), np.nan)
    middle = np.repeat((low + high) / 2, sizes)
    return means | {
        "min_density": low,
        "max_density": high,
        "earlywood_density": mean(values < middle),
        "latewood_density": mean(values >= middle),
    }


def latewood_share(density: Floats, edges: Floats) -> Floats:
    """The share of each ring's known samples at or above the midpoint of its lowest and highest.

    `edges` are in samples. A ring with no known sample has NaN.
    """
    values, starts, sizes = _samples_by_ring(density, edges)
    middle = (np.fmin.reduceat(values, starts) + np.fmax.reduceat(values, starts)) / 2
    late = np.add.reduceat(values >= np.repeat(middle, sizes), starts, dtype=np.intp)
    n = np.add.reduceat(~np.isnan(values), starts, dtype=np.intp) * (sizes > 0)
    return np.divide(late, n, out=np.full(n.size, np.nan), where=n > 0)
