"""The ANOVA's table, the error that it chooses, and the comparisons that follow from both."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from kronsep_core.data.factors import scale_of
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.stats.anova.calibration import GapCalibration
from kronsep_core.stats.anova.comparisons import mean_over, named_comparison
from kronsep_core.stats.anova.contrasts import Contrasts, rounding_of
from kronsep_core.stats.anova.error_models import FEWEST_DF, GroupErrors, SharedError, group_df
from kronsep_core.stats.anova.sizes import Pairs, Size, comparison_label, size_of
from kronsep_core.stats.anova.strata import Strata, Weights
from kronsep_core.stats.anova.verdict import Reason, choose_test, summary, tests_by
from kronsep_core.stats.numeric.arguments import whole_number
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.stats.numeric.tensors import Array


@dataclass(frozen=True, eq=False, repr=False)
class Anova:
    """The tests of all effects, and the comparisons that follow them. It prints as a summary.

    One error is chosen for the verdict (see `choose`), and every mean, difference and slope takes
    its interval from it. Where a method has `equal_var`, True overrules that with an error that
    the groups share, and False with each group's own, as in Welch's test. Means and differences
    are adjusted for covariates and averaged over blocks.

    Attributes
    ----------
    table : DataFrame
        One row an effect, named like "region:depth": ss, df, error_ss, error_df, F and p; an ε
        and its p-value for gg, hf and separable; the Welch-type test as welch_F, welch_df,
        welch_error_df, welch_eps and welch_p; mauchly_w with the exact mauchly_p and
        mauchly_p_asymptotic, and Srivastava and Singull's sphericity_z and sphericity_p; pillai
        with pillai_F, pillai_df1, pillai_df2 and pillai_p; partial_eta2 and generalised_eta2.
        hf_eps may exceed 1, but is capped for hf_p. What is not defined is NaN, as the Welch-type
        test is for complete data in blocks. With gaps only welch_p is calibrated, and gg_p too
        where there are blocks.
    tests : DataFrame
        The same rows, with only the test that gives the verdict: effect, F, df, error_df and p.
        `exact` marks an effect that is the same in every unit, and so has no error and no p.
    correction, reason : str
        That test, and why it was chosen: ``choose(separable)``.
    separable : bool
        As given to `rm_anova`.
    effects : list of tuple
        The factors of each row. A covariate or a blocking factor is an effect under its own name.
    levels : dict
        The levels of the grouping factors, the blocking factors and the repeated ones.
    blocks : tuple of str
        The names of the blocking factors.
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
    separable: bool
    random_terms: pd.DataFrame | None
    _data: RepeatedMeasures
    _strata: Strata
    _values: Array  # in the order of the groups; pseudo-values where the data have gaps
    _calibration: GapCalibration | None
    _sizes: dict[tuple[str, ...], Size | None] = field(default_factory=dict, init=False)

    def __repr__(self) -> str:
        return summary(self._data, self.tests, self.correction, self.reason, self._remarks)

    @property
    def levels(self) -> dict[str, tuple[str, ...]]:
        return dict(self._strata.levels)

    @property
    def blocks(self) -> tuple[str, ...]:
        return tuple(self._strata.blocks)

    @property
    def calibrated(self) -> bool:
        return bool(self._calibration) or not self._data.has_gaps

    @property
    def correction(self) -> str:
        return self._choice[0]

    @property
    def reason(self) -> Reason:
        return self._choice[1]

    @cached_property
    def tests(self) -> pd.DataFrame:
        noise = rounding_of(self._values) ** 2 * self._values.size
        exact = (self.table["error_ss"] == 0) & (self.table["ss"] > noise)
        return tests_by(self.table, self.correction).assign(exact=exact)

    @cached_property
    def slopes(self) -> pd.DataFrame:
        rows = {name: self.contrast({}, slope=name) for name in self._strata.covariates}
        columns = ["estimate", "se", "df", "lower", "upper", "t", "p"]
        table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
        return table.rename(columns={"estimate": "slope"}).rename_axis("covariate")

    def choose(self, separable: bool) -> tuple[str, Reason]:
        """The correction whose p-values give the verdict, and the reason for it.

        That is "separable" where the data are complete, the groups are of one size or in blocks,
        and `separable` says that separability stands. Otherwise it is "welch", or "gg" with blocks
        or where a group is too small. No test of equal variances chooses, since it would have
        little power.
        """
        pooled = self.random_terms is not None
        return choose_test(self.table, self._strata.design, separable=separable, pooled=pooled)

    def compare(
        self,
        factor: str,
        levels: object,
        against: object,
        control: object = None,
        *,
        at: Mapping[str, object] | None = None,
    ) -> pd.DataFrame:
        """The mean of some levels less that of others: after against before, or top against bottom.

        Parameters
        ----------
        factor : str
            A repeated factor or a grouping factor.
        levels, against : a level or a list of levels
            As text or as numbers.
        control : a level, optional
            The group that the others are set against. With several grouping factors it may be a
            level of one, and groups are then paired by the others.
        at : dict, optional
            For other factors, the level or levels to compare at. By default all are averaged.

        Returns
        -------
        DataFrame
            With the columns of `pairwise`. One row a group ("all" if there are none), and with a
            `control` one more for each other group less it, labelled like "thinned − none". If
            the data are logarithms, exp() of a difference or a limit is a ratio.

        Examples
        --------
        >>> anova = ks.rm_anova(ks.example_data("lakes"))
        >>> anova.compare("depth_m", 15, against=0.5, control="north")["difference"].round(1)
        group
        north            -4.5
        south           -10.4
        south − north    -5.8
        Name: difference, dtype: float64
        """
        weights = self._at(at, beside=[factor])
        return named_comparison(self._contrasts(), factor, levels, against, control, weights)

    def effect_sizes(self) -> pd.DataFrame:
        """For each effect, the difference that shows it best, with a 95% interval.

        The columns are effect, comparison, difference, lower, upper and picked_from. The last is
        the number of differences that this one was picked from, and the interval is Bonferroni's
        over all of them. So it can hold zero where the overall test is significant. The limits are
        NaN where there is no error, and the whole row where there are too many means to compare.
        """
        rows: list[tuple[object, ...]] = []
        for name, effect in zip(self.table["effect"], self.effects, strict=True):
            size = self._size(effect)
            if size:
                numbers = size.estimate, size.lower, size.upper, size.picked_from
                rows.append((name, comparison_label(size), *numbers))
            else:
                rows.append((name, "", math.nan, math.nan, math.nan, 0))
        columns = ["effect", "comparison", "difference", "lower", "upper", "picked_from"]
        return pd.DataFrame(rows, columns=columns)

    def marginal_means(
        self,
        factors: str | Sequence[str],
        *,
        at: Mapping[str, object] | None = None,
        slope: str | None = None,
        equal_var: bool | None = None,
    ) -> pd.DataFrame:
        """Means for each combination of `factors`, with standard errors and 95% intervals.

        Other factors are averaged with equal weights, over the levels that `at` names or else over
        all. The index holds the levels. With `slope`, the name of a covariate, they are its slopes.
        See the class for `equal_var`.
        """
        names = self._named(factors)
        weights = self._at(at, beside=names)
        return self._contrasts(equal_var).marginal_means(names, weights, self._covariate(slope))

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
        picked_from: int = 1,
    ) -> pd.Series:
        """One combination of the means: estimate, se, df, lower, upper, t and p.

        `weights` has a number for each level of some factors; the others are averaged. `slope` and
        `equal_var` are as for `marginal_means`. If the data led you to this contrast, give the
        number of candidates as `picked_from`, and the interval and p allow for the picking.
        """
        rows = {}
        for name in self._named(list(weights)):
            row, n = np.asarray(weights[name], float), len(self.levels[name])
            if row.shape != (n,):
                raise KronsepError(f"“{name}” needs one weight for each of its {n} levels.")
            rows[name] = row[None]
        picked_from = whole_number(picked_from, "picked_from")
        return self._contrasts(equal_var).one(rows, self._covariate(slope), picked_from)

    def simple_effects(
        self, factor: str, by: str | Sequence[str], *, equal_var: bool | None = None
    ) -> pd.DataFrame:
        """The test of `factor` at each level of `by`: Greenhouse-Geisser's and the Welch-type one.

        holm_p adjusts the first where the groups share one error, and else the second. See the
        class for `equal_var`.
        """
        name, *others = self._named([factor, *self._named(by)])
        if self.choose(False)[0] == "gg":  # there is no Welch-type test to adjust
            equal_var = True
        return self._contrasts(equal_var).simple_effects(name, others)

    @cached_property
    def _choice(self) -> tuple[str, Reason]:
        return self.choose(self.separable)

    @property
    def _remarks(self) -> list[str]:
        if self.calibrated:
            return list(self.notes)
        return ["The p-values are not calibrated for the gaps, and may be too small.", *self.notes]

    def _contrasts(self, equal_var: bool | None = None) -> Contrasts:
        if equal_var is None:
            equal_var = self.correction != "welch"
        shared = equal_var or group_df(self._strata.design).min() < FEWEST_DF
        error = SharedError if shared else GroupErrors
        return Contrasts(self._strata, self._values, error, self._calibration)

    def _size(self, effect: tuple[str, ...]) -> Size | None:
        if effect not in self._sizes:
            scales = {name: scale_of(self._data, name) for name in effect}
            try:
                size = size_of(self._contrasts(), effect, scales, self._main_levels(effect))
            except LimitError:
                size = None
            self._sizes[effect] = size
        return self._sizes[effect]

    def _main_levels(self, effect: tuple[str, ...]) -> Pairs:
        """For an interaction, the levels that size the largest clear main effect in it."""
        if len(effect) == 1:
            return {}
        clear = self.table["ss"][self.tests["p"] <= ALPHA].sort_values(ascending=False)
        for main in (self.effects[row] for row in clear.index):
            if len(main) == 1 and main[0] in effect:
                size = self._size(main)
                return size.pairs if size else {}
        return {}

    def _at(self, at: Mapping[str, object] | None, beside: Sequence[str]) -> Weights:
        if not isinstance(at, Mapping | None):
            raise KronsepError('Give `at` as a dict, such as {"depth": 0.5}.')
        self._named([*beside, *(at or {})])
        return {name: mean_over(own, self.levels[name], name) for name, own in (at or {}).items()}

    def _covariate(self, name: str | None) -> str | None:
        if name is not None and name not in self._strata.covariates:
            raise KronsepError(f"“{name}” is not a covariate of these data.")
        return name

    def _named(self, factors: str | Sequence[str]) -> list[str]:
        names = [factors] if isinstance(factors, str) else list(factors)
        if not all(isinstance(n, str) and n in self.levels and names.count(n) == 1 for n in names):
            raise KronsepError(f"Name each factor once, from {', '.join(self.levels)}.")
        return names


def effect_size(anova: Anova, effect: tuple[str, ...]) -> Size | None:
    """One row of `Anova.effect_sizes`, with the levels and the means behind it."""
    return anova._size(effect)
