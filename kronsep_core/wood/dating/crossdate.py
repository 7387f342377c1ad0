"""Cross-date a table of ring widths."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace
from operator import attrgetter

import numpy as np
import pandas as pd

from kronsep_core.errors import KronsepError
from kronsep_core.text import listing
from kronsep_core.wood.dating import sentences
from kronsep_core.wood.dating.floating_chronology import floating_years, place_undated
from kronsep_core.wood.dating.patterns import pattern
from kronsep_core.wood.dating.ring_tables import by_year, measured_span
from kronsep_core.wood.dating.stand import CountedSeries, Stand, is_datable, reference_member
from kronsep_core.wood.dating.statistics import Match
from kronsep_core.wood.dating.undated_series import Placement
from kronsep_core.wood.formats.widths.reading import guess_trees


@dataclass(frozen=True, eq=False)
class Dating:
    """The result of `crossdate`.

    Attributes
    ----------
    years : DataFrame
        Shaped like the widths: the year proposed for each ring, with every proposal followed.
        The parts of a falsely split ring share a year, and a ring that holds two has the later.
        NaN for a series that cannot be dated.
    table : DataFrame
        One row a series, as it was counted: series, tree, first_year, last_year, rings; overlap,
        r, t and glk (Gleichläufigkeit) against the master; interseries, as in dplR; the number of
        proposals, and r_after them; and a status, which is "agrees", "miscounted", "misdated",
        "unconfirmed", "unchecked" or "undated".
    proposals : DataFrame
        One row a fault: series; kind ("missed", "absent" or "false"); counted_year, the row of the
        ring at fault; the year that is missed, absent or split; r_before and r_after, from
        first_year to last_year; its probability; and whether it is confident.
    chronology : DataFrame
        By year: the mean index of the dated series, in standard deviations, and their number.
    segments : DataFrame
        One row for each segment of a series: r as counted, the critical_r at 1%, the best_lag
        and r_best.
    placements : DataFrame
        For each undated or misdated series the best last_year and the runners-up, with rank,
        overlap, r, t and glk. The outcome is "dated", or else "short", "weak" or "ambiguous".
        A date is confident unless a miscount near the bark would make the next year as good.
    floating : bool
        Whether no series was dated, so that they were placed against each other. The years then
        count from the oldest ring, which is year 1.
    """

    years: pd.DataFrame = field(repr=False)
    proposals: pd.DataFrame
    placements: pd.DataFrame = field(repr=False)
    _stand: Stand = field(repr=False)
    floating: bool = False

    def __repr__(self) -> str:
        return sentences.summary(self.table, self.proposals, floating=self.floating)

    @property
    def table(self) -> pd.DataFrame:
        """One row a series."""
        return self._stand.table

    @property
    def chronology(self) -> pd.DataFrame:
        """One row a year."""
        return self._stand.chronology

    @property
    def segments(self) -> pd.DataFrame:
        """One row for each segment of a series."""
        return self._stand.segments


def crossdate(
    widths: pd.DataFrame,
    *,
    reference: pd.DataFrame | pd.Series | None = None,
    density: pd.DataFrame | None = None,
    trees: Mapping[Hashable, Hashable] | None = None,
    undated: Collection[Hashable] | None = None,
) -> Dating:
    """Check the year of every ring against the other series, and name the rings at fault.

    The outermost ring of each series is trusted. Nothing in `widths` is changed.

    Parameters
    ----------
    widths : DataFrame
        Ring widths, with the year as its index and one column a series.
    reference : DataFrame or Series, optional
        Dated widths, or a chronology, by year. It is compared with, and never corrected.
    density : DataFrame, optional
        The maximum density of the same rings, for any of the series.
    trees : mapping, optional
        The tree of each series. By default names like "OAK01A" and "OAK01B" share one.
    undated : collection, optional
        The series whose last year is unknown. The default is ``widths.attrs["undated"]``. If
        all are undated and there is no reference, they are placed against each other.

    Returns
    -------
    Dating
        With ``years``, ``table``, ``proposals``, ``chronology``, ``segments`` and ``placements``.

    Raises
    ------
    KronsepError
        If the table is not one of widths by year, or there is nothing to compare.

    References
    ----------
    Bunn (2008), Dendrochronologia 26, 115-124, for the interseries correlation.
    Holmes (1983), Tree-Ring Bulletin 43, 69-78, for the segments.

    Examples
    --------
    Six simulated trees, in one of which the rings of 1975 and 1976 were measured as one:

    >>> import pandas as pd
    >>> rng = np.random.default_rng(0)
    >>> growth = np.exp(rng.normal(0, 0.3, (60, 1)) + rng.normal(0, 0.1, (60, 6)))
    >>> widths = pd.DataFrame(growth, range(1941, 2001), list("ABCDEF"))
    >>> widths.loc[1976, "C"] += widths.loc[1975, "C"]
    >>> widths.loc[:1975, "C"] = widths.loc[:1975, "C"].shift(1)
    >>> ks.crossdate(widths).proposals[["series", "kind", "year", "confident"]]
      series    kind  year  confident
    0      C  missed  1975       True
    """
    table = by_year(widths, "widths")
    names = list(table.columns)
    undated = widths.attrs.get("undated", ()) if undated is None else _among(undated, names)
    guesses = [tree for tree, _ in guess_trees([str(name) for name in names])]
    if trees is not None:
        guesses = [str(trees.get(name, name)) for name in names]
    peaks = None if density is None else by_year(density, "density").reindex(table.index)
    series, spans = [], []
    for name, tree, values in zip(names, guesses, table.to_numpy().T, strict=True):
        span = measured_span(values)
        own = [peaks[name].to_numpy()[span][::-1]] if peaks is not None and name in peaks else []
        found = pattern(values[span][::-1], own) if is_datable(values) else None
        last = None if name in undated or not span.stop else int(table.index[span.stop - 1])
        series.append(CountedSeries(name, tree, last, span.stop - span.start, found))
        spans.append(span)
    dated = None
    if reference is not None:
        outside = by_year(pd.DataFrame(reference), "reference")
        ends = [(values, measured_span(values)) for values in outside.to_numpy().T]
        dated = reference_member([(v[s], int(outside.index[s.stop - 1])) for v, s in ends])
        if dated is None:
            raise KronsepError("The reference has too few rings to date anything against.")
    elif len(series) < 2:
        raise KronsepError("Cross-dating compares series. Give at least two, or a reference.")

    floating = {}
    if dated is None and all(s.last_year is None for s in series):
        floating = floating_years(series)
        series = [replace(s, last_year=floating.get(k)) for k, s in enumerate(series)]
    stand, placed = place_undated(series, dated)
    placed |= {k: stand.placement_as_counted(k) for k in floating}
    years = np.full(table.shape, np.nan)
    for k, span in enumerate(spans):
        if stand.series[k].last_year is not None:
            years[span, k] = stand.years(k)[::-1]
    proposed = pd.DataFrame(years, table.index).where(table.notna().to_numpy()).loc[widths.index]
    return Dating(
        pd.DataFrame(proposed.to_numpy(), widths.index, widths.columns),
        _proposals(stand, [int(table.index[span.stop - 1]) for span in spans]),
        placement_table(stand, stand.placements | placed),
        stand,
        floating=bool(floating),
    )


def _among(chosen: Collection[Hashable], names: list[Hashable]) -> Collection[Hashable]:
    chosen = [chosen] if isinstance(chosen, str) else chosen
    unknown = [name for name in chosen if name not in names]
    if unknown:
        raise KronsepError(f"There is no series {listing(unknown)}. They are {listing(names)}.")
    return chosen


def _proposals(stand: Stand, last_rows: list[int]) -> pd.DataFrame:
    figures = ["r_before", "r_after", "probability", "confident"]
    figures_of = attrgetter(*figures)
    rows = [
        (stand.series[k].name, f.kind, last_rows[k] - f.ring, f.year, *f.span, *figures_of(f))
        for k, faults in sorted(stand.faults.items())
        for f in faults
    ]
    places = ["series", "kind", "counted_year", "year", "first_year", "last_year"]
    return pd.DataFrame(rows, columns=places + figures).astype({"confident": bool})


def placement_table(stand: Stand, placements: Mapping[int, Placement]) -> pd.DataFrame:
    """One row for each candidate last year of each series, the best first."""
    nowhere = [(None, (0, np.nan, np.nan, np.nan))]
    rows = [
        (stand.series[k].name, p.outcome, p.confident, rank, year, *found)
        for k, p in sorted(placements.items())
        for rank, (year, found) in enumerate(p.candidates or nowhere, 1)
    ]
    columns = ["series", "outcome", "confident", "rank", "last_year", *Match._fields]
    return pd.DataFrame(rows, columns=columns).astype({"last_year": "Int64"})
