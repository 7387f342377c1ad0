"""Errors pooled over the strata, as in Manceur (2012), chapter 6."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from kronsep_core.stats.anova.error_models import SharedError
from kronsep_core.stats.anova.strata import Effect
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.text import listing

WARNING = (
    "Pooled errors reject true hypotheses too often: up to 21% of the time, not 5%, in the spruce "
    "study. Use them to reproduce Manceur (2012), not to decide."
)

Errors = Mapping[Effect, SharedError]


def pool(errors: Errors) -> dict[Effect, SharedError]:
    """Give one error to the strata that join the pool, which is chosen anew in each data set."""
    joins = _joins(errors)
    ss = sum(np.where(joins[within], error.ss, 0) for within, error in errors.items())
    df = sum(np.where(joins[within], error.df, 0) for within, error in errors.items())
    return {
        within: replace(
            error,
            pool=(np.where(joins[within], ss, error.ss), np.where(joins[within], df, error.df)),
        )
        for within, error in errors.items()
    }


def pooling_note(errors: Errors) -> str:
    """Which strata of one data set are pooled, and the warning."""
    pooled = [" × ".join(within) for within, joins in _joins(errors).items() if joins[0]]
    if len(pooled) == 1:
        return f"No other error could be pooled with that of {pooled[0]}. {WARNING}"
    return f"The errors of {listing(pooled, 9)} are pooled. {WARNING}"


def random_terms(errors: Errors, unit: str) -> pd.DataFrame:
    """Each stratum of one data set that is not pooled, as a random effect against the pool."""
    highest = pool(errors)[max(errors, key=len)]
    ss, df = highest.ss.item(), highest.df.item()
    rows = [
        (":".join((unit, *within)), errors[within].ss.item(), errors[within].df.item())
        for within, joins in _joins(errors).items()
        if not joins[0]
    ]
    table = pd.DataFrame(rows, columns=["effect", "ss", "df"]).assign(error_ss=ss, error_df=df)
    table["F"] = table["ss"] / table["df"] / (ss / df or math.nan)
    return table.assign(p=fdtrc(table["df"], df, table["F"]))


def whole_epsilon(factors: Mapping[str, Array] | None, within: Sequence[str]) -> Any:
    """ε of the Kronecker product of an effect's `factors`, with all its p − 1 contrasts.

    Each sum over the product is the product of the factors' own sums, so it is never formed.
    """
    if factors is None:
        return math.nan
    parts = [factors[name] for name in within]
    p = math.prod(u.shape[-1] for u in parts)
    if p <= 2:
        return 1.0
    rows = [(np.linalg.diagonal(u), (u * u).sum(-1), u.sum(-1), u.sum(-1) ** 2) for u in parts]
    trace, squares, total, row_squares = np.prod([np.sum(row, axis=-1) for row in rows], axis=0)
    # tr E and tr E² of the doubly centred product E (Box 1954).
    spread = squares - 2 * row_squares / p + (total / p) ** 2
    return (trace - total / p) ** 2 / ((p - 1) * spread)


@np.errstate(all="ignore")
def _joins(errors: Errors) -> dict[Effect, np.ndarray]:
    """Whether each stratum's error is not significantly above that of the highest interaction.

    The units' own stratum, which has no repeated factor, never joins.
    """
    highest, joins = errors[max(errors, key=len)], {}
    for within, error in errors.items():
        p = fdtrc(error.df, highest.df, (error.ss / error.df) / (highest.ss / highest.df))
        joins[within] = ~(p < ALPHA) if within else np.zeros(p.shape, bool)
    return joins
