"""Marginal means and their differences, each with the error of its own contrast."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from kronsep_core.errors import LimitError
from kronsep_core.limits import MAX_COMPARISONS
from kronsep_core.stats.anova.calibration import GapCalibration
from kronsep_core.stats.anova.strata import Strata
from kronsep_core.stats.anova.welch import group_df, unit_weights
from kronsep_core.stats.numeric.multiplicity import holm
from kronsep_core.stats.numeric.tensors import Array, kron


@dataclass(frozen=True)
class Contrasts:
    """Linear combinations of the groups' means, or of the `slope` of a covariate.

    Unless `equal_var`, each group has its own error and the degrees of freedom are Satterthwaite's.
    """

    strata: Strata
    calibration: GapCalibration | None
    equal_var: bool
    slope: str | None = None

    def marginal_means(self, factors: Sequence[str]) -> pd.DataFrame:
        index = combinations(self._levels, factors)
        return self._table("slope" if self.slope else "mean", factors, {}, index)

    def pairwise(self, factor: str, by: Sequence[str]) -> pd.DataFrame:
        levels = self._levels
        own = levels[factor]
        _check_count(math.comb(len(own), 2) * math.prod(len(levels[name]) for name in by))
        first, second = np.triu_indices(len(own), 1)
        pairs = [f"{own[j]} − {own[i]}" for i, j in zip(first, second, strict=True)]
        index, eye = combinations({**levels, factor: pairs}, [*by, factor]), np.eye(len(own))
        table = self._table("difference", [*by, factor], {factor: eye[second] - eye[first]}, index)
        table = _tested(table)
        return table.assign(holm_p=holm(table["p"]))

    def one(self, weights: Mapping[str, Array]) -> pd.Series:
        rows = {name: row[None] for name, row in weights.items()}
        return _tested(self._table("estimate", list(rows), rows, pd.Index(["contrast"]))).iloc[0]

    @property
    def _levels(self) -> dict[str, tuple[str, ...]]:
        return self.strata.data.between | self.strata.data.within

    @np.errstate(all="ignore")
    def _table(
        self, name: str, factors: Sequence[str], contrasts: Mapping[str, Array], index: pd.Index
    ) -> pd.DataFrame:
        """`factors` keep their levels, or take their `contrasts`; the others are averaged."""

        def stretch(values: Array) -> Array:
            estimate, se, df = self._estimate(values, factors, contrasts)
            return np.abs(estimate) / (se * stdtrit(df, 0.975))

        estimate, se, df = (
            x[0] for x in self._estimate(self.strata.values[None], factors, contrasts)
        )
        if self.calibration:
            ratios = np.nan_to_num(self.calibration.over_draws(stretch), nan=1)
            se = se * np.quantile(ratios, 0.95, axis=0, method="weibull")
        half = stdtrit(df, 0.975) * se
        columns = {name: estimate, "se": se, "df": df}
        return pd.DataFrame(columns | {"lower": estimate - half, "upper": estimate + half}, index)

    def _estimate(
        self, values: Array, factors: Sequence[str], contrasts: Mapping[str, Array]
    ) -> list[Array]:
        """The estimates, standard errors and degrees of freedom (B, rows) in `values`."""
        data, design = self.strata.data, self.strata.design
        for axis, name in enumerate(data.within, 2):
            if name not in factors:
                values = values.mean(axis, keepdims=True)
        for axis, name in enumerate(data.within, 2):
            if name in contrasts:
                values = np.moveaxis(np.tensordot(contrasts[name], values, (1, axis)), 0, axis)
        rows = []
        for name, levels in data.between.items():
            eye = np.eye(len(levels))
            rows.append(contrasts.get(name, eye) if name in factors else eye.mean(0, keepdims=True))
        between = kron(rows) @ np.eye(data.n_groups, design.rank)
        if self.slope:  # it is the same in every group
            between = between.sum(axis=1, keepdims=True) * self.strata.rows([self.slope])
        shape = (len(values), *map(len, rows), *values.shape[2:])
        values, basis = values.reshape(*values.shape[:2], -1), design.basis[0]
        weights, errors = unit_weights(between, design), values - basis @ (basis.T @ values)
        squares = np.where(np.abs(errors) > self.strata.rounding / 100, errors**2, 0)
        if self.equal_var:
            variances = (weights**2).sum(1)[:, None] * squares.sum(1, keepdims=True) / design.df
            df = np.full(variances.shape, design.df)
        else:
            members, nu = design.regressors[:, : data.n_groups], group_df(design)
            shares, own = weights**2 @ members, members.T @ squares / nu[:, None]
            variances = shares @ own
            df = variances**2 / (shares**2 @ (own**2 / nu[:, None]))
            df = np.where(variances > 0, np.minimum(df, design.df), design.df)
        names = [*data.between, *data.within]
        order = [*map(names.index, factors), *(i for i, n in enumerate(names) if n not in factors)]
        return [
            x.reshape(shape).transpose(0, *np.add(order, 1)).reshape(len(values), -1)
            for x in (weights @ values, np.sqrt(variances), df)
        ]


def combinations(levels: Mapping[str, Sequence[str]], factors: Sequence[str]) -> pd.Index:
    """Every combination of the levels of `factors`, the last fastest."""
    _check_count(math.prod(len(levels[name]) for name in factors))
    if not factors:
        return pd.Index(["all"])
    return pd.MultiIndex.from_product([levels[name] for name in factors], names=factors)


def _tested(table: pd.DataFrame) -> pd.DataFrame:
    t = table.iloc[:, 0] / table["se"].where(table["se"] > 0)
    return table.assign(t=t, p=2 * stdtr(table["df"], -t.abs()))


def _check_count(n: int) -> None:
    if n > MAX_COMPARISONS:
        raise LimitError(
            f"That makes {n:,} rows; the limit is {MAX_COMPARISONS:,}. "
            "Choose fewer factors, or one with fewer levels."
        )
