"""The wood that a user has open, and the choice of its rings that goes on to the analysis."""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError
from kronsep_core.wood.workspace.imported_widths import fingerprint
from kronsep_core.wood.workspace.method_notes import method_notes
from kronsep_core.wood.workspace.radius_rings import ring_table
from kronsep_core.wood.workspace.samples import Samples
from kronsep_core.wood.workspace.selection import Selection, select

__all__ = ["WoodWork", "ring_table"]


@dataclass
class WoodWork(Samples):
    """Scans and ring widths, and the choices that turn them into data to analyse."""

    selection: Selection = field(default_factory=Selection)

    def digest(self) -> str:
        """A hash of everything here, and of the rings as they stand."""
        own = {f.name: getattr(self, f.name) for f in fields(self) if f.repr}
        own["scans"], own["measured"] = ([x.digest for x in own[k]] for k in ("scans", "measured"))
        own["reference"] = list(map(fingerprint, self.reference))
        digest = hashlib.sha256(repr(own).encode())
        with suppress(KronsepError):
            digest.update(b"".join(s.fingerprint for s in self.measure()[0]))
        return digest.hexdigest()

    def build(self) -> RepeatedMeasures:
        """The chosen rings as trees × year × direction × height, with notes on the method."""
        series, problems = self.measure()
        if not series:
            raise KronsepError(" ".join(problems[:3]) or "No scans are open. Upload some.")
        choice = select(series, self.selection)
        return choice.data(method_notes(self, series, problems, choice))

    def leave_out(
        self, units: Collection[str] = (), levels: Mapping[str, Collection[str]] | None = None
    ) -> None:
        """Leave trees, and levels of the factors named, out of the data, until `put_back`.

        Raises `KronsepError`, and changes nothing, if too little would be left.
        """
        now = self.selection
        left = dict(now.left_levels)
        for factor, labels in (levels or {}).items():
            left[factor] = list(dict.fromkeys([*left.get(factor, ()), *map(str, labels)]))
        trees = list(
            dict.fromkeys([*now.left_units, *([units] if isinstance(units, str) else units)])
        )
        select(self.measure()[0], replace(now, left_units=trees, left_levels=left)).data([])
        now.left_units, now.left_levels = trees, left

    def put_back(self) -> None:
        """Undo `leave_out`."""
        self.selection.left_units, self.selection.left_levels = [], {}
