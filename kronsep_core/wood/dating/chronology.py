"""A site's chronology: the mean of its series' indices, year by year. It follows dplR."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, get_args

import numpy as np
import pandas as pd

from kronsep_core.errors import KronsepError
from kronsep_core.text import count, listing
from kronsep_core.wood.base.ring_metrics import Detrending, growth_curve
from kronsep_core.wood.dating import common_signal
from kronsep_core.wood.dating.common_signal import ADEQUATE_EPS, LEAST_SHARED_YEARS
from kronsep_core.wood.dating.ring_tables import by_year, measured_span, tree_labels
from kronsep_core.wood.dating.statistics import biweight_mean, prewhitened

_WINDOW = 50  # years, as in dplR
_WAVELENGTHS = (3, 10_000)  # years
_SHORT_SERIES = 10  # rings: a shorter series is too short to fit an autoregression to


@dataclass(frozen=True, eq=False)
class Chronology:
    """The result of `chronology`.

    Attributes
    ----------
    indices, residual_indices : DataFrame
        By year, one column a series: each value over the series' growth curve, and the same with
        the series' autoregression taken out.
    table : DataFrame
        By year: the standard chronology, the residual chronology, and the depth, which is the
        number of series. A series' first few years have no residual.
    rbar : float
        The mean Spearman correlation between the indices of different trees, over the pairs that
        share 30 years. Where trees have several radii it is the effective r̄. NaN without a pair.
    eps : float
        The expressed population signal of all the trees together. Years with fewer trees have
        less: see `running`.
    running : DataFrame
        One row a window: first_year, last_year, the mean number of trees, rbar and eps.
    trees : dict
        The tree of each series.
    notes : tuple of str
        The series that were left out, that have gaps, or whose growth curve is their mean.
    """

    indices: pd.DataFrame = field(repr=False)
    residual_indices: pd.DataFrame = field(repr=False)
    table: pd.DataFrame = field(repr=False)
    rbar: float
    eps: float
    running: pd.DataFrame = field(repr=False)
    trees: dict[Hashable, str] = field(repr=False)
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return "\n".join([*findings(self), *self.notes])


def chronology(
    widths: pd.DataFrame,
    detrend: Detrending = "spline",
    trees: Mapping[Any, Hashable] | None = None,
    *,
    wavelength: float | None = None,
    window: int = _WINDOW,
) -> Chronology:
    """Turn dated ring widths, or maximum densities, into indices and a site chronology.

    Each series is divided by its growth curve. The standard chronology is each year's biweight
    mean of those indices. The residual chronology is the same after each series' own
    autoregression is taken out. The years are taken as given, so check them with `crossdate`.

    Parameters
    ----------
    widths : DataFrame
        With the year as its index and one column a series. A ring that was not formed is 0, and
        one that was not measured is NaN.
    detrend : {"spline", "exponential", "mean"}
        The growth curve: a cubic smoothing spline, a negative exponential, or the series' mean.
    trees : mapping, optional
        The tree of each series, so that r̄ and EPS count a tree with several radii once. Without
        it each series is a tree.
    wavelength : float, optional
        The spline halves waves of this many years. The default is 67% of each series' length.
    window : int
        The years in each window of the running r̄ and EPS; at least 30.

    Returns
    -------
    Chronology
        With ``indices``, ``table``, ``rbar``, ``eps``, ``running`` and ``notes``.

    Raises
    ------
    KronsepError
        If the table is not one of dated values by year, or an option is out of range.

    References
    ----------
    Cook and Peters (1981), Tree-Ring Bulletin 41, 45-53, for the spline.
    Wigley, Briffa and Jones (1984), Journal of Climate and Applied Meteorology 23, 201-213, and
    Cook and Kairiukstis (1990), Methods of Dendrochronology, for r̄ and EPS.

    Examples
    --------
    Twelve simulated trees whose rings narrow with age, and which share half of their variation:

    >>> import pandas as pd
    >>> rng = np.random.default_rng(0)
    >>> weather, own = rng.normal(0, 0.2, (80, 1)), rng.normal(0, 0.2, (80, 12))
    >>> ageing = np.linspace(3, 1, 80)[:, None]
    >>> site = ks.chronology(pd.DataFrame(ageing * np.exp(weather + own), range(1941, 2021)))
    >>> round(site.rbar, 1), site.eps > 0.85
    (0.5, True)
    >>> site.table.columns.tolist()
    ['standard', 'residual', 'depth']
    """
    _check_options(detrend, wavelength, window)
    table, notes = _usable_series(widths)
    names = list(table.columns)
    labels = tree_labels({} if trees is None else trees, names)
    indices, residuals = np.full((2, *table.shape), np.nan)
    by_their_mean = []
    for j, values in enumerate(table.to_numpy().T):
        span = measured_span(values)
        curve, is_fitted = growth_curve(values[span], detrend, wavelength)
        if not is_fitted:
            by_their_mean.append(names[j])
        indices[span, j] = residuals[span, j] = values[span] / curve
        if np.count_nonzero(~np.isnan(values)) >= _SHORT_SERIES:
            residuals[span, j] = prewhitened(indices[span, j])
    if by_their_mean:
        notes.append(
            f"The mean stands in for the growth curve of {listing(by_their_mean, 12)}, since "
            f"{_WHY_NO_CURVE[detrend]}."
        )
    years = table.index.rename("year")
    by_series = pd.DataFrame(indices, years, table.columns)
    means = {"standard": biweight_mean(indices), "residual": biweight_mean(residuals)}
    codes = np.unique(labels, return_inverse=True)[1]
    rbar, n_trees = common_signal.mean_correlation(by_series, codes)
    return Chronology(
        by_series,
        pd.DataFrame(residuals, years, table.columns),
        pd.DataFrame(means, years).assign(depth=by_series.count(axis=1)),
        rbar,
        common_signal.expressed_signal(rbar, n_trees),
        common_signal.running_signal(by_series, codes, int(window)),
        dict(zip(names, labels, strict=True)),
        tuple(notes),
    )


_WHY_NO_CURVE = {
    "spline": "the spline reaches zero or there are too few rings for one",
    "exponential": "no falling curve that stays above zero fits",
}


def _check_options(detrend: str, wavelength: float | None, window: int) -> None:
    if detrend not in get_args(Detrending):
        raise KronsepError(f'Detrend by "spline", "exponential" or "mean", not "{detrend}".')
    if wavelength is not None:
        if detrend != "spline":
            raise KronsepError(f'Only a spline has a wavelength. Leave it out with "{detrend}".')
        low, high = _WAVELENGTHS
        if not (isinstance(wavelength, Real) and low <= wavelength <= high):
            raise KronsepError(f"The wavelength is {low} to {high:,} years, not {wavelength}.")
    if not (isinstance(window, Real) and LEAST_SHARED_YEARS <= window < np.inf):
        raise KronsepError(f"The window takes at least {LEAST_SHARED_YEARS} years, not {window}.")


def _usable_series(widths: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The series that have years and values, over their own years, and notes on the others."""
    table = by_year(widths, "widths")
    # The reader starts an undated series in year 1. One that starts elsewhere has been dated since.
    listed = widths.attrs.get("undated", ())
    undated = [name for name in table if name in listed and table[name].first_valid_index() == 1]
    if len(undated) == table.shape[1] > 1:
        raise KronsepError(
            "None of the series is dated, so their rings cannot be averaged by year. Place them "
            "against each other first: crossdate(widths).years gives each ring its year."
        )
    if table.shape[1] == 1:
        undated = []
    empty = list(table.columns[~(table > 0).any()])
    table = table.drop(columns=[*undated, *empty])
    if table.columns.empty:
        raise KronsepError("No dated series has a value above zero, so there is no chronology.")
    notes = [
        f"Left out for having no {lack}: {listing(left_out, 12)}."
        for lack, left_out in (("date", undated), ("values", empty))
        if left_out
    ]
    is_gap = table.isna() & table.ffill().notna() & table.bfill().notna()
    gaps = [f"{name} ({listing(own.index[own], 3)})" for name, own in is_gap.items() if own.any()]
    if gaps:
        notes.append(f"Rings without a value are left out of their year's mean: {listing(gaps)}.")
    return table.iloc[measured_span(table.max(axis=1).to_numpy())], notes


