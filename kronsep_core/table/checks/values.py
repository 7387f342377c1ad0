"""Doubts about the numbers of the response: codes, far values, a change of scale, an id."""

import re
from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kronsep_core.data import names
from kronsep_core.data.cells import suspect_codes
from kronsep_core.data.doubt import Doubt
from kronsep_core.data.levels import label
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.table.records import Records, is_constant_within
from kronsep_core.text import count, listing

_BELOW_LIMIT = re.compile(
    r"[<≤]=? ?(lod|loq|dl|mdl|rl)?|bdl|not detected|non-?detect", re.IGNORECASE
)
_FLAG = re.compile(r"flags?|remarks?|qualifiers?|qual|code|cd|censored|sign", re.IGNORECASE)
_FEWEST_VALUES = 12
# A far value lies beyond an empty stretch this many times as long as the range of the rest.
_FAR = 2.0
# Milligrams among micrograms leave an empty stretch of at least this ratio.
_JUMP = 20.0

Floats = NDArray[np.float64]


def codes(records: Records) -> Iterator[Doubt]:
    odd = suspect_codes(records.y, records.value)
    if odd.any():
        advice = "That looks like a code for a missing value. If it is, make those cells missing."
        yield Doubt("code", _finding(records, odd), advice, **_about(records, odd))


def not_detected(records: Records) -> Iterator[Doubt]:
    odd = records.undetected
    if odd.any():
        yield Doubt(
            "not detected",
            f"“{records.value}” is “ND” in {count(int(odd.sum()), 'cell')} "
            f"({records.places(odd)}), which can mean “not detected” or “no data”. Leaving out "
            "values that were too low to detect would make the means too high.",
            "They are taken as missing. If they were not detected, give the detection limit on "
            "the Data page.",
            records.value,
            rows=records.lines(odd),
        )


def covariate_codes(data: RepeatedMeasures, records: Records) -> Iterator[Doubt]:
    for name, x in data.covariates.items():
        odd = suspect_codes(x, name)
        if odd.any():
            labels, units = tuple(compress(data.units, odd)), records.levels[records.unit]
            yield Doubt(
                "code",
                f"The covariate “{name}” is {listing(map(label, np.unique(x[odd])), last='or')} "
                f"for {data.unit_name} {listing(labels)}, while the rest run from "
                f"{x[~odd].min():.6g} to {x[~odd].max():.6g}.",
                "That looks like a code for a missing value. Correct it, or leave those units out.",
                data.unit_name,
                labels,
                rows=records.lines(np.isin(units.labels, labels)[units.codes]),
            )


def flagged_limits(records: Records) -> Iterator[Doubt]:
    """Values that a column of remarks says are a detection limit, and not what was measured."""
    for name, levels in records.spare.items():
        flags = (
            tuple(filter(_BELOW_LIMIT.fullmatch, levels.labels)) if len(levels.labels) < 30 else ()
        )
        odd = np.isin(levels.codes, list(map(levels.labels.index, flags))) & (records.y > 0)
        if odd.any() and records.describes_response(name, _FLAG):
            yield Doubt(
                "limit",
                f"The column “{name}” marks {count(int(odd.sum()), 'value')} "
                f"({odd.sum() / np.isfinite(records.y).sum():.0%}) as {listing(flags, last='or')} "
                f"({records.places(odd)}). They are taken at the limit, which is too high.",
                "Choose a substitute, such as half the limit.",
                name,
                flags,
                rows=records.lines(odd),
            )


def far(records: Records) -> Iterator[Doubt]:
    """Values that lie far above or below the rest, such as a slipped decimal point."""
    y = records.y
    x = np.sort(y[~np.isnan(y)])
    if len(x) < _FEWEST_VALUES:
        return
    odd = (y >= _far_from(x, skewed=x[0] >= 0)) | (y <= -_far_from(-x[::-1], skewed=False))
    # Whole levels or cells that stand apart are an effect, which is for the analysis to find.
    cells = records.flat_cells() % np.prod(records.shape[1:]) if odd.any() else None
    if cells is not None and not is_constant_within(cells[~np.isnan(y)], odd[~np.isnan(y)]):
        advice = "That is far from the rest. Check for a slip, and correct it or make it missing."
        yield Doubt("far", _finding(records, odd), advice, **_about(records, odd))


