"""Serial correlation and trend among units that have an order in time, such as years."""

import re
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from kronsep_core.data.cells import looks_like_date
from kronsep_core.data.levels import positions
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.stats.describe.observed import (
    between_design,
    cell_means,
    deviations,
    mean_of_seen,
)
from kronsep_core.stats.numeric.multiplicity import holm
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.text import plural_unit

_FEWEST_DF, _STRONGEST = 7, 0.95
_TIME = re.compile(
    r"(?<![a-z])(years?|yr|date|day|doy|week|month|time|jahr|år|année|año|vuosi)(?![a-z])", re.I
)


class Serial(NamedTuple):
    """The series that is most serially correlated, and the one with the clearest trend.

    A series is the units' means (its factor is None) or the strength of one repeated factor's
    effect in each unit. Both p-values are adjusted for the number of series. `inflation` is how
    many times larger the variance of a mean is than independent units would give. `change` is the
    trend from the `first` unit to the `last`, with its 95% interval.
    """

    correlated: str | None
    correlation: float
    correlation_p: float
    inflation: float
    effective_units: float
    trending: str | None
    change: tuple[float, float, float]
    trend_p: float
    first: str
    last: str


def unit_times(data: RepeatedMeasures) -> Array | None:
    """When each unit was, if the units are dates, years or numbered by a word for time."""
    times = positions(data.units)
    if times is None or _TIME.search(data.unit_name) or all(map(looks_like_date, data.units[:20])):
        return times
    years = (times == times.round()).all() and times.min() >= 1850 and times.max() <= 2100
    return times if years and plural_unit(data.unit_name) == "units" else None


def serial_check(data: RepeatedMeasures) -> Serial | None:
    """Breusch and Godfrey's test for positive correlation at lag 1, and a test for a linear trend.

    None where the units have no order in time, or are too few.
    """
    times, x = unit_times(data), between_design(data)
    if times is None or data.n_units - x.shape[1] < _FEWEST_DF:
        return None
    order = np.argsort(times)
    x, t = x[order], (times[order] - times.min()) / np.ptp(times)
    series = {name: y[order] for name, y in _series(data).items() if np.ptp(y)}
    if not series:
        return None
    names, table = list(series), np.array([_tests(y, x, t) for y in series.values()])
    serial_p, trend_p = holm(table[:, 1]), holm(table[:, 2])
    i, j = int(table[:, 1].argmin()), int(table[:, 2].argmin())
    r = float(np.clip(table[i, 0], 0, _STRONGEST))
    # The variance of the mean of a long AR(1) series is (1 + r) / (1 − r) times that of
    # independent values. The units never count for less than one.
    inflation = min((1 + r) / (1 - r), data.n_units)
    return Serial(
        correlated=names[i],
        correlation=table[i, 0],
        correlation_p=serial_p[i],
        inflation=inflation,
        effective_units=data.n_units / inflation,
        trending=names[j],
        change=tuple(table[j, 3:]),
        trend_p=trend_p[j],
        first=data.units[order[0]],
        last=data.units[order[-1]],
    )


def deflated_pvalues(tests: pd.DataFrame, inflation: float) -> Array:
    """Roughly, the p-values of an ANOVA's `tests` were there `inflation` times fewer units."""
    f, df, error_df = tests[["F", "df", "error_df"]].to_numpy(float).T
    return fdtrc(df, np.maximum(error_df / inflation, 1), f / inflation)


def _series(data: RepeatedMeasures) -> dict[str | None, Array]:
    """One number a unit: its mean deviation, and how strongly it shows each factor's pattern."""
    left, means = deviations(data), cell_means(data)
    series: dict[str | None, Array] = {None: mean_of_seen(left.reshape(data.n_units, -1), 1)}
    for axis, name in enumerate(data.within, 1):
        others = tuple(a for a in range(1, left.ndim) if a != axis)
        pattern, own = mean_of_seen(means, (0, *others)), mean_of_seen(left, others)
        own = np.nan_to_num(own - mean_of_seen(own, 1)[:, None])
        series[name] = own @ (pattern - pattern.mean())
    return series


def _tests(y: Array, x: Array, t: Array) -> tuple[float, ...]:
    """The lag 1 correlation and its p, then the trend's p, estimate and interval."""
    from statsmodels.regression.linear_model import OLS
    from statsmodels.stats.diagnostic import acorr_breusch_godfrey

    with warnings.catch_warnings(action="ignore"):
        level, sloped = OLS(y, x).fit(), OLS(y, np.column_stack([x, t])).fit()
        # Half the two-sided p-value, since only a positive correlation makes tests liberal.
        half = np.nan_to_num(acorr_breusch_godfrey(level, nlags=1)[3], nan=1) / 2
    r = level.resid[1:] @ level.resid[:-1] / (level.ssr or 1)
    serial = r, half if r > 0 else 1 - half
    if sloped.df_resid == level.df_resid:  # time is a covariate already
        return *serial, 1, 0, 0, 0
    return (
        *serial,
        np.nan_to_num(sloped.pvalues[-1], nan=1),
        sloped.params[-1],
        *sloped.conf_int()[-1],
    )
