"""Null distributions of the likelihood ratio that are known exactly, through their moments.

See docs/methods/structures.md, "Exact nulls".
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import loggamma, polygamma

from kronsep_core.stats.numeric.tensors import Array

# The size q of each unstructured block, and how many times r it occurs, after a fixed rotation.
Blocks = Iterable[tuple[int, int]]
# How many times Γ(a + b h) / (Γ(a) b^(b h)) is a factor of a moment, for each (a, b).
Gammas = Counter[tuple[float, int]]

# The trapezoid rule in t, for distances exp(t − exp(−t)) along a ray that leans to the right.
_STEP = 1 / 16
_T = np.arange(-3.5, 8, _STEP)
_RAY = np.exp(_T - np.exp(-_T) + 3j * np.pi / 8)
_WEIGHTS = _RAY * (1 + np.exp(-_T)) * _STEP / np.pi
_NO_EVIDENCE = 1e-11


@dataclass(frozen=True, eq=False)
class ExactNull:
    """The law of w = −ln λ, where E λ^h = Π [Γ(a + b h) / (Γ(a) b^(b h))]^power.

    λ is the ratio of the two fits' determinants, so the likelihood ratio statistic is K w.
    """

    a: Array
    b: Array
    powers: Array

    @classmethod
    def of_blocks(cls, null: Blocks, alternative: Blocks, df: int) -> ExactNull:
        """For free means. λ is independent of the null's fit, so the moments divide."""
        return cls._ratio(_determinant(alternative, df), _determinant(null, df))

    @classmethod
    def of_growth_curve(cls, p: int, k: int, n_units: int, df: int) -> ExactNull:
        """Compound symmetry, where every group has the same k columns, which span the constant."""
        contrasts = n_units * (p - 1) - (n_units - df) * (k - 1)
        return cls._ratio(
            _determinant([(k, 1)], df - p + k) + _determinant([(p - k, 1)], n_units),
            Counter([(df / 2, 1), (contrasts / 2, p - 1)]),
        )

    @classmethod
    def _ratio(cls, above: Gammas, below: Gammas) -> ExactNull:
        above.subtract(below)
        terms = [(a, b, power) for (a, b), power in above.items() if power]
        return cls(*np.array(terms, float).T)

    def log_moment(self, h: Any) -> Any:
        """ln E λ^h, for real or complex `h` of any shape."""
        steps = np.multiply.outer(h, self.b)
        return (loggamma(self.a + steps) - loggamma(self.a) - steps * np.log(self.b)) @ self.powers

    def z(self, w: float) -> float:
        """How many standard deviations `w` lies above the mean."""
        return (w - self._mean(0)) / math.sqrt(self._variance(0))

    def pvalue(self, w: float) -> float:
        """P(W ≥ w), to about nine significant digits however small it is.

        The moments are inverted along a ray from the saddle point, where nothing cancels. Below
        the mean that point lies left of the pole at 0, and the integral is the p-value less 1.
        """
        if not _NO_EVIDENCE < w < math.inf:
            return math.nan if math.isnan(w) else float(w <= _NO_EVIDENCE)
        upper, pole = w > self._mean(0), float((self.a / self.b)[self.powers > 0].min())
        ends = (1e-12 * pole, (1 - 1e-12) * pole) if upper else (-1e-12 * pole, -pole)

        def slope(s: float) -> float:
            """Of the logarithm of the integrand; it is zero at the saddle point."""
            return self._mean(s) - w - 1 / s

        while not upper and slope(ends[1]) > 0:
            ends = (ends[1], 8 * ends[1])
        saddle = brentq(slope, *ends, rtol=1e-6)
        width = 1 / math.sqrt(abs(self._variance(saddle)) + saddle**-2)
        s = saddle + width * _RAY
        tail = width * (np.exp(self.log_moment(-s) - s * w) / s @ _WEIGHTS).imag
        return float(np.clip(tail if upper else tail + 1, 0, 1))

    def critical(self, alpha: float) -> float:
        """The w whose p-value is `alpha`."""
        most = self._mean(0) + math.sqrt(self._variance(0) / alpha)  # by Cantelli's inequality
        return float(brentq(lambda w: self.pvalue(w) - alpha, 0, most, rtol=1e-9))

    def _mean(self, s: float) -> float:
        """Of w, with its density tilted by exp(s w); `_variance` likewise."""
        return float(self.b * (np.log(self.b) - polygamma(0, self.a - self.b * s)) @ self.powers)

    def _variance(self, s: float) -> float:
        return float(self.b**2 * polygamma(1, self.a - self.b * s) @ self.powers)


def mauchly_pvalue(log_w: float, q: int, df: int) -> float:
    """The exact p-value of Mauchly's ln W, for `q` ≥ 2 contrasts and `df` ≥ `q` within groups."""
    return ExactNull.of_blocks([(1, q)], [(q, 1)], df).pvalue(-log_w)


def _determinant(blocks: Blocks, df: int) -> Gammas:
    """The moments of a fit's determinant: each block's estimate is Wishart on r × `df`."""
    return Counter(((r * df - i) / 2, r) for q, r in blocks for i in range(q))
