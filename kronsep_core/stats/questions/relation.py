"""The slope of one response on another, within units and between them.

See docs/methods/questions.md, "One response against another".
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import stdtr, stdtrit

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError, NotEstimableError
from kronsep_core.stats.anova.error_models import GroupErrors, SharedError
from kronsep_core.stats.fitting.sample import in_data_order
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.cancellation import check_cancelled
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.stats.numeric.threads import one_blas_thread
from kronsep_core.text import count, listing

# With more units than this, the jackknife leaves out several at a time.
_MOST_REFITS = 400
_ROUNDING = 1e-7  # what is left of a variable, relative to its spread, when nothing is


@dataclass(frozen=True, eq=False, repr=False)
class Relation:
    """The answer of `relation_test`.

    Attributes
    ----------
    table : DataFrame
        The rows "within" and "between", with the slope's `estimate`, its `se`, the `lower` and
        `upper` limits of its 95% interval, and `p`. A slope that the data cannot give is NaN.
    points : dict of DataFrame
        For "within" and "between", the points that the slope runs through: the `unit`, and `x` and
        `y` less all that the model adjusts for.
    y_name, x_name : str
    notes : tuple of str
    """

    table: pd.DataFrame
    points: dict[str, pd.DataFrame]
    y_name: str
    x_name: str
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        title = f"Slope of {self.y_name} on {self.x_name}, within and between units (95% intervals)"
        return "\n".join([title, self.table.to_string(float_format="{:.4g}".format), *self.notes])


@one_blas_thread
def relation_test(y: RepeatedMeasures, x: RepeatedMeasures) -> Relation:
    """Relate one response to another, within units and between them.

    The slope within asks whether a tree makes lighter wood in the years when it grows fast, beyond
    what all the trees of its group do in those years. The slope between asks whether fast trees
    have lighter wood. The two can differ widely, even in sign.

    Parameters
    ----------
    y, x : RepeatedMeasures
        Two responses with the same repeated factors. The groups, covariates and blocks are those of
        `y`. Only cells that have both values are used.

    Returns
    -------
    Relation

    Raises
    ------
    KronsepError
        If `x` does not vary within units apart from the repeated factors, as ring age does not.

    Examples
    --------
    >>> width = np.random.default_rng(0).normal(2, 0.5, (10, 8))
    >>> x, y = (ks.RepeatedMeasures.from_array(v) for v in (width, 500 - 20 * width))
    >>> ks.relation_test(y, x).table["estimate"].round(6).to_dict()
    {'within': -20.0, 'between': -20.0}
    """
    y, x_values, notes = _paired(y, x)
    # The gaps are left out of the design, since its limit on them is that of the separable fit.
    design = Design.of(replace(y, values=np.zeros_like(y.values)))
    regressors = in_data_order(y, design.regressors)
    n_units, rank = regressors.shape
    if n_units - rank < 1 or n_units < 3:
        raise NotEstimableError(
            f"{count(n_units, 'unit')} in {count(y.n_groups, 'group')} cannot give a slope an "
            f"error. It needs at least {max(rank + 1, 3)}."
        )
    seen = ~np.isnan(x_values)
    xs, ys = (_centred(values.reshape(n_units, -1), seen) for values in (x_values, y.values))
    model = _TwoWayModel(regressors, seen)
    (x_left, x_means), (y_left, y_means) = model.fit(xs), model.fit(ys)
    if np.linalg.norm(x_left) <= _ROUNDING * np.linalg.norm(xs):
        raise NotEstimableError(
            f"Within each {y.unit_name}, “{x.value_name}” is fixed by {listing(y.within)}, as a "
            "ring's age is by its year, so it has no slope of its own. Make it the repeated factor "
            "instead, or a covariate if it is one number for each unit."
        )
    within = _within(xs, ys, regressors, seen)
    order = np.argsort(y.groups, kind="stable")
    between = _between(x_means[order], y_means[order], design, float(np.linalg.norm(xs)))
    if np.isnan(within["se"]):
        notes.append(f"“{x.value_name}” varies within too few units to give the slope an error.")
    if np.isnan(between["estimate"]):
        notes.append(
            f"There is no slope between units: they are too few, or alike in “{x.value_name}”."
        )
    units = np.array(y.units)
    points = {
        "within": {"unit": units[np.nonzero(seen)[0]], "x": x_left[seen], "y": y_left[seen]},
        "between": {"unit": units, "x": x_means, "y": y_means},
    }
    return Relation(
        pd.DataFrame([within, between], ["within", "between"]),
        {name: pd.DataFrame(columns) for name, columns in points.items()},
        y.value_name,
        x.value_name,
        tuple(notes),
    )


def _paired(y: RepeatedMeasures, x: RepeatedMeasures) -> tuple[RepeatedMeasures, Array, list[str]]:
    """`y` with only the cells that `x` has too, and the values of `x` (K, p) in those."""
    if not (isinstance(y, RepeatedMeasures) and isinstance(x, RepeatedMeasures)):
        raise KronsepError("Give both responses as RepeatedMeasures.")
    if set(y.within) != set(x.within):
        raise KronsepError(
            f"The two responses must have the same repeated factors, but “{y.value_name}” has "
            f"{listing(y.within)} and “{x.value_name}” has {listing(x.within)}."
        )
    unpaired = np.isnan(_on_grid_of(y, x))
    if (np.isnan(y.values) | unpaired).all():
        raise KronsepError(
            f"“{y.value_name}” and “{x.value_name}” have no value for the same {y.unit_name} and "
            "levels. Check that both use the same labels."
        )
    paired = replace(y, values=np.where(unpaired, np.nan, y.values)).without()
    n_pairs = paired.values.size - paired.n_missing
    n_alone = sum(data.values.size - data.n_missing - n_pairs for data in (y, x))
    notes = [f"Left out, with no partner: {count(n_alone, 'value')}."] if n_alone else []
    values = np.where(np.isnan(paired.values), np.nan, _on_grid_of(paired, x))
    return paired, values.reshape(paired.n_units, -1), notes


def _on_grid_of(y: RepeatedMeasures, x: RepeatedMeasures) -> Array:
    """The values of `x` at the units and levels of `y`, matched by label; NaN where it has none."""
    values = x.values.transpose(0, *(1 + list(x.within).index(name) for name in y.within))
    axes = [(x.units, y.units), *((x.within[name], y.within[name]) for name in y.within)]
    # A label that `x` lacks has the place −1, where the padding is.
    places = [pd.Index(has).get_indexer(wanted) for has, wanted in axes]
    return np.pad(values, (0, 1), constant_values=np.nan)[np.ix_(*places)]


def _centred(values: Array, seen: NDArray[np.bool_]) -> Array:
    return np.where(seen, values - values[seen].mean(), 0)


class _TwoWayModel:
    """Least squares with a constant for each unit, and group means and slopes for each cell."""

    def __init__(self, regressors: Array, seen: NDArray[np.bool_]) -> None:
        self.basis, self.seen = np.linalg.qr(regressors)[0], seen
        products = self.basis[:, :, None] * self.basis[:, None, :]
        self.inverses = np.linalg.pinv(np.tensordot(seen.T, products, 1), 1e-10, hermitian=True)

    def fit(self, values: Array) -> tuple[Array, Array]:
        """The residuals (K, p), which are 0 in gaps, and the units' constants (K).

        The constants are the units' means less what their groups explain. With gaps they also
        allow for which cells a unit has.
        """
        # With the cells' coefficients eliminated, the normal equations have one row a unit.
        n = len(values)
        normal = LinearOperator((n, n), lambda a: self._less_cells(a[:, None]).sum(1), dtype=float)
        totals = self._less_cells(values).sum(axis=1)
        constants, _ = cg(normal, totals, rtol=1e-12, atol=1e-12 * np.linalg.norm(values))
        residuals = self._less_cells(values - constants[:, None])
        return residuals, constants - self.basis @ (self.basis.T @ constants)

    def _less_cells(self, values: Array) -> Array:
        """The residuals of each cell's regression on the between-unit design."""
        values = values * self.seen
        coefficients = np.einsum("cij,jc->ic", self.inverses, self.basis.T @ values)
        return np.asarray((values - self.basis @ coefficients) * self.seen)


