"""The ANOVA-type statistic of Brunner, Dette and Munk (1997), which lets the groups differ in
spread. For one contrast it is Welch's test."""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.tensors import Array

_FEWEST_DF = 1.5  # in a group, to estimate tr E² without bias


class Welch(NamedTuple):
    """For each data set. All are NaN where a group is too small."""

    F: Array
    df: Array
    error_df: Array
    p: Array


class GroupErrors:
    """Each group's own error in `values` (B, K, q), which are orthonormal contrasts of the cells.

    Units are in the order of their groups.
    """

    def __init__(self, values: Array, design: Design) -> None:
        self.values, self.design, basis = values, design, design.basis[0]
        members, (_, k, q) = design.regressors[:, : design.n_groups], values.shape
        errors, self.df = values - basis @ (basis.T @ values), group_df(design)
        divisors = np.where(self.df > (_FEWEST_DF if q > 1 else 0.5), self.df, np.nan)
        # tr E_g, and tr(E_g E_h) through the smaller of the two products.
        self.traces = (errors**2).sum(axis=-1) @ members / divisors
        if q * q * design.n_groups < k * k:
            groups = np.split(errors, np.cumsum(design.group_sizes)[:-1], axis=1)
            squares = np.stack([(x.mT @ x).reshape(len(x), -1) for x in groups], axis=1)
            products = squares @ squares.mT
        else:
            products = members.T @ (errors @ errors.mT) ** 2 @ members
        self.products = products / np.outer(divisors, divisors)

    @np.errstate(all="ignore")
    def test(self, rows: Array) -> Welch:
        """Of the orthonormal `rows` (r, rank) times the groups' means and the slopes."""
        design, q, nu = self.design, self.values.shape[-1], self.df
        weights = unit_weights(rows, design)
        parts = np.split(weights, np.cumsum(design.group_sizes)[:-1], axis=1)
        grams = np.stack([(x @ x.T).ravel() for x in parts])
        shares, overlap = np.array([(x * x).sum() for x in parts]), grams @ grams.T
        involved = shares > 1e-14 * shares.sum()
        traces = np.where(involved, self.traces, 0)
        products = np.where(np.outer(involved, involved), self.products, 0)
        own, squared = products.diagonal(axis1=1, axis2=2).copy(), traces**2
        if q > 1:
            c = np.where(involved, nu / ((nu - 1) * (nu + 2)), 0)
            own, squared = c * (nu * own - squared), c * ((nu + 1) * squared - 2 * own)
            products[:, np.eye(len(nu), dtype=bool)] = own
        mean = traces @ shares
        square = mean**2 + (squared - traces**2) @ shares**2
        f = ((weights @ self.values) ** 2).sum(axis=(1, 2)) / mean
        df = np.minimum(square / (products * overlap).sum(axis=(1, 2)), q * len(rows))
        error_df = square / (own @ np.where(involved, shares**2 / nu, 0))
        error_df = np.minimum(np.abs(error_df), q * design.df)
        return Welch(f, df, error_df, fdtrc(df, error_df, f))


def unit_weights(rows: Array, design: Design) -> Array:
    """(r, K): each unit's weight in `rows` (r, rank) times the least-squares coefficients."""
    q, r = design.basis
    return rows @ np.linalg.solve(r, q.T)


def group_df(design: Design) -> Array:
    """Each group's share of the error's degrees of freedom."""
    return (1 - (design.basis[0] ** 2).sum(axis=1)) @ design.regressors[:, : design.n_groups]
