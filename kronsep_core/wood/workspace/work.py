"""The wood that a user has open, and the choice of its rings that goes on to the analysis."""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError
from kronsep_core.wood.scans.scan import Ray, Scan
from kronsep_core.wood.workspace.choice import Choice
from kronsep_core.wood.workspace.chronology import ChronologyOptions
from kronsep_core.wood.workspace.imported_widths import fingerprint
from kronsep_core.wood.workspace.method_notes import method_notes
from kronsep_core.wood.workspace.radius_dating import check_same_last_year, date_radii
from kronsep_core.wood.workspace.radius_rings import MEASURES, Response, RingSeries
from kronsep_core.wood.workspace.samples import Samples
from kronsep_core.wood.workspace.selection import Selection, responses, select


@dataclass
class WoodWork(Samples):
    """Scans and ring widths, and the choices that turn them into data to analyse."""

    selection: Selection = field(default_factory=lambda: Selection(counts_from_one=True))

    @property
    def chronology(self) -> ChronologyOptions:
        """How the chronology is made. The selection holds it, since the index can be sent on."""
        return self.selection.index

    @chronology.setter
    def chronology(self, options: ChronologyOptions) -> None:
        self.selection.index = options

    def digest(self) -> str:
        """A hash of everything here, and of where the rings lie."""
        own = {f.name: getattr(self, f.name) for f in fields(self) if f.repr}
        own["scans"] = [scan.digest for scan in self.scans]
        own["imported"] = [widths.digest for widths in self.imported]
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
        choice = self.choice(series)
        return choice.data(method_notes(self, series, problems, choice))

    def choice(self, series: list[RingSeries]) -> Choice:
        """The rings that the selection takes, unless they would be lined up in the wrong years."""
        selection = self.selection
        is_undated = not any(s.is_dated for s in series)
        # A project that counts back from 0 was analysed so when it was saved, and still is.
        if is_undated and selection.time == "year" and selection.counts_from_one:
            check_same_last_year(date_radii(self, series))
        return select(series, selection)

    def other_measures(self) -> list[Response]:
        """The measures that the rings have, apart from the response."""
        series = self.measure()[0]
        response = select(series, self.selection).response
        return [name for name in responses(series) if name != response]

    def build_measure(self, name: Response) -> RepeatedMeasures:
        """Another measure of the very rings that `build` gives, with NaN where one lacks it."""
        series = self.measure()[0]
        choice = select(series, self.selection)
        other = select(series, replace(self.selection, response=name))
        if other.response != name:
            raise KronsepError(f"These rings have no {MEASURES[name]}. Choose another measure.")
        data = self.build()
        values = choice.arranged(other).reshape(data.values.shape)
        return replace(data, values=values, value_name=other.value_name)

    def put(self, scans: Iterable[Scan]) -> None:
        before = self.radii()
        super().put(scans)
        self.follow_labels(before)

    def follow_labels(self, before: list[tuple[Scan, Ray]]) -> None:
        """Where a label of the radii `before` has been replaced, tell the selection."""
        old, new = _labels(before), _labels(self.radii())
        for factor in ("tree", "direction", "height", "group"):
            in_use = {labels[factor] for labels in new.values()}
            renamed = {
                old[radius][factor]: new[radius][factor]
                for radius in old
                if radius in new and old[radius][factor] not in in_use
            }
            self.selection.rename(factor, renamed)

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


def _labels(radii: list[tuple[Scan, Ray]]) -> dict[tuple[str, int], dict[str, str]]:
    return {
        (scan.name, ray.angle): {
            "tree": scan.tree or scan.name,
            "direction": ray.direction,
            "height": scan.height,
            "group": scan.group,
        }
        for scan, ray in radii
    }
