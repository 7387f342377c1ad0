"""Repeated-measures ANOVA with any number of repeated factors, groups, covariates and blocks."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import NotEstimableError
from kronsep_core.stats.anova.calibration import GapCalibration, calibrated
from kronsep_core.stats.anova.classical import (
    COMPLETE_ONLY,
    MultivariateTests,
    f_columns,
    only_row,
    separable_epsilon,
    welch_columns,
)
from kronsep_core.stats.anova.contrasts import calibrated_columns, has_welch_test, rounding_of
from kronsep_core.stats.anova.error_models import GroupErrors, SharedError
from kronsep_core.stats.anova.pooling import Errors, pool, pooling_note, random_terms, whole_epsilon
from kronsep_core.stats.anova.pseudo import analysed_values
from kronsep_core.stats.anova.result import Anova
from kronsep_core.stats.anova.strata import Strata, check_units
from kronsep_core.stats.fitting.degeneracy import check_cells, redundant_cells
from kronsep_core.stats.fitting.fit import Fit, fit_separable
from kronsep_core.stats.fitting.sample import group_contrasts, in_group_order
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.stats.numeric.simulation import (
    Progress,
    Seed,
    number_of_draws,
    seed_of,
    sustained,
)
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.stats.numeric.threads import one_blas_thread
from kronsep_core.text import p_equals


@one_blas_thread
def rm_anova(
    data: RepeatedMeasures,
    *,
    pooled: bool = False,
    separable: bool = True,
    n_resamples: int | None = None,
    rng: Seed = None,
    progress: Progress = None,
) -> Anova:
    """Test each effect against its own error, with type III sums of squares.

    Covariates and blocks are additive: they interact with the repeated factors, but not with the
    groups.

    With gaps the tests are made on jackknife pseudo-values of the separable fit, and a bootstrap
    calibrates the verdict's test and the intervals. That assumes that no value is missing because
    of its own size.

    Parameters
    ----------
    data : RepeatedMeasures
    pooled : bool
        Pool errors and take ε as Manceur (2012) does. This rejects true hypotheses too often;
        it is for reproducing that study.
    separable : bool
        Whether the covariance may be taken as separable, which `separability_test` judges. It
        helps to choose the test that gives the verdict, and the error of every interval.
    n_resamples : int, optional
        Used with gaps only. The default is 1,999, or down to 199 for a large design; 0 leaves the
        results uncalibrated.
    rng, progress
        As for `separability_test`.

    Returns
    -------
    Anova

    Raises
    ------
    KronsepError
        If gaps leave a group fewer than three units in a cell. Its `levels` are those to leave out.
        Also if blocks or covariates are confounded with the groups.

    References
    ----------
    Manceur (2012), chapter 6; Brunner, Dette and Munk (1997).

    Examples
    --------
    >>> table = ks.rm_anova(ks.example_data("lakes")).table.set_index("effect")
    >>> table.loc["region", ["welch_F", "welch_p"]].round(3).tolist()
    [3.284, 0.102]
    """
    Design.of(data)  # refuses what is not RepeatedMeasures
    check_units(data)
    if n_resamples != 0:
        number_of_draws(n_resamples, 0)
    with sustained(progress):
        fit, fit_notes = _separable_fit(data)
    strata, complete = Strata.of(data), replace(data, values=analysed_values(data, fit))
    values = in_group_order(complete).reshape(data.values.shape)
    errors = _shared_errors(strata, complete)
    table = _table(strata, values, errors, fit, pooled)

    calibration = None
    if data.has_gaps:
        table[COMPLETE_ONLY] = math.nan
    if fit and data.has_gaps and n_resamples != 0:
        with sustained(progress) as progress:
            tests = partial(_nominal_pvalues, strata)
            calibration = GapCalibration.of(fit, tests, n_resamples, seed_of(rng), progress)
        columns = list(calibrated_columns(strata))
        draws = calibration.pvalues.T.reshape(len(columns), len(table), -1)
        for column, own in zip(columns, draws, strict=True):
            table[column] = list(map(calibrated, table[column], own))

    notes = [
        *_layout_notes(strata, data),
        *fit_notes,
        redundant_cells(data).sentence,
        pooling_note(errors) if pooled else "",
        _no_error_note(table, data.unit_name),
        *_slope_notes(strata, values),
    ]
    return Anova(
        table,
        [between + within for between, within in strata.effects],
        tuple(filter(None, notes)),
        bool(separable),
        random_terms(errors, data.unit_name) if pooled else None,
        data,
        strata,
        values,
        calibration,
    )


def _separable_fit(data: RepeatedMeasures) -> tuple[Fit | None, tuple[str, ...]]:
    """The fit and its notes. Complete data can do without one."""
    if data.has_gaps:
        check_cells(data)
    try:
        fit = fit_separable(data)
    except NotEstimableError as error:
        if data.has_gaps:
            raise
        if len(data.sizes) == 1:
            return None, ()
        return None, (f"There is no separable correction. {error}",)
    return fit, fit.notes


def _shared_errors(strata: Strata, complete: RepeatedMeasures) -> Errors:
    """Each stratum's error, with ν independent rows as its residuals."""
    design, residuals = strata.design, group_contrasts(complete)
    # Where covariates or blocks explain all that varies, the effects can still be told as exact.
    if not (residuals.any() or group_contrasts(replace(complete, covariates={}, blocks={})).any()):
        raise NotEstimableError(f"Nothing can be tested. {redundant_cells(complete).sentence}")
    projections = strata.split((design.basis[0].T @ in_group_order(complete))[None])
    rounding, errors = rounding_of(complete.values), {}
    for within, own in strata.split(residuals[None]).items():
        if np.abs(own).max() <= rounding:
            own[:] = 0
        errors[within] = SharedError(projections[within], own, design)
    return errors


