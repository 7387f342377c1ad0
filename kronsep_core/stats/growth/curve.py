"""Growth curves: a modelled mean, with intervals and tests from a parametric bootstrap."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError, NotEstimableError
from kronsep_core.stats.fitting.degeneracy import check_cells
from kronsep_core.stats.fitting.fit import Fit, Solution, fit_or_simpler, solution_of
from kronsep_core.stats.fitting.flipflop import Estimates, Model
from kronsep_core.stats.fitting.sample import in_data_order
from kronsep_core.stats.growth import bootstrap
from kronsep_core.stats.growth.equations import equations, list_terms, to_terms
from kronsep_core.stats.growth.hypotheses import curve_tests, n_steps
from kronsep_core.stats.growth.moments import CurveMoments, curve_moments
from kronsep_core.stats.growth.stretches import (
    Pair,
    can_turn,
    candidates,
    difference_rows,
    ends,
    extremes,
    level_rows,
    monotone_parts,
)
from kronsep_core.stats.inference.simulator import Simulator, Statistic
from kronsep_core.stats.model.bases import Basis
from kronsep_core.stats.model.covariance import Covariance, StructureSpec
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.model.means import Mean, MeanSpec, parse_mean
from kronsep_core.stats.numeric.simulation import (
    Progress,
    Seed,
    part_of,
    seed_of,
    sustained,
    upper_pvalue,
)
from kronsep_core.stats.numeric.tensors import Array, kron, multiply

_BAND_CELLS = 25  # the cells whose bootstrap t sets the width of a group's band
_DRAWS = 1999
_CHANGES = ["factor", "first", "last", "group", "change", "lower", "upper"]
_DETAILS = ["picked", "start", "start_lower", "start_upper", "end", "end_lower", "end_upper"]


@dataclass(frozen=True, eq=False, repr=False)
class GrowthCurve(Fit):
    """A `Fit` with a modelled mean. The bootstrap runs when something first needs it.

    Attributes
    ----------
    equations : dict
        Each group's curve, in the data's own units; one for each level of the free factors. A
        covariate enters as its distance from its mean, and its slope also has an equation under
        its own name. With blocks, the curves are those of an average block.
    coefficients : DataFrame
        group, term, estimate, se, the 95% interval (lower, upper) and p, all calibrated by the
        bootstrap, and se_asymptotic. A covariate's terms have its name as their group.
    differences : DataFrame
        The same for each group less the first.
    changes : DataFrame
        How much each curve changes from a factor's first level to its last, averaged over the
        other factors, with a 95% interval. A cycle runs from its lowest level to its highest.
        The fitted means at its start and end follow, with their 95% limits (start_lower and so on).
        Where the data picked the levels, `picked` is true and the change's interval allows for it.
    stretches : DataFrame
        The same for each part of a curve that only rises or only falls.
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
        return equations(self._solved.data, self._mean, self._to_terms @ self._beta)

    @property
    def fitted(self) -> Array:
        return self.means

    @property
    def residuals(self) -> Array:
        cells = multiply([basis.at() for basis in self._mean.bases], self._beta[None])[0]
        fitted = in_data_order(self._solved.data, self._mean.design.regressors @ cells.T)
        return self._solved.data.values - fitted.reshape(self._solved.data.values.shape)

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        return self._table(
            [*self._solved.data.group_labels, *self._solved.data.covariates], 0, self._mean.used
        )

    @cached_property
    def differences(self) -> pd.DataFrame:
        (first, *others), used = self._solved.data.group_labels, self._mean.used
        either = used[1 : self._solved.data.n_groups] | used[0]
        return self._table([f"{g} − {first}" for g in others], len(used), either)

    @cached_property
    def changes(self) -> pd.DataFrame:
        parts = []
        for axis, basis in self._curved:
            pair = extremes(self._means_along(axis).mean(axis=1)) if basis.period else ends(basis)
            parts += [self._change(axis, g, pair) for g in range(self._solved.data.n_groups)]
        return pd.DataFrame(parts, columns=[*_CHANGES, *_DETAILS])

    @cached_property
    def stretches(self) -> pd.DataFrame:
        parts = []
        for axis, basis in self._curved:
            for g, means in enumerate(self._means_along(axis).T):
                parts += [self._change(axis, g, pair) for pair in monotone_parts(basis, means)]
        return pd.DataFrame(parts, columns=[*_CHANGES, *_DETAILS])

    @cached_property
    def tests(self) -> pd.DataFrame:
        return curve_tests(
            self._solved.data, self._solved.model, self.n_resamples, self._seed, self._progress
        )

    def __repr__(self) -> str:
        """The equations, and the tables if the bootstrap has run: printing never starts it."""
        lines = [f"Growth curves of {self._solved.data.value_name}, with covariance {self.label}"]
        lines += [f"  {name}: {equation}" for name, equation in self.equations.items()]
        lines.append(f"Log-likelihood {self.loglik:.3f}, AIC {self.aic:.1f}, BIC {self.bic:.1f}")
        for name in ("changes", "tests"):
            if name not in vars(self):
                lines.append(f"See .{name}, which runs a bootstrap.")
            elif len(getattr(self, name)):
                table = getattr(self, name).drop(columns=_DETAILS, errors="ignore")
                lines += ["", table.to_string(index=False, float_format="{:.4g}".format)]
        return "\n".join([*lines, *self.notes])

    def moments(self) -> CurveMoments:
        """The exact small-sample moments of the estimates, or an error where they are unknown."""
        return curve_moments(self)

    @cached_property
    def n_resamples(self) -> int:
        draws = Simulator.of(self).n_draws(self._pivot, self._n_resamples)
        return draws if self._n_resamples else min(draws, _DRAWS)

    def predict(self, at: Mapping[str, Sequence[float] | Array] | None = None) -> pd.DataFrame:
        """The curves with pointwise 95% bands: mean, lower and upper, by group and factor.

        `at` gives values for factors that have a degree or a cycle. Others stay at their levels.
        """
        design, levels = (
            Design.of(self._solved.data),
            {k: list(v) for k, v in self._solved.data.within.items()},
        )
        points = {design.axis(name): np.asarray(x, float) for name, x in (at or {}).items()}
        for axis in points:
            if self._mean.bases[axis].degree is None:
                raise KronsepError(
                    f"“{design.names[axis]}” is free, so it has only its own levels."
                )
        rows = kron([basis.at(points.get(j)) for j, basis in enumerate(self._mean.bases)])
        mean, se = (x[:, : design.n_groups] for x in self._combine(rows))
        half = (self._band_factors * se).T.ravel()
        axes = [points.get(j, labels) for j, labels in enumerate(levels.values())]
        index = pd.MultiIndex.from_product([design.group_labels, *axes], names=["group", *levels])
        centre = mean.T.ravel()
        return pd.DataFrame({"mean": centre, "lower": centre - half, "upper": centre + half}, index)

    @property
    def _solved(self) -> Solution:
        return solution_of(self)

    @property
    def _mean(self) -> Mean:
        assert self._solved.model.mean is not None
        return self._solved.model.mean

    @property
    def _curved(self) -> list[tuple[int, Basis]]:
        """The factors along which the mean changes by a curve, each with its axis."""
        return [(axis, basis) for axis, basis in enumerate(self._mean.bases) if basis.degree]

    def _means_along(self, axis: int) -> Array:
        """(levels, groups): the fitted means, averaged over the other factors."""
        rows = level_rows(self._mean.bases, axis)
        return (rows @ self._beta)[:, : self._solved.data.n_groups]

    def _change(self, axis: int, group: int, pair: Pair) -> dict[str, Any]:
        """One group's change between two levels, and its means at both, with 95% intervals."""
        (name, levels), basis = list(self._solved.data.within.items())[axis], self._mean.bases[axis]
        rows = level_rows(self._mean.bases, axis)
        wanted = np.vstack([rows[list(pair)], difference_rows(rows, [pair])])
        (*means, change), (*errors, se) = (x[:, group] for x in self._combine(wanted))
        picked = bool(basis.period) or pair != ends(basis)
        # The largest |t| among all candidates gives an interval that holds for whichever is picked.
        t = self._pivots[f"{'candidates' if picked else 'ends'} {axis}"][..., group]
        half = float(bootstrap.critical(np.nan_to_num(t).max(axis=1))) * se
        found: dict[str, Any] = {"factor": name, "first": levels[pair[0]], "last": levels[pair[1]]}
        found |= {"group": self._solved.data.group_labels[group], "picked": picked}
        found |= {"change": change, "lower": change - half, "upper": change + half}
        for key, mean, error in zip(("start", "end"), means, errors, strict=True):
            half = self._band_factors[group] * error
            found |= {key: mean, f"{key}_lower": mean - half, f"{key}_upper": mean + half}
        return found

    @cached_property
    def _band_factors(self) -> Array:
        """For each group, the standard errors from a fitted mean to its 95% limits."""
        t = self._pivots["cells"][..., : self._solved.data.n_groups]
        return np.asarray(bootstrap.critical(t).mean(axis=0), float)

    @cached_property
    def _beta(self) -> Array:
        """The coefficients (terms, regressors), in the basis of the fit."""
        return bootstrap.coefficients(*self._estimated)[0]

    @property
    def _estimated(self) -> tuple[Array, Model, Estimates]:
        solution = solution_of(self)
        assert solution.sample.means is not None
        return solution.sample.means, solution.model, solution.estimates

    @cached_property
    def _to_terms(self) -> Array:
        return to_terms(self._solved.data, self._mean)

    @cached_property
    def _rows(self) -> dict[str, Array]:
        """What is bootstrapped: the terms, some cells, and the changes along each curve."""
        bases, sizes = self._mean.bases, self._solved.data.sizes
        cells = np.unique(np.linspace(0, self._solved.data.n_cells - 1, _BAND_CELLS).astype(int))
        places = zip(bases, np.unravel_index(cells, sizes), strict=True)
        rows = {"cells": kron([basis.at()[place, None] for basis, place in places])[:, 0]}
        for axis, basis in self._curved:
            levels = level_rows(bases, axis)
            if not basis.period:
                rows[f"ends {axis}"] = difference_rows(levels, [ends(basis)])
            if can_turn(basis):
                pairs = candidates(basis)
                rows[f"candidates {axis}"] = difference_rows(levels, pairs)
        return {"terms": self._to_terms, **rows}

    @property
    def _pivot(self) -> Statistic:
        rows = np.vstack(list(self._rows.values()))
        return bootstrap.pivot(self._mean.design, self._solved.model, rows)

    @cached_property
    def _pivots(self) -> dict[str, Array]:
        """The bootstrap's |t| (draws, rows, outputs) for each kind of `_rows`."""
        data, rows = self._solved.data, list(self._rows.values())
        with sustained(part_of(self._progress, 0, n_steps(data))) as progress:
            t = Simulator.of(self).null(self._pivot, self.n_resamples, self._seed, progress)
        if data.has_gaps:
            stacked = np.vstack(rows)
            # The draws were divided by the errors of complete data. Rescale them to the errors
            # that allow for the gaps, which are those that `_combine` gives.
            complete = bootstrap.combine(*self._estimated, stacked)[1]
            with np.errstate(invalid="ignore"):
                t = t * complete / self._combine(stacked)[1]
        parts = np.split(t, np.cumsum(list(map(len, rows)))[:-1], axis=1)
        return dict(zip(self._rows, parts, strict=True))

    def _combine(self, rows: Array) -> tuple[Array, Array]:
        """`rows` times the coefficients, and their large-sample errors: both (rows, outputs)."""
        values, errors = bootstrap.combine(*self._estimated, rows)
        if self._solved.data.has_gaps:
            owners, columns = self._mean.terms
            weights = rows[:, None, columns] * (bootstrap.outputs(self._mean.design).T @ owners)
            return values[0], np.sqrt((weights @ self._gap_covariance * weights).sum(axis=-1))
        return values[0], errors[0]

    @cached_property
    def _gap_covariance(self) -> Array:
        try:
            return bootstrap.coefficient_covariance(self._solved.model, self._solved.estimates)
        except np.linalg.LinAlgError:
            check_cells(self._solved.data)
            raise NotEstimableError(
                "The gaps leave too few values to fit every term. Choose a lower degree."
            ) from None

    def _table(self, groups: list[str], offset: int, used: NDArray[np.bool_]) -> pd.DataFrame:
        """The terms of `groups`, which are the outputs from `offset` on."""
        (estimates, errors), rows = self._combine(self._to_terms), []
        terms = list_terms(self._solved.data, self._mean)
        for (g, group), term in itertools.product(enumerate(groups), terms):
            if not used[g, term.column]:
                continue
            estimate, se = estimates[term.column, offset + g], errors[term.column, offset + g]
            t = self._pivots["terms"][:, term.column, offset + g]
            half, spread = bootstrap.critical(t) * se, np.sqrt(np.nanmean(t * t)) * se
            p = upper_pvalue(abs(estimate / se), t)
            rows.append(
                (group, term.name, estimate, spread, estimate - half, estimate + half, p, se)
            )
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