def _far_from(x: Floats, *, skewed: bool) -> float:
    """The least of the far values in the top fifth of the sorted `x`; infinite if none is."""
    # The range of the rest starts at the second percentile, lest one low value stretch it.
    low, start = x[len(x) // 50], len(x) - len(x) // 5
    inside, beyond = x[start - 1 : -1], x[start:]
    apart = (beyond - inside > _FAR * (inside - low)) & (inside > low)
    for i in start + np.flatnonzero(apart)[:20]:
        middle, positive = x[i // 2], x[:i][x[:i] > 0]
        if len(np.unique(x[:i])) < 5:
            continue
        # Concentrations and counts have long tails, so they must stand apart as ratios too.
        long_tail = skewed and x[i - 1] - middle > 2 * (middle - low)
        if not long_tail or x[i] / x[i - 1] >= max(5, np.sqrt(x[i - 1] / positive[0])):
            return float(x[i])
    return np.inf


def _about(records: Records, odd: NDArray[np.bool_]) -> dict[str, Any]:
    numbers = tuple(np.unique(records.y[odd]).tolist())
    return {"column": records.value, "numbers": numbers, "rows": records.lines(odd)}


def _finding(records: Records, odd: NDArray[np.bool_]) -> str:
    rest = records.y[~odd]
    numbers = listing(map(label, np.unique(records.y[odd])), 4, "or")
    return (
        f"“{records.value}” is {numbers} in {count(int(odd.sum()), 'cell')} "
        f"({records.places(odd)}), while the rest run from {np.nanmin(rest):.6g} to "
        f"{np.nanmax(rest):.6g}."
    )


def scale_changes(records: Records) -> Iterator[Doubt]:
    """Some years, trees or files whose values are all about a thousand times the others'."""
    y = records.y
    positive = y > 0
    x = np.sort(y[positive])
    if len(x) < _FEWEST_VALUES or (y < 0).any():
        return
    # The largest step between neighbouring values parts them in two; the smaller part is odd.
    ratios = x[1:] / x[:-1]
    cut = int(ratios.argmax()) + 1
    if ratios[cut - 1] < _JUMP or min(cut, len(x) - cut) < 2:
        return
    ratio = float(np.median(x[cut:]) / np.median(x[:cut]))
    odd = positive & ((y >= x[cut]) if cut > len(x) / 2 else (y < x[cut]))
    for name, levels in (records.levels | records.spare).items():
        few = len(levels.labels) <= len(x) / 2 and (levels.codes >= 0).all()
        if few and is_constant_within(levels.codes[positive], odd[positive]):
            labels = tuple(levels.labels[i] for i in np.unique(levels.codes[odd]))
            larger, power = cut > len(x) / 2, round(np.log10(ratio))
            if ratio > 300:  # units such as mg and µg differ by powers of a thousand
                power = 3 * round(power / 3)
            yield Doubt(
                "scale",
                f"For {name} {listing(labels)}, “{records.value}” is about "
                f"{float(f'{ratio:.2g}'):,.0f} times {'larger' if larger else 'smaller'} than "
                f"elsewhere ({records.places(odd)}).",
                "If the unit of measurement changes there, convert those values.",
                name,
                labels,
                (10.0 ** (-power if larger else power),),
                records.lines(odd),
            )
            return


def identifier(records: Records) -> Iterator[Doubt]:
    """A response that looks like an id."""
    known = ~np.isnan(records.y)
    y, reason = records.y[known], ""
    if len(y) < 4:
        return
    if names.IDENTIFIER.search(records.value):
        reason = "is named like a label"
    elif len(y) >= 20 and y[0] % 1 == 0 and (np.diff(y) == 1).all():
        reason = "counts the rows"
    elif len(y) >= 2 * records.shape[0] and is_constant_within(
        records.levels[records.unit].codes[known], y
    ):
        reason = f"never changes within a {records.unit}"
    if reason:
        yield Doubt(
            "id",
            f"The response “{records.value}” {reason}, so it may be an id and no measurement.",
            "Choose the column that was measured.",
            records.value,
        )
