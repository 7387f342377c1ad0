"""Marginal means and their differences, each with the error of its own contrast."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from kronsep_core.errors import LimitError
from kronsep_core.limits import MAX_COMPARISONS
from kronsep_core.stats.anova.strata import Strata
from kronsep_core.stats.numeric.multiplicity import holm
from kronsep_core.stats.numeric.tensors import Array, kron


def marginal_means(strata: Strata, factors: Sequence[str]) -> pd.DataFrame:
    index = combinations(strata.data.between | strata.data.within, factors)
    return _intervals("mean", *_estimate(strata, factors), len(strata.errors), index)


def pairwise(strata: Strata, factor: str, by: Sequence[str]) -> pd.DataFrame:
    levels = strata.data.between | strata.data.within
    own = levels[factor]
    _check_count(math.comb(len(own), 2) * math.prod(len(levels[name]) for name in by))
    first, second = np.triu_indices(len(own), 1)
    pairs = [f"{own[j]} − {own[i]}" for i, j in zip(first, second, strict=True)]
    index = combinations({**levels, factor: pairs}, [*by, factor])
    eye, df = np.eye(len(own)), len(strata.errors)
    difference, se = _estimate(strata, [*by, factor], {factor: eye[second] - eye[first]})
    table = _intervals("difference", difference, se, df, index)
    table["t"] = table["difference"] / table["se"].where(table["se"] > 0)
    table["p"] = 2 * stdtr(df, -table["t"].abs())
    return table.assign(holm_p=holm(table["p"]))


def combinations(levels: Mapping[str, Sequence[str]], factors: Sequence[str]) -> pd.Index:
    """Every combination of the levels of `factors`, the last fastest."""
    _check_count(math.prod(len(levels[name]) for name in factors))
    if not factors:
        return pd.Index(["all"])
    return pd.MultiIndex.from_product([levels[name] for name in factors], names=factors)


def _estimate(
    strata: Strata, factors: Sequence[str], contrasts: Mapping[str, Array] | None = None
) -> tuple[Array, Array]:
    """Estimates and standard errors: `factors` keep their levels, or take their `contrasts`."""
    data, contrasts = strata.data, contrasts or {}
    means, errors = strata.means, strata.errors
    for axis, name in enumerate(data.within, 1):
        if name not in factors:
            means, errors = (x.mean(axis, keepdims=True) for x in (means, errors))
    for axis, name in enumerate(data.within, 1):
        if name in contrasts:
            means, errors = (
                np.moveaxis(np.tensordot(contrasts[name], x, (1, axis)), 0, axis)
                for x in (means, errors)
            )
    rows = []
    for name, levels in data.between.items():
        eye = np.eye(len(levels))
        rows.append(contrasts.get(name, eye) if name in factors else eye.mean(0, keepdims=True))
    weights = kron(rows)
    variances = np.multiply.outer(weights**2 @ (1 / strata.counts), (errors**2).mean(axis=0))

    names = [*data.between, *data.within]
    order = [*map(names.index, factors), *(i for i, n in enumerate(names) if n not in factors)]
    estimate, se = (
        x.reshape(*map(len, rows), *means.shape[1:]).transpose(order).ravel()
        for x in (np.tensordot(weights, means, 1), np.sqrt(variances))
    )
    return estimate, se


def _intervals(name: str, estimate: Array, se: Array, df: int, index: pd.Index) -> pd.DataFrame:
    half = stdtrit(df, 0.975) * se
    columns = {
        name: estimate,
        "se": se,
        "df": df,
        "lower": estimate - half,
        "upper": estimate + half,
    }
    return pd.DataFrame(columns, index)


def _check_count(n: int) -> None:
    if n > MAX_COMPARISONS:
        raise LimitError(
            f"That makes {n:,} rows; the limit is {MAX_COMPARISONS:,}. "
            "Choose fewer factors, or one with fewer levels."
        )
