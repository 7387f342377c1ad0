"""False rejections and power of the repeated-measures ANOVA, with each correction."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from kronsep_core.errors import KronsepError, LimitError, NotEstimableError
from kronsep_core.stats.anova.classical import f_columns, separable_epsilon
from kronsep_core.stats.anova.error_models import GroupErrors, SharedError
from kronsep_core.stats.anova.pooling import pool, whole_epsilon
from kronsep_core.stats.anova.strata import Strata, subsets
from kronsep_core.stats.fitting.sample import Sample
from kronsep_core.stats.model.design import MAX_BLOCKS, Design
from kronsep_core.stats.model.existence import existence
from kronsep_core.stats.numeric import packed_symmetric
from kronsep_core.stats.numeric.arguments import whole_number
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.stats.numeric.simulation import Progress, Seed
from kronsep_core.stats.numeric.tensors import Array, kron
from kronsep_core.studies.study import Factors, Runs, checked_factors, checked_number
from kronsep_core.studies.units import UnitStudy, checked_units
from kronsep_core.text import listing

GROUP, BLOCK = "group", "block"
TESTS = ("none", "gg", "hf", "separable", "pooled", "welch")


@dataclass(frozen=True, eq=False)
class AnovaResult:
    """How often each effect is significant at 5%.

    Attributes
    ----------
    rejections, rejections_se : DataFrame
        One row an effect, named like "group:factor1". The columns are "none" (no correction),
        "gg", "hf", "separable", and "pooled" (the separable p-value of ``rm_anova(pooled=True)``).
        With `tail_df`, `group_sizes` or `group_spreads` there is "welch" too.
        The effect that was given a difference shows its power; all others show false rejections.
        A test that the design cannot support is NaN.
    n_runs, n_failed : int
        A run fails if its separable fit does. "separable" and "pooled" leave those out.
    """

    rejections: pd.DataFrame
    rejections_se: pd.DataFrame
    n_runs: int
    n_failed: int


def anova_study(
    factors: Factors,
    *,
    n_units: int | None = None,
    n_groups: int = 1,
    effect: str | None = None,
    difference: float = 0.0,
    tail_df: float | None = None,
    group_sizes: Sequence[int] | None = None,
    group_spreads: Sequence[float] | None = None,
    blocked: bool = False,
    n_runs: int = 10_000,
    rng: Seed = None,
    executor: Executor | None = None,
    progress: Progress = None,
) -> AnovaResult:
    """Simulate the false rejections of `rm_anova`, and its power for one effect.

    Parameters
    ----------
    factors : sequence of matrices or of int
        The true covariance is their Kronecker product. A whole number is an identity matrix.
        They are called "factor1", "factor2", ...
    n_units, n_groups : int
        The units are spread evenly over the levels of one grouping factor, called "group".
    effect : str, optional
        The one effect that is real, such as "factor1" or "group:factor2".
    difference : float
        How far its last level lies above its first, with the others midway. For an interaction
        it is the difference of those differences. It is in the units of the response, whose
        variances are on the diagonal of the covariance.
    tail_df : float, optional
        Heavy tails: the units follow a multivariate t with these degrees of freedom, above 2, and
        keep their covariance. So they differ in spread. 5 is heavy; infinity is normal.
    group_sizes : sequence of int, optional
        The units in each group, in place of `n_units` and `n_groups`.
    group_spreads : sequence of float, optional
        What each group's standard deviations are multiplied by.
    blocked : bool
        A trial in complete blocks, each with one unit of every group. The `factors` then describe
        how units vary within a block. It cannot be combined with the three options above.
    n_runs, rng, executor, progress
        As for `estimator_study`.

    Returns
    -------
    AnovaResult
        With the table `rejections` and its Monte Carlo errors.

    References
    ----------
    Manceur (2012), chapter 6; Brunner, Dette and Munk (1997).

    Examples
    --------
    A small group that varies more misleads all but the Welch-type test:

    >>> study = ks.anova_study([3], group_sizes=[6, 18], group_spreads=[2, 1], n_runs=2000, rng=0)
    >>> study.rejections.loc["group", ["gg", "welch"]].gt(0.1).tolist()
    [True, False]
    """
    study = AnovaStudy(
        checked_factors(factors),
        effect=effect,
        difference=checked_number(difference, "The difference"),
        blocked=bool(blocked),
        **checked_units(n_units, n_groups, tail_df, group_sizes, group_spreads),
    )
    return study.run(Runs.checked(n_runs, rng, executor, progress))


@dataclass(frozen=True, eq=False)
class AnovaStudy(UnitStudy):
    """Batches of simulated data sets, put through the error models of `rm_anova`."""

    function = "anova_study"

    effect: str | None = None
    difference: float = 0.0
    blocked: bool = False

    def __post_init__(self) -> None:
        if self.blocked:
            self._check_blocks()
        super().__post_init__()
        if self.design.df < 1:
            raise NotEstimableError("The ANOVA needs more units than groups. Add units.")
        if (self.effect is not None or self.difference) and not self._terms:
            raise KronsepError(
                f"The effect must be one of {listing(self.effects, 15, 'or')}, not {self.effect!r}."
            )

    @cached_property
    def design(self) -> Design:
        design = super().design
        if not self.blocked:
            return design
        labels = tuple(map(str, range(self.n_units // self.n_groups))) * self.n_groups
        return replace(design, blocks=((BLOCK, labels),))

    @cached_property
    def effects(self) -> list[str]:
        return list(effect_labels(self.design.names, GROUP if self.n_groups > 1 else None))

    @property
    def operations(self) -> float:
        design = self.design
        total = 2 * self.draw_operations + 60 * design.n_cells * design.n_adjustments
        if self.can_fit:
            total += self.fit_operations(design.sizes)
        if self.draws_units:
            total += self.n_values * (100 + 2 * design.n_cells)
        return total + 4000 * len(self.effects)

    @property
    def numbers(self) -> int:
        return max(super().numbers, self.design.n_cells * self.design.n_adjustments)

    @cached_property
    def true_means(self) -> Array:
        """(cells, groups): ± half the difference at the ends of the effect's factors."""

        def pattern(name: str, n: int) -> Array:
            ends = (np.eye(n)[:, -1:] - np.eye(n)[:, :1]) / 2
            return ends if name in self._terms else np.ones((n, 1))

        cells = map(pattern, self.design.names, self.design.sizes)
        return self.difference * kron([*cells, pattern(GROUP, self.n_groups).T])

    def run(self, runs: Runs) -> AnovaResult:
        rejected, made = np.sum(list(self.chunks(self._counts, runs)), axis=0)
        made = pd.DataFrame(made, pd.Index(self.effects, name="effect"), TESTS[: made.shape[1]])
        shares = rejected / made.where(made > 0)
        failed = runs.n - made["separable"].min() if self.can_fit else 0
        return AnovaResult(shares, (shares * (1 - shares) / made) ** 0.5, runs.n, int(failed))

    @property
    def _terms(self) -> set[str]:
        """The factors in `effect`, in any order; none if there is no such effect."""
        terms = sorted(str(self.effect).split(":"))
        return set(terms) if any(terms == sorted(e.split(":")) for e in self.effects) else set()

    @property
    def can_fit(self) -> bool:
        return existence(self.design.sizes, self.design.df) == "unique"

    def _check_blocks(self) -> None:
        n_units, n_groups = whole_number(self.n_units, "n_units"), self.n_groups
        if whole_number(n_groups, "n_groups") < 2 or n_units % n_groups or n_units < 2 * n_groups:
            raise KronsepError(
                "A block trial needs two or more groups, and two or more blocks with one unit of "
                f"each group. {n_units:,} units and n_groups={n_groups} do not make that."
            )
        if n_units // n_groups > MAX_BLOCKS:
            raise LimitError(f"{n_units // n_groups:,} blocks are past the limit of {MAX_BLOCKS}.")
        if self.draws_units:
            raise KronsepError(
                "A block trial is simulated with normal errors and groups that are alike. Leave "
                "out tail_df, group_sizes and group_spreads."
            )

    def _counts(self, count: int, random: np.random.Generator) -> Array:
        """(2, effects, tests): how many runs rejected, and how many had the test."""
        p = np.array(list(self._pvalues(count, random)))
        return np.array([(p < ALPHA).sum(axis=-1), np.isfinite(p).sum(axis=-1)])

    def _pvalues(self, count: int, random: np.random.Generator) -> Iterator[list[Array]]:
        """For each effect in turn, the p-values of each of the `TESTS` that the study has."""
        strata, design = self._strata, self.design
        noise = self.units(count, random) if self.draws_units else None
        sample = self.draw(count, random, means=True) if noise is None else self.sample_of(noise)
        assert sample.means is not None
        # With X = QR, the true means add R times their coefficients to the projections on Q.
        signal = design.basis[1][:, design.group_columns] @ self.true_means.T
        projections = strata.split(sample.means.mT + signal)
        errors = {
            within: SharedError(projections[within], residuals, design)
            for within, residuals in strata.split(sample.root.mT).items()
        }
        by_group = {}
        if noise is not None:
            contrasts = strata.split(noise.mT + design.membership @ self.true_means.T)
            by_group = {within: GroupErrors.of(x, design) for within, x in contrasts.items()}
        factors, pooled = self._fitted_factors(sample), pool(errors)
        for between, within in strata.effects:
            if between == (BLOCK,):  # the blocks' own effects are not studied
                continue
            rows, error = strata.hypothesis(between), errors[within]
            columns = f_columns(error, rows, separable_epsilon(factors, within, error.q))
            pvalues = [columns[name] for name in ("p", "gg_p", "hf_p", "separable_p")]
            against_pool = pooled[within].plain_test(rows)
            pvalues.append(against_pool.corrected(whole_epsilon(factors, within)).p)
            if by_group:
                pvalues.append(by_group[within].test(rows).p)
            yield pvalues

    def _fitted_factors(self, sample: Sample) -> dict[str, Array]:
        """Each run's separable fit, NaN where it failed."""
        if self.can_fit:
            estimates = self.fit(sample)
            fitted = [
                packed_symmetric.unpack(np.where(estimates.converged, factor, np.nan))
                for factor in estimates.factors
            ]
        else:  # with no fit, ε is still 1 for two levels, and unknown for any more
            fitted = [np.full((1, min(n, 3), min(n, 3)), np.nan) for n in self.design.sizes]
        return dict(zip(self.design.names, fitted, strict=True))

    @cached_property
    def _strata(self) -> Strata:
        design = self.design
        levels = (tuple(map(str, range(1, n + 1))) for n in design.sizes)
        grouping = {GROUP: design.group_labels} if self.n_groups > 1 else {}
        return Strata(design, grouping, dict(zip(design.names, levels, strict=True)))


def effect_labels(factors: Sequence[str], group: str | None = None) -> dict[str, str]:
    """Each effect's name in a study, and its label in the given words, in `rm_anova`'s order."""
    within = {f"factor{j + 1}": name for j, name in enumerate(factors)}
    between = {GROUP: group} if group else {}
    return {
        ":".join(groups + repeated): " × ".join((between | within)[x] for x in groups + repeated)
        for repeated in subsets(list(within))
        for groups in subsets(list(between))
        if groups or repeated
    }
