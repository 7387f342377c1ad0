"""The one check that a table passes before it gets its tick."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import chain

import pandas as pd

from kronsep_core.data.doubt import Doubt
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.table.checks import blocks, design, quantities, values
from kronsep_core.table.reading.provenance import Provenance
from kronsep_core.table.records import Records

_ABOUT_VALUES = (
    quantities.pooled,
    values.identifier,
    lambda records: chain(values.codes(records), quantities.unit_changes(records)),
    values.scale_changes,
    values.far,
)


def find_doubts(records: Records, accepted: Collection[str] = ()) -> list[Doubt]:
    """The doubts about the rows, before any are averaged. The most basic come first."""
    about_values: list[Doubt] = []
    # Until the response is one quantity in one unit, its far values say nothing more.
    for check in _ABOUT_VALUES:
        flagged = [set(doubt.rows) for doubt in about_values]
        about_values += [d for d in check(records) if not (d.rows and set(d.rows) in flagged)]
        if any(doubt.key not in accepted for doubt in about_values):
            break
    return [
        *reading_doubts(records.table, records.used),
        *values.not_detected(records),
        *about_values,
        *values.flagged_limits(records),
        *design.error_labels(records),
        *design.look_alike_groups(records),
        *design.distinguishing_columns(records),
        *design.plots(records),
        *blocks.unused_blocks(records),
        *blocks.blocks_as_units(records),
    ]


def reading_doubts(table: pd.DataFrame, used: Collection[str]) -> list[Doubt]:
    """The doubts from reading and combining the files. Some matter only in the columns `used`."""
    doubts = [Doubt(**fields) for fields in Provenance.of(table).doubts]
    return [d for d in doubts if d.kind not in ("file units", "time zone") or d.column in used]


def with_doubts(
    data: RepeatedMeasures, records: Records, found: Iterable[Doubt], accepted: Collection[str] = ()
) -> RepeatedMeasures:
    """The data with the doubts that are open, and with a note on each, open or `accepted`."""
    doubts = [*found]
    for check in (values.covariate_codes, design.stray_units, design.copies):
        doubts += check(data, records)
    notes = [
        f"{d.finding} This was looked at and kept." if d.key in accepted else d.text for d in doubts
    ]
    return replace(
        data,
        notes=(*data.notes, *(note for note in notes if note not in data.notes)),
        doubts=tuple(d for d in doubts if d.key not in accepted),
    )
