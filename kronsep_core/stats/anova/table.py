"""Repeated-measures ANOVA with any number of repeated and grouping factors."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError, NotEstimableError
from kronsep_core.stats.anova import contrasts
from kronsep_core.stats.anova.pooling import pool
from kronsep_core.stats.anova.strata import Strata, Stratum, subsets
from kronsep_core.stats.model.degeneracy import redundant_cells
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.model.fit import fit_separable
from kronsep_core.stats.numeric.multiplicity import holm
from kronsep_core.stats.numeric.tensors import Array, helmert
from kronsep_core.stats.numeric.threads import one_blas_thread

CORRECTIONS = {"gg": "Greenhouse-Geisser", "hf": "Huynh-Feldt", "separable": "separable"}


@dataclass(frozen=True, eq=False)
class Anova:
    """The tests of all effects, and the comparisons that follow them.

    Attributes
    ----------
    table : DataFrame
        One row an effect, named like "region:depth": ss, df, error_ss, error_df, F and p; an ε
        and its p-value for gg, hf and separable; mauchly_w and mauchly_p; pillai with pillai_F,
        pillai_df1, pillai_df2 and pillai_p; partial_eta2 and generalised_eta2. hf_eps may exceed
        1, but is capped for hf_p. What is not defined is NaN.
    effects : list of tuple
        The factors of each row.
    notes : tuple of str
    """

    table: pd.DataFrame
    effects: list[tuple[str, ...]]
    notes: tuple[str, ...]
    _strata: Strata = field(repr=False)

    @property
    def levels(self) -> dict[str, tuple[str, ...]]:
        """The levels of the grouping factors and of the repeated ones."""
        return self._strata.data.between | self._strata.data.within

    def marginal_means(self, factors: str | Sequence[str]) -> pd.DataFrame:
        """Means for each combination of `factors`, with standard errors and 95% intervals.

        Other factors are averaged with equal weights. The index holds the levels.
        """
        return contrasts.marginal_means(self._strata, self._named(factors))

    def pairwise(self, factor: str, by: str | Sequence[str] = ()) -> pd.DataFrame:
        """Differences between the levels of `factor`, at each level of `by`.

        Each has its own error. holm_p is adjusted for the whole table; the intervals are not.
        """
        name, *others = self._named([factor, *self._named(by)])
        return contrasts.pairwise(self._strata, name, others)

    def simple_effects(self, factor: str, by: str | Sequence[str]) -> pd.DataFrame:
        """The test of `factor` at each level of `by`, with Greenhouse-Geisser's ε and Holm's p."""
        name, *others = self._named([factor, *self._named(by)])
        index, rows = contrasts.combinations(self.levels, others), []
        for places in np.ndindex(*(len(self.levels[other]) for other in others)):
            at = dict(zip(others, places, strict=True))
            rows.append(
                _test(self._strata.stratum([name], at), self._strata.hypothesis([name], at))
            )
        table = pd.DataFrame(rows, index)[["F", "df", "error_df", "gg_eps", "gg_p"]]
        return table.assign(holm_p=holm(table["gg_p"]))

    def _named(self, factors: str | Sequence[str]) -> list[str]:
        names = [factors] if isinstance(factors, str) else list(factors)
        if len(set(names) & set(self.levels)) < len(names):
            raise KronsepError(f"Name each factor once, from {', '.join(self.levels)}.")
        return names


@one_blas_thread
def rm_anova(data: RepeatedMeasures, *, pooled: bool = False) -> Anova:
    """Test each effect against its own error, with type III sums of squares.

    Parameters
    ----------
    data : RepeatedMeasures
    pooled : bool
        Pool errors and take ε as Manceur (2012) does. This rejects true hypotheses too often;
        it is for reproducing that study.
    """
    Design.of(data)  # refuses what is not RepeatedMeasures
    strata = Strata(data)
    data, notes = strata.data, list(strata.notes)
    factors, note = _separable_factors(data)
    notes += filter(None, [note, redundant_cells(data).sentence])

    hypotheses = {groups: strata.hypothesis(groups) for groups in subsets(list(data.between))}
    cut = {within: strata.stratum(within) for within in subsets(list(data.within))}
    rows, effects = [], []
    for within, stratum in cut.items():
        for groups, hypothesis in hypotheses.items():
            if groups or within:
                row = _test(stratum, hypothesis, _separable_epsilon(factors, within, stratum.q))
                row |= _mauchly(stratum) | _pillai(stratum, hypothesis)
                rows.append({"effect": ":".join(groups + within), **row})
                effects.append(groups + within)
    table = pd.DataFrame(rows)
    if pooled:
        table, note = pool(table, effects, cut, factors)
        notes.append(note)
    if (table["error_ss"] == 0).any():
        untestable = table["effect"][table["error_ss"] == 0].iloc[0]
        notes.append(
            f"Every {data.unit_name} has the same “{untestable}” effect, so it has no test."
        )
    table["partial_eta2"] = table["ss"] / (table["ss"] + table["error_ss"])
    table["generalised_eta2"] = table["ss"] / (table["ss"] + sum(s.ss for s in cut.values()))
    return Anova(table, effects, tuple(notes), strata)


def epsilon(covariance: Array) -> Any:
    """(tr E)² / (q tr E²) for E, the covariance of the q orthonormal contrasts; of a batch too."""
    e = helmert(helmert(covariance, -2), -1)[..., 1:, 1:]
    q = e.shape[-1]
    return np.linalg.trace(e) ** 2 / (q * (e * e).sum(axis=(-2, -1))) if q > 1 else 1.0


def huynh_feldt(greenhouse_geisser: float | Array, q: int, nu: int) -> Any:
    """Lecoutre's form, not capped at 1; of a batch too."""
    rank = q * np.asarray(greenhouse_geisser)
    room = np.where(nu - rank > 1e-9, nu - rank, np.nan)
    return ((nu + 1) * rank - 2) / (q * room) if q > 1 else 1.0


