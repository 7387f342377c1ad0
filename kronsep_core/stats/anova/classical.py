"""The tests that take the groups to share one covariance: F with each ε, Mauchly's, Pillai's."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtr

from kronsep_core.stats.anova.strata import Stratum
from kronsep_core.stats.inference.approximations import contrast_sphericity
from kronsep_core.stats.inference.exact import mauchly_pvalue
from kronsep_core.stats.numeric.tensors import Array, helmert

CORRECTIONS = {"gg": "Greenhouse-Geisser", "hf": "Huynh-Feldt", "separable": "separable"}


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


def separable_epsilon(factors: Mapping[str, Array] | None, within: Sequence[str], q: int) -> float:
    if factors is None:
        return 1.0 if q == 1 else math.nan
    return float(math.prod(epsilon(factors[name]) for name in within))


def f_test(stratum: Stratum, hypothesis: Array, separable: float = math.nan) -> dict[str, Any]:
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


def mauchly(stratum: Stratum) -> dict[str, float]:
    q, nu = stratum.q, float(len(stratum.errors))
    z = contrast_sphericity(stratum.errors) if q > 1 else math.nan
    row = dict.fromkeys(("mauchly_w", "mauchly_p", "mauchly_p_asymptotic"), math.nan)
    row |= {"sphericity_z": z, "sphericity_p": ndtr(-z)}
    if q == 1 or stratum.spectrum is None:
        return row
    variances = stratum.spectrum[0] ** 2
    log_w = min(0.0, np.log(variances / variances.mean()).sum())
    rho, df = 1 - (2 * q * q + q + 2) / (6 * q * nu), q * (q + 1) / 2 - 1
    second = (q + 2) * (q - 1) * (q - 2) / (288 * (nu * q * rho) ** 2)
    second *= 2 * q**3 + 6 * q * q + 3 * q + 2
    near, far = chdtrc([df, df + 4], -nu * rho * log_w)
    return row | {
        "mauchly_w": math.exp(log_w),
        "mauchly_p": mauchly_pvalue(log_w, q, int(nu)),
        "mauchly_p_asymptotic": min(1.0, near + second * (far - near)),
    }


def pillai(stratum: Stratum, hypothesis: Array) -> dict[str, Any]:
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
