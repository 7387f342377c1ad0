"""The error that an effect is measured against: one that all groups share, or each group's own.

Every test and interval of the ANOVA, and of the studies that simulate it, comes from here. Arrays
have a leading batch axis B, which is 1 for the user's data. K is the number of units, in the order
of their groups, and q the number of contrasts of the cells. `rows` (r, rank) are linear
combinations of the coefficients of the between-unit design.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy.special import fdtrc

from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.tensors import Array

FEWEST_DF = 0.5  # in a group, to estimate its variance
_FEWEST_DF_FOR_SQUARES = 1.5  # in a group, to estimate tr E² without bias


class FTest(NamedTuple):
    """One number for each data set. F and p are NaN where there is no error to test against."""

    F: Array
    df: Array
    error_df: Array
    p: Array

    def corrected(self, epsilon: Array | float) -> FTest:
        """With both degrees of freedom times `epsilon`, which is capped at 1 (Box 1954)."""
        df, error_df = (np.minimum(epsilon, 1) * x for x in (self.df, self.error_df))
        return FTest(self.F, df, error_df, fdtrc(df, error_df, self.F))


class Interval(NamedTuple):
    """What a t interval is made of, each (B, r, q)."""

    estimate: Array
    se: Array
    df: Array


class ErrorModel(Protocol):
    """What the table, the means and the comparisons ask of an error."""

    @classmethod
    def of(cls, values: Array, design: Design, rounding: float = 0.0) -> Self:
        """The error in `values` (B, K, q). Residuals of the size of `rounding` count as zero."""

    def test(self, rows: Array) -> FTest:
        """The joint test that `rows` are zero in all q contrasts, which must be orthonormal."""

    def interval(self, rows: Array) -> Interval:
        """Each of the `rows` in each of the q contrasts, apart."""


@dataclass(frozen=True, eq=False)
class SharedError:
    """The classical error, which takes all groups to have one covariance.

    Attributes
    ----------
    projections : ndarray of shape (B, rank, q)
        The values on the orthonormal basis of the between-unit design.
    residuals : ndarray of shape (B, any, q)
        The residuals, or any other rows with their sums of squares and products.
    pool : tuple or None
        A sum of squares and its degrees of freedom that stand in for those of the `residuals`.
    """

    projections: Array
    residuals: Array
    design: Design
    pool: tuple[Array, Array] | None = None

    @classmethod
    def of(cls, values: Array, design: Design, rounding: float = 0.0) -> Self:
        return cls(design.basis[0].T @ values, _residuals(values, design, rounding), design)

    @property
    def q(self) -> int:
        return self.residuals.shape[-1]

    @cached_property
    def own_ss(self) -> Array:
        return np.einsum("bkq,bkq->b", self.residuals, self.residuals)

    @property
    def ss(self) -> Array:
        return self.pool[0] if self.pool else self.own_ss

    @property
    def df(self) -> Array:
        return self.pool[1] if self.pool else np.full(len(self.residuals), self.q * self.design.df)

    @cached_property
    @np.errstate(all="ignore")
    def greenhouse_geisser(self) -> Array:
        """ε = (tr E)² / (q tr E²), for the covariance E (Greenhouse and Geisser 1959)."""
        if self.q == 1:
            return np.ones(len(self.residuals))
        # R′R and RR′ have the same trace of the square, so the smaller one serves. With their
        # trace scaled to 1, the fourth powers of very large or small values stay finite.
        r = self.residuals
        scaled = r.mT @ r if self.q <= r.shape[1] else r @ r.mT
        scaled /= self.own_ss[:, None, None]
        return 1 / (self.q * np.einsum("bij,bij->b", scaled, scaled))

    def effects(self, rows: Array) -> Array:
        """(B, r, q): numbers whose squares add up to the type III sum of squares of `rows`."""
        directions = np.linalg.qr(np.linalg.solve(self.design.basis[1].T, rows.T))[0]
        return directions.T @ self.projections

    def sum_of_squares(self, rows: Array) -> Array:
        return (self.effects(rows) ** 2).sum(axis=(1, 2))

    def plain_test(self, rows: Array) -> FTest:
        """The F test that assumes sphericity."""
        mean_error = np.where(self.ss > 0, self.ss / self.df, np.nan)
        df = np.full(len(mean_error), self.q * len(rows))
        f = self.sum_of_squares(rows) / df / mean_error
        return FTest(f, df, self.df, fdtrc(df, self.df, f))

    def test(self, rows: Array) -> FTest:
        """With Greenhouse and Geisser's correction, which needs no fit of the covariance."""
        return self.plain_test(rows).corrected(self.greenhouse_geisser)

    def interval(self, rows: Array) -> Interval:
        """Each contrast has its own variance, so the intervals need no sphericity."""
        weights = np.linalg.solve(self.design.basis[1].T, rows.T).T
        variances = (self.residuals**2).sum(axis=1, keepdims=True) / self.design.df
        se = np.sqrt((weights**2).sum(axis=1, keepdims=True) * variances)
        return Interval(weights @ self.projections, se, np.full(se.shape, self.design.df))


