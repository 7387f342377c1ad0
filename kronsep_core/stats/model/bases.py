"""The columns that a mean may follow along one factor: levels, polynomials, or waves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import Legendre, Polynomial, legendre

from kronsep_core.errors import KronsepError
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.arguments import whole_number
from kronsep_core.stats.numeric.tensors import Array


@dataclass(frozen=True)
class Basis:
    """One factor's columns: polynomials up to `degree`, or one for each level if that is None.

    They are Legendre's polynomials on the range of the levels, so raw years cost no accuracy.
    With a `period` they are 1, then a cosine and a sine for each of `degree` harmonics.
    """

    positions: tuple[float, ...]
    degree: int | None
    period: float | None = None

    @property
    def size(self) -> int:
        if self.degree is None:
            return len(self.positions)
        return 1 + self.degree * (2 if self.period else 1)

    @property
    def origin(self) -> float:
        """Where equations count from: 0, or the first level if all lie far from 0, as years do."""
        low, high = min(self.positions), max(self.positions)
        return low if not self.period and min(abs(low), abs(high)) > 3 * (high - low) else 0.0

    def at(self, x: Sequence[float] | Array | None = None) -> Array:
        """The columns at `x`, or at the levels."""
        if self.degree is None:
            return np.eye(self.size)
        low, high = min(self.positions), max(self.positions)
        points = np.asarray(self.positions if x is None else x)
        if self.period:
            angles = np.outer(points, np.arange(1, self.degree + 1)) * (2 * np.pi / self.period)
            waves = np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(len(points), -1)
            return np.column_stack([np.ones(len(points)), waves])
        return legendre.legvander(2 * (points - low) / (high - low) - 1, self.degree)

    def to_powers(self) -> Array:
        """The matrix that turns coefficients into those of the powers of (x − origin)."""
        matrix = np.eye(self.size)
        if self.degree is not None and not self.period:
            domain = [min(self.positions) - self.origin, max(self.positions) - self.origin]
            for k in range(self.size):
                matrix[: k + 1, k] = Legendre.basis(k, domain).convert(kind=Polynomial).coef
        return matrix


def cycle(design: Design, axis: int, spec: Mapping[str, Any]) -> Basis:
    """The basis for ``{"period": P, "harmonics": h, "positions": [...]}``, checked."""
    name, n = design.names[axis], design.sizes[axis]
    harmonics = whole_number(spec.get("harmonics", 1), f"The harmonics of “{name}”")
    try:
        period = float(spec["period"])
        positions = np.asarray_chkfinite(spec.get("positions", design.positions[axis]), float)
    except (KeyError, TypeError, ValueError):
        period, positions = 0.0, np.empty(0)
    unknown = set(spec) - {"period", "harmonics", "positions"}
    if unknown or positions.shape != (n,) or not 0 < period < np.inf:
        raise KronsepError(
            f"A cycle in “{name}” takes a period above 0, the number of harmonics and, unless its "
            f'levels are numbers, {n} positions: {{"period": 360, "positions": [0, 90, ...]}}.'
        )
    basis = Basis(tuple(positions.tolist()), harmonics, period)
    if basis.size > n or np.linalg.matrix_rank(basis.at(), tol=1e-8) < basis.size:
        raise KronsepError(
            f"The {n} levels of “{name}” cannot tell apart the {basis.size} terms of that cycle. "
            "Use fewer harmonics, or check the period."
        )
    return basis
