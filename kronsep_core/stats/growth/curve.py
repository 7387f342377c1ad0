"""Growth curves: a modelled mean, with intervals and tests from a parametric bootstrap."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError, NotEstimableError
from kronsep_core.stats.fitting.degeneracy import check_cells
from kronsep_core.stats.fitting.fit import Fit, fit_or_simpler
from kronsep_core.stats.fitting.flipflop import Model
from kronsep_core.stats.fitting.sample import in_data_order
from kronsep_core.stats.growth import bootstrap
from kronsep_core.stats.growth.equations import equations, list_terms
from kronsep_core.stats.growth.moments import CurveMoments, curve_moments
from kronsep_core.stats.inference.compare import compare
from kronsep_core.stats.inference.gap_bootstrap import bootstrap_of
from kronsep_core.stats.inference.test_statistics import Criterion
from kronsep_core.stats.model.covariance import Covariance, StructureSpec
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.model.means import Mean, MeanSpec, parse_mean
from kronsep_core.stats.numeric.simulation import (
    Progress,
    Seed,
    number_of_draws,
    part_of,
    seed_of,
    sustained,
    upper_pvalue,
)
from kronsep_core.stats.numeric.tensors import Array, kron, multiply

_BAND_CELLS = 25  # the cells whose bootstrap t sets the width of a group's band
_DRAWS = 1999


@dataclass(frozen=True, eq=False)
class GrowthCurve(Fit):
    """A `Fit` with a modelled mean. The bootstrap runs when something first needs it.

    Attributes
    ----------
    equations : dict
        Each group's curve, in the data's own units; one for each level of the free factors. They
        hold at the average of any covariate, whose slope has an equation under its own name.
    coefficients : DataFrame
        group, term, estimate, se, the 95% interval (lower, upper) and p, all calibrated by the
        bootstrap, and se_asymptotic. A covariate's terms have its name as their group.
    differences : DataFrame
        The same for each group less the first.
    changes : DataFrame
        How much each curve changes from a factor's first level to its last, averaged over the
        other factors, with a 95% interval. A cycle runs from its lowest level to its highest.
    tests : DataFrame
        Lack of fit, against free means, the difference between the groups and each covariate, where
        they apply.
    fitted, residuals : ndarray
        Of shapes (groups, n1, ..., nJ) and (units, n1, ..., nJ).
    n_resamples : int
    label, scale, factors, loglik, aic, bic, n_parameters, iterations, means, theta, notes
        As for `Fit`.
    """

    _n_resamples: int | None = field(repr=False)
    _seed: int = field(repr=False)
    _progress: Progress = field(repr=False)

    @cached_property
    def equations(self) -> dict[str, str]:
        return equations(self._data, self._mean, self._to_powers @ self._beta)

    @property
    def fitted(self) -> Array:
        return self.means

    @property
    def residuals(self) -> Array:
        cells = multiply([basis.at() for basis in self._mean.bases], self._beta[None])[0]
        fitted = in_data_order(self._data, self._mean.design.regressors @ cells.T)
        return self._data.values - fitted.reshape(self._data.values.shape)

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        return self._table([*self._data.group_labels, *self._data.covariates], 0, self._mean.used)

    @cached_property
    def differences(self) -> pd.DataFrame:
        (first, *others), used = self._data.group_labels, self._mean.used
        either = used[1 : self._data.n_groups] | used[0]
        return self._table([f"{g} − {first}" for g in others], len(used), either)

    @cached_property
    def changes(self) -> pd.DataFrame:
        rows = []
        for j, (name, levels) in enumerate(self._data.within.items()):
            if (key := f"change {j}") in self._rows:
                (change,), (se,) = self._combine(self._rows[key])
                half = bootstrap.critical(self._pivots[key])[0] * se
                ends = [levels[i] for i in self._ends(j)]
                rows += [
                    (name, *ends, group, change[g], change[g] - half[g], change[g] + half[g])
                    for g, group in enumerate(self._data.group_labels)
                ]
        columns = ["factor", "first", "last", "group", "change", "lower", "upper"]
        return pd.DataFrame(rows, columns=columns)

    @cached_property
    def tests(self) -> pd.DataFrame:
        model, mean = self._model, self._mean
        pairs = {
            "lack of fit": (model, model._replace(mean=None)),
            "groups differ": (model._replace(mean=mean.pooled()), model),
        }
        for row, name in enumerate(self._data.covariates, self._data.n_groups):
            pairs[name] = (model._replace(mean=mean.without(row)), model)
        rows = []
        for i, (name, (small, large)) in enumerate(pairs.items()):
            if Criterion(Design.of(self._data), small, large, "lrt").df:
                progress = part_of(self._progress, i + 1, self._n_parts)
                try:
                    test = compare(
                        self._data, small, large, "lrt", self.n_resamples, self._seed, progress
                    )
                except NotEstimableError:
                    if self._data.has_gaps:
                        continue  # the larger model has no estimate with these gaps
                    raise
                rows.append((name, test.statistic, test.df, test.pvalue, test.pvalue_asymptotic))
        return pd.DataFrame(rows, columns=["test", "statistic", "df", "p", "p_asymptotic"])

    def moments(self) -> CurveMoments:
        """The exact small-sample moments of the estimates, or an error where they are unknown."""
        return curve_moments(self)

    @cached_property
    def n_resamples(self) -> int:
        if self._data.has_gaps:
            return bootstrap_of(self).count(self._n_resamples)
        work = Criterion(Design.of(self._data), self._model, self._model, "lrt").work
        draws = number_of_draws(self._n_resamples, work)
        return draws if self._n_resamples else min(draws, _DRAWS)

    def predict(self, at: Mapping[str, Sequence[float] | Array] | None = None) -> pd.DataFrame:
        """The curves with pointwise 95% bands: mean, lower and upper, by group and factor.

        `at` gives values for factors that have a degree or a cycle. Others stay at their levels.
        """
        design, levels = Design.of(self._data), {k: list(v) for k, v in self._data.within.items()}
        points = {design.axis(name): np.asarray(x, float) for name, x in (at or {}).items()}
        for axis in points:
            if self._mean.bases[axis].degree is None:
                raise KronsepError(
                    f"“{design.names[axis]}” is free, so it has only its own levels."
                )
        rows = kron([basis.at(points.get(j)) for j, basis in enumerate(self._mean.bases)])
        mean, se = (x[:, : design.n_groups] for x in self._combine(rows))
        t = self._pivots["cells"][..., : design.n_groups]
        half = (bootstrap.critical(t).mean(axis=0) * se).T.ravel()
        axes = [points.get(j, labels) for j, labels in enumerate(levels.values())]
        index = pd.MultiIndex.from_product([design.group_labels, *axes], names=["group", *levels])
        centre = mean.T.ravel()
        return pd.DataFrame({"mean": centre, "lower": centre - half, "upper": centre + half}, index)

    @property
    def _mean(self) -> Mean:
        assert self._model.mean is not None
        return self._model.mean

    @property
    def _n_parts(self) -> int:
        return 3 + len(self._data.covariates)

    def _ends(self, axis: int) -> list[int]:
        """The two levels between which a factor's change is taken."""
        order = np.array(self._mean.bases[axis].positions)
        if self._mean.bases[axis].period:
            order = np.moveaxis(self.fitted, axis + 1, 0).reshape(len(order), -1).mean(axis=1)
        return [int(order.argmin()), int(order.argmax())]

    @cached_property
    def _beta(self) -> Array:
        return bootstrap.coefficients(self._sample, self._model, self._estimates)[0]

    @cached_property
    def _to_powers(self) -> Array:
        return kron([basis.to_powers() for basis in self._mean.bases])

    @cached_property
    def _rows(self) -> dict[str, Array]:
        """What is bootstrapped: the terms, some cells, and each curve's change."""
        bases, sizes = self._mean.bases, self._data.sizes
        cells = np.unique(np.linspace(0, self._data.n_cells - 1, _BAND_CELLS).astype(int))
        places = zip(bases, np.unravel_index(cells, sizes), strict=True)
        rows = {"cells": kron([basis.at()[place, None] for basis, place in places])[:, 0]}
        for j, basis in enumerate(bases):
            if basis.degree:
                parts = [other.at().mean(axis=0, keepdims=True) for other in bases]
                parts[j] = np.diff(basis.at()[self._ends(j)], axis=0)
                rows[f"change {j}"] = kron(parts)
        return {"terms": self._to_powers, **rows}

    @cached_property
    def _pivots(self) -> dict[str, Array]:
        rows, progress = list(self._rows.values()), part_of(self._progress, 0, self._n_parts)
        stacked = np.vstack(rows)
        with sustained(progress) as progress:
            t = bootstrap.pivots(self, stacked, self.n_resamples, self._seed, progress)
        if self._data.has_gaps:
            complete = bootstrap.combine(self._sample, self._model, self._estimates, stacked)[1]
            with np.errstate(invalid="ignore"):
                t = t * complete / self._combine(stacked)[1]
        parts = np.split(t, np.cumsum(list(map(len, rows)))[:-1], axis=1)
        return dict(zip(self._rows, parts, strict=True))

    def _combine(self, rows: Array) -> tuple[Array, Array]:
        values, errors = bootstrap.combine(self._sample, self._model, self._estimates, rows)
        if self._data.has_gaps:
            owners, columns = self._mean.terms
            weights = rows[:, None, columns] * (bootstrap.outputs(self._mean.design).T @ owners)
            return values[0], np.sqrt((weights @ self._gap_covariance * weights).sum(axis=-1))
        return values[0], errors[0]

    @cached_property
    def _gap_covariance(self) -> Array:
        try:
            return bootstrap.coefficient_covariance(self._model, self._estimates)
        except np.linalg.LinAlgError:
            check_cells(self._data)
            raise NotEstimableError(
                "The gaps leave too few values to fit every term. Choose a lower degree."
            ) from None

    def _table(self, groups: list[str], offset: int, used: NDArray[np.bool_]) -> pd.DataFrame:
        (estimates, errors), rows = self._combine(self._to_powers), []
        terms = list_terms(self._data, self._mean)
        for group, (term, free, power) in itertools.product(range(len(groups)), terms):
            if used[group, term]:
                estimate, se = estimates[term, offset + group], errors[term, offset + group]
                t = self._pivots["terms"][:, term, offset + group]
                half, spread = bootstrap.critical(t) * se, np.sqrt(np.nanmean(t * t)) * se
                name = "; ".join(filter(None, (free, power or "intercept")))
                interval, p = (
                    (estimate - half, estimate + half),
                    upper_pvalue(abs(estimate / se), t),
                )
                rows.append((groups[group], name, estimate, spread, *interval, p, se))
        columns = ["group", "term", "estimate", "se", "lower", "upper", "p", "se_asymptotic"]
        return pd.DataFrame(rows, columns=columns)


