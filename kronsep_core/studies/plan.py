"""Planning a study: how many units it needs, and sheets to collect or rehearse it with."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import fdtri, ncfdtr, ndtri

from kronsep_core.data.levels import Levels
from kronsep_core.data.measures import RepeatedMeasures, build
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_SHEET_ROWS, MAX_STUDY_UNITS
from kronsep_core.stats.anova.classical import epsilon
from kronsep_core.stats.fitting.fit import fit_separable
from kronsep_core.stats.inference.test_statistics import Method
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.design import MAX_BLOCKS, Design
from kronsep_core.stats.model.existence import existence, fewest_to_test, fewest_units, is_testable
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.stats.numeric.tensors import Array, correlations
from kronsep_core.studies.anova import BLOCK, GROUP, AnovaResult, AnovaStudy, effect_labels
from kronsep_core.studies.convergence import draw_units
from kronsep_core.studies.scenarios import equal, fading
from kronsep_core.studies.separability import SeparabilityResult, SeparabilityStudy
from kronsep_core.studies.study import check_cells

# The sizes to simulate, as multiples of the approximate answer.
_AROUND_THE_GUESS = (0.3, 0.5, 0.7, 0.85, 1, 1.2, 1.5, 2.2)
_MANY_UNITS = 300


class TypedFactor(NamedTuple):
    """A repeated factor. A `correlation` that `fades` is AR(1), and else the same for all pairs."""

    name: str
    size: int
    correlation: float
    fades: bool = True


class Cost(NamedTuple):
    """What a covariance model asks of one group of units."""

    n_parameters: int
    fewest_units: int


class PowerCurve(NamedTuple):
    """The power and its error by the number of units, and the units `needed` for the `target`."""

    points: dict[int, tuple[float, float]]
    target: float
    needed: int | None

    @classmethod
    def through(
        cls, points: dict[int, tuple[float, float]], target: float = 0.8, step: int = 1
    ) -> PowerCurve:
        powers = {k: power for k, (power, _) in points.items()}
        return cls(points, target, units_needed(powers, target, step))


@dataclass(frozen=True, eq=False)
class StudyPlan:
    """A design without its number of units. The `factors`' product is the covariance.

    In a `blocked` plan each block has one unit of every group, and the covariance is that within
    a block. `block_variance` is the blocks' own, as a multiple of that.
    """

    within: dict[str, tuple[str, ...]]
    factors: tuple[Array, ...]
    groups: tuple[str, ...]
    group_name: str = GROUP
    unit_name: str = "unit"
    value_name: str = "value"
    typical_value: float = 0.0
    blocked: bool = False
    block_variance: float = 0.0

    @classmethod
    def typed(
        cls, factors: Sequence[TypedFactor], sd: float, n_groups: int, unit: str
    ) -> StudyPlan:
        """Levels 1, 2, ..., with the standard deviation `sd` in every cell."""
        names = [name.strip() for name in (unit, *(factor.name for factor in factors))]
        columns = [*map(str.lower, names), "value"]
        if n_groups > 1:
            columns.append(GROUP)
        if not all(names) or len(set(columns)) < len(columns):
            raise KronsepError(
                "The unit and each repeated factor need a name of their own, other than “value” "
                "and “group”. They become the columns of the data sheet."
            )
        check_cells([factor.size for factor in factors])
        first, *rest = ((fading if f.fades else equal)(f.size, f.correlation) for f in factors)
        levels = (tuple(map(str, range(1, factor.size + 1))) for factor in factors)
        groups = tuple(f"{GROUP} {i + 1}" for i in range(n_groups))
        within = dict(zip(names[1:], levels, strict=True))
        return cls(within, (sd**2 * first, *rest), groups, unit_name=names[0])

    @classmethod
    def fitted(cls, data: RepeatedMeasures) -> StudyPlan:
        """The design of `data`, with their separable fit as the truth.

        Maximum likelihood understates variances by about the share of the values that the means
        use up, which would plan too few units, so that is undone. The plan has no gaps, and its
        covariance is what any covariates and blocks leave.
        """
        check_cells(data.sizes)
        fit = fit_separable(data)
        first, *rest = (factor.to_numpy() for factor in fit.factors.values())
        seen = (~np.isnan(data.values)).sum(axis=0)
        design = Design.of(data)
        left = np.maximum(seen - design.rank, 1)
        return cls(
            data.within,
            (fit.scale * seen.sum() / left.sum() * first, *rest),
            tuple(data.group_labels),
            " & ".join(data.between) or GROUP,
            data.unit_name,
            data.value_name,
            float(np.nanmean(data.values)),
            blocked=bool(design.blocks) and data.n_groups > 1,
        )

    def in_blocks(self, share: float) -> StudyPlan:
        """The same study in complete blocks, which take this `share` out of every variance."""
        if BLOCK in (name.lower() for name in (self.unit_name, self.group_name, *self.within)):
            raise KronsepError(
                f"“{BLOCK}” is the column for the blocks. Give the unit or factor another name."
            )
        first, *rest = self.factors
        within_blocks = ((1 - share) * first, *rest)
        return replace(
            self, factors=within_blocks, blocked=True, block_variance=share / (1 - share)
        )

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(map(len, self.factors))

    @property
    def n_groups(self) -> int:
        return len(self.groups)

    @property
    def sd(self) -> float:
        """The root of the cells' mean variance."""
        return math.sqrt(math.prod(u.diagonal().mean() for u in self.factors))

    @property
    def most_units(self) -> int:
        most = MAX_STUDY_UNITS // self.n_groups
        return self.n_groups * (min(most, MAX_BLOCKS) if self.blocked else most)

    @property
    def fewest_to_fit(self) -> int:
        covariance = Covariance.parse(Design.plain(self.sizes, 1))
        return self._units_for(fewest_units(covariance, self.n_groups) - self.n_groups)

    @property
    def fewest_for_score(self) -> int:
        return self._units_for(fewest_to_test(self.sizes, self.n_groups) - self.n_groups)

    @property
    def fewest_for_lrt(self) -> int:
        return self._units_for(math.prod(self.sizes))

    @property
    def effects(self) -> dict[str, str]:
        """The studies' name of each effect, and the user's; main effects first."""
        return effect_labels(list(self.within), self.group_name if self.n_groups > 1 else None)

    def separability_studies(
        self, kappa: float, covariance: Array | None = None
    ) -> list[SeparabilityStudy]:
        """Both tests, from just above the fewest units to well past what the LRT needs.

        The tests do not depend on the levels' variances, but κ does, so those are made equal.
        """
        factors = tuple(map(correlations, self.factors))
        fewest, lrt = self._df(self.fewest_for_score) + 1, math.prod(self.sizes) + 2
        spread = np.geomspace(fewest, max(8 * lrt, 100), 6).round().astype(int).tolist()
        units = sorted({self._units_for(df) for df in (lrt, *spread)})
        # Blocks matter to these tests only by the degrees of freedom that they take, as groups do.
        return [
            SeparabilityStudy(factors, k, k - self._df(k), kappa, covariance, method=method)
            for method in get_args(Method)
            for k in units
            if method == "score" or self._df(k) >= lrt
        ]

    def anova_study(self, n_units: int, effect: str, difference: float) -> AnovaStudy:
        """With the Welch-type test where that would give the verdict, in equal groups.

        With many units it differs too little from the others to be worth drawing each one.
        """
        study = AnovaStudy(self.factors, n_units, self.n_groups, effect, difference, self.blocked)
        if self.blocked or (len(self.sizes) > 1 and study.can_fit) or n_units > _MANY_UNITS:
            return study
        return replace(study, group_sizes=study.design.group_sizes)

    def units_for_effect(self, effect: str, difference: float, power: float) -> list[int]:
        """Numbers of units to simulate, equal in each group, around an approximate answer."""
        study = AnovaStudy(self.factors, self.n_groups + 1, self.n_groups, effect, difference)
        fewest, most = 1 + math.ceil(2 / self.n_groups), self.most_units // self.n_groups
        totals = self.n_groups * np.unique(np.geomspace(fewest, most, 500).round()).astype(int)
        df = np.array([self._df(k) for k in totals])
        enough = totals[_approximate_power(study, totals, df) >= power] // self.n_groups
        if not enough.size:
            raise LimitError(
                f"So small a difference would need more than {self.most_units:,} units. "
                "Check that it is in the same units as the standard deviation."
            )
        near = [round(enough[0] * share) for share in _AROUND_THE_GUESS]
        near += [fewest + i for i in (1, 2, 4) if enough[0] < 2 * fewest]
        totals = self.n_groups * np.unique(np.clip(near, fewest, most))
        return [k for k in totals.tolist() if not self._is_saturated(k)]

    def check_sheet(self, n_units: int) -> None:
        rows = n_units * math.prod(self.sizes)
        if rows > MAX_SHEET_ROWS:
            raise LimitError(
                f"That sheet would have {rows:,} rows; the limit is {MAX_SHEET_ROWS:,}. "
                "Choose fewer units."
            )

    def empty_sheet(self, n_units: int) -> pd.DataFrame:
        """One row a measurement, with the response left to fill in."""
        sheet = self._long(np.zeros((n_units, *self.sizes)), self.unit_name, self.value_name)
        sheet[self.value_name] = np.nan
        return sheet

    def simulated(
        self,
        n_units: int,
        effect: str,
        difference: float,
        seed: int,
        back: Callable[[float], float] | None = None,
    ) -> pd.DataFrame:
        """One data set in which only `effect` and any blocks are real.

        Every row says that it is simulated. `back` undoes the transformation that the plan is on.
        """
        study = AnovaStudy(self.factors, n_units, self.n_groups, effect, difference)
        groups, blocks = self._layout(n_units)
        means = study.true_means.T[groups].reshape(n_units, *self.sizes)
        values = self.typical_value + means + draw_units(self.factors, n_units, seed)
        if self.blocked:
            block_effects = draw_units(self.factors, blocks[-1] + 1, seed + 1)
            values += math.sqrt(self.block_variance) * block_effects[blocks]
        if back:  # the spread then changes with the level, so digits count and not decimals
            values = np.vectorize(lambda x: float(f"{back(x):.6g}"))(values)
        else:
            values = values.round(3 - math.floor(math.log10(self.sd)))
        return self._long(values, f"simulated {self.unit_name}", f"simulated {self.value_name}")

    def _df(self, n_units: int) -> int:
        """The degrees of freedom for error."""
        if self.blocked:
            return (n_units // self.n_groups - 1) * (self.n_groups - 1)
        return n_units - self.n_groups

    def _units_for(self, df: int) -> int:
        """The fewest units that leave `df` degrees of freedom for error."""
        if self.blocked:
            return self.n_groups * (1 + math.ceil(df / (self.n_groups - 1)))
        return df + self.n_groups

    def _is_saturated(self, n_units: int) -> bool:
        """Whether there is a separable fit that cannot be tested, and so gives no verdict."""
        df = self._df(n_units)
        return existence(self.sizes, df) == "unique" and not is_testable(self.sizes, df)

    def _layout(self, n_units: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Each unit's group and block. A sheet runs block by block, or else group by group."""
        blocks, groups = np.divmod(np.arange(n_units), self.n_groups)
        return groups if self.blocked else np.sort(groups), blocks

    def _long(self, values: Array, unit_prefix: str, value_name: str) -> pd.DataFrame:
        groups, blocks = self._layout(len(values))
        return build(
            values,
            within=self.within,
            units=[f"{unit_prefix} {k + 1}" for k in range(len(values))],
            between={self.group_name: Levels(groups, self.groups)} if self.n_groups > 1 else None,
            blocks={BLOCK: [f"{BLOCK} {b + 1}" for b in blocks]} if self.blocked else None,
            unit_name=self.unit_name,
            value_name=value_name,
        ).to_long()


def costs(sizes: Sequence[int]) -> tuple[Cost, Cost]:
    """Of the separable covariance, and of the unstructured one."""
    design = Design.plain(sizes, 1)
    separable, full = Covariance.parse(design), Covariance.unstructured(design)
    return (
        Cost(separable.n_parameters, fewest_units(separable)),
        Cost(full.n_parameters, fewest_units(full)),
    )


def separability_curves(
    results: Mapping[tuple[str, str, int], SeparabilityResult],
) -> dict[tuple[str, str], PowerCurve]:
    """A curve for each departure and method, from `results` by those and the number of units."""
    points: dict[tuple[str, str], dict[int, tuple[float, float]]] = {}
    for (departure, method, k), result in results.items():
        power = result.rejections["monte_carlo"], result.rejections_se["monte_carlo"]
        points.setdefault((departure, method), {})[k] = power
    return {name: PowerCurve.through(at) for name, at in points.items()}


def verdict_power(result: AnovaResult, effect: str) -> tuple[float, float]:
    """The power and its error, by the test that gives the verdict in a `Plan.anova_study`."""
    shares = result.rejections.loc[effect].dropna()
    test = next(name for name in ("welch", "separable", "gg") if name in shares)
    return float(result.rejections.at[effect, test]), float(result.rejections_se.at[effect, test])


def units_needed(powers: Mapping[int, float], target: float, step: int = 1) -> int | None:
    """The multiple of `step` from which the power stays at `target`; None if it never gets there.

    Between the simulated sizes it is interpolated.
    """
    sizes = sorted(powers)
    short = [i for i, n in enumerate(sizes) if powers[n] < target]
    if not short:
        return sizes[0]
    if short[-1] == len(sizes) - 1:
        return None
    pair = sizes[short[-1] : short[-1] + 2]
    # The probit of the power is nearly linear in the square root of the number of units.
    heights = ndtri(np.clip([powers[n] for n in pair], 1e-4, 1 - 1e-4))
    exact = np.interp(ndtri(target), heights, np.sqrt(pair)) ** 2
    step *= 10 ** max(0, math.floor(math.log10(exact / step)) - 2)  # three digits are plenty
    return step * math.ceil(exact / step - 1e-9)


def _approximate_power(study: AnovaStudy, n_units: np.ndarray, df: np.ndarray) -> Array:
    """By the noncentral F with ε in its degrees of freedom (Muller and Barton 1989)."""
    terms, variance, q, eps = str(study.effect).split(":"), 1.0, 1, 1.0
    # The mean variance of the effect's contrasts is a product over the factors.
    for name, u in zip(study.design.names, study.factors, strict=True):
        n, of_mean = len(u), u.sum() / len(u)
        if name in terms:
            variance *= (u.trace() - of_mean) / (n - 1)
            q *= n - 1
            eps *= epsilon(u)
        else:
            variance *= of_mean
    top, bottom = eps * q * (study.n_groups - 1 if GROUP in terms else 1), eps * q * df
    noncentrality = eps * n_units * (study.true_means**2).sum() / study.n_groups / variance
    # SciPy gives NaN far out in the tail, where the power is 1.
    missed = ncfdtr(top, bottom, np.minimum(noncentrality, 1e3), fdtri(top, bottom, 1 - ALPHA))
    return 1 - np.nan_to_num(missed)
