"""Ring widths that were measured elsewhere, held and corrected like the radii of scans."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from kronsep_core.errors import KronsepError
from kronsep_core.wood.base.ring_metrics import bridged
from kronsep_core.wood.base.width_series import WidthSeries
from kronsep_core.wood.detect.rings import RESPONSES, Rings
from kronsep_core.wood.scans.scan import RIGHT, Radius, Ray, Scan
from kronsep_core.wood.workspace.corrections import Correction, Detection

_PARTS = ("width_mm", "earlywood_mm", "latewood_mm")
# Places on imported rings are in mm from the start of the first.
NO_PROFILE = Radius(np.empty(0), None, 1.0, 0.0, 0.0, (0, 0), True)
NO_PEAKS = Detection(0, np.empty(0), np.empty(0, np.intp), ())


@dataclass(frozen=True, eq=False)
class ImportedWidths:
    """A series of widths, with the labels and the pith offset that the user has added."""

    widths: WidthSeries
    height: str = ""
    group: str = ""
    pith_offset_mm: float | None = None
    traits: dict[str, str] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.widths.name

    @cached_property
    def scan(self) -> Scan:
        """A stand-in that carries the labels, so that widths are labelled just as scans are."""
        own = self.widths
        return Scan(
            own.name,
            own.widths.astype(float),
            step=1.0,
            rays=(Ray(RIGHT, own.core, own.last_year, self.pith_offset_mm),),
            tree=own.tree,
            height=self.height,
            group=self.group,
            notes=own.notes,
            traits=self.traits,
        )

    @cached_property
    def digest(self) -> str:
        labels = (self.height, self.group, self.pith_offset_mm, self.traits)
        return fingerprint(self.widths) + repr(labels)

    def labelled_like(self, scan: Scan) -> ImportedWidths:
        """The same widths with the labels of a changed stand-in."""
        if scan is self.scan:
            return self
        ray = scan.rays[0]
        widths = replace(self.widths, tree=scan.tree, core=ray.direction, last_year=ray.last_year)
        return ImportedWidths(widths, scan.height, scan.group, ray.pith_offset_mm, scan.traits)

    def rings(self, corrections: Sequence[Correction]) -> ImportedRings:
        """The undated rings, split, joined and filled in as the corrections say, in their order."""
        parts = _parts(self.widths)
        for c in corrections:
            edges = _edges(parts[0])
            i = int(np.clip(np.searchsorted(edges, c.at, side="right") - 1, 0, edges.size - 2))
            if c.kind == "missing":
                parts = np.insert(parts, np.abs(edges - c.at).argmin(), 0.0, axis=1)
            elif c.kind == "add" and edges[i] < c.at < edges[i + 1]:
                inner = parts[:, i] * (c.at - edges[i]) / (edges[i + 1] - edges[i])
                parts = np.insert(parts, i, inner, axis=1)
                parts[:, i + 1] -= inner
                parts[1:, i : i + 2] = np.nan  # Nobody measured the latewood of the halves.
            elif c.kind == "remove" and i < edges.size - 2:
                parts[:, i + 1] += parts[0, i], parts[0, i], 0  # It all becomes earlywood.
                parts = np.delete(parts, i, axis=1)
            elif c.kind != "year":
                raise KronsepError(
                    f"{self.name} has no profile. A ring of it can be split in two, joined to "
                    "the next, or marked as absent."
                )
        edges, formed = _edges(parts[0]), parts[0] != 0
        return ImportedRings(
            NO_PROFILE.density,
            1.0,
            np.zeros(formed.sum(), np.intp),
            np.append(edges[:-1][formed], edges[-1]),
            missing=tuple(np.cumsum(formed)[~formed].tolist()),
            parts=parts,
        )


@dataclass(frozen=True, eq=False)
class ImportedRings(Rings):
    """Rings without a profile. `parts` has their widths, earlywood and latewood, a row each."""

    parts: NDArray[np.float64] = field(kw_only=True, repr=False)

    @property
    def peaks_mm(self) -> NDArray[np.float64]:
        """The middle of each ring."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    def measure(self, name: str) -> NDArray[np.float64]:
        if name in _PARTS:
            return np.asarray(self.parts[_PARTS.index(name)])
        return np.full(self.parts.shape[1], np.nan) if name in RESPONSES else super().measure(name)


def fingerprint(series: WidthSeries) -> str:
    return hashlib.sha256(_parts(series).tobytes() + repr(series).encode()).hexdigest()


def _parts(series: WidthSeries) -> NDArray[np.float64]:
    """The widths, earlywood and latewood, a row each, with NaN for what is not given."""
    rows = (series.widths, series.earlywood, series.latewood)
    size = series.widths.size
    return np.array(
        [np.full(size, np.nan) if x is None else np.resize(x, size) for x in rows], float
    )


def _edges(widths: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.append(0.0, np.cumsum(bridged(widths)))
