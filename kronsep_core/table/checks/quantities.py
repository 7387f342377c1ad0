"""Doubts whether the response is one quantity in one unit of measurement."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from kronsep_core.data import names, physical_units
from kronsep_core.data.doubt import Doubt
from kronsep_core.data.levels import Levels
from kronsep_core.table.records import Records, is_constant_within
from kronsep_core.text import listing


def pooled(records: Records) -> Iterator[Doubt]:
    """A repeated factor, or a column that is averaged over, whose levels are quantities."""
    factors = {name: records.levels[name] for name in records.within}
    for name, levels in (factors | records.spare).items():
        if 1 < len(levels.labels) <= 300 and _are_quantities(records, name, levels):
            alone = records.within == [name]
            yield Doubt(
                "quantities",
                f"{listing(levels.labels, 4)} look like different quantities, yet they are "
                + (
                    f"taken as levels of “{name}”."
                    if name in factors
                    else "pooled as one response."
                ),
                "Nothing else seems to be repeated: these analyses need one quantity measured "
                "several times on each unit, such as by year or by depth."
                if alone
                else "Analyse each as a response of its own.",
                name,
                levels.labels,
            )
            return


def _are_quantities(records: Records, name: str, levels: Levels) -> bool:
    """Judged by the names, then by the units of measurement, and last by the values."""
    if not all(any(map(str.isalpha, text)) for text in levels.labels):
        return False
    if name not in records.levels:
        if not (names.PARAMETER.search(name) or names.VARIABLE.search(name)):
            return False
        if is_constant_within(records.levels[records.unit].codes, levels.codes):
            return False
    if names.PARAMETER.search(name) or len({*map(names.quantity, levels.labels)} - {""}) > 1:
        return True
    if name in records.levels and not names.TIME.search(name):
        for _, units in _unit_columns(records):
            kinds = {physical_units.dimension(text) for text in units.labels}
            known = units.codes >= 0
            if len(kinds) > 1 and is_constant_within(levels.codes[known], units.codes[known]):
                return True
    if not names.VARIABLE.search(name):
        return False
    # Levels whose values do not overlap, and differ much in size or spread.
    by_level = pd.Series(records.y).groupby(levels.codes)
    low, high, size = by_level.min(), by_level.max(), by_level.median().abs()
    spread = by_level.std()
    return bool(
        low.max() > high.min() and (size.max() > 3 * size.min() or spread.max() > 5 * spread.min())
    )


def _unit_columns(records: Records) -> Iterator[tuple[str, Levels]]:
    """The columns without a role that hold more than one unit of the response."""
    for name, levels in records.spare.items():
        if not 1 < len(levels.labels) <= 50:
            continue
        if not records.describes_response(name, names.UNIT_OF_MEASURE):
            continue
        levels = Levels(np.where(np.isnan(records.y), -1, levels.codes), levels.labels)
        levels = levels.take(np.arange(len(levels.codes)))
        named = bool(names.UNIT_OF_MEASURE.search(name))
        known = [physical_units.is_unit(text, sure=named) for text in levels.labels]
        if len(known) > 1 and (any(known) if named else all(known)):
            yield name, levels


def unit_changes(records: Records) -> Iterator[Doubt]:
    for name, levels in _unit_columns(records):
        uses = np.bincount(levels.codes[levels.codes >= 0])
        labels = tuple(levels.labels[i] for i in np.argsort(-uses, kind="stable"))
        steps = [physical_units.conversion(text, labels[0]) for text in labels]
        if all(step == (1, 0) for step in steps):
            continue
        odd = (levels.codes >= 0) & (levels.codes != uses.argmax())
        yield Doubt(
            "unit change",
            f"By the column “{name}”, “{records.value}” is mostly in {labels[0]}, but also in "
            f"{listing(labels[1:])} ({records.places(odd)}).",
            "Convert the values to one unit." if all(steps) else "Keep the rows of one unit.",
            name,
            labels,
            rows=records.lines(odd),
        )
