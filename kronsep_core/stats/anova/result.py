"""The ANOVA's table, the choice among its p-values, and the comparisons that follow it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from kronsep_core.errors import KronsepError
from kronsep_core.stats.anova.calibration import GapCalibration, calibrated
from kronsep_core.stats.anova.classical import f_test
from kronsep_core.stats.anova.contrasts import Contrasts, combinations
from kronsep_core.stats.anova.strata import Strata
from kronsep_core.stats.anova.welch import GroupErrors, Welch, group_df
from kronsep_core.stats.numeric.multiplicity import holm
from kronsep_core.stats.numeric.tensors import Array

Reason = Literal[
    "separable",
    "gaps",
    "unequal_groups",
    "one_factor",
    "not_separable",
    "no_fit",
    "small_group",
    "pooled",
]


@dataclass(frozen=True, eq=False)
class Anova:
    """The tests of all effects, and the comparisons that follow them.

    Means and differences are adjusted for covariates. Their methods take `equal_var`: whether the
    groups share one error. By default they do where the data are complete and the groups are of one
    size. Otherwise each has its own, as in Welch's test.

    Attributes
    ----------
    table : DataFrame
        One row an effect, named like "region:depth": ss, df, error_ss, error_df, F and p; an ε
        and its p-value for gg, hf and separable; the Welch-type test as welch_F, welch_df,
        welch_error_df, welch_eps and welch_p; mauchly_w with the exact mauchly_p and
        mauchly_p_asymptotic, and Srivastava and Singull's sphericity_z and sphericity_p; pillai
        with pillai_F, pillai_df1, pillai_df2 and pillai_p; partial_eta2 and generalised_eta2.
        hf_eps may exceed 1, but is capped for hf_p. What is not defined is NaN. With gaps only
        welch_p is calibrated.
    effects : list of tuple
        The factors of each row. A covariate is an effect under its own name.
    levels : dict
        The levels of the grouping factors and of the repeated ones.
    slopes : DataFrame
        Each covariate's slope, averaged over the cells, with its error, interval and test.
    random_terms : DataFrame or None
        With pooled errors, the units' strata that were not pooled, tested against those that were.
    calibrated : bool
        False only where there are gaps and the bootstrap was skipped.
    notes : tuple of str
    """

    table: pd.DataFrame
    effects: list[tuple[str, ...]]
    notes: tuple[str, ...]
    _strata: Strata = field(repr=False)
    random_terms: pd.DataFrame | None = field(default=None, repr=False)
    _has_gaps: bool = field(default=False, repr=False)
    _calibration: GapCalibration | None = field(default=None, repr=False)

    @property
    def levels(self) -> dict[str, tuple[str, ...]]:
        return self._strata.data.between | self._strata.data.within

    @property
    def calibrated(self) -> bool:
        return bool(self._calibration) or not self._has_gaps

    @cached_property
    def slopes(self) -> pd.DataFrame:
        rows = {name: self.contrast({}, slope=name) for name in self._strata.data.covariates}
        columns = ["estimate", "se", "df", "lower", "upper", "t", "p"]
        table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
        return table.rename(columns={"estimate": "slope"}).rename_axis("covariate")

    def choose(self, separable: bool) -> tuple[str, Reason]:
        """The correction whose p-values give the verdict, and the reason for it.

        That is "separable" where the data are complete, the groups are of one size and `separable`
        says that separability stands. Otherwise it is "welch", or "gg" where a group is too small
        for that. No test of equal variances chooses, since it would have little power.
        """
        table, design = self.table, self._strata.design
        fitted = not table["separable_eps"].hasnans
        if self.random_terms is not None:
            return "separable" if fitted else "gg", "pooled"
        obstacles: dict[Reason, bool] = {
            "gaps": self._has_gaps,
            "unequal_groups": len(set(design.group_sizes)) > 1,
            "one_factor": len(design.sizes) == 1,
            "no_fit": not fitted,
            "not_separable": not separable,
        }
        if not (reasons := [reason for reason, applies in obstacles.items() if applies]):
            return "separable", "separable"
        if table["welch_p"][table["error_ss"] > 0].hasnans:
            return "gg", "small_group"
        return "welch", reasons[0]

    def marginal_means(
        self,
        factors: str | Sequence[str],
        *,
        slope: str | None = None,
        equal_var: bool | None = None,
    ) -> pd.DataFrame:
        """Means for each combination of `factors`, with standard errors and 95% intervals.

        Other factors are averaged with equal weights. The index holds the levels. With `slope`, the
        name of a covariate, they are its slopes. See the class for `equal_var`.
        """
        return self._contrasts(equal_var, slope).marginal_means(self._named(factors))

    def pairwise(
        self, factor: str, by: str | Sequence[str] = (), *, equal_var: bool | None = None
    ) -> pd.DataFrame:
        """Differences between the levels of `factor`, at each level of `by`.

        Each has its own error. holm_p is adjusted for the whole table; the intervals are not. See
        the class for `equal_var`.
        """
        name, *others = self._named([factor, *self._named(by)])
        return self._contrasts(equal_var).pairwise(name, others)

    def contrast(
        self,
        weights: Mapping[str, Sequence[float] | Array],
        *,
        slope: str | None = None,
        equal_var: bool | None = None,
    ) -> pd.Series:
        """One combination of the means: estimate, se, df, lower, upper, t and p.

        `weights` has a number for each level of some factors; the others are averaged. `slope` and
        `equal_var` are as for `marginal_means`.
        """
        rows = {name: np.asarray(weights[name], float) for name in self._named(list(weights))}
        for name, row in rows.items():
            if row.shape != (n := len(self.levels[name]),):
                raise KronsepError(f"“{name}” needs one weight for each of its {n} levels.")
        return self._contrasts(equal_var, slope).one(rows)

    def simple_effects(
        self, factor: str, by: str | Sequence[str], *, equal_var: bool | None = None
    ) -> pd.DataFrame:
        """The test of `factor` at each level of `by`: Greenhouse-Geisser's and the Welch-type one.

        holm_p adjusts the first with `equal_var` (see the class), and else the second.
        """
        name, *others = self._named([factor, *self._named(by)])
        strata, index, rows = self._strata, combinations(self.levels, others), []
        for places in np.ndindex(*(len(self.levels[other]) for other in others)):
            at = dict(zip(others, places, strict=True))

            def welch(values: Array, at: dict[str, int] = at) -> Welch:
                errors = GroupErrors(strata.cut(values, [name], at), strata.design)
                return errors.test(strata.rows([name], at))

            row = f_test(strata.stratum([name], at), strata.hypothesis([name], at))
            row |= welch_columns(welch(strata.values[None]), row)
            if self._calibration:
                draws = self._calibration.over_draws(lambda values: welch(values).p)
                row["welch_p"] = calibrated(row["welch_p"], draws)
            rows.append(row)
        table = pd.DataFrame(rows, index)
        table = table[["F", "df", "error_df", "gg_eps", "gg_p", *table.filter(like="welch_")]]
        shared = self._contrasts(equal_var).equal_var or self.choose(False)[0] == "gg"
        return table.assign(holm_p=holm(table["gg_p" if shared else "welch_p"]))

    def _contrasts(self, equal_var: bool | None, slope: str | None = None) -> Contrasts:
        design = self._strata.design
        if slope is not None and slope not in self._strata.data.covariates:
            raise KronsepError(f"“{slope}” is not a covariate of these data.")
        if equal_var is None:
            equal_var = self.choose(True)[1] not in ("gaps", "unequal_groups")
        equal_var = equal_var or bool(group_df(design).min() < 0.5)
        return Contrasts(self._strata, self._calibration, equal_var, slope)

    def _named(self, factors: str | Sequence[str]) -> list[str]:
        names = [factors] if isinstance(factors, str) else list(factors)
        if len(set(names) & set(self.levels)) < len(names):
            raise KronsepError(f"Name each factor once, from {', '.join(self.levels)}.")
        return names


def welch_columns(test: Welch, row: Mapping[str, Any]) -> dict[str, float]:
    """A batch of one as columns, beside the `row` of the classical test."""
    f, df, error_df, p = (float(x[0]) if row["error_ss"] else math.nan for x in test)
    names = ("welch_F", "welch_df", "welch_error_df", "welch_eps", "welch_p")
    return dict(zip(names, (f, df, error_df, df / row["df"], p), strict=True))