def fit_growth_curve(
    data: RepeatedMeasures,
    degrees: MeanSpec,
    *,
    structure: StructureSpec = None,
    n_resamples: int | None = None,
    rng: Seed = None,
    progress: Progress = None,
) -> GrowthCurve:
    """Fit a polynomial or a cycle in each repeated factor, with coefficients for each group.

    Parameters
    ----------
    data : RepeatedMeasures
    degrees : dict, "constant" or "surface"
        For each factor a degree, "free", or a dict with a degree for each group. Factors that
        are left out are free: each level has its own coefficients. Sines and cosines, for compass
        directions or seasons, are ``{"harmonics": 1, "period": 360}``, with "positions" if the
        levels are not numbers. Each covariate gets the terms that the groups have.
    structure : str or dict, optional
        As for `fit_separable`.
    n_resamples : int, optional
        For the bootstrap. The default is 1,999, or fewer for a large design.
    rng, progress
        As for `separability_test`.

    Returns
    -------
    GrowthCurve

    References
    ----------
    Potthoff and Roy (1964); Klein (2021), part I.

    Examples
    --------
    >>> curve = ks.fit_growth_curve(ks.example_data("dental"), {"age": 1}, rng=0)
    >>> round(curve.loglik, 4)
    -209.7385
    """
    design = Design.of(data)
    mean = parse_mean(design, {} if degrees in (None, "free") else degrees)
    with sustained(progress):
        fit = fit_or_simpler(data, Model(Covariance.parse(design, structure), mean))
    parts = (getattr(fit, part.name) for part in fields(fit))
    curve = GrowthCurve(*parts, n_resamples, seed_of(rng), progress)  # type: ignore[call-arg]
    if design.gaps:
        _ = curve._gap_covariance  # refuses terms that no value bears on
    return curve