def _separable_factors(data: RepeatedMeasures) -> tuple[dict[str, Array] | None, str]:
    try:
        return {name: u.to_numpy() for name, u in fit_separable(data).factors.items()}, ""
    except NotEstimableError as error:
        return None, (f"There is no separable correction. {error}" if len(data.sizes) > 1 else "")


def _separable_epsilon(factors: Mapping[str, Array] | None, within: Sequence[str], q: int) -> float:
    if factors is None:
        return 1.0 if q == 1 else math.nan
    return float(math.prod(epsilon(factors[name]) for name in within))


def _test(stratum: Stratum, hypothesis: Array, separable: float = math.nan) -> dict[str, Any]:
    q, nu = stratum.q, len(stratum.errors)
    ss, df = float(((hypothesis @ stratum.means) ** 2).sum()), q * len(hypothesis)
    f = ss / df / (stratum.ss / stratum.df) if stratum.ss else math.nan
    hf = huynh_feldt(stratum.epsilon, q, nu)
    row: dict[str, Any] = {
        "ss": ss,
        "df": df,
        "error_ss": stratum.ss,
        "error_df": stratum.df,
        "F": f,
    }
    row["p"] = fdtrc(df, stratum.df, f)
    for name, eps in zip(CORRECTIONS, (stratum.epsilon, hf, separable), strict=True):
        capped = np.minimum(eps, 1)
        row |= {f"{name}_eps": eps, f"{name}_p": fdtrc(capped * df, capped * stratum.df, f)}
    return row


def _mauchly(stratum: Stratum) -> dict[str, float]:
    q, nu = stratum.q, float(len(stratum.errors))
    if q == 1 or stratum.spectrum is None:
        return {"mauchly_w": math.nan, "mauchly_p": math.nan}
    variances = stratum.spectrum[0] ** 2
    log_w = min(0.0, np.log(variances / variances.mean()).sum())
    rho, df = 1 - (2 * q * q + q + 2) / (6 * q * nu), q * (q + 1) / 2 - 1
    second = (q + 2) * (q - 1) * (q - 2) / (288 * (nu * q * rho) ** 2)
    second *= 2 * q**3 + 6 * q * q + 3 * q + 2
    near, far = chdtrc([df, df + 4], -nu * rho * log_w)
    return {"mauchly_w": math.exp(log_w), "mauchly_p": min(1.0, near + second * (far - near))}


def _pillai(stratum: Stratum, hypothesis: Array) -> dict[str, Any]:
    keys = ("pillai", "pillai_F", "pillai_df1", "pillai_df2", "pillai_p")
    if stratum.spectrum is None:
        return dict.fromkeys(keys, math.nan)
    values, vectors = stratum.spectrum
    roots = np.linalg.svd(hypothesis @ stratum.means @ vectors.T / values, compute_uv=False) ** 2
    df1, df2 = (
        stratum.q * len(hypothesis),
        roots.size * (len(stratum.errors) - stratum.q + roots.size),
    )
    trace = (roots / (1 + roots)).sum()
    f = df2 / df1 * trace / (1 / (1 + roots)).sum()
    return dict(zip(keys, (trace, f, df1, df2, fdtrc(df1, df2, f)), strict=True))
