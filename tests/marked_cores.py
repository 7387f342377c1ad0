"""Cores whose ring limits people marked, and the scoring of detected limits against them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pydicom
from scipy.ndimage import gaussian_filter1d

from kronsep_core.wood.detect.doubts import doubtful_rings
from kronsep_core.wood.rings import find_rings
from kronsep_core.wood.scans.disc import sample_ray
from kronsep_core.wood.scans.trim import wood_span


@dataclass(frozen=True)
class Core:
    """`edges` are in samples: the start of each marked ring, then the end of the last."""

    name: str
    density: np.ndarray
    step_mm: float
    edges: np.ndarray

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

    def detected(self):
        return find_rings(self.density, self.step_mm, rule="steepest").limits_mm / self.step_mm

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


def split(cores):
    """The cores that the constants were chosen on, and the last third by name, held out."""
    n = 2 * len(cores) // 3
    return cores[:n], cores[n:]


def counts(cores):
    """The limits found, marked and detected."""
    errors = [core.errors(core.detected()) for core in cores]
    marked = sum(core.edges.size - 2 for core in cores)
    found = marked - sum(len(missed) for missed, _ in errors)
    return found, marked, found + sum(len(false) for _, false in errors)


def f1(cores):
    found, marked, detected = counts(cores)
    return 2 * found / (marked + detected)


def flag_rates(cores):
    """The share of rings that are flagged, and of errors that lie in or beside such a ring."""
    flagged, caught = [], []
    for core in cores:
        limits = core.detected()
        at = np.array([doubt.ring for doubt in doubtful_rings(core.density, core.step_mm, limits)])
        flagged += [ring in at for ring in range(limits.size + 1)]
        wrong = np.searchsorted(limits, np.concatenate(core.errors(limits)))
        caught += [(np.abs(at - ring) <= 1).any() for ring in wrong]
    return np.mean(flagged), np.mean(caught)


def disc_rays(wood):
    """The wood along 24 rays from the pith of the medical CT disc, at 0.436 mm."""
    image = 1053 + 1.052 * (pydicom.dcmread(wood / "disc.dcm").pixel_array - 1024.0)
    rays = [sample_ray(image, (232, 230), angle)[0] for angle in range(0, 360, 15)]
    return [ray[: wood_span(ray, 0.436)[1]] for ray in rays]


def diameter(left, right):
    """Two radii as one bark-to-bark profile, and its pith in samples."""
    return np.concatenate([left[::-1], right]), left.size - 0.5
