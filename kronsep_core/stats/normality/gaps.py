"""The tests of normality for data with gaps (docs/methods/gaps.md, "Normality")."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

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
from kronsep_core.stats.normality.statistics import Statistics, gap_statistics
from kronsep_core.stats.numeric.tensors import Array

_UNEQUAL_SPREADS = 0.1  # the p-value under which each group is put on its own scale
_FEWEST_IN_GROUP = 3
_RESCALINGS = 4


def whitening_model(design: Design) -> Model:
    """The separable model, with AR(1) for as many of the largest factors as lack the units.

    Two units are kept in hand: with barely enough, a fit gives every unit the same distance.
    """
    structures: dict[str, str] = {}
    for _, name in sorted(zip(design.sizes, design.names, strict=True), reverse=True):
        if model_existence(Covariance.parse(design, structures), design.df - 2) == "unique":
            break
        structures[name] = "ar1"
    return Model(Covariance.parse(design, structures))


def statistics_for(data: RepeatedMeasures) -> Statistics:
    """The three whitened statistics and Royston's, with each unit's distance."""
    design = Design.of(data)
    enough = design.seen.sum(axis=0) >= max(royston.FEWEST_UNITS, design.rank + 2)
    cells = enough & np.nan_to_num(residuals(data)).any(axis=0)

    def statistics(fitted: Completion) -> tuple[Array, Array]:
        whitened, distances = gap_statistics(fitted)
        seen = np.where(design.seen.T, fitted.residuals, np.nan)[:, cells]
        return np.column_stack([whitened, royston.mean_chi_square(seen)]), distances

    if not cells.any():
        raise NotEstimableError("No cell has enough different values to check normality.")
    return statistics


def on_own_scales(data: RepeatedMeasures) -> RepeatedMeasures | None:
    """The residuals, each group's divided by its own spread; None if the spreads are alike.

    Normal groups of unequal spread look heavy-tailed when they are pooled. Whether they differ is
    judged by ranks, so that one outlier cannot be taken for a wide group and scaled away.
    """
    design = Design.of(data)
    if design.n_groups < 2 or min(design.group_sizes) < _FEWEST_IN_GROUP:
        return None
    bootstrap, members = GapBootstrap.of(data, whitening_model(design)), design.membership
    fitted = bootstrap.observed
    # A unit's expected distance is its number of values, less its share in the fitted means.
    leverage = (design.basis[0] ** 2).sum(axis=1)
    expected = design.seen.sum(axis=1) * np.maximum(1 - leverage, 1e-9)
    if _kruskal_wallis(fitted.distances[0] / expected, members) > _UNEQUAL_SPREADS:
        return None
    values = fitted.residuals
    for _ in range(_RESCALINGS):  # a wide group also widens the fit, which hides some of its spread
        variances = (fitted.distances[0] @ members) / (expected @ members)
        if not variances.min() > 1e-12 * variances.max():
            return None
        values = values / (members @ np.sqrt(variances))
        fitted = bootstrap.fit(values)
    scaled = in_data_order(data, np.where(design.seen, values[0].T, np.nan))
    return replace(data, values=scaled.reshape(data.values.shape))


def _kruskal_wallis(values: Array, members: Array) -> float:
    """The p-value of Kruskal and Wallis (1952), for the groups `members` (K, groups)."""
    k, ranks = len(values), pd.Series(values).rank().to_numpy()
    sums = (ranks - (k + 1) / 2) @ members
    statistic = 12 / (k * (k + 1)) * (sums**2 / members.sum(axis=0)).sum()
    return float(chdtrc(members.shape[1] - 1, statistic))
