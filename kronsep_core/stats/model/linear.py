"""Linear structures, U = Σ θ_a G_a, that have no closed form. They are fitted by scoring.

See docs/methods/structures.md, "Linear structures".
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.stats.model.structures import TITLES, Pattern, Spectrum, Structure
from kronsep_core.stats.numeric.packed_symmetric import (
    identity,
    invert,
    layout,
    pack,
    trace_product,
    unpack,
)
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.text import count

GIVEN = "linear"
MOST_PARAMETERS = 1_500
_MOST_GIVEN_NUMBERS = 10_000_000
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Linear(Structure):
    """Each estimate is one safe step: it stays positive definite, and the likelihood rises."""

    equivariant: ClassVar[bool] = False

    @property
    def spectrum(self) -> Spectrum | None:
        return None

    @property
    def work(self) -> int:
        return 5 * self.n**3 + self.n_parameters**3

    @property
    def numbers(self) -> int:
        return max(self.n, self.n_parameters) ** 2

    def estimate(self, target: Array, current: Array, precision: Array) -> Array:
        best, lowest, inverse = self._rescaled(current, target)
        step = self.scoring_step(target, best, inverse)
        start, highest = best, lowest
        for halvings in range(12):
            trial, value, _ = self._rescaled(start + step / 2**halvings, target)
            better = value < lowest
            best, lowest = np.where(better, trial, best), np.where(better, value, lowest)
            # A full step can overshoot and barely gain, so half a step is always tried too.
            if halvings and not ((lowest >= highest) & (value > highest + 1e-13)).any():
                break
        return best

    def scoring_step(self, target: Array, current: Array, precision: Array) -> Array:
        """Solve Σ_b tr(V G_a V G_b) θ_b = tr(V G_a V (target − current)), with V = U⁻¹."""
        v = unpack(precision)
        score, information = self._derivatives(v, v @ unpack(target - current) @ v)
        return self._combined(np.einsum("bij,bj->ib", unpack(invert(pack(information))[0]), score))

    def _derivatives(self, v: Array, misfit: Array) -> tuple[Array, Array]:
        """tr(G_a misfit) and tr(V G_a V G_b), or one multiple of both."""
        raise NotImplementedError

    def _combined(self, theta: Array) -> Array:
        """Σ θ_a G_a, packed."""
        raise NotImplementedError

    def _rescaled(self, u: Array, target: Array) -> tuple[Array, Array, Array]:
        """`u` at its best scale, its objective (infinite unless positive definite), its inverse."""
        inverse, logdet = invert(u)
        scale = trace_product(inverse, target) / self.n
        return (
            u * scale,
            np.nan_to_num(logdet + self.n * np.log(scale), nan=np.inf),
            inverse / scale,
        )


@dataclass(frozen=True)
class Banded(Linear):
    """Free entries up to the lag `band`, and zeros beyond. Each G_a is E_ij + E_ji."""

    band: int

    @property
    def n_parameters(self) -> int:
        return (self.band + 1) * (2 * self.n - self.band) // 2

    @property
    def title(self) -> str:
        return TITLES[self.name] + (f" to lag {self.band}" if self.band < self.n - 1 else "")

    @property
    def spec(self) -> str:
        return self.name + (f"({self.band})" if self.band < self.n - 1 else "")

    def _derivatives(self, v: Array, misfit: Array) -> tuple[Array, Array]:
        i, j = (index[self._lags <= self.band] for index in layout(self.n)[:2])
        first, second = v[:, i], v[:, j]
        return misfit[:, i, j], first[..., i] * second[..., j] + first[..., j] * second[..., i]

    def _combined(self, theta: Array) -> Array:
        combined = np.zeros((self._lags.size, theta.shape[1]))
        combined[self._lags <= self.band] = theta
        combined[: self.n] *= 2
        return combined

    @cached_property
    def _lags(self) -> Any:
        return np.subtract(*layout(self.n)[:2])


@dataclass(frozen=True)
class Toeplitz(Banded):
    """One covariance for each lag up to `band`."""

    @property
    def n_parameters(self) -> int:
        return self.band + 1

    def _derivatives(self, v: Array, misfit: Array) -> tuple[Array, Array]:
        lags, shape = np.arange(self.band + 1), (self.n + self.band + 1,) * 2
        score = np.stack([misfit.trace(lag, 1, 2) for lag in range(lags.size)], axis=1)
        # The information about two lags is a sum of two autocorrelations of the precision.
        shifted = np.fft.irfft2(np.abs(np.fft.rfft2(v, shape)) ** 2, shape)[:, lags]
        return score, shifted[:, :, lags] + shifted[:, :, -lags]

    def _combined(self, theta: Array) -> Array:
        by_lag = np.concatenate([2 * theta[:1], theta[1:], np.zeros_like(theta[:1])])
        return by_lag[np.minimum(self._lags, self.band + 1)]


@dataclass(frozen=True)
class Spanned(Linear):
    """The positive definite combinations of given matrices, held as bytes to be hashable."""

    given: bytes = field(repr=False)

    @classmethod
    def of(cls, matrices: Any, n: int, name: str = GIVEN) -> Spanned:
        """The structure that `matrices` span, or an error that says why they span none."""
        try:
            stack = np.array(list(matrices), float)
        except (TypeError, ValueError):
            stack = np.empty(0)
        if stack.shape[1:] != (n, n) or not stack.size or not np.isfinite(stack).all():
            raise KronsepError(f"Give a name, or a list of {n} × {n} matrices of finite numbers.")
        if len(stack) > MOST_PARAMETERS or stack.size > _MOST_GIVEN_NUMBERS:
            raise LimitError(
                f"The limit is {MOST_PARAMETERS:,} matrices and {_MOST_GIVEN_NUMBERS:,} numbers."
            )
        sizes = np.abs(stack).max(axis=(1, 2))
        for a in np.flatnonzero(np.abs(stack - stack.mT).max(axis=(1, 2)) > _ROUNDING * sizes):
            raise KronsepError(f"Matrix {a + 1} is not symmetric.")
        if not sizes.all() or np.linalg.matrix_rank(pack(stack) / sizes, _ROUNDING) < len(stack):
            raise KronsepError("One matrix is zero, or a combination of the others. Leave it out.")
        structure = cls(name, n, stack.tobytes())
        if not np.linalg.eigvalsh(unpack(structure._start)[0])[0] > _ROUNDING:
            raise KronsepError(
                "No combination of the matrices is positive definite. Add one that is, such as "
                "the identity."
            )
        return structure

    @property
    def matrices(self) -> Array:
        return np.frombuffer(self.given).reshape(-1, self.n, self.n)

    @property
    def n_parameters(self) -> int:
        return len(self.matrices)

    @property
    def title(self) -> str:
        return TITLES.get(self.name, f"linear in {count(self.n_parameters, 'given term')}")

    @property
    def spec(self) -> Any:
        return self.matrices if self.name == GIVEN else self.name

    @property
    def spectrum(self) -> Spectrum | None:
        """That of the named structure with the same span, if there is one."""
        named = [Pattern(name, self.n) for name in ("diagonal", "cs", "circular")]
        for other in (Structure("unstructured", self.n), *named):
            if other.n_parameters == self.n_parameters and np.allclose(
                other.estimate(self._basis, self._basis, self._basis), self._basis, 0, _ROUNDING
            ):
                return other.spectrum
        return None

    @property
    def work(self) -> int:
        return super().work + self.numbers * (self.n + self.n_parameters)

    @property
    def numbers(self) -> int:
        return self.matrices.size

    def estimate(self, target: Array, current: Array, precision: Array) -> Array:
        """A fit starts from the identity, which need not belong to the structure."""
        off = np.abs(self._projected(current) - current).max(axis=0)
        inside = off <= _ROUNDING * np.abs(current).max(axis=0)
        return super().estimate(target, np.where(inside, current, self._start), precision)

    def coefficients(self, member: Array) -> Array:
        """The θ of one packed `member`."""
        given = pack(self.matrices)
        return np.linalg.solve(self._basis.T @ given, self._basis.T @ member[:, 0]).astype(float)

    def _derivatives(self, v: Array, misfit: Array) -> tuple[Array, Array]:
        g, shape = unpack(self._basis), (len(v), self.n_parameters, -1)
        weighted = v[:, None] @ g
        score = misfit.reshape(len(v), -1) @ g.reshape(len(g), -1).T
        return score, weighted.reshape(shape) @ weighted.mT.reshape(shape).mT

    def _combined(self, theta: Array) -> Array:
        return self._basis @ theta

    def _projected(self, matrices: Array) -> Array:
        return self._basis @ (self._basis.T @ matrices)

    @cached_property
    def _basis(self) -> Array:
        """Packed and orthonormal, so that the matrices' own scales cost no accuracy."""
        return np.asarray(np.linalg.qr(pack(self.matrices))[0], float)

    @cached_property
    def _start(self) -> Array:
        """A positive definite member if there is one, by raising the smallest eigenvalue."""
        theta, g = self._basis.T @ identity(self.n)[:, 0], unpack(self._basis)

        def shortfall(theta: Array) -> tuple[float, Array]:
            """A smooth maximum of minus the eigenvalues, and its gradient."""
            values, vectors = np.linalg.eigh(np.tensordot(theta, g, 1))
            slope = np.tensordot(g, vectors * softmax(-values) @ vectors.T)
            value = logsumexp(-values)
            return (float(value), -slope) if value > -1 else (-1.0, 0 * theta)

        if not np.linalg.eigvalsh(np.tensordot(theta, g, 1))[0] > 1e-3:
            theta = minimize(shortfall, theta, jac=True, method="L-BFGS-B", tol=1e-14).x
        return self._combined(theta[:, None])
