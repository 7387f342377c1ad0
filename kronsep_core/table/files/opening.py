"""The separate tables in some files, zips and workbooks."""

import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import pandas as pd

from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.io.compression import check_unpacked, unpack
from kronsep_core.io.delimited import check_shape
from kronsep_core.io.grid import ReadOptions, table_names
from kronsep_core.io.sources import Source, unzip
from kronsep_core.table.labels import plain_name
from kronsep_core.table.reading.frames import table_from_grid
from kronsep_core.table.reading.instruments import read_table_grid
from kronsep_core.table.reading.provenance import Provenance

_NO_TABLE = re.compile(r"\.(pdf|docx?|md|html?|xml|json|png|jpe?g|tiff?|r|py)$", re.IGNORECASE)
# A workbook is a zip too. Its first member tells, even where its directory is damaged.
_WORKBOOK_PART = re.compile(rb"\[Content_Types\]|mimetype|_rels/|xl/|docProps/")
_MOST_FILES, _MOST_SHEETS = 2000, 500
# To see whether sheets are alike, a few more of them are read, in workbooks up to this size.
_SHEETS_COMPARED, _MOST_BYTES_COMPARED = 3, 5 * 2**20


@dataclass
class OpenedTables:
    """The tables that were read.

    Attributes
    ----------
    tables : dict
        Each table by its name. That of a sheet or of a zip's member is a path: "book.xlsx/T01".
    sheet : str or None
        Where there is one table, the sheet that it is on.
    workbooks : list of str
        The files that have several sheets.
    sheets_alike : bool
        Whether a sheet that was not taken has the columns of one that was.
    notes : list of str
        Sentences on the sheets that hold no table.
    """

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    sheet: str | None = None
    workbooks: list[str] = field(default_factory=list)
    sheets_alike: bool = False
    notes: list[str] = field(default_factory=list)


def open_tables(
    files: Iterable[tuple[str, bytes]],
    options: ReadOptions,
    all_sheets: Collection[str] = (),
    *,
    compare_sheets: bool = False,
) -> OpenedTables:
    """Read each named file, each member of a zip, and each sheet of the workbooks `all_sheets`."""
    sources = [source for name, content in files for source in _members(name, content)]
    opened = _read_all(sources, options, all_sheets, compare_sheets)
    # A day past the 12th in one file settles the order of day and month for all.
    orders = {order for table in opened.tables.values() for order in Provenance.of(table).dayfirst}
    if len(opened.tables) > 1 and options.dayfirst is None and len(orders) == 1:
        options = replace(options, dayfirst=orders.pop())
        return _read_all(sources, options, all_sheets, compare_sheets)
    return opened


def _read_all(
    sources: list[Source], options: ReadOptions, all_sheets: Collection[str], compare_sheets: bool
) -> OpenedTables:
    opened, n_bytes, n_rows = OpenedTables(), 0, 0
    whole = f"The set of {len(sources):,} files" if sources[1:] else sources[0].name
    for source in sources:
        if source.name in (*opened.tables, *opened.workbooks):
            raise KronsepError(f"Two files are called {source.name}. Rename one, or leave it out.")
        content = source.read()
        if sources[1:]:
            content = unpack(content, source.name)
            n_bytes += len(content)
            check_unpacked(whole, n_bytes)
        if source.name in all_sheets and table_names(content, source.name)[1:]:
            opened.workbooks.append(source.name)
            tables = _each_sheet(content, source.name, options, opened.notes)
        else:
            tables = iter([_one_table(content, source.name, options, opened, compare_sheets)])
        for name, table in tables:
            opened.tables[name] = table
            n_rows += len(table)
            if len(opened.tables) > 1:
                check_shape(whole, n_rows, 1)
    if not opened.tables:
        raise KronsepError(" ".join(opened.notes[:3]))
    if len(opened.tables) > 1:
        opened.sheet = None
    return opened


def _one_table(
    content: bytes, name: str, options: ReadOptions, opened: OpenedTables, compare_sheets: bool
) -> tuple[str, pd.DataFrame]:
    """A file's table. What its other sheets hold is recorded in `opened`."""
    grid = read_table_grid(content, name, options)
    table = table_from_grid(grid)
    opened.sheet = grid.sheet
    others = [sheet for sheet in grid.sheets if sheet != grid.sheet]
    if others:
        opened.workbooks.append(name)
    if compare_sheets and options.sheet is None and len(content) <= _MOST_BYTES_COMPARED:
        for sheet in others[:_SHEETS_COMPARED]:
            if opened.sheets_alike:
                break
            with suppress(KronsepError):
                other = table_from_grid(
                    read_table_grid(content, name, replace(options, sheet=sheet))
                )
                opened.sheets_alike = {*map(plain_name, other)} == {*map(plain_name, table)}
    return name, table


def _each_sheet(
    content: bytes, name: str, options: ReadOptions, notes: list[str]
) -> Iterator[tuple[str, pd.DataFrame]]:
    sheets = table_names(content, name)
    if len(sheets) > _MOST_SHEETS:
        raise LimitError(f"{name} has {len(sheets):,} sheets; up to {_MOST_SHEETS} are stacked.")
    for sheet in sheets:
        try:
            table = table_from_grid(read_table_grid(content, name, replace(options, sheet=sheet)))
        except KronsepError as error:
            # A question or a limit concerns the whole workbook; a sheet of remarks does not.
            if type(error) is not KronsepError:
                raise
            notes.append(f"The sheet “{sheet}” was passed over. {error}")
            continue
        record = Provenance.of(table)
        own = [note for note in record.notes if not note.startswith("Read the sheet")]
        yield f"{name}/{sheet}", replace(record, notes=own).attach(table)


def _members(name: str, content: bytes) -> list[Source]:
    is_archive = content.startswith(b"PK\x03\x04") and not _WORKBOOK_PART.match(content, 30)
    members = unzip(name, content) if is_archive else None
    if members is None:
        return [Source.of(name, content)]
    if any(member.name == f"{name}/project.json" for member in members):
        raise KronsepError(
            f"{name} is a saved project, and a project opens alone. Open it first, and then add "
            "tables to it on the Data page."
        )
    tables = [member for member in members if not _NO_TABLE.search(member.name)]
    if not tables or len(tables) > _MOST_FILES:
        raise KronsepError(f"{name} holds {len(tables):,} tables. Pack from 1 to {_MOST_FILES:,}.")
    return tables