def _within(x: Array, y: Array, regressors: Array, seen: NDArray[np.bool_]) -> dict[str, float]:
    """The slope, with the jackknife's error (Tukey 1958).

    Every refit estimates the cell means again. Holding them fixed would make the error too small.
    """

    def slope(units: NDArray[np.bool_]) -> float:
        check_cancelled()
        left = _TwoWayModel(regressors, seen & units[:, None]).fit(x)[0]
        if np.linalg.norm(left) <= _ROUNDING * np.linalg.norm(x):
            return np.nan
        return float(np.vdot(left, y) / np.vdot(left, left))

    n_units, rank = regressors.shape
    n = min(n_units, _MOST_REFITS)
    slopes = [slope(np.arange(n_units) % n != left_out) for left_out in range(n)]
    se = float(np.sqrt((n - 1) * np.var(slopes)))
    return _t_row(slope(np.ones(n_units, bool)), se, min(n_units - rank, n - 1))


def _between(x: Array, y: Array, design: Design, spread: float) -> dict[str, float]:
    """The slope of the units' means, with the larger of a covariate's error and a robust one.

    Units whose own slopes differ scatter more where x is far from its mean, and the ANOVA's error
    for a covariate is then too small.
    """
    if design.df < 2 or np.linalg.norm(x) <= _ROUNDING * spread:
        return _t_row(np.nan, np.nan, 1)
    design = replace(design, covariates=(("x", tuple(x)), *design.covariates))
    sizes = design.group_sizes
    has_own_errors = len(set(sizes)) > 1 and min(sizes) > 2 and not design.blocks
    error = (GroupErrors if has_own_errors else SharedError).of(y[None, :, None], design)
    slope = error.interval(np.eye(design.rank)[design.adjustments[0].columns])
    basis = design.basis[0]
    # HC3 (MacKinnon and White 1985). A unit with a leverage of 1 has no residual.
    deleted = (y - basis @ (basis.T @ y)) / np.maximum(1 - (basis**2).sum(axis=1), 1e-6)
    robust_se = float(np.linalg.norm(x * deleted) / (x @ x))
    return _t_row(slope.estimate.item(), max(slope.se.item(), robust_se), slope.df.item())


def _t_row(estimate: float, se: float, df: float) -> dict[str, float]:
    margin = se * stdtrit(df, 1 - ALPHA / 2)
    p = 2 * stdtr(df, -abs(estimate) / se) if se > 0 else np.nan
    limits = {"lower": estimate - margin, "upper": estimate + margin}
    return {"estimate": estimate, "se": se, **limits, "p": p}