@dataclass(frozen=True, eq=False)
class GroupErrors:
    """Each group's own error, which lets the groups differ in spread.

    The test is the ANOVA-type statistic of Brunner, Dette and Munk (1997). For one contrast it is
    Welch's test, and the intervals are Welch's. `values` and `residuals` are (B, K, q).
    """

    values: Array
    residuals: Array
    design: Design

    @classmethod
    def of(cls, values: Array, design: Design, rounding: float = 0.0) -> Self:
        return cls(values, _residuals(values, design, rounding), design)

    @np.errstate(all="ignore")
    def test(self, rows: Array) -> FTest:
        """`rows` must be orthogonal and of one length. All is NaN where a group is too small."""
        design, q, nu = self.design, self.values.shape[-1], group_df(self.design)
        weights = unit_weights(rows, design)
        # Without covariates, `shares` are T_gg / n_g and `overlap` is T_gh² / (n_g n_h), where T
        # projects on the hypothesis. A group with no share must not bring in its NaN.
        parts = np.split(weights, np.cumsum(design.group_sizes)[:-1], axis=1)
        grams = np.stack([(x @ x.T).ravel() for x in parts])
        shares, overlap = np.array([(x * x).sum() for x in parts]), grams @ grams.T
        involved = shares > 1e-14 * shares.sum()
        traces = np.where(involved, self._moments[0], 0)
        products = np.where(np.outer(involved, involved), self._moments[1], 0)
        of_square, squared = products.diagonal(axis1=1, axis2=2).copy(), traces**2
        if q > 1:  # unbiased estimates of tr E_g² and (tr E_g)² under normality
            c = np.where(involved, nu / ((nu - 1) * (nu + 2)), 0)
            of_square, squared = (
                c * (nu * of_square - squared),
                c * ((nu + 1) * squared - 2 * of_square),
            )
            products[:, np.eye(len(nu), dtype=bool)] = of_square
        # The numerator's expectation under the hypothesis, and the estimate of its square.
        expected = np.where(traces @ shares > 0, traces @ shares, np.nan)
        square = expected**2 + (squared - traces**2) @ shares**2
        f = ((weights @ self.values) ** 2).sum(axis=(1, 2)) / expected
        # Box's (1954) two-moment approximation, capped at the nominal degrees of freedom.
        df = np.minimum(square / (products * overlap).sum(axis=(1, 2)), q * len(rows))
        error_df = square / (of_square @ np.where(involved, shares**2 / nu, 0))
        error_df = np.minimum(np.abs(error_df), q * design.df)
        return FTest(f, df, error_df, fdtrc(df, error_df, f))

    @np.errstate(all="ignore")
    def interval(self, rows: Array) -> Interval:
        """The degrees of freedom are Satterthwaite's (1946)."""
        design, nu = self.design, group_df(self.design)[:, None]
        weights = unit_weights(rows, design)
        shares = weights**2 @ design.membership
        by_group = design.membership.T @ self.residuals**2 / nu
        variances = shares @ by_group
        df = variances**2 / (shares**2 @ (by_group**2 / nu))
        df = np.where(variances > 0, np.minimum(df, design.df), design.df)
        return Interval(weights @ self.values, np.sqrt(variances), df)

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """tr E_g (B, g) and tr(E_g E_h) (B, g, g), for each group's covariance E_g."""
        design, residuals, (_, k, q) = self.design, self.residuals, self.values.shape
        nu = group_df(design)
        divisors = np.where(nu > (_FEWEST_DF_FOR_SQUARES if q > 1 else FEWEST_DF), nu, np.nan)
        traces = (residuals**2).sum(axis=-1) @ design.membership / divisors
        # The same products come from the q × q matrices or from the K × K one. Take the smaller.
        if q * q * design.n_groups < k * k:
            groups = np.split(residuals, np.cumsum(design.group_sizes)[:-1], axis=1)
            squares = np.stack([(x.mT @ x).reshape(len(x), -1) for x in groups], axis=1)
            products = squares @ squares.mT
        else:
            products = design.membership.T @ (residuals @ residuals.mT) ** 2 @ design.membership
        return traces, products / np.outer(divisors, divisors)


def unit_weights(rows: Array, design: Design) -> Array:
    """(r, K): each unit's weight in `rows` times the least-squares coefficients."""
    q, r = design.basis
    return rows @ np.linalg.solve(r, q.T)


def group_df(design: Design) -> Array:
    """Each group's share of the error's degrees of freedom: its units less their leverages."""
    return (1 - (design.basis[0] ** 2).sum(axis=1)) @ design.membership


def _residuals(values: Array, design: Design, rounding: float) -> Array:
    basis = design.basis[0]
    residuals = values - basis @ (basis.T @ values)
    if rounding:
        # `rounding` bounds the noise generously, so it judges a whole contrast. A group that is
        # constant beside one that varies is caught by the stricter limit on single residuals.
        size = np.abs(residuals)
        residuals[(size.max(axis=1, keepdims=True) <= rounding) | (size <= rounding / 100)] = 0
    return residuals
