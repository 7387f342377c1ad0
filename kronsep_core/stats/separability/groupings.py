"""Where separability fails: in which slices, and between which factors."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.stats.inference.compare import covariance_test
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.multiplicity import holm
from kronsep_core.stats.numeric.simulation import Progress, Seed, number_of_draws, part_of, seed_of
from kronsep_core.stats.separability.check import check_factors, kappa

MOST_SLICES = 500
_MANY_GROUPINGS, _DRAWS_FOR_MANY = 20, 999
_COLUMNS = ("method", "statistic", "df", "p", "penalty", "modified_statistic", "kappa", "note")


def slice_tests(
    data: RepeatedMeasures,
    *,
    pairs: Sequence[tuple[str, str]] | None = None,
    penalty: float | None = None,
    n_resamples: int | None = None,
    rng: Seed = None,
    progress: Progress = None,
) -> pd.DataFrame:
    """Test each pair of factors at each level of the others.

    Parameters
    ----------
    data : RepeatedMeasures
        With three or more repeated factors.
    pairs : sequence of (str, str), optional
        The default is every pair.
    penalty, n_resamples, rng, progress
        As for `separability_test`.

    Returns
    -------
    DataFrame
        factors, at, method, statistic, df, p, penalty, modified_statistic, kappa, holm_p, and a
        note where a slice cannot be tested.

    References
    ----------
    Manceur (2012), Table 6.2.

    Examples
    --------
    >>> len(ks.slice_tests(ks.example_data("spruce"), n_resamples=99, rng=0))
    6
    """
    names, seed = list(data.within), seed_of(rng)
    if len(names) < 3:
        raise KronsepError("Slices need three or more repeated factors.")
    fixings = []
    for pair in pairs or itertools.combinations(names, 2):
        others = [name for name in names if name not in pair]
        for levels in itertools.product(*(data.within[name] for name in others)):
            fixings.append((pair, dict(zip(others, levels, strict=True))))
    if len(fixings) > MOST_SLICES:
        raise LimitError(
            f"There are {len(fixings):,} slices; the limit is {MOST_SLICES}. "
            "Choose one pair of factors, or keep fewer levels."
        )
    rows = []
    for i, (pair, fixed) in enumerate(fixings):
        at = ", ".join(f"{name} = {level}" for name, level in fixed.items())
        part = level_slice(data, fixed)
        result = _row(part, {}, penalty, n_resamples, seed, part_of(progress, i, len(fixings)))
        rows.append({"factors": " ⊗ ".join(pair), "at": at, **result})
    table = pd.DataFrame(rows, columns=["factors", "at", *_COLUMNS])
    return table.assign(holm_p=holm(table["p"]))


def level_slice(data: RepeatedMeasures, fixed: dict[str, str]) -> RepeatedMeasures:
    """The data at one level of some repeated factors."""
    index: list[Any] = [
        levels.index(fixed[name]) if name in fixed else slice(None)
        for name, levels in data.within.items()
    ]
    within = {name: levels for name, levels in data.within.items() if name not in fixed}
    return replace(data, values=data.values[:, *index], within=within)


def grouping_tests(
    data: RepeatedMeasures,
    *,
    n_resamples: int | None = None,
    rng: Seed = None,
    progress: Progress = None,
) -> pd.DataFrame:
    """Test every way of merging the factors into two or more blocks, the finest first.

    Parameters
    ----------
    data : RepeatedMeasures
    n_resamples, rng, progress
        As for `separability_test`.

    Returns
    -------
    DataFrame
        model, blocks, method, statistic, df, p, penalty, modified_statistic, kappa, and a note
        where a grouping cannot be tested.

    References
    ----------
    Gottfridsson (2011), chapter 3.

    Examples
    --------
    >>> ks.grouping_tests(ks.example_data("spruce"), n_resamples=99, rng=0)["df"].tolist()
    [29, 24, 24, 24]
    """
    design, seed = Design.of(data), seed_of(rng)
    check_factors(design)
    groupings = sorted(partitions(design.names), key=len, reverse=True)[:-1]
    rows = []
    for i, blocks in enumerate(groupings):
        spec = dict.fromkeys(blocks, "unstructured")
        model = Covariance.parse(design, spec)
        # The first is the main test, which keeps its own draws.
        draws = n_resamples or (_DRAWS_FOR_MANY if i and len(groupings) > _MANY_GROUPINGS else None)
        result = _row(data, spec, None, draws, seed, part_of(progress, i, len(groupings)))
        rows.append({"model": model.label(design), "blocks": blocks, **result})
    return pd.DataFrame(rows, columns=["model", "blocks", *_COLUMNS])


def partitions(names: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], ...]]:
    """Every way to divide `names` into blocks."""
    if not names:
        yield ()
        return
    for rest in partitions(names[1:]):
        yield (names[:1], *rest)
        for i, block in enumerate(rest):
            yield (names[:1] + block, *rest[:i], *rest[i + 1 :])


def _row(
    data: RepeatedMeasures,
    spec: dict[tuple[str, ...], str],
    penalty: float | None,
    n_resamples: int | None,
    seed: int,
    progress: Progress,
) -> dict[str, object]:
    """One test as a table's row; one that cannot be made says why."""
    if progress:
        progress(0.0)
    number_of_draws(n_resamples, 0)  # a bad number is an error, not a row's note
    try:
        data = data.without()  # a slice may lack some units altogether
        test = covariance_test(data, spec, n_resamples=n_resamples, rng=seed, progress=progress)
    except KronsepError as error:
        return {"method": "", "note": str(error)}
    test = test.with_penalty(penalty)
    distance = kappa(data, Covariance.parse(Design.of(data), spec))
    values = (test.statistic, test.df, test.pvalue, test.penalty, test.modified_statistic, distance)
    numbers = (math.nan if value is None else value for value in values)
    return dict(zip(_COLUMNS, (test.method, *numbers, ""), strict=True))