def _table(
    strata: Strata, values: Array, errors: Errors, fit: Fit | None, pooled: bool
) -> pd.DataFrame:
    factors = {name: u.to_numpy() for name, u in fit.factors.items()} if fit else None
    against, lines = pool(errors) if pooled else errors, []
    for within, contrasts in strata.split(values.reshape(1, len(values), -1)).items():
        multivariate = MultivariateTests(errors[within])
        sphericity, groups = multivariate.sphericity(), GroupErrors.of(contrasts, strata.design)
        epsilon = separable_epsilon(factors, within, errors[within].q)
        if pooled:
            epsilon = whole_epsilon(factors, within)
        for between in (between for between, own in strata.effects if own == within):
            rows = strata.hypothesis(between)
            columns = f_columns(against[within], rows, epsilon)
            has_welch = has_welch_test(strata) and errors[within].ss[0] > 0
            welch = welch_columns(groups.test(rows) if has_welch else None, columns)
            line = only_row(columns | sphericity | multivariate.pillai(rows) | welch)
            lines.append({"effect": ":".join(between + within), **line})
    table, all_errors = pd.DataFrame(lines), sum(error.ss.item() for error in errors.values())
    table["partial_eta2"] = table["ss"] / (table["ss"] + table["error_ss"])
    table["generalised_eta2"] = table["ss"] / (table["ss"] + all_errors)  # Bakeman (2005)
    return table


def _nominal_pvalues(strata: Strata, values: Array) -> Array:
    """(B, columns × effects): the `calibrated_columns` in draws `values` (B, K, n1, ..., nJ)."""
    contrasts, pvalues = strata.split(values.reshape(*values.shape[:2], -1)), []
    for model in calibrated_columns(strata).values():
        errors = {within: model.of(x, strata.design) for within, x in contrasts.items()}
        pvalues += [errors[w].test(strata.hypothesis(b)).p for b, w in strata.effects]
    return np.column_stack(pvalues)


def _layout_notes(strata: Strata, data: RepeatedMeasures) -> Iterator[str]:
    if list(strata.grouping) != list(data.between):
        yield (
            f"Some combinations of {' and '.join(data.between)} have no {data.unit_name}, so their "
            f"effects cannot be told apart. The {data.n_groups} that occur are one factor, "
            f"“{next(iter(strata.grouping))}”."
        )
    for name in data.blocks:
        if name not in strata.blocks:
            yield f"All units are in one “{name}”, so it is left out of the analysis."


def _no_error_note(table: pd.DataFrame, unit: str) -> str:
    untestable = table["effect"][table["error_ss"] == 0]
    if untestable.empty:
        return ""
    return f"Every {unit} has the same “{untestable.iloc[0]}” effect, so it has no test."


def _slope_notes(strata: Strata, values: Array) -> Iterator[str]:
    """A sentence on each covariate whose slope in the units' means differs between the groups."""
    design, means = strata.design, values.reshape(len(values), -1).mean(axis=1)

    def residual_ss(x: Array) -> float:
        return float(((means - x @ np.linalg.lstsq(x, means)[0]) ** 2).sum())

    for term in design.adjustments:
        if term.kind != "covariate":
            continue
        # The F test of the design against one that gives every group a slope of its own.
        own_slopes = design.membership[:, 1:] * design.regressors[:, term.columns]
        wider = np.hstack([design.regressors, own_slopes])
        df = design.n_units - np.linalg.matrix_rank(wider)
        if not (0 < df < design.df and residual_ss(wider)):
            continue
        gain = residual_ss(design.regressors) / residual_ss(wider) - 1
        p = fdtrc(design.df - df, df, gain * df / (design.df - df))
        if p < ALPHA:
            yield (
                f"The slope of “{term.name}” differs between the groups ({p_equals(p)}). They are "
                f"adjusted with one slope, so their differences hold near its average only."
            )
