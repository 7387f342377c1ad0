"""Estimators of a factor's correlation that need no iteration (Klein 2021).

The formulas are in docs/methods/structures.md, "Explicit estimators".
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtri

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError, NotEstimableError
from kronsep_core.stats.fitting.flipflop import Model, residual_root
from kronsep_core.stats.fitting.sample import Sample
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.model.means import parse_mean
from kronsep_core.stats.numeric import packed_symmetric
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.text import format_number, listing


@dataclass(frozen=True, eq=False)
class ExplicitEstimates:
    """Closed-form estimates of the covariance along one factor.

    Attributes
    ----------
    factor : str
        The repeated factor that they describe.
    variance : float
        Unbiased under compound symmetry, AR(1) and Toeplitz.
    icc : float
        The intraclass correlation, which is compound symmetry's, by moments.
    icc_interval : tuple of float
        Its 95% interval, exact under compound symmetry.
    icc_f : float
        The F ratio behind that interval: between units over within them.
    cs_variance, cs_correlation : float
        Compound symmetry by maximum likelihood, about the curve if there is one.
    ar1_remls, ar1_ml : float
        The AR(1) correlation by restricted expected least squares and by maximum likelihood,
        about free means. They are NaN if the levels are unevenly spaced numbers.
    toeplitz : ndarray
        The unbiased covariance at each lag from 0. It need not be positive definite.
    """

    factor: str
    variance: float
    icc: float
    icc_interval: tuple[float, float]
    icc_f: float
    cs_variance: float
    cs_correlation: float
    ar1_remls: float
    ar1_ml: float
    toeplitz: Array

    def __repr__(self) -> str:
        lower, upper = self.icc_interval
        lines = [
            f"Explicit estimates of the covariance along “{self.factor}”",
            f"Variance {format_number(self.variance)}",
            f"Intraclass correlation {self.icc:.3f} (95% CI {lower:.3f} to {upper:.3f})",
            f"Compound symmetry by maximum likelihood: variance {format_number(self.cs_variance)}, "
            f"correlation {self.cs_correlation:.3f}",
        ]
        if not math.isnan(self.ar1_ml):
            lines.append(
                f"AR(1) correlation {self.ar1_ml:.3f} by maximum likelihood, and "
                f"{self.ar1_remls:.3f} by least squares"
            )
        lines.append(f"Covariance at each lag from 0: {listing(map(format_number, self.toeplitz))}")
        return "\n".join(lines)


def explicit_estimates(
    data: RepeatedMeasures, factor: str | None = None, *, degree: int | None = None
) -> ExplicitEstimates:
    """The intraclass correlation with its interval, and other estimates in closed form.

    Parameters
    ----------
    data : RepeatedMeasures
        Without gaps.
    factor : str, optional
        The repeated factor, if there are several. Each unit's values are averaged over the
        others, which under a separable covariance leaves this factor's correlations unchanged.
    degree : int, optional
        Of a polynomial mean in each group, for `cs_variance` and `cs_correlation`.

    Returns
    -------
    ExplicitEstimates

    References
    ----------
    Klein, D. (2021). Slides on the growth curve model and its covariance structures, part II.

    Examples
    --------
    >>> found = ks.explicit_estimates(ks.example_data("dental"))
    >>> round(found.icc, 3), np.round(found.icc_interval, 3).tolist()
    (0.625, [0.445, 0.784])
    """
    design = Design.of(data)
    if factor is None and len(design.names) > 1:
        raise KronsepError(f"Name the factor: {listing(design.names, last='or')}.")
    factor = design.names[0] if factor is None else factor
    axis, df = design.axis(factor), design.df
    if data.has_gaps:
        raise NotEstimableError(
            "The explicit estimators need complete data. Fit the structure instead."
        )
    p, positions = design.sizes[axis], design.positions[axis]
    chain = np.argsort(positions, kind="stable") if positions else np.arange(p)

    def averaged(root: Array) -> Array:
        others = tuple(j for j in range(len(design.sizes)) if j != axis)
        return root[0].reshape(*design.sizes, root.shape[-1]).mean(axis=others)[chain]

    sample = Sample.of(data)
    rows = about_curve = averaged(sample.root)
    if not np.linalg.norm(rows) > 1e-12 * np.linalg.norm(sample.root):
        raise NotEstimableError(
            f"Each {data.unit_name}'s mean at each level of “{factor}” equals its group's, so "
            "there is no correlation to estimate. Add units."
        )
    if degree is not None:
        plain = Model(Covariance.parse(design, "identity"), parse_mean(design, {factor: degree}))
        weights = [packed_symmetric.identity(n) for n in design.sizes]
        about_curve = averaged(residual_root(sample, plain, weights))

    # The sums of the diagonals of W, the residuals' sums of squares and products.
    lagged = np.array([np.vdot(rows[lag:], rows[: p - lag]) for lag in range(p)])
    icc, inner = _intraclass(rows), float(np.vdot(rows[1:-1], rows[1:-1]))
    f = (1 + (p - 1) * icc) / (1 - icc) if icc < 1 else math.inf
    lower, upper = 1 - p / (f / fdtri(df, df * (p - 1), [0.975, 0.025]) + p - 1)
    gaps = np.diff(np.sort(positions)) if positions else np.ones(1)
    even = np.allclose(gaps, gaps[0], rtol=1e-9, atol=0)
    return ExplicitEstimates(
        factor,
        float(lagged[0] / (df * p)),
        icc,
        (float(lower), float(upper)),
        f,
        float(np.vdot(about_curve, about_curve) / (design.n_units * p)),
        _intraclass(about_curve),
        float(2 * lagged[1] / (lagged[0] + inner)) if even else math.nan,
        _ar1_root(inner / lagged[0], 2 * lagged[1] / lagged[0], p) if even else math.nan,
        lagged / (df * np.arange(p, 0, -1)),
    )


def _intraclass(rows: Array) -> float:
    """(1′W1 / tr W − 1) / (p − 1), for W = rows rows′."""
    share = float((rows.sum(axis=0) ** 2).sum() / np.vdot(rows, rows))
    return min(1.0, (share - 1) / (len(rows) - 1))


def _ar1_root(a: float, b: float, p: int) -> float:
    """The likelihood equation is a cubic, whose one root from −1 to 1 is its smallest."""
    roots = np.roots([2 * (p - 1) * a, (2 - p) * b, -2 * (1 + p * a), p * b])
    return float(np.clip(roots[np.abs(roots).argmin()].real, -1, 1))
