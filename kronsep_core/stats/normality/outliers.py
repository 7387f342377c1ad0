"""Each unit's distance from its group's mean, and which are too far."""

import numpy as np
import pandas as pd
from scipy.special import betainccinv

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.stats.fitting.degeneracy import redundant_cells
from kronsep_core.stats.fitting.sample import in_data_order, residuals
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.simulation import envelope_ranks
from kronsep_core.stats.numeric.tensors import Array


def distance_table(units: tuple[str, ...], distances: Array, null: Array) -> pd.DataFrame:
    order = np.argsort(distances)
    table = pd.DataFrame({"unit": [units[i] for i in order], "distance": distances[order]})
    if not units:
        return table.assign(lower=0.0, expected=0.0, upper=0.0, outlier=False)
    ranks = envelope_ranks(len(units))
    bands = np.quantile(null, [0.025, 0.5, 0.975], axis=0)
    for name, band in zip(("lower", "expected", "upper"), bands, strict=True):
        table[name] = np.interp(np.arange(len(units)), ranks, band)
    return table.assign(outlier=table["distance"] > np.quantile(null[:, -1], 0.95) * (1 + 1e-6))


def far_units(data: RepeatedMeasures) -> list[str]:
    """The outliers among very many units, the furthest first, without simulation.

    A unit's leverage in the residuals has a beta distribution, and Bonferroni's bound is close.
    """
    if data.has_gaps:
        return []
    rows = np.delete(residuals(data), redundant_cells(data).cells, axis=1)
    design = Design.of(data)
    df, p = design.df, rows.shape[1]
    if not 0 < p < df:
        return []
    # A residual's variance is 1 − h, where h is the unit's leverage in the between-unit design.
    variances = 1 - in_data_order(data, (design.basis[0] ** 2).sum(axis=1))
    leverage = (np.linalg.qr(rows)[0] ** 2).sum(axis=1) / np.maximum(variances, 1e-9)
    far = np.count_nonzero(leverage > betainccinv(p / 2, (df - p) / 2, 0.05 / data.n_units))
    return [data.units[k] for k in np.argsort(-leverage)[:far]]
