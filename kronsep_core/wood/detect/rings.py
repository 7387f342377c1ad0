"""The rings of one pith-to-bark profile, and what is measured on each."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from kronsep_core.errors import KronsepError
from kronsep_core.text import count
from kronsep_core.wood.base.density_units import LINDGREN, conversion, guess_density_unit
from kronsep_core.wood.base.ring_metrics import ring_densities
from kronsep_core.wood.detect.cautions import ring_cautions
from kronsep_core.wood.detect.cracks import without_cracks
from kronsep_core.wood.detect.doubts import doubtful_rings
from kronsep_core.wood.detect.peaks import detect_peaks, place_limits
from kronsep_core.wood.detect.pith import orientation
from kronsep_core.wood.detect.trim import wood_span

Rule = Literal["fraction", "steepest"]

DEFAULT_FRACTION = 0.32
MIN_SAMPLES = 10
RESPONSES = {
    "mean_density": "mean density",
    "min_density": "minimum density",
    "max_density": "maximum density",
    "earlywood_density": "earlywood density",
    "latewood_density": "latewood density",
    "width_mm": "ring width",
}
_MEASURES = dict.fromkeys(("start_mm", "end_mm", "width_mm", *RESPONSES))


@dataclass(frozen=True, eq=False)
class Rings:
    """The rings of one radius.

    Attributes
    ----------
    density : ndarray
        The profile. Sample i lies ``origin_mm + i * step_mm`` from the pith.
    step_mm, origin_mm : float
        The distance between samples, and that of sample 0 from the pith.
    peaks, edges : ndarray
        In samples: each ring's latewood peak, and the start of each ring followed by the end
        of the last.
    last_year : int or None
        The year of the outermost ring.
    missing : tuple of int
        For each ring that the tree did not form here, the number of visible rings before it.
    cracks : tuple of (int, int)
        Slices of the profile that are no wood, and do not count towards a ring's width.
    """

    density: NDArray[np.float64] = field(repr=False)
    step_mm: float
    peaks: NDArray[np.intp] = field(repr=False)
    edges: NDArray[np.float64] = field(repr=False)
    last_year: int | None = None
    origin_mm: float = 0.0
    missing: tuple[int, ...] = ()
    cracks: tuple[tuple[int, int], ...] = ()

    def __repr__(self) -> str:
        start, end = self.to_mm(self.edges[[0, -1]])
        years = "undated" if self.last_year is None else f"{self.years[0]} to {self.last_year}"
        summary = (
            f"{count(self.years.size, 'ring')} ({years}) from {start:.2f} to {end:.2f} mm, with a "
            f"mean width of {np.nanmean(self.measure('width_mm')):.2f} mm."
        )
        return "\n".join([summary, *self.notes])

    def to_mm(self, samples: ArrayLike) -> NDArray[np.float64]:
        """The distances of `samples` from the pith."""
        return self.origin_mm + np.asarray(samples, dtype=float) * self.step_mm

    @property
    def peaks_mm(self) -> NDArray[np.float64]:
        """The latewood peak of each ring."""
        return self.to_mm(self.peaks)

    @property
    def limits_mm(self) -> NDArray[np.float64]:
        """The limits between rings: one fewer than the peaks."""
        return self.to_mm(self.edges[1:-1])

    @property
    def years(self) -> NDArray[np.intp]:
        """The year of each ring, missing ones too. An undated radius counts back from 0."""
        last = self.last_year or 0
        return np.arange(last + 1 - self.peaks.size - len(self.missing), last + 1)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What to check by eye: trimming, gaps, cracks, the step, direction and doubtful rings."""
        first = round(self.edges[0])
        wood = self.density[first : round(self.edges[-1]) + 1]
        notes = [caution.reason for caution in ring_cautions(self)]
        if np.count_nonzero(~np.isnan(self.density)) > np.count_nonzero(~np.isnan(wood)):
            start, end = self.to_mm(self.edges[[0, -1]])
            notes.append(f"With its ends trimmed, the wood runs from {start:.2f} to {end:.2f} mm.")
        layout = orientation(wood, self.step_mm)
        if layout != "pith to bark":
            other = ", or as if its values are inverted" if layout == "bark to pith" else ""
            notes.append(f"The profile looks as if it runs from {layout}{other}.")
        limits = place_limits(wood, self.step_mm, self.peaks - first, rule="steepest")
        for doubt in doubtful_rings(wood, self.step_mm, limits):
            notes.append(
                f"At {self.to_mm(first) + (doubt.position_mm or 0):.1f} mm: {doubt.reason}"
            )
        return tuple(notes)

    def measure(self, name: str) -> NDArray[np.float64]:
        """The column of `table` called `name`, from start_mm on, as an array."""
        if name not in self._measures:
            self._measures.update(self._lengths() if "_mm" in name else self._densities(name))
        return self._measures[name]

    def year_at(self, distance_mm: ArrayLike) -> NDArray[np.intp]:
        """The year of the ring at each `distance_mm` from the pith, or of the nearest one."""
        return self.years[np.searchsorted(self.measure("end_mm")[:-1], distance_mm, side="right")]

    def _lengths(self) -> dict[str, NDArray[np.float64]]:
        edges = np.insert(self.edges, list(self.missing), self.edges[list(self.missing)])
        width = np.diff(edges)
        for first, stop in self.cracks:
            width -= np.diff(np.clip(edges, first - 0.5, stop - 0.5))
        return {
            "start_mm": self.to_mm(edges[:-1]),
            "end_mm": self.to_mm(edges[1:]),
            "width_mm": np.maximum(width, 0) * self.step_mm,
        }

    def _densities(self, wanted: str) -> dict[str, NDArray[np.float64]]:
        found = ring_densities(self.density, self.edges, mean_only=wanted == "mean_density")
        at = list(self.missing)
        return {name: np.insert(v, at, np.nan) if at else v for name, v in found.items()}

    def dated(self, last_year: int | None) -> Rings:
        """The same rings ending in `last_year`. What was measured is not measured again."""
        rings = replace(self, last_year=last_year)
        vars(rings)["_measures"] = self._measures
        return rings

    @cached_property
    def _measures(self) -> dict[str, NDArray[np.float64]]:
        return {}

    @property
    def columns(self) -> dict[str, NDArray[Any]]:
        """The columns of `table` as arrays."""
        measures = {name: self.measure(name) for name in _MEASURES}
        return {"ring": np.arange(1, self.years.size + 1), "year": self.years, **measures}

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row a ring, from the pith: its year, limits, width and densities."""
        columns: dict[str, Any] = self.columns
        if self.last_year is None:
            columns["year"] = pd.array([None] * len(columns["ring"]), dtype="Int64")
        return pd.DataFrame(columns)


def find_rings(
    density: ArrayLike,
    step_mm: float,
    *,
    rule: Rule = "fraction",
    fraction: float = DEFAULT_FRACTION,
    last_year: int | None = None,
    smoothing_mm: float | None = None,
    trim: bool = True,
) -> Rings:
    """Find, measure and date the rings of a density profile.

    Parameters
    ----------
    density : array_like
        Densities or CT numbers from pith to bark. NaN marks a gap. The results keep their unit.
    step_mm : float
        Sample i lies at ``i * step_mm``.
    rule : {"fraction", "steepest"}
        A limit lies at `fraction` of the way from a latewood peak to the next (Manceur 2012),
        or at the steepest fall after the peak.
    fraction : float
        Between 0 and 1.
    last_year : int, optional
        The year of the outermost ring. Without it the years are left empty.
    smoothing_mm : float, optional
        The smoothing used to find the peaks. The default follows the profile.
    trim : bool
        Leave out air or a mount at the ends, bark next to them, and cracks. Distances stay as
        they are.

    Returns
    -------
    Rings
        With ``peaks_mm``, ``limits_mm`` (between rings only), ``table``, and ``notes`` on what
        to check by eye.

    Raises
    ------
    KronsepError
        If the profile is too short or flat, or an option is out of range.

    References
    ----------
    Manceur, A. M. (2012). Separable variance-covariance structure: estimation, testing and
    environmental application. PhD thesis, McGill University. Appendix G.

    Examples
    --------
    >>> ring = 350 + 400 * np.linspace(0, 1, 100) ** 3
    >>> rings = ks.find_rings(np.tile(ring, 6), step_mm=0.02, rule="steepest", last_year=2020)
    >>> rings.years.tolist()
    [2015, 2016, 2017, 2018, 2019, 2020]
    >>> rings.limits_mm.round(1).tolist()
    [2.0, 4.0, 6.0, 8.0, 10.0]
    >>> rings.notes
    ()
    """
    check_options(rule, fraction, smoothing_mm)
    check_step(step_mm)
    try:
        values: NDArray[np.float64] = np.ma.array(density, dtype=float).filled(np.nan)
    except (TypeError, ValueError) as error:
        raise KronsepError(f"The profile must hold numbers only: {error}.") from None
    if values.ndim == 0 or values.size not in values.shape:
        raise KronsepError(f"The profile must be one row of numbers, not of shape {values.shape}.")
    values = np.where(np.isinf(values), np.nan, values).ravel()
    check_profile(values, "The profile")
    known = np.flatnonzero(~np.isnan(values))
    first, stop = known[0], known[-1] + 1
    cracks: tuple[tuple[int, int], ...] = ()
    if trim:
        converted = conversion(guess_density_unit(values), LINDGREN)(values)
        first, stop = wood_span(converted, step_mm)
        converted, cracks = without_cracks(converted, step_mm, (first, stop))
        values[np.isnan(converted)] = np.nan
        for start, end in cracks:
            values[start:end] = np.nan
    wood = values[first:stop]
    check_profile(wood, "The wood in the profile")
    peaks = detect_peaks(wood, step_mm, smoothing_mm=smoothing_mm)
    if peaks.size == 0:
        raise KronsepError("The profile shows no rings. Check the step, or smooth it less.")
    limits = place_limits(
        wood, step_mm, peaks, rule=rule, fraction=fraction, smoothing_mm=smoothing_mm
    )
    edges = np.concatenate([[first], first + limits, [stop - 1]])
    return Rings(values, float(step_mm), first + peaks, edges, last_year, cracks=cracks)


def _is_within(value: object, low: float, high: float) -> bool:
    return isinstance(value, Real) and low <= float(value) <= high


def check_options(rule: str, fraction: float, smoothing_mm: float | None) -> None:
    if rule not in ("fraction", "steepest"):
        raise KronsepError(f'The rule is "fraction" or "steepest", not "{rule}".')
    if not _is_within(fraction, 0, 1) or fraction == 1:
        raise KronsepError(f"The fraction lies between 0 and 1 (0.32 for 32%), not {fraction}.")
    if smoothing_mm is not None and not _is_within(smoothing_mm, 0, 100):
        raise KronsepError(f"The smoothing lies between 0 and 100 mm, not {smoothing_mm}.")


def check_step(step_mm: float) -> None:
    if not _is_within(step_mm, 1e-5, 1000):
        raise KronsepError(
            f"The step between samples is a positive length, 0.00001 to 1,000 mm, not {step_mm}."
        )


def check_length(n_values: int, subject: str) -> None:
    if n_values < MIN_SAMPLES:
        raise KronsepError(
            f"{subject} is too short: it has {count(n_values, 'value')}, and finding rings "
            f"takes at least {MIN_SAMPLES}. Check that it holds the whole profile."
        )


def check_profile(values: NDArray[np.floating], subject: str) -> None:
    """Refuse a profile that cannot hold rings. `subject` opens the message."""
    known = values[~np.isnan(values)]
    check_length(known.size, subject)
    if known.min() == known.max():
        raise KronsepError(
            f"{subject} is flat: every value is {known[0]:g}, so it has no rings. "
            "Check that it holds the densities."
        )
