"""Which cells have a value, and three ways to reach a complete grid, each with its cost."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_ROWS
from kronsep_core.table.records import Records
from kronsep_core.text import count, listing

Kind = Literal["units", "levels", "grid"]
Mask = NDArray[np.bool_]

# How many cells the search for a large grid may look at while it improves on its first finds.
_EFFORT = 10**8


@dataclass(frozen=True)
class CompletePart:
    """A complete part of the grid: what is kept of the units and of each repeated factor."""

    kept: tuple[Mask, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(int(mask.sum()) for mask in self.kept)


class Coverage:
    """The cells of a table that have a value, as an array (units, n1, ..., nJ)."""

    def __init__(self, records: Records) -> None:
        if math.prod(records.shape) > 4 * MAX_ROWS:
            sizes = " × ".join(f"“{n}” ({len(c.labels):,})" for n, c in records.axes.items())
            raise LimitError(
                f"{sizes} make {math.prod(records.shape):,} cells, of which at most "
                f"{len(records.y):,} have a value. Check that no id or measurement is chosen as a "
                "factor, or keep fewer levels."
            )
        self.records = records
        self.present = np.zeros(records.shape, bool)
        self.present.ravel()[records.flat_cells()[~np.isnan(records.y)]] = True
        self.n_present = int(self.present.sum())
        self.n_missing = self.present.size - self.n_present
        self.has_replicates = int((~np.isnan(records.y)).sum()) > self.n_present
        self._remedies: dict[Kind, CompletePart | None] = {}

    def remedy(self, kind: Kind) -> CompletePart | None:
        """None where fewer than two units, or two levels of a factor, would be left."""
        if kind not in self._remedies:
            if kind == "grid":
                simpler = filter(None, (self.remedy("units"), self.remedy("levels")))
                kept = _large_grid(self.present, [part.kept for part in simpler])
            elif kind == "units":
                kept = _with_units(self.present, [np.ones(n, bool) for n in self.present.shape])
            else:
                kept = _drop_emptiest(self.present, [0.0] + [1.0] * (self.present.ndim - 1))
            usable = min(mask.sum() for mask in kept) >= 2
            self._remedies[kind] = CompletePart(tuple(kept)) if usable else None
        return self._remedies[kind]

    def cost(self, remedy: CompletePart) -> str:
        """What is kept, in a sentence."""
        sizes = zip(self.records.axes, remedy.shape, self.present.shape, strict=True)
        parts = [f"{name} {kept:,} of {n:,}" for name, kept, n in sizes if kept < n]
        kept, noun = math.prod(remedy.shape), "filled cells" if self.has_replicates else "values"
        return (
            f"Keeps {kept:,} of the {self.n_present:,} {noun} "
            f"({math.floor(100 * kept / self.n_present)}%): {', '.join(parts)}."
        )

    def left_out(self, remedy: CompletePart, most: int = 60) -> str:
        """The units and levels that go, by name."""
        parts = []
        for (name, levels), mask in zip(self.records.axes.items(), remedy.kept, strict=True):
            if not mask.all():
                parts.append(f"{name} {listing(compress(levels.labels, ~mask), most)}")
        return "; ".join(parts)

    def apply(self, kind: Kind) -> Records:
        """The long table without what the remedy leaves out, and with a note that names it."""
        remedy = self.remedy(kind)
        if remedy is None:
            raise KronsepError(
                "That remedy for the missing cells leaves too little to analyse. Choose another "
                "on the Data page, or keep fewer levels."
            )
        pairs = zip(self.records.axes.values(), remedy.kept, strict=True)
        keep = np.logical_and.reduce([mask[levels.codes] for levels, mask in pairs])
        how = {
            "units": "the incomplete units were dropped",
            "levels": "incomplete levels were dropped",
            "grid": "a large complete grid was kept",
        }[kind]
        note = (
            f"{count(self.n_missing, 'cell')} of {self.present.size:,} had no value, so {how}. "
            f"{self.cost(remedy).replace('Keeps', 'This keeps')} Left out: {self.left_out(remedy)}."
        )
        return self.records.where(keep, "dropped to complete the grid", note)


def _complete_along(present: Mask, kept: Sequence[Mask], axis: int) -> Mask:
    """The slices along `axis` that have every cell that the other axes keep."""
    for other, mask in enumerate(kept):
        if other != axis and not mask.all():
            present = present.compress(mask, other)
    return np.asarray(present.all(axis=tuple(a for a in range(present.ndim) if a != axis)))


def _with_units(present: Mask, kept: Sequence[Mask]) -> list[Mask]:
    """The kept levels, with the units that have all of them."""
    return [_complete_along(present, kept, 0), *kept[1:]]


def _drop_emptiest(present: Mask, weights: Sequence[float]) -> list[Mask]:
    """Drop the emptiest units or levels until no cell is missing, and take back any that then fit.

    `weights` says how readily each axis gives way; one with no weight is kept whole. If no
    complete grid is reached, nothing is kept.
    """
    left = [np.arange(n) for n in present.shape]
    missing, axes = ~present, range(present.ndim)
    while missing.any():
        shares = [missing.mean(axis=tuple(b for b in axes if b != a)) for a in axes]
        urgency = [weights[a] * shares[a].max() if len(left[a]) > 2 else 0.0 for a in axes]
        axis = int(np.argmax(urgency))
        if not urgency[axis]:
            return [np.zeros(n, bool) for n in present.shape]
        share = shares[axis]
        # On a long axis, a twentieth or a fifth goes at once, which bounds the number of steps.
        batch = max(1, min(int((share > 0).sum()), len(share) // (20 if len(share) < 1000 else 5)))
        stay = np.sort(np.argsort(share, kind="stable")[:-batch])
        left[axis], missing = left[axis][stay], missing.take(stay, axis)
    kept = [np.isin(np.arange(n), at) for n, at in zip(present.shape, left, strict=True)]
    for axis in axes:
        kept[axis] = _complete_along(present, kept, axis)
    return kept


def _worth(kept: Sequence[Mask]) -> tuple[bool, int, int]:
    """How good a grid is: first usable at all, then with five units, and then with most values."""
    sizes = [int(mask.sum()) for mask in kept]
    return min(sizes) >= 2, min(sizes[0], 5), math.prod(sizes)


def _large_grid(present: Mask, known: Sequence[Sequence[Mask]]) -> Sequence[Mask]:
    """A search from several starts. Finding the very largest grid is NP-hard."""
    even = [1.0] * present.ndim
    tilts = (0.25, 0.6, 1.6, 4.0) if present.size < 10**6 else ()
    weights = [even, *([*even[:a], t, *even[a + 1 :]] for a in range(len(even)) for t in tilts)]
    starts = sorted(
        [*known, *(_drop_emptiest(present, w) for w in weights)], key=_worth, reverse=True
    )
    return max((_improve(present, start) for start in starts[:3]), key=_worth)


def _improve(present: Mask, kept: Sequence[Mask]) -> Sequence[Mask]:
    """Add or drop one level at a time, with whichever units are then complete, while it pays."""
    tries, improved = _EFFORT // present.size // 3, True
    while improved:
        improved = False
        for axis in range(1, present.ndim):
            for level in range(present.shape[axis]):
                tries -= 1
                if tries < 0:
                    return kept
                trial = [mask.copy() for mask in kept]
                trial[axis][level] ^= True
                trial = _with_units(present, trial)
                if _worth(trial) > _worth(kept):
                    kept, improved = trial, True
    return kept
