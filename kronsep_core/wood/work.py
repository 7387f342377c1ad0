"""The scans that a user has open, with every choice and correction made on them."""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError
from kronsep_core.memo import Memo
from kronsep_core.wood import corrections as correcting
from kronsep_core.wood.corrections import CUTS, Correction, Kind
from kronsep_core.wood.rings import DEFAULT_FRACTION, Rule, check_options
from kronsep_core.wood.scans.scan import Ray, Scan, cut_radius
from kronsep_core.wood.scans.units import LINDGREN, Equation
from kronsep_core.wood.selection import Selection, select
from kronsep_core.wood.series import Series

T = TypeVar("T")
Progress = Callable[[float], None]


@dataclass
class WoodWork:
    """Scans, and the choices that turn them into a table of dated rings.

    Attributes
    ----------
    pieces : list of (float, float)
        The CT numbers and densities of the reference pieces that an equation is fitted to.
    last_year : int or None
        The year of the last ring, for each radius that has none of its own.
    corrections : list of Correction
        In the order made, which is also the undo history.
    known_limits : dict
        Limits to calibrate the fraction on, in mm from the pith, by radius.
    checked : list of str
        The keys of the flagged places that the user has looked at and accepted.
    """

    scans: list[Scan] = field(default_factory=list)
    equation: Equation = LINDGREN
    pieces: list[tuple[float, float]] = field(default_factory=list)
    rule: Rule = "fraction"
    fraction: float = DEFAULT_FRACTION
    smoothing_mm: float | None = None
    last_year: int | None = None
    corrections: list[Correction] = field(default_factory=list)
    known_limits: dict[str, list[float]] = field(default_factory=dict)
    checked: list[str] = field(default_factory=list)
    selection: Selection = field(default_factory=Selection)

    def digest(self) -> str:
        """A hash of everything here."""
        choices = [getattr(self, f.name) for f in fields(self) if f.name != "scans"]
        return hashlib.sha256(repr(([s.digest for s in self.scans], choices)).encode()).hexdigest()

    def build(self) -> RepeatedMeasures:
        """The chosen rings as trees × year × direction × height, with notes on the method."""
        from kronsep_core.wood.methods import method_notes

        series, problems = self.measure()
        if not series:
            raise KronsepError(" ".join(problems[:3]) or "No scans are open. Upload some.")
        return select(series, self.selection).data(method_notes(self, series, problems))

    def put(self, scans: Iterable[Scan]) -> None:
        """Put changed scans in the place of the open ones of the same names."""
        self.scans = list({scan.name: scan for scan in (*self.scans, *scans)}.values())

    def add(self, scans: Iterable[Scan], *, twins: bool = False) -> list[Scan]:
        """Add scans beside the open ones, and return those that were not open already.

        Different values under the name of an open scan get a number after that name, and with
        `twins` so do the same values.
        """
        known, added = {scan.name: scan for scan in self.scans}, []
        for scan in scans:
            numbered = (f"{scan.name} ({n})" for n in itertools.count(2))
            for name in itertools.chain([scan.name], numbered):
                if name not in known:
                    known[name] = replace(scan, name=name)
                    added.append(known[name])
                    break
                if not twins and np.array_equal(known[name].values, scan.values, equal_nan=True):
                    break
        self.scans = list(known.values())
        return added

    def remove(self, names: Iterable[str]) -> None:
        gone = set(names)
        self.scans = [scan for scan in self.scans if scan.name not in gone]
        self.corrections = [c for c in self.corrections if c.scan not in gone]
        self._memo.forget(lambda slot: slot[1] in gone)

    def measure(self, progress: Progress = lambda done: None) -> tuple[list[Series], list[str]]:
        """Every radius that has rings, and a sentence on each one that has none."""
        check_options(self.rule, self.fraction, self.smoothing_mm)
        series, problems = [], []
        for done, scan in enumerate(self.scans):
            progress(done / len(self.scans))
            for ray in scan.rays:
                try:
                    series.append(self.series(scan, ray))
                except KronsepError as error:
                    problems.append(str(error))
        return series, list(dict.fromkeys(problems))

    def series(self, scan: Scan, ray: Ray, rule: Rule | None = None) -> Series:
        """One radius, by the chosen rule or by `rule`.

        Each stage is redone only if something that it depends on has changed.
        """
        name, slot, rule = scan.radius_name(ray), (scan.name, ray.angle), rule or self.rule
        own = tuple(c for c in self.corrections if (c.scan, c.angle) == slot)
        cuts = tuple(c for c in own if c.kind in CUTS)
        key: Hashable = (scan.geometry, self.equation)
        radius = self.remember(
            ("cut", *slot), key, lambda: cut_radius(scan, ray.angle, self.equation)
        )
        key = (key, cuts, self.smoothing_mm)
        found = self.remember(
            ("peaks", *slot), key, lambda: correcting.detect(radius, cuts, self.smoothing_mm, name)
        )
        options: dict[str, Any] = {
            "rule": rule,
            "fraction": self.fraction if rule == "fraction" else DEFAULT_FRACTION,
            "smoothing_mm": self.smoothing_mm,
        }
        key = (key, own, *options.values())
        rings = self.remember(
            (rule, *slot), key, lambda: correcting.apply(radius, found, own, name, **options)
        )
        year = self.last_year if ray.last_year is None else ray.last_year
        rings = self.remember((f"dated {rule}", *slot), (key, year), partial(rings.dated, year))
        return Series(scan, ray, radius, found, rings, own, (slot, key))

    def correct(self, series: Series, kind: Kind, at_mm: float, to_mm: float | None = None) -> None:
        """Correct a radius at a distance from its pith; a crack runs from there to `to_mm`.

        A correction that cannot be made raises `KronsepError` and changes nothing.
        """
        radius, scan, ray = series.radius, series.scan, series.ray
        at = radius.offset + correcting.snap(series.rings, kind, radius.to_sample(at_mm))
        to = None if to_mm is None else radius.offset + radius.to_sample(to_mm)
        self.corrections.append(Correction(scan.name, ray.angle, kind, at, to))
        try:
            self.series(scan, ray)
        except KronsepError:
            self.corrections.pop()
            raise KronsepError("That would leave too little wood to find rings in.") from None

    def undo(self, series: Series) -> None:
        """Take back the latest correction of a radius."""
        own = [i for i, c in enumerate(self.corrections) if c in series.corrections]
        if own:
            del self.corrections[own[-1]]

    def remember(self, slot: tuple[str, str, int], key: Hashable, compute: Callable[[], T]) -> T:
        """The result of `compute`, kept for each stage, scan and ray until its `key` changes."""
        return self._memo.get(key, compute, slot=slot)

    @cached_property
    def _memo(self) -> Memo:
        return Memo(keep=1)


def ring_table(series: list[Series]) -> pd.DataFrame:
    """One row a ring, for all these radii, with their labels."""
    sizes = [len(s.rings.years) for s in series]
    labels = {
        "radius": [s.name for s in series],
        "tree": [s.scan.tree for s in series],
        "height": [s.scan.height for s in series],
        "direction": [s.ray.direction for s in series],
        "group": [s.scan.group for s in series],
        "source": ["simulated" if s.scan.simulated else "" for s in series],
    }
    columns = [s.rings.columns for s in series]
    table = pd.DataFrame(
        {name: np.repeat(column, sizes) for name, column in labels.items() if any(column)}
        | {name: np.concatenate([own[name] for own in columns]) for name in columns[0]}
    )
    dated = np.repeat([s.rings.last_year is not None for s in series], sizes)
    return table.assign(year=table["year"].astype("Int64").where(dated))
