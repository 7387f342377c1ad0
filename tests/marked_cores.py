"""Cores whose ring limits people marked, and the scoring of detected limits against them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pydicom
from scipy.ndimage import gaussian_filter1d

from kronsep_core.wood.detect.density_drops import WEIGHTS
from kronsep_core.wood.detect.doubts import weigh_limits
from kronsep_core.wood.detect.peaks import detect_peaks, place_limits
from kronsep_core.wood.detect.rings import find_rings
from kronsep_core.wood.detect.trim import wood_span
from kronsep_core.wood.scans.disc import sample_ray


@dataclass(frozen=True)
class Core:
    """`edges` are in samples: the start of each marked ring, then the end of the last."""

    name: str
    density: np.ndarray
    step_mm: float
    edges: np.ndarray

    @property
    def tree(self):
        """The micro-CT cores are numbered within their tree."""
        return self.name.rpartition("-")[0] if self.name.startswith("L-") else self.name

    def filled(self):
        """Without its masked ends, and with straight lines across its gaps."""
        known = np.flatnonzero(~np.isnan(self.density))
        density = np.interp(np.arange(known[0], known[-1] + 1), known, self.density[known])
        return replace(self, density=density, edges=self.edges - known[0])

    def blurred(self, sigma_mm, every, noise=3.0):
        """As a coarser scanner would see it."""
        core = self.filled()
        density = gaussian_filter1d(core.density, sigma_mm / self.step_mm, mode="nearest")[::every]
        density = density + np.random.default_rng(0).normal(0, noise, density.size)
        return Core(self.name, density, self.step_mm * every, core.edges / every)

    def narrowed(self, times, noise=8.0):
        """As if the tree had grown so many times more slowly, at the same resolution."""
        core = self.filled()
        smooth = gaussian_filter1d(core.density, 0.4 * times, mode="nearest")
        density = np.interp(np.arange(0, smooth.size - 1, times), np.arange(smooth.size), smooth)
        return Core(self.name, density, self.step_mm, core.edges / times).noisier(noise)

    def noisier(self, noise):
        added = np.random.default_rng(1).normal(0, noise, self.density.size)
        return replace(self, density=self.density + added)

    @cached_property
    def wood(self):
        """The first sample that `find_rings` keeps, and the profile as it trims it."""
        rings = find_rings(self.density, self.step_mm)
        first = round(rings.edges[0])
        return first, rings.density[first : round(rings.edges[-1]) + 1]

    def detected(self, weights=None):
        """The limits in samples, by `find_rings` or with other weights than its own."""
        if weights is None:
            return find_rings(self.density, self.step_mm, rule="steepest").limits_mm / self.step_mm
        first, wood = self.wood
        peaks = detect_peaks(wood, self.step_mm, weights=weights)
        return first + place_limits(wood, self.step_mm, peaks, rule="steepest")

    def errors(self, limits):
        """The marked limits that were missed, and the false ones, within the marked span."""
        marked, widths = self.edges[1:-1], np.diff(self.edges)
        tolerance = np.maximum(np.minimum(widths[:-1], widths[1:]) / 4, 2)
        false = [x for x in limits if self.edges[0] < x < self.edges[-1]]
        missed = []
        for mark, reach in zip(marked, tolerance, strict=True):
            nearest = min(false, key=lambda x, mark=mark: abs(x - mark), default=np.inf)
            if abs(nearest - mark) <= reach:
                false.remove(nearest)
            else:
                missed.append(mark)
        return missed, false

    def listed(self, limits, places):
        """The rings that hold a place to check, and all; the errors in or beside those, and all."""
        rings = np.unique(np.searchsorted(limits, places))
        wrong = np.searchsorted(limits, np.concatenate(self.errors(limits)))
        caught = sum((np.abs(rings - ring) <= 1).any() for ring in wrong)
        return rings.size, limits.size + 1, caught, wrong.size

    def counts(self, limits):
        """The limits found, marked and detected."""
        missed, false = self.errors(limits)
        found = self.edges.size - 2 - len(missed)
        return found, self.edges.size - 2, found + len(false)


def silviscan(wood):
    marks = pd.read_csv(wood / "silviscan" / "ring_boundaries.csv")
    return [
        Core(
            name,
            pd.read_csv(wood / "silviscan" / f"{name}.csv")["Den"].to_numpy(float),
            0.025,
            np.append(0.0, rings["end_index"]),
        )
        for name, rings in marks.groupby("sample")
    ]


def micro_ct(wood):
    names = sorted(path.name.split("_")[0] for path in (wood / "xct").glob("L-*_zpos_corr.txt"))
    return [
        Core(
            name,
            np.loadtxt(wood / "xct" / f"{name}_density_corr.txt"),
            0.05,
            np.loadtxt(wood / "xct" / f"{name}_zpos_corr.txt") - 1,
        )
        for name in names
    ]


def counts(cores):
    return tuple(np.sum([core.counts(core.detected()) for core in cores], axis=0).tolist())


def f1(cores):
    return f1_of(counts(cores))


def f1_of(counts):
    found, marked, detected = np.moveaxis(np.asarray(counts), -1, 0)
    return 2 * found / (marked + detected)


def flag_counts(core, limits, weights=WEIGHTS):
    """The counts of `Core.listed` for what detection alone lists."""
    first, wood = core.wood
    doubts = weigh_limits(wood, core.step_mm, limits - first, weights=weights).places
    return core.listed(limits, [first + doubt.position_mm / core.step_mm for doubt in doubts])


def flag_rates(cores):
    """The share of rings that are flagged, and of errors that lie in or beside such a ring."""
    flagged, rings, caught, errors = np.sum([flag_counts(c, c.detected()) for c in cores], axis=0)
    return flagged / rings, caught / errors


def disc_rays(wood):
    """The wood along 24 rays from the pith of the medical CT disc, at 0.436 mm."""
    image = 1053 + 1.052 * (pydicom.dcmread(wood / "disc.dcm").pixel_array - 1024.0)
    rays = [sample_ray(image, (232, 230), angle)[0] for angle in range(0, 360, 15)]
    return [ray[: wood_span(ray, 0.436)[1]] for ray in rays]


def diameter(left, right):
    """Two radii as one bark-to-bark profile, and its pith in samples."""
    return np.concatenate([left[::-1], right]), left.size - 0.5
