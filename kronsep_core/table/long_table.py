"""`RepeatedMeasures.from_long`: a program's DataFrame, taken the same way as an uploaded table."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_ROWS
from kronsep_core.table.checks.check import find_doubts, with_doubts
from kronsep_core.table.choices import Roles, Shaping
from kronsep_core.table.columns import Columns
from kronsep_core.table.labels import find_column
from kronsep_core.table.reading.provenance import Provenance
from kronsep_core.table.shaping import to_records
from kronsep_core.table.to_grid import arrange


def from_table(
    table: pd.DataFrame, unit: Sequence[str], lists: Mapping[str, Sequence[str]], *, keep_gaps: bool
) -> RepeatedMeasures:
    """The grid in a long table. `lists` has the names of the columns for each list of `Roles`."""
    table = _checked(table)
    # The reader's cautions are about columns whose roles it did not know.
    record = Provenance.of(table)
    if record.cautions:
        replace(record, notes=[n for n in record.notes if n not in record.cautions]).attach(table)
    roles = named_roles(list(table.columns), unit, lists)
    records = to_records(Columns(table, derive=False), roles, Shaping(), roles.values[0])
    return with_doubts(arrange(records, keep_gaps=keep_gaps), records, find_doubts(records))


def named_roles(
    known: Sequence[str], unit: Sequence[str], lists: Mapping[str, Sequence[str]]
) -> Roles:
    """The roles of the `known` columns, from their names as a user has typed them."""
    roles = Roles()
    if len(unit) == 1:
        unit = column_names(str(unit[0]), known)
    naming = [find_column(known, str(name)) for name in unit]
    for role, names in lists.items():
        setattr(roles, role, [find_column(known, str(name)) for name in names])
    roles.name_units_by(naming)
    return roles


def column_names(text: str, known: Iterable[object]) -> list[str]:
    """Names separated by commas. A `known` name that has commas of its own stays whole."""

    def plain(name: object) -> list[str]:
        return [part.strip().casefold() for part in str(name).split(",")]

    parts, names = text.split(","), []
    whole = {tuple(plain(name)): str(name) for name in known if "," in str(name)}
    while parts:
        starts = (tuple(plain(",".join(parts[:n]))) for n in range(len(parts), 1, -1))
        found = next((start for start in starts if start in whole), None)
        names.append(whole[found] if found else parts[0].strip())
        del parts[: len(found) if found else 1]
    return [text] if text in set(known) else list(filter(None, names))


def _checked(table: pd.DataFrame) -> pd.DataFrame:
    """A copy with text for its column names, and the named levels of its index as columns."""
    if not isinstance(table, pd.DataFrame):
        raise KronsepError(
            f"The table must be a pandas DataFrame, not {type(table).__name__}. "
            "read_table gives one from a file."
        )
    if len(table) > MAX_ROWS:
        raise LimitError(
            f"The table has {len(table):,} rows; the limit is {MAX_ROWS:,}. Keep fewer of them."
        )
    if table.empty:
        raise KronsepError("The table has no rows of data. Check how it was read or filtered.")
    named = [name for name in table.index.names if isinstance(name, str) and name not in table]
    table = table.assign(**{name: table.index.get_level_values(name) for name in named})
    return table.set_axis([str(name) for name in table.columns], axis=1)
