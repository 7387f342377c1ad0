"""Repeated-measures ANOVA with any number of repeated and grouping factors, and covariates."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import NotEstimableError
from kronsep_core.stats.anova.calibration import GapCalibration, calibrated
from kronsep_core.stats.anova.classical import (
    f_test,
    mauchly,
    pillai,
    separable_epsilon,
)
from kronsep_core.stats.anova.pooling import pool, random_terms
from kronsep_core.stats.anova.pseudo import pseudo_values
from kronsep_core.stats.anova.result import Anova, welch_columns
from kronsep_core.stats.anova.slopes import slope_notes
from kronsep_core.stats.anova.strata import Strata, check_units, subsets
from kronsep_core.stats.anova.welch import GroupErrors
from kronsep_core.stats.fitting.degeneracy import check_cells, redundant_cells
from kronsep_core.stats.fitting.fit import Fit, fit_separable
from kronsep_core.stats.fitting.sample import in_data_order
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.simulation import (
    Progress,
    Seed,
    number_of_draws,
    seed_of,
    sustained,
)
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.stats.numeric.threads import one_blas_thread

_COMPLETE_ONLY = ("mauchly", "sphericity", "pillai")


@one_blas_thread
def rm_anova(
    data: RepeatedMeasures,
    *,
    pooled: bool = False,
    n_resamples: int | None = None,
    rng: Seed = None,
    progress: Progress = None,
) -> Anova:
    """Test each effect against its own error, with type III sums of squares.

    With gaps the tests are made on jackknife pseudo-values of the separable fit, and a bootstrap
    calibrates the Welch-type test and the intervals. That assumes that no value is missing because
    of its own size.

    Parameters
    ----------
    data : RepeatedMeasures
    pooled : bool
        Pool errors and take ε as Manceur (2012) does. This rejects true hypotheses too often;
        it is for reproducing that study.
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
    strata = Strata(_with_pseudo_values(data, fit) if fit and data.has_gaps else data)
    factors = {name: u.to_numpy() for name, u in fit.factors.items()} if fit else None
    notes = [*strata.notes, *fit_notes, redundant_cells(data).sentence]

    betweens = [*subsets(list(strata.data.between)), *((name,) for name in data.covariates)]
    hypotheses = {between: strata.hypothesis(between) for between in betweens}
    cut = {within: strata.stratum(within) for within in subsets(list(data.within))}
    rows, effects = [], []
    for within, stratum in cut.items():
        errors = GroupErrors(strata.cut(strata.values[None], within), strata.design)
        sphericity, eps = mauchly(stratum), separable_epsilon(factors, within, stratum.q)
        for between, hypothesis in hypotheses.items():
            if between or within:
                row = f_test(stratum, hypothesis, eps) | sphericity | pillai(stratum, hypothesis)
                row |= welch_columns(errors.test(strata.rows(between)), row)
                rows.append({"effect": ":".join(between + within), **row})
                effects.append(between + within)
    table, calibration, terms = pd.DataFrame(rows), None, None
    if data.has_gaps:
        table[[name for name in table if name.startswith(_COMPLETE_ONLY)]] = math.nan
    if fit and data.has_gaps and n_resamples != 0:

        def tests(values: Array) -> Array:
            parts = (GroupErrors(strata.cut(values, within), strata.design) for within in cut)
            return np.column_stack([e.test(strata.rows(b)).p for e in parts for b in betweens][1:])

        with sustained(progress) as progress:
            calibration = GapCalibration.of(fit, tests, n_resamples, seed_of(rng), progress)
        table["welch_p"] = list(map(calibrated, table["welch_p"], calibration.pvalues.T))
    if pooled:
        table, note = pool(table, effects, cut, factors)
        terms = random_terms(cut, data.unit_name)
        notes.append(note)
    if (table["error_ss"] == 0).any():
        untestable = table["effect"][table["error_ss"] == 0].iloc[0]
        notes.append(
            f"Every {data.unit_name} has the same “{untestable}” effect, so it has no test."
        )
    table["partial_eta2"] = table["ss"] / (table["ss"] + table["error_ss"])
    table["generalised_eta2"] = table["ss"] / (table["ss"] + sum(s.ss for s in cut.values()))
    notes += slope_notes(strata)
    kept = tuple(filter(None, notes))
    return Anova(table, effects, kept, strata, terms, data.has_gaps, calibration)


def _separable_fit(data: RepeatedMeasures) -> tuple[Fit | None, tuple[str, ...]]:
    if data.has_gaps:
        check_cells(data)
    try:
        fit = fit_separable(data)
    except NotEstimableError as error:
        if data.has_gaps:
            raise
        return None, (f"There is no separable correction. {error}",) * (len(data.sizes) > 1)
    return fit, fit.notes


def _with_pseudo_values(data: RepeatedMeasures, fit: Fit) -> RepeatedMeasures:
    assert fit._completion
    try:
        values = in_data_order(data, pseudo_values(fit._completion)[0])
    except np.linalg.LinAlgError:
        values = np.full(data.values.size, np.inf)
    if not np.abs(values).max() < 1e6 * data.n_units * np.nanmax(np.abs(data.values)):
        raise NotEstimableError(
            "In some cell the gaps leave too few units to tell the groups and the covariates "
            "apart. Leave out a covariate, or the levels that few units have."
        )
    return replace(data, values=values.reshape(data.values.shape))
