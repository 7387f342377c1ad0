"""Each unit's values as the ANOVA uses them. Arrays have the units in the data's order."""

import numpy as np

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import NotEstimableError
from kronsep_core.stats.anova.pseudo import pseudo_values
from kronsep_core.stats.fitting.degeneracy import check_cells
from kronsep_core.stats.fitting.fit import Fit, fit_separable, solution_of
from kronsep_core.stats.fitting.sample import in_data_order
from kronsep_core.stats.numeric.tensors import Array


def analysed_values(data: RepeatedMeasures, fit: Fit | None = None) -> Array:
    """`data.values`, or with gaps their pseudo-values, which must never be shown as data.

    `fit` is the data's separable fit, if it is at hand.
    """
    if not data.has_gaps:
        return data.values
    if fit is None:
        check_cells(data)
        fit = fit_separable(data)
    completion = solution_of(fit).completion
    assert completion
    try:
        values = in_data_order(data, pseudo_values(completion)[0])
    except np.linalg.LinAlgError:
        values = np.full(data.values.size, np.inf)
    # A matrix that is singular but for rounding gives enormous values in place of an error.
    if not np.abs(values).max() < 1e6 * data.n_units * np.nanmax(np.abs(data.values)):
        others = "blocks" if data.blocks else "covariates"
        raise NotEstimableError(
            f"In some cell the gaps leave too few units to tell the groups and the {others} "
            f"apart. Leave out the levels that few units have, or the {others}."
        )
    return values.reshape(data.values.shape)
