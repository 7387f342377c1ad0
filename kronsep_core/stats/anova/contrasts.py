"""Marginal means, differences and simple effects, all measured against one error model."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from kronsep_core.errors import LimitError
from kronsep_core.limits import MAX_COMPARISONS
from kronsep_core.stats.anova.calibration import GapCalibration, calibrated
from kronsep_core.stats.anova.classical import f_columns, only_row, welch_columns
from kronsep_core.stats.anova.error_models import ErrorModel, GroupErrors, Interval, SharedError
from kronsep_core.stats.anova.strata import Strata, Weights
from kronsep_core.stats.numeric.multiplicity import ALPHA, holm
from kronsep_core.stats.numeric.tensors import Array


@dataclass(frozen=True, eq=False)
class Contrasts:
    """Linear combinations of the means in `values` (K, n1, ..., nJ), with the chosen `error`.

    The units are in the order of their groups. With gaps, `values` are pseudo-values.
    """

    strata: Strata
    values: Array
    error: type[ErrorModel]
    calibration: GapCalibration | None = None

    def marginal_means(
        self, factors: Sequence[str], at: Weights, slope: str | None = None
    ) -> pd.DataFrame:
        """`at` has one row of weights for each factor that is not averaged over all its levels."""
        columns = _limits("slope" if slope else "mean", self.grid(factors, at, slope))
        return pd.DataFrame(columns, combinations(self.strata.levels, factors))

    def grid(self, factors: Sequence[str], at: Weights, slope: str | None = None) -> Interval:
        """The same means as arrays, with an axis for each of the `factors` and of `at`."""
        sizes = {name: len(self.strata.levels[name]) for name in factors}
        _check_count(math.prod(sizes.values()))
        return self._crossed({name: np.eye(n) for name, n in sizes.items()} | dict(at), slope)

    def pairwise(self, factor: str, by: Sequence[str]) -> pd.DataFrame:
        levels = self.strata.levels
        own = levels[factor]
        _check_count(math.comb(len(own), 2) * math.prod(len(levels[name]) for name in by))
        first, second = np.triu_indices(len(own), 1)
        pairs = [f"{own[j]} − {own[i]}" for i, j in zip(first, second, strict=True)]
        weights = {name: np.eye(len(levels[name])) for name in by}
        weights[factor] = np.eye(len(own))[second] - np.eye(len(own))[first]
        index = combinations({**levels, factor: pairs}, [*by, factor])
        return _differences(self._crossed(weights), index)

    def differences(self, rows: Array, weights: Weights, index: pd.Index) -> pd.DataFrame:
        """One combination of the cells, with a line for each of the between-unit `rows`."""
        return _differences(self._interval(rows, weights), index)

    def one(self, weights: Weights, slope: str | None = None, picked_from: int = 1) -> pd.Series:
        """One combination, with a row of `weights` for each of some factors.

        If it was picked among several, the interval and p are Bonferroni's over all of them.
        """
        found = self._interval(self.strata.rows(weights, slope), weights)
        columns = _limits("estimate", found, ALPHA / picked_from) | _t_test(found)
        columns["p"] = np.minimum(columns["p"] * picked_from, 1)
        return pd.Series(only_row(columns), dtype=float, name="contrast")

    def simple_effects(self, factor: str, by: Sequence[str]) -> pd.DataFrame:
        strata, design, lines = self.strata, self.strata.design, []
        index = combinations(strata.levels, by)
        for places in np.ndindex(*(len(strata.levels[name]) for name in by)):
            weights = strata.contrasts([factor])
            for name, place in zip(by, places, strict=True):
                weights[name] = np.eye(1, len(strata.levels[name]), place)
            rows, values = strata.rows(weights), strata.combine(self.values[None], weights)
            columns = f_columns(SharedError.of(values, design, rounding_of(self.values)), rows)
            welch = None
            if has_welch_test(strata):
                welch = GroupErrors.of(values, design).test(rows)
            line = only_row(columns | welch_columns(welch, columns))
            if self.calibration:
                for column, error in calibrated_columns(strata).items():
                    draws = self.calibration.over_draws(self._pvalues(error, rows, weights))
                    line[column] = calibrated(line[column], draws)
            lines.append(line)
        table = pd.DataFrame(lines, index)
        table = table[["F", "df", "error_df", "gg_eps", "gg_p", *table.filter(like="welch_")]]
        return table.assign(holm_p=holm(table["gg_p" if self.error is SharedError else "welch_p"]))

    def _pvalues(
        self, error: type[ErrorModel], rows: Array, weights: Weights
    ) -> Callable[[Array], Array]:
        strata = self.strata
        return lambda values: error.of(strata.combine(values, weights), strata.design).test(rows).p

    def _crossed(self, weights: Weights, slope: str | None = None) -> Interval:
        """Every combination of the rows of the `weights`, with an axis for each in their order."""
        found = self._interval(self.strata.rows(weights, slope), weights)
        computed = [factor for factor in self.strata.levels if factor in weights]
        shape = [len(weights[factor]) for factor in computed]
        order = [computed.index(factor) for factor in weights]
        return Interval(*(x.reshape(shape).transpose(order) for x in found))

    @np.errstate(all="ignore")
    def _interval(self, rows: Array, weights: Weights) -> Interval:
        """In the data. With gaps, the standard errors are stretched to give 95% coverage."""
        strata = self.strata

        def interval_in(values: Array, rounding: float = 0.0) -> Interval:
            error = self.error.of(strata.combine(values, weights), strata.design, rounding)
            return error.interval(rows)

        def stretch_needed(draws: Array) -> Array:
            """The truth in a draw is zero, so this is what its interval needs to reach it."""
            estimate, se, df = interval_in(draws)
            return np.abs(estimate) / (se * stdtrit(df, 1 - ALPHA / 2))

        found = interval_in(self.values[None], rounding_of(self.values))
        if not self.calibration:
            return found
        needed = np.nan_to_num(self.calibration.over_draws(stretch_needed), nan=1)
        stretch = np.quantile(needed, 1 - ALPHA, axis=0, method="weibull")
        return found._replace(se=found.se * stretch)


def has_welch_test(strata: Strata) -> bool:
    """In blocks, the units of a group are not alike, so only a bootstrap can justify that test."""
    return not strata.blocks or bool(strata.design.gaps)


def calibrated_columns(strata: Strata) -> dict[str, type[ErrorModel]]:
    """The p-values that a bootstrap calibrates where there are gaps, and the error of each."""
    if strata.blocks:
        return {"welch_p": GroupErrors, "gg_p": SharedError}
    return {"welch_p": GroupErrors}


def rounding_of(values: Array) -> float:
    """A generous bound on the rounding error in a contrast of `values` (K, n1, ..., nJ)."""
    return 1e-13 * float(np.abs(values).max()) * math.sqrt(values[0].size)


def combinations(levels: Mapping[str, Sequence[str]], factors: Sequence[str]) -> pd.Index:
    """Every combination of the levels of `factors`, the last fastest."""
    _check_count(math.prod(len(levels[name]) for name in factors))
    if not factors:
        return pd.Index(["all"])
    return pd.MultiIndex.from_product([levels[name] for name in factors], names=factors)


def _limits(name: str, found: Interval, alpha: float = ALPHA) -> dict[str, Array]:
    estimate, se, df = (x.ravel() for x in found)
    half = stdtrit(df, 1 - alpha / 2) * se
    return {name: estimate, "se": se, "df": df, "lower": estimate - half, "upper": estimate + half}


def _t_test(found: Interval) -> dict[str, Array]:
    estimate, se, df = (x.ravel() for x in found)
    t = estimate / np.where(se > 0, se, np.nan)
    return {"t": t, "p": 2 * stdtr(df, -np.abs(t))}


def _differences(found: Interval, index: pd.Index) -> pd.DataFrame:
    columns = _limits("difference", found) | _t_test(found)
    return pd.DataFrame(columns | {"holm_p": holm(columns["p"])}, index)


def _check_count(n: int) -> None:
    if n > MAX_COMPARISONS:
        raise LimitError(
            f"That makes {n:,} rows; the limit is {MAX_COMPARISONS:,}. "
            "Choose fewer factors, or one with fewer levels."
        )
