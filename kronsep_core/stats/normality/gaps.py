"""The statistics of normality for data with gaps, and their null."""

import numpy as np

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import NotEstimableError
from kronsep_core.stats.fitting.em import Completion
from kronsep_core.stats.fitting.flipflop import Model
from kronsep_core.stats.fitting.sample import in_data_order, residuals
from kronsep_core.stats.inference.gap_bootstrap import GapBootstrap
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.model.existence import model_existence
from kronsep_core.stats.normality import royston
from kronsep_core.stats.normality.statistics import gap_statistics
from kronsep_core.stats.numeric.simulation import Progress, envelope_ranks
from kronsep_core.stats.numeric.tensors import Array


def simulated(
    data: RepeatedMeasures, n_resamples: int | None, seed: int, progress: Progress
) -> tuple[Array, Array, Array]:
    """The whitened statistics with Royston's mean, each unit's distance, and the null.

    The null has a row a draw: those four statistics, then the envelope's distances.
    """
    design = Design.of(data)
    covariance = Covariance.parse(design)
    # With barely enough units, an unstructured covariance gives each of them the same distance.
    if model_existence(covariance, design.df - 2) != "unique":
        covariance = Covariance.parse(design, "ar1")
    replicates = GapBootstrap.of(data, Model(covariance))
    enough = design.seen.sum(axis=0) >= max(royston.FEWEST_UNITS, design.rank + 2)
    cells = enough & np.nan_to_num(residuals(data)).any(axis=0)
    if not cells.any():
        raise NotEstimableError("No cell has enough different values to check normality.")

    def statistics(fitted: Completion) -> tuple[Array, Array]:
        joint, distances = gap_statistics(fitted)
        seen = np.where(design.seen.T, fitted.residuals, np.nan)[:, cells]
        return np.column_stack([joint, royston.mean_chi_square(seen)]), distances

    def row(_: Array, fitted: Completion) -> Array:
        values, distances = statistics(fitted)
        return np.hstack([values, np.sort(distances)[:, envelope_ranks(design.n_units)]])

    values, distances = statistics(replicates.observed)
    null = replicates.null(row, replicates.count(n_resamples), seed, progress)
    return values[0], in_data_order(data, distances[0]), null
