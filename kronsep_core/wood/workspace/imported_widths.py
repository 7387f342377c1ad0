"""Ring widths that were measured elsewhere, held and corrected like the radii of scans."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.errors import KronsepError
from kronsep_core.wood.base.ring_metrics import bridged
from kronsep_core.wood.base.width_series import WidthSeries
from kronsep_core.wood.detect.rings import RESPONSES, Rings
from kronsep_core.wood.scans.scan import Radius, Ray, Scan
from kronsep_core.wood.workspace.corrections import Correction, Detection

_PARTS = ("width_mm", "earlywood_mm", "latewood_mm")
_LABELS = ("tree", "height", "direction", "group")
# Places on measured rings are in mm from the start of the first.
NO_PROFILE = Radius(np.empty(0), None, 1.0, 0.0, 0.0, (0, 0), True)
NO_PEAKS = Detection(0, np.empty(0), np.empty(0, np.intp), ())


@dataclass(frozen=True, eq=False)
class ImportedWidths:
    """A series of widths, with the labels that its file does not give."""

    widths: WidthSeries
    height: str = ""
    group: str = ""

    @property
    def name(self) -> str:
        return self.widths.name

    @cached_property
    def scan(self) -> Scan:
        """A stand-in that carries the labels."""
        own = self.widths
        return Scan(
            own.name,
            own.widths.astype(float),
            step=1.0,
            rays=(Ray(direction=own.core, last_year=own.last_year),),
            tree=own.tree,
            height=self.height,
            group=self.group,
            notes=own.notes,
        )

    @cached_property
    def digest(self) -> str:
        return fingerprint(self.widths) + repr((self.height, self.group))

    def edited(self, cells: Mapping[str, Any]) -> ImportedWidths:
        """The same with these cells of its row in `label_table`."""
        now = label_table([self]).iloc[0].to_dict() | dict(cells)
        tree, height, core, group = (" ".join((now[name] or "").split()) for name in _LABELS)
        year = None if pd.isna(now["last year"]) else int(now["last year"])
        return ImportedWidths(
            replace(self.widths, tree=tree, core=core, last_year=year), height, group
        )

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
                parts[:, i + 1] += parts[0, i], parts[0, i], 0  # A false latewood is earlywood.
                parts = np.delete(parts, i, axis=1)
            elif c.kind != "year":
                raise KronsepError(
                    f"{self.name} has no profile. A ring of it can be split in two, joined to "
                    "the next, or marked as missing."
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


def label_table(measured: Sequence[ImportedWidths]) -> pd.DataFrame:
    rows = [
        (m.name, w.tree, m.height, w.core, m.group, w.last_year, w.widths.size)
        for m in measured
        for w in [m.widths]
    ]
    table = pd.DataFrame(rows, columns=["series", *_LABELS, "last year", "rings"])
    return table.astype({"last year": "Int64"})


def fingerprint(series: WidthSeries) -> str:
    return hashlib.sha256(_parts(series).tobytes() + repr(series).encode()).hexdigest()


def _parts(series: WidthSeries) -> NDArray[np.float64]:
    rows = (series.widths, series.earlywood, series.latewood)
    size = series.widths.size
    return np.array(
        [np.full(size, np.nan) if x is None else np.resize(x, size) for x in rows], float
    )


def _edges(widths: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.append(0.0, np.cumsum(bridged(widths)))
