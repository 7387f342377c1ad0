"""Planning a study: how many units it needs, and sheets to collect or rehearse it with."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd
from scipy.special import fdtri, ncfdtr, ndtri

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_SHEET_ROWS, MAX_STUDY_UNITS
from kronsep_core.stats.anova.classical import epsilon
from kronsep_core.stats.fitting.fit import fit_separable
from kronsep_core.stats.inference.test_statistics import Method
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.model.existence import existence, fewest_to_test, fewest_units, is_testable
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.stats.numeric.tensors import Array, correlations
from kronsep_core.studies.anova import GROUP, AnovaResult, AnovaStudy, effect_labels
from kronsep_core.studies.convergence import draw_units
from kronsep_core.studies.scenarios import equal, fading
from kronsep_core.studies.separability import SeparabilityResult, SeparabilityStudy
from kronsep_core.studies.study import check_cells

_AROUND_THE_GUESS = (0.3, 0.5, 0.7, 0.85, 1, 1.2, 1.5, 2.2)
_MANY_UNITS = 300


class TypedFactor(NamedTuple):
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
class Plan:
    """A design without its number of units. The `factors`' product is the covariance."""

    within: dict[str, tuple[str, ...]]
    factors: tuple[Array, ...]
    groups: tuple[str, ...]
    group_name: str = GROUP
    unit_name: str = "unit"
    value_name: str = "value"
    typical_value: float = 0.0

    @classmethod
    def typed(cls, factors: Sequence[TypedFactor], sd: float, n_groups: int, unit: str) -> Plan:
        """Levels 1, 2, ..., with the standard deviation `sd` in every cell."""
        names = [name.strip() for name in (unit, *(factor.name for factor in factors))]
        columns = [*map(str.lower, names), "value", *([GROUP] if n_groups > 1 else [])]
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
    def fitted(cls, data: RepeatedMeasures) -> Plan:
        """The design of `data`, with their separable fit as the truth.

        Maximum likelihood understates variances by about the share of the values that the means
        use up, which would plan too few units, so that is undone. The plan has no gaps, and its
        covariance is what any covariates leave.
        """
        check_cells(data.sizes)
        fit = fit_separable(data)
        first, *rest = (factor.to_numpy() for factor in fit.factors.values())
        seen = (~np.isnan(data.values)).sum(axis=0)
        left = np.maximum(seen - Design.of(data).rank, 1)
        return cls(
            data.within,
            (fit.scale * seen.sum() / left.sum() * first, *rest),
            tuple(data.group_labels),
            " & ".join(data.between) or GROUP,
            data.unit_name,
            data.value_name,
            float(np.nanmean(data.values)),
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
    def fewest_to_fit(self) -> int:
        return fewest_units(Covariance.parse(Design.plain(self.sizes, 1)), self.n_groups)

    @property
    def fewest_for_score(self) -> int:
        return fewest_to_test(self.sizes, self.n_groups)

    @property
    def fewest_for_lrt(self) -> int:
        return math.prod(self.sizes) + self.n_groups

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
        fewest, lrt = self.fewest_for_score + 1, self.fewest_for_lrt + 2
        spread = np.geomspace(fewest - self.n_groups, max(8 * (lrt - self.n_groups), 100), 6)
        units = {lrt, *(self.n_groups + round(df) for df in spread.tolist())}
        return [
            SeparabilityStudy(factors, k, self.n_groups, kappa, covariance, method=method)
            for method in get_args(Method)
            for k in sorted(units)
            if method == "score" or k >= lrt
        ]

    def anova_study(self, n_units: int, effect: str, difference: float) -> AnovaStudy:
        """With the Welch-type test where that would give the verdict, in equal groups.

        With many units it differs too little from the others to be worth drawing each one.
        """
        study = AnovaStudy(self.factors, n_units, self.n_groups, effect, difference)
        if (len(self.sizes) > 1 and study.can_fit) or n_units > _MANY_UNITS:
            return study
        return replace(study, group_sizes=study.design.group_sizes)

    def units_for_effect(self, effect: str, difference: float, power: float) -> list[int]:
        """Numbers of units, equal in each group, around Muller and Barton's approximation."""
        study = AnovaStudy(self.factors, self.n_groups + 1, self.n_groups, effect, difference)
        fewest, most = 1 + math.ceil(2 / self.n_groups), MAX_STUDY_UNITS // self.n_groups
        each = np.unique(np.geomspace(fewest, most, 500).round())
        enough = each[_approximate_power(study, each * self.n_groups) >= power]
        if not enough.size:
            raise LimitError(
                f"So small a difference would need more than {MAX_STUDY_UNITS:,} units. "
                "Check that it is in the same units as the standard deviation."
            )
        near = [round(enough[0] * share) for share in _AROUND_THE_GUESS]
        near += [fewest + i for i in (1, 2, 4) if enough[0] < 2 * fewest]
        totals = self.n_groups * np.unique(np.clip(near, fewest, most))
        return [k for k in totals.tolist() if not self._is_saturated(k)]

    def check_sheet(self, n_units: int) -> None:
        if (rows := n_units * math.prod(self.sizes)) > MAX_SHEET_ROWS:
            raise LimitError(
                f"That sheet would have {rows:,} rows; the limit is {MAX_SHEET_ROWS:,}. "
                "Choose fewer units."
            )

    def empty_sheet(self, n_units: int) -> pd.DataFrame:
        """One row a measurement, with the response left to fill in."""
        sheet = self._long(np.zeros((n_units, *self.sizes)), self.unit_name, self.value_name)
        sheet[self.value_name] = np.nan
        return sheet

    def simulated(self, n_units: int, effect: str, difference: float, seed: int) -> pd.DataFrame:
        """One data set in which only `effect` is real. Every row says that it is simulated."""
        study = AnovaStudy(self.factors, n_units, self.n_groups, effect, difference)
        means = study.true_means.T[self._membership(n_units)].reshape(n_units, *self.sizes)
        values = self.typical_value + means + draw_units(self.factors, n_units, seed)
        values = values.round(3 - math.floor(math.log10(self.sd)))
        return self._long(values, f"simulated {self.unit_name}", f"simulated {self.value_name}")

    def _is_saturated(self, n_units: int) -> bool:
        """Whether there is a separable fit that cannot be tested, and so gives no verdict."""
        df = n_units - self.n_groups
        return existence(self.sizes, df) == "unique" and not is_testable(self.sizes, df)

    def _membership(self, n_units: int) -> np.ndarray:
        return np.sort(np.arange(n_units) % self.n_groups)

    def _long(self, values: Array, unit_prefix: str, value_name: str) -> pd.DataFrame:
        units = tuple(f"{unit_prefix} {k + 1}" for k in range(len(values)))
        between = {self.group_name: self.groups} if self.n_groups > 1 else {}
        membership = self._membership(len(values))[:, None][:, : len(between)]
        data = RepeatedMeasures(values, self.within, units, between, membership, self.unit_name)
        return replace(data, value_name=value_name).to_long()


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

    Between simulated sizes it is interpolated on scales that make a power curve nearly straight.
    """
    sizes = sorted(powers)
    short = [i for i, n in enumerate(sizes) if powers[n] < target]
    if not short or short[-1] == len(sizes) - 1:
        return None if short else sizes[0]
    pair = sizes[short[-1] : short[-1] + 2]
    heights = ndtri(np.clip([powers[n] for n in pair], 1e-4, 1 - 1e-4))
    exact = np.interp(ndtri(target), heights, np.sqrt(pair)) ** 2
    step *= 10 ** max(0, math.floor(math.log10(exact / step)) - 2)  # three digits are plenty
    return step * math.ceil(exact / step - 1e-9)


def _approximate_power(study: AnovaStudy, n_units: np.ndarray) -> Array:
    terms, variance, q, eps = str(study.effect).split(":"), 1.0, 1, 1.0
    for name, u in zip(study.design.names, study.factors, strict=True):
        n, of_mean = len(u), u.sum() / len(u)
        if name in terms:
            variance, q, eps = (
                variance * (u.trace() - of_mean) / (n - 1),
                q * (n - 1),
                eps * epsilon(u),
            )
        else:
            variance *= of_mean
    top = eps * q * (study.n_groups - 1 if GROUP in terms else 1)
    bottom = eps * q * (n_units - study.n_groups)
    signal = eps * n_units * (study.true_means**2).sum() / study.n_groups / variance
    return 1 - np.nan_to_num(
        ncfdtr(top, bottom, np.minimum(signal, 1e3), fdtri(top, bottom, 1 - ALPHA))
    )
