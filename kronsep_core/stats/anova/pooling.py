"""The ANOVA with pooled errors, as in Manceur (2012), chapter 6."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from kronsep_core.stats.anova.strata import Stratum
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.text import listing

WARNING = (
    "Pooled errors reject true hypotheses too often: up to 21% of the time, not 5%, in the spruce "
    "study. Use them to reproduce Manceur (2012), not to decide."
)


def pool(
    table: pd.DataFrame,
    effects: Sequence[tuple[str, ...]],
    strata: Mapping[tuple[str, ...], Stratum],
    factors: Mapping[str, Array] | None,
) -> tuple[pd.DataFrame, str]:
    """Test against one error those strata that are not significant against the highest."""
    names, pooled = max(strata, key=len), _pooled(strata)
    table, own = table.copy(), [tuple(n for n in effect if n in names) for effect in effects]
    rows = [within in pooled for within in own]
    table.loc[rows, "error_ss"] = sum(strata[within].ss for within in pooled)
    table.loc[rows, "error_df"] = sum(strata[within].df for within in pooled)
    error = (table["error_ss"] / table["error_df"]).where(table["error_ss"] > 0)
    table["F"] = table["ss"] / table["df"] / error
    table["p"] = fdtrc(table["df"], table["error_df"], table["F"])
    eps = np.array([whole_epsilon([factors[n] for n in w]) if factors else math.nan for w in own])
    table["separable_eps"] = eps
    for name in ("gg", "hf", "separable"):
        capped = np.minimum(table[f"{name}_eps"], 1)
        table[f"{name}_p"] = fdtrc(capped * table["df"], capped * table["error_df"], table["F"])
    if len(pooled) == 1:
        return table, f"No other error could be pooled with that of {' × '.join(names)}. {WARNING}"
    return (
        table,
        f"The errors of {listing((' × '.join(w) for w in pooled), 9)} are pooled. {WARNING}",
    )


def random_terms(strata: Mapping[tuple[str, ...], Stratum], unit: str) -> pd.DataFrame:
    """Each error stratum that was not pooled, as a random effect against the pooled error."""
    pooled = _pooled(strata)
    ss, df = (sum(getattr(strata[within], part) for within in pooled) for part in ("ss", "df"))
    rows = [
        (":".join((unit, *within)), s.ss, s.df)
        for within, s in strata.items()
        if within not in pooled
    ]
    table = pd.DataFrame(rows, columns=["effect", "ss", "df"]).assign(error_ss=ss, error_df=df)
    table["F"] = table["ss"] / table["df"] / (ss / df or math.nan)
    return table.assign(p=fdtrc(table["df"], df, table["F"]))


def _pooled(strata: Mapping[tuple[str, ...], Stratum]) -> list[tuple[str, ...]]:
    highest = strata[max(strata, key=len)]
    return [w for w, s in strata.items() if w and is_pooled(s.ss, s.df, highest.ss, highest.df)]


def is_pooled(ss: float | Array, df: int, highest_ss: float | Array, highest_df: int) -> Array:
    """Whether a stratum's error is not significant at 5% against the highest one's."""
    with np.errstate(all="ignore"):
        return ~(fdtrc(df, highest_df, np.divide(ss * highest_df, highest_ss * df)) < 0.05)


def whole_epsilon(factors: Sequence[Array]) -> float | Array:
    """ε of the Kronecker product of `factors`, or of batches of them, with all p − 1 contrasts."""
    p = math.prod(u.shape[-1] for u in factors)
    if p <= 2:
        return 1.0
    rows = [(np.linalg.diagonal(u), (u * u).sum(-1), u.sum(-1), u.sum(-1) ** 2) for u in factors]
    trace, squares, total, row_squares = np.prod([np.sum(row, axis=-1) for row in rows], axis=0)
    spread = squares - 2 * row_squares / p + (total / p) ** 2
    return (trace - total / p) ** 2 / ((p - 1) * spread)
