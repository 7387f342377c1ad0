"""One radius with its rings."""

from collections.abc import Hashable
from dataclasses import dataclass

from kronsep_core.wood.corrections import Correction, Detection
from kronsep_core.wood.rings import Rings
from kronsep_core.wood.scans.scan import Radius, Ray, Scan


@dataclass(frozen=True, eq=False)
class Series:
    """One radius with its rings. `key` changes whenever the rings do, but for their years."""

    scan: Scan
    ray: Ray
    radius: Radius
    found: Detection
    rings: Rings
    corrections: tuple[Correction, ...]
    key: Hashable

    @property
    def name(self) -> str:
        return self.scan.radius_name(self.ray)
