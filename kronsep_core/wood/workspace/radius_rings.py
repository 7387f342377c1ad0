"""One radius with its rings, and the measures that can be taken on them."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from kronsep_core.wood.base import ring_metrics
from kronsep_core.wood.detect.rings import RESPONSES, Rings
from kronsep_core.wood.scans.scan import Radius, Ray, Scan
from kronsep_core.wood.workspace.corrections import Correction, Detection

Response = Literal[
    "mean_density",
    "min_density",
    "max_density",
    "earlywood_density",
    "latewood_density",
    "width_mm",
    "earlywood_mm",
    "latewood_mm",
    "basal_area_mm2",
    "spline_index",
    "exponential_index",
    "chronology_index",
]

_COLUMNS = RESPONSES | {
    "earlywood_mm": "earlywood width",
    "latewood_mm": "latewood width",
    "basal_area_mm2": "basal area increment",
    "spline_index": "ring-width index by a spline",
    "exponential_index": "ring-width index by a negative exponential",
}
# The index of the chronology depends on that one's options, so a radius alone does not give it.
MEASURES = _COLUMNS | {"chronology_index": "index, as in the chronology"}
DETRENDINGS: dict[str, ring_metrics.Detrending] = {
    "spline_index": "spline",
    "exponential_index": "exponential",
}


@dataclass(frozen=True, eq=False)
class RingSeries:
    """One radius with its rings. `key` changes whenever the rings do, apart from their years.

    One that was `imported` has widths but no profile, and its `scan` only holds labels.
    `pith_offset_mm` is the wood between the pith and the first ring. If it `is_floating`, its
    years only place it against other undated radii.
    """

    scan: Scan
    ray: Ray
    radius: Radius
    found: Detection
    rings: Rings
    corrections: tuple[Correction, ...]
    key: Hashable
    pith_offset_mm: float = 0.0
    imported: bool = False
    is_floating: bool = False

    @cached_property
    def name(self) -> str:
        return self.scan.radius_name(self.ray)

    @property
    def tree(self) -> str:
        return self.scan.tree or self.scan.name

    def place(self, distance_mm: float) -> float:
        """A distance from the pith as samples along the scan, in the direction of the ray."""
        return float(self.radius.offset + self.radius.to_sample(distance_mm))

    def numbers_at(self, distance_mm: ArrayLike) -> NDArray[np.intp]:
        """The year of the ring at each distance, or on an undated radius its number from 1."""
        years = self.rings.year_at(distance_mm)
        return years if self.is_dated else years - self.rings.years[0] + 1

    @property
    def is_dated(self) -> bool:
        return self.rings.last_year is not None

    @property
    def has_calendar_years(self) -> bool:
        return self.is_dated and not self.is_floating

    @cached_property
    def fingerprint(self) -> bytes:
        """A hash of where the rings lie."""
        rings = self.rings
        places = np.concatenate([rings.peaks, rings.edges, rings.missing, *rings.cracks])
        return hashlib.sha256(places.tobytes()).digest()

    @property
    def ages(self) -> NDArray[np.intp]:
        """Each ring's cambial age: its number from the pith."""
        return ring_metrics.cambial_age(self.rings.measure("width_mm"), self.pith_offset_mm)

    def measure(self, name: str) -> NDArray[np.float64]:
        """A measure of the ring table for each ring; NaN where it is not known."""
        if name not in self._measures:
            self._measures[name] = self._measure(name)
        return self._measures[name]

    @cached_property
    def _measures(self) -> dict[str, NDArray[np.float64]]:
        return {}

    def _measure(self, name: str) -> NDArray[np.float64]:
        rings, widths = self.rings, self.rings.measure("width_mm")
        if name == "basal_area_mm2":
            return ring_metrics.basal_area_increment(widths, self.pith_offset_mm)
        if name in DETRENDINGS:
            return ring_metrics.ring_index(widths, DETRENDINGS[name])
        if name in RESPONSES or self.imported:
            return rings.measure(name)
        late = np.insert(
            ring_metrics.latewood_share(rings.density, rings.edges), rings.missing or [], 0
        )
        return widths * (late if name == "latewood_mm" else 1 - late)

    @cached_property
    def columns(self) -> dict[str, NDArray[np.float64] | NDArray[np.intp]]:
        """The columns of the ring table."""
        more = {name: self.measure(name) for name in _COLUMNS}
        return self.rings.columns | more | {"cambial_age": self.ages}


def without_years(series: list[RingSeries]) -> list[RingSeries]:
    """The radii that have no years, or only floating ones while others have calendar years."""
    if any(s.has_calendar_years for s in series):
        return [s for s in series if not s.has_calendar_years]
    return [s for s in series if not s.is_dated]


def ring_table(series: list[RingSeries], measures: Sequence[str] = ()) -> pd.DataFrame:
    """One row a ring, for all these radii, with their labels and all or only some `measures`."""
    sizes = [len(s.rings.years) for s in series]
    traits = dict.fromkeys(name for s in series for name in s.scan.traits if name not in _COLUMNS)
    labels = {
        "radius": [s.name for s in series],
        "tree": [s.scan.tree for s in series],
        "height": [s.scan.height for s in series],
        "direction": [s.ray.direction for s in series],
        "group": [s.scan.group for s in series],
        **{name: [s.scan.traits.get(name, "") for s in series] for name in traits},
        "source": ["simulated" if s.scan.simulated else "" for s in series],
    }
    columns = [_some_columns(s, measures) if measures else s.columns for s in series]
    table = pd.DataFrame(
        {name: np.repeat(column, sizes) for name, column in labels.items() if any(column)}
        | {name: np.concatenate([own[name] for own in columns]) for name in columns[0]}
    )
    dated = np.repeat([s.rings.last_year is not None for s in series], sizes)
    return table.assign(year=table["year"].astype("Int64").where(dated))


def _some_columns(series: RingSeries, measures: Sequence[str]) -> dict[str, NDArray[Any]]:
    years = series.rings.years
    columns: dict[str, NDArray[Any]] = {"ring": np.arange(1, years.size + 1), "year": years}
    return columns | {name: series.measure(name) for name in measures}