def eps_by_year(site: Chronology) -> "pd.Series[float]":
    """Each year's EPS: from that year's number of trees, and the r̄ of the nearest window."""
    depth = common_signal.tree_depth(site.indices, list(site.trees.values()))
    middles = (site.running["first_year"] + site.running["last_year"]).to_numpy() / 2
    nearest = np.searchsorted((middles[1:] + middles[:-1]) / 2, depth.index)
    rbar = site.running["rbar"].to_numpy()[nearest]
    return pd.Series(map(common_signal.expressed_signal, rbar, depth), depth.index, dtype=float)


def weak_periods(site: Chronology) -> list[tuple[int, int]]:
    """The first and last year of each stretch in which EPS is under 0.85, or is not known."""
    is_weak = ~(eps_by_year(site) >= ADEQUATE_EPS).to_numpy()
    changes = np.flatnonzero(np.diff(is_weak, prepend=False, append=False)).reshape(-1, 2)
    years = site.table.index
    return [(int(years[start]), int(years[stop - 1])) for start, stop in changes]


def findings(site: Chronology) -> list[str]:
    """The chronology in plain sentences: its extent, its signal, and where that is weak."""
    first, last = site.table.index[[0, -1]]
    n_series, n_trees = len(site.trees), len(set(site.trees.values()))
    lines = [
        f"The chronology runs from {first} to {last}, and rests on "
        f"{count(n_series, 'series', 'series')} from {count(n_trees, 'tree')}."
    ]
    if np.isnan(site.rbar):
        return [
            *lines,
            f"How well it stands for the site is not known: r̄ and EPS take two trees that share "
            f"{LEAST_SHARED_YEARS} years.",
        ]
    lines.append(
        f"The mean correlation between trees (r̄) is {site.rbar:.2f}, and the expressed population "
        f"signal (EPS) of all of them is {_beside_threshold(site.eps)}."
    )
    weak = weak_periods(site)
    if not weak:
        return [*lines, f"EPS reaches the customary {ADEQUATE_EPS} in every year."]
    where = "in every year"
    if weak != [(first, last)]:
        where = "in " + listing(f"{a} to {b}" if a < b else a for a, b in weak)
    if site.running["rbar"].isna().any():
        return [
            *lines,
            f"EPS is under the customary {ADEQUATE_EPS}, or not known, {where}: the trees there "
            "are too few, overlap too briefly or agree too little to vouch for the chronology.",
        ]
    return [
        *lines,
        f"EPS falls short of the customary {ADEQUATE_EPS} {where}: the trees there are too few, "
        "or agree too little, to stand for the site.",
    ]


def _beside_threshold(eps: float) -> str:
    """Two decimals, or more where two would round it up to the threshold."""
    return f"{eps:.4f}" if ADEQUATE_EPS - 0.005 <= eps < ADEQUATE_EPS else f"{eps:.2f}"
