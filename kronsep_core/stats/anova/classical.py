"""The columns of the ANOVA's table: F with each ε, Mauchly's test and Pillai's trace."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtr

from kronsep_core.stats.anova.error_models import FTest, SharedError
from kronsep_core.stats.inference.approximations import contrast_sphericity
from kronsep_core.stats.inference.exact import mauchly_pvalue
from kronsep_core.stats.numeric.tensors import Array, helmert

_MAUCHLY = ("mauchly_w", "mauchly_p", "mauchly_p_asymptotic", "sphericity_z", "sphericity_p")
_PILLAI = ("pillai", "pillai_F", "pillai_df1", "pillai_df2", "pillai_p")
# These assume independent normal units, which the pseudo-values of data with gaps are not.
COMPLETE_ONLY = [*_MAUCHLY, *_PILLAI]


def epsilon(covariance: Array) -> Any:
    """(tr E)² / (q tr E²) for E, the covariance of the q orthonormal contrasts; of a batch too."""
    e = helmert(helmert(covariance, -2), -1)[..., 1:, 1:]
    q = e.shape[-1]
    return np.linalg.trace(e) ** 2 / (q * (e * e).sum(axis=(-2, -1))) if q > 1 else 1.0


def huynh_feldt(error: SharedError) -> Array:
    """Huynh and Feldt's (1976) ε in the form of Lecoutre (1991), not capped at 1."""
    if error.q == 1:
        return error.greenhouse_geisser
    nu, rank = error.design.df, error.q * error.greenhouse_geisser
    return ((nu + 1) * rank - 2) / (error.q * np.where(nu - rank > 1e-9, nu - rank, np.nan))


def separable_epsilon(factors: Mapping[str, Array] | None, within: Sequence[str], q: int) -> Any:
    """The product of the ε of the fitted `factors` in an effect. One contrast needs no fit."""
    if factors is None:
        return 1.0 if q == 1 else math.nan
    return math.prod((epsilon(factors[name]) for name in within), start=1.0)


def f_columns(error: SharedError, rows: Array, separable: Any = math.nan) -> dict[str, Any]:
    """The F test of `rows`, plain and with each ε. Each column has a number for each data set."""
    plain = error.plain_test(rows)
    columns = {
        "ss": error.sum_of_squares(rows),
        "df": plain.df,
        "error_ss": error.ss,
        "error_df": error.df,
        "F": plain.F,
        "p": plain.p,
    }
    epsilons = {"gg": error.greenhouse_geisser, "hf": huynh_feldt(error), "separable": separable}
    for name, eps in epsilons.items():
        columns |= {f"{name}_eps": eps, f"{name}_p": plain.corrected(eps).p}
    return columns


def welch_columns(test: FTest | None, classical: Mapping[str, Any]) -> dict[str, Any]:
    """The Welch-type test, beside the `f_columns`. NaN without a test, or without an error."""
    names = ("welch_F", "welch_df", "welch_error_df", "welch_eps", "welch_p")
    if test is None:
        return dict.fromkeys(names, math.nan)
    columns = (test.F, test.df, test.error_df, test.df / classical["df"], test.p)
    has_error = classical["error_ss"] > 0
    return {name: np.where(has_error, x, np.nan) for name, x in zip(names, columns, strict=True)}


def only_row(columns: Mapping[str, Any]) -> dict[str, Any]:
    """The columns of a batch of one, as plain numbers."""
    return {name: np.asarray(x).item() for name, x in columns.items()}


class MultivariateTests:
    """The tests that need a stratum's whole covariance, for one data set.

    The error's residuals must be ν independent rows.
    """

    def __init__(self, error: SharedError) -> None:
        self.error, self.q, self.nu = error, error.q, error.design.df
        self.singular_values: Array | None = None  # stays None where the covariance is singular
        if self.nu >= self.q:
            _, values, self.directions = np.linalg.svd(error.residuals[0], full_matrices=False)
            if values[-1] > 1e-7 * values[0]:
                self.singular_values = values

    def sphericity(self) -> dict[str, float]:
        """Mauchly's (1940) test, and Srivastava and Singull's, which exists for q > ν too."""
        q, nu = self.q, float(self.nu)
        z = contrast_sphericity(self.error.residuals[0]) if q > 1 else math.nan
        mauchly = (math.nan,) * 3
        if q > 1 and self.singular_values is not None:
            variances = self.singular_values**2
            log_w = min(0.0, np.log(variances / variances.mean()).sum())
            # Box's (1949) expansion in χ², with its second-order term.
            rho, df = 1 - (2 * q * q + q + 2) / (6 * q * nu), q * (q + 1) / 2 - 1
            second = (q + 2) * (q - 1) * (q - 2) / (288 * (nu * q * rho) ** 2)
            second *= 2 * q**3 + 6 * q * q + 3 * q + 2
            near, far = chdtrc([df, df + 4], -nu * rho * log_w)
            asymptotic = min(1.0, near + second * (far - near))
            mauchly = (math.exp(log_w), mauchly_pvalue(log_w, q, self.nu), asymptotic)
        return dict(zip(_MAUCHLY, (*mauchly, z, ndtr(-z)), strict=True))

    def pillai(self, rows: Array) -> dict[str, float]:
        """Pillai's (1955) trace, with his F approximation."""
        if self.singular_values is None:
            return dict.fromkeys(_PILLAI, math.nan)
        # The eigenvalues of H E⁻¹ are the squared singular values of the whitened effects.
        whitened = self.error.effects(rows)[0] @ self.directions.T / self.singular_values
        roots = np.linalg.svd(whitened, compute_uv=False) ** 2
        df1, df2 = self.q * len(rows), roots.size * (self.nu - self.q + roots.size)
        trace = (roots / (1 + roots)).sum()
        f = df2 / df1 * trace / (1 / (1 + roots)).sum()
        return dict(zip(_PILLAI, (trace, f, df1, df2, fdtrc(df1, df2, f)), strict=True))
